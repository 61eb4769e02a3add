"""Marginals from the numbers that engineers give: a mean with a standard deviation, or bounds."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from stochfem.core.errors import InputError
from stochfem.numerics.probability import laws
from stochfem.numerics.probability.marginals import Marginal, Truncated


def _lognormal(mean: float, std: float) -> Marginal:
    log_variance = math.log1p((std / mean) ** 2)
    return laws.Lognormal(math.log(mean) - log_variance / 2, math.sqrt(log_variance))


def _uniform(mean: float, std: float) -> Marginal:
    return laws.Uniform(mean - math.sqrt(3) * std, mean + math.sqrt(3) * std)


def _triangular(lower: float, mode: float, upper: float) -> Marginal:
    if not lower <= mode <= upper:
        raise InputError(f"{mode:g} lies outside the bounds; give a mode from {lower:g} to {upper:g}", "mode")
    return laws.Triangular(lower, upper, mode)


def _beta(mean: float, std: float, lower: float, upper: float) -> Marginal:
    if not lower < mean < upper:
        raise InputError(f"{mean:g} lies outside the bounds; give a mean between {lower:g} and {upper:g}", "mean")
    widest = math.sqrt((mean - lower) * (upper - mean))
    if std >= widest:
        raise InputError(f"with this mean and these bounds the std must be below {widest:.4g}; lower it or widen them")
    total = (widest / std) ** 2 - 1
    share = (mean - lower) / (upper - lower)
    return laws.Beta(lower, upper, share * total, (1 - share) * total)


def _gumbel(mean: float, std: float) -> Marginal:
    scale = std * math.sqrt(6) / math.pi
    return laws.Gumbel(mean - np.euler_gamma * scale, scale)


def _weibull(mean: float, std: float) -> Marginal:
    """The shape k solves Gamma(1 + 2/k) / Gamma(1 + 1/k)^2 = 1 + cov^2."""
    if not 1e-5 <= std / mean <= 100:
        raise InputError(f"a Weibull input needs a cov from 1e-5 to 100, not {std / mean:g}; check the std")
    target = math.log1p((std / mean) ** 2)
    inverse = scipy.optimize.brentq(
        lambda t: math.lgamma(1 + 2 * t) - 2 * math.lgamma(1 + t) - target, 1e-6, 20, xtol=1e-300
    )
    return laws.Weibull(1 / inverse, mean / math.gamma(1 + inverse))


def _loguniform(lower: float, upper: float) -> Marginal:
    if lower <= 0:
        raise InputError("a loguniform input is positive; give a lower end above 0", "lower")
    return laws.Loguniform(lower, upper)


def _discrete(values: list[float], probabilities: list[float] | None = None) -> Marginal:
    masses = [1 / len(values)] * len(values) if probabilities is None else probabilities
    if len(masses) != len(values):
        raise InputError(
            f"there are {len(values)} values and {len(masses)} of these; give one for each", "probabilities"
        )
    if len(set(values)) < len(values):
        raise InputError("a value is listed twice; list it once, with the sum of its probabilities", "values")
    # Thirds may be written as 0.333.
    if abs(sum(masses) - 1) > 0.002:
        raise InputError(f"these add up to {sum(masses):.4g}; give fractions that add up to 1", "probabilities")
    taken = sorted((value, mass / sum(masses)) for value, mass in zip(values, masses, strict=True) if mass)
    if len(taken) < 2:
        raise InputError("only one value can occur; make the input a constant", "values")
    return laws.Discrete(tuple(value for value, _ in taken), tuple(mass for _, mass in taken))


@dataclass(frozen=True)
class Distribution:
    """The ways to give a distribution: each is a tuple of parameter names, with the function that takes them."""

    forms: dict[tuple[str, ...], Callable[..., Marginal]]
    positive: bool = False


_MOMENTS = ("mean", "std")
DISTRIBUTIONS = {
    "normal": Distribution({_MOMENTS: laws.Normal}),
    "lognormal": Distribution({_MOMENTS: _lognormal}, positive=True),
    "uniform": Distribution({("lower", "upper"): laws.Uniform, _MOMENTS: _uniform}),
    "triangular": Distribution({("lower", "mode", "upper"): _triangular}),
    "beta": Distribution({(*_MOMENTS, "lower", "upper"): _beta}),
    "gumbel": Distribution({_MOMENTS: _gumbel}),
    "weibull": Distribution({_MOMENTS: _weibull}, positive=True),
    "gamma": Distribution({_MOMENTS: lambda mean, std: laws.Gamma((mean / std) ** 2, std**2 / mean)}, positive=True),
    "exponential": Distribution({("mean",): lambda mean: laws.Gamma(1.0, mean)}, positive=True),
    "loguniform": Distribution({("lower", "upper"): _loguniform}),
    "discrete": Distribution({("values",): _discrete, ("values", "probabilities"): _discrete}),
}


def marginal(distribution: str, given: dict[str, Any], noun: str = "input") -> Marginal:
    """The marginal with the given parameters, among which `cov` may stand for std = cov |mean|."""
    values, kind = dict(given), DISTRIBUTIONS[distribution]
    if "cov" in values and "std" in values:
        raise InputError("both 'std' and 'cov' are given; keep one", "cov")
    if "cov" in values:
        if values.get("mean") == 0:
            raise InputError("a cov means nothing when the mean is 0; give 'std' instead", "cov")
        values["std"] = values.pop("cov") * abs(values.get("mean", 1))
    form = next((form for form in kind.forms if set(form) == set(values)), None)
    if form is None:
        ways = ", or else ".join(" and ".join(form).replace("std", "std (or cov)") for form in kind.forms)
        raise InputError(f"a {distribution} {noun} needs {ways}; it has {', '.join(given) or 'none of them'}")
    if values.get("lower", -math.inf) >= values.get("upper", math.inf):
        raise InputError(f"lower ({values['lower']:g}) is not below upper ({values['upper']:g}); swap them", "lower")
    if kind.positive and values["mean"] <= 0:
        raise InputError(
            f"a {distribution} {noun} is positive; give a mean above 0, and put the sign in the model", "mean"
        )
    return kind.forms[form](*(values[name] for name in form))


def truncated(parent: Marginal, lower: float | None, upper: float | None) -> Marginal:
    if isinstance(parent, laws.Discrete):
        raise InputError("a discrete input has no tails to cut; remove the values instead", "truncate")
    low = max(parent.support[0], -math.inf if lower is None else lower)
    high = min(parent.support[1], math.inf if upper is None else upper)
    if (low, high) == parent.support:
        return parent
    if low >= high or Truncated(low, high, parent).mass < 1e-12:
        raise InputError(
            "no probability lies between these bounds; give [lower, upper] in the input's unit", "truncate"
        )
    return Truncated(low, high, parent)
