"""Figures of how the soil collapses: at the means, in the worst run, and across the runs."""

from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.figures import COLOURS, Plot, label
from stochfem.models.collapse.failures import MechanismSummary
from stochfem.models.sketch import Mechanism, Sketch

# The soil gets an arrow where it moves faster than this share of the mechanism's typical speed.
_LEAST_SPEED = 0.05
# The length of the longest arrow, as a share of the width of the ground.
_LONGEST_ARROW = 0.04


def _boundary_edges(triangles: Array) -> Array:
    """Return the two nodes of each edge that belongs to only one triangle."""
    sides = np.stack([triangles, np.roll(triangles, 1, axis=1)], axis=-1).reshape(-1, 2)
    edges, counts = np.unique(np.sort(sides, axis=1), axis=0, return_counts=True)
    return np.asarray(edges[counts == 1])


def _draw_ground(figure: Any, sketch: Sketch, values: Array, title: str, colour_label: str, colour_map: str) -> Any:
    """Draw the ground with each triangle coloured by a value from 0 to 1, and return the axes.

    The outline, any footing and any water table are drawn too.
    """
    assert sketch.triangles is not None
    axes = figure.subplots()
    image = axes.tripcolor(
        *sketch.points.T, sketch.triangles, facecolors=values, rasterized=True, cmap=colour_map, vmin=0, vmax=1
    )
    axes.plot(*sketch.points[_boundary_edges(sketch.triangles)].T, color="black", linewidth=0.7)
    if "footing" in sketch.lines:
        axes.plot(*sketch.lines["footing"].reshape(-1, 2).T, color="black", linewidth=3.5, solid_capstyle="butt")
    if sketch.water is not None:
        axes.plot(*sketch.water.T, color=COLOURS[0], linewidth=1, linestyle="--")
    axes.set(aspect="equal", xlabel="x", ylabel="y", title=label(title))
    axes.ticklabel_format(scilimits=(-3, 6))
    figure.colorbar(image, ax=axes, label=colour_label, shrink=0.8, aspect=14)
    return axes


def _ground_plot(name: str, caption: str, sketch: Sketch, heading: str, values: Array, draw: Any) -> Plot:
    """Return a figure with the proportions of the ground. Its numbers are each triangle's centre and value."""
    x, y = sketch.points[sketch.triangles].mean(axis=1).T
    width, height = np.ptp(sketch.points, axis=0)
    figure_height = np.clip(4.9 * height / width + 1, 1.9, 5)
    return Plot(name, "collapse", caption, {"x": x, "y": y, heading: values}, draw, figure_height)


def _mechanism_plot(sketch: Sketch, mechanism: Mechanism, file_stem: str, when: str) -> Plot:
    """Return the figure of one collapse mechanism. `when` names its run, in words such as "at the means"."""
    density = mechanism.flow / sketch.areas()
    # The colours end at twice the geometric mean, so that the peak in the fan at an edge does not take them all.
    geometric_mean = np.exp(np.average(np.log(density + 1e-300), weights=mechanism.flow))
    density = density / (geometric_mean * 2)

    def draw(figure: Any) -> None:
        """Draw the power of shearing per area in colour, and the soil's velocity as arrows."""
        title = f"{mechanism.output} {when}: {mechanism.scale * mechanism.value:.4g}"
        axes = _draw_ground(figure, sketch, density, title, "shearing", "Oranges")
        speeds = np.linalg.norm(mechanism.velocities, axis=1)
        is_moving = speeds > _LEAST_SPEED
        if is_moving.any():
            arrows = mechanism.velocities[is_moving] * _LONGEST_ARROW * np.ptp(sketch.points[:, 0]) / speeds.max()
            style = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.0025, "clip_on": False}
            axes.quiver(*sketch.points[sketch.arrows][is_moving].T, *arrows.T, **style)

    caption = f"The mechanism of {mechanism.output} {when}: the power of shearing per area, and the soil's velocity."
    return _ground_plot(f"mechanism_{file_stem}_{mechanism.output}", caption, sketch, "shearing", density, draw)


def _shear_zone_plot(sketch: Sketch, mechanisms: MechanismSummary) -> Plot:
    """Return the figure of how often each place in the ground lies in a run's shear zone."""
    name = mechanisms.worst.output

    def draw(figure: Any) -> None:
        _draw_ground(figure, sketch, mechanisms.shares, f"{name} in {mechanisms.runs} runs", "share of runs", "Purples")

    caption = f"Where the soil fails for {name}: the share of the runs whose main zone of shearing holds each place."
    return _ground_plot(f"failing_{name}", caption, sketch, "share", mechanisms.shares, draw)


def mechanism_plots(sketch: Sketch, by_output: dict[str, MechanismSummary]) -> list[Plot]:
    """Return the figures of each output's mechanism at the means and in its worst run, and of where the runs fail."""
    plots = []
    for mechanism in sketch.mechanisms:
        if mechanism.flow.any():
            plots.append(_mechanism_plot(sketch, mechanism, "means", "at the means"))
    for mechanisms in by_output.values():
        if mechanisms.worst.flow.any():
            plots.append(_mechanism_plot(sketch, mechanisms.worst, "worst", "in the worst run"))
            plots.append(_shear_zone_plot(sketch, mechanisms))
    return plots
