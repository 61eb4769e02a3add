"""The fits of every allowed distribution and kernel to measured values, with and without an instrument's smoothing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.fields.estimation import FieldData, FieldFit, Likelihood, rank_key
from stochfem.numerics.fields.kernels import SMOOTHNESS
from stochfem.numerics.fields.smoothing import SmoothedLikelihood, Smoothing, apparent_smoothing
from stochfem.numerics.fields.variogram import Contradiction, contradiction
from stochfem.numerics.fields.vecchia import MAX_EXACT_POINTS

# The candidates are compared on this many blocks of each level, which is quick and enough to rank them.
TRIAL_BLOCKS = 50
# The data cannot tell a candidate from the best one if its log-likelihood is less than this below it.
SIMILAR_CANDIDATE_DROP = 2
# Each test for a further feature of the data finds one that is not there with about this probability.
_FALSE_ALARM_PROBABILITY = 0.003


@dataclass(frozen=True)
class Candidate:
    """The best fit for one combination of a distribution and a kernel."""

    distribution: str
    likelihood: Likelihood
    parameters: Array
    fit: FieldFit

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood of the values themselves, not of their logarithms, so that distributions can be compared."""
        return self.fit.log_likelihood + (self.likelihood.log_jacobian() if self.distribution == "lognormal" else 0)

    @cached_property
    def contradiction(self) -> Contradiction | None:
        """How the values' scatter or variogram contradicts this fit, if it does."""
        return contradiction(self.likelihood.data, self.fit)


def significant_gain(added_parameters: int, tries: int = 1) -> float:
    """Return the gain in log-likelihood that chance hardly gives to the best of some tries with further parameters."""
    return float(scipy.special.chdtri(added_parameters, _FALSE_ALARM_PROBABILITY / tries) / 2)


def gaussian_data(data: FieldData, distribution: str) -> FieldData:
    """Return the data of the underlying Gaussian field, whose values are the logarithms for a lognormal field."""
    return replace(data, values=np.log(data.values)) if distribution == "lognormal" else data


def _most_likely_first(candidates: list[Candidate]) -> list[Candidate]:
    """Return the candidates in the order of their likelihood."""
    return sorted(candidates, key=lambda candidate: rank_key(candidate.log_likelihood))


def plain_candidates(
    data: FieldData,
    distributions: Sequence[str],
    kernels: Sequence[str],
    isotropic: bool,
    with_error: bool,
    report: Callable[[str], None],
) -> list[Candidate]:
    """Fit every combination of a distribution and a kernel, and return the fits with the most likely first."""
    is_large = len(data.values) > MAX_EXACT_POINTS
    trial = Likelihood(gaussian_data(data, distributions[-1]), isotropic, with_error, 1, TRIAL_BLOCKS)
    if is_large and data.points.shape[1] > 1:
        # Which points are a block's nearest neighbours depends on the ratios of the lengths.
        report("a first guess of the lengths")
        _, first_guess = trial.maximise("exponential")
        trial = Likelihood(data, isotropic, with_error, first_guess.lengths, TRIAL_BLOCKS)
    candidates: list[Candidate] = []
    for kernel in kernels:
        parameters = None
        for name in distributions:
            report(f"{name} {kernel}, {len(candidates) + 1} of {len(kernels) * len(distributions)}")
            likelihood = trial.with_data(gaussian_data(data, name))
            if is_large and parameters is not None:
                parameters, fit = likelihood.maximise_from(kernel, parameters)
            else:
                parameters, fit = likelihood.maximise(kernel)
            candidates.append(Candidate(name, likelihood, parameters, fit))
    return _most_likely_first(candidates)


def _log_likelihood_of_fit(likelihood: Likelihood, candidate: Candidate) -> float:
    """Return the log-likelihood of other data under a candidate's kernel, lengths, error and variance."""
    refit = likelihood.fit(candidate.fit.kernel, candidate.parameters)
    ratio = refit.variance / candidate.fit.variance
    return float(refit.log_likelihood - refit.degrees_of_freedom / 2 * (ratio - 1 - np.log(ratio)))


def _is_smoothed(plain: Candidate, unfiltered: Likelihood, thinned: list[Candidate]) -> bool:
    """Return whether a filter explains the readings clearly better than the most likely `plain` field does.

    `unfiltered` is the likelihood of the thinned readings without a filter, and `thinned` holds the fits to them, with
    the roughest kernel first. The filter may prove itself on the thinned readings, whatever its shape, or on all.
    """
    if plain.contradiction:
        return True
    gain = max(each.fit.log_likelihood for each in thinned) - _log_likelihood_of_fit(unfiltered, plain)
    # The lengths, the error, the variance and the filter were all fitted anew.
    if gain > significant_gain(len(plain.parameters) + 2):
        return True
    roughest = thinned[0]
    whole = roughest.likelihood.rebuilt(plain.likelihood.data, unfiltered.with_error, plain.fit.lengths, TRIAL_BLOCKS)
    start = roughest.parameters.copy()
    if whole.with_error:
        start[-1] = plain.parameters[-1]
    _, fit = whole.maximise_from(roughest.fit.kernel, start)
    same_blocks = plain.likelihood.rebuilt(whole.data, whole.with_error, plain.fit.lengths, TRIAL_BLOCKS)
    return fit.log_likelihood - same_blocks.fit(plain.fit.kernel, plain.parameters).log_likelihood > significant_gain(1)


def smoothed_candidates(
    data: FieldData, plain: Candidate, distributions: Sequence[str], kernels: Sequence[str]
) -> tuple[Smoothing, list[Candidate]] | None:
    """Return the smoothing of the readings and the fits that allow for it, or None if they show no smoothing.

    `plain` is the most likely fit without a filter. A smooth kernel and a filter have much the same effect, so the
    roughest kernel that is about as likely as any comes first.
    """
    smoothing = apparent_smoothing(plain.likelihood.data)
    if smoothing is None or not any(kernel in SMOOTHNESS for kernel in kernels):
        return None
    thin_data = data.take(np.arange(0, len(data.values), smoothing.stride))
    if np.linalg.matrix_rank(thin_data.trend) < data.trend.shape[1] or not np.ptp(thin_data.values):
        return None
    thin_gaussian = gaussian_data(thin_data, plain.distribution)
    settings = (plain.likelihood.isotropic, plain.likelihood.with_error, plain.fit.lengths, TRIAL_BLOCKS)
    unfiltered = Likelihood(thin_gaussian, *settings)
    filtered = SmoothedLikelihood(thin_gaussian, *settings, smoothing.filter_std)
    by_roughness = sorted(kernels, key=lambda kernel: SMOOTHNESS.get(kernel, np.inf))
    candidates = []
    for kernel in by_roughness:
        likelihood = filtered if kernel in SMOOTHNESS else unfiltered
        candidates.append(Candidate(plain.distribution, likelihood, *likelihood.maximise(kernel)))
    if not _is_smoothed(plain, unfiltered, candidates):
        return None
    for name in set(distributions) - {plain.distribution}:
        for other in list(candidates):
            likelihood = other.likelihood.with_data(gaussian_data(thin_data, name))
            parameters, fit = likelihood.maximise_from(other.fit.kernel, other.parameters)
            candidates.append(Candidate(name, likelihood, parameters, fit))
    candidates = _most_likely_first(candidates)
    least = candidates[0].log_likelihood - SIMILAR_CANDIDATE_DROP
    similar = [candidate for candidate in candidates if candidate.log_likelihood > least]
    roughest_first = sorted(similar, key=lambda candidate: by_roughness.index(candidate.fit.kernel))
    return smoothing, roughest_first + candidates[len(similar) :]
