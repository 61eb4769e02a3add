"""Uniform refinement of a mesh, in which every parent cell is divided into n children: four, or eight in space.

The nodes keep their numbers, and cell c becomes the cells n c to n c + n - 1. A parent is first completed with the
nodes of its complete quadratic type. The nodes of this completed parent are its children's corners.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.fem.cell_types import CELL_TYPES, CORNERS, LINEAR_KINDS, CellType
from stochfem.numerics.fem.curves import midpoint_offsets
from stochfem.numerics.fem.mesh import Group, Groups, Mesh
from stochfem.numerics.fem.surfaces import surface_offsets

# The children that lie at no corner of a simplex, as nodes of the completed parent. The octahedron inside a tetrahedron
# can be divided around any of its three diagonals, which is the first two nodes of each child.
_INNER_CHILDREN: dict[str, list[list[tuple[int, ...]]]] = {
    "triangle6": [[(3, 4, 5)]],
    "tetra10": [
        [(4, 9, 5, 6), (4, 9, 6, 7), (4, 9, 7, 8), (4, 9, 8, 5)],
        [(5, 7, 6, 4), (5, 7, 9, 6), (5, 7, 8, 9), (5, 7, 4, 8)],
        [(6, 8, 4, 5), (6, 8, 5, 9), (6, 8, 9, 7), (6, 8, 7, 4)],
    ],
}
# Diagonals whose lengths agree to this many decimals are equally short, so that round-off does not choose among them.
_LENGTH_DECIMALS = 6


def _complete_type(kind: str) -> CellType:
    """Return the complete quadratic type that has the shape of this type."""
    return CELL_TYPES[CELL_TYPES[kind].quadratic_kind]


@cache
def _divisions(kind: str) -> Array:
    """Return the ways to divide a completed parent, as its children's corners: shape (ways, children, corners)."""
    nodes = _complete_type(kind).reference_nodes
    corners = nodes[: CELL_TYPES[kind].corner_count]
    # The child at a corner is the parent, shrunk to half its size towards that corner.
    shrunk = (corners[:, None] + corners) / 2
    at_corners = (shrunk[:, :, None] == nodes).all(axis=-1).argmax(axis=-1)
    return np.array([[*at_corners, *inner] for inner in _INNER_CHILDREN.get(CELL_TYPES[kind].quadratic_kind, [[]])])


def _chosen_divisions(kind: str, points: Array, parents: Array) -> Array:
    """Return which of the `_divisions` each completed parent gets.

    A tetrahedron is divided around its shortest diagonal, so that repeated refinement makes no ever flatter cells.
    """
    ends = parents[:, _divisions(kind)[:, -1, :2]]
    lengths = np.linalg.norm(points[ends[..., 1]] - points[ends[..., 0]], axis=-1)
    relative_lengths = lengths / np.maximum(lengths.max(axis=1, keepdims=True), 1e-300)
    return np.asarray(relative_lengths.round(_LENGTH_DECIMALS).argmin(axis=1))


def _child_corners(kind: str, points: Array, parents: Array) -> Array:
    """Return the corner nodes of the children of completed cells, faces or edges, shape (children, corners)."""
    local_nodes = _divisions(kind)[_chosen_divisions(kind, points, parents)]
    return np.asarray(parents[np.arange(len(parents))[:, None, None], local_nodes].reshape(-1, local_nodes.shape[2]))


def _with_edge_nodes(mesh: Mesh, offsets: Array) -> tuple[Array, dict[str, Array]]:
    """Return all points and each cell's nodes, after adding a node at the `offsets` from each edge's midpoint."""
    edges = mesh.edges
    # An edge that is collapsed to a point is its own middle.
    has_length = edges[:, 0] != edges[:, 1]
    middle_nodes = np.where(has_length, len(mesh.points) + np.cumsum(has_length) - 1, edges[:, 0])
    points = np.concatenate([mesh.points, (mesh.points[edges].mean(axis=1) + offsets)[has_length]])
    return points, {kind: np.hstack([mesh.cells[kind], middle_nodes[rows]]) for kind, rows in mesh.cell_edges().items()}


def _centres(points: Array, nodes: Array, corner_count: int) -> Array:
    """Return the centres of quadrilaterals or hexahedra, given their corners and then the nodes on their edges."""
    axes = np.log2(corner_count)
    edge_nodes = nodes[:, corner_count:]
    return np.asarray(
        axes * points[edge_nodes].mean(axis=1) - (axes - 1) * points[nodes[:, :corner_count]].mean(axis=1)
    )


def _with_face_nodes(mesh: Mesh, points: Array, cells: Array) -> tuple[Array, Array]:
    """Return all points and each cell's nodes, after adding a node on each face of hexahedra with 20 nodes."""
    first_sides = np.unique(mesh.side_facets, return_index=True)[1]
    faces = cells[:, CELL_TYPES["hexahedron20"].sides].reshape(-1, 8)[first_sides]
    has_length = faces[:, :4] != np.roll(faces[:, :4], -1, axis=1)
    has_area = has_length.sum(axis=1) > 2
    # A face that is collapsed to an edge has that edge's middle for its centre.
    edge_middles = faces[np.arange(len(faces)), 4 + has_length.argmax(axis=1)]
    face_nodes = np.where(has_area, len(points) + np.cumsum(has_area) - 1, edge_middles)
    points = np.concatenate([points, _centres(points, faces[has_area], 4)])
    return points, np.hstack([cells, face_nodes[mesh.side_facets].reshape(len(cells), -1)])


def _complete_parents(mesh: Mesh, offsets: Array) -> tuple[Array, dict[str, Array]]:
    """Return all points and each cell's nodes, after adding those that a complete quadratic cell has.

    A new node on an edge is moved from its midpoint by that edge's row of `offsets`.
    """
    points, parents = _with_edge_nodes(mesh, offsets) if mesh.is_linear else (mesh.points, dict(mesh.cells))
    for kind, nodes in parents.items():
        if nodes.shape[1] < _complete_type(kind).node_count:
            centres = _centres(points, nodes, CORNERS[kind])
            if mesh.axes == 3:
                points, nodes = _with_face_nodes(mesh, points, nodes)
            parents[kind] = np.column_stack([nodes, len(points) + np.arange(len(nodes))])
            points = np.concatenate([points, centres])
    return points, parents


def _is_folded(cell_type: CellType, coordinates: Array) -> Array:
    """Return a mask of the cells, given by their nodes' coordinates, that have a negative Jacobian at a node."""
    derivatives = cell_type.shapes(cell_type.reference_nodes)[1]
    jacobians = np.linalg.det(derivatives @ (coordinates - coordinates[:, :1])[:, None])
    # A collapsed corner has a Jacobian of zero, but for round-off.
    return np.asarray(jacobians.min(axis=1) < -1e-12 * jacobians.max(axis=1))


def _folds(kind: str, points: Array, parents: Array) -> Array:
    """Return a mask of the completed linear parents that have a folded child, or are solid and folded themselves."""
    children = points[_child_corners(kind, points, parents)]
    folds = _is_folded(CELL_TYPES[kind], children).reshape(len(parents), -1).any(axis=1)
    if CELL_TYPES[kind].axes == 3:
        folds |= _is_folded(_complete_type(kind), points[parents])
    return np.asarray(folds)


def _complete_parents_along_curves(mesh: Mesh) -> tuple[Array, dict[str, Array]]:
    """Return all points and each cell's nodes, after completing the cells.

    A new node on an edge lies on the smooth curve or surface through that edge, unless that would fold a thin cell.
    """
    if not mesh.is_linear:
        return _complete_parents(mesh, np.zeros(0))
    if mesh.axes == 1:
        return _complete_parents(mesh, np.zeros(1))
    offsets = midpoint_offsets(mesh) if mesh.axes == 2 else surface_offsets(mesh)
    while True:
        points, parents = _complete_parents(mesh, offsets)
        is_moved = np.asarray(offsets.any(axis=1))
        is_in_fold = np.zeros(len(offsets), dtype=bool)
        for kind, edges in mesh.cell_edges().items():
            is_curved = is_moved[edges].any(axis=1)
            if is_curved.any():
                is_in_fold[edges[is_curved][_folds(kind, points, parents[kind][is_curved])]] = True
        if not is_in_fold.any():
            return points, parents
        offsets[is_in_fold] = 0


def _as_linear_cells(cells: dict[str, Array]) -> dict[str, Array]:
    """Return the corners of cells by their linear type. Quadrilaterals of eight and of nine nodes are joined."""
    by_type: dict[str, list[Array]] = {}
    for kind, nodes in cells.items():
        cell_type = CELL_TYPES[kind]
        by_type.setdefault(LINEAR_KINDS[cell_type.quadratic_kind], []).append(nodes[:, : cell_type.corner_count])
    return {kind: np.concatenate(parts) for kind, parts in by_type.items()}


def _quadratic_children(corner_points: Array, parents: dict[str, Array], children: dict[str, Array]) -> Mesh:
    """Return the mesh of quadratic children, with new nodes placed by the parents' shape functions."""
    straight = Mesh(corner_points, _as_linear_cells(children)).quadratic()
    points = straight.points
    unassigned = dict(straight.cells)
    cells = {}
    for kind, corners in children.items():
        cell_type = CELL_TYPES[kind]
        nodes, unassigned[cell_type.quadratic_kind] = np.split(unassigned[cell_type.quadratic_kind], [len(corners)])
        cells[kind] = nodes[:, : cell_type.node_count]
        new_nodes = cells[kind][:, cell_type.corner_count :].reshape(len(parents[kind]), -1)
        chosen = _chosen_divisions(kind, corner_points, parents[kind])
        for way, division in enumerate(_divisions(kind)):
            reference_corners = _complete_type(kind).reference_nodes[division]
            between = cell_type.node_corners[cell_type.corner_count :]
            reference_points = np.stack([reference_corners[:, list(ends)].mean(axis=1) for ends in between], axis=1)
            shapes = _complete_type(kind).shapes(reference_points.reshape(-1, cell_type.axes))[0].round(12)
            parent_points = corner_points[parents[kind][chosen == way]]
            points[new_nodes[chosen == way]] = parent_points[:, :1] + shapes @ (parent_points - parent_points[:, :1])
    is_used = np.arange(len(points)) < len(corner_points)
    for nodes in cells.values():
        is_used[nodes] = True
    numbers = np.cumsum(is_used) - 1
    return Mesh(points[is_used], {kind: numbers[nodes] for kind, nodes in cells.items()})


def _refined_group(group: Group, coarse: Mesh, fine: Mesh, parents: dict[str, Array]) -> Group:
    """Return a group of the coarse mesh as one of the fine mesh, with the children of its facets and lines.

    A group that has every side of a coarse cell also gets all the facets and nodes inside that cell.
    """
    side_type = _complete_type(coarse.side_kind)
    sides = [nodes[:, _complete_type(kind).sides].reshape(-1, side_type.node_count) for kind, nodes in parents.items()]
    is_in_group = coarse.among(coarse.sides, group.facets)
    children = np.concatenate(sides)[is_in_group]
    if coarse.axes > 1:
        children = _child_corners(coarse.side_kind, fine.points, children)
    # Both ends of a line do not stand for what lies between them.
    is_surrounded = (np.bincount(coarse.side_cells, ~is_in_group) == 0) & (coarse.axes > 1)
    is_inner_side = np.repeat(is_surrounded, 2**coarse.axes)[fine.side_cells]
    facets = np.concatenate([children, fine.sides[is_inner_side, : side_type.corner_count]])
    group = replace(group, facets=np.unique(np.sort(facets, axis=1), axis=0))
    if len(group.lines):
        edges = np.concatenate([nodes[:, _complete_type(kind).edges].reshape(-1, 3) for kind, nodes in parents.items()])
        halves = _child_corners("line", fine.points, edges[coarse.edges_among(edges, group.lines)])
        group = replace(group, lines=np.unique(np.sort(halves, axis=1), axis=0))
    return fine.with_all_its_nodes(group)


def refined(mesh: Mesh, linear: bool = False) -> Mesh:
    """Return the mesh with every cell halved in each direction, and with its groups and regions carried over.

    New nodes lie on the curved sides of quadratic cells, or on the smooth curve or surface through linear ones. The
    children have the type of their parents, unless `linear` ones are asked for.
    """
    points, parents = _complete_parents_along_curves(mesh)
    children = {kind: _child_corners(kind, points, nodes) for kind, nodes in parents.items()}
    if mesh.is_linear or linear:
        fine = Mesh(points, _as_linear_cells(children))
    else:
        fine = _quadratic_children(points, parents, children)
    count = 2**mesh.axes
    regions = {name: (count * cells[:, None] + np.arange(count)).ravel() for name, cells in mesh.regions.items()}
    groups = Groups(mesh.groups, lambda name: _refined_group(mesh.groups[name], mesh, fine, parents))
    return Mesh(fine.points, fine.cells, regions, groups, mesh.origin)


def with_quadratic_cells(mesh: Mesh) -> Mesh:
    """Return the mesh with quadratic cells. In a solid, their faces follow the smooth surfaces of the linear ones.

    A solid mesh can seldom be refined often enough to make a faceted surface round.
    """
    if mesh.axes < 3 or not mesh.is_linear:
        return mesh.quadratic()
    points, parents = _complete_parents_along_curves(mesh)
    cells = {CELL_TYPES[kind].quadratic_kind: nodes for kind, nodes in parents.items()}
    curved = replace(mesh, points=points, cells=cells)
    return replace(curved, groups=Groups(mesh.groups, lambda name: curved.with_all_its_nodes(mesh.groups[name])))


def with_linear_cells(mesh: Mesh) -> Mesh:
    """Return the mesh of the cells' corners alone, which are numbered anew."""
    cells = _as_linear_cells(mesh.cells)
    corners = np.unique(np.concatenate([nodes.ravel() for nodes in cells.values()]))

    def group_of_corners(name: str) -> Group:
        """Return a group without its nodes that are no corners."""
        group = mesh.groups[name]
        return replace(
            group,
            nodes=np.flatnonzero(np.isin(corners, group.nodes)),
            facets=np.searchsorted(corners, group.facets),
            lines=np.searchsorted(corners, group.lines),
        )

    cells = {kind: np.searchsorted(corners, nodes) for kind, nodes in cells.items()}
    return replace(mesh, points=mesh.points[corners], cells=cells, groups=Groups(mesh.groups, group_of_corners))
