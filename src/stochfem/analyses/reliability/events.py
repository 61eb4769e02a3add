"""The records of each event, held against one another, and the probability to quote."""

from collections.abc import Callable
from dataclasses import dataclass

from stochfem.analyses.error_budget.components import Exists
from stochfem.analyses.error_budget.events import Moved, moved
from stochfem.analyses.error_budget.evidence import Evidence
from stochfem.analyses.error_budget.records import Shifts
from stochfem.analyses.reliability.checks import with_doubts
from stochfem.analyses.reliability.doubts import Doubt
from stochfem.analyses.reliability.probabilities import best_sample, confirmed, probability, seconded, with_budget_doubt
from stochfem.analyses.reliability.records import ReliabilityRecord
from stochfem.analyses.statistics.cautions import poor_fit
from stochfem.analyses.summary import Output, Probability


@dataclass(frozen=True)
class Corrections:
    """What the error budget says of events. It rests on a sample of `size` points, of a surrogate that may be poor."""

    shifts: Shifts
    move: Callable[[ReliabilityRecord], Moved | None]
    size: int
    is_poor: bool


@dataclass(frozen=True)
class Events:
    records: list[ReliabilityRecord]
    quoted: list[Probability]
    standing: list[ReliabilityRecord]
    """The records whose doubts stand. Being unconfirmed, or moved by the budget, is no such doubt."""


def corrections_of(name: str, output: Output, evidence: Evidence) -> Corrections:
    shifts, spread = evidence.measured.outputs.get(name, Shifts()), evidence.answers.curves[name].spread

    def move(record: ReliabilityRecord) -> Moved | None:
        if spread is None or not (shifts.mesh or shifts.field):
            return None
        sign = 1 if record.side == "above" else -1
        return moved(shifts, spread, output.solved_range, sign, record.threshold, record.beta)

    return Corrections(shifts, move, spread.size if spread else 0, poor_fit(name, output) is not None)


def weighed(judged: list[ReliabilityRecord], asked: int, corrections: Corrections, exists: Exists) -> Events:
    """The first `asked` records are the study's, and the others are checks."""
    records, quoted, standing, shifts = list(judged), [], [], corrections.shifts
    for event in dict.fromkeys((record.side, record.threshold) for record in judged):
        rows = [i for i, record in enumerate(judged) if (record.side, record.threshold) == event]
        sample = best_sample([judged[i] for i in rows])
        pair = None if sample else seconded([judged[i] for i in rows])
        if not sample and not pair:
            standing += [judged[i] for i in rows if i < asked and not judged[i].trusted]
        own = [confirmed(judged[i], sample) for i in rows]
        one = probability(pair[:1] if pair else own, shifts, exists, corrections.move, corrections.size)
        # A correction rests on the surrogate's quantiles, whatever gave the probability.
        if corrections.is_poor and abs(one.budget.mesh or 0) + abs(one.budget.field or 0) > 0.01:
            one = one.doubted(Doubt.CORRECTION_FROM_POOR_FIT)
        if pair:
            one = one.replaced(basis=f"{one.basis}; beyond every run, but {pair[1].method.upper()} on the model agrees")
        quoted.append(one)
        for i, record in zip(rows, own, strict=True):
            records[i] = with_budget_doubt(record, one, shifts.is_endless)
    return Events(records[:asked], quoted, standing)


def of_output(
    name: str,
    output: Output,
    asked: list[ReliabilityRecord],
    checks: list[ReliabilityRecord],
    evidence: Evidence,
) -> Events:
    judged = with_doubts(output, [*asked, *checks], evidence.answers.runs.failed_share)
    return weighed(judged, len(asked), corrections_of(name, output, evidence), evidence.exists)
