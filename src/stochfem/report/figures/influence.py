"""The figure that shows where in the structure a field matters to an output."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stochfem.analyses.solid_views import SolidViews, draw_solid_map, map_height
from stochfem.core.arrays import Array, grid_points
from stochfem.core.figures import GREY, Plot, label, write_out_coordinates
from stochfem.models.sketch import Influence, Sketch
from stochfem.numerics.fem.mesh import Mesh
from stochfem.report.figures.symbols import by_axis

# The colour scale ends at this quantile, by the number of axes, so that a few cells at a singular point do not take all
# the colour.
_COLOUR_QUANTILES = {2: 0.99, 3: 0.999}
# A section through a solid that is this many times as long as it is high is not drawn to scale.
_MAX_ASPECT_RATIO = 8


def _plot(influence: Influence, places: dict[str, Array], draw: Callable[[Any], None], height: float) -> Plot:
    """Return the plot of an influence whose values lie at these coordinates, with the function that draws it."""
    caption = (
        f"Where {influence.field} matters to {influence.output}: the change in the output when the field rises at one "
        "place by one standard deviation (its value before any observations), with every input at its mean."
    )
    numbers = places | {"change": influence.values.ravel()}
    return Plot(f"influence_{influence.field}_{influence.output}", "fields", caption, numbers, draw, height)


def _colour_scale(values: Array, axes: int) -> dict[str, Any]:
    """Return the colours of a map, in which white is no change."""
    limit = np.quantile(np.abs(values), _COLOUR_QUANTILES[axes]) or np.abs(values).max()
    return {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}


def _curve_plot(influence: Influence, axis: str) -> Plot:
    """Return the plot of the influence of a field that varies along one axis."""

    def draw(figure: Any) -> None:
        """Draw the curve, and shade the area under it."""
        axes = figure.subplots()
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.fill_between(influence.places, influence.values, alpha=0.2, linewidth=0)
        axes.plot(influence.places, influence.values)
        axes.set(xlabel=axis, ylabel=label(f"change of {influence.output} per length"))

    return _plot(influence, {axis: influence.places}, draw, 2.8)


def _map_plot(influence: Influence, sketch: Sketch) -> Plot:
    """Return the plot of the influence of a field along two axes: on a plane mesh, or on a grid across a solid."""
    values = influence.values
    grid = influence.grid
    ends = grid or by_axis("", sketch.points)
    width, height = map(np.ptp, ends.values())

    def draw(figure: Any) -> None:
        """Draw the influence in colours."""
        axes = figure.subplots()
        style = _colour_scale(values, 2) | {"rasterized": True}
        if grid:
            colours = axes.pcolormesh(*grid.values(), values.T, **style)
        else:
            colours = axes.tripcolor(*sketch.points.T, sketch.triangles, facecolors=values, **style)
        horizontal, vertical = ends
        aspect = "auto" if grid and max(width, height) > _MAX_ASPECT_RATIO * min(width, height) else "equal"
        title = label(f"change of {influence.output} per area")
        axes.set(aspect=aspect, xlabel=horizontal, ylabel=vertical, title=title)
        write_out_coordinates(axes)
        figure.colorbar(colours, cax=axes.inset_axes((1.02, 0, 0.025, 1)), extend="both")

    centres = grid_points([(lines[1:] + lines[:-1]) / 2 for lines in grid.values()]) if grid else influence.places
    places = dict(zip(ends, centres.T, strict=True))
    return _plot(influence, places, draw, float(np.clip(4.9 * height / width + 1, 1.8, 5)))


def _solid_plot(influence: Influence, mesh: Mesh) -> Plot:
    """Return the plot of the influence of a field along three axes, with sections through its largest value."""
    values = influence.values
    centres = mesh.cell_boxes.mean(axis=-1)

    def draw(figure: Any) -> None:
        """Draw the influence in colours on the cells."""
        views = SolidViews(mesh, centres[np.abs(values).argmax()])
        title = label(f"change of {influence.output} per volume")
        draw_solid_map(figure, views, values, title, in_cells=True, extend="both", **_colour_scale(values, 3))

    return _plot(influence, by_axis("", centres), draw, map_height(mesh))


def influence_plot(influence: Influence, sketch: Sketch) -> Plot:
    """Return the plot of how much an output changes when a field rises at each place: a curve, or maps."""
    if influence.axis:
        return _curve_plot(influence, influence.axis)
    if sketch.cells and not influence.grid:
        return _solid_plot(influence, Mesh(sketch.points, sketch.cells))
    return _map_plot(influence, sketch)
