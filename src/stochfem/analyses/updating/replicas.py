"""The final samples of the posterior and of the events.

The sampler is run several times, independently. The scatter between those replicas is its standard error, which
includes slow mixing and the weights of several modes. The chains are made more and longer until it is small.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.analyses.updating.density import Event, PosteriorDensity, sample_events
from stochfem.core.activity import activity
from stochfem.core.arrays import Array, blocks
from stochfem.numerics.inference.markov_chains import Chains
from stochfem.numerics.inference.sequential_monte_carlo import LEAST_PROBABILITY

REPLICAS = 8
# The number and the length of the chains at an effort of 1. Both grow with the root of the effort, which is raised by
# at most the factor at a time, up to the last.
_CHAINS = 200
_CHAIN_LENGTH = 25
_LARGEST_FACTOR = 6
_LAST_EFFORT = 36
# All the states of the chains together hold at most so many numbers, which bounds the memory.
_MOST_VALUES = 20_000_000
# Each replica gives so many points of the posterior, and of each event.
_KEPT_POINTS = 5000
_KEPT_EVENT_POINTS = 1000
# The standard errors that are aimed at: of a mean or a std in posterior stds, and of the logarithm of the evidence
# or of a probability. The sampler has converged if they are at most `_CONVERGED` times these.
_MOMENT_GOAL = 0.02
_LOGARITHM_GOAL = 0.06
_CONVERGED = 1.7
_NEAR_THE_GOAL = 1.4
# The effort is not raised for a rarer event than this, whose probability may have a larger sampling error.
_LEAST_REFINED_PROBABILITY = 1e-7
_LARGEST_COV_OF_RARER = 0.4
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
    is_flat: bool
    """Whether no point lies in the event, and the surrogate has no gradient that leads towards it."""

    @property
    def has_converged(self) -> bool:
        """Whether the sampling error is small."""
        is_refined = self.probability > _LEAST_REFINED_PROBABILITY
        return self.cov <= (_CONVERGED * _LOGARITHM_GOAL if is_refined else _LARGEST_COV_OF_RARER)


@dataclass(frozen=True)
class SampledPosterior:
    """The pooled points of all the replicas, which take turns. Those of each are in a random order."""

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


def _chains(effort: float, rng: np.random.Generator) -> Chains:
    """Return chains with `effort` times the usual number of states."""
    return Chains(round(_CHAINS * effort**0.5), round(_CHAIN_LENGTH * effort**0.5), rng)


def _next_effort(effort: float, relative_error: float, variables: int) -> float | None:
    """Return the effort that should reach the goal, or None if it is reached or the effort can be no larger."""
    last_effort = min(_LAST_EFFORT, _MOST_VALUES / (_CHAINS * _CHAIN_LENGTH * variables))
    # The estimate of the error scatters, so an effort that was chosen for the goal may miss it by a little.
    if relative_error <= (1 if effort == 1 else _NEAR_THE_GOAL) or effort >= last_effort:
        return None
    return min(last_effort, effort * min(_LARGEST_FACTOR, 1.5 * relative_error**2))


def std_error(draws: Array) -> float:
    """Return the relative standard error of the std of a quantity, from its values at the pooled points."""
    return float(_standard_error(draws.reshape(-1, REPLICAS).std(axis=0)) / (draws.std() or 1))


def _moment_error(density: PosteriorDensity, points: Array) -> float:
    """Return the largest standard error of a mean or a std at the pooled points, in posterior stds."""
    variables = [*range(min(_MOST_WATCHED, density.variables)), *range(density.variables, points.shape[1])]
    features = [density.evaluate(points[rows]).features for rows in blocks(len(points), _KEPT_EVENT_POINTS)]
    # The ranks of the measured quantities are not upset by a long tail.
    ranks = scipy.stats.rankdata(np.concatenate(features)[:, :_MOST_WATCHED], axis=0)
    watched = np.column_stack([points[:, variables], ranks])
    values = ((watched - watched.mean(axis=0)) / np.maximum(watched.std(axis=0), 1e-300)).reshape(
        -1, REPLICAS, watched.shape[1]
    )
    return float(max(_standard_error(values.mean(axis=0)).max(), _standard_error(values.std(axis=0)).max()))


def sample_posterior_fully(density: PosteriorDensity, rng: np.random.Generator, is_quick: bool) -> SampledPosterior:
    """Return the posterior from independent replicas. If `is_quick`, the effort is not raised."""
    effort: float | None = 1
    while effort:
        replicas = []
        log_evidences = np.empty(REPLICAS)
        with activity("sampling the posterior"):
            for i in range(REPLICAS):
                points, log_evidences[i] = density.sample(_chains(effort, rng))
                replicas.append(points[:_KEPT_POINTS])
        pooled = np.stack(replicas, axis=1).reshape(-1, points.shape[1])
        of_evidence = float(_standard_error(log_evidences.clip(-1e100))) / _LOGARITHM_GOAL
        relative_error = max(_moment_error(density, pooled) / _MOMENT_GOAL, of_evidence)
        effort = None if is_quick else _next_effort(effort, relative_error, density.variables)
    log_evidence = scipy.special.logsumexp(log_evidences) - np.log(REPLICAS)
    return SampledPosterior(pooled, float(log_evidence), relative_error)


def sample_events_fully(
    density: PosteriorDensity, events: Sequence[Event], posterior: Array, rng: np.random.Generator, is_quick: bool
) -> list[SampledEvent]:
    """Return each event from independent replicas, each of which has its own sample of the posterior.

    At first those are the parts of the pooled `posterior`. A larger effort samples it anew.
    """
    results: dict[int, SampledEvent] = {}
    open_events = list(range(len(events)))
    effort: float | None = 1
    while effort and open_events:
        chosen = [events[i] for i in open_events]
        with activity("sampling the updated events"):
            replicas = []
            for replica in range(REPLICAS):
                chains = _chains(effort, rng)
                start = posterior[replica::REPLICAS] if effort == 1 else density.sample(chains)[0]
                replicas.append(sample_events(density, chosen, start, chains))
        for i, exceedances in zip(open_events, zip(*replicas, strict=True), strict=True):
            probabilities = np.array([exceedance.probability for exceedance in exceedances])
            probability = float(probabilities.mean())
            kept = [exceedance.sample.u[:_KEPT_EVENT_POINTS] for exceedance in exceedances]
            results[i] = SampledEvent(
                probability=probability,
                cov=float(_standard_error(probabilities)) / (probability or 1),
                upper_bound=max(exceedance.upper_bound for exceedance in exceedances),
                points=density.some_of(rng.permutation(np.concatenate(kept)), REPLICAS * _KEPT_EVENT_POINTS),
                is_flat=probability == 0 and exceedances[0].upper_bound > LEAST_PROBABILITY,
            )
        open_events = [i for i in open_events if results[i].probability > _LEAST_REFINED_PROBABILITY]
        open_events = [i for i in open_events if results[i].cov > _LOGARITHM_GOAL]
        largest_cov = max((results[i].cov for i in open_events), default=0)
        effort = None if is_quick else _next_effort(effort, largest_cov / _LOGARITHM_GOAL, density.variables)
    return [results[i] for i in range(len(events))]
