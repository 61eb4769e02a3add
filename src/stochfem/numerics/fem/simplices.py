"""Exact integrals of monomials over triangles or tetrahedra, and over the parts that a plane cuts off them."""

from functools import cache
from itertools import combinations, pairwise

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks

# So many simplices are integrated at a time, so that the intermediate results fit the processor's cache.
_CHUNK = 256


class Monomials:
    """The monomials x^a y^b ... with these rows of powers. With each one, all its divisors must be listed."""

    def __init__(self, powers: Array) -> None:
        self.powers = powers[np.argsort(powers.sum(axis=1), kind="stable")]
        axes = powers.shape[1]
        degrees = self.powers.sum(axis=1)
        is_divisor = (self.powers[:, None, None] - np.eye(axes)[:, None] == self.powers).all(axis=3)
        # The number of the monomial with one power less along each axis. If there is none, it is one past the last.
        divisors = np.where(is_divisor.any(axis=2), is_divisor.argmax(axis=2), len(powers))
        starts = np.searchsorted(degrees, np.arange(1, degrees[-1] + 2))
        self._by_degree = [(slice(start, end), divisors[start:end]) for start, end in pairwise(starts)]
        factorial = scipy.special.factorial
        self._factors = factorial(axes) * factorial(self.powers).prod(axis=1) / factorial(degrees + axes)

    def __call__(self, points: Array) -> Array:
        """Return the monomials, along the last axis, at points of the shape (..., axes)."""
        powers = np.ones((*points.shape, self.powers.max() + 1), dtype=points.dtype)
        for power in range(1, powers.shape[-1]):
            powers[..., power] = powers[..., power - 1] * points
        return np.asarray(powers[..., np.arange(points.shape[-1]), self.powers].prod(axis=-1))

    def means(self, corners: Array) -> Array:
        """Return each monomial's mean over simplices whose corners have the shape (simplices, axes + 1, axes).

        In d dimensions the mean of x^a is d! a! / (|a| + d)! times the coefficient of t^a in the product of
        1 / (1 - v . t) over the corners v. The coefficients of each degree follow from those of the degree before.
        """
        means = np.empty((len(corners), len(self.powers)))
        for chunk in blocks(len(corners), _CHUNK):
            coordinates = np.ascontiguousarray(corners[chunk].T)
            # The coefficients of the products over the first corner, the first two corners, and so on.
            coefficients = np.zeros((len(self.powers) + 1, *coordinates.shape[1:]))
            coefficients[0] = 1
            running_sum = np.tri(corners.shape[1])
            for rows, divisors in self._by_degree:
                coefficients[rows] = running_sum @ np.einsum("macs,acs->mcs", coefficients[divisors], coordinates)
            means[chunk] = coefficients[:-1, -1].T
        return np.asarray(means * self._factors)


@cache
def tip_pieces(tip_count: int, corner_count: int) -> Array:
    """Return the simplices that fill the part of a simplex which a plane cuts off around its first corners, the tips.

    The shape is (pieces, corners, 3). Each corner of a piece is given by a tip, by the corner at the other end of the
    edge on which it lies (or the tip again, if it is the tip itself), and by that one of the two which the piece's
    earlier corners do not involve. So a piece's share of the volume is the product of the weights of those last ones.
    """
    pieces = []
    for steps_to_next_tip in combinations(range(corner_count - 1), tip_count - 1):
        tip = 0
        other = tip_count - 1
        piece = [(0, 0, 0)]
        for step in range(corner_count - 1):
            is_next_tip = step in steps_to_next_tip
            tip += is_next_tip
            other += not is_next_tip
            piece.append((tip, other if other >= tip_count else tip, tip if is_next_tip else other))
        pieces.append(piece)
    return np.array(pieces)
