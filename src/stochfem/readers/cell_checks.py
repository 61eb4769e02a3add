"""Turning the mirrored cells of a mesh file over, and refusing those that are flat or folded."""

import numpy as np

from stochfem.core.arrays import Array, blocks, cross, grid_points, point_text
from stochfem.core.errors import InputError
from stochfem.numerics.fem.cell_types import CELL_TYPES, CellType

# A corner may turn the wrong way by this fraction of the cell's size, so that a straight angle survives round-off.
_REFLEX_TOLERANCE = 1e-6
# A cell is flat if its area or volume is below this fraction of what the lengths of its edges could span.
_FLAT_SIZE = 1e-12
# The Jacobians of this many hexahedra are computed at a time, which bounds the memory.
_BATCH_CELLS = 20_000


def _jacobians(cell_type: CellType, corners: Array) -> tuple[Array, Array]:
    """Return the Jacobian determinants of straight cells, shape (cells, points): on their surface, and inside them.

    `corners` has the shape (cells, corners, axes). Only in a hexahedron can the determinant be least between corners.
    """
    if cell_type.axes == 2:
        sides = np.roll(corners, -1, axis=1) - corners
        turns = cross(sides, np.roll(sides, -1, axis=1))
        return turns, turns.sum(axis=1, keepdims=True)
    offsets = corners - corners[:, :1]
    if cell_type.is_simplex:
        volumes = np.linalg.det(offsets[:, 1:])[:, None]
        return volumes, volumes
    gauss_points = grid_points([0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)] * 3)
    nodes = CELL_TYPES["hexahedron27"].reference_nodes
    _, derivatives = CELL_TYPES["hexahedron"].shapes(np.concatenate([nodes, gauss_points]))
    parts = [np.linalg.det(derivatives @ offsets[rows, None]) for rows in blocks(len(offsets), _BATCH_CELLS)]
    # The last of the nodes is the centre.
    on_surface, inside = np.split(np.concatenate(parts), [len(nodes) - 1], axis=1)
    return on_surface, inside


def _mirrored_nodes(cell_type: CellType) -> Array:
    """Return the order of the nodes that turns a cell into its mirror image, by swapping two reference axes."""
    nodes = cell_type.reference_nodes
    swapped = nodes[:, [1, 0, 2][: cell_type.axes]]
    return np.asarray((swapped[:, None] == nodes).all(axis=2).argmax(axis=1))


def oriented_cells(points: Array, kind: str, cells: Array) -> Array:
    """Return the cells with a positive area or volume, or raise an InputError if one is flat, twisted or not convex.

    A straight angle, a quadrilateral collapsed to a triangle and a hexahedron collapsed to a wedge are accepted, since
    they can still be integrated.
    """
    cell_type = CELL_TYPES[kind]
    corners = points[cells[:, : cell_type.corner_count]]
    on_surface, inside = _jacobians(cell_type, corners)
    # This is a multiple of the signed area or volume, which is negative for a mirrored cell.
    size = inside.mean(axis=1)
    signs = np.sign(size)[:, None]
    squared_lengths = sum(((corners[:, i] - corners[:, j]) ** 2).sum(axis=1) for i, j in cell_type.shape.edges)
    is_concave = (signs * on_surface).min(axis=1) < -_REFLEX_TOLERANCE * np.abs(size)
    is_flat = (signs * inside).min(axis=1) <= _FLAT_SIZE * squared_lengths ** (cell_type.axes / 2)
    is_invalid = is_concave | is_flat
    if is_invalid.any():
        faults = "flat or not convex" if cell_type.axes == 2 else "flat, twisted or not convex"
        place = point_text(corners[is_invalid.argmax()].mean(axis=0))
        raise InputError(f"{is_invalid.sum()} cells are {faults}, one near {place}; mesh again there")
    return np.where(signs < 0, cells[:, _mirrored_nodes(cell_type)], cells)
