"""Figures of a NARX surrogate."""

from typing import Any

import numpy as np

from stochfem.analyses.statistics.records import Trajectories
from stochfem.core.figures import COLOURS, Plot, label

_STYLES: dict[str, dict[str, str | float]] = {
    "simulator": {"color": "black", "linewidth": 1.1},
    "PC-NARX": {"color": COLOURS[1], "linewidth": 0.9, "linestyle": "--"},
    "time-frozen chaos": {"color": COLOURS[0], "linewidth": 0.8},
}


def trajectory_plots(found: Trajectories, units: dict[str, str]) -> list[Plot]:
    name, times, runs = found.name, found.times, found.runs

    def draw_runs(figure: Any) -> None:
        panels = figure.subplots(len(runs), sharex=True)
        for axes, (title, curves) in zip(panels, runs.items(), strict=True):
            lines = [axes.plot(times, curve, label=source, **_STYLES[source])[0] for source, curve in curves.items()]
            note = "" if np.isfinite(curves["PC-NARX"]).all() else ": PC-NARX diverged"
            axes.set(title=f"{title}{note}", ylabel=label(name, units.get(name)), xlim=(0, times[-1]))
        panels[-1].set_xlabel("time")
        figure.legend(handles=lines, loc="outside upper center", ncols=3)

    def draw_errors(figure: Any) -> None:
        axes = figure.subplots()
        for source, errors in found.errors.items():
            axes.semilogy(times, errors, label=source, **_STYLES[source] | {"linestyle": "-"})
        axes.set(xlabel="time", ylabel=f"relative error of {name}", xlim=(0, times[-1]))
        figure.legend(loc="outside upper center", ncols=2)

    curves = {f"{title}, {source}": curve for title, some in runs.items() for source, curve in some.items()}
    frozen = "A time-frozen chaos fits each instant to the inputs alone, so it cannot see a run's excitation."
    return [
        Plot(
            f"trajectories_{name}",
            "surrogate",
            f"Three validation runs of {name}, predicted in free run. {frozen}",
            {"time": times} | curves,
            draw_runs,
            5.6,
        ),
        Plot(
            f"instant_errors_{name}",
            "surrogate",
            f"The validation error of {name} at each instant.",
            {"time": times} | found.errors,
            draw_errors,
            2.8,
        ),
    ]
