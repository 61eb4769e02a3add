"""The figure that shows where in the structure a field matters to an output."""

from typing import Any

import numpy as np

from stochfem.core.figures import GREY, Plot, label
from stochfem.models.sketch import Influence, Sketch

# The colour scale ends at this quantile, so that a few cells at a singular point do not take all the colour.
_COLOUR_QUANTILE = 0.99


def influence_plot(influence: Influence, sketch: Sketch) -> Plot:
    """Return the plot of how much an output changes when a field rises at each place: a curve, or a map on the mesh."""
    values = influence.values
    value_label = label(f"change of {influence.output} per {'length' if influence.axis else 'area'}")

    def draw_curve(figure: Any) -> None:
        """Draw the influence along its one axis."""
        axes = figure.subplots()
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.fill_between(influence.places, values, alpha=0.2, linewidth=0)
        axes.plot(influence.places, values)
        axes.set(xlabel=influence.axis, ylabel=value_label)

    def draw_map(figure: Any) -> None:
        """Draw the influence in colours on the triangles of the mesh."""
        axes = figure.subplots()
        limit = np.quantile(np.abs(values), _COLOUR_QUANTILE) or np.abs(values).max()
        style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "rasterized": True}
        colours = axes.tripcolor(*sketch.points.T, sketch.triangles, facecolors=values, **style)
        axes.set(aspect="equal", xlabel="x", ylabel="y", title=value_label)
        figure.colorbar(colours, cax=axes.inset_axes((1.02, 0, 0.025, 1)), extend="both")

    name = f"influence_{influence.field}_{influence.output}"
    caption = (
        f"Where {influence.field} matters to {influence.output}: the change in the output when the field rises at one "
        "place by one standard deviation (its value before any observations), with every input at its mean."
    )
    if influence.axis:
        return Plot(name, "fields", caption, {influence.axis: influence.places, "change": values}, draw_curve, 2.8)
    width, height = np.ptp(sketch.points, axis=0)
    numbers = dict(zip("xy", influence.places.T, strict=True)) | {"change": values}
    return Plot(name, "fields", caption, numbers, draw_map, float(np.clip(4.9 * height / width + 1, 1.8, 5)))
