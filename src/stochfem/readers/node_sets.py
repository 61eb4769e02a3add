"""The facets and lines that a node set stands for, in a file that names lines and surfaces only by their nodes."""

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.fem.mesh import Mesh

# Two faces belong to one smooth surface if their normals differ by less than 30 degrees, a mesher's usual limit.
_SMOOTH_COSINE = np.cos(np.radians(30))


def _sides_in_set(mesh: Mesh, nodes: Array, region: Array | None) -> Array:
    """Return the numbers of the sides whose nodes are all in a set.

    For a set of edges or faces, Abaqus/CAE also lists the cells beside them as a `region` of the same name. Only the
    sides of those cells are then taken, which keeps a gap of one facet open. A set on the boundary takes no facet that
    cuts through the mesh across a corner.
    """
    sides = np.flatnonzero(np.isin(mesh.sides, nodes).all(axis=1))
    if region is not None and np.isin(region, mesh.side_cells[sides]).all():
        sides = sides[np.isin(mesh.side_cells[sides], region)]
        if np.isin(mesh.cell_nodes(region), nodes).all():
            return sides
    outer_sides = sides[np.isin(sides, mesh.boundary_sides)]
    is_on_boundary = np.isin(mesh.sides[sides], mesh.sides[outer_sides]).all()
    return np.asarray(outer_sides if is_on_boundary else sides)


def _cuts_a_corner(mesh: Mesh, triangles: Array) -> Array:
    """Return a mask of the triangles of a node set that only fill a corner of its line, or of its surface's rim.

    Three nodes around such a corner can span a face that was not meant. It continues no other triangle of the set
    smoothly, and either continues the boundary outside the set, or shares no edge with the set's other triangles.
    """
    boundary = mesh.boundary
    faces = np.concatenate([triangles, boundary[~mesh.among(boundary, triangles)]])
    corners = mesh.points[faces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    incidence = scipy.sparse.csr_array((np.ones(faces.size), (np.arange(len(faces)).repeat(3), faces.ravel())))
    shared_nodes = (incidence[: len(triangles)] @ incidence.T).tocoo()
    own, neighbour = (numbers[shared_nodes.data == 2] for numbers in shared_nodes.coords)
    is_smooth = np.abs((normals[own] * normals[neighbour]).sum(axis=1)) > _SMOOTH_COSINE
    is_in_set = neighbour < len(triangles)

    def has_neighbour(is_counted: Array) -> Array:
        """Return for each triangle whether it is in one of these pairs of neighbours."""
        return np.bincount(own[is_counted], minlength=len(triangles)) > 0

    continues_outside = has_neighbour(is_smooth & ~is_in_set)
    return np.asarray(~has_neighbour(is_smooth & is_in_set) & (continues_outside | ~has_neighbour(is_in_set)))


def _shortcuts(mesh: Mesh, triangles: Array, edges: Array) -> Array:
    """Return the edge by which each of these triangles cuts a corner of the line that has these `edges`.

    It is the one whose ends have the most edges, since the line goes on from both, or else the longest one.
    """
    candidates = triangles[:, mesh.side_type.edges]
    edge_counts = np.bincount(edges.ravel(), minlength=len(mesh.points))[candidates].sum(axis=2)
    lengths = np.linalg.norm(np.diff(mesh.points[candidates], axis=2)[:, :, 0], axis=2)
    return np.asarray(candidates[np.arange(len(triangles)), np.lexsort([lengths, edge_counts])[:, -1]])


def facets_and_lines(mesh: Mesh, nodes: Array, region: Array | None) -> tuple[Array, Array]:
    """Return the corners of the facets that a node set stands for, and the ends of its other edges in a solid mesh.

    `region` holds the cells of an element set with the same name, if there is one.
    """
    sides = _sides_in_set(mesh, nodes, region)
    if mesh.axes == 2:
        return mesh.sides[sides, :2], np.zeros((0, 2), dtype=int)
    facets = mesh.sides[sides[np.unique(mesh.side_facets[sides], return_index=True)[1]]]
    edges = mesh.edges[np.isin(mesh.edges, nodes).all(axis=1), :2]
    holds_whole_cells = (np.bincount(mesh.side_cells[sides]) == 4).any()
    if mesh.side_kind == "triangle" and len(facets) and len(nodes) > 3 and not holds_whole_cells:
        is_corner = _cuts_a_corner(mesh, facets)
        edges = edges[~mesh.edges_among(edges, _shortcuts(mesh, facets[is_corner], edges))]
        facets = facets[~is_corner]
    is_line = ~np.isin(edges, facets).all(axis=1) & (edges[:, 0] != edges[:, 1])
    return facets[:, : mesh.side_type.corner_count], edges[is_line]
