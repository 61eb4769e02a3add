"""A plane mesh from a mesher's file."""

from pathlib import Path

import numpy as np

from stochfem.arrays import Array
from stochfem.errors import InputError
from stochfem.fem.mesh import CORNERS, Mesh
from stochfem.readers import abaqus, gmsh
from stochfem.readers.raw_mesh import RawMesh


def _plane(path: Path, points: Array) -> Array:
    """The two coordinates that vary. A mesh in the x-z plane has z for its y."""
    spans = np.ptp(points, axis=0)
    varying = np.flatnonzero(spans > 1e-9 * spans.max())
    if len(varying) != 2:
        raise InputError(f"{path}: the mesh does not lie in a coordinate plane; mesh the section in the x-y plane")
    return points[:, varying]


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


def _cleaned(path: Path, raw: RawMesh) -> Mesh:
    kinds = {kind for kind, cells in raw.blocks if len(cells) and not kind.startswith(("line", "vertex"))}
    if other := sorted(kinds - set(CORNERS)):
        raise InputError(
            f"{path}: it has {other[0]} cells; export a plane mesh of triangles or quadrilaterals of order 1 or 2"
        )
    if not kinds:
        raise InputError(
            f"{path}: it has no triangles or quadrilaterals; mesh in 2D, and put the surfaces in a physical group"
        )
    if kinds & {"triangle", "quad"} and kinds - {"triangle", "quad"}:
        raise InputError(f"{path}: it mixes first- and second-order cells; export it with one order")
    # Meshers keep construction points, such as the centre of an arc, that no cell uses.
    used = np.unique(np.concatenate([cells.ravel() for kind, cells in raw.blocks if kind in kinds]))
    number = np.full(len(raw.points), -1)
    number[used] = np.arange(len(used))
    points, cells, first = _plane(path, raw.points[used]), {}, 0
    cell_numbers: dict[int, Array] = {}
    for kind in sorted(kinds):
        members = [i for i, block in enumerate(raw.blocks) if block[0] == kind]
        listed = number[np.concatenate([raw.blocks[i][1] for i in members])]
        # Gmsh 2.2 lists a cell once for each of its groups.
        _, distinct, which = np.unique(np.sort(listed, axis=1), axis=0, return_index=True, return_inverse=True)
        cells[kind] = _anticlockwise(path, points, kind, listed[distinct])
        parts = np.split(first + which.ravel(), np.cumsum([len(raw.blocks[i][1]) for i in members])[:-1])
        cell_numbers |= dict(zip(members, parts, strict=True))
        first += len(distinct)
    regions, nodes = {}, {name: [members] for name, members in raw.node_sets.items()}
    for name, parts_of_set in raw.sets.items():
        if areas := [cell_numbers[i][rows] for i, rows in parts_of_set if i in cell_numbers and len(rows)]:
            regions[name] = np.unique(np.concatenate(areas))
        nodes.setdefault(name, []).extend(
            raw.blocks[i][1][rows].ravel() for i, rows in parts_of_set if i not in cell_numbers
        )
    groups = {name: np.setdiff1d(number[np.concatenate(parts)], [-1]) for name, parts in nodes.items() if parts}
    return Mesh(points, cells, regions, {name: members for name, members in groups.items() if len(members)})


def read_mesh(path: Path) -> Mesh:
    """Gmsh (.msh) and Abaqus (.inp) files, with their named or numbered regions and groups."""
    readers = {".msh": gmsh.read, ".inp": abaqus.read}
    if path.suffix.lower() not in readers:
        raise InputError(
            f"{path}: this is not a mesh that can be read; export it as Gmsh .msh (2.2 or 4.1) or Abaqus .inp"
        )
    return _cleaned(path, readers[path.suffix.lower()](path))
