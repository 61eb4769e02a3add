"""The Lamé constants and the unit weight at points of a mesh, and their part in a gradient.

A name such as `d_mu` holds the derivatives of one output with respect to mu. The constrained modulus is lambda + 2 mu.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stochfem.core.arrays import Array
from stochfem.models.elasticity.spec import Elastic
from stochfem.models.layers import Cut, Layers
from stochfem.models.sample import EvaluationPoints, Gradient, Sample, at_rows, require_between
from stochfem.models.zones import LAYERED, Zoning
from stochfem.numerics.fem.elasticity import lame
from stochfem.numerics.fem.laminate import LayerDerivatives, LayeredCells


class ElasticValues(NamedTuple):
    """The Lamé constants and the unit weight at some points, or the derivatives of an output with respect to them."""

    lam: Array
    mu: Array
    weight: Array


class Filling(NamedTuple):
    """Some points of one material."""

    material: Elastic
    points: EvaluationPoints
    """All the points that the material may fill."""
    rows: Array | slice
    """Which of those points are meant."""

    def values(self, key: str, sample: Sample) -> Any:
        """Return the material's E, nu or weight at the points, which is a scalar if it is uniform."""
        formula = getattr(self.material, key)
        return at_rows(self.points(formula, sample), self.rows) if formula else 0.0


@dataclass(frozen=True)
class Materials:
    """The elastic materials at the points of a `Zoning`, which lie in the given `cells`."""

    materials: list[Elastic]
    zoning: Zoning
    layers: Layers
    cells: Array
    plane_stress: bool

    def whole_fillings(self, sample: Sample) -> Iterator[tuple[Filling, Array]]:
        """Yield each material's points in the cells that it fills alone, with their numbers among all the points."""
        for i, points in self.zoning.points.items():
            numbers = self.zoning.rows[i]
            if i != LAYERED or not self.layers.bottoms:
                material = self.materials[self.layers.materials[0] if i == LAYERED else i]
                yield Filling(material, points, slice(None)), numbers
                continue
            point_layers = self.layers(sample).cell_layers[self.cells[numbers]]
            for layer in self.layers.materials:
                rows = np.flatnonzero(point_layers == layer)
                if len(rows):
                    yield Filling(self.materials[layer], points, rows), numbers[rows]

    def _cut_fillings(self, cut: Cut) -> Iterator[tuple[Filling, tuple[Array, int]]]:
        """Yield each layer's Gauss points in cut cells, with their index in an array of the shape (cells, layers).

        The points of these materials must be the body's Gauss points.
        """
        rows = np.searchsorted(self.zoning.rows[LAYERED], cut.block.gauss_point_numbers(cut.rows))
        for k, layer in enumerate(self.layers.materials):
            cells = np.flatnonzero(cut.has_layer[:, k])
            if len(cells):
                yield Filling(self.materials[layer], self.zoning.points[LAYERED], rows[cells].ravel()), (cells, k)

    def _values(self, filling: Filling, sample: Sample) -> ElasticValues:
        """Return one material's values at its points, or raise RunFailed if its E or nu is not physical there."""
        young = filling.values("E", sample)
        poisson = filling.values("nu", sample)
        require_between("E", filling.material.E, young, sample, 0)
        require_between("nu", filling.material.nu, poisson, sample, -1, 0.5)
        return ElasticValues(*lame(young, poisson, self.plane_stress), filling.values("weight", sample))

    def __call__(self, sample: Sample) -> ElasticValues:
        """Return lambda, mu and the unit weight at the points in one run. They are 0 in cells with several layers.

        For a single material, a uniform lambda or mu is a scalar, and the weight is an empty array if it has none.
        """
        fillings = list(self.whole_fillings(sample))
        if fillings and len(fillings[0][1]) == len(self.cells):
            filling, _ = fillings[0]
            lam, mu, weight = self._values(filling, sample)
            return ElasticValues(lam, mu, np.full(len(self.cells) if filling.material.weight else 0, weight))
        values = ElasticValues(*np.zeros((3, len(self.cells))))
        for filling, numbers in fillings:
            for at_all_points, own in zip(values, self._values(filling, sample), strict=True):
                at_all_points[numbers] = own
        return values

    def layered_cells(self, sample: Sample, cut: Cut) -> LayeredCells:
        """Return cut cells with the materials of their layers in one run."""
        gauss_count = cut.block.dx.shape[1]
        values = np.empty((3, *cut.has_layer.shape, gauss_count))
        for filling, index in self._cut_fillings(cut):
            for at_all_points, own in zip(values, self._values(filling, sample), strict=True):
                at_all_points[index] = own.reshape(-1, gauss_count) if np.ndim(own) else own
        # A layer's formulas need to make sense only in the cells that hold it. Elsewhere it takes another's values.
        cells, absent = np.nonzero(~cut.has_layer)
        values[:, cells, absent] = values[:, cells, cut.has_layer.argmax(axis=1)[cells]]
        lam, mu, weight = values
        return LayeredCells(cut.block, cut.rows, cut.heights, lam + 2 * mu, mu, weight, self.layers.has_firm_base)

    def fillings(self, sample: Sample) -> list[Filling]:
        """Return every material's Gauss points in this run, both in whole cells and in cut ones."""
        fillings = [filling for filling, _ in self.whole_fillings(sample)]
        return fillings + [filling for cut in self.layers(sample).cuts for filling, _ in self._cut_fillings(cut)]

    def _add_material_gradient(
        self, gradient: Gradient, sample: Sample, filling: Filling, derivatives: list[Array]
    ) -> None:
        """Add to the gradient the effect of one material's E, nu and weight at some of its points.

        `derivatives` are those with respect to its log(lambda + 2 mu), its log(mu) and its weight.
        """
        material, points, rows = filling
        d_log_constrained, d_log_mu, d_weight = derivatives
        # Both moduli are proportional to E / (1 + nu).
        d_log_young = d_log_constrained + d_log_mu
        if gradient.any_is_random(material.E):
            young = filling.values("E", sample)
            gradient.add_formula(points, material.E, d_log_young / young, rows)
        if gradient.any_is_random(material.nu):
            nu = filling.values("nu", sample)
            # The derivative of log((lambda + 2 mu) / mu) with respect to nu.
            stiffening = 1 / (1 - nu) if self.plane_stress else 2 / (1 - 2 * nu) - 1 / (1 - nu)
            gradient.add_formula(points, material.nu, d_log_constrained * stiffening - d_log_young / (1 + nu), rows)
        gradient.add_formula(points, material.weight, d_weight, rows)

    def add_gradient(
        self, gradient: Gradient, sample: Sample, values: ElasticValues, derivatives: ElasticValues
    ) -> None:
        """Add to the gradient the effect of the materials in the cells that they fill alone.

        `values` are this run's lambda, mu and weight at the points, and `derivatives` the output's derivatives by them.
        """
        # The derivatives by the logarithms of the constrained modulus and mu, each with the other one kept constant.
        d_log_constrained = derivatives.lam * (values.lam + 2 * values.mu)
        d_log_mu = (derivatives.mu - 2 * derivatives.lam) * values.mu
        for filling, numbers in self.whole_fillings(sample):
            own = [d_log_constrained[numbers], d_log_mu[numbers], derivatives.weight[numbers]]
            self._add_material_gradient(gradient, sample, filling, own)

    def add_layer_gradient(self, gradient: Gradient, sample: Sample, cut: Cut, derivatives: LayerDerivatives) -> None:
        """Add to the gradient the effect of the materials and of the boundaries in cut cells."""
        d_heights, *by_materials = derivatives
        for filling, index in self._cut_fillings(cut):
            self._add_material_gradient(gradient, sample, filling, [values[index].ravel() for values in by_materials])
        self.layers.add_gradient(gradient, sample, cut.block, cut.rows, d_heights)
