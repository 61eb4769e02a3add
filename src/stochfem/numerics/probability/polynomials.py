"""Polynomials of one variable that are orthonormal for a marginal distribution.

A family is defined by its three-term recurrence, b[k+1] psi[k+1](t) = (t - a[k]) psi[k](t) - b[k] psi[k-1](t), with
psi[0] = 1 (Gautschi, Orthogonal Polynomials: Computation and Approximation). The standardised variable t has mean 0 and
variance 1. It is the standard normal variable u for Hermite polynomials, and (x - mean) / std for all others, with
log x in place of a loguniform x.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.probability.distributions import Beta, Discrete, Gamma, Lognormal, Loguniform, Normal, Uniform
from stochfem.numerics.probability.marginals import Marginal, standard_normal_rule
from stochfem.numerics.probability.scipy_distribution import ScipyDistribution

MAX_DEGREE = 40
# The recurrence of a discrete distribution with many values loses its digits past about this degree.
_MAX_DISCRETE_DEGREE = 15
# Values of a standardised variable that are closer than this differ by round-off.
_SAME_VALUE = 1e-12
# A tail's exponent is measured, so it need only reach this share of its limit. An exponential tail is on the limit.
_EXPONENT_MARGIN = 0.9


@dataclass(frozen=True, eq=False)
class Family:
    """A family of orthonormal polynomials, given by the coefficients `a` and `b` of its recurrence up to `MAX_DEGREE`.

    `highest` is the highest degree that exists. A discrete distribution of n values has polynomials only up to the
    degree n - 1, and any further one counts as 0.
    """

    name: str
    a: Array
    b: Array
    highest: int = MAX_DEGREE + 1

    def table(self, t: Array, degree: int, out: Array | None = None) -> Array:
        """Return the values of the polynomials psi[1] to psi[degree] at the points t, shape (degree, points).

        They are written into `out` if that is given.
        """
        out = np.empty((degree, len(t))) if out is None else out
        out[self.highest :] = 0
        # Row k holds psi[k+1]. The constant psi[0] has no row, so the first two rows are special cases.
        for k in range(min(degree, self.highest)):
            centred = t - self.a[k] if self.a[k] else t
            row = np.multiply(centred, out[k - 1] if k else 1, out=out[k])
            if k:
                row -= self.b[k] * out[k - 2] if k > 1 else self.b[1]
            row *= 1 / self.b[k + 1]
        return out

    def derivatives(self, t: Array, table: Array) -> Array:
        """Return the derivatives of psi[1], psi[2], ... at the points t, given the `table` of their values there."""
        values = np.vstack([np.ones(len(t)), table])
        # Row k + 1 holds the derivative of psi[k], so that the recurrence can start from two rows of zeros.
        out = np.zeros((len(table) + 2, len(t)))
        for k in range(len(table)):
            out[k + 2] = (values[k] + (t - self.a[k]) * out[k + 1] - self.b[k] * out[k]) / self.b[k + 1]
        return out[2:]

    def gauss_rule(self, count: int) -> tuple[Array, Array]:
        """Return the nodes and weights of the Gauss rule with `count` nodes (Golub and Welsch).

        It integrates polynomials up to the degree 2 count - 1 exactly. It has at most `highest` + 1 nodes.
        """
        count = min(count, self.highest + 1)
        nodes = scipy.linalg.eigvalsh_tridiagonal(self.a[:count], self.b[1:count])
        if not self.a.any():
            # The nodes of a symmetric distribution are made symmetric to the last digit.
            nodes = (nodes - nodes[::-1]) / 2
        weights = 1 / (1 + (self.table(nodes, count - 1) ** 2).sum(axis=0))
        return nodes, weights


@cache
def _up_to_degree(family: Family, highest: int) -> Family:
    """Return the family without its polynomials above this degree. Equal arguments give the same object."""
    return replace(family, highest=highest)


def determinable_families(families: Sequence[Family], points: Array) -> list[Family]:
    """Return each variable's family without the polynomials that its values at these points cannot determine.

    n distinct values determine a polynomial only up to the degree n - 1, so a variable that never varies has none.
    `points` has the shape (variables, points).
    """
    gaps = np.diff(np.sort(points, axis=1), axis=1)
    degrees = np.count_nonzero(gaps > _SAME_VALUE, axis=1).tolist()
    # If all the values differ, the number of runs limits the number of terms anyway.
    return [
        _up_to_degree(family, degree) if degree < min(family.highest, gaps.shape[1]) else family
        for family, degree in zip(families, degrees, strict=True)
    ]


# The index k of each coefficient of a recurrence.
_K = np.arange(MAX_DEGREE + 2, dtype=float)
HERMITE = Family("hermite", np.zeros_like(_K), np.sqrt(_K))


def _standardised_family(name: str, a: Array, b: Array) -> Family:
    """Return the family with the recurrence a, b, rewritten for a variable of mean 0 and variance 1.

    The original variable has the mean a[0] and the standard deviation b[1].
    """
    return Family(name, (a - a[0]) / b[1], b / b[1])


@cache
def jacobi(first: float, second: float) -> Family:
    """Return the Jacobi polynomials, which are orthonormal for the beta distribution with these two shapes.

    The shapes 1 and 1 give the Legendre polynomials of the uniform distribution.
    """
    total = first + second
    shifted = 2 * _K[1:] + total - 2
    a = np.r_[(first - second) / total, (first - second) * (total - 2) / (shifted * (shifted + 2))]
    # The general formula for b^2 holds from k = 2 on.
    k = _K[2:]
    shifted = shifted[1:]
    numerator = 4 * k * (k + first - 1) * (k + second - 1) * (k + total - 2)
    denominator = shifted**2 * (shifted + 1) * (shifted - 1)
    variance = 4 * first * second / (total**2 * (total + 1))
    b = np.sqrt(np.r_[0, variance, numerator / denominator])
    return _standardised_family("legendre" if first == second == 1 else "jacobi", a, b)


@cache
def laguerre(shape: float) -> Family:
    """Return the Laguerre polynomials, which are orthonormal for the gamma distribution with this shape."""
    return _standardised_family("laguerre", 2 * _K + shape, np.sqrt(_K * np.abs(_K + shape - 1)))


@cache
def stieltjes(marginal: Marginal) -> Family:
    """Return the polynomials that are orthonormal for any marginal, built numerically by Stieltjes' procedure.

    Expectations are sums over the values of a discrete marginal, and otherwise over a fine rule in u.
    """
    if isinstance(marginal, Discrete):
        x = np.array(marginal.values)
        weights = np.array(marginal.probabilities)
        highest = min(len(x) - 1, _MAX_DISCRETE_DEGREE)
    else:
        u, weights = standard_normal_rule()
        x = marginal.from_normal(u)
        highest = MAX_DEGREE + 1
    mean, std = marginal.moments
    t = (x - mean) / std
    a = np.zeros_like(_K)
    b = np.zeros_like(_K)
    # These are psi[k-1] and psi[k] at the nodes, times the square roots of the weights.
    previous = np.zeros_like(t)
    current = np.sqrt(weights)
    for k in range(min(len(_K) - 1, highest + 1)):
        a[k] = t @ current**2
        if k == highest:
            break
        following = (t - a[k]) * current - b[k] * previous
        b[k + 1] = np.linalg.norm(following)
        previous = current
        current = following / b[k + 1]
    return Family("stieltjes", a, b, highest)


def has_complete_polynomials(marginal: Marginal) -> bool:
    """Return whether a distribution's own orthogonal polynomials exist, and can approximate any response.

    By Carleman's condition they do if its tails fall at least like exp(-|x|) on the whole line, or like exp(-sqrt|x|)
    on a half-line. By Krein's they do not if the tails are heavier, as a lognormal's is, and any power law.
    """
    least_exponent = 1 if np.isinf(marginal.support).all() else 0.5
    return all(tail.exponent >= _EXPONENT_MARGIN * least_exponent for tail in marginal.measured_tails)


def _askey_family(marginal: Marginal) -> Family | None:
    """Return the classical polynomials of a distribution, or None if it has none."""
    match marginal:
        case Normal() | ScipyDistribution(name="norm"):
            return HERMITE
        case Uniform() | Loguniform() | ScipyDistribution(name="uniform"):
            return jacobi(1, 1)
        case Beta(a=a, b=b) | ScipyDistribution(name="beta", shapes=(a, b)):
            return jacobi(a, b)
        case Gamma(shape=shape) | ScipyDistribution(name="gamma", shapes=(shape,)):
            return laguerre(shape)
        case ScipyDistribution(name="expon"):
            return laguerre(1.0)
    return None


def family_for(marginal: Marginal, polynomials: str) -> Family:
    """Return the family of polynomials that a marginal takes under the study's option `polynomials`.

    - `classical` takes the Askey family (Legendre, Jacobi, Laguerre) where there is one, and Hermite's otherwise.
    - `native` also takes the Askey family, but builds the others by Stieltjes' procedure.
    - `hermite` maps every continuous input to a standard normal variable.
    - `bounded` is `native` for a bounded input and `hermite` for the others.

    A lognormal input always takes Hermite polynomials, because its own are not a complete basis. So does a family of
    SciPy without `has_complete_polynomials`. A discrete input always takes its own.
    """
    if isinstance(marginal, Discrete):
        return stieltjes(marginal)
    if polynomials == "hermite" or isinstance(marginal, Lognormal) or not has_complete_polynomials(marginal):
        return HERMITE
    if polynomials == "bounded" and np.isinf(marginal.support).any():
        return HERMITE
    return _askey_family(marginal) or (stieltjes(marginal) if polynomials in ("native", "bounded") else HERMITE)
