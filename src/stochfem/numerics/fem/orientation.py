"""The direction in which a discharge across a surface of a mesh counts as positive. In the plane, it is a line.

A joint is where two facets of a surface meet: a node of a line, or an edge of a surface in space.
"""

import numpy as np
import scipy

from stochfem.core.arrays import Array, point_text
from stochfem.core.errors import InputError
from stochfem.numerics.fem.facets import facet_rule
from stochfem.numerics.fem.mesh import Mesh

# Projected sizes that differ by less than this share of a surface's size are equal, but for rounded coordinates.
_SAME_PROJECTION = 1e-6
# A surface with several rims is a tube if it has less than this share of its area in every projection. A sheet with a
# hole in it has more.
_TUBE_PROJECTION = 0.5


def _components(first: Array, second: Array, size: int) -> Array:
    """Return the label of the connected component of each vertex, in the graph with edges between these vertices."""
    graph = scipy.sparse.coo_array((np.ones(len(first)), (first, second)), shape=(size, size))
    return scipy.sparse.csgraph.connected_components(graph, directed=False)[1]


def _joints(mesh: Mesh, facets: Array) -> tuple[Array, Array, Array]:
    """Return each joint of each facet: the facet's row, the joint's ascending nodes, and the sense in which it has it.

    Two facets face the same way if they have their common joint in opposite senses.
    """
    if mesh.axes == 2:
        return np.arange(len(facets)).repeat(2), facets[:, :2].reshape(-1, 1), np.tile([False, True], len(facets))
    edges = mesh.facet_edges(facets)[:, :2]
    rows = np.arange(len(facets)).repeat(mesh.side_type.corner_count)
    has_length = edges[:, 0] != edges[:, 1]
    return rows[has_length], np.sort(edges[has_length], axis=1), (edges[:, 0] < edges[:, 1])[has_length]


def _faces_forward(mesh: Mesh, sides: Array, rim: Array) -> bool:
    """Return whether a connected surface, whose sides all face one way, faces in the positive direction.

    `rim` holds the joints at which it ends.
    """
    rule = facet_rule(mesh, sides)
    projections = rule.weights @ rule.normals / rule.size
    rim_count = 0
    if mesh.axes == 3:
        rim_count = len(np.unique(_components(rim[:, 0], rim[:, 1], len(mesh.points))[rim]))
    if not len(rim) or np.linalg.norm(projections) < (_TUBE_PROJECTION if rim_count > 1 else _SAME_PROJECTION):
        # By the divergence theorem this is proportional to the enclosed volume, if the normals point outwards.
        offsets = rule.points - np.average(rule.points, axis=0, weights=rule.weights)
        return bool(rule.weights @ (offsets * rule.normals).sum(axis=1) > 0)
    axis = (np.abs(projections) > np.abs(projections).max() - _SAME_PROJECTION).argmax()
    return bool(projections[axis] > 0)


def oriented_sides(mesh: Mesh, facets: Array) -> tuple[Array, Array]:
    """Return the numbers of the two sides of each of some interior facets: that behind it, and that ahead of it.

    A positive discharge crosses from behind. It goes out of a closed surface or a tube. Across any other surface it
    goes along the axis that the surface faces the most, and in a tie along the first of them. Parts of the surface that
    are not connected are judged separately. Raise an InputError if the surface has no two sides.
    """
    sides = np.flatnonzero(mesh.among(mesh.sides, facets))
    # Each facet has two consecutive entries, so the other side of entry k is k ^ 1.
    sides = sides[np.argsort(mesh.side_facets[sides], kind="stable")]
    rows, joints, senses = _joints(mesh, mesh.sides[sides[::2]])
    _, numbers, counts = np.unique(joints, axis=0, return_inverse=True, return_counts=True)
    sharing = counts[numbers.ravel()]
    shape = "line" if mesh.axes == 2 else "surface"
    if sharing.max() > 2:
        place = point_text(mesh.points[joints[sharing.argmax()]].mean(axis=0))
        raise InputError(f"this {shape} forks at {place}, so it has no two sides; name one branch")
    shared = np.flatnonzero(sharing == 2)
    first, second = shared[np.argsort(numbers.ravel()[shared], kind="stable")].reshape(-1, 2).T
    one = 2 * rows[first]
    other = 2 * rows[second] + (senses[first] == senses[second])
    labels = _components(np.r_[one, one ^ 1], np.r_[other, other ^ 1], len(sides)).reshape(-1, 2)
    if (labels[:, 0] == labels[:, 1]).any():
        raise InputError(f"this {shape} is twisted, so it has no two sides; name a part of it")
    parts = labels.min(axis=1)
    behind = 2 * np.arange(len(parts)) + labels.argmin(axis=1)
    for part in np.unique(parts):
        rim = joints[(sharing == 1) & (parts[rows] == part)]
        if not _faces_forward(mesh, mesh.sides[sides[behind[parts == part]]], rim):
            behind[parts == part] ^= 1
    return sides[behind], sides[behind ^ 1]
