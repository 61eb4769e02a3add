"""The choice of the most likely distribution and kernel for measured values, with intervals and checks of the fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.fields.candidates import (
    SIMILAR_CANDIDATE_DROP,
    Candidate,
    Choices,
    can_determine_field,
    error_variance_of_all,
    fit_candidates,
    fit_with_clear_error,
    gaussian_data,
    smoothed_candidates,
    thinned_data,
)
from stochfem.numerics.fields.estimation import (
    FieldData,
    FieldFit,
    Likelihood,
)
from stochfem.numerics.fields.filters import Smoothing, likeliest_smoothing
from stochfem.numerics.fields.intervals import FieldIntervals, intervals_at_own_lengths, profile_intervals
from stochfem.numerics.fields.kernels import SMOOTHNESS
from stochfem.numerics.fields.nonstationarity import Feature, trends_and_features
from stochfem.numerics.fields.rival_distribution import as_lognormal, as_normal
from stochfem.numerics.fields.variogram import Contradiction
from stochfem.numerics.fields.vecchia import MAX_EXACT_POINTS

# The last search ends when a step promises less log-likelihood than this. The likelihood is often flat along a length.
_FINAL_GAIN = 1e-4
# A random sample of this many readings has few close pairs, and so shows the wider scales.
_THIN_SAMPLE_SIZE = 150
# Its own fit differs clearly if it gains this much log-likelihood, and has a length this many times longer.
_THIN_SAMPLE_GAIN = 10
_THIN_SAMPLE_LENGTH_RATIO = 2
# This logit of the error's share stands for no measurement error.
_NO_ERROR_LOGIT = -20
# Lengths are shortened to the extent of the data if that costs less log-likelihood than this.
_SHORTENING_DROP = 1
# The best of the many filters is clearly more likely than a smooth soil if it gains this much log-likelihood.
_CLEAR_FILTER_GAIN = 3
# A measurement error with less than this share of the variance is at the lower limit of its search.
_NO_ERROR_SHARE = 1e-5
# With this many readings to a Gaussian kernel's length, their correlation matrix is still far from singular.
_READINGS_PER_GAUSSIAN_LENGTH = 2
# This kernel has no smoothness of its own, so it leaves all of the readings' smoothness to a filter.
_ROUGH_KERNEL = "exponential"


@dataclass(frozen=True)
class Estimate:
    """The random field that best fits some measured values, with its intervals and the doubts about it."""

    distribution: str
    data: FieldData
    """The data of the Gaussian field in standard form. For a lognormal field, the values are logarithms."""
    fit: FieldFit
    error_variance: float
    """The variance of a reading about the field at its point: the measurement error, and any smoothing's effect."""
    intervals: FieldIntervals
    similar_candidates: list[Candidate]
    """The other candidates that are about as likely. With bounds, the intervals of the trend and std cover them."""
    trends: list[int]
    """The axes along which the values have a clear trend that was not fitted."""
    thin_sample_fit: FieldFit | None
    """The fit to a thin sample of the values, if it has clearly longer correlation lengths."""
    noisy_fit: FieldFit | None
    """The fit with a measurement error, if none was asked for and the values clearly have one."""
    smoothing: Smoothing | None
    """The instrument's smoothing, if the values show one. The fit is then that of the field before it."""
    may_be_smoothed: bool
    """Whether a rough field behind a filter is about as likely as this smooth one. The intervals then cover both."""
    contradiction: Contradiction | None
    """How the values' scatter or variogram contradicts the fit, which it then does for every candidate."""
    features: list[Feature]
    """The features of the values that no stationary field has, other than a trend."""

    @property
    def is_contradicted(self) -> bool:
        """Whether the values contradict the fitted field, so that its intervals do not hold."""
        return bool(self.contradiction or self.features)


def _differing_thin_fit(likelihood: Likelihood, parameters: Array, fit: FieldFit) -> FieldFit | None:
    """Return the fit to a thin random sample of the data if it has clearly longer lengths than `fit`, or else None.

    Close readings settle the lengths, but a structure feels the wider scales, whose correlation may be different.
    """
    count = len(likelihood.data.values)
    if count < 2 * _THIN_SAMPLE_SIZE:
        return None
    rows = np.random.default_rng(0).permutation(count)[:_THIN_SAMPLE_SIZE]
    sample = likelihood.data.take(rows)
    if sample.sides is not None and not can_determine_field(sample):
        return None
    thin = likelihood.rebuilt(sample, with_error=True)
    at_full_fit = thin.fit(fit.kernel, parameters if likelihood.with_error else np.r_[parameters, _NO_ERROR_LOGIT])
    _, thin_fit = thin.maximise(fit.kernel)
    is_more_likely = thin_fit.log_likelihood > at_full_fit.log_likelihood + _THIN_SAMPLE_GAIN
    is_longer = (thin_fit.lengths > _THIN_SAMPLE_LENGTH_RATIO * fit.lengths).any()
    return thin_fit if is_more_likely and is_longer else None


def _shorten_lengths_to_extent(likelihood: Likelihood, parameters: Array, fit: FieldFit) -> FieldFit:
    """Return a fit with its longest length cut to the extent of the data if that is about as likely, or else `fit`.

    Far beyond the data's extent, longer lengths with larger standard deviations are all about equally likely, and the
    shortest of them is the most useful.
    """
    length_count = len(fit.lengths)
    extents = np.ptp(likelihood.data.points, axis=0)
    log_extents = np.log(extents if length_count == len(extents) else [np.linalg.norm(extents)])
    log_excesses = parameters[:length_count] - log_extents
    excess = log_excesses.max()
    if excess <= 0:
        return fit
    # The variance shrinks with the lengths, so the same measurement error is a larger share of it.
    is_length = np.arange(len(parameters)) < length_count
    start = parameters + np.where(is_length, -excess, excess)
    _, shorter = likelihood.maximise_from(fit.kernel, start, int(log_excesses.argmax()))
    return shorter if shorter.log_likelihood > fit.log_likelihood - _SHORTENING_DROP else fit


def _smoothing_of(data: FieldData, distributions: Sequence[str]) -> Smoothing | None:
    """Return the most likely filter, sought under the distribution that best suits the readings' differences."""

    def spread(distribution: str) -> float:
        """Return the logarithm of the differences' std, in the units of the values."""
        values = gaussian_data(data, distribution).values
        return float(np.log(np.std(np.diff(values)) or 1) + (values.mean() if distribution == "lognormal" else 0))

    return likeliest_smoothing(gaussian_data(data, min(distributions, key=spread)))


def _plain_candidates(
    data: FieldData, choices: Choices, report: Callable[[str], None], smoothing: Smoothing
) -> list[Candidate]:
    """Return the fits without a filter to readings that look smooth.

    Under a Gaussian kernel, close readings without noise follow from each other to within round-off. The likelihood
    takes that for a small variance, so the fit is repeated with readings that lie further apart.
    """
    candidates = fit_candidates(data, choices, report)
    fit = candidates[0].fit
    if (
        fit.kernel != "gaussian"
        or fit.error_share > _NO_ERROR_SHARE
        or smoothing.gains["gaussian"] > _CLEAR_FILTER_GAIN
    ):
        return candidates
    spacing = smoothing.reach / smoothing.stride
    stride = round(fit.lengths[-1] / spacing / _READINGS_PER_GAUSSIAN_LENGTH)
    thinned = thinned_data(data, stride) if stride > 1 else None
    return candidates if thinned is None else fit_candidates(thinned, choices, report)


def _compare_with_filter(
    data: FieldData, choices: Choices, report: Callable[[str], None]
) -> tuple[list[Candidate], Smoothing | None, list[Candidate]]:
    """Return the candidates, the smoothing for which they allow, and any smoothed fit that is as likely as they are.

    The values count as smoothed if a filter is clearly more likely than every allowed kernel and no kernel is clearly
    more likely still, or if they show signs of one and contradict the most likely fit without it.
    """
    smoothing = _smoothing_of(data.measured(), choices.distributions)
    if smoothing is None:
        return fit_candidates(data, choices, report), None, []
    if not any(kernel in SMOOTHNESS for kernel in choices.kernels):
        # A Gaussian kernel cannot be fitted behind a filter, since the two act alike.
        return _plain_candidates(data, choices, report, smoothing), None, []
    is_possible = min(smoothing.gains.values()) > -SIMILAR_CANDIDATE_DROP
    is_clear = is_possible and min(smoothing.gains[kernel] for kernel in choices.kernels) > _CLEAR_FILTER_GAIN
    smoothed = smoothed_candidates(data, choices, report, smoothing) if is_clear else []
    if smoothed:
        return smoothed, smoothing, []
    plain = _plain_candidates(data, choices, report, smoothing)
    if plain[0].contradiction and (is_possible or len(choices.kernels) > 1):
        smoothed = smoothed_candidates(data, choices, report, smoothing)
        if any(candidate.contradiction is None for candidate in smoothed):
            return smoothed, smoothing, []
    elif is_possible and plain[0].fit.kernel != _ROUGH_KERNEL and _ROUGH_KERNEL in choices.kernels:
        rough = replace(choices, distributions=[plain[0].distribution], kernels=[_ROUGH_KERNEL])
        rivals = smoothed_candidates(data, rough, report, smoothing)
        return plain, None, [rival for rival in rivals if rival.contradiction is None]
    return plain, None, []


def _on_all_values(candidate: Candidate) -> Candidate:
    """Return the candidate fitted to all of its values, and not only to the blocks on which it was compared."""
    trial = candidate.likelihood
    if len(trial.data.values) <= MAX_EXACT_POINTS:
        return candidate
    likelihood = trial.rebuilt(trial.data, trial.with_error, candidate.fit.lengths)
    parameters, fit = likelihood.maximise_from(candidate.fit.kernel, candidate.parameters, near=_FINAL_GAIN)
    return Candidate(candidate.distribution, likelihood, parameters, fit)


def _first_that_agrees(candidates: list[Candidate]) -> tuple[Candidate, Candidate]:
    """Return the first candidate that the values do not contradict, or else the one that they contradict least.

    It is returned as it was compared, and as fitted to all the values.
    """
    discrepancies = []
    for candidate in candidates:
        final = candidate if candidate.contradiction else _on_all_values(candidate)
        if final.contradiction is None:
            return candidate, final
        discrepancies.append(round(abs(np.log(final.contradiction.ratio)), 3))
    closest = candidates[int(np.argmin(discrepancies))]
    return closest, _on_all_values(closest)


def _intervals(candidate: Candidate) -> FieldIntervals:
    """Return the 95 % intervals of a candidate's parameters."""
    return profile_intervals(candidate.likelihood, candidate.fit.kernel, candidate.parameters)


def _also_covering(intervals: FieldIntervals, distribution: str, other: Candidate) -> FieldIntervals:
    """Return the intervals of a field of this distribution, with the trend's and std's widened to cover another's.

    Under lengths beyond the extent of the data, any mean and any large std would fit. So if the other field admits
    such lengths, it counts only with its most likely ones.
    """
    other = _on_all_values(other)
    others = _intervals(other)
    extents = np.ptp(other.likelihood.data.points, axis=0)
    if (others.lengths[:, 1] > (np.linalg.norm(extents) if other.likelihood.isotropic else extents)).any():
        others = intervals_at_own_lengths(_shorten_lengths_to_extent(other.likelihood, other.parameters, other.fit))
    coefficients, stds = others.coefficients, others.stds
    if other.distribution != distribution:
        convert = as_normal if distribution == "normal" else as_lognormal
        coefficients, stds = convert(others, other.likelihood.data.trend.mean(axis=0))
    return intervals.joined(FieldIntervals(intervals.lengths, coefficients, stds))


def estimate(
    data: FieldData,
    distributions: Sequence[str],
    kernels: Sequence[str],
    isotropic: bool,
    with_error: bool,
    untrended: Sequence[int],
    report: Callable[[str], None],
) -> Estimate:
    """Fit a random field to the data, and return the most likely of these distributions and kernels with its intervals.

    A candidate is passed over if the values' own scatter or variogram contradicts it.

    An `isotropic` field has one length for all axes, and `with_error` also fits a measurement error. `untrended` are
    the axes along which no trend is fitted, and which are checked for one. `report` gets a few words on each step.
    """
    data = data.in_standard_form()
    choices = Choices(distributions, kernels, isotropic, with_error)
    candidates, smoothing, rivals = _compare_with_filter(data, choices, report)
    report("the most likely field on all the values")
    best, final = _first_that_agrees(candidates)
    report("the intervals")
    intervals = _intervals(final)
    for rival in rivals:
        intervals = intervals.joined(_intervals(_on_all_values(rival)))
    least_similar = best.log_likelihood - SIMILAR_CANDIDATE_DROP
    similar = [other for other in candidates if other is not best and other.log_likelihood > least_similar]
    similar = [other for other in similar if other.contradiction is None]
    # The values leave the choice among these open, so that choice adds to the uncertainty.
    for other in similar:
        intervals = _also_covering(intervals, best.distribution, other)
    trends, features = trends_and_features(best, untrended)
    # A trend or any other feature may pass for a second scale.
    thin_fit = None if trends or features else _differing_thin_fit(final.likelihood, final.parameters, final.fit)
    fit = _shorten_lengths_to_extent(final.likelihood, final.parameters, final.fit)
    is_thinned = len(final.likelihood.data.values) < len(data.values)
    return Estimate(
        distribution=best.distribution,
        data=gaussian_data(data, best.distribution),
        fit=fit,
        error_variance=error_variance_of_all(data, final) if is_thinned else fit.variance * fit.error_share,
        intervals=intervals,
        similar_candidates=similar,
        trends=trends,
        thin_sample_fit=thin_fit,
        noisy_fit=None if with_error or smoothing or trends or features else fit_with_clear_error(best, kernels),
        smoothing=smoothing,
        may_be_smoothed=bool(rivals),
        contradiction=final.contradiction,
        features=features,
    )
