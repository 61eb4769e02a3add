"""Reading a mesh through meshio, from a format other than Gmsh's and Abaqus's: VTU, XDMF, MED, Nastran and more."""

import contextlib
import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.fem.cell_types import CELL_TYPES
from stochfem.numerics.fem.mesh import Origin
from stochfem.readers.meshio_names import add_names
from stochfem.readers.raw_mesh import MAX_BYTES, LabelIndex, RawMesh
from stochfem.readers.text import decode, read_bytes

_XDMF = (".xdmf", ".xmf")
_NASTRAN = (".bdf", ".fem", ".nas")
# These formats number their nodes and cells by position. Of the others, meshio keeps only Nastran's numbers.
_NUMBERED_BY_POSITION = (".vtu", ".vtk", *_XDMF, ".mesh", ".meshb")
# In its remaining formats, meshio takes a file that is cut off for a whole one, or never finishes reading it.
_SUFFIXES = (*_NUMBERED_BY_POSITION, *_NASTRAN, ".med", ".e", ".exo", ".ex2", ".cgns", ".h5m", ".vol", ".avs", ".xml")
# The name of the file that holds an array of an XDMF file, before the array's place in that file.
_HEAVY_DATA = re.compile(r"""Format\s*=\s*["'](?:HDF|Binary)["'][^>]*>\s*([^<:]*[^<:\s])""")
# The card of a plane or a solid element in a Nastran deck.
_NASTRAN_CELL = re.compile(r"^ *C(?:TETRA|HEXA|PENTA|PYRA|TRIA|TRAX|QUAD|PLST)", re.MULTILINE)
_NODE_COUNTS = {kind: cell_type.node_count for kind, cell_type in CELL_TYPES.items()} | {"wedge": 6, "pyramid": 5}
_EXPORT_AGAIN = "export it again, or as Gmsh .msh, Abaqus .inp or .vtu"


def side_files(path: Path) -> list[Path]:
    """Return the other files that hold part of a mesh, such as the .h5 file of XDMF. Raise an InputError if absent."""
    files = []
    if path.suffix.lower() in _XDMF:
        files = [path.parent / name for name in dict.fromkeys(_HEAVY_DATA.findall(decode(read_bytes(path, MAX_BYTES))))]
    for file in files:
        if not file.is_file():
            raise InputError(f"{path}: part of this mesh is in {file.name}, which is missing; put it beside this file")
    return files


def _read_quietly(source: Path | io.StringIO, file_format: str | None = None) -> Any:
    """Return meshio's mesh of a file, or raise an InputError. On a bad file meshio may print, or even exit."""
    import meshio

    printed = io.StringIO()
    try:
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            mesh = meshio.read(source, file_format)
    except ImportError as error:
        raise InputError(f"this format needs the package {error.name}; run 'pip install {error.name}'") from None
    except (Exception, SystemExit) as error:
        reason = printed.getvalue() if isinstance(error, SystemExit) else f"{type(error).__name__}: {error}"
        raise InputError(f"meshio cannot read it ({' '.join(reason.split())[:160]}); {_EXPORT_AGAIN}") from None
    remarks = " ".join(printed.getvalue().split())
    if re.search(r"cannot handle|doesn't know Gmf\w*(Tri|Quad|Tet|Hex|Prism|Pyr)|End-of-file", remarks):
        raise InputError(f"meshio reads only part of it ({remarks[:160]}); export it with order 1 or 2")
    return mesh


def _read_nastran(text: str) -> Any:
    """Return meshio's mesh of a Nastran deck, or raise an InputError if meshio would pass over a part of it."""
    bulk = text.upper().expandtabs(8).rpartition("BEGIN BULK")[2]
    bulk = "".join(f"{line}\n" for line in bulk.splitlines() if line.partition("$")[0].strip())
    if not re.search(r"^ENDDATA", bulk, re.MULTILINE):
        raise InputError("it has no ENDDATA, so it may be cut off; export it again, or add that last line")
    if re.search(r"^\s*INCLUDE\b", bulk, re.MULTILINE):
        raise InputError("it has an INCLUDE, which is not read; export the whole mesh as one file")
    mesh = _read_quietly(io.StringIO(f"BEGIN BULK\n{bulk}"), "nastran")
    # This is the number of a node's coordinate system, which meshio takes for a tag.
    if np.any(mesh.point_data.pop("nastran:ref", 0)):
        raise InputError("some nodes are in a local coordinate system; export them in the basic one")
    listed = len(_NASTRAN_CELL.findall(bulk.partition("ENDDATA")[0]))
    read = sum(len(block) for block in mesh.cells if block.dim > 1)
    if read < listed:
        raise InputError(f"meshio reads only {read:,} of its {listed:,} elements; {_EXPORT_AGAIN}")
    return mesh


def _require_known_cells(mesh: Any) -> None:
    """Raise an InputError if a cell is of a type that is not read, or has a node that the file does not give."""
    for block in mesh.cells:
        if block.type not in _NODE_COUNTS:
            raise InputError(f"it has cells of the type {block.type}, which are not read; export it with order 1 or 2")
        is_whole = block.data.shape[1:] == (_NODE_COUNTS[block.type],)
        if len(block) and not (is_whole and 0 <= block.data.min() <= block.data.max() < len(mesh.points)):
            raise InputError(f"a cell has a node that the file does not give; {_EXPORT_AGAIN}")


def _node_labels(mesh: Any) -> Array:
    """Return the file's own numbers of the nodes if meshio keeps them, and else their positions from 1."""
    labels = np.asarray(getattr(mesh, "points_id", 1 + np.arange(len(mesh.points))), dtype=int)
    repeated = LabelIndex(labels).repeated
    if len(repeated):
        raise InputError(f"it has node {repeated[0]} twice; {_EXPORT_AGAIN}")
    return labels


def _to_raw_mesh(mesh: Any, has_numbers: bool) -> RawMesh:
    """Return meshio's mesh as one whose highest dimension gives the cells and regions, and the others groups."""
    _require_known_cells(mesh)
    axes = max((block.dim for block in mesh.cells if len(block)), default=0)
    if not axes:
        raise InputError("it has no cells; mesh the part before you export it")
    points = np.zeros((len(mesh.points), 3))
    points[:, : mesh.points.shape[1]] = mesh.points
    raw = RawMesh(points, _node_labels(mesh), np.arange(len(points)), origin=Origin(has_numbers=has_numbers))
    cell_numbers = {}
    for i, block in enumerate(mesh.cells):
        if block.dim == axes and len(block):
            positions = sum(map(len, raw.cell_labels)) + np.arange(len(block))
            labels = np.asarray(mesh.cells_id[i]) if hasattr(mesh, "cells_id") else 1 + positions
            cell_numbers[i] = raw.add_cells(block.type, block.data.astype(int), labels, positions)
    add_names(raw, mesh, cell_numbers)
    return raw


def read_with_meshio(path: Path) -> RawMesh:
    """Read the nodes, cells, sets and tags of a file through meshio, or raise an InputError that names the file."""
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(
            f"{path}: a mesh must be a file of the type .msh, .inp, {', '.join(_SUFFIXES)}; export it as one of these, "
            f"or try 'meshio convert {path.name} {path.stem}.vtu'"
        )
    included = side_files(path)
    data = read_bytes(path, MAX_BYTES)
    try:
        mesh = _read_nastran(decode(data)) if suffix in _NASTRAN else _read_quietly(path)
        raw = _to_raw_mesh(mesh, has_numbers=suffix in (*_NUMBERED_BY_POSITION, *_NASTRAN))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    raw.included_files = included
    return raw
