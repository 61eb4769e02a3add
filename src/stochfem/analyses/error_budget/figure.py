"""The error budget as a figure, with a panel of bars for the mean, for the std and for one probability."""

from dataclasses import dataclass
from typing import Any

from stochfem.analyses.error_budget.moment_budget import (
    BETA_LIMIT,
    CORRECTED_SOURCES,
    MEAN_LIMIT,
    STD_LIMIT,
    uncorrected_moments,
)
from stochfem.analyses.error_budget.records import Estimate, Parts, Source
from stochfem.analyses.summary import Output
from stochfem.core.figures import COLOURS, GREY, Plot, label
from stochfem.core.tables import columns_of, format_cell

# An error under this share of the length that matters comes from rounding, and is shown as 0.
_ROUNDING_SHARE = 1e-6


@dataclass(frozen=True)
class _Panel:
    """The errors of one answer, with how they are shown."""

    title: str
    xlabel: str
    parts: Parts
    unit: float
    """The size of an error that is drawn with the length 1."""
    limit: float
    """The length from which a bar matters."""


def _draw_panel(axes: Any, panel: _Panel, sources: tuple[Source, ...]) -> None:
    """Draw a bar for each source: a correction to the side of its sign, and a standard error to both sides."""
    text_style = {"textcoords": "offset points", "va": "center", "fontsize": 8}
    longest = panel.limit
    for row, (source, colour) in enumerate(zip(sources, COLOURS, strict=False)):
        part = getattr(panel.parts, source)
        if part is None:
            axes.annotate("not measured", (0, row), (3, 0), color=GREY, **text_style)
            continue
        value = part / panel.unit
        if source in CORRECTED_SOURCES:
            axes.barh(row, value, height=0.6, left=0, color=colour)
            sign = "+" if value > 0 else "\N{MINUS SIGN}"
        else:
            axes.barh(row, 2 * value, height=0.6, left=-value, color=colour)
            sign = "±"
        text = f"{sign}{format_cell(abs(value), 2)}" if abs(value) > _ROUNDING_SHARE * panel.limit else "0"
        axes.annotate(text, (max(value, 0), row), (3, 0), **text_style)
        longest = max(longest, abs(value))
    axes.axvspan(-panel.limit, panel.limit, color=GREY, alpha=0.13, linewidth=0, zorder=0)
    axes.axvline(0, color=GREY, linewidth=0.6)
    axes.set(xlim=(-1.15 * longest, 1.6 * longest), ylim=(len(sources) - 0.5, -0.5))
    axes.set_yticks(range(len(sources)), sources)
    axes.locator_params(axis="x", nbins=4)
    axes.set(title=label(panel.title), xlabel=panel.xlabel)


def _moment_title(statistic: str, estimate: Estimate) -> str:
    """Return a panel's title, which gives the moment's best estimate or says that it has no limit."""
    return f"{statistic}: no limit" if estimate.best is None else f"{statistic}: best {format_cell(estimate.best, 3)}"


def _size_of_errors(parts: Parts) -> float:
    """Return the summed size of the errors that more runs would not reduce."""
    return abs(parts.mesh or 0) + abs(parts.field or 0) + (parts.data or 0)


def _panels(output: Output) -> list[_Panel]:
    """Return the panels of the mean and the std, and that of the probability with the largest corrections, if any."""
    budget = output.budget
    assert budget
    mean, std = uncorrected_moments(output)
    size = max(abs(mean), std) or 1
    mean_label = "% of the mean" if size != std else "% of the std"
    std_label = "% of the std" if std else "% of the mean"
    panels = [
        _Panel(_moment_title("mean", budget.mean), mean_label, budget.mean, size / 100, 100 * MEAN_LIMIT),
        _Panel(_moment_title("std", budget.std), std_label, budget.std, (std or size) / 100, 100 * STD_LIMIT),
    ]
    events = [event for event in output.probabilities if event.beta is not None]
    if events:
        worst = max(events, key=lambda event: _size_of_errors(event.budget))
        title = f"{worst.side} {worst.threshold:g}: pf {format_cell(worst.pf, 2)}"
        panels.append(_Panel(title, "change in β", worst.budget, 1, BETA_LIMIT))
    return panels


def budget_plot(name: str, output: Output, sources: tuple[Source, ...]) -> Plot:
    """Return the figure of what each source of error adds to an output's mean, std and reliability index."""
    assert output.budget
    panels = _panels(output)

    def draw(figure: Any) -> None:
        """Draw the panels side by side."""
        for axes, panel in zip(figure.subplots(1, len(panels), sharey=True), panels, strict=True):
            _draw_panel(axes, panel, sources)

    columns = columns_of([{"of": panel.title, **dict(panel.parts)} for panel in panels])
    numbers = {key: columns[key] for key in ("of", *sources) if key in columns}
    where = f", in its worst component, {output.budget.component}" if output.budget.component else ""
    caption = (
        f"The error budget of {name}{where}: what the exact solution and the whole field would add, and the standard "
        "errors of the other sources. A bar beyond the grey band matters."
    )
    return Plot(f"budget_{name}", "answers", caption, numbers, draw, 2.2)
