"""Figures of one output: the fit, the density, the indices, the effects and the failure probabilities."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stochfem.analyses.reliability.checks import ERROR_NAMES
from stochfem.analyses.reliability.records import ReliabilityRecord
from stochfem.analyses.statistics.records import GroupShares, RoundErrors, Scatter, Shares
from stochfem.analyses.summary import Probability, ScalarOutput
from stochfem.core.arrays import Array
from stochfem.core.figures import COLOURS, GREY, LINES, MARKERS, Plot, label
from stochfem.core.tables import Column

MOST_BARS = 15


def bars(axes: Any, names: list[str], series: Mapping[str, Sequence[float | None]], what: str) -> None:
    """Horizontal bars, one group for each name."""
    height = 0.8 / len(series)
    for i, (title, values) in enumerate(series.items()):
        drawn = axes.barh(
            np.arange(len(names)) + (i - (len(series) - 1) / 2) * height, values, height, label=label(title)
        )
        if len(series) <= 3:
            axes.bar_label(drawn, fmt="%.3f", padding=2, fontsize=8)
    axes.set_yticks(range(len(names)), [label(name if len(name) < 28 else f"{name[:24]}...") for name in names])
    axes.set(xlabel=what, ylim=(len(names) - 0.5, -0.5))
    axes.margins(x=0.1)


def predicted_plot(name: str, unit: str | None, sets: dict[str, Scatter], where: str) -> Plot:
    def draw(figure: Any) -> None:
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

    numbers = {
        "set": np.repeat(list(sets), [len(points.solved) for points in sets.values()]),
        "solved": np.concatenate([points.solved for points in sets.values()]),
        "predicted": np.concatenate([points.predicted for points in sets.values()]),
    }
    flatter = " The design's runs were fitted, so they flatter." if "design" in sets else ""
    caption = f"Predicted against solved {name}{where}.{flatter}"
    return Plot(f"predicted_{name}", "surrogate", caption, numbers, draw, 3.0)


def density_plot(name: str, output: ScalarOutput, curve: tuple[Array, Array]) -> Plot:
    x, density = curve

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        axes.fill_between(x, density, alpha=0.15, linewidth=0)
        axes.plot(x, density, label="density")
        axes.axvline(output.mean, color="black", linewidth=0.8, linestyle="--", label="mean")
        thresholds = sorted({r.threshold for r in output.reliability if x[0] <= r.threshold <= x[-1]})
        for i, threshold in enumerate(thresholds):
            axes.axvline(threshold, color=COLOURS[1], linewidth=0.9, linestyle=":", label=None if i else "threshold")
        axes.set(xlabel=label(name, output.unit), ylabel="probability density", ylim=(0, None), xlim=(x[0], x[-1]))
        figure.legend(loc="outside upper center", ncols=3)

    source = {"none": "the runs", "narx": "free runs"}.get(
        output.surrogate.method, "a million samples of the surrogate"
    )
    caption = f"The density of {name}: a kernel estimate from {source}."
    return Plot(f"density_{name}", "answers", caption, {name: x, "probability density": density}, draw, 3.0)


def indices_plot(name: str, sobol: Shares, where: str = "") -> Plot:
    names = sorted(sobol.total, key=lambda key: -(sobol.total[key] or 0))
    shown = names[:MOST_BARS]

    def draw(figure: Any) -> None:
        series = {"first order": [sobol.first[n] for n in shown], "total": [sobol.total[n] for n in shown]}
        bars(figure.subplots(), shown, series, f"Sobol' index of {name}")
        figure.legend(loc="outside upper center", ncols=2)

    numbers: dict[str, Column] = {
        "input": names,
        "first": [sobol.first[n] for n in names],
        "total": [sobol.total[n] for n in names],
    }
    caption = f"Sobol' indices of {name}{where}{f': the {MOST_BARS} largest' if len(names) > len(shown) else ''}."
    return Plot(f"sobol_{name}", "answers", caption, numbers, draw, 1.1 + 0.3 * len(shown))


def group_indices_plot(name: str, groups: dict[str, GroupShares]) -> Plot:
    sobol = Shares(
        first={group: shares.first for group, shares in groups.items()},
        total={group: shares.total for group, shares in groups.items()},
    )
    return replace(
        indices_plot(name, sobol),
        name=f"group_indices_{name}",
        section="sensitivity",
        caption=f"Sobol' indices of {name} by group.",
    )


def mode_indices_plot(name: str, modes: dict[str, float | None]) -> Plot:
    by_field: dict[str, list[float | None]] = {}
    for variable, share in modes.items():
        by_field.setdefault(variable.partition("[")[0], []).append(share)

    def draw(figure: Any) -> None:
        for axes, (field, shares) in zip(
            figure.subplots(len(by_field), squeeze=False).flat, by_field.items(), strict=True
        ):
            numbers = np.arange(1, min(20, len(shares)) + 1)
            axes.bar(numbers, shares[:20])
            axes.set(xlabel=f"mode of {field}", ylabel="total Sobol' index", xticks=numbers)

    caption = f"Total Sobol' indices of {name} for the first modes of each field."
    numbers: dict[str, Column] = {"mode": list(modes), "total": list(modes.values())}
    return Plot(f"mode_indices_{name}", "sensitivity", caption, numbers, draw, 0.3 + 2.2 * len(by_field))


def effects_plot(name: str, effects: dict[str, tuple[Array, Array]], units: dict[str, str]) -> Plot:
    shown = dict(list(effects.items())[:6])
    columns = 2 if len(shown) == 4 else min(3, len(shown))
    rows = -(-len(shown) // columns)

    def draw(figure: Any) -> None:
        panels = figure.subplots(rows, columns, sharey=True, squeeze=False)
        for axes, (variable, (x, effect)) in zip(panels.flat, shown.items(), strict=False):
            axes.axhline(0, color=GREY, linewidth=0.6)
            # A discrete input has few values, and nothing between them.
            axes.plot(x, effect, "-" if len(x) > 100 else "o")
            if x.min() > 0 and np.median(x) < 0.05 * x.max():
                axes.set_xscale("log")
            # A power of ten at the end of the axis takes the first line.
            axes.set_xlabel(label(variable, units.get(variable)), labelpad=4 if 1e-2 < np.abs(x).max() < 1e4 else 12)
            if axes.get_xscale() == "linear":
                axes.locator_params(axis="x", nbins=4)
        for axes in panels.flat[len(shown) :]:
            axes.set_visible(False)
        figure.supylabel(label(f"effect on {name}", units.get(name)))

    numbers = {"input": np.repeat(list(effects), [len(x) for x, _ in effects.values()])}
    numbers |= {
        key: np.concatenate([curve[i] for curve in effects.values()]) for i, key in enumerate(("value", "effect"))
    }
    caption = f"Univariate effects: the mean of {name} given one input, less its overall mean. The largest come first."
    return Plot(f"effects_{name}", "sensitivity", caption, numbers, draw, 0.4 + 1.9 * rows)


def growth_plot(name: str, history: list[RoundErrors], target: float) -> Plot:
    numbers = {key: [getattr(entry, key) for entry in history] for key in ("runs", "loo", "cv", "validation")}

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        for (key, title), marker in zip(ERROR_NAMES.items(), MARKERS, strict=False):
            if any(numbers[key]):
                axes.plot(numbers["runs"], np.array(numbers[key], dtype=float), f"{marker}-", label=title)
        axes.axhline(target, color=GREY, linestyle="--", linewidth=0.9, label="target")
        axes.set(xlabel="model runs", ylabel=f"relative error of {name}", yscale="log")
        axes.locator_params(axis="x", integer=True)
        figure.legend(loc="outside upper center", ncols=4)

    return Plot(f"convergence_{name}", "surrogate", f"The error of {name} as the design grew.", numbers, draw, 3.0)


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
