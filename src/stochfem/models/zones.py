"""Which material lies where: in layers, whose boundaries may be random, or in regions of the mesh."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError, RunFailed, within
from stochfem.core.schema_blocks import Section, Value
from stochfem.models.places import Place
from stochfem.models.sample import Gradient, Sample, Sites
from stochfem.numerics.fem.mesh import Mesh


class Zone(Section):
    """A material with a `region` fills it, a later one over an earlier. The others are layers, listed from the top."""

    noun: ClassVar[str] = "a material"

    region: Place | None = None
    bottom: Value | None = None
    """The level y of a layer's lower boundary: a number, an input, a field along x or a formula. The last has none."""


def check_layers(zones: Sequence[Zone]) -> None:
    layers = [i for i, zone in enumerate(zones) if zone.region is None]
    for i, zone in enumerate(zones):
        if zone.bottom is None and i in layers[:-1]:
            raise InputError("a layer above another needs 'bottom'; add it, or give this material a 'region'", i)
        if zone.bottom is not None and i not in layers[:-1]:
            raise InputError(
                "only a layer with another below it has a 'bottom'; remove it, and list layers from the top", i
            )
    levels = [(i, zone.bottom({})) for i, zone in enumerate(zones) if zone.bottom and not zone.bottom.names]
    for (_, upper), (i, lower) in zip(levels, levels[1:], strict=False):  # noqa: RUF007
        if lower >= upper:
            raise InputError("this lies above the bottom of the layer before; list layers from the top", i, "bottom")


class Zoning:
    """The share of each material at fixed points, each of which lies in a known cell.

    `spans` are the lowest and the highest level that each point stands for. Default: those of its cell.
    """

    def __init__(
        self, zones: Sequence[Zone], mesh: Mesh, points: Array, cells: Array, spans: Array | None = None
    ) -> None:
        self.zones = zones
        self._last: tuple[Sample | None, list[tuple[int, Array, Sites, Any]]] = None, []
        self._owner = owner = np.full(len(mesh.cell_boxes), -1)
        for i, zone in enumerate(zones):
            if zone.region:
                with within(i, "region"):
                    owner[zone.region.cells(mesh)] = i
        self._layers = [i for i, zone in enumerate(zones) if zone.region is None]
        if not self._layers and (owner < 0).any():
            x, y = mesh.cell_boxes[owner.argmin()].mean(axis=-1)
            raise InputError(
                f"{np.sum(owner < 0)} cells have no material, one of them near ({x:g}, {y:g}); add a material "
                "for their region, or one without a region for all the rest"
            )
        # Layers share the points that no region takes.
        self.rows = {i: np.flatnonzero(owner[cells] == i) for i in (-1, *range(len(zones)))}
        self._sites = {i: Sites(points[rows]) for i, rows in self.rows.items() if len(rows)}
        self._boxes = mesh.cell_boxes[cells[self.rows[-1]]]
        self._low, self._high = self._boxes[:, 1].T if spans is None else spans[:, self.rows[-1]]

    @cached_property
    def _flanks(self) -> list[Sites]:
        """The layered points, moved to the left and to the right end of their cells."""
        return [Sites(np.column_stack([x, self._sites[-1].points[:, 1]])) for x in self._boxes[:, 0].T]

    def levels(self, sample: Sample) -> Array:
        """The layers' boundaries at the left and the right of each layered point's cell: (boundaries, 2, points)."""
        found = np.empty((max(0, len(self._layers) - 1), 2, len(self._boxes)))
        for levels, i in zip(found, self._layers, strict=False):
            if (bottom := self.zones[i].bottom) and -1 in self._sites:
                levels[0], levels[1] = (sites(bottom, sample) for sites in self._flanks)
        return found

    def _cutting(self, levels: Array) -> Array:
        return np.asarray((levels.mean(axis=1) > self._low) & (levels.mean(axis=1) < self._high))

    def slopes(self, sample: Sample) -> Array:
        """At each layered point, the mean dy/dx of the boundaries that cut its cell."""
        levels = np.nan_to_num(self.levels(sample))
        rises, cutting = levels[:, 1] - levels[:, 0], self._cutting(levels)
        mean = np.where(cutting, rises, 0).sum(axis=0) / np.maximum(cutting.sum(axis=0), 1)
        return np.asarray(mean / np.diff(self._boxes[:, 0]).ravel())

    def thin(self, sample: Sample) -> Array:
        """Which layered points lie in a cell that a layer reaches which is thinner than two cells."""
        levels = self.levels(sample).mean(axis=1)
        top, bottom, height = levels[:-1], levels[1:], self._high - self._low
        reaches = (top > bottom) & (top > self._low) & (bottom < self._high)
        return np.asarray((reaches & (top - bottom < 2 * height)).any(axis=0))

    def interfaces(self, sample: Sample) -> Array:
        """The boundaries where they cut cells, as segments of shape (segments, 2, 2)."""
        levels = self.levels(sample)
        boundary, point = np.nonzero(self._cutting(levels))
        segments = np.stack([self._boxes[point, 0], levels[boundary, :, point]], axis=-1)
        return np.unique(segments, axis=0)

    def shares(self, sample: Sample) -> list[tuple[int, Array, Sites, Any]]:
        """For each material present: its number, the rows of the points that it may reach, those points, its share.

        A layer's share is that of the cell's height, so the response is continuous in the level of a boundary.
        A boundary above the surface, or above the one before it, leaves the layer no thickness.
        """
        if self._last[0] is not sample:
            self._last = sample, self._shares(sample)
        return self._last[1]

    def _shares(self, sample: Sample) -> list[tuple[int, Array, Sites, Any]]:
        found: list[tuple[int, Array, Sites, Any]] = [
            (i, self.rows[i], s, 1.0) for i, s in self._sites.items() if i >= 0
        ]
        if -1 not in self._sites:
            return found
        above: Any = 0.0
        for i in self._layers:
            reach: Any = 1.0
            if bottom := self.zones[i].bottom:
                level = self._sites[-1](bottom, sample)
                if np.isnan(level).any():
                    raise RunFailed(f"the bottom of a layer ({bottom.text}) is not a number; check its formula")
                reach = np.maximum(above, np.clip((self._high - level) / (self._high - self._low), 0, 1))
            found.append((i, self.rows[-1], self._sites[-1], reach - above))
            above = reach
        return found

    def pull_shares(self, sample: Sample, gradient: Gradient, by_share: dict[int, Array]) -> None:
        """Adds what the layers' boundaries give, from the slopes by each layer's share."""
        if not gradient.wants(*(zone.bottom for zone in self.zones)) or -1 not in self._sites:
            return
        sites, heights = self._sites[-1], self._high - self._low
        bottoms = [bottom for i in self._layers if (bottom := self.zones[i].bottom)]
        reaches = np.array([(self._high - sites(bottom, sample)) / heights for bottom in bottoms])
        by_reach = np.zeros_like(reaches)
        for k, (upper, lower) in enumerate(pairwise(self._layers)):
            # The deepest boundary so far sets where this layer ends.
            by_reach[reaches[: k + 1].argmax(axis=0), np.arange(len(heights))] += by_share[upper] - by_share[lower]
        for bottom, reach, slope in zip(bottoms, reaches, by_reach, strict=True):
            gradient.add(sites, bottom, np.where((reach > 0) & (reach <= 1), -slope / heights, 0))

    def pull_slopes(self, sample: Sample, gradient: Gradient, by_slope: Array) -> None:
        """The same from the slopes by `slopes`."""
        if not gradient.wants(*(zone.bottom for zone in self.zones)):
            return
        cutting = self._cutting(np.nan_to_num(self.levels(sample)))
        weights = by_slope / np.maximum(cutting.sum(axis=0), 1) / np.diff(self._boxes[:, 0]).ravel()
        for i, cuts in zip(self._layers, cutting, strict=False):
            for sites, side in zip(self._flanks, (-1, 1), strict=True):
                gradient.add(sites, self.zones[i].bottom, side * weights * cuts)

    def absent(self) -> list[int]:
        """The materials that no run can find anywhere."""
        present = set(self._sites)
        if not any(zone.bottom and zone.bottom.names for zone in self.zones):
            present |= {i for i, *_, share in self.shares(Sample({})) if np.max(share) > 0}
        elif -1 in present:
            present |= set(self._layers)
        return [i for i in range(len(self.zones)) if i not in present]

    def reach(self, materials: list[Any]) -> Array:
        """Which cells the given materials may fill."""
        return np.isin(self._owner, [-1 if i in self._layers else i for i in materials])
