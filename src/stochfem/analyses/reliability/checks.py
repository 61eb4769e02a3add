"""Which answers of a summary cannot be trusted, and why."""

import math

import scipy

from stochfem.analyses.reliability.records import ReliabilityRecord
from stochfem.analyses.statistics.records import NarxAnswers
from stochfem.analyses.summary import Output, Probability, ScalarOutput, is_constant, varies
from stochfem.core.cautions import Cause, Caution

# Above this relative error, the std and the Sobol' indices can be off by several per cent.
POOR = 0.02
# The kurtosis of a lognormal law with a cov of 1.05.
HEAVY = 50
EXTRAPOLATES = "the surrogate extrapolates; check with methods: [active]"
ERROR_NAMES = {"validation": "validation", "cv": "cross-validation", "loo": "leave-one-out"}


def describe_event(name: str, record: ReliabilityRecord | Probability) -> str:
    return f"{name} {record.side} {record.threshold:g}"


def surrogate_doubts(output: Output, record: ReliabilityRecord) -> list[str]:
    doubts = []
    low, high = output.solved_range
    if is_constant(output):
        doubts.append("every run gave the same value, which rules out no rare event; check with methods: [active]")
    elif not low <= record.threshold <= high:
        reached = high if record.threshold > high else low
        doubts.append(f"the design's nearest run is at {reached:.4g}, so {EXTRAPOLATES}")
    low, high = record.surrogate_interval or (0.5, 0.5)
    error = output.error.judged()
    if min(high, 1 - low) > 4 * min(low, 1 - high):
        doubts.append(f"the surrogate's error allows any pf from {low:.2g} to {high:.2g}; add runs")
    # An error of e standard deviations moves beta by about e, and pf by a share of about e beta.
    elif error and math.sqrt(error[1]) * max(1, abs(record.beta or 0)) > 0.3:
        doubts.append(f"a surrogate with an error of {error[1]:.2g} is too coarse for this probability; add runs")
    return doubts


def contradictions(record: ReliabilityRecord, records: list[ReliabilityRecord]) -> list[str]:
    """A method that misses a region of failure comes out too low, and a surrogate answers to the model."""
    if record.pf is None or record.pf > 0.5:
        return []
    low, high = record.interval or (record.pf, record.pf)
    for other in records:
        if (other.side, other.threshold) != (record.side, record.threshold):
            continue
        if not other.converged or not other.interval:
            continue
        checks = (other.using, record.using) == ("model", "surrogate")
        higher = (checks or other.using == record.using) and other.interval[0] > 2 * high
        if higher or (checks and other.interval[1] < low / 2):
            return [f"{other.method} on the {other.using} gives {other.pf:.2g}"]
    return []


def with_dropped_runs(record: ReliabilityRecord, failed_share: float) -> ReliabilityRecord:
    """A sample of the model doubts itself, where runs of its own have failed."""
    if not failed_share or record.pf is None or record.using == "model":
        return record
    low, high = record.interval or (record.pf, record.pf)
    if record.using == "runs":
        low = max(0.0, low - failed_share)
        doubt = f"the dropped runs count as failures; if they are safe, pf may be as low as {low:.2g}"
        return record.replaced(interval=(low, high)).doubted(doubt)
    high = min(1.0, high + failed_share)
    doubt = f"the dropped runs are not known to be safe; with them pf may reach {high:.2g}"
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


def poor_fit(name: str, output: Output) -> Caution | None:
    if (error := output.error.judged()) and error[1] > POOR:
        where = f" in component {output.error.worst_component}" if error[1] == output.error.worst else ""
        return Cause.POOR_SURROGATE.caution(name, name=name, measure=ERROR_NAMES[error[0]], error=error[1], where=where)
    return None


def fit_caution(name: str, output: Output) -> Caution | None:
    """The gravest fault of an output's surrogate, if it has one."""
    error = output.error.leading()
    if is_constant(output):
        return (Cause.CONSTANT_DESIGN if error else Cause.CONSTANT_OUTPUT).caution(name, name=name)
    if not varies(output):
        return Cause.NO_PATTERN.caution(name, name=name)
    if poor := poor_fit(name, output):
        return poor
    if error and output.error.lies_in_tail and 10 * error[1] > POOR:
        return Cause.ERROR_IN_TAIL.caution(name, name=name, error=error[1])
    if not error and output.surrogate.method != "none":
        return Cause.UNCHECKED_SURROGATE.caution(name, name=name)
    if isinstance(output, ScalarOutput) and output.intervals:
        low, high = output.intervals.std
        if high > 1.15 * low:
            return Cause.UNCERTAIN_STD.caution(name, name=name, low=low, high=high)
    return None


def untrusted(about: str | None, event: str, record: ReliabilityRecord, quoted: list[Probability]) -> Caution:
    """The doubts are those of the model as written, and so may not fit the pf that is quoted."""
    own = [one for one in quoted if (one.side, one.threshold) == (record.side, record.threshold)]
    using = record.using + (
        ", before its correction," if any(one.budget.mesh or one.budget.field for one in own) else ""
    )
    doubts = "; and ".join(record.doubts)
    return Cause.UNTRUSTED_PROBABILITY.caution(about, event=event, method=record.method, using=using, doubts=doubts)


def output_cautions(name: str, output: Output, doubted: list[ReliabilityRecord]) -> list[Caution]:
    """`doubted` are the records whose doubts no other evidence has settled."""
    cautions = []
    if caution := fit_caution(name, output):
        cautions.append(caution)
    if output.surrogate.method != "none" and (output.kurtosis or 0) > HEAVY:
        cautions.append(Cause.LONG_TAIL.caution(name, name=name, kurtosis=output.kurtosis))
    return cautions + [
        untrusted(name, describe_event(name, record), record, output.probabilities) for record in doubted
    ]


def narx_cautions(narx: NarxAnswers, validation_runs: int) -> list[Caution]:
    cautions, diverged, error = [], narx.diverged, narx.trajectory_error[narx.watched].mean
    if diverged.validation or diverged.sample:
        cautions.append(
            Cause.NARX_DIVERGED.caution(
                validation=diverged.validation,
                validation_runs=validation_runs,
                sample=diverged.sample,
                sample_runs=narx.sample,
            )
        )
    if error is not None and error > POOR:
        cautions.append(Cause.POOR_NARX.caution(name=narx.watched, error=error))
    return cautions
