"""Seeded random and quasi-random designs.

Each sampler takes the `sizes` through which the design grows, and returns sizes[-1] points of independent standard
normal variables u, shape (points, variables). The points of an earlier size are the first rows of every later one.
For all but the Latin hypercube, that holds whatever the sizes.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks


def _normal_from_uniform(uniform: Array) -> Array:
    """Return Phi^-1 of values in [0, 1], which are first moved off 0 and 1 so that every result is finite."""
    return scipy.special.ndtri(np.clip(uniform, 2.0**-53, 1 - 2.0**-53))


def sobol(sizes: Sequence[int], variables: int, rng: np.random.Generator) -> Array:
    """Return sizes[-1] scrambled Sobol' points, mapped to standard normal variables.

    Each point is moved to the centre of its cell of width 2^-30, so that no u is infinite.
    """
    with warnings.catch_warnings():
        # Regression does not need the balance of a power of two.
        warnings.filterwarnings("ignore", message="The balance properties")
        corners = scipy.stats.qmc.Sobol(variables, bits=30, rng=rng).random(sizes[-1])
    return _normal_from_uniform(corners + 2.0**-31)


def halton(sizes: Sequence[int], variables: int, rng: np.random.Generator) -> Array:
    """Return sizes[-1] scrambled Halton points, mapped to standard normal variables."""
    return _normal_from_uniform(scipy.stats.qmc.Halton(variables, rng=rng).random(sizes[-1]))


def monte_carlo(sizes: Sequence[int], variables: int, rng: np.random.Generator) -> Array:
    """Return sizes[-1] independent random points of standard normal variables."""
    return rng.standard_normal((sizes[-1], variables))


def nested_latin_hypercube(sizes: Sequence[int], variables: int, rng: np.random.Generator) -> Array:
    """Return a Latin hypercube of sizes[-1] standard normal points that grows through the earlier sizes.

    At each size every axis is cut into that many strata, and the new points go to strata that are still empty.
    """
    points = np.empty((sizes[-1], variables))
    done = 0
    for size in sizes:
        for axis in points.T:
            empty = np.setdiff1d(np.arange(size), (axis[:done] * size).astype(int))
            strata = rng.permutation(empty)[: size - done]
            axis[done:size] = (strata + rng.random(size - done)) / size
        done = size
    return _normal_from_uniform(points)


SAMPLERS: dict[str, Callable[[Sequence[int], int, np.random.Generator], Array]] = {
    "sobol": sobol,
    "halton": halton,
    "lhs": nested_latin_hypercube,
    "mc": monte_carlo,
}


def standard_normal_blocks(count: int, variables: int, rng: np.random.Generator) -> Iterator[Array]:
    """Yield `count` random standard normal points in all, in blocks of shape (points, variables) that fit in memory.

    The points do not depend on the size of the blocks.
    """
    for rows in blocks(count, max(2000, 400_000 // max(1, variables))):
        yield rng.standard_normal((rows.stop - rows.start, variables))


def stream(seed: int, purpose: str) -> np.random.Generator:
    """Return a random generator for this seed and purpose, independent of the generator of any other purpose."""
    return np.random.default_rng([seed, *purpose.encode()])
