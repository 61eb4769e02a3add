"""The stored records that belong to the store's own work. Answers have theirs in `summary`."""

from pydantic import Field

from stochfem.analyses.field_summary import FieldPicture, FieldSummary
from stochfem.core.records import Numbers, Real, Record
from stochfem.numerics.surrogates.records import MeasuredErrors


class FieldSummaries(Record):
    summary: dict[str, FieldSummary]


class FieldPictures(Record):
    pictures: dict[str, FieldPicture]


class Points(Record):
    """Physical points, shape (points, variables). A table has its `lines` and `outputs` in place of scores."""

    x: Numbers
    u: Numbers | None = None
    weights: Numbers | None = None
    lines: Numbers | None = None
    outputs: dict[str, Numbers] = Field(default_factory=dict)
    gradients: dict[str, Numbers] | None = None


class BatchCounts(Record):
    solved: int
    reused: int
    failed: int


class FailedRun(Record):
    reason: str
    x: list[Real]
    """Its physical point."""
    log: str
    """The path of its log from the results folder, or nothing if it has none."""


class FailedRunList(Record):
    """The failed runs of a task that chooses its own points, by the name of the stage that the user knows."""

    runs: dict[str, list[FailedRun]]


class RoundOutcome(Record):
    runs: int
    error: Real
    """The largest among the outputs, by the measure on which the design stops."""
    outputs: dict[str, MeasuredErrors]
    stopped: str | None


class Audit(Record):
    """The corrections up to which a problem's stored runs are known to be right."""

    corrections: int


class Drawn(Record):
    files: dict[str, Numbers]
    """A figure's bytes, by the suffix of their format."""
