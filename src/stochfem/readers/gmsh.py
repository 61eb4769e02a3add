"""Gmsh files of version 2.2 and 4.1, text or binary, through meshio."""

import contextlib
import io
import re
import tempfile
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from stochfem.errors import InputError
from stochfem.readers.raw_mesh import RawMesh
from stochfem.readers.text import decode, read_bytes

MAX_BYTES = 500_000_000
_ENTITIES = ["point", "curve", "surface", "volume"]


def _parsed(path: Path) -> Any:
    from unittest import mock

    import meshio

    data = read_bytes(path, MAX_BYTES)
    if not re.search(rb"\$MeshFormat\s+\S+ 1 ", data[:200]):
        data = (decode(data).strip() + "\n").encode()

    # meshio's Mesh refuses a file that saves all cells but puts only some in physical groups.
    def lenient(points: Any, cells: Any, **parts: Any) -> Any:
        return SimpleNamespace(points=points, cells=cells, **parts)

    with tempfile.TemporaryDirectory() as folder, mock.patch("meshio.gmsh._gmsh41.Mesh", lenient):
        (clean := Path(folder, "mesh.msh")).write_bytes(data)
        try:
            with contextlib.redirect_stderr(io.StringIO()):
                return meshio.gmsh.read(clean)
        except (meshio.ReadError, ValueError, IndexError, KeyError, AssertionError, OverflowError, MemoryError):
            raise InputError(f"{path}: this is not a whole Gmsh mesh; export it again as version 2.2 or 4.1") from None


def read(path: Path) -> RawMesh:
    """A physical group goes by its name and its number.

    An entity goes by `surface 3`, or `3` if no group has a number.
    """
    mesh = _parsed(path)
    raw = RawMesh(mesh.points, [(block.type, block.data) for block in mesh.cells])
    names = {(int(dimension), int(tag)): name for name, (tag, dimension) in mesh.field_data.items()}
    physical, entities = (mesh.cell_data.get(f"gmsh:{kind}", []) for kind in ("physical", "geometrical"))
    numbered = {block.dim for block, tags in zip(mesh.cells, physical, strict=False) if tags.any()}
    for i, block in enumerate(mesh.cells):
        found = [(name, rows[i]) for name, rows in (mesh.cell_sets or {}).items() if not name.startswith("gmsh:")]
        groups = np.unique(physical[i]).tolist() if len(physical) == len(mesh.cells) else []
        for tag in groups:
            # A number is a curve's and a point's alike, so only the curve's goes by it.
            labels = [names.get((block.dim, tag)), str(tag) if tag and block.dim else None]
            found += [(label, np.flatnonzero(physical[i] == tag)) for label in labels if label]
        parts = np.unique(entities[i]).tolist() if entities else []
        for tag in parts:
            labels = [f"{_ENTITIES[block.dim]} {tag}", str(tag) if block.dim and not numbered else None]
            found += [(label, np.flatnonzero(entities[i] == tag)) for label in labels if label]
        for name, rows in found:
            raw.sets.setdefault(name, []).append((i, np.asarray(rows, dtype=int)))
    return raw
