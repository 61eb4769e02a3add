"""Nested dissection (George, 1973): an order of elimination that keeps the Cholesky factor of a mesh small.

The elements are divided into halves recursively. An unknown is eliminated with the smallest part that contains all its
elements, so the unknowns on the line or surface between two halves come after those of both halves.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.core.arrays import Array

# Fewer unknowns than this wait for the next larger part, since each separator has a fixed cost in the factorisation.
_FEWEST_PIVOTS = 22
# Positions are rounded to this many steps across the mesh, so that round-off does not part elements that are in line.
_GRID_STEPS = 1e8
# Each side of a plane that divides a solid has at least this share of the elements.
_SMALLEST_SHARE = 0.3


@dataclass(frozen=True)
class Separator:
    """A group of unknowns, the `pivots`, that are eliminated together. This couples the later unknowns `boundary`."""

    pivots: Array
    boundary: Array


def _lower_half(lows: Array, highs: Array) -> Array:
    """Return a mask of the elements below a median cut, along the axis on which it passes through the fewest.

    `lows` and `highs`, shape (axes, elements), are the corners of the elements' bounding boxes.
    """
    # The centres and their medians are doubled, so that they stay whole numbers.
    centres = lows + highs
    middle = centres.shape[1] // 2
    medians = np.partition(centres, middle)[:, middle, None]
    cut_counts = np.count_nonzero((2 * lows <= medians) & (medians <= 2 * highs), axis=1)
    for axis in np.argsort(cut_counts, kind="stable"):
        # Elements in line with the median one stay together, which keeps the cut straight on a grid.
        is_lower = centres[axis] < medians[axis]
        if 4 * np.count_nonzero(is_lower) >= len(is_lower):
            return np.asarray(is_lower)
    # No straight cut has a quarter of the elements below it, so the elements are divided by rank.
    ranks = np.argsort(np.argsort(centres[cut_counts.argmin()]))
    return np.asarray(ranks < middle)


def _below_best_plane(unknowns: Array, centres: Array) -> Array:
    """Return a mask of the elements below the plane that shares the fewest unknowns, for the sizes of its two sides.

    The time to factorise a solid grows with the cube of its separators, so it pays to try every plane across the axes
    and across the principal axes of the elements' `centres`, which have the shape (axes, elements).
    """
    count = len(unknowns)
    elements, slots = np.nonzero(unknowns >= 0)
    columns = np.unique(unknowns[elements, slots], return_inverse=True)[1]
    incidence = scipy.sparse.csc_array((np.ones(len(slots), dtype=bool), (elements, columns)))
    fewest = max(1, int(_SMALLEST_SHARE * count))
    counts_below = np.arange(fewest, count - fewest + 1)
    principal_axes = np.linalg.eigh(np.cov(centres))[1].T
    candidates = []
    for heights in np.vstack([centres, principal_axes @ centres]):
        ranks = np.argsort(np.argsort(heights, kind="stable"))
        # An unknown is shared if its first element lies below the plane and its last one does not.
        firsts = np.minimum.reduceat(ranks[incidence.indices], incidence.indptr[:-1])
        lasts = np.maximum.reduceat(ranks[incidence.indices], incidence.indptr[:-1])
        shared = np.cumsum(np.bincount(firsts, minlength=count) - np.bincount(lasts, minlength=count))
        costs = shared[counts_below - 1] / (counts_below * (count - counts_below))
        candidates.append((costs.min(), ranks < counts_below[costs.argmin()]))
    return np.asarray(min(candidates, key=lambda candidate: candidate[0])[1])


def _bounding_boxes(unknowns: Array, positions: Array) -> tuple[Array, Array]:
    """Return the lower and the upper corners of the elements' bounding boxes, as integers of shape (axes, elements)."""
    # A missing unknown is replaced by another of the same element, which leaves the box as it is.
    present = np.where(unknowns >= 0, unknowns, unknowns.max(axis=1, keepdims=True))
    extent = np.ptp(positions, axis=0).max() or 1
    grid = np.rint((positions - positions.min(axis=0)) / extent * _GRID_STEPS).astype(int).T
    lows = np.array([coordinates[present].min(axis=1) for coordinates in grid])
    highs = np.array([coordinates[present].max(axis=1) for coordinates in grid])
    return lows, highs


def dissect(unknowns: Array, positions: Array, fewest_pivots: int = _FEWEST_PIVOTS) -> list[Separator]:
    """Return the separators of a nested dissection of the mesh, in the order in which they are eliminated.

    `unknowns`, shape (elements, n), holds each element's unknowns, padded with -1. `positions` has shape
    (unknowns, axes).
    """
    unknowns = unknowns[(unknowns >= 0).any(axis=1)]
    element_counts = np.bincount(unknowns[unknowns >= 0], minlength=len(positions))
    lows, highs = _bounding_boxes(unknowns, positions)
    # A part with about three times the fewest pivots is not divided further.
    leaf_size = max(2, 3 * fewest_pivots * len(unknowns) // len(positions))
    unused = np.flatnonzero(element_counts == 0)
    separators = [Separator(unused, unused[:0])] if len(unused) else []

    def eliminate(elements: Array) -> tuple[Array, Array]:
        """Append the separators of this part of the mesh, and return its remaining unknowns with their element counts.

        An unknown's count is the number of its elements that lie in this part.
        """
        if len(elements) <= leaf_size:
            listed = unknowns[elements].ravel()
            remaining, counts = np.unique(listed[listed >= 0], return_counts=True)
        else:
            if len(lows) < 3:
                is_lower = _lower_half(lows[:, elements], highs[:, elements])
            else:
                is_lower = _below_best_plane(unknowns[elements], lows[:, elements] + highs[:, elements])
            lower_unknowns, lower_counts = eliminate(elements[is_lower])
            upper_unknowns, upper_counts = eliminate(elements[~is_lower])
            remaining, inverse = np.unique(np.concatenate([lower_unknowns, upper_unknowns]), return_inverse=True)
            counts = np.bincount(inverse, np.concatenate([lower_counts, upper_counts]))
        is_interior = counts == element_counts[remaining]
        fewest = 1 if len(elements) == len(unknowns) else fewest_pivots
        if np.count_nonzero(is_interior) < fewest:
            return remaining, counts
        separators.append(Separator(remaining[is_interior], remaining[~is_interior]))
        return remaining[~is_interior], counts[~is_interior]

    eliminate(np.arange(len(unknowns)))
    return separators
