"""Where one more measurement of a field is worth the most."""

from typing import Any

import numpy as np

from stochfem.analyses.field_summary import Observed
from stochfem.analyses.statistics.records import NextObservation, WorthMap
from stochfem.core.arrays import grid_points
from stochfem.core.figures import COLOURS, Plot, label

_KEY = "variance removed [%]"


def _map(figure: Any, axes: Any, worth: WorthMap, best: NextObservation, observed: Observed | None) -> None:
    """Of three axes, the section through the best point."""
    shares = 100 * worth.shares.reshape([len(axis) for axis in worth.grid])
    if shares.ndim == 3:
        shares = shares[:, np.abs(worth.grid[1] - best.at[1]).argmin()]
    drawn = axes.pcolormesh(worth.grid[0], worth.grid[-1], shares.T, vmin=0, rasterized=True)
    if observed:
        dots = observed.points[:, [0, -1]].T
        axes.plot(*dots, ".", markersize=2, color=COLOURS[1], scalex=False, scaley=False, rasterized=True)
    axes.plot(best.at[0], best.at[-1], "*", markersize=11, color="white", markeredgecolor="black", clip_on=False)
    axes.set(xlabel=worth.axes[0], ylabel=worth.axes[-1])
    figure.colorbar(drawn, ax=axes, label="by a point [%]", aspect=12)


def worth_plot(output: str, field: str, worth: WorthMap, best: NextObservation, observed: Observed | None) -> Plot:
    def draw(figure: Any) -> None:
        if worth.boreholes is not None and best.borehole:
            above, axes = figure.subplots(2, sharex=True, height_ratios=[1, 2])
            above.plot(worth.grid[0], 100 * worth.boreholes)
            above.set(ylabel="by a borehole [%]", ylim=(0, None), title=label(f"variance of {output} removed"))
            for panel in (above, axes):
                panel.axvline(best.borehole.x, color=COLOURS[1], linestyle="--", linewidth=1)
            _map(figure, axes, worth, best, observed)
        elif len(worth.grid) > 1:
            _map(figure, figure.subplots(), worth, best, observed)
        else:
            axes = figure.subplots()
            axes.plot(worth.grid[0], 100 * worth.shares)
            axes.plot(best.at[0], 100 * best.variance_removed, "*", markersize=11, color=COLOURS[1], clip_on=False)
            axes.set(xlabel=worth.axes[0], ylabel=_KEY, ylim=(0, None))

    numbers = dict(zip(worth.axes, grid_points(worth.grid).T, strict=True)) | {"variance_removed": worth.shares}
    caption = f"Where to measure {field} next. {described(output, field, best)}"
    caption += " Dots mark the readings so far." if observed and len(worth.grid) > 1 else ""
    height = 2.8 if len(worth.grid) == 1 else 4
    return Plot(f"next_{field}_{output}", "fields", caption, numbers, draw, height, needs_fit=True)


def _place(coordinate: float) -> str:
    return f"{round(coordinate, 9) + 0:.{4 if abs(coordinate) < 1e3 else 8}g}"


def described(output: str, field: str, best: NextObservation) -> str:
    if not best.trusted:
        return f"The field {field} keeps too few terms to say where a reading would tell the most about {output}."
    at, share = ", ".join(map(_place, best.at)), 100 * best.variance_removed
    text = f"One more reading of {field} at ({at}) would remove {share:.0f} % of the variance of {output}"
    if hole := best.borehole:
        text += f", and a borehole at x = {_place(hole.x)} would remove {100 * hole.variance_removed:.0f} %"
    return f"{text}."
