"""Elastic cells that hold several layers, which act in parallel along their boundaries and in series across them.

With the components of strain of `layer_strains.py`, the constrained modulus M = lambda + 2 mu and b = lambda / M, twice
the strain energy of an isotropic material is

    mu (1 + 2 b) area^2  +  mu distortions^2  +  M (across + b area)^2  +  mu shears^2.

The layers share the strains along them, so the first two terms are integrated over each layer where it lies. They
share the normal and the shear stresses, so in the last two terms their compliances are integrated. Those stresses
are polynomials of one degree less across the layers than the displacements, as in Reissner's mixed theory of laminates
(Int. J. Numer. Methods Eng. 20, 1984). A cell that one layer fills has the stiffness of the ordinary element.

Strains and stresses are values at the Gauss points times the root of each point's volume, so that their product is
work. They have the shape (components, cells, Gauss points, columns).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.fem.cut_cells import CutCells
from stochfem.numerics.fem.layer_strains import ACROSS, AREA, StrainComponents, strain_components

# Along the layers, bedrock counts as at most so many times as stiff as the rest of its cell. Up to this contrast it
# hardly restrains the soil there.
_BEDROCK_CONTRAST = 10


def _integrated(shares: Array, values: Array) -> Array:
    """Return each cell's matrix for the integral of a positive property, from its values in each layer."""
    roots = np.sqrt(values)
    return np.asarray((roots[..., None] * shares * roots[..., None, :]).sum(axis=1))


def _integral_derivatives(shares: Array, values: Array, left: Array, right: Array) -> tuple[Array, Array]:
    """Return the derivatives of left . _integrated(shares, values) right by the shares and by log(values).

    The product is summed over the columns of `left` and `right`.
    """
    roots = np.sqrt(values)[..., None]
    left = roots * left[:, None]
    right = roots * right[:, None]
    d_logs = (left * (shares @ right) + right * (shares @ left)) / 2
    return left @ right.swapaxes(2, 3), d_logs.sum(axis=3)


class _Moduli(NamedTuple):
    """The stiffness of some cells for each kind of strain, with the shape (cells, Gauss points, Gauss points)."""

    stretching: Array
    coupling: Array
    """The strain across the layers that a change in their area is worth."""
    normal: Array
    shear: Array
    distortion: Array | None


class LayerDerivatives(NamedTuple):
    """The derivatives of an output by the `heights` of `LayeredCells`, and by their log(M), log(mu) and weight."""

    heights: Array
    log_constrained: Array
    log_mu: Array
    weight: Array


@dataclass(frozen=True)
class LayeredCells(CutCells):
    """Some cells of one type, with the materials of the layers that lie in them in one run."""

    constrained: Array
    """The constrained modulus M of each layer at the Gauss points, shape (cells, layers, Gauss points)."""
    mu: Array
    weight: Array
    has_firm_base: bool
    """Whether the last layer is bedrock, in that supports keep it from bending and stretching."""

    def select(self, cells: Array) -> "LayeredCells":
        """Return the cells with these indices, which may repeat."""
        fields = ("rows", "heights", "constrained", "mu", "weight")
        return replace(self, **{name: getattr(self, name)[cells] for name in fields})

    @cached_property
    def _projections(self) -> tuple[Array, Array]:
        """The projections on the polynomials of the shared stresses, and on the remaining ones of higher degree."""
        lower = self.block.reference.projections[self.block.upright_axes[self.rows], None]
        return lower, np.eye(lower.shape[-1]) - lower

    def _for_series(self, shares: Array) -> Array:
        """Return share matrices in which the polynomials of the shared stresses are uncoupled from the higher ones.

        The higher ones remain, since the cell would otherwise have deformations that take no energy.
        """
        lower, higher = self._projections
        return np.asarray(lower @ shares @ lower + higher @ shares @ higher)

    def _for_coupling(self, shares: Array) -> Array:
        """Return share matrices through which a shared stress reaches every layer, but a stretch no higher stress."""
        lower, higher = self._projections
        return np.asarray(lower @ shares + higher @ shares @ higher)

    # Stiffness and weight

    @cached_property
    def components(self) -> StrainComponents:
        """The components of the strains and the stresses."""
        return strain_components(self.block.cell_type.axes, self.block.revolved)

    @cached_property
    def component_tensors(self) -> Array:
        """The tensors of the `components` in the mesh's axes, shape (components, cells, axes, axes)."""
        return np.asarray(self._layer_axes.swapaxes(1, 2) @ self.components.tensors[:, None] @ self._layer_axes)

    def _unit_hoop_strains(self) -> Array:
        """Return the strains that the hoop strain gives, with a column for a unit radial displacement of each node."""
        hoop_strains = self.block.values / self.block.points[self.rows, :, :1] * self.root_volumes
        return np.multiply.outer(self.components.hoop_weights, hoop_strains)

    def _unit_strains(self) -> Array:
        """Return the strains, with a column for a unit value of each of a cell's displacements."""
        gradients = self.block.gradients[self.rows].swapaxes(2, 3) * self.root_volumes[..., None]
        cells, points, _, axes = gradients.shape
        strains = (gradients.reshape(cells, -1, axes) @ self.component_tensors).reshape(-1, *gradients.shape)
        if self.block.revolved:
            strains[..., 0] += self._unit_hoop_strains()
        return np.asarray(strains.reshape(len(strains), cells, points, -1))

    def strains(self, cell_displacements: Array) -> Array:
        """Return the strains, as one column, for displacements of the shape (cells, nodes, axes)."""
        gradients = self.block.gradients[self.rows] @ cell_displacements[:, None]
        strains = np.einsum("kcij,cgij->kcg", self.component_tensors, gradients)[..., None] * self.root_volumes
        if self.block.revolved:
            strains += self._unit_hoop_strains() @ cell_displacements[..., :1]
        return np.asarray(strains)

    @cached_property
    def _b(self) -> Array:
        """The ratio lambda / M of each layer."""
        return np.asarray(1 - 2 * self.mu / self.constrained)

    @cached_property
    def _fractions(self) -> Array:
        """The mean diagonal entry of each layer's `shares`, with the shape (cells, layers, 1)."""
        return np.asarray(np.einsum("clgg->cl", self.shares)[..., None] / self.mu.shape[2])

    @cached_property
    def _series_mu(self) -> Array:
        """The shear modulus of all the layers in series, with the shape (cells, 1, Gauss points)."""
        return np.asarray(1 / (self._fractions / self.mu).sum(axis=1, keepdims=True))

    @cached_property
    def _cover_mu(self) -> Array:
        """The modulus with which bedrock is compared: `_series_mu`, plus the layers above the rock in parallel."""
        return np.asarray(self._series_mu + (self._fractions * self.mu)[:, :-1].sum(axis=1, keepdims=True))

    @cached_property
    def along_factors(self) -> Array:
        """The factor on each layer's stiffness along itself at the Gauss points, which is 1 except for stiff bedrock.

        The layers share their strain along the boundary, so a little rock in a cell would keep the soil above it from
        spreading. The rock's own stiffness in that cell is not needed, since the supports hold it.
        """
        factors = np.ones_like(self.mu)
        if self.has_firm_base:
            limits = _BEDROCK_CONTRAST * self._cover_mu[:, 0] / self.mu[:, -1]
            factors[:, -1] = np.where(limits.real < 1, limits, 1)
        return factors

    @cached_property
    def _along_moduli(self) -> tuple[Array, Array]:
        """The factors of area^2 and of distortions^2. The first includes the second if no distortion is listed."""
        mu = self.along_factors * self.mu
        return mu * (2 * self._b + (1 if self.components.has_distortions else 2)), mu

    @cached_property
    def _moduli(self) -> _Moduli:
        """The matrices that turn each cell's strains into its stresses."""
        series = self._for_series(self.shares)
        stretching, distortion = self._along_moduli
        return _Moduli(
            stretching=_integrated(self.shares, stretching),
            coupling=(self._for_coupling(self.shares) * self._b[..., None, :]).sum(axis=1),
            normal=np.linalg.inv(_integrated(series, 1 / self.constrained)),
            shear=np.linalg.inv(_integrated(series, 1 / self.mu)),
            distortion=_integrated(self.shares, distortion) if self.components.has_distortions else None,
        )

    def stresses(self, strains: Array) -> Array:
        """Return the stresses that do work on these strains. Those across the layers hold in each layer."""
        moduli = self._moduli
        components = self.components
        stresses = np.empty_like(strains)
        stresses[ACROSS] = moduli.normal @ (strains[ACROSS] + moduli.coupling @ strains[AREA])
        stresses[AREA] = moduli.stretching @ strains[AREA] + moduli.coupling.swapaxes(1, 2) @ stresses[ACROSS]
        stresses[components.shears] = moduli.shear @ strains[components.shears]
        if moduli.distortion is not None:
            stresses[components.distortions] = moduli.distortion @ strains[components.distortions]
        return stresses

    @cached_property
    def stiffness(self) -> Array:
        """The stiffness matrix of each cell."""
        unit_strains = self._unit_strains()
        strains, stresses = (np.concatenate(values, axis=1) for values in (unit_strains, self.stresses(unit_strains)))
        matrices = strains.swapaxes(1, 2) @ stresses
        # Only one triangle is assembled, so round-off that is not symmetric would resist a rigid-body motion.
        return np.asarray((matrices + matrices.swapaxes(1, 2)) / 2)

    def equivalent_weight(self) -> Array:
        """Return the unit weight at the Gauss points that gives the same nodal forces as the layers' weights."""
        weights = self.shares @ (self.weight[..., None] * self.root_volumes[:, None])
        return np.asarray((weights.sum(axis=1) / self.root_volumes)[..., 0])

    # Derivatives

    def _angle_derivatives(self, strains: Array, stresses: Array) -> Array:
        """Return the derivatives by the `_angles` of the work that a pair of stresses do on each other's strains."""
        d_turns = np.einsum("pcgk,pcgl->ckl", stresses, strains[::-1]).reshape(len(self.rows), -1)
        d_turns = d_turns @ self.components.turning.reshape(d_turns.shape[1], -1)
        # The rate at which each direction along the layers turns towards their normal as each angle grows.
        rates = self._layer_axes[:, :-1, :-1] * self._layer_axes[:, -1:, -1:] / np.cos(self._angles[:, None]) ** 2
        return np.asarray((d_turns[:, None] @ rates)[:, 0])

    def _along_derivatives(self, area: Array, distortions: Array) -> tuple[Array, Array, Array]:
        """Return the derivatives by the shares, log(mu) and b of the work that two sets of strains do in parallel."""
        stretching, distortion = self._along_moduli
        d_shares, d_log_mu = _integral_derivatives(self.shares, stretching, *area)
        d_b = 2 * distortion / stretching * d_log_mu
        if self.components.has_distortions:
            d_by_distortion, d_log_distortion = _integral_derivatives(self.shares, distortion, *distortions)
            d_shares += d_by_distortion
            d_log_mu += d_log_distortion
        d_log_factor = np.where(self.along_factors[:, -1] < 1, d_log_mu[:, -1], 0)
        d_cover = d_log_factor[:, None] / self._cover_mu
        by_series = d_cover * self._series_mu**2 / self.mu
        by_parallel = d_cover * self.mu
        by_parallel[:, -1] = 0
        d_log_mu[:, -1] -= d_log_factor
        d_log_mu += (by_parallel + by_series) * self._fractions
        d_shares += (by_parallel - by_series).mean(axis=2)[..., None, None] * np.eye(self.mu.shape[2])
        return d_shares, d_log_mu, d_b

    def derivatives(self, left: Array, right: Array, d_weight: Array) -> LayerDerivatives:
        """Return the derivatives of left . stiffness right + d_weight . equivalent_weight().

        `left` and `right` are displacements of the shape (cells, nodes, axes). Below, each strain and stress has a
        first axis for these two, [::-1] pairs each with the other, and the components are columns.
        """
        pair = [self.strains(left), self.strains(right)]
        strains = np.array(pair)[..., 0].transpose(0, 2, 3, 1)
        stresses = np.array([self.stresses(strain) for strain in pair])[..., 0].transpose(0, 2, 3, 1)
        area = strains[..., AREA, None]
        normal_stress = stresses[..., ACROSS, None]
        shear_stress = stresses[..., self.components.shears]
        d_shares, d_log_mu, d_b = self._along_derivatives(area, strains[..., self.components.distortions])
        series = self._for_series(self.shares)
        d_by_normal, d_log_constrained = _integral_derivatives(series, 1 / self.constrained, *normal_stress)
        d_by_shear, d_log_shear = _integral_derivatives(series, 1 / self.mu, *shear_stress)
        d_coupling = (normal_stress * area[::-1].swapaxes(2, 3)).sum(axis=0)[:, None]
        d_shares += self._for_coupling(d_coupling * self._b[..., None, :]) - self._for_series(d_by_normal + d_by_shear)
        d_log_ratio = (d_b + (d_coupling * self._for_coupling(self.shares)).sum(axis=2)) * (1 - self._b)
        d_scaled_weight = (d_weight[..., None] / self.root_volumes)[:, None]
        d_shares += d_scaled_weight * (self.weight[..., None] * self.root_volumes[:, None]).swapaxes(2, 3)
        return LayerDerivatives(
            heights=self._height_derivatives(d_shares, self._angle_derivatives(strains, stresses)),
            log_constrained=d_log_constrained + d_log_ratio,
            log_mu=d_log_mu + d_log_shear - d_log_ratio,
            weight=(self.shares @ d_scaled_weight * self.root_volumes[:, None])[..., 0],
        )
