"""A symmetric system whose matrix is linear in a vector of material values.

One sparse map takes those values to the matrix entries, so a sample costs one product and one factorisation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from stochfem.arrays import Array
from stochfem.errors import RunFailed

# Past this half bandwidth, or this many entries in the band, a sparse factorisation is quicker or smaller.
_WIDEST_BAND = 900
_LARGEST_BAND = 100_000_000
_SINGULAR = (
    "the stiffness matrix is singular; check that the supports hold every part and that no stiffness is near zero"
)


@dataclass(frozen=True)
class Contributions:
    """Element e adds `matrices[e] @ its material values` to the entries `np.triu_indices` of its unknowns `dofs[e]`.

    `dofs` has shape (elements, n), and `matrices` has shape (elements, n (n + 1) / 2, values per element).
    """

    dofs: Array
    matrices: Array


def _narrowest_order(rows: Array, columns: Array, positions: Array) -> Array:
    """New numbers for the unknowns: by reverse Cuthill-McKee or along an axis, whichever gives the narrowest band."""
    size = len(positions)
    graph = scipy.sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape=(size, size))
    orders: list[Array] = [
        scipy.sparse.csgraph.reverse_cuthill_mckee(graph),
        np.lexsort(positions.T),
        np.lexsort(positions.T[::-1]),
    ]
    return min((np.argsort(order) for order in orders), key=lambda new: np.abs(new[rows] - new[columns]).max())


class AffineSystem:
    """K(values) u = f with u = 0 where `fixed`. `positions`, shape (unknowns, axes), serves only to number them."""

    def __init__(self, parts: Sequence[Contributions], fixed: Array, positions: Array) -> None:
        free = np.flatnonzero(~fixed)
        number = np.full(len(fixed), -1)
        number[free] = np.arange(len(free))
        ends = [
            np.concatenate([number[part.dofs[:, np.triu_indices(part.dofs.shape[1])[side]]].ravel() for part in parts])
            for side in (0, 1)
        ]
        kept = np.flatnonzero((ends[0] >= 0) & (ends[1] >= 0))
        new = _narrowest_order(ends[0][kept], ends[1][kept], positions[free])
        first, second = new[ends[0][kept]], new[ends[1][kept]]
        self._free = free[np.argsort(new)]
        self._width = int(np.abs(first - second).max()) + 1
        # LAPACK's lower band: entry (i, j) with i >= j is stored at [i - j, j], column after column.
        self._places, entry = np.unique(
            np.minimum(first, second) * self._width + np.abs(first - second), return_inverse=True
        )
        gather = scipy.sparse.csr_array((np.ones(len(kept)), (entry, kept)), shape=(len(self._places), len(ends[0])))
        blocks = [
            scipy.sparse.bsr_array((part.matrices, np.arange(len(part.dofs)), np.arange(len(part.dofs) + 1))).tocsr()
            for part in parts
        ]
        self._map = gather @ (blocks[0] if len(blocks) == 1 else scipy.sparse.block_diag(blocks, format="csr"))
        self._map.sort_indices()
        if self._map.nnz < 2**31:
            self._map.indices, self._map.indptr = self._map.indices.astype(np.int32), self._map.indptr.astype(np.int32)
        self.banded = self._width <= _WIDEST_BAND and self._width * len(free) <= _LARGEST_BAND
        self._band = np.empty((len(free), self._width) if self.banded else 0)
        self._sparse_factor: Any = None

    def solve(self, values: Array, load: Array) -> Array:
        entries = self._map @ values
        solution = np.zeros(len(load))
        solution[self._free] = (self._solve_banded if self.banded else self._solve_sparse)(entries, load[self._free])
        return solution

    def solve_again(self, load: Array) -> Array:
        """With the factors of the last `solve`."""
        solution, free = np.zeros(len(load)), self._free
        if self.banded:
            solution[free] = scipy.linalg.lapack.dpbtrs(self._band.T, load[free], lower=1)[0]
        else:
            solution[free] = self._sparse_factor.solve(load[free])
        return solution

    @cached_property
    def _transposed(self) -> tuple[Array, Array, Any]:
        columns, below = np.divmod(self._places, self._width)
        halved = scipy.sparse.diags_array(np.where(below, 1, 0.5)) @ self._map
        return self._free[columns + below], self._free[columns], halved.T.tocsr()

    def slopes(self, left: Array, right: Array) -> Array:
        """Those of left . K right, by each material value. Both vectors are 0 where fixed."""
        rows, columns, transposed = self._transposed
        return np.asarray(transposed @ (left[rows] * right[columns] + left[columns] * right[rows]))

    def _solve_banded(self, entries: Array, load: Array) -> Array:
        self._band.fill(0)
        self._band.ravel()[self._places] = entries
        diagonal = self._band[:, 0].copy()
        factor, solution, failed = scipy.linalg.lapack.dpbsv(self._band.T, load, lower=1, overwrite_ab=1)
        if failed or (factor[0] ** 2 < 1e-13 * diagonal).any():
            raise RunFailed(_SINGULAR)
        return np.asarray(solution)

    def _solve_sparse(self, entries: Array, load: Array) -> Array:
        self._sparse_factor = None
        columns, below = np.divmod(self._places, self._width)
        lower = scipy.sparse.csc_array((np.where(below, entries, entries / 2), (columns + below, columns)))
        matrix = (lower + lower.T).tocsc()
        try:
            factor = scipy.sparse.linalg.splu(
                matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
            )
        except RuntimeError:
            raise RunFailed(_SINGULAR) from None
        solution, self._sparse_factor = factor.solve(load), factor
        if not np.linalg.norm(matrix @ solution - load) <= 1e-4 * np.linalg.norm(load):
            raise RunFailed(_SINGULAR)
        return solution
