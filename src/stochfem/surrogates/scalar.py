"""A fitted chaos as users meet it: in physical units, with its errors and its Sobol' indices."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np

from stochfem.arrays import Array, blocks
from stochfem.chaos.expansion import Expansion
from stochfem.chaos.exponential import Exponential
from stochfem.errors import InputError, suggest
from stochfem.probability.germs import Germs
from stochfem.probability.joint import Joint
from stochfem.surrogates.sobol import SobolIndices, sobol_indices


@dataclass(frozen=True)
class Errors:
    """Mean squared errors over the variance of the output. Each is None where it is not defined.

    `loo` is the corrected leave-one-out error of the chosen terms, and `q2` is 1 minus the uncorrected one. Both
    flatter a fit whose terms were chosen on the same runs. `cv` repeats that choice in each fold of a
    cross-validation; it is computed when first read. `validation` is measured on runs that the fit never saw.
    """

    loo: float | None = None
    r2: float | None = None
    q2: float | None = None
    validation: float | None = None
    _cross_validate: Callable[[], float | None] = field(default=lambda: None, repr=False, compare=False)

    @cached_property
    def cv(self) -> float | None:
        return self._cross_validate()


def relative_error(predicted: Array, solved: Array) -> float | None:
    """The mean square error over the variance, each summed over the components of a vector."""
    if not (scale := np.ptp(solved, axis=0).max() if len(solved) else 0):
        return None
    return float(
        np.mean(((predicted - solved) / scale) ** 2, axis=0).sum() / np.var(solved / scale, axis=0, ddof=1).sum()
    )


def points_of(joint: Joint, x: Any) -> Array:
    """Physical points, shape (points, variables), from an array in the order of the names or a DataFrame."""
    if hasattr(x, "columns"):
        for name in joint.names:
            if name not in x.columns:
                raise InputError(f"x has no column '{name}'; {suggest(name, map(str, x.columns))}")
        x = x[joint.names]
    try:
        points = np.asarray(x, dtype=float)
    except (TypeError, ValueError):
        raise InputError("x holds something that is not a number; give an array or a DataFrame of numbers") from None
    if points.ndim < 2:
        points = points.reshape(-1, 1) if joint.size == 1 else points.reshape(1, -1)
    if points.ndim != 2 or points.shape[1] != joint.size:
        raise InputError(
            f"x has shape {points.shape}; give one row per run and {joint.size} columns, as in inputs.names"
        )
    joint.require_inside(points)
    return points


class Surrogate:
    """A polynomial chaos for one output. `stochfem.fit` and `Result.surrogate` make one."""

    def __init__(
        self,
        germs: Germs,
        expansion: Expansion,
        error: Errors,
        details: dict[str, Any],
        logarithm: Exponential | None = None,
        draws: Callable[[], Array | None] = lambda: None,
    ) -> None:
        # `expansion` is always that of the output itself. A fit of the logarithm predicts through `logarithm`.
        self._germs, self._expansion, self._logarithm = germs, expansion, logarithm
        self._fitted = logarithm.exponent if logarithm else expansion
        # Replicates of the change in the fitted coefficients, for a relative error of 1.
        self._draws = cache(draws)
        self.error = error
        self.details = {**details, "terms": len(self._fitted.terms), "degree": self._fitted.degree}

    def __repr__(self) -> str:
        return (
            f"<Surrogate: {self.details['terms']} terms by {self.details['method']}, mean {self.mean:g}, std "
            f"{self.std:g}>"
        )

    @property
    def names(self) -> list[str]:
        """The variables, in the order of the columns that `predict` takes."""
        return list(self._germs.joint.names)

    @property
    def mean(self) -> float:
        return self._expansion.mean

    @property
    def std(self) -> float:
        return self._expansion.std

    def predict(self, x: Any) -> Array:
        """The output at physical points: an array whose columns follow `names`, or a DataFrame matched by name."""
        points = points_of(self._germs.joint, x)
        y = np.empty(len(points))
        for rows in blocks(len(y), max(2000, 400_000 // points.shape[1])):
            y[rows] = (self._logarithm or self._expansion)(self._germs.from_physical(points[rows]))
        return y

    def sobol(self) -> SobolIndices:
        return sobol_indices(self._expansion, self._germs.joint)


def score_function(surrogate: Surrogate) -> tuple[list[int], Callable[[Array], Array]]:
    """The variables that a surrogate depends on, and the surrogate as a function of their scores alone."""
    germs, fitted, logarithm = surrogate._germs, surrogate._fitted, surrogate._logarithm

    def function(u: Array) -> Array:
        values = fitted.evaluate_active(germs.from_scores(u, fitted.active))
        return logarithm.of_exponent(values) if logarithm else values

    return fitted.active, function
