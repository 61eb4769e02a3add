"""A plane mesh from a mesher's file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.fem.mesh import CORNERS, Group, Groups, Mesh
from stochfem.readers.abaqus.names import read_abaqus
from stochfem.readers.gmsh.names import read_gmsh
from stochfem.readers.raw_mesh import RawGroup, RawMesh

_NONE = np.zeros(0, dtype=int)


def _plane(path: Path, points: Array) -> Array:
    """The two coordinates that vary. A mesh in the x-z plane has z for its y."""
    if not (np.abs(points) < 1e100).all():
        raise InputError(
            f"{path}: a node has a coordinate that is not a number of any usual size; export the mesh again"
        )
    spans = np.ptp(points, axis=0)
    varying = np.flatnonzero(spans > 1e-9 * spans.max())
    if len(varying) != 2:
        raise InputError(f"{path}: the mesh does not lie in a coordinate plane; mesh the section in the x-y plane")
    return varying


def _anticlockwise(path: Path, points: Array, kind: str, cells: Array) -> Array:
    n = CORNERS[kind]
    sides = points[np.roll(cells[:, :n], -1, axis=1)] - points[cells[:, :n]]
    following = np.roll(sides, -1, axis=1)
    turns = sides[..., 0] * following[..., 1] - sides[..., 1] * following[..., 0]
    area = turns.sum(axis=1)
    # A straight angle, or a quadrilateral collapsed to a triangle, can still be integrated.
    bad = ((turns * np.sign(area)[:, None]).min(axis=1) < -1e-6 * np.abs(area)) | (
        np.abs(area) <= 1e-12 * (sides**2).sum(axis=(1, 2))
    )
    if bad.any():
        x, y = points[cells[bad.argmax(), :n]].mean(axis=0)
        raise InputError(
            f"{path}: {bad.sum()} cells are flat or not convex, one near ({x:.8g}, {y:.8g}); mesh again there"
        )
    mirrored = [0, *range(n - 1, 0, -1), *range(2 * n - 1, n - 1, -1), 2 * n][: cells.shape[1]]
    return np.where((area < 0)[:, None], cells[:, mirrored], cells)


def _cells(path: Path, raw: RawMesh, points: Array, number: Array) -> tuple[dict[str, Array], Array]:
    """The cells by type, and the new number of each cell of the file."""
    cells, first = {}, 0
    kinds = np.repeat([kind for kind, _ in raw.blocks], [len(block) for _, block in raw.blocks])
    renumbered = np.empty(len(kinds), dtype=int)
    for kind in sorted(set(kinds.tolist())):
        listed = number[np.concatenate([block for name, block in raw.blocks if name == kind])]
        # Gmsh 2.2 lists a cell once for each of its groups.
        _, distinct, which = np.unique(np.sort(listed, axis=1), axis=0, return_index=True, return_inverse=True)
        cells[kind] = _anticlockwise(path, points, kind, listed[distinct])
        renumbered[kinds == kind] = first + which.ravel()
        first += len(distinct)
    return cells, renumbered


def _edges_of_nodes(mesh: Mesh, nodes: Array, region: Array | None) -> Array:
    """The edges that a set of nodes stands for, where a file has nothing else to name a line with.

    For a set of edges, Abaqus/CAE also lists the cells beside them, which leaves out a gap of one edge. A set on the
    boundary takes no edge that cuts a corner.
    """
    sides = np.flatnonzero(np.isin(mesh.sides, nodes).all(axis=1))
    if region is not None and np.isin(region, mesh.side_cells[sides]).all():
        sides = sides[np.isin(mesh.side_cells[sides], region)]
        if np.isin(mesh.cell_nodes(region), nodes).all():
            return np.asarray(mesh.sides[sides, :2])
    outer = sides[np.isin(sides, mesh.boundary_sides)]
    on_boundary = np.isin(mesh.sides[sides], mesh.sides[outer]).all()
    return np.asarray(mesh.sides[outer if on_boundary else sides, :2])


def _group(mesh: Mesh, name: str, raw: RawGroup, file_points: Array, number: Array, cell_number: Array) -> Group:
    """`number` and `cell_number` take the file's nodes and cells to the mesh's; an unused node has -1."""
    listed = np.concatenate([_NONE, *raw.points, *raw.node_set])
    nodes, loose = np.setdiff1d(number[listed], [-1]), [file_points[listed[number[listed] < 0]]]
    lines = np.concatenate([_NONE.reshape(0, 2), *raw.edges])
    on_cells = (number[lines] >= 0).all(axis=1) & mesh.among(number[lines], mesh.edges)
    loose.append(file_points[lines[~on_cells]].mean(axis=1))
    exposed = np.isin(mesh.side_cells[mesh.boundary_sides], cell_number[np.concatenate([_NONE, *raw.exposed])])
    edges, region = np.concatenate([number[lines[on_cells]], mesh.boundary[exposed, :2]]), mesh.regions.get(name)
    if raw.node_set and not len(edges):
        edges = _edges_of_nodes(mesh, nodes, region)
    nodes = np.union1d(nodes, mesh.edges[mesh.among(mesh.edges, edges)])
    beside = bool(raw.node_set) and region is not None and not np.isin(mesh.cell_nodes(region), nodes).all()
    return Group(nodes, edges, np.concatenate(loose), beside)


def _cleaned(path: Path, raw: RawMesh) -> Mesh:
    kinds = {kind for kind, cells in raw.blocks if len(cells)}
    if not kinds:
        raise InputError(
            f"{path}: it has no triangles or quadrilaterals; mesh in 2D, and put the surfaces in a physical group"
        )
    if kinds & {"triangle", "quad"} and kinds - {"triangle", "quad"}:
        raise InputError(f"{path}: it mixes first- and second-order cells; export it with one order")
    # Meshers keep construction points, such as the centre of an arc, that no cell uses.
    used = np.unique(np.concatenate([cells.ravel() for _, cells in raw.blocks]))
    number = np.full(len(raw.points), -1)
    number[used] = np.arange(len(used))
    points = raw.points[:, _plane(path, raw.points[used])]
    cells, cell_number = _cells(path, raw, points[used], number)
    regions = {name: np.unique(cell_number[np.concatenate(parts)]) for name, parts in raw.regions.items()}
    mesh = Mesh(points[used], cells, regions, origin=raw.origin)
    return replace(
        mesh, groups=Groups(raw.groups, lambda name: _group(mesh, name, raw.groups[name], points, number, cell_number))
    )


def read_mesh(path: Path) -> Mesh:
    """Gmsh (.msh) and Abaqus (.inp) files, with their named or numbered regions and groups."""
    readers = {".msh": read_gmsh, ".inp": read_abaqus}
    if path.suffix.lower() not in readers:
        raise InputError(
            f"{path}: this is not a mesh that can be read; export it as Gmsh .msh (2.2 or 4.1) or Abaqus .inp"
        )
    return _cleaned(path, readers[path.suffix.lower()](path))
