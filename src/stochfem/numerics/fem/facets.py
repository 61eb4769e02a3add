"""Integration over the part of some facets or edges of a mesh that lies in a box, which may end inside them.

A box has the shape (axes, 2): the lower and the upper limit along each axis. The part of a facet in a box is divided
into pieces: one segment of an edge, or quadrilaterals of a face. A triangle is a quadrilateral that repeats a corner.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from stochfem.core.arrays import Array, grid_points
from stochfem.numerics.fem.cell_types import CELL_TYPES, SUBTRIANGLES, CellType
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.sections import clip_triangles, triangle_areas

# A facet with no more than this fraction of its size in a box only touches the box, and is left out.
_SMALLEST_FRACTION = 1e-6
# Newton's method finds the reference coordinates of a point on a face to round-off in this many steps.
_NEWTON_STEPS = 6
# On these faces, the shape function of a corner has an integral that is zero or negative.
UNEVEN_FACES = ("triangle6", "quad8")


def everywhere(axes: int) -> Array:
    """Return the box that contains every point."""
    return np.tile([-np.inf, np.inf], (axes, 1))


def common_box(first: Array, second: Array, tolerance: float) -> Array | None:
    """Return the box in which two boxes overlap, or None if they are further apart than the tolerance."""
    lower = np.maximum(first[:, 0], second[:, 0])
    upper = np.minimum(first[:, 1], second[:, 1])
    return np.sort(np.column_stack([lower, upper])) if (lower <= upper + tolerance).all() else None


@dataclass(frozen=True)
class FacetRule:
    """A Gauss rule on some facets or edges of a mesh. Each piece has three consecutive points, or nine on a face."""

    facets: Array
    """The nodes of the facets or edges that have a part in the box."""
    pieces: Array
    """The corners of the pieces, with the shape (pieces, 2 or 4, axes)."""
    point_facets: Array
    """The row of `facets` on which each point lies."""
    points: Array
    normals: Array
    """The unit normal at each point, which points out of the cell whose side the facet is. An edge in space has 0."""
    weights: Array
    """The length or the area that each point stands for."""
    integrals: Any
    """A sparse matrix whose entry [i, k] is node i's shape function at point k times that point's weight."""

    @property
    def size(self) -> float:
        """The total length or area that the rule integrates over."""
        return float(self.weights.sum())

    @property
    def sizes(self) -> Array:
        """The length or the area of the part of each facet that the rule integrates over."""
        return np.bincount(self.point_facets, self.weights, len(self.facets))

    def load_matrix(self, revolved: bool) -> Any:
        """Return the sparse matrix that turns a distributed load at the Gauss points into nodal loads.

        It is `integrals`, unless the body is `revolved`: then it integrates over the surface that the edges sweep about
        the axis x = 0.
        """
        if not revolved:
            return self.integrals
        return self.integrals @ scipy.sparse.diags_array(2 * np.pi * self.points[:, 0])


def area_shares(rule: FacetRule) -> Any:
    """Return the sparse matrix, shape (nodes, facets), that shares each facet's size equally among its nodes."""
    count = rule.facets.shape[1]
    entries = (rule.sizes.repeat(count) / count, (rule.facets.ravel(), np.arange(len(rule.facets)).repeat(count)))
    return scipy.sparse.csr_array(entries, shape=(rule.integrals.shape[0], len(rule.facets)))


class _Pieces(NamedTuple):
    """Some pieces of facets, with their Gauss points."""

    rows: Array
    """The facet of each piece, as a row among those that were given."""
    corners: Array
    reference_points: Array
    """The Gauss points in the facet's reference coordinates, with the shape (pieces, points, reference axes)."""
    weights: Array


def _sizes(tangents: Array) -> Array:
    """Return the length of one vector, or the area that two span, from an array of the shape (..., 1 or 2, axes)."""
    if tangents.shape[-2] == 1:
        return np.asarray(np.linalg.norm(tangents[..., 0, :], axis=-1))
    if tangents.shape[-1] == 2:
        return np.asarray(np.abs(np.linalg.det(tangents)))
    return np.asarray(np.linalg.norm(np.cross(tangents[..., 0, :], tangents[..., 1, :]), axis=-1))


def _unit_normals(tangents: Array) -> Array:
    """Return the unit normals to the right of an edge in the plane, or on the anticlockwise side of a face."""
    if tangents.shape[-2] == 2:
        normals = np.cross(tangents[..., 0, :], tangents[..., 1, :])
    elif tangents.shape[-1] == 2:
        normals = tangents[..., 0, ::-1] * [1, -1]
    else:
        normals = 0 * tangents[..., 0, :]
    return np.asarray(normals / np.maximum(_sizes(tangents), 1e-300)[..., None])


def _gauss_points(corners: Array) -> tuple[Array, Array]:
    """Return the Gauss points (pieces, points, axes) and their weights in pieces with these corners."""
    piece_type = CELL_TYPES["line" if corners.shape[1] == 2 else "quad"]
    abscissae, weights = np.polynomial.legendre.leggauss(3)
    values, derivatives = piece_type.shapes(grid_points([(abscissae + 1) / 2] * piece_type.axes))
    unit_weights = grid_points([weights / 2] * piece_type.axes).prod(axis=1)
    offsets = corners - corners[:, :1]
    return corners[:, :1] + values @ offsets, unit_weights * _sizes(derivatives @ offsets[:, None])


def _reference_pieces(facet_type: CellType, coordinates: Array, rows: Array, reference_corners: Array) -> _Pieces:
    """Return the pieces that have these reference corners in these rows of the facets whose nodes' places are given."""
    reference_points, weights = _gauss_points(reference_corners)
    origins = coordinates[rows, :1]
    offsets = coordinates[rows] - origins
    corners = origins + facet_type.shapes(reference_corners)[0] @ offsets
    tangents = facet_type.shapes(reference_points)[1] @ offsets[:, None]
    return _Pieces(rows, corners, reference_points, weights * _sizes(tangents))


def _clipped_pieces(mesh: Mesh, coordinates: Array, rows: Array, box: Array) -> _Pieces:
    """Return the pieces in the box of these rows of the faces, each taken as flat triangles between its nodes."""
    face_type = mesh.side_type
    local_nodes = SUBTRIANGLES[mesh.side_kind]
    whole = coordinates[rows][:, local_nodes].reshape(-1, 3, 3)
    triangles, parents = clip_triangles(whole, box, mesh.tolerance)
    faces = parents // len(local_nodes)
    face_areas = triangle_areas(whole).reshape(-1, len(local_nodes)).sum(axis=1)
    areas = triangle_areas(triangles)
    is_in_box = np.bincount(faces, areas, len(rows)) > _SMALLEST_FRACTION * face_areas
    is_kept = is_in_box[faces] & (areas > 0)
    rows = rows[faces[is_kept]]
    corners = triangles[is_kept][:, [0, 1, 2, 2]]
    points, weights = _gauss_points(corners)
    origins = coordinates[rows, :1]
    offsets = coordinates[rows] - origins
    reference_points = np.full((*weights.shape, 2), face_type.reference_nodes.mean(axis=0))
    for _ in range(_NEWTON_STEPS):
        values, derivatives = face_type.shapes(reference_points)
        misfits = points - origins - values @ offsets
        reference_points += (misfits[..., None, :] @ np.linalg.pinv(derivatives @ offsets[:, None]))[..., 0, :]
    return _Pieces(rows, corners, reference_points, weights)


def _rule_on_pieces(mesh: Mesh, facet_type: CellType, facets: Array, pieces: _Pieces) -> FacetRule:
    """Return the rule on these pieces of some facets."""
    nodes = facets[pieces.rows]
    origins = mesh.points[nodes[:, :1]]
    offsets = mesh.points[nodes] - origins
    values, derivatives = facet_type.shapes(pieces.reference_points)
    weights = pieces.weights
    rows, columns = np.broadcast_arrays(nodes[:, None], np.arange(weights.size).reshape(*weights.shape, 1))
    entries = (values * weights[..., None]).ravel()
    used_rows, facet_of_piece = np.unique(pieces.rows, return_inverse=True)
    return FacetRule(
        facets=facets[used_rows],
        pieces=pieces.corners,
        point_facets=facet_of_piece.repeat(weights.shape[1]),
        points=(origins + values @ offsets).reshape(-1, mesh.axes),
        normals=_unit_normals(derivatives @ offsets[:, None]).reshape(-1, mesh.axes),
        weights=weights.ravel(),
        integrals=scipy.sparse.csc_array(
            (entries, (rows.ravel(), columns.ravel())), shape=(len(mesh.points), weights.size)
        ),
    )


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


def edge_rule(mesh: Mesh, edges: Array, box: Array | None = None) -> FacetRule:
    """Return a Gauss rule on the part of each edge that lies in the box, or on all of them if there is no box.

    Each row of `edges` holds an edge's two ends and then its middle node if it has one, as in `Mesh.edges`.
    """
    enter, leave = _clip_to_box(mesh, edges, everywhere(mesh.axes) if box is None else box)
    rows = np.flatnonzero(leave - enter > _SMALLEST_FRACTION)
    edge_type = CELL_TYPES["line" if edges.shape[1] == 2 else "line3"]
    reference_corners = np.column_stack([enter, leave])[rows, :, None]
    pieces = _reference_pieces(edge_type, mesh.points[edges], rows, reference_corners)
    return _rule_on_pieces(mesh, edge_type, edges, pieces)


def facet_rule(mesh: Mesh, facets: Array, box: Array | None = None) -> FacetRule:
    """Return a Gauss rule on the part of each facet that lies in the box, or on all of them if there is no box.

    Each row of `facets` holds all the nodes of one, as in `Mesh.sides`.
    """
    if mesh.axes == 2:
        return edge_rule(mesh, facets, box)
    box = everywhere(mesh.axes) if box is None else box
    face_type = mesh.side_type
    coordinates = mesh.points[facets]
    lowest = coordinates.min(axis=1)
    highest = coordinates.max(axis=1)
    lower = box[:, 0] - mesh.tolerance
    upper = box[:, 1] + mesh.tolerance
    is_inside = ((lowest >= lower) & (highest <= upper)).all(axis=1)
    touches = ((highest >= lower) & (lowest <= upper)).all(axis=1)
    whole_face = face_type.reference_nodes[[0, 1, 2, face_type.corner_count - 1]]
    whole_faces = np.broadcast_to(whole_face, (is_inside.sum(), *whole_face.shape))
    whole = _reference_pieces(face_type, coordinates, np.flatnonzero(is_inside), whole_faces)
    clipped = _clipped_pieces(mesh, coordinates, np.flatnonzero(touches & ~is_inside), box)
    pieces = _Pieces(*map(np.concatenate, zip(whole, clipped, strict=True)))
    return _rule_on_pieces(mesh, face_type, facets, pieces)
