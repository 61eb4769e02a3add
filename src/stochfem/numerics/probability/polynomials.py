"""Polynomials of one variable that are orthonormal for a marginal distribution.

A family is its three-term recurrence, b[k+1] psi[k+1](t) = (t - a[k]) psi[k](t) - b[k] psi[k-1](t), with psi[0] = 1
(Gautschi, Orthogonal Polynomials: Computation and Approximation). The germ t has mean 0 and variance 1: it is the
normal score for Hermite polynomials, and (x - mean) / std for all others, with log x in place of a loguniform x.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.probability.laws import Beta, Discrete, Gamma, Lognormal, Loguniform, Normal, Uniform
from stochfem.numerics.probability.marginals import Marginal, score_rule

MAX_DEGREE = 40
# On many points the recurrence of a discrete law loses its digits past about this degree.
_MOST_DISCRETE = 15


@dataclass(frozen=True, eq=False)
class Family:
    """`a` and `b` are the coefficients of the recurrence, up to `MAX_DEGREE`.

    A law of n values has polynomials up to the degree n - 1, its `highest`. Any further one is 0.
    """

    name: str
    a: Array
    b: Array
    highest: int = MAX_DEGREE + 1

    def table(self, germ: Array, degree: int, out: Array | None = None) -> Array:
        """psi[1] to psi[degree] at the germ's values, shape (degree, points)."""
        out = np.empty((degree, len(germ))) if out is None else out
        out[self.highest :] = 0
        for k in range(min(degree, self.highest)):
            centred = germ - self.a[k] if self.a[k] else germ
            row = np.multiply(centred, out[k - 1] if k else 1, out=out[k])
            if k:
                row -= self.b[k] * out[k - 2] if k > 1 else self.b[1]
            row *= 1 / self.b[k + 1]
        return out

    def slopes(self, germ: Array, table: Array) -> Array:
        """The derivatives of the polynomials in a `table`."""
        values, out = np.vstack([np.ones(len(germ)), table]), np.zeros((len(table) + 2, len(germ)))
        for k in range(len(table)):
            out[k + 2] = (values[k] + (germ - self.a[k]) * out[k + 1] - self.b[k] * out[k]) / self.b[k + 1]
        return out[2:]

    def gauss_rule(self, count: int) -> tuple[Array, Array]:
        """Nodes and weights that integrate degree 2 count - 1 exactly (Golub and Welsch)."""
        count = min(count, self.highest + 1)
        nodes = scipy.linalg.eigvalsh_tridiagonal(self.a[:count], self.b[1:count])
        if not self.a.any():
            nodes = (nodes - nodes[::-1]) / 2
        return nodes, 1 / (1 + (self.table(nodes, count - 1) ** 2).sum(axis=0))


_K = np.arange(MAX_DEGREE + 2, dtype=float)
HERMITE = Family("hermite", np.zeros_like(_K), np.sqrt(_K))


def _standardised(name: str, a: Array, b: Array) -> Family:
    """The recurrence in a variable whose mean is a[0] and whose standard deviation is b[1], moved to the germ."""
    return Family(name, (a - a[0]) / b[1], b / b[1])


@cache
def jacobi(first: float, second: float) -> Family:
    """For the beta distribution with these two shapes."""
    total, k = first + second, _K[2:]
    s = 2 * _K[1:] + total - 2
    a = np.r_[(first - second) / total, (first - second) * (total - 2) / (s * (s + 2))]
    s = s[1:]
    later = 4 * k * (k + first - 1) * (k + second - 1) * (k + total - 2) / (s**2 * (s + 1) * (s - 1))
    b = np.sqrt(np.r_[0, 4 * first * second / (total**2 * (total + 1)), later])
    return _standardised("legendre" if first == second == 1 else "jacobi", a, b)


@cache
def laguerre(shape: float) -> Family:
    """For the gamma distribution with this shape."""
    return _standardised("laguerre", 2 * _K + shape, np.sqrt(_K * np.abs(_K + shape - 1)))


@cache
def stieltjes(marginal: Marginal) -> Family:
    """For any marginal, by Stieltjes' procedure on a fine rule over its normal score."""
    u, weights = score_rule()
    mean, std = marginal.moments
    germ, highest = (marginal.from_score(u) - mean) / std, MAX_DEGREE + 1
    if isinstance(marginal, Discrete):
        germ, weights = (np.array(marginal.values) - mean) / std, np.array(marginal.probabilities)
        highest = min(len(germ) - 1, _MOST_DISCRETE)
    a, b = np.zeros_like(_K), np.zeros_like(_K)
    previous, current = np.zeros_like(germ), np.sqrt(weights)
    for k in range(min(len(_K) - 1, highest + 1)):
        a[k] = germ @ current**2
        if k == highest:
            break
        following = (germ - a[k]) * current - b[k] * previous
        b[k + 1] = np.linalg.norm(following)
        previous, current = current, following / b[k + 1]
    return Family("stieltjes", a, b, highest)


def family_for(marginal: Marginal, polynomials: str) -> Family:
    """`classical` takes the Askey family where there is one, `native` builds the others, `hermite` maps all to normal.

    `bounded` is `native` for a bounded input and `hermite` for the others.
    A lognormal input always takes Hermite polynomials: its own are not a complete basis.
    """
    match marginal:
        case Discrete():
            return stieltjes(marginal)
        case _ if polynomials == "hermite" or isinstance(marginal, Normal | Lognormal):
            return HERMITE
        case _ if polynomials == "bounded" and np.isinf(marginal.support).any():
            return HERMITE
        case Uniform() | Loguniform():
            return jacobi(1, 1)
        case Beta():
            return jacobi(marginal.a, marginal.b)
        case Gamma():
            return laguerre(marginal.shape)
    return stieltjes(marginal) if polynomials in ("native", "bounded") else HERMITE
