"""A sounding as a GEF or BRO-XML file gives it, before its depths are checked.

A scan is one set of readings at one depth.
"""

from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError, named_rows
from stochfem.readers.bounds import split_bound
from stochfem.readers.cells import MAX_CELLS, parse_ungrouped_number
from stochfem.readers.site.content import Fault, Hole, Remark, Sheet, SiteFile
from stochfem.readers.site.lengths import METRES_PER_UNIT, length_unit
from stochfem.readers.table_numbers import MISSING


def in_metres(length: str, unit_text: str, default_unit: str = "m") -> float | None:
    """Return a length in metres from the texts of its number and its unit, or None if either cannot be read."""
    value = parse_ungrouped_number(length)
    unit = length_unit(unit_text, default_unit)
    return None if value is None or unit is None else value * METRES_PER_UNIT[unit]


def scan_cell(text: str, void: float | None) -> Any:
    """Return a cell's number, or "" if that is the column's `void` value, or else its text if it is not a number."""
    value = parse_ungrouped_number(text)
    if value is None:
        return text
    return "" if value == void else value


def require_within_limit(path: Path, cell_count: int) -> None:
    """Raise an InputError if a file has more values than a table may have."""
    if cell_count > MAX_CELLS:
        raise InputError(f"{path}: the file has over {MAX_CELLS:,} values, which is the limit; use fewer scans")


@dataclass
class Column:
    """One quantity in all the scans. A cell is a number, "" if it is void, or text."""

    name: str
    unit: str
    quantity: int | None
    """The key of the quantity in `CONE_QUANTITIES`, if the file says which it is."""
    cells: list[Any] = field(default_factory=list)
    fault: Fault | None = None
    """Why the cells must not be used as readings, if they must not."""

    def numbers(self) -> Array:
        """Return the cells as an array, with NaN for those that are not numbers."""
        return np.array([cell if isinstance(cell, float) else np.nan for cell in self.cells], dtype=float)

    def set_numbers(self, values: Array) -> None:
        """Replace the cells by these values, with "" for NaN."""
        self.cells = ["" if np.isnan(value) else value for value in values.tolist()]

    @property
    def metres_per_unit(self) -> float:
        """The factor that converts a column of lengths to metres, or 1 if its unit is not a known one."""
        return METRES_PER_UNIT.get(self.unit, 1.0)

    def metres(self) -> Array:
        """Return a column of lengths in metres, with NaN for the cells that are not numbers."""
        return self.numbers() * self.metres_per_unit


@dataclass
class Sounding:
    """The scans of one sounding, with the notes and the remarks that have been made on it so far."""

    path: Path
    columns: list[Column]
    lines: list[int]
    """The line of each scan in a GEF file, or its number in a BRO-XML file."""
    notes: list[str] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)

    def column(self, quantity: int) -> Column | None:
        """Return the column with this quantity number, or None if there is none."""
        return next((column for column in self.columns if column.quantity == quantity), None)

    def note(self, text: str) -> None:
        """Add a note for the user, under the file's name."""
        self.notes.append(f"{self.path.name}: {text}")

    def rows_named(self, mask: Array) -> str:
        """Return the scans for which the mask is true as words for a message, such as `rows 4 and 9`."""
        return named_rows(compress(self.lines, mask))

    def keep_scans(self, mask: Array) -> None:
        """Remove the scans for which the mask is false."""
        self.lines = list(compress(self.lines, mask))
        for column in self.columns:
            column.cells = list(compress(column.cells, mask))

    def blank_damaged_cells(self) -> None:
        """Make void, with a note, the cells with text in each column that holds mostly numbers. Bounds are kept."""
        for column in self.columns:
            texts = {i: cell for i, cell in enumerate(column.cells) if isinstance(cell, str) and cell}
            if len(texts) >= np.isfinite(column.numbers()).sum():
                continue
            damaged = [i for i, text in texts.items() if not (split_bound(text) or MISSING.fullmatch(text))]
            for i in damaged:
                column.cells[i] = ""
            if damaged:
                rows = named_rows(self.lines[i] for i in damaged)
                self.note(f"skipped '{column.name}' in {rows}, where it is no number but '{texts[damaged[0]][:20]}'.")

    def site_file(self, name: str, hole: Hole, header_line: int, depths: Column | None) -> SiteFile:
        """Return the sounding as the content of a file with one sheet and one hole."""
        scans = zip(*(column.cells for column in self.columns), strict=True)
        quantities = [column.quantity for column in self.columns]
        sheet = Sheet(
            header_line=header_line,
            headings=[column.name for column in self.columns],
            units=[column.unit for column in self.columns],
            rows=[(line, list(cells)) for line, cells in zip(self.lines, scans, strict=True)],
            depth_heading=depths.name if depths else None,
            quantities=quantities if any(quantities) else [],
            faults=[column.fault._replace(heading=column.name) for column in self.columns if column.fault],
        )
        return SiteFile(
            {"data": sheet}, {name: replace(hole, remarks=(*hole.remarks, *self.remarks))}, name, self.notes
        )
