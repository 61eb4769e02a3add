"""Exploration points, which are chosen without the kriging.

A kriging model cannot be uncertain about a way to fail of which no run has shown a sign.
"""

import numpy as np

from stochfem.analyses.reliability.active.coordinates import KrigingCoordinates
from stochfem.core.arrays import Array
from stochfem.numerics.designs.sampling import nested_latin_hypercube

# The first round has a point for each dimension, within these limits.
_FEWEST_INITIAL_POINTS = 8
_MOST_INITIAL_POINTS = 20
# Each exploration point costs a run, so only so many are chosen among the axes and these random directions.
_MOST_EXPLORATION_POINTS = 12
_RANDOM_DIRECTIONS = 1000
# A direction is covered by a run whose projection on it reaches this share of the exploration radius.
_COVERED_SHARE = 0.9


def _explored_basis(coordinates: KrigingCoordinates) -> Array:
    """Return unit rows that span the space to explore: the important directions if there are any, or else all axes."""
    if coordinates.has_many_variables and len(coordinates.directions):
        return coordinates.directions
    return np.eye(coordinates.joint.size)


def wide_initial_points(coordinates: KrigingCoordinates, rng: np.random.Generator) -> Array:
    """Return the first points to add: a Latin hypercube of enlarged variance, since a design stays near the origin."""
    basis = _explored_basis(coordinates)
    dimensions = len(basis)
    count = min(max(dimensions, _FEWEST_INITIAL_POINTS), _MOST_INITIAL_POINTS)
    # In many dimensions a point is far from the origin even without much enlargement.
    std = 2.5 if dimensions < 8 else 1.5
    return np.asarray(std * nested_latin_hypercube([count], dimensions, rng) @ basis)


def exploration_points(
    coordinates: KrigingCoordinates, safe_points: Array, failing_points: Array, beta: float, rng: np.random.Generator
) -> Array:
    """Return up to 12 points somewhat beyond the distance `beta`, in the directions that the runs have not covered.

    A safe run covers the directions along which it lies far enough out. A failing run covers its own direction at any
    distance. Each new point goes in the direction that is least covered so far.
    """
    basis = _explored_basis(coordinates)
    dimensions = len(basis)
    axes = np.eye(dimensions)
    directions = np.r_[axes, -axes, rng.standard_normal((_RANDOM_DIRECTIONS, dimensions))]
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True) @ basis
    # In more dimensions the points leave wider gaps, so they must lie further out to meet a region between them.
    radius = (beta + 0.3) * min(dimensions, 6) ** 0.2
    failing_distances = np.maximum(np.linalg.norm(failing_points, axis=1, keepdims=True), 1e-9)
    covering_points = np.r_[safe_points, radius * failing_points / failing_distances]
    coverage = (directions @ covering_points.T).max(axis=1)
    chosen: list[int] = []
    while len(chosen) < _MOST_EXPLORATION_POINTS and coverage.min() < _COVERED_SHARE * radius:
        least_covered = int(coverage.argmin())
        chosen.append(least_covered)
        coverage = np.maximum(coverage, radius * directions @ directions[least_covered])
    return np.asarray(radius * directions[chosen])
