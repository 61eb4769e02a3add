"""A summary's answers at a glance, as the cells that the terminal, the pages and a notebook all show."""

from dataclasses import dataclass, replace

from stochfem.analyses.error_budget.moment_budget import uncorrected_moments
from stochfem.analyses.error_budget.tables import has_corrections
from stochfem.analyses.reliability.cross_checks import describe_event
from stochfem.analyses.reliability.records import ReliabilityRecord
from stochfem.analyses.sensitivity.information_figure import described
from stochfem.analyses.statistics.cautions import ERROR_NAMES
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
from stochfem.core.number_format import probability_with_interval, with_error
from stochfem.core.tables import short

_WITHOUT_GRADIENTS = {
    "no help": "its gradients gave no better fit; 'stochfem check' tests them",
    "none given": "it has no gradient",
    "other method": "only 'auto' and 'bayes' use gradients",
}
_UNMEASURED = {"mesh": "any mesh or step of the model", "field": "the field's dropped terms"}


@dataclass(frozen=True)
class OutputLine:
    name: str
    unit: str
    mean: str
    std: str
    drivers: str
    verdict: str
    mark: Grade
    evidence: str
    """What the surrogate is, and its error."""
    remarks: list[str]


@dataclass(frozen=True)
class EventLine:
    event: str
    pf: str
    interval: str
    beta: str
    trusted: bool
    basis: str
    is_mode: bool = False
    """Of the system above it. Its doubts count only through the system's."""


@dataclass(frozen=True)
class Glance:
    outputs: list[OutputLine]
    events: list[EventLine]
    remarks: list[str]
    verdict: Verdict


def _evidence(output: Output, summary: Summary) -> str:
    fit, error, runs = output.surrogate, output.error.judged(), summary.runs.design
    if fit.method == "none" or is_constant(output):
        return f"From {(output.samples if isinstance(output, ScalarOutput) else None) or runs:,} samples alone."
    how = f"{fit.method}, on the logarithm" if fit.logarithm else fit.method
    how += ", with gradients" if fit.gradients == "used" else ""
    built = f"A NARX model of {fit.terms} terms" if fit.method == "narx" else f"A chaos of {fit.terms} terms ({how})"
    if error is None:
        return f"{built} from {runs:,} runs has no estimate of its error."
    where = " in its worst component" if output.error.worst else ""
    measure, size = ERROR_NAMES[error[0]], short(error[1], 2)
    tail = (
        " It lies mostly in a tail that few runs reach, and may be many times that."
        if output.error.lies_in_tail
        else ""
    )
    return f"{built} from {runs:,} runs has a {measure} error of {size} of the variance{where}.{tail}"


def _drivers(sobol: Sobol | None) -> str:
    """The largest total indices; for a study of one field, those of its modes."""
    if sobol is None:
        return ""
    shares = sobol.total if len(sobol.total) > 1 else sobol.modes or sobol.total
    large = {key: share for key, share in shares.items() if share and share >= 0.02}
    leading = sorted(large, key=lambda key: -large[key])[:3]
    return ", ".join(f"{key if len(key) < 24 else key[:20] + '...'} {100 * large[key]:.0f} %" for key in leading)


def _moments(output: Output) -> tuple[str, str]:
    """The best estimates where there are any."""
    if isinstance(output, VectorOutput):
        return f"{short(output.mean.min(), 3)} to {short(output.mean.max(), 3)}", f"up to {short(output.std.max(), 3)}"
    if not varies(output) and not is_constant(output):
        return short(output.mean, 2), "unknown"
    budget, intervals = output.budget, output.intervals
    if is_constant(output) and not (budget and budget.largest):
        return short(output.mean), "0"
    if budget is None:
        ends = (intervals.mean, intervals.std) if intervals else (None, None)
        return with_error(output.mean, ends[0]), with_error(output.std, ends[1])
    if budget.mean.best is None or budget.std.best is None:
        return short(output.mean, 2), short(output.std, 2)
    is_known = budget.mean.surrogate is not None or bool(budget.mean.sampling)
    mean, std = (with_error(one.best or 0, one.interval if is_known else None) for one in (budget.mean, budget.std))
    return mean, std


def _bounds(name: str, output: Output) -> list[str]:
    if (bounds := output.bounds) is None or bounds.lower is None or bounds.upper is None:
        return []
    return [f"At the means, the exact {name} lies between {bounds.lower:.4g} and {bounds.upper:.4g}."]


def _next(name: str, output: Output, summary: Summary) -> list[str]:
    """For the field that is most worth measuring, among those that have been."""
    if isinstance(output, VectorOutput):
        return []
    known = [
        pair
        for pair in output.next_observation.items()
        if summary.fields[pair[0]].observations and pair[1].is_worthwhile
    ]
    return [described(name, *max(known, key=lambda pair: pair[1].variance_removed))] if known else []


def _remarks(name: str, output: Output, is_accurate: bool) -> list[str]:
    budget, found = output.budget, []
    why = _WITHOUT_GRADIENTS.get(output.surrogate.gradients or "")
    if why and not (is_accurate and output.surrogate.gradients == "no help"):
        found.append(f"Note: {name} is fitted from its values alone, since {why}.")
    if missing := output.surrogate.gradients_missing:
        found.append(f"Note: the gradient of {name} is missing in {missing:,} of the runs, whose values are used.")
    if (
        budget
        and has_corrections(output)
        and budget.largest
        and budget.mean.best is not None
        and budget.std.best is not None
    ):
        mean, std = uncorrected_moments(output)
        if budget.component:
            best = with_error(budget.mean.best, budget.mean.interval)
            head = f"{name} is as written. In component {budget.component}, a mean of {short(mean)} becomes {best}."
        else:
            head = f"As written, {name} has mean {short(mean)} and std {short(std)}."
        advice = f" Its largest source of error is the {budget.largest}; to shrink it, write {budget.change}."
        found.append(head if is_accurate else head + advice)
    return found


def _event(name: str, one: Probability | ReliabilityRecord) -> EventLine:
    basis = one.basis if isinstance(one, Probability) else f"{one.method} on the {one.using}"
    beta = "" if one.beta is None else f"{one.beta:.2f}"
    return EventLine(
        describe_event(name, one), *probability_with_interval(one.pf, one.interval), beta, one.trusted, basis
    )


def system_lines(name: str, system: System) -> list[EventLine]:
    head = replace(_event(name, system.probabilities[0]), event=f"{name}, by {system.join} of:")
    modes = [_event(mode.output, mode) for mode in system.modes]
    return [head, *(replace(line, event=f"- {line.event}", is_mode=True) for line in modes)]


def _narx_remarks(summary: Summary) -> list[str]:
    narx = summary.narx if isinstance(summary, NarxSummary) else None
    if narx is None:
        return []
    error = short(narx.trajectory_error[narx.watched].mean, 2) or "unknown"
    return [
        f"In free run {narx.watched} has a mean trajectory error of {error}, and {narx.diverged.validation} of "
        f"{summary.runs.validation} validation runs diverge.",
        f"A time-frozen chaos has an error of {short(narx.time_frozen_error, 2)}.",
    ]


def glance(summary: Summary) -> Glance:
    """A summary of release 1 has no budget, and its records stand for the probabilities."""
    lines, events = [], []
    for name, output in summary.outputs.items():
        verdict = output_verdict(name, summary)
        why = [f"The verdict on {name} is not better, since {verdict.reason}."] if verdict.reason else []
        is_accurate = not set(verdict.doubts) - {OutputDoubt.PROBABILITY_IN_DOUBT}
        cells = output.unit or "", *_moments(output), _drivers(output.sobol if varies(output) else None)
        lines.append(
            OutputLine(
                name,
                *cells,
                verdict.text,
                verdict.grade,
                _evidence(output, summary),
                why + _bounds(name, output) + _remarks(name, output, is_accurate) + _next(name, output, summary),
            )
        )
        quoted: list[Probability | ReliabilityRecord] = [*(output.probabilities or output.reliability)]
        events += [_event(name, one) for one in quoted]
    events += [line for name, system in summary.systems.items() for line in system_lines(name, system)]
    missing = dict.fromkeys(
        _UNMEASURED[source]
        for output in summary.outputs.values()
        if output.budget
        for source in unmeasured_sources(output)
    )
    remarks = [f"Not measured: {' and '.join(missing)}."] if missing else []
    return Glance(lines, events, remarks + _narx_remarks(summary), case_verdict(summary))
