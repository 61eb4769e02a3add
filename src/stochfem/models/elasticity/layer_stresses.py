"""The stresses in cells that hold several layers, each taken in the layer in which its point lies."""

from dataclasses import dataclass, fields, replace

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.fem.elasticity import stresses
from stochfem.numerics.fem.laminate import LayerDerivatives, LayeredCells
from stochfem.numerics.fem.layer_strains import ACROSS, AREA

# The imaginary step, as a share of its argument's scale, by which derivatives are taken. It suffers no round-off.
_COMPLEX_STEP = 1e-20
# A height under this share of the largest in its cell is round-off, and so is a layer with this share of a cell.
_ROUND_OFF = 1e-10


@dataclass(frozen=True)
class LayerPoints:
    """Points in `LayeredCells`, each with its layer. A point is given by the weights of its cell's nodes.

    It is fixed, or it lies where a boundary crosses the line between two nodes, and so moves with that boundary.
    """

    cells: Array
    """The index of each point's cell among the layered cells."""
    starts: Array
    """The weights of the fixed point, or of the line's first node, with the shape (points, nodes)."""
    directions: Array
    """The change in the weights along the line. It is zero for a fixed point."""
    boundaries: Array
    """The boundary with which each point moves, if it does."""
    layers: Array

    @classmethod
    def within(cls, layered: LayeredCells, cells: Array, weights: Array, is_searched: Array) -> "LayerPoints":
        """Return these fixed points, and those at which a boundary passes between two searched nodes of a cell.

        `is_searched` is a mask of the cells' nodes. A point on a boundary is listed once for each of its two layers.
        """
        lines = layered.block.reference.lines
        is_crossed = layered.heights[..., lines].prod(axis=2) < 0
        crossed_cells, boundaries, crossed = np.nonzero(is_crossed & is_searched[:, None, lines].all(axis=2))
        first, second = np.eye(weights.shape[1])[lines[:, crossed]]
        points = cls(
            cells=np.concatenate([cells, crossed_cells]),
            starts=np.concatenate([weights, first]),
            directions=np.concatenate([0 * weights, second - first]),
            boundaries=np.concatenate([0 * cells, boundaries]),
            layers=np.zeros(len(cells) + len(crossed), dtype=int),
        )
        indices, layers = np.nonzero(points._is_in_layer(layered))
        return replace(points.select(indices), layers=layers)

    def select(self, indices: Array) -> "LayerPoints":
        """Return the points with these indices, which may repeat."""
        return LayerPoints(*(getattr(self, field.name)[indices] for field in fields(self)))

    def node_weights(self, layered: LayeredCells) -> Array:
        """Return the weights of the nodes that give each point in this run."""
        heights = layered.heights[self.cells, self.boundaries]
        rises = (self.directions * heights).sum(axis=1, keepdims=True)
        fractions = -(self.starts * heights).sum(axis=1, keepdims=True) / np.where(rises == 0, 1, rises)
        return np.asarray(self.starts + fractions * self.directions)

    def _is_in_layer(self, layered: LayeredCells) -> Array:
        """Return for each point and layer whether the point lies in that layer or on its boundary."""
        node_heights = layered.heights[self.cells]
        heights = (node_heights * self.node_weights(layered)[:, None]).sum(axis=2)
        heights[np.abs(heights) < _ROUND_OFF * np.abs(node_heights).max(axis=2)] = 0
        above_top = np.pad(heights, ((0, 0), (1, 0)), constant_values=-np.inf)
        above_bottom = np.pad(heights, ((0, 0), (0, 1)), constant_values=np.inf)
        has_area = np.einsum("clgg->cl", layered.shares)[self.cells] > _ROUND_OFF
        return np.asarray((above_top <= 0) & (above_bottom >= 0) & (above_bottom > above_top) & has_area)


@dataclass(frozen=True)
class LayerStresses:
    """One stress component at points in layered cells, in one run."""

    component: str
    plane_stress: bool
    layered: LayeredCells
    points: LayerPoints
    displacements: Array
    """The displacements of the layered cells' nodes, with the shape (cells, nodes, axes)."""

    def values(self) -> Array:
        """Return the stress at each point.

        The strains along the layers and the stresses across them are those of the cell, and the rest follows from the
        material of the point's own layer.
        """
        layered = self.layered
        cells = self.points.cells
        reference = layered.block.reference
        interpolation = reference.interpolation(self.points.node_weights(layered) @ reference.nodes)
        strains = layered.strains(self.displacements)
        components = layered.components
        across = [ACROSS, *range(len(strains))[components.shears]]
        shared = strains.copy()
        shared[across] = layered.stresses(strains)[across]
        shared = np.einsum("kpg,pg->kp", (shared / layered.root_volumes)[..., 0][:, cells], interpolation)
        # Interpolating their logarithms keeps the moduli positive.
        moduli = np.array([layered.constrained, layered.mu, layered.along_factors])[:, cells, self.points.layers]
        constrained, mu, factors = np.exp((np.log(moduli) * interpolation).sum(axis=2))
        lam = constrained - 2 * mu
        own = factors * shared
        own[ACROSS] = (shared[ACROSS] - lam * own[AREA]) / constrained
        own[components.shears] = shared[components.shears] / mu
        own /= components.norms[:, None]
        gradients = np.einsum("kp,kpij->pij", own, layered.component_tensors[:, cells])
        return stresses(gradients, components.hoop_weights @ own, lam, mu, self.plane_stress)[self.component]

    def derivatives(self, index: int, weight: float) -> tuple[Array, LayerDerivatives]:
        """Return the derivatives of one point's weighted stress by its cell's displacements and layers.

        Each has a first axis of length 1. They are taken by the complex step, with one copy of the cell for each number
        on which the stress depends.
        """
        cell = self.layered.select(self.points.cells[[index]])
        displacements = self.displacements[self.points.cells[[index]]]
        arguments = [displacements, cell.heights, cell.constrained, cell.mu]
        ends = np.cumsum([argument.size for argument in arguments])
        copies = np.zeros(ends[-1], dtype=int)
        unit_steps = np.split(np.eye(len(copies)), ends[:-1], axis=1)
        steps = [
            1j * _COMPLEX_STEP * step.reshape(-1, *argument.shape[1:])
            for step, argument in zip(unit_steps, arguments, strict=True)
        ]
        displacement_scale = np.abs(displacements).max() or 1
        height_scale = np.ptp(cell.block.local_coordinates[cell.rows])
        stepped_cells = replace(
            cell.select(copies),
            heights=cell.heights + height_scale * steps[1],
            constrained=cell.constrained * (1 + steps[2]),
            mu=cell.mu * (1 + steps[3]),
        )
        stepped = replace(
            self,
            layered=stepped_cells,
            points=replace(self.points.select(copies + index), cells=np.arange(len(copies))),
            displacements=displacements + displacement_scale * steps[0],
        )
        changes = np.split(weight * stepped.values().imag / _COMPLEX_STEP, ends[:-1])
        d_displacements, d_heights, d_log_constrained, d_log_mu = (
            change.reshape(argument.shape) for change, argument in zip(changes, arguments, strict=True)
        )
        by_layers = LayerDerivatives(d_heights / height_scale, d_log_constrained, d_log_mu, weight=0 * d_log_mu)
        return d_displacements / displacement_scale, by_layers
