"""Figures of the Sobol' indices of an output, and of the effect of each input on it."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stochfem.analyses.statistics.records import Curves, GroupShares, Shares
from stochfem.analyses.summary import Output, VectorOutput
from stochfem.core.arrays import Array
from stochfem.core.figures import GREY, Plot, label
from stochfem.core.tables import Column

# More inputs, modes or effects than these would crowd a figure. Its table of numbers holds them all.
MOST_BARS = 15
_MOST_MODES = 20
_MOST_PANELS = 6


def draw_grouped_bars(axes: Any, names: list[str], series: Mapping[str, Sequence[float | None]], xlabel: str) -> None:
    """Draw horizontal bars in a group for each name, with one bar from each titled series."""
    height = 0.8 / len(series)
    for i, (title, values) in enumerate(series.items()):
        offset = (i - (len(series) - 1) / 2) * height
        drawn = axes.barh(np.arange(len(names)) + offset, values, height, label=label(title))
        if len(series) <= 3:
            axes.bar_label(drawn, fmt="%.3f", padding=2, fontsize=8)
    axes.set_yticks(range(len(names)), [label(name if len(name) < 28 else f"{name[:24]}...") for name in names])
    axes.set(xlabel=xlabel, ylim=(len(names) - 0.5, -0.5))
    axes.margins(x=0.1)


def indices_plot(name: str, sobol: Shares, where: str = "") -> Plot:
    """Return the bar chart of an output's first-order and total Sobol' indices. `where` is added to its caption."""
    names = sorted(sobol.total, key=lambda key: -(sobol.total[key] or 0))
    shown = names[:MOST_BARS]

    def draw(figure: Any) -> None:
        """Draw two bars for each of the leading inputs."""
        series = {"first order": [sobol.first[key] for key in shown], "total": [sobol.total[key] for key in shown]}
        draw_grouped_bars(figure.subplots(), shown, series, f"Sobol' index of {name}")
        figure.legend(loc="outside upper center", ncols=2)

    numbers: dict[str, Column] = {
        "input": names,
        "first": [sobol.first[key] for key in names],
        "total": [sobol.total[key] for key in names],
    }
    selection = f": the {MOST_BARS} largest" if len(names) > len(shown) else ""
    caption = f"Sobol' indices of {name}{where}{selection}."
    return Plot(f"sobol_{name}", "answers", caption, numbers, draw, 1.1 + 0.3 * len(shown))


def group_indices_plot(name: str, groups: dict[str, GroupShares]) -> Plot:
    """Return the bar chart of an output's Sobol' indices for the study's groups of inputs."""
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
    """Return the bar chart of an output's total Sobol' index for each of the first modes of every field."""
    by_field: dict[str, list[float | None]] = {}
    for variable, share in modes.items():
        by_field.setdefault(re.sub(r"\[\d+\]", "", variable), []).append(share)

    def draw(figure: Any) -> None:
        """Draw a panel for each field."""
        panels = figure.subplots(len(by_field), squeeze=False)
        for axes, (field, shares) in zip(panels.flat, by_field.items(), strict=True):
            mode_numbers = np.arange(1, min(_MOST_MODES, len(shares)) + 1)
            axes.bar(mode_numbers, shares[:_MOST_MODES])
            axes.set(xlabel=f"mode of {field}", ylabel="total Sobol' index", xticks=mode_numbers)

    caption = f"Total Sobol' indices of {name} for the first modes of each field."
    numbers: dict[str, Column] = {"mode": list(modes), "total": list(modes.values())}
    return Plot(f"mode_indices_{name}", "sensitivity", caption, numbers, draw, 0.3 + 2.2 * len(by_field))


def _draw_effect(axes: Any, x: Array, effect: Array, xlabel: str) -> None:
    """Draw one input's effect against its values x, on a logarithmic axis if most of those are relatively small."""
    axes.axhline(0, color=GREY, linewidth=0.6)
    # A discrete input has few values, and nothing between them.
    axes.plot(x, effect, "-" if len(x) > 100 else "o")
    if x.min() > 0 and np.median(x) < 0.05 * x.max():
        axes.set_xscale("log")
    # A power of ten at the end of the axis takes the first line below it.
    has_plain_ticks = 1e-2 < np.abs(x).max() < 1e4
    axes.set_xlabel(xlabel, labelpad=4 if has_plain_ticks else 12)
    if axes.get_xscale() == "linear":
        axes.locator_params(axis="x", nbins=4)


def effects_plot(name: str, effects: dict[str, tuple[Array, Array]], units: dict[str, str]) -> Plot:
    """Return the figure of the univariate effects of the leading inputs on an output."""
    shown = dict(list(effects.items())[:_MOST_PANELS])
    columns = 2 if len(shown) == 4 else min(3, len(shown))
    rows = math.ceil(len(shown) / columns)

    def draw(figure: Any) -> None:
        """Draw a panel for each input, all with the same vertical scale."""
        panels = figure.subplots(rows, columns, sharey=True, squeeze=False)
        for axes, (variable, (x, effect)) in zip(panels.flat, shown.items(), strict=False):
            _draw_effect(axes, x, effect, label(variable, units.get(variable)))
        for axes in panels.flat[len(shown) :]:
            axes.set_visible(False)
        figure.supylabel(label(f"effect on {name}", units.get(name)))

    numbers = {
        "input": np.repeat(list(effects), [len(x) for x, _ in effects.values()]),
        "value": np.concatenate([x for x, _ in effects.values()]),
        "effect": np.concatenate([effect for _, effect in effects.values()]),
    }
    caption = f"Univariate effects: the mean of {name} given one input, less its overall mean. The largest come first."
    return Plot(f"effects_{name}", "sensitivity", caption, numbers, draw, 0.4 + 1.9 * rows)


def sensitivity_plots(name: str, output: Output, curves: Curves, units: dict[str, str]) -> list[Plot]:
    """Return an output's figures of Sobol' indices, by input, group and mode, and of effects, as far as it has them."""
    sobol = output.sobol
    if sobol is None:
        return []
    plots = [indices_plot(name, sobol, ", over all components" if isinstance(output, VectorOutput) else "")]
    if sobol.groups:
        plots.append(group_indices_plot(name, sobol.groups))
    if sobol.modes:
        plots.append(mode_indices_plot(name, sobol.joined_modes()))
    if curves.effects:
        plots.append(effects_plot(name, curves.effects, units))
    return plots
