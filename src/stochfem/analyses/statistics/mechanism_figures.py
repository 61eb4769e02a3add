"""How the soil collapses: at the means, in the worst run, and across the runs."""

from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.figures import COLOURS, Plot, label
from stochfem.models.collapse.failures import MechanismSummary
from stochfem.models.sketch import Mechanism, Sketch


def _ground(figure: Any, sketch: Sketch, values: Array, title: str, key: str, **style: Any) -> Any:
    assert sketch.triangles is not None
    axes = figure.subplots()
    drawn = axes.tripcolor(*sketch.points.T, sketch.triangles, facecolors=values, rasterized=True, **style)
    sides = np.sort(np.stack([sketch.triangles, np.roll(sketch.triangles, 1, axis=1)], axis=-1).reshape(-1, 2), axis=1)
    edges, counts = np.unique(sides, axis=0, return_counts=True)
    axes.plot(*sketch.points[edges[counts == 1]].T, color="black", linewidth=0.7)
    if "footing" in sketch.lines:
        axes.plot(*sketch.lines["footing"].reshape(-1, 2).T, color="black", linewidth=3.5, solid_capstyle="butt")
    if sketch.water is not None:
        axes.plot(*sketch.water.T, color=COLOURS[0], linewidth=1, linestyle="--")
    axes.set(aspect="equal", xlabel="x", ylabel="y", title=label(title))
    axes.ticklabel_format(scilimits=(-3, 6))
    figure.colorbar(drawn, ax=axes, label=key, shrink=0.8, aspect=14)
    return axes


def _plot(name: str, caption: str, sketch: Sketch, key: str, values: Array, draw: Any) -> Plot:
    x, y = sketch.points[sketch.triangles].mean(axis=1).T
    width, height = np.ptp(sketch.points, axis=0)
    return Plot(
        name, "collapse", caption, {"x": x, "y": y, key: values}, draw, np.clip(4.9 * height / width + 1, 1.9, 5)
    )


def _mechanism_plot(sketch: Sketch, found: Mechanism, stem: str, when: str) -> Plot:
    density = found.flow / sketch.areas()
    # The fan at an edge must not take all the colour.
    density = density / (np.exp(np.average(np.log(density + 1e-300), weights=found.flow)) * 2)

    def draw(figure: Any) -> None:
        title = f"{found.output} {when}: {found.scale * found.value:.4g}"
        axes = _ground(figure, sketch, density, title, "shearing", cmap="Oranges", vmin=0, vmax=1)
        speeds = np.linalg.norm(found.velocities, axis=1)
        if (moving := speeds > 0.05).any():
            arrows = found.velocities[moving] * 0.04 * np.ptp(sketch.points[:, 0]) / speeds.max()
            style = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.0025, "clip_on": False}
            axes.quiver(*sketch.points[sketch.arrows][moving].T, *arrows.T, **style)

    caption = f"The mechanism of {found.output} {when}: the power of shearing per area, and the soil's velocity."
    return _plot(f"mechanism_{stem}_{found.output}", caption, sketch, "shearing", density, draw)


def _shares_plot(sketch: Sketch, found: MechanismSummary) -> Plot:
    name = found.worst.output

    def draw(figure: Any) -> None:
        _ground(
            figure,
            sketch,
            found.shares,
            f"{name} in {found.runs} runs",
            "share of runs",
            cmap="Purples",
            vmin=0,
            vmax=1,
        )

    caption = f"Where the soil fails for {name}: the share of the runs whose main zone of shearing holds each place."
    return _plot(f"failing_{name}", caption, sketch, "share", found.shares, draw)


def mechanism_plots(sketch: Sketch, failures: dict[str, MechanismSummary]) -> list[Plot]:
    plots = [_mechanism_plot(sketch, one, "means", "at the means") for one in sketch.mechanisms if one.flow.any()]
    for found in failures.values():
        if found.worst.flow.any():
            plots += [_mechanism_plot(sketch, found.worst, "worst", "in the worst run"), _shares_plot(sketch, found)]
    return plots
