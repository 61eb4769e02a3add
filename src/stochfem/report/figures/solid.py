"""Figures of a solid model in its run at the means: its materials, supports and loads, its deformation, and maps."""

from functools import cached_property
from typing import Any

import numpy as np

from stochfem.analyses.solid_views import (
    Panel,
    SolidViews,
    changes,
    draw_solid_map,
    map_height,
    panel_shapes,
    sharpest_extreme,
    stretch_factors,
)
from stochfem.core.arrays import Array
from stochfem.core.figures import GREY, Plot, label
from stochfem.models.sketch import NodalMap, Sketch
from stochfem.numerics.fem.mesh import Mesh
from stochfem.report.figures import symbols

# Marks and arrows are thinned to one in each square of so many pixels of a panel.
_MARK_SPACING = 26
_ARROW_SPACING = 40
# The longest arrow, in pixels of a panel.
_ARROW_LENGTH = 60
# The share of a patch's colour that is mixed into that of the material under it.
_PATCH_OPACITY = 0.65
# A triangle whose projection has under this share of its own area is seen edge-on. Such triangles are drawn as lines
# if they are over the second share of their patch.
_EDGE_ON = 0.1
_LEAST_EDGE_ON = 0.2


def _thinned(panel: Panel, points: Array, spacing: float) -> Array:
    """Return the indices of the first of some points in each square of a grid on a panel."""
    return np.unique(panel.in_pixels(points)[:, :2] // spacing, axis=0, return_index=True)[1]


def _draw_outline(axes: Any, panel: Panel, triangles: Array, **style: Any) -> None:
    """Draw the outline of the projection of some triangles in space."""
    is_covered = panel.raster_of(triangles).triangles >= 0
    if is_covered.any():
        axes.contour(1.0 * is_covered, [0.5], origin="lower", extent=panel.extent, **style)


def _draw_projected_patch(axes: Any, panel: Panel, triangles: Array, colour: str) -> None:
    """Draw a patch in a plan or a section: as a thick line where it is seen edge-on, and otherwise by its outline."""
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    areas = np.linalg.norm(normals, axis=1)
    is_edge_on = np.abs(normals @ panel.basis[2]) < _EDGE_ON * areas
    # A curved patch has a few such triangles along its outline, which is drawn anyway.
    is_edge_on &= areas[is_edge_on].sum() > _LEAST_EDGE_ON * areas.sum()
    sides = panel.project(triangles[is_edge_on])[:, [[0, 1], [1, 2]], :2].reshape(-1, 2, 2)
    style = {"color": colour, "linewidth": 3, "clip_on": False, "in_layout": False, "zorder": 2.2}
    symbols.draw_segments(axes, np.unique(sides, axis=0), **style)
    _draw_outline(axes, panel, triangles[~is_edge_on], colors=colour, linewidths=1.2)


def _is_line(points: Array) -> bool:
    """Return whether some points are one point, or lie on one straight line."""
    spreads = np.linalg.svd(points - points[0], compute_uv=False)
    return bool(np.all(spreads[1:] <= 1e-6 * spreads[0]))


class SolidFigures:
    """The figures of a model in three dimensions, drawn from its sketch. `units` are those of the outputs, by name."""

    def __init__(self, sketch: Sketch, units: dict[str, str]) -> None:
        assert sketch.cells is not None
        assert sketch.materials is not None
        self.sketch = sketch
        self.units = units
        self.body = Mesh(sketch.points, sketch.cells)
        self.cell_materials = sketch.materials
        self.regions = [i for i in np.unique(sketch.materials).tolist() if i not in sketch.layers]
        places = {**sketch.patches, **sketch.lines}
        self.place_colours = {name: symbols.boundary_colour(name, i) for i, name in enumerate(places)}

    def plots(self) -> list[Plot]:
        """Return the plots of the mesh, of the deformed shape if there is one, and of each of the sketch's maps."""
        deformed = [] if self.sketch.displacements is None else [self.deformed(self.sketch.displacements)]
        return [self.mesh(), *deformed, *map(self.nodal_map, self.sketch.maps)]

    def _focus(self) -> Array:
        """Return the point through which the sections pass.

        It lies in the smallest buried region, else on the first line, such as a well, else at an output's point.
        """
        sketch = self.sketch
        centres = self.body.cell_boxes.mean(axis=-1)
        buried = np.setdiff1d(self.regions, self.cell_materials[self.body.triangle_cells()]).astype(int)
        places = [
            centres[self.cell_materials == i] for i in sorted(buried, key=lambda i: sketch.fillings[i].volume or 0)
        ]
        places += [segments.reshape(-1, 3) for segments in sketch.lines.values() if len(segments)]
        places += [points for points in sketch.outputs.values() if len(points) == 1]
        points = places[0] if places else centres
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        return np.asarray(points[np.linalg.norm(points - middle, axis=1).argmin()])

    @cached_property
    def _region_surfaces(self) -> list[Array]:
        """The triangles that enclose each material which fills a region."""
        [(kind, cells)] = self.body.cells.items()
        parts = [Mesh(self.body.points, {kind: cells[self.cell_materials == i]}) for i in self.regions]
        return [part.points[part.triangles()] for part in parts] if len(self.sketch.fillings) > 1 else []

    def materials_on(self, panel: Panel) -> Array:
        """Return the index of the material at each pixel. A boundary between layers may run through cells."""
        sketch = self.sketch
        materials = self.cell_materials[panel.cells]
        is_undecided = np.isin(materials, sketch.layers)
        for layer, levels in zip(sketch.layers, sketch.bottoms, strict=False):
            is_above = panel.interpolated(sketch.points[:, 2] - levels) > -self.body.tolerance
            materials[is_undecided & is_above] = layer
            is_undecided &= ~is_above
        if sketch.layers:
            materials[is_undecided] = sketch.layers[-1]
        return np.where(panel.is_filled, materials, -1)

    def _draw_body(self, axes: Any, panel: Panel) -> None:
        """Draw the materials. A view has the patches that it shows, and any other panel all of them, projected."""
        from matplotlib.colors import to_rgba_array

        materials = self.materials_on(panel)
        colours = to_rgba_array(symbols.MATERIAL_COLOURS)[materials % len(symbols.MATERIAL_COLOURS)]
        for name, triangles in self.sketch.patches.items() if panel.is_oblique else ():
            is_shown = panel.raster_of(triangles).nearness > panel.raster.nearness - 0.1
            colours[is_shown] += _PATCH_OPACITY * (to_rgba_array(self.place_colours[name]) - colours[is_shown])
        colours[changes(materials)] = 0
        panel.draw(axes, colours)
        if len(self.sketch.fillings) > symbols.MAX_LEGEND_ENTRIES:
            self._write_material_numbers(axes, panel, materials)
        if panel.is_oblique:
            return
        for triangles in self._region_surfaces:
            _draw_outline(axes, panel, triangles, colors="black", linewidths=0.6, linestyles="dashed")
        for name, triangles in self.sketch.patches.items():
            _draw_projected_patch(axes, panel, triangles, self.place_colours[name])

    def _write_material_numbers(self, axes: Any, panel: Panel, materials: Array) -> None:
        """Write the number of each material that a panel shows, in one of its pixels."""
        for index in np.unique(materials[materials >= 0]):
            pixels = np.argwhere(materials == index)[:, ::-1]
            # Successive numbers are staggered along the panel, so that those of thin layers do not overlap.
            target = pixels.mean(axis=0) + np.ptp(pixels, axis=0) * [0.12 * (index % 5 - 2), 0]
            place = pixels[np.abs(pixels - target).sum(axis=1).argmin()] / panel.shape[::-1]
            axes.annotate(str(index + 1), place, xycoords="axes fraction", ha="center", va="center", fontsize=7)

    def _draw_marks(self, panels: dict[Any, Panel], points: Array, name: str | None, **style: Any) -> None:
        """Mark points in the views that show them, and project those that no view shows on the other panels.

        A single point, or the points of a line, are marked in every panel.
        """
        is_line = _is_line(points)
        is_hidden = ~np.any([panel.shows(points) for panel in panels.values() if panel.is_oblique], axis=0)
        for axes, panel in panels.items():
            shown = points[panel.shows(points) if panel.is_oblique else is_hidden | is_line]
            shown = shown[_thinned(panel, shown, _MARK_SPACING)]
            axes.plot(*panel.project(shown).T[:2], linestyle="", clip_on=False, in_layout=False, label=name, **style)
            name = None

    def _draw_load_arrows(self, axes: Any, panel: Panel, loads: Array) -> None:
        """Draw arrows that end at the most heavily loaded nodes. A view has only those of the nodes that it shows."""
        sizes = np.linalg.norm(loads, axis=1)
        nodes = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 1e-9 * sizes.max())]
        if panel.is_oblique:
            nodes = nodes[panel.shows(self.body.points[nodes])]
        nodes = nodes[_thinned(panel, self.body.points[nodes], _ARROW_SPACING)]
        pixel_sizes = np.diff(np.reshape(panel.extent, (2, 2))).ravel() / panel.shape[::-1]
        arrows = _ARROW_LENGTH * loads[nodes] @ panel.basis[:2].T / sizes.max()
        is_seen = np.linalg.norm(arrows, axis=1) >= 1
        tips = panel.project(self.body.points[nodes[is_seen]])[:, :2]
        if len(tips):
            symbols.draw_arrows(axes, tips, arrows[is_seen] * pixel_sizes, width=0.005)
            axes.set(xlim=axes.dataLim.intervalx, ylim=axes.dataLim.intervaly)

    def _draw_places(self, panels: dict[Any, Panel]) -> None:
        """Draw the supports, the lines such as wells, the loads and the outputs, and enter them in the legend."""
        sketch = self.sketch
        first = next(iter(panels))
        for (name, nodes), colour in zip(sketch.marks.items(), symbols.SUPPORT_COLOURS, strict=False):
            if len(nodes):
                marker = symbols.SOLID_SUPPORT_MARKERS.get(name, "D")
                style = {"marker": marker, "markersize": 3, "markeredgewidth": 0, "color": colour, "zorder": 2.5}
                self._draw_marks(panels, sketch.points[nodes], name, **style)
        for i, (name, colour) in enumerate(self.place_colours.items()):
            entry = name if i < symbols.MAX_LEGEND_ENTRIES or name == "cut" else None
            first.plot([], [], color=colour, linewidth=2.5 if name in sketch.lines else 7, alpha=0.7, label=entry)
        for axes, panel in panels.items():
            for name, segments in sketch.lines.items():
                style = {"color": self.place_colours[name], "linewidth": 2.5, "clip_on": False, "in_layout": False}
                shown = segments[panel.shows(segments.mean(axis=1))] if panel.is_oblique else segments
                # The markers show a line that is seen end-on.
                symbols.draw_segments(axes, panel.project(shown)[..., :2], marker="o", markersize=2.5, **style)
            if sketch.loads is not None and sketch.loads.any():
                self._draw_load_arrows(axes, panel, sketch.loads)
        if sketch.loads is not None and sketch.loads.any():
            symbols.name_arrows(first)
        for i, (name, points) in enumerate(sketch.outputs.items()):
            is_everywhere = len(points) == len(sketch.points)
            entry, style = symbols.output_style(i, name, len(points), is_everywhere)
            if is_everywhere:
                first.plot([], [], linestyle="", label=entry, **style)
            else:
                self._draw_marks(panels, points, entry, **style)

    def mesh(self) -> Plot:
        """Return the plot of the mesh with its materials, supports, loads and output points."""
        sketch = self.sketch
        plan_shape, section_shape = panel_shapes(self.body.box)
        heights = [2.5, *[max(1.35 * plan_shape, 2.2 * min(section_shape, 0.7))] * 2]

        def draw(figure: Any) -> None:
            """Draw two opposite views, the plan and two vertical sections, under the legend."""
            views = SolidViews(self.body, self._focus())
            grid = figure.subplot_mosaic("ab;cd;ce", height_ratios=heights)
            shown = [views.view(), views.view(from_above=False), views.plan(), views.section(1), views.section(0)]
            panels = dict(zip(grid.values(), shown, strict=True))
            for axes, panel in panels.items():
                self._draw_body(axes, panel)
            for i, filling in enumerate(sketch.fillings if len(sketch.fillings) <= symbols.MAX_LEGEND_ENTRIES else []):
                colour = symbols.MATERIAL_COLOURS[i]
                grid["a"].fill([], [], facecolor=colour, edgecolor=GREY, linewidth=0.4, label=label(filling.material))
            self._draw_places(panels)
            figure.legend(loc="outside upper center", ncols=3, fontsize=9, markerscale=1.2)

        caption = (
            f"{symbols.MESH_CAPTION} Two views from opposite corners show the surface. The plan and the sections also "
            "show, in projection, the loaded patches, the outline of each region (dashed), and all that the views hide."
        )
        height = sum(heights) + 1.2 + symbols.legend_height(sketch)
        return Plot("mesh", "model", caption, symbols.mesh_numbers(sketch), draw, height)

    def deformed(self, displacements: Array) -> Plot:
        """Return the plot of the deformed shape, magnified by a round factor, for displacements of shape (nodes, 3)."""
        points = self.body.points
        sizes = np.linalg.norm(displacements, axis=1)
        stretch = stretch_factors(self.body.box)
        scale = symbols.magnification(points * stretch, displacements * stretch)

        def draw(figure: Any) -> None:
            """Draw the size of the displacement on the deformed surface, and on sections through its largest value."""
            views = SolidViews(self.body, points[sizes.argmax()], points + scale * displacements)
            draw_solid_map(figure, views, sizes, "displacement")
            figure.suptitle(symbols.deformed_title(scale, displacements), fontsize=10)

        numbers = symbols.by_axis("", points) | symbols.by_axis("u_", displacements)
        caption = f"The deformed shape {symbols.AT_THE_MEANS}."
        return Plot("deformed", "model", caption, numbers, draw, map_height(self.body) + 0.3)

    def nodal_map(self, quantity: NodalMap) -> Plot:
        """Return the plot of a nodal quantity on the surface, and on sections through its sharpest extreme."""
        title = quantity.title

        def draw(figure: Any) -> None:
            """Draw the panels and their colour bar."""
            values = symbols.shown_values(quantity)
            views = SolidViews(self.body, sharpest_extreme(self.body.points, values))
            bar_label = label(title, self.units.get(quantity.output or ""))
            draw_solid_map(figure, views, values, bar_label, norm="log" if quantity.logarithmic else None)

        numbers = symbols.by_axis("", self.body.points) | {title: quantity.values}
        caption = f"The {title} {symbols.AT_THE_MEANS}."
        return Plot(f"map_{title}", "model", caption, numbers, draw, map_height(self.body))
