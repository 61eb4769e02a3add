"""Which layer fills each cell of a model in a run, and where the boundaries lie in the cells that they cut."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from stochfem.core.arrays import Array, blocks
from stochfem.core.errors import RunFailed
from stochfem.models.sample import EvaluationPoints, Gradient, Sample
from stochfem.models.zones import LAYERED, Zoning
from stochfem.numerics.fem.elements import CellBlock, Cells
from stochfem.numerics.fem.mesh import Mesh

# This stands in place of a material's index for a cell that no single layer fills.
NO_LAYER = -1
# A boundary's level is taken this many of the mesh's tolerances inside each cell, so that a step in it may lie on a
# line of the mesh.
_INSET = 0.1
# Cut cells are taken in batches whose stiffness matrices have so many entries, which bounds the memory of working on
# them.
_BATCH_ENTRIES = 500_000
# A cell is level if each of its corners lies within this share of its height from its top or its bottom.
_LEVEL = 0.01


def stands_level(mesh: Mesh) -> Array:
    """Return for each cell whether it has corners only at its top and its bottom, as in a grid or an extruded mesh."""
    low, high = mesh.cell_boxes[mesh.side_cells, -1].T[..., None]
    levels = mesh.points[mesh.sides[:, : mesh.side_type.corner_count], -1]
    is_between = np.minimum(levels - low, high - levels) > _LEVEL * (high - low)
    return np.asarray(np.bincount(mesh.side_cells, is_between.any(axis=1)) == 0)


class Cut(NamedTuple):
    """Some cells of one type that boundaries cut in a run."""

    block: CellBlock
    rows: Array
    """The cells' numbers within the block."""
    heights: Array
    """The height of each node above each boundary, with the shape (cells, boundaries, nodes)."""
    has_layer: Array
    """Whether each cell holds each layer, or would after a small change of the inputs."""

    def select(self, cells: Array | slice) -> "Cut":
        """Return the cells with these indices."""
        return Cut(self.block, self.rows[cells], self.heights[cells], self.has_layer[cells])


class Placement(NamedTuple):
    """Where the layers lie in a run."""

    cell_layers: Array
    """The index of the layer's material for each cell that one layer fills, and else NO_LAYER."""
    cuts: list[Cut]


class Layers:
    """The layers of a body, whose boundaries are known by their levels at the nodes of each cell.

    A boundary above the surface, or above the boundary before it, leaves its layer no thickness.
    """

    def __init__(self, zoning: Zoning, body: Cells, has_firm_base: bool = False) -> None:
        self.materials = [i for i, zone in enumerate(zoning.zones) if zone.region is None]
        self.bottoms = [zone.bottom for zone in zoning.zones if zone.bottom]
        self.has_firm_base = has_firm_base
        self._body = body
        self._is_layered = zoning.possible_cells([LAYERED])
        # For each block, the rows of its layered cells and the points at which their levels are taken.
        self._rows: dict[CellBlock, Array] = {}
        self._points: dict[CellBlock, EvaluationPoints] = {}
        for block in body.parts:
            rows = np.flatnonzero(self._is_layered[block.first : block.first + len(block.nodes)])
            if len(rows) and self.bottoms:
                points = body.mesh.points[block.nodes[rows]]
                plan = points[..., :-1]
                plan += _INSET * body.mesh.tolerance * np.sign(plan.mean(axis=1, keepdims=True) - plan)
                self._rows[block] = rows
                self._points[block] = EvaluationPoints(points.reshape(-1, body.mesh.axes))
        self._latest_sample: Sample | None = None
        self._latest_levels: list[Array] | None = None
        self._latest_placement = Placement(np.zeros(0), [])

    def _levels(self, block: CellBlock, sample: Sample) -> list[Array]:
        """Return each boundary's level at a block's points, which is a scalar for a level boundary."""
        levels = [self._points[block](bottom, sample) for bottom in self.bottoms]
        for bottom, level in zip(self.bottoms, levels, strict=True):
            if np.isnan(level).any():
                raise RunFailed(f"the bottom of a layer ({bottom.text}) is not a number; check its formula")
        return levels

    def _own_heights(self, block: CellBlock, sample: Sample) -> Array:
        """Return the heights of a block's layered cells' nodes above each boundary, shape (boundaries, cells, nodes).

        A boundary may still lie above the one before it. A height within the mesh's tolerance counts as zero.
        """
        elevations = self._points[block].points[:, -1]
        heights = np.array([elevations - level for level in self._levels(block, sample)])
        heights[np.abs(heights) < self._body.mesh.tolerance] = 0
        return heights.reshape(len(heights), -1, block.nodes.shape[1])

    def corner_heights(self, sample: Sample) -> Array:
        """Return the heights of a solid's corners above the boundaries, shape (cells, boundaries, corners).

        They are 0 in the cells that a material's region takes.
        """
        [(block, rows)] = self._rows.items()
        corner_count = block.cell_type.corner_count
        heights = np.zeros((len(block.nodes), len(self.bottoms), corner_count))
        heights[rows] = np.maximum.accumulate(self._own_heights(block, sample))[..., :corner_count].swapaxes(0, 1)
        return heights

    def _place(self, sample: Sample) -> Placement:
        """Return where the layers lie in this run."""
        cell_layers = np.where(self._is_layered, (self.materials or [NO_LAYER])[0], NO_LAYER)
        is_random = np.array([Gradient(sample).any_is_random(bottom) for bottom in self.bottoms])[:, None]
        cuts = []
        for block, rows in self._rows.items():
            heights = np.maximum.accumulate(self._own_heights(block, sample))
            lowest = heights.min(axis=2)
            # A random boundary along a cell's base counts as cutting it, since its derivative is taken there.
            reaches_below = (lowest < 0) | ((lowest == 0) & is_random)
            has_layer = np.ones((len(self.materials), len(rows)), dtype=bool)
            has_layer[:-1] &= (heights > 0).any(axis=2)
            has_layer[1:] &= reaches_below
            has_layer[1:-1] &= (heights[1:] > heights[:-1]).any(axis=2)
            is_cut = has_layer.sum(axis=0) > 1
            filling = np.array(self.materials)[has_layer.argmax(axis=0)]
            cell_layers[block.first + rows] = np.where(is_cut, NO_LAYER, filling)
            cut = Cut(block, rows[is_cut], heights[:, is_cut].swapaxes(0, 1), has_layer[:, is_cut].T)
            batch_size = _BATCH_ENTRIES // block.local_coordinates[0].size ** 2
            cuts += [cut.select(batch) for batch in blocks(len(cut.rows), batch_size)]
        return Placement(cell_layers, cuts)

    def __call__(self, sample: Sample) -> Placement:
        """Return where the layers lie in this run. It is worked out again only if a boundary has moved."""
        if sample is not self._latest_sample:
            levels = [level for block in self._rows for level in self._levels(block, sample)]
            if self._latest_levels is None or not all(map(np.array_equal, levels, self._latest_levels)):
                self._latest_placement = self._place(sample)
                self._latest_levels = levels
            self._latest_sample = sample
        return self._latest_placement

    @cached_property
    def _is_irregular(self) -> Array:
        """Whether each cell is a triangle or a tetrahedron, or else does not stand in a level row."""
        is_irregular = ~stands_level(self._body.mesh)
        for block in self._rows:
            is_irregular[block.first : block.first + len(block.nodes)] |= block.cell_type.is_simplex
        return is_irregular

    def irregular_cuts(self, sample: Sample) -> list[Cut]:
        """Return the cut cells of this run that are not even exact for a confined column of level layers.

        Their error rises and falls as a boundary passes their nodes, and so differs from run to run and mesh to mesh.
        """
        cuts = []
        for cut in self(sample).cuts:
            is_crossed = np.any(cut.heights.min(axis=2) * cut.heights.max(axis=2) < 0, axis=1)
            cuts.append(cut.select(is_crossed & self._is_irregular[cut.block.first + cut.rows]))
        return [cut for cut in cuts if len(cut.rows)]

    def add_gradient(self, gradient: Gradient, sample: Sample, block: CellBlock, rows: Array, d_heights: Array) -> None:
        """Add to the gradient the effect of random boundaries, given the derivatives by the `heights` of a `Cut`."""
        if not gradient.any_is_random(*self.bottoms):
            return
        cells = np.searchsorted(self._rows[block], rows)
        own_heights = self._own_heights(block, sample)[:, cells]
        d_levels = np.zeros_like(own_heights)
        for k in range(len(self.bottoms)):
            # The deepest boundary so far sets where a layer ends.
            deepest = own_heights[: k + 1].argmax(axis=0)
            d_levels[deepest, *np.indices(deepest.shape)] -= d_heights[:, k]
        point_rows = np.arange(len(self._points[block].points)).reshape(-1, block.nodes.shape[1])[cells].ravel()
        for bottom, d_level in zip(self.bottoms, d_levels, strict=True):
            gradient.add_formula(self._points[block], bottom, d_level.ravel(), point_rows)
