"""Finding the column of results in a table for which the user has named none."""

from collections.abc import Collection
from itertools import islice, zip_longest
from pathlib import Path

from stochfem.core.errors import InputError
from stochfem.readers.bounds import holds_reading
from stochfem.readers.cells import candidate_layouts, read_table_file
from stochfem.readers.headings import HEADER_SEARCH_ROWS, is_row_of_units, name_and_unit
from stochfem.readers.site.columns.guess import guess_table_sheets
from stochfem.readers.site.columns.numeric import numeric_columns
from stochfem.readers.site.columns.roles import Guesser
from stochfem.readers.site.content import SiteFile
from stochfem.readers.table_numbers import MISSING, mark_remedy

# The most headings that a message lists.
_MAX_LISTED = 30


def lone_heading(path: Path) -> str | None:
    """Return the heading of a text that has one number to a line, or None if it is no such text or has no heading.

    Nothing separates columns there, so a heading may have several words and a number may have a decimal comma.
    """
    content = read_table_file(path)
    if isinstance(content, bytes):
        return None
    lines = [line for raw in content.splitlines() if (line := raw.strip().rstrip(";,").strip('"'))]
    are_readings = list(map(holds_reading, lines))
    first = are_readings.index(True) if any(are_readings) else 0
    above = [line for line in lines[:first] if not MISSING.fullmatch(line.lstrip("#"))]
    names = [line for line in above if not is_row_of_units([line])] or above
    if not names or 2 * sum(are_readings) <= len(lines) - first:
        return None
    # Under a heading, a line that ends in a digit is a mistyped value, which the reader must see to refuse it.
    headings = [line for line in names if not line[-1].isdigit()] or names[:1]
    heading, _ = name_and_unit(headings[-1])
    return None if "," in heading and "," in lines[first] else heading


def result_columns(path: Path, sheets: Collection[str] = ()) -> list[tuple[str, str]]:
    """Return the sheet and the heading, or else the position, of each column of numbers in a plain table.

    A column that counts the rows, as specimen numbers and years do, is left out. `sheets` limits the search.
    """
    heading = lone_heading(path)
    if heading:
        return [("", heading)]
    columns = []
    for name, sheet in guess_table_sheets(path):
        if sheets and name and name.lower() not in map(str.lower, sheets):
            continue
        guesser = Guesser(sheet, numeric_columns(sheet))
        columns += [(name, guesser.name(column)) for column in guesser.columns if not guesser.is_serial(column)]
    return columns


def require_no_units_in_cells(path: Path) -> None:
    """Raise an InputError if a column of a table holds mostly numbers with a unit or a mark, such as 35.5%."""
    for _, rows in candidate_layouts(path):
        top_rows = list(islice(rows, HEADER_SEARCH_ROWS))
        for column in reversed(list(zip_longest(*(row for _, row in top_rows), fillvalue=""))):
            marked = [(line, cell) for (line, _), cell in zip(top_rows, column, strict=True) if mark_remedy(str(cell))]
            if 2 * len(marked) > len(top_rows):
                line, cell = marked[0]
                raise InputError(f"{path}:{line}: the value '{cell[:40]}' is not a number; {mark_remedy(cell)}")


def only_column(path: Path, site: SiteFile | None, sheets: Collection[str], conditions: Collection[str]) -> str:
    """Return the heading or the position of a file's only column of results, or raise an InputError that lists them.

    `site` is the content of an AGS, GEF or BRO-XML file. Columns with `conditions` on them only choose the rows.
    """
    if site:
        headings = [column.heading for sheet in site.sheets.values() for column in numeric_columns(sheet)]
    else:
        headings = [heading for _, heading in result_columns(path, sheets)]
    headings = list(dict.fromkeys(headings))
    headings = [heading for heading in headings if heading.lower() not in map(str.lower, conditions)] or headings
    if len(headings) == 1:
        return headings[0]
    if not headings:
        if not site:
            require_no_units_in_cells(path)
        raise InputError(f"{path}: no column of results was found; name it under 'column'")
    listed = ", ".join(headings[:_MAX_LISTED]) + (", ..." if len(headings) > _MAX_LISTED else "")
    raise InputError(
        f"{path} has several columns of numbers; write data as {{file: ..., column: ...}}, with one of {listed}"
    )
