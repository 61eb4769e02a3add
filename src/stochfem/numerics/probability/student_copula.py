"""The Student copula of two or more variables with one correlation, and its Rosenblatt transformation.

Its variables t follow the multivariate Student distribution. Given m of them, the next one has Student's distribution
with dof + m degrees of freedom, about a linear regression on the others. Arrays have a row for each variable, and hold
standard normal values: z are dependent, and u independent.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.probability.marginals import Tabulated

# A standard normal value below this lies within the table of a `Tabulated` distribution.
_TABULATED_Z = 8


@dataclass(frozen=True)
class _StudentVariable(Tabulated):
    """Student's distribution with `dof` degrees of freedom."""

    dof: float

    def tails(self, x: Array) -> tuple[Array, Array]:
        """Return P(X <= x) and P(X > x)."""
        smaller = scipy.special.stdtr(self.dof, -np.abs(x))
        return np.where(x < 0, smaller, 1 - smaller), np.where(x < 0, 1 - smaller, smaller)

    def isf(self, p: Array) -> Array:
        """Return the value x with P(X > x) = p, for p up to 1/2, from the beta distribution of x^2 / (dof + x^2)."""
        share = scipy.special.betainccinv(0.5, self.dof / 2, 2 * p)
        complement = scipy.special.betaincinv(self.dof / 2, 0.5, 2 * p)
        return np.asarray(np.sqrt(self.dof * share / complement))

    def ppf(self, p: Array) -> Array:
        """Return the value x with P(X <= x) = p, for p up to 1/2."""
        return -self.isf(p)

    def values_at(self, z: Array) -> Array:
        """Return the values at the standard normal values z, from the table wherever that reaches."""
        is_far = ~(np.abs(z) < _TABULATED_Z)
        x = self.from_normal_in_bulk(np.where(is_far, 0, z))
        far_values, positions = np.unique(z[is_far], return_inverse=True)
        x[is_far] = self.from_normal(far_values)[positions]
        return x

    def normal_at(self, x: Array) -> Array:
        """Return the standard normal values at x, which are infinite where the tail's probability underflows."""
        return np.asarray(np.copysign(scipy.special.ndtri(np.minimum(*self.tails(x))), x))


# Each variable keeps its table, which all the copulas with these degrees of freedom share.
_student_variable = lru_cache(maxsize=32)(_StudentVariable)


def equal_correlations(correlation: float, size: int) -> Array:
    """Return the correlation matrix of so many variables in which every pair has this correlation."""
    return np.asarray(correlation + (1 - correlation) * np.eye(size))


@dataclass(frozen=True)
class Student:
    """The Student copula of `size` variables. High values occur together, and so do low ones."""

    correlation: float
    dof: float
    size: int

    @cached_property
    def _factor(self) -> Array:
        """The lower Cholesky factor L of the correlation matrix. The variables w = L^-1 t are uncorrelated."""
        return np.linalg.cholesky(equal_correlations(self.correlation, self.size))

    def _uncorrelated(self, t: Array) -> Array:
        """Return w = L^-1 t."""
        return np.asarray(np.linalg.inv(self._factor) @ t)

    def _conditional_scale(self, earlier: Array) -> Array:
        """Return the scale of the next w, given the rows of the m earlier ones: sqrt((dof + |w|^2) / (dof + m))."""
        length = np.hypot.reduce(earlier, axis=0, initial=math.sqrt(self.dof))
        return np.asarray(length / math.sqrt(self.dof + len(earlier)))

    def to_dependent(self, u: Array) -> Array:
        """Return the dependent variables z at the independent ones u."""
        w = np.empty(u.shape)
        # Any product that overflows belongs to a z beyond all use, so it is kept finite for the sums that follow.
        largest = np.finfo(float).max / self.size**2
        for m in range(self.size):
            values = _student_variable(self.dof + m).values_at(u[m]) * self._conditional_scale(w[:m])
            w[m] = np.clip(values, -largest, largest)
        return np.vstack([u[0], _student_variable(self.dof).normal_at(self._factor[1:] @ w)])

    def to_independent(self, z: Array) -> Array:
        """Return the independent variables u at the dependent ones z."""
        u = z.copy()
        w = self._uncorrelated(_student_variable(self.dof).values_at(z))
        for m in range(1, self.size):
            u[m] = _student_variable(self.dof + m).normal_at(w[m] / self._conditional_scale(w[:m]))
        return u

    def log_density(self, z: Array) -> Array:
        """Return the logarithm of the copula's density: the joint density of t over the product of its marginals."""
        dof = self.dof
        t = _student_variable(dof).values_at(z)
        joint = -(dof + self.size) / 2 * np.log1p((self._uncorrelated(t) ** 2).sum(axis=0) / dof)
        marginals = -(dof + 1) / 2 * np.log1p(t**2 / dof).sum(axis=0)
        constant = math.lgamma((dof + self.size) / 2) + (self.size - 1) * math.lgamma(dof / 2)
        constant -= self.size * math.lgamma((dof + 1) / 2) + np.log(self._factor.diagonal()).sum()
        return np.asarray(constant + joint - marginals)
