"""The tables of Sobol' indices."""

from collections.abc import Iterator

from stochfem.analyses.statistics.records import ShareIntervals, Shares
from stochfem.analyses.summary import ScalarOutput, Summary
from stochfem.analyses.table_cells import interval_cells, record_cells, table_of
from stochfem.core.tables import CaptionedTable, Row


def _input_rows(name: str, shares: Shares, intervals: ShareIntervals | None) -> Iterator[Row]:
    """Yield a row with each input's Sobol' indices for one output, the largest total index first."""
    for key in sorted(shares.total, key=lambda key: -(shares.total[key] or 0)):
        yield {
            "output": name,
            "input": key,
            "first": shares.first[key],
            **interval_cells(intervals.first[key] if intervals else None, "first, "),
            "total": shares.total[key],
            **interval_cells(intervals.total[key] if intervals else None, "total, "),
        }


def _surrogate_index_rows(summary: Summary) -> Iterator[Row]:
    """Yield a row for each output and input, with the Sobol' indices from the surrogate."""
    for name, output in summary.outputs.items():
        if output.sobol:
            intervals = output.intervals if isinstance(output, ScalarOutput) else None
            yield from _input_rows(name, output.sobol, intervals.sobol if intervals else None)


def _sampled_index_rows(summary: Summary) -> Iterator[Row]:
    """Yield a row for each output and input, with the Sobol' indices from sampling the model."""
    for name, output in summary.outputs.items():
        if output.sampled_sobol:
            yield from _input_rows(name, output.sampled_sobol, output.sampled_sobol.intervals)


def _group_rows(summary: Summary) -> Iterator[Row]:
    """Yield a row for each output and group of inputs, with the group's Sobol' indices."""
    for name, output in summary.outputs.items():
        if output.sobol:
            for group, shares in output.sobol.groups.items():
                yield {"output": name, "group": group, **record_cells(shares)}


def _correlated_input_rows(summary: Summary) -> Iterator[Row]:
    """Yield a row for each output and correlated input, with that single input's Sobol' indices."""
    for name, output in summary.outputs.items():
        if output.sobol and output.sobol.dependent:
            for key, shares in output.sobol.dependent.items():
                yield {"output": name, "input": key, **record_cells(shares)}


def _interaction_rows(summary: Summary) -> Iterator[Row]:
    """Yield a row for each output and interaction, with its index and whether that exceeds the surrogate's error."""
    for name, output in summary.outputs.items():
        if output.sobol:
            _, error = output.error.most_reliable() or (None, 0)
            for inputs, share in output.sobol.interactions.items():
                yield {"output": name, "inputs": inputs, "index": share, "above the fit's error": share > error}


def sensitivity_tables(summary: Summary) -> list[CaptionedTable]:
    """Return the tables of the indices of groups, of inputs and of interactions."""
    correlated = (
        "Correlated inputs, one by one. The first-order index includes the effect of the other inputs, as far as this "
        "one predicts them. The total index holds only the part of it that they cannot predict, and so may be smaller."
    )
    tables = [
        ("groups", "Sobol' indices of groups of inputs.", _group_rows(summary)),
        ("indices", "Sobol' indices, from the surrogate.", _surrogate_index_rows(summary)),
        ("dependent_indices", correlated, _correlated_input_rows(summary)),
        ("sampled_indices", "Sobol' indices, by sampling the model.", _sampled_index_rows(summary)),
        ("interactions", "Sobol' indices of second and higher order.", _interaction_rows(summary)),
    ]
    return [table_of(name, "sensitivity", caption, rows) for name, caption, rows in tables]
