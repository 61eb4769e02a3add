"""Nested dissection (George, 1973): an order of elimination that keeps the factor of a plane mesh small.

The elements are halved again and again. An unknown is eliminated with the smallest part that holds all its elements,
so those on the line between two halves come after both.
"""

from dataclasses import dataclass

import numpy as np

from stochfem.core.arrays import Array

# Fewer unknowns than this wait for the next larger part, since each front has a fixed cost.
_FEWEST_PIVOTS = 22


@dataclass(frozen=True)
class Separator:
    """Unknowns that are eliminated together, and the later ones that this couples."""

    pivots: Array
    boundary: Array


def _lower_half(lows: Array, highs: Array) -> Array:
    """Of boxes with shape (axes, elements), by the cut that passes through the fewest."""
    centres = lows + highs
    middles = np.partition(centres, centres.shape[1] // 2)[:, centres.shape[1] // 2, None]
    crossed = np.count_nonzero((2 * lows <= middles) & (middles <= 2 * highs), axis=1)
    for axis in np.argsort(crossed, kind="stable"):
        # Elements in line with the middle one stay together, which keeps the cut straight on a grid.
        lower = centres[axis] < middles[axis]
        if 4 * np.count_nonzero(lower) >= len(lower):
            return np.asarray(lower)
    return np.asarray(np.argsort(np.argsort(centres[crossed.argmin()])) < len(lower) // 2)


def dissect(unknowns: Array, positions: Array) -> list[Separator]:
    """In the order of elimination. `unknowns`, shape (elements, n), is -1 where an element has none."""
    unknowns = unknowns[(unknowns >= 0).any(axis=1)]
    uses = np.bincount(unknowns[unknowns >= 0], minlength=len(positions))
    corners = np.where(unknowns >= 0, unknowns, unknowns.max(axis=1, keepdims=True))
    # Whole numbers, so that round-off does not part elements that are in line.
    grid = np.rint((positions - positions.min(axis=0)) / (np.ptp(positions, axis=0).max() or 1) * 1e8).astype(int).T
    lows, highs = (np.array([end(along[corners], axis=1) for along in grid]) for end in (np.min, np.max))
    smallest = max(2, 3 * _FEWEST_PIVOTS * len(unknowns) // len(positions))
    unused = np.flatnonzero(uses == 0)
    found = [Separator(unused, unused[:0])] if len(unused) else []

    def eliminate(elements: Array) -> tuple[Array, Array]:
        """Returns the unknowns that remain, and how many of their elements lie in this part."""
        if len(elements) <= smallest:
            own = unknowns[elements].ravel()
            own, counts = np.unique(own[own >= 0], return_counts=True)
        else:
            lower = _lower_half(lows[:, elements], highs[:, elements])
            both, counts = map(
                np.concatenate, zip(eliminate(elements[lower]), eliminate(elements[~lower]), strict=True)
            )
            own, where = np.unique(both, return_inverse=True)
            counts = np.bincount(where, counts)
        inside = counts == uses[own]
        if np.count_nonzero(inside) < (1 if len(elements) == len(unknowns) else _FEWEST_PIVOTS):
            return own, counts
        found.append(Separator(own[inside], own[~inside]))
        return own[~inside], counts[~inside]

    eliminate(np.arange(len(unknowns)))
    return found
