"""Fragility curves."""

from typing import Any

import numpy as np
import scipy

from stochfem.analyses.reliability.records import Fragility
from stochfem.analyses.summary import Output
from stochfem.core.figures import COLOURS, LINES, MARKERS, Plot, label
from stochfem.core.tables import Row, columns_of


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
