"""A symmetric system of finite element equations whose matrix is linear in a vector of material values.

The order of elimination, and the place of each element's entries in the factor, are worked out once. Each run then
costs one product to assemble the matrix and one Cholesky factorisation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks
from stochfem.core.errors import RunFailed
from stochfem.numerics.fem.cholesky import SMALLEST_PIVOT, BandCholesky, SupernodalCholesky, compact_indices
from stochfem.numerics.fem.dissection import dissect

# Past this half bandwidth, a supernodal factorisation is quicker than a banded one.
WIDEST_BAND = 120
# This many matrix entries fit the processor's cache together.
_CHUNK_ENTRIES = 50_000
SINGULAR_MESSAGE = (
    "the stiffness matrix is singular; check that the supports hold every part and that no stiffness is near zero"
)


@dataclass(frozen=True)
class Contributions:
    """The matrices of elements of one type, for a unit value of each of their material values.

    Element e adds `its material values @ matrices[e]` to the entries `np.triu_indices(n)` among its unknowns `dofs[e]`.
    `dofs` has shape (elements, n), and `matrices` has shape (elements, values per element, n (n + 1) / 2).
    """

    dofs: Array
    matrices: Array

    def entry_dofs(self, elements: slice) -> tuple[Array, Array]:
        """Return the global row and the global column of each matrix entry of these elements."""
        rows, columns = np.triu_indices(self.dofs.shape[1])
        return self.dofs[elements, rows], self.dofs[elements, columns]

    @property
    def chunks(self) -> list[slice]:
        """The slices that divide the elements into chunks whose entries fit the processor's cache."""
        return blocks(len(self.dofs), _CHUNK_ENTRIES // self.matrices.shape[2])


class ElementMatrices(NamedTuple):
    """Whole matrices, shape (elements, n, n), that one run adds for some `elements` of the `part` with this index."""

    part: int
    elements: Array
    matrices: Array


def _half_bandwidth(unknowns: Array, order: Array) -> int:
    """Return the half bandwidth, diagonal included, of the matrix when its unknowns are taken in this order."""
    renumbered = np.ma.masked_array(np.argsort(order)[unknowns], unknowns < 0)
    return int((renumbered.max(axis=1) - renumbered.min(axis=1)).max()) + 1


def _narrowest_order(unknowns: Array, positions: Array) -> tuple[Array, int]:
    """Return the order of the unknowns that gives the narrowest band, and its half bandwidth.

    The candidates are the reverse Cuthill-McKee order and the order along either axis.
    """
    elements, slots = np.nonzero(unknowns >= 0)
    incidence = scipy.sparse.csr_array(
        (np.ones(len(slots), dtype=bool), (elements, unknowns[elements, slots])), shape=(len(unknowns), len(positions))
    )
    cuthill_mckee = scipy.sparse.csgraph.reverse_cuthill_mckee((incidence.T @ incidence).tocsr(), symmetric_mode=True)
    orders: list[Array] = [cuthill_mckee, np.lexsort(positions.T), np.lexsort(positions.T[::-1])]
    widths = [_half_bandwidth(unknowns, order) for order in orders]
    return orders[widths.index(min(widths))], min(widths)


def _plan_factorisation(unknowns: Array, positions: Array) -> tuple[Array, BandCholesky | SupernodalCholesky]:
    """Return the order of elimination, and empty storage for the Cholesky factor in that order.

    `unknowns`, shape (elements, n), holds each element's free unknowns, padded with -1.
    """
    order, width = _narrowest_order(unknowns, positions)
    if width <= WIDEST_BAND:
        return order, BandCholesky(len(order), width)
    separators = dissect(unknowns, positions)
    order = np.concatenate([separator.pivots for separator in separators])
    new_numbers = np.argsort(order)
    sizes = np.array([len(separator.pivots) for separator in separators])
    boundaries = [np.sort(new_numbers[separator.boundary]) for separator in separators]
    return order, SupernodalCholesky(sizes, boundaries)


class AffineSystem:
    """The equations K(values) u = f, with u = 0 where `fixed`, for a matrix K that is linear in the material values.

    The material values are listed part after part and element after element. `positions`, shape (unknowns, axes),
    serves only to choose the order of elimination.
    """

    def __init__(self, parts: Sequence[Contributions], fixed: Array, positions: Array) -> None:
        free = np.flatnonzero(~fixed)
        # A fixed unknown has no equation, which is marked by -1.
        equation_numbers = np.full(len(fixed), -1)
        equation_numbers[free] = np.arange(len(free))
        most_dofs = max(part.dofs.shape[1] for part in parts)
        element_equations = []
        for part in parts:
            padding = ((0, 0), (0, most_dofs - part.dofs.shape[1]))
            element_equations.append(np.pad(equation_numbers[part.dofs], padding, constant_values=-1))
        order, self.factor = _plan_factorisation(np.concatenate(element_equations), positions[free])
        self._parts = parts
        # From here on, the free unknowns and their equations are in the order of elimination.
        self._free = free[order]
        equations = np.arange(len(free))
        equation_numbers[self._free] = equations
        self._diagonal_indices = self.factor.entry_indices(equations, equations)
        self._assembly_indices = [
            np.concatenate([self._indices_in_factor(part, chunk, equation_numbers) for chunk in part.chunks])
            for part in parts
        ]

    def _indices_in_factor(self, part: Contributions, elements: slice, equation_numbers: Array) -> Array:
        """Return the position in the factor's storage to which each matrix entry of these elements is added.

        The entries of fixed unknowns are sent to the spare position at the end.
        """
        first, second = (equation_numbers[dofs].ravel() for dofs in part.entry_dofs(elements))
        rows = np.maximum(first, second)
        columns = np.minimum(first, second)
        is_free = columns >= 0
        indices = np.full(len(rows), len(self.factor.entries) - 1)
        indices[is_free] = self.factor.entry_indices(rows[is_free], columns[is_free])
        return compact_indices(indices, len(self.factor.entries)).reshape(-1, part.matrices.shape[2])

    def _assemble(self, values: Array, further: Sequence[ElementMatrices]) -> None:
        """Write the matrix for these material values, with the further matrices added, into the factor's storage."""
        self.factor.entries.fill(0)
        start = 0
        for part, indices in zip(self._parts, self._assembly_indices, strict=True):
            element_count, values_per_element, _ = part.matrices.shape
            end = start + element_count * values_per_element
            part_values = values[start:end].reshape(element_count, 1, values_per_element)
            for chunk in part.chunks:
                entries = part_values[chunk] @ part.matrices[chunk]
                np.add.at(self.factor.entries, indices[chunk].ravel(), entries.ravel())
            start = end
        for part_index, elements, matrices in further:
            entries = matrices[:, *np.triu_indices(matrices.shape[1])]
            np.add.at(self.factor.entries, self._assembly_indices[part_index][elements].ravel(), entries.ravel())

    def solve(self, values: Array, load: Array, further: Sequence[ElementMatrices] = ()) -> Array:
        """Assemble and factorise the matrix for these material values, and return all the unknowns under the load.

        Raise RunFailed if the matrix is singular.
        """
        self._assemble(values, further)
        diagonal = self.factor.entries[self._diagonal_indices]
        free_solution = self.factor.factorise_and_solve(load[self._free])
        if free_solution is None:
            raise RunFailed(SINGULAR_MESSAGE)
        pivots = self.factor.entries[self._diagonal_indices] ** 2
        if (pivots < SMALLEST_PIVOT * diagonal).any():
            raise RunFailed(SINGULAR_MESSAGE)
        solution = np.zeros(len(load))
        solution[self._free] = free_solution
        return solution

    def solve_again(self, load: Array) -> Array:
        """Return all the unknowns under another load, reusing the factor of the last `solve`."""
        solution = np.zeros(len(load))
        solution[self._free] = self.factor.solve(load[self._free])
        return solution

    def material_derivatives(self, left: Array, right: Array) -> Array:
        """Return the derivative of left . K right with respect to each material value.

        Both vectors must be 0 at the fixed unknowns.
        """
        derivatives = []
        for part in self._parts:
            rows, columns = np.triu_indices(part.dofs.shape[1])
            # The symmetric sum below counts an entry on the diagonal twice.
            weights = np.where(rows == columns, 0.5, 1)
            for chunk in part.chunks:
                u = left[part.dofs[chunk]]
                v = right[part.dofs[chunk]]
                products = (u[:, rows] * v[:, columns] + u[:, columns] * v[:, rows]) * weights
                derivatives.append((part.matrices[chunk] @ products[:, :, None]).ravel())
        return np.concatenate(derivatives)
