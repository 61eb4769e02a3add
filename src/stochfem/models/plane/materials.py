"""The Lamé constants and the unit weight at points of a mesh, and their part in a gradient.

A name such as `d_mu` holds the derivatives of one output with respect to mu. The constrained modulus is lambda + 2 mu.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stochfem.core.arrays import Array
from stochfem.models.plane.spec import Elastic
from stochfem.models.sample import EvaluationPoints, Gradient, Sample, at_rows, require_between
from stochfem.models.zones import MaterialShare, Zoning
from stochfem.numerics.fem.elasticity import lame


class ElasticValues(NamedTuple):
    """The Lamé constants and the unit weight at some points, or the derivatives of an output with respect to them."""

    lam: Array
    mu: Array
    weight: Array


@dataclass(frozen=True)
class Materials:
    """The elastic materials at the points of a `Zoning`.

    Layers that share a cell act in series, as they do under a vertical load, so their compliances add.
    """

    materials: list[Elastic]
    zoning: Zoning
    point_count: int
    plane_stress: bool

    def _lame_constants(self, part: MaterialShare, sample: Sample) -> tuple[Array, Array]:
        """Return one material's lambda and mu at its points, or raise RunFailed if its E or nu is not physical."""
        material = self.materials[part.material]
        young = part.points(material.E, sample)
        poisson = part.points(material.nu, sample)
        if np.ndim(part.share):
            # A layer's formulas need to make sense only where the layer is.
            is_present = part.share > 0
            young = np.where(is_present, young, 1)
            poisson = np.where(is_present, poisson, 0)
        require_between("E", material.E, young, sample, 0)
        require_between("nu", material.nu, poisson, sample, -1, 0.5)
        return lame(young, poisson, self.plane_stress)

    def __call__(self, sample: Sample) -> ElasticValues:
        """Return lambda, mu and the unit weight at the points in one run.

        For a single material, a uniform lambda or mu is a scalar, and the weight is an empty array if it has none.
        """
        parts = self.zoning.shares(sample)
        if len(parts) == 1:
            lam, mu = self._lame_constants(parts[0], sample)
            formula = self.materials[parts[0].material].weight
            weight = np.full(self.point_count, parts[0].points(formula, sample)) if formula else np.zeros(0)
            return ElasticValues(lam, mu, weight)
        constrained_compliance, shear_compliance, weight = np.zeros((3, self.point_count))
        for part in parts:
            lam, mu = self._lame_constants(part, sample)
            rows = slice(None) if len(part.rows) == self.point_count else part.rows
            constrained_compliance[rows] += part.share / (lam + 2 * mu)
            shear_compliance[rows] += part.share / mu
            formula = self.materials[part.material].weight
            if formula:
                weight[rows] += np.where(part.share > 0, part.share * part.points(formula, sample), 0)
        return ElasticValues(1 / constrained_compliance - 2 / shear_compliance, 1 / shear_compliance, weight)

    def _add_material_gradient(
        self,
        gradient: Gradient,
        sample: Sample,
        material: Elastic,
        points: EvaluationPoints,
        rows: Array | slice,
        derivatives: tuple[Any, Any, Any],
    ) -> None:
        """Add to the gradient the effect of one material's E, nu and weight at these rows of its points.

        `derivatives` are those with respect to its log(lambda + 2 mu), its log(mu) and its weight.
        """
        d_log_constrained, d_log_mu, d_weight = derivatives
        # Both moduli are proportional to E / (1 + nu).
        d_log_young = d_log_constrained + d_log_mu
        if gradient.any_is_random(material.E):
            young = at_rows(points(material.E, sample), rows)
            gradient.add_formula(points, material.E, d_log_young / young, rows)
        if gradient.any_is_random(material.nu):
            nu = at_rows(points(material.nu, sample), rows)
            # The derivative of log((lambda + 2 mu) / mu) with respect to nu.
            stiffening = 1 / (1 - nu) if self.plane_stress else 2 / (1 - 2 * nu) - 1 / (1 - nu)
            gradient.add_formula(points, material.nu, d_log_constrained * stiffening - d_log_young / (1 + nu), rows)
        gradient.add_formula(points, material.weight, d_weight, rows)

    def add_gradient(
        self, gradient: Gradient, sample: Sample, values: ElasticValues, derivatives: ElasticValues
    ) -> None:
        """Add to the gradient the effect of the materials and of the layers' boundaries.

        `values` are this run's lambda, mu and weight at the points, and `derivatives` the output's derivatives by them.
        """
        constrained = values.lam + 2 * values.mu
        # The derivatives with respect to the constrained modulus and mu, each with the other one kept constant.
        d_constrained = derivatives.lam
        d_mu = derivatives.mu - 2 * derivatives.lam
        parts = self.zoning.shares(sample)
        if len(parts) == 1:
            i, _, points, _ = parts[0]
            d_material = (d_constrained * constrained, d_mu * values.mu, derivatives.weight)
            self._add_material_gradient(gradient, sample, self.materials[i], points, slice(None), d_material)
            return
        # These are the derivatives with respect to the two summed compliances, but for their sign.
        constrained_terms = d_constrained * constrained**2
        shear_terms = d_mu * values.mu**2
        d_shares = {}
        for i, all_rows, points, all_shares in parts:
            material = self.materials[i]
            present = np.flatnonzero(all_shares) if np.ndim(all_shares) else slice(None)
            rows = all_rows[present]
            share = at_rows(all_shares, present)
            young = at_rows(points(material.E, sample), present)
            poisson = at_rows(points(material.nu, sample), present)
            lam, mu = lame(young, poisson, self.plane_stress)
            # The derivatives for a share of 1.
            d_log_constrained = constrained_terms[rows] / (lam + 2 * mu)
            d_log_mu = shear_terms[rows] / mu
            d_weight = derivatives.weight[rows]
            d_material = (share * d_log_constrained, share * d_log_mu, share * d_weight)
            self._add_material_gradient(gradient, sample, material, points, present, d_material)
            weight = at_rows(points(material.weight, sample), present) if material.weight else 0
            d_shares[i] = np.zeros(len(all_rows))
            d_shares[i][present] = d_weight * weight - d_log_constrained - d_log_mu
        self.zoning.add_share_gradient(sample, gradient, d_shares)
