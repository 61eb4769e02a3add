"""A symmetric system whose matrix is linear in a vector of material values.

Where each element's entries go is worked out once, so a sample costs one product and one factorisation.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks
from stochfem.core.errors import RunFailed
from stochfem.numerics.fem.cholesky import Band, Supernodes, compact
from stochfem.numerics.fem.dissection import dissect

# Past this half bandwidth, supernodes are quicker.
WIDEST_BAND = 120
_SINGULAR = (
    "the stiffness matrix is singular; check that the supports hold every part and that no stiffness is near zero"
)


@dataclass(frozen=True)
class Contributions:
    """Element e adds `its material values @ matrices[e]` to the entries `np.triu_indices` of its unknowns `dofs[e]`.

    `dofs` has shape (elements, n), and `matrices` has shape (elements, values per element, n (n + 1) / 2).
    """

    dofs: Array
    matrices: Array

    def ends(self, elements: slice) -> tuple[Array, Array]:
        """The two unknowns of each entry."""
        rows, columns = np.triu_indices(self.dofs.shape[1])
        return self.dofs[elements, rows], self.dofs[elements, columns]

    @property
    def chunks(self) -> list[slice]:
        """Elements whose entries fit the processor's cache together."""
        return blocks(len(self.dofs), 50_000 // self.matrices.shape[2])


def _narrowest_order(unknowns: Array, positions: Array) -> tuple[Array, int]:
    """By reverse Cuthill-McKee or along an axis, whichever gives the narrowest band; and the width of that."""
    elements, slots = np.nonzero(unknowns >= 0)
    uses = scipy.sparse.csr_array(
        (np.ones(len(slots), dtype=bool), (elements, unknowns[elements, slots])), shape=(len(unknowns), len(positions))
    )

    def with_width(order: Array) -> tuple[Array, int]:
        new = np.ma.masked_array(np.argsort(order)[unknowns], unknowns < 0)
        return order, int((new.max(axis=1) - new.min(axis=1)).max()) + 1

    by_neighbours = scipy.sparse.csgraph.reverse_cuthill_mckee((uses.T @ uses).tocsr(), symmetric_mode=True)
    orders: list[Array] = [by_neighbours, np.lexsort(positions.T), np.lexsort(positions.T[::-1])]
    return min(map(with_width, orders), key=lambda pair: pair[1])


def _factor_for(unknowns: Array, positions: Array) -> tuple[Array, Band | Supernodes]:
    """The order of elimination, and room for the factor in that order."""
    order, width = _narrowest_order(unknowns, positions)
    if width <= WIDEST_BAND:
        return order, Band(len(order), width)
    separators = dissect(unknowns, positions)
    order = np.concatenate([separator.pivots for separator in separators])
    new, sizes = np.argsort(order), np.array([len(separator.pivots) for separator in separators])
    return order, Supernodes(sizes, [np.sort(new[separator.boundary]) for separator in separators])


class AffineSystem:
    """K(values) u = f with u = 0 where `fixed`. `positions`, shape (unknowns, axes), serves only to number them."""

    def __init__(self, parts: Sequence[Contributions], fixed: Array, positions: Array) -> None:
        free, number = np.flatnonzero(~fixed), np.full(len(fixed), -1)
        number[free] = np.arange(len(free))
        widest = max(part.dofs.shape[1] for part in parts)
        padded = [np.pad(number[p.dofs], ((0, 0), (0, widest - p.dofs.shape[1])), constant_values=-1) for p in parts]
        order, self.factor = _factor_for(np.concatenate(padded), positions[free])
        self._parts, self._free = parts, free[order]
        number[self._free] = np.arange(len(free))
        self._diagonal = self.factor.places(number[self._free], number[self._free])
        self._places = [[self._placed(part, chunk, number) for chunk in part.chunks] for part in parts]

    def _placed(self, part: Contributions, elements: slice, number: Array) -> Array:
        first, second = (number[end].ravel() for end in part.ends(elements))
        rows, columns = np.maximum(first, second), np.minimum(first, second)
        places, is_free = np.full(len(rows), len(self.factor.entries) - 1), columns >= 0
        places[is_free] = self.factor.places(rows[is_free], columns[is_free])
        return compact(places, len(self.factor.entries))

    def _assemble(self, values: Array) -> None:
        self.factor.entries.fill(0)
        start = 0
        for part, places in zip(self._parts, self._places, strict=True):
            count, each, _ = part.matrices.shape
            own = values[start : start + count * each].reshape(count, 1, each)
            for chunk, where in zip(part.chunks, places, strict=True):
                np.add.at(self.factor.entries, where, (own[chunk] @ part.matrices[chunk]).ravel())
            start += count * each

    def solve(self, values: Array, load: Array) -> Array:
        self._assemble(values)
        diagonal = self.factor.entries[self._diagonal]
        found = self.factor.factorise(load[self._free])
        if found is None or (self.factor.entries[self._diagonal] ** 2 < 1e-13 * diagonal).any():
            raise RunFailed(_SINGULAR)
        solution = np.zeros(len(load))
        solution[self._free] = found
        return solution

    def solve_again(self, load: Array) -> Array:
        """With the factors of the last `solve`."""
        solution = np.zeros(len(load))
        solution[self._free] = self.factor.solve(load[self._free])
        return solution

    def slopes(self, left: Array, right: Array) -> Array:
        """Those of left . K right, by each material value. Both vectors are 0 where fixed."""
        found = []
        for part in self._parts:
            rows, columns = np.triu_indices(part.dofs.shape[1])
            halves = np.where(rows == columns, 0.5, 1)
            for chunk in part.chunks:
                a, b = left[part.dofs[chunk]], right[part.dofs[chunk]]
                products = (a[:, rows] * b[:, columns] + a[:, columns] * b[:, rows]) * halves
                found.append((part.matrices[chunk] @ products[:, :, None]).ravel())
        return np.concatenate(found)
