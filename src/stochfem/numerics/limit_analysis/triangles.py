"""Meshes of straight-sided triangles, and the ways to refine them. A new cell stays in the regions of its parent."""

import numpy as np
import scipy

from stochfem.core.arrays import Array, cross
from stochfem.numerics.fem.cell_types import CORNERS
from stochfem.numerics.fem.mesh import Mesh

# A line that passes a node closer than this fraction of an edge counts as passing through it, which avoids slivers.
_SNAP = 1e-3
# The diagonals of a well-shaped quadrilateral cross within this fraction of their lengths from their midpoints.
_MAX_CROSSING_OFFSET = 0.4
# Each pass about halves the angles of a fan, so this many are enough for any fan that is used.
_MAX_FAN_PASSES = 6
# Adaptive refinement reaches its number of cells in this many passes, so that a cell can be divided repeatedly.
_ADAPTIVE_PASSES = 3
# A cell that is smaller than this many times the mesh's tolerance is not chosen, lest its nodes count as equal.
_SMALLEST_CELL = 30


def triangle_mesh(points: Array, corners: Array, parent: Mesh | None = None, parent_cells: Array | None = None) -> Mesh:
    """Return a mesh of the triangles with these corner nodes, with the regions of a `parent` mesh if one is given.

    `parent_cells` holds the number of the parent's cell in which each triangle lies.
    """
    regions = {}
    if parent and parent_cells is not None:
        regions = {name: np.flatnonzero(np.isin(parent_cells, cells)) for name, cells in parent.regions.items()}
    return Mesh(points, {"triangle": corners}, regions)


def triangle_corners(mesh: Mesh) -> Array:
    """Return the coordinates of each triangle's corners, shape (cells, 3, 2)."""
    return np.asarray(mesh.points[mesh.cells["triangle"]])


def triangle_areas(mesh: Mesh) -> Array:
    """Return the area of each triangle, which is negative if its corners run clockwise."""
    first, second, third = triangle_corners(mesh).swapaxes(0, 1)
    return cross(second - first, third - first) / 2


def shape_gradients(mesh: Mesh) -> Array:
    """Return the gradient of each corner's linear shape function in each triangle, shape (cells, 3, 2)."""
    corners = triangle_corners(mesh)
    opposite_sides = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)
    return np.asarray(opposite_sides[..., ::-1] * [-1, 1] / (2 * triangle_areas(mesh))[:, None, None])


def _diagonal_crossings(corners: Array) -> Array:
    """Return the point where each quadrilateral's diagonals cross, or the mean of its corners if it is badly shaped.

    `corners` has shape (cells, 4, 2), and holds the corners a, b, c and d.
    """
    a, b, c, d = corners.swapaxes(0, 1)
    along_ac = cross(b - a, d - b) / cross(c - a, d - b)
    along_bd = cross(c - a, b - a) / cross(c - a, b - d)
    is_well_shaped = (np.abs(along_ac - 0.5) < _MAX_CROSSING_OFFSET) & (np.abs(along_bd - 0.5) < _MAX_CROSSING_OFFSET)
    return np.asarray(np.where(is_well_shaped[:, None], a + along_ac[:, None] * (c - a), (a + b + c + d) / 4))


def split_quadrilaterals(mesh: Mesh) -> Mesh:
    """Return any plane mesh as one of linear triangles, with each quadrilateral divided into four by its diagonals.

    Triangles in this pattern lock the least. Mid-side nodes and collapsed sides are dropped.
    """
    points = [mesh.points]
    triangles = []
    parent_cells = []
    for kind, first in mesh.first_cell_numbers().items():
        corners = mesh.cells[kind][:, : CORNERS[kind]]
        numbers = first + np.arange(len(corners))
        if CORNERS[kind] == 4:
            centre_nodes = sum(map(len, points)) + np.arange(len(corners)).repeat(4)
            points.append(_diagonal_crossings(mesh.points[corners]))
            corners = np.column_stack([corners.ravel(), np.roll(corners, -1, axis=1).ravel(), centre_nodes])
            numbers = numbers.repeat(4)
        has_area = corners[:, 0] != corners[:, 1]
        triangles.append(corners[has_area])
        parent_cells.append(numbers[has_area])
    used_nodes, corners = np.unique(np.concatenate(triangles), return_inverse=True)
    return triangle_mesh(np.concatenate(points)[used_nodes], corners.reshape(-1, 3), mesh, np.concatenate(parent_cells))


def _rounded_log_lengths(points: Array, starts: Array, ends: Array) -> Array:
    """Return the logarithms of the relative lengths between nodes, rounded so that equal ones are equal in any unit."""
    lengths = np.linalg.norm(points[starts] - points[ends], axis=-1)
    return np.asarray(np.log(lengths / np.ptp(points)).round(4))


def _split_with_parents(mesh: Mesh, is_chosen: Array, fractions: Array | float = 0.5) -> tuple[Mesh, Array]:
    """Return the mesh with a new node on each chosen edge, and the number of each new cell's parent cell.

    A cell has the corners a, b and c, and the new nodes ab, bc and ca on those of its sides that are divided.
    """
    start, end = mesh.points[mesh.edges].swapaxes(0, 1)
    new_points = (start + np.reshape(fractions, (-1, 1)) * (end - start))[is_chosen]
    points = np.concatenate([mesh.points, new_points])
    edge_nodes = np.where(is_chosen, len(mesh.points) + np.cumsum(is_chosen) - 1, -1)
    side_nodes = edge_nodes[mesh.side_facets].reshape(-1, 3)
    is_divided = side_nodes >= 0
    counts = is_divided.sum(axis=1)
    # Each cell's corners are rotated so that its divided sides come first.
    first_divided = (is_divided & ~np.roll(is_divided, 1, axis=1)).argmax(axis=1)
    order = (first_divided[:, None] + np.arange(3)) % 3
    a, b, c = np.take_along_axis(mesh.cells["triangle"], order, axis=1).T
    ab, bc, ca = np.take_along_axis(side_nodes, order, axis=1).T
    # Two divided sides leave a quadrilateral, which is cut along its shorter diagonal.
    has_two = counts == 2
    cuts_from_a = np.zeros(len(a), dtype=bool)
    if has_two.any():
        from_a = _rounded_log_lengths(points, a[has_two], bc[has_two])
        from_c = _rounded_log_lengths(points, ab[has_two], c[has_two])
        cuts_from_a[has_two] = from_a < from_c
    patterns = [
        (counts == 0, [(a, b, c)]),
        (counts == 1, [(a, ab, c), (ab, b, c)]),
        (has_two & cuts_from_a, [(ab, b, bc), (a, ab, bc), (a, bc, c)]),
        (has_two & ~cuts_from_a, [(ab, b, bc), (a, ab, c), (ab, bc, c)]),
        (counts == 3, [(a, ab, ca), (ab, b, bc), (ca, bc, c), (ab, bc, ca)]),
    ]
    triangles = []
    parents = []
    for has_pattern, children in patterns:
        for child in children:
            triangles.append(np.column_stack(child)[has_pattern])
            parents.append(np.flatnonzero(has_pattern))
    parent_cells = np.concatenate(parents)
    return triangle_mesh(points, np.concatenate(triangles), mesh, parent_cells), parent_cells


def _split_edges(mesh: Mesh, is_chosen: Array, fractions: Array | float = 0.5) -> Mesh:
    """Return the mesh with a new node on each chosen edge, at that fraction of its length, and its cells divided.

    Two new nodes of one cell are always joined by an edge.
    """
    return _split_with_parents(mesh, is_chosen, fractions)[0] if is_chosen.any() else mesh


def refine_uniformly(mesh: Mesh) -> Mesh:
    """Return the mesh with every triangle divided into four at the midpoints of its sides."""
    return _split_edges(mesh, np.ones(len(mesh.edges), dtype=bool))


def refine_cells(mesh: Mesh, cells: Array) -> Mesh:
    """Return the mesh with each of these triangles divided into four, and its neighbours divided to fit."""
    is_chosen = np.zeros(len(mesh.edges), dtype=bool)
    is_chosen[mesh.side_facets.reshape(-1, 3)[cells]] = True
    return _split_edges(mesh, is_chosen)


def cut_along_contour(mesh: Mesh, levels: Array, may_cut: Array | bool = True, snap: float = _SNAP) -> Mesh:
    """Return the mesh with its triangles divided so that edges follow the zero contour of the nodal values `levels`.

    Only the edges that the mask `may_cut` marks are divided, and none within the fraction `snap` of one of its ends.
    """
    at_start, at_end = np.where(np.abs(levels) > 0.1 * mesh.tolerance, levels, 0)[mesh.edges].T
    fractions = np.divide(at_start, at_start - at_end, out=np.zeros(len(at_start)), where=at_start * at_end < 0)
    return _split_edges(mesh, (fractions > snap) & (fractions < 1 - snap) & may_cut, fractions)


def boundary_turning_angles(mesh: Mesh) -> Array:
    """Return the angle, in radians, by which the boundary turns away from the soil at each node.

    It is positive at a re-entrant corner such as the toe of a slope, negative at a crest, and 0 inside the mesh.
    """
    starts, ends = mesh.boundary.T
    vectors = mesh.points[ends] - mesh.points[starts]
    directions = np.arctan2(vectors[:, 1], vectors[:, 0])
    angles = np.zeros(len(mesh.points))
    angles[ends] += directions
    angles[starts] -= directions
    return np.asarray(((angles + np.pi) % (2 * np.pi) - np.pi).round(6))


def refine_fans(mesh: Mesh, centres: Array, widest: float) -> Mesh:
    """Return the mesh refined into fans, so that no cell has an angle over `widest` at a node at one of the `centres`.

    The stresses turn about such a point, as at the edge of a footing, and need many cells around it to do so.
    """
    if not len(centres):
        return mesh
    for _ in range(_MAX_FAN_PASSES):
        is_centre = np.asarray(scipy.spatial.KDTree(centres).query(mesh.points)[0]) <= mesh.tolerance
        cells, corners = np.nonzero(is_centre[mesh.cells["triangle"]])
        apex, first, last = (triangle_corners(mesh)[cells, (corners + k) % 3] for k in range(3))
        angles = np.arctan2(cross(first - apex, last - apex), ((first - apex) * (last - apex)).sum(axis=1))
        opposite_edges = mesh.side_facets[3 * cells + (corners + 1) % 3]
        is_chosen = np.zeros(len(mesh.edges), dtype=bool)
        is_chosen[opposite_edges[angles > widest]] = True
        if not is_chosen.any():
            break
        mesh = _split_edges(mesh, is_chosen)
    return mesh


def _edges_to_bisect(mesh: Mesh, indicators: Array, target_cells: float) -> Array:
    """Return a mask of the edges to bisect so that the mesh gets about `target_cells` cells.

    The longest edges of the cells with the largest indicators are chosen first. Any cell that has a chosen edge also
    has its longest edge chosen, which keeps the triangles well shaped.
    """
    cell_edges = mesh.side_facets.reshape(-1, 3)
    side_lengths = _rounded_log_lengths(mesh.points, *mesh.sides.T).reshape(-1, 3)
    longest_edges = cell_edges[np.arange(len(cell_edges)), side_lengths.argmax(axis=1)]
    # Cells whose indicators agree within about 1 % are chosen together, so that round-off does not choose among them.
    ranks = np.log(np.maximum(indicators / indicators.max(), 1e-12)).round(2)
    is_chosen = np.zeros(len(mesh.edges), dtype=bool)
    for rank in np.unique(ranks)[::-1]:
        is_chosen[longest_edges[ranks == rank]] = True
        while True:
            required = longest_edges[is_chosen[cell_edges].any(axis=1)]
            if is_chosen[required].all():
                break
            is_chosen[required] = True
        if len(cell_edges) + is_chosen[cell_edges].sum() >= target_cells:
            break
    return is_chosen


def refine_adaptively(mesh: Mesh, indicators: Array, target_cells: float) -> Mesh:
    """Return the mesh refined to about `target_cells` cells, by dividing the cells with the largest `indicators`.

    A cell's indicator, such as its plastic power, is shared among its children by area. A cell may be divided up to
    three times. A mesh that has enough cells is returned as it is.
    """
    if target_cells <= len(indicators):
        return mesh
    densities = indicators / triangle_areas(mesh)
    for target in np.geomspace(len(indicators), target_cells, _ADAPTIVE_PASSES + 1)[1:]:
        areas = triangle_areas(mesh)
        is_large_enough = areas > (_SMALLEST_CELL * mesh.tolerance) ** 2
        is_chosen = _edges_to_bisect(mesh, densities * areas * is_large_enough, target)
        mesh, parent_cells = _split_with_parents(mesh, is_chosen)
        densities = densities[parent_cells]
    return mesh
