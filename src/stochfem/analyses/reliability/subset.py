"""Subset simulation (Au and Beck, 2001), with the adaptive conditional sampling of Papaioannou et al. (2015).

One sequence of levels serves every threshold. The coefficient of variation comes from the scatter between the families
that descend from each first-level sample, so it includes the correlation within chains and between levels.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stochfem.analyses.reliability.doubts import Doubt
from stochfem.analyses.reliability.estimate import Estimate, Sampling
from stochfem.analyses.reliability.monte_carlo import estimate_from_counts
from stochfem.analyses.reliability.response import PointFunction, Response
from stochfem.core.arrays import Array

# The conditional probability of each level, given the one before.
LEVEL_PROBABILITY = 0.1
# The last of these levels has a probability of 1e-15.
_MAX_LEVELS = 16
# The standard deviation of the chains' proposals starts here, and is steered towards this rate of acceptance.
_FIRST_PROPOSAL_STD = 0.6
_TARGET_ACCEPTANCE = 0.44
# If none of n samples fails, the 95 % interval of the probability ends at -ln(0.025) / n, which is this over n.
_UPPER_COUNT_IF_NONE_FAIL = 3.7


@dataclass(frozen=True)
class Level:
    """The samples of one level of subset simulation, which are conditional on an intermediate event."""

    u: Array
    """The points, with the shape (samples, variables)."""
    y: Array
    """The function's values at the points."""
    ancestors: Array
    """The index of the first-level sample from which each point descends."""
    probability: float
    """The probability of the intermediate event."""
    calls: int
    """The number of evaluations up to and including this level."""

    def share_above(self, threshold: float) -> float:
        """Return the share of the level's samples whose value exceeds the threshold."""
        return float(np.mean(self.y > threshold))

    @property
    def bound_if_none_fail(self) -> float:
        """The upper end of the 95 % interval for the probability of an event that none of these samples reaches."""
        return self.probability * _UPPER_COUNT_IF_NONE_FAIL / len(self.y)


def _intermediate_threshold(y: Array) -> float:
    """Return the value that a tenth of y exceeds. If that is the largest value, return the next smaller one."""
    threshold = np.sort(y)[int(len(y) * (1 - LEVEL_PROBABILITY)) - 1]
    if threshold == y.max():
        threshold = y[y < threshold].max(initial=-np.inf)
    return float(threshold)


def subset_levels(function: PointFunction, u: Array, y: Array, rng: np.random.Generator) -> Iterator[Level]:
    """Yield the levels of subset simulation towards large values, starting with the sample u and its values y.

    Each further level is conditional on the value that a tenth of the level before exceeds. Its Markov chains start at
    those samples and propose sqrt(1 - s^2) u + s z, with a standard normal z, which keeps the standard normal
    distribution. The standard deviation s is steered so that 44 % of the proposals are accepted.
    """
    count = len(y)
    level = Level(u, y, ancestors=np.arange(count), probability=1.0, calls=count)
    proposal_std = _FIRST_PROPOSAL_STD
    for _ in range(_MAX_LEVELS):
        yield level
        threshold = _intermediate_threshold(level.y)
        seeds = rng.permutation(np.flatnonzero(level.y > threshold))
        # No sample exceeds the threshold if the values are not numbers.
        if len(seeds) in (0, count):
            return
        # Each entry has the points, the values and the ancestors of all the chains after one more step.
        steps = [(level.u[seeds], level.y[seeds], level.ancestors[seeds])]
        remaining = count - len(seeds)
        while remaining:
            points, values, ancestors = (part[:remaining] for part in steps[-1])
            proposed = math.sqrt(1 - proposal_std**2) * points + proposal_std * rng.standard_normal(points.shape)
            proposed_values = function(proposed)
            accepted = proposed_values > threshold
            points = np.where(accepted[:, None], proposed, points)
            values = np.where(accepted, proposed_values, values)
            steps.append((points, values, ancestors))
            adjustment = math.exp((accepted.mean() - _TARGET_ACCEPTANCE) / math.sqrt(len(steps) - 1))
            proposal_std = min(1.0, proposal_std * adjustment)
            remaining -= len(points)
        points, values, ancestors = (np.concatenate(parts) for parts in zip(*steps, strict=True))
        probability = level.probability * (len(seeds) / count)
        level = Level(points, values, ancestors, probability, level.calls + count - len(seeds))


def _estimate_from_level(level: Level, threshold: float) -> Estimate:
    """Return the estimate of pf as the level's probability times the share of its samples above the threshold."""
    failures_by_family = np.bincount(level.ancestors[level.y > threshold], minlength=len(level.y))
    if not failures_by_family.any():
        bound = level.bound_if_none_fail
        doubt = Doubt.NO_LEVEL_FAILS.stated(bound=f", so pf is only known to be below about {bound:.1g}")
        return Estimate(0.0, None, level.calls, interval=(0.0, bound), converged=False, doubts=[doubt])
    shares = failures_by_family / failures_by_family.sum()
    cov = math.sqrt(max(0, (shares**2).sum() - 1 / len(shares)))
    pf = level.probability * float(failures_by_family.mean())
    return Estimate.with_lognormal_interval(pf, cov, level.calls, [])


def _estimates_by_threshold(levels: Iterator[Level], thresholds: Sequence[float]) -> dict[float, Estimate]:
    """Return each threshold's estimate, from the first level of which a tenth exceeds it, or else from the last."""
    estimates: dict[float, Estimate] = {}
    if not thresholds:
        return estimates
    for level in levels:
        for threshold in set(thresholds) - set(estimates):
            if level.share_above(threshold) >= LEVEL_PROBABILITY:
                estimates[threshold] = _estimate_from_level(level, threshold)
        if len(estimates) == len(thresholds):
            break
    for threshold in set(thresholds) - set(estimates):
        estimates[threshold] = _estimate_from_level(level, threshold)
    return estimates


def subset_simulation(response: Response, thresholds: Sequence[float], sampling: Sampling) -> list[Estimate]:
    """Return, for each threshold, the probability that the response exceeds it, by subset simulation.

    Where nearly every sample fails, the rare event is survival, so the levels go towards small values instead.
    """
    u = sampling.rng.standard_normal((sampling.samples, response.variables))
    y = response(u)
    if y.min() == y.max():
        counted = [estimate_from_counts(int(np.sum(y > threshold)), len(y)) for threshold in thresholds]
        return [replace(estimate, converged=False) for estimate in counted]
    likely = [threshold for threshold in thresholds if np.mean(y > threshold) > 1 - LEVEL_PROBABILITY]
    unlikely = [threshold for threshold in thresholds if threshold not in likely]
    estimates = _estimates_by_threshold(subset_levels(response, u, y, sampling.rng), unlikely)
    # Survival is y <= threshold, which is the same as -y > the next number below -threshold.
    negated = [float(np.nextafter(-threshold, -np.inf)) for threshold in likely]
    falling_levels = subset_levels(lambda points: -response(points), u, -y, sampling.rng)
    survival = _estimates_by_threshold(falling_levels, negated)
    for threshold, negated_threshold in zip(likely, negated, strict=True):
        estimate = survival[negated_threshold].complement()
        if not estimate.converged:
            estimate = replace(estimate, doubts=[Doubt.EVERY_LEVEL_FAILS.stated()])
        estimates[threshold] = estimate
    return [estimates[threshold] for threshold in thresholds]
