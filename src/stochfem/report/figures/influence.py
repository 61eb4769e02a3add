"""Where a field matters to an output."""

from typing import Any

import numpy as np

from stochfem.core.figures import GREY, Plot, label
from stochfem.models.sketch import Influence, Sketch


def influence_plot(found: Influence, sketch: Sketch) -> Plot:
    what = label(f"change of {found.output} per {'length' if found.axis else 'area'}")

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        if found.axis:
            axes.axhline(0, color=GREY, linewidth=0.6)
            axes.fill_between(found.places, found.values, alpha=0.2, linewidth=0)
            axes.plot(found.places, found.values)
            axes.set(xlabel=found.axis, ylabel=what)
            return
        # A few cells at a singular point must not take all the colour.
        most = np.quantile(np.abs(found.values), 0.99) or np.abs(found.values).max()
        style = {"cmap": "RdBu_r", "vmin": -most, "vmax": most, "rasterized": True}
        drawn = axes.tripcolor(*sketch.points.T, sketch.triangles, facecolors=found.values, **style)
        axes.set(aspect="equal", xlabel="x", ylabel="y", title=what)
        figure.colorbar(drawn, cax=axes.inset_axes((1.02, 0, 0.025, 1)), extend="both")

    width, height = np.ptp(sketch.points, axis=0)
    numbers = {found.axis: found.places} if found.axis else dict(zip("xy", found.places.T, strict=True))
    caption = (
        f"Where {found.field} matters to {found.output}: the change when the field rises there by one standard "
        "deviation, as it was before any observation, at the means of the inputs."
    )
    size = 2.8 if found.axis else float(np.clip(4.9 * height / width + 1, 1.8, 5))
    return Plot(
        f"influence_{found.field}_{found.output}", "fields", caption, numbers | {"change": found.values}, draw, size
    )
