"""Where the components of a vector output lie on a mesh, and the cells or faces on which they can be drawn."""

import numpy as np

from stochfem.core.arrays import Array
from stochfem.models.sketch import Location
from stochfem.numerics.fem.mesh import Mesh


def _cells_between(mesh: Mesh, nodes: Array) -> dict[str, Array] | None:
    """Return the cells of a solid mesh, or else the faces, that join most of some nodes, or None if none do.

    The nodes are numbered by their order in `nodes`. One that is left over becomes a cell of its own, a vertex.
    """
    numbers = np.full(len(mesh.points), -1)
    numbers[nodes] = np.arange(len(nodes))
    boundary = numbers[mesh.boundary]
    # A surface that turns a corner may have all the nodes of a cell or of an inner face, which are no part of it.
    is_on_boundary = len(np.unique(boundary[boundary.min(axis=1) >= 0])) == len(nodes)
    for kind, all_cells in (*mesh.cells.items(), (mesh.side_kind, mesh.boundary if is_on_boundary else mesh.facets)):
        cells = numbers[all_cells]
        cells = cells[cells.min(axis=1) >= 0]
        left_over = np.setdiff1d(np.arange(len(nodes)), cells)
        if 2 * len(left_over) < len(nodes) and not (is_on_boundary and len(left_over)):
            return {kind: cells} | ({"vertex": left_over[:, None]} if len(left_over) else {})
    return None


def location_of(mesh: Mesh, nodes: Array) -> Location:
    """Return the location of an output whose components lie at these nodes, in this order."""
    if mesh.axes == 3:
        return Location(points=mesh.points[nodes], cells=_cells_between(mesh, nodes))
    if len(nodes) < len(mesh.points):
        return Location(points=mesh.points[nodes])
    return Location(points=mesh.points, cells=mesh.cells, triangles=mesh.triangles())
