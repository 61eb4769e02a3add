"""The geometry that greedy selections share: centred, unit-norm candidates against a growing orthonormal basis."""

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.chaos.least_squares import capacity


def standardising(psi: Array) -> tuple[Array, Array]:
    """Each row's product with the constant unit vector, and what scales the rest of it to a norm of 1, or 0 if none."""
    sums = psi @ np.full(psi.shape[1], psi.shape[1] ** -0.5)
    squares = np.vecdot(psi, psi)
    spread = squares - sums**2
    usable = spread > 1e-10 * squares
    return sums, np.where(usable, np.where(usable, spread, 1) ** -0.5, 0)


class ActiveSet:
    """`overlaps[k]` holds the products of all candidates with the k-th orthonormal vector of the active ones.

    It is a partial Cholesky factor of the candidates' correlation matrix, so a step costs O(active x candidates)
    whatever the number of runs. The candidates themselves are never copied.
    """

    def __init__(self, psi: Array, y: Array) -> None:
        self._psi = psi
        self._sums, self._scales = standardising(psi)
        self.usable = self._scales > 0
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
