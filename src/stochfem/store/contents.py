"""The stored records that belong to the store's own work. Each analysis has its own."""

from typing import Any

from pydantic import Field

from stochfem.analyses.field_summary import FieldPicture, FieldSummary
from stochfem.core.records import Numbers, Real, Record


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
    """The failed runs of a task that chooses its own points."""

    failed_runs: dict[str, list[FailedRun]] = Field(default_factory=dict)
    """The runs, by the name of the stage that the user knows."""


class JobOutcome(FailedRunList):
    """What the job of an analysis's task has stored."""

    result: dict[str, Any] | None = None
    """The task's result as plain data. There is none if the runs that the task needs have failed."""
    stopped: str | None = None
    """Why the study cannot go on, if it cannot."""
    has_failed_runs: bool = False
    """Whether failed runs are to blame for that."""


class Audit(Record):
    """The corrections up to which a problem's stored runs are known to be right."""

    corrections: int


class Drawn(Record):
    files: dict[str, Numbers]
    """A figure's bytes, by the suffix of their format."""
