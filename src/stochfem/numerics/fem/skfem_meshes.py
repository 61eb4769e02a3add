"""Converting a Mesh to one mesh of scikit-fem, with its groups as boundaries and its regions as subdomains."""

from dataclasses import replace
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.fem.cell_types import CELL_TYPES, CellType
from stochfem.numerics.fem.mesh import Mesh

# The linear and the quadratic mesh of scikit-fem for each complete quadratic type of cell. It has no quadratic mesh of
# lines, which are straight anyway.
SKFEM_MESHES = {
    "line3": ("MeshLine1", "MeshLine1"),
    "triangle6": ("MeshTri1", "MeshTri2"),
    "quad9": ("MeshQuad1", "MeshQuad2"),
    "tetra10": ("MeshTet1", "MeshTet2"),
    "hexahedron27": ("MeshHex1", "MeshHex2"),
}


def _with_curved_cells(straight: Any, cell_type: CellType, points: Array, cells: Array) -> tuple[Any, Array]:
    """Return a quadratic mesh that has only its corners with all its nodes, and their rows in `points` or else -1.

    A node at a centre, which the cells may lack, is put where it gives them the same geometry.
    """
    dofs = straight.dofs.element_dofs
    to_complete_cell, _ = cell_type.shapes(straight.elem.doflocs)
    locations = np.empty((cell_type.axes, dofs.max() + 1))
    locations[:, dofs] = (to_complete_cell @ points[cells]).T
    own_dofs = dofs[CELL_TYPES[cell_type.quadratic_kind].skfem_numbers[: cell_type.node_count]]
    locations[:, own_dofs] = points[cells].T
    nodes = np.full(dofs.max() + 1, -1)
    nodes[own_dofs] = cells.T
    return replace(straight, doflocs=locations), nodes


def _boundaries(mesh: Mesh, facets: Array) -> dict[str, Array]:
    """Return for each group that has facets their rows in `facets`, which holds the corners of all the mesh's."""
    boundaries = {}
    for name, group in mesh.groups.items():
        if len(group.facets):
            candidates = np.flatnonzero(np.isin(facets[:, 0], group.facets))
            boundaries[name] = candidates[mesh.among(facets[candidates], group.facets)].astype(np.int32)
    return boundaries


def to_skfem(mesh: Mesh, node_order: Array, cell_order: Array) -> tuple[Any, Array]:
    """Return a mesh of scikit-fem, and for each of its nodes the position in `node_order`, or -1 for an added one.

    Its cells are in `cell_order`, and its corners in `node_order`. Raise an InputError if the cells differ in type.
    """
    import skfem

    if mesh.origin.unsolvable:
        raise InputError(f"this cannot be a mesh of scikit-fem: {mesh.origin.unsolvable}")
    if len(mesh.cells) > 1:
        raise InputError(
            f"the mesh has cells of the types {' and '.join(mesh.cells)}, but a mesh of scikit-fem has only one type; "
            "mesh it in one (in Gmsh: without Recombine, or with Mesh.SubdivisionAlgorithm = 1 for quadrilaterals)"
        )
    [(kind, unordered_cells)] = mesh.cells.items()
    cell_type = CELL_TYPES[kind]
    points = mesh.points[node_order]
    cells = np.argsort(node_order)[unordered_cells[cell_order]]
    corners = cells[:, np.argsort(cell_type.skfem_numbers[: cell_type.corner_count])]
    nodes = np.unique(corners)
    mesh_class = getattr(skfem, SKFEM_MESHES[cell_type.quadratic_kind][not cell_type.is_linear])
    converted = mesh_class(np.ascontiguousarray(points[nodes].T), np.searchsorted(nodes, corners).T.copy())
    boundaries = _boundaries(mesh, node_order[nodes[converted.facets.T]])
    if not cell_type.is_linear and mesh.axes > 1:
        converted, nodes = _with_curved_cells(converted, cell_type, points, cells)
    cell_positions = np.argsort(cell_order).astype(np.int32)
    subdomains = {name: np.sort(cell_positions[region]) for name, region in mesh.regions.items()}
    return converted.with_boundaries(boundaries).with_subdomains(subdomains), nodes
