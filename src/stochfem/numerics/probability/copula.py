"""The parameter of a Gaussian copula, computed from the correlation that a user states."""

import math

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.probability.marginals import Marginal

# Nodes on each axis of the Gauss-Hermite rule for Nataf's integral.
_NATAF_NODES = 96
# A correlation matrix with an eigenvalue below this is singular to within round-off.
_LEAST_EIGENVALUE = 1e-10


def pearson(parameter: float, first: Marginal, second: Marginal) -> float:
    """Return the linear (Pearson) correlation of two marginals under a Gaussian copula with this parameter.

    Nataf's double integral is evaluated by Gauss-Hermite quadrature.
    """
    u, weights = np.polynomial.hermite_e.hermegauss(_NATAF_NODES)
    weights = weights / weights.sum()
    x = first.from_normal(u)
    y = second.from_normal(parameter * u[:, None] + math.sqrt(1 - parameter**2) * u)
    x = x - weights @ x
    y = y - weights @ y @ weights
    covariance = (weights * x) @ y @ weights
    return float(covariance / math.sqrt((weights @ x**2) * (weights @ y**2 @ weights)))


def copula_parameter(kind: str, value: float, first: Marginal, second: Marginal) -> float:
    """Return the parameter of the Gaussian copula that gives two marginals the correlation `value`.

    For the `kind` "spearman" it is 2 sin(pi value / 6), for "pearson" the root of Nataf's integral equation, and for
    "copula" the value itself. An InputError is raised if no parameter gives that Pearson correlation.
    """
    if kind == "spearman":
        return 2 * math.sin(math.pi * value / 6)
    if kind == "copula" or value == 0:
        return value
    strongest = math.copysign(1, value)
    reachable = pearson(strongest, first, second)
    if abs(value) >= abs(reachable):
        raise InputError(
            f"these two distributions cannot have a Pearson correlation of {value:g}: the "
            f"{'lowest' if value < 0 else 'highest'} reachable value is {reachable:.4g}; weaken it or use "
            "kind: spearman"
        )
    return scipy.optimize.brentq(lambda parameter: pearson(parameter, first, second) - value, 0, strongest, xtol=1e-14)


def require_positive_definite(matrix: Array) -> None:
    """Raise an InputError if a copula's correlation matrix is not positive definite."""
    least = np.linalg.eigvalsh(matrix)[0]
    if least <= _LEAST_EIGENVALUE:
        raise InputError(
            f"these correlations contradict each other: the copula's matrix is not positive definite (least "
            f"eigenvalue {least:.3g}); weaken the strongest, or add the pairs that they imply"
        )
