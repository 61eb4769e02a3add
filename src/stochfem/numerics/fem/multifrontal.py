"""The multifrontal Cholesky factorisation (Duff and Reid, 1983), for the large separators of a solid mesh.

Each separator has a dense frontal matrix among its pivots and its boundary. It sums the elements that first appear
there and the updates of earlier fronts, so no global matrix is assembled. The arithmetic is in double precision, but
the factor is stored in single precision. That halves its memory and the time of a solve, and leaves an error that
conjugate gradients remove in a step or two.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.fem.cholesky import SMALLEST_PIVOT
from stochfem.numerics.fem.dissection import Separator
from stochfem.numerics.fem.frontal_work import FrontalWork

# An update is added in strips of at most this many rows, which fit the processor's cache.
_STRIP_ROWS = 128
# A strip is added in blocks if these have this many entries on average, and otherwise through a list of its columns.
_BLOCK_ENTRIES = 1000
# Single precision ends at 1e38. It serves if the diagonal entries, and their ratios, lie between this and its inverse.
_SINGLE_RANGE = 1e30

# A function of a part's index and some of its elements, which returns their matrices with the shape (elements, n, n).
MatricesOf = Callable[[int, Array], Array]


@dataclass
class _Front:
    """The consecutive equations `pivots`, and the later equations `boundary` that their elimination couples."""

    pivots: slice
    boundary: Array
    children: list[int] = field(default_factory=list)
    """The earlier fronts whose updates are added to this one."""
    elements: list[tuple[int, Array]] = field(default_factory=list)
    """For some parts, the part's index and those of its elements whose first equation is among the pivots."""

    @property
    def size(self) -> int:
        """The number of pivots."""
        return int(self.pivots.stop - self.pivots.start)

    def rows_of(self, equations: Array) -> Array:
        """Return the rows of the frontal matrix in which these equations lie."""
        in_boundary = self.size + np.searchsorted(self.boundary, equations)
        return np.where(equations < self.pivots.stop, equations - self.pivots.start, in_boundary)


def _runs(rows: Array, longest: int) -> list[tuple[slice, slice]]:
    """Divide ascending rows into runs of consecutive ones, and return each as a slice of the list and of the rows."""
    is_start = np.diff(rows, prepend=-2) != 1
    is_start[::longest] = True
    starts = np.flatnonzero(is_start)
    ends = pairwise([*starts.tolist(), len(rows)])
    return [(slice(i, j), slice(row, row + j - i)) for (i, j), row in zip(ends, rows[starts].tolist(), strict=True)]


def _add_block(target: Array, rows: Array, columns: Array, block: Array, is_triangle: bool) -> None:
    """Add a block to these ascending rows and columns of the target. Of a triangle, only the lower part must arrive."""
    if not block.size:
        return
    column_runs = _runs(columns, len(columns))
    for strip, target_rows in _runs(rows, _STRIP_ROWS):
        width = strip.stop if is_triangle else len(columns)
        if (strip.stop - strip.start) * len(columns) < _BLOCK_ENTRIES * len(column_runs):
            target[target_rows, columns[:width]] += block[strip, :width]
            continue
        for run, target_columns in column_runs:
            if run.start < width:
                target[target_rows, target_columns] += block[strip, run]


class _FrontalMatrix:
    """The lower triangle of a frontal matrix, as the blocks among the pivots, below those, and among the boundary."""

    def __init__(self, front: _Front) -> None:
        self._front = front
        self.square = np.zeros((front.size, front.size))
        self.below = np.zeros((len(front.boundary), front.size))
        self.update = np.zeros((len(front.boundary), len(front.boundary)))

    def add(self, equations: Array, matrix: Array) -> None:
        """Add the lower triangle of a matrix among these ascending equations."""
        rows = self._front.rows_of(equations)
        split = int(np.searchsorted(rows, self._front.size))
        pivot_rows = rows[:split]
        boundary_rows = rows[split:] - self._front.size
        _add_block(self.square, pivot_rows, pivot_rows, matrix[:split, :split], is_triangle=True)
        _add_block(self.below, boundary_rows, pivot_rows, matrix[split:, :split], is_triangle=False)
        _add_block(self.update, boundary_rows, boundary_rows, matrix[split:, split:], is_triangle=True)

    def eliminate(self) -> bool:
        """Turn `square` and `below` into the factor's blocks, reduce `update`, and return whether that succeeded.

        BLAS stores by columns, so it sees each block transposed, and a lower triangle as an upper one.
        """
        _, failed = scipy.linalg.lapack.dpotrf(self.square.T, clean=0, overwrite_a=1)
        if not failed and self.below.size:
            scipy.linalg.blas.dtrsm(1.0, self.square.T, self.below.T, trans_a=1, overwrite_b=1)
            scipy.linalg.blas.dsyrk(-1.0, self.below.T, beta=1.0, c=self.update.T, trans=1, overwrite_c=1)
        return not failed


def _sum_of_elements(equations: Array, matrices: Array) -> tuple[Array, Array]:
    """Return the ascending equations of some elements, and the sum of their matrices among those.

    `equations` has the shape (elements, n), and is -1 at a fixed unknown.
    """
    distinct, rows = np.unique(equations, return_inverse=True)
    indices = rows[:, :, None] * len(distinct) + rows[:, None, :]
    total = np.bincount(indices.ravel(), matrices.ravel(), len(distinct) ** 2).reshape(len(distinct), -1)
    first = int(distinct[0] < 0)
    return distinct[first:], total[first:, first:]


class FrontalFactor:
    """The Cholesky factor of a matrix: for each front, a packed triangle and the block below it."""

    def __init__(self, fronts: Sequence[_Front], entry_count: int, precision: type) -> None:
        self._precision = precision
        # One allocation, unlike thousands, goes back to the system when the factor is dropped.
        entries: Array = np.empty(entry_count, dtype=precision)
        self.blocks: list[tuple[int, slice, Array, Array, Array]] = []
        for front in fronts:
            triangle_size = front.size * (front.size + 1) // 2
            triangle, below, entries = np.split(entries, np.cumsum([triangle_size, front.size * len(front.boundary)]))
            self.blocks.append((front.size, front.pivots, front.boundary, triangle, below.reshape(-1, front.size)))

    def solve(self, load: Array) -> Array:
        """Return the solution for a load, both in the order of the equations, to the precision of the factor."""
        tpsv = scipy.linalg.blas.stpsv if self._precision is np.float32 else scipy.linalg.blas.dtpsv
        # Single precision has a narrow range, and a residual may be very small.
        scale = np.abs(load).max() or 1.0
        solution: Array = (load / scale).astype(self._precision)
        for size, pivots, boundary, triangle, below in self.blocks:
            solution[boundary] -= below @ tpsv(size, triangle, solution[pivots], trans=1, overwrite_x=1)
        for size, pivots, boundary, triangle, below in reversed(self.blocks):
            solution[pivots] -= solution[boundary] @ below
            tpsv(size, triangle, solution[pivots], overwrite_x=1)
        return np.asarray(solution.astype(float) * scale)


class Fronts:
    """The plan of a factorisation, which serves every matrix on the same elements.

    The equations are numbered in the order of the separators' pivots. `element_equations` holds, for each part of the
    mesh, an array of the shape (elements, n) that is -1 at a fixed unknown.
    """

    def __init__(self, separators: Sequence[Separator], element_equations: Sequence[Array]) -> None:
        sizes = np.array([len(separator.pivots) for separator in separators])
        slices = [slice(*ends) for ends in pairwise([0, *np.cumsum(sizes).tolist()])]
        self._fronts = [_Front(pivots, s.boundary) for pivots, s in zip(slices, separators, strict=True)]
        self._element_equations = element_equations
        self._size = int(sizes.sum())
        front_of_equation = np.repeat(np.arange(len(sizes)), sizes)
        for k, front in enumerate(self._fronts):
            if len(front.boundary):
                self._fronts[front_of_equation[front.boundary[0]]].children.append(k)
        for part, equations in enumerate(element_equations):
            elements = np.flatnonzero((equations >= 0).any(axis=1))
            owners = front_of_equation[np.where(equations < 0, self._size, equations).min(axis=1)[elements]]
            ends = np.cumsum(np.bincount(owners, minlength=len(sizes)))
            groups = np.split(elements[np.argsort(owners, kind="stable")], ends[:-1])
            for front, group in zip(self._fronts, groups, strict=True):
                if len(group):
                    front.elements.append((part, group))
        subtrees: dict[int, FrontalWork] = {}
        for k, front in enumerate(self._fronts):
            children = [subtrees.pop(child) for child in front.children]
            subtrees[k] = FrontalWork.of_front(front.size, len(front.boundary), children)
        # Parts of the mesh that are not joined have a tree each.
        self.work = FrontalWork.of_front(0, 0, list(subtrees.values()))

    def factorise(self, matrices_of: MatricesOf, precision: type = np.float32) -> FrontalFactor | None:
        """Return the factor of the sum of the elements' matrices, or None if that is singular.

        It is stored in double precision only if it must be, as for a wall with a conductivity of 1e-99.
        """
        factor = FrontalFactor(self._fronts, int(self.work.entries), precision)
        diagonal = np.zeros(self._size)
        updates: dict[int, Array] = {}
        for k, (front, (*_, triangle, below)) in enumerate(zip(self._fronts, factor.blocks, strict=True)):
            matrix = _FrontalMatrix(front)
            for part, elements in front.elements:
                matrices = matrices_of(part, elements)
                equations, total = _sum_of_elements(self._element_equations[part][elements], matrices)
                diagonal[equations] += total.diagonal()
                matrix.add(equations, total)
            for child in front.children:
                matrix.add(self._fronts[child].boundary, updates.pop(child))
            if not matrix.eliminate():
                return None
            if not (matrix.square.diagonal() ** 2 >= SMALLEST_PIVOT * diagonal[front.pivots]).all():
                return None
            with np.errstate(over="ignore"):
                triangle[:] = scipy.linalg.lapack.dtrttp(matrix.square.T)[0]
                below[:] = matrix.below
            updates[k] = matrix.update
        extremes = (diagonal.max(), 1 / diagonal.min(), diagonal.max() / diagonal.min())
        if precision is np.float32 and max(extremes) > _SINGLE_RANGE:
            return self.factorise(matrices_of, np.float64)
        return factor
