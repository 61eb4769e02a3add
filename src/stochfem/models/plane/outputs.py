"""The output operators of a plane model, which compute an output from the displacements, with their adjoints.

Displacements have the shape (nodes, 2). A name such as `d_mu` holds the output's derivatives with respect to mu.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.derivatives import central_differences
from stochfem.models.plane.materials import ElasticValues, Materials
from stochfem.models.sample import Gradient, Sample
from stochfem.numerics.fem.elasticity import stresses
from stochfem.numerics.fem.elements import OutputOperators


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

    def _active_weights(self, displacements: Array) -> Array:
        """Return each node's weight in the output. For an extreme value, only the extreme node keeps its weight."""
        if not self.extreme:
            return self.weights
        values = self.extreme * self.weights * displacements[self.nodes, self.axis]
        return np.asarray(self.weights * _select_largest(values))

    def extreme_point(self, mesh_points: Array, sample: Sample, displacements: Array) -> Array:
        """Return the point of the node that has the extreme displacement, with the shape (1, 2)."""
        return np.asarray(mesh_points[self.nodes[self._active_weights(displacements) != 0]])

    def __call__(self, sample: Sample, displacements: Array) -> Any:
        """Return the output's value, before its `scale`."""
        values = displacements[self.nodes, self.axis]
        return self.weights * values if self.is_vector else self._active_weights(displacements) @ values

    def adjoint(self, gradient: Gradient, sample: Sample, displacements: Array) -> Array:
        """Return the output's derivatives with respect to all the nodal displacements. The gradient is not changed."""
        d_displacements = np.zeros_like(displacements)
        d_displacements[self.nodes, self.axis] = self._active_weights(displacements)
        return d_displacements


@dataclass(frozen=True)
class StressOperator:
    """An output of one stress component at some points: its mean over them, or its extreme."""

    component: str
    interpolation: OutputOperators
    """The points, with the matrices that turn nodal values into the value and its derivatives there."""
    hoop_matrix: Any
    """The matrix that turns the nodes' radial displacements into the hoop strains at the points."""
    materials: Materials
    extreme: float = 0
    """1 if the output is the highest of the stresses, -1 if the lowest, and 0 if it is their mean."""

    def _stress_arguments(self, materials: ElasticValues, displacements: Array) -> list[Array]:
        """Return du/dx, dv/dx, du/dy, dv/dy, the hoop strain, lambda and mu at the points, for displacements (u, v)."""
        along_x = self.interpolation.along_x @ displacements
        along_y = self.interpolation.along_y @ displacements
        hoop_strain = self.hoop_matrix @ displacements[:, 0]
        return [*along_x.T, *along_y.T, hoop_strain, materials.lam, materials.mu]

    def _stresses(self, *arguments: Array) -> Array:
        """Return the stress component at each point, from the seven arrays of `_stress_arguments`."""
        *derivatives, hoop_strain, lam, mu = arguments
        displacement_gradients = np.column_stack(derivatives).reshape(-1, 2, 2)
        return stresses(displacement_gradients, hoop_strain, lam, mu, self.materials.plane_stress)[self.component]

    def _weights(self, values: Array) -> Array:
        """Return each point's weight in the output, given its stress: equal for a mean, or 1 at the extreme alone."""
        if self.extreme:
            return _select_largest(self.extreme * values)
        return np.full(len(values), 1 / len(values))

    def extreme_point(self, mesh_points: Array, sample: Sample, displacements: Array) -> Array:
        """Return the point that has the extreme stress, with the shape (1, 2)."""
        values = self._stresses(*self._stress_arguments(self.materials(sample), displacements))
        return np.asarray(self.interpolation.points[self._weights(values) != 0])

    def __call__(self, sample: Sample, displacements: Array) -> Any:
        """Return the output's value, before its `scale`."""
        values = self._stresses(*self._stress_arguments(self.materials(sample), displacements))
        return self._weights(values) @ values

    def adjoint(self, gradient: Gradient, sample: Sample, displacements: Array) -> Array:
        """Return the output's derivatives with respect to all the nodal displacements.

        A stress also depends directly on the material at its points, and that effect is added to the gradient.
        """
        materials = self.materials(sample)
        arguments = self._stress_arguments(materials, displacements)
        largest_strain = np.abs(arguments[:5]).max()
        scales = [largest_strain] * 5 + [materials.mu] * 2
        weights = self._weights(self._stresses(*arguments))
        d_arguments = np.array(central_differences(self._stresses, arguments, scales)) * weights
        d_along_x = d_arguments[:2].T
        d_along_y = d_arguments[2:4].T
        d_hoop_strain, d_lam, d_mu = d_arguments[4:]
        self.materials.add_gradient(gradient, sample, materials, ElasticValues(d_lam, d_mu, weight=0 * d_mu))
        d_displacements = self.interpolation.along_x.T @ d_along_x + self.interpolation.along_y.T @ d_along_y
        d_displacements[:, 0] += self.hoop_matrix.T @ d_hoop_strain
        return np.asarray(d_displacements)
