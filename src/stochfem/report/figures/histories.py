"""Figures and tables of a NARX surrogate, and fragility curves."""

from typing import Any

import numpy as np
import scipy

from stochfem.answers.records import NarxAnswers, Trajectories
from stochfem.reliability.records import Fragility
from stochfem.report.plot import COLOURS, LINES, MARKERS, Plot, label
from stochfem.report.tables import Listing, Row, columns_of
from stochfem.summary.records import Output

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


def narx_table(narx: NarxAnswers) -> Listing:
    rows: list[Row] = [
        {
            "history": name,
            "mean error": error.mean,
            "median error": error.median,
            "terms": ", ".join(narx.terms.get(name, ["an integral"])),
        }
        for name, error in narx.trajectory_error.items()
    ]
    caption = "Trajectory errors on the validation runs: mean squares over the variance in time, without diverged runs."
    return Listing("histories", "surrogate", caption, columns_of(rows))


def fragility_rows(curves: dict[str, Fragility]) -> list[Row]:
    return [
        {"curve": title, curve.against: measure, "pf": pf, "samples": count}
        for title, curve in curves.items()
        for measure, pf, count in zip(curve.measure, curve.pf, curve.samples, strict=True)
    ]


def draw_fragility(axes: Any, curves: dict[str, Fragility]) -> None:
    """Marks are the shares that fail in bins, and lines the lognormal curves."""
    reach = 1.15 * max(max(curve.measure) for curve in curves.values())
    for i, (title, curve) in enumerate(curves.items()):
        style = {"color": COLOURS[i % 8], "marker": MARKERS[i % 8], "fillstyle": "none"}
        axes.plot(curve.measure, curve.pf, linestyle="", **style)
        axes.plot([], [], linestyle=LINES[i % 4] if curve.median else "", label=label(title), **style)
        if curve.median and curve.dispersion:
            x = np.linspace(reach / 500, reach, 200)
            axes.plot(
                x,
                scipy.special.ndtr(np.log(x / curve.median) / curve.dispersion),
                LINES[i % 4],
                color=style["color"],
                linewidth=1,
            )
        axes.set(xlabel=label(curve.against, curve.unit), ylabel="probability of failure", ylim=(-0.02, 1.02))


def fragility_curves(output: Output, prefix: str = "") -> dict[str, Fragility]:
    return {f"{prefix}{r.side} {r.threshold:g}": r.fragility for r in output.reliability if r.fragility}


def fragility_plot(name: str, curves: dict[str, Fragility]) -> Plot:
    def draw(figure: Any) -> None:
        draw_fragility(figure.subplots(), curves)
        figure.legend(loc="outside upper center", ncols=4)

    caption = f"Fragility of {name}: the share that fails in bins (marks), and lognormal curves (lines)."
    return Plot(f"fragility_{name}", "reliability", caption, columns_of(fragility_rows(curves)), draw)
