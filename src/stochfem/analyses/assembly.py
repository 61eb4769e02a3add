"""The summary of a case, put together from what its tasks found."""

from collections.abc import Mapping

from stochfem.analyses.error_budget.advice import Advice
from stochfem.analyses.error_budget.bounds import collapse_cautions
from stochfem.analyses.error_budget.components import STD_LIMIT, Components, Least, components
from stochfem.analyses.error_budget.records import Shifts
from stochfem.analyses.field_summary import FieldSummary
from stochfem.analyses.findings import Findings, Heading, OutputReliability
from stochfem.analyses.reliability.checks import ERROR_NAMES, fit_caution, narx_cautions, output_cautions
from stochfem.analyses.reliability.events import of_output
from stochfem.analyses.reliability.records import ReliabilityRecord
from stochfem.analyses.reliability.system_summary import judged_system
from stochfem.analyses.statistics.records import (
    ScalarAnswers,
    Sobol,
    VectorAnswers,
)
from stochfem.analyses.summary import Bounds, Output, ScalarOutput, Summary, VectorOutput
from stochfem.core.cautions import Cause, Caution
from stochfem.numerics.surrogates.records import FitDetails, MeasuredErrors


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


def _records(name: str, entries: list[OutputReliability]) -> list[ReliabilityRecord]:
    return [record for entry in entries if entry.output == name and not entry.join for record in entry.records]


def _output(name: str, found: Findings, units: Mapping[str, str]) -> Output:
    answers = found.answers.outputs[name]
    records = [_with_unit(record, units) for record in _records(name, found.reliability)]
    if answers.solved_range[1] - answers.solved_range[0] < found.review.round_off.get(name, 0):
        answers = _constant(answers)
    kind = VectorOutput if isinstance(answers, VectorAnswers) else ScalarOutput
    output = kind(**answers.given(), unit=units.get(name), reliability=records)
    if bracket := found.review.brackets.get(name):
        output = output.replaced(bounds=Bounds(lower=bracket.lower, upper=bracket.upper))
    return output.replaced(sampled_sobol=sampled) if (sampled := found.sampled.outputs.get(name)) else output


def component_budgets(name: str, output: Output, heading: Heading, found: Findings) -> Components:
    shifts, curves = found.measured.outputs.get(name, Shifts()), found.answers.curves[name]
    least = Least(name in found.review.locations, 1000 * found.review.round_off.get(name, 0))
    return components(output, curves, shifts, heading.exists, found.answers.good_runs, least)


def _with_places_judged(output: Output, found: Findings) -> Output:
    """Where to measure next follows from the kept terms, so they must hold nearly all of the output's variance."""
    if not isinstance(output, ScalarOutput):
        return output
    dropped = output.budget.std.field if output.budget else None

    def is_trusted(field: FieldSummary) -> bool:
        if dropped is None:
            return (field.conditional_variance_kept or field.variance_kept) >= 1 - 2 * STD_LIMIT
        return abs(dropped) <= STD_LIMIT * output.std

    places = output.next_observation.items()
    return output.replaced(
        next_observation={name: one.replaced(trusted=is_trusted(found.fields[name])) for name, one in places}
    )


def _judged(name: str, heading: Heading, found: Findings) -> tuple[Output, list[Caution]]:
    output = _output(name, found, heading.units)
    events = of_output(name, output, output.reliability, _records(name, found.checks), heading, found)
    output, standing = output.replaced(reliability=events.records, probabilities=events.quoted), events.standing
    shifts = found.measured.outputs.get(name, Shifts())
    advice = Advice(name, output, component_budgets(name, output, heading, found), shifts, heading.levers)
    cautions = [*advice.cautions(fit_caution(name, output) is not None), *output_cautions(name, output, standing)]
    output = _with_places_judged(output.replaced(budget=advice.budget()), found)
    return output, [*collapse_cautions(name, found), *cautions]


def _unmeasured(found: Findings) -> list[Caution]:
    """The review's cautions, without the rules of thumb for what the budget has measured."""
    shifts, replaced = found.measured.outputs.values(), []
    # Bounds at the means cannot tell whether the mesh follows a field.
    if shifts and all(one.mesh and not one.mesh.from_bounds for one in shifts):
        replaced += [Cause.MESH_COARSE_FOR_FIELD.code, Cause.LOCKING.code]
    if shifts and all(one.field for one in shifts):
        replaced += [Cause.VARIANCE_LOST.code, Cause.CONDITIONAL_VARIANCE_LOST.code]
    kept = [caution for caution in found.review.cautions if caution.code not in replaced]
    return kept + [Cause.BUDGET_INCOMPLETE.caution(trouble=trouble) for trouble in found.measured.troubles]


def summarise(heading: Heading, found: Findings) -> Summary:
    answers, runs, cautions = found.answers, found.answers.runs, [*found.changed, *_unmeasured(found)]
    if found.measured.runs:
        runs = runs.replaced(error_budget=found.measured.runs)
    if runs.failed or found.sampled.failed:
        cautions.append(Cause.DROPPED_RUNS.caution(failed=runs.failed + found.sampled.failed))
    if found.sampled.is_noisy:
        cautions.append(Cause.NOISY_INDICES.caution())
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
    systems = {}
    for name in dict.fromkeys(entry.output for entry in found.reliability if entry.join):
        systems[name], own = judged_system(name, outputs, heading, found)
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
    summary = summary.replaced(systems=systems) if systems else summary
    return summary.replaced(narx=answers.narx) if answers.narx else summary
