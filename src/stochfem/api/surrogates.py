"""The surrogates that users are given. Each wraps a fit, and shows only the part of it that is promised to stay."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from stochfem.api.chaos import component_families, dense_indices, family_names, vector_coefficients, vector_terms
from stochfem.core.arrays import Array
from stochfem.core.errors import InputError, suggest
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.surrogates.narx import NarxFit
from stochfem.numerics.surrogates.records import CrossValidation, FitErrors
from stochfem.numerics.surrogates.scalar import ScalarFit
from stochfem.numerics.surrogates.sobol import SobolIndices
from stochfem.numerics.surrogates.vector import Fit, VectorFit
from stochfem.store.surrogates import decode_fit, decode_narx, encode_fit, encode_narx


def checked_points(joint: Joint, x: Any) -> Array:
    """Return a user's x as an array of physical points, shape (points, variables), or raise an InputError.

    x is an array whose columns follow `joint.names`, or a DataFrame, whose columns are matched by name. Every value
    must be one that its distribution can take.
    """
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


def _points_to_predict(joint: Joint, x: Any) -> Array:
    """Return a user's x as checked physical points, and warn of any value that lies far out in its distribution.

    No sample of the inputs would hold such a value. It is often one in another unit.
    """
    points = checked_points(joint, x)
    for name, value in joint.far_values(points).items():
        text = f"{name} = {value:g} lies far out in its distribution, where the surrogate extrapolates"
        warnings.warn(f"{text}. Check its unit, or solve the model itself there.", stacklevel=3)
    return points


@dataclass(frozen=True)
class Errors:
    """The errors of a surrogate, as mean squared errors divided by the variance of the output. Look at `cv` first.

    `loo` is the corrected leave-one-out error of the chosen terms, and `q2` is 1 minus the uncorrected one. Both
    flatter a fit whose terms were chosen on the same runs. `r2` is the coefficient of determination on those runs.
    `validation` is measured on runs that the fit never saw. Each is None where it is not defined.
    """

    loo: float | None
    r2: float | None
    q2: float | None
    validation: float | None
    _fit_errors: FitErrors = field(repr=False, compare=False)

    @property
    def cv(self) -> float | None:
        """The cross-validation error, for which the terms are chosen anew in each fold. It is computed on first use."""
        return self._fit_errors.cv

    @property
    def tail(self) -> float | None:
        """The share of the error that is expected where hardly any run lies. Above 0.6, `cv` may be far too low."""
        return self._fit_errors.tail

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored_errors, (self.loo, self.r2, self.q2, self.validation, self.cv, self.tail)

    def __repr__(self) -> str:
        shown = ", ".join(f"{key}={getattr(self, key)}" for key in ("cv", "tail", "validation", "loo", "r2", "q2"))
        return f"Errors({shown})"


def _restored_errors(*values: float | None) -> Errors:
    """Return the errors that were copied or pickled as these values."""
    loo, r2, q2, validation, cv, tail = values
    held_out = None if cv is None else CrossValidation(error=cv)
    return Errors(loo, r2, q2, validation, FitErrors(loo, r2, q2, validation, lambda: held_out, lambda: tail))


def _public_errors(fit: Fit) -> Errors:
    """Return the errors of a fit in the form that users are given."""
    return Errors(fit.error.loo, fit.error.r2, fit.error.q2, fit.error.validation, fit.error)


def _reduced(fit: Fit) -> tuple[Any, ...]:
    """Return how a surrogate is copied or pickled: as the plain data of its file, with its cross-validation done."""
    return _restored, (encode_fit(fit, with_cv=True, with_draws=False), fit.standardised_variables.joint)


def _restored(data: dict[str, Any], joint: Joint) -> "Surrogate | VectorSurrogate":
    """Return the surrogate that was copied or pickled as these data."""
    return public_surrogate(decode_fit(data, joint))


def _restored_narx(data: dict[str, Any], joint: Joint) -> "Narx":
    """Return the NARX surrogate that was copied or pickled as these data."""
    return Narx(decode_narx(data, joint))


def _notebook_html(fit: Fit | NarxFit) -> str:
    """Return the HTML by which a notebook shows a surrogate."""
    from stochfem.report.pages import surrogate_view

    return surrogate_view(fit)


class Surrogate:
    """A polynomial chaos for one scalar output, as `stochfem.fit` and `Result.surrogate` return it.

    `error` holds its errors, and `details` is a dict that describes the fit, with its method and its number of terms.
    """

    def __init__(self, fit: ScalarFit) -> None:
        self._fit = fit
        self.error = _public_errors(fit)
        self.details = fit.details.plain()

    def __reduce__(self) -> tuple[Any, ...]:
        return _reduced(self._fit)

    def __repr__(self) -> str:
        details = self._fit.details
        return f"<Surrogate: {details.terms} terms by {details.method}, mean {self.mean:g}, std {self.std:g}>"

    def _repr_html_(self) -> str:
        return _notebook_html(self._fit)

    @property
    def names(self) -> list[str]:
        """The names of the variables, in the order of the columns that `predict` takes."""
        return list(self._fit.standardised_variables.joint.names)

    @property
    def mean(self) -> float:
        """The mean of the output."""
        return self._fit.mean

    @property
    def std(self) -> float:
        """The standard deviation of the output."""
        return self._fit.std

    @property
    def coefficients(self) -> Array:
        """The coefficient of each term, the constant first. With a `logarithm`, they are those of log |output|."""
        return self._fit.fitted.coefficients.copy()

    @property
    def multi_indices(self) -> Array:
        """The degree of each term in each variable, with the shape (terms, variables) and the columns of `names`."""
        return dense_indices(self._fit.fitted.terms, len(self.names))

    @property
    def polynomials(self) -> list[str]:
        """The family of each variable's orthonormal polynomials: hermite, legendre, jacobi, laguerre or stieltjes."""
        return family_names(self._fit)

    @property
    def logarithm(self) -> tuple[float, float, float] | None:
        """None if the chaos g is the output, or (sign, low, high) if the output is sign * exp(clip(g, low, high))."""
        exponential = self._fit.logarithm
        return (float(exponential.sign), float(exponential.low), float(exponential.high)) if exponential else None

    def predict(self, x: Any) -> Array:
        """Return the predicted output at each point of x, as an array of shape (points,).

        x is in physical units: an array whose columns follow `names`, or a DataFrame, whose columns are matched by
        name. A value that lies far out in its distribution draws a warning.
        """
        return self._fit.predict(_points_to_predict(self._fit.standardised_variables.joint, x))

    def sobol(self) -> SobolIndices:
        """Return the Sobol' indices, such as `.first` and `.total`, each as a dict by the name of the input."""
        return self._fit.sobol()


class VectorSurrogate:
    """A surrogate for a vector output, made of one polynomial chaos for each of its principal components.

    `error` holds its errors, relative to the variance summed over the components. `details` is a dict that describes
    the fit.
    """

    def __init__(self, fit: VectorFit) -> None:
        self._fit = fit
        self.error = _public_errors(fit)
        self.details = fit.details.plain()

    def __reduce__(self) -> tuple[Any, ...]:
        return _reduced(self._fit)

    def __repr__(self) -> str:
        return f"<Surrogate: {len(self._fit.centre)} components from {len(self._fit.scores)} principal ones>"

    def _repr_html_(self) -> str:
        return _notebook_html(self._fit)

    @property
    def names(self) -> list[str]:
        """The names of the variables, in the order of the columns that `predict` takes."""
        return list(self._fit.standardised_variables.joint.names)

    @property
    def mean(self) -> Array:
        """The mean of each component of the output."""
        return self._fit.mean

    @property
    def std(self) -> Array:
        """The standard deviation of each component of the output."""
        return self._fit.std

    @property
    def coefficients(self) -> Array:
        """The coefficient of each term in each component, with the shape (terms, components). The constant is first."""
        return vector_coefficients(self._fit)

    @property
    def multi_indices(self) -> Array:
        """The degree of each term in each variable, with the shape (terms, variables) and the columns of `names`."""
        return dense_indices(vector_terms(self._fit), len(self.names))

    @property
    def polynomials(self) -> list[list[str]]:
        """For each component, the family of each variable's polynomials. A short vector's components may differ."""
        return component_families(self._fit)

    @property
    def logarithm(self) -> None:
        """None, since the chaos of a vector is never that of its logarithm."""
        return None

    def predict(self, x: Any) -> Array:
        """Return the predicted output at each point of x, as an array of shape (points, components).

        x is in physical units: an array whose columns follow `names`, or a DataFrame, whose columns are matched by
        name.
        """
        return self._fit.predict(_points_to_predict(self._fit.standardised_variables.joint, x))

    def sobol(self, aggregated: bool = False) -> SobolIndices:
        """Return the Sobol' indices, each as an array over the components, with NaN for a constant component.

        With `aggregated`, each index is one number: a share of the variance summed over the components.
        """
        return self._fit.sobol(aggregated)


class Narx:
    """A NARX surrogate, which predicts time histories step by step from an excitation and its own earlier steps."""

    def __init__(self, fit: NarxFit) -> None:
        self._fit = fit

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored_narx, (encode_narx(self._fit), self._fit.standardised_variables.joint)

    def __getattr__(self, name: str) -> NoReturn:
        """Raise an AttributeError, which gives the reason if the name is that of a part of a chaos."""
        if name in ("coefficients", "multi_indices", "polynomials", "logarithm"):
            raise AttributeError(
                f"a NARX surrogate steps through time and is no chaos of its outputs, so it has no '{name}'; for a "
                "chaos, choose another 'method' under 'surrogate'"
            )
        raise AttributeError(f"'Narx' object has no attribute '{name}'")

    def __repr__(self) -> str:
        return f"<Surrogate: NARX for {', '.join(self._fit.structure.equations)}>"

    def _repr_html_(self) -> str:
        return _notebook_html(self._fit)

    @property
    def names(self) -> list[str]:
        """The names of the variables, in the order of the columns that `predict` takes."""
        return list(self._fit.standardised_variables.joint.names)

    def predict(self, x: Any, excitation: Mapping[str, Any], histories: bool = True) -> dict[str, Array]:
        """Return a dict with the predicted peaks and histories at the physical points x, under these excitations.

        `excitation` maps each excitation's name to an array of shape (points, times), which is also the shape of a
        history. With `histories=False` the histories are left out. A prediction that has diverged is NaN throughout,
        and is marked in the entry `diverged`.
        """
        return self._fit.predict(_points_to_predict(self._fit.standardised_variables.joint, x), excitation, histories)


def public_surrogate(fit: Fit) -> Surrogate | VectorSurrogate:
    """Return a fit wrapped for users: as a `VectorSurrogate` for a vector output, and else as a `Surrogate`."""
    return VectorSurrogate(fit) if isinstance(fit, VectorFit) else Surrogate(fit)
