"""Correlation functions of the scaled distance r between two points.

To get r, the offset along each axis is divided by that axis's correlation length, and the Euclidean norm is taken.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks

# Correlations are computed for about this many pairs at a time, which fit the processor's cache, but for no fewer than
# this many points, which keeps the matrix products efficient.
_BATCH_PAIRS = 50_000
_FEWEST_BATCH_POINTS = 100


def _matern32(r: Array) -> Array:
    """Return the Matern correlation of smoothness 3/2, (1 + s) exp(-s) with s = sqrt(3) r."""
    s = math.sqrt(3) * r
    return (1 + s) * np.exp(-s)


def _matern52(r: Array) -> Array:
    """Return the Matern correlation of smoothness 5/2, (1 + s + s^2 / 3) exp(-s) with s = sqrt(5) r."""
    s = math.sqrt(5) * r
    return (1 + s + s**2 / 3) * np.exp(-s)


KERNELS: dict[str, Callable[[Array], Array]] = {
    "exponential": lambda r: np.exp(-r),
    "gaussian": lambda r: np.exp(-(r**2)),
    "matern32": _matern32,
    "matern52": _matern52,
}
# The smoothness parameter nu of each kernel that belongs to the Matern family.
SMOOTHNESS = {"exponential": 0.5, "matern32": 1.5, "matern52": 2.5}


@dataclass(frozen=True)
class Kernel:
    """A correlation function with one length for each axis, rho(x, x') = KERNELS[name](|(x - x') / lengths|).

    A `separable` kernel is instead the product of the one-dimensional kernels along the axes.
    """

    name: str
    lengths: Array
    separable: bool = False

    @property
    def is_product(self) -> bool:
        """Whether the kernel has several axes and is a product of one kernel per axis, as a Gaussian one always is."""
        return len(self.lengths) > 1 and (self.separable or self.name == "gaussian")

    def along(self, axis: int) -> "Kernel":
        """Return the one-dimensional kernel along this axis."""
        return Kernel(self.name, self.lengths[[axis]])

    def __call__(self, first: Array, second: Array) -> Array:
        """Return the matrix of correlations between two sets of points, shape (first, second)."""
        if self.separable:
            factors = (self.along(i)(first[:, [i]], second[:, [i]]) for i in range(len(self.lengths)))
            return np.asarray(math.prod(factors))
        # A common origin keeps the digits of large map coordinates.
        origin = second[0]
        distances = scipy.spatial.distance.cdist((first - origin) / self.lengths, (second - origin) / self.lengths)
        return KERNELS[self.name](distances)

    def apply(self, points: Array, nodes: Array, weights: Array) -> Array:
        """Return the product rho(points, nodes) @ weights, without holding the whole correlation matrix in memory."""
        result = np.empty((len(points), *weights.shape[1:]))
        for rows in blocks(len(points), max(_FEWEST_BATCH_POINTS, _BATCH_PAIRS // len(nodes))):
            result[rows] = self(points[rows], nodes) @ weights
        return result
