"""The error budget as tables. The heading "as written", which users' files rely on, marks an uncorrected value."""

from collections.abc import Iterator

from stochfem.analyses.error_budget.moment_budget import SOURCES, MomentBudgets, uncorrected_moments
from stochfem.analyses.error_budget.records import Parts, Source
from stochfem.analyses.summary import Output, Summary
from stochfem.analyses.table_cells import interval_cells
from stochfem.core.tables import CaptionedTable, Cell, Row

_UNCORRECTED = "as written"


def has_corrections(output: Output) -> bool:
    """Return whether the output's mean has a nonzero correction for the mesh or for the fields."""
    return bool(output.budget and (output.budget.mean.mesh or output.budget.mean.field))


def listed_sources(summary: Summary) -> tuple[Source, ...]:
    """Return the sources of error that the tables and figures show. `data` is among them only if an answer has it."""
    budgets = [output.budget for output in summary.outputs.values() if output.budget]
    has_data = any(budget.mean.data or budget.std.data for budget in budgets)
    return tuple(source for source in SOURCES if has_data or source != "data")


def source_cells(parts: Parts, summary: Summary) -> dict[str, Cell]:
    """Return a table's cell for each source of error: its part, or the words "not measured"."""
    values = {str(source): getattr(parts, source) for source in listed_sources(summary)}
    return {source: "not measured" if value is None else value for source, value in values.items()}


def budget_rows(summary: Summary) -> Iterator[Row]:
    """Yield a table's row for the mean, and one for the std, of each output that has a budget."""
    for name, output in summary.outputs.items():
        budget = output.budget
        if budget is None:
            continue
        mean, std = uncorrected_moments(output)
        for statistic, uncorrected, estimate in (("mean", mean, budget.mean), ("std", std, budget.std)):
            yield {
                "output": name,
                "component": budget.component,
                "statistic": statistic,
                _UNCORRECTED: uncorrected,
                "best": estimate.best,
                **interval_cells(estimate.interval),
                **source_cells(estimate, summary),
                "order": budget.order,
            }


def component_table(
    name: str, file_stem: str, budgets: MomentBudgets, has_intervals: bool, sources: tuple[Source, ...]
) -> CaptionedTable:
    """Return the table of a vector's error budget, with a row for each component."""
    quantities = {_UNCORRECTED: budgets.uncorrected, "best": budgets.best}
    if has_intervals:
        quantities |= {"95 % from": budgets.interval[0], "95 % to": budgets.interval[1]}
    quantities |= {str(source): budgets.parts[source] for source in sources if source in budgets.parts}
    columns: dict[str, list[Cell]] = {"component": (budgets.components + 1).tolist()}
    for row, statistic in enumerate(("mean", "std")):
        columns |= {f"{statistic}, {heading}": values[row].tolist() for heading, values in quantities.items()}
    columns["order"] = budgets.order.tolist()
    is_whole = budgets.components[-1] == len(budgets.components) - 1
    which = "each component" if is_whole else "the extreme, the least accurate and some evenly spread components"
    caption = f"The error budget of {which} of {name}."
    return CaptionedTable(f"component_budgets_{file_stem}", "budget", caption, columns)
