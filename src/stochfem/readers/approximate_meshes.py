"""Meshes that only a user's own solver can solve on: shells, wedges, pyramids, and mixed types of solid cell.

Stochfem needs just their nodes, their cells' centres and a picture. So it keeps the corners of each cell, and takes
every solid cell for a hexahedron that repeats some of them.
"""

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.fem.cell_types import CELL_TYPES, LINEAR_KINDS

# The nodes of each shape of solid cell that stand at the corners of a hexahedron.
_AS_HEXAHEDRON = {
    "tetra": [0, 1, 2, 2, 3, 3, 3, 3],
    "pyramid": [0, 1, 2, 3, 4, 4, 4, 4],
    "wedge": [0, 1, 2, 2, 3, 4, 5, 5],
    "hexahedron": list(range(8)),
}


def cell_axes(kind: str) -> int:
    """Return the number of dimensions of a type of cell, which may be a wedge or a pyramid."""
    return CELL_TYPES[kind].axes if kind in CELL_TYPES else 3


def corner_cells(kind: str, nodes: Array) -> tuple[str, Array]:
    """Return cells as linear triangles, quadrilaterals or hexahedra, with the name of that type."""
    shape = LINEAR_KINDS[CELL_TYPES[kind].quadratic_kind] if kind in CELL_TYPES else kind
    if shape in _AS_HEXAHEDRON:
        return "hexahedron", np.asarray(nodes[:, _AS_HEXAHEDRON[shape]])
    return shape, np.asarray(nodes[:, : CELL_TYPES[shape].corner_count])
