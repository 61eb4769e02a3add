"""The figure of an output's fragility curves."""

from typing import Any

import numpy as np
import scipy

from stochfem.analyses.reliability.records import Fragility
from stochfem.analyses.summary import Output
from stochfem.core.figures import COLOURS, LINES, MARKERS, Plot, label
from stochfem.core.tables import Row, columns_of


def fragility_rows(curves: dict[str, Fragility]) -> list[Row]:
    """Return a table row for each bin of each curve: the curve's title, the measure, pf and the number of samples."""
    rows: list[Row] = []
    for title, curve in curves.items():
        for measure, pf, samples in zip(curve.measure, curve.pf, curve.samples, strict=True):
            rows.append({"curve": title, curve.against: measure, "pf": pf, "samples": samples})
    return rows


def draw_fragility(axes: Any, curves: dict[str, Fragility]) -> None:
    """Draw each fragility into the axes: marks for the shares that fail in its bins, and a line for its curve."""
    right_end = 1.15 * max(max(curve.measure) for curve in curves.values())
    for i, (title, curve) in enumerate(curves.items()):
        colour = COLOURS[i % 8]
        line = LINES[i % 4]
        style = {"color": colour, "marker": MARKERS[i % 8], "fillstyle": "none"}
        axes.plot(curve.measure, curve.pf, linestyle="", **style)
        # An empty line gives the legend one entry with both the mark and the line.
        axes.plot([], [], linestyle=line if curve.median else "", label=label(title), **style)
        if curve.median and curve.dispersion:
            x = np.linspace(right_end / 500, right_end, 200)
            pf = scipy.special.ndtr(np.log(x / curve.median) / curve.dispersion)
            axes.plot(x, pf, line, color=colour, linewidth=1)
        axes.set(xlabel=label(curve.against, curve.unit), ylabel="probability of failure", ylim=(-0.02, 1.02))


def fragility_curves(output: Output, prefix: str = "") -> dict[str, Fragility]:
    """Return the output's fragility curves, each under a title made of the prefix, its side and its threshold."""
    return {
        f"{prefix}{record.side} {record.threshold:g}": record.fragility
        for record in output.reliability
        if record.fragility
    }


def fragility_plot(name: str, curves: dict[str, Fragility]) -> Plot:
    """Return the figure of the named output's fragility curves."""

    def draw(figure: Any) -> None:
        draw_fragility(figure.subplots(), curves)
        figure.legend(loc="outside upper center", ncols=4)

    caption = f"Fragility of {name}: the share that fails in bins (marks), and lognormal curves (lines)."
    return Plot(f"fragility_{name}", "reliability", caption, columns_of(fragility_rows(curves)), draw)
