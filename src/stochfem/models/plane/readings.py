"""What a plane model's loads put in and its outputs take out, each with the way back for a gradient."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stochfem.arrays import Array
from stochfem.fem.elasticity import stresses
from stochfem.fem.elements import Probe
from stochfem.models.plane.materials import Materials
from stochfem.models.plane.spec import PlaneLoad
from stochfem.models.sample import Gradient, Sample, Sites
from stochfem.slopes import pointwise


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


@dataclass(frozen=True)
class Displacement:
    """The weighted sum over some nodes or, for a vector, each one's times its weight."""

    nodes: Array
    axis: int
    weights: Array
    is_vector: bool = False

    def __call__(self, sample: Sample, displacements: Array) -> Any:
        values = displacements[self.nodes, self.axis]
        return self.weights * values if self.is_vector else self.weights @ values

    def pull(self, gradient: Gradient, sample: Sample, displacements: Array) -> Array:
        """The slopes by the displacements."""
        slopes = np.zeros_like(displacements)
        slopes[self.nodes, self.axis] = self.weights
        return slopes


@dataclass(frozen=True)
class Stress:
    """The mean over the cells that hold a point. `hoops` takes the radial displacements to the hoop strain."""

    component: str
    probes: list[Probe]
    hoops: list[Array]
    materials: Materials

    def _arguments(self, sample: Sample, displacements: Array) -> list[Array]:
        moved = [displacements[probe.nodes] for probe in self.probes]
        gradients = np.array([probe.gradients @ own for probe, own in zip(self.probes, moved, strict=True)])
        hoop = np.array([weights @ own[:, 0] for weights, own in zip(self.hoops, moved, strict=True)])
        return [*gradients.reshape(-1, 4).T, hoop, *self.materials(sample)[:2]]

    def _values(self, *arguments: Array) -> Array:
        *slopes, hoop, lam, mu = arguments
        gradients = np.column_stack(slopes).reshape(-1, 2, 2)
        return stresses(gradients, hoop, lam, mu, self.materials.plane_stress)[self.component]

    def __call__(self, sample: Sample, displacements: Array) -> Any:
        return self._values(*self._arguments(sample, displacements)).mean()

    def pull(self, gradient: Gradient, sample: Sample, displacements: Array) -> Array:
        """The slopes by the displacements. It adds what the material at the point gives."""
        arguments = self._arguments(sample, displacements)
        scales = [np.abs(arguments[:5]).max()] * 5 + [arguments[-1]] * 2
        *by_strain, by_hoop, by_lam, by_mu = np.array(pointwise(self._values, arguments, scales)) / len(self.probes)
        self.materials.pull(gradient, sample, (arguments[-2], arguments[-1]), (by_lam, by_mu, 0 * by_mu))
        slopes = np.zeros_like(displacements)
        for i, probe in enumerate(self.probes):
            np.add.at(slopes, probe.nodes, probe.gradients.T @ np.array(by_strain)[:, i].reshape(2, 2))
            np.add.at(slopes[:, 0], probe.nodes, by_hoop[i] * self.hoops[i])
        return slopes
