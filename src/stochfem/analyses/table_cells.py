"""Cells that the tables of several analyses share."""

from collections.abc import Iterable

from stochfem.core.records import Ends, Record
from stochfem.core.tables import CaptionedTable, Cell, Row, columns_of


def record_cells(record: Record, *left_out: str) -> dict[str, Cell]:
    """Return a record's fields as the cells of a row, headed by their names with spaces, except those left out."""
    return {key.replace("_", " "): value for key, value in record if key not in left_out}


def interval_cells(ends: Ends | None, prefix: str = "") -> dict[str, Cell]:
    """Return the two cells for the ends of a 95 % interval, which are empty if there is none."""
    low, high = ends or (None, None)
    return {f"{prefix}95 % from": low, f"{prefix}95 % to": high}


def table_of(name: str, section: str, caption: str, rows: Iterable[Row]) -> CaptionedTable:
    """Return a table of these rows for a section of the report. The report leaves out a table without rows."""
    return CaptionedTable(name, section, caption, columns_of(list(rows)))
