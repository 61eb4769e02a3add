"""The most likely distribution of a family for a sample."""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.inference.coordinates import Coordinates
from stochfem.numerics.inference.families import in_scipy, parameter_names, stated_keys
from stochfem.numerics.inference.likelihood import Likelihood
from stochfem.numerics.inference.search import NoMaximum, most_likely
from stochfem.numerics.probability.marginals import Marginal
from stochfem.numerics.probability.parameters import marginal, truncated
from stochfem.numerics.probability.scipy_families import is_scipy_name

USUAL_FAMILIES = ("normal", "lognormal", "gumbel", "weibull", "gamma")
SIMILAR_AIC = 4
"""A family whose AIC is within this of the least one fits the data about as well (Burnham and Anderson, 2002)."""
# A fit needs this many measured values more than it has parameters, so that something is left to judge it by.
_SPARE_VALUES = 2
# Values that differ by less than this share of their size differ only by the rounding of the arithmetic.
_SAME_VALUE = 1e-12
# A failed search ran into the end of the support if that is within this share of the sample's range from a value.
_AT_END = 1e-3


class TooFewValues(InputError):
    """A sample has too few measured values for a fit, or too few that differ."""


class ImpossibleValue(InputError):
    """A value of the sample that the distribution cannot take. `index` is its place among the values."""

    def __init__(self, problem: str, index: int) -> None:
        super().__init__(problem)
        self.index = index


@dataclass(frozen=True, eq=False)
class DataFit:
    """A distribution that was fitted to a sample by maximum likelihood."""

    family: str
    """The name of the distribution, as a study writes it."""
    likelihood: Likelihood
    parameters: Array
    """The most likely value of each of the likelihood's free parameters."""
    stated: dict[str, Any]
    """The keys with which a study would state this distribution, such as `mean` and `std`."""
    marginal: Marginal
    """The distribution, after any truncation."""
    given: Mapping[str, Any] = field(default_factory=dict)
    """The keys that were stated beforehand, and kept."""

    @cached_property
    def aic(self) -> float:
        """Akaike's information criterion, which is lower for a better family."""
        return float(2 * len(self.parameters) - 2 * self.likelihood.log(self.parameters[None])[0])


@contextmanager
def without_warnings() -> Iterator[None]:
    """Silence NumPy and SciPy, which warn of the impossible parameters that a search is bound to try."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def fit_distribution(
    family: str,
    values: Array,
    sides: Array | None = None,
    given: Mapping[str, Any] | None = None,
    limits: tuple[float, float] = (-math.inf, math.inf),
) -> DataFit:
    """Return the most likely distribution of a family, or raise an InputError if the sample has none.

    `sides` and `limits` are as in `Likelihood`. `given` holds the keys of the distribution that the study states.
    The error is an `ImpossibleValue` if one value is to blame.
    """
    given = dict(given or {})
    scipy_name, fixed = in_scipy(family, given)
    free = tuple(name for name in parameter_names(scipy_name) if name not in fixed)
    values = np.asarray(values, dtype=float)
    sides = np.zeros(len(values)) if sides is None else np.asarray(sides)
    likelihood = Likelihood(scipy_name, free, fixed, values, sides, limits)
    _check_sample(family, likelihood)
    # The sample is sorted so that not even the rounding of a sum depends on the order of the rows.
    order = np.lexsort((sides, values))
    coordinates = Coordinates(replace(likelihood, values=values[order], sides=sides[order]))
    with without_warnings():
        _check_support(family, likelihood, coordinates)
        try:
            parameters = most_likely(coordinates)
        except NoMaximum as failure:
            raise _no_maximum_error(family, likelihood, failure.last) from None
        except (ValueError, RuntimeError, ArithmeticError) as error:
            if isinstance(error, InputError) or not is_scipy_name(family):
                raise
            raise InputError(
                f"SciPy cannot compute a {family} distribution for some of the parameters that the fit tries; state "
                "its shapes under 'parameters', or choose another family"
            ) from error
        stated = stated_keys(family, fixed | dict(zip(free, parameters.tolist(), strict=True)), given)
    if not is_scipy_name(family) and not np.isfinite(list(stated.values())).all():
        raise InputError(f"the values spread too widely for a {family} distribution; check that they have one unit")
    return DataFit(family, likelihood, parameters, stated, truncated(marginal(family, stated), *limits), given)


def _check_sample(family: str, likelihood: Likelihood) -> None:
    """Raise an InputError if there is nothing to fit, or too little to fit it to."""
    if not likelihood.free:
        raise InputError("every parameter is stated, so none is left to fit; remove one of them, or remove 'data'")
    if likelihood.scipy_name in ("uniform", "loguniform") and np.isfinite(likelihood.limits).any():
        raise InputError(f"a {family} distribution has ends of its own; remove 'truncate'", "truncate")
    if likelihood.limits[0] >= likelihood.limits[1]:
        raise InputError("the lower limit is not below the upper one; give [lower, upper]", "truncate")
    for index in np.flatnonzero(~np.isfinite(likelihood.values))[:1]:
        raise ImpossibleValue(f"{likelihood.values[index]} is not a finite number; correct or remove it", int(index))
    measured = likelihood.values[likelihood.sides == 0]
    fewest = len(likelihood.free) + _SPARE_VALUES
    if len(measured) < fewest:
        bounds = ", not counting the bounds" if likelihood.sides.any() else ""
        raise TooFewValues(
            f"this fit of a {family} distribution needs at least {fewest} measured values, and has {len(measured)}"
            f"{bounds}; add values, or state the distribution's parameters in place of 'data'"
        )
    if np.ptp(measured) <= _SAME_VALUE * np.abs(measured).max():
        raise TooFewValues(
            f"all {len(measured)} measured values are {measured[0]:g}, so they show no scatter; "
            "make the input a constant, or state the distribution's parameters in place of 'data'"
        )


def _widest_support(likelihood: Likelihood, coordinates: Coordinates) -> tuple[float, float]:
    """Return the lowest and the highest value that the family can take with any of its free parameters."""
    fixed = likelihood.fixed
    if likelihood.scipy_name == "loguniform" and (fixed.get("loc"), fixed.get("scale")) == (0, 1):
        return fixed.get("a", 0), fixed.get("b", math.inf)
    if "loc" not in fixed:
        return -math.inf, math.inf
    lowers, uppers = coordinates.standard_supports.T
    lower = 0 if lowers.min() >= 0 else -math.inf
    upper = 0 if uppers.max() <= 0 else math.inf
    if "scale" in fixed:
        lower = lowers[0] * fixed["scale"] if (lowers == lowers[0]).all() else lower
        upper = uppers[0] * fixed["scale"] if (uppers == uppers[0]).all() else upper
    return fixed["loc"] + lower, fixed["loc"] + upper


def _check_support(family: str, likelihood: Likelihood, coordinates: Coordinates) -> None:
    """Raise an ImpossibleValue for the first value that lies outside the truncation or the family's support."""
    x = likelihood.values
    sides = likelihood.sides
    support = _widest_support(likelihood, coordinates)
    # At an end of the support, most families have a density of 0 or infinity.
    takes_ends = likelihood.scipy_name in ("expon", "uniform", "genpareto", "halfnorm") or (
        likelihood.scipy_name == "loguniform" and x.min() > 0
    )
    has_stated_ends = family in ("beta", "triangular", "uniform") or (family == "loguniform" and x.min() > 0)
    remedy = "move 'lower' or 'upper'" if has_stated_ends else "choose a family that can take it, such as normal"
    if is_scipy_name(family):
        remedy = "change the stated parameters"
    for (lower, upper), is_closed, what, advice in (
        (likelihood.limits, True, "the truncated distribution", "widen 'truncate'"),
        (support, takes_ends, f"this {family} distribution", remedy),
    ):
        may_touch = is_closed & (sides == 0)
        is_low = (sides <= 0) & np.where(may_touch, x < lower, x <= lower)
        is_high = (sides >= 0) & np.where(may_touch, x > upper, x >= upper)
        for index in np.flatnonzero(is_low | is_high)[:1]:
            value = f"{['', 'a value above ', 'a value below '][int(sides[index])]}{x[index]:g}"
            end = f"above {lower:g}" if is_low[index] else f"below {upper:g}"
            problem = f"{value} is impossible, since {what} lies {end}; correct the value, or {advice}"
            raise ImpossibleValue(problem, int(index))


def _no_maximum_error(family: str, likelihood: Likelihood, last: Array | None) -> InputError:
    """Return the error for a likelihood without a maximum, whose search ended at the free parameters `last`."""
    x = likelihood.values
    start = f"these values have no most likely {family} distribution"
    if not is_scipy_name(family):
        cut = ", widen or remove 'truncate'" if np.isfinite(likelihood.limits).any() else ""
        return InputError(f"{start}; choose another family{cut}, or state its parameters in place of 'data'")
    if last is None:
        return InputError(f"{start}, since none was found that can take them all; change the parameters or the family")
    reached = likelihood.fixed | dict(zip(likelihood.free, last.tolist(), strict=True))
    lower, upper = likelihood.family.support(**reached)
    gaps = np.abs([x.min() - lower, upper - x.max()]) / np.ptp(x)
    reason = "the likelihood keeps rising, or stays level, as the parameters run off"
    if gaps.min() < _AT_END:
        end = ("lower end nears the least", "upper end nears the greatest")[gaps.argmin()]
        reason = f"the likelihood keeps rising as its {end} value"
    name = likelihood.free[0]
    remedy = f"fix '{name}' under 'parameters'"
    if "loc" in likelihood.free and len(likelihood.free) > 1 and np.isclose(lower, reached["loc"], atol=0):
        # The example is 0 where that is possible, and else a round number below the values.
        step = 10.0 ** math.floor(math.log10(np.ptp(x)))
        example = 0 if x.min() > 0 else step * (math.floor(x.min() / step) - 1)
        remedy = f"fix its lower end, as with 'parameters: {{loc: {example:.12g}}}'"
    elif len(likelihood.free) == 1:
        remedy = "change the stated parameters"
    return InputError(f"{start}, since {reason}; {remedy}, or choose another family")


def plausible_rivals(fit: DataFit) -> list[DataFit]:
    """Return the fits of the other usual families that describe the same sample about as well as the best one.

    What was stated beforehand, such as a `cov`, holds for the rivals too. A family that cannot keep it is no rival.
    """
    sample = fit.likelihood
    given = {key: value for key, value in fit.given.items() if key in ("mean", "std", "cov")}
    rivals = []
    for family in USUAL_FAMILIES:
        with suppress(InputError):
            if in_scipy(family, given) != (sample.scipy_name, sample.fixed):
                rivals.append(fit_distribution(family, sample.values, sample.sides, given, sample.limits))
    least = min(other.aic for other in (fit, *rivals))
    return [rival for rival in rivals if rival.aic <= least + SIMILAR_AIC]
