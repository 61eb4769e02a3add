"""The tables of failure probabilities and of design points."""

from collections.abc import Iterator

from stochfem.analyses.error_budget.tables import source_cells
from stochfem.analyses.reliability.records import ReliabilityRecord
from stochfem.analyses.summary import Probability, Summary
from stochfem.analyses.table_cells import interval_cells, table_of
from stochfem.core.tables import CaptionedTable, Row


def _event_cells(summary: Summary, name: str, result: Probability | ReliabilityRecord) -> Row:
    """Return the cells that name an event: its output, side and threshold. A system only "fails", with no threshold."""
    if name in summary.systems:
        return {"output": name, "side": "fails", "threshold": None}
    return {"output": name, "side": result.side, "threshold": result.threshold}


def _probability_rows(summary: Summary) -> Iterator[Row]:
    """Yield a row with the quoted probability of each output's event, of each system and of each system's mode."""
    events = [(name, event) for name, output in summary.outputs.items() for event in output.probabilities]
    for name, system in summary.systems.items():
        events.append((name, system.probabilities[0]))
        events += [(f"{name}: {mode.output}", mode) for mode in system.modes]
    for name, event in events:
        low, high = event.interval or (None, None)
        yield {
            **_event_cells(summary, name, event),
            "pf": event.pf,
            "95 % from": low,
            "95 % to": high,
            "beta": event.beta,
            "trusted": event.trusted,
            **source_cells(event.budget, summary),
            "basis": event.basis,
        }


def _named_records(summary: Summary) -> list[tuple[str, ReliabilityRecord]]:
    """Return every method's record in the summary, each after the name of its output, system or system's mode."""
    records = [(name, record) for name, output in summary.outputs.items() for record in output.reliability]
    for name, system in summary.systems.items():
        records += [(name, record) for record in system.reliability]
        records += [(f"{name}: {mode.output}", record) for mode in system.modes for record in mode.reliability]
    return records


def _method_rows(summary: Summary) -> Iterator[Row]:
    """Yield a row with each method's uncorrected result for each event."""
    for name, record in _named_records(summary):
        yield {
            **_event_cells(summary, name, record),
            **{key: getattr(record, key) for key in ("method", "using", "pf", "beta", "trusted", "cov")},
            **interval_cells(record.interval, "sampling, "),
            **interval_cells(record.surrogate_interval, "surrogate, "),
            "Breitung": record.breitung,
            "calls": record.calls,
        }


def _design_point_rows(summary: Summary) -> Iterator[Row]:
    """Yield a row with the value and the importance factor of each input at each event's design point.

    Methods that share a search share its rows. A field has one row, and its single variables have none.
    """
    searches = {}
    for name, record in _named_records(summary):
        if record.design_point and record.importance_factors:
            search = (name, record.side, record.threshold, record.using)
            searches[search] = (record.design_point, record.importance_factors)
    for (name, side, threshold, using), (values, factors) in searches.items():
        event: Row = {"output": name, "side": side, "threshold": threshold, "using": using}
        scalar_inputs = [variable for variable in values if "[" not in variable]
        for key in dict.fromkeys([*factors, *scalar_inputs]):
            yield {**event, "input": key, "value": values.get(key), "importance factor": factors.get(key)}


def reliability_tables(summary: Summary) -> list[CaptionedTable]:
    """Return the tables of the probabilities to quote, of each method's result, and of the design points."""
    quoted = "The probability to quote for each event. The parts of the sources of error are in units of beta."
    by_method = "Failure probabilities by each method, on your mesh and before any correction."
    return [
        table_of("probabilities", "statistics", quoted, _probability_rows(summary)),
        table_of("reliability", "reliability", by_method, _method_rows(summary)),
        table_of("design_points", "reliability", "Design points.", _design_point_rows(summary)),
    ]
