"""The one reader of users' tables: columns of numbers, found by their headings.

It takes any of the usual separators, decimal commas, a title above the headings, units in or under them, blank and
comment rows, Dakota's tabular files and xlsx sheets. What is ambiguous is refused, never guessed.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from stochfem.arrays import Array
from stochfem.cautions import Cause, Caution
from stochfem.errors import InputError, suggest
from stochfem.readers.cells import MAX_CELLS, Rows, number, readings

_UNIT = re.compile(r"(.*?\S)\s*(?:\[([^\]]*)\]|\(([^)]*)\)|\s/\s*(\S+))")
_MISSING = re.compile(r"|[+-]?nan|[+-]?inf(inity)?|n/?a|#.*|null|none|-+|\?|fail(ed)?|error", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average)s?:?", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """Columns under the keys that were asked for, the line of each row, the stated units, and the `unread` headings."""

    path: Path
    columns: dict[str, Array]
    lines: list[int]
    units: dict[str, str]
    unread: list[str]

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}:{self.lines[row]}: {problem}")

    def unit_cautions(self, expected: Mapping[str, str | None], about: str | None = None) -> list[Caution]:
        return [
            Cause.OTHER_UNIT.caution(about, file=self.path.name, column=key, found=self.units[key], unit=unit)
            for key, unit in expected.items()
            if unit and self.units.get(key, unit) not in (unit, "-")
        ]


def _heading(cell: Any) -> tuple[str, str]:
    """A heading's name and its unit."""
    text = " ".join(str(cell).lstrip("%#").split()).strip("'")
    match = _UNIT.fullmatch(text)
    return (match[1], match[2] or match[3] or match[4] or "") if match else (text, "")


def _positions(cells: list[Any], headings: Mapping[str, str]) -> dict[str, list[int]]:
    """The cells that match each heading: exactly if any does, else without a unit, else in any letter case."""
    spellings: list[dict[str, list[int]]] = [{}, {}, {}, {}]
    for i, cell in enumerate(cells):
        whole, name = " ".join(str(cell).lstrip("%#").split()), _heading(cell)[0]
        # A cell that is exactly one heading is not another's in a different case.
        loose = [] if whole in headings.values() or name in headings.values() else [whole.lower(), name.lower()]
        for spelling, text in zip(spellings, [whole, name, *loose], strict=False):
            spelling.setdefault(text, []).append(i)
    found = {
        key: next(filter(None, map(dict.get, spellings, [name, name, name.lower(), name.lower()])), [])
        for key, name in headings.items()
    }
    return {key: places for key, places in found.items() if places}


def _find_headings(
    path: Path, headings: Mapping[str, str], sheet: str | None, optional: Collection[str], remedy: str
) -> tuple[str, list[Any], dict[str, int], Rows]:
    """The reading under which a row holds all the headings, that row, each key's column, and the rows after it."""
    complete, nearest = [], ((-1, 0), 1, [""], {})  # type: ignore[var-annotated]
    for reading, rows in readings(path, sheet):
        for line, cells in islice(rows, 100):
            cells = cells[1:] if reading == " " and cells[0] in ("#", "%") else cells
            found = _positions(cells, headings)
            nearest = max(nearest, ((len(found), len(cells)), line, cells, found), key=lambda tried: tried[0])
            # A title can hold a heading's word, but it is not followed by a row of numbers in the same columns.
            if all(key in found or key in optional for key in headings) and not (reading == " " and _is_prose(cells)):
                if twice := next((key for key, places in found.items() if len(places) > 1), None):
                    raise InputError(f"{path}:{line}: two columns are headed '{headings[twice]}'; rename one")
                complete.append((reading, cells, {key: places[0] for key, places in found.items()}, rows))
                break
        if complete and not reading.startswith("sheet "):
            break
    if len(complete) > 1:
        raise InputError(
            f"{path}: {' and '.join(found[0] for found in complete)} have these columns; name one under 'sheet'"
        )
    if complete:
        return complete[0]
    _, line, cells, found = nearest
    name = next((name for key, name in headings.items() if key not in found and key not in optional), "")
    present = [str(cell) for cell in cells if cell != ""]
    if not present or all(number(cell, ".") is not None or number(cell, ",") is not None for cell in present):
        raise InputError(
            f"{path}:{line}: the table has no headings; add a first row with {', '.join(headings.values())}"
        )
    raise InputError(f"{path}:{line}: no column is headed '{name}'; {remedy}: {suggest(name, present)}")


def _is_prose(cells: list[Any]) -> bool:
    """Whether words split at spaces come from a line that has another separator."""
    return any(re.search(r"[;,|]", _heading(cell)[0]) for cell in cells)


def _numbers(path: Path, reading: str, cells: list[tuple[int, str, Any]], may_lack: Collection[str]) -> list[float]:
    """The number in each (line, heading, cell). The cells that only one decimal mark can read settle the others."""
    pairs = [
        (number(cell, "."), number(cell, ",") if "," in cell or cell[-4:-3] == "." else None)
        if isinstance(cell, str)
        else (float(cell) if type(cell) in (int, float) else None, None)
        for _, _, cell in cells
    ]
    points = any(
        a is not None and b is None and isinstance(c, str) and "." in c
        for (a, b), (*_, c) in zip(pairs, cells, strict=True)
    )
    commas = any(a is None and b is not None for a, b in pairs)
    torn = [cell for (a, b), (*_, cell) in zip(pairs, cells, strict=True) if None not in (a, b) and a != b]
    if not (points or commas) and torn:
        points = all("." in cell for cell in torn)
        commas = all("," in cell for cell in torn) and reading == ";"
    values = []
    for (line, heading, cell), (by_point, by_comma) in zip(cells, pairs, strict=True):
        if None not in (by_point, by_comma) and by_point != by_comma:
            if points == commas:
                raise InputError(
                    f"{path}:{line}: '{cell}' under '{heading}' may be {by_point:g} or {by_comma:g}; save the table "
                    "with one decimal mark and no thousands separators"
                )
            by_point = by_point if points else by_comma
        value = by_comma if by_point is None else by_point
        if value is None and not (heading in may_lack and _MISSING.fullmatch(str(cell))):
            what = "the cell is empty" if cell == "" else f"'{str(cell)[:40]}' is not a number"
            raise InputError(f"{path}:{line}: under '{heading}' {what}; write a plain number, or remove the row")
        values.append(np.nan if value is None else value)
    return values


def read_table(
    path: Path,
    headings: Mapping[str, str],
    sheet: str | None = None,
    optional: Collection[str] = (),
    may_lack: Collection[str] = (),
    remedy: str = "name it under 'columns'",
) -> Table:
    """The columns with these headings (key: heading).

    A column in `optional` may be absent; a value in `may_lack` is then NaN.
    """
    reading, header, columns, rows = _find_headings(path, headings, sheet, optional, remedy)
    units = {key: unit for key, i in columns.items() if (unit := _heading(header[i])[1])}
    lines: list[int] = []
    cells: list[tuple[int, str, Any]] = []
    for line, row in rows:
        first, wanted = str(row[0]), [row[i] if i < len(row) else "" for i in columns.values()]
        numeric = any(not isinstance(cell, str) or re.match(r"[^\w\[(]*\d(?!/|0\^)", cell) for cell in wanted)
        if row == header or re.match(r"#(?![A-Z/0]+[!?A]$|\d+$)", first) or not "".join(map(str, row)).strip("-=|:+ "):
            continue
        if not lines and not numeric and not all(_MISSING.fullmatch(cell) and cell != "-" for cell in wanted):
            units |= {key: cell.strip("[]()") for key, cell in zip(columns, wanted, strict=True) if cell}
            continue
        if any(isinstance(cell, str) and _SUMMARY.fullmatch(cell) for cell in row[:2]):
            raise InputError(f"{path}:{line}: this row is a summary of the others, not data; remove it")
        if not reading.startswith("sheet ") and (len(row) > len(header) or (reading == " " and len(row) < len(header))):
            raise InputError(
                f"{path}:{line}: this row has {len(row)} cells under {len(header)} headings; fill or quote its cells, "
                "and separate columns by semicolons if decimals have commas"
            )
        lines.append(line)
        cells += [(line, headings[key], cell) for key, cell in zip(columns, wanted, strict=True)]
        if len(cells) > MAX_CELLS:
            raise InputError(f"{path}: the table has over {MAX_CELLS:,} values, which is the limit; use fewer rows")
    if not lines:
        raise InputError(f"{path}: there is no row of numbers under the headings; add the data")
    values = np.reshape(_numbers(path, reading, cells, {headings[key] for key in may_lack}), (len(lines), -1))
    unread = [str(cell) for i, cell in enumerate(header) if i not in columns.values() and cell != ""]
    return Table(path, dict(zip(columns, values.T, strict=True)), lines, units, unread)
