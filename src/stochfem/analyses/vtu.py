"""Writing values at the nodes or in the cells of a mesh as a VTU file, which ParaView opens."""

from pathlib import Path

import numpy as np

from stochfem.core.arrays import Array
from stochfem.models.sketch import Location


def _blocks_in_order(cells: dict[str, Array], order: Array | None) -> list[tuple[str, Array]]:
    """Return the cells in the order of a vector's components, as blocks of successive cells of one type."""
    if order is None:
        return list(cells.items())
    kinds = list(cells)
    listed = np.argsort(order)
    types = np.concatenate([np.full(len(cells[kind]), k) for k, kind in enumerate(kinds)])[listed]
    rows = np.concatenate([np.arange(len(nodes)) for nodes in cells.values()])[listed]
    starts = np.flatnonzero(np.diff(types, prepend=-1))
    parts = np.split(rows, starts[1:])
    return [(kinds[k], cells[kinds[k]][part]) for k, part in zip(types[starts], parts, strict=True)]


def write_vtu(path: Path, arrays: dict[str, Array], location: Location | None) -> None:
    """Write some vectors by name, on the nodes or the cells of their location, or else along a line of components."""
    import meshio

    count = len(next(iter(arrays.values())))
    location = location or Location(points=np.arange(1.0, count + 1)[:, None] * [1, 0])
    cells = _blocks_in_order(location.cells or {"line": np.arange(count - 1)[:, None] + [0, 1]}, location.order)
    points = np.pad(location.points, [(0, 0), (0, 3 - location.points.shape[1])])
    if location.on == "nodes":
        mesh = meshio.Mesh(points, cells, point_data=arrays)
    else:
        ends = np.cumsum([len(nodes) for _, nodes in cells])[:-1]
        mesh = meshio.Mesh(points, cells, cell_data={name: np.split(values, ends) for name, values in arrays.items()})
    meshio.vtu.write(path, mesh)
