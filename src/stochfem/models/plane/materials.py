"""The elastic constants and the weight at some points of a mesh."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.models.plane.spec import Elastic
from stochfem.models.sample import Gradient, Sample, Sites, require_between
from stochfem.models.zones import Zoning
from stochfem.numerics.fem.elasticity import lame


def _at(values: Any, rows: Array | slice) -> Any:
    return values[rows] if np.ndim(values) else values


@dataclass(frozen=True)
class Materials:
    """Where layers share a cell they act in series, as under a vertical load: the compliances add."""

    materials: list[Elastic]
    zoning: Zoning
    count: int
    plane_stress: bool

    def __call__(self, sample: Sample) -> tuple[Array, Array, Array]:
        """lambda, mu and the unit weight."""
        shares, count = self.zoning.shares(sample), self.count
        constrained, shear, weight = np.zeros((3, count)) if len(shares) > 1 else (np.zeros(0),) * 3
        for i, rows, sites, share in shares:
            material, present = self.materials[i], share > 0
            young, poisson = sites(material.E, sample), sites(material.nu, sample)
            if np.ndim(share):
                # A layer's formulas need make sense only where the layer is.
                young, poisson = np.where(present, young, 1), np.where(present, poisson, 0)
            require_between("E", material.E, young, sample, 0)
            require_between("nu", material.nu, poisson, sample, -1, 0.5)
            lam, mu = lame(young, poisson, self.plane_stress)
            if len(shares) == 1:
                return lam, mu, np.full(count, sites(material.weight, sample)) if material.weight else weight
            reached = slice(None) if len(rows) == count else rows
            constrained[reached] += share / (lam + 2 * mu)
            shear[reached] += share / mu
            if material.weight:
                weight[reached] += np.where(present, share * sites(material.weight, sample), 0)
        return 1 / constrained - 2 / shear, 1 / shear, weight

    def _pull_one(self, gradient: Gradient, sample: Sample, i: int, sites: Sites, rows: Any, by: Sequence[Any]) -> None:
        """`by` are the slopes by the logarithms of the material's lambda + 2 mu and mu, and by its weight."""
        material, both = self.materials[i], by[0] + by[1]
        if gradient.wants(material.E):
            gradient.add(sites, material.E, both / _at(sites(material.E, sample), rows), rows)
        if gradient.wants(material.nu):
            nu = _at(sites(material.nu, sample), rows)
            stiffening = 1 / (1 - nu) if self.plane_stress else 2 / (1 - 2 * nu) - 1 / (1 - nu)
            gradient.add(sites, material.nu, by[0] * stiffening - both / (1 + nu), rows)
        gradient.add(sites, material.weight, by[2], rows)

    def pull(self, gradient: Gradient, sample: Sample, constants: tuple[Array, Array], by: Sequence[Array]) -> None:
        """`constants` are this run's lambda and mu, and `by` the slopes by those and by the weight."""
        (lam, mu), shares, by_share = constants, self.zoning.shares(sample), {}
        constrained, by_shear = lam + 2 * mu, by[1] - 2 * by[0]
        if len(shares) == 1:
            i, _, sites, _ = shares[0]
            self._pull_one(gradient, sample, i, sites, slice(None), (by[0] * constrained, by_shear * mu, by[2]))
            return
        by_compliances = by[0] * constrained**2, by_shear * mu**2
        for i, points, sites, share in shares:
            material, rows = self.materials[i], np.flatnonzero(share) if np.ndim(share) else slice(None)
            own, share = points[rows], _at(share, rows)
            young, poisson = (_at(sites(formula, sample), rows) for formula in (material.E, material.nu))
            own_lam, own_mu = lame(young, poisson, self.plane_stress)
            slopes = by_compliances[0][own] / (own_lam + 2 * own_mu), by_compliances[1][own] / own_mu, by[2][own]
            self._pull_one(gradient, sample, i, sites, rows, [share * slope for slope in slopes])
            weight = _at(sites(material.weight, sample), rows) if material.weight else 0
            by_share[i] = np.zeros(len(points))
            by_share[i][rows] = slopes[2] * weight - slopes[0] - slopes[1]
        self.zoning.pull_shares(sample, gradient, by_share)
