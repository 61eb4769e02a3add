"""Summarising the columns of a file of site data, and guessing which of them to use, before the user names any."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from stochfem.readers.cells import SHEET_PREFIX, Rows, candidate_layouts, cell_as_number, holds_number, is_sheet
from stochfem.readers.headings import HEADER_SEARCH_ROWS, name_and_unit
from stochfem.readers.site.content import Sheet

# The usual headings for each kind of column.
_DEPTH = re.compile(r"depth|dpth|diepte|tiefe|profond|profundidad|penetration", re.IGNORECASE)
_LEVEL = re.compile(r"^[yz]$|level|elev", re.IGNORECASE)
_HOLE = re.compile(r"hole|^loca|boring|sounding|^(bh|cpt)\b", re.IGNORECASE)
_HOLE_PROPERTIES = {
    "x": re.compile(r"^(x|chainage)$", re.IGNORECASE),
    "east": re.compile(r"^east", re.IGNORECASE),
    "north": re.compile(r"^north", re.IGNORECASE),
    "ground_level": re.compile(r"^ground|^gl$", re.IGNORECASE),
}
_STRENGTH = re.compile(
    r"^(q_?(net|[ct])|[sc]_?u|value)\b|_(QNET|RES|IVAN|CU|NVAL|VNPK|PPEN)$|cone|conus|tip|strength", re.IGNORECASE
)
# A column with fewer distinct values is taken for a code or a setting, not for a coordinate or a measurement.
_MIN_DISTINCT_VALUES = 4


@dataclass(frozen=True)
class NumericColumn:
    """The summary of a column that holds mostly numbers."""

    position: int
    """The position of the column in the file, from 1."""
    heading: str
    unit: str
    count: int
    distinct_count: int
    minimum: float
    maximum: float


def numeric_columns(sheet: Sheet) -> list[NumericColumn]:
    """Return a summary of each column in which more than half of the filled cells are numbers."""
    columns = []
    for i, (heading, unit) in enumerate(zip(sheet.headings, sheet.units, strict=True)):
        cells = [row[i] for _, row in sheet.rows if i < len(row) and row[i] != ""]
        values = [value for value in map(cell_as_number, cells) if value is not None]
        if len(values) > len(cells) / 2:
            columns.append(NumericColumn(i + 1, heading, unit, len(values), len(set(values)), min(values), max(values)))
    return columns


def _guess_sheet(rows: Rows) -> Sheet | None:
    """Return the rows as a sheet with guessed headings and units, or None if no row of several cells has a number.

    The table starts at the first row that is as wide as most rows with numbers. That row is the header if it has no
    number, or has text above a number. A following row without numbers gives the units.
    """
    top_rows = list(islice(rows, HEADER_SEARCH_ROWS))
    top_cells = [cells for _, cells in top_rows]
    with_numbers = [k for k, cells in enumerate(top_cells) if len(cells) > 1 and any(map(holds_number, cells))]
    if not with_numbers:
        return None
    width, _ = Counter(len(top_cells[k]) for k in with_numbers).most_common(1)[0]
    start = next(k for k, cells in enumerate(top_cells) if len(cells) >= width)
    line, cells = top_rows[start]
    pairs = zip(cells, top_cells[with_numbers[-1]], strict=False)
    has_text_above_number = any(cell != "" and not holds_number(cell) and holds_number(below) for cell, below in pairs)
    blanks = [""] * len(cells)
    if start in with_numbers and not has_text_above_number:
        return Sheet(line, blanks, list(blanks), [*top_rows[start:], *rows])
    names = [name_and_unit(cell)[0] for cell in cells]
    units = [name_and_unit(cell)[1] for cell in cells]
    data_start = start + 1
    if not any(units) and data_start < len(top_rows) and data_start not in with_numbers:
        unit_cells = (top_cells[data_start] + blanks)[: len(names)]
        units = [str(cell).strip("[]()") for cell in unit_cells]
        data_start += 1
    return Sheet(line, names, units, [*top_rows[data_start:], *rows])


def guess_table_sheets(path: Path) -> Iterator[tuple[str, Sheet]]:
    """Yield the name and the content of each sheet with numbers in a workbook, or "" and that of a text table."""
    for layout, rows in candidate_layouts(path):
        sheet = _guess_sheet(rows)
        if sheet is None:
            continue
        if not is_sheet(layout):
            yield "", sheet
            return
        yield layout.removeprefix(SHEET_PREFIX), sheet


def _heading_or_position(sheet: Sheet, column: NumericColumn) -> str:
    """Return how a user can name a column: by its heading if no other column has it, and otherwise by its position."""
    is_unique = column.heading and sheet.headings.count(column.heading) == 1
    return column.heading if is_unique else str(column.position)


def _value_rank(column: NumericColumn) -> tuple[bool, bool, int]:
    """Return a sort key for the likeliest column of values: a strength first, then one with a unit, then a full one."""
    return bool(_STRENGTH.search(column.heading)), bool(column.unit), column.count


def guess_columns(sheet: Sheet, columns: list[NumericColumn]) -> dict[str, str]:
    """Return a guess at the study's `columns` for a sheet, as key: heading. It is empty unless two columns vary.

    The first entry is the coordinate, under `x`, `depth` or `y`, and the second is the `value`. The hole's name,
    position and ground level may follow.
    """
    varying = [column for column in columns if column.distinct_count >= _MIN_DISTINCT_VALUES]
    if len(varying) < 2:
        return {}
    depths = [column for column in varying if column.heading == sheet.depth_heading]
    if not depths:
        depths = [column for column in varying if _DEPTH.search(column.heading)]
    levels = [column for column in varying if _LEVEL.search(column.heading)]
    coordinate = max(depths or levels or varying[:1], key=lambda column: column.distinct_count)
    if coordinate.heading.lower() == "x":
        coordinate_key = "x"
    elif coordinate.minimum >= 0 and (depths or not levels):
        coordinate_key = "depth"
    else:
        coordinate_key = "y"

    hole_properties = {}
    for key, pattern in _HOLE_PROPERTIES.items():
        for column in columns:
            if pattern.search(column.heading) and column != coordinate:
                hole_properties[key] = column
    remaining = [column for column in varying if column not in (coordinate, *depths, *hole_properties.values())]
    value = max(remaining or varying[-1:], key=_value_rank)

    guess = {coordinate_key: _heading_or_position(sheet, coordinate), "value": _heading_or_position(sheet, value)}
    # An AGS4 or GEF file, which has a known column of depths, describes its holes itself.
    if sheet.depth_heading:
        return guess
    hole_headings = [heading for heading in sheet.headings if _HOLE.search(heading)]
    if hole_headings:
        guess["hole"] = hole_headings[0]
    if coordinate_key == "depth":
        guess |= {key: _heading_or_position(sheet, column) for key, column in hole_properties.items()}
    return guess
