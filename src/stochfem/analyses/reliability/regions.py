"""Weighted samples of a rare region that several margins bound. Each margin fails above 0."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from stochfem.analyses.reliability.records import Join
from stochfem.analyses.reliability.subset import LEVEL_PROBABILITY, levels
from stochfem.core.arrays import Array

Margin = Callable[[Array], Array]


@dataclass(frozen=True)
class Region:
    """The weights add up to its probability, which has this variance. If none of it was reached, they are 0.

    `unseen` is the most that may lie in the parts that no sample reached, as behind a plateau.
    """

    u: Array
    weights: Array
    variance: float
    unseen: float = 0.0

    @property
    def probability(self) -> float:
        return float(self.weights.sum())


def _reached(margin: Margin, u: Array, rng: np.random.Generator, share: Margin) -> Region:
    for level in levels(margin, u, margin(u), rng):
        if np.mean(level.y > 0) >= LEVEL_PROBABILITY:
            break
    if not (inside := level.y > 0).any():
        return Region(level.u, np.zeros(len(u)), 0.0, 3.7 * level.probability / len(u))
    weights = share(level.u[inside]) * level.probability / len(u)
    families = np.bincount(level.ancestors[inside], weights)
    return Region(level.u[inside], weights, max(0, families @ families - weights.sum() ** 2 / len(u)))


def region(margins: Sequence[Margin], join: Join, variables: int, samples: int, rng: np.random.Generator) -> Region:
    """By subset simulation. For `any` each margin has its own, so that none hides another."""
    u = rng.standard_normal((samples, variables))
    if join == "all" and len(margins) > 1:
        scales = [np.std(y[np.isfinite(y)]) or 1 if np.isfinite(y := margin(u)).any() else 1 for margin in margins]

        def least(points: Array) -> Array:
            return np.asarray(np.min([margin(points) / s for margin, s in zip(margins, scales, strict=True)], axis=0))

        return _reached(least, u, rng, lambda points: np.ones(len(points)))

    def part(own: Margin) -> Region:
        def share(points: Array) -> Array:
            return 1 / sum((other(points) > 0 for other in margins if other is not own), np.ones(len(points)))

        return _reached(own, u, rng, share)

    parts = list(map(part, margins))
    # They start from the same points, so their errors may add up.
    variance = sum(math.sqrt(one.variance) for one in parts) ** 2
    u, weights = np.concatenate([one.u for one in parts]), np.concatenate([one.weights for one in parts])
    return Region(u, weights, variance, sum(one.unseen for one in parts))
