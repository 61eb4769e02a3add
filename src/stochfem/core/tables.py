"""Tables as CSV and LaTeX. Users' text stays text in both."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from stochfem.core.arrays import Array, blocks

Cell = str | float | bool | None
Row = Mapping[str, Cell]
Column = Sequence[Cell] | Array
Columns = Mapping[str, Column]


def columns_of(rows: Sequence[Row]) -> dict[str, list[Cell]]:
    """A column that is empty in every row is left out."""
    keys = dict.fromkeys(key for row in rows for key in row)
    columns = {key: [row.get(key) for row in rows] for key in keys}
    return {key: cells for key, cells in columns.items() if any(cell is not None for cell in cells)}


@dataclass(frozen=True)
class Listing:
    """A table with a caption, for the given section of a report."""

    name: str
    section: str
    caption: str
    columns: dict[str, list[Cell]]

    @property
    def rows(self) -> list[tuple[Cell, ...]]:
        return list(zip(*self.columns.values(), strict=True))


def is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def short(value: Any, digits: int = 4) -> str:
    """A cell for people to read."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if is_number(value):
        return re.sub(r"e\+?(-?)0*", r"e\1", f"{value + 0.0:.{digits}g}") if math.isfinite(value) else ""
    return "" if value is None else str(value)


def _csv_cell(value: Any) -> str:
    if value is None or value != value:
        return ""
    if not isinstance(value, str):
        return str(value)
    # A spreadsheet would run text that starts like a formula.
    text = f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) and value != "-" else value
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def _csv_column(values: Column) -> list[str]:
    if not isinstance(values, np.ndarray):
        return [_csv_cell(value) for value in values]
    # The columns of a grid hold few distinct values, and formatting is most of the work.
    distinct, which = np.unique(values, return_inverse=True)
    plain = values.dtype.kind in "fi" and np.isfinite(distinct).all()
    texts = np.array(list(map(repr if plain else _csv_cell, distinct.tolist())), dtype=object)
    return list(texts[which])


def write_csv(file: IO[bytes], columns: Columns) -> None:
    file.write((",".join(map(_csv_cell, columns)) + "\n").encode())
    for rows in blocks(len(next(iter(columns.values()), [])), 500_000 // max(1, len(columns))):
        cells = [_csv_column(values[rows]) for values in columns.values()]
        file.write(("\n".join(map(",".join, zip(*cells, strict=True))) + "\n").encode())


def as_text(columns: Columns) -> str:
    """Aligned columns for a terminal."""
    rows = [list(columns), *([short(cell, 6) for cell in row] for row in zip(*columns.values(), strict=True))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}"}
_LATEX |= {">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}", "\n": " "} | {
    c: "\\" + c for c in "&%$#_{}"
}


def _latex_cell(value: Any) -> str:
    if is_number(value) and (text := short(value)):
        return "$" + re.sub(r"e(-?\d+)", r" \\times 10^{\1}", text).replace(",", "{,}") + "$"
    return "".join(_LATEX.get(character, character) for character in short(value))


def latex(listing: Listing) -> str:
    """A tabular that needs no package."""
    alignment = "".join("r" if any(map(is_number, cells)) else "l" for cells in listing.columns.values())
    heading, *rows = (" & ".join(map(_latex_cell, row)) + r" \\" for row in [tuple(listing.columns), *listing.rows])
    lines = [
        f"% {' '.join(listing.caption.split())}",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        heading,
        r"\hline",
    ]
    return "\n".join([*lines, *rows, r"\hline", r"\end{tabular}", ""])
