"""Which material lies where: in layers, whose boundaries may be random, or in regions of the mesh."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from stochfem.arrays import Array
from stochfem.cautions import Cause, Caution
from stochfem.errors import InputError, RunFailed, within
from stochfem.fem.mesh import Mesh
from stochfem.models.base import Model, Sample, Sites
from stochfem.models.meshing import mesh_cautions
from stochfem.models.places import Place
from stochfem.models.sketch import Location
from stochfem.sections import Section, Value, formulas_in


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
    """The share of each material at fixed points, each of which lies in a known cell."""

    def __init__(self, zones: Sequence[Zone], mesh: Mesh, points: Array, cells: Array) -> None:
        self.zones = zones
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
        self._low, self._high = mesh.cell_boxes[cells[self.rows[-1]], 1].T

    def shares(self, sample: Sample) -> list[tuple[int, Array, Sites, Any]]:
        """For each material present: its number, the rows of the points that it may reach, those points, its share.

        A layer's share is that of the cell's height, so the response is continuous in the level of a boundary.
        A boundary above the surface, or above the one before it, leaves the layer no thickness.
        """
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


class ZonedModel(Model):
    """What the models on a plane mesh share. Their sections have `mesh`, `materials`, and outputs with `along`."""

    def __init__(self, spec: Any) -> None:
        self.spec = spec
        with within("mesh"):
            self.mesh: Mesh = spec.mesh.build()

    def place_materials(self, body: Any) -> None:
        with within("materials"):
            self.zoning = Zoning(self.spec.materials, self.mesh, body.points, body.cells)

    def locations(self) -> dict[str, Location]:
        return {name: output.along.location(self.mesh) for name, output in self.spec.outputs.items() if output.along}

    def cautions(self) -> list[Caution]:
        found = mesh_cautions(self.mesh) if self.spec.mesh.file else []
        layered = self.zoning.reach([i for i, zone in enumerate(self.spec.materials) if zone.region is None])
        low, high = self.mesh.cell_boxes[layered, 1].T
        for level in (zone.bottom({}) for zone in self.spec.materials if zone.bottom and not zone.bottom.names):
            if (np.minimum(level - low, high - level) > 0.02 * (high - low)).any():
                found.append(Cause.LAYER_CUTS_CELLS.caution(level=level))
        return found + [Cause.ABSENT_MATERIAL.caution(number=i + 1) for i in self.zoning.absent()]

    def _reach(self, name: str) -> tuple[Array, bool]:
        """The boxes of the cells in which a field is read, and whether it is a layer's boundary."""
        uses = [keys for keys, formula in formulas_in(self.spec) if name in formula.names]
        reached = self.zoning.reach([keys[1] for keys in uses])
        everywhere = not reached.any() or any(keys[0] != "materials" for keys in uses)
        return self.mesh.cell_boxes[reached | everywhere], any(keys[-1] == "bottom" for keys in uses)

    def field_box(self, name: str) -> Array:
        """The extent of the regions that use a field; for a layer's boundary, only that along x."""
        boxes, boundary = self._reach(name)
        box = np.column_stack([boxes[..., 0].min(axis=0), boxes[..., 1].max(axis=0)])
        return box[:1] if boundary else box

    def cell_sizes(self, name: str) -> Array:
        # The Gauss points of a quadratic cell sample a field about twice as finely.
        return np.asarray(np.diff(self._reach(name)[0]).max(axis=0).ravel() / (self.mesh.sides.shape[1] - 1))
