"""Deciding whether a cell such as 1.250 or 1,250 has a decimal mark or a thousands separator."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import Any

from stochfem.readers.cells import NumberedRow, cell_as_number, parse_number

# A cell's value with a decimal point and with a decimal comma. Each is None if the cell cannot be read in that way.
Interpretations = tuple[float | None, float | None]
# So many rows show a table's decimal mark, and more would only slow the reading of a large one.
_ROWS_TO_JUDGE = 2000


def interpretations(cell: Any) -> Interpretations:
    """Return a cell's value with a decimal point, and its value with a decimal comma if that could be another."""
    if not isinstance(cell, str):
        return cell_as_number(cell), None
    may_use_comma = "," in cell or cell[-4:-3] == "."
    return parse_number(cell, "."), parse_number(cell, ",") if may_use_comma else None


def is_ambiguous(by_point: float | None, by_comma: float | None) -> bool:
    """Return whether both decimal marks give a number and the two differ, as for 1,250."""
    return by_point is not None and by_comma is not None and by_point != by_comma


def marks_shown(cells: Sequence[Any], readings: Sequence[Interpretations]) -> set[str]:
    """Return the decimal marks of those cells that only one mark can read."""
    marks = set()
    for cell, (by_point, by_comma) in zip(cells, readings, strict=True):
        if by_point is None and by_comma is not None:
            marks.add(",")
        elif by_comma is None and by_point is not None and isinstance(cell, str) and "." in cell:
            marks.add(".")
    return marks


def passes_one_thousand(readings: Sequence[Interpretations]) -> bool:
    """Return whether a column reads like 985, 940, 1.020, whose values are alike only with thousands separators."""
    # A single such number may mark the missing values.
    hundreds = {value for value, other in readings if other is None and value and 100 <= abs(value) < 1000}
    decimals = [min(abs(one), abs(other)) for one, other in readings if one and other and one != other]
    if len(hundreds) < 2 or not decimals:
        return False
    return 1000 * statistics.median(decimals) ** 2 < statistics.median(map(abs, hundreds)) ** 2


@dataclass(frozen=True)
class WholeTable:
    """What a table says of its decimal mark, beyond the cells that are read."""

    layout: str
    rows: Sequence[NumberedRow] = ()
    is_strict: bool = False
    """Whether to leave the mark open if only a custom decides it, and the separator speaks against that custom."""

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks in the columns that hold mostly numbers."""
        marks = set()
        for column in zip_longest(*(row for _, row in self.rows[:_ROWS_TO_JUDGE]), fillvalue=""):
            cells = [cell for cell in column if cell != ""]
            readings = [interpretations(cell) for cell in cells]
            if 2 * readings.count((None, None)) < len(cells):
                marks |= marks_shown(cells, readings)
        return marks

    def decimal_mark(self, ambiguous: Sequence[str]) -> str | None:
        """Return the mark, "." or ",", for ambiguous cells whose own columns show none, or None if it is unclear.

        The other columns decide. If they show none, a point is a decimal mark, and so is a comma between semicolons.
        """
        has_points = all("." in cell for cell in ambiguous)
        has_commas = all("," in cell for cell in ambiguous)
        has_semicolons = self.layout == ";" and any(len(row) > 1 for _, row in self.rows)
        # Between semicolons a point may belong to a label such as 1.2, and between commas a comma to a list.
        if has_commas and self.layout == ";":
            return None if self.is_strict and self.marks == {"."} else ","
        if has_points and self.layout == "," and "." in self.marks:
            return "."
        if self.marks:
            return next(iter(self.marks)) if len(self.marks) == 1 else None
        return "." if has_points and not (self.is_strict and has_semicolons) else None

    def without_ambiguity(self, cell: str) -> str:
        """Return a cell such as 1.250 as a plain number, if the table shows one decimal mark. Any other is kept."""
        by_point, by_comma = interpretations(cell)
        if not is_ambiguous(by_point, by_comma) or len(self.marks) > 1:
            return cell
        mark = self.decimal_mark([cell])
        return cell if mark is None else f"{by_point if mark == '.' else by_comma:.6f}"
