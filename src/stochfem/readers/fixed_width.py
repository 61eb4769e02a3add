"""Tables whose columns are aligned by spaces, so that a cell may be blank or hold several words."""

from itertools import pairwise

import numpy as np

from stochfem.readers.cells import Word, parse_number

# Where a word starts and ends in its line.
Span = tuple[int, int]


def _is_padded(row: list[Word]) -> bool:
    """Return whether a row is indented or has more than one space between two words, as aligned rows have."""
    return row[0].span[0] > 0 or any(right.span[0] - left.span[1] > 1 for left, right in pairwise(row))


def _columns_between_gutters(header: list[Word], rows: list[list[Word]]) -> dict[Span, int | None] | None:
    """Return the column in which each word's span lies, or None unless gutters separate all the headings.

    A gutter is a strip of blanks that runs down the whole table. The column is None for a span under no heading.
    """
    strip_of_span = {}
    strip = -1
    strip_end = -1
    for start, end in sorted({word.span for row in (header, *rows) for word in row}):
        if start > strip_end:
            strip += 1
        strip_end = max(strip_end, end)
        strip_of_span[start, end] = strip
    column_of_strip = {strip_of_span[word.span]: i for i, word in enumerate(header)}
    if len(column_of_strip) != len(header):
        return None
    return {span: column_of_strip.get(strip) for span, strip in strip_of_span.items()}


def _cells_under_headings(row: list[Word], column_of_span: dict[Span, int | None], count: int) -> list[str] | None:
    """Return a row's words joined into `count` cells by their columns, or None if the row does not keep to them.

    A word under no heading continues the cell before it, if one space separates them. No cell may hold two numbers,
    nor a decimal number that stands apart from its other words.
    """
    cells: list[list[str]] = [[] for _ in range(count)]
    column = None
    previous_end = 0
    for word in row:
        start, end = word.span
        if column_of_span[word.span] is not None or start > previous_end + 1:
            column = column_of_span[word.span]
        if column is None:
            return None
        if cells[column] and start > previous_end + 1 and "." in word and parse_number(word, ".") is not None:
            return None
        cells[column].append(word)
        previous_end = end
    for words in cells:
        if len(words) > 1 and sum(parse_number(word, ".") is not None for word in words) > 1:
            return None
    return [" ".join(words) for words in cells]


class _ColumnExtents:
    """Where each column starts and ends, judged from the header and the rows that have a word for every heading.

    This also serves a table whose values do not lie exactly under their headings.
    """

    def __init__(self, header: list[Word], rows: list[list[Word]]) -> None:
        full_rows = [header, *(row for row in rows if len(row) == len(header))]
        spans = np.array([[word.span for word in row] for row in full_rows])
        self._starts = spans[..., 0].min(axis=0)
        self._ends = spans[..., 1].max(axis=0)
        self._are_aligned = any(map(_is_padded, full_rows)) and (self._starts[1:] > self._ends[:-1]).all()

    def assign_to_columns(self, row: list[Word]) -> list[str] | None:
        """Return the row's cells with "" for each blank, or None unless every word has one column to itself."""
        cells = [""] * len(self._starts)
        for word in row:
            columns = np.flatnonzero((word.span[0] < self._ends) & (word.span[1] > self._starts))
            if not self._are_aligned or len(columns) != 1 or cells[columns[0]]:
                return None
            cells[columns[0]] = word
        return cells


def align_with_header(header: list[Word], rows: list[list[Word]]) -> list[list[str]]:
    """Return each row's words as one cell for each heading, going by their positions, with "" for a blank.

    A row whose columns cannot be told from the positions is returned as it is.
    """
    column_of_span = _columns_between_gutters(header, rows)
    has_short_rows = any(len(row) < len(header) for row in rows)
    extents = _ColumnExtents(header, rows) if has_short_rows else None
    by_gutters: list[list[str] | None] = [None] * len(rows)
    if column_of_span:
        # Words with single spaces between them may line up by chance.
        padded = [k for k, row in enumerate(rows) if _is_padded(row)]
        for k in padded:
            by_gutters[k] = _cells_under_headings(rows[k], column_of_span, len(header))
        # If a full row does not keep to the gutters, the headings do not stand over their values.
        if any(by_gutters[k] is None and len(rows[k]) == len(header) for k in padded):
            by_gutters = [None] * len(rows)
    aligned_rows = []
    for row, cells in zip(rows, by_gutters, strict=True):
        if not cells and extents and len(row) < len(header):
            cells = extents.assign_to_columns(row)
        aligned_rows.append(cells or list(row))
    return aligned_rows
