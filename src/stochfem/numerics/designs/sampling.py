"""Seeded random and quasi-random designs.

Each gives standard normal scores of shape (points, variables).

It takes the sizes through which the design grows. The points of an earlier size are the first rows of every later
one; for all but `lhs` that holds whatever the sizes.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks


def _scores(uniform: Array) -> Array:
    return scipy.special.ndtri(np.clip(uniform, 2.0**-53, 1 - 2.0**-53))


def sobol(sizes: Sequence[int], variables: int, rng: np.random.Generator) -> Array:
    """Scrambled Sobol' points, each at the centre of its cell of 2^-30 so that no score is infinite."""
    with warnings.catch_warnings():
        # Regression does not need the balance of a power of two.
        warnings.filterwarnings("ignore", message="The balance properties")
        corners = scipy.stats.qmc.Sobol(variables, bits=30, rng=rng).random(sizes[-1])
    return _scores(corners + 2.0**-31)


def halton(sizes: Sequence[int], variables: int, rng: np.random.Generator) -> Array:
    return _scores(scipy.stats.qmc.Halton(variables, rng=rng).random(sizes[-1]))


def monte_carlo(sizes: Sequence[int], variables: int, rng: np.random.Generator) -> Array:
    return rng.standard_normal((sizes[-1], variables))


def nested_latin_hypercube(sizes: Sequence[int], variables: int, rng: np.random.Generator) -> Array:
    """At each size every axis is cut into that many strata, and the new points go to strata that are still empty."""
    points, done = np.empty((sizes[-1], variables)), 0
    for size in sizes:
        for axis in points.T:
            empty = np.setdiff1d(np.arange(size), (axis[:done] * size).astype(int))
            axis[done:size] = (rng.permutation(empty)[: size - done] + rng.random(size - done)) / size
        done = size
    return _scores(points)


SAMPLERS: dict[str, Callable[[Sequence[int], int, np.random.Generator], Array]] = {
    "sobol": sobol,
    "halton": halton,
    "lhs": nested_latin_hypercube,
    "mc": monte_carlo,
}


def score_blocks(count: int, variables: int, rng: np.random.Generator) -> Iterator[Array]:
    """`count` standard normal points in blocks of bounded size. The points do not depend on the blocks."""
    for rows in blocks(count, max(2000, 400_000 // max(1, variables))):
        yield rng.standard_normal((rows.stop - rows.start, variables))


def stream(seed: int, purpose: str) -> np.random.Generator:
    """Random numbers that are independent from one purpose to another, even under one seed."""
    return np.random.default_rng([seed, *purpose.encode()])
