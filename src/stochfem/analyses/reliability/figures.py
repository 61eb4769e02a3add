"""Figures of an output's failure probability and reliability index against the threshold."""

from typing import Any

import numpy as np

from stochfem.analyses.reliability.records import ReliabilityRecord
from stochfem.analyses.summary import Probability
from stochfem.core.figures import COLOURS, LINES, MARKERS, Plot, label
from stochfem.core.tables import Column


def _draw_exceedance_curve(axes: Any, events: list[Probability], colour: str) -> None:
    """Draw pf against the threshold for events of one side, with its 95 % band, and hollow marks if in doubt."""
    events = sorted(events, key=lambda event: event.threshold)
    thresholds, pf = np.array([(event.threshold, event.pf) for event in events]).T
    low, high = np.array([event.interval or (np.nan, np.nan) for event in events]).T
    # A logarithmic axis cannot show an interval that begins at 0.
    low = np.maximum(low, pf / 1000)
    axes.fill_between(thresholds, low, high, color=colour, alpha=0.2, linewidth=0, label="95 % band")
    axes.plot(thresholds, pf, "o-", color=colour, label=f"probability {events[0].side} the threshold")
    in_doubt = ~np.array([event.trusted for event in events])
    if in_doubt.any():
        axes.plot(thresholds[in_doubt], pf[in_doubt], "o", color=colour, markerfacecolor="white", label="in doubt")


def exceedance_plot(name: str, unit: str | None, events: list[Probability]) -> Plot:
    """Return the figure of an output's quoted failure probabilities against the threshold."""

    def draw(figure: Any) -> None:
        """Draw one curve for each side on which the output may fail."""
        axes = figure.subplots()
        sides = dict.fromkeys(event.side for event in events)
        for side, colour in zip(sides, COLOURS, strict=False):
            _draw_exceedance_curve(axes, [event for event in events if event.side == side], colour)
        axes.set(xlabel=label(f"threshold of {name}", unit), ylabel="probability", yscale="log")
        axes.grid(axis="y", linewidth=0.4, alpha=0.6)
        figure.legend(loc="outside upper center", ncols=3)

    numbers: dict[str, Column] = {key: [getattr(event, key) for event in events] for key in ("side", "threshold", "pf")}
    numbers["95 % from"] = [event.interval[0] if event.interval else None for event in events]
    numbers["95 % to"] = [event.interval[1] if event.interval else None for event in events]
    caption = f"The probability that {name} passes each threshold, with every measured source of error in its band."
    return Plot(f"exceedance_{name}", "answers", caption, numbers, draw, 3.0)


def draw_beta_curves(axes: Any, curves: dict[str, list[ReliabilityRecord]], xlabel: str) -> None:
    """Draw beta against the threshold into the axes, with one line for each titled list of records."""
    for i, (title, records) in enumerate(curves.items()):
        thresholds, betas = np.array(sorted((record.threshold, record.beta) for record in records)).T
        style = {"marker": MARKERS[i % 8], "linestyle": LINES[i % 4], "fillstyle": "none"}
        axes.plot(thresholds, betas, label=label(title), linewidth=0.9, markersize=5, **style)
    axes.set(xlabel=xlabel, ylabel="reliability index")


def reliability_plot(name: str, unit: str | None, records: list[ReliabilityRecord]) -> Plot:
    """Return the figure of an output's uncorrected beta against the threshold, with a line for each method."""
    curves: dict[str, list[ReliabilityRecord]] = {}
    has_both_sides = len({record.side for record in records}) > 1
    for record in records:
        title = f"{record.method} on the {record.using}"
        if has_both_sides:
            title += f", {record.side}"
        curves.setdefault(title, []).append(record)

    def draw(figure: Any) -> None:
        draw_beta_curves(figure.subplots(), curves, label(f"threshold of {name}", unit))
        figure.legend(loc="outside upper center", ncols=3)

    keys = ("side", "threshold", "method", "using", "beta")
    numbers = {key: [getattr(record, key) for record in records] for key in keys}
    caption = (
        f"The reliability index of {name} at each threshold, by each method, on your mesh and before any correction. "
        "The table of probabilities has the intervals."
    )
    return Plot(f"beta_{name}", "reliability", caption, numbers, draw)
