"""Finding the header row of a table, and each wanted column in it.

Throughout, `headings` maps the key under which a caller wants a column to the heading that it should have in the file.
"""

import re
import statistics
from collections.abc import Callable, Collection, Iterable, Mapping
from difflib import get_close_matches
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

from stochfem.core.errors import InputError, suggest
from stochfem.readers.bounds import holds_reading
from stochfem.readers.cells import SPACES, NumberedRow, Rows, holds_number, is_sheet, parse_number

# The header is sought among this many rows at the top, which leaves room for a long title block.
HEADER_SEARCH_ROWS = 100
# The last so many of those rows are taken to be data, and give the usual width of the table.
_WIDTH_SAMPLE_ROWS = 20
# `Su [kPa]`, `Su (kPa)` or `Su / kPa`.
_NAME_WITH_UNIT = re.compile(r"(.*?\S)\s*(?:\[([^\]]*)\]|\(([^)]*)\)|\s/\s*(\S+))")
# The units that are written without brackets under the headings of site data. Any text with a / is one too.
_UNIT = re.compile(
    r"[\[(].*|\S*/\S*|[-%°#1]|[ckm]?m[23²³]?|m(od|bgl|nap|taw)|ft|in|s(ec)?|min|h|[kmg]?(pa|n)|bar|[ptk]s[fi]|pcf"
    r"|deg(rees|c)?|°c|grad|rad|k?g|m?v|n[or]\.?|blows",
    re.IGNORECASE,
)


class NoSuchColumn(InputError):
    """A table lacks a column that was asked for."""


class StackedHeading(str):
    """A heading that is written over several lines. It is also known by each of its `parts`, the text of one line."""

    parts: list[str]

    @classmethod
    def of(cls, text: str, parts: list[str]) -> "StackedHeading":
        """Return the text as a heading with these parts."""
        heading = cls(text)
        heading.parts = parts
        return heading


class Header(NamedTuple):
    """The header row of a table, with the positions of the wanted columns and the rows below it."""

    layout: str
    """The separator or the sheet with which the file was read."""
    cells: list[Any]
    columns: dict[str, int]
    """The index of each key's column."""
    rows: Rows
    preamble: list[NumberedRow]
    """The rows above the header."""


class _NearMiss(NamedTuple):
    """A row that was tried as the header. If no row fits, the error is about the one with the highest `rank`."""

    rank: tuple[int, int, int]
    line: int
    cells: list[Any]
    matches: dict[str, list[int]]


def _heading_text(cell: Any) -> str:
    """Return a header cell's text with single spaces and without a leading comment sign (% or #)."""
    return " ".join(str(cell).lstrip("%#").split())


def name_and_unit(cell: Any) -> tuple[str, str]:
    """Return the name and the unit in a heading such as `Su [kPa]`. The unit is "" if there is none."""
    text = _heading_text(cell).strip("'")
    match = _NAME_WITH_UNIT.fullmatch(text)
    if not match:
        return text, ""
    return match[1], match[2] or match[3] or match[4] or ""


def is_unit(text: str) -> bool:
    """Return whether a text without brackets is a usual unit."""
    return text[:1] not in "[(" and bool(_UNIT.fullmatch(text))


def is_row_of_units(cells: list[str]) -> bool:
    """Return whether most of the filled cells are units, and not the last words of headings."""
    filled = [cell for cell in cells if cell]
    return sum(bool(_UNIT.fullmatch(cell)) for cell in filled) * 2 >= len(filled)


def _matching_cells(cells: list[Any], headings: Mapping[str, str]) -> dict[str, list[int]]:
    """Return, for each key whose heading occurs in a row, the indices of the cells that match it.

    Exact matches are taken if there are any, else those without the unit, else those in any letter case, else
    those that have the heading on one of their lines.
    """
    by_text: dict[str, list[int]] = {}
    by_name: dict[str, list[int]] = {}
    by_lower_text: dict[str, list[int]] = {}
    by_lower_name: dict[str, list[int]] = {}
    by_lower_part: dict[str, list[int]] = {}
    for i, cell in enumerate(cells):
        text = _heading_text(cell)
        name, _ = name_and_unit(cell)
        by_text.setdefault(text, []).append(i)
        by_name.setdefault(name, []).append(i)
        # A cell that is exactly one heading must not match another that differs from it in letter case.
        if text not in headings.values() and name not in headings.values():
            by_lower_text.setdefault(text.lower(), []).append(i)
            by_lower_name.setdefault(name.lower(), []).append(i)
            if isinstance(cell, StackedHeading):
                for part in {name_and_unit(part)[0].lower() for part in cell.parts}:
                    by_lower_part.setdefault(part, []).append(i)
    matches = {}
    for key, heading in headings.items():
        lower = heading.lower()
        indices = by_text.get(heading) or by_name.get(heading) or by_lower_text.get(lower) or by_lower_name.get(lower)
        indices = indices or by_lower_part.get(lower)
        if indices:
            matches[key] = indices
    return matches


def _first_matches(matches: dict[str, list[int]]) -> dict[str, int]:
    """Return the index of the first matching cell for each key."""
    return {key: indices[0] for key, indices in matches.items()}


def _only_header(path: Path, headers: list[Header]) -> Header:
    """Return the only header in the list, or raise an InputError if several sheets have the wanted columns."""
    if len(headers) > 1:
        sheets = " and ".join(header.layout for header in headers)
        raise InputError(f"{path}: {sheets} have these columns; name one under 'sheet'")
    return headers[0]


def _is_header_with_numbers(cells: list[Any], rows_below: list[list[Any]], indices: Collection[int]) -> bool:
    """Return whether a row such as `Specimen, 7, 28` is a header, although the columns `indices` have whole numbers.

    It is if another of its cells is a word, in a column that has a digit in every row below.
    """
    if len(cells) <= max(indices) or not all(re.fullmatch(r"\d+(\.0)?", str(cells[i])) for i in indices):
        return False
    for i, cell in enumerate(cells):
        below = [str(row[i]) for row in rows_below if len(row) > i and row[i] != ""]
        if re.fullmatch(r"[^\W\d]\D*", str(cell)) and below and all(re.search(r"\d", text) for text in below):
            return True
    return False


def _table_start(top_rows: list[NumberedRow], indices: Collection[int]) -> tuple[int, bool] | None:
    """Return the index of the row at which a table starts, and whether that row is a header and not data.

    The data are recognised as the first row with the most numbers in the columns `indices`. The table starts at the top
    of the rows that lead up to it. The result is None if the rows are too narrow or those columns hold no number.
    """
    rows = [cells for _, cells in top_rows]
    usual_width = statistics.mode([len(cells) for cells in rows[-_WIDTH_SAMPLE_ROWS:]] or [0])
    number_counts = {
        k: sum(holds_reading(cells[i]) for i in indices) for k, cells in enumerate(rows) if len(cells) > max(indices)
    }
    if usual_width <= max(indices) or not any(number_counts.values()):
        return None
    most_numbers = max(number_counts.values())
    start = next(k for k, count in number_counts.items() if count == most_numbers)
    # The first of the rows just above has the names. A later one may have the units, or be data that lacks a reading.
    while start > 0 and (start - 1 in number_counts or holds_number(rows[start - 1][0])):
        start -= 1
    has_text = any(cell != "" and not holds_reading(cell) for i, cell in enumerate(rows[start]) if i in indices)
    is_header = has_text and number_counts.get(start, 0) < most_numbers
    return start, is_header or _is_header_with_numbers(rows[start], rows[start + 1 :], indices)


def _start_at_numeric_headings(top_rows: list[NumberedRow], headings: Mapping[str, str]) -> tuple[int, bool] | None:
    """Return as `_table_start` does, for a table whose first row has a word and these headings, as `Mix, 7, 28` has."""
    for k, (_, cells) in enumerate(top_rows):
        matches = _matching_cells(cells, headings)
        if len(matches) == len(headings) and not all(map(holds_number, cells)):
            table_start = _table_start(top_rows, _first_matches(matches).values())
            return (k, True) if table_start and table_start[0] == k else None
    return None


def _header_by_position(
    path: Path, headings: Mapping[str, str], positions: dict[str, int], layouts: Iterable[tuple[str, Rows]]
) -> Header:
    """Return the header of a table whose required columns are given by position. It is blank if the table has none."""
    headers: list[Header] = []
    for layout, rows in layouts:
        top_rows = list(islice(rows, HEADER_SEARCH_ROWS))
        table_start = _table_start(top_rows, positions.values())
        table_start = table_start or _start_at_numeric_headings(top_rows, {key: headings[key] for key in positions})
        if table_start is None:
            continue
        start, has_header = table_start
        cells = top_rows[start][1] if has_header else []
        if not is_sheet(layout) and all(len(row) == 1 and "," in row[0] for _, row in top_rows[start:]):
            if has_header:
                continue
            raise InputError(f"{path}: its commas may be decimal marks or separate two columns; add a row of headings")
        columns = positions | _first_matches(_matching_cells(cells, headings))
        width = max(len(row) for _, row in top_rows[start:])
        padded_cells = cells + [""] * (width - len(cells))
        data_start = start + 1 if has_header else start
        headers.append(Header(layout, padded_cells, columns, chain(top_rows[data_start:], rows), top_rows[:start]))
        if not is_sheet(layout):
            break
    if not headers:
        last_column = max(positions.values()) + 1
        raise InputError(
            f"{path}: there is no column {last_column} of numbers; count the columns from 1. If {last_column} is a "
            "heading, add a letter to it"
        )
    return _only_header(path, headers)


def _header_likeness(cells: list[Any]) -> int:
    """Return how much a row looks like a header: the number of its cells that are names, less its other filled cells.

    A name has a letter and is not a number.
    """
    texts = [str(cell) for cell in cells if cell != ""]
    names = [text for text in texts if re.search(r"[^\W\d]", text) and parse_number(text, ".") is None]
    return len(names) - (len(texts) - len(names))


def _has_other_separator(cells: list[Any]) -> bool:
    """Return whether cells that were split at spaces hold a ; , or | outside their units, as a title or CSV would."""
    return any(re.search(r"[;,|]", name_and_unit(cell)[0]) for cell in cells)


def _no_such_column_error(
    path: Path,
    nearest: _NearMiss,
    headings: Mapping[str, str],
    optional: Collection[str],
    remedy: Callable[[str, str], str],
) -> NoSuchColumn:
    """Return the error that names the first required column missing from the row that came nearest to a header."""
    place = f"{path}:{nearest.line}"
    present = [str(cell) for cell in nearest.cells if cell != ""]
    if all(map(holds_number, present)):
        return NoSuchColumn(f"{place}: the table has no headings; add a first row with {', '.join(headings.values())}")
    missing = [heading for key, heading in headings.items() if key not in nearest.matches and key not in optional]
    heading = missing[0] if missing else ""
    key = next((key for key in headings if headings[key] == heading), heading)
    unmatched = [
        str(cell) for i, cell in enumerate(nearest.cells) if cell != "" and [i] not in nearest.matches.values()
    ]
    candidates = unmatched or present
    if len(candidates) > 1:
        candidates = get_close_matches(heading, candidates, 1) or ["HEADING"]
    return NoSuchColumn(
        f"{place}: no column is headed '{heading}'; {remedy(key, candidates[0])}: {suggest(heading, present)}"
    )


def _column_positions(headings: Mapping[str, str]) -> dict[str, int]:
    """Return the index, from 0, of each column whose heading is a whole number that counts the columns from 1."""
    return {key: int(heading) - 1 for key, heading in headings.items() if heading.isdecimal() and int(heading)}


def _header_below_prose(header: Header, headings: Mapping[str, str], line: int) -> Header:
    """Return the last row before the numbers that has the same headings, since a sentence above may name them too."""
    passed: list[NumberedRow] = []
    for next_line, row in islice(header.rows, HEADER_SEARCH_ROWS):
        passed.append((next_line, row))
        if any(holds_number(row[i]) for i in header.columns.values() if i < len(row)):
            break
        cells = row[1:] if row[0] in ("#", "%") else row
        matches = _matching_cells(cells, headings)
        is_unique = all(len(indices) == 1 for indices in matches.values())
        if is_unique and matches.keys() >= header.columns.keys() and _first_matches(matches) != header.columns:
            preamble = [*header.preamble, (line, header.cells), *passed[:-1]]
            header = Header(SPACES, cells, _first_matches(matches), header.rows, preamble)
            line = next_line
            passed = []
    return header._replace(rows=chain(passed, header.rows))


def find_header(
    path: Path,
    headings: Mapping[str, str],
    layouts: Iterable[tuple[str, Rows]],
    optional: Collection[str],
    remedy: Callable[[str, str], str],
    by_position: bool = False,
) -> Header:
    """Return the first row that has all the headings whose keys are not `optional`, or raise an InputError.

    The first separator that gives such a row is taken, whereas in a workbook only one sheet may have it. With
    `by_position`, a whole number that is not a heading counts the columns from 1. `remedy(key, likely_heading)` words
    the advice for a missing column.
    """
    positions = _column_positions(headings) if by_position else {}
    required = [key for key in headings if key not in optional]
    if positions and all(key in positions for key in required):
        return _header_by_position(path, headings, positions, layouts)
    headers: list[Header] = []
    nearest = _NearMiss((-1, 0, 0), 1, [""], {})
    for layout, rows in layouts:
        top_rows = []
        for line, cells in islice(rows, HEADER_SEARCH_ROWS):
            top_rows.append((line, cells))
            if layout == SPACES and cells[0] in ("#", "%"):
                cells = cells[1:]
            matches = {key: [i] for key, i in positions.items() if i < len(cells)} | _matching_cells(cells, headings)
            rank = (len(matches), _header_likeness(cells), len(cells))
            if rank > nearest.rank:
                nearest = _NearMiss(rank, line, cells, matches)
            if any(key not in matches for key in required) or (layout == SPACES and _has_other_separator(cells)):
                continue
            for key, indices in matches.items():
                if len(indices) > 1:
                    raise InputError(f"{path}:{line}: two columns are headed '{headings[key]}'; rename one")
            header = Header(layout, cells, _first_matches(matches), rows, top_rows[:-1])
            headers.append(_header_below_prose(header, headings, line) if layout == SPACES else header)
            break
        if headers and not is_sheet(layout):
            break
    if not headers:
        raise _no_such_column_error(path, nearest, headings, optional, remedy)
    return _only_header(path, headers)
