"""Cells that the boundaries between layers cut: each layer's share of them, and the direction of the layers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.fem.elements import CellBlock
from stochfem.numerics.fem.layer_strains import layer_axes

# A boundary that only touches a cell gives the cell's layers their direction with this weight, if no other cuts it.
_TOUCHING_WEIGHT = 1e-9


@dataclass(frozen=True)
class CutCells:
    """Some cells of one type, with the boundaries that lie in them in one run."""

    block: CellBlock
    rows: Array
    """The cells' numbers within the block."""
    heights: Array
    """The height of each node above each boundary, from the top one down, shape (cells, boundaries, nodes)."""

    @property
    def nodes(self) -> Array:
        """The nodes of each cell."""
        return np.asarray(self.block.nodes[self.rows])

    @property
    def gauss_points(self) -> Array:
        """The numbers of the cells' Gauss points among those of the whole mesh, shape (cells, Gauss points)."""
        return self.block.gauss_point_numbers(self.rows)

    @cached_property
    def root_volumes(self) -> Array:
        """The root of the volume that each Gauss point stands for, shape (cells, Gauss points, 1)."""
        return np.asarray(np.sqrt(self.block.dx[self.rows])[..., None])

    @cached_property
    def _shares_above(self) -> Array:
        """The share matrix of each cell's part above each boundary."""
        cells, boundaries, nodes = self.heights.shape
        shares = self.block.reference.shares_above(self.heights.reshape(-1, nodes))
        return shares.reshape(cells, boundaries, *shares.shape[1:])

    @cached_property
    def shares(self) -> Array:
        """The share matrix of each layer, shape (cells, layers, Gauss points, Gauss points)."""
        whole = np.broadcast_to(np.eye(self.block.dx.shape[1]), self._shares_above[:, :1].shape)
        return np.diff(self._shares_above, axis=1, prepend=0, append=whole)

    @cached_property
    def _regression_weights(self) -> Array:
        """The weights that turn nodal values into their derivatives in plan, shape (cells, axes - 1, nodes)."""
        plan = self.block.local_coordinates[self.rows, :, :-1].swapaxes(1, 2)
        plan = plan - plan.mean(axis=2, keepdims=True)
        return np.linalg.solve(plan @ plan.swapaxes(1, 2), plan)

    @cached_property
    def _boundary_angles(self) -> Array:
        """The inclination of each boundary along each horizontal axis, shape (cells, boundaries, axes - 1)."""
        levels = self.block.local_coordinates[self.rows, None, :, -1] - self.heights
        return np.asarray(np.arctan(levels @ self._regression_weights.swapaxes(1, 2)))

    @cached_property
    def _fractions_above(self) -> Array:
        """The mean diagonal entry of `_shares_above`, which rises from 0 to 1 as a boundary sinks through a cell."""
        return np.asarray(np.einsum("cbgg->cb", self._shares_above) / self.block.dx.shape[1])

    @cached_property
    def _boundary_weights(self) -> Array:
        """The weight of each boundary in a cell's direction. It fades as the boundary leaves the cell."""
        is_above = self.heights.real > 0
        touches = is_above.any(axis=2) & ~is_above.all(axis=2)
        return np.asarray(touches * (self._fractions_above * (1 - self._fractions_above) + _TOUCHING_WEIGHT))

    @cached_property
    def _angles(self) -> Array:
        """The inclinations of the layers in each cell, as the weighted mean over its boundaries."""
        weights = self._boundary_weights[..., None]
        return np.asarray((weights * self._boundary_angles).sum(axis=1) / weights.sum(axis=1))

    @cached_property
    def _layer_axes(self) -> Array:
        """The directions along each cell's layers and their normal, shape (cells, directions, axes)."""
        return layer_axes(self._angles)

    @cached_property
    def _moment_derivatives(self) -> Array:
        """The derivatives of the moments of each cell's part above each boundary by the `heights`."""
        return self.block.reference.moment_derivatives(self.heights.reshape(-1, self.heights.shape[2]))

    def _height_derivatives(self, d_shares: Array, d_angles: Array) -> Array:
        """Return an output's derivatives by the `heights`, given those by the `shares` and by the `_angles`."""
        gauss_count = self.block.dx.shape[1]
        weights = self._boundary_weights
        d_sums = (d_angles / weights.sum(axis=1, keepdims=True))[:, None]
        d_weights = (d_sums * (self._boundary_angles - self._angles[:, None])).sum(axis=2)
        d_diagonals = d_weights * (1 - 2 * self._fractions_above) / gauss_count
        d_above = d_diagonals[..., None, None] * np.eye(gauss_count) - np.diff(d_shares, axis=1)
        d_heights = self.block.reference.height_derivatives(
            self._moment_derivatives, d_above.reshape(-1, gauss_count, gauss_count)
        )
        d_inclinations = d_sums * weights[..., None] * np.cos(self._boundary_angles) ** 2
        return np.asarray(d_heights.reshape(self.heights.shape) - d_inclinations @ self._regression_weights)
