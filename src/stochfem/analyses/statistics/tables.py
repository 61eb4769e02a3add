"""The tables of the moments, the quantiles and the surrogates."""

from collections.abc import Iterator

from stochfem.analyses.statistics.records import NarxAnswers
from stochfem.analyses.summary import Summary
from stochfem.analyses.table_cells import interval_cells, record_cells, table_of
from stochfem.core.records import Ends
from stochfem.core.tables import CaptionedTable, Row, columns_of


def _statistic_row(output: str, unit: str | None, statistic: str, value: float | None, interval: Ends | None) -> Row:
    """Return the table's row for one statistic of one output."""
    return {"output": output, "unit": unit, "statistic": statistic, "value": value, **interval_cells(interval)}


def _statistics_rows(summary: Summary) -> Iterator[Row]:
    """Yield a row for each moment and each quantile of every scalar output, with its interval."""
    for name, output in summary.scalars.items():
        intervals = output.intervals
        for moment in ("mean", "std", "skewness", "kurtosis"):
            unit = output.unit if moment in ("mean", "std") else None
            interval = getattr(intervals, moment) if intervals else None
            yield _statistic_row(name, unit, moment, getattr(output, moment), interval)
        for level, value in output.quantiles.items():
            interval = intervals.quantiles[level] if intervals else None
            yield _statistic_row(name, output.unit, f"{100 * float(level):g} % quantile", value, interval)


def _surrogate_rows(summary: Summary) -> Iterator[Row]:
    """Yield a row for each output, with the method, the errors and the size of its surrogate."""
    for name, output in summary.outputs.items():
        fit = output.surrogate
        error = output.error
        yield {
            "output": name,
            "method": fit.method,
            "polynomials": fit.polynomials,
            "logarithm": fit.logarithm,
            "validation error": error.validation,
            "cross-validation error": error.cv,
            "corrected LOO error": error.loo,
            "1 - Q2": None if error.q2 is None else 1 - error.q2,
            "1 - R2": None if error.r2 is None else 1 - error.r2,
            "terms": fit.terms,
            "degree": fit.degree,
            "q": fit.q,
            "candidates": fit.candidates,
            "principal components": fit.principal_components,
            "sparsity by truncation": fit.sparsity.truncation if fit.sparsity else None,
            "sparsity by selection": fit.sparsity.selection if fit.sparsity else None,
        }


def _attempt_rows(summary: Summary) -> Iterator[Row]:
    """Yield a row for each fit that the automatic choice of a surrogate tried."""
    for name, output in summary.outputs.items():
        for attempt in output.surrogate.tried or []:
            yield {"output": name, **record_cells(attempt)}


def narx_table(narx: NarxAnswers) -> CaptionedTable:
    """Return the table of each history of a NARX model, with its errors and the terms of its equation."""
    rows: list[Row] = [
        {
            "history": name,
            "mean error": error.mean,
            "median error": error.median,
            "terms": ", ".join(narx.terms.get(name, ["an integral"])),
        }
        for name, error in narx.trajectory_error.items()
    ]
    caption = "Trajectory errors on the validation runs: mean squares over the variance in time, without diverged runs."
    return CaptionedTable("histories", "surrogate", caption, columns_of(rows))


def statistics_tables(summary: Summary) -> list[CaptionedTable]:
    """Return the tables of the statistics, of the surrogates' errors, and of the fits that `auto` tried."""
    errors = "Errors are mean squares over the output's variance."
    tried = "What the automatic choice tried. A trial fits three quarters of the runs and predicts the rest."
    return [
        table_of("statistics", "statistics", "Moments and quantiles.", _statistics_rows(summary)),
        table_of("surrogates", "surrogate", errors, _surrogate_rows(summary)),
        table_of("tried", "surrogate", tried, _attempt_rows(summary)),
    ]
