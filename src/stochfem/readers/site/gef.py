"""Reading GEF files, each of which holds one sounding.

Header lines such as `#COLUMNINFO= 2, MPa, cone resistance, 2` run up to `#EOH=`. A record follows for each scan, which
is one set of readings at one depth.
"""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

from stochfem.core.errors import InputError
from stochfem.readers.cells import NumberedRow, parse_number
from stochfem.readers.site.content import Hole, Sheet, SiteFile

# GEF's quantity numbers for the depth corrected for tilt, and for the length of penetration.
_CORRECTED_DEPTH = "11"
_PENETRATION_LENGTH = "1"
# The number of the #MEASUREMENTVAR that gives the depth of a hole dug beforehand.
_PREDRILLED_DEPTH = "13"
# A larger count of columns comes from a damaged header.
_MAX_COLUMNS = 250
_HEADER_LINE = re.compile(r"\s*#\s*(\w+)\s*=(.*)")


class _Entry(NamedTuple):
    """A line of the header: its number in the file, and its comma-separated values."""

    line: int
    values: list[str]


class _Column(NamedTuple):
    """A column's name, unit and GEF quantity number, which is None if the header gives none."""

    name: str
    unit: str
    quantity: str | None


class _Header:
    """The lines of a GEF header by their keys. `end_line` is the number of the line #EOH."""

    def __init__(self, path: Path, lines: list[str]) -> None:
        self._path = path
        self._lines: dict[str, list[tuple[int, str]]] = defaultdict(list)
        for line, text in enumerate(lines, 1):
            if re.match(r"\s*#\s*EOH\b", text, re.IGNORECASE):
                self.end_line = line
                return
            match = _HEADER_LINE.match(text)
            if match:
                self._lines[match[1].upper()].append((line, match[2].strip()))
        raise InputError(f"{path}: the header of this GEF file has no #EOH= to end it; fetch the file again")

    def text(self, key: str) -> str:
        """Return the text after the = of the first line with this key, or "" if there is none."""
        return self._lines[key][0][1] if self._lines[key] else ""

    def entries(self, key: str) -> list[_Entry]:
        """Return every line with this key, split into its comma-separated values."""
        return [_Entry(line, [value.strip() for value in text.split(",")]) for line, text in self._lines[key]]

    def number(self, entry: _Entry, index: int) -> float:
        """Return an entry's value at this index as a number, or raise an InputError if it is missing or is not one."""
        value = parse_number(entry.values[index], ".") if index < len(entry.values) else None
        if value is None:
            raise InputError(f"{self._path}:{entry.line}: entry {index + 1} of this line must be a number; correct it")
        return value

    def first_number(self, key: str, index: int) -> float | None:
        """Return the number at this index in the first line with this key, or None if there is no such line."""
        entries = self.entries(key)
        return self.number(entries[0], index) if entries else None


def _describe_column(index: int, values: list[str]) -> _Column:
    """Return a column from the values of its #COLUMNINFO: its number, unit, name and quantity, as far as they go."""
    unit = values[1] if len(values) > 1 else ""
    has_quantity = len(values) > 3
    # A name may hold commas.
    name = ", ".join(values[2:-1] if has_quantity else values[2:])
    return _Column(name or f"column {index + 1}", unit, values[-1] if has_quantity else None)


def _read_columns(path: Path, header: _Header) -> list[_Column]:
    """Return the name, unit and quantity of each column, or raise an InputError if the header contradicts itself."""
    described = {int(header.number(entry, 0)) - 1: entry.values for entry in header.entries("COLUMNINFO")}
    count = int(header.first_number("COLUMN", 0) or len(described))
    if not described or min(described) < 0 or not max(described) < count <= _MAX_COLUMNS:
        raise InputError(f"{path}: #COLUMN and #COLUMNINFO do not agree; describe each column, counting from 1")
    return [_describe_column(i, described.get(i, [])) for i in range(count)]


def _scan_value(cell: str, void: float | None) -> Any:
    """Return a cell's number, or "" if that is the column's `void` value, or else its text if it is not a number."""
    value = parse_number(cell, "," if "," in cell else ".")
    if value is None:
        return cell
    return "" if value == void else value


def _read_scans(path: Path, header: _Header, lines: list[str], count: int) -> list[NumberedRow]:
    """Return the line number and the `count` values of each scan, with "" for a value that the header declares void.

    Text may follow the values only if the header says so.
    """
    column_separator = header.text("COLUMNSEPARATOR") or None
    record_separator = header.text("RECORDSEPARATOR")
    voids = {int(header.number(entry, 0)) - 1: header.number(entry, 1) for entry in header.entries("COLUMNVOID")}
    may_have_text = bool(header.entries("COLUMNTEXT")) or "BORE" in header.text("REPORTCODE").upper()
    scans = []
    for line, text in enumerate(lines[header.end_line :], header.end_line + 1):
        records = text.split(record_separator) if record_separator else [text]
        for record in filter(str.strip, records):
            cells = [cell.strip() for cell in record.split(column_separator)]
            if len(cells) < count or (any(cells[count:]) and not may_have_text):
                raise InputError(
                    f"{path}:{line}: this scan has {sum(map(bool, cells))} values for {count} columns; correct it, or "
                    "#COLUMNSEPARATOR"
                )
            scans.append((line, [_scan_value(cells[i], voids.get(i)) for i in range(count)]))
    return scans


def _missing_scan_notes(path: Path, header: _Header, scan_count: int) -> list[str]:
    """Return a note for the user if the file has fewer scans than its header announces, and otherwise no note."""
    last_scan = header.first_number("LASTSCAN", 0)
    if not last_scan:
        return []
    first_scan = header.first_number("FIRSTSCAN", 0) or 1
    if scan_count >= last_scan - first_scan + 1:
        return []
    return [f"{path.name} has {scan_count:,} scans, but its header says {last_scan:,.0f}; it may be cut short."]


def _make_depths_positive(scans: list[NumberedRow], column: int) -> None:
    """Change a column's sign in place if none of its numbers is positive. Some programs count depth as negative."""
    rows = [cells for _, cells in scans if isinstance(cells[column], float)]
    if all(cells[column] <= 0 for cells in rows):
        for cells in rows:
            cells[column] = abs(cells[column])


def _predrilled_depth(header: _Header) -> float:
    """Return the depth of the hole that was dug before the sounding, or 0 if the header gives none."""
    for entry in header.entries("MEASUREMENTVAR"):
        if entry.values[0] == _PREDRILLED_DEPTH:
            return header.number(entry, 1)
    return 0


def _read_hole(header: _Header) -> Hole:
    """Return the sounding's position and ground level. A position of 0, 0 stands for one that is not known."""
    east = header.first_number("XYID", 1)
    north = header.first_number("XYID", 2)
    level = header.first_number("ZID", 1)
    return Hole(east, north, level) if east or north else Hole(level=level)


def read_gef(path: Path, text: str) -> SiteFile | None:
    """Return the scans and the hole in the text of a GEF file, or None if it is in another format.

    Scans in a hole that was dug before the sounding are left out.
    """
    if not re.search(r"^\s*#\s*GEFID\s*=", text[:2000], re.IGNORECASE | re.MULTILINE):
        return None
    lines = text.split("\n")
    header = _Header(path, lines)
    if header.text("DATAFORMAT").upper() not in ("", "ASCII"):
        raise InputError(f"{path}: the data of this GEF file are not ASCII; export them as such")
    columns = _read_columns(path, header)
    scans = _read_scans(path, header, lines, len(columns))
    notes = _missing_scan_notes(path, header, len(scans))

    index_of = {column.quantity: i for i, column in enumerate(columns)}
    depth_columns = [index_of[quantity] for quantity in (_CORRECTED_DEPTH, _PENETRATION_LENGTH) if quantity in index_of]
    for i in depth_columns:
        _make_depths_positive(scans, i)
    predrilled = _predrilled_depth(header)
    depth_heading = None
    if depth_columns:
        # The corrected depth is preferred as the depth, and the penetration length for comparing with the dug hole.
        depth_heading = columns[depth_columns[0]].name
        lengths = [(line, cells[depth_columns[-1]]) for line, cells in scans]
        skipped = {line for line, length in lengths if isinstance(length, float) and length < predrilled}
        if skipped:
            scans = [(line, cells) for line, cells in scans if line not in skipped]
            notes.append(
                f"{path.name}: skipped {len(skipped):,} scans in the hole that was dug to {predrilled:g} beforehand."
            )

    headings = [column.name for column in columns]
    units = [column.unit for column in columns]
    sheet = Sheet(header.end_line, headings, units, scans, depth_heading)
    name = header.text("TESTID") or path.stem
    return SiteFile({"data": sheet}, {name: _read_hole(header)}, name, notes)
