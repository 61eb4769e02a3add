"""Runs that do not rest on the kriging, since it cannot doubt a way to fail of which no run has shown a sign."""

import numpy as np

from stochfem.analyses.reliability.active.space import FEW, Space
from stochfem.core.arrays import Array
from stochfem.numerics.designs.sampling import nested_latin_hypercube

_MOST_LOOKOUTS = 12
# A direction is covered by a run that reaches this share of the way along it.
_COVERED = 0.9


def _basis(space: Space) -> Array:
    return space.directions if space.joint.size > FEW and len(space.directions) else np.eye(space.joint.size)


def wide_start(space: Space, rng: np.random.Generator) -> Array:
    """A design stays near the centre, so a few points start wide."""
    size = len(basis := _basis(space))
    return np.asarray((2.5 if size < 8 else 1.5) * nested_latin_hypercube([min(max(size, 8), 20)], size, rng) @ basis)


def lookouts(space: Space, safe: Array, known: Array, beta: float, rng: np.random.Generator) -> Array:
    """Points somewhat past `beta`, in the directions that neither a `safe` run covers nor a `known` failure."""
    size = len(basis := _basis(space))
    ways = np.r_[np.eye(size), -np.eye(size), rng.standard_normal((1000, size))]
    ways = ways / np.linalg.norm(ways, axis=1, keepdims=True) @ basis
    radius = (beta + 0.3) * min(size, 6) ** 0.2
    failures = radius * known / np.maximum(np.linalg.norm(known, axis=1, keepdims=True), 1e-9)
    reached, chosen = (ways @ np.r_[safe, failures].T).max(axis=1), list[int]()
    while len(chosen) < _MOST_LOOKOUTS and reached.min() < _COVERED * radius:
        chosen.append(int(reached.argmin()))
        reached = np.maximum(reached, radius * ways @ ways[chosen[-1]])
    return np.asarray(radius * ways[chosen])
