"""Figures of a plane model in its run at the means: the mesh with supports and loads, the deformed shape, and maps."""

import math
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.figures import COLOURS, GREY, Plot, label
from stochfem.models.sketch import NodalMap, Sketch
from stochfem.report.figures import symbols
from stochfem.report.figures.solid import SolidFigures
from stochfem.report.figures.symbols import AT_THE_MEANS, MAX_LEGEND_ENTRIES, draw_segments

# The colours of a frame's members leave out the colour of the loads.
_MEMBER_COLOURS = [COLOURS[0], *COLOURS[2:], "#882255"]
# A mesh that is this many times as wide as it is high is stretched vertically, or nothing could be seen in it.
_MAX_ASPECT_RATIO = 12
# More arrows than this are thinned to one in each square of a grid, which has so many squares along its longer side.
_MANY_ARROWS = 40
_ARROW_GRID_SQUARES = 20
# A nodal load of this many times the median is taken for a point load, and always gets an arrow.
_POINT_LOAD_RATIO = 5
# The longest arrow, as a share of the size of the structure.
_ARROW_LENGTH = 0.07
# The hinge of one member is drawn on that member, this share of the size of the structure away from its node.
_HINGE_OFFSET = 0.025
# The most points of one output that are marked.
_MAX_OUTPUT_MARKS = 150


def _nodes_with_arrows(points: Array, sizes: Array) -> Array:
    """Return the nodes whose loads, of these sizes, get an arrow.

    If very many nodes are loaded, they are the most heavily loaded node in each square of a grid, and any point load.
    """
    loaded = np.flatnonzero(sizes > 1e-9 * sizes.max())
    if len(loaded) <= _MANY_ARROWS:
        return loaded
    largest_first = loaded[np.argsort(-sizes[loaded], kind="stable")]
    square_size = np.ptp(points[loaded], axis=0).max() / _ARROW_GRID_SQUARES or 1
    squares = np.floor(points[largest_first] / square_size)
    _, first_in_square = np.unique(squares, axis=0, return_index=True)
    point_loads = np.flatnonzero(sizes > _POINT_LOAD_RATIO * np.median(sizes[loaded]))
    return np.union1d(largest_first[first_in_square], point_loads)


class PlaneFigures:
    """The figures of a plane structure, drawn from its sketch. `units` are those of the outputs, by name."""

    def __init__(self, sketch: Sketch, units: dict[str, str]) -> None:
        self.sketch = sketch
        self.points = sketch.points
        self.units = units
        # A plane body has a mesh of triangles, whereas a beam or a frame has only lines.
        self.has_area = sketch.triangles is not None
        self.coordinates = dict(zip("xy", sketch.points.T, strict=True))
        width, height = np.ptp(self.points, axis=0)
        self.is_to_scale = not self.has_area or width < _MAX_ASPECT_RATIO * height
        self.height = float(np.clip(5.4 * height / (width or height) + 1.4, 1.9, 6)) if self.is_to_scale else 3.0

    def plots(self) -> list[Plot]:
        """Return the plots of the mesh, of the deformed shape if there is one, and of each of the sketch's maps."""
        deformed = [] if self.sketch.displacements is None else [self.deformed(self.sketch.displacements)]
        return [self.mesh(), *deformed, *map(self.nodal_map, self.sketch.maps)]

    def _add_axes(self, figure: Any) -> Any:
        """Add axes for x and y to the figure, and return them. A horizontal beam gets no y axis."""
        axes = figure.subplots()
        axes.set(xlabel="x", ylabel="y" if self.is_to_scale else "y (stretched)")
        axes.ticklabel_format(scilimits=(-3, 6))
        if self.is_to_scale:
            axes.set_aspect("equal", adjustable="datalim")
        if not np.ptp(self.points[:, 1]):
            axes.yaxis.set_visible(False)
            axes.spines["left"].set_visible(False)
        return axes

    def _draw_load_arrows(self, axes: Any, loads: Array) -> None:
        """Draw the nodal loads, of shape (nodes, 2), as arrows that end at their nodes."""
        sizes = np.linalg.norm(loads, axis=1)
        nodes = _nodes_with_arrows(self.points, sizes)
        arrows = loads[nodes] * _ARROW_LENGTH * np.ptp(self.points, axis=0).max() / sizes.max()
        symbols.draw_arrows(axes, self.points[nodes], arrows, width=0.003)
        symbols.name_arrows(axes)

    def _fill_triangles(self, axes: Any, triangles: Array, colour: str) -> None:
        """Fill these triangles of the mesh with one colour, behind everything else."""
        from matplotlib.colors import ListedColormap

        values = np.zeros(len(triangles))
        axes.tripcolor(*self.points.T, triangles, values, cmap=ListedColormap([colour]), rasterized=True, zorder=0)

    def _write_material_number(self, axes: Any, triangles: Array, index: int) -> None:
        """Write a material's number, counted from 1, in one of its triangles near their middle."""
        centres = self.points[triangles].mean(axis=1)
        # Successive numbers are staggered along x, so that those of thin layers do not overlap.
        target = centres.mean(axis=0) + np.ptp(centres, axis=0) * [0.08 * (index % 5 - 2), 0]
        distances = np.abs((centres - target) / np.ptp(self.points, axis=0)).sum(axis=1)
        axes.annotate(str(index + 1), centres[distances.argmin()], ha="center", va="center", fontsize=8)

    def _draw_materials(self, axes: Any) -> None:
        """Draw the members or the mesh, coloured by material.

        A few materials are named in the legend. If a mesh has many, they are numbered where they lie.
        """
        sketch = self.sketch
        is_in_legend = len(sketch.fillings) <= MAX_LEGEND_ENTRIES
        for i, filling in enumerate(sketch.fillings):
            cells = slice(None) if sketch.materials is None else sketch.materials == i
            name = label(filling.material) if is_in_legend else None
            if sketch.triangles is None:
                colour = _MEMBER_COLOURS[i % 8] if len(sketch.fillings) > 1 else "black"
                draw_segments(axes, self.points[sketch.edges[cells]], color=colour, linewidth=1.4, label=name)
                continue
            colour = symbols.MATERIAL_COLOURS[i % 8]
            triangles = sketch.triangles[cells]
            if len(triangles):
                self._fill_triangles(axes, triangles, colour)
            if is_in_legend:
                axes.fill([], [], facecolor=colour, edgecolor=GREY, linewidth=0.4, label=name)
            elif len(triangles):
                self._write_material_number(axes, triangles, i)
        if self.has_area:
            width = 0.3 if len(sketch.edges) < symbols.MANY_LINES else 0.05
            draw_segments(axes, self.points[sketch.edges], color=GREY, linewidth=width)
        if sketch.interfaces is not None and len(sketch.interfaces):
            draw_segments(axes, sketch.interfaces, color="black", linewidth=0.9, label="boundary of a layer")

    def _draw_supports(self, axes: Any) -> None:
        """Mark the nodes of each kind of support, and any other nodes that the sketch marks."""
        for (name, nodes), colour in zip(self.sketch.marks.items(), symbols.SUPPORT_COLOURS, strict=False):
            style = {"markersize": 3.5 if self.has_area else 7, "color": colour, "clip_on": False, "zorder": 2.5}
            axes.plot(*self.points[nodes].T, symbols.PLANE_SUPPORT_MARKERS.get(name, "D"), label=name, **style)

    def _draw_hinges(self, axes: Any, hinges: Array) -> None:
        """Draw a full hinge as an open circle on its node, and a released end as one on its member beside the node."""
        nodes = self.points[hinges[:, 0]]
        chords = self.points[hinges[:, 1]] - nodes
        offset = _HINGE_OFFSET * np.ptp(self.points, axis=0).max()
        # On a short member, the circle stays within the third next to its node.
        shares = offset / np.maximum(np.linalg.norm(chords, axis=1, keepdims=True), 3 * offset)
        style = {"markersize": 4.5, "color": "black", "markerfacecolor": "white", "clip_on": False, "zorder": 3.5}
        axes.plot(*(nodes + shares * chords).T, "o", label="hinge", **style)

    def _draw_boundary_lines(self, axes: Any) -> None:
        """Draw the water table, the cuts in the mesh, and the lines on which loads and boundary conditions act."""
        if self.sketch.water is not None:
            axes.plot(*self.sketch.water.T, color=COLOURS[0], linestyle="--", linewidth=1.2, label="water level")
        for i, (name, segments) in enumerate(self.sketch.lines.items()):
            if not len(segments):
                continue
            is_cut = name == "cut"
            style = {
                "color": symbols.boundary_colour(name, i),
                "label": name if i < MAX_LEGEND_ENTRIES or is_cut else None,
                "clip_on": False,
                "zorder": 2.2,
            }
            # Segments without length stand for moments at nodes.
            if (segments[:, 0] == segments[:, 1]).all():
                axes.plot(*segments[:, 0].T, marker=r"$\circlearrowleft$", markersize=14, linestyle="", **style)
            else:
                draw_segments(axes, segments, linewidth=2 if is_cut else 7, alpha=0.6, solid_capstyle="butt", **style)

    def _draw_output_points(self, axes: Any) -> None:
        """Mark the points at which each output is read. An output on the whole mesh is only named in the legend."""
        for i, (name, points) in enumerate(self.sketch.outputs.items()):
            is_everywhere = len(points) == len(self.points) and self.has_area
            marked = points[:0] if is_everywhere else points[:: math.ceil(len(points) / _MAX_OUTPUT_MARKS)]
            entry, style = symbols.output_style(i, name, len(points), is_everywhere)
            axes.plot(*marked.T, linestyle="", clip_on=False, label=entry, **style)

    def mesh(self) -> Plot:
        """Return the plot of the mesh with its materials, supports, loads and output points."""
        sketch = self.sketch
        loads = sketch.loads

        def draw(figure: Any) -> None:
            """Draw the structure, and its legend above it."""
            axes = self._add_axes(figure)
            self._draw_materials(axes)
            self._draw_supports(axes)
            if sketch.hinges is not None:
                self._draw_hinges(axes, sketch.hinges)
            self._draw_boundary_lines(axes)
            if loads is not None and loads.any():
                self._draw_load_arrows(axes, loads)
            self._draw_output_points(axes)
            figure.legend(loc="outside upper center", ncols=3, fontsize=9)

        height = self.height + symbols.legend_height(sketch)
        return Plot("mesh", "model", symbols.MESH_CAPTION, symbols.mesh_numbers(sketch), draw, height)

    def deformed(self, displacements: Array) -> Plot:
        """Return the plot of the deformed shape, magnified by a round factor, for displacements of shape (nodes, 2)."""
        edges = self.sketch.edges
        sizes = np.linalg.norm(displacements, axis=1)
        scale = symbols.magnification(self.points, displacements)
        moved = self.points + scale * displacements

        def draw(figure: Any) -> None:
            """Draw a deformed body in colours, or a deformed frame over its original shape."""
            axes = self._add_axes(figure)
            if self.has_area:
                colours = axes.tripcolor(*moved.T, self.sketch.triangles, sizes, shading="gouraud", rasterized=True)
                draw_segments(axes, moved[edges], color="white", linewidth=0.2, alpha=0.6)
                figure.colorbar(colours, label="displacement", aspect=15)
            else:
                draw_segments(axes, self.points[edges], color=GREY, linewidth=0.8, linestyle="--")
                draw_segments(axes, moved[edges], color=COLOURS[0])
            axes.set_title(symbols.deformed_title(scale, displacements))

        numbers = self.coordinates | {"u_x": displacements[:, 0], "u_y": displacements[:, 1]}
        return Plot("deformed", "model", f"The deformed shape {AT_THE_MEANS}.", numbers, draw, self.height)

    def nodal_map(self, quantity: NodalMap) -> Plot:
        """Return the plot of a nodal quantity in colours over the mesh."""
        values = quantity.values
        title = quantity.title

        def draw(figure: Any) -> None:
            """Draw the map and its colour bar."""
            axes = self._add_axes(figure)
            shown = symbols.shown_values(quantity)
            style = {"shading": "gouraud", "rasterized": True, "norm": "log" if quantity.logarithmic else None}
            colours = axes.tripcolor(*self.points.T, self.sketch.triangles, shown, **style)
            axes.margins(0)
            figure.colorbar(colours, label=label(title, self.units.get(quantity.output or "")), aspect=15)

        numbers = self.coordinates | {title: values}
        return Plot(f"map_{title}", "model", f"The {title} {AT_THE_MEANS}.", numbers, draw, self.height)


def model_figures(sketch: Sketch, units: dict[str, str]) -> PlaneFigures | SolidFigures:
    """Return the figures of a structure in the plane or in space. `units` are those of the outputs, by name."""
    return SolidFigures(sketch, units) if sketch.cells else PlaneFigures(sketch, units)
