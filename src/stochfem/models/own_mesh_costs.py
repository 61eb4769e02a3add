"""Pessimistic estimates of the time and the memory that a user's function takes on a mesh, from the cells alone.

The function is taken to assemble quadratic elements with one unknown for each axis in scikit-fem, and to solve them by
SciPy's sparse LU. With n unknowns, of which b lie in a cross-section, that takes n b^2 operations and n b numbers.
The coefficients are about twice those that were measured for elasticity.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stochfem.core.arrays import Array
from stochfem.models.protocols import Effort, Footprint
from stochfem.numerics.fem.cell_types import CELL_TYPES
from stochfem.numerics.fem.mesh import Mesh

# The error budget solves no finer mesh on which one run may take more than this.
_MOST_MEGABYTES = 6000
_MOST_SECONDS = 300
_MOST_HALVINGS = 3

_SECONDS_TO_START = 1.0
_SECONDS_PER_CALL = 0.01
_SECONDS_PER_OPERATION = 3e-10
_MEGABYTES_PER_NUMBER = 2.4e-5
_MEGABYTES_OF_PYTHON = 200


class _CellCost(NamedTuple):
    """What one cell adds to the assembly."""

    per_brick: int
    """How many such cells fill a square or a cube."""
    points: int
    seconds: float
    megabytes: float


# By the number of axes, and of a cell's corners.
_CELL_COSTS = {
    (1, 2): _CellCost(1, 5, 1e-5, 0.002),
    (2, 3): _CellCost(2, 12, 5e-5, 0.01),
    (2, 4): _CellCost(1, 25, 6e-4, 0.04),
    (3, 4): _CellCost(6, 15, 5e-4, 0.06),
    (3, 8): _CellCost(1, 64, 2e-2, 0.6),
}


def _cells_in_section(lower: Array, upper: Array) -> float:
    """Return how many cells a cut through a cell's middle meets on average, given their ends along one axis."""
    middles = (lower + upper) / 2
    return float(np.mean(np.searchsorted(np.sort(lower), middles, "right") - np.searchsorted(np.sort(upper), middles)))


@dataclass(frozen=True)
class OwnMeshSize:
    """The size of a mesh, as far as it decides the cost of a run."""

    axes: int
    corners: int
    cells: float
    section: float
    """The number of cells in a cross-section, along the axis for which it is least."""

    @classmethod
    def of(cls, mesh: Mesh) -> "OwnMeshSize":
        """Return the size of this mesh."""
        corners = [mesh.points[nodes[:, : CELL_TYPES[kind].corner_count]] for kind, nodes in mesh.cells.items()]
        lower = np.concatenate([points.min(axis=1) for points in corners])
        upper = np.concatenate([points.max(axis=1) for points in corners])
        section = min(map(_cells_in_section, lower.T, upper.T))
        return cls(mesh.axes, max(points.shape[1] for points in corners), len(lower), section)

    def halved(self, times: int) -> "OwnMeshSize":
        """Return the size after so many halvings of the cells. With -1, they are merged."""
        return replace(
            self, cells=self.cells * 2 ** (times * self.axes), section=self.section * 2 ** (times * (self.axes - 1))
        )

    def footprint(self) -> Footprint:
        """Return the time and the memory of a run."""
        cell = _CELL_COSTS[self.axes, self.corners]
        across = (self.section / cell.per_brick) ** (1 / max(1, self.axes - 1))
        band = self.axes * (2 * across + 1) ** (self.axes - 1)
        unknowns = band * (2 * self.cells / self.section + 1)
        seconds = _SECONDS_PER_CALL + cell.seconds * self.cells + _SECONDS_PER_OPERATION * unknowns * band**2
        megabytes = _MEGABYTES_OF_PYTHON + cell.megabytes * self.cells + _MEGABYTES_PER_NUMBER * unknowns * band
        return Footprint(Effort(_SECONDS_TO_START, seconds, round(cell.points * self.cells)), megabytes)

    def finer_footprints(self) -> dict[int, Footprint]:
        """Return the estimates for each number of halvings that the error budget may solve."""
        footprints = {times: self.halved(times).footprint() for times in range(1, _MOST_HALVINGS + 1)}
        return {
            times: footprint
            for times, footprint in footprints.items()
            if footprint.megabytes <= _MOST_MEGABYTES and footprint.effort.run <= _MOST_SECONDS
        }
