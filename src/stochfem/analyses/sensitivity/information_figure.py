"""The figure and the sentence that say where one more measurement of a field would tell the most about an output."""

from typing import Any

import numpy as np

from stochfem.analyses.field_summary import Observed
from stochfem.analyses.statistics.records import Borehole, InformationMap, NextObservation
from stochfem.core.arrays import Array, grid_points
from stochfem.core.figures import COLOURS, Plot, label, write_out_coordinates
from stochfem.core.number_format import format_coordinate

_BY_POINT = "by a point"
_BY_BOREHOLE = "by a borehole"


def _without(grid: dict[str, Array], axis: str) -> dict[str, Array]:
    """Return a grid without one of its axes."""
    return {name: coordinates for name, coordinates in grid.items() if name != axis}


def _draw_map(
    figure: Any,
    axes: Any,
    grid: dict[str, Array],
    shares: Array,
    best: dict[str, float],
    dots: dict[str, Array],
    by: str,
) -> None:
    """Draw the variance removed on a grid along two axes in colour, with a star at the best place, and some dots.

    The grid, the place and the dots are given by the names of their axes. `by` says what is measured.
    """
    across, up = sorted(grid)
    percentages = 100 * shares.reshape([len(axis) for axis in grid.values()])
    pixels = percentages.T if list(grid) == [across, up] else percentages
    image = axes.pcolormesh(grid[across], grid[up], pixels, vmin=0, rasterized=True)
    if dots:
        size = 6 if by == _BY_BOREHOLE else 2
        style = {"markersize": size, "color": COLOURS[1], "scalex": False, "scaley": False, "rasterized": True}
        axes.plot(dots[across], dots[up], ".", **style)
    axes.plot(best[across], best[up], "*", markersize=11, color="white", markeredgecolor="black", clip_on=False)
    axes.set(xlabel=across, ylabel=up)
    write_out_coordinates(axes)
    figure.colorbar(image, ax=axes, label=f"{by} [%]", aspect=12)


def _plan_position(borehole: Borehole) -> dict[str, float]:
    """Return the coordinates that a borehole has, by the names of their axes."""
    return {axis: at for axis, at in (("x", borehole.x), ("y", borehole.y)) if at is not None}


def _is_read_once(best: NextObservation) -> bool:
    """Return whether a borehole gives a field just one reading, since it varies only over the plan of a solid."""
    return best.borehole is not None and len(_plan_position(best.borehole)) == len(best.at)


def information_plot(
    output: str, field: str, information: InformationMap, best: NextObservation, observed: Observed | None
) -> Plot:
    """Return the figure of how much of an output's variance one measurement of a field would remove at each place."""
    grid = dict(zip(information.axes, information.grid, strict=True))
    point = dict(zip(information.axes, best.at, strict=True))
    dots = dict(zip(information.axes, observed.points.T, strict=True)) if observed else {}
    hole = _plan_position(best.borehole) if best.borehole else {}
    title = label(f"variance of {output} removed")

    def draw_line(figure: Any) -> None:
        """Draw a curve for a field along one axis."""
        axes = figure.subplots()
        axes.plot(information.grid[0], 100 * information.shares)
        axes.plot(best.at[0], 100 * best.variance_removed, "*", markersize=11, color=COLOURS[1], clip_on=False)
        axes.set(xlabel=information.axes[0], ylabel="variance removed [%]", ylim=(0, None))

    def draw_plane(figure: Any) -> None:
        """Draw the map of a field along two axes, under a curve for the boreholes if it is a vertical section."""
        if information.boreholes is None:
            axes = figure.subplots()
            axes.set_title(title)
            _draw_map(figure, axes, grid, information.shares, point, dots, _BY_BOREHOLE)
            return
        [(axis, position)] = hole.items()
        above, axes = figure.subplots(2, sharex=True, height_ratios=[1, 2])
        above.plot(grid[axis], 100 * information.boreholes)
        above.set(ylabel=f"{_BY_BOREHOLE} [%]", ylim=(0, None), title=title)
        for panel in (above, axes):
            panel.axvline(position, color=COLOURS[1], linestyle="--", linewidth=1)
        _draw_map(figure, axes, grid, information.shares, point, dots, _BY_POINT)

    def draw_solid(figure: Any) -> None:
        """Draw the plan of the boreholes, and the vertical section of the grid that is nearest to the best point."""
        assert information.boreholes is not None
        plan, section = figure.subplots(2, height_ratios=[3, 2])
        plan.set_title(title)
        _draw_map(figure, plan, _without(grid, "z"), information.boreholes, hole, dots, _BY_BOREHOLE)
        plan.set_aspect("equal")
        nearest = np.abs(grid["y"] - point["y"]).argmin()
        shares = information.shares.reshape([len(axis) for axis in grid.values()])
        section.set_title(f"section at y = {format_coordinate(grid['y'][nearest])}")
        on_section = shares.take(nearest, axis=information.axes.index("y"))
        _draw_map(figure, section, _without(grid, "y"), on_section, point, {}, _BY_POINT)

    numbers = dict(zip(information.axes, grid_points(information.grid).T, strict=True))
    numbers["variance_removed"] = information.shares
    if len(grid) == 3 and information.boreholes is not None:
        by_borehole = information.boreholes.reshape([1 if name == "z" else len(axis) for name, axis in grid.items()])
        numbers["by_a_borehole"] = np.broadcast_to(by_borehole, [len(axis) for axis in grid.values()]).ravel()
    caption = f"Where to measure {field} next. {describe_next_observation(output, field, best)}"
    if observed and len(grid) > 1:
        caption += " Dots mark the readings so far."
    draw, height = [(draw_line, 2.8), (draw_plane, 4), (draw_solid, 6)][len(grid) - 1]
    return Plot(f"next_{field}_{output}", "fields", caption, numbers, draw, height, needs_fit=True)


def describe_next_observation(output: str, field: str, best: NextObservation) -> str:
    """Return the sentence that says where to measure a field next and what that would gain, or why it is not known."""
    if not best.trusted:
        return f"The field {field} keeps too few terms to say where a reading would tell the most about {output}."
    point = ", ".join(map(format_coordinate, best.at))
    gain = f"would remove {100 * best.variance_removed:.0f} % of the variance of {output}"
    if not best.borehole:
        return f"One more reading of {field} at ({point}) {gain}."
    position = ", ".join(f"{axis} = {format_coordinate(at)}" for axis, at in _plan_position(best.borehole).items())
    if _is_read_once(best):
        return f"One more borehole that measures {field} at {position} {gain}."
    return (
        f"One more reading of {field} at ({point}) {gain}, and a borehole at {position} would remove "
        f"{100 * best.borehole.variance_removed:.0f} %."
    )
