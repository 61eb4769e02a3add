"""The figure and the sentence that say where one more measurement of a field would tell the most about an output."""

from typing import Any

import numpy as np

from stochfem.analyses.field_summary import Observed
from stochfem.analyses.statistics.records import InformationMap, NextObservation
from stochfem.core.arrays import grid_points
from stochfem.core.figures import COLOURS, Plot, label


def _draw_map(
    figure: Any, axes: Any, information: InformationMap, best: NextObservation, observed: Observed | None
) -> None:
    """Draw the variance removed at each point in colour, with a star at the best point and dots at the observations.

    A field with three axes is shown as the section through the best point.
    """
    grid = information.grid
    percentages = 100 * information.shares.reshape([len(axis) for axis in grid])
    if percentages.ndim == 3:
        percentages = percentages[:, np.abs(grid[1] - best.at[1]).argmin()]
    image = axes.pcolormesh(grid[0], grid[-1], percentages.T, vmin=0, rasterized=True)
    if observed:
        dots = observed.points[:, [0, -1]].T
        axes.plot(*dots, ".", markersize=2, color=COLOURS[1], scalex=False, scaley=False, rasterized=True)
    axes.plot(best.at[0], best.at[-1], "*", markersize=11, color="white", markeredgecolor="black", clip_on=False)
    axes.set(xlabel=information.axes[0], ylabel=information.axes[-1])
    figure.colorbar(image, ax=axes, label="by a point [%]", aspect=12)


def information_plot(
    output: str, field: str, information: InformationMap, best: NextObservation, observed: Observed | None
) -> Plot:
    """Return the figure of how much of an output's variance one measurement of a field would remove at each place."""
    grid = information.grid
    is_line = len(grid) == 1

    def draw(figure: Any) -> None:
        """Draw a curve for a field along a line, and else a map, with a curve for the boreholes if there are any."""
        if information.boreholes is not None and best.borehole:
            above, axes = figure.subplots(2, sharex=True, height_ratios=[1, 2])
            above.plot(grid[0], 100 * information.boreholes)
            above.set(ylabel="by a borehole [%]", ylim=(0, None), title=label(f"variance of {output} removed"))
            for panel in (above, axes):
                panel.axvline(best.borehole.x, color=COLOURS[1], linestyle="--", linewidth=1)
            _draw_map(figure, axes, information, best, observed)
        elif is_line:
            axes = figure.subplots()
            axes.plot(grid[0], 100 * information.shares)
            axes.plot(best.at[0], 100 * best.variance_removed, "*", markersize=11, color=COLOURS[1], clip_on=False)
            axes.set(xlabel=information.axes[0], ylabel="variance removed [%]", ylim=(0, None))
        else:
            _draw_map(figure, figure.subplots(), information, best, observed)

    numbers = dict(zip(information.axes, grid_points(grid).T, strict=True))
    numbers["variance_removed"] = information.shares
    caption = f"Where to measure {field} next. {describe_next_observation(output, field, best)}"
    if observed and not is_line:
        caption += " Dots mark the readings so far."
    return Plot(f"next_{field}_{output}", "fields", caption, numbers, draw, 2.8 if is_line else 4, needs_fit=True)


def _format_coordinate(coordinate: float) -> str:
    """Return a coordinate as text with four digits, or with eight if it is as large as those of a map."""
    digits = 4 if abs(coordinate) < 1e3 else 8
    # Rounding removes round-off, and adding 0 turns -0.0 into 0.0.
    return f"{round(coordinate, 9) + 0:.{digits}g}"


def describe_next_observation(output: str, field: str, best: NextObservation) -> str:
    """Return the sentence that says where to measure a field next and what that would gain, or why it is not known."""
    if not best.trusted:
        return f"The field {field} keeps too few terms to say where a reading would tell the most about {output}."
    point = ", ".join(map(_format_coordinate, best.at))
    percentage = 100 * best.variance_removed
    text = f"One more reading of {field} at ({point}) would remove {percentage:.0f} % of the variance of {output}"
    if best.borehole:
        x = _format_coordinate(best.borehole.x)
        text += f", and a borehole at x = {x} would remove {100 * best.borehole.variance_removed:.0f} %"
    return f"{text}."
