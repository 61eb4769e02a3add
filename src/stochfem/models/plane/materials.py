"""The elastic constants and the weight at some points of a mesh."""

from dataclasses import dataclass

import numpy as np

from stochfem.arrays import Array
from stochfem.fem.elasticity import lame
from stochfem.models.base import Gradient, Sample, require_between
from stochfem.models.plane.spec import Elastic
from stochfem.models.zones import Zoning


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

    def _pull_constants(self, young: Array, poisson: Array, by_lam: Array, by_mu: Array) -> tuple[Array, Array]:
        """The slopes by E and by nu. lambda is 2 mu nu / (1 - k nu), with k = 1 in plane stress and else 2."""
        lam, mu = lame(young, poisson, self.plane_stress)
        both, rest = by_lam * lam + by_mu * mu, 1 - (1 if self.plane_stress else 2) * poisson
        return both / young, by_lam * 2 * mu / rest**2 - both / (1 + poisson)

    def pull(self, gradient: Gradient, sample: Sample, by_lam: Array, by_mu: Array, by_weight: Array) -> None:
        shares, by_share = self.zoning.shares(sample), {}
        if len(shares) > 1:
            lam, mu, _ = self(sample)
            by_constrained, by_shear = -((lam + 2 * mu) ** 2) * by_lam, -(mu**2) * (by_mu - 2 * by_lam)
        for i, rows, sites, share in shares:
            material = self.materials[i]
            young, poisson = sites(material.E, sample), sites(material.nu, sample)
            own_lam, own_mu, own_weight = by_lam, by_mu, by_weight
            if len(shares) > 1:
                lam, mu = lame(young := np.where(young > 0, young, 1), poisson, self.plane_stress)
                constrained, shear = by_constrained[rows] / (lam + 2 * mu), by_shear[rows] / mu
                weight = by_weight[rows] * sites(material.weight, sample) if material.weight else 0
                by_share[i] = np.nan_to_num(constrained + shear + weight)
                own_lam = np.where(share > 0, -share * constrained / (lam + 2 * mu), 0)
                own_mu, own_weight = 2 * own_lam - np.where(share > 0, share * shear / mu, 0), share * by_weight[rows]
            slopes = self._pull_constants(young, poisson, own_lam, own_mu)
            for formula, slope in zip((material.E, material.nu, material.weight), (*slopes, own_weight), strict=True):
                gradient.add(sites, formula, np.where(share > 0, slope, 0) if np.ndim(share) else slope)
        if len(shares) > 1:
            self.zoning.pull_shares(sample, gradient, by_share)
