"""Figures of one output: its density, its surrogate against the runs, and the errors of a growing design."""

from typing import Any

import numpy as np

from stochfem.analyses.statistics.cautions import ERROR_NAMES
from stochfem.analyses.statistics.records import RoundErrors, Scatter
from stochfem.analyses.summary import ScalarOutput
from stochfem.core.arrays import Array
from stochfem.core.figures import COLOURS, GREY, MARKERS, Plot, label


def predicted_plot(name: str, unit: str | None, sets: dict[str, Scatter], where: str) -> Plot:
    """Return the figure of the predicted against the solved values of each set of runs, and of their differences.

    `where` is added to the output's name in the caption.
    """
    numbers = {
        "set": np.repeat(list(sets), [len(points.solved) for points in sets.values()]),
        "solved": np.concatenate([points.solved for points in sets.values()]),
        "predicted": np.concatenate([points.predicted for points in sets.values()]),
    }

    def draw(figure: Any) -> None:
        """Draw the predictions on the left, and their errors on the right."""
        left, right = figure.subplots(1, 2)
        for (title, points), marker in zip(sets.items(), MARKERS, strict=False):
            style = {"markersize": 2.5, "alpha": 0.7, "markeredgewidth": 0, "zorder": 3 if title == "design" else 2}
            left.plot(points.solved, points.predicted, marker, label=f"{title} runs", **style)
            right.plot(points.solved, points.predicted - points.solved, marker, **style)
        ends = [numbers["solved"].min(), numbers["solved"].max()]
        left.plot(ends, ends, color=GREY, linewidth=0.7, zorder=0)
        right.axhline(0, color=GREY, linewidth=0.7, zorder=0)
        left.set(xlabel=label(f"solved {name}", unit), ylabel=label(f"predicted {name}", unit))
        right.set(xlabel=label(f"solved {name}", unit), ylabel=label("predicted - solved", unit))
        left.legend(markerscale=2, loc="upper left", handletextpad=0)
        for axes in (left, right):
            axes.locator_params(axis="x", nbins=5)

    caption = f"Predicted against solved {name}{where}."
    if "design" in sets:
        caption += " The surrogate was fitted to the design's runs, so it predicts them better than it would new ones."
    return Plot(f"predicted_{name}", "surrogate", caption, numbers, draw, 3.0)


def density_plot(name: str, output: ScalarOutput, curve: tuple[Array, Array]) -> Plot:
    """Return the figure of an output's probability density, with its mean and the thresholds of its events."""
    x, density = curve

    def draw(figure: Any) -> None:
        """Draw the density, with a vertical line at the mean and at each threshold in its range."""
        axes = figure.subplots()
        axes.fill_between(x, density, alpha=0.15, linewidth=0)
        axes.plot(x, density, label="density")
        axes.axvline(output.mean, color="black", linewidth=0.8, linestyle="--", label="mean")
        thresholds = sorted({event.threshold for event in output.reliability if x[0] <= event.threshold <= x[-1]})
        for i, threshold in enumerate(thresholds):
            axes.axvline(threshold, color=COLOURS[1], linewidth=0.9, linestyle=":", label=None if i else "threshold")
        axes.set(xlabel=label(name, output.unit), ylabel="probability density", ylim=(0, None), xlim=(x[0], x[-1]))
        figure.legend(loc="outside upper center", ncols=3)

    sources = {"none": "the runs", "narx": "simulations of the NARX model"}
    source = sources.get(output.surrogate.method, "a million samples of the surrogate")
    caption = f"The density of {name}: a kernel estimate from {source}."
    return Plot(f"density_{name}", "answers", caption, {name: x, "probability density": density}, draw, 3.0)


def growth_plot(name: str, history: list[RoundErrors], target: float) -> Plot:
    """Return the figure of a surrogate's errors against the size of the growing design, with the target error."""
    numbers = {key: [getattr(entry, key) for entry in history] for key in ("runs", "loo", "cv", "validation")}

    def draw(figure: Any) -> None:
        """Draw a line for each measure of the error that is known."""
        axes = figure.subplots()
        for (key, title), marker in zip(ERROR_NAMES.items(), MARKERS, strict=False):
            if any(numbers[key]):
                axes.plot(numbers["runs"], np.array(numbers[key], dtype=float), f"{marker}-", label=title)
        axes.axhline(target, color=GREY, linestyle="--", linewidth=0.9, label="target")
        axes.set(xlabel="model runs", ylabel=f"relative error of {name}", yscale="log")
        axes.locator_params(axis="x", integer=True)
        figure.legend(loc="outside upper center", ncols=4)

    return Plot(f"convergence_{name}", "surrogate", f"The error of {name} as the design grew.", numbers, draw, 3.0)
