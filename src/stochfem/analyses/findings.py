"""What the tasks of a case found, from which its summary is put together."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from stochfem.analyses.error_budget.advice import Levers
from stochfem.analyses.error_budget.components import Exists
from stochfem.analyses.error_budget.records import Measured
from stochfem.analyses.field_summary import FieldPicture, FieldSummary
from stochfem.analyses.reliability.active.records import Learning
from stochfem.analyses.reliability.records import Join, ReliabilityRecord
from stochfem.analyses.statistics.records import (
    Curves,
    NarxAnswers,
    SampledSobol,
    ScalarAnswers,
    Trajectories,
    VectorAnswers,
)
from stochfem.analyses.summary import RunCounts
from stochfem.core.cautions import Caution
from stochfem.core.records import Numbers, Real, Record
from stochfem.models.collapse.failures import Failures
from stochfem.models.sketch import Bracket, Influence, Location, Sketch


class Review(Record):
    """What a problem shows before its design is solved."""

    cautions: list[Caution]
    notes: list[str]
    sketch: Sketch | None
    locations: dict[str, Location]
    round_off: dict[str, float]
    influences: list[Influence]
    brackets: dict[str, Bracket] = Field(default_factory=dict)


class CaseAnswers(Record):
    """What a design and its last fit give. A case that `stopped` has the reason, and no outputs."""

    stopped: str | None
    runs: RunCounts
    good_runs: int
    """Of the design."""
    error: Real
    """The largest among the outputs, by the measure on which a growing design stops."""
    outputs: dict[str, ScalarAnswers | VectorAnswers] = Field(default_factory=dict)
    curves: dict[str, Curves] = Field(default_factory=dict)
    narx: NarxAnswers | None = None
    trajectories: Trajectories | None = None
    sample: dict[str, Numbers] = Field(default_factory=dict)
    """For a NARX model, the inputs and the peaks of its free runs."""
    failures: dict[str, Failures] = Field(default_factory=dict)


class OutputReliability(Record):
    """A system has `join` and `modes`, and its name for `output`."""

    output: str
    records: list[ReliabilityRecord]
    join: Join | None = None
    modes: list["OutputReliability"] = Field(default_factory=list)
    learning: Learning | None = None


class Sensitivities(Record):
    outputs: dict[str, SampledSobol] = Field(default_factory=dict)
    is_noisy: bool = False
    failed: int = 0
    """How many of its runs failed."""
    stopped: str | None = None
    """Why the study cannot go on with those, if it cannot."""


@dataclass(frozen=True)
class Findings:
    fields: dict[str, FieldSummary]
    review: Review
    changed: list[Caution]
    answers: CaseAnswers
    reliability: list[OutputReliability]
    checks: list[OutputReliability]
    """The samples that the study did not ask for."""
    sampled: Sensitivities
    measured: Measured
    pictures: dict[str, FieldPicture]


@dataclass(frozen=True)
class Heading:
    """What a summary takes from the study. `units` are those of inputs and outputs alike."""

    study: str
    variant: str | None
    title: str | None
    units: Mapping[str, str]
    target_error: float | None
    stop_on: Literal["loo", "cv"]
    exists: Exists
    levers: Levers
