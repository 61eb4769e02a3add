"""The choice of the most likely distribution and kernel for measured values, with intervals and checks of the fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.fields.estimation import FieldData, FieldFit, FieldIntervals, Likelihood, rank_key
from stochfem.numerics.fields.vecchia import MAX_EXACT_POINTS

# The candidates are compared on this many blocks of each level, which is quick and enough to rank them.
_TRIAL_BLOCKS = 50
# The last search ends when a step promises less log-likelihood than this. The likelihood is often flat along a length.
_FINAL_GAIN = 1e-4
# The data cannot tell a candidate from the best one if its log-likelihood is less than this below it.
_SIMILAR_CANDIDATE_DROP = 2
# A trend is reported only if it is both certain and large: its gradient exceeds this many standard errors, and it spans
# this many standard deviations of the field. It needs this many distinct coordinates along its axis.
_TREND_STANDARD_ERRORS = 3.5
_TREND_STDS = 1.5
_TREND_COORDINATES = 4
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
class Candidate:
    """The best fit for one combination of a distribution and a kernel."""

    distribution: str
    likelihood: Likelihood
    parameters: Array
    fit: FieldFit
    log_likelihood: float
    """The log-likelihood of the values themselves, not of their logarithms, so that distributions can be compared."""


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


def _axes_with_trend(best: Candidate, axes: Sequence[int]) -> list[int]:
    """Return those of the axes along which an added linear trend would be both significant and large."""
    data = best.likelihood.data
    with_trend = []
    for axis in axes:
        coordinates = data.points[:, axis]
        column = (coordinates - coordinates.mean()) / np.ptp(coordinates)
        trend = np.column_stack([data.trend, column])
        if np.linalg.matrix_rank(trend) < trend.shape[1] or len(np.unique(column)) < _TREND_COORDINATES:
            continue
        likelihood = best.likelihood.with_data(replace(data, trend=trend))
        _, fit = likelihood.maximise_from(best.fit.kernel, best.parameters)
        threshold_in_stds = max(_TREND_STANDARD_ERRORS * np.sqrt(fit.unit_covariance[-1, -1]), _TREND_STDS)
        if abs(fit.coefficients[-1]) > np.sqrt(fit.variance) * threshold_in_stds:
            with_trend.append(axis)
    return with_trend


def _differing_thin_fit(likelihood: Likelihood, parameters: Array, fit: FieldFit, isotropic: bool) -> FieldFit | None:
    """Return the fit to a thin random sample of the data if it has clearly longer lengths than `fit`, or else None.

    Close readings settle the lengths, but a structure feels the wider scales, whose correlation may be different.
    """
    count = len(likelihood.data.values)
    if count < 2 * _THIN_SAMPLE_SIZE:
        return None
    rows = np.random.default_rng(0).permutation(count)[:_THIN_SAMPLE_SIZE]
    thin = Likelihood(likelihood.data.take(rows), isotropic, with_error=True)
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


def _fit_candidates(
    data: FieldData,
    distributions: Sequence[str],
    kernels: Sequence[str],
    isotropic: bool,
    with_error: bool,
    report: Callable[[str], None],
) -> list[Candidate]:
    """Fit every combination of a distribution and a kernel, and return the fits with the most likely first."""
    gaussian_data = {
        name: replace(data, values=np.log(data.values)) if name == "lognormal" else data for name in distributions
    }
    is_large = len(data.values) > MAX_EXACT_POINTS
    trial = Likelihood(gaussian_data[distributions[-1]], isotropic, with_error, 1, _TRIAL_BLOCKS)
    if is_large and data.points.shape[1] > 1:
        # Which points are a block's nearest neighbours depends on the ratios of the lengths.
        report("a first guess of the lengths")
        _, first_guess = trial.maximise("exponential")
        trial = Likelihood(data, isotropic, with_error, first_guess.lengths, _TRIAL_BLOCKS)
    candidates: list[Candidate] = []
    for kernel in kernels:
        parameters = None
        for name in distributions:
            report(f"{name} {kernel}, {len(candidates) + 1} of {len(kernels) * len(distributions)}")
            likelihood = trial.with_data(gaussian_data[name])
            if is_large and parameters is not None:
                parameters, fit = likelihood.maximise_from(kernel, parameters)
            else:
                parameters, fit = likelihood.maximise(kernel)
            log_jacobian = likelihood.log_jacobian() if name == "lognormal" else 0
            candidates.append(Candidate(name, likelihood, parameters, fit, fit.log_likelihood + log_jacobian))
    return sorted(candidates, key=lambda candidate: rank_key(candidate.log_likelihood))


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

    An `isotropic` field has one length for all axes, and `with_error` also fits a measurement error. `untrended` are
    the axes along which no trend is fitted, and which are checked for one. `report` gets a few words on each step.
    """
    data = data.in_standard_form()
    best, *others = _fit_candidates(data, distributions, kernels, isotropic, with_error, report)
    likelihood = best.likelihood
    parameters = best.parameters
    fit = best.fit
    if len(data.values) > MAX_EXACT_POINTS:
        report(f"{best.distribution} {fit.kernel} on all the values")
        likelihood = Likelihood(likelihood.data, isotropic, with_error, fit.lengths)
        parameters, fit = likelihood.maximise_from(fit.kernel, parameters, near=_FINAL_GAIN)
    report("the intervals")
    similar = [other for other in others if other.log_likelihood > best.log_likelihood - _SIMILAR_CANDIDATE_DROP]
    intervals = likelihood.intervals(fit.kernel, parameters)
    trend_axes = _axes_with_trend(best, untrended)
    thin_fit = None if trend_axes else _differing_thin_fit(likelihood, parameters, fit, isotropic)
    fit = _shorten_lengths_to_extent(likelihood, parameters, fit)
    return Estimate(best.distribution, likelihood.data, fit, intervals, similar, trend_axes, thin_fit)
