"""The parameter of a Gaussian copula from the correlation that a user states."""

import math

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.probability.marginals import Marginal


def pearson(parameter: float, first: Marginal, second: Marginal) -> float:
    """The linear correlation of two marginals under a Gaussian copula, by Gauss-Hermite quadrature."""
    u, weights = np.polynomial.hermite_e.hermegauss(96)
    weights = weights / weights.sum()
    x = first.from_score(u)
    y = second.from_score(parameter * u[:, None] + math.sqrt(1 - parameter**2) * u)
    x, y = x - weights @ x, y - weights @ y @ weights
    return float((weights * x) @ y @ weights / math.sqrt((weights @ x**2) * (weights @ y**2 @ weights)))


def copula_parameter(kind: str, value: float, first: Marginal, second: Marginal) -> float:
    """Spearman: 2 sin(pi value / 6). Pearson: the root of Nataf's integral equation. Copula: the value itself."""
    if kind == "spearman":
        return 2 * math.sin(math.pi * value / 6)
    if kind == "copula" or value == 0:
        return value
    end = math.copysign(1, value)
    reachable = pearson(end, first, second)
    if abs(value) >= abs(reachable):
        raise InputError(
            f"these two distributions cannot have a Pearson correlation of {value:g}: the "
            f"{'lowest' if value < 0 else 'highest'} reachable value is {reachable:.4g}; weaken it or use "
            "kind: spearman"
        )
    return scipy.optimize.brentq(lambda parameter: pearson(parameter, first, second) - value, 0, end, xtol=1e-14)


def require_positive_definite(matrix: Array) -> None:
    least = np.linalg.eigvalsh(matrix)[0]
    if least <= 1e-10:
        raise InputError(
            f"these correlations contradict each other: the copula's matrix is not positive definite (least "
            f"eigenvalue {least:.3g}); weaken the strongest, or add the pairs that they imply"
        )
