"""Reading a mesh from a mesher's file, and checking and renumbering it."""

import hashlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.fem.cell_types import CELL_TYPES
from stochfem.numerics.fem.mesh import Group, Groups, Listing, Mesh
from stochfem.readers.abaqus.cards import included_files
from stochfem.readers.abaqus.names import read_abaqus
from stochfem.readers.approximate_meshes import cell_axes, corner_cells
from stochfem.readers.cell_checks import oriented_cells
from stochfem.readers.gmsh.names import read_gmsh
from stochfem.readers.meshio_files import read_with_meshio, side_files
from stochfem.readers.node_sets import facets_and_lines
from stochfem.readers.raw_mesh import MAX_BYTES, ONE_SOLID_SHAPE, RawGroup, RawMesh
from stochfem.readers.text import read_bytes

# A larger coordinate comes from a damaged file, and products of such numbers would overflow.
_MAX_COORDINATE = 1e100
# An extent below this fraction of the mesh's largest one is round-off.
_FLAT_EXTENT = 1e-9
# The remedy for a file that lacks the cells of a solid.
MESH_THE_VOLUME = "mesh the volume in tetrahedra or hexahedra (in Gmsh: mesh in 3D, and put it in a Physical Volume)"
# The mesh that was read last, under its path, with the digest of each of its files. A job asks for it several times.
_LATEST: dict[tuple[Path, bool], tuple[dict[Path, bytes], Mesh]] = {}


def _join_indices(parts: list[Array]) -> Array:
    """Return the arrays of indices joined into one, which is empty if there are none."""
    return np.concatenate([np.zeros(0, dtype=int), *parts])


def _cell_axes(raw: RawMesh, is_own: bool) -> int:
    """Return the number of the cells' dimensions, or raise an InputError if the file lacks the cells that it needs."""
    axes = max((cell_axes(kind) for kind, cells in raw.blocks if len(cells)), default=0)
    if is_own and 0 < axes < raw.geometry_axes:
        part = "surface" if raw.geometry_axes == 2 else "volume"
        raise InputError(
            f"its geometry has a {part}, but the file has no cells of it; mesh in {raw.geometry_axes}D and put it in a "
            f"Physical {part.title()}, or else delete the {part}"
        )
    if axes < (1 if is_own else 2):
        raise InputError(
            "it has no triangles or quadrilaterals, and no solid cells; mesh in 2D, and put the surfaces in a "
            f"physical group, or for a solid, {MESH_THE_VOLUME}"
        )
    return axes


def _varying_axes(points: Array) -> Array:
    """Return the indices of the coordinates that vary, or raise an InputError if one is no usual number."""
    if not (np.abs(points) < _MAX_COORDINATE).all():
        raise InputError("a node has a coordinate that is not a number of any usual size; export the mesh again")
    extents = np.ptp(points, axis=0)
    return np.flatnonzero(extents > _FLAT_EXTENT * extents.max())


def _why_unsolvable(kinds: set[str], axes: int, varying_count: int) -> str | None:
    """Return why neither our models nor scikit-fem can solve on these types of cell, with a remedy, or else None."""
    for kind, plural in (("wedge", "wedges (prisms)"), ("pyramid", "pyramids")):
        if kind in kinds:
            return f"it has {plural}; {ONE_SOLID_SHAPE}"
    cell_types = [CELL_TYPES[kind] for kind in kinds]
    if len({cell_type.is_linear for cell_type in cell_types}) > 1:
        return "it mixes first- and second-order cells; export it with one order"
    if axes == 3 and len({cell_type.shape for cell_type in cell_types}) > 1:
        return f"it mixes tetrahedra and hexahedra, whose faces cannot match; {ONE_SOLID_SHAPE}"
    if axes == 3 and len(cell_types) > 1:
        return "it mixes hexahedra of 20 and of 27 nodes; export it with one of these types"
    if axes == 2 and varying_count != 2:
        return (
            "the mesh does not lie in a coordinate plane, and has only surfaces or shells; mesh the section in the "
            f"x-y plane, or for a solid, {MESH_THE_VOLUME}"
        )
    return None


def _distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Return the index and the inverse of `np.unique` along the first axis, which itself takes several times longer."""
    order = np.lexsort(rows.T[::-1])
    is_new = np.diff(rows[order], axis=0, prepend=-1).any(axis=1)
    inverse = np.empty(len(rows), dtype=int)
    inverse[order] = np.cumsum(is_new) - 1
    return order[is_new], inverse


def _distinct_cells(
    raw: RawMesh, points: Array, node_numbers: Array, is_solvable: bool
) -> tuple[dict[str, Array], Array]:
    """Return the distinct cells by type, none of them mirrored, and the new number of each cell of the file.

    `node_numbers` maps the file's nodes to the rows of `points`. Only a solvable mesh's cells are checked and turned.
    """
    cells = {}
    first_number = 0
    kinds = np.repeat([kind for kind, _ in raw.blocks], [len(block) for _, block in raw.blocks])
    cell_numbers = np.empty(len(kinds), dtype=int)
    for kind in sorted({kind for kind, block in raw.blocks if len(block)}):
        nodes = node_numbers[np.concatenate([block for name, block in raw.blocks if name == kind])]
        # Gmsh 2.2 lists a cell once for each of its groups.
        distinct, inverse = _distinct_rows(np.sort(nodes, axis=1))
        cells[kind] = oriented_cells(points, kind, nodes[distinct]) if is_solvable else nodes[distinct]
        cell_numbers[kinds == kind] = first_number + inverse
        first_number += len(distinct)
    return cells, cell_numbers


def _sides_at(mesh: Mesh, nodes: Array) -> Array:
    """Return the sides whose first corner is one of these nodes, which shortens a search among a large mesh's sides."""
    return np.asarray(mesh.sides[np.isin(mesh.sides[:, 0], nodes)])


def _on_cells(
    mesh: Mesh, parts: list[Array], count: int, file_points: Array, node_numbers: Array
) -> tuple[Array, Array]:
    """Return those of a file's edges or faces that are the mesh's own, and the centres of the others.

    `parts` holds their corners, of which the mesh's own have `count`.
    """
    fitting = np.concatenate([np.zeros((0, count), dtype=int), *(part for part in parts if part.shape[1] == count)])
    corners = node_numbers[fitting]
    is_on_cell = (corners >= 0).all(axis=1)
    if len(corners):
        is_on_cell &= (
            mesh.edges_among(corners, mesh.edges) if count == 2 else mesh.among(corners, _sides_at(mesh, corners))
        )
    others = [fitting[~is_on_cell], *(part for part in parts if part.shape[1] != count)]
    return corners[is_on_cell], np.concatenate([file_points[part].mean(axis=1) for part in others])


def _build_group(
    mesh: Mesh, name: str, raw: RawGroup, file_points: Array, node_numbers: Array, cell_numbers: Array
) -> Group:
    """Return the mesh's group of nodes, facets and lines for what the file lists under one name.

    `node_numbers` and `cell_numbers` map the file's nodes and cells to the mesh's. A node that no cell uses has -1.
    """
    file_nodes = _join_indices(raw.points + raw.node_set)
    nodes = np.setdiff1d(node_numbers[file_nodes], [-1])
    unused_points = file_points[file_nodes[node_numbers[file_nodes] < 0]]

    if mesh.axes == 1:
        return Group(nodes, np.intersect1d(nodes, mesh.sides)[:, None], unused_points)

    corner_count = mesh.side_type.corner_count
    file_facets, file_lines = (raw.edges, []) if mesh.axes == 2 else (raw.faces, raw.edges)
    facets, stray_facets = _on_cells(mesh, file_facets, corner_count, file_points, node_numbers)
    lines, stray_lines = _on_cells(mesh, file_lines, 2, file_points, node_numbers)

    is_free_side = np.isin(mesh.side_cells[mesh.boundary_sides], cell_numbers[_join_indices(raw.free_side_cells)])
    facets = np.concatenate([facets, mesh.boundary[is_free_side, :corner_count]])
    region = mesh.regions.get(name)
    if raw.node_set and not len(facets) and not len(lines):
        facets, lines = facets_and_lines(mesh, nodes, region)
    sides = _sides_at(mesh, facets)
    nodes = np.union1d(nodes, sides[mesh.among(sides, facets)])
    if len(lines):
        nodes = np.union1d(nodes, mesh.edges[mesh.edges_among(mesh.edges, lines)])
    is_beside_region = bool(raw.node_set) and region is not None and not np.isin(mesh.cell_nodes(region), nodes).all()
    return Group(nodes, facets, np.concatenate([unused_points, stray_facets, stray_lines]), is_beside_region, lines)


def _listing(numbers: Array, labels: Array, positions: Array) -> Listing:
    """Return how a file lists the nodes or cells that have these numbers in the mesh, where -1 stands for none."""
    rows = np.argsort(positions)
    rows = rows[numbers[rows] >= 0]
    rows = rows[np.sort(np.unique(numbers[rows], return_index=True)[1])]
    return Listing(numbers[rows], labels[rows].astype(np.int64), np.delete(labels, rows))


def _build_mesh(raw: RawMesh, is_own: bool) -> Mesh:
    """Return a file's mesh as a checked mesh, without unused nodes and repeated cells.

    It keeps the coordinates that vary, so a plane mesh in the x-z plane has z for its y.
    """
    axes = _cell_axes(raw, is_own)
    # Meshers keep construction points, such as the centre of an arc, that no cell uses.
    used = np.flatnonzero(np.bincount(np.concatenate([cells.ravel() for _, cells in raw.blocks])))
    node_numbers = np.full(len(raw.points), -1)
    node_numbers[used] = np.arange(len(used))
    varying = _varying_axes(raw.points[used])
    if axes == 1 and len(varying) != 1:
        raise InputError(
            "it has only lines, and they do not lie along one axis; if the part is a surface or a volume, mesh that "
            "(in Gmsh: and put it in a physical group)"
        )
    unsolvable = _why_unsolvable({kind for kind, cells in raw.blocks if len(cells)}, axes, len(varying))
    if unsolvable and not is_own:
        raise InputError(unsolvable)
    if unsolvable:
        raw = replace(raw, blocks=[corner_cells(kind, cells) for kind, cells in raw.blocks], groups={})
    points = raw.points[:, varying] if len(varying) == axes else raw.points
    cells, cell_numbers = _distinct_cells(raw, points[used], node_numbers, is_solvable=not unsolvable)
    regions = {name: np.unique(cell_numbers[np.concatenate(parts)]) for name, parts in raw.regions.items()}
    raw_groups = raw.groups
    groups = Groups(
        raw_groups, lambda name: _build_group(mesh, name, raw_groups[name], points, node_numbers, cell_numbers)
    )
    listings = {
        "nodes": _listing(node_numbers, raw.node_labels, raw.node_positions),
        "cells": _listing(cell_numbers, np.concatenate(raw.cell_labels), np.concatenate(raw.cell_positions)),
    }
    mesh: Mesh = Mesh(
        points[used], cells, regions, groups, replace(raw.origin, listings=listings, unsolvable=unsolvable)
    )
    return mesh


def _digest(path: Path) -> bytes:
    """Return a hash of a file's bytes."""
    return hashlib.sha256(read_bytes(path, MAX_BYTES)).digest()


def other_files(path: Path) -> list[Path]:
    """Return the other files that hold part of a mesh: those that a deck includes, or its side files."""
    return included_files(path) if path.suffix.lower() == ".inp" else side_files(path)


def read_mesh(path: Path, is_own: bool = False) -> Mesh:
    """Read a mesh, with its named or numbered regions and groups, from a Gmsh (.msh) or Abaqus (.inp) file.

    A mesh for a user's own model, with `is_own`, may also have lines, shells or wedges, and be in meshio's formats.
    If the files are those of the last call and have not changed, the same Mesh is returned, so it must not be altered.
    """
    readers = {".msh": read_gmsh, ".inp": read_abaqus}
    if path.suffix.lower() not in readers and not is_own:
        raise InputError(
            f"{path}: this is not a mesh that can be read; export it as Gmsh .msh (2.2 or 4.1) or Abaqus .inp"
        )
    if (path, is_own) in _LATEST:
        digests, mesh = _LATEST[path, is_own]
        if all(file.is_file() and _digest(file) == digest for file, digest in digests.items()):
            return mesh
    _LATEST.clear()
    digests = {path: _digest(path)}
    raw = readers.get(path.suffix.lower(), read_with_meshio)(path)
    digests |= {file: _digest(file) for file in raw.included_files}
    try:
        mesh = _build_mesh(raw, is_own)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    _LATEST[path, is_own] = (digests, mesh)
    return mesh
