"""Surrogates as users meet them. Each shows only the promised part of a fit."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError, suggest
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.surrogates.narx import NarxFit
from stochfem.numerics.surrogates.records import FitErrors
from stochfem.numerics.surrogates.scalar import ScalarFit
from stochfem.numerics.surrogates.sobol import SobolIndices
from stochfem.numerics.surrogates.vector import Fit, VectorFit


def points_of(joint: Joint, x: Any) -> Array:
    """Physical points, shape (points, variables), from an array in the order of the names or a DataFrame."""
    if isinstance(x, Mapping):
        raise InputError(f"x is a dict; give a DataFrame, or rows in the order {', '.join(joint.names[:8])}")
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


def _new_points(joint: Joint, x: Any) -> Array:
    """With a warning about values that no sample of the inputs would hold, such as those in another unit."""
    points = points_of(joint, x)
    for name, value in joint.far_values(points).items():
        text = f"{name} = {value:g} lies far out in its distribution, where the surrogate extrapolates"
        warnings.warn(f"{text}. Check its unit, or solve the model itself there.", stacklevel=3)
    return points


@dataclass(frozen=True)
class Errors:
    """Mean squared errors over the variance of the output. Each is None where it is not defined.

    `loo` is the corrected leave-one-out error of the chosen terms, and `q2` is 1 minus the uncorrected one. Both
    flatter a fit whose terms were chosen on the same runs. `cv` repeats that choice in each fold of a
    cross-validation; it is computed when first read. `validation` is measured on runs that the fit never saw.
    `tail` is the share of the error that is expected where hardly a run lies. Above 0.6, `cv` may be far too low.
    """

    loo: float | None
    r2: float | None
    q2: float | None
    validation: float | None
    _lazy: FitErrors = field(repr=False, compare=False)

    @property
    def cv(self) -> float | None:
        return self._lazy.cv

    @property
    def tail(self) -> float | None:
        return self._lazy.tail

    def __repr__(self) -> str:
        shown = ", ".join(f"{key}={getattr(self, key)}" for key in ("cv", "tail", "validation", "loo", "r2", "q2"))
        return f"Errors({shown})"


def _errors(fit: Fit) -> Errors:
    return Errors(fit.error.loo, fit.error.r2, fit.error.q2, fit.error.validation, fit.error)


def _html(fit: Fit | NarxFit) -> str:
    from stochfem.report.pages import surrogate_view

    return surrogate_view(fit)


class Surrogate:
    """A polynomial chaos for one output. `stochfem.fit` and `Result.surrogate` make one."""

    def __init__(self, fit: ScalarFit) -> None:
        self._fit = fit
        self.error = _errors(fit)
        self.details = fit.details.plain()

    def __repr__(self) -> str:
        details = self._fit.details
        return f"<Surrogate: {details.terms} terms by {details.method}, mean {self.mean:g}, std {self.std:g}>"

    def _repr_html_(self) -> str:
        return _html(self._fit)

    @property
    def names(self) -> list[str]:
        """The variables, in the order of the columns that `predict` takes."""
        return list(self._fit.standardised_variables.joint.names)

    @property
    def mean(self) -> float:
        return self._fit.mean

    @property
    def std(self) -> float:
        return self._fit.std

    def predict(self, x: Any) -> Array:
        """The output at physical points: an array whose columns follow `names`, or a DataFrame matched by name."""
        return self._fit.predict(_new_points(self._fit.standardised_variables.joint, x))

    def sobol(self) -> SobolIndices:
        return self._fit.sobol()


class VectorSurrogate:
    """Like `Surrogate`, with an array for each of `mean`, `std` and the indices.

    Errors are over the summed variance.
    """

    def __init__(self, fit: VectorFit) -> None:
        self._fit = fit
        self.error = _errors(fit)
        self.details = fit.details.plain()

    def __repr__(self) -> str:
        return f"<Surrogate: {len(self._fit.centre)} components from {len(self._fit.scores)} principal ones>"

    def _repr_html_(self) -> str:
        return _html(self._fit)

    @property
    def names(self) -> list[str]:
        return list(self._fit.standardised_variables.joint.names)

    @property
    def mean(self) -> Array:
        return self._fit.mean

    @property
    def std(self) -> Array:
        return self._fit.std

    def predict(self, x: Any) -> Array:
        """Shape (points, components)."""
        return self._fit.predict(_new_points(self._fit.standardised_variables.joint, x))

    def sobol(self, aggregated: bool = False) -> SobolIndices:
        """Indices for each component, NaN where it is constant; or `aggregated`, the shares of the summed variance."""
        return self._fit.sobol(aggregated)


class Narx:
    """A model of time histories, which predicts them in free run."""

    def __init__(self, fit: NarxFit) -> None:
        self._fit = fit

    def __repr__(self) -> str:
        return f"<Surrogate: NARX for {', '.join(self._fit.structure.equations)}>"

    def _repr_html_(self) -> str:
        return _html(self._fit)

    @property
    def names(self) -> list[str]:
        return list(self._fit.standardised_variables.joint.names)

    def predict(self, x: Any, excitation: Mapping[str, Any], histories: bool = True) -> dict[str, Array]:
        """The peaks and, unless `histories` is False, every history, under excitations of shape (points, times).

        A prediction that has diverged is NaN throughout.
        """
        return self._fit.predict(_new_points(self._fit.standardised_variables.joint, x), excitation, histories)


def surrogate_of(fit: Fit) -> Surrogate | VectorSurrogate:
    return VectorSurrogate(fit) if isinstance(fit, VectorFit) else Surrogate(fit)
