"""Telling the comments in a table from rows of data that happen to start with #."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stochfem.core.errors import named_rows
from stochfem.readers.cells import NumberedRow, Word, holds_number
from stochfem.readers.table_numbers import cells_in_columns, looks_numeric

# A spreadsheet's own error values, such as #N/A and #DIV/0!, are not comments.
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0_]+[!?]$|#+$)")


def _without_hash(row: list[Any], width: int, columns: Mapping[str, int]) -> list[Any]:
    """Return a row without the # at its start, if that is an extra cell or stands before a wanted first cell.

    `width` is the number of headings. A # that belongs to a label in an unwanted first column is left.
    """
    first = row[0]
    is_first_wanted = 0 in columns.values()
    if first == "#" and (len(row) > width or (isinstance(first, Word) and is_first_wanted)):
        return row[1:]
    if not is_first_wanted or not isinstance(first, str):
        return row
    text = first.lstrip("# ")
    return [Word.with_span(text, first.span) if isinstance(first, Word) else text, *row[1:]]


def _reads_as_data(row: list[Any], width: int, columns: Mapping[str, int]) -> bool:
    """Return whether a row that starts with # would be a row of numbers in the wanted columns without it."""
    cells = _without_hash(row, width, columns)
    texts = [str(cell) for cell in cells_in_columns(cells, columns) if cell != ""]
    has_enough_cells = bool(texts) and len(texts) >= min(2, len(columns))
    return has_enough_cells and len(cells) <= width and all(map(holds_number, texts))


def _starts_with_two_hashes(row: list[Any]) -> bool:
    """Return whether a row starts with # twice, in one cell or in two."""
    start = row[:2] if row[0] == "#" else row[:1]
    return bool(re.match(r"#\s*#", " ".join(map(str, start))))


def remove_comments(
    path: Path, width: int, columns: Mapping[str, int], rows: list[NumberedRow]
) -> tuple[list[NumberedRow], list[str]]:
    """Return the rows without comments, and a note for the user if some of those would have read as data.

    A row that starts with # is a comment, unless all the rows with numbers start so, as when their labels are #1, #2
    and so on. In such a table a second # marks a comment. `width` is the number of headings.

    The rows that are then kept lose their # where it would spoil one of the wanted `columns`.
    """
    hashed = {line for line, row in rows if _COMMENT.match(str(row[0]))}
    like_data = {line for line, row in rows if line in hashed and _reads_as_data(row, width, columns)}
    comments = hashed
    if like_data and not any(looks_numeric(row) for line, row in rows if line not in hashed):
        without_numbers = {line for line, row in rows if not looks_numeric(cells_in_columns(row, columns))}
        comments = (hashed - like_data) & without_numbers
        hashed_twice = {line for line, row in rows if _starts_with_two_hashes(row)}
        if like_data - hashed_twice:
            comments |= hashed_twice
        rows = [(line, _without_hash(row, width, columns) if line in hashed else row) for line, row in rows]
    notes = []
    dropped_data = comments & like_data
    if dropped_data:
        notes.append(
            f"{path.name}: took {len(dropped_data):,} for comments that would read as data, since they start with # "
            f"({named_rows(dropped_data)})."
        )
    return [(line, row) for line, row in rows if line not in comments], notes
