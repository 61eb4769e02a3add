"""How a surrogate was fitted, and how well."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.records import Numbers, Real, Record

GradientUse = Literal["used", "no help", "not needed", "none given", "other method"]


class Attempt(Record):
    """One recipe that `auto` tried."""

    method: str
    polynomials: str
    logarithm: bool
    trial_error: Real
    cv: float | None
    outcome: Literal["chosen", "wild in the tails", "less accurate"]


class Sparsity(Record):
    """The indices of sparsity of Blatman and Sudret (2011), equations 51 and 52."""

    truncation: Real
    """The candidates over all the terms of their degree."""
    selection: Real
    """The chosen terms over the candidates."""


class FitDetails(Record):
    method: str
    polynomials: str | None = None
    logarithm: bool | None = None
    terms: int | None
    degree: int | None
    gradients: GradientUse | None = None
    """What became of them, where the study asks for them."""
    gradients_missing: int | None = None
    """The runs that gave a value alone."""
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
    """By a cross-validation that repeats that choice in each fold."""
    validation: float | None
    """On runs that the fit never saw."""
    r2: float | None = None
    q2: float | None = None
    """1 minus the uncorrected leave-one-out error."""
    median_relative: float | None = None
    """For the peak of a history, the median of |predicted / solved - 1|."""
    worst: float | None = None
    """For a vector, the largest error of a component over its own variance, by `validation` or else `cv`."""
    worst_component: int | None = None
    """Its number, from 1."""
    tail: float | None = None
    """The share of the error that is expected in inputs so rare that the design has about one run among them."""

    @property
    def lies_in_tail(self) -> bool:
        """The true error may then be many times `cv`, unless that is round-off."""
        return (self.tail or 0) > 0.6 and (self.cv or 0) > 1e-14

    def leading(self) -> tuple[str, float] | None:
        """The most honest of the errors, with its key."""
        for key, error in (("validation", self.validation), ("cv", self.cv), ("loo", self.loo)):
            if error is not None:
                return key, error
        return None

    def judged(self) -> tuple[str, float] | None:
        """The same, with a vector as good as its worst component."""
        leading = self.leading()
        return leading and (leading[0], max(leading[1], self.worst or 0))


class CrossValidation(Record):
    """Release 1 stored the error alone."""

    error: Real
    solved: Numbers | None = None
    """The least and the largest component of each run that was tested, shape (runs, 2)."""
    predicted: Numbers | None = None
    components: Numbers | None = None
    """For a vector, the error of each over its own variance."""


@dataclass(frozen=True)
class FitErrors:
    """The errors of a fit in memory. `cv` costs several fits, so it is computed when first read."""

    loo: float | None = None
    r2: float | None = None
    q2: float | None = None
    validation: float | None = None
    cross_validate: Callable[[], CrossValidation | None] = field(default=lambda: None, repr=False, compare=False)
    locate: Callable[[], float | None] = field(default=lambda: None, repr=False, compare=False)
    validated_components: Array | None = field(default=None, repr=False, compare=False)

    @cached_property
    def held_out(self) -> CrossValidation | None:
        return self.cross_validate()

    @cached_property
    def tail(self) -> float | None:
        return self.locate()

    @property
    def cv(self) -> float | None:
        return self.held_out.error if self.held_out else None

    @property
    def components(self) -> Array | None:
        """For a vector, the error of each over its own variance."""
        if self.validated_components is not None:
            return self.validated_components
        return self.held_out.components if self.held_out else None

    def measured(self, with_cv: bool = True) -> MeasuredErrors:
        cv = self.cv if with_cv else None
        errors = MeasuredErrors(loo=self.loo, cv=cv, validation=self.validation, r2=self.r2, q2=self.q2)
        if with_cv and (each := self.components) is not None:
            errors = errors.replaced(worst=each.max(), worst_component=int(np.argmax(each)) + 1)
        return errors.replaced(tail=self.tail) if with_cv and self.tail is not None else errors
