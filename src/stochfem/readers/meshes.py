"""Reading a plane mesh from a mesher's file, and checking and renumbering it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from stochfem.core.arrays import Array, cross
from stochfem.core.errors import InputError
from stochfem.numerics.fem.cell_types import CORNERS
from stochfem.numerics.fem.mesh import Group, Groups, Mesh
from stochfem.readers.abaqus.names import read_abaqus
from stochfem.readers.gmsh.names import read_gmsh
from stochfem.readers.raw_mesh import RawGroup, RawMesh

# A larger coordinate comes from a damaged file, and products of such numbers would overflow.
_MAX_COORDINATE = 1e100
# An extent below this fraction of the mesh's largest one is round-off.
_FLAT_EXTENT = 1e-9
# A corner may turn the wrong way by this fraction of the cell's area, so that a straight angle survives round-off.
_REFLEX_TOLERANCE = 1e-6
# A cell is flat if its area is below this fraction of the sum of its squared sides.
_FLAT_AREA = 1e-12
_FIRST_ORDER = {"triangle", "quad"}


def _join_indices(parts: list[Array]) -> Array:
    """Return the arrays of indices joined into one, which is empty if there are none."""
    return np.concatenate([np.zeros(0, dtype=int), *parts])


def _plane_axes(path: Path, points: Array) -> Array:
    """Return the indices of the two coordinates that vary, or raise an InputError unless exactly two do.

    A mesh in the x-z plane thus has z for its y.
    """
    if not (np.abs(points) < _MAX_COORDINATE).all():
        raise InputError(
            f"{path}: a node has a coordinate that is not a number of any usual size; export the mesh again"
        )
    extents = np.ptp(points, axis=0)
    varying = np.flatnonzero(extents > _FLAT_EXTENT * extents.max())
    if len(varying) != 2:
        raise InputError(f"{path}: the mesh does not lie in a coordinate plane; mesh the section in the x-y plane")
    return varying


def _orient_anticlockwise(path: Path, points: Array, kind: str, cells: Array) -> Array:
    """Return the cells with their nodes in anticlockwise order, or raise an InputError if one is flat or not convex."""
    corner_count = CORNERS[kind]
    corners = cells[:, :corner_count]
    sides = points[np.roll(corners, -1, axis=1)] - points[corners]
    turns = cross(sides, np.roll(sides, -1, axis=1))
    # This is a multiple of the signed area, which is negative for a clockwise cell.
    area = turns.sum(axis=1)
    # A straight angle, or a quadrilateral collapsed to a triangle, can still be integrated.
    is_concave = (turns * np.sign(area)[:, None]).min(axis=1) < -_REFLEX_TOLERANCE * np.abs(area)
    is_flat = np.abs(area) <= _FLAT_AREA * (sides**2).sum(axis=(1, 2))
    is_invalid = is_concave | is_flat
    if is_invalid.any():
        x, y = points[corners[is_invalid.argmax()]].mean(axis=0)
        raise InputError(
            f"{path}: {is_invalid.sum()} cells are flat or not convex, one near ({x:.8g}, {y:.8g}); mesh again there"
        )
    reversed_corners = [0, *range(corner_count - 1, 0, -1)]
    reversed_midsides = range(2 * corner_count - 1, corner_count - 1, -1)
    centre = 2 * corner_count
    mirrored = [*reversed_corners, *reversed_midsides, centre][: cells.shape[1]]
    return np.where((area < 0)[:, None], cells[:, mirrored], cells)


def _distinct_cells(path: Path, raw: RawMesh, points: Array, node_numbers: Array) -> tuple[dict[str, Array], Array]:
    """Return the distinct cells by type, oriented anticlockwise, and the new number of each cell of the file.

    `node_numbers` maps the file's nodes to the rows of `points`.
    """
    cells = {}
    first_number = 0
    kinds = np.repeat([kind for kind, _ in raw.blocks], [len(block) for _, block in raw.blocks])
    cell_numbers = np.empty(len(kinds), dtype=int)
    for kind in sorted(set(kinds.tolist())):
        nodes = node_numbers[np.concatenate([block for name, block in raw.blocks if name == kind])]
        # Gmsh 2.2 lists a cell once for each of its groups.
        _, distinct, inverse = np.unique(np.sort(nodes, axis=1), axis=0, return_index=True, return_inverse=True)
        cells[kind] = _orient_anticlockwise(path, points, kind, nodes[distinct])
        cell_numbers[kinds == kind] = first_number + inverse.ravel()
        first_number += len(distinct)
    return cells, cell_numbers


def _edges_of_node_set(mesh: Mesh, nodes: Array, region: Array | None) -> Array:
    """Return the edges, as pairs of nodes, that a node set stands for in a file that names lines only by their nodes.

    These are the sides of cells whose nodes are all in the set. For a set of edges, Abaqus/CAE also lists the cells
    beside them as a `region` of the same name. Only the sides of those cells are then taken, which keeps a gap of one
    edge open. A set on the boundary takes no edge that cuts across a corner.
    """
    sides = np.flatnonzero(np.isin(mesh.sides, nodes).all(axis=1))
    if region is not None and np.isin(region, mesh.side_cells[sides]).all():
        sides = sides[np.isin(mesh.side_cells[sides], region)]
        if np.isin(mesh.cell_nodes(region), nodes).all():
            return np.asarray(mesh.sides[sides, :2])
    outer_sides = sides[np.isin(sides, mesh.boundary_sides)]
    is_on_boundary = np.isin(mesh.sides[sides], mesh.sides[outer_sides]).all()
    return np.asarray(mesh.sides[outer_sides if is_on_boundary else sides, :2])


def _build_group(
    mesh: Mesh, name: str, raw: RawGroup, file_points: Array, node_numbers: Array, cell_numbers: Array
) -> Group:
    """Return the mesh's group of nodes and edges for what the file lists under one name.

    `node_numbers` and `cell_numbers` map the file's nodes and cells to the mesh's. A node that no cell uses has -1.
    """
    file_nodes = _join_indices(raw.points + raw.node_set)
    nodes = np.setdiff1d(node_numbers[file_nodes], [-1])
    unused_points = file_points[file_nodes[node_numbers[file_nodes] < 0]]

    file_edges = np.concatenate([np.zeros((0, 2), dtype=int), *raw.edges])
    edges = node_numbers[file_edges]
    is_on_cell = (edges >= 0).all(axis=1) & mesh.among(edges, mesh.edges)
    stray_midpoints = file_points[file_edges[~is_on_cell]].mean(axis=1)

    is_free_side = np.isin(mesh.side_cells[mesh.boundary_sides], cell_numbers[_join_indices(raw.free_side_cells)])
    edges = np.concatenate([edges[is_on_cell], mesh.boundary[is_free_side, :2]])
    region = mesh.regions.get(name)
    if raw.node_set and not len(edges):
        edges = _edges_of_node_set(mesh, nodes, region)
    nodes = np.union1d(nodes, mesh.edges[mesh.among(mesh.edges, edges)])
    is_beside_region = bool(raw.node_set) and region is not None and not np.isin(mesh.cell_nodes(region), nodes).all()
    return Group(nodes, edges, np.concatenate([unused_points, stray_midpoints]), is_beside_region)


def _build_mesh(path: Path, raw: RawMesh) -> Mesh:
    """Return a file's mesh as a checked plane mesh, without unused nodes and repeated cells."""
    kinds = {kind for kind, cells in raw.blocks if len(cells)}
    if not kinds:
        raise InputError(
            f"{path}: it has no triangles or quadrilaterals; mesh in 2D, and put the surfaces in a physical group"
        )
    if kinds & _FIRST_ORDER and kinds - _FIRST_ORDER:
        raise InputError(f"{path}: it mixes first- and second-order cells; export it with one order")
    # Meshers keep construction points, such as the centre of an arc, that no cell uses.
    used = np.unique(np.concatenate([cells.ravel() for _, cells in raw.blocks]))
    node_numbers = np.full(len(raw.points), -1)
    node_numbers[used] = np.arange(len(used))
    points = raw.points[:, _plane_axes(path, raw.points[used])]
    cells, cell_numbers = _distinct_cells(path, raw, points[used], node_numbers)
    regions = {name: np.unique(cell_numbers[np.concatenate(parts)]) for name, parts in raw.regions.items()}
    mesh = Mesh(points[used], cells, regions, origin=raw.origin)
    groups = Groups(
        raw.groups, lambda name: _build_group(mesh, name, raw.groups[name], points, node_numbers, cell_numbers)
    )
    return replace(mesh, groups=groups)


def read_mesh(path: Path) -> Mesh:
    """Read a plane mesh, with its named or numbered regions and groups, from a Gmsh (.msh) or Abaqus (.inp) file."""
    readers = {".msh": read_gmsh, ".inp": read_abaqus}
    if path.suffix.lower() not in readers:
        raise InputError(
            f"{path}: this is not a mesh that can be read; export it as Gmsh .msh (2.2 or 4.1) or Abaqus .inp"
        )
    return _build_mesh(path, readers[path.suffix.lower()](path))
