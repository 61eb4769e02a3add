"""The dependence between paired samples: Kendall's tau, and copulas by maximum pseudo-likelihood.

Only the ranks are used (Genest, Ghoudi and Rivest, 1995), so no result depends on the marginal distributions.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.probability.copula_families import LARGEST_TAU, copula_block
from stochfem.numerics.probability.dependence import Block

# The degrees of freedom that are tried for a Student copula. Data fix them only roughly.
_DOFS = (2, 2.5, 3, 4, 5, 6, 8, 10, 15, 30)
_TAU_TOLERANCE = 1e-4
# The points of the midpoint rule for a joint tail, along the first variable and along the second.
_TAIL_POINTS = (40, 2000)
# A correlation matrix keeps eigenvalues of at least this times its size, so that it can be rounded to four decimals.
_LEAST_EIGENVALUE = 2e-4


@dataclass(frozen=True)
class CopulaFit:
    """A copula of two variables that was fitted to their ranks. Its first four fields are the keys of a study."""

    family: str
    tau: float
    dof: float | None
    rotation: int
    aic: float
    """Akaike's information criterion, which is lower for a better copula."""

    @cached_property
    def block(self) -> Block:
        """The copula as a block of two standard normal variables."""
        return copula_block(self.family, self.tau, self.dof, self.rotation)

    def joint_tails(self, probability: float) -> tuple[float, float]:
        """Return the chance that the second variable is as extreme as the first, if the first is low and if it is high.

        Extreme means in a tail of this probability. With a negative tau it is the second variable's opposite tail.
        """
        first, second = ((np.arange(count) + 0.5) / count for count in _TAIL_POINTS)
        tail = scipy.special.ndtri(probability * first)
        u = np.stack(np.meshgrid(np.r_[tail, -tail], scipy.special.ndtri(second)), axis=2).reshape(-1, 2)
        z = self.block.to_dependent(u) * [1, math.copysign(1, self.tau)]
        limit = -scipy.special.ndtri(probability)
        return float(2 * (z < -limit).all(axis=1).mean()), float(2 * (z > limit).all(axis=1).mean())


def normal_scores(pairs: Array) -> Array:
    """Return Phi^-1(rank / (n + 1)) for each column of the n rows. Tied values share their mean rank."""
    return np.asarray(scipy.special.ndtri(scipy.stats.rankdata(pairs, axis=0) / (len(pairs) + 1)))


def kendall_test(pairs: Array) -> tuple[float, float]:
    """Return Kendall's tau of two columns, corrected for ties, and the two-sided p-value of their independence."""
    result = scipy.stats.kendalltau(pairs[:, 0], pairs[:, 1])
    return float(result.statistic), float(result.pvalue)


def holm_significant(p_values: Array, level: float) -> Array:
    """Return which tests are significant by Holm's method, which errs in any of them with a chance below `level`."""
    order = np.argsort(p_values)
    is_significant = np.empty(len(order), dtype=bool)
    is_significant[order] = np.logical_and.accumulate(p_values[order] * np.arange(len(order), 0, -1) <= level)
    return is_significant


def _fit_copula(z: Array, family: str, sign: float, dof: float | None = None, rotation: int = 0) -> CopulaFit:
    """Return the copula of this kind, with a tau of this sign, under which the normal scores z are most likely."""
    result = scipy.optimize.minimize_scalar(
        lambda size: -copula_block(family, sign * size, dof, rotation).log_density(z).sum(),
        bounds=(_TAU_TOLERANCE, LARGEST_TAU),
        method="bounded",
        options={"xatol": _TAU_TOLERANCE},
    )
    parameter_count = 1 if dof is None else 2
    return CopulaFit(family, sign * float(result.x), dof, rotation, 2 * parameter_count + 2 * float(result.fun))


def ranked_copulas(pairs: Array) -> list[CopulaFit]:
    """Return the fit of each family and rotation to the rows of two dependent columns, the best first."""
    z = normal_scores(pairs)
    sign = math.copysign(1, kendall_test(pairs)[0])
    fits = [_fit_copula(z, "gaussian", sign), _fit_copula(z, "frank", sign)]
    for family in ("clayton", "gumbel"):
        fits += [_fit_copula(z, family, sign, rotation=angle) for angle in ((0, 180) if sign > 0 else (90, 270))]
    fits.append(min((_fit_copula(z, "student", sign, dof) for dof in _DOFS), key=lambda fit: fit.aic))
    return sorted(fits, key=lambda fit: fit.aic)


def valid_correlations(estimates: Array) -> Array:
    """Return a positive definite correlation matrix near one that was estimated pair by pair.

    A pair that is NaN gets the product of the correlations along the strongest chain that links it. Eigenvalues that
    are too small are then raised.
    """
    chained = np.nan_to_num(estimates)
    for k in range(len(chained)):
        through = np.outer(chained[:, k], chained[k])
        chained = np.where(np.abs(through) > np.abs(chained), through, chained)
    eigenvalues, vectors = np.linalg.eigh(np.where(np.isnan(estimates), chained, estimates))
    matrix = vectors * np.maximum(eigenvalues, _LEAST_EIGENVALUE * len(estimates)) @ vectors.T
    return np.asarray(matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal())))
