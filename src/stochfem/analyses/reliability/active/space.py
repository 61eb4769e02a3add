"""The coordinates in which the outputs are learnt."""

from dataclasses import dataclass

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.probability.distributions import Discrete
from stochfem.numerics.probability.joint import Joint

# Up to this many variables each has a length of its own.
FEW = 20
_MOST_DIRECTIONS = 6


def strong_directions(slopes: Array) -> Array:
    """Unit rows that hold 99.5 % of the squares of these gradients, shape (points, variables)."""
    _, sizes, directions = np.linalg.svd(
        slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-300), False
    )
    shares = np.cumsum(sizes**2) / (np.sum(sizes**2) or 1)
    return np.asarray(directions[: min(_MOST_DIRECTIONS, 1 + np.searchsorted(shares, 0.995))])


@dataclass(frozen=True)
class Space:
    """The scores themselves or, among many, their parts along some `directions` followed by what those leave."""

    joint: Joint
    directions: Array

    @property
    def groups(self) -> Array:
        size, count = self.joint.size, len(self.directions)
        return np.arange(size) if size <= FEW else np.r_[np.arange(count), np.full(size, count)]

    def __call__(self, u: Array) -> Array:
        z = u.copy()
        for i, law in enumerate(self.joint.marginals):
            # All the scores of one value are one point.
            if isinstance(law, Discrete):
                z[:, i] = law.to_normal(law.from_normal(u[:, i]))
        if self.joint.size <= FEW:
            return z
        along = z @ self.directions.T
        # Shrinking the rest gives it a far longer length, and a far smaller trend.
        return np.hstack([along, (z - along @ self.directions) * (0.1 if len(self.directions) else 1)])
