"""The doubts on a probability that show only beside the surrogate's error, the runs and the other methods."""

import math

import scipy

from stochfem.analyses.reliability.doubts import Doubt, StatedDoubt
from stochfem.analyses.reliability.records import ReliabilityRecord
from stochfem.analyses.summary import Output, Probability, is_constant
from stochfem.core.cautions import Cause, Caution
from stochfem.core.number_format import format_probability
from stochfem.core.records import Ends


def describe_event(name: str, record: ReliabilityRecord | Probability) -> str:
    return f"{name} {record.side} {record.threshold:g}"


def surrogate_doubts(output: Output, record: ReliabilityRecord) -> list[StatedDoubt]:
    doubts = []
    low, high = output.solved_range
    if is_constant(output):
        doubts.append(Doubt.CONSTANT_RUNS.stated())
    elif not low <= record.threshold <= high:
        reached = high if record.threshold > high else low
        doubts.append(Doubt.BEYOND_THE_RUNS.stated(nearest=reached))
    low, high = record.surrogate_interval or (0.5, 0.5)
    error = output.error.judged()
    if min(high, 1 - low) > 4 * min(low, 1 - high):
        doubts.append(Doubt.WIDE_SURROGATE_INTERVAL.stated(low=low, high=high))
    # An error of e standard deviations moves beta by about e, and pf by a share of about e beta.
    elif error and math.sqrt(error[1]) * max(1, abs(record.beta or 0)) > 0.3:
        doubts.append(Doubt.COARSE_SURROGATE.stated(error=error[1]))
    return doubts


def _rarer_side(interval: Ends, is_likely: bool) -> Ends:
    """Return an interval of pf as it is, or as one of the probability of not failing if failure `is_likely`."""
    low, high = interval
    return (1 - high, 1 - low) if is_likely else (low, high)


def contradictions(record: ReliabilityRecord, records: list[ReliabilityRecord]) -> list[StatedDoubt]:
    """Return a doubt if another method's result for the same event differs from this one by over a factor of 2.

    The probabilities are compared on the rarer side of the event, so the check is the same on both sides of pf = 0.5.
    A method that misses a region of that side comes out too low, so of two methods on the same source the lower is
    doubted. A surrogate's result is doubted whenever the model's differs.
    """
    if record.pf is None:
        return []
    is_likely = record.pf > 0.5
    low, high = _rarer_side(record.interval or (record.pf, record.pf), is_likely)
    for other in records:
        if (other.side, other.threshold) != (record.side, record.threshold):
            continue
        if not other.converged or not other.interval:
            continue
        other_low, other_high = _rarer_side(other.interval, is_likely)
        checks_surrogate = (other.using, record.using) == ("model", "surrogate")
        is_higher = (checks_surrogate or other.using == record.using) and other_low > 2 * high
        if is_higher or (checks_surrogate and other_high < low / 2):
            return [
                Doubt.CONTRADICTED.stated(method=other.method, using=other.using, pf=format_probability(other.pf or 0))
            ]
    return []


def with_dropped_runs(record: ReliabilityRecord, failed_share: float) -> ReliabilityRecord:
    """A sample of the model doubts itself, where runs of its own have failed."""
    if not failed_share or record.pf is None or record.using == "model":
        return record
    low, high = record.interval or (record.pf, record.pf)
    if record.using == "runs":
        low = max(0.0, low - failed_share)
        doubt = Doubt.DROPPED_RUNS_MAY_BE_SAFE.stated(low=low)
        return record.replaced(interval=(low, high)).doubted(doubt)
    high = min(1.0, high + failed_share)
    doubt = Doubt.DROPPED_RUNS_MAY_FAIL.stated(high=high)
    return record.replaced(interval=(low, high)).doubted(doubt)


def with_surrogate_interval(output: Output, record: ReliabilityRecord) -> ReliabilityRecord:
    """Where no replicates give one, as for a vector: an error of e standard deviations moves beta by about e."""
    if record.surrogate_interval or record.beta is None or not (error := output.error.judged()):
        return record
    reach = math.sqrt(error[1]) * max(2, abs(record.beta))
    return record.replaced(surrogate_interval=scipy.special.ndtr([-record.beta - reach, reach - record.beta]).tolist())


def with_doubts(output: Output, records: list[ReliabilityRecord], failed_share: float) -> list[ReliabilityRecord]:
    """An output's records, with the doubts that only the whole of them shows."""
    found = []
    for record in records:
        doubted = record.doubted(*contradictions(record, records))
        if record.using == "surrogate":
            doubted = with_surrogate_interval(output, doubted.doubted(*surrogate_doubts(output, record)))
        found.append(with_dropped_runs(doubted, failed_share))
    return found


def untrusted(about: str | None, event: str, record: ReliabilityRecord, quoted: list[Probability]) -> Caution:
    """The doubts are those of the model as written, and so may not fit the pf that is quoted."""
    own = [one for one in quoted if (one.side, one.threshold) == (record.side, record.threshold)]
    using = record.using + (
        ", before its correction," if any(one.budget.mesh or one.budget.field for one in own) else ""
    )
    doubts = "; and ".join(record.doubts)
    return Cause.UNTRUSTED_PROBABILITY.caution(about, event=event, method=record.method, using=using, doubts=doubts)
