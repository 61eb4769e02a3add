"""Subset simulation (Au and Beck, 2001), with the adaptive conditional sampling of Papaioannou et al. (2015).

One run of levels serves every threshold. The coefficient of variation comes from the scatter between the families
that descend from each first-level sample, so it includes the correlation within chains and between levels.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stochfem.analyses.reliability.doubts import Doubt
from stochfem.analyses.reliability.monte_carlo import from_counts
from stochfem.analyses.reliability.problem import Estimate, Response, Settings
from stochfem.core.arrays import Array

LEVEL_PROBABILITY = 0.1
MAX_LEVELS = 16


@dataclass(frozen=True)
class Level:
    """Samples of an event that has the given probability, with the first-level ancestor of each."""

    u: Array
    y: Array
    ancestors: Array
    probability: float
    calls: int


def levels(function: Callable[[Array], Array], u: Array, y: Array, rng: np.random.Generator) -> Iterator[Level]:
    """Samples of y > b for rising bounds b, each passed by a tenth of the level before.

    u has shape (samples, variables). A chain proposes sqrt(1 - s^2) u + s z, which keeps the standard normal law, and
    s is steered so that 44 % of the proposals stay past the bound.
    """
    count = len(y)
    ancestors, probability, calls, spread = np.arange(count), 1.0, count, 0.6
    for _ in range(MAX_LEVELS):
        yield Level(u, y, ancestors, probability, calls)
        bound = np.sort(y)[int(count * (1 - LEVEL_PROBABILITY)) - 1]
        if bound == y.max():
            bound = y[y < bound].max(initial=-np.inf)
        seeds = rng.permutation(np.flatnonzero(y > bound))
        # No sample passes the bound if the values are not numbers.
        if len(seeds) in (0, count):
            return
        probability *= len(seeds) / count
        states, remaining = [(u[seeds], y[seeds], ancestors[seeds])], count - len(seeds)
        while remaining:
            here, values, family = (part[:remaining] for part in states[-1])
            proposed = math.sqrt(1 - spread**2) * here + spread * rng.standard_normal(here.shape)
            found = function(proposed)
            accepted = found > bound
            states.append((np.where(accepted[:, None], proposed, here), np.where(accepted, found, values), family))
            spread = min(1.0, spread * math.exp((accepted.mean() - 0.44) / math.sqrt(len(states) - 1)))
            remaining -= len(here)
        calls += count - len(seeds)
        u, y, ancestors = (np.concatenate(parts) for parts in zip(*states, strict=True))


def _estimate(level: Level, threshold: float) -> Estimate:
    families = np.bincount(level.ancestors[level.y > threshold], minlength=len(level.y))
    if not families.any():
        bound = level.probability * 3.7 / len(level.y)
        doubt = Doubt.NO_LEVEL_FAILS.stated(bound=f", so pf is only known to be below about {bound:.1g}")
        return Estimate(0.0, None, level.calls, interval=(0.0, bound), converged=False, doubts=[doubt])
    cov = math.sqrt(max(0, ((families / families.sum()) ** 2).sum() - 1 / len(families)))
    return Estimate.sampled(level.probability * float(families.mean()), cov, level.calls, [])


def _climb(climbed: Iterator[Level], thresholds: Sequence[float]) -> dict[float, Estimate]:
    found: dict[float, Estimate] = {}
    if not thresholds:
        return found
    for level in climbed:
        for threshold in set(thresholds) - set(found):
            if np.mean(level.y > threshold) >= LEVEL_PROBABILITY:
                found[threshold] = _estimate(level, threshold)
        if len(found) == len(thresholds):
            break
    return {threshold: found.get(threshold) or _estimate(level, threshold) for threshold in thresholds}


def subset(response: Response, thresholds: Sequence[float], settings: Settings) -> list[Estimate]:
    """pf is the product of the levels' shares and the share of the last level that is past the threshold."""
    u = settings.rng.standard_normal((settings.samples, response.variables))
    y = response(u)
    if y.min() == y.max():
        return [replace(from_counts(int(np.sum(y > t)), len(y)), converged=False) for t in thresholds]
    # Where nearly every sample fails, the rare event is survival.
    likely = [t for t in thresholds if np.mean(y > t) > 1 - LEVEL_PROBABILITY]
    found = _climb(levels(response, u, y, settings.rng), [t for t in thresholds if t not in likely])
    flipped = [float(np.nextafter(-t, -np.inf)) for t in likely]
    survival = _climb(levels(lambda v: -response(v), u, -y, settings.rng), flipped)
    for threshold, opposite in zip(likely, flipped, strict=True):
        estimate = survival[opposite].complement()
        found[threshold] = (
            estimate if estimate.converged else replace(estimate, doubts=[Doubt.EVERY_LEVEL_FAILS.stated()])
        )
    return [found[threshold] for threshold in thresholds]
