"""The sketch of a user's own mesh, with its named subdomains and boundaries."""

import re
from collections.abc import Callable, Iterable

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.figures import label
from stochfem.models.sketch import MaterialExtent, Sketch
from stochfem.numerics.fem.cell_types import SUBTRIANGLES
from stochfem.numerics.fem.mesh import Mesh, straight_pieces

# A figure has colours for so many subdomains, beside that of the other cells, and for as many boundaries.
MOST_NAMES_DRAWN = 7
# The names that the parts of a Gmsh file have beside those that the user gave them.
_AUTOMATIC_NAME = re.compile(r"((point|curve|surface|volume) )?\d+")


def _drawn_parts(names: Iterable[str], members_of: Callable[[str], Array]) -> dict[str, Array]:
    """Return the members of the first parts that have any. An automatic name comes last, and must add some."""
    parts: dict[str, Array] = {}
    for name in sorted(names, key=lambda name: bool(_AUTOMATIC_NAME.fullmatch(name))):
        members = members_of(name)
        known: Array | list[int] = np.concatenate([[], *parts.values()]) if _AUTOMATIC_NAME.fullmatch(name) else []
        if not np.isin(members, known).all():
            parts[name] = members
        if len(parts) == MOST_NAMES_DRAWN:
            break
    return parts


def _subdomains(mesh: Mesh) -> tuple[list[MaterialExtent], Array]:
    """Return the first subdomains, and the row among them of each cell. A cell in several gets the smallest."""
    largest = sorted(_drawn_parts(mesh.regions, mesh.regions.__getitem__), key=lambda name: -len(mesh.regions[name]))
    names = ["other cells" if largest else "cells", *largest]
    owners = np.zeros(sum(map(len, mesh.cells.values())), dtype=int)
    for number, name in enumerate(largest, 1):
        owners[mesh.regions[name]] = number
    shown, rows = np.unique(owners, return_inverse=True)
    return [MaterialExtent(material=names[number]) for number in shown], rows


def _boundaries(mesh: Mesh) -> dict[str, Array]:
    """Return the nodes of the facets of the first boundaries, by their labels in a legend."""
    facets = mesh.facets

    def rows_of(name: str) -> Array:
        """Return the rows of `facets` that a group holds."""
        own = mesh.groups[name].facets
        rows = np.flatnonzero(np.isin(facets[:, 0], own))
        return rows[mesh.among(facets[rows], own)] if len(own) else rows

    return {label(name): facets[rows] for name, rows in _drawn_parts(mesh.groups, rows_of).items()}


def own_mesh_sketch(mesh: Mesh) -> Sketch:
    """Return a sketch with the mesh's subdomains as materials, and its boundaries as marks, lines or patches."""
    fillings, owners = _subdomains(mesh)
    boundaries = _boundaries(mesh)
    points = mesh.points
    if mesh.axes == 1:
        [cells] = mesh.cells.values()
        marks = {name: nodes.ravel() for name, nodes in boundaries.items()}
        return Sketch(points=points * [1, 0], edges=cells[:, :2], marks=marks, fillings=fillings, materials=owners)
    if mesh.axes == 2:
        return Sketch(
            points=points,
            edges=straight_pieces(mesh.edges),
            triangles=mesh.triangles(),
            fillings=fillings,
            materials=owners[mesh.triangle_cells()],
            lines={name: points[straight_pieces(edges)] for name, edges in boundaries.items()},
        )
    corners = SUBTRIANGLES[mesh.side_kind]
    patches = {name: points[faces[:, corners].reshape(-1, 3)] for name, faces in boundaries.items()}
    no_edges = np.zeros((0, 2), dtype=int)
    return Sketch(points=points, edges=no_edges, cells=mesh.cells, fillings=fillings, materials=owners, patches=patches)
