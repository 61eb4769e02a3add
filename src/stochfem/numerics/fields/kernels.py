"""Correlation functions of r, the Euclidean norm of the offsets, each over its axis' length."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks


def _matern32(r: Array) -> Array:
    s = math.sqrt(3) * r
    return (1 + s) * np.exp(-s)


def _matern52(r: Array) -> Array:
    s = math.sqrt(5) * r
    return (1 + s + s**2 / 3) * np.exp(-s)


KERNELS: dict[str, Callable[[Array], Array]] = {
    "exponential": lambda r: np.exp(-r),
    "gaussian": lambda r: np.exp(-(r**2)),
    "matern32": _matern32,
    "matern52": _matern52,
}
# Of those in Matern's family.
SMOOTHNESS = {"exponential": 0.5, "matern32": 1.5, "matern52": 2.5}


@dataclass(frozen=True)
class Kernel:
    """rho(x, x') = KERNELS[name](|(x - x') / lengths|), or if `separable` the product of that along each axis.

    Points have shape (points, axes).
    """

    name: str
    lengths: Array
    separable: bool = False

    @property
    def is_product(self) -> bool:
        return len(self.lengths) > 1 and (self.separable or self.name == "gaussian")

    def along(self, axis: int) -> "Kernel":
        return Kernel(self.name, self.lengths[[axis]])

    def __call__(self, first: Array, second: Array) -> Array:
        """The correlation between two sets of points, shape (first, second)."""
        if self.separable:
            parts = (self.along(i)(first[:, [i]], second[:, [i]]) for i in range(len(self.lengths)))
            return np.asarray(math.prod(parts))
        # A common origin keeps the digits of map coordinates.
        origin = second[0]
        distances = scipy.spatial.distance.cdist((first - origin) / self.lengths, (second - origin) / self.lengths)
        return KERNELS[self.name](distances)

    def apply(self, points: Array, nodes: Array, weights: Array) -> Array:
        """`self(points, nodes) @ weights`, a block of points at a time."""
        result = np.empty((len(points), *weights.shape[1:]))
        for rows in blocks(len(points), max(100, 50_000 // len(nodes))):
            result[rows] = self(points[rows], nodes) @ weights
        return result
