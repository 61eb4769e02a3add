"""Marginal distributions as maps from and to a standard normal score u.

Each tail has its own SciPy special function, so a score of 9 or -30 maps to a finite, accurate value. `scipy.stats`
is not used here because importing it would double the start of every job.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from stochfem.core.arrays import Array

# A value exactly on a bound has an infinite score; this is the score of the nearest double below probability 1.
SCORE_AT_BOUND = 8.2


def score_rule() -> tuple[Array, Array]:
    """Nodes and weights of a trapezoidal rule for expectations over a standard normal score."""
    u = np.linspace(-20, 20, 8001)
    weights = np.exp(-(u**2) / 2)
    return u, weights / weights.sum()


class Marginal(ABC):
    """A subclass gives both tails and their inverses."""

    @abstractmethod
    def tails(self, x: Array) -> tuple[Array, Array]:
        """P(X <= x) and P(X > x), for x within the support."""

    @abstractmethod
    def ppf(self, p: Array) -> Array:
        """The value with probability p below it."""

    @abstractmethod
    def isf(self, p: Array) -> Array:
        """The value with probability p above it."""

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation."""
        u, weights = score_rule()
        x = self.from_score(u)
        mean = float(weights @ x)
        return mean, math.sqrt(weights @ (x - mean) ** 2)

    @property
    def centre(self) -> float:
        """The value nearest the mean that it can take."""
        return self.moments[0]

    def quantile(self, below: Array, above: Array) -> Array:
        """The value with these two tail probabilities, taken from the smaller one."""
        x, low = np.empty(below.shape), below < above
        with np.errstate(divide="ignore", over="ignore"):
            x[low], x[~low] = self.ppf(below[low]), self.isf(above[~low])
        return np.clip(x, *self.support)

    def from_score(self, u: Array) -> Array:
        """x = F^-1(Phi(u))."""
        u = np.clip(u, -37, 37)
        return self.quantile(scipy.special.ndtr(u), scipy.special.ndtr(-u))

    def from_many_scores(self, u: Array) -> Array:
        """`from_score` for bulk sampling, where a distribution may trade the last digits for speed."""
        return self.from_score(u)

    def to_score(self, x: Array) -> Array:
        """u = Phi^-1(F(x))."""
        with np.errstate(divide="ignore", over="ignore"):
            below, above = self.tails(x)
        u = scipy.special.ndtri(np.minimum(below, above)) * np.where(below < above, 1, -1)
        return np.nan_to_num(u, nan=np.nan, posinf=SCORE_AT_BOUND, neginf=-SCORE_AT_BOUND)


class Tabulated(Marginal):
    """A distribution whose inverse is slow: bulk sampling reads it from a cubic spline instead."""

    @cached_property
    def _spline(self) -> Array:
        u = np.linspace(-8, 8, 4097)
        return scipy.interpolate.CubicSpline(u, self.from_score(u)).c

    def from_many_scores(self, u: Array) -> Array:
        if u.size < 1000 or np.abs(u).max() >= 8:
            return self.from_score(u)
        cell = ((u + 8) * 256).astype(np.intp)
        offset = u + 8 - cell / 256
        a, b, c, d = self._spline.take(cell, axis=1, mode="clip")
        return np.asarray(np.clip(((a * offset + b) * offset + c) * offset + d, *self.support))


@dataclass(frozen=True)
class Bounded(Marginal):
    lower: float
    upper: float

    @property
    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    @property
    def width(self) -> float:
        return self.upper - self.lower


@dataclass(frozen=True)
class Truncated(Bounded, Tabulated):
    """`parent`, given that it lies between the bounds, which are within its support."""

    parent: Marginal

    @cached_property
    def _ends(self) -> tuple[Array, Array]:
        with np.errstate(divide="ignore", over="ignore"):
            return self.parent.tails(np.array(self.support))

    @property
    def mass(self) -> float:
        """The parent's probability between the bounds."""
        below, above = self._ends
        return float(below[1] - below[0] if below[0] < 0.5 else above[0] - above[1])

    def tails(self, x: Array) -> tuple[Array, Array]:
        (below_ends, above_ends), (below, above) = self._ends, self.parent.tails(x)
        from_lower = np.where(below < 0.5, below - below_ends[0], above_ends[0] - above)
        to_upper = np.where(below < 0.5, below_ends[1] - below, above - above_ends[1])
        return np.maximum(from_lower, 0) / self.mass, np.maximum(to_upper, 0) / self.mass

    def ppf(self, p: Array) -> Array:
        below, above = self._ends
        return self.parent.quantile(below[0] + p * self.mass, above[0] - p * self.mass)

    def isf(self, p: Array) -> Array:
        below, above = self._ends
        return self.parent.quantile(below[1] - p * self.mass, above[1] + p * self.mass)
