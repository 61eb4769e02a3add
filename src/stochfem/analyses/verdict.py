"""The one rule by which coded doubts become a verdict. The terminal, the index and the report all show its result.

A doubt on an output is the code of a caution about it or on an assumption that affects it, or one of `OutputDoubt`.
The verdict is that of the first row of `_VERDICTS` that has one of the output's doubts.
"""

from collections.abc import Iterator
from enum import StrEnum, auto
from typing import NamedTuple

from stochfem.analyses.assumptions.doubts import broken_codes
from stochfem.analyses.error_budget.moment_budget import BETA_LIMIT, has_negligible_errors
from stochfem.analyses.statistics.cautions import fit_caution, poor_fit_caution
from stochfem.analyses.summary import Grade, Output, Summary, VectorOutput, Verdict
from stochfem.analyses.updating.records import UpdatedOutput, UpdatedSummary, UpdatedSystem
from stochfem.core.assumptions import ASSUMPTION_BY_CODE
from stochfem.core.cautions import Cause

# A surrogate is accurate if its error is below this share of the variance, which is 3 % of the std.
ACCURATE = 1e-3
_GRADES: list[Grade] = ["good", "care", "bad"]


class OutputDoubt(StrEnum):
    """The doubts on an output that are too mild for a caution, or that have theirs elsewhere."""

    SAMPLED = auto()
    COARSE_FIT = auto()
    NOTABLE_ERROR = auto()
    UNMEASURED_ERROR = auto()
    PROBABILITY_IN_DOUBT = auto()


_REASONS: dict[str, str] = {
    OutputDoubt.COARSE_FIT: f"its surrogate's error is over {ACCURATE:g} of the variance",
    OutputDoubt.NOTABLE_ERROR: "a correction or an interval in its error budget is too large to neglect",
}


class _Row(NamedTuple):
    doubts: tuple[str, ...]
    grade: Grade
    text: str


_VERDICTS = [
    _Row((Cause.POOR_SURROGATE.code, Cause.NO_PATTERN.code), "bad", "Poor"),
    _Row((Cause.NO_LIMIT.code,), "bad", "No limit"),
    _Row(tuple(ASSUMPTION_BY_CODE), "care", "In doubt"),
    _Row((Cause.SINGULAR_PLACES.code,), "care", "No limit in places"),
    _Row(
        (Cause.MESH_ERROR.code, Cause.FIELD_ERROR.code, Cause.FEW_DATA.code), "care", "Limited by the {largest_source}"
    ),
    _Row((Cause.UNCONFIRMED_LIMIT.code,), "care", "Limited by the mesh"),
    _Row((Cause.ERROR_IN_TAIL.code, Cause.HEAVY_TAIL.code), "care", "Limited by the tail"),
    _Row((Cause.CONSTANT_OUTPUT.code, Cause.CONSTANT_DESIGN.code), "care", "Constant"),
    _Row((OutputDoubt.SAMPLED,), "good", "Sampled"),
    _Row((Cause.UNCHECKED_SURROGATE.code,), "care", "Unchecked"),
]
# These doubts leave the moments as they are, and add words to the verdict.
_QUALIFIERS: dict[str, str] = {
    Cause.DROPPED_RUNS.code: " only where the model has a result",
    OutputDoubt.PROBABILITY_IN_DOUBT: ", but a probability is in doubt",
}


def unmeasured_sources(output: Output) -> list[str]:
    """Return those of `mesh` and `field` whose error the output may have, and the error budget has not measured."""
    return [source for source in ("mesh", "field") if not output.budget or getattr(output.budget.mean, source) is None]


def _doubts_on_moments(name: str, summary: Summary) -> Iterator[str]:
    """Yield the codes of the doubts on an output's mean and std.

    The fit is judged anew, since a summary of release 1 holds no coded cautions.
    """
    output = summary.outputs[name]
    for caution in (*summary.cautions, poor_fit_caution(name, output), fit_caution(name, output)):
        if caution and caution.about == name and caution.code != Cause.UNTRUSTED_PROBABILITY.code:
            yield caution.code
    yield from broken_codes(summary, [name])
    if output.surrogate.method == "none":
        yield OutputDoubt.SAMPLED
    error = output.error.most_reliable_or_worst_component()
    if error and error[1] >= ACCURATE:
        yield OutputDoubt.COARSE_FIT
    if not has_negligible_errors(output):
        yield OutputDoubt.NOTABLE_ERROR


def _doubts(name: str, summary: Summary) -> list[str]:
    """Return the codes of all the doubts on an output. A vector has those of the scalars that it holds too."""
    output = summary.outputs[name]
    doubts = list(_doubts_on_moments(name, summary))
    if isinstance(output, VectorOutput):
        for scalar in output.holds:
            doubts += _doubts_on_moments(scalar, summary)
    if Cause.SINGULAR_PLACES.code in doubts:
        # A scalar without a limit that a map holds is one of its singular places.
        doubts = [doubt for doubt in doubts if doubt != Cause.NO_LIMIT.code]
    if any(abs(event.budget.correction) > BETA_LIMIT for event in output.probabilities):
        doubts.append(OutputDoubt.NOTABLE_ERROR)
    if summary.runs.failed or any(caution.code == Cause.DROPPED_RUNS.code for caution in summary.cautions):
        doubts.append(Cause.DROPPED_RUNS.code)
    if not all(event.trusted for event in output.probabilities or output.reliability):
        doubts.append(OutputDoubt.PROBABILITY_IN_DOUBT)
    if unmeasured_sources(output):
        doubts.append(OutputDoubt.UNMEASURED_ERROR)
    return list(dict.fromkeys(map(str, doubts)))


def _worst(*grades: Grade) -> Grade:
    return max(grades, key=_GRADES.index)


def _row_for(doubts: list[str]) -> _Row:
    """Return the first row that has one of these doubts. Without one, an output is fair or accurate."""
    for row in _VERDICTS:
        if set(row.doubts) & set(doubts):
            return row
    on_moments = set(doubts) - {*_QUALIFIERS, OutputDoubt.UNMEASURED_ERROR}
    text = "Fair" if on_moments else "Accurate"
    if OutputDoubt.UNMEASURED_ERROR in doubts and Cause.DROPPED_RUNS.code not in doubts:
        text = f"The fit is {text.lower()}"
    return _Row((), "good", text)


def _reason(name: str, summary: Summary, doubts: list[str], row: _Row) -> str:
    """Return why an output's verdict is not better, unless a caution about it or the verdict's own words say so."""
    output = summary.outputs[name]
    if any(caution.about == name and caution.code in doubts for caution in summary.cautions):
        return ""
    if OutputDoubt.SAMPLED in row.doubts or broken_codes(summary, [name]):
        return ""
    if isinstance(output, VectorOutput):
        for scalar in output.holds:
            if set(_doubts_on_moments(scalar, summary)) - set(_doubts_on_moments(name, summary)):
                return f"one of its components is {scalar}, which has the same doubts"
    return ", and ".join(_REASONS[doubt] for doubt in doubts if doubt in _REASONS)


def output_verdict(name: str, summary: Summary) -> Verdict:
    """Return the verdict on one output. It is never `good` if a caution or a doubted probability concerns it."""
    output = summary.outputs[name]
    doubts = _doubts(name, summary)
    row = _row_for(doubts)
    largest_source = output.budget.largest if output.budget else None
    text = row.text.format(largest_source=largest_source or "mesh")
    if row.grade == "good":
        text += "".join(words for doubt, words in _QUALIFIERS.items() if doubt in doubts)
    has_caution = any(doubt not in list(OutputDoubt) for doubt in doubts)
    needs_care = has_caution or OutputDoubt.PROBABILITY_IN_DOUBT in doubts
    grade = _worst(row.grade, "care" if needs_care else "good")
    return Verdict(grade=grade, text=text, doubts=doubts, reason=_reason(name, summary, doubts, row))


def _counted(count: int, singular: str, plural: str) -> list[str]:
    """Return words such as "2 cautions" in a list, which is empty for a count of 0."""
    return [f"{count} {singular if count == 1 else plural}"] if count else []


def case_verdict(summary: Summary) -> Verdict:
    """Return the verdict on a whole case: the worst of its outputs', and `care` for any caution or doubted answer."""
    verdicts = {name: output_verdict(name, summary) for name in summary.outputs}
    events = [event for output in summary.outputs.values() for event in output.probabilities or output.reliability]
    events += [system.probabilities[0] for system in summary.systems.values()]
    updated = summary.updated if isinstance(summary, UpdatedSummary) else None
    if updated:
        subjects: list[UpdatedOutput | UpdatedSystem] = [*updated.outputs.values(), *updated.systems.values()]
        events += [event for subject in subjects for event in subject.probabilities]
    in_doubt = sum(not event.trusted for event in events)
    reasons = _counted(len(summary.warnings or summary.cautions), "caution", "cautions")
    reasons += _counted(in_doubt, "probability in doubt", "probabilities in doubt")
    if updated and not updated.trusted:
        reasons.append("the updated answers in doubt")
    grade = _worst("care" if reasons else "good", *(verdict.grade for verdict in verdicts.values()))
    heading = {"good": "No caution", "care": "Use with care", "bad": "Unreliable"}[grade]
    doubts = [caution.code for caution in summary.cautions]
    doubts += [code for event in events for code in event.doubt_codes]
    listed = " and ".join(filter(None, [", ".join(reasons[:-1]), *reasons[-1:]]))
    text = f"{heading} ({listed})" if reasons else heading
    return Verdict(grade=grade, text=text, doubts=list(dict.fromkeys(doubts)))


def with_verdicts(summary: Summary) -> Summary:
    """Return the summary with the verdict on each output, and on the whole case."""
    outputs = {name: output.replaced(verdict=output_verdict(name, summary)) for name, output in summary.outputs.items()}
    return summary.replaced(outputs=outputs, verdict=case_verdict(summary))
