"""The smooth surfaces that a solid mesh of linear cells approximates: its boundary, and those between its regions.

Refinement puts new nodes on these surfaces, so that a well or a tunnel becomes rounder as its mesh is refined. Around
each face the surface is taken to be a quadric, which is exact for a cylinder, a cone and a sphere. Sharp edges stay
sharp, and flat parts stay flat up to their rim.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.fem.curves import CORNER_ANGLE, STRAIGHT_ANGLE
from stochfem.numerics.fem.mesh import Mesh

# A quadric is fitted to the faces within this many steps, by the number of a face's corners. From the rim of a
# cylinder they reach five of its lines of nodes, which determine a conic.
_STEPS = {3: 6, 4: 3}
# The terms of w = f(u, v, w) as pairs of the factors 1, u, v and w, where w is the height above a face.
_TERMS = np.array([(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2), (1, 3), (2, 3), (3, 3)])
# Where the nodes leave the quadric open, these penalties on the terms choose a plane first, and then a paraboloid.
_PENALTIES = np.array([0, 0, 0, 1e-11, 1e-11, 1e-11, 1e-6, 1e-6, 1e-6])
# A new node rises above its edge by at most this share of the edge's length, which is an arc of 60 degrees.
_LARGEST_RISE = np.tan(np.radians(15)) / 2
# The quadrics are fitted for this many faces at a time, which bounds the memory.
_BATCH_FACES = 2000


class _Joins(NamedTuple):
    """The pairs of faces that continue each other smoothly across an edge."""

    faces: Array
    """The two faces of each pair, shape (pairs, 2)."""
    ends: Array
    """The two nodes of the edge between them."""
    is_bent: Array
    """Whether the two faces lie in different planes."""
    sharp_nodes: Array
    """The nodes of the edges at which a face has no smooth continuation."""


def _unit(vectors: Array) -> Array:
    """Return the vectors along the last axis with the length 1, or 0 if they have none."""
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300))


def face_normals(corners: Array) -> Array:
    """Return the unit normal of each triangle or quadrilateral, from its corners' coordinates."""
    return _unit(np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1]))


def _surface_faces(mesh: Mesh) -> Array:
    """Return the corners of the faces that bound the mesh or one of its regions, and are not collapsed to a line."""
    # Two cells have the same label if they lie in the same regions.
    labels = np.zeros(len(mesh.cell_boxes), dtype=int)
    for cells in mesh.regions.values():
        labels[cells] = labels.max() + 1 + np.unique(labels[cells], return_inverse=True)[1]
    side_labels = labels[mesh.side_cells]
    mean_labels = np.bincount(mesh.side_facets, side_labels) / np.bincount(mesh.side_facets)
    between_regions = mesh.side_facets[side_labels != mean_labels[mesh.side_facets]]
    faces = mesh.facets[np.union1d(between_regions, mesh.side_facets[mesh.boundary_sides])]
    return np.asarray(faces[face_normals(mesh.points[faces]).any(axis=1)])


def _joins(points: Array, faces: Array, edge_rows: Array) -> _Joins:
    """Return the smooth joins between faces. `edge_rows` numbers the edge from each of their corners to the next."""
    ends = np.stack([faces, np.roll(faces, -1, axis=1)], axis=-1).reshape(-1, 2)
    owners = np.arange(len(faces)).repeat(faces.shape[1])
    inwards = _unit(np.cross(face_normals(points[faces])[owners], points[ends[:, 1]] - points[ends[:, 0]]))
    on_edges = scipy.sparse.csr_array((np.ones(len(ends)), (np.arange(len(ends)), edge_rows.ravel())))
    pairs = np.column_stack((on_edges @ on_edges.T).nonzero())
    turns = np.arccos(-(inwards[pairs[:, 0]] * inwards[pairs[:, 1]]).sum(axis=1).clip(-1, 1))
    is_smooth = turns < CORNER_ANGLE
    pairs = pairs[is_smooth]
    is_sharp = np.linalg.norm(inwards, axis=1) > 0
    is_sharp[pairs] = False
    return _Joins(owners[pairs], ends[pairs[:, 0]], turns[is_smooth] > STRAIGHT_ANGLE, np.unique(ends[is_sharp]))


def _adjacency(pairs: Array, count: int) -> Any:
    """Return the sparse matrix that has a 1 for each of these pairs of so many faces."""
    return scipy.sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))


def _is_linked_to(is_chosen: Array, pairs: Array) -> Array:
    """Return a mask of the faces that a chain of these pairs links to a chosen face, and of the chosen ones."""
    labels = scipy.sparse.csgraph.connected_components(_adjacency(pairs, len(is_chosen)))[1]
    return np.isin(labels, labels[is_chosen])


def _is_flat(faces: Array, joins: _Joins) -> Array:
    """Return a mask of the faces that belong to a flat part of a surface, which is wider than one strip of faces.

    The faces of a cylinder lie in flat strips too. But every node of a strip is on a bend or on a sharp edge, and each
    of its faces touches a bend.
    """
    is_on_bend = np.isin(faces, joins.ends[joins.is_bent])
    is_inside_a_plane = ~is_on_bend & ~np.isin(faces, joins.sharp_nodes)
    shows_a_plane = is_inside_a_plane.any(axis=1) | ~is_on_bend.any(axis=1)
    return _is_linked_to(np.asarray(shows_a_plane), joins.faces[~joins.is_bent])


def _is_curved(faces: Array, joins: _Joins) -> Array:
    """Return a mask of the faces of curved parts: those that are not flat, and bend at both ends of some face.

    So two strips that meet in a single bend, such as a gentle ridge, stay as they are.
    """
    is_flat = _is_flat(faces, joins)
    is_kept = ~is_flat[joins.faces].any(axis=1)
    is_between_bends = np.isin(faces, joins.ends[joins.is_bent & is_kept]).all(axis=1) & ~is_flat
    return _is_linked_to(is_between_bends, joins.faces[is_kept])


def _nearby_nodes(faces: Array, neighbours: Any, rows: Array) -> tuple[Array, Array]:
    """Return the nodes around these rows of the faces, and weights that fall with the distance, shape (rows, nodes).

    `neighbours` links each face to itself and to those that continue it. A short row is padded with weights of 0.
    """
    reach = neighbours[rows]
    for _ in range(_STEPS[faces.shape[1]] - 1):
        reach = reach @ neighbours
    owners = np.arange(len(faces)).repeat(faces.shape[1])
    reach = reach @ scipy.sparse.csr_array((np.ones(faces.size), (owners, faces.ravel())))
    counts = np.diff(reach.indptr)
    is_filled = np.arange(counts.max()) < counts[:, None]
    nodes = faces[rows, :1].repeat(counts.max(), axis=1)
    nodes[is_filled] = reach.indices
    weights = np.zeros(nodes.shape)
    # `reach` counts the walks that end at a node, which fall off like a bell curve.
    weights[is_filled] = reach.data**2
    return nodes, weights / weights.sum(axis=1, keepdims=True)


def _local_axes(normals: Array, offsets: Array, weights: Array) -> Array:
    """Return the matrices that turn an offset from a face's centre into u, v and w, each of unit mean square.

    Long and thin faces then give as good a fit as square ones.
    """
    first_tangents = _unit(np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)]))
    axes = np.stack([first_tangents, np.cross(normals, first_tangents), normals], axis=2)
    local = offsets @ axes
    moments = (local * weights[..., None]).swapaxes(1, 2) @ local
    moments[:, 2, :2] = moments[:, :2, 2] = 0
    moments[:, 2, 2] += STRAIGHT_ANGLE**2 * np.linalg.eigvalsh(moments[:, :2, :2])[:, 0]
    return np.asarray(axes @ np.linalg.inv(np.linalg.cholesky(moments)).swapaxes(1, 2))


def _fit_quadrics(normals: Array, offsets: Array, weights: Array) -> tuple[Array, Array]:
    """Return g and H of the quadrics c + g . x + x . H x = 0 that fit nodes at these offsets x from the faces' centres.

    The shapes of g and H are (faces, 3) and (faces, 3, 3).
    """
    axes = _local_axes(normals, offsets, weights)
    factors = np.concatenate([np.ones_like(offsets[..., :1]), offsets @ axes], axis=2)
    terms = factors[..., _TERMS[:, 0]] * factors[..., _TERMS[:, 1]]
    weighted = (terms * weights[..., None]).swapaxes(1, 2)
    coefficients = np.linalg.solve(weighted @ terms + np.diag(_PENALTIES), weighted @ factors[..., 3:])[..., 0]
    form = np.zeros((len(normals), 4, 4))
    form[:, _TERMS[:, 0], _TERMS[:, 1]] = -coefficients
    form[:, 0, 3] = 1
    quadratic_part = (form + form.swapaxes(1, 2))[:, 1:, 1:] / 2
    return (axes @ form[:, 0, 1:, None])[..., 0], axes @ quadratic_part @ axes.swapaxes(1, 2)


def _rises(corners: Array, nearby_points: Array, weights: Array) -> tuple[Array, Array]:
    """Return the surface's normal above the midpoint of each edge of some faces, and its distance from that point."""
    centres = corners.mean(axis=1, keepdims=True)
    flat_normals = face_normals(corners)
    linear_part, quadratic_part = _fit_quadrics(flat_normals, nearby_points - centres, weights)
    half_edges = (np.roll(corners, -1, axis=1) - corners) / 2
    gradients = linear_part[:, None] + 2 * (corners + half_edges - centres) @ quadratic_part
    normals = _unit(gradients)
    # The rise t solves a t^2 + b t = c, where c is how far the quadric's value at the midpoint is below its ends' mean.
    a = ((normals @ quadratic_part) * normals).sum(axis=2)
    b = np.linalg.norm(gradients, axis=2)
    c = ((half_edges @ quadratic_part) * half_edges).sum(axis=2)
    rises = 2 * c / (b + np.sqrt(np.maximum(b**2 + 4 * a * c, 0)))
    # A quadric that is steep against the face does not follow the surface, which is then too rough to be rounded.
    follows = (normals * flat_normals[:, None]).sum(axis=2) > np.cos(CORNER_ANGLE)
    return np.where(follows[..., None], normals, flat_normals[:, None]), np.where(follows, rises, 0)


def _offsets_onto_surfaces(mesh: Mesh, edge_rows: Array, normals: Array, rises: Array) -> Array:
    """Return the shortest offset of each edge's midpoint that rises by the given distances along the given normals.

    An edge in a smooth surface has nearly equal normals, and rises along their mean. A sharp edge stays on both faces.
    """
    offsets = np.zeros((len(mesh.edges), 3))
    moved = np.unique(edge_rows[rises != 0])
    is_moved = np.isin(edge_rows, moved)
    rows = np.searchsorted(moved, edge_rows[is_moved])
    normals = normals[is_moved]
    matrices = np.zeros((len(moved), 3, 3))
    targets = np.zeros((len(moved), 3))
    np.add.at(matrices, rows, normals[:, None] * normals[..., None])
    np.add.at(targets, rows, normals * rises[is_moved, None])
    # Two normals at an angle t give the eigenvalues 1 + cos t and 1 - cos t. Under half a corner's angle they are one.
    inverses = np.linalg.pinv(matrices, rcond=np.tan(CORNER_ANGLE / 4) ** 2, hermitian=True)
    offsets[moved] = (inverses @ targets[..., None])[..., 0]
    lengths = np.linalg.norm(np.diff(mesh.points[mesh.edges], axis=1)[:, 0], axis=1)
    sizes = np.linalg.norm(offsets, axis=1)
    sizes = np.where(sizes < STRAIGHT_ANGLE / 8 * lengths, 0, np.minimum(sizes, _LARGEST_RISE * lengths))
    return np.asarray(_unit(offsets) * sizes[:, None])


def surface_offsets(mesh: Mesh) -> Array:
    """Return the vector from the midpoint of each of `mesh.edges` to the smooth surface over it, shape (edges, 3).

    It is zero for an edge on no curved surface. A surface continues where another one meets it.
    """
    faces = _surface_faces(mesh)
    ends = np.sort(np.stack([faces, np.roll(faces, -1, axis=1)], axis=-1))
    digits = np.array([len(mesh.points), 1])
    # The mesh lists its edges in the order of these keys.
    edge_rows = np.searchsorted(np.sort(mesh.edges) @ digits, ends @ digits)
    joins = _joins(mesh.points, faces, edge_rows)
    is_curved = _is_curved(faces, joins)
    neighbours = _adjacency(joins.faces[is_curved[joins.faces].all(axis=1)], len(faces))
    neighbours += scipy.sparse.eye_array(len(faces))
    normals = face_normals(mesh.points[faces])[:, None].repeat(faces.shape[1], axis=1)
    rises = np.zeros(faces.shape)
    curved = np.flatnonzero(is_curved)
    for batch in blocks(len(curved), _BATCH_FACES) if len(curved) else ():
        rows = curved[batch]
        nodes, weights = _nearby_nodes(faces, neighbours, rows)
        normals[rows], rises[rows] = _rises(mesh.points[faces[rows]], mesh.points[nodes], weights)
    return _offsets_onto_surfaces(mesh, edge_rows, normals, rises)
