"""The resultants of loads and supports, and the marks by which supports are drawn."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from stochfem.core.arrays import Array
from stochfem.models.sketch import Total


def totals_of(keys: Sequence[str], rows: Sequence[tuple[str, float | None, Array]]) -> list[Total]:
    """From (what, length, amounts). What is round-off beside the largest amount becomes 0."""
    floor = 1e-9 * max(np.abs(amounts).max() for *_, amounts in rows)
    return [
        Total(
            what=what,
            length=length,
            amounts=dict(zip(keys, np.where(np.abs(amounts) > floor, amounts, 0), strict=True)),
        )
        for what, length, amounts in rows
    ]


def by_support(held: Sequence[Array], reactions: Array) -> list[Array]:
    """The reactions of each support, from its mask of the unknowns. One that several hold goes to the first."""
    free, found = np.ones(reactions.shape, dtype=bool), []
    for mask in held:
        found.append(np.where(mask & free, reactions, 0))
        free &= ~mask
    return found


def support_marks(fixed: Array, directions: Sequence[str]) -> dict[str, Array]:
    """The points of each kind of support, from a mask of shape (points, directions)."""
    kinds = np.unique(fixed[fixed.any(axis=1)], axis=0)
    return {
        f"held in {', '.join(compress(directions, held))}": np.flatnonzero((fixed == held).all(axis=1))
        for held in kinds
    }
