"""What a caution on an assumption does to the answers that it affects."""

from collections.abc import Container, Iterable
from typing import TypeVar

from stochfem.analyses.reliability.doubts import Doubt
from stochfem.analyses.reliability.records import ACTIVE, ReliabilityRecord
from stochfem.analyses.summary import Output, Probability, ScalarOutput, Summary, System
from stochfem.core.assumptions import ASSUMPTION_BY_CODE
from stochfem.core.cautions import Cause, Caution

P = TypeVar("P", bound=Probability)


def affects(caution: Caution, output: str, outputs: Container[str]) -> bool:
    """Return whether a caution affects an output. One that names none of the `outputs` affects them all."""
    if caution.affects is not None:
        return output in caution.affects
    return caution.about == output or caution.about not in outputs


def broken_codes(summary: Summary, outputs: Iterable[str]) -> list[str]:
    """Return the codes of the summary's cautions on assumptions that affect any of these outputs."""
    codes = [
        caution.code
        for output in outputs
        for caution in summary.cautions
        if caution.code in ASSUMPTION_BY_CODE and affects(caution, output, summary.outputs)
    ]
    return list(dict.fromkeys(codes))


def statements(codes: Iterable[str]) -> str:
    """Return the assumptions that these codes are on, as in `the soil is saturated, and that ...`."""
    return ", and that ".join(dict.fromkeys(ASSUMPTION_BY_CODE[code].statement for code in codes))


def voids_intervals(codes: Iterable[str]) -> bool:
    """Return whether one of these codes stands for an error of unknown size, which no interval can cover."""
    return any(not ASSUMPTION_BY_CODE[code].is_on_resolution for code in codes)


def _codes_on(result: Probability | ReliabilityRecord, codes: list[str]) -> list[str]:
    """Return those of its output's codes that affect a probability.

    A sample of the model itself draws its own discrete values, and so does not need those that the design lacks.
    """
    samples_the_model = result.using == "model" and result.method != ACTIVE
    return [code for code in codes if not (samples_the_model and code == Cause.VALUE_NOT_RUN.code)]


def doubted_probability(event: P, output_codes: list[str]) -> P:
    """Return a probability with a doubt for these broken assumptions, and without an interval that they void."""
    codes = _codes_on(event, output_codes)
    if not codes:
        return event
    doubt = Doubt.BROKEN_ASSUMPTION.stated(assumption=statements(codes))
    event = event.doubted(Doubt.BROKEN_ASSUMPTION, f"; {doubt.text}")
    return event.replaced(interval=None) if voids_intervals(codes) else event


def doubted_records(records: list[ReliabilityRecord], output_codes: list[str]) -> list[ReliabilityRecord]:
    """Return each method's record with a doubt for these broken assumptions.

    A record is for the study's own mesh and terms, so an error of resolution is no doubt on it.
    """
    doubted = []
    for record in records:
        codes = _codes_on(record, output_codes)
        doubt = Doubt.BROKEN_ASSUMPTION.stated(assumption=statements(codes))
        doubted.append(record.doubted(doubt) if voids_intervals(codes) else record)
    return doubted


def _without_budget_intervals(output: Output) -> Output:
    """Return an output whose error budget gives no interval for its mean or its std."""
    budget = output.budget
    if not budget:
        return output
    budget = budget.replaced(mean=budget.mean.replaced(interval=None), std=budget.std.replaced(interval=None))
    return output.replaced(budget=budget)


def _without_moment_intervals(output: Output) -> Output:
    """Return an output with no interval at all for its mean or its std."""
    if isinstance(output, ScalarOutput) and output.intervals:
        output = output.replaced(intervals=output.intervals.replaced(mean=None, std=None))
    return _without_budget_intervals(output)


def _doubted_output(output: Output, codes: list[str]) -> Output:
    """Return an output with its probabilities in doubt, and without the intervals and bounds that these codes void."""
    output = output.replaced(
        probabilities=[doubted_probability(event, codes) for event in output.probabilities],
        reliability=doubted_records(output.reliability, codes),
    )
    if voids_intervals(codes):
        output = _without_budget_intervals(output)
    # Under any other caution, the bounds still hold for the soil and the supports that the study describes.
    if output.bounds and Cause.UNRESOLVED_FORMULA.code in codes:
        output = output.replaced(bounds=output.bounds.replaced(lower=None, upper=None))
    return output


def _doubted_system(system: System, summary: Summary) -> System:
    """Return a system with a doubt on each mode whose output is affected, and on the whole if any is."""
    modes = []
    for mode in system.modes:
        codes = broken_codes(summary, [mode.output])
        modes.append(doubted_probability(mode, codes).replaced(reliability=doubted_records(mode.reliability, codes)))
    codes = broken_codes(summary, [mode.output for mode in system.modes])
    return system.replaced(
        modes=modes,
        probabilities=[doubted_probability(event, codes) for event in system.probabilities],
        reliability=doubted_records(system.reliability, codes),
    )


def with_doubts(summary: Summary) -> Summary:
    """Return the summary with a doubt on every probability that rests on a broken assumption.

    A heavy tail leaves the probabilities as they are, and takes only the intervals of the moments.
    """
    for caution in summary.cautions:
        if caution.code == Cause.HEAVY_TAIL.code and caution.about:
            summary = summary.with_output(caution.about, _without_moment_intervals(summary.outputs[caution.about]))
    for name, output in summary.outputs.items():
        codes = broken_codes(summary, [name])
        if codes:
            summary = summary.with_output(name, _doubted_output(output, codes))
    for name, system in summary.systems.items():
        summary = summary.replaced(systems={**summary.systems, name: _doubted_system(system, summary)})
    return summary
