"""The output operators of an elastic model, which compute an output from the displacements, with their adjoints.

Displacements have the shape (nodes, axes). A name such as `d_mu` holds the output's derivatives by mu.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from stochfem.core.arrays import AXES, Array
from stochfem.core.derivatives import central_differences
from stochfem.core.errors import InputError
from stochfem.models.elasticity.layer_stresses import LayerPoints, LayerStresses
from stochfem.models.elasticity.materials import ElasticValues, Materials
from stochfem.models.layers import Cut
from stochfem.models.sample import Gradient, Sample
from stochfem.numerics.fem.elasticity import stresses
from stochfem.numerics.fem.elements import OutputOperators
from stochfem.numerics.fem.facets import FacetRule
from stochfem.numerics.fem.laminate import LayeredCells
from stochfem.numerics.fem.large_rotations import NonlinearResponse, stretching
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.pressure_smoothing import smoothed_lambda

# A change in a displacement near zero is judged against this share of the body's largest displacement.
_SMALL_DISPLACEMENT = 0.05
# A second moment of area under this share of the largest is round-off, so the place is a line in plan.
_LEAST_SECOND_MOMENT = 1e-10


class Solution(NamedTuple):
    """One solved run."""

    sample: Sample
    materials: ElasticValues
    """The values at the Gauss points. In cut cells lambda and mu are 0, and the weight stands for all their layers."""
    layered: list[LayeredCells]
    """The cells of each `Cut` of the run."""
    displacements: Array


def _select_largest(values: Array) -> Array:
    """Return weights that are 1 at the first largest value and 0 elsewhere."""
    return np.asarray(np.arange(len(values)) == values.argmax(), dtype=float)


@dataclass(frozen=True)
class DisplacementOperator:
    """An output of the weighted displacements of some nodes along one axis: their sum, their extreme, or all."""

    nodes: Array
    axis: int
    weights: Array
    is_vector: bool = False
    """Whether the output is the vector of all the weighted displacements."""
    extreme: float = 0
    """1 if the output is the highest of the weighted displacements, -1 if the lowest, and else 0."""
    length: float = 1
    """For a tilt, the length over which it is measured. The tilt times this length is a displacement."""

    def _active_weights(self, displacements: Array) -> Array:
        """Return each node's weight in the output. For an extreme value, only the extreme node keeps its weight."""
        if not self.extreme:
            return self.weights
        values = self.extreme * self.weights * displacements[self.nodes, self.axis]
        return np.asarray(self.weights * _select_largest(values))

    def extreme_point(self, mesh_points: Array, solution: Solution) -> Array:
        """Return the point of the node that has the extreme displacement, with the shape (1, axes)."""
        return np.asarray(mesh_points[self.nodes[self._active_weights(solution.displacements) != 0]])

    def __call__(self, solution: Solution) -> Any:
        """Return the output's value, before its `scale`."""
        values = solution.displacements[self.nodes, self.axis]
        return self.weights * values if self.is_vector else self._active_weights(solution.displacements) @ values

    def size(self, solution: Solution) -> float:
        """Return the size against which a change in the output is judged, which is its own unless that is small."""
        small = _SMALL_DISPLACEMENT * np.abs(solution.displacements).max() / self.length
        return float(max(np.abs(self(solution)).max(), small))

    def adjoint(self, gradient: Gradient, solution: Solution) -> Array:
        """Return the output's derivatives with respect to all the nodal displacements. The gradient is not changed."""
        d_displacements = np.zeros_like(solution.displacements)
        d_displacements[self.nodes, self.axis] = self._active_weights(solution.displacements)
        return d_displacements


def tilt_operator(mesh: Mesh, rule: FacetRule, axis: int) -> DisplacementOperator:
    """Return the operator for the gradient along a horizontal axis of the plane that best fits a place's settlements.

    Raise an InputError if the place does not determine that gradient, as a vertical face or an oblique line does not.
    """
    plan = rule.points[:, :-1]
    offsets = plan - rule.weights @ plan / rule.size
    offsets[np.abs(offsets) <= mesh.tolerance] = 0
    second_moments = (rule.weights * offsets.T) @ offsets
    inverse = np.linalg.pinv(second_moments, _LEAST_SECOND_MOMENT)
    if not np.isclose((inverse @ second_moments)[axis, axis], 1):
        name = AXES[axis]
        raise InputError(f"this place has no tilt along {name}; name a level surface, or a line along {name}", "mean")
    weights = rule.integrals @ (offsets @ inverse[axis])
    nodes = np.unique(rule.facets)
    return DisplacementOperator(nodes, mesh.axes - 1, -weights[nodes], length=float(np.ptp(offsets[:, axis])))


class _StressTerms(NamedTuple):
    """The stresses from which an output is made in one run."""

    is_whole: Array
    """Whether each of the output's points lies in a cell of one material."""
    parts: list[tuple[Cut, LayerStresses]]
    """The stresses in the other cells."""
    values: Array
    """The stresses at the points in cells of one material, followed by those of the parts."""
    weights: Array
    """The weight of each value in the output: equal for a mean, or 1 at the extreme alone."""


@dataclass(frozen=True)
class StressOperator:
    """An output of one stress component at some points: its mean over them, or its extreme.

    In a cell with several layers, a point has the stress of its own layer. An extreme is also sought on both sides of
    each boundary there, since a thin layer may hold no node.
    """

    component: str
    interpolation: OutputOperators
    """The points, with the matrices that turn nodal values into the value and its derivatives there."""
    hoop_matrix: Any
    """The matrix that turns the nodes' radial displacements into the hoop strains at the points."""
    smoothing: Any
    """The matrix that turns all the displacements into what smoothing adds to the change of volume at the points."""
    materials: Materials
    """The materials at the points."""
    body_materials: Materials
    """The materials at the body's Gauss points."""
    extreme: float = 0
    """1 if the output is the highest of the stresses, -1 if the lowest, and 0 if it is their mean."""

    def _stress_arguments(self, materials: ElasticValues, displacements: Array) -> list[Array]:
        """Return the displacement gradient's entries at the points, the hoop strain, the smoothing, lambda and mu."""
        gradients = self.interpolation.gradients(displacements)
        hoop_strain = self.hoop_matrix @ displacements[:, 0]
        smoothing = self.smoothing @ displacements.ravel()
        return [*gradients.reshape(len(gradients), -1).T, hoop_strain, smoothing, materials.lam, materials.mu]

    def _stresses(self, *arguments: Array) -> Array:
        """Return the stress component at each point, from the arrays of `_stress_arguments`."""
        *derivatives, hoop_strain, smoothing, lam, mu = arguments
        axes = len(self.interpolation.derivatives)
        displacement_gradients = np.column_stack(derivatives).reshape(-1, axes, axes)
        values = stresses(displacement_gradients, hoop_strain, lam, mu, self.materials.plane_stress)[self.component]
        is_normal_stress = self.component in ("xx", "yy", "zz")
        return values + smoothed_lambda(lam, mu) * smoothing if is_normal_stress else values

    def _in_cut_cells(self, solution: Solution) -> tuple[Array, list[tuple[Cut, LayerStresses]]]:
        """Return a mask of the points that lie in cells of one material, and the stresses in the other cells."""
        is_whole = np.ones(len(self.interpolation.cells), dtype=bool)
        parts = []
        for cut, layered in zip(self.materials.layers(solution.sample).cuts, solution.layered, strict=True):
            rows = np.flatnonzero(np.isin(self.interpolation.cells, cut.block.first + cut.rows))
            if not len(rows):
                continue
            is_whole[rows] = False
            cells = np.searchsorted(cut.block.first + cut.rows, self.interpolation.cells[rows])
            weights = self.interpolation.values[rows[:, None], layered.nodes[cells]].toarray()
            is_searched = np.zeros(layered.nodes.shape, dtype=bool)
            if self.extreme:
                is_searched[cells, weights.argmax(axis=1)] = True
            points = LayerPoints.within(layered, cells, weights, is_searched)
            displacements = solution.displacements[layered.nodes]
            parts.append(
                (cut, LayerStresses(self.component, self.materials.plane_stress, layered, points, displacements))
            )
        return is_whole, parts

    def _terms(self, solution: Solution) -> _StressTerms:
        """Return the stresses from which the output is made, with their weights."""
        is_whole, parts = self._in_cut_cells(solution)
        at_points = self._stresses(*self._stress_arguments(self.materials(solution.sample), solution.displacements))
        values = np.concatenate([at_points[is_whole], *(part.values() for _, part in parts)])
        weights = _select_largest(self.extreme * values) if self.extreme else np.full(len(values), 1 / len(values))
        return _StressTerms(is_whole, parts, values, weights)

    def extreme_point(self, mesh_points: Array, solution: Solution) -> Array:
        """Return the point that has the extreme stress, with the shape (1, axes)."""
        terms = self._terms(solution)
        points = [self.interpolation.points[terms.is_whole]]
        for _, part in terms.parts:
            nodes = part.layered.nodes[part.points.cells]
            points.append(np.einsum("pn,pnd->pd", part.points.node_weights(part.layered), mesh_points[nodes]))
        return np.asarray(np.concatenate(points)[terms.weights != 0])

    def extreme_cell(self, solution: Solution) -> Array:
        """Return the number of the cell that has the extreme stress, with the shape (1,)."""
        terms = self._terms(solution)
        cells = [self.interpolation.cells[terms.is_whole]]
        cells += [cut.block.first + cut.rows[part.points.cells] for cut, part in terms.parts]
        return np.asarray(np.concatenate(cells)[terms.weights != 0])

    def __call__(self, solution: Solution) -> Any:
        """Return the output's value, before its `scale`."""
        terms = self._terms(solution)
        return terms.weights @ terms.values

    def with_stretching(self, solution: Solution, response: NonlinearResponse) -> float:
        """Return the output's value from the Green strain of a nonlinear response, in a body without cut cells."""
        materials = self.materials(solution.sample)
        gradients = self.interpolation.gradients
        first = gradients(response.first)
        strains = gradients(response.displacements) + stretching(first, first / 2 + gradients(response.second))
        hoop_strain = self.hoop_matrix @ response.displacements[:, 0]
        smoothing = self.smoothing @ response.displacements.ravel()
        values = self._stresses(
            *strains.reshape(len(strains), -1).T, hoop_strain, smoothing, materials.lam, materials.mu
        )
        return float(self.extreme * np.max(self.extreme * values) if self.extreme else values.mean())

    def size(self, solution: Solution) -> float:
        """Return the size against which a change in the output is judged: its own, or the von Mises stress there."""
        mises = replace(self, component="mises", extreme=abs(self.extreme))
        return float(max(abs(self(solution)), mises(solution)))

    def range_over_materials(self, solution: Solution) -> tuple[float, float]:
        """Return the lowest and the highest of the mean stresses that the materials have at the points."""
        terms = self._terms(solution)
        at_points = np.zeros(len(terms.is_whole), dtype=int)
        for filling, rows in self.materials.whole_fillings(solution.sample):
            at_points[rows] = self.materials.materials.index(filling.material)
        layers = np.array(self.materials.layers.materials)
        owners = np.concatenate([at_points[terms.is_whole], *(layers[part.points.layers] for _, part in terms.parts)])
        means = [float(terms.values[owners == owner].mean()) for owner in np.unique(owners)]
        return min(means), max(means)

    def _whole_cell_adjoint(self, gradient: Gradient, solution: Solution, weights: Array) -> Array:
        """Return the `adjoint` of the weighted stresses at the points, for weights that are 0 in cut cells."""
        materials = self.materials(solution.sample)
        arguments = self._stress_arguments(materials, solution.displacements)
        strains = arguments[:-2]
        scales = [np.abs(strains).max()] * len(strains) + [materials.mu] * 2
        d_arguments = np.array(central_differences(self._stresses, arguments, scales)) * weights
        d_hoop_strain, d_smoothing, d_lam, d_mu = d_arguments[-4:]
        self.materials.add_gradient(gradient, solution.sample, materials, ElasticValues(d_lam, d_mu, weight=0 * d_mu))
        derivatives = self.interpolation.derivatives
        d_gradients = np.split(d_arguments[:-4], len(derivatives))
        d_displacements = np.sum([matrix.T @ rows.T for matrix, rows in zip(derivatives, d_gradients, strict=True)], 0)
        d_displacements[:, 0] += self.hoop_matrix.T @ d_hoop_strain
        d_displacements += (self.smoothing.T @ d_smoothing).reshape(d_displacements.shape)
        return np.asarray(d_displacements)

    def adjoint(self, gradient: Gradient, solution: Solution) -> Array:
        """Return the output's derivatives with respect to all the nodal displacements.

        A stress also depends directly on the materials and the boundaries, and that effect is added to the gradient.
        """
        terms = self._terms(solution)
        counts = [terms.is_whole.sum(), *(len(part.points.cells) for _, part in terms.parts)]
        whole_weights, *cut_weights = np.split(terms.weights, np.cumsum(counts)[:-1])
        point_weights = np.zeros(len(terms.is_whole))
        point_weights[terms.is_whole] = whole_weights
        d_displacements = self._whole_cell_adjoint(gradient, solution, point_weights)
        for (cut, part), weights in zip(terms.parts, cut_weights, strict=True):
            for index in np.flatnonzero(weights):
                cell = part.points.cells[[index]]
                d_cell_displacements, d_layers = part.derivatives(int(index), weights[index])
                np.add.at(d_displacements, part.layered.nodes[cell], d_cell_displacements)
                self.body_materials.add_layer_gradient(gradient, solution.sample, cut.select(cell), d_layers)
        return d_displacements
