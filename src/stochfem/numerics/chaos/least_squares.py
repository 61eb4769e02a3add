"""Least squares on a growing list of terms, with the leave-one-out error after each term and no refit.

With P terms at N runs, Psi = Q R, residuals r and leverages h_i = sum over k of Q_ik^2, the errors are

    leave-one-out = mean((r_i / (1 - h_i))^2),
    corrected     = leave-one-out * N / (N - P) * (1 + trace((Psi^T Psi)^-1))

(Blatman and Sudret, 2011, section 4.2). They are relative when y has unit variance, as it has throughout this package.
In the code, `psi` and Q are stored transposed: one row for each term, and one column for each run.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks

# A relative squared error below this is round-off, and the fit is exact.
ROUND_OFF_ERROR = 1e-24
# A term depends on the earlier ones if orthogonalisation leaves less than this share of its squared norm.
_DEPENDENT_SHARE = 1e-13
# Gram-Schmidt needs its second pass only after heavy cancellation, which leaves less than this share.
_CANCELLED_SHARE = 1e-2
# A run with a leverage of 1 is interpolated. This floor on 1 - h keeps its leave-one-out residual finite.
_LEVERAGE_MARGIN = 1e-10


@dataclass(frozen=True)
class Selection:
    """The selected rows of the candidate matrix, the constant first, with their least-squares fit."""

    rows: Array
    coefficients: Array
    corrected_loo: float
    loo: float
    error: float
    """The error by which selections are compared: `corrected_loo`, unless a cross-validation made the choice."""


class NestedFits:
    """The least-squares fits of y on the first 1, 2, ... of the `size` terms that have been added so far.

    `loo[k]` and `corrected_loo[k]` are the errors of the fit on the first k + 1 terms. `residual` belongs to the fit
    on all of them. `capacity` is the most terms that can be added.
    """

    def __init__(self, y: Array, capacity: int) -> None:
        self.size = 0
        self.q = np.empty((capacity, len(y)))
        # The transposed inverse of R, so that q = inverse @ terms.
        self.inverse = np.zeros((capacity, capacity))
        # The product of y with each row of q.
        self.projections = np.empty(capacity)
        self.loo = np.empty(capacity)
        self.corrected_loo = np.empty(capacity)
        self.residual = y.copy()
        self._y = y
        self._leverage = np.zeros(len(y))
        # trace((Psi^T Psi)^-1) of each fit.
        self._traces = np.empty(capacity)

    def truncate(self, size: int) -> None:
        """Drop all the terms but the first `size`."""
        self.size = size
        self.residual = self._y - self.projections[:size] @ self.q[:size]
        self._leverage = np.einsum("ij,ij->j", self.q[:size], self.q[:size])

    def _orthonormalise(self, terms: Array, known_products: Array) -> tuple[Array, Array]:
        """Return the new rows of `q` and of `inverse` for these terms, by block Gram-Schmidt.

        The rows stop before the first term that depends on those before it. `known_products` holds the products of
        the terms with the first rows of `q`, and may have no columns.
        """
        lapack = scipy.linalg.lapack
        k = self.size
        rows = terms
        inverse = np.zeros((len(terms), k + len(terms)))
        np.fill_diagonal(inverse[:, k:], 1)
        for _ in range(2):
            squares_before = np.einsum("ij,ij->i", rows, rows)
            overlap = np.hstack([known_products, rows @ self.q[known_products.shape[1] : k].T])
            rows = rows - overlap @ self.q[:k]
            inverse[:, :k] -= overlap @ self.inverse[:k, :k]
            # A Cholesky factor makes the new rows orthonormal among themselves. LAPACK counts a failed row from 1.
            factor, failed_row = lapack.dpotrf(rows @ rows.T, lower=1)
            squares_after = factor.diagonal()[: failed_row - 1 if failed_row else None] ** 2
            is_independent = squares_after > _DEPENDENT_SHARE * squares_before[: len(squares_after)]
            count = int(np.argmin(np.r_[is_independent, False]))
            if not count:
                return rows[:0], inverse[:0, :k]
            inverse_factor = lapack.dtrtri(factor[:count, :count], lower=1)[0]
            rows = inverse_factor @ rows[:count]
            inverse = inverse_factor @ inverse[:count, : k + count]
            known_products = np.empty((count, 0))
            if (squares_after[:count] > _CANCELLED_SHARE * squares_before[:count]).all():
                break
        return rows, inverse

    def extend(self, terms: Array, known_products: Array | None = None) -> bool:
        """Add terms, shape (terms, runs), and return whether all of them could be added.

        The first term that depends linearly on the earlier ones is left out, and so are all after it. A caller that has
        the products of the terms with the first rows of `q` can pass them as `known_products`, to save time.
        """
        if known_products is None:
            known_products = np.empty((len(terms), 0))
        rows, inverse = self._orthonormalise(terms, known_products)
        if not len(rows):
            return False
        new = slice(self.size, self.size + len(rows))
        self.q[new] = rows
        self.inverse[new, : new.stop] = inverse
        self.projections[new] = rows @ self.residual
        # A product with a triangle of ones is a quicker cumulative sum along rows.
        cumulative = np.tri(len(rows))
        residuals = self.residual - (cumulative * self.projections[new]) @ rows
        leverages = self._leverage + cumulative @ (rows * rows)
        self.residual = residuals[-1]
        self._leverage = leverages[-1]
        earlier_trace = self._traces[self.size - 1] if self.size else 0
        self._traces[new] = earlier_trace + np.cumsum((inverse**2).sum(axis=1))
        self._store_errors(new, residuals, leverages)
        self.size = new.stop
        return len(rows) == len(terms)

    def _store_errors(self, new: slice, residuals: Array, leverages: Array) -> None:
        """Fill in `loo` and `corrected_loo` of the new fits from their residuals and leverages, shape (fits, runs)."""
        runs = len(self._y)
        loo_residuals = residuals / np.maximum(1 - leverages, _LEVERAGE_MARGIN)
        self.loo[new] = np.einsum("ij,ij->i", loo_residuals, loo_residuals) / runs
        degrees_of_freedom = np.maximum(runs - np.arange(new.start + 1, new.stop + 1), 1e-300)
        inflated = self.loo[new] * (1 + self._traces[new]) * runs
        self.corrected_loo[new] = np.where(degrees_of_freedom >= 1, inflated, np.inf) / degrees_of_freedom

    def best_size(self) -> int:
        """Return the number of terms with the least corrected leave-one-out error, or the fewest that fit exactly."""
        return int(np.argmin(np.maximum(self.corrected_loo[: self.size], ROUND_OFF_ERROR))) + 1

    def has_passed_best(self) -> bool:
        """Return whether to stop adding terms: the best fit is exact, or many terms since it have brought no gain."""
        best = self.best_size()
        return bool(self.size - best >= lookahead_terms(best) or self.corrected_loo[best - 1] <= ROUND_OFF_ERROR)

    def selection(self, rows: Sequence[int] | Array, size: int) -> Selection:
        """Return the fit on the first `size` terms. `rows` says which row of the candidate matrix each term is."""
        coefficients = self.projections[:size] @ self.inverse[:size, :size]
        corrected = float(self.corrected_loo[size - 1])
        return Selection(np.array(rows[:size]), coefficients, corrected, float(self.loo[size - 1]), corrected)

    def held_out_errors(self, terms: Array, y: Array) -> Array:
        """Return the sum of squared errors of each nested fit on other runs, with the values `terms` and outputs y."""
        q = self.inverse[: self.size, : self.size] @ terms[: self.size]
        predictions = np.cumsum(self.projections[: self.size, None] * q, axis=0)
        return np.asarray(((y - predictions) ** 2).sum(axis=1))


def max_terms(psi: Array) -> int:
    """Return the most terms that a fit can take from psi, shape (candidates, runs), and still leave a run out."""
    candidates, runs = psi.shape
    return int(max(1, min(candidates, runs - 2)))


def lookahead_terms(best_size: int) -> int:
    """Return how many more terms a search tries, after its best fit so far of `best_size` terms, before it stops.

    The error is noisy along a path, so the number is at least 24. It grows with the size, more slowly for large fits.
    """
    return max(24, min(best_size // 2, 60 + best_size // 8))


def fit_in_order(psi: Array, y: Array, order: Iterator[int]) -> tuple[NestedFits, list[int]]:
    """Fit the constant and then the rows of psi that `order` yields, until the error has not improved for a while.

    The result is the nested fits and the rows that they use.
    """
    capacity = max_terms(psi)
    fits = NestedFits(y, capacity)
    rows = []
    batch = [0]
    while True:
        # Terms are added in batches for speed. A larger fit takes a larger batch.
        batch_size = max(16, min(48, fits.size // 4))
        batch += islice(order, min(batch_size, capacity - fits.size - len(batch)))
        rows += batch
        if not batch or not fits.extend(psi[batch]) or fits.has_passed_best():
            return fits, rows[: fits.size]
        batch = []


def fit_rows(psi: Array, y: Array, rows: Array) -> Selection | None:
    """Return the least-squares fit on exactly these rows of psi, or None if they are linearly dependent."""
    fits = NestedFits(y, len(rows))
    for batch in blocks(len(rows), 256):
        if not fits.extend(psi[rows[batch]]):
            return None
    return fits.selection(rows, len(rows))


def ols(psi: Array, y: Array) -> Selection | None:
    """Return the ordinary least-squares fit of y on all the rows of psi, or None if they are linearly dependent.

    psi holds the candidate terms' values with the shape (terms, runs) and the constant first, and y the runs' values.
    """
    return fit_rows(psi, y, np.arange(len(psi)))
