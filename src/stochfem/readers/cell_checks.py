"""Turning the mirrored cells of a mesh file over, and refusing those that are flat or folded."""

import numpy as np

from stochfem.core.arrays import Array, blocks, cross, grid_points, point_text
from stochfem.core.errors import InputError
from stochfem.numerics.fem.cell_types import CELL_TYPES, CellType

# A corner may turn the wrong way by this fraction of the cell's size, so that a straight angle survives round-off.
_REFLEX_TOLERANCE = 1e-6
# A cell is flat if its area or volume is below this fraction of what the lengths of its edges could span.
_FLAT_SIZE = 1e-12
# The reference coordinates at which a hexahedron's Jacobian must be positive. They enclose the Gauss points of every
# type, but not the corners: sound meshes, such as that of the standard patch test, are not convex at all of those.
_HEXAHEDRON_SAMPLES = np.array([0.1, 0.5, 0.9])
# The Jacobians of this many solid cells are computed at a time, which bounds the memory.
_BATCH_CELLS = 20_000


def _jacobians(cell_type: CellType, points: Array, cells: Array) -> Array:
    """Return the cells' Jacobian determinants, shape (cells, samples). A plane cell is taken as straight."""
    if cell_type.axes == 1:
        return np.asarray(points[cells[:, 1]] - points[cells[:, 0]])
    if cell_type.axes == 2:
        corners = points[cells[:, : cell_type.corner_count]]
        sides = np.roll(corners, -1, axis=1) - corners
        return cross(sides, np.roll(sides, -1, axis=1))
    samples = grid_points([_HEXAHEDRON_SAMPLES] * 3)
    if cell_type.is_simplex:
        from skfem.quadrature import get_quadrature

        samples = get_quadrature(cell_type.element, cell_type.gauss_degree)[0].T
    _, derivatives = cell_type.shapes(samples)
    jacobians = []
    for rows in blocks(len(cells), _BATCH_CELLS):
        offsets = points[cells[rows]] - points[cells[rows, :1]]
        jacobians.append(np.linalg.det(derivatives @ offsets[:, None]))
    return np.concatenate(jacobians)


def _mirrored_nodes(cell_type: CellType) -> Array:
    """Return the order of the nodes that turns a cell into its mirror image, about a diagonal or a line's middle."""
    nodes = cell_type.reference_nodes
    swapped = 1 - nodes if cell_type.axes == 1 else nodes[:, [1, 0, 2][: cell_type.axes]]
    return np.asarray((swapped[:, None] == nodes).all(axis=2).argmax(axis=1))


def oriented_cells(points: Array, kind: str, cells: Array) -> Array:
    """Return the cells with a positive area or volume, or raise an InputError if one is flat, twisted or folded.

    A straight angle, a quadrilateral collapsed to a triangle and a hexahedron collapsed to a wedge are accepted, since
    they can still be integrated.
    """
    cell_type = CELL_TYPES[kind]
    corners = points[cells[:, : cell_type.corner_count]]
    jacobians = _jacobians(cell_type, points, cells)
    # This is a multiple of the signed area or volume, which is negative for a mirrored cell.
    size = jacobians.sum(axis=1)
    signs = np.sign(size)[:, None]
    squared_lengths = sum(((corners[:, i] - corners[:, j]) ** 2).sum(axis=1) for i, j in cell_type.shape.edges)
    is_concave = (signs * jacobians).min(axis=1) < -_REFLEX_TOLERANCE * np.abs(size)
    is_flat = np.abs(size) <= _FLAT_SIZE * squared_lengths ** (cell_type.axes / 2)
    if cell_type.axes == 3:
        is_flat |= (signs * jacobians).min(axis=1) <= _FLAT_SIZE * np.abs(size)
    is_invalid = is_concave | is_flat
    if is_invalid.any():
        faults = ("without length", "flat or not convex", "flat, twisted or folded")[cell_type.axes - 1]
        remedy = "mesh again there"
        if cell_type.axes == 3 and is_invalid.all():
            remedy = "list each cell's nodes in the order of the file's format, or export the mesh again"
        elif cell_type.axes == 3 and not cell_type.is_linear:
            remedy += ", with smaller cells if they are curved (in Gmsh: or with Mesh.HighOrderOptimize = 2)"
        place = point_text(corners[is_invalid.argmax()].mean(axis=0))
        raise InputError(f"{is_invalid.sum()} cells are {faults}, one near {place}; {remedy}")
    return np.where(signs < 0, cells[:, _mirrored_nodes(cell_type)], cells)
