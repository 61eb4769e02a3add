"""Figures of active learning: how the probability converged, and where the runs went."""

from typing import Any

import numpy as np

from stochfem.analyses.reliability.active.records import LearningHistory, LimitStateSlice
from stochfem.core.arrays import Array
from stochfem.core.figures import COLOURS, GREY, Plot, label
from stochfem.core.tables import Column

# The axis of the probability extends by this factor beyond the final values.
_AXIS_FACTOR = 30


def _probability_axis_limits(pf: Array, high: Array) -> tuple[float, float]:
    """Return the limits of a logarithmic axis around each event's final pf, or its largest upper bound if that is 0.

    Both arrays have the shape (events, rounds).
    """
    final = np.where(pf[:, -1] > 0, pf[:, -1], high.max(axis=1))
    if not final.any():
        return 1e-15, 1
    return final[final > 0].min() / _AXIS_FACTOR, min(1.5, _AXIS_FACTOR * final.max())


def _history_plot(file_stem: str, name: str, history: LearningHistory) -> Plot:
    """Return the figure of each event's pf, with its bounds, against the number of runs."""
    by_round = [[(estimate.low, estimate.pf, estimate.high) for estimate in row] for row in history.estimates]
    low, pf, high = np.array(by_round).T

    def draw(figure: Any) -> None:
        """Draw a line and a band for each event."""
        axes = figure.subplots()
        bottom, top = _probability_axis_limits(pf, high)
        # A probability of 0 is drawn just below the logarithmic axis.
        floor = bottom / 10
        for i, event in enumerate(history.events):
            colour = COLOURS[i % len(COLOURS)]
            axes.fill_between(history.runs, np.maximum(low[i], floor), high[i], color=colour, alpha=0.2, lw=0)
            axes.plot(history.runs, np.maximum(pf[i], floor), "o-", ms=2.5, color=colour, label=label(event))
        axes.set(xlabel="runs", ylabel="probability", yscale="log", ylim=(bottom, top))
        axes.locator_params(axis="x", integer=True)
        axes.grid(axis="y", linewidth=0.4, alpha=0.6)
        figure.legend(loc="outside upper center", ncols=3)

    numbers: dict[str, Column] = {
        "event": [event for event in history.events for _ in history.runs],
        "runs": history.runs * len(history.events),
        "pf": pf.ravel(),
        "from": low.ravel(),
        "to": high.ravel(),
    }
    caption = (
        f"Active learning of {name}, round by round. The band allows for the kriging's error, and for each round's "
        "small sample of it. The last point comes from a large sample, and is the result before any correction."
    )
    return Plot(f"learning_{file_stem}", "reliability", caption, numbers, draw, 3.0)


def _slice_plot(file_stem: str, event: str, plane: LimitStateSlice) -> Plot:
    """Return the figure of the runs and of an event's learnt limit state, in a plane of the standard normal space."""
    is_added = np.arange(len(plane.points)) >= plane.design_size
    fails = plane.fails > 0

    def draw(figure: Any) -> None:
        """Draw the failure region, its boundary, and the runs."""
        axes = figure.subplots()
        excess = plane.excess.reshape(len(plane.axes[0]), -1).T
        if excess.max() > 0 > excess.min():
            axes.contourf(*plane.axes, excess, [0, np.inf], colors=[COLOURS[1]], alpha=0.12)
            axes.contour(*plane.axes, excess, [0], colors="black", linewidths=1)
            axes.plot([], [], color="black", linewidth=1, label="limit state")
        groups = [
            ("design", ~is_added, ".", GREY),
            ("added, safe", is_added & ~fails, "o", COLOURS[0]),
            ("added, fails", is_added & fails, "^", COLOURS[1]),
        ]
        for title, rows, marker, colour in groups:
            if rows.any():
                axes.plot(*plane.points[rows].T, marker, color=colour, label=title)
        xlabel, ylabel = (label(names, "standard deviations") for names in plane.labels)
        axes.set(xlabel=xlabel, ylabel=ylabel)
        figure.legend(loc="outside upper center", ncols=4)

    numbers: dict[str, Column] = {
        "first": plane.points[:, 0],
        "second": plane.points[:, 1],
        "added": is_added.tolist(),
        "fails": fails.tolist(),
    }
    caption = (
        f"The runs, and the learnt limit state of '{event}', in the two directions that matter most to it, each named "
        "by its leading inputs. With more than two variables a run lies off this plane, and may seem misplaced."
    )
    return Plot(f"limit_state_{file_stem}", "reliability", caption, numbers, draw, 4.2)


def learning_plots(name: str, histories: list[LearningHistory]) -> list[Plot]:
    """Return the figures of convergence and of the limit state, for each active learning of one output or system."""
    plots = []
    for i, history in enumerate(histories):
        file_stem = f"{name}_{i + 1}" if i else name
        plots.append(_history_plot(file_stem, name, history))
        if history.slice:
            plots.append(_slice_plot(file_stem, history.events[0], history.slice))
    return plots
