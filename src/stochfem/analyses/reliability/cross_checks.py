"""The doubts on a probability that come from the other methods' results, the surrogate's error and the dropped runs."""

import math

import scipy

from stochfem.analyses.reliability.doubts import Doubt, StatedDoubt
from stochfem.analyses.reliability.estimate import complement_interval
from stochfem.analyses.reliability.records import ReliabilityRecord
from stochfem.analyses.summary import Output, Probability, is_constant
from stochfem.core.cautions import Cause, Caution
from stochfem.core.number_format import format_probability
from stochfem.core.records import Ends

# Two results contradict each other if this factor lies between their intervals.
_CONTRADICTION_FACTOR = 2
# Two samples of one source should agree within their intervals, so between them this factor is enough.
_FACTOR_BETWEEN_SAMPLES = 1.2
# A surrogate is doubted if the ends of the interval from its error differ by over this factor.
_WIDEST_SURROGATE_INTERVAL = 4
# An error of e standard deviations moves beta by about e, and pf by a share of about e beta. This share is tolerated.
_LARGEST_SURROGATE_EFFECT = 0.3


def describe_event(name: str, record: ReliabilityRecord | Probability) -> str:
    """Return the words for an event of the named output, such as "settlement above 0.05"."""
    return f"{name} {record.side} {record.threshold:g}"


def _is_same_event(first: ReliabilityRecord | Probability, second: ReliabilityRecord | Probability) -> bool:
    """Return whether two results for one output have the same side and threshold."""
    return first.side == second.side and first.threshold == second.threshold


def surrogate_doubts(output: Output, record: ReliabilityRecord) -> list[StatedDoubt]:
    """Return the doubts on a surrogate's pf if its threshold lies beyond the runs, or the surrogate is too coarse."""
    doubts = []
    least_solved, largest_solved = output.solved_range
    if is_constant(output):
        doubts.append(Doubt.CONSTANT_RUNS.stated())
    elif not least_solved <= record.threshold <= largest_solved:
        nearest = largest_solved if record.threshold > largest_solved else least_solved
        doubts.append(Doubt.BEYOND_THE_RUNS.stated(nearest=nearest))
    low, high = record.surrogate_interval or (0.5, 0.5)
    named_error = output.error.most_reliable_or_worst_component()
    if min(high, 1 - low) > _WIDEST_SURROGATE_INTERVAL * min(low, 1 - high):
        doubts.append(Doubt.WIDE_SURROGATE_INTERVAL.stated(low=low, high=high))
    elif named_error:
        _, error = named_error
        if math.sqrt(error) * max(1, abs(record.beta or 0)) > _LARGEST_SURROGATE_EFFECT:
            doubts.append(Doubt.COARSE_SURROGATE.stated(error=error))
    return doubts


def _interval_of_rarer_side(interval: Ends, is_likely: bool) -> Ends:
    """Return an interval of pf as it is, or as one of the probability of not failing if failure `is_likely`."""
    return complement_interval(interval) if is_likely else interval


def _telling_interval(other: ReliabilityRecord, record: ReliabilityRecord) -> Ends | None:
    """Return the interval of pf with which another result may contradict a record, or None if it cannot.

    FORM or SORM on the model tells a surrogate how likely the rarer side is at least, unless its own shape is in doubt.
    """
    if not other.converged or not _is_same_event(other, record):
        return None
    if other.interval or other.pf is None:
        return other.interval
    has_sound_shape = set(other.doubt_codes) <= {Doubt.SEVERAL_DESIGN_POINTS.code}
    if has_sound_shape and other.using == "model" and record.using == "surrogate":
        return (0.0, other.pf) if other.pf > 0.5 else (other.pf, 1.0)
    return None


def contradictions(record: ReliabilityRecord, records: list[ReliabilityRecord]) -> list[StatedDoubt]:
    """Return a doubt if another method's result for the same event differs clearly from this one.

    The probabilities are compared on the rarer side of the event, so the check is the same on both sides of pf = 0.5.
    A method that misses a region of that side comes out too low, so of two methods on the same source the lower is
    doubted. A surrogate's result is doubted whenever the model's differs.
    """
    if record.pf is None:
        return []
    is_likely = record.pf > 0.5
    low, high = _interval_of_rarer_side(record.interval or (record.pf, record.pf), is_likely)
    for other in records:
        other_interval = _telling_interval(other, record)
        if not other_interval:
            continue
        other_low, other_high = _interval_of_rarer_side(other_interval, is_likely)
        is_much_higher = other_low > _CONTRADICTION_FACTOR * high
        is_much_lower = other_high < low / _CONTRADICTION_FACTOR
        if other.using == "model" and record.using == "surrogate":
            contradicts = is_much_higher or is_much_lower
        else:
            factor = _FACTOR_BETWEEN_SAMPLES if record.interval else _CONTRADICTION_FACTOR
            contradicts = other_low > factor * high and other.using == record.using
        if contradicts:
            other_pf = format_probability(other.pf or 0)
            return [Doubt.CONTRADICTED.stated(method=other.method, using=other.using, pf=other_pf)]
    return []


def allow_for_dropped_runs(record: ReliabilityRecord, failed_share: float) -> ReliabilityRecord:
    """Return the record with a doubt, and with its interval widened by the share of the design's runs that failed.

    A count of the runs took them as failures, so its interval grows downwards. A surrogate never saw them, so its
    interval grows upwards. A record of the model itself is unchanged, since it reports its own failed runs.
    """
    if not failed_share or record.pf is None or record.using == "model":
        return record
    low, high = record.interval or (record.pf, record.pf)
    if record.using == "runs":
        low = max(0.0, low - failed_share)
        doubt = Doubt.DROPPED_RUNS_MAY_BE_SAFE.stated(low=low)
    else:
        high = min(1.0, high + failed_share)
        doubt = Doubt.DROPPED_RUNS_MAY_FAIL.stated(high=high)
    return record.replaced(interval=(low, high)).doubted(doubt)


def fill_in_surrogate_interval(output: Output, record: ReliabilityRecord) -> ReliabilityRecord:
    """Return the record with a rough `surrogate_interval` from the surrogate's overall error, if it has none yet.

    This serves a surrogate without replicates, such as a vector's. An error of e standard deviations moves beta by
    about e.
    """
    if record.surrogate_interval or record.beta is None:
        return record
    named_error = output.error.most_reliable_or_worst_component()
    if not named_error:
        return record
    _, error = named_error
    half_width = math.sqrt(error) * max(2, abs(record.beta))
    interval = scipy.special.ndtr([-record.beta - half_width, half_width - record.beta])
    return record.replaced(surrogate_interval=interval.tolist())


def add_cross_check_doubts(
    output: Output, records: list[ReliabilityRecord], failed_share: float
) -> list[ReliabilityRecord]:
    """Return an output's records with the doubts from one another, from the surrogate's error and from dropped runs.

    `failed_share` is the share of the design's runs that had no result.
    """
    checked_records = []
    for record in records:
        checked = record.doubted(*contradictions(record, records))
        if record.using == "surrogate":
            checked = checked.doubted(*surrogate_doubts(output, record))
            checked = fill_in_surrogate_interval(output, checked)
        checked_records.append(allow_for_dropped_runs(checked, failed_share))
    return checked_records


def untrusted_caution(about: str | None, event: str, record: ReliabilityRecord, quoted: list[Probability]) -> Caution:
    """Return the caution that a record is not to be trusted, which lists its doubts.

    `about` is the output's name, or None for a system. If the event's `quoted` probability has been corrected, the
    caution says that it speaks of the uncorrected one, since the numbers in the doubts may not fit the other.
    """
    budgets = [probability.budget for probability in quoted if _is_same_event(probability, record)]
    is_corrected = any(budget.mesh or budget.field for budget in budgets)
    using = f"{record.using}, before its correction," if is_corrected else record.using
    doubts = "; and ".join(record.doubts)
    return Cause.UNTRUSTED_PROBABILITY.caution(about, event=event, method=record.method, using=using, doubts=doubts)
