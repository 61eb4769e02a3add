"""The error budget as tables."""

from collections.abc import Iterator

from stochfem.analyses.error_budget.components import SOURCES, Components, written_moments
from stochfem.analyses.error_budget.records import Parts
from stochfem.analyses.summary import Output, Summary
from stochfem.core.tables import CaptionedTable, Cell, Row


def has_corrections(output: Output) -> bool:
    return bool(output.budget and (output.budget.mean.mesh or output.budget.mean.field))


def source_cells(parts: Parts) -> dict[str, Cell]:
    return {source: "not measured" if (part := getattr(parts, source)) is None else part for source in SOURCES}


def _moment_rows(output: Output) -> Iterator[Row]:
    if budget := output.budget:
        for what, written, estimate in zip(
            ("mean", "std"), written_moments(output), (budget.mean, budget.std), strict=True
        ):
            low, high = estimate.interval or (None, None)
            head: Row = {"component": budget.component, "statistic": what, "as written": written}
            yield {
                **head,
                "best": estimate.best,
                "95 % from": low,
                "95 % to": high,
                **source_cells(estimate),
                "order": budget.order,
            }


def budget_rows(summary: Summary) -> Iterator[Row]:
    for name, output in summary.outputs.items():
        yield from ({"output": name, **row} for row in _moment_rows(output))


def component_table(name: str, stem: str, found: Components) -> CaptionedTable:
    columns: dict[str, list[Cell]] = {"component": list(range(1, len(found.order) + 1))}
    for row, what in enumerate(("mean", "std")):
        numbers = {"as written": found.written, "best": found.best, "95 % from": found.interval[0]}
        numbers["95 % to"] = found.interval[1]
        numbers |= {str(source): found.parts[source] for source in SOURCES if source in found.parts}
        columns |= {f"{what}, {key}": values[row].tolist() for key, values in numbers.items()}
    columns["order"] = found.order.tolist()
    return CaptionedTable(
        f"component_budgets_{stem}", "budget", f"The error budget of each component of {name}.", columns
    )
