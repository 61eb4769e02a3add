"""Marginal distributions built from the numbers that engineers give: a mean and a standard deviation, or bounds."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from stochfem.core.errors import InputError, within
from stochfem.numerics.probability import distributions
from stochfem.numerics.probability.marginals import Marginal, Truncated
from stochfem.numerics.probability.scipy_distribution import ScipyDistribution
from stochfem.numerics.probability.scipy_families import checked_parameters, family_name, is_scipy_name

# Probabilities need to add up to 1 only this closely, so that thirds may be written as 0.333.
_SUM_TOLERANCE = 0.002
# A truncation that keeps less probability than this is possible for a mistake, such as a bound in another unit.
_LEAST_TRUNCATED_MASS = 1e-12


def _lognormal(mean: float, std: float) -> Marginal:
    """Return the lognormal distribution with this mean and standard deviation."""
    log_variance = math.log1p((std / mean) ** 2)
    return distributions.Lognormal(math.log(mean) - log_variance / 2, math.sqrt(log_variance))


def _uniform(mean: float, std: float) -> Marginal:
    """Return the uniform distribution with this mean and standard deviation."""
    return distributions.Uniform(mean - math.sqrt(3) * std, mean + math.sqrt(3) * std)


def _triangular(lower: float, mode: float, upper: float) -> Marginal:
    """Return the triangular distribution, or raise an InputError if the mode lies outside the bounds."""
    if not lower <= mode <= upper:
        raise InputError(f"{mode:g} lies outside the bounds; give a mode from {lower:g} to {upper:g}", "mode")
    return distributions.Triangular(lower, upper, mode)


def _beta(mean: float, std: float, lower: float, upper: float) -> Marginal:
    """Return the beta distribution with these moments and bounds, or raise an InputError if there is none."""
    if not lower < mean < upper:
        raise InputError(f"{mean:g} lies outside the bounds; give a mean between {lower:g} and {upper:g}", "mean")
    largest_std = math.sqrt((mean - lower) * (upper - mean))
    if std >= largest_std:
        raise InputError(
            f"with this mean and these bounds the std must be below {largest_std:.4g}; lower it or widen them"
        )
    shape_sum = (largest_std / std) ** 2 - 1
    share = (mean - lower) / (upper - lower)
    return distributions.Beta(lower, upper, share * shape_sum, (1 - share) * shape_sum)


def _gumbel(mean: float, std: float) -> Marginal:
    """Return the Gumbel distribution of maxima with this mean and standard deviation."""
    scale = std * math.sqrt(6) / math.pi
    return distributions.Gumbel(mean - np.euler_gamma * scale, scale)


def _weibull(mean: float, std: float) -> Marginal:
    """Return the Weibull distribution with this mean and standard deviation.

    The inverse t of its shape solves Gamma(1 + 2 t) / Gamma(1 + t)^2 = 1 + cov^2.
    """
    if not 1e-5 <= std / mean <= 100:
        raise InputError(f"a Weibull input needs a cov from 1e-5 to 100, not {std / mean:g}; check the std")
    target = math.log1p((std / mean) ** 2)
    inverse_shape = scipy.optimize.brentq(
        lambda t: math.lgamma(1 + 2 * t) - 2 * math.lgamma(1 + t) - target, 1e-6, 20, xtol=1e-300
    )
    return distributions.Weibull(1 / inverse_shape, mean / math.gamma(1 + inverse_shape))


def _gamma(mean: float, std: float) -> Marginal:
    """Return the gamma distribution with this mean and standard deviation."""
    return distributions.Gamma((mean / std) ** 2, std**2 / mean)


def _exponential(mean: float) -> Marginal:
    """Return the exponential distribution with this mean, as a gamma distribution of shape 1."""
    return distributions.Gamma(1.0, mean)


def _loguniform(lower: float, upper: float) -> Marginal:
    """Return the loguniform distribution between these bounds, or raise an InputError if they are not positive."""
    if lower <= 0:
        raise InputError("a loguniform input is positive; give a lower end above 0", "lower")
    return distributions.Loguniform(lower, upper)


def _discrete(values: list[float], probabilities: list[float] | None = None) -> Marginal:
    """Return the discrete distribution on these values, which are equally likely unless probabilities are given.

    The values are sorted, those of probability 0 are dropped, and the probabilities are scaled to add up to 1.
    """
    masses = [1 / len(values)] * len(values) if probabilities is None else probabilities
    if len(masses) != len(values):
        raise InputError(
            f"there are {len(values)} values and {len(masses)} of these; give one for each", "probabilities"
        )
    if len(set(values)) < len(values):
        raise InputError("a value is listed twice; list it once, with the sum of its probabilities", "values")
    if abs(sum(masses) - 1) > _SUM_TOLERANCE:
        raise InputError(f"these add up to {sum(masses):.4g}; give fractions that add up to 1", "probabilities")
    possible = sorted((value, mass / sum(masses)) for value, mass in zip(values, masses, strict=True) if mass)
    if len(possible) < 2:
        raise InputError("only one value can occur; make the input a constant", "values")
    return distributions.Discrete(tuple(value for value, _ in possible), tuple(mass for _, mass in possible))


@dataclass(frozen=True)
class Distribution:
    """The ways in which a study can state one kind of distribution.

    `forms` maps each accepted tuple of parameter names to the function that builds the marginal from them. `positive`
    marks a distribution whose mean must be above 0.
    """

    forms: dict[tuple[str, ...], Callable[..., Marginal]]
    positive: bool = False


_MOMENTS = ("mean", "std")
DISTRIBUTIONS = {
    "normal": Distribution({_MOMENTS: distributions.Normal}),
    "lognormal": Distribution({_MOMENTS: _lognormal}, positive=True),
    "uniform": Distribution({("lower", "upper"): distributions.Uniform, _MOMENTS: _uniform}),
    "triangular": Distribution({("lower", "mode", "upper"): _triangular}),
    "beta": Distribution({(*_MOMENTS, "lower", "upper"): _beta}),
    "gumbel": Distribution({_MOMENTS: _gumbel}),
    "weibull": Distribution({_MOMENTS: _weibull}, positive=True),
    "gamma": Distribution({_MOMENTS: _gamma}, positive=True),
    "exponential": Distribution({("mean",): _exponential}, positive=True),
    "loguniform": Distribution({("lower", "upper"): _loguniform}),
    "discrete": Distribution({("values",): _discrete, ("values", "probabilities"): _discrete}),
}


def _replace_cov_by_std(parameters: dict[str, Any]) -> dict[str, Any]:
    """Return a copy of the parameters in which a coefficient of variation `cov` has become std = cov |mean|."""
    values = dict(parameters)
    if "cov" not in values:
        return values
    if "std" in values:
        raise InputError("both 'std' and 'cov' are given; keep one", "cov")
    if values.get("mean") == 0:
        raise InputError("a cov means nothing when the mean is 0; give 'std' instead", "cov")
    values["std"] = values.pop("cov") * abs(values.get("mean", 1))
    return values


def marginal(distribution: str, parameters: dict[str, Any], noun: str = "input") -> Marginal:
    """Return the marginal distribution with this name and these parameters, or raise an InputError.

    The parameter `cov` may stand for std = cov |mean|. A family of SciPy has its own under the key `parameters`.
    `noun` is what an error message calls the random quantity.
    """
    if is_scipy_name(distribution):
        with within("distribution"):
            name = family_name(distribution)
        return ScipyDistribution(name, *checked_parameters(name, parameters.get("parameters", {})))
    kind = DISTRIBUTIONS[distribution]
    values = _replace_cov_by_std(parameters)
    form = next((form for form in kind.forms if set(form) == set(values)), None)
    if form is None:
        ways = ", or else ".join(" and ".join(form).replace("std", "std (or cov)") for form in kind.forms)
        raise InputError(f"a {distribution} {noun} needs {ways}; it has {', '.join(parameters) or 'none of them'}")
    if values.get("lower", -math.inf) >= values.get("upper", math.inf):
        raise InputError(f"lower ({values['lower']:g}) is not below upper ({values['upper']:g}); swap them", "lower")
    if kind.positive and values["mean"] <= 0:
        raise InputError(
            f"a {distribution} {noun} is positive; give a mean above 0, and put the sign in the model", "mean"
        )
    return kind.forms[form](*(values[name] for name in form))


def truncated(parent: Marginal, lower: float | None, upper: float | None) -> Marginal:
    """Return `parent` truncated to the bounds, of which None means no bound on that side.

    If the bounds cut nothing off, `parent` itself is returned.
    """
    if isinstance(parent, distributions.Discrete):
        raise InputError("a discrete input has no tails to cut; remove the values instead", "truncate")
    low = max(parent.support[0], -math.inf if lower is None else lower)
    high = min(parent.support[1], math.inf if upper is None else upper)
    if (low, high) == parent.support:
        return parent
    if low >= high or Truncated(low, high, parent).mass < _LEAST_TRUNCATED_MASS:
        raise InputError(
            "no probability lies between these bounds; give [lower, upper] in the input's unit", "truncate"
        )
    return Truncated(low, high, parent)
