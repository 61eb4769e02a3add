"""The columns of a sheet that hold mostly numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.readers.bounds import split_bound
from stochfem.readers.cells import cell_as_number, parse_number
from stochfem.readers.site.content import Sheet
from stochfem.readers.table_numbers import MISSING


@dataclass(frozen=True)
class NumericColumn:
    """The summary of a column that holds mostly numbers. A bound such as >120 counts as a reading of its limit."""

    position: int
    """The position of the column in the file, from 1."""
    heading: str
    unit: str
    count: int
    distinct_count: int
    minimum: float
    maximum: float


def uses_decimal_commas(sheet: Sheet) -> bool:
    """Return whether any cell is a number only with a decimal comma, which shows how to read those such as 1,250."""
    texts = (cell for _, row in sheet.rows for cell in row if isinstance(cell, str) and "," in cell)
    return any(parse_number(text, ".") is None and parse_number(text, ",") is not None for text in texts)


def cells_at(sheet: Sheet, position: int) -> list[Any]:
    """Return the cells of the column at this position, from 1."""
    return [row[position - 1] if position <= len(row) else "" for _, row in sheet.rows]


def readings_in(cells: list[Any], has_decimal_commas: bool) -> Array:
    """Return the number or the limit of the bound in each cell, with NaN where there is neither."""
    readings = []
    for cell in cells:
        bound = split_bound(cell)
        text = bound[1] if bound else cell
        value = parse_number(text, ",") if has_decimal_commas and isinstance(text, str) else None
        readings.append(cell_as_number(text) if value is None else value)
    return np.array(readings, dtype=float)


def numeric_columns(sheet: Sheet) -> list[NumericColumn]:
    """Return a summary of each column in which more than half of the filled cells are numbers or bounds."""
    has_decimal_commas = uses_decimal_commas(sheet)
    columns = []
    for position, (heading, unit) in enumerate(zip(sheet.headings, sheet.units, strict=True), 1):
        cells = [cell for cell in cells_at(sheet, position) if not MISSING.fullmatch(str(cell))]
        readings = readings_in(cells, has_decimal_commas)
        values = readings[~np.isnan(readings)].tolist()
        if len(values) > len(cells) / 2:
            columns.append(
                NumericColumn(position, heading, unit, len(values), len(set(values)), min(values), max(values))
            )
    return columns
