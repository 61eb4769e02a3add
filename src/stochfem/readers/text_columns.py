"""The columns of a table that are read as text, in which one label may stand for several rows."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from pathlib import Path

from stochfem.readers.cells import MAX_BYTES, NumberedRow
from stochfem.readers.text import read_bytes
from stochfem.readers.workbooks import merged_ranges

_DITTO_MARKS = ('"', "''", "〃", "”", "„", '-"-', "ditto", "do.", "dto.")


def text_columns(path: Path, sheet: str, rows: list[NumberedRow], columns: Mapping[str, int]) -> dict[str, list[str]]:
    """Return the cells of each column. A merged cell counts in all its rows, and a ditto mark repeats the cell above.

    `sheet` is the name of the workbook's sheet, or "" for a text file.
    """
    texts = {key: [str(row[i]) if i < len(row) else "" for _, row in rows] for key, i in columns.items()}
    has_blanks = any("" in cells for cells in texts.values())
    ranges = merged_ranges(path, read_bytes(path, MAX_BYTES), sheet) if sheet and has_blanks else []
    lines = [line for line, _ in rows]
    for key, cells in texts.items():
        for column, first_line, _, last_line in ranges:
            start = bisect_left(lines, first_line)
            if column == columns[key] + 1 and lines[start : start + 1] == [first_line]:
                end = bisect_right(lines, last_line)
                cells[start:end] = [cells[start]] * (end - start)
        for k in range(1, len(cells)):
            if cells[k].lower() in _DITTO_MARKS:
                cells[k] = cells[k - 1]
    return texts
