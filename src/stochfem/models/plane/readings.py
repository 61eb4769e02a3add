"""What a plane model's loads put in and its outputs take out, each with the way back for a gradient."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.derivatives import pointwise
from stochfem.models.plane.materials import Materials
from stochfem.models.plane.spec import PlaneLoad
from stochfem.models.sample import Gradient, Sample, Sites
from stochfem.numerics.fem.elasticity import stresses
from stochfem.numerics.fem.elements import Gauges


@dataclass(frozen=True)
class Loading:
    """`spread` takes a value at the sites to the nodes. `normals` are for a pressure."""

    load: PlaneLoad
    sites: Sites
    spread: Any
    normals: Array

    def __call__(self, sample: Sample) -> Array:
        """The nodal forces."""
        load, sites = self.load, self.sites
        if load.pressure:
            return np.asarray(self.spread @ (-np.reshape(sites(load.pressure, sample), (-1, 1)) * self.normals))
        ones = np.ones(len(sites.points))
        parts = [sites(part, sample) * ones for part in load.force or load.traction or ()]
        return np.asarray(self.spread @ np.column_stack(parts))

    @cached_property
    def _gather(self) -> Any:
        return self.spread.T

    def pull(self, gradient: Gradient, by_forces: Array) -> None:
        if not gradient.wants(self.load.pressure, *(self.load.force or self.load.traction or ())):
            return
        at_sites = self._gather @ by_forces
        if self.load.pressure:
            gradient.add(self.sites, self.load.pressure, -(at_sites * self.normals).sum(axis=1))
        for part, slopes in zip(self.load.force or self.load.traction or (), at_sites.T, strict=False):
            gradient.add(self.sites, part, slopes)


def _one_hot(values: Array) -> Array:
    return np.asarray(np.arange(len(values)) == values.argmax(), dtype=float)


@dataclass(frozen=True)
class Displacement:
    """The weighted sum over some nodes or, for a vector, each one's times its weight.

    With a `sense` of 1 or -1 it is the highest or the lowest of those.
    """

    nodes: Array
    axis: int
    weights: Array
    is_vector: bool = False
    sense: float = 0

    def _weights(self, displacements: Array) -> Array:
        if not self.sense:
            return self.weights
        return np.asarray(self.weights * _one_hot(self.sense * self.weights * displacements[self.nodes, self.axis]))

    def largest_at(self, points: Array, sample: Sample, displacements: Array) -> Array:
        return np.asarray(points[self.nodes[self._weights(displacements) != 0]])

    def __call__(self, sample: Sample, displacements: Array) -> Any:
        values = displacements[self.nodes, self.axis]
        return self.weights * values if self.is_vector else self._weights(displacements) @ values

    def pull(self, gradient: Gradient, sample: Sample, displacements: Array) -> Array:
        """The slopes by the displacements."""
        slopes = np.zeros_like(displacements)
        slopes[self.nodes, self.axis] = self._weights(displacements)
        return slopes


@dataclass(frozen=True)
class Stress:
    """The mean over some gauges or, with a `sense` of 1 or -1, the highest or the lowest.

    `hoops` takes the radial displacements to the hoop strains.
    """

    component: str
    gauges: Gauges
    hoops: Any
    materials: Materials
    sense: float = 0

    def _arguments(self, sample: Sample, displacements: Array) -> list[Array]:
        along_x, along_y = self.gauges.along_x @ displacements, self.gauges.along_y @ displacements
        return [*along_x.T, *along_y.T, self.hoops @ displacements[:, 0], *self.materials(sample)[:2]]

    def _values(self, *arguments: Array) -> Array:
        *slopes, hoop, lam, mu = arguments
        gradients = np.column_stack(slopes).reshape(-1, 2, 2)
        return stresses(gradients, hoop, lam, mu, self.materials.plane_stress)[self.component]

    def _weights(self, values: Array) -> Array:
        return _one_hot(self.sense * values) if self.sense else np.full(len(values), 1 / len(values))

    def largest_at(self, points: Array, sample: Sample, displacements: Array) -> Array:
        return np.asarray(self.gauges.points[self._weights(self._values(*self._arguments(sample, displacements))) != 0])

    def __call__(self, sample: Sample, displacements: Array) -> Any:
        values = self._values(*self._arguments(sample, displacements))
        return self._weights(values) @ values

    def pull(self, gradient: Gradient, sample: Sample, displacements: Array) -> Array:
        """The slopes by the displacements. It adds what the material at the gauges gives."""
        arguments = self._arguments(sample, displacements)
        scales = [np.abs(arguments[:5]).max()] * 5 + [arguments[-1]] * 2
        by = np.array(pointwise(self._values, arguments, scales)) * self._weights(self._values(*arguments))
        by_hoop, by_lam, by_mu = by[4:]
        self.materials.pull(gradient, sample, (arguments[-2], arguments[-1]), (by_lam, by_mu, 0 * by_mu))
        slopes = self.gauges.along_x.T @ by[:2].T + self.gauges.along_y.T @ by[2:4].T
        slopes[:, 0] += self.hoops.T @ by_hoop
        return np.asarray(slopes)
