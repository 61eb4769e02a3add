"""Weighted samples of the rare region in which any, or all, of several functions exceed 0, by subset simulation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.analyses.reliability.failure_counts import join_failures
from stochfem.analyses.reliability.records import Join
from stochfem.analyses.reliability.response import PointFunction
from stochfem.analyses.reliability.subset import LEVEL_PROBABILITY, subset_levels
from stochfem.core.arrays import Array

# Importance sampling at a known point of a region serves all that lies beyond a plane this far before that point.
_PLANE_OFFSET = 1.0


@dataclass(frozen=True)
class RegionSample:
    """Weighted points in a region of the standard normal space."""

    u: Array
    """The points, with the shape (points, variables)."""
    weights: Array
    """The weights, which add up to the region's probability. They are all 0 if no sample reached the region."""
    variance: float
    """The sampling variance of the region's probability."""
    unreached: float = 0.0
    """An upper bound on the probability of the parts that no sample reached, such as those behind a plateau."""

    @property
    def probability(self) -> float:
        """The estimated probability of the region."""
        return float(self.weights.sum())

    @property
    def cov(self) -> float:
        """The coefficient of variation of the region's probability. It is 0 if no sample reached the region."""
        return float(self.variance**0.5 / (self.probability or 1))


def _sample_where_positive(
    function: PointFunction, u: Array, rng: np.random.Generator, overlapping: Sequence[PointFunction] = ()
) -> RegionSample:
    """Return a weighted sample of the region function > 0, by subset simulation that starts from the points u.

    A point at which n of the `overlapping` functions are positive too has its weight divided by n + 1, so that the
    samples of all their regions count it once in total.
    """
    for level in subset_levels(function, u, function(u), rng):
        if level.share_above(0) >= LEVEL_PROBABILITY:
            break
    inside = level.y > 0
    if not inside.any():
        return RegionSample(level.u, np.zeros(len(u)), 0.0, level.bound_if_none_fail)
    points = level.u[inside]
    multiplicity = np.ones(len(points))
    for other in overlapping:
        multiplicity += other(points) > 0
    weights = 1 / multiplicity * level.probability / len(u)
    family_weights = np.bincount(level.ancestors[inside], weights)
    variance = max(0, family_weights @ family_weights - weights.sum() ** 2 / len(u))
    return RegionSample(points, weights, variance)


def _finite_std(y: Array) -> float:
    """Return the standard deviation of the finite values, or 1 if there are none or they are all equal."""
    finite = y[np.isfinite(y)]
    if not len(finite):
        return 1.0
    return float(np.std(finite)) or 1.0


def _sample_intersection(functions: Sequence[PointFunction], u: Array, rng: np.random.Generator) -> RegionSample:
    """Return a weighted sample of the region where all the functions are positive, starting from the points u."""
    scales = [_finite_std(function(u)) for function in functions]

    def smallest_scaled_value(points: Array) -> Array:
        """Return the smallest of the functions at each point, each in units of its standard deviation."""
        scaled = [function(points) / scale for function, scale in zip(functions, scales, strict=True)]
        return np.asarray(np.min(scaled, axis=0))

    return _sample_where_positive(smallest_scaled_value, u, rng)


def _sample_union(functions: Sequence[PointFunction], u: Array, rng: np.random.Generator) -> RegionSample:
    """Return a weighted sample of the region where any of the functions is positive, starting from the points u.

    Each function has a subset simulation of its own, so that none hides another.
    """
    parts = []
    for function in functions:
        others = [other for other in functions if other is not function]
        parts.append(_sample_where_positive(function, u, rng, others))
    return RegionSample(
        u=np.concatenate([part.u for part in parts]),
        weights=np.concatenate([part.weights for part in parts]),
        # The parts start from the same points, so their errors may add up.
        variance=sum(math.sqrt(part.variance) for part in parts) ** 2,
        unreached=sum(part.unreached for part in parts),
    )


def sample_region(
    functions: Sequence[PointFunction], join: Join, variables: int, samples: int, rng: np.random.Generator
) -> RegionSample:
    """Return a weighted sample of the region where any, or all, of the functions are positive.

    It is drawn by subset simulation with this number of `samples` in each level.
    """
    u = rng.standard_normal((samples, variables))
    if join == "all" and len(functions) > 1:
        return _sample_intersection(functions, u, rng)
    return _sample_union(functions, u, rng)


def sample_region_with_centres(
    functions: Sequence[PointFunction], join: Join, centres: Array, samples: int, rng: np.random.Generator
) -> RegionSample:
    """Return a weighted sample of a region whose parts near the `centres` subset simulation might pass by.

    Beyond a plane shortly before each centre, the sample is drawn by importance sampling. The rest is left to subset
    simulation.
    """
    distances = np.linalg.norm(centres, axis=1)

    def is_beyond_a_plane(u: Array) -> Array:
        return np.asarray((u @ centres.T > distances * (distances - _PLANE_OFFSET)).any(axis=1))

    def before_the_planes(function: PointFunction) -> PointFunction:
        return lambda u: np.where(is_beyond_a_plane(u), -np.inf, function(u))

    rest = sample_region(list(map(before_the_planes, functions)), join, centres.shape[1], samples, rng)
    u = rng.standard_normal((samples, centres.shape[1])) + centres[rng.integers(len(centres), size=samples)]
    u = u[is_beyond_a_plane(u) & join_failures([function(u) > 0 for function in functions], join)]
    log_density_ratios = scipy.special.logsumexp(u @ centres.T - distances**2 / 2, axis=1) - math.log(len(centres))
    weights = np.exp(-log_density_ratios) / samples
    variance = max(0, weights @ weights - weights.sum() ** 2 / samples)
    return RegionSample(np.r_[rest.u, u], np.r_[rest.weights, weights], rest.variance + variance, rest.unreached)
