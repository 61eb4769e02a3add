"""The likelihood of a sample under a family of distributions, for many sets of its parameters at once."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A sample of independent values, with a family of `scipy.stats` of which some parameters are unknown.

    An array of `parameters` has a row for each set, and a column for each name in `free`.
    """

    scipy_name: str
    free: tuple[str, ...]
    """SciPy's names of the unknown parameters: the shapes, and then `loc` and `scale`."""
    fixed: dict[str, float]
    """The values of the other parameters."""
    values: Array
    sides: Array
    """1 for each value that is only a lower bound, -1 for each upper bound, and 0 for each measured value."""
    limits: tuple[float, float] = (-math.inf, math.inf)
    """The limits to which the distribution is truncated."""

    @property
    def family(self) -> Any:
        """SciPy's object for the family."""
        return getattr(scipy.stats, self.scipy_name)

    def keywords(self, parameters: Array) -> dict[str, Any]:
        """Return all the parameters as SciPy's keyword arguments, with each free one as a column."""
        return self.fixed | {name: parameters[:, [i]] for i, name in enumerate(self.free)}

    def _untruncated_tails(self, parameters: Array, x: Array) -> tuple[Array, Array]:
        """Return P(X <= x) and P(X > x) before any truncation, each with the shape (sets, points)."""
        keywords = self.keywords(parameters)
        with np.errstate(all="ignore"):
            return self.family.cdf(x, **keywords), self.family.sf(x, **keywords)

    def _mass(self, parameters: Array) -> Array:
        """Return the probability between the limits before the truncation, with the shape (sets, 1)."""
        if np.isinf(self.limits).all():
            return np.ones((len(parameters), 1))
        below, above = self._untruncated_tails(parameters, np.array(self.limits))
        return np.where(below[:, :1] < 0.5, np.diff(below), -np.diff(above))

    def tails(self, parameters: Array, x: Array) -> tuple[Array, Array]:
        """Return P(X <= x) and P(X > x), each with the shape (sets, points). Impossible parameters give NaN."""
        below, above = self._untruncated_tails(parameters, np.clip(x, *self.limits))
        if np.isinf(self.limits).all():
            return below, above
        below_limits, above_limits = self._untruncated_tails(parameters, np.array(self.limits))
        from_lower = np.where(below < 0.5, below - below_limits[:, :1], above_limits[:, :1] - above)
        to_upper = np.where(below < 0.5, below_limits[:, 1:] - below, above - above_limits[:, 1:])
        mass = self._mass(parameters)
        with np.errstate(all="ignore"):
            return from_lower / mass, to_upper / mass

    def log_densities(self, parameters: Array, x: Array) -> Array:
        """Return the logarithm of the density at the points x, with the shape (sets, points)."""
        with np.errstate(all="ignore"):
            return np.asarray(self.family.logpdf(x, **self.keywords(parameters)) - np.log(self._mass(parameters)))

    def log(self, parameters: Array) -> Array:
        """Return the log-likelihood of each set of parameters, which is -inf for an impossible set.

        A measured value counts by its density, and a bound by the probability on its side.
        """
        is_bound = self.sides != 0
        total = self.log_densities(parameters, self.values[~is_bound]).sum(axis=1)
        if is_bound.any():
            below, above = self.tails(parameters, self.values[is_bound])
            with np.errstate(all="ignore"):
                total += np.log(np.where(self.sides[is_bound] > 0, above, below)).sum(axis=1)
        return np.where(np.isnan(total), -np.inf, total)
