"""Integration along the edges of a mesh, cut off at a box that may end inside an edge."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.fem.mesh import Mesh


@dataclass(frozen=True)
class EdgeRule:
    """Gauss points with their outward normals. `integrals[i, k]` is node i's shape function times point k's weight.

    Each of the `edges` has three points in a row, and `weights` are the lengths that the points stand for.
    """

    edges: Array
    points: Array
    normals: Array
    weights: Array
    integrals: Any

    @property
    def length(self) -> float:
        return float(self.weights.sum())

    @property
    def lengths(self) -> Array:
        """Of each edge's part."""
        return np.asarray(self.weights.reshape(-1, 3).sum(axis=1))

    def over(self, revolved: bool) -> Any:
        """`integrals`; if `revolved`, over the surface that the edges sweep about the axis x = 0."""
        return self.integrals @ scipy.sparse.diags_array(2 * np.pi * self.points[:, 0]) if revolved else self.integrals


EVERYWHERE = np.array([[-np.inf, np.inf], [-np.inf, np.inf]])


def _spans(mesh: Mesh, edges: Array, box: Array) -> tuple[Array, Array]:
    """The stretch of each edge, from 0 at its start to 1 at its end, that lies in the box."""
    start, end = mesh.points[edges[:, 0]], mesh.points[edges[:, 1]]
    level = np.abs(end - start) <= mesh.tolerance
    crossings = (box.T[:, None] - start) / np.where(level, 1, end - start)
    inside = (start >= box[:, 0] - mesh.tolerance) & (start <= box[:, 1] + mesh.tolerance)
    enter = np.where(level, np.where(inside, 0, 1), crossings.min(axis=0))
    leave = np.where(level, 1, crossings.max(axis=0))
    return enter.max(axis=1).clip(0, 1), leave.min(axis=1).clip(0, 1)


def edge_rule(mesh: Mesh, edges: Array, box: Array) -> EdgeRule:
    """Three Gauss points on the part of each edge within the box, shape (axes, 2). Edges are as `Mesh.sides`."""
    enter, leave = _spans(mesh, edges, box)
    kept = leave - enter > 1e-6
    edges, enter, span = edges[kept], enter[kept, None], (leave - enter)[kept, None]
    nodes, weights = np.polynomial.legendre.leggauss(3)
    t = enter + span * (nodes + 1) / 2
    if edges.shape[1] == 2:
        values, slopes = [1 - t, t], [-np.ones_like(t), np.ones_like(t)]
    else:
        values, slopes = [(1 - t) * (1 - 2 * t), t * (2 * t - 1), 4 * t * (1 - t)], [4 * t - 3, 4 * t - 1, 4 - 8 * t]
    xy = mesh.points[edges]
    tangents = np.einsum("neq,end->eqd", slopes, xy - xy[:, :1])
    lengths = np.linalg.norm(tangents, axis=-1)
    rows, columns = np.broadcast_arrays(edges.T[:, :, None], np.arange(t.size).reshape(t.shape))
    entries = np.array(values) * lengths * span * weights / 2
    return EdgeRule(
        edges,
        np.einsum("neq,end->eqd", values, xy).reshape(-1, 2),
        (tangents[..., ::-1] * [1, -1] / lengths[..., None]).reshape(-1, 2),
        (lengths * span * weights / 2).ravel(),
        scipy.sparse.csc_array((entries.ravel(), (rows.ravel(), columns.ravel())), shape=(len(mesh.points), t.size)),
    )


def length_through_cells(mesh: Mesh, box: Array) -> float:
    """How much of a box that is an upright or a level line runs through cells, and not along their sides."""
    if (flat := box[:, 0] == box[:, 1]).sum() != 1:
        return 0.0
    across, along = int(flat.argmax()), int(flat.argmin())
    start, end = mesh.points[mesh.sides[:, :2]].swapaxes(0, 1)
    first, last = (
        np.where(np.abs(offsets) > mesh.tolerance, offsets, 0)
        for offsets in (start[:, across] - box[across, 0], end[:, across] - box[across, 0])
    )
    parted = (np.bincount(mesh.side_cells, first < 0) > 0) & (np.bincount(mesh.side_cells, first > 0) > 0)
    met = parted[mesh.side_cells] & (first * last <= 0) & (first != last)
    crossings = start[met, along] + (end - start)[met, along] * first[met] / (first - last)[met]
    enter, leave = np.full(len(parted), np.inf), np.full(len(parted), -np.inf)
    np.minimum.at(enter, mesh.side_cells[met], crossings)
    np.maximum.at(leave, mesh.side_cells[met], crossings)
    return float((leave[parted].clip(*box[along]) - enter[parted].clip(*box[along])).sum())
