"""The fits of every allowed distribution and kernel to measured values, with and without an instrument's smoothing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.fields.estimation import FieldData, FieldFit, Likelihood, rank_key
from stochfem.numerics.fields.filters import Smoothing
from stochfem.numerics.fields.kernels import SMOOTHNESS
from stochfem.numerics.fields.smoothing import SmoothedLikelihood, smoothing_error_variance
from stochfem.numerics.fields.variogram import Contradiction, contradiction
from stochfem.numerics.fields.vecchia import MAX_EXACT_POINTS

# The candidates are compared on this many blocks of each level, which is quick and enough to rank them.
_TRIAL_BLOCKS = 50
# The data cannot tell a candidate from the best one if its log-likelihood is less than this below it.
SIMILAR_CANDIDATE_DROP = 2
# Fewer readings than this cannot determine a mean, a variance and a length.
_MIN_THINNED_READINGS = 12
# The variance of a smoothed reading's error is sought between these multiples of the field's variance.
_ERROR_RANGE = (1e-6, 10)
# Readings without an error gain so much log-likelihood from fitting one in under 1 % of cases.
_CLEAR_ERROR_GAIN = 3
# An error with less than this share of the variance, such as that of rounding, changes the lengths little.
_LEAST_ERROR_SHARE = 0.02
_SMOOTHER_KERNEL = "matern32"
# A lognormal field hardly ever takes a value under this fraction of its smallest reading.
_FAR_BELOW = 1e-6


@dataclass(frozen=True)
class Candidate:
    """The best fit for one combination of a distribution and a kernel."""

    distribution: str
    likelihood: Likelihood
    parameters: Array
    fit: FieldFit

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood of the values themselves, not of their logarithms, so that distributions compare."""
        return self.fit.log_likelihood + (self.likelihood.log_jacobian() if self.distribution == "lognormal" else 0)

    @cached_property
    def contradiction(self) -> Contradiction | None:
        """How the values' scatter or variogram contradicts this fit, if it does."""
        return contradiction(self.likelihood.data, self.fit)


def gaussian_data(data: FieldData, distribution: str) -> FieldData:
    """Return the data of the underlying Gaussian field, whose values are the logarithms for a lognormal field."""
    if distribution != "lognormal":
        return data
    # Only a lower bound can be at or below zero. It says nothing, and so does one far below all the other values.
    far_below = _FAR_BELOW * data.values[data.values > 0].min()
    return replace(data, values=np.log(np.maximum(data.values, far_below)))


def independent_variance(data: FieldData) -> float:
    """Return the variance of the values about their trend if they are taken as independent, allowing for bounds."""
    if data.sides is None:
        return float(data.residuals().var())
    likelihood = Likelihood(data, isotropic=True, with_error=True, max_blocks=_TRIAL_BLOCKS)
    return likelihood.fit("exponential", np.array([0, np.inf])).variance


@dataclass(frozen=True)
class Choices:
    """What the user leaves open in a fit."""

    distributions: Sequence[str]
    kernels: Sequence[str]
    isotropic: bool
    with_error: bool


def fit_candidates(
    data: FieldData, choices: Choices, report: Callable[[str], None], filter_std: float = 0
) -> list[Candidate]:
    """Fit every combination of a distribution and a kernel, and return the fits with the most likely first.

    The values are taken as smoothed by a filter of this std, except under the Gaussian kernel, which absorbs a filter.
    """
    is_large = len(data.values) > MAX_EXACT_POINTS
    settings = (gaussian_data(data, choices.distributions[-1]), choices.isotropic, choices.with_error)
    unfiltered = Likelihood(*settings, 1, _TRIAL_BLOCKS)
    guessed_lengths: Array | float = 1
    if is_large and data.points.shape[1] > 1:
        # Which points are a block's nearest neighbours depends on the ratios of the lengths.
        report("a first guess of the lengths")
        guessed_lengths = unfiltered.maximise("exponential")[1].lengths
        unfiltered = Likelihood(*settings, guessed_lengths, _TRIAL_BLOCKS)
    filtered = SmoothedLikelihood(*settings, guessed_lengths, _TRIAL_BLOCKS, filter_std) if filter_std else unfiltered
    count = len(choices.kernels) * len(choices.distributions)
    candidates: list[Candidate] = []
    for kernel in choices.kernels:
        parameters = None
        for name in choices.distributions:
            report(f"{name} {kernel}, {len(candidates) + 1} of {count}")
            likelihood = (filtered if kernel in SMOOTHNESS else unfiltered).with_data(gaussian_data(data, name))
            if (is_large or filter_std) and parameters is not None:
                parameters, fit = likelihood.maximise_from(kernel, parameters)
            else:
                parameters, fit = likelihood.maximise(kernel)
            candidates.append(Candidate(name, likelihood, parameters, fit))
    return sorted(candidates, key=lambda candidate: rank_key(candidate.log_likelihood))


def fit_with_clear_error(candidate: Candidate, kernels: Sequence[str]) -> FieldFit | None:
    """Return the best fit with a measurement error, if that is clearly more likely and not slight.

    Noise that is not fitted passes for a rough field of a short length, which makes a spatial average vary too little.
    """
    data = candidate.likelihood.data
    settings = (data, candidate.likelihood.isotropic)
    lengths = candidate.fit.lengths
    _, plain = Likelihood(*settings, False, lengths, _TRIAL_BLOCKS).maximise_from(
        candidate.fit.kernel, candidate.parameters
    )
    with_error = Likelihood(*settings, True, lengths, _TRIAL_BLOCKS)
    # A smooth field with noise looks rough, so a smoother kernel is tried too.
    tried = dict.fromkeys([candidate.fit.kernel, *(kernel for kernel in kernels if kernel == _SMOOTHER_KERNEL)])
    noisy = max((with_error.maximise(kernel)[1] for kernel in tried), key=lambda fit: fit.log_likelihood)
    is_more_likely = noisy.log_likelihood > plain.log_likelihood + _CLEAR_ERROR_GAIN
    return noisy if is_more_likely and noisy.error_share > _LEAST_ERROR_SHARE else None


def can_determine_field(sample: FieldData) -> bool:
    """Return whether a sample of the readings has enough measured values for a trend, a variance and a length."""
    measured = sample.measured()
    if len(measured.values) < _MIN_THINNED_READINGS or not np.ptp(measured.values):
        return False
    return bool(np.linalg.matrix_rank(measured.trend) == sample.trend.shape[1])


def thinned_data(data: FieldData, stride: int) -> FieldData | None:
    """Return one reading in `stride`, or None if these could not determine a field."""
    thinned = data.take(np.arange(0, len(data.values), stride))
    return thinned if can_determine_field(thinned) else None


def smoothed_candidates(
    data: FieldData, choices: Choices, report: Callable[[str], None], smoothing: Smoothing
) -> list[Candidate]:
    """Fit every combination of a distribution and a kernel behind a filter, or none if too few readings are left.

    The likelihood of close readings is governed by their shortest lags, and so by the filter and not by the soil. So
    only one in `smoothing.stride` is used. These say little about the soil's own smoothness, so the roughest kernel
    that is about as likely as any comes first. The others follow in the order of their likelihood.
    """
    thinned = thinned_data(data, smoothing.stride)
    if thinned is None:
        return []
    candidates = fit_candidates(thinned, choices, report, smoothing.filter_std)
    least = candidates[0].log_likelihood - SIMILAR_CANDIDATE_DROP
    similar = [candidate for candidate in candidates if candidate.log_likelihood > least]
    roughest_first = sorted(similar, key=lambda candidate: SMOOTHNESS.get(candidate.fit.kernel, np.inf))
    return roughest_first + candidates[len(similar) :]


def error_variance_of_all(data: FieldData, candidate: Candidate) -> float:
    """Return the variance of the error with which all the readings agree with a field that was fitted to some.

    That is the measurement error and the filter's effect. Repeated or interpolated readings may need a larger error
    to agree with a smooth kernel, so it is at least the most likely one for the fitted field.
    """
    fit = candidate.fit
    isotropic = candidate.likelihood.isotropic
    measured = gaussian_data(data.measured(), candidate.distribution)
    likelihood = Likelihood(measured, isotropic, True, fit.lengths, _TRIAL_BLOCKS)

    def loss(log_error: float) -> float:
        """Return the negative log-likelihood of an error whose variance is exp(log_error) times the field's."""
        trial = likelihood.fit(fit.kernel, np.r_[np.log(fit.lengths), log_error])
        ratio = trial.field_variance / fit.field_variance
        return float(trial.degrees_of_freedom / 2 * (ratio - 1 - np.log(ratio)) - trial.log_likelihood)

    lowest, highest = np.log(_ERROR_RANGE)
    result = scipy.optimize.minimize_scalar(loss, bounds=(lowest, highest), options={"xatol": 0.05})
    most_likely = float(np.exp(result.x)) * fit.field_variance
    return max(most_likely, fit.variance * fit.error_share + smoothing_error_variance(fit))
