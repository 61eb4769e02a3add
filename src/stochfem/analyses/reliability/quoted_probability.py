"""The one probability to quote for an event: the best method's, corrected for the mesh and the truncated fields."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from stochfem.analyses.error_budget.moment_budget import BETA_LIMIT, ErrorSources
from stochfem.analyses.error_budget.probability_correction import BetaCorrection
from stochfem.analyses.error_budget.records import OutputChanges, Parts
from stochfem.analyses.reliability.doubts import EXTRAPOLATION, Doubt
from stochfem.analyses.reliability.estimate import STANDARD_ERRORS_95, beta_from_pf, complement_interval, pf_from_beta
from stochfem.analyses.reliability.records import APPROXIMATIONS, ReliabilityRecord
from stochfem.analyses.summary import Probability
from stochfem.core.records import Ends

_METHOD_NAMES = {
    "mc": "Monte Carlo",
    "importance": "Importance sampling",
    "subset": "Subset simulation",
    "form": "FORM",
    "sorm": "SORM",
    "active": "Active learning",
}
_SOURCE_NAMES = {"model": "the model", "surrogate": "the surrogate", "runs": "the design's runs"}
# FORM and SORM agree with a sample if they lie within this factor of its interval.
_AGREEMENT_FACTOR = 1.2
# A sample whose interval is wider than this in beta is too vague to confirm FORM or SORM.
_WIDEST_CONFIRMING_INTERVAL = 0.5
# In ranking the records, a surrogate's error counts threefold, since it is only estimated, and never as nothing.
_SURROGATE_ERROR_WEIGHT = 3
_LEAST_SURROGATE_WIDTH = 0.1
# An unbounded interval counts as this wide in beta, and a record without a beta ranks after even that.
_UNBOUNDED_WIDTH = 100.0
_WIDTH_WITHOUT_BETA = 1e3
# A correction that is this uncertain in beta, a factor of 3 in a small pf, cannot be relied on.
LARGEST_CORRECTION_ERROR = 0.35
# A correction that takes beta past this has left the range of the output.
_LARGEST_CORRECTED_BETA = 12
# A correction that changes beta by less than this does no harm, even if it comes from a poor surrogate.
_NEGLIGIBLE_CORRECTION = 0.01


@dataclass(frozen=True)
class Corrections:
    """How the errors of the mesh and of the truncated fields change the events of one output or system."""

    shifts: OutputChanges
    """What the error budget measured."""
    beta_change: Callable[[ReliabilityRecord], BetaCorrection | None]
    """The function that returns the changes of a record's beta, or None if there is no correction."""
    sample_size: int
    """The size of the sample of the output from which the changes are computed."""
    has_poor_surrogate: bool
    """Whether that sample comes from a surrogate that fits poorly."""


def _beta_half_widths(record: ReliabilityRecord, interval: Ends | None) -> tuple[float, float]:
    """Return how far an interval of pf extends below and above the record's beta, in beta. Both are 0 if unknown."""
    if interval is None or record.beta is None:
        return 0.0, 0.0
    low, high = interval
    return max(0.0, record.beta - beta_from_pf(high)), max(0.0, beta_from_pf(low) - record.beta)


def _uncertainty_in_beta(record: ReliabilityRecord) -> float:
    """Return the width in beta of a record's sampling and surrogate intervals together, by which records are ranked.

    A record without a beta gets a very large width.
    """
    if record.beta is None:
        low, high = record.interval or (0, 1)
        return _WIDTH_WITHOUT_BETA + abs(high - low)
    sampling_width = sum(_beta_half_widths(record, record.interval))
    surrogate_width = _SURROGATE_ERROR_WEIGHT * sum(_beta_half_widths(record, record.surrogate_interval))
    if record.using == "surrogate":
        surrogate_width += _LEAST_SURROGATE_WIDTH
    return min(_UNBOUNDED_WIDTH, math.hypot(sampling_width, surrogate_width))


def _betas_agree(first: ReliabilityRecord, second: ReliabilityRecord) -> bool:
    """Return whether the betas of two records differ by no more than their uncertainties allow."""
    difference = abs((first.beta or 0) - (second.beta or 0))
    return difference <= (_uncertainty_in_beta(first) + _uncertainty_in_beta(second)) / 2


def best_trusted_sample(records: Sequence[ReliabilityRecord]) -> ReliabilityRecord | None:
    """Return the trusted record of a sampling method that has the narrowest interval, or None if there is none.

    If that is a surrogate's, and the best one of the model itself disagrees with it, the model's is returned.
    """
    samples = [record for record in records if record.trusted and record.method not in APPROXIMATIONS]
    if not samples:
        return None
    samples.sort(key=_uncertainty_in_beta)
    best_on_model = next((record for record in samples if record.using != "surrogate"), None)
    if best_on_model and not _betas_agree(best_on_model, samples[0]):
        return best_on_model
    return samples[0]


def _agrees_with_sample(approximation: ReliabilityRecord, sample: ReliabilityRecord) -> bool:
    """Return whether the pf of FORM or SORM lies within a factor of 1.2 of a sample's interval, on the rarer side."""
    if approximation.pf is None or sample.interval is None:
        return False
    is_likely = approximation.pf > 0.5
    probability = 1 - approximation.pf if is_likely else approximation.pf
    low, high = complement_interval(sample.interval) if is_likely else sample.interval
    return low / _AGREEMENT_FACTOR <= probability <= high * _AGREEMENT_FACTOR


def doubt_if_unconfirmed(record: ReliabilityRecord, sample: ReliabilityRecord | None) -> ReliabilityRecord:
    """Return the record, with a doubt if it is from FORM or SORM and the sample's record does not confirm it.

    FORM and SORM see the limit state at a few points, so only a sample can show that they are right.
    """
    if record.method not in APPROXIMATIONS or record.pf is None:
        return record
    if sample is None or sample.interval is None or _uncertainty_in_beta(sample) > _WIDEST_CONFIRMING_INTERVAL:
        return record.doubted(Doubt.NOT_SAMPLED.stated())
    if _agrees_with_sample(record, sample):
        return record
    return record.doubted(Doubt.NOT_CONFIRMED.stated(using=sample.using, pf=sample.pf))


def supported_extrapolation(records: Sequence[ReliabilityRecord]) -> tuple[ReliabilityRecord, ReliabilityRecord] | None:
    """Return a surrogate's sample whose only doubt is extrapolation, and FORM or SORM on the model that agrees with it.

    The result is None if there is no such pair of records. Neither has seen all of the tail, so they are not trusted.
    But the check that a caution would advise has been made.
    """
    approximations = [
        record for record in records if record.trusted and record.using == "model" and record.method in APPROXIMATIONS
    ]
    samples = [
        record
        for record in records
        if record.interval and len(record.doubt_codes) == 1 and record.doubt_codes[0] in EXTRAPOLATION
    ]
    for sample in sorted(samples, key=_uncertainty_in_beta):
        for approximation in approximations:
            if _agrees_with_sample(approximation, sample):
                return sample, approximation
    return None


def _preference_key(record: ReliabilityRecord) -> tuple[bool, int, bool, bool, float]:
    """Return a sort key that puts the better record first.

    A beta counts most, then few doubts, the model before a surrogate, any method before FORM, and a narrow interval.
    """
    return (
        record.beta is None,
        len(record.doubts),
        record.using == "surrogate",
        record.method == "form",
        _uncertainty_in_beta(record),
    )


def best_record(records: Sequence[ReliabilityRecord]) -> ReliabilityRecord:
    """Return the record of an event to quote: the best trusted sample, or else the least doubtful of the others."""
    return best_trusted_sample(records) or min(records, key=_preference_key)


def _describe_method(record: ReliabilityRecord) -> str:
    """Return the words for a record's method and source, such as "Monte Carlo on the surrogate"."""
    return f"{_METHOD_NAMES[record.method]} on {_SOURCE_NAMES[record.using]}"


def _describe_corrected_method(record: ReliabilityRecord, shifts: OutputChanges) -> str:
    """Return the words for a record's method and source, followed by the errors for which it is corrected."""
    errors = []
    if shifts.mesh:
        errors.append("the mesh")
    if shifts.field:
        errors.append("the truncation of the fields")
    if not errors:
        return _describe_method(record)
    return f"{_describe_method(record)}, corrected for {' and '.join(errors)}"


def _standard_error_of_beta(record: ReliabilityRecord, interval: Ends | None) -> float | None:
    """Return the standard error of the record's beta that a 95 % interval of pf implies, or None if it is infinite."""
    width = sum(_beta_half_widths(record, interval))
    return width / (2 * STANDARD_ERRORS_95) if math.isfinite(width) else None


def _error_budget(
    record: ReliabilityRecord, shifts: OutputChanges, exists: ErrorSources, change: BetaCorrection | None
) -> Parts:
    """Return the parts of the mesh, the fields, the surrogate and sampling in the error of a record's beta.

    A part is None if its source exists but was not measured.
    """
    mesh = None if exists.mesh else 0.0
    if change and shifts.mesh:
        mesh = change.mesh
    field = None if exists.field else 0.0
    if change and shifts.field:
        field = change.field
    surrogate = None
    if record.surrogate_interval or record.using != "surrogate":
        surrogate = _standard_error_of_beta(record, record.surrogate_interval)
    sampling = None
    if record.beta is not None and record.interval:
        sampling = _standard_error_of_beta(record, record.interval)
    return Parts(mesh=mesh, field=field, surrogate=surrogate, sampling=sampling, data=0.0)


def _corrected_beta(record: ReliabilityRecord, change: BetaCorrection | None) -> tuple[float, float] | None:
    """Return the record's beta after any correction, and the 95 % half-width of that correction, or None for no beta.

    A record in which no sample fails, or every one does, has no beta. It gets one from the output's quantiles if the
    correction takes pf out of its interval.
    """
    if not change:
        # Adding 0.0 turns -0.0 into 0.0.
        return None if record.beta is None else (record.beta + 0.0, 0.0)
    shift = change.mesh + change.field
    if record.beta is not None:
        return record.beta + shift, change.half_width
    beta = change.uncorrected + shift
    if record.interval and not record.interval[0] <= pf_from_beta(beta) <= record.interval[1]:
        return beta, math.hypot(change.half_width, BETA_LIMIT)
    return None


def _combined_interval(record: ReliabilityRecord, beta: float, correction_half_width: float) -> Ends | None:
    """Return the 95 % interval of pf around `beta`, from sampling, the surrogate and the correction together.

    The result is None if the record has no sampling interval, as for FORM and SORM.
    """
    if not record.interval:
        return None
    sampling_below, sampling_above = _beta_half_widths(record, record.interval)
    surrogate_below, surrogate_above = _beta_half_widths(record, record.surrogate_interval)
    below = math.hypot(sampling_below, surrogate_below, correction_half_width)
    above = math.hypot(sampling_above, surrogate_above, correction_half_width)
    return pf_from_beta(beta + above), pf_from_beta(beta - below)


def _apply_correction(
    uncorrected: Probability, record: ReliabilityRecord, change: BetaCorrection | None, corrections: Corrections
) -> Probability:
    """Return a record's probability with any change of its beta applied, and an interval from all sources of error.

    It gets a doubt if the change is uncertain, or so large that the output can no longer reach the threshold.
    """
    corrected = _corrected_beta(record, change)
    if corrected is None:
        return uncorrected
    beta, half_width = corrected
    interval = _combined_interval(record, beta, half_width)
    if not change:
        return uncorrected.replaced(beta=beta, interval=interval)
    basis = _describe_corrected_method(record, corrections.shifts)
    if corrections.sample_size and abs(beta) > _LARGEST_CORRECTED_BETA > abs(change.uncorrected):
        # An event that none of n samples shows has a probability below 3 / n, at 95 %.
        bound = 3 / corrections.sample_size
        interval = (0.0, bound) if beta > 0 else (1 - bound, 1.0)
        probability = uncorrected.replaced(pf=float(beta < 0), beta=None, interval=interval, basis=basis)
        return probability.doubted(Doubt.CORRECTION_OUT_OF_RANGE)
    probability = uncorrected.replaced(pf=pf_from_beta(beta), beta=beta, interval=interval, basis=basis)
    return probability if half_width < LARGEST_CORRECTION_ERROR else probability.doubted(Doubt.UNCERTAIN_CORRECTION)


def corrected_probability(record: ReliabilityRecord, corrections: Corrections, exists: ErrorSources) -> Probability:
    """Return the probability to quote from a record, corrected for the mesh and the truncated fields where measured.

    An output that diverges as the mesh is refined cannot be corrected. Its probability has a doubt and no interval.
    """
    change = corrections.beta_change(record)
    budget = _error_budget(record, corrections.shifts, exists, change)
    probability = Probability(
        side=record.side,
        threshold=record.threshold,
        pf=record.pf,
        beta=record.beta,
        interval=record.interval,
        budget=budget,
        trusted=record.trusted,
        doubt_codes=record.doubt_codes,
        basis=_describe_method(record),
        method=record.method,
        using=record.using,
    )
    if corrections.shifts.is_divergent:
        words = f", for this mesh alone, since {Doubt.DIVERGENT_OUTPUT.value}"
        probability = probability.replaced(interval=None).doubted(Doubt.DIVERGENT_OUTPUT, words)
    else:
        probability = _apply_correction(probability, record, change, corrections)
    if corrections.shifts.is_unconfirmed and not corrections.shifts.is_divergent:
        probability = probability.doubted(Doubt.UNCONFIRMED_LIMIT)
    # A correction rests on the surrogate's quantiles, whichever method gave the probability.
    if corrections.has_poor_surrogate and abs(budget.mesh or 0) + abs(budget.field or 0) > _NEGLIGIBLE_CORRECTION:
        probability = probability.doubted(Doubt.CORRECTION_FROM_POOR_FIT)
    return probability


def doubt_if_uncorrected(record: ReliabilityRecord, quoted: Probability, is_divergent: bool) -> ReliabilityRecord:
    """Return the record, with a doubt if the output diverges or the `quoted` probability needed a notable correction.

    A record itself always stays that of the study's own mesh and truncated fields.
    """
    if is_divergent:
        return record.doubted(Doubt.DIVERGENT_OUTPUT.stated())
    if abs(quoted.budget.correction) >= BETA_LIMIT:
        return record.doubted(Doubt.UNCORRECTED.stated(shift=quoted.budget.correction))
    return record
