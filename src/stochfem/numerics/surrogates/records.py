"""The records of how a surrogate was fitted, and how well."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.records import Numbers, Real, Record

GradientUse = Literal["used", "no help", "not needed", "none given", "other method"]
# With more than this share of the error in the tails, the runs say little about its true size.
_LARGE_TAIL_SHARE = 0.6
# A relative squared error below this is round-off, wherever it lies.
_ROUND_OFF = 1e-14


class Attempt(Record):
    """One combination of method, polynomials and logarithm that `auto` tried, with its errors and its outcome."""

    method: str
    polynomials: str
    logarithm: bool
    trial_error: Real
    """The relative error on one split of the runs."""
    cv: float | None
    """The cross-validation error, or None if the recipe was not cross-validated."""
    outcome: Literal["chosen", "wild in the tails", "less accurate"]


class Sparsity(Record):
    """The indices of sparsity of Blatman and Sudret (2011), equations 51 and 52."""

    truncation: Real
    """The number of candidates divided by the number of all terms up to their total degree."""
    selection: Real
    """The number of chosen terms divided by the number of candidates."""


class FitDetails(Record):
    """How a surrogate was fitted: its method, its size, and the choices that were made on the way."""

    method: str
    polynomials: str | None = None
    logarithm: bool | None = None
    dependent_variables: bool | None = None
    """True if the polynomials are those of a copula's inputs themselves, and not of Rosenblatt's variables."""
    terms: int | None
    degree: int | None
    gradients: GradientUse | None = None
    """Whether the gradients were used and, if not, why. It is None unless the study asks for them."""
    gradients_missing: int | None = None
    """The number of runs that gave a value but no gradient."""
    q: float | None = None
    candidate_degree: int | None = None
    candidates: int | None = None
    sparsity: Sparsity | None = None
    tried: list[Attempt] | None = None
    principal_components: int | None = None
    variance_kept: float | None = None
    """The share of a vector's variance that its principal components hold."""


class MeasuredErrors(Record):
    """Mean squared errors over the variance of the output. Each is None where it is not defined."""

    loo: float | None
    """The corrected leave-one-out error. It flatters a fit whose terms were chosen on the same runs."""
    cv: float | None
    """The error in a cross-validation that repeats the choice of terms in each fold."""
    validation: float | None
    """The error on validation runs that the fit never saw."""
    r2: float | None = None
    """One minus the error on the fitted runs."""
    q2: float | None = None
    """One minus the uncorrected leave-one-out error."""
    median_relative: float | None = None
    """The median of |predicted / solved - 1|, for the peak of a history."""
    worst: float | None = None
    """The largest error of a vector's component over its own variance, by `validation` or else `cv`."""
    worst_component: int | None = None
    """The number of the component with the worst error, counted from 1."""
    tail: float | None = None
    """The share of the error that is expected in inputs so rare that the design has about one run among them."""

    @property
    def lies_in_tail(self) -> bool:
        """Whether most of the error lies in the tails and is above round-off. It may then be many times `cv`."""
        return (self.tail or 0) > _LARGE_TAIL_SHARE and (self.cv or 0) > _ROUND_OFF

    def most_reliable(self) -> tuple[str, float] | None:
        """Return the key and the value of the most reliable known error: `validation`, else `cv`, else `loo`.

        The result is None if none of them is known.
        """
        for key, error in (("validation", self.validation), ("cv", self.cv), ("loo", self.loo)):
            if error is not None:
                return key, error
        return None

    def most_reliable_or_worst_component(self) -> tuple[str, float] | None:
        """Return the key and the value of the most reliable known error, raised to a vector's worst component's.

        The result is None if no error is known.
        """
        leading = self.most_reliable()
        if leading is None:
            return None
        key, error = leading
        return key, max(error, self.worst or 0)


class CrossValidation(Record):
    """The result of a cross-validation. Files of release 1 hold only the `error`."""

    error: Real
    solved: Numbers | None = None
    """The least and the largest component of each run that was tested, shape (runs, 2)."""
    predicted: Numbers | None = None
    """The least and the largest component of the prediction of each of those runs, shape (runs, 2)."""
    components: Numbers | None = None
    """The error of each component of a vector, over its own variance."""


@dataclass(frozen=True)
class FitErrors:
    """The errors of a fit in memory, with the meanings that `MeasuredErrors` gives.

    `cv` and `tail` are expensive, so the functions `compute_cv` and `compute_tail` are called only when they are first
    read. `validated_components` holds the error of each component of a vector on the validation runs.
    """

    loo: float | None = None
    r2: float | None = None
    q2: float | None = None
    validation: float | None = None
    compute_cv: Callable[[], CrossValidation | None] = field(default=lambda: None, repr=False, compare=False)
    compute_tail: Callable[[], float | None] = field(default=lambda: None, repr=False, compare=False)
    validated_components: Array | None = field(default=None, repr=False, compare=False)

    @cached_property
    def held_out(self) -> CrossValidation | None:
        """The whole result of the cross-validation, or None if the fit has none. It is computed when first read."""
        return self.compute_cv()

    @cached_property
    def tail(self) -> float | None:
        """The share of the error that is expected where hardly a run lies, or None. It is computed when first read."""
        return self.compute_tail()

    @property
    def cv(self) -> float | None:
        """The relative error of the cross-validation, or None if the fit has none."""
        return self.held_out.error if self.held_out else None

    @property
    def components(self) -> Array | None:
        """The error of each component of a vector over its own variance, by validation or else cross-validation."""
        if self.validated_components is not None:
            return self.validated_components
        return self.held_out.components if self.held_out else None

    def as_record(self, with_cv: bool = True) -> MeasuredErrors:
        """Return the errors as a record that can be stored.

        Without `with_cv`, the expensive ones are left out: `cv`, `tail` and the worst component's.
        """
        cv = self.cv if with_cv else None
        errors = MeasuredErrors(loo=self.loo, cv=cv, validation=self.validation, r2=self.r2, q2=self.q2)
        if not with_cv:
            return errors
        components = self.components
        if components is not None:
            errors = errors.replaced(worst=components.max(), worst_component=int(np.argmax(components)) + 1)
        if self.tail is not None:
            errors = errors.replaced(tail=self.tail)
        return errors
