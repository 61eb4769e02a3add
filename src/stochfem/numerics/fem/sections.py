"""Where planes along the axes cut a mesh, and the parts of triangles in space that lie in a box.

A box has the shape (axes, 2): the lower and the upper limit along each axis. It is flat where these are equal.
"""

import numpy as np

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.fem.cell_types import SUBTRIANGLES
from stochfem.numerics.fem.mesh import Mesh

# Vertical rays are compared with this many pieces of the boundary at a time, which bounds the memory.
_BATCH_PAIRS = 1_000_000
# The directions of the tiny shifts of a point that may lie on the boundary. Their sizes differ along the axes, so that
# no shifted point lies on a diagonal of a grid.
_SHIFTS = {2: [1, 3], 3: [1, 1.7, 3]}


def _crossing_points(start: Array, end: Array, at_start: Array, at_end: Array) -> Array:
    """Return the points of some segments at which a linear function is 0, from its values at their ends."""
    return np.asarray(start + (at_start / (at_start - at_end))[:, None] * (end - start))


def _split_triangles(triangles: Array, heights: Array) -> tuple[Array, Array, Array, Array]:
    """Find the triangles in which a linear function, with these `heights` at their corners, is positive only in a part.

    Return their indices, their corners with the one that is alone on its side first, and the two points at which the
    function is 0 on the sides at that corner.
    """
    is_above = heights > 0
    counts = is_above.sum(axis=1)
    rows = np.flatnonzero(counts % 3)
    tips = (is_above[rows] == (counts[rows, None] == 1)).argmax(axis=1)
    order = (tips[:, None] + np.arange(3)) % 3
    corners = triangles[rows[:, None], order]
    levels = heights[rows[:, None], order]
    first, second = (_crossing_points(corners[:, 0], corners[:, i], levels[:, 0], levels[:, i]) for i in (1, 2))
    return rows, corners, first, second


def _part_above(triangles: Array, heights: Array) -> tuple[Array, Array]:
    """Return triangles that fill the part where a linear function is not negative, and each one's parent."""
    whole = np.flatnonzero((heights >= 0).all(axis=1))
    partly = np.flatnonzero((heights < 0).any(axis=1))
    rows, corners, first, second = _split_triangles(triangles[partly], heights[partly])
    rows = partly[rows]
    keeps_tip = (heights[rows] > 0).sum(axis=1) == 1
    pieces = [
        triangles[whole],
        np.stack([corners[:, 0], first, second], axis=1)[keeps_tip],
        np.stack([first, corners[:, 1], corners[:, 2]], axis=1)[~keeps_tip],
        np.stack([first, corners[:, 2], second], axis=1)[~keeps_tip],
    ]
    return np.concatenate(pieces), np.concatenate([whole, rows[keeps_tip], rows[~keeps_tip], rows[~keeps_tip]])


def clip_triangles(triangles: Array, box: Array, tolerance: float) -> tuple[Array, Array]:
    """Return triangles that fill the part of some triangles that lies in a box, and the index of each one's parent.

    Triangles have the shape (triangles, 3, axes). A corner within the tolerance of a limit counts as lying on it.
    """
    parents = np.arange(len(triangles))
    for axis, end in zip(*np.nonzero(np.isfinite(box)), strict=True):
        heights = (triangles[..., axis] - box[axis, end]) * (-1 if end else 1)
        triangles, rows = _part_above(triangles, np.where(np.abs(heights) > tolerance, heights, 0))
        parents = parents[rows]
    return triangles, parents


def triangle_areas(triangles: Array) -> Array:
    """Return the areas of triangles in space, whose corners have the shape (triangles, 3, 3)."""
    sides = triangles[:, 1:] - triangles[:, :1]
    return np.asarray(np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 2)


def _sides_of_cut_cells(mesh: Mesh, heights: Array) -> Array:
    """Return the numbers of the sides of the cells that have corners both above and below a plane."""
    at_corners = heights[mesh.sides[:, : mesh.side_type.corner_count]]
    has_corner_below = np.bincount(mesh.side_cells, (at_corners < 0).any(axis=1)) > 0
    has_corner_above = np.bincount(mesh.side_cells, (at_corners > 0).any(axis=1)) > 0
    return np.flatnonzero((has_corner_below & has_corner_above)[mesh.side_cells])


def section_triangles(mesh: Mesh, heights: Array, nodal: Array | None = None) -> tuple[Array, Array]:
    """Return triangles that fill the section of a solid mesh by a plane, and the cell in which each lies.

    `heights` are those of the nodes above the plane. Cells are straight from node to node, and those only touched
    are uncut. With `nodal` values of the shape (nodes, k), the corners have those in place of their coordinates.
    """
    sides = _sides_of_cut_cells(mesh, heights)
    local_nodes = SUBTRIANGLES[mesh.side_kind]
    nodes = mesh.sides[sides][:, local_nodes].reshape(-1, 3)
    rows, _, first, second = _split_triangles((mesh.points if nodal is None else nodal)[nodes], heights[nodes])
    cells = mesh.side_cells[sides].repeat(len(local_nodes))[rows]
    # The section of a cell is convex, so triangles from any point inside it to its outline fill it.
    _, section_of_row = np.unique(cells, return_inverse=True)
    sums = np.column_stack([np.bincount(section_of_row, values) for values in (first + second).T])
    centres = sums / (2 * np.bincount(section_of_row)[:, None])
    return np.stack([centres[section_of_row], first, second], axis=1), cells


def _length_of_section(mesh: Mesh, heights: Array, along: int, limits: Array) -> float:
    """Return the length, within limits along one axis, of the line through a plane mesh's cells where heights is 0."""
    sides = _sides_of_cut_cells(mesh, heights)
    at_start, at_end = heights[mesh.sides[sides, :2]].T
    meets_line = (at_start * at_end <= 0) & (at_start != at_end)
    start, end = mesh.points[mesh.sides[sides[meets_line], :2]].swapaxes(0, 1)
    crossings = _crossing_points(start, end, at_start[meets_line], at_end[meets_line])[:, along].clip(*limits)
    _, first_of_cell = np.unique(mesh.side_cells[sides[meets_line]], return_index=True)
    return float((np.maximum.reduceat(crossings, first_of_cell) - np.minimum.reduceat(crossings, first_of_cell)).sum())


def size_through_cells(mesh: Mesh, box: Array) -> float:
    """Return the length or the area of a flat box that lies in the interior of cells, and not on their sides.

    For a box that is not flat along exactly one axis, the result is 0.
    """
    is_flat = box[:, 0] == box[:, 1]
    if is_flat.sum() != 1:
        return 0.0
    across = int(is_flat.argmax())
    heights = mesh.points[:, across] - box[across, 0]
    heights[np.abs(heights) <= mesh.tolerance] = 0
    if not len(_sides_of_cut_cells(mesh, heights)):
        return 0.0
    if mesh.axes == 2:
        return _length_of_section(mesh, heights, 1 - across, box[1 - across])
    triangles, _ = section_triangles(mesh, heights)
    return float(triangle_areas(clip_triangles(triangles, box, mesh.tolerance)[0]).sum())


def contains(mesh: Mesh, points: Array) -> Array:
    """Return a mask of the points that lie inside a mesh or on its boundary.

    A point is inside if the vertical ray above it crosses the boundary an odd number of times. Each point is tried
    with a tiny shift along each diagonal, so that a point on the boundary counts as inside.
    """
    origin = mesh.box[:, 0]
    pieces = mesh.points[mesh.boundary[:, :2] if mesh.axes == 2 else mesh.triangles()] - origin
    # Seen from above, each piece is a segment or a triangle. A vertical one is crossed by no ray.
    plan_sides = pieces[:, 1:, :-1] - pieces[:, :1, :-1]
    is_crossable = np.abs(np.linalg.det(plan_sides)) > mesh.tolerance ** (mesh.axes - 1)
    pieces = pieces[is_crossable]
    to_fractions = np.linalg.inv(plan_sides[is_crossable])
    rises = pieces[:, 1:, -1] - pieces[:, :1, -1]
    rays, ray_of_point = np.unique(points[:, :-1] - origin[:-1], axis=0, return_inverse=True)
    levels = points[:, -1] - origin[-1]
    *plan_shift, level_shift = mesh.tolerance * np.array(_SHIFTS[mesh.axes])
    is_inside = np.zeros(len(points), dtype=bool)
    for signs in np.ndindex((2,) * (mesh.axes - 1)):
        shifted = rays + (2 * np.array(signs) - 1) * plan_shift
        for rows in blocks(len(rays), _BATCH_PAIRS // len(pieces)):
            fractions = (shifted[rows] - pieces[:, :1, :-1]) @ to_fractions
            is_crossed = (fractions.min(axis=2) > 0) & (fractions.sum(axis=2) < 1)
            for ray, crossed in enumerate(map(np.flatnonzero, is_crossed.T), rows.start):
                crossings = pieces[crossed, 0, -1] + (fractions[crossed, ray - rows.start] * rises[crossed]).sum(axis=1)
                on_ray = ray_of_point.ravel() == ray
                for shift in (-level_shift, level_shift):
                    is_inside[on_ray] |= (crossings > levels[on_ray, None] + shift).sum(axis=1) % 2 == 1
    return is_inside
