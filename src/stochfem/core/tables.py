"""Writing tables as CSV, plain text and LaTeX. Users' text is escaped so that it never runs as a formula."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np

from stochfem.core.arrays import Array, blocks

Cell = str | float | bool | None
Row = Mapping[str, Cell]
Column = Sequence[Cell] | Array
Columns = Mapping[str, Column]

# A CSV file is formatted in blocks of this many cells, which bounds the memory that the text takes.
_CELLS_PER_BLOCK = 500_000
# More rows than these fit no paper, and are slow to format.
_MOST_LATEX_ROWS = 1000


def columns_of(rows: Sequence[Row]) -> dict[str, list[Cell]]:
    """Return a list of rows as columns by heading. A column that is None in every row is left out."""
    keys = dict.fromkeys(key for row in rows for key in row)
    columns = {key: [row.get(key) for row in rows] for key in keys}
    return {key: cells for key, cells in columns.items() if any(cell is not None for cell in cells)}


@dataclass(frozen=True)
class CaptionedTable:
    """A table of a report, with the name of its files, the section in which it appears, and its caption."""

    name: str
    section: str
    caption: str
    columns: dict[str, list[Cell]]

    @property
    def rows(self) -> list[tuple[Cell, ...]]:
        return list(zip(*self.columns.values(), strict=True))

    @property
    def row_count(self) -> int:
        return len(next(iter(self.columns.values()), []))

    def head(self, count: int) -> "CaptionedTable":
        """Return the table with no more than so many of its first rows."""
        return replace(self, columns={heading: cells[:count] for heading, cells in self.columns.items()})


def is_number(value: Any) -> bool:
    """Return whether a value is a Python or NumPy number. True and False do not count as numbers."""
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def format_cell(value: Any, digits: int = 4) -> str:
    """Return a value as short text for people to read.

    A float has `digits` significant digits, an integer has thousands separators, and a boolean is `yes` or `no`.
    None, NaN and infinity give empty text.
    """
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if not is_number(value):
        return "" if value is None else str(value)
    if not math.isfinite(value):
        return ""
    # Adding 0.0 turns -0.0 into 0.0. The exponent loses its plus sign and its leading zeros.
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value + 0.0:.{digits}g}")


def _csv_cell(value: Any) -> str:
    """Return a value as a CSV cell: empty for None and NaN, and quoted or escaped where text needs it."""
    if value is None or value != value:
        return ""
    if not isinstance(value, str):
        return str(value)
    text = value
    # A spreadsheet would run text that starts like a formula.
    if text.lstrip().startswith(("=", "+", "-", "@")) and text != "-":
        text = f"'{text}"
    if re.search(r'[",;\t\r\n]', text):
        text = '"' + text.replace('"', '""') + '"'
    return text


def _csv_column(values: Column) -> list[str]:
    """Return the CSV cell of each value in a column."""
    if not isinstance(values, np.ndarray) and set(map(type, values)) == {float}:
        values = np.array(values)
    if not isinstance(values, np.ndarray):
        return [_csv_cell(value) for value in values]
    # The columns of a grid hold few distinct values, and formatting is most of the work.
    distinct, inverse = np.unique(values, return_inverse=True)
    are_finite_numbers = values.dtype.kind in "fi" and np.isfinite(distinct).all()
    to_text = repr if are_finite_numbers else _csv_cell
    texts = np.array(list(map(to_text, distinct.tolist())), dtype=object)
    return list(texts[inverse])


def write_csv(file: IO[bytes], columns: Columns) -> None:
    """Write the columns, under a row of their headings, as CSV in UTF-8. Numbers keep all their digits."""
    file.write((",".join(map(_csv_cell, columns)) + "\n").encode())
    row_count = len(next(iter(columns.values()), []))
    for rows in blocks(row_count, _CELLS_PER_BLOCK // max(1, len(columns))):
        cells = [_csv_column(values[rows]) for values in columns.values()]
        lines = map(",".join, zip(*cells, strict=True))
        file.write(("\n".join(lines) + "\n").encode())


def as_text(columns: Columns) -> str:
    """Return the columns, under their headings, as aligned plain text for a terminal."""
    rows = [list(columns)]
    for row in zip(*columns.values(), strict=True):
        rows.append([format_cell(cell, 6) for cell in row])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


_LATEX_ESCAPES = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "\n": " ",
    **{character: "\\" + character for character in "&%$#_{}"},
}


def _latex_cell(value: Any) -> str:
    """Return a value as a LaTeX cell: a number in maths mode, or text with its special characters escaped."""
    text = format_cell(value)
    if is_number(value) and text:
        return "$" + re.sub(r"e(-?\d+)", r" \\times 10^{\1}", text).replace(",", "{,}") + "$"
    return "".join(_LATEX_ESCAPES.get(character, character) for character in text)


def _latex_row(cells: Sequence[Cell]) -> str:
    """Return the cells as one row of a LaTeX tabular."""
    return " & ".join(map(_latex_cell, cells)) + r" \\"


def latex(listing: CaptionedTable) -> str:
    """Return a table as a LaTeX tabular that needs no package, with its caption in a comment above it."""
    caption = " ".join(listing.caption.split())
    if listing.row_count > _MOST_LATEX_ROWS:
        caption += f" These are the first {_MOST_LATEX_ROWS:,} of {listing.row_count:,} rows; the CSV file has all."
        listing = listing.head(_MOST_LATEX_ROWS)
    alignment = "".join("r" if any(map(is_number, cells)) else "l" for cells in listing.columns.values())
    lines = [
        f"% {caption}",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        _latex_row(list(listing.columns)),
        r"\hline",
        *map(_latex_row, listing.rows),
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
