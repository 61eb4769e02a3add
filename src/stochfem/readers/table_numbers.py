"""Converting the cells of a table to numbers, with the decimal mark that the table as a whole shows."""

import math
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from stochfem.core.errors import InputError
from stochfem.readers.bounds import bound_text, split_bound
from stochfem.readers.decimal_marks import (
    Interpretations,
    WholeTable,
    interpretations,
    is_ambiguous,
    marks_shown,
    passes_one_thousand,
)
from stochfem.readers.headings import is_unit
from stochfem.readers.workbooks import UncomputedFormula

# What people and programs write for a missing value. An empty cell matches too.
MISSING = re.compile(
    r"|[+-]?nan|[+-]?inf(inity)?|n/?a|#.*|null|none|[-\u2013\u2014]+|\?|fail(ed)?|error", re.IGNORECASE
)
# A digit before any letter or bracket, except in units such as 1/s and 10^3 kN.
_STARTS_LIKE_NUMBER = re.compile(r"[^\w\[(]*\d(?!/|0\^)")
_NUMBER_WITH_MARK = re.compile(r"([-+]?\d[\d.,]*(?:[eE][-+]?\d+)?)\s*((?:[%‰°*†(\[]|[^\W\d]).*)")

# A cell's line number, the heading of its column, and its content.
LocatedCell = tuple[int, str, Any]


def cells_in_columns(row: list[Any], columns: Mapping[str, int]) -> list[Any]:
    """Return a row's cells at the indices in `columns`, with "" where the row is too short."""
    return [row[i] if i < len(row) else "" for i in columns.values()]


def looks_numeric(cells: list[Any]) -> bool:
    """Return whether any of the cells is not text, is a formula, or is text that starts like a number."""
    return any(
        not isinstance(cell, str) or isinstance(cell, UncomputedFormula) or _STARTS_LIKE_NUMBER.match(cell)
        for cell in cells
    )


def _decimal_mark(cells: list[LocatedCell], readings: list[Interpretations], table: WholeTable) -> str | None:
    """Return the decimal mark, "." or ",", with which to read a table's ambiguous cells, or None if it is unclear.

    The cells that only one mark can read decide, and without any the rest of the table does.
    """
    marks = marks_shown([cell for _, _, cell in cells], readings)
    if marks:
        return marks.pop() if len(marks) == 1 else None
    ambiguous = [cell for (_, _, cell), each in zip(cells, readings, strict=True) if is_ambiguous(*each)]
    if not ambiguous:
        return None
    mark = table.decimal_mark(ambiguous)
    if mark and mark in ambiguous[0] and table.marks != {mark}:
        for heading in {heading for _, heading, _ in cells}:
            if passes_one_thousand([each for cell, each in zip(cells, readings, strict=True) if cell[1] == heading]):
                return None
    return mark


def mark_remedy(text: str) -> str | None:
    """Return the remedy for a number with a unit or a footnote's mark, such as 35.5% or 350.2*, or else None."""
    match = _NUMBER_WITH_MARK.fullmatch(text)
    if not match:
        return None
    number, mark = match.groups()
    if is_unit(mark):
        return f"write the numbers alone, as {number}, and put [{mark}] after the column's heading"
    return f"if it is a result, write {number} alone, and move '{mark}' to another column"


def _not_a_number_error(path: Path, line: int, heading: str, cell: Any) -> InputError:
    """Return the error for a cell that should hold a number but is empty, a bound or other text."""
    cause = "the cell is empty" if cell == "" else f"'{str(cell)[:40]}' is not a number"
    remedy = mark_remedy(str(cell)) or "write a plain number, or remove the row"
    if split_bound(cell):
        cause += ", but a bound, which only the measured values of a field may be"
        remedy = "write your estimate in its place, since leaving the row out would bias the rest"
    return InputError(f"{path}:{line}: under '{heading}' {cause}; {remedy}")


def _value(path: Path, cell: LocatedCell, readings: Interpretations, decimal_mark: str | None) -> float | None:
    """Return a cell's value, if it has one, or raise an InputError if that depends on an unknown decimal mark."""
    by_point, by_comma = readings
    if not is_ambiguous(by_point, by_comma):
        return by_comma if by_point is None else by_point
    if decimal_mark is None:
        line, heading, text = cell
        raise InputError(
            f"{path}:{line}: '{text}' under '{heading}' may be {by_point:g} or {by_comma:g}; save the table with one "
            f"decimal mark and no thousands separators. If this is a decimal mark, show that by writing {text}0"
        )
    return by_point if decimal_mark == "." else by_comma


def _texts_by_line(path: Path, table: WholeTable, cells: list[LocatedCell], decimal_mark: str | None) -> dict[int, str]:
    """Return these cells, which hold no plain number, by their line numbers, with bounds in the form >120 or <0.5.

    Where the table's numbers do not show its `decimal_mark`, the bounds may.
    """
    signs, texts = zip(*(split_bound(cell) or ("", "") for _, _, cell in cells), strict=True)
    all_readings = [interpretations(text) for text in texts]
    decimal_mark = decimal_mark or _decimal_mark(cells, all_readings, table)
    by_line = {}
    for cell, sign, readings in zip(cells, signs, all_readings, strict=True):
        line, _, content = cell
        limit = _value(path, cell, readings, decimal_mark)
        by_line[line] = str(content) if limit is None else bound_text(sign, limit)
    return by_line


def cells_to_numbers(
    path: Path, table: WholeTable, cells: list[LocatedCell], may_lack: Collection[str], bounded: str | None = None
) -> tuple[list[float], dict[int, str]]:
    """Return the number in each cell, and by line the other texts under the heading `bounded`, such as >120 or NP.

    Those give NaN, as does a blank or a word such as n/a under the headings in `may_lack`. Any other text raises an
    InputError, and so does a number that depends on an unclear decimal mark.
    """
    all_readings = [interpretations(cell) for _, _, cell in cells]
    decimal_mark = _decimal_mark(cells, all_readings, table)
    values = []
    others = []
    for located_cell, readings in zip(cells, all_readings, strict=True):
        line, heading, cell = located_cell
        value = readings[0] if readings[1] is None else _value(path, located_cell, readings, decimal_mark)
        if isinstance(cell, UncomputedFormula):
            raise InputError(
                f"{path}:{line}: under '{heading}' the formula {cell[:40]} was saved without its value; open the "
                "workbook in a spreadsheet, and save it again"
            )
        if value is None and not (heading in may_lack and MISSING.fullmatch(str(cell))):
            if heading != bounded:
                raise _not_a_number_error(path, line, heading, cell)
            others.append(located_cell)
        values.append(math.nan if value is None else value)
    return values, _texts_by_line(path, table, others, decimal_mark) if others else {}
