"""The places where the boundary of a solid mesh touches or passes through itself.

The boundary is taken as flat triangles between its nodes. Nodes that coincide are merged first, and the faces that then
match each other are dropped. Any contact that remains is one of nodes or faces that do not match.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks, cross
from stochfem.numerics.fem.cell_types import CORNERS, SUBTRIANGLES
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.mesh_locations import PARALLEL_SINE, TOUCHING, Joints, MeshLocations
from stochfem.numerics.fem.proximity import (
    bounding_boxes,
    depths_in_triangles,
    distances_to_triangles,
    dot,
    overlapping_boxes,
    unit_normals,
)

# Bodies that meet have faces there whose normals differ by a right angle or more. So triangles whose normals have a
# larger cosine than this need not be compared, which leaves out nearly all the neighbours on a smooth surface.
_SAME_WAY_COSINE = 0.5
# This many pairs of triangles are compared at a time, which bounds the memory.
_BATCH_PAIRS = 20_000


def _point_within(corners: Array) -> Array:
    """Return a point near the centre of each row of corners, whose irrational weights keep it off a grid's lines."""
    weights = np.sqrt([11, 13, 17, 19, 23, 29, 31, 37])[: corners.shape[1]]
    return np.asarray(weights / weights.sum() @ corners)


def _face_sizes(faces: Array, cells: Array) -> tuple[Array, Array]:
    """Return the unit normal and the size of each face, from its corners and its cell's.

    The size is the face's width, or about the thickness of its cell if that is less. Neither the edges of a sliver nor
    the two sides of a thin wall then count as touching.
    """
    doubled_areas = np.cross(faces[:, 2] - faces[:, 0], faces[:, -1] - faces[:, 1])
    magnitudes = np.maximum(np.linalg.norm(doubled_areas, axis=1), 1e-300)
    normals = doubled_areas / magnitudes[:, None]
    longest_edges = np.linalg.norm(faces - np.roll(faces, 1, axis=1), axis=2).max(axis=1)
    thicknesses = 2 * np.abs(dot(faces.mean(axis=1) - cells.mean(axis=1), normals))
    return normals, np.minimum(magnitudes / longest_edges, thicknesses)


def _merged_nodes(points: Array, nodes: Array, tolerances: Array) -> Array:
    """Return for each of the points the number of the first one that coincides with it. Only `nodes` are compared."""
    boxes = bounding_boxes(points[nodes, None], tolerances[nodes])
    first, second = (nodes[np.concatenate(rows)] for rows in zip(*overlapping_boxes(boxes, boxes), strict=True))
    distances = np.linalg.norm(points[first] - points[second], axis=1)
    coincides = distances <= np.minimum(tolerances[first], tolerances[second])
    links = (np.ones(coincides.sum()), (first[coincides], second[coincides]))
    graph = scipy.sparse.coo_array(links, shape=(len(points), len(points)))
    labels = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    return np.asarray(np.unique(labels, return_index=True)[1][labels])


def _has_twin(faces: Array, normals: Array) -> Array:
    """Return a mask of the faces that have the same nodes as one other, and face it."""
    _, numbers, counts = np.unique(np.sort(faces, axis=1), axis=0, return_inverse=True, return_counts=True)
    normal_sums = np.column_stack([np.bincount(numbers, components) for components in normals.T])
    return np.asarray(((counts == 2) & (np.linalg.norm(normal_sums, axis=1) < 1))[numbers])


@dataclass(frozen=True)
class _Surface:
    """A closed surface of triangles whose normals point out of the cells. Each array has a row for each triangle."""

    nodes: Array
    corners: Array
    """The coordinates of the `nodes`, measured from the mesh's lowest corner."""
    normals: Array
    is_folded: Array
    """Whether it faces the other way than its face, as it may in a strongly curved cell."""
    face_nodes: Array
    """The nodes of the face of which it is a part."""
    cells: Array
    sizes: Array
    tolerances: Array
    """The distance within which something touches it."""


def _triangulate(mesh: Mesh, points: Array, faces: Array, face_normals: Array, cells: Array, sizes: Array) -> _Surface:
    """Return these faces of a mesh as triangles, without those that are collapsed.

    A quadrilateral is divided around its centre, since a diagonal could pass through a thin wall that is warped.
    """
    face_type = mesh.side_type
    if face_type.is_simplex:
        nodes = faces[:, SUBTRIANGLES[mesh.side_kind]]
    else:
        rim = faces[:, [0, 1, 2, 3] if face_type.is_linear else [0, 4, 1, 5, 2, 6, 3, 7]]
        centre_nodes = np.broadcast_to(len(points) + np.arange(len(faces))[:, None], rim.shape)
        nodes = np.stack([rim, np.roll(rim, -1, axis=1), centre_nodes], axis=-1)
        points = np.concatenate([points, face_type.shapes(np.full(2, 0.5))[0] @ points[faces]])
    rows, parts = np.nonzero((nodes != np.roll(nodes, 1, axis=2)).all(axis=2))
    nodes = nodes[rows, parts]
    corners = points[nodes]
    tolerances = TOUCHING * sizes[rows] + mesh.tolerance
    normals = unit_normals(corners)
    is_folded = dot(normals, face_normals[rows]) <= 0
    return _Surface(nodes, corners, normals, is_folded, faces[rows], cells[rows], sizes[rows], tolerances)


def _cover_counts(surface: _Surface, points: Array) -> Array:
    """Return the number of cells that cover each point: how often more a ray upwards leaves the mesh than enters it."""
    rays = bounding_boxes(points[:, None])
    rays[:, -1, 1] = np.inf
    counts = np.zeros(len(points))
    for rows, triangles in overlapping_boxes(rays, bounding_boxes(surface.corners)):
        offsets = surface.corners[triangles] - points[rows, None]
        # These are the barycentric coordinates of the ray, times twice the triangle's signed area in plan.
        weights = cross(np.roll(offsets, -1, axis=1), np.roll(offsets, -2, axis=1))
        signs = (weights > 0).all(axis=1).astype(int) - (weights < 0).all(axis=1)
        is_above = signs * dot(weights, offsets[..., -1]) > 0
        np.add.at(counts, rows[is_above], signs[is_above])
    return counts


def _piercing_points(edges_of: Array, triangles: Array, tolerances: Array) -> tuple[Array, Array]:
    """Return whether each edge of one triangle passes through the inside of another, and where it meets its plane."""
    starts = dot(edges_of - triangles[:, :1], unit_normals(triangles)[:, None])
    ends = np.roll(starts, -1, axis=1)
    crosses_plane = (starts * ends < 0) & (np.minimum(np.abs(starts), np.abs(ends)) > tolerances)
    fractions = starts / np.where(crosses_plane, starts - ends, 1)
    points = edges_of + fractions[..., None] * (np.roll(edges_of, -1, axis=1) - edges_of)
    return crosses_plane & (depths_in_triangles(points, triangles).min(axis=2) > tolerances), points


def _edge_crossings(first: Array, second: Array, tolerances: Array) -> tuple[Array, Array]:
    """Return whether each edge of one triangle touches each of another away from their ends, and where: (n, 9, ...)."""
    start = first.repeat(3, axis=1)
    edge = np.roll(first, -1, axis=1).repeat(3, axis=1) - start
    other_start = np.tile(second, (1, 3, 1))
    other_edge = np.roll(other_start, -1, axis=1) - other_start
    normals = np.cross(edge, other_edge)
    areas = np.maximum(np.linalg.norm(normals, axis=2), 1e-150)
    normals /= areas[..., None]
    offsets = other_start - start
    fraction = dot(np.cross(offsets, other_edge), normals) / areas
    other_fraction = dot(np.cross(offsets, edge), normals) / areas
    touches = np.abs(dot(offsets, normals)) <= tolerances
    for share, crossed_edge in ((fraction, other_edge), (other_fraction, edge)):
        # Both ends of an edge must lie clear of the edge that it crosses.
        touches &= np.minimum(share, 1 - share) * areas > tolerances * np.linalg.norm(crossed_edge, axis=2)
    return touches, start + fraction[..., None] * edge


def _encloses_tetrahedron(mesh: Mesh, surface: _Surface, first: Array, second: Array) -> Array:
    """Return for each pair of triangles whether their faces and two others enclose the space of one tetrahedron.

    Such a cavity is left where the two sides of a warped quadrilateral are split along different diagonals.
    """
    is_enclosing = np.zeros(len(first), dtype=bool)
    if mesh.side_type.is_simplex:
        nodes = np.sort(np.hstack([surface.face_nodes[first, :3], surface.face_nodes[second, :3]]), axis=1)
        is_new = np.diff(nodes, axis=1, prepend=-1) > 0
        rows = np.flatnonzero(is_new.sum(axis=1) == 4)
        corners = nodes[rows][is_new[rows]].reshape(-1, 4)
        faces = corners[:, [(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)]].reshape(-1, 3)
        is_enclosing[rows] = mesh.among(faces, surface.face_nodes).reshape(-1, 4).all(axis=1)
    return is_enclosing


def _contacts_of_pairs(surface: _Surface, first: Array, second: Array) -> tuple[MeshLocations, MeshLocations]:
    """Return where these pairs of triangles lie on or pass through each other, and where they only touch."""
    tolerances = np.minimum(surface.tolerances[first], surface.tolerances[second])[:, None]
    touches, points = _edge_crossings(surface.corners[first], surface.corners[second], tolerances)
    pierces = np.zeros_like(touches)
    lie_face_to_face = dot(surface.normals[first], surface.normals[second]) < -np.sqrt(1 - PARALLEL_SINE**2)
    for own, other in ((first, second), (second, first)):
        corners = surface.corners[own]
        triangles = surface.corners[other]
        lie_face_to_face &= (depths_in_triangles(corners, triangles).max(axis=1) > tolerances).all(axis=1)
        is_foreign = (surface.nodes[own, :, None] != surface.face_nodes[other, None]).all(axis=2)
        node_touches = is_foreign & (distances_to_triangles(corners, triangles) <= tolerances)
        edge_pierces, piercing_points = _piercing_points(corners, triangles, tolerances)
        touches = np.hstack([touches, node_touches, edge_pierces])
        pierces = np.hstack([pierces, np.zeros_like(node_touches), edge_pierces])
        points = np.hstack([points, corners, piercing_points])
    sizes = np.minimum(surface.sizes[first], surface.sizes[second])
    locations = MeshLocations(points, np.broadcast_to(sizes[:, None], touches.shape))
    is_mismatched = pierces | (touches & lie_face_to_face[:, None])
    return locations[is_mismatched], locations[touches & ~is_mismatched]


def _opposed_pairs(surface: _Surface) -> tuple[Array, Array]:
    """Return the pairs of triangles from different cells that are close enough to touch, and face different ways."""
    boxes = bounding_boxes(surface.corners, surface.tolerances)
    pairs = []
    for first, second in overlapping_boxes(boxes, boxes):
        pair = np.stack([first, second])[:, surface.cells[first] < surface.cells[second]]
        is_opposed = dot(*surface.normals[pair]) < _SAME_WAY_COSINE
        pairs.append(pair[:, is_opposed & ~surface.is_folded[pair].any(axis=0)])
    first, second = np.hstack(pairs)
    return first, second


def _contacts(mesh: Mesh, surface: _Surface) -> tuple[MeshLocations, MeshLocations]:
    """Return where a surface meets itself with nodes that do not match, and where it only touches itself."""
    first, second = _opposed_pairs(surface)
    cavities = first[_encloses_tetrahedron(mesh, surface, first, second)]
    mismatched = MeshLocations(surface.corners[cavities].mean(axis=1), surface.sizes[cavities])
    pointwise = MeshLocations.nowhere(3)
    for rows in blocks(len(first), _BATCH_PAIRS):
        crossing, touching = _contacts_of_pairs(surface, first[rows], second[rows])
        mismatched += crossing.distinct()
        pointwise += touching.distinct()
    return mismatched, pointwise


def with_solid_contacts(mesh: Mesh, joints: Joints) -> Joints:
    """Return the joints with the places added where a solid mesh's boundary meets itself, or lies within the mesh."""
    origin = mesh.box[:, 0]
    points = mesh.points - origin
    [(kind, cell_nodes)] = mesh.cells.items()
    faces = mesh.boundary
    cells = mesh.side_cells[mesh.boundary_sides]
    cell_corners = points[cell_nodes[cells, : CORNERS[kind]]]
    normals, face_sizes = _face_sizes(points[faces[:, : mesh.side_type.corner_count]], cell_corners)
    node_sizes = np.full(len(points), np.inf)
    np.minimum.at(node_sizes, faces, face_sizes[:, None])
    sizes = node_sizes[faces].min(axis=1)

    merged = _merged_nodes(points, np.unique(faces), TOUCHING * node_sizes + mesh.tolerance)
    doubled = MeshLocations(mesh.points, node_sizes)[merged != np.arange(len(points))]
    faces = merged[faces]
    is_open = ~_has_twin(faces, normals) if len(doubled) else np.ones(len(faces), dtype=bool)
    surface = _triangulate(mesh, points, faces[is_open], normals[is_open], cells[is_open], sizes[is_open])

    def in_mesh(locations: MeshLocations) -> MeshLocations:
        """Return the distinct locations in the mesh's own coordinates, without the digits that are round-off."""
        decimals = 1 - int(np.floor(np.log10(mesh.tolerance)))
        return MeshLocations(np.round(locations.points + origin, decimals), locations.sizes).distinct()

    # One point lies within each cell at the boundary, and one just below each triangle.
    in_cells = MeshLocations(_point_within(cell_corners), face_sizes)
    on_surface = MeshLocations(_point_within(surface.corners), surface.sizes)
    below_surface = on_surface.points - 2 * surface.tolerances[:, None] * surface.normals
    is_covered_twice = _cover_counts(surface, np.concatenate([in_cells.points, below_surface])) > 1
    is_cell_covered, is_triangle_covered = np.split(is_covered_twice, [len(in_cells)])
    if is_cell_covered.any():
        return Joints.of_overlap(in_mesh(in_cells[is_cell_covered]))
    mismatched, pointwise = _contacts(mesh, surface)
    return Joints(
        mismatched=joints.mismatched + in_mesh(mismatched + on_surface[is_triangle_covered]),
        overlapping=joints.overlapping,
        doubled=doubled.distinct(),
        pointwise=joints.pointwise + in_mesh(pointwise),
    )
