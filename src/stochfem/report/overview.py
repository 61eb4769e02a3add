"""The overview of a case's answers, as the table cells and remarks that the terminal, the pages and notebooks show."""

from dataclasses import dataclass, replace

from stochfem.analyses.assumptions.doubts import broken_codes, statements, voids_intervals
from stochfem.analyses.error_budget.moment_budget import uncorrected_moments
from stochfem.analyses.error_budget.tables import has_corrections
from stochfem.analyses.reliability.cross_checks import describe_event
from stochfem.analyses.reliability.records import ReliabilityRecord
from stochfem.analyses.sensitivity.information_figure import describe_next_observation
from stochfem.analyses.statistics.cautions import ERROR_NAMES, poor_fit_caution
from stochfem.analyses.statistics.records import NarxSummary, Sobol
from stochfem.analyses.summary import (
    Grade,
    Output,
    Probability,
    ScalarOutput,
    Summary,
    System,
    VectorOutput,
    Verdict,
    is_constant,
    varies,
)
from stochfem.analyses.verdict import OutputDoubt, case_verdict, output_verdict, unmeasured_sources
from stochfem.core.assumptions import Unchecked
from stochfem.core.number_format import format_with_error, probability_with_interval
from stochfem.core.tables import format_cell

# A correction under this share of a constant output does not show in its printed digits.
_VISIBLE_SHARE = 1e-4
# Why a surrogate was fitted without the gradients that the study asked for, by the value of `surrogate.gradients`.
_WHY_GRADIENTS_UNUSED = {
    "no help": "its gradients gave no better fit ('stochfem check' tests whether they are right)",
    "none given": "the model gives no gradient for it",
    "other method": "only the methods 'auto' and 'bayes' use gradients",
}
# The words for each source of error that the error budget may have left unmeasured.
_UNMEASURED_SOURCES = {"mesh": "any mesh or time step inside the model", "field": "truncating the random fields"}
# The words for each source of error that may be the largest.
_SOURCE_NAMES = {"mesh": "the mesh", "field": "the truncation of the random fields", "surrogate": "the surrogate"}
# At most this many inputs are listed as the most influential, and only those with at least this total Sobol' index.
_MAX_INFLUENTIAL_INPUTS = 3
_MIN_INFLUENTIAL_INDEX = 0.02
# A longer name of an input is cut short, so that the table stays narrow.
_MAX_NAME_LENGTH = 23


@dataclass(frozen=True)
class OutputLine:
    """The row of one output in the table of answers, as text, with the remarks that are printed below the table."""

    name: str
    unit: str
    mean: str
    std: str
    influential_inputs: str
    """The inputs with the largest total Sobol' indices, as in `q 55 %, E 46 %`."""
    verdict: str
    mark: Grade
    """The verdict's grade, which decides its colour."""
    surrogate_description: str
    """A sentence on what the surrogate is, and how large its error is."""
    remarks: list[str]


@dataclass(frozen=True)
class EventLine:
    """The row of one failure event in the table of probabilities, as text."""

    event: str
    pf: str
    interval: str
    beta: str
    trusted: bool
    basis: str
    """The method by which the probability was computed, and what it was corrected for."""


@dataclass(frozen=True)
class Overview:
    """All that is shown first about a case."""

    outputs: list[OutputLine]
    events: list[EventLine]
    remarks: list[str]
    """The remarks on the case as a whole. Those on one output are in its line."""
    verdict: Verdict


def _describe_surrogate(output: Output, summary: Summary) -> str:
    """Return a sentence or two on the kind of the output's surrogate, the runs that it is fitted to, and its error."""
    fit = output.surrogate
    runs = summary.runs.design
    if fit.method == "none" or is_constant(output):
        samples = output.samples if isinstance(output, ScalarOutput) else None
        return f"The statistics come directly from {samples or runs:,} samples, without a surrogate."
    method = fit.method
    if fit.logarithm:
        method += ", on the logarithm"
    if fit.gradients == "used":
        method += ", with gradients"
    if fit.method == "narx":
        subject = f"A NARX model of {fit.terms} terms, fitted to {runs:,} runs,"
    else:
        subject = f"A polynomial chaos of {fit.terms} terms ({method}), fitted to {runs:,} runs,"
    error = output.error.most_reliable_or_worst_component()
    if error is None:
        return f"{subject} has no estimate of its error."
    measure, size = error
    where = " in its worst component" if output.error.worst else ""
    text = f"{subject} has a {ERROR_NAMES[measure]} error of {format_cell(size, 2)} of the variance{where}."
    if output.error.lies_in_tail:
        text += " The error lies mostly in a tail that few runs reach, so it may be many times larger."
    return text


def _influential_inputs_text(sobol: Sobol | None) -> str:
    """Return the inputs with the largest total Sobol' indices as text, such as `q 55 %, E 46 %`.

    If a single field is the only input, its modes are listed instead.
    """
    if sobol is None:
        return ""
    indices = sobol.total if len(sobol.total) > 1 else sobol.joined_modes() or sobol.total
    large = {name: index for name, index in indices.items() if index and index >= _MIN_INFLUENTIAL_INDEX}
    entries = []
    for name in sorted(large, key=lambda name: -large[name])[:_MAX_INFLUENTIAL_INPUTS]:
        shown_name = name if len(name) <= _MAX_NAME_LENGTH else name[: _MAX_NAME_LENGTH - 3] + "..."
        entries.append(f"{shown_name} {100 * large[name]:.0f} %")
    return ", ".join(entries)


def _mean_and_std_texts(output: Output) -> tuple[str, str]:
    """Return the mean and the std as text for the table of answers, each with its ± where that is known.

    The error budget's corrected estimates are used where there are any. For a vector, the texts give the range.
    """
    if isinstance(output, VectorOutput):
        return (
            f"{format_cell(output.mean.min(), 3)} to {format_cell(output.mean.max(), 3)}",
            f"up to {format_cell(output.std.max(), 3)}",
        )
    if not varies(output) and not is_constant(output):
        return format_cell(output.mean, 2), "unknown"
    budget = output.budget
    if is_constant(output) and not (budget and budget.largest):
        if budget and budget.mean.best is not None and abs(budget.mean.correction) > _VISIBLE_SHARE * abs(output.mean):
            return format_with_error(budget.mean.best, budget.mean.interval), "0"
        return format_cell(output.mean), "0"
    if budget is None:
        mean_interval = output.intervals.mean if output.intervals else None
        std_interval = output.intervals.std if output.intervals else None
        return format_with_error(output.mean, mean_interval), format_with_error(output.std, std_interval)
    if budget.mean.best is None or budget.std.best is None:
        return format_cell(output.mean, 2), format_cell(output.std, 2)
    has_intervals = budget.mean.surrogate is not None or bool(budget.mean.sampling)
    mean = format_with_error(budget.mean.best or 0, budget.mean.interval if has_intervals else None)
    std = format_with_error(budget.std.best or 0, budget.std.interval if has_intervals else None)
    return mean, std


def _bounds_remarks(name: str, output: Output, summary: Summary) -> list[str]:
    """Return a remark with the strict bounds at the means and what they hold for, or none unless both are known."""
    bounds = output.bounds
    if bounds is None or bounds.lower is None or bounds.upper is None:
        return []
    remark = (
        f"With every input at its mean, {name} lies strictly between {bounds.lower:.4g} and {bounds.upper:.4g} for a "
        "Mohr-Coulomb soil with associated flow and no tension crack, on a firm base."
    )
    if any(assumption.code == Unchecked.FOOTING_IN_PLACE.code for assumption in summary.assumptions):
        remark += " A bearing pressure is that of a footing which can neither slide nor tilt."
    return [remark]


def _next_observation_remarks(name: str, output: Output, summary: Summary) -> list[str]:
    """Return a remark on where one more observation would reduce the output's variance most, or no remark.

    Only the fields that already have observations are considered. A poor surrogate cannot show the place.
    """
    if isinstance(output, VectorOutput) or poor_fit_caution(name, output):
        return []
    proposals = {
        field: proposal
        for field, proposal in output.next_observation.items()
        if summary.fields[field].observations and proposal.is_worthwhile
    }
    if not proposals:
        return []
    best_field = max(proposals, key=lambda field: proposals[field].variance_removed)
    return [describe_next_observation(name, best_field, proposals[best_field])]


def _gradient_remarks(name: str, output: Output, is_accurate: bool) -> list[str]:
    """Return notes if the surrogate left out the gradients that were asked for, or if some runs had none."""
    fit = output.surrogate
    remarks = []
    reason = _WHY_GRADIENTS_UNUSED.get(fit.gradients or "")
    if reason and not (is_accurate and fit.gradients == "no help"):
        remarks.append(f"Note: {name} is fitted from its values alone, since {reason}.")
    if fit.gradients_missing:
        remarks.append(
            f"Note: the gradient of {name} is missing in {fit.gradients_missing:,} of the runs. The values of those "
            "runs are still used."
        )
    return remarks


def _correction_remarks(name: str, output: Output, names_largest_error: bool) -> list[str]:
    """Return a remark with the output's moments before the error budget corrected them, or no remark if it did not.

    With `names_largest_error`, the remark also says how to reduce its largest error.
    """
    budget = output.budget
    if not (budget and has_corrections(output) and budget.largest):
        return []
    if budget.mean.best is None or budget.std.best is None:
        return []
    corrected_for = " and ".join(_SOURCE_NAMES[source] for source in ("mesh", "field") if getattr(budget.mean, source))
    mean, std = uncorrected_moments(output)
    if budget.component:
        corrected_mean = format_with_error(budget.mean.best, budget.mean.interval)
        remark = (
            f"The numbers for {name} are not corrected for {corrected_for}. In component {budget.component}, the "
            f"correction would change the mean from {format_cell(mean)} to {corrected_mean}."
        )
    else:
        moments = f"mean {format_cell(mean)} and std {format_cell(std)}"
        remark = f"Before the correction for {corrected_for}, {name} has {moments}."
    if names_largest_error and budget.largest == "data":
        remark += f" Its largest source of error is the data; {budget.change}."
    elif names_largest_error:
        source = _SOURCE_NAMES.get(budget.largest, budget.largest)
        remark += f" Its largest source of error is {source}; to reduce it, write {budget.change}."
    return [remark]


def _output_line(name: str, summary: Summary) -> OutputLine:
    """Return the named output's row in the table of answers, with all the remarks on it."""
    output = summary.outputs[name]
    verdict = output_verdict(name, summary)
    is_accurate = not set(verdict.doubts) - {OutputDoubt.PROBABILITY_IN_DOUBT}
    remarks = [f"{name} is not rated as accurate, because {verdict.reason}."] if verdict.reason else []
    remarks += _bounds_remarks(name, output, summary)
    remarks += _gradient_remarks(name, output, is_accurate)
    # Beside an error of unknown size, no measured one can be called the largest.
    names_largest_error = not is_accurate and not voids_intervals(broken_codes(summary, [name]))
    remarks += _correction_remarks(name, output, names_largest_error)
    remarks += _next_observation_remarks(name, output, summary)
    mean, std = _mean_and_std_texts(output)
    return OutputLine(
        name=name,
        unit=output.unit or "",
        mean=mean,
        std=std,
        influential_inputs=_influential_inputs_text(output.sobol if varies(output) else None),
        verdict=verdict.text,
        mark=verdict.grade,
        surrogate_description=_describe_surrogate(output, summary),
        remarks=remarks,
    )


def event_line(name: str, result: Probability | ReliabilityRecord) -> EventLine:
    """Return the row in the table of probabilities for one result of the named output."""
    basis = result.basis if isinstance(result, Probability) else f"{result.method} on the {result.using}"
    beta = "" if result.beta is None else f"{result.beta:.2f}"
    pf, interval = probability_with_interval(result.pf, result.interval)
    return EventLine(describe_event(name, result), pf, interval, beta, result.trusted, basis)


def system_lines(name: str, system: System) -> list[EventLine]:
    """Return the row for a system's probability of failure, followed by a row for each of its failure modes."""
    lines = [replace(event_line(name, system.probabilities[0]), event=f"{name}, by {system.join} of:")]
    for mode in system.modes:
        line = event_line(mode.output, mode)
        lines.append(replace(line, event=f"- {line.event}"))
    return lines


def _unmeasured_remarks(summary: Summary) -> list[str]:
    """Return a remark that names the sources of error which the error budget has not measured, if there are any."""
    sources = [source for output in summary.outputs.values() if output.budget for source in unmeasured_sources(output)]
    if not sources:
        return []
    words = " and from ".join(_UNMEASURED_SOURCES[source] for source in dict.fromkeys(sources))
    return [f"Not measured, and so not in the intervals: the error from {words}."]


def _assumption_remarks(summary: Summary) -> list[str]:
    """Return remarks on the assumptions that put outputs in doubt, and on the cautions that the study accepts."""
    outputs_by_codes: dict[tuple[str, ...], list[str]] = {}
    for name in summary.outputs:
        outputs_by_codes.setdefault(tuple(broken_codes(summary, [name])), []).append(name)
    outputs_by_codes.pop((), None)
    remarks = []
    for codes, names in outputs_by_codes.items():
        subject = "The answers" if len(names) == len(summary.outputs) else f"The answers for {', '.join(names)}"
        remark = f"{subject} assume that {statements(codes)}, which a caution puts in doubt."
        if voids_intervals(codes):
            remark += " The size of that error is unknown, so no interval is given."
        remarks.append(
            f"{remark} If the cause is intended or harmless, add 'accept: [{', '.join(codes)}]' to the study."
        )
    accepted = dict.fromkeys(assumption.code for assumption in summary.assumptions if assumption.accepted)
    if accepted:
        remarks.append(f"The study accepts these cautions, and no interval allows for them: {', '.join(accepted)}.")
    return remarks


def _narx_remarks(summary: Summary) -> list[str]:
    """Return remarks on the accuracy of the case's NARX model, or no remark if it has none."""
    narx = summary.narx if isinstance(summary, NarxSummary) else None
    if narx is None:
        return []
    error = format_cell(narx.trajectory_error[narx.watched].mean, 2) or "unknown"
    return [
        f"The NARX model predicts whole histories of {narx.watched} with a mean relative error of {error}, and "
        f"diverges in {narx.diverged.validation} of {summary.runs.validation} validation runs.",
        "For comparison, a time-frozen chaos (a separate chaos at each instant) has an error of "
        f"{format_cell(narx.time_frozen_error, 2)}.",
    ]


def case_overview(summary: Summary) -> Overview:
    """Return the rows for a case's outputs and failure events, with its remarks and its verdict."""
    outputs = [_output_line(name, summary) for name in summary.outputs]
    events = []
    for name, output in summary.outputs.items():
        # A summary of release 1 has no `probabilities`, so its records of each method stand in for them.
        results: list[Probability | ReliabilityRecord] = [*(output.probabilities or output.reliability)]
        events += [event_line(name, result) for result in results]
    for name, system in summary.systems.items():
        events += system_lines(name, system)
    remarks = _assumption_remarks(summary) + _unmeasured_remarks(summary) + _narx_remarks(summary)
    return Overview(outputs, events, remarks, case_verdict(summary))
