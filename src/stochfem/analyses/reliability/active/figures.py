"""Figures of active learning: how the probability settled, and where the runs went."""

from typing import Any

import numpy as np

from stochfem.analyses.reliability.active.records import Learning, Slice
from stochfem.core.figures import COLOURS, GREY, Plot, label
from stochfem.core.tables import Column


def _history_plot(stem: str, name: str, learning: Learning) -> Plot:
    low, pf, high = np.array([[(b.low, b.pf, b.high) for b in beliefs] for beliefs in learning.beliefs]).T

    def draw(figure: Any) -> None:
        axes, last = figure.subplots(), np.where(pf[:, -1] > 0, pf[:, -1], high.max(axis=1))
        bottom, top = (last[last > 0].min() / 30, min(1.5, 30 * last.max())) if last.any() else (1e-15, 1)
        for i, event in enumerate(learning.events):
            colour = COLOURS[i % len(COLOURS)]
            axes.fill_between(learning.runs, np.maximum(low[i], bottom / 10), high[i], color=colour, alpha=0.2, lw=0)
            axes.plot(learning.runs, np.maximum(pf[i], bottom / 10), "o-", ms=2.5, color=colour, label=label(event))
        axes.set(xlabel="runs", ylabel="probability", yscale="log", ylim=(bottom, top))
        axes.locator_params(axis="x", integer=True)
        axes.grid(axis="y", linewidth=0.4, alpha=0.6)
        figure.legend(loc="outside upper center", ncols=3)

    numbers: dict[str, Column] = {
        "event": [event for event in learning.events for _ in learning.runs],
        "runs": learning.runs * len(learning.events),
        **{key: values.ravel() for key, values in (("pf", pf), ("from", low), ("to", high))},
    }
    caption = (
        f"Active learning of {name}, round by round. The band allows for the kriging, and for each round's small "
        "sample of it. The last point is the answer as written, from a large sample."
    )
    return Plot(f"learning_{stem}", "reliability", caption, numbers, draw, 3.0)


def _slice_plot(stem: str, event: str, plane: Slice) -> Plot:
    is_added, fails = np.arange(len(plane.points)) >= plane.design, plane.fails > 0

    def draw(figure: Any) -> None:
        axes, margin = figure.subplots(), plane.margin.reshape(len(plane.axes[0]), -1).T
        if margin.max() > 0 > margin.min():
            axes.contourf(*plane.axes, margin, [0, np.inf], colors=[COLOURS[1]], alpha=0.12)
            axes.contour(*plane.axes, margin, [0], colors="black", linewidths=1)
            axes.plot([], [], color="black", linewidth=1, label="limit state")
        groups = [
            ("design", ~is_added, ".", GREY),
            ("added, safe", is_added & ~fails, "o", COLOURS[0]),
            ("added, fails", is_added & fails, "^", COLOURS[1]),
        ]
        for title, rows, marker, colour in groups:
            if rows.any():
                axes.plot(*plane.points[rows].T, marker, color=colour, label=title)
        first, second = (label(names, "standard deviations") for names in plane.labels)
        axes.set(xlabel=first, ylabel=second)
        figure.legend(loc="outside upper center", ncols=4)

    numbers: dict[str, Column] = {"first": plane.points[:, 0], "second": plane.points[:, 1]}
    numbers |= {"added": is_added.tolist(), "fails": fails.tolist()}
    caption = (
        f"The runs, and the learnt limit state of '{event}', in the two strongest directions, each named by its "
        "leading inputs. With more variables a run lies off this plane, and may seem misplaced."
    )
    return Plot(f"limit_state_{stem}", "reliability", caption, numbers, draw, 4.2)


def learning_plots(name: str, found: list[Learning]) -> list[Plot]:
    """`found` are those of one output's or system's entries."""
    plots = []
    for i, learning in enumerate(found):
        stem = f"{name}_{i + 1}" if i else name
        plots.append(_history_plot(stem, name, learning))
        if learning.slice:
            plots.append(_slice_plot(stem, learning.events[0], learning.slice))
    return plots
