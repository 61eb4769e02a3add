"""Tables whose columns line up, so that a cell may be blank or hold several words."""

from itertools import pairwise

import numpy as np

from stochfem.readers.cells import Word, number

Span = tuple[int, int]


def _is_padded(row: list[Word]) -> bool:
    return row[0].span[0] > 0 or any(right.span[0] - left.span[1] > 1 for left, right in pairwise(row))


def _columns_between_gutters(header: list[Word], rows: list[list[Word]]) -> dict[Span, int | None] | None:
    """The column of each span, if blanks run down the whole table between all headings. None is under no heading."""
    blocks, block, reach = {}, -1, -1
    for start, end in sorted({word.span for row in (header, *rows) for word in row}):
        block, reach = block + (start > reach), max(reach, end)
        blocks[start, end] = block
    headed = {blocks[word.span]: i for i, word in enumerate(header)}
    return {span: headed.get(block) for span, block in blocks.items()} if len(headed) == len(header) else None


def _under_headings(row: list[Word], columns: dict[Span, int | None], count: int) -> list[str] | None:
    """A word under no heading carries on the one just before it. None if the row does not keep to the columns."""
    cells: list[list[str]] = [[] for _ in range(count)]
    column, end = None, -2
    for word in row:
        own = columns[word.span]
        column, end = own if own is not None or word.span[0] > end + 1 else column, word.span[1]
        if column is None:
            return None
        cells[column].append(word)
    if any(len(words) > 1 and sum(number(word, ".") is not None for word in words) > 1 for words in cells):
        return None
    return [" ".join(words) for words in cells]


class _FullRows:
    """The columns as the rows with a word for each heading have them, which need not be under the headings."""

    def __init__(self, header: list[Word], rows: list[list[Word]]) -> None:
        full = [header, *(row for row in rows if len(row) == len(header))]
        spans = np.array([[word.span for word in row] for row in full])
        self._starts, self._ends = spans[..., 0].min(axis=0), spans[..., 1].max(axis=0)
        self._line_up = any(map(_is_padded, full)) and (self._starts[1:] > self._ends[:-1]).all()

    def place(self, row: list[Word]) -> list[str] | None:
        cells = [""] * len(self._starts)
        for word in row:
            columns = np.flatnonzero((word.span[0] < self._ends) & (word.span[1] > self._starts))
            if not self._line_up or len(columns) != 1 or cells[columns[0]]:
                return None
            cells[columns[0]] = word
        return cells


def in_columns(header: list[Word], rows: list[list[Word]]) -> list[list[str]]:
    """The rows with "" for each blank. One whose columns cannot be told stays as it is."""
    columns = _columns_between_gutters(header, rows)
    full = _FullRows(header, rows) if any(len(row) < len(header) for row in rows) else None

    def placed(row: list[Word]) -> list[str] | None:
        # Words with single spaces between them may line up by chance.
        if columns and _is_padded(row) and (cells := _under_headings(row, columns, len(header))):
            return cells
        return full.place(row) if full and len(row) < len(header) else None

    return [placed(row) or list(row) for row in rows]
