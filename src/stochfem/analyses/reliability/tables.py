"""The tables of failure probabilities and of design points."""

from collections.abc import Iterator

from stochfem.analyses.error_budget.tables import source_cells
from stochfem.analyses.reliability.records import ReliabilityRecord
from stochfem.analyses.summary import Summary
from stochfem.analyses.table_cells import interval_cells, table_of
from stochfem.core.tables import CaptionedTable, Row

# A system has no threshold of its own.
FAILS: Row = {"side": "fails", "threshold": None}


def probability_rows(summary: Summary) -> Iterator[Row]:
    events = [(name, one) for name, output in summary.outputs.items() for one in output.probabilities]
    for name, system in summary.systems.items():
        events += [(name, system.probabilities[0]), *((f"{name}: {mode.output}", mode) for mode in system.modes)]
    for name, one in events:
        low, high = one.interval or (None, None)
        event: Row = FAILS if name in summary.systems else {"side": one.side, "threshold": one.threshold}
        middle: Row = {"pf": one.pf, "95 % from": low, "95 % to": high, "beta": one.beta, "trusted": one.trusted}
        yield {"output": name, **event, **middle, **source_cells(one.budget), "basis": one.basis}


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
            **interval_cells(record.interval, "sampling, "),
            **interval_cells(record.surrogate_interval, "surrogate, "),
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


def reliability_tables(summary: Summary) -> list[CaptionedTable]:
    """Return the tables of the probabilities to quote, of each method's result, and of the design points."""
    quoted = "The probability to quote for each event. The parts of the four sources of error are in units of beta."
    by_method = "Failure probabilities by each method, on your mesh and before any correction."
    return [
        table_of("probabilities", "statistics", quoted, probability_rows(summary)),
        table_of("reliability", "reliability", by_method, _reliability(summary)),
        table_of("design_points", "reliability", "Design points.", _design_points(summary)),
    ]
