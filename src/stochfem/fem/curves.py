"""The smooth curves that a mesh of straight cells stands for: its boundary, and the lines between its regions."""

import numpy as np

from stochfem.arrays import Array, cross
from stochfem.fem.mesh import Mesh

# Edges that turn by this much or more meet in a corner. Under the lesser angle they are in line.
_CORNER, _STRAIGHT = np.radians(30) - 1e-6, 1e-4


def _outlines(mesh: Mesh) -> Array:
    """The rows of `mesh.edges` that bound the mesh or a region."""
    found = [mesh.side_edges[mesh.boundary_sides]]
    for cells in mesh.regions.values():
        rows, counts = np.unique(mesh.side_edges[np.isin(mesh.side_cells, cells)], return_counts=True)
        found.append(rows[counts == 1])
    rows = np.unique(np.concatenate(found))
    return np.asarray(rows[mesh.edges[rows, 0] != mesh.edges[rows, 1]])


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


def bulges(mesh: Mesh) -> Array:
    """For each of `mesh.edges`, the way from its middle to the curve. Nodes on a circle give points on that circle.

    A straight stretch stays straight up to its end, so the toe of a gentle slope is not rounded.
    """
    rows, found = _outlines(mesh), np.zeros((len(mesh.edges), 2))
    edges = mesh.edges[rows]
    curvatures, following = _curvatures(mesh.points, np.concatenate([edges, edges[:, ::-1]]))
    sense = np.array([[1], [-1]])
    ends, beyond = curvatures.reshape(2, -1) * sense, curvatures[following].reshape(2, -1) * sense
    # Where the two ends disagree, as at a corner, the one that agrees with the next node counts.
    steady = _alike(ends, beyond) & ~(ends[0] * ends[1] <= 0)
    one_sided = np.where(steady, ends, 0).sum(axis=0) / np.maximum(steady.sum(axis=0), 1)
    lesser = np.where(ends[0] * ends[1] > 0, np.sign(ends[0]) * np.abs(ends).min(axis=0), 0)
    curvature = np.where(_alike(*ends), ends.mean(axis=0), np.where(steady.any(axis=0), one_sided, lesser))
    along = mesh.points[edges[:, 1]] - mesh.points[edges[:, 0]]
    sine = np.clip(curvature * np.linalg.norm(along, axis=1) / 2, -0.5, 0.5)
    found[rows] = along[:, ::-1] * [1, -1] * (np.tan(np.arcsin(sine) / 2) / 2)[:, None]
    return found
