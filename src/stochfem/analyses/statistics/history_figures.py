"""Figures of how well a NARX surrogate predicts a time history."""

from typing import Any

import numpy as np

from stochfem.analyses.statistics.records import Trajectories
from stochfem.core.figures import COLOURS, Plot, label

_STYLES: dict[str, dict[str, str | float]] = {
    "simulator": {"color": "black", "linewidth": 1.1},
    "PC-NARX": {"color": COLOURS[1], "linewidth": 0.9, "linestyle": "--"},
    "time-frozen chaos": {"color": COLOURS[0], "linewidth": 0.8},
}


def _runs_plot(trajectories: Trajectories, unit: str | None) -> Plot:
    """Return the figure of a few validation runs of a history, each as solved and as the two surrogates predict it."""
    name = trajectories.name
    times = trajectories.times

    def draw(figure: Any) -> None:
        """Draw a panel for each run."""
        panels = figure.subplots(len(trajectories.runs), sharex=True)
        for axes, (title, curves) in zip(panels, trajectories.runs.items(), strict=True):
            lines = [axes.plot(times, curve, label=method, **_STYLES[method])[0] for method, curve in curves.items()]
            note = "" if np.isfinite(curves["PC-NARX"]).all() else ": PC-NARX diverged"
            axes.set(title=f"{title}{note}", ylabel=label(name, unit), xlim=(0, times[-1]))
        panels[-1].set_xlabel("time")
        figure.legend(handles=lines, loc="outside upper center", ncols=3)

    numbers = {"time": times}
    for title, curves in trajectories.runs.items():
        numbers |= {f"{title}, {method}": curve for method, curve in curves.items()}
    caption = (
        f"Three validation runs of {name}, each predicted from its inputs and its excitation alone. A time-frozen "
        "chaos fits each instant to the inputs alone, so it cannot see a run's excitation."
    )
    return Plot(f"trajectories_{name}", "surrogate", caption, numbers, draw, 5.6)


def _instant_errors_plot(trajectories: Trajectories) -> Plot:
    """Return the figure of each surrogate's validation error in a history, against time."""
    name = trajectories.name
    times = trajectories.times

    def draw(figure: Any) -> None:
        """Draw a line for each surrogate, on a logarithmic scale."""
        axes = figure.subplots()
        for method, errors in trajectories.errors.items():
            axes.semilogy(times, errors, label=method, **_STYLES[method] | {"linestyle": "-"})
        axes.set(xlabel="time", ylabel=f"relative error of {name}", xlim=(0, times[-1]))
        figure.legend(loc="outside upper center", ncols=2)

    caption = f"The validation error of {name} at each instant."
    return Plot(f"instant_errors_{name}", "surrogate", caption, {"time": times} | trajectories.errors, draw, 2.8)


def trajectory_plots(trajectories: Trajectories, units: dict[str, str]) -> list[Plot]:
    """Return a NARX model's two figures: some validation runs with their predictions, and the error at each instant."""
    return [_runs_plot(trajectories, units.get(trajectories.name)), _instant_errors_plot(trajectories)]
