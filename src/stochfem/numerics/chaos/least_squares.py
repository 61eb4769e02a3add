"""Least squares on a growing list of terms, with the leave-one-out error of every prefix and no refit.

With Psi = Q R, residuals r and leverages h_i = sum over k of Q_ik^2, the errors are

    leave-one-out = mean((r_i / (1 - h_i))^2),
    corrected     = leave-one-out * N / (N - P) * (1 + trace((Psi^T Psi)^-1))

(Blatman and Sudret, 2011, section 4.2). They are relative when y has unit variance, as it has throughout this package.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import scipy

from stochfem.core.arrays import Array

# An error that only round-off can account for.
EXACT = 1e-24


@dataclass(frozen=True)
class Selection:
    """Rows of the candidate matrix, the constant first, with their least-squares fit."""

    rows: Array
    coefficients: Array
    corrected_loo: float
    loo: float
    # What selections are compared by: the corrected error, unless a cross-validation made the choice.
    score: float


class NestedFits:
    """The fits of y on the first 1, 2, ... of the terms added so far."""

    def __init__(self, y: Array, capacity: int) -> None:
        self.size = 0
        self.q = np.empty((capacity, len(y)))
        # The transposed inverse of R, so that Q = inverse @ terms.
        self.inverse = np.zeros((capacity, capacity))
        self.projections, self.traces = np.empty(capacity), np.empty(capacity)
        self.loo, self.corrected_loo = np.empty(capacity), np.empty(capacity)
        self._y = y
        self.residual, self._leverage = y.copy(), np.zeros(len(y))

    def truncate(self, size: int) -> None:
        self.size = size
        self.residual = self._y - self.projections[:size] @ self.q[:size]
        self._leverage = np.einsum("ij,ij->j", self.q[:size], self.q[:size])

    def _orthonormalise(self, terms: Array, known: Array) -> tuple[Array, Array]:
        """New rows of Q and of the inverse, up to the first term that depends on those before it."""
        lapack, k = scipy.linalg.lapack, self.size
        rows, inverse = terms, np.zeros((len(terms), k + len(terms)))
        np.fill_diagonal(inverse[:, k:], 1)
        for _ in range(2):
            before = np.einsum("ij,ij->i", rows, rows)
            overlap = np.hstack([known, rows @ self.q[known.shape[1] : k].T])
            rows = rows - overlap @ self.q[:k]
            inverse[:, :k] -= overlap @ self.inverse[:k, :k]
            factor, failed = lapack.dpotrf(rows @ rows.T, lower=1)
            remaining = factor.diagonal()[: failed - 1 if failed else None] ** 2
            sound = int(np.argmin(np.r_[remaining > 1e-13 * before[: len(remaining)], False]))
            if not sound:
                return rows[:0], inverse[:0, :k]
            whitening = lapack.dtrtri(factor[:sound, :sound], lower=1)[0]
            rows, inverse = whitening @ rows[:sound], whitening @ inverse[:sound, : k + sound]
            known = np.empty((sound, 0))
            # Gram-Schmidt needs its second pass only after heavy cancellation.
            if (remaining[:sound] > 1e-2 * before[:sound]).all():
                break
        return rows, inverse

    def extend(self, terms: Array, known: Array | None = None) -> bool:
        """Add terms of shape (terms, runs). False when one is dependent: it and the rest are then left out.

        `known` are their products with the first rows of `q`, where the caller has them.
        """
        rows, inverse = self._orthonormalise(terms, np.empty((len(terms), 0)) if known is None else known)
        if not len(rows):
            return False
        new, runs = slice(self.size, self.size + len(rows)), rows.shape[1]
        self.q[new], self.inverse[new, : new.stop] = rows, inverse
        self.projections[new] = rows @ self.residual
        # A product with a triangle of ones is a quicker cumulative sum along rows.
        running = np.tri(len(rows))
        residuals = self.residual - (running * self.projections[new]) @ rows
        leverages = self._leverage + running @ (rows * rows)
        self.residual, self._leverage = residuals[-1], leverages[-1]
        self.traces[new] = (self.traces[self.size - 1] if self.size else 0) + np.cumsum((inverse**2).sum(axis=1))
        left_out = residuals / np.maximum(1 - leverages, 1e-10)
        self.loo[new] = np.einsum("ij,ij->i", left_out, left_out) / runs
        freedom = np.maximum(runs - np.arange(new.start + 1, new.stop + 1), 1e-300)
        self.corrected_loo[new] = (
            np.where(freedom >= 1, self.loo[new] * (1 + self.traces[new]) * runs, np.inf) / freedom
        )
        self.size = new.stop
        return len(rows) == len(terms)

    def best_size(self) -> int:
        return int(np.argmin(np.maximum(self.corrected_loo[: self.size], EXACT))) + 1

    def has_passed_best(self) -> bool:
        best = self.best_size()
        return bool(self.size - best >= patience(best) or self.corrected_loo[best - 1] <= EXACT)

    def selection(self, rows: Sequence[int] | Array, size: int) -> Selection:
        coefficients = self.projections[:size] @ self.inverse[:size, :size]
        corrected = float(self.corrected_loo[size - 1])
        return Selection(np.array(rows[:size]), coefficients, corrected, float(self.loo[size - 1]), corrected)

    def held_out_errors(self, terms: Array, y: Array) -> Array:
        """The sum of squared errors of every prefix at other points, where the terms have the values `terms`."""
        q = self.inverse[: self.size, : self.size] @ terms[: self.size]
        return np.asarray(((y - np.cumsum(self.projections[: self.size, None] * q, axis=0)) ** 2).sum(axis=1))


def capacity(psi: Array) -> int:
    """The most terms that a fit can take and still leave a run out."""
    return max(1, min(len(psi), psi.shape[1] - 2))


def patience(best_size: int) -> int:
    """How many terms past the best prefix a search goes on."""
    return max(24, min(best_size // 2, 60 + best_size // 8))


def follow(psi: Array, y: Array, order: Iterator[int]) -> tuple[NestedFits, list[int]]:
    """Fit the constant and then the rows that `order` yields, until the error has not improved for a while."""
    fits, rows, block = NestedFits(y, capacity(psi)), [], [0]
    while True:
        block += islice(order, min(max(16, min(48, fits.size // 4)), capacity(psi) - fits.size - len(block)))
        rows += block
        if not block or not fits.extend(psi[block]) or fits.has_passed_best():
            return fits, rows[: fits.size]
        block = []


def fit_rows(psi: Array, y: Array, rows: Array) -> Selection | None:
    """Least squares on exactly these rows, or None when they are linearly dependent at the runs."""
    fits = NestedFits(y, len(rows))
    for start in range(0, len(rows), 256):
        if not fits.extend(psi[rows[start : start + 256]]):
            return None
    return fits.selection(rows, len(rows))


def ols(psi: Array, y: Array) -> Selection | None:
    """a = (Psi Psi^T)^-1 Psi y on all the candidates, for Psi of shape (candidates, runs)."""
    return fit_rows(psi, y, np.arange(len(psi)))
