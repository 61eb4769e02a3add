"""The finite element equations of a solid mesh, solved by conjugate gradients with a factor that the runs share.

In three dimensions a factorisation costs as much as tens or hundreds of solves with its factor. So the matrix K0 at the
means of the inputs is factorised once, and a run with the matrix K = K(C) takes the preconditioner

    K0^-1 K(C0 C^-1 C0) K0^-1,

in which C is the run's material and C0 that at the means. It is the exact inverse of K wherever the stresses do not
depend on the material, as in a bar, and is close to it if C / C0 is smooth. If C / C0 varies by the factor c, the
condition number is at most (c + 1)^2 / (4 c), by Kantorovich's inequality.

A run for which this would be slower has its own matrix factorised. That is decided by counting the run's own steps, so
its result depends neither on the clock nor on the runs before it.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import RunFailed
from stochfem.numerics.fem.conjugate_gradients import conjugate_gradients
from stochfem.numerics.fem.dissection import Separator, dissect
from stochfem.numerics.fem.element_products import Elements, product_seconds
from stochfem.numerics.fem.frontal_work import FrontalWork
from stochfem.numerics.fem.multifrontal import FrontalFactor, Fronts
from stochfem.numerics.fem.system import SINGULAR_MESSAGE, ElementMatrices

# Each front has a fixed cost in a solve, which is worth paying only for this many pivots.
FEWEST_PIVOTS = 64
# A run whose moduli, divided by those at the means, vary by more than this factor is factorised at once. Within it, a
# matrix cannot be singular if that at the means is well away from it.
_LARGEST_CONTRAST = 1e4
# A factor with more entries than this is not kept beside another, since memory then matters more than the few runs that
# have to compute it again.
LARGEST_SPARE_FACTOR = 25_000_000
# A matrix's own factor takes about this many solves, and one that needs far more than the most is as good as singular.
_USUAL_REFINEMENTS = 3
_MOST_REFINEMENTS = 100


class Material(NamedTuple):
    """The material values of one run, listed part after part, and the matrices that it adds for some elements."""

    values: Array
    further: Sequence[ElementMatrices] = ()


def _unknowns_of(nodes: Array, per_node: int) -> Array:
    """Return the unknowns of the nodes that lie along the last axis, node after node."""
    return np.asarray(per_node * nodes[..., None] + np.arange(per_node)).reshape(*nodes.shape[:-1], -1)


def _order_of_elimination(parts: Sequence[Array], fixed: Array, points: Array) -> tuple[Array, list[Separator]]:
    """Return the free unknowns in the order of elimination, and the separators in terms of positions in that order.

    `parts` holds the nodes of the cells of each type.
    """
    per_node = len(fixed) // len(points)
    free_nodes = np.flatnonzero(~fixed.reshape(-1, per_node).all(axis=1))
    numbers = np.full(len(points), -1)
    numbers[free_nodes] = np.arange(len(free_nodes))
    most_nodes = max(nodes.shape[1] for nodes in parts)
    padded = [np.pad(numbers[nodes], ((0, 0), (0, most_nodes - nodes.shape[1])), constant_values=-1) for nodes in parts]
    separators = dissect(np.concatenate(padded), points[free_nodes], FEWEST_PIVOTS // per_node)
    # Pivots that border on the same earlier front are put together, so that its update is added in large blocks.
    first_neighbours = np.zeros(len(free_nodes), dtype=int)
    for k, separator in reversed(list(enumerate(separators))):
        first_neighbours[separator.boundary] = k

    def free_unknowns(nodes: Array) -> Array:
        """Return the unknowns that are not fixed, of nodes that are numbered among the free ones."""
        unknowns = (per_node * free_nodes[nodes, None] + np.arange(per_node)).ravel()
        return np.asarray(unknowns[~fixed[unknowns]])

    pivots = [free_unknowns(s.pivots[np.argsort(first_neighbours[s.pivots], kind="stable")]) for s in separators]
    order = np.concatenate(pivots)
    equations = np.full(len(fixed), -1)
    equations[order] = np.arange(len(order))
    boundaries = [np.sort(equations[free_unknowns(separator.boundary)]) for separator in separators]
    return order, [Separator(equations[own], boundary) for own, boundary in zip(pivots, boundaries, strict=True)]


def planned_work(parts: Sequence[Array], points: Array, per_node: int) -> FrontalWork:
    """Return the counts of the factorisation for cells with these nodes, if no unknown is fixed."""
    _, separators = _order_of_elimination(parts, np.zeros(per_node * len(points), dtype=bool), points)
    return Fronts(separators, []).work


class IterativeSystem:
    """The equations K(values) u = f, with u = 0 where `fixed`, solved to the relative error `tolerance`.

    The nodes' `points` serve only to choose the order of elimination. `steps` counts the steps of the latest run with
    the factor at the means, and `is_factorised` says whether that run has a factor of its own.
    """

    def __init__(self, parts: Sequence[Elements], fixed: Array, points: Array, tolerance: float) -> None:
        self._parts = parts
        self._tolerance = tolerance
        self._size = len(fixed)
        self._free, separators = _order_of_elimination([part.nodes for part in parts], fixed, points)
        equations = np.full(len(fixed), -1, dtype=np.int32)
        equations[self._free] = np.arange(len(self._free))
        self.fronts = Fronts(separators, [equations[_unknowns_of(p.nodes, p.unknowns_per_node)] for p in parts])
        work = self.fronts.work
        # A step with the factor at the means has two solves and two products. One with the run's own has one of each.
        half_step = work.solve_seconds + sum(product_seconds(len(part.nodes), part.dx.size) for part in parts)
        self.steps_per_factorisation = (work.factorisation_seconds / half_step + _USUAL_REFINEMENTS) / 2
        if work.entries > LARGEST_SPARE_FACTOR:
            # The factor at the means then has to be computed again too.
            self.steps_per_factorisation *= 2
        self._means: Material | None = None
        self._mean_factor: FrontalFactor | None = None
        self._own_factor: FrontalFactor | None = None
        self._material = Material(np.zeros(0))
        # The material C0 C^-1 C0 of the latest run, or None if that run does not use the factor at the means.
        self._reciprocal: Material | None = None
        self.steps = 0

    @property
    def is_factorised(self) -> bool:
        """Whether the latest run's own matrix has been factorised."""
        return self._own_factor is not None

    def _by_part(self, values: Array) -> list[Array]:
        """Return views of the material values of each part, with the shape (cells, points, values per point)."""
        ends = np.cumsum([part.dx.size * part.values_per_point for part in self._parts])
        return [own.reshape(*p.dx.shape, -1) for p, own in zip(self._parts, np.split(values, ends[:-1]), strict=True)]

    def _matrices(self, material: Material, part: int, elements: Array) -> Array:
        """Return the whole matrices of some ascending elements of one part."""
        matrices = self._parts[part].matrices(self._by_part(material.values)[part], elements)
        for further in material.further:
            if further.part == part:
                rows = np.flatnonzero(np.isin(further.elements, elements, kind="table"))
                np.add.at(matrices, np.searchsorted(elements, further.elements[rows]), further.matrices[rows])
        return matrices

    def _product(self, material: Material, free_values: Array) -> Array:
        """Return K u among the free unknowns, in the order of elimination."""
        vector = self._with_fixed(free_values)
        product = np.zeros(self._size)
        for part, values in zip(self._parts, self._by_part(material.values), strict=True):
            product += part.product(values, vector)
        for index, elements, matrices in material.further:
            unknowns = _unknowns_of(self._parts[index].nodes[elements], self._parts[index].unknowns_per_node)
            product += np.bincount(unknowns.ravel(), (matrices @ vector[unknowns, None]).ravel(), self._size)
        return np.asarray(product[self._free])

    def _with_fixed(self, free_values: Array) -> Array:
        """Return all the unknowns, given the free ones in the order of elimination."""
        vector = np.zeros(self._size)
        vector[self._free] = free_values
        return vector

    def _reciprocal_about(self, means: Material) -> Material | None:
        """Return the material C0 C^-1 C0 of the latest run, or None if the run is too far from the means.

        An element with a further matrix, in the run or at the means, takes its matrix at the means divided by the
        ratio of the two matrices' traces.
        """
        run = self._material
        values = []
        further = []
        ratios = []
        by_part = zip(self._parts, self._by_part(run.values), self._by_part(means.values), strict=True)
        for index, (part, run_values, mean_values) in enumerate(by_part):
            is_plain = np.ones(len(part.nodes), dtype=bool)
            for each in (*run.further, *means.further):
                if each.part == index:
                    is_plain[each.elements] = False
            moduli_ratios = part.moduli(run_values) / part.moduli(mean_values)
            reciprocal = part.scaled(mean_values, 1 / moduli_ratios)
            if not is_plain.all():
                others = np.flatnonzero(~is_plain)
                mean_matrices = self._matrices(means, index, others)
                traces = np.einsum("eii->e", self._matrices(run, index, others))
                trace_ratios = (traces / np.einsum("eii->e", mean_matrices))[:, None, None]
                further.append(ElementMatrices(index, others, mean_matrices / trace_ratios))
                moduli_ratios[others] = trace_ratios
                reciprocal[others] = 0
            values.append(reciprocal.ravel())
            ratios += [moduli_ratios.min(), moduli_ratios.max()]
        is_near = 0 < np.max(ratios) < _LARGEST_CONTRAST * np.min(ratios)
        return Material(np.concatenate(values), further) if is_near else None

    def set_means(self, means: Material | None) -> None:
        """Take this material as that at the means. With None, every run is factorised."""
        self._means = means
        self._mean_factor = None

    def _solve_from_means(self, load: Array) -> Array | None:
        """Return the free unknowns by the factor at the means, or None if a factorisation would serve better."""
        if self._means is None or self._reciprocal is None or self.steps > self.steps_per_factorisation:
            return None
        factor = self._mean_factor = self._mean_factor or self.fronts.factorise(partial(self._matrices, self._means))
        if factor is None:
            self._means = None
            return None
        reciprocal = self._reciprocal
        solution, steps = conjugate_gradients(
            partial(self._product, self._material),
            lambda residual: factor.solve(self._product(reciprocal, factor.solve(residual))),
            load,
            self._tolerance,
            self.steps_per_factorisation,
        )
        self.steps += steps
        return solution

    def _solve_directly(self, load: Array) -> Array:
        """Return the free unknowns by the run's own factor, or raise RunFailed if its matrix is singular."""
        if self.fronts.work.entries > LARGEST_SPARE_FACTOR:
            self._mean_factor = None
        self._own_factor = self._own_factor or self.fronts.factorise(partial(self._matrices, self._material))
        if self._own_factor:
            product = partial(self._product, self._material)
            solution, _ = conjugate_gradients(product, self._own_factor.solve, load, self._tolerance, _MOST_REFINEMENTS)
            if solution is not None:
                return solution
        raise RunFailed(SINGULAR_MESSAGE)

    def solve(self, values: Array, load: Array, further: Sequence[ElementMatrices] = ()) -> Array:
        """Return all the unknowns under the load, for these material values and with the further matrices added.

        Raise RunFailed if the matrix is singular.
        """
        self._material = Material(values, further)
        self._own_factor = None
        self.steps = 0
        # A modulus of zero gives a ratio that is not finite, and so a run that is too far from the means.
        with np.errstate(divide="ignore", invalid="ignore"):
            self._reciprocal = self._reciprocal_about(self._means) if self._means else None
        return self.solve_again(load)

    def solve_again(self, load: Array) -> Array:
        """Return all the unknowns under another load, for the matrix of the last `solve`."""
        free_load = load[self._free]
        solution = None if self.is_factorised else self._solve_from_means(free_load)
        return self._with_fixed(self._solve_directly(free_load) if solution is None else solution)

    def material_derivatives(self, left: Array, right: Array) -> Array:
        """Return the derivative of left . K right with respect to each material value."""
        return np.concatenate([part.material_derivatives(left, right).ravel() for part in self._parts])
