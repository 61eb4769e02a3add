"""Splitting the text of an AGS file into its groups, each of which is a table with headings and units.

In AGS4 every row starts with GROUP, HEADING, UNIT, TYPE or DATA. In AGS3 the name of a group starts with ** and a
heading with *. Its rows of headings and of <UNITS> may run over several lines. A row <CONT> continues the one above.

A row that cannot be read becomes a fault of its group, so that it is refused only if that group is needed.
"""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from stochfem.core.errors import InputError
from stochfem.readers.site.content import Fault, Sheet

# The format is recognised from this many characters at the start of the file.
_SAMPLE_LENGTH = 20_000
# The name of a group and the start of its headings. Each pattern captures the separator.
_AGS3_START = re.compile(r"""^ *"?\*\*\??\w{3,4}"?[\s,;"]*\n *"?\*\??\w+"? *([,;\t]?)""", re.MULTILINE)
_AGS4_START = re.compile(r"""^ *"?GROUP"? *([,;\t]).*\n[\s,;"]*HEADING"? *\1""", re.MULTILINE)
_AGS4_ROW_START = re.compile(r'\s*"?(GROUP|HEADING|UNIT|TYPE|DATA)"? *[,;\t]')
# No group of the standard has a tenth as many headings, so a wider one comes from a damaged file.
_MAX_HEADINGS = 2000

# The name of each group with its table, in the file's order. A name may occur more than once.
Groups = list[tuple[str, Sheet]]


def _split_cells(text: str, separator: str, width: int = 0) -> list[str]:
    """Return the cells of one row, of which `width` are expected.

    Many programs forget to double a quote inside a cell. If every cell is quoted, the row can be split all the same.
    """
    text = text.strip(" ")
    between_quotes = text[1:-1].split(f'"{separator}"')
    if text.startswith('"') and text.endswith('"') and len(between_quotes) == width:
        return [cell.replace('""', '"').strip() for cell in between_quotes]
    try:
        return [cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return [text]


def _fit_to_width(cells: list[str], width: int, may_be_short: bool) -> list[str] | None:
    """Return exactly `width` cells, by dropping or adding blanks at the end, or None if the row does not fit.

    A spreadsheet pads rows with blanks, or drops the last blanks along with the quotes. Only then may a row be short.
    """
    if any(cells[width:]) or (len(cells) < width and not may_be_short):
        return None
    return (cells + [""] * width)[:width]


def _row_fault(line: int, cells: list[str], width: int) -> Fault:
    """Return the fault of a row that has too many or too few cells."""
    text = f"this row has {len(cells)} cells under {width} headings; correct it, and double any quote inside a cell"
    return Fault(line, text, cells=tuple(cells))


def _without_last_blanks(cells: list[str]) -> list[str]:
    """Return the cells up to the last one that is not blank."""
    while cells and not cells[-1]:
        cells = cells[:-1]
    return cells


def _require_few_headings(path: Path, line: int, headings: list[str]) -> None:
    """Raise an InputError if a group has more headings than the limit."""
    if len(headings) > _MAX_HEADINGS:
        raise InputError(f"{path}:{line}: this group has over {_MAX_HEADINGS:,} headings, which is the limit")


def _logical_rows(text: str, row_start: re.Pattern[str], separator: str) -> Iterator[tuple[int, str]]:
    """Yield the number and the text of each row that is not blank.

    A quoted cell may hold line breaks. So while a quote is open, a line belongs to the row above, unless `row_start`
    shows that it starts a new one.
    """
    first_line = 0
    parts: list[str] = []
    is_open = False
    for line, part in enumerate(text.split("\n"), 1):
        if not is_open or row_start.match(part):
            if parts:
                yield first_line, " ".join(parts)
            first_line = line
            parts = []
            is_open = False
        if is_open or part.strip(f'{separator}" \t'):
            parts.append(part)
            is_open ^= part.count('"') % 2 == 1
    if parts:
        yield first_line, " ".join(parts)


def _ags4_groups(path: Path, text: str, separator: str) -> Groups:
    """Return the groups in the text of an AGS4 file."""
    groups: Groups = []
    is_unquoted = '"GROUP"' not in text
    for line, row in _logical_rows(text, _AGS4_ROW_START, separator):
        name, sheet = groups[-1] if groups else ("", Sheet(line, [], [], []))
        width = len(sheet.headings)
        kind, *cells = _split_cells(row, separator, width + 1) or [""]
        if kind == "GROUP" and cells:
            groups.append((cells[0], Sheet(line, [], [], [])))
        elif kind == "HEADING" and groups:
            if width:
                raise InputError(f"{path}:{line}: these headings have no row GROUP above them; add it")
            headings = _without_last_blanks(cells)
            _require_few_headings(path, line, headings)
            groups[-1] = (name, Sheet(line, headings, [""] * len(headings), []))
        elif kind in ("UNIT", "DATA"):
            fitted = _fit_to_width(cells, width, is_unquoted)
            if fitted is None:
                sheet.faults.append(_row_fault(line, cells, width))
            elif kind == "DATA":
                sheet.rows.append((line, fitted))
            elif groups:
                groups[-1] = (name, replace(sheet, units=fitted))
        elif kind != "TYPE":
            problem = f"this row starts with '{kind[:30]}', where AGS4 has GROUP, UNIT, TYPE or DATA; correct it"
            sheet.faults.append(Fault(line, problem, cells=tuple(cells)))
    return groups


def _add_ags3_row(sheet: Sheet, line: int, cells: list[str], may_be_short: bool) -> None:
    """Add a row of data to an AGS3 group, or join it to the row above if it starts with <CONT>."""
    width = len(sheet.headings)
    fitted = _fit_to_width(cells, width, may_be_short)
    last_fault_line = sheet.faults[-1].line if sheet.faults else 0
    if not fitted:
        sheet.faults.append(_row_fault(line, cells, width))
    elif fitted[0] != "<CONT>":
        sheet.rows.append((line, fitted))
    elif sheet.rows and sheet.rows[-1][0] > last_fault_line:
        _, above = sheet.rows[-1]
        for i in range(1, width):
            # A row may be broken anywhere, even within a number. But some programs repeat a whole cell.
            if fitted[i] != above[i] or len(above[i]) == 1:
                above[i] += fitted[i]
    elif not sheet.faults:
        sheet.faults.append(Fault(line, "this row continues no other; remove it"))


def _ags3_groups(path: Path, text: str, separator: str) -> Groups:
    """Return the groups in the text of an AGS3 file, without the ? that marks a name outside its standard."""
    groups: Groups = []
    is_unquoted = '"**' not in text
    # The units that have been read, while their row goes on in the next line.
    units: list[str] = []
    row_start = re.compile(rf'\s*"(?! *({separator}|$))' if not is_unquoted else r"\s*\*")
    for line, row in _logical_rows(text, row_start, separator):
        name, sheet = groups[-1] if groups else ("", Sheet(line, [], [], []))
        width = len(sheet.headings)
        cells = _split_cells(row, separator, width) or [""]
        goes_on = row.rstrip(" ").endswith(separator) and not is_unquoted
        # A row of data has a cell for every heading, and so is too long for the rest of the units.
        continues_units = bool(units) and len(units) + len(cells) <= width + goes_on and len(cells) < width
        if cells[0].startswith("**"):
            groups.append((cells[0].lstrip("*?"), Sheet(line + 1, [], [], [])))
            units = []
        elif cells[0].startswith("*") and groups and not sheet.rows:
            headings = sheet.headings + [cell.lstrip("*?") for cell in _without_last_blanks(cells)]
            _require_few_headings(path, line, headings)
            groups[-1] = (name, replace(sheet, headings=headings, units=[""] * len(headings)))
        elif groups and (cells[0] == "<UNITS>" or continues_units):
            units = cells if cells[0] == "<UNITS>" else units + cells
            groups[-1] = (name, replace(sheet, units=["", *units[1:], *[""] * width][:width]))
            units = units[:-1] if goes_on else []
        else:
            units = []
            _add_ags3_row(sheet, line, cells, is_unquoted)
    return groups


def split_groups(path: Path, text: str) -> Groups | None:
    """Return the groups in the text of an AGS3 or AGS4 file, or None if it is in another format."""
    ags3 = _AGS3_START.search(text, 0, _SAMPLE_LENGTH)
    ags4 = _AGS4_START.search(text, 0, _SAMPLE_LENGTH)
    # The dictionary of an AGS3 file has rows that start as those of AGS4 do, so the first sign decides.
    if ags3 and (not ags4 or ags3.start() < ags4.start()):
        return _ags3_groups(path, text, ags3[1] or ",")
    return _ags4_groups(path, text, ags4[1]) if ags4 else None
