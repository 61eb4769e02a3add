"""The tables of Sobol' indices."""

from collections.abc import Iterator

from stochfem.analyses.statistics.records import ShareIntervals, Shares
from stochfem.analyses.summary import ScalarOutput, Summary
from stochfem.analyses.table_cells import interval_cells, record_cells, table_of
from stochfem.core.tables import CaptionedTable, Row


def _shares(name: str, shares: Shares, intervals: ShareIntervals | None) -> Iterator[Row]:
    for key in sorted(shares.total, key=lambda key: -(shares.total[key] or 0)):
        yield {
            "output": name,
            "input": key,
            "first": shares.first[key],
            **interval_cells(intervals.first[key] if intervals else None, "first, "),
            "total": shares.total[key],
            **interval_cells(intervals.total[key] if intervals else None, "total, "),
        }


def _indices(summary: Summary) -> Iterator[Row]:
    for name, output in summary.outputs.items():
        if output.sobol:
            intervals = output.intervals if isinstance(output, ScalarOutput) else None
            yield from _shares(name, output.sobol, intervals.sobol if intervals else None)


def _sampled_indices(summary: Summary) -> Iterator[Row]:
    for name, output in summary.outputs.items():
        if output.sampled_sobol:
            yield from _shares(name, output.sampled_sobol, output.sampled_sobol.intervals)


def _groups(summary: Summary) -> Iterator[Row]:
    for name, output in summary.outputs.items():
        if output.sobol:
            for group, shares in output.sobol.groups.items():
                yield {"output": name, "group": group, **record_cells(shares)}


def _dependent(summary: Summary) -> Iterator[Row]:
    for name, output in summary.outputs.items():
        if output.sobol and output.sobol.dependent:
            for key, shares in output.sobol.dependent.items():
                yield {"output": name, "input": key, **record_cells(shares)}


def _interactions(summary: Summary) -> Iterator[Row]:
    for name, output in summary.outputs.items():
        if output.sobol:
            _, error = output.error.leading() or (None, 0)
            for inputs, share in output.sobol.interactions.items():
                yield {"output": name, "inputs": inputs, "index": share, "above the fit's error": share > error}


def sensitivity_tables(summary: Summary) -> list[CaptionedTable]:
    """Return the tables of the indices of groups, of inputs and of interactions."""
    dependent = (
        "Correlated inputs, one by one. The first index takes in what an input says of the others. The total one is "
        "only what they cannot say of it, and so may be the smaller."
    )
    return [
        table_of("groups", "sensitivity", "Sobol' indices of groups of inputs.", _groups(summary)),
        table_of("indices", "sensitivity", "Sobol' indices, from the surrogate.", _indices(summary)),
        table_of("dependent_indices", "sensitivity", dependent, _dependent(summary)),
        table_of("sampled_indices", "sensitivity", "Sobol' indices, by sampling the model.", _sampled_indices(summary)),
        table_of("interactions", "sensitivity", "Sobol' indices of second and higher order.", _interactions(summary)),
    ]
