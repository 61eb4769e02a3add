"""Cholesky factors of a sparse matrix, in a band or by supernodes.

Both keep the matrix and then its factor in `entries`, and number the unknowns in the order of elimination. A matrix
is written there at `places`, and the last entry is spare, for what belongs nowhere. `factorise` returns the solution
for one load, or None if the matrix is not positive.
"""

import numpy as np
import scipy

from stochfem.core.arrays import Array

# Entries of a factor.
_LARGE = 100_000_000


def compact(places: Array, entries: int) -> Array:
    """Short integers are slower as indices, and so are kept for where the memory counts."""
    return places.astype(np.int32) if _LARGE < entries < 2**31 else places


class Band:
    """LAPACK's lower band, in which (i, j) with i >= j is stored at [i - j, j], column after column."""

    def __init__(self, size: int, width: int) -> None:
        self.entries = np.empty(size * width + 1)
        self._band = self.entries[:-1].reshape(size, width).T

    def places(self, rows: Array, columns: Array) -> Array:
        return np.asarray(columns * (len(self._band) - 1) + rows)

    def factorise(self, load: Array) -> Array | None:
        _, solution, failed = scipy.linalg.lapack.dpbsv(self._band, load, lower=1, overwrite_ab=1)
        return None if failed else np.asarray(solution)

    def solve(self, load: Array) -> Array:
        return np.asarray(scipy.linalg.lapack.dpbtrs(self._band, load, lower=1)[0])


class Supernodes:
    """Supernode k has the next `sizes[k]` columns, with entries among its own rows and in the rows `boundaries[k]`.

    Those are two dense blocks, so that all the arithmetic is BLAS's. Once they are factorised as L and B, the lower
    triangle of B B^T is taken from the later supernodes, at places that are worked out beforehand.
    """

    def __init__(self, sizes: Array, boundaries: list[Array]) -> None:
        self._sizes, self._heights = sizes, np.array([len(boundary) for boundary in boundaries])
        self._firsts, self._owners = np.r_[0, np.cumsum(sizes)], np.repeat(np.arange(len(sizes)), sizes)
        self._starts = np.r_[0, np.cumsum(sizes * (sizes + self._heights))]
        self._keys = np.concatenate([k * len(self._owners) + rows for k, rows in enumerate(boundaries)])
        self._key_starts = np.r_[0, np.cumsum(self._heights)]
        self.entries = np.empty(self._starts[-1] + 1)
        self._blocks, self._targets = [], []
        for k, (size, boundary) in enumerate(zip(sizes.tolist(), boundaries, strict=True)):
            own = self.entries[self._starts[k] : self._starts[k + 1]]
            square, below = own[: size * size].reshape(size, size).T, own[size * size :].reshape(size, -1).T
            self._blocks.append((slice(*self._firsts[k : k + 2].tolist()), boundary, square, below))
            # In a very large factor, the largest lists take more memory than their time is worth.
            is_kept = len(self.entries) < _LARGE or len(boundary) < 300
            self._targets.append(self._triangle(boundary) if is_kept else None)

    def _rows_of(self, owners: Array, rows: Array) -> tuple[Array, Array]:
        """Where rows lie in the first column of supernodes, and how far it is from there to the next column."""
        sizes, within = self._sizes[owners], rows - self._firsts[owners]
        below = sizes**2 + np.searchsorted(self._keys, owners * len(self._owners) + rows) - self._key_starts[owners]
        is_own = within < sizes
        return self._starts[owners] + np.where(is_own, within, below), np.where(is_own, sizes, self._heights[owners])

    def places(self, rows: Array, columns: Array) -> Array:
        first, stride = self._rows_of(self._owners[columns], rows)
        return np.asarray(first + stride * (columns - self._firsts[self._owners[columns]]))

    def _triangle(self, boundary: Array) -> Array:
        """The places of the lower triangle among these unknowns, column after column."""
        owners, which = np.unique(self._owners[boundary], return_inverse=True)
        first, stride = self._rows_of(owners[:, None], boundary)
        square = first[which] + stride[which] * (boundary - self._firsts[owners][which])[:, None]
        return compact(square[boundary[:, None] <= boundary], len(self.entries))

    def factorise(self, load: Array) -> Array | None:
        blas, lapack, solution = scipy.linalg.blas, scipy.linalg.lapack, load.copy()
        for (own, boundary, square, below), targets in zip(self._blocks, self._targets, strict=True):
            if lapack.dpotrf(square, lower=1, clean=0, overwrite_a=1)[1]:
                return None
            solution[own] = reduced = blas.dtrsv(square, solution[own], lower=1)
            if len(boundary):
                blas.dtrsm(1.0, square, below, side=1, lower=1, trans_a=1, overwrite_b=1)
                update = lapack.dtrttp(blas.dsyrk(-1.0, below, lower=1), uplo="L")[0]
                np.add.at(self.entries, self._triangle(boundary) if targets is None else targets, update)
                solution[boundary] -= below @ reduced
        return self._backward(solution)

    def _backward(self, solution: Array) -> Array:
        dtrsv = scipy.linalg.blas.dtrsv
        for own, boundary, square, below in reversed(self._blocks):
            solution[own] = dtrsv(square, solution[own] - solution[boundary] @ below, lower=1, trans=1)
        return solution

    def solve(self, load: Array) -> Array:
        solution, dtrsv = load.copy(), scipy.linalg.blas.dtrsv
        for own, boundary, square, below in self._blocks:
            solution[own] = reduced = dtrsv(square, solution[own], lower=1)
            solution[boundary] -= below @ reduced
        return self._backward(solution)
