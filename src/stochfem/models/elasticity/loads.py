"""The nodal forces of an elastic model's loads, and their part in a gradient."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.models.elasticity.spec import ElasticLoad
from stochfem.models.sample import EvaluationPoints, Gradient, Sample


@dataclass(frozen=True)
class LoadOperator:
    """One load, as the map from a run's inputs to nodal forces."""

    spec: ElasticLoad
    points: EvaluationPoints
    """The point of a force, or the Gauss points on the loaded boundary."""
    to_nodes: Any
    """The matrix, with the shape (nodes, points), that turns the load's values at the points into nodal forces."""
    normals: Array
    """The outward normal at each point, against which a pressure acts."""

    def __call__(self, sample: Sample) -> Array:
        """Return the load's nodal forces in one run, with the shape (nodes, axes)."""
        if self.spec.pressure:
            pressures = np.reshape(self.points(self.spec.pressure, sample), (-1, 1))
            return np.asarray(self.to_nodes @ (-pressures * self.normals))
        ones = np.ones(len(self.points.points))
        components = [self.points(formula, sample) * ones for formula in self.spec.force or self.spec.traction or ()]
        return np.asarray(self.to_nodes @ np.column_stack(components))

    @cached_property
    def _from_nodes(self) -> Any:
        """The transpose of `to_nodes`."""
        return self.to_nodes.T

    def add_gradient(self, gradient: Gradient, d_forces: Array) -> None:
        """Add to the gradient the effect of this load, given the output's derivatives by the nodal forces."""
        components = self.spec.force or self.spec.traction or ()
        if not gradient.any_is_random(self.spec.pressure, *components):
            return
        d_vectors = self._from_nodes @ d_forces
        if self.spec.pressure:
            gradient.add_formula(self.points, self.spec.pressure, -(d_vectors * self.normals).sum(axis=1))
        for formula, d_component in zip(components, d_vectors.T, strict=False):
            gradient.add_formula(self.points, formula, d_component)
