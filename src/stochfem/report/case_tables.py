"""The tables of a case."""

from collections.abc import Iterable, Iterator

from stochfem.analyses.reliability.records import ReliabilityRecord
from stochfem.analyses.statistics.records import NarxAnswers, ShareIntervals, Shares
from stochfem.analyses.summary import ScalarOutput, Summary
from stochfem.core.records import Ends, Record
from stochfem.core.tables import Cell, Listing, Row, columns_of
from stochfem.models.sketch import Sketch
from stochfem.report.budget_tables import FAILS, budget_rows, probability_rows
from stochfem.report.inputs import correlation_rows, field_rows, input_rows
from stochfem.study.schema import Study


def _cells(record: Record, *left_out: str) -> dict[str, Cell]:
    """A record's fields as columns."""
    return {key.replace("_", " "): value for key, value in record if key not in left_out}


def _ends(ends: Ends | None, prefix: str = "") -> dict[str, Cell]:
    low, high = ends or (None, None)
    return {f"{prefix}95 % from": low, f"{prefix}95 % to": high}


def _statistics(summary: Summary) -> Iterator[Row]:
    for name, output in summary.scalars.items():
        intervals = output.intervals
        for key in ("mean", "std", "skewness", "kurtosis"):
            unit, ends = output.unit if key in ("mean", "std") else None, getattr(intervals, key) if intervals else None
            yield {"output": name, "unit": unit, "statistic": key, "value": getattr(output, key), **_ends(ends)}
        for level, value in output.quantiles.items():
            statistic, ends = f"{100 * float(level):g} % quantile", intervals.quantiles[level] if intervals else None
            yield {"output": name, "unit": output.unit, "statistic": statistic, "value": value, **_ends(ends)}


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
            yield {"output": name, **_cells(attempt)}


def _shares(name: str, shares: Shares, intervals: ShareIntervals | None) -> Iterator[Row]:
    for key in sorted(shares.total, key=lambda key: -(shares.total[key] or 0)):
        yield {
            "output": name,
            "input": key,
            "first": shares.first[key],
            **_ends(intervals.first[key] if intervals else None, "first, "),
            "total": shares.total[key],
            **_ends(intervals.total[key] if intervals else None, "total, "),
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
                yield {"output": name, "group": group, **_cells(shares)}


def _dependent(summary: Summary) -> Iterator[Row]:
    for name, output in summary.outputs.items():
        if output.sobol and output.sobol.dependent:
            for key, shares in output.sobol.dependent.items():
                yield {"output": name, "input": key, **_cells(shares)}


def _interactions(summary: Summary) -> Iterator[Row]:
    for name, output in summary.outputs.items():
        if output.sobol:
            _, error = output.error.leading() or (None, 0)
            for inputs, share in output.sobol.interactions.items():
                yield {"output": name, "inputs": inputs, "index": share, "above the fit's error": share > error}


def _records(summary: Summary) -> list[tuple[str, ReliabilityRecord]]:
    found = [(name, record) for name, output in summary.outputs.items() for record in output.reliability]
    for name, system in summary.systems.items():
        found += [(name, record) for record in system.reliability]
        found += [(f"{name}: {mode.output}", record) for mode in system.modes for record in mode.reliability]
    return found


def _reliability(summary: Summary) -> Iterator[Row]:
    for name, record in _records(summary):
        keys = ("side", "threshold", "method", "using", "pf", "beta", "trusted", "cov")
        yield {
            "output": name,
            **{key: getattr(record, key) for key in keys},
            **(FAILS if name in summary.systems else {}),
            **_ends(record.interval, "sampling, "),
            **_ends(record.surrogate_interval, "surrogate, "),
            "Breitung": record.breitung,
            "calls": record.calls,
        }


def _design_points(summary: Summary) -> Iterator[Row]:
    """Methods that share a search share its rows."""
    searches = {
        (name, record.side, record.threshold, record.using): (record.design_point, record.importance_factors)
        for name, record in _records(summary)
        if record.design_point and record.importance_factors
    }
    for (name, side, threshold, using), (values, factors) in searches.items():
        head: Row = {"output": name, "side": side, "threshold": threshold, "using": using}
        for key in dict.fromkeys([*factors, *(key for key in values if "[" not in key)]):
            yield {**head, "input": key, "value": values.get(key), "importance factor": factors.get(key)}


def case_tables(summary: Summary, study: Study) -> list[Listing]:
    fields = [{**row, **_cells(summary.fields[name], "domain")} for name, row in field_rows(study).items()]
    tried = "What the automatic choice tried. A trial fits three quarters of the runs and predicts the rest."
    quoted = "The probability to quote for each event. The parts of the four sources of error are in units of beta."
    budget = (
        "The best estimates are for the exact solution with the whole field. The mesh and the field give corrections, "
        "the surrogate and sampling standard errors. An interval covers the sources that were measured."
    )
    dependent = (
        "Correlated inputs, one by one. The first index takes in what an input says of the others. The total one is "
        "only what they cannot say of it, and so may be the smaller."
    )
    tables: list[tuple[str, str, str, Iterable[Row]]] = [
        ("statistics", "answers", "Moments and quantiles.", _statistics(summary)),
        ("probabilities", "answers", quoted, probability_rows(summary)),
        ("budget", "budget", budget, budget_rows(summary)),
        ("inputs", "inputs", "The inputs. Moments and quantiles are those after any truncation.", input_rows(study)),
        ("correlation", "inputs", "Correlations, joined by a Gaussian copula.", correlation_rows(study)),
        ("fields", "fields", "The random fields and their discretisation.", fields),
        ("surrogates", "surrogate", "Errors are mean squares over the output's variance.", _surrogates(summary)),
        ("tried", "surrogate", tried, _tried(summary)),
        ("groups", "sensitivity", "Sobol' indices of groups of inputs.", _groups(summary)),
        ("indices", "sensitivity", "Sobol' indices, from the surrogate.", _indices(summary)),
        ("dependent_indices", "sensitivity", dependent, _dependent(summary)),
        ("sampled_indices", "sensitivity", "Sobol' indices, by sampling the model.", _sampled_indices(summary)),
        ("interactions", "sensitivity", "Sobol' indices of second and higher order.", _interactions(summary)),
        (
            "reliability",
            "reliability",
            "Failure probabilities of the model as written, by each method.",
            _reliability(summary),
        ),
        ("design_points", "reliability", "Design points.", _design_points(summary)),
    ]
    listings = [Listing(name, section, caption, columns_of(list(rows))) for name, section, caption, rows in tables]
    if summary.narx:
        listings.append(narx_table(summary.narx))
    return [listing for listing in listings if listing.columns]


def narx_table(narx: NarxAnswers) -> Listing:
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
    return Listing("histories", "surrogate", caption, columns_of(rows))


def structure_tables(sketch: Sketch) -> list[Listing]:
    totals: list[Row] = [
        {"at the means": total.what, "length": total.length, **total.amounts} for total in sketch.totals
    ]
    caption = "The resultant of each load and of each support's reactions."
    if any("water in" in total.amounts for total in sketch.totals):
        caption = "The water that enters at each boundary."
    fillings = columns_of([dict(one) for one in sketch.fillings])
    materials = Listing("materials", "model", "The extent of each material.", fillings)
    return [Listing("loads", "model", caption, columns_of(totals)), materials] if totals else [materials]
