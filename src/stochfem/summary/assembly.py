"""The summary of a case, put together from what its tasks found."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from stochfem.answers.records import Curves, NarxAnswers, SampledSobol, ScalarAnswers, Trajectories, VectorAnswers
from stochfem.cautions import Cause, Caution
from stochfem.models.sketch import Location, Sketch
from stochfem.records import Numbers, Real, Record
from stochfem.reliability.records import ReliabilityRecord
from stochfem.summary.fields import FieldSummary
from stochfem.summary.records import Output, RunCounts, ScalarOutput, Summary, VectorOutput
from stochfem.summary.trust import ERROR_NAMES, narx_cautions, output_cautions, with_doubts


class Review(Record):
    """What a problem shows before its design is solved."""

    cautions: list[Caution]
    notes: list[str]
    sketch: Sketch | None
    locations: dict[str, Location]


class CaseAnswers(Record):
    """What a design and its last fit give. A case that `stopped` has the reason, and no outputs."""

    stopped: str | None
    runs: RunCounts
    error: Real
    """The largest among the outputs, by the measure on which a growing design stops."""
    outputs: dict[str, ScalarAnswers | VectorAnswers] = Field(default_factory=dict)
    curves: dict[str, Curves] = Field(default_factory=dict)
    narx: NarxAnswers | None = None
    trajectories: Trajectories | None = None
    sample: dict[str, Numbers] = Field(default_factory=dict)
    """For a NARX model, the inputs and the peaks of its free runs."""


class OutputReliability(Record):
    output: str
    records: list[ReliabilityRecord]


class Sensitivities(Record):
    outputs: dict[str, SampledSobol]


@dataclass(frozen=True)
class Findings:
    fields: dict[str, FieldSummary]
    review: Review
    changed: list[Caution]
    answers: CaseAnswers
    reliability: list[OutputReliability]
    sampled: dict[str, SampledSobol]


@dataclass(frozen=True)
class Heading:
    """What a summary takes from the study. `units` are those of inputs and outputs alike."""

    study: str
    variant: str | None
    title: str | None
    units: Mapping[str, str]
    target_error: float | None
    stop_on: Literal["loo", "cv"]


def _with_unit(record: ReliabilityRecord, units: Mapping[str, str]) -> ReliabilityRecord:
    if record.fragility is None:
        return record
    return record.replaced(fragility=record.fragility.replaced(unit=units.get(record.fragility.against)))


def _output(name: str, found: Findings, units: Mapping[str, str]) -> Output:
    answers = found.answers.outputs[name]
    records = [
        _with_unit(record, units) for some in found.reliability if some.output == name for record in some.records
    ]
    kind = VectorOutput if isinstance(answers, VectorAnswers) else ScalarOutput
    output = kind(**answers.given(), unit=units.get(name), reliability=records)
    return output.replaced(sampled_sobol=found.sampled[name]) if name in found.sampled else output


def summarise(heading: Heading, found: Findings) -> Summary:
    answers, runs, cautions = found.answers, found.answers.runs, [*found.changed, *found.review.cautions]
    if runs.failed:
        cautions.append(Cause.DROPPED_RUNS.caution(failed=runs.failed))
    if target := heading.target_error:
        runs = runs.replaced(target_error=target, target_met=answers.error <= target)
        if not runs.target_met:
            measure = ERROR_NAMES[heading.stop_on]
            cautions.append(
                Cause.TARGET_MISSED.caution(target=target, runs=runs.design, measure=measure, error=answers.error)
            )
    failed_share = runs.failed / (runs.design + runs.validation)
    outputs = {name: with_doubts(_output(name, found, heading.units), failed_share) for name in answers.outputs}
    for name, output in outputs.items():
        cautions += output_cautions(name, output)
    if answers.narx:
        cautions += narx_cautions(answers.narx, runs.validation)
    summary = Summary(
        study=heading.study,
        variant=heading.variant,
        title=heading.title,
        runs=runs,
        fields=found.fields,
        outputs=outputs,
        cautions=cautions,
        warnings=[caution.text for caution in cautions],
    )
    return summary.replaced(narx=answers.narx) if answers.narx else summary
