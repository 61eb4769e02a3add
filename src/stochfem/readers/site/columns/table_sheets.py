"""A user's table as a sheet of all its columns, with the headings found before the user has named any."""

import statistics
from itertools import chain, islice
from pathlib import Path
from typing import Any

from stochfem.core.errors import InputError
from stochfem.readers.bounds import holds_reading
from stochfem.readers.cells import FIXED_WIDTH, SPACES, NumberedRow, Rows, is_sheet
from stochfem.readers.headings import HEADER_SEARCH_ROWS, Header, is_row_of_units, name_and_unit
from stochfem.readers.site.content import Sheet
from stochfem.readers.table_numbers import MISSING
from stochfem.readers.tables import require_fitting_rows, rows_under_header, split_off_units

# So many rows at the top show what the table is like. They are far more than any title block has.
_SAMPLE_ROWS = 1000


def _numeric_indices(rows: list[list[Any]], layout: str) -> list[int]:
    """Return the columns with mostly numbers in the lower half of these rows, or none if those are not split."""
    with_numbers = [cells for cells in rows if any(map(holds_reading, cells))]
    lower_half = with_numbers[len(with_numbers) // 2 :]
    # Prose may have a separator or a number here and there, but a table has them in most of its rows.
    last_rows = rows[len(rows) // 2 :]
    like_table = [any(map(holds_reading, cells)) if layout == SPACES else len(cells) > 1 for cells in last_rows]
    if any(sum(map(holds_reading, cells)) > 1 for cells in rows):
        # Where the first column is the longest, its last rows have one cell.
        like_table = [is_like or holds_reading(cells[0]) for is_like, cells in zip(like_table, last_rows, strict=True)]
    if not lower_half or not (is_sheet(layout) or 2 * sum(like_table) >= len(last_rows)):
        return []
    indices = []
    for i in range(max(map(len, lower_half))):
        filled = [cells[i] for cells in lower_half if i < len(cells) and not MISSING.fullmatch(str(cells[i]))]
        if 2 * sum(map(holds_reading, filled)) > len(filled):
            indices.append(i)
    return indices


def _header_index(rows: list[list[Any]], indices: list[int], layout: str) -> tuple[int, bool]:
    """Return the index of the row at which a table starts, and whether that row is a header and not data.

    The header is the row above the numbers with the most names over the numeric columns `indices`. Of equal rows the
    last is taken, unless it holds units or continues the one before it.
    """
    numeric_cells = [[cells[i] for i in indices if i < len(cells)] for cells in rows]
    number_counts = [sum(map(holds_reading, cells)) for cells in numeric_cells]
    fullest = number_counts.index(max(number_counts))
    name_counts = [
        sum(not holds_reading(cell) and not MISSING.fullmatch(str(cell).lstrip("#")) for cell in cells)
        for cells in numeric_cells[:fullest]
    ]
    if not any(name_counts):
        return next(k for k, count in enumerate(number_counts) if count), False
    candidates = [k for k, count in enumerate(name_counts) if count == max(name_counts)]
    if layout == SPACES:
        width = statistics.mode(map(len, rows[fullest:]))
        candidates = [k for k in candidates if len(_without_comment_sign(rows[k])) == width] or candidates
    start = candidates.pop()
    while candidates:
        above = candidates.pop()
        is_continued = layout != SPACES and above == start - 1 and len(rows[above]) == len(rows[start])
        if not is_continued and not is_row_of_units(list(map(str, rows[start]))):
            break
        start = above
    return start, True


def _without_comment_sign(words: list[Any]) -> list[Any]:
    """Return the words of a header without a # or a % that stands before them."""
    return words[1:] if words[0] in ("#", "%") else words


def _sheet_under(path: Path, line: int, header: Header) -> Sheet:
    """Return the rows under a header as a sheet, just as `read_table` takes them."""
    rows, _ = rows_under_header(path, header, header.columns)
    units, rows = split_off_units(header, header.columns, rows)
    require_fitting_rows(path, header, rows)
    names = [name_and_unit(cell)[0] for cell in header.cells]
    all_units = [units.get(str(i), name_and_unit(cell)[1]) for i, cell in enumerate(header.cells)]
    # A row that ends in blanks is shorter than the others.
    return Sheet(line, names, all_units, [(number, row + [""] * (len(names) - len(row))) for number, row in rows])


def guess_sheet(path: Path, layout: str, rows: Rows, has_header: bool = False) -> Sheet | None:
    """Return the rows of one layout as a sheet, or None if they are no table with numbers.

    With `has_header`, the first row is known to be the header. Rows that do not fit it raise an InputError.
    """
    top_rows: list[NumberedRow] = list(islice(rows, _SAMPLE_ROWS))
    top_cells = [cells for _, cells in top_rows]
    indices = _numeric_indices(top_cells, layout)
    if not indices:
        return None
    start = 0
    if not has_header:
        start, has_header = _header_index(top_cells, indices, layout)
    line, cells = top_rows[start]
    if start >= HEADER_SEARCH_ROWS and layout != FIXED_WIDTH:
        raise InputError(f"{path}:{line}: the table must start within {HEADER_SEARCH_ROWS} rows; delete the text above")
    if not has_header:
        cells = [""] * max(map(len, top_cells[start:]))
    elif layout == SPACES:
        cells = _without_comment_sign(cells)
    columns = {str(i): i for i in indices if i < len(cells)}
    data = chain(top_rows[start + has_header :], rows)
    return _sheet_under(path, line, Header(layout, cells, columns, data, top_rows[:start]))
