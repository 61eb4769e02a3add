"""The coordinates of readings, cleaned so that a fit does not depend on the round-off in them."""

import numpy as np

from stochfem.core.arrays import Array

# Round-off is at most these shares of the site's extent and of its largest coordinate. The first allows for local
# coordinates that were computed from map coordinates.
_OF_EXTENT = 1e-9
_OF_COORDINATE = 1e-13
# With a power of two, no evenly spaced reading lies halfway between two grid lines, where its rounding is in doubt.
_GRID_INTERVALS = 2**20


def round_off(points: Array) -> float:
    """Return the distance within which two coordinates of these points count as equal."""
    return float(_OF_EXTENT * np.ptp(points, axis=0).max() + _OF_COORDINATE * np.abs(points).max())


def merge_close_coordinates(points: Array) -> Array:
    """Return the points, shape (points, axes), with coordinates that differ only by round-off made equal."""
    tolerance = round_off(points)
    merged = np.empty(points.shape)
    for axis, column in enumerate(points.T):
        ascending = np.sort(column)
        distinct = ascending[np.diff(ascending, prepend=-np.inf) > tolerance]
        merged[:, axis] = distinct[np.searchsorted(distinct, column, side="right") - 1]
    return merged


def grid_coordinates(points: Array, lengths: Array | float) -> Array:
    """Return coordinates that are roughly in proportion to points / lengths, and free of round-off.

    Evenly spaced readings have many equal distances, and a choice among them must not depend on the last digits of
    the points or of fitted lengths. So each coordinate is rounded to a fine grid over the extent of its axis, and
    the ratios between the axes are rounded to powers of two.
    """
    extents = np.ptp(points, axis=0)
    extents = np.where(extents > 0, extents, extents.max() or 1)
    grid_lines = np.rint((points - points.min(axis=0)) / extents * _GRID_INTERVALS)
    spans = extents / lengths
    exponents = np.rint(np.log2(spans / spans.max())).astype(int)
    return np.asarray(np.ldexp(grid_lines, exponents))
