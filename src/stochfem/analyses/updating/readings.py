"""The readings that the model is compared with, one by one."""

from dataclasses import dataclass, field

from stochfem.analyses.reliability.records import Side
from stochfem.numerics.probability.marginals import Marginal

# The values that some constants and random inputs have during a measurement, as pairs in the order of their names.
Given = tuple[tuple[str, float], ...]
# No value is given, so the inputs are random and the constants are the study's. Predictions are made for this case.
NOTHING_GIVEN: Given = ()


@dataclass(frozen=True)
class Reading:
    """One measured value of an output, or one bound that the output is known to have kept."""

    output: str
    value: float
    error: float
    """The std of the reading. It is 0 for an exact bound. With an `inferred_error`, it is the factor on that."""
    component: int | None = None
    """The component of a vector, counted from 0. It is None for a scalar, and for a bound on every component."""
    side: Side | None = None
    """For a bound, the side of `value` on which the output lay."""
    given: Given = NOTHING_GIVEN
    inferred_error: str | None = None
    """If the error is inferred, its name in `Readings.error_priors`."""


@dataclass(frozen=True)
class Readings:
    """All the readings of a study."""

    entries: list[Reading]
    error_priors: dict[str, Marginal] = field(default_factory=dict)
    """The prior distribution of each error that is inferred, by a name such as "error of sag"."""
