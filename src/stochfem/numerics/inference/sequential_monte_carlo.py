"""A posterior, its evidence and its rare events, by sequential Monte Carlo in standard normal space.

The likelihood is raised to a power that grows from 0 to 1. Events then follow by subset simulation from the posterior.
In each stage, a few points are resampled, and all the states of their chains are the next sample (Dau and Chopin,
2022).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.inference.markov_chains import Chains, Evaluate, Particles, Proposals

# Each rise of the power leaves this share of the sample effective.
_EFFECTIVE_SHARE = 0.4
# After so many stages, the power goes to 1 at once. Only readings that no input can explain need as many.
_MOST_STAGES = 60
# The conditional probability of each level of an event, given the one before.
_LEVEL_PROBABILITY = 0.2
# An event is followed down to this probability.
LEAST_PROBABILITY = 1e-9


def _power_step(log_likelihoods: Array, largest: float) -> float:
    """Return the rise of the likelihood's power, up to `largest`, whose weights leave `_EFFECTIVE_SHARE` effective."""

    def surplus(log_step: float) -> float:
        weights = scipy.special.softmax(np.exp(log_step) * log_likelihoods)
        return float(1 / (weights @ weights) / len(weights) - _EFFECTIVE_SHARE)

    if surplus(np.log(largest)) >= 0:
        return largest
    return float(np.exp(scipy.optimize.brentq(surplus, -700, np.log(largest), xtol=0.01)))


def _resampled(sample: Particles, log_weights: Array, rng: np.random.Generator) -> Particles:
    """Return as many equally weighted points, by systematic resampling in a random order."""
    order = rng.permutation(len(sample))
    cumulative = np.cumsum(scipy.special.softmax(log_weights[order]))
    positions = (np.arange(len(sample)) + rng.random()) / len(sample)
    return sample[order[np.searchsorted(cumulative, cumulative[-1] * positions)]]


def sample_posterior(evaluate: Evaluate, variables: int, chains: Chains) -> tuple[Particles, float]:
    """Return equally weighted points of the posterior in a random order, and the logarithm of the evidence."""
    sample = evaluate(chains.rng.standard_normal((chains.count * chains.length, variables)))
    power = 0.0
    log_evidence = 0.0
    for stage in range(1, _MOST_STAGES + 1):
        remaining = 1 - power
        step = remaining if stage == _MOST_STAGES else _power_step(sample.log_likelihood, remaining)
        power += step
        log_weights = step * sample.log_likelihood
        log_evidence += scipy.special.logsumexp(log_weights) - np.log(len(sample))

        def log_factor(particles: Particles, power: float = power) -> Array:
            return power * particles.log_likelihood

        starts = _resampled(sample, log_weights, chains.rng)
        sample = chains.run(starts, Proposals(starts, chains.rng), evaluate, log_factor)
        if step >= remaining:
            break
    return sample[chains.rng.permutation(len(sample))], float(log_evidence)


@dataclass(frozen=True)
class Exceedance:
    """The posterior probability that the excess passes one threshold."""

    probability: float
    """The estimate of the probability, which is 0 if no sampled point passed the threshold."""
    upper_bound: float
    """The probability of the last level, of which the event is a part."""
    sample: Particles
    """Equally weighted points of the event, in a random order. If it has none, they are those that came nearest."""


def sample_exceedances(
    evaluate: Evaluate, posterior: Array, thresholds: Sequence[float], chains: Chains
) -> list[Exceedance]:
    """Return the probability and a sample of the event that the excess passes each threshold.

    `posterior` holds equally weighted points u of the posterior.
    """
    sample = evaluate(posterior)
    # Steps that were fitted to each level's own few points would shrink with them, and make an event far too rare.
    proposals = Proposals(sample, chains.rng)
    probability = 1.0
    results: dict[float, Exceedance] = {}
    while True:
        sample = sample[chains.rng.permutation(len(sample))]
        level = float(np.quantile(sample.excess, 1 - _LEVEL_PROBABILITY, method="lower"))
        if level == sample.excess.max():
            # Many points share the largest value, so the level lies at the next smaller one.
            level = sample.excess[sample.excess < level].max(initial=-np.inf)
        is_last = probability < LEAST_PROBABILITY or level == -np.inf
        for threshold in thresholds:
            if threshold not in results and (threshold <= level or is_last):
                is_beyond = sample.excess > threshold
                nearest = sample[is_beyond] if is_beyond.any() else sample
                results[threshold] = Exceedance(probability * float(is_beyond.mean()), probability, nearest)
        if len(results) == len(set(thresholds)):
            return [results[threshold] for threshold in thresholds]

        def log_factor(particles: Particles, level: float = level) -> Array:
            return np.where(particles.excess > level, particles.log_likelihood, -np.inf)

        probability *= float(np.mean(sample.excess > level))
        sample = chains.run(sample[sample.excess > level], proposals, evaluate, log_factor)
