"""The Cholesky factorisation of a sparse matrix, stored as a band or by supernodes.

Both classes have the same interface, and number the unknowns in the order of elimination. The caller writes the lower
triangle of the matrix into the flat array `entries`, at the positions that `entry_indices` gives, and the
factorisation overwrites it. The last entry is a spare one, to which the caller can send terms that it wants to discard.
"""

import numpy as np
import scipy

from stochfem.core.arrays import Array

# A pivot under this fraction of its original diagonal entry is mostly round-off, so the matrix counts as singular.
SMALLEST_PIVOT = 1e-13
# In a factor with more entries than this, memory matters more than speed.
_LARGE_FACTOR = 100_000_000
# A large factor stores the update indices only of supernodes with fewer boundary rows than this. Those of the others
# take more memory than their time is worth, and are recomputed in each factorisation.
_LARGE_BOUNDARY = 300


def compact_indices(indices: Array, entry_count: int) -> Array:
    """Return the indices as 32-bit integers if they point into a very large factor, and otherwise unchanged.

    Short integers are slower as indices, so they are used only where the memory counts.
    """
    return indices.astype(np.int32) if _LARGE_FACTOR < entry_count < 2**31 else indices


class BandCholesky:
    """A factor in LAPACK's lower band storage: (i, j) with i >= j is stored at [i - j, j], column after column."""

    def __init__(self, size: int, width: int) -> None:
        self.entries = np.empty(size * width + 1)
        self._band = self.entries[:-1].reshape(size, width).T

    def entry_indices(self, rows: Array, columns: Array) -> Array:
        """Return the positions in `entries` of the matrix entries (rows, columns), for rows >= columns."""
        return np.asarray(columns * (len(self._band) - 1) + rows)

    def factorise_and_solve(self, load: Array) -> Array | None:
        """Factorise the matrix in place and return the solution for the load, or None if not positive definite."""
        _, solution, failed = scipy.linalg.lapack.dpbsv(self._band, load, lower=1, overwrite_ab=1)
        return None if failed else np.asarray(solution)

    def solve(self, load: Array) -> Array:
        """Return the solution for a further load, from the factor that is already computed."""
        return np.asarray(scipy.linalg.lapack.dpbtrs(self._band, load, lower=1)[0])


class SupernodalCholesky:
    """A factor stored by supernodes, which are groups of consecutive columns with entries in the same rows.

    Supernode k has the next `sizes[k]` columns. It is stored as two dense blocks, so that BLAS does all the
    arithmetic: the square block L on the diagonal, and the block B of the later rows `boundaries[k]`. Once these are
    factorised, the lower triangle of B B^T is subtracted from the later supernodes, at indices computed beforehand.
    """

    def __init__(self, sizes: Array, boundaries: list[Array]) -> None:
        self._sizes = sizes
        self._boundary_sizes = np.array([len(boundary) for boundary in boundaries])
        self._first_columns = np.r_[0, np.cumsum(sizes)]
        self._supernode_of_column = np.repeat(np.arange(len(sizes)), sizes)
        self._entry_starts = np.r_[0, np.cumsum(sizes * (sizes + self._boundary_sizes))]
        # Each pair of a supernode and one of its boundary rows has a key. The keys ascend, so they can be searched.
        column_count = len(self._supernode_of_column)
        self._keys = np.concatenate([k * column_count + rows for k, rows in enumerate(boundaries)])
        self._key_starts = np.r_[0, np.cumsum(self._boundary_sizes)]
        self.entries = np.empty(self._entry_starts[-1] + 1)
        self._blocks: list[tuple[slice, Array, Array, Array]] = []
        self._stored_update_indices: list[Array | None] = []
        for k, (size, boundary) in enumerate(zip(sizes.tolist(), boundaries, strict=True)):
            storage = self.entries[self._entry_starts[k] : self._entry_starts[k + 1]]
            square = storage[: size * size].reshape(size, size).T
            below = storage[size * size :].reshape(size, -1).T
            columns = slice(*self._first_columns[k : k + 2].tolist())
            self._blocks.append((columns, boundary, square, below))
            is_stored = len(self.entries) < _LARGE_FACTOR or len(boundary) < _LARGE_BOUNDARY
            self._stored_update_indices.append(self._update_indices(boundary) if is_stored else None)

    def _row_starts_and_strides(self, supernodes: Array, rows: Array) -> tuple[Array, Array]:
        """Return each row's index in `entries` in its supernode's first column, and the step to the next column."""
        sizes = self._sizes[supernodes]
        offsets_in_square = rows - self._first_columns[supernodes]
        key_indices = np.searchsorted(self._keys, supernodes * len(self._supernode_of_column) + rows)
        offsets_below = sizes**2 + key_indices - self._key_starts[supernodes]
        is_in_square = offsets_in_square < sizes
        starts = self._entry_starts[supernodes] + np.where(is_in_square, offsets_in_square, offsets_below)
        strides = np.where(is_in_square, sizes, self._boundary_sizes[supernodes])
        return starts, strides

    def entry_indices(self, rows: Array, columns: Array) -> Array:
        """Return the positions in `entries` of the matrix entries (rows, columns), for rows >= columns."""
        supernodes = self._supernode_of_column[columns]
        starts, strides = self._row_starts_and_strides(supernodes, rows)
        return np.asarray(starts + strides * (columns - self._first_columns[supernodes]))

    def _update_indices(self, boundary: Array) -> Array:
        """Return the positions in `entries` of the lower triangle among the unknowns `boundary`, column by column."""
        supernodes, inverse = np.unique(self._supernode_of_column[boundary], return_inverse=True)
        starts, strides = self._row_starts_and_strides(supernodes[:, None], boundary)
        column_offsets = boundary - self._first_columns[supernodes][inverse]
        indices = starts[inverse] + strides[inverse] * column_offsets[:, None]
        return compact_indices(indices[boundary[:, None] <= boundary], len(self.entries))

    def factorise_and_solve(self, load: Array) -> Array | None:
        """Factorise the matrix in place and return the solution for the load, or None if not positive definite."""
        blas = scipy.linalg.blas
        lapack = scipy.linalg.lapack
        solution = load.copy()
        for (columns, boundary, square, below), stored in zip(self._blocks, self._stored_update_indices, strict=True):
            _, failed = lapack.dpotrf(square, lower=1, clean=0, overwrite_a=1)
            if failed:
                return None
            # The forward substitution is done on the way, while the blocks are in the processor's cache.
            reduced_load = blas.dtrsv(square, solution[columns], lower=1)
            solution[columns] = reduced_load
            if len(boundary):
                blas.dtrsm(1.0, square, below, side=1, lower=1, trans_a=1, overwrite_b=1)
                update = lapack.dtrttp(blas.dsyrk(-1.0, below, lower=1), uplo="L")[0]
                np.add.at(self.entries, self._update_indices(boundary) if stored is None else stored, update)
                solution[boundary] -= below @ reduced_load
        return self._back_substitute(solution)

    def _back_substitute(self, solution: Array) -> Array:
        """Solve with the transposed factor, overwriting the result of the forward substitution, and return it."""
        dtrsv = scipy.linalg.blas.dtrsv
        for columns, boundary, square, below in reversed(self._blocks):
            solution[columns] = dtrsv(square, solution[columns] - solution[boundary] @ below, lower=1, trans=1)
        return solution

    def solve(self, load: Array) -> Array:
        """Return the solution for a further load, from the factor that is already computed."""
        dtrsv = scipy.linalg.blas.dtrsv
        solution = load.copy()
        for columns, boundary, square, below in self._blocks:
            reduced_load = dtrsv(square, solution[columns], lower=1)
            solution[columns] = reduced_load
            solution[boundary] -= below @ reduced_load
        return self._back_substitute(solution)
