"""Checks for places where the pieces of a mesh meet without being properly joined.

Two cells are joined only if they share a side. This module finds the faults that show in the numbers of the nodes. Any
other contact shows on the boundary, and is found by `plane_contacts.py` or `solid_contacts.py`.
"""

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.mesh_locations import Joints, MeshLocations
from stochfem.numerics.fem.plane_contacts import with_plane_contacts
from stochfem.numerics.fem.solid_contacts import with_solid_contacts


def _midpoints(mesh: Mesh, corners: Array) -> MeshLocations:
    """Return the midpoints of the edges or faces with these corners, each with its size."""
    points = mesh.points[corners]
    return MeshLocations(points.mean(axis=1), np.linalg.norm(np.ptp(points, axis=1), axis=1))


def _orientations(mesh: Mesh) -> Array:
    """Return 1 or -1 for each side, by the way round that it runs through its corners, or 0 if it is collapsed."""
    forwards = np.zeros(len(mesh.sides), dtype=np.int64)
    backwards = forwards.copy()
    for i, j in mesh.side_type.shape.edges:
        start, end = mesh.sides[:, [i, j]].T.astype(np.int64)
        forwards = np.maximum(forwards, (start != end) * (start * len(mesh.points) + end))
        backwards = np.maximum(backwards, (start != end) * (end * len(mesh.points) + start))
    return np.asarray(np.sign(forwards - backwards))


def _folded_facets(mesh: Mesh, orientations: Array) -> MeshLocations:
    """Return the midpoints of the facets that have two cells on the same side, so that those cells overlap."""
    sides = np.flatnonzero(orientations)
    directed_facets = 2 * mesh.side_facets[sides] + (orientations[sides] > 0)
    folded = sides[np.bincount(directed_facets)[directed_facets] > 1]
    return _midpoints(mesh, mesh.sides[folded, : mesh.side_type.corner_count]).distinct()


def _unshared_middle_nodes(mesh: Mesh, orientations: Array) -> MeshLocations:
    """Return the midpoints of the facets whose two cells share the corners, but not all the nodes between those."""
    count = mesh.side_type.corner_count
    middle_nodes = np.sort(mesh.sides[:, count:], axis=1)
    of_facets = np.empty_like(middle_nodes)
    of_facets[mesh.side_facets] = middle_nodes
    differs = (of_facets[mesh.side_facets] != middle_nodes).any(axis=1) & (orientations != 0)
    return _midpoints(mesh, mesh.sides[differs, :count]).distinct()


def _piece_labels(mesh: Mesh, orientations: Array) -> Array:
    """Return, for each cell, a label of its piece: the set of cells that are connected to it through shared sides."""
    sides = np.flatnonzero(orientations)
    cell_count = sum(map(len, mesh.cells.values()))
    # The graph's vertices are the cells followed by the facets, and each cell is linked to its facets.
    size = cell_count + mesh.side_facets.max() + 1
    links = (mesh.side_cells[sides], cell_count + mesh.side_facets[sides])
    graph = scipy.sparse.coo_array((np.ones(len(sides)), links), shape=(size, size))
    return scipy.sparse.csgraph.connected_components(graph, directed=False)[1][:cell_count]


def _hinges(mesh: Mesh, piece_labels: Array) -> MeshLocations:
    """Return the nodes that belong to more than one piece of the mesh, and so act as hinges between the pieces."""
    corners = mesh.boundary[:, : mesh.side_type.corner_count]
    labels = np.broadcast_to(piece_labels[mesh.side_cells[mesh.boundary_sides], None], corners.shape)
    label_of_node = np.empty(len(mesh.points), dtype=int)
    label_of_node[corners] = labels
    rows, columns = np.nonzero(label_of_node[corners] != labels)
    return MeshLocations(mesh.points[corners[rows, columns]], _midpoints(mesh, corners[rows]).sizes).distinct()


def find_joints(mesh: Mesh) -> Joints:
    """Return the places where cells overlap, or touch without sharing a side. A sound mesh has none."""
    orientations = _orientations(mesh)
    folded = _folded_facets(mesh, orientations)
    if len(folded):
        return Joints.of_overlap(folded)
    piece_labels = _piece_labels(mesh, orientations)
    nowhere = MeshLocations.nowhere(mesh.axes)
    joints = Joints(
        mismatched=_unshared_middle_nodes(mesh, orientations),
        overlapping=nowhere,
        doubled=nowhere,
        pointwise=_hinges(mesh, piece_labels),
    )
    return with_plane_contacts(mesh, joints, piece_labels) if mesh.axes == 2 else with_solid_contacts(mesh, joints)
