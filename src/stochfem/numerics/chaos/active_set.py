"""The growing set of selected terms that the greedy methods and the LASSO share.

`psi` holds the candidate terms at the runs, shape (candidates, runs). A candidate is called normalised once it is
centred and scaled to a norm of 1.
"""

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.chaos.least_squares import max_terms

# A vector depends linearly on others if less than this share of its squared norm lies outside their span.
DEPENDENCE_TOLERANCE = 1e-10
# The fewest and the most rows of the correlation matrix that are computed together. One matrix product is much quicker
# than as many products with a vector, but some of its rows are never used.
_SMALLEST_BATCH = 16
_LARGEST_BATCH = 64


def normalisation(psi: Array) -> tuple[Array, Array]:
    """Return the offsets and the scales that centre each row of psi and give it a norm of 1.

    An offset is the row's product with the constant unit vector. A scale is 1 over the norm of the centred row, or 0
    for a row that is constant.
    """
    offsets = psi @ np.full(psi.shape[1], psi.shape[1] ** -0.5)
    squares = np.vecdot(psi, psi)
    centred_squares = squares - offsets**2
    varies = centred_squares > DEPENDENCE_TOLERANCE * squares
    scales = np.where(varies, centred_squares, 1) ** -0.5
    return offsets, np.where(varies, scales, 0)


class ActiveSet:
    """The candidates that are selected so far, called active, with an orthonormal basis of their span.

    `rows` lists the active rows of psi, `usable` marks the candidates that are not constant, and `correlations` holds
    the product of each normalised candidate with y.

    `overlaps[k]` holds the products of all normalised candidates with the k-th basis vector. It is a partial Cholesky
    factor of the candidates' correlation matrix, so a step costs O(active x candidates) whatever the number of runs.
    The candidates themselves are never copied.
    """

    def __init__(self, psi: Array, y: Array) -> None:
        self._psi = psi
        self._offsets, self._scales = normalisation(psi)
        self.usable = self._scales > 0
        self.correlations = psi @ (y - y.mean()) * self._scales
        self.overlaps = np.empty((max_terms(psi), len(psi)))
        self.rows: list[int] = []
        self._cached_rows: dict[int, Array] = {}

    @property
    def full(self) -> bool:
        """Whether the active candidates and the constant are as many terms as a fit can take."""
        return len(self.rows) + 1 >= len(self.overlaps)

    def _correlation_row(self, row: int, merit: Array) -> Array:
        """Return one row of the candidates' correlation matrix.

        The rows with the highest `merit` are likely to be wanted next, so they are computed with it and cached.
        """
        if row not in self._cached_rows:
            merit = merit.copy()
            merit[list(self._cached_rows)] = -np.inf
            merit[row] = np.inf
            batch = max(_SMALLEST_BATCH, min(_LARGEST_BATCH, len(self.rows) // 2))
            count = min(batch, len(merit) - len(self._cached_rows))
            rows = np.argpartition(merit, -count)[-count:]
            block = self._psi[rows] @ self._psi.T
            block -= self._offsets[rows, None] * self._offsets
            block *= self._scales
            block *= self._scales[rows, None]
            self._cached_rows.update(zip(rows.tolist(), block, strict=True))
        return self._cached_rows[row]

    def add(self, row: int, merit: Array) -> Array | None:
        """Make a candidate active and return the new row of `overlaps`, or None if it depends on the active ones.

        `merit` is highest for the candidates that are likely to be added next. It serves only to save time.
        """
        k = len(self.rows)
        overlap = self.overlaps[k]
        np.subtract(self._correlation_row(row, merit), self.overlaps[:k, row] @ self.overlaps[:k], out=overlap)
        if not overlap[row] > DEPENDENCE_TOLERANCE:
            return None
        overlap *= overlap[row] ** -0.5
        self.rows.append(row)
        return np.asarray(overlap)

    def remove(self, position: int) -> None:
        """Drop the active candidate `rows[position]`, and make the factor triangular again by Givens rotations."""
        del self.rows[position]
        for k in range(position, len(self.rows)):
            pair = self.overlaps[k : k + 2]
            cos, sin = pair[:, self.rows[k]] / np.hypot(*pair[:, self.rows[k]])
            pair[:] = np.array([[cos, sin], [-sin, cos]]) @ pair
