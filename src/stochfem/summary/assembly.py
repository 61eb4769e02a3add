"""The summary of a case, put together from what its tasks found."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from stochfem.answers.records import (
    Curves,
    NarxAnswers,
    SampledSobol,
    ScalarAnswers,
    Sobol,
    Trajectories,
    VectorAnswers,
)
from stochfem.budget.records import Measured, Shifts
from stochfem.cautions import Cause, Caution
from stochfem.models.sketch import Influence, Location, Sketch
from stochfem.records import Numbers, Real, Record
from stochfem.reliability.records import ReliabilityRecord
from stochfem.summary.advice import Advice, Levers
from stochfem.summary.budget import Components, Exists, Least, components
from stochfem.summary.fields import FieldPicture, FieldSummary
from stochfem.summary.probabilities import best_sample, confirmed, probability, seconded, with_budget_doubt
from stochfem.summary.records import Output, RunCounts, ScalarOutput, Summary, VectorOutput
from stochfem.summary.trust import ERROR_NAMES, fit_caution, narx_cautions, output_cautions, poor_fit, with_doubts
from stochfem.surrogates.records import FitDetails, MeasuredErrors


class Review(Record):
    """What a problem shows before its design is solved."""

    cautions: list[Caution]
    notes: list[str]
    sketch: Sketch | None
    locations: dict[str, Location]
    round_off: dict[str, float]
    influences: list[Influence]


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
    checks: list[OutputReliability]
    """The samples that the study did not ask for."""
    sampled: dict[str, SampledSobol]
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


def _with_unit(record: ReliabilityRecord, units: Mapping[str, str]) -> ReliabilityRecord:
    if record.fragility is None:
        return record
    return record.replaced(fragility=record.fragility.replaced(unit=units.get(record.fragility.against)))


def _constant(answers: ScalarAnswers | VectorAnswers) -> ScalarAnswers | VectorAnswers:
    """For runs that differ by rounding alone, as a moment at a pin does."""
    details, error = (
        FitDetails(method="constant", terms=1, degree=0),
        MeasuredErrors(loo=None, cv=None, validation=None),
    )
    flat = answers.replaced(std=0 * answers.std, skewness=None, kurtosis=None, surrogate=details, error=error)
    if answers.sobol:
        unknown = dict.fromkeys(answers.sobol.total)
        flat = flat.replaced(sobol=Sobol(first=unknown, total=unknown, modes={}, groups={}, interactions={}))
    return flat.replaced(intervals=None) if isinstance(flat, ScalarAnswers) else flat


def _output(name: str, found: Findings, units: Mapping[str, str]) -> Output:
    answers = found.answers.outputs[name]
    records = [
        _with_unit(record, units) for some in found.reliability if some.output == name for record in some.records
    ]
    if answers.solved_range[1] - answers.solved_range[0] < found.review.round_off.get(name, 0):
        answers = _constant(answers)
    kind = VectorOutput if isinstance(answers, VectorAnswers) else ScalarOutput
    output = kind(**answers.given(), unit=units.get(name), reliability=records)
    return output.replaced(sampled_sobol=found.sampled[name]) if name in found.sampled else output


def _with_probabilities(
    name: str, output: Output, heading: Heading, found: Findings
) -> tuple[Output, list[ReliabilityRecord]]:
    """Also the records whose doubts stand. Being unconfirmed, or moved by the budget, is no such doubt."""
    runs, shifts, asked = found.answers.runs, found.measured.outputs.get(name, Shifts()), len(output.reliability)
    checks = [record for some in found.checks if some.output == name for record in some.records]
    judged = with_doubts(output, [*output.reliability, *checks], runs.failed / (runs.design + runs.validation))
    records, quoted, standing = list(judged), [], []
    for event in dict.fromkeys((record.side, record.threshold) for record in judged):
        rows = [i for i, record in enumerate(judged) if (record.side, record.threshold) == event]
        sample = best_sample([judged[i] for i in rows])
        pair = None if sample else seconded([judged[i] for i in rows])
        if not sample and not pair:
            standing += [judged[i] for i in rows if i < asked and not judged[i].trusted]
        own = [confirmed(judged[i], sample) for i in rows]
        quoted.append(probability(pair[:1] if pair else own, shifts, heading.exists, found.answers.curves[name].spread))
        # A correction rests on the surrogate's quantiles, whatever gave the probability.
        if poor_fit(name, output) and abs(quoted[-1].budget.mesh or 0) + abs(quoted[-1].budget.field or 0) > 0.01:
            quoted[-1] = quoted[-1].replaced(trusted=False)
        if pair:
            basis = f"{quoted[-1].basis}; beyond every run, but {pair[1].method.upper()} on the model agrees"
            quoted[-1] = quoted[-1].replaced(basis=basis)
        for i, record in zip(rows, own, strict=True):
            records[i] = with_budget_doubt(record, quoted[-1], bool(shifts.mesh and shifts.mesh.endless.any()))
    return output.replaced(reliability=records[:asked], probabilities=quoted), standing


def component_budgets(name: str, output: Output, heading: Heading, found: Findings) -> Components:
    shifts, curves = found.measured.outputs.get(name, Shifts()), found.answers.curves[name]
    least = Least(name in found.review.locations, 1000 * found.review.round_off.get(name, 0))
    return components(output, curves, shifts, heading.exists, found.answers.runs.design, least)


def _judged(name: str, heading: Heading, found: Findings) -> tuple[Output, list[Caution]]:
    output, standing = _with_probabilities(name, _output(name, found, heading.units), heading, found)
    shifts = found.measured.outputs.get(name, Shifts())
    advice = Advice(name, output, component_budgets(name, output, heading, found), shifts, heading.levers)
    cautions = [*advice.cautions(fit_caution(name, output) is not None), *output_cautions(name, output, standing)]
    return output.replaced(budget=advice.budget()), cautions


def _unmeasured(found: Findings) -> list[Caution]:
    """The review's cautions, without the rules of thumb for what the budget has measured."""
    shifts, replaced = found.measured.outputs.values(), []
    if shifts and all(one.mesh for one in shifts):
        replaced += [Cause.MESH_COARSE_FOR_FIELD.code, Cause.LOCKING.code]
    if shifts and all(one.field for one in shifts):
        replaced += [Cause.VARIANCE_LOST.code, Cause.CONDITIONAL_VARIANCE_LOST.code]
    kept = [caution for caution in found.review.cautions if caution.code not in replaced]
    return kept + [Cause.BUDGET_INCOMPLETE.caution(trouble=trouble) for trouble in found.measured.troubles]


def summarise(heading: Heading, found: Findings) -> Summary:
    answers, runs, cautions = found.answers, found.answers.runs, [*found.changed, *_unmeasured(found)]
    if found.measured.runs:
        runs = runs.replaced(error_budget=found.measured.runs)
    if runs.failed:
        cautions.append(Cause.DROPPED_RUNS.caution(failed=runs.failed))
    if target := heading.target_error:
        runs = runs.replaced(target_error=target, target_met=answers.error <= target)
        if not runs.target_met:
            measure = ERROR_NAMES[heading.stop_on]
            cautions.append(
                Cause.TARGET_MISSED.caution(target=target, runs=runs.design, measure=measure, error=answers.error)
            )
    outputs = {}
    for name in answers.outputs:
        outputs[name], own = _judged(name, heading, found)
        cautions += own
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
