"""The records of updating: what its task stores, and what the summary holds under `updated`."""

import math

from pydantic import Field

from stochfem.analyses.reliability.records import Join, Mode, Side
from stochfem.analyses.summary import Probability
from stochfem.core.cautions import Caution
from stochfem.core.records import Numbers, Real, Record


class UpdatedInput(Record):
    """The posterior of a random input, or of an inferred error, beside its prior."""

    mean: Real
    std: Real
    quantiles: dict[str, Real]
    """The quantile at each level, such as "0.95"."""
    prior_mean: Real
    prior_std: Real
    informed: bool
    """Whether the readings have changed its distribution noticeably."""

    @property
    def change(self) -> float:
        """How much its mean and its std have changed together, in prior stds."""
        return math.hypot(self.mean - self.prior_mean, self.std - self.prior_std) / (self.prior_std or 1)


class UpdatedField(Record):
    """How far the readings have informed a random field."""

    variance_left: float
    """The posterior variance of the field's underlying Gaussian field over its prior variance, over the domain."""
    informed: bool
    """Whether the readings have changed its distribution noticeably."""


class UpdatedOutput(Record):
    """The prediction of an output, with nothing `given` and without any measurement error."""

    mean: Real | list[Real]
    """The mean of a scalar, or of each component of a vector."""
    std: Real | list[Real]
    quantiles: dict[str, Real]
    """The quantile of a scalar at each level, such as "0.95"."""
    probabilities: list[Probability] = Field(default_factory=list)
    """The updated probability of each event."""
    trusted: bool
    """Whether the posterior is trusted, and new runs have confirmed this prediction."""


class UpdatedSystem(Record):
    """The updated probability that a system fails."""

    join: Join
    """Whether the system fails when any of its modes fails, or only when all do."""
    probabilities: list[Probability]


class ComparedReading(Record):
    """A reading beside what the model gives for it, before and after updating."""

    output: str
    component: int | None
    """The component of a vector, counted from 1. It is null for a scalar, and for a bound on every component."""
    given: dict[str, float]
    side: Side | None
    """For a bound, the side of `value` on which the output lay."""
    value: float
    error: float
    """The std of the reading. For an inferred error, it is the posterior mean."""
    prior_mean: Real
    prior_std: Real
    mean: Real
    """The posterior mean of the model's value, without the measurement error."""
    std: Real


class Updated(Record):
    """The answers given the measurements."""

    inputs: dict[str, UpdatedInput]
    errors: dict[str, UpdatedInput] = Field(default_factory=dict)
    """The posterior of each measurement error that is inferred."""
    fields: dict[str, UpdatedField] = Field(default_factory=dict)
    outputs: dict[str, UpdatedOutput]
    systems: dict[str, UpdatedSystem] = Field(default_factory=dict)
    readings: list[ComparedReading]
    log_evidence: Real
    """The natural logarithm of the readings' prior probability density, in their own units."""
    calls: int
    """The number of runs that updating learnt from, with those of the design."""
    trusted: bool
    """Whether there is no reason to doubt the posterior or a prediction. Each probability has its own verdict."""


class UpdatedSummary(Record):
    """The key that updating adds to the top level of summary.json."""

    updated: Updated | None = None
    """The answers given the measurements. Everything outside this key belongs to the prior."""


class EventSensitivity(Record):
    """How the logarithm of an updated probability changes if the model's values are all raised by one unit."""

    modes: list[Mode]
    join: Join | None
    by_mode: list[Real]
    """The derivative by the output of each mode, in the event alone."""
    by_reading: list[Real]
    """The derivative by the model's value for each of `Updated.readings`. Repeated readings share theirs equally."""


class PriorCurve(Record):
    """A prior's probability density at some values, or the probability of each value of a discrete one."""

    values: Numbers
    heights: Numbers
    is_discrete: bool


class FieldMoments(Record):
    """The mean and the std of a whole field in physical units, as the two rows of each array."""

    grid: list[Numbers]
    through: list[float] | None
    """The point through which the sections of a field with three axes pass, as in a `FieldPicture`."""
    prior: Numbers
    updated: Numbers
    on_mesh: Numbers | None
    """The updated moments where the field's `FieldMap` lies, if it has one."""


class Posterior(Record):
    """The result of the task `updating`."""

    updated: Updated
    """The answers, before any error of the mesh or of the fields' truncation is allowed for."""
    cautions: list[Caution]
    x: Numbers
    """Equally weighted draws of the physical variables, in a random order, with the shape (draws, variables)."""
    variables: list[str]
    """The name of each column of `x`."""
    errors: dict[str, Numbers]
    """The inferred errors of the same draws."""
    scalars: dict[str, Numbers]
    """The surrogates' values of the scalar outputs in the same draws, with nothing given."""
    sensitivities: list[EventSensitivity]
    priors: dict[str, PriorCurve] = Field(default_factory=dict)
    """The prior of each input and inferred error."""
    field_moments: dict[str, FieldMoments] = Field(default_factory=dict)
