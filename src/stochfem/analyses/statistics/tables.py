"""The tables of the moments, the quantiles and the surrogates."""

from collections.abc import Iterator

from stochfem.analyses.statistics.records import NarxAnswers
from stochfem.analyses.summary import Summary
from stochfem.analyses.table_cells import interval_cells, record_cells, table_of
from stochfem.core.tables import CaptionedTable, Row, columns_of


def _statistics(summary: Summary) -> Iterator[Row]:
    for name, output in summary.scalars.items():
        intervals = output.intervals
        for key in ("mean", "std", "skewness", "kurtosis"):
            unit, ends = output.unit if key in ("mean", "std") else None, getattr(intervals, key) if intervals else None
            yield {
                "output": name,
                "unit": unit,
                "statistic": key,
                "value": getattr(output, key),
                **interval_cells(ends),
            }
        for level, value in output.quantiles.items():
            statistic, ends = f"{100 * float(level):g} % quantile", intervals.quantiles[level] if intervals else None
            yield {"output": name, "unit": output.unit, "statistic": statistic, "value": value, **interval_cells(ends)}


def _surrogates(summary: Summary) -> Iterator[Row]:
    for name, output in summary.outputs.items():
        fit, error = output.surrogate, output.error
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


def _tried(summary: Summary) -> Iterator[Row]:
    for name, output in summary.outputs.items():
        for attempt in output.surrogate.tried or []:
            yield {"output": name, **record_cells(attempt)}


def narx_table(narx: NarxAnswers) -> CaptionedTable:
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
        table_of("statistics", "statistics", "Moments and quantiles.", _statistics(summary)),
        table_of("surrogates", "surrogate", errors, _surrogates(summary)),
        table_of("tried", "surrogate", tried, _tried(summary)),
    ]
