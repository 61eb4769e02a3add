"""Which material lies where: in layers, whose boundaries may be random, or in regions of the mesh.

A "layered point" is a point that no material's region takes, and that the layers therefore share among them.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import numpy as np

from stochfem.core.arrays import Array, point_text
from stochfem.core.errors import InputError, RunFailed, within
from stochfem.core.schema_blocks import Section, Value
from stochfem.models.places import Place
from stochfem.models.sample import EvaluationPoints, Gradient, Sample
from stochfem.numerics.fem.mesh import Mesh

# This stands in place of a material's index for the cells and points that the layers share.
LAYERED = -1


class Zone(Section):
    """The keys that say where a material lies. Materials without a `region` are layers, listed from the top."""

    noun: ClassVar[str] = "a material"

    region: Place | None = None
    """The region or the box that the material fills. Where regions overlap, the later material holds."""
    bottom: Value | None = None
    """The level of a layer's base: a number, an input, a field over the plan or a formula. The last layer has none."""


def check_layers(zones: Sequence[Zone]) -> None:
    """Raise an InputError unless just the layers above the last have a `bottom`, and the constant bottoms descend."""
    upper_layers = [i for i, zone in enumerate(zones) if zone.region is None][:-1]
    for i, zone in enumerate(zones):
        if zone.bottom is None and i in upper_layers:
            raise InputError("a layer above another needs 'bottom'; add it, or give this material a 'region'", i)
        if zone.bottom is not None and i not in upper_layers:
            raise InputError(
                "only a layer with another below it has a 'bottom'; remove it, and list layers from the top", i
            )
    constant_levels = [(i, zone.bottom({})) for i, zone in enumerate(zones) if zone.bottom and not zone.bottom.names]
    for (_, upper), (i, lower) in pairwise(constant_levels):
        if lower >= upper:
            raise InputError("this lies above the bottom of the layer before; list layers from the top", i, "bottom")


class MaterialShare(NamedTuple):
    """The points that one material may fill, and how much of each it fills in one run."""

    material: int
    """The material's index in the study's list."""
    rows: Array
    """The indices of those points among all the points of the `Zoning`."""
    points: EvaluationPoints
    share: Any
    """The material's share of each point, from 0 to 1. It is the scalar 1 for a region, and for a single layer."""


def _region_of_each_cell(zones: Sequence[Zone], mesh: Mesh) -> Array:
    """Return for each cell the index of the material whose region takes it, or LAYERED if none does."""
    materials = np.full(len(mesh.cell_boxes), LAYERED)
    for i, zone in enumerate(zones):
        if zone.region:
            with within(i, "region"):
                materials[zone.region.cell_mask(mesh)] = i
    is_left_over = materials == LAYERED
    if is_left_over.any() and all(zone.region for zone in zones):
        place = point_text(mesh.cell_boxes[is_left_over.argmax()].mean(axis=-1), 6)
        raise InputError(
            f"{is_left_over.sum()} cells have no material, one of them near {place}; add a material "
            "for their region, or one without a region for all the rest"
        )
    return materials


class Zoning:
    """The share of each material at fixed points of a mesh.

    `cells` gives the cell of each point. `spans`, with the shape (2, points), gives the lowest and the highest level
    that each point stands for. By default these are the levels of its cell.
    """

    def __init__(
        self, zones: Sequence[Zone], mesh: Mesh, points: Array, cells: Array, spans: Array | None = None
    ) -> None:
        self.zones = zones
        self._layers = [i for i, zone in enumerate(zones) if zone.region is None]
        self._cell_materials = _region_of_each_cell(zones, mesh)
        # The indices of the points in each material's region, and under LAYERED those of the layered points.
        self.rows = {i: np.flatnonzero(self._cell_materials[cells] == i) for i in (LAYERED, *range(len(zones)))}
        self.points = {i: EvaluationPoints(points[rows]) for i, rows in self.rows.items() if len(rows)}
        # The boxes of the cells that have layered points, and the row among them of each layered point's cell.
        layered_cells, self._box_rows = np.unique(cells[self.rows[LAYERED]], return_inverse=True)
        self._boxes = mesh.cell_boxes[layered_cells]
        # The range of levels that each layered point stands for.
        self._low, self._high = self._boxes[self._box_rows, -1].T if spans is None else spans[:, self.rows[LAYERED]]
        self._latest_sample: Sample | None = None
        self._latest_shares: list[MaterialShare] = []

    def shares(self, sample: Sample) -> list[MaterialShare]:
        """Return for each material the points that it may fill, with its share of each in this run.

        A layer's share is its part of the height that a point stands for, so the response is continuous in the level
        of a boundary. A boundary above the surface, or above the boundary before it, leaves its layer no thickness.
        """
        if self._latest_sample is not sample:
            self._latest_shares = self._region_shares() + self._layer_shares(sample)
            self._latest_sample = sample
        return self._latest_shares

    def _region_shares(self) -> list[MaterialShare]:
        """Return a share of 1 for each material whose region holds some of the points."""
        return [MaterialShare(i, self.rows[i], points, 1.0) for i, points in self.points.items() if i != LAYERED]

    def _layer_shares(self, sample: Sample) -> list[MaterialShare]:
        """Return each layer's share of the layered points in this run, from the top layer down."""
        if LAYERED not in self.points:
            return []
        points = self.points[LAYERED]
        shares = []
        # The shares of each point's height that lie above the layer's top and above its bottom.
        above_top: Any = 0.0
        for i in self._layers:
            above_bottom: Any = 1.0
            bottom = self.zones[i].bottom
            if bottom:
                level = points(bottom, sample)
                if np.isnan(level).any():
                    raise RunFailed(f"the bottom of a layer ({bottom.text}) is not a number; check its formula")
                above_bottom = np.maximum(above_top, np.clip((self._high - level) / (self._high - self._low), 0, 1))
            shares.append(MaterialShare(i, self.rows[LAYERED], points, above_bottom - above_top))
            above_top = above_bottom
        return shares

    def absent_materials(self) -> list[int]:
        """Return the indices of the materials that fill no point in any run."""
        present = set(self.points)
        if not any(zone.bottom and zone.bottom.names for zone in self.zones):
            present |= {part.material for part in self.shares(Sample({})) if np.max(part.share) > 0}
        elif LAYERED in present:
            present |= set(self._layers)
        return [i for i in range(len(self.zones)) if i not in present]

    def possible_cells(self, materials: list[Any]) -> Array:
        """Return for each cell whether one of the materials with these indices may fill it in some run."""
        return np.isin(self._cell_materials, [LAYERED if i in self._layers else i for i in materials])

    # The boundaries between layers

    @cached_property
    def _cell_ends(self) -> EvaluationPoints:
        """The centres of the layered cells' boxes, moved to the lower and the upper end along each axis of the plan.

        They are listed axis after axis, end after end, and cell after cell.
        """
        cell_count, axes, _ = self._boxes.shape
        points = np.broadcast_to(self._boxes.mean(axis=2), (axes - 1, 2, cell_count, axes)).copy()
        for axis in range(axes - 1):
            points[axis, :, :, axis] = self._boxes[:, axis].T
        return EvaluationPoints(points.reshape(-1, axes))

    @cached_property
    def _cell_widths(self) -> Array:
        """The width of each layered cell along each axis of the plan, with the shape (axes - 1, cells)."""
        return np.asarray(np.diff(self._boxes[:, :-1])[..., 0].T)

    def _boundary_levels(self, sample: Sample) -> Array:
        """Return each layer boundary's level at the `_cell_ends`, with the shape (boundaries, axes - 1, 2, cells)."""
        bottoms = [zone.bottom for zone in self.zones if zone.bottom]
        levels = np.empty((len(bottoms), len(self._cell_ends.points)))
        if LAYERED in self.points:
            for k, bottom in enumerate(bottoms):
                levels[k] = self._cell_ends(bottom, sample)
        return levels.reshape(len(bottoms), len(self._cell_widths), 2, len(self._boxes))

    def _mean_levels(self, levels: Array) -> Array:
        """Return each boundary's mean level over each layered point's cell, from the `_boundary_levels`."""
        return np.asarray(levels.mean(axis=(1, 2))[:, self._box_rows])

    def _cuts_cell(self, levels: Array) -> Array:
        """Return for each boundary and layered point whether the boundary, at these levels, cuts the point's cell."""
        mean_levels = self._mean_levels(levels)
        return np.asarray((mean_levels > self._low) & (mean_levels < self._high))

    def inclinations(self, sample: Sample) -> Array:
        """Return at each layered point the mean gradient in plan of the layer boundaries that cut its cell.

        The shape is (axes - 1, layered points). The gradient is 0 where no boundary cuts the cell.
        """
        levels = np.nan_to_num(self._boundary_levels(sample))
        gradients = ((levels[:, :, 1] - levels[:, :, 0]) / self._cell_widths)[..., self._box_rows]
        cuts_cell = self._cuts_cell(levels)
        return np.asarray(np.where(cuts_cell[:, None], gradients, 0).sum(axis=0) / np.maximum(cuts_cell.sum(axis=0), 1))

    def thin_layers(self, sample: Sample, cell_heights: float, ends: Array | None = None) -> Array:
        """Return for each layer and layered point whether the layer is in its cell, and thinner than so many of those.

        `ends`, with the shape (2, layered points), are the levels at which the ground ends below and above each point.
        Without them, or where they are infinite, the first and the last layer are never thin.
        """
        base, surface = np.outer([-np.inf, np.inf], np.ones(len(self._low))) if ends is None else ends
        levels = np.vstack([surface, self._mean_levels(self._boundary_levels(sample)).clip(base, surface), base])
        tops = levels[:-1]
        bottoms = levels[1:]
        is_in_cell = (tops > bottoms) & (tops > self._low) & (bottoms < self._high)
        return np.asarray(is_in_cell & (tops < bottoms + cell_heights * (self._high - self._low)))

    def changes_cells(self, sample: Sample) -> Array:
        """Return for each layered point whether a layer boundary passes through the top or the bottom of its cell."""
        levels = self._boundary_levels(sample)
        lowest = levels.min(axis=(1, 2))[:, self._box_rows]
        highest = levels.max(axis=(1, 2))[:, self._box_rows]
        ends = np.array([self._low, self._high])[:, None]
        return np.asarray(((lowest <= ends) & (ends <= highest) & (lowest < highest)).any(axis=(0, 1)))

    def interfaces(self, sample: Sample) -> Array:
        """Return the segments in which layer boundaries cut cells, with the shape (segments, 2, axes).

        In a solid mesh, a cut cell has one segment along x and one along y, which cross at its middle.
        """
        levels = self._boundary_levels(sample)
        boundaries, points = np.nonzero(self._cuts_cell(levels))
        cells = self._box_rows[points]
        axes = self._boxes.shape[1]
        segments = np.moveaxis(self._cell_ends.points.reshape(*levels.shape[1:], axes)[:, :, cells], 2, 0)
        segments[..., -1] = levels[boundaries, :, :, cells]
        return np.unique(segments.reshape(-1, 2, axes), axis=0)

    # Gradients

    def add_share_gradient(self, sample: Sample, gradient: Gradient, d_shares: dict[int, Array]) -> None:
        """Add to the gradient the effect of random layer boundaries, given the derivatives by each layer's share."""
        if not gradient.any_is_random(*(zone.bottom for zone in self.zones)) or LAYERED not in self.points:
            return
        points = self.points[LAYERED]
        heights = self._high - self._low
        bottoms = [zone.bottom for zone in self.zones if zone.bottom]
        # The depth of each boundary below the top of each point's span, as a share of that span.
        depths = np.array([(self._high - points(bottom, sample)) / heights for bottom in bottoms])
        d_depths = np.zeros_like(depths)
        for k, (upper, lower) in enumerate(pairwise(self._layers)):
            # The deepest boundary so far sets where the upper layer ends.
            deepest = depths[: k + 1].argmax(axis=0)
            d_depths[deepest, np.arange(len(heights))] += d_shares[upper] - d_shares[lower]
        for bottom, depth, d_depth in zip(bottoms, depths, d_depths, strict=True):
            is_within_span = (depth > 0) & (depth <= 1)
            gradient.add_formula(points, bottom, np.where(is_within_span, -d_depth / heights, 0))

    def add_inclination_gradient(self, sample: Sample, gradient: Gradient, d_inclinations: Array) -> None:
        """Add to the gradient the effect of random layer boundaries, given the derivatives by `inclinations`."""
        if not gradient.any_is_random(*(zone.bottom for zone in self.zones)):
            return
        cuts_cell = self._cuts_cell(np.nan_to_num(self._boundary_levels(sample)))
        d_gradients = d_inclinations / np.maximum(cuts_cell.sum(axis=0), 1)
        for i, cuts in zip(self._layers, cuts_cell, strict=False):
            by_cell = [np.bincount(self._box_rows, cuts * along_axis) for along_axis in d_gradients]
            d_rises = np.array(by_cell) / self._cell_widths
            gradient.add_formula(self._cell_ends, self.zones[i].bottom, np.stack([-d_rises, d_rises], axis=1).ravel())
