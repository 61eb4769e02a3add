"""GEF: lines such as `#COLUMNINFO= 2, MPa, cone resistance, 2` up to `#EOH=`, and then a record for each scan."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from stochfem.core.errors import InputError
from stochfem.readers.cells import number
from stochfem.readers.site.content import Hole, Sheet, SiteFile

# The quantity numbers of the depth corrected for tilt and of the length of penetration, and the variable that gives
# the depth of a hole dug beforehand.
_DEPTH, _LENGTH, _DUG = "11", "1", "13"
_ENTRY = re.compile(r"\s*#\s*(\w+)\s*=(.*)")


class _Header:
    def __init__(self, path: Path, lines: list[str]) -> None:
        self._path, self._entries = path, defaultdict[str, list[tuple[int, str]]](list)
        for self.end, text in enumerate(lines, 1):
            if re.match(r"\s*#\s*EOH\b", text, re.IGNORECASE):
                return
            if match := _ENTRY.match(text):
                self._entries[match[1].upper()].append((self.end, match[2].strip()))
        raise InputError(f"{path}: the header of this GEF file has no #EOH= to end it; fetch the file again")

    def text(self, key: str) -> str:
        return self._entries[key][0][1] if self._entries[key] else ""

    def each(self, key: str) -> list[tuple[int, list[str]]]:
        return [(line, [part.strip() for part in text.split(",")]) for line, text in self._entries[key]]

    def number(self, line: int, parts: list[str], place: int) -> float:
        if place >= len(parts) or (value := number(parts[place], ".")) is None:
            raise InputError(f"{self._path}:{line}: entry {place + 1} of this line must be a number; correct it")
        return value

    def first(self, key: str, place: int) -> float | None:
        return next((self.number(line, parts, place) for line, parts in self.each(key)), None)


def _records(path: Path, header: _Header, lines: list[str], count: int) -> list[tuple[int, list[Any]]]:
    """A void is blank. Text may follow the numbers only if the header says so."""
    between, after = header.text("COLUMNSEPARATOR") or None, header.text("RECORDSEPARATOR")
    voids = {int(header.number(*entry, 0)) - 1: header.number(*entry, 1) for entry in header.each("COLUMNVOID")}
    rows, has_text = [], bool(header.each("COLUMNTEXT")) or "BORE" in header.text("REPORTCODE").upper()
    for line, text in enumerate(lines[header.end :], header.end + 1):
        for record in filter(str.strip, text.split(after) if after else [text]):
            cells: list[Any] = [cell.strip() for cell in record.split(between)]
            if len(cells) < count or (any(cells[count:]) and not has_text):
                raise InputError(
                    f"{path}:{line}: this scan has {sum(map(bool, cells))} values for {count} columns; mend it, or "
                    "#COLUMNSEPARATOR"
                )
            values = [number(cell, ",") if "," in cell else number(cell, ".") for cell in cells[:count]]
            read = [cell if value is None else value for cell, value in zip(cells, values, strict=False)]
            rows.append((line, ["" if value == voids.get(i) else value for i, value in enumerate(read)]))
    return rows


def read_gef(path: Path, text: str) -> SiteFile | None:
    """None for a file of another format."""
    if not re.search(r"^\s*#\s*GEFID\s*=", text[:2000], re.IGNORECASE | re.MULTILINE):
        return None
    header = _Header(path, lines := text.split("\n"))
    if header.text("DATAFORMAT").upper() not in ("", "ASCII"):
        raise InputError(f"{path}: the data of this GEF file are not ASCII; export them as such")
    columns = {
        int(header.number(line, parts, 0)) - 1: [*parts, "", "", ""] for line, parts in header.each("COLUMNINFO")
    }
    count = int(header.first("COLUMN", 0) or len(columns))
    if not columns or min(columns) < 0 or not max(columns) < count <= 250:
        raise InputError(f"{path}: #COLUMN and #COLUMNINFO do not agree; describe each column, counting from 1")
    described = [columns.get(i, [""] * 6) for i in range(count)]
    names = [", ".join(parts[2:-4] or parts[2:3]) or f"column {i + 1}" for i, parts in enumerate(described)]
    quantities = {parts[-4]: i for i, parts in enumerate(described) if len(parts) > 6}
    rows, notes = _records(path, header, lines, count), []
    if (scans := header.first("LASTSCAN", 0)) and len(rows) < scans - (header.first("FIRSTSCAN", 0) or 1) + 1:
        notes.append(f"{path.name} has {len(rows):,} scans, but its header says {scans:,.0f}; it may be cut short.")
    depths = [quantities[quantity] for quantity in (_DEPTH, _LENGTH) if quantity in quantities]
    for i in depths:
        # Some programs count the length downwards as negative.
        if all(cells[i] <= 0 for _, cells in rows if isinstance(cells[i], float)):
            for _, cells in rows:
                cells[i] = abs(cells[i]) if isinstance(cells[i], float) else cells[i]
    dug = next((header.number(*entry, 1) for entry in header.each("MEASUREMENTVAR") if entry[1][0] == _DUG), 0)
    if depths and (
        above := {line for line, row in rows if isinstance(row[depths[-1]], float) and row[depths[-1]] < dug}
    ):
        rows = [row for row in rows if row[0] not in above]
        notes.append(f"{path.name}: skipped {len(above):,} scans in the hole that was dug to {dug:g} beforehand.")
    sheet = Sheet(header.end, names, [parts[1] for parts in described], rows, names[depths[0]] if depths else None)
    name, east, north = header.text("TESTID") or path.stem, header.first("XYID", 1), header.first("XYID", 2)
    # A position that is not known is written as 0, 0.
    hole = Hole(*((east, north) if east or north else (None, None)), header.first("ZID", 1))
    return SiteFile({"data": sheet}, {name: hole}, name, notes)
