"""The families of copulas, and the block of dependent variables that a family, Kendall's tau and a rotation define.

Tau is always that of the variables themselves, after any rotation. As in VineCopula and vinecopulib, a rotation by 90
degrees reflects the first variable, one by 270 degrees the second, and one by 180 degrees all of them.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from stochfem.core.errors import InputError
from stochfem.numerics.probability.archimedean import Clayton, Frank, Gumbel
from stochfem.numerics.probability.dependence import Block, Copula, CopulaBlock, GaussianBlock
from stochfem.numerics.probability.student_copula import Student, equal_correlations

_ARCHIMEDEAN: dict[str, Callable[[float], Copula]] = {
    "clayton": Clayton.from_tau,
    "gumbel": Gumbel.from_tau,
    "frank": Frank.from_tau,
}
COPULA_FAMILIES = (*_ARCHIMEDEAN, "student", "gaussian")
ROTATIONS = (0, 90, 180, 270)
# With a larger |tau|, or fewer degrees of freedom, the transformation overflows in the tails.
LARGEST_TAU = 0.99
LEAST_DOF = 2
# A Student copula with more degrees of freedom cannot be told from the Gaussian one.
MOST_DOF = 1000
# The most variables of one copula. The cost of a point grows with the square of their number.
MOST_JOINED = 10
# A smaller |tau| is lost in the rounding of a copula's parameter, and counts as 0.
_NEGLIGIBLE_TAU = 1e-12
# The least eigenvalue of a correlation matrix, which is about that of a pair with the largest tau.
_LEAST_EIGENVALUE = 1e-4


def is_independence(family: str, tau: float) -> bool:
    """Return whether the copula leaves its variables independent. A Student copula never does, even with tau = 0."""
    return abs(tau) < _NEGLIGIBLE_TAU and family != "student"


def _require_sign_of_rotation(family: str, tau: float, rotation: int, size: int) -> None:
    """Raise an InputError unless the family, so rotated, can give so many variables a tau of this sign."""
    if rotation in (90, 270):
        if size > 2:
            raise InputError(
                f"a rotation by {rotation} degrees is defined for two inputs, not {size}; use 180, or list two inputs",
                "rotation",
            )
        if tau > 0:
            raise InputError(
                f"a rotation by {rotation} degrees makes one input fall as the other rises, and 'tau' is that after "
                f"the rotation; write 'tau: {-tau:g}' if you mean that, or else remove 'rotation'",
                "tau",
            )
    elif tau < 0 and family in _ARCHIMEDEAN and size > 2:
        raise InputError(
            f"a {family} copula of {size} inputs cannot have a negative tau; list two inputs, or use 'correlation'",
            "tau",
        )
    elif tau < 0 and family in ("clayton", "gumbel"):
        first, second = ("high", "low") if family == "clayton" else ("low", "high")
        raise InputError(
            f"a {family} copula has a negative tau only if it is rotated by 90 or 270 degrees; write 'rotation: 90' if "
            f"{first} extremes of the first input come with {second} ones of the second, or 'rotation: 270' for the "
            "reverse",
            "tau",
        )


def _elliptical_correlation(tau: float, size: int) -> float:
    """Return the correlation sin(pi tau / 2) of a Gaussian or Student copula, if so many variables can all have it."""
    correlation = math.sin(math.pi * tau / 2)
    if 1 + (size - 1) * correlation < _LEAST_EIGENVALUE:
        lowest = 2 / math.pi * math.asin((_LEAST_EIGENVALUE - 1) / (size - 1))
        raise InputError(
            f"{size} inputs cannot all have a tau of {tau:g} with each other; give one of at least "
            f"{math.ceil(1000 * lowest) / 1000:g}, or list fewer inputs",
            "tau",
        )
    return correlation


def copula_block(
    family: str,
    tau: float,
    dof: float | None = None,
    rotation: int = 0,
    columns: Sequence[int] = (0, 1),
    order: Sequence[int] | None = None,
) -> Block:
    """Return the block that joins these columns by a copula, or raise an InputError if there is no such copula.

    `dof` is for the Student copula alone. `order` lists the positions in `columns` in the order of the Rosenblatt
    transformation, which is that of the block's own `columns`. It does not change the distribution.
    """
    size = len(columns)
    order = range(size) if order is None else order
    ordered_columns = [columns[i] for i in order]
    _require_sign_of_rotation(family, tau, rotation, size)
    if family == "gaussian" or is_independence(family, tau):
        matrix = equal_correlations(_elliptical_correlation(tau, size), size)
        return GaussianBlock(ordered_columns, np.linalg.cholesky(matrix))
    if family == "student":
        # This copula is symmetric, so a rotation changes nothing but the sign of tau, which is given.
        assert dof is not None
        return CopulaBlock(ordered_columns, Student(_elliptical_correlation(tau, size), dof, size), (1,) * size)
    signs = [-1 if rotation == 180 else 1] * size
    if tau < 0:
        signs = [1, -1] if rotation == 270 else [-1, 1]
    return CopulaBlock(ordered_columns, _ARCHIMEDEAN[family](abs(tau)), tuple(signs[i] for i in order))
