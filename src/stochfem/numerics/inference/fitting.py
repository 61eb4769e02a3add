"""The most likely distribution of a family for a sample."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.inference.likelihood import Likelihood
from stochfem.numerics.probability.marginals import Marginal
from stochfem.numerics.probability.parameters import marginal, truncated

# SciPy's name of each family, and the parameters that the family fixes.
_IN_SCIPY: dict[str, tuple[str, dict[str, float]]] = {
    "normal": ("norm", {}),
    "lognormal": ("lognorm", {"loc": 0}),
    "gumbel": ("gumbel_r", {}),
    "weibull": ("weibull_min", {"loc": 0}),
    "gamma": ("gamma", {"loc": 0}),
}
# A family whose AIC is within this of the least one fits the data about as well (Burnham and Anderson, 2002).
_SIMILAR_AIC = 4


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

    @property
    def aic(self) -> float:
        """Akaike's information criterion, which is lower for a better family."""
        return float(2 * len(self.parameters) - 2 * self.likelihood.log(self.parameters[None])[0])


def fit_distribution(
    family: str,
    values: Array,
    sides: Array | None = None,
    given: Mapping[str, Any] | None = None,
    limits: tuple[float, float] = (-math.inf, math.inf),
) -> DataFit:
    """Return the most likely distribution of a family, or raise an InputError if the sample has none.

    `sides` and `limits` are as in `Likelihood`. `given` holds the keys of the distribution that the study states.
    """
    scipy_name, fixed = _IN_SCIPY[family]
    distribution = getattr(scipy.stats, scipy_name)
    names = [*(distribution.shapes or "").replace(",", " ").split(), "loc", "scale"]
    fitted = dict(
        zip(names, distribution.fit(values, **{f"f{key}": value for key, value in fixed.items()}), strict=True)
    )
    free = tuple(name for name in names if name not in fixed)
    likelihood = Likelihood(scipy_name, free, fixed, values, np.zeros(len(values)) if sides is None else sides, limits)
    stated = {"mean": float(distribution.mean(**fitted)), "std": float(distribution.std(**fitted))}
    parameters = np.array([fitted[name] for name in free])
    return DataFit(family, likelihood, parameters, stated, truncated(marginal(family, stated), *limits))


def plausible_rivals(fit: DataFit) -> list[DataFit]:
    """Return the fits of the other usual families that describe the same sample about as well as the best one."""
    sample = fit.likelihood
    names = [name for name, (_, fixed) in _IN_SCIPY.items() if not fixed or sample.values.min() > 0]
    rivals = [fit_distribution(name, sample.values, sample.sides, limits=sample.limits) for name in names]
    least = min(other.aic for other in (fit, *rivals))
    return [rival for rival in rivals if rival.family != fit.family and rival.aic <= least + _SIMILAR_AIC]
