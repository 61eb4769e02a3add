"""The final samples of the posterior and of the events.

The sampler is run several times, independently. The scatter between those replicas is its standard error, which
includes slow mixing and the weights of several modes. The chains are lengthened until it is small.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.analyses.updating.density import Event, PosteriorDensity, sample_events
from stochfem.core.activity import activity
from stochfem.core.arrays import Array
from stochfem.numerics.inference.markov_chains import Chains

REPLICAS = 8
_CHAINS = 200
# The chains have the first length at first. They are lengthened by at most the factor at a time, up to the last.
_FIRST_LENGTH = 25
_LARGEST_FACTOR = 6
_LAST_LENGTH = 400
# Each replica gives so many points of the posterior, and of each event.
_KEPT_POINTS = 5000
_KEPT_EVENT_POINTS = 1000
# The standard errors that are aimed at: of a mean or a std in posterior stds, and of the logarithm of the evidence
# or of a probability. The sampler has converged if they are at most `_CONVERGED` times these.
_MOMENT_GOAL = 0.02
_LOGARITHM_GOAL = 0.06
_CONVERGED = 2
# So many variables and so many measured quantities are watched.
_MOST_WATCHED = 20


@dataclass(frozen=True)
class SampledEvent:
    """The posterior probability of an event, with its sampling error."""

    probability: float
    cov: float
    """The coefficient of variation of the probability. It is 0 if no point lies in the event."""
    upper_bound: float
    """If no point lies in the event, a probability that it does not exceed."""
    points: Array

    @property
    def has_converged(self) -> bool:
        """Whether the sampling error is small."""
        return self.cov <= _CONVERGED * _LOGARITHM_GOAL


@dataclass(frozen=True)
class SampledPosterior:
    """The pooled points of all the replicas, in a random order."""

    points: Array
    log_evidence: float
    relative_error: float
    """The largest of the standard errors of the moments and of the evidence, each over its goal."""

    @property
    def has_converged(self) -> bool:
        """Whether the replicas agree."""
        return self.relative_error <= _CONVERGED


def _standard_error(estimates: Array) -> Array:
    """Return the standard error of the mean of the replicas' estimates, which lie along the first axis."""
    return np.asarray(estimates.std(axis=0, ddof=1) / np.sqrt(len(estimates)))


def _next_length(length: int, relative_error: float) -> int | None:
    """Return the length of the chains that should reach the goal, or None if it is reached or they can be no longer."""
    if relative_error <= 1 or length == _LAST_LENGTH:
        return None
    return min(_LAST_LENGTH, round(length * min(_LARGEST_FACTOR, 1.5 * relative_error**2)))


def _moment_error(density: PosteriorDensity, replicas: Sequence[Array]) -> float:
    """Return the largest standard error of a mean or a std, in posterior stds."""
    watched = []
    for points in replicas:
        first_variables = points[:, : min(_MOST_WATCHED, density.variables)]
        quantities = density.evaluate(points).features
        watched.append(np.column_stack([first_variables, quantities[:, -_MOST_WATCHED:]]))
    # Ranks, scaled to the variance 1, are not upset by a long tail, or by a quantity that is constant.
    ranks = scipy.stats.rankdata(np.concatenate(watched), axis=0)
    values = np.reshape(ranks * np.sqrt(12) / len(ranks), (len(replicas), -1, ranks.shape[1]))
    return float(max(_standard_error(values.mean(axis=1)).max(), _standard_error(values.std(axis=1)).max()))


def sample_posterior_fully(density: PosteriorDensity, rng: np.random.Generator, is_quick: bool) -> SampledPosterior:
    """Return the posterior from independent replicas. If `is_quick`, the chains are not lengthened."""
    length: int | None = _FIRST_LENGTH
    while length:
        replicas = []
        log_evidences = np.empty(REPLICAS)
        with activity("sampling the posterior"):
            for i in range(REPLICAS):
                points, log_evidences[i] = density.sample(Chains(_CHAINS, length, rng))
                replicas.append(points[:_KEPT_POINTS])
        of_evidence = float(_standard_error(log_evidences.clip(-1e100))) / _LOGARITHM_GOAL
        relative_error = max(_moment_error(density, replicas) / _MOMENT_GOAL, of_evidence)
        length = None if is_quick else _next_length(length, relative_error)
    log_evidence = scipy.special.logsumexp(log_evidences) - np.log(REPLICAS)
    return SampledPosterior(rng.permutation(np.concatenate(replicas)), float(log_evidence), relative_error)


def sample_events_fully(
    density: PosteriorDensity, events: Sequence[Event], posterior: Array, rng: np.random.Generator, is_quick: bool
) -> list[SampledEvent]:
    """Return each event from independent replicas, each of which starts from its own part of the posterior's points."""
    results: dict[int, SampledEvent] = {}
    open_events = list(range(len(events)))
    length: int | None = _FIRST_LENGTH
    while length and open_events:
        chosen = [events[i] for i in open_events]
        with activity("sampling the updated events"):
            starts = np.array_split(posterior, REPLICAS)
            replicas = [sample_events(density, chosen, start, Chains(_CHAINS, length, rng)) for start in starts]
        for i, exceedances in zip(open_events, zip(*replicas, strict=True), strict=True):
            probabilities = np.array([exceedance.probability for exceedance in exceedances])
            probability = float(probabilities.mean())
            results[i] = SampledEvent(
                probability=probability,
                cov=float(_standard_error(probabilities)) / (probability or 1),
                upper_bound=max(exceedance.upper_bound for exceedance in exceedances),
                points=np.concatenate([exceedance.sample.u[:_KEPT_EVENT_POINTS] for exceedance in exceedances]),
            )
        open_events = [i for i in open_events if results[i].cov > _LOGARITHM_GOAL]
        largest_cov = max((results[i].cov for i in open_events), default=0)
        length = None if is_quick else _next_length(length, largest_cov / _LOGARITHM_GOAL)
    return [results[i] for i in range(len(events))]
