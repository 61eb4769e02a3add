"""Uniform refinement of a mesh, in which every parent cell is divided into four children.

The nodes keep their numbers, and cell c becomes the cells 4 c to 4 c + 3. A parent is first completed with a node on
each side and, for a quadrilateral, one at its centre. The nodes of this completed parent are its children's corners.
"""

from dataclasses import replace

import numpy as np

from stochfem.core.arrays import Array, cross
from stochfem.numerics.fem.cell_types import CORNERS
from stochfem.numerics.fem.curves import midpoint_offsets
from stochfem.numerics.fem.mesh import Group, Groups, Mesh

# For three and for four corners, the reference coordinates of a completed parent's corners, mid-sides and centre.
_REFERENCE_NODES = {
    3: np.array([[0, 0], [2, 0], [0, 2], [1, 0], [1, 1], [0, 1]]) / 2,
    4: np.array([[0, 0], [2, 0], [2, 2], [0, 2], [1, 0], [2, 1], [1, 2], [0, 1], [1, 1]]) / 2,
}
# The corners of the four children, as rows of the reference nodes.
_CHILDREN = {
    3: np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]),
    4: np.array([[0, 4, 8, 7], [4, 1, 5, 8], [8, 5, 2, 6], [7, 8, 6, 3]]),
}


def _quadratic_shapes(corner_count: int, reference_points: Array) -> Array:
    """Return the shape functions of a 6-node triangle or a 9-node quadrilateral at points of the reference cell.

    The points have shape (..., 2), and the result has shape (..., nodes).
    """
    powers = np.array([(i, j) for i in range(3) for j in range(3) if corner_count == 4 or i + j <= 2])
    monomials_at_points = (reference_points[..., None, :] ** powers).prod(axis=-1)
    monomials_at_nodes = (_REFERENCE_NODES[corner_count][..., None, :] ** powers).prod(axis=-1)
    return np.asarray(monomials_at_points @ np.linalg.inv(monomials_at_nodes)).round(12)


def _complete_parents(mesh: Mesh, offsets: Array) -> tuple[Array, Array, dict[str, Array]]:
    """Add the missing mid-side and centre nodes, and return all points, each edge's middle node and each cell's nodes.

    A new mid-side node is moved from its edge's midpoint by that edge's row of `offsets`. The cells are returned by
    type, with their nodes in the order of `_REFERENCE_NODES`.
    """
    edges = mesh.edges
    points = mesh.points
    if edges.shape[1] == 3:
        middle_nodes = edges[:, 2]
    else:
        # A side that is collapsed to a point is its own middle.
        has_length = edges[:, 0] != edges[:, 1]
        middle_nodes = np.where(has_length, len(points) + np.cumsum(has_length) - 1, edges[:, 0])
        points = np.concatenate([points, (points[edges].mean(axis=1) + offsets)[has_length]])
    parents = {}
    for kind, mid_sides in mesh.split_by_cell_type(middle_nodes[mesh.side_facets]).items():
        cells = mesh.cells[kind]
        corners = cells[:, : CORNERS[kind]]
        if kind == "quad9":
            parents[kind] = cells
        elif kind in ("quad", "quad8"):
            parents[kind] = np.column_stack([corners, mid_sides, len(points) + np.arange(len(cells))])
            centres = 2 * points[mid_sides].mean(axis=1) - points[corners].mean(axis=1)
            points = np.concatenate([points, centres])
        else:
            parents[kind] = np.hstack([corners, mid_sides])
    return points, middle_nodes, parents


def _child_corners(parents: dict[str, Array]) -> dict[str, Array]:
    """Return the corner nodes of the four children of every completed parent, by the type of cell."""
    return {kind: nodes[:, _CHILDREN[CORNERS[kind]]].reshape(-1, CORNERS[kind]) for kind, nodes in parents.items()}


def _has_folded_child(points: Array, parents: dict[str, Array]) -> Array:
    """Return a mask of the parents that have a child with a corner that turns clockwise."""
    masks = []
    for children in _child_corners(parents).values():
        sides = points[np.roll(children, -1, axis=1)] - points[children]
        turns = cross(sides, np.roll(sides, -1, axis=1))
        masks.append((turns < 0).reshape(len(children) // 4, -1).any(axis=1))
    return np.concatenate(masks)


def _complete_parents_along_curves(mesh: Mesh) -> tuple[Array, Array, dict[str, Array]]:
    """Return all points, each edge's middle node and each cell's nodes, after adding the mid-side and centre nodes.

    A new mid-side node lies on the smooth curve through its edge, unless that would fold a thin cell.
    """
    offsets = midpoint_offsets(mesh) if mesh.edges.shape[1] == 2 else np.zeros((len(mesh.edges), 2))
    while True:
        points, middle_nodes, parents = _complete_parents(mesh, offsets)
        edges_of_folded = mesh.side_facets[_has_folded_child(points, parents)[mesh.side_cells]]
        if not offsets[edges_of_folded].any():
            return points, middle_nodes, parents
        offsets[edges_of_folded] = 0


def _quadratic_children(corner_points: Array, parents: dict[str, Array]) -> Mesh:
    """Return the mesh of quadratic children, with new nodes placed by the parents' shape functions."""
    cells = _child_corners(parents)
    ends = [np.stack([corners, np.roll(corners, -1, axis=1)], axis=-1).reshape(-1, 2) for corners in cells.values()]
    edges, side_edges = np.unique(np.sort(np.concatenate(ends)) @ [len(corner_points), 1], return_inverse=True)
    mid_sides = np.split(len(corner_points) + side_edges, np.cumsum([len(pairs) for pairs in ends]))
    node_count = len(corner_points) + len(edges)
    for kind, middles in zip(parents, mid_sides, strict=False):
        cells[kind] = np.hstack([cells[kind], middles.reshape(cells[kind].shape)])
        if kind == "quad9":
            cells[kind] = np.column_stack([cells[kind], node_count + np.arange(len(cells[kind]))])
            node_count += len(cells[kind])
    points = np.concatenate([corner_points, np.empty((node_count - len(corner_points), 2))])
    for kind, nodes in cells.items():
        corner_count = CORNERS[kind]
        # These are the children's nodes in the reference coordinates of their parent.
        corners = _REFERENCE_NODES[corner_count][_CHILDREN[corner_count]]
        midpoints = (corners + np.roll(corners, -1, axis=1)) / 2
        new_nodes = np.concatenate([midpoints, corners.mean(axis=1, keepdims=True)], axis=1)
        shapes = _quadratic_shapes(corner_count, new_nodes[:, : nodes.shape[1] - corner_count])
        parent_points = corner_points[parents[kind]]
        offsets = np.einsum("cnk,pkd->pcnd", shapes, parent_points - parent_points[:, :1])
        points[nodes[:, corner_count:]] = (parent_points[:, None, :1] + offsets).reshape(len(nodes), -1, 2)
    return Mesh(points, cells)


def _refined_group(group: Group, coarse: Mesh, fine: Mesh, middle_nodes: Array) -> Group:
    """Return a group of the coarse mesh as one of the fine mesh, with both halves of each edge and their nodes.

    A group that has every side of a coarse cell also gets all the edges and nodes inside that cell.
    """
    is_in_group = coarse.among(coarse.edges, group.facets)
    halves = [np.column_stack([coarse.edges[is_in_group, end], middle_nodes[is_in_group]]) for end in (0, 1)]
    is_surrounded = np.bincount(coarse.side_cells, ~is_in_group[coarse.side_facets]) == 0
    is_inner_cell = np.repeat(is_surrounded, 4)
    edges = fine.sides[fine.among(fine.sides, np.concatenate(halves)) | is_inner_cell[fine.side_cells]]
    nodes = [group.nodes, edges.ravel()]
    for kind, first in fine.first_cell_numbers().items():
        cells = fine.cells[kind]
        nodes.append(cells[is_inner_cell[first : first + len(cells)]].ravel())
    distinct_edges = np.unique(np.sort(edges[:, :2], axis=1), axis=0)
    return replace(group, nodes=np.unique(np.concatenate(nodes)), facets=distinct_edges)


def refined(mesh: Mesh) -> Mesh:
    """Return the mesh with every cell divided into four, and with its groups and regions carried over.

    New nodes lie on the curved sides of quadratic cells, or on the smooth curve through the sides of linear ones.
    """
    points, middle_nodes, parents = _complete_parents_along_curves(mesh)
    fine = Mesh(points, _child_corners(parents)) if mesh.is_linear else _quadratic_children(points, parents)
    regions = {name: (4 * cells[:, None] + np.arange(4)).ravel() for name, cells in mesh.regions.items()}
    groups = Groups(mesh.groups, lambda name: _refined_group(mesh.groups[name], mesh, fine, middle_nodes))
    return Mesh(fine.points, fine.cells, regions, groups, mesh.origin)
