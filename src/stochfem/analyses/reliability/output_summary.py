"""The summary of an output's events: each method's record with all its doubts, and the probability to quote."""

from dataclasses import dataclass

from stochfem.analyses.error_budget.evidence import Evidence
from stochfem.analyses.error_budget.moment_budget import ErrorSources
from stochfem.analyses.error_budget.probability_correction import BetaCorrection, beta_correction
from stochfem.analyses.error_budget.records import OutputChanges
from stochfem.analyses.reliability.cross_checks import add_cross_check_doubts
from stochfem.analyses.reliability.quoted_probability import (
    Corrections,
    best_record,
    best_trusted_sample,
    corrected_probability,
    doubt_if_unconfirmed,
    doubt_if_uncorrected,
    supported_extrapolation,
)
from stochfem.analyses.reliability.records import ReliabilityRecord, failure_sign
from stochfem.analyses.statistics.cautions import poor_fit_caution
from stochfem.analyses.summary import Output, Probability


@dataclass(frozen=True)
class EventsSummary:
    """What the summary says of the events of one output or system."""

    records: list[ReliabilityRecord]
    """The records that the study asked for, with all their doubts."""
    quoted: list[Probability]
    """The probability to quote for each event."""
    needing_caution: list[ReliabilityRecord]
    """The untrusted records of events that no other result settles. Being unconfirmed or uncorrected does not count."""


def output_corrections(name: str, output: Output, evidence: Evidence) -> Corrections:
    """Return how the measured errors of the mesh and of the truncated fields change the events of one output."""
    shifts = evidence.measured.outputs.get(name, OutputChanges()).for_events()
    quantiles = evidence.answers.curves[name].quantile_curve

    def beta_change(record: ReliabilityRecord) -> BetaCorrection | None:
        """Return the changes of the record's beta by the mesh and the fields, or None if neither was measured."""
        if quantiles is None or not (shifts.mesh or shifts.field):
            return None
        return beta_correction(
            shifts, quantiles, output.solved_range, failure_sign(record.side), record.threshold, record.beta
        )

    return Corrections(
        shifts=shifts,
        beta_change=beta_change,
        sample_size=quantiles.size if quantiles else 0,
        has_poor_surrogate=poor_fit_caution(name, output) is not None,
    )


def _rows_by_event(records: list[ReliabilityRecord]) -> list[list[int]]:
    """Return, for each distinct side and threshold, the positions of the records that have it."""
    rows: dict[tuple[str, float], list[int]] = {}
    for i, record in enumerate(records):
        rows.setdefault((record.side, record.threshold), []).append(i)
    return list(rows.values())


def summarise_events(
    records: list[ReliabilityRecord], asked_count: int, corrections: Corrections, exists: ErrorSources
) -> EventsSummary:
    """Return the probability to quote for each event, the records with their last doubts, and those needing a caution.

    The `records` have been cross-checked. The first `asked_count` are the study's own, and the others are those of
    check samples, which may be quoted but are not listed.
    """
    final_records = list(records)
    quoted = []
    needing_caution = []
    for rows in _rows_by_event(records):
        event_records = [records[i] for i in rows]
        sample = best_trusted_sample(event_records)
        extrapolation = None if sample else supported_extrapolation(event_records)
        if not sample and not extrapolation:
            needing_caution += [records[i] for i in rows if i < asked_count and not records[i].trusted]
        event_records = [doubt_if_unconfirmed(record, sample) for record in event_records]
        if extrapolation:
            surrogate_sample, approximation = extrapolation
            probability = corrected_probability(surrogate_sample, corrections, exists)
            remark = f"the event lies beyond every run, but {approximation.method.upper()} on the model agrees"
            probability = probability.replaced(basis=f"{probability.basis}; {remark}")
        else:
            probability = corrected_probability(best_record(event_records), corrections, exists)
        quoted.append(probability)
        for i, record in zip(rows, event_records, strict=True):
            final_records[i] = doubt_if_uncorrected(record, probability, corrections.shifts.is_divergent)
    return EventsSummary(final_records[:asked_count], quoted, needing_caution)


def summarise_output_events(
    name: str, output: Output, asked: list[ReliabilityRecord], checks: list[ReliabilityRecord], evidence: Evidence
) -> EventsSummary:
    """Return the summary of one output's events, from the records that the study asked for and the check samples."""
    records = add_cross_check_doubts(output, [*asked, *checks], evidence.answers.runs.failed_share)
    return summarise_events(records, len(asked), output_corrections(name, output, evidence), evidence.sources)
