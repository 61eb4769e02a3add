"""The records in the store's files, apart from the tasks and from the results that each analysis defines itself."""

from typing import Any

from pydantic import Field

from stochfem.analyses.field_summary import FieldPicture, FieldSummary
from stochfem.core.records import Numbers, Real, Record


class FieldSummaries(Record):
    """The part of fields.npz that sums up each discretised field, by its name."""

    summary: dict[str, FieldSummary]


class FieldPictures(Record):
    """The part of fields.npz from which the figures of each field are drawn, by its name."""

    pictures: dict[str, FieldPicture]


class Points(Record):
    """The points of a design. A table of runs has `lines` and `outputs` in place of `u`."""

    x: Numbers
    """The physical points, with the shape (points, variables)."""
    u: Numbers | None = None
    """The design's points as independent standard normal variables."""
    weights: Numbers | None = None
    """The weights of the points, if they are the nodes of a quadrature."""
    lines: Numbers | None = None
    """The number of each run's line in its table, which serves as the run's id."""
    outputs: dict[str, Numbers] = Field(default_factory=dict)
    gradients: dict[str, Numbers] | None = None
    """A table's gradients of each output, shaped like x, if the design asks for them."""


class BatchCounts(Record):
    """The content of a receipt: how many of its runs were solved, were found in the store, and failed."""

    solved: int
    reused: int
    failed: int


class FailedRun(Record):
    """A failed run, as failed_runs.csv lists it."""

    reason: str
    x: list[Real]
    """The physical point of the run."""
    log: str
    """The path of the run's log from the results folder, or an empty text if it has none."""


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
    """The record that a problem's stored runs are right, as of this many corrections to stochfem."""

    corrections: int


class RenderedFigure(Record):
    """A figure that is kept so that other cases need not render it again."""

    files: dict[str, Numbers]
    """A figure's bytes, by the suffix of their format."""
