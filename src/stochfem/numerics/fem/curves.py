"""The smooth curves that a mesh of straight cells approximates: its boundary, and the lines between its regions.

Refinement puts new nodes on these curves, so that a circular hole stays round as its mesh is refined.
"""

from collections.abc import Iterator

import numpy as np

from stochfem.core.arrays import Array, cross
from stochfem.numerics.fem.mesh import Mesh

# Edges that turn by this angle or more meet in a real corner. The margin makes a turn of exactly 30 degrees a corner.
CORNER_ANGLE = np.radians(30) - 1e-6
# A turn below this angle comes from rounded coordinates, so the edges count as in line.
STRAIGHT_ANGLE = 1e-4
# Two curvatures belong to the same curve if their difference is under this fraction of their sum.
_CURVATURE_TOLERANCE = 0.25


def _outlines(mesh: Mesh) -> Iterator[Array]:
    """Yield the rows of `mesh.edges` that bound each region, and last those that bound the whole mesh."""
    for cells in mesh.regions.values():
        rows, counts = np.unique(mesh.side_facets[np.isin(mesh.side_cells, cells)], return_counts=True)
        yield rows[counts == 1]
    yield np.unique(mesh.side_facets[mesh.boundary_sides])


def _end_curvatures(points: Array, directed_edges: Array) -> tuple[Array, Array]:
    """Return the curvature at the end node of each directed edge, and the number of the edge that follows it.

    The curvature is that of the circle through the node and its two neighbours, positive for a turn to the left. It is
    NaN at a corner or a junction. `directed_edges` holds every edge in both directions, as (start, end).
    """
    starts, ends = directed_edges.T
    order = np.argsort(starts, kind="stable")
    position = np.searchsorted(starts[order], ends)
    # Of the two edges that leave an end node, one leads back to the start, and the other follows.
    first_leaving = order[position]
    second_leaving = order[np.minimum(position + 1, len(order) - 1)]
    following = np.where(ends[first_leaving] == starts, second_leaving, first_leaving)
    before = points[ends] - points[starts]
    after = before[following]
    turn = np.arctan2(cross(before, after), (before * after).sum(axis=1))
    is_smooth = (np.bincount(starts)[ends] == 2) & (np.abs(turn) < CORNER_ANGLE)
    chords = np.where(is_smooth, np.linalg.norm(before + after, axis=1), np.nan)
    return 2 * np.sin(np.where(np.abs(turn) < STRAIGHT_ANGLE, 0, turn)) / chords, following


def _curvatures_agree(first: Array, second: Array) -> Array:
    """Return a mask of the pairs of curvatures that have the same sign and about the same size."""
    return np.asarray(np.abs(first - second) < _CURVATURE_TOLERANCE * np.abs(first + second))


def _edge_curvatures(points: Array, edges: Array) -> Array:
    """Return the curvature of the smooth curve along each edge of an outline, from the curvatures at its two ends.

    A straight stretch stays straight up to its end, so that the toe of a gentle slope is not rounded.
    """
    curvatures, following = _end_curvatures(points, np.concatenate([edges, edges[:, ::-1]]))
    direction = np.array([[1], [-1]])
    at_ends = curvatures.reshape(2, -1) * direction
    at_next_nodes = curvatures[following].reshape(2, -1) * direction
    # Where the two ends disagree, as beside a corner, an end counts if it agrees with the next node beyond it.
    is_confirmed = _curvatures_agree(at_ends, at_next_nodes) & ~(at_ends[0] * at_ends[1] <= 0)
    confirmed_mean = np.where(is_confirmed, at_ends, 0).sum(axis=0) / np.maximum(is_confirmed.sum(axis=0), 1)
    smaller = np.where(at_ends[0] * at_ends[1] > 0, np.sign(at_ends[0]) * np.abs(at_ends).min(axis=0), 0)
    where_ends_disagree = np.where(is_confirmed.any(axis=0), confirmed_mean, smaller)
    return np.where(_curvatures_agree(*at_ends), at_ends.mean(axis=0), where_ends_disagree)


def _arc_offsets(points: Array, edges: Array) -> Array:
    """Return the vector from the midpoint of each edge of an outline to the middle of the circular arc over it."""
    chords = points[edges[:, 1]] - points[edges[:, 0]]
    # This is the sine of half the arc's angle, which is limited to an arc of 60 degrees.
    sine = np.clip(_edge_curvatures(points, edges) * np.linalg.norm(chords, axis=1) / 2, -0.5, 0.5)
    rise_per_length = np.tan(np.arcsin(sine) / 2) / 2
    return np.asarray(chords[:, ::-1] * [1, -1] * rise_per_length[:, None])


def midpoint_offsets(mesh: Mesh) -> Array:
    """Return the vector from the midpoint of each of `mesh.edges` to the smooth curve through it, shape (edges, 2).

    It is zero for an edge on no curve, and nodes on a circle give points on that circle. Each outline is followed
    separately, because a curve continues where another meets it, and an Abaqus deck has many sets of cells.
    """
    offsets = np.zeros((len(mesh.edges), 2))
    has_length = mesh.edges[:, 0] != mesh.edges[:, 1]
    for outline in _outlines(mesh):
        rows = outline[has_length[outline]]
        if len(rows):
            outline_offsets = _arc_offsets(mesh.points, mesh.edges[rows])
            is_curved = outline_offsets.any(axis=1)
            offsets[rows[is_curved]] = outline_offsets[is_curved]
    return offsets
