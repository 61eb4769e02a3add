"""The smooth curves that a mesh of straight cells stands for: its boundary, and the lines between its regions."""

from collections.abc import Iterator

import numpy as np

from stochfem.core.arrays import Array, cross
from stochfem.numerics.fem.mesh import Mesh

# Edges that turn by this much or more meet in a corner. Under the lesser angle they are in line.
_CORNER, _STRAIGHT = np.radians(30) - 1e-6, 1e-4


def _outlines(mesh: Mesh) -> Iterator[Array]:
    """The rows of `mesh.edges` that bound each region, and last those that bound the mesh."""
    for cells in mesh.regions.values():
        rows, counts = np.unique(mesh.side_edges[np.isin(mesh.side_cells, cells)], return_counts=True)
        yield rows[counts == 1]
    yield np.unique(mesh.side_edges[mesh.boundary_sides])


def _curvatures(points: Array, ways: Array) -> tuple[Array, Array]:
    """For each directed edge: the curvature at its end, positive to the left, and the edge that follows it.

    It is that of the circle through three nodes, and NaN at a corner or a junction. Edge i + n reverses edge i.
    """
    order = np.argsort(ways[:, 0], kind="stable")
    first = np.searchsorted(ways[order, 0], ways[:, 1])
    one, other = order[first], order[np.minimum(first + 1, len(order) - 1)]
    following = np.where(ways[one, 1] == ways[:, 0], other, one)
    before, after = (points[edges[:, 1]] - points[edges[:, 0]] for edges in (ways, ways[following]))
    turn = np.arctan2(cross(before, after), (before * after).sum(axis=1))
    smooth = (np.bincount(ways[:, 0])[ways[:, 1]] == 2) & (np.abs(turn) < _CORNER)
    chords = np.where(smooth, np.linalg.norm(before + after, axis=1), np.nan)
    return 2 * np.sin(np.where(np.abs(turn) < _STRAIGHT, 0, turn)) / chords, following


def _alike(first: Array, second: Array) -> Array:
    return np.asarray(np.abs(first - second) < 0.25 * np.abs(first + second))


def _bulges(points: Array, edges: Array) -> Array:
    """A straight stretch stays straight up to its end, so the toe of a gentle slope is not rounded."""
    curvatures, following = _curvatures(points, np.concatenate([edges, edges[:, ::-1]]))
    sense = np.array([[1], [-1]])
    ends, beyond = curvatures.reshape(2, -1) * sense, curvatures[following].reshape(2, -1) * sense
    # Where the two ends disagree, as at a corner, the one that agrees with the next node counts.
    steady = _alike(ends, beyond) & ~(ends[0] * ends[1] <= 0)
    one_sided = np.where(steady, ends, 0).sum(axis=0) / np.maximum(steady.sum(axis=0), 1)
    lesser = np.where(ends[0] * ends[1] > 0, np.sign(ends[0]) * np.abs(ends).min(axis=0), 0)
    curvature = np.where(_alike(*ends), ends.mean(axis=0), np.where(steady.any(axis=0), one_sided, lesser))
    along = points[edges[:, 1]] - points[edges[:, 0]]
    sine = np.clip(curvature * np.linalg.norm(along, axis=1) / 2, -0.5, 0.5)
    return np.asarray(along[:, ::-1] * [1, -1] * (np.tan(np.arcsin(sine) / 2) / 2)[:, None])


def bulges(mesh: Mesh) -> Array:
    """For each of `mesh.edges`, the way from its middle to the curve. Nodes on a circle give points on that circle.

    Each outline is followed by itself, since a curve goes on where another meets it, and decks have many sets of cells.
    """
    found, is_long = np.zeros((len(mesh.edges), 2)), mesh.edges[:, 0] != mesh.edges[:, 1]
    for outline in _outlines(mesh):
        if len(rows := outline[is_long[outline]]):
            own = _bulges(mesh.points, mesh.edges[rows])
            found[rows[own.any(axis=1)]] = own[own.any(axis=1)]
    return found
