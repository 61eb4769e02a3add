"""The names by which a study refers to the sets and tags of a mesh that meshio has read.

A set keeps its name. A tag is an array of whole numbers on the cells or the nodes. The cells where the tag `material`
is 3 are known as `material 3`, and also as `3` if there is no other tag. Such nodes are known as `nodes material 3`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.fem.cell_types import CELL_TYPES
from stochfem.readers.approximate_meshes import corner_cells
from stochfem.readers.raw_mesh import RawMesh

# An array with more values than this numbers the cells or the nodes, and does not group them.
_MAX_TAG_VALUES = 1000
# The sets and arrays in which meshio and scikit-fem keep records of their own.
_RECORDS = ("gmsh:bounding_entities", "gmsh:geometrical", "gmsh:dim_tags", "skfem:")


def _tags(arrays: dict[str, list[Array]]) -> dict[str, list[Array]]:
    """Return those of some arrays, each given in blocks, that are tags."""
    tags = {}
    for name, blocks in arrays.items():
        values = [np.ravel(block) for block in blocks]
        is_whole = all(part.dtype.kind in "iu" and len(part) == len(b) for part, b in zip(values, blocks, strict=True))
        if is_whole and not name.startswith(_RECORDS) and len(np.unique(np.concatenate(values))) <= _MAX_TAG_VALUES:
            tags[name] = values
    return tags


def _named_rows(mesh: Any, i: int) -> Iterator[tuple[str, Array]]:
    """Yield each name that some cells of the i-th block have, with their rows in the block."""
    for name, rows in mesh.cell_sets.items():
        if not name.startswith(_RECORDS) and rows[i] is not None and len(rows[i]):
            yield name, np.asarray(rows[i], dtype=int)
    # Gmsh's physical names and Netgen's come as a number and a dimension. MED lists the groups of each family.
    numbered = {name: np.ravel(value).tolist() for name, value in mesh.field_data.items()}
    families = getattr(mesh, "cell_tags", {})
    for tag, values in mesh.cell_data.items():
        for value in np.unique(values[i]).tolist():
            names = [f"{tag} {value}", *([str(value)] if len(mesh.cell_data) == 1 else [])]
            if tag in ("gmsh:physical", "netgen:index"):
                names += [name for name, key in numbered.items() if key == [value, mesh.cells[i].dim]]
            elif tag == "cell_tags":
                names += families.get(value, [])
            for name in names:
                yield name, np.flatnonzero(values[i] == value)


def _named_nodes(mesh: Any) -> Iterator[tuple[str, Array]]:
    """Yield each name that some nodes have, with those nodes."""
    yield from mesh.point_sets.items()
    families = getattr(mesh, "point_tags", {})
    for tag, (values,) in _tags({name: [values] for name, values in mesh.point_data.items()}).items():
        distinct = np.unique(values).tolist()
        # Some formats give every node a tag, which is the same for all unless the user has set it.
        for value in distinct if len(distinct) > 1 else ():
            for name in (f"nodes {tag} {value}", *(families.get(value, []) if tag == "point_tags" else ())):
                yield name, np.flatnonzero(values == value)


def _add_skfem_names(raw: RawMesh, mesh: Any) -> None:
    """Add the boundaries and subdomains that scikit-fem has saved in a file, in a code of its own."""
    from skfem.io.meshio import from_meshio

    try:
        saved = from_meshio(mesh)
    except (ValueError, IndexError, KeyError, TypeError, NotImplementedError):
        raise InputError("scikit-fem cannot read the names that it saved in this file; save it again") from None
    corners = np.unique(np.concatenate([corner_cells(kind, nodes)[1] for kind, nodes in raw.blocks]))
    for name, cells in (saved.subdomains or {}).items():
        raw.regions[name] = [cells]
    for name, facets in (saved.boundaries or {}).items():
        raw.group(name).add(saved.dim() - 1, corners[saved.facets[:, facets].T])


def add_names(raw: RawMesh, mesh: Any, cell_numbers: dict[int, Array]) -> None:
    """Add the sets and tags of meshio's mesh to `raw`, as regions and groups. Its other arrays of cells are dropped.

    `cell_numbers` holds the numbers in `raw` of the cells of each block that has the mesh's dimension.
    """
    if any(name.startswith("skfem:") for name in mesh.cell_data):
        _add_skfem_names(raw, mesh)
    mesh.cell_data = _tags(mesh.cell_data)
    for i, block in enumerate(mesh.cells):
        for name, rows in _named_rows(mesh, i):
            if i in cell_numbers:
                raw.regions.setdefault(name, []).append(cell_numbers[i][rows])
            else:
                raw.group(name).add(block.dim, block.data[rows, : CELL_TYPES[block.type].corner_count].astype(int))
    for name, nodes in _named_nodes(mesh):
        raw.group(name).node_set.append(np.asarray(nodes, dtype=int))
