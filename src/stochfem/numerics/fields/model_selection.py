"""The choice of the most likely distribution and kernel for measured values, with intervals and checks of the fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.fields.candidates import (
    SIMILAR_CANDIDATE_DROP,
    Candidate,
    gaussian_data,
    plain_candidates,
    smoothed_candidates,
)
from stochfem.numerics.fields.estimation import FieldData, FieldFit, FieldIntervals, Likelihood
from stochfem.numerics.fields.nonstationarity import Feature, clearest_feature, outliers, unfitted_trends
from stochfem.numerics.fields.smoothing import Smoothing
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


@dataclass(frozen=True)
class Estimate:
    """The random field that best fits some measured values, with its intervals and the doubts about it."""

    distribution: str
    data: FieldData
    """The data of the Gaussian field in standard form. For a lognormal field, the values are logarithms."""
    fit: FieldFit
    intervals: FieldIntervals
    similar_candidates: list[Candidate]
    """The other candidates that are about as likely."""
    trends: list[int]
    """The axes along which the values have a clear trend that was not fitted."""
    thin_sample_fit: FieldFit | None
    """The fit to a thin sample of the values, if it has clearly longer correlation lengths."""
    smoothing: Smoothing | None
    """The instrument's smoothing, if the values show one. The fit is then that of the field before it."""
    contradiction: Contradiction | None
    """How the values' scatter or variogram contradicts the fit, which happens only if it contradicts every candidate."""
    feature: Feature | None
    """A feature of the values that no stationary field has, other than a trend."""

    @property
    def is_contradicted(self) -> bool:
        """Whether the values contradict the fitted field, so that its intervals do not hold."""
        return bool(self.contradiction or self.feature)


def _differing_thin_fit(likelihood: Likelihood, parameters: Array, fit: FieldFit) -> FieldFit | None:
    """Return the fit to a thin random sample of the data if it has clearly longer lengths than `fit`, or else None.

    Close readings settle the lengths, but a structure feels the wider scales, whose correlation may be different.
    """
    count = len(likelihood.data.values)
    if count < 2 * _THIN_SAMPLE_SIZE:
        return None
    rows = np.random.default_rng(0).permutation(count)[:_THIN_SAMPLE_SIZE]
    thin = likelihood.rebuilt(likelihood.data.take(rows), with_error=True)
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
    start = parameters.copy()
    start[:length_count] -= excess
    if likelihood.with_error:
        # The variance shrinks with the lengths, so the same measurement error is a larger share of it.
        start[-1] += excess
    _, shorter = likelihood.maximise_from(fit.kernel, start, int(log_excesses.argmax()))
    return shorter if shorter.log_likelihood > fit.log_likelihood - _SHORTENING_DROP else fit


def _first_that_agrees(candidates: list[Candidate]) -> Candidate:
    """Return the first candidate that the values do not contradict, or else the one that they contradict least."""
    factors = []
    for candidate in candidates:
        if candidate.contradiction is None:
            return candidate
        factors.append(round(abs(np.log(candidate.contradiction.ratio)), 3))
    return candidates[int(np.argmin(factors))]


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
    candidates = plain_candidates(data, distributions, kernels, isotropic, with_error, report)
    report("the checks against the readings")
    stray_readings = outliers(candidates[0])
    smoothed = smoothed_candidates(data, candidates[0], distributions, kernels)
    smoothing, candidates = smoothed or (None, candidates)
    best = _first_that_agrees(candidates)
    likelihood = best.likelihood
    parameters = best.parameters
    fit = best.fit
    if len(likelihood.data.values) > MAX_EXACT_POINTS:
        report(f"{best.distribution} {fit.kernel} on all the values")
        likelihood = likelihood.rebuilt(likelihood.data, with_error, fit.lengths)
        parameters, fit = likelihood.maximise_from(fit.kernel, parameters, near=_FINAL_GAIN)
    report("the intervals")
    least_similar = best.log_likelihood - SIMILAR_CANDIDATE_DROP
    similar = [other for other in candidates if other is not best and other.log_likelihood > least_similar]
    trends = unfitted_trends(best, untrended)
    feature = clearest_feature(best, max(trends.values(), default=0))
    # A step or the soundings' means may pass for a trend, and any of these for a second scale.
    trend_axes = [] if feature else list(trends)
    feature = stray_readings or feature
    return Estimate(
        distribution=best.distribution,
        data=gaussian_data(data, best.distribution),
        fit=_shorten_lengths_to_extent(likelihood, parameters, fit),
        intervals=likelihood.intervals(fit.kernel, parameters),
        similar_candidates=[other for other in similar if other.contradiction is None],
        trends=trend_axes,
        thin_sample_fit=None if trend_axes or feature else _differing_thin_fit(likelihood, parameters, fit),
        smoothing=smoothing,
        contradiction=best.contradiction,
        feature=feature,
    )
