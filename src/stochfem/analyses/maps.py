"""Drawing values at the nodes or in the cells of a mesh: as curves on a line, and else in colours."""

from functools import cached_property
from typing import Any

import numpy as np

from stochfem.analyses.solid_views import (
    Panel,
    SolidViews,
    colour_scale,
    draw_solid_map,
    map_height,
    stretch_factors,
)
from stochfem.core.arrays import AXES, Array
from stochfem.core.number_format import format_coordinate
from stochfem.models.sketch import Location
from stochfem.numerics.fem.mesh import Mesh

# The height of a figure of curves, in inches.
_CURVE_HEIGHT = 3.2
# Flat maps that are at least this high for their width stand side by side.
_UPRIGHT = 0.7


def _spanned_axes(mesh: Mesh) -> list[int]:
    """Return the axes along which a mesh extends. They are two for a plane mesh and for a level or upright face."""
    return [axis for axis, (lower, upper) in enumerate(mesh.box) if upper - lower > mesh.tolerance]


def flat_panel(mesh: Mesh) -> Panel:
    """Return the panel that shows a plane mesh, or a level or upright face of a solid."""
    shown = _spanned_axes(mesh)
    [across] = {0, 1, 2} - set(shown)
    flat = Mesh(mesh.points[:, shown], mesh.cells)
    triangles = flat.triangles()
    points = np.zeros((len(mesh.points), 3))
    points[:, shown] = flat.points
    title = f"at {AXES[across]} = {format_coordinate(mesh.points[0, across])}" if mesh.axes == 3 else ""
    return Panel(title, np.eye(3)[[*shown, across]], points, lambda nodal: nodal[triangles], flat.triangle_cells())


class Maps:
    """The place of a vector with so many components, on which its values are drawn.

    A surface or a volume has a `mesh`, and is drawn with `draw`. Anything else gives a `curve` along its `axis`.
    """

    def __init__(self, location: Location | None, components: int) -> None:
        self.location = location
        self.in_cells = location is not None and location.on == "cells"
        self.place = "cell" if self.in_cells else "node"
        self.mesh = None
        self.remark = ""
        self.axis = "component"
        self.coordinates: dict[str, Array] = {"component": np.arange(1, components + 1)}
        self._lines: list[Array] = []
        # The figures of one output share their panels if their sections pass through the same component.
        self._views: dict[int, SolidViews] = {}
        if location is None:
            return
        points = location.component_points
        self.coordinates |= dict(zip(AXES, points.T, strict=False))
        self.axis = location.axis or AXES[np.ptp(points, axis=0).argmax()]
        self.coordinates.setdefault(self.axis, points[:, 0])
        cells = dict(location.cells or {})
        if "vertex" in cells:
            self.remark = f" {len(cells.pop('vertex')):,} nodes lie in no whole cell here, and are not drawn."
        if location.points.shape[1] == 1:
            self._lines = list(cells.values())
        elif cells:
            self.mesh = Mesh(location.points, cells)

    @property
    def is_solid(self) -> bool:
        """Whether the place extends along all three axes, so that one map takes several panels."""
        return self.mesh is not None and len(_spanned_axes(self.mesh)) == 3

    @property
    def gaps(self) -> str:
        """What a caption calls the parts of a figure in which the values are unknown."""
        return "grey parts" if self.mesh else "gaps"

    def _in_mesh_order(self, values: Array) -> Array:
        """Return a vector's values in the order of the mesh's nodes, or of its cells listed type by type."""
        location = self.location
        if location is None or location.order is None or location.on == "nodes":
            return values
        return np.asarray(values[location.order])

    def curve(self, values: Array) -> tuple[Array, Array]:
        """Return the abscissae and the ordinates of a vector's curve.

        On a mesh of lines, a cell's value is level along the cell, and NaN parts the pieces that do not touch.
        """
        if self.location is None or not self._lines:
            return self.coordinates[self.axis], values
        [nodes] = self._lines
        x = self.location.points[nodes, 0]
        y = np.broadcast_to(self._in_mesh_order(values)[:, None], x.shape) if self.in_cells else values[nodes]
        cell_order = np.argsort(x.min(axis=1))[:, None]
        node_order = np.argsort(x, axis=1)[cell_order[:, 0]]
        x = x[cell_order, node_order]
        y = y[cell_order, node_order]
        gaps = x.shape[1] * (1 + np.flatnonzero(x[1:, 0] > x[:-1, -1]))
        return np.insert(x, gaps, np.nan), np.insert(y, gaps, np.nan)

    @cached_property
    def _flat_shape(self) -> float:
        """The height over the width of a flat map, as it is drawn."""
        assert self.mesh is not None
        width, height = (np.diff(self.mesh.box).ravel() * stretch_factors(self.mesh.box))[_spanned_axes(self.mesh)]
        return float(height / width)

    def _columns(self, count: int) -> int:
        """Return how many of so many flat maps stand side by side."""
        return min(count, 2) if self._flat_shape >= _UPRIGHT else 1

    def height(self, count: int) -> float:
        """Return the height in inches of a figure with so many maps, or the fixed height of a figure of curves."""
        if self.mesh is None:
            return _CURVE_HEIGHT
        if self.is_solid:
            return count * map_height(self.mesh)
        columns = self._columns(count)
        width = 4.9 if columns == 1 else 2.05
        return float(np.ceil(count / columns) * (np.clip(width * self._flat_shape, 0.7, 3.2) + 0.75))

    def draw(
        self, figure: Any, images: dict[str, Array], peak_of: Array, extend: str | None = None, **scale: Any
    ) -> list[Any]:
        """Draw each titled vector in colours, with NaN in grey, and return the colour bars.

        The sections of a solid pass through the component at which the vector `peak_of` is largest. `extend` and
        `scale` are as in `draw_solid_map`.
        """
        assert self.mesh is not None
        assert self.location is not None
        images = {title: self._in_mesh_order(values) for title, values in images.items()}
        if self.is_solid:
            focus = int(np.nan_to_num(peak_of).argmax())
            if focus not in self._views:
                self._views[focus] = SolidViews(self.mesh, self.location.component_points[focus])
            views = self._views[focus]
            parts = figure.subfigures(len(images), squeeze=False).flat
            return [
                draw_solid_map(part, views, values, title, self.in_cells, extend, **scale)
                for part, (title, values) in zip(parts, images.items(), strict=True)
            ]
        panel = flat_panel(self.mesh)
        columns = self._columns(len(images))
        rows = -(-len(images) // columns)
        bars = []
        for number, (title, values) in enumerate(images.items(), 1):
            axes = figure.add_subplot(rows, columns, number)
            colours = colour_scale(values, **scale)
            # The bar is as high as the map, whose shape is fixed.
            place = axes.inset_axes([1.04, 0, 0.03 * columns * max(1, self._flat_shape / columns), 1])
            bars.append(figure.colorbar(colours, cax=place, extend=extend))
            panel.draw(axes, colours.to_rgba(panel.image(values, self.in_cells)))
            axes.set_title(f"{title} {panel.title}".strip())
        return bars
