"""The geometry that greedy selections share: centred, unit-norm candidates against a growing orthonormal basis."""

import numpy as np

from stochfem.arrays import Array
from stochfem.chaos.least_squares import capacity


class ActiveSet:
    """`overlaps[k]` holds the products of all candidates with the k-th orthonormal vector of the active ones.

    It is a partial Cholesky factor of the candidates' correlation matrix, so a step costs O(active x candidates)
    whatever the number of runs. The candidates themselves are never copied.
    """

    def __init__(self, psi: Array, y: Array) -> None:
        self._psi = psi
        runs = psi.shape[1]
        self._sums = psi @ np.full(runs, runs**-0.5)
        squares = np.einsum("ij,ij->i", psi, psi)
        spread = squares - self._sums**2
        self.usable = spread > 1e-10 * squares
        self._scales = np.where(self.usable, np.where(self.usable, spread, 1) ** -0.5, 0)
        self.correlations = psi @ (y - y.mean()) * self._scales
        self.overlaps = np.empty((capacity(psi), len(psi)))
        self.rows: list[int] = []
        self._fetched: dict[int, Array] = {}

    @property
    def full(self) -> bool:
        return len(self.rows) + 1 >= len(self.overlaps)

    def _fetch(self, row: int, merit: Array) -> Array:
        """A row of the correlation matrix. Those likely to be wanted next come with it, in one matrix product."""
        if row not in self._fetched:
            merit = merit.copy()
            merit[list(self._fetched)] = -np.inf
            merit[row] = np.inf
            count = min(max(16, min(64, len(self.rows) // 2)), len(merit) - len(self._fetched))
            rows = np.argpartition(merit, -count)[-count:]
            block = self._psi[rows] @ self._psi.T
            block -= self._sums[rows, None] * self._sums
            block *= self._scales
            block *= self._scales[rows, None]
            self._fetched.update(zip(rows.tolist(), block, strict=True))
        return self._fetched[row]

    def missing(self, row: int) -> bool:
        return row not in self._fetched

    def add(self, row: int, merit: Array) -> Array | None:
        """Make a candidate active and return its row of `overlaps`, or None if it depends on the active ones."""
        k = len(self.rows)
        overlap = self.overlaps[k]
        np.subtract(self._fetch(row, merit), self.overlaps[:k, row] @ self.overlaps[:k], out=overlap)
        if not overlap[row] > 1e-10:
            return None
        overlap *= overlap[row] ** -0.5
        self.rows.append(row)
        return np.asarray(overlap)

    def remove(self, position: int) -> None:
        """Drop an active candidate, and restore the triangle by plane rotations."""
        del self.rows[position]
        for k in range(position, len(self.rows)):
            pair = self.overlaps[k : k + 2]
            cos, sin = pair[:, self.rows[k]] / np.hypot(*pair[:, self.rows[k]])
            pair[:] = np.array([[cos, sin], [-sin, cos]]) @ pair
