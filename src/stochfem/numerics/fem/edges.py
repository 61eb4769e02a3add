"""Integration along the part of some mesh edges that lies in a box, which may end inside an edge.

A box has shape (axes, 2): the lower and the upper limit of x, then those of y.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.fem.mesh import Mesh

# The box that contains every point.
EVERYWHERE = np.array([[-np.inf, np.inf], [-np.inf, np.inf]])
# An edge with no more than this fraction of its length in a box only touches the box, and is left out.
_SMALLEST_FRACTION = 1e-6


@dataclass(frozen=True)
class EdgeRule:
    """A Gauss rule along some edges of a mesh, with three consecutive points for each edge."""

    edges: Array
    points: Array
    normals: Array
    """The unit normal at each point. It points to the right of the edge, which on the boundary is outwards."""
    weights: Array
    """The length that each point stands for."""
    integrals: Any
    """A sparse matrix whose entry [i, k] is node i's shape function at point k times that point's weight."""

    @property
    def length(self) -> float:
        """The total length that the rule integrates over."""
        return float(self.weights.sum())

    @property
    def lengths(self) -> Array:
        """The length of the part of each edge that the rule integrates over."""
        return np.asarray(self.weights.reshape(-1, 3).sum(axis=1))

    def load_matrix(self, revolved: bool) -> Any:
        """Return the sparse matrix that turns a distributed load at the Gauss points into nodal loads.

        It is `integrals` for a plane body. If `revolved`, it integrates over the surface that the edges sweep about
        the axis x = 0.
        """
        if not revolved:
            return self.integrals
        return self.integrals @ scipy.sparse.diags_array(2 * np.pi * self.points[:, 0])


def _clip_to_box(mesh: Mesh, edges: Array, box: Array) -> tuple[Array, Array]:
    """Return where each edge enters and leaves the box, on a scale from 0 at the edge's start to 1 at its end."""
    start = mesh.points[edges[:, 0]]
    end = mesh.points[edges[:, 1]]
    # These arrays have a column for each axis. Along an axis on which an edge is constant, it crosses no limit.
    is_constant = np.abs(end - start) <= mesh.tolerance
    crossings = (box.T[:, None] - start) / np.where(is_constant, 1, end - start)
    starts_inside = (start >= box[:, 0] - mesh.tolerance) & (start <= box[:, 1] + mesh.tolerance)
    enter = np.where(is_constant, np.where(starts_inside, 0, 1), crossings.min(axis=0))
    leave = np.where(is_constant, 1, crossings.max(axis=0))
    return enter.max(axis=1).clip(0, 1), leave.min(axis=1).clip(0, 1)


def _edge_shape_functions(node_count: int, t: Array) -> tuple[list[Array], list[Array]]:
    """Return the shape functions of an edge of two or three nodes, and their derivatives, at positions t in [0, 1]."""
    if node_count == 2:
        return [1 - t, t], [-np.ones_like(t), np.ones_like(t)]
    return [(1 - t) * (1 - 2 * t), t * (2 * t - 1), 4 * t * (1 - t)], [4 * t - 3, 4 * t - 1, 4 - 8 * t]


def edge_rule(mesh: Mesh, edges: Array, box: Array) -> EdgeRule:
    """Return a three-point Gauss rule on the part of each edge that lies in the box, leaving out the edges outside it.

    Each row of `edges` holds an edge's two ends and then its middle node if it has one, as in `Mesh.sides`.
    """
    enter, leave = _clip_to_box(mesh, edges, box)
    is_in_box = leave - enter > _SMALLEST_FRACTION
    edges = edges[is_in_box]
    fractions = (leave - enter)[is_in_box, None]
    abscissae, weights = np.polynomial.legendre.leggauss(3)
    t = enter[is_in_box, None] + fractions * (abscissae + 1) / 2
    shapes, derivatives = _edge_shape_functions(edges.shape[1], t)
    coordinates = mesh.points[edges]
    tangents = np.einsum("neq,end->eqd", derivatives, coordinates - coordinates[:, :1])
    jacobians = np.linalg.norm(tangents, axis=-1)
    rows, columns = np.broadcast_arrays(edges.T[:, :, None], np.arange(t.size).reshape(t.shape))
    entries = np.array(shapes) * jacobians * fractions * weights / 2
    integrals = scipy.sparse.csc_array(
        (entries.ravel(), (rows.ravel(), columns.ravel())), shape=(len(mesh.points), t.size)
    )
    return EdgeRule(
        edges=edges,
        points=np.einsum("neq,end->eqd", shapes, coordinates).reshape(-1, 2),
        normals=(tangents[..., ::-1] * [1, -1] / jacobians[..., None]).reshape(-1, 2),
        weights=(jacobians * fractions * weights / 2).ravel(),
        integrals=integrals,
    )


def length_through_cells(mesh: Mesh, box: Array) -> float:
    """Return the length of a vertical or horizontal line that runs through the interior of cells, not along sides.

    The line is given as a box of zero width or zero height. For any other box the result is 0.
    """
    is_flat = box[:, 0] == box[:, 1]
    if is_flat.sum() != 1:
        return 0.0
    across = int(is_flat.argmax())
    along = int(is_flat.argmin())
    start, end = mesh.points[mesh.sides[:, :2]].swapaxes(0, 1)
    offsets = np.array([start[:, across], end[:, across]]) - box[across, 0]
    start_offsets, end_offsets = np.where(np.abs(offsets) > mesh.tolerance, offsets, 0)
    has_corner_below = np.bincount(mesh.side_cells, start_offsets < 0) > 0
    has_corner_above = np.bincount(mesh.side_cells, start_offsets > 0) > 0
    is_cut = has_corner_below & has_corner_above
    meets_line = is_cut[mesh.side_cells] & (start_offsets * end_offsets <= 0) & (start_offsets != end_offsets)
    side_spans = (end - start)[meets_line, along]
    shifts = side_spans * start_offsets[meets_line] / (start_offsets - end_offsets)[meets_line]
    crossings = start[meets_line, along] + shifts
    enter = np.full(len(is_cut), np.inf)
    leave = np.full(len(is_cut), -np.inf)
    np.minimum.at(enter, mesh.side_cells[meets_line], crossings)
    np.maximum.at(leave, mesh.side_cells[meets_line], crossings)
    return float((leave[is_cut].clip(*box[along]) - enter[is_cut].clip(*box[along])).sum())
