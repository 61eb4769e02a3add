"""Rows of hexahedra that follow the boundaries between layers, in a mesh whose cells stand in vertical columns.

Each boundary becomes a further sheet of nodes. A row of cells that it crosses is repeated above and below it. Where
such a row would lie on the wrong side, it is pressed into a thin one beside the boundary, and elsewhere it stays put.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.fem.cell_types import CELL_TYPES
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.solid_splitting import THINNEST_PIECE, Pieces

# A row that is pressed against a boundary keeps this share of the height of the thinnest row, if its layer has room.
_PRESSED_HEIGHT = 0.1


def _distinct(values: Array, tolerance: float) -> Array:
    """Return the values in ascending order, without those that are within the tolerance of the one before."""
    values = np.sort(values, axis=None)
    return values[np.diff(values, prepend=-np.inf) > tolerance]


def _opposite_corners(mesh: Mesh, corners: Array) -> Array | None:
    """Return the corner above or below each of some cells' own, or None unless all are level and stand upright."""
    reference = CELL_TYPES["hexahedron"].reference_nodes
    flipped = np.abs(reference - np.eye(3)[:, None])
    across_each_axis = (flipped[:, :, None] == reference).all(axis=3).argmax(axis=2)
    points = mesh.points[corners]
    opposite = across_each_axis[np.abs(points[..., -1] @ (reference - 0.5)).argmax(axis=1)]
    steps = np.abs(points - np.take_along_axis(points, opposite[..., None], axis=1))
    steps[..., -1] -= np.ptp(points[..., -1], axis=1, keepdims=True)
    return opposite if np.abs(steps).max() < mesh.tolerance else None


def _surfaces(mesh: Mesh, corners: Array, lines: Array, heights: Array) -> Array | None:
    """Return the levels on each vertical line of the sheets that follow the boundaries, from the lowest one up.

    The arguments are those of some cells, with the numbers of their corners' `lines` counted from 0. A boundary with a
    step can be followed only if it is level elsewhere, and the result is None if it is not.
    """
    points = mesh.points[corners]
    is_layered = heights.any(axis=(1, 2))
    levels = (points[:, None, :, -1] - heights)[is_layered]
    if np.ptp(levels, axis=2).max(initial=0) < 2 * mesh.tolerance:
        return np.tile(_distinct(levels, 2 * mesh.tolerance)[:, None], lines.max() + 1)
    plan = np.empty((lines.max() + 1, 2))
    plan[lines] = points[..., :-1]
    # A line among cells that are not layered takes the levels of the nearest one.
    known = np.unique(lines[is_layered])
    surfaces = np.empty((len(plan), heights.shape[1]))
    surfaces[lines[is_layered]] = levels.swapaxes(1, 2)
    jumps = np.abs(surfaces[lines[is_layered]] - levels.swapaxes(1, 2))
    if jumps.max() > THINNEST_PIECE * np.ptp(mesh.points[:, -1]):
        return None
    return np.asarray(surfaces[known[scipy.spatial.KDTree(plan[known]).query(plan)[1]]].T[::-1])


def _new_rows(levels: Array, surfaces: Array) -> Iterator[tuple[int, Array]]:
    """Yield from the lowest up each new row's parent, among the rows between these `levels`, and its upper sheet."""
    spacing = np.diff(levels).min()
    gap = THINNEST_PIECE * spacing
    low = np.full(surfaces.shape[1], levels[0])
    high = np.full(surfaces.shape[1], levels[-1])
    sheets = [low]
    for surface in np.clip(surfaces, low, high):
        if (surface > sheets[-1] + gap).any() and (surface < high - gap).any():
            sheets.append(np.maximum(surface, sheets[-1] + gap))
    sheets = [np.minimum(sheet, high - gap * (len(sheets) - i)) for i, sheet in enumerate(sheets)]
    for bottom, top in pairwise([*sheets, high]):
        rows = np.flatnonzero((levels[1:] > bottom.min() + gap / 3) & (levels[:-1] < top.max() - gap / 3))
        least_height = np.minimum(_PRESSED_HEIGHT * spacing, (top - bottom) / len(rows))
        for i, row in enumerate(rows[:-1], 1):
            yield row, np.clip(levels[row + 1], bottom + i * least_height, top - (len(rows) - i) * least_height)
        yield rows[-1], top


def _stacked(mesh: Mesh, slab: Pieces, opposite: Array, lines: Array, surfaces: Array, first_node: int) -> Pieces:
    """Return the pieces for a slab of rows that have the same columns. New nodes are numbered from `first_node`."""
    elevations = mesh.points[slab.corners, -1]
    spans = np.take_along_axis(elevations, opposite, axis=1) - elevations
    levels = _distinct(elevations, mesh.tolerance)
    corner_sheets = np.searchsorted(levels, elevations + mesh.tolerance) - 1
    old_nodes = np.empty((len(levels), surfaces.shape[1]), dtype=int)
    old_nodes[corner_sheets, lines] = slab.corners
    rows, upper_sheets = zip(*_new_rows(levels, surfaces), strict=True)
    sheets = np.array([np.full(surfaces.shape[1], levels[0]), *upper_sheets])
    nodes = first_node + np.arange(sheets.size).reshape(sheets.shape)
    nodes[[0, -1]] = old_nodes[[0, -1]]
    parts = []
    for i, row in enumerate(rows):
        cells = np.flatnonzero(corner_sheets.min(axis=1) == row)
        places = (i + (spans[cells] < 0), lines[cells])
        moves = ((sheets[places] - levels[corner_sheets[cells]]) / spans[cells])[..., None]
        weights = (1 - moves) * np.eye(8) + moves * np.eye(8)[opposite[cells]]
        parts.append(Pieces(slab.parents[cells], nodes[places], weights))
    return Pieces.joined(*parts)


def _is_pinched(heights: Array, is_on_sheet: Array) -> bool:
    """Return whether a whole layer passes through a sheet between two corners of a cell, which are marked as on it.

    The rows on the two sides of a sheet that stays in place would hold two pieces of that layer that do not meet.
    """
    is_below = (is_on_sheet[:, None] & (heights[:, 1:] < 0)).any(axis=2)
    is_above = (is_on_sheet[:, None] & (heights[:, :-1] > 0)).any(axis=2)
    return bool((is_above & is_below & (heights[:, 1:] > heights[:, :-1]).any(axis=2)).any())


def rows_along_boundaries(mesh: Mesh, heights: Array, zones: Array, kept_levels: Array) -> Pieces | None:
    """Return hexahedra that follow the boundaries, or None if the cut cells do not lie in level rows and in columns.

    `heights`, shape (cells, boundaries, corners), are those above the boundaries, and are 0 in cells without layers.
    A sheet of nodes stays in place if it lies at one of the `kept_levels`, or between cells of different `zones`. The
    result is None too if a thin layer crosses such a sheet.
    """
    whole = Pieces.undivided(mesh)
    low, high = mesh.cell_boxes[:, -1].T
    is_cut = ((heights.min(axis=2) < 0) & (heights.max(axis=2) > 0)).any(axis=1)
    if not is_cut.any():
        return whole
    is_in_band = (high > low[is_cut].min() + mesh.tolerance) & (low < high[is_cut].max() - mesh.tolerance)
    band = whole.select(is_in_band)
    opposite = _opposite_corners(mesh, band.corners)
    levels = _distinct(mesh.cell_boxes[is_in_band, -1], mesh.tolerance)
    rows, next_rows = np.searchsorted(levels, mesh.cell_boxes[is_in_band, -1].T + mesh.tolerance) - 1
    if opposite is None or (next_rows != rows + 1).any():
        return None
    ends = (band.corners.ravel(), np.take_along_axis(band.corners, opposite, axis=1).ravel())
    upright_edges = scipy.sparse.coo_array((np.ones(opposite.size), ends), shape=(len(mesh.points),) * 2)
    lines = scipy.sparse.csgraph.connected_components(upright_edges, directed=False)[1][band.corners]
    columns = np.column_stack([np.sort(lines), zones[band.parents]])
    layouts = [np.unique(columns[rows == row], axis=0) for row in range(len(levels) - 1)]
    is_kept = (np.abs(levels[1:-1, None] - kept_levels) < mesh.tolerance).any(axis=1)
    is_kept |= np.array([not np.array_equal(*pair) for pair in pairwise(layouts)], dtype=bool)
    for level in levels[1:-1][is_kept]:
        if _is_pinched(heights[band.parents], np.abs(mesh.points[band.corners, -1] - level) < mesh.tolerance):
            return None
    slabs = np.cumsum([0, *is_kept])[rows]
    parts = [whole.select(~is_in_band)]
    first_node = len(mesh.points)
    for number in np.unique(slabs):
        is_in_slab = slabs == number
        slab = band.select(is_in_slab)
        own_lines = np.unique(lines[is_in_slab], return_inverse=True)[1].reshape(-1, 8)
        surfaces = _surfaces(mesh, slab.corners, own_lines, heights[slab.parents])
        if surfaces is None:
            return None
        parts.append(_stacked(mesh, slab, opposite[is_in_slab], own_lines, surfaces, first_node))
        first_node = max(first_node, parts[-1].corners.max() + 1)
    return Pieces.joined(*parts)
