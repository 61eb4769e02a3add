"""Marginal distributions, as maps from and to a standard normal variable u.

Each tail has its own SciPy special function, so that u = 9 or u = -30 maps to a finite, accurate value. `scipy.stats`
is not used here because importing it would double the start-up time of every job.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from stochfem.core.arrays import Array

# A value exactly on a bound has an infinite u. It gets this one instead: the u of the last double below probability 1.
_U_AT_BOUND = 8.2
# Beyond this u the tail probability underflows.
_LARGEST_U = 37
# The spline of a `Tabulated` distribution covers |u| < _TABLE_END, with this many cells in each unit of u.
_TABLE_END = 8
_CELLS_PER_UNIT = 256
# Fewer values than this do not repay building the spline.
_FEWEST_FOR_TABLE = 1000


def standard_normal_rule() -> tuple[Array, Array]:
    """Return the nodes and weights of a fine trapezoidal rule for expectations over a standard normal variable."""
    u = np.linspace(-20, 20, 8001)
    weights = np.exp(-(u**2) / 2)
    return u, weights / weights.sum()


@dataclass(frozen=True)
class Tail:
    """How fast the probability P beyond x falls towards an infinite end of a distribution."""

    side: int
    """1 for the upper end, and -1 for the lower end."""
    index: float
    """The tail index a in P ~ |x|^-a. Only moments of a lower order are finite. It is large for a light tail."""
    exponent: float
    """The p in P ~ exp(-|x|^p), which is 2 for a normal tail, 1 for an exponential one, and 0 for a lognormal."""


class Marginal(ABC):
    """The distribution of one random variable X. A subclass gives both tail probabilities and their inverses."""

    @abstractmethod
    def tails(self, x: Array) -> tuple[Array, Array]:
        """Return P(X <= x) and P(X > x), for x within the support."""

    @abstractmethod
    def ppf(self, p: Array) -> Array:
        """Return the value x with P(X <= x) = p. The name is SciPy's, for "percent point function"."""

    @abstractmethod
    def isf(self, p: Array) -> Array:
        """Return the value x with P(X > x) = p. The name is SciPy's, for "inverse survival function"."""

    @property
    def support(self) -> tuple[float, float]:
        """The lowest and the highest value that X can take."""
        return -math.inf, math.inf

    @property
    def measured_tails(self) -> list[Tail]:
        """The unbounded tails of a family that may be heavy. A built-in family has all moments, and lists none."""
        return []

    @property
    def tail_index(self) -> float:
        """The order from which the moments are infinite."""
        return min((tail.index for tail in self.measured_tails), default=math.inf)

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation. Without a finite variance, they are NaN and infinite."""
        if self.tail_index <= 2:
            return math.nan, math.inf
        u, weights = standard_normal_rule()
        x = self.from_normal(u)
        mean = float(weights @ x)
        variance = weights @ (x - mean) ** 2
        # With an index a near 2, much of the variance lies past the rule's last cell: P x^2 a / (a - 2) of it.
        edge = u[-1] + (u[1] - u[0]) / 2
        for tail in self.measured_tails:
            distance = self.from_normal(np.array([tail.side * edge]))[0] - mean
            variance += scipy.special.ndtr(-edge) * distance**2 * tail.index / (tail.index - 2)
        return mean, math.sqrt(variance)

    @property
    def centre(self) -> float:
        """The possible value that is nearest to the mean, which is the mean itself unless X is discrete."""
        return self.moments[0]

    def quantile(self, below: Array, above: Array) -> Array:
        """Return the value x with P(X <= x) = `below` and P(X > x) = `above`.

        It is computed from the smaller of the two probabilities, which has the more significant digits.
        """
        x = np.empty(below.shape)
        in_lower_half = below < above
        with np.errstate(divide="ignore", over="ignore"):
            x[in_lower_half] = self.ppf(below[in_lower_half])
            x[~in_lower_half] = self.isf(above[~in_lower_half])
        return np.clip(x, *self.support)

    def from_normal(self, u: Array) -> Array:
        """Return the physical values x = F^-1(Phi(u)) of the standard normal values u."""
        u = np.clip(u, -_LARGEST_U, _LARGEST_U)
        return self.quantile(scipy.special.ndtr(u), scipy.special.ndtr(-u))

    def from_normal_in_bulk(self, u: Array) -> Array:
        """Return the physical values of a large standard normal sample u, perhaps trading the last digits for speed."""
        return self.from_normal(u)

    def to_normal(self, x: Array) -> Array:
        """Return the standard normal values u = Phi^-1(F(x)) of the physical values x."""
        with np.errstate(divide="ignore", over="ignore"):
            below, above = self.tails(x)
        u = scipy.special.ndtri(np.minimum(below, above)) * np.where(below < above, 1, -1)
        return np.nan_to_num(u, nan=np.nan, posinf=_U_AT_BOUND, neginf=-_U_AT_BOUND)


class TransformedNormal(Marginal):
    """The distribution of a rising function of a standard normal variable.

    A subclass must give that function as `from_normal`, and its inverse as `to_normal`.
    """

    def tails(self, x: Array) -> tuple[Array, Array]:
        """Return P(X <= x) and P(X > x)."""
        return scipy.special.ndtr(self.to_normal(x)), scipy.special.ndtr(-self.to_normal(x))

    def ppf(self, p: Array) -> Array:
        """Return the value x with P(X <= x) = p."""
        return self.from_normal(scipy.special.ndtri(p))

    def isf(self, p: Array) -> Array:
        """Return the value x with P(X > x) = p."""
        return self.from_normal(-scipy.special.ndtri(p))


class Tabulated(Marginal):
    """A distribution whose inverse is slow, so that a large sample reads it from a cubic spline instead."""

    @cached_property
    def _spline_coefficients(self) -> Array:
        """The coefficients of the cubic spline of x against u, shape (4, cells), the highest power first."""
        u = np.linspace(-_TABLE_END, _TABLE_END, 2 * _TABLE_END * _CELLS_PER_UNIT + 1)
        return scipy.interpolate.CubicSpline(u, self.from_normal(u)).c

    def from_normal_in_bulk(self, u: Array) -> Array:
        """Return the physical values of the standard normal values u from the spline.

        A small sample, or one that passes the end of the spline, is computed exactly.
        """
        if u.size < _FEWEST_FOR_TABLE or np.abs(u).max() >= _TABLE_END:
            return self.from_normal(u)
        cell = ((u + _TABLE_END) * _CELLS_PER_UNIT).astype(np.intp)
        offset = u + _TABLE_END - cell / _CELLS_PER_UNIT
        cubic, quadratic, linear, constant = self._spline_coefficients.take(cell, axis=1, mode="clip")
        x = ((cubic * offset + quadratic) * offset + linear) * offset + constant
        return np.asarray(np.clip(x, *self.support))


@dataclass(frozen=True)
class Bounded(Marginal):
    """A distribution whose values lie between `lower` and `upper`."""

    lower: float
    upper: float

    @property
    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    @property
    def width(self) -> float:
        """The distance between the bounds."""
        return self.upper - self.lower


@dataclass(frozen=True)
class Truncated(Bounded, Tabulated):
    """The distribution `parent`, given that its value lies between the bounds, which are within its support."""

    parent: Marginal

    @cached_property
    def _parent_tails_at_bounds(self) -> tuple[Array, Array]:
        """The parent's P(X <= x) and P(X > x), each at x = [lower, upper]."""
        with np.errstate(divide="ignore", over="ignore"):
            return self.parent.tails(np.array(self.support))

    @property
    def measured_tails(self) -> list[Tail]:
        return [tail for tail in self.parent.measured_tails if tail.side * math.inf in self.support]

    @property
    def mass(self) -> float:
        """The parent's probability between the bounds."""
        below, above = self._parent_tails_at_bounds
        return float(below[1] - below[0] if below[0] < 0.5 else above[0] - above[1])

    def tails(self, x: Array) -> tuple[Array, Array]:
        """Return P(X <= x) and P(X > x), from differences of whichever tail of the parent is the smaller at x."""
        below_bounds, above_bounds = self._parent_tails_at_bounds
        below, above = self.parent.tails(x)
        from_lower = np.where(below < 0.5, below - below_bounds[0], above_bounds[0] - above)
        to_upper = np.where(below < 0.5, below_bounds[1] - below, above - above_bounds[1])
        return np.maximum(from_lower, 0) / self.mass, np.maximum(to_upper, 0) / self.mass

    def ppf(self, p: Array) -> Array:
        """Return the value x with P(X <= x) = p."""
        below, above = self._parent_tails_at_bounds
        return self.parent.quantile(below[0] + p * self.mass, above[0] - p * self.mass)

    def isf(self, p: Array) -> Array:
        """Return the value x with P(X > x) = p."""
        below, above = self._parent_tails_at_bounds
        return self.parent.quantile(below[1] - p * self.mass, above[1] + p * self.mass)
