"""Figures of an output's failure probability and reliability index against the threshold."""

from typing import Any

import numpy as np

from stochfem.analyses.reliability.records import ReliabilityRecord
from stochfem.analyses.summary import Probability
from stochfem.core.figures import COLOURS, LINES, MARKERS, Plot, label
from stochfem.core.tables import Column


def exceedance_plot(name: str, unit: str | None, events: list[Probability]) -> Plot:
    def draw(figure: Any) -> None:
        axes = figure.subplots()
        for side, colour in zip(dict.fromkeys(event.side for event in events), COLOURS, strict=False):
            own = sorted((event for event in events if event.side == side), key=lambda event: event.threshold)
            x, pf = np.array([(event.threshold, event.pf) for event in own]).T
            low, high = np.array([event.interval or (np.nan, np.nan) for event in own]).T
            axes.fill_between(
                x, np.maximum(low, pf / 1000), high, color=colour, alpha=0.2, linewidth=0, label="95 % band"
            )
            axes.plot(x, pf, "o-", color=colour, label=f"probability {side} the threshold")
            if (doubted := ~np.array([event.trusted for event in own])).any():
                axes.plot(x[doubted], pf[doubted], "o", color=colour, markerfacecolor="white", label="in doubt")
        axes.set(xlabel=label(f"threshold of {name}", unit), ylabel="probability", yscale="log")
        axes.grid(axis="y", linewidth=0.4, alpha=0.6)
        figure.legend(loc="outside upper center", ncols=3)

    numbers: dict[str, Column] = {key: [getattr(event, key) for event in events] for key in ("side", "threshold", "pf")}
    numbers |= {key: [e.interval and e.interval[i] for e in events] for i, key in enumerate(("95 % from", "95 % to"))}
    caption = f"The probability that {name} passes each threshold, with every measured source of error in its band."
    return Plot(f"exceedance_{name}", "answers", caption, numbers, draw, 3.0)


def beta_curves(axes: Any, curves: dict[str, list[ReliabilityRecord]], xlabel: str) -> None:
    for i, (title, records) in enumerate(curves.items()):
        points = np.array(sorted((record.threshold, record.beta) for record in records))
        style = {
            "marker": MARKERS[i % 8],
            "linestyle": LINES[i % 4],
            "fillstyle": "none",
            "linewidth": 0.9,
            "markersize": 5,
        }
        axes.plot(*points.T, label=label(title), **style)
    axes.set(xlabel=xlabel, ylabel="reliability index")


def reliability_plot(name: str, unit: str | None, records: list[ReliabilityRecord]) -> Plot:
    curves: dict[str, list[ReliabilityRecord]] = {}
    both = len({record.side for record in records}) > 1
    for record in records:
        curves.setdefault(f"{record.method} on the {record.using}{', ' + record.side if both else ''}", []).append(
            record
        )

    def draw(figure: Any) -> None:
        beta_curves(figure.subplots(), curves, label(f"threshold of {name}", unit))
        figure.legend(loc="outside upper center", ncols=3)

    numbers = {
        key: [getattr(record, key) for record in records] for key in ("side", "threshold", "method", "using", "beta")
    }
    caption = f"The reliability index of {name} at each threshold, by each method, for the model as written."
    return Plot(f"beta_{name}", "reliability", caption, numbers, draw)
