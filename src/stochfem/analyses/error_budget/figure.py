"""The error budget as a figure."""

from typing import Any

from stochfem.analyses.error_budget.components import BETA_LIMIT, MEAN_LIMIT, SOURCES, STD_LIMIT, written_moments
from stochfem.analyses.error_budget.records import Estimate, Parts
from stochfem.analyses.summary import Output
from stochfem.core.figures import COLOURS, GREY, Plot, label
from stochfem.core.tables import columns_of, short


def _bars(axes: Any, parts: Parts, unit: float, limit: float) -> None:
    """Corrections have a sign, and standard errors reach both ways."""
    reach = limit
    for row, (source, colour) in enumerate(zip(SOURCES, COLOURS, strict=False)):
        if (part := getattr(parts, source)) is None:
            axes.annotate(
                "not measured", (0, row), (3, 0), textcoords="offset points", va="center", color=GREY, fontsize=8
            )
            continue
        value, is_signed = part / unit, source in ("mesh", "field")
        axes.barh(row, value if is_signed else 2 * value, 0.6, 0 if is_signed else -value, color=colour)
        sign = "±" if not is_signed else "+" if value > 0 else "\N{MINUS SIGN}"
        text = f"{sign}{short(abs(value), 2)}" if value else "0"
        axes.annotate(text, (max(value, 0), row), (3, 0), textcoords="offset points", va="center", fontsize=8)
        reach = max(reach, abs(value))
    axes.axvspan(-limit, limit, color=GREY, alpha=0.13, linewidth=0, zorder=0)
    axes.axvline(0, color=GREY, linewidth=0.6)
    axes.set(xlim=(-1.15 * reach, 1.6 * reach), ylim=(len(SOURCES) - 0.5, -0.5))
    axes.set_yticks(range(len(SOURCES)), SOURCES)
    axes.locator_params(axis="x", nbins=4)


def _title(what: str, estimate: Estimate) -> str:
    return f"{what}: no limit" if estimate.best is None else f"{what}: best {short(estimate.best, 3)}"


def budget_plot(name: str, output: Output) -> Plot:
    assert output.budget
    budget, (mean, std) = output.budget, written_moments(output)
    size = max(abs(mean), std) or 1
    panels: list[tuple[str, str, Parts, float, float]] = [
        (
            _title("mean", budget.mean),
            "% of the mean" if size != std else "% of the std",
            budget.mean,
            size / 100,
            100 * MEAN_LIMIT,
        ),
        (
            _title("std", budget.std),
            "% of the std" if std else "% of the mean",
            budget.std,
            (std or size) / 100,
            100 * STD_LIMIT,
        ),
    ]
    events = [one for one in output.probabilities if one.beta is not None]
    if events:
        worst = max(events, key=lambda one: abs(one.budget.mesh or 0) + abs(one.budget.field or 0))
        panels.append(
            (f"{worst.side} {worst.threshold:g}: pf {short(worst.pf, 2)}", "change in β", worst.budget, 1, BETA_LIMIT)
        )

    def draw(figure: Any) -> None:
        for axes, (title, xlabel, parts, unit, limit) in zip(
            figure.subplots(1, len(panels), sharey=True), panels, strict=True
        ):
            _bars(axes, parts, unit, limit)
            axes.set(title=label(title), xlabel=xlabel)

    numbers = columns_of([{"of": title, **dict(parts)} for title, _, parts, *_ in panels])
    where = f", in its worst component, {budget.component}" if budget.component else ""
    caption = (
        f"The error budget of {name}{where}: what the exact solution and the whole field would add, and the standard "
        "errors of the surrogate and of sampling. A bar beyond the grey band matters."
    )
    return Plot(
        f"budget_{name}",
        "answers",
        caption,
        {key: numbers[key] for key in ("of", *SOURCES) if key in numbers},
        draw,
        2.2,
    )
