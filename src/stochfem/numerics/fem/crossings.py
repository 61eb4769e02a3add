"""The positions between 0 and 1 at which a function passes zero or a whole number, for many runs at a time.

Positions and edges have a row for each run, or one row that all runs share, as in `panels.py`.
"""

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.fem.panels import INSET, SAME_EDGE, Function, side_by_side

# The search for a root ends with a step of this size, which is a few times the round-off of a position.
_ROOT_TOLERANCE = 1e-13
# The Illinois method needs under ten steps for a simple root. A pole or a multiple root takes more.
_MOST_STEPS = 60


def _roots(function: Function, levels: Array, ends: list[Array], values: list[Array]) -> Array:
    """Return where the function has these levels, by the Illinois method of false position.

    Each root lies between two `ends`, at which the function less the level has the `values`.
    """
    kept, latest = ends
    at_kept, at_latest = values
    for _ in range(_MOST_STEPS):
        share = at_latest / (at_latest - at_kept)
        step = (kept - latest) * np.where(np.isfinite(share), share, 0)
        if np.abs(step).max() < _ROOT_TOLERANCE:
            break
        at_next = function(latest + step) - levels
        has_crossed = at_next * at_latest < 0
        kept = np.where(has_crossed, latest, kept)
        at_kept = np.where(has_crossed, at_latest, at_kept / 2)
        latest = latest + step
        at_latest = at_next
    return latest


def crossings(function: Function, grid: Array, edges: Array, is_periodic: bool, most: int) -> Array:
    """Return the positions at which a function changes its sign or, if `is_periodic`, passes any whole number.

    The function may jump at the `edges`. It is evaluated on both sides of them and at the `grid`, and is taken to be
    monotonic between those points. Rows are filled up with 1, and a run with more than `most` crossings gets none.
    """
    points = np.sort(side_by_side(grid, edges[:, :-1] + INSET, edges[:, 1:] - INSET), axis=1).clip(INSET, 1 - INSET)
    points, values = np.broadcast_arrays(points, function(points))
    with np.errstate(all="ignore"):
        # The number of the highest level that lies under each value.
        ranks = np.ceil(values) - 1 if is_periodic else np.where(values > 0, 0.0, -1.0)
        counts = np.abs(np.diff(ranks))
        counts[~np.isfinite(np.diff(values)) | (np.diff(points) < SAME_EDGE)] = 0
        counts[counts.sum(axis=1) > most] = 0
        rows, cells = np.nonzero(counts)
        if not len(rows):
            return np.ones((1, 0))

        # A cell is listed once for each level that is passed in it, and each entry gets a column in its run's row.
        repeats = counts[rows, cells].astype(int)
        number_in_cell = np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats) - repeats, repeats)
        rows = np.repeat(rows, repeats)
        cells = np.repeat(cells, repeats)
        columns = np.arange(len(rows)) - np.searchsorted(rows, rows)

        def in_rows(entries: Array) -> Array:
            """Return the entries in their rows and columns, with zeros elsewhere."""
            table = np.zeros((len(points), columns.max() + 1))
            table[rows, columns] = entries
            return table

        is_used = in_rows(np.ones(len(rows))) > 0
        levels = in_rows(np.minimum(ranks[rows, cells], ranks[rows, cells + 1]) + 1 + number_in_cell)
        ends = [in_rows(points[rows, cells + side]) for side in (0, 1)]
        at_ends = [in_rows(values[rows, cells + side]) - levels for side in (0, 1)]
        return np.where(is_used, _roots(function, levels, ends, at_ends), 1)
