"""A table file as rows of cells, and a cell as a number, however people saved them."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from stochfem.core.errors import InputError
from stochfem.readers.text import decode, read_bytes
from stochfem.readers.workbooks import sheets

MAX_BYTES = 500_000_000
MAX_CELLS = 20_000_000

# (line, cells), for the rows that are not blank
Rows = Iterator[tuple[int, list[Any]]]
# A quoted text, or a word with the unit in brackets that may follow it.
_WORD = re.compile(r'"([^"]*)"|(\S+(?:\s+[\[(][^\])]*[\])])?)')


class Word(str):
    """A cell of a table whose columns lie between spaces, with where it starts and ends in its line."""

    span: tuple[int, int]

    @classmethod
    def at(cls, text: str, span: tuple[int, int]) -> "Word":
        word = cls(text)
        word.span = span
        return word


def _word(match: re.Match[str]) -> Word:
    return Word.at((match[1] or match[2] or "").strip(), match.span())


def _filled(rows: Iterable[tuple[int, Iterable[Any]]]) -> Rows:
    for line, row in rows:
        cells = ["" if cell is None else cell.strip() if type(cell) is str else cell for cell in row]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            yield line, cells


def _split(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        for line, row in enumerate(io.StringIO(text), 1):
            yield line, [_word(match) for match in _WORD.finditer(row.expandtabs())]
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=False)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line + 1 and any(cell.count(separator) > 1 and "\n" in cell for cell in cells):
                raise InputError(f"{path}:{line}: a quote opens here and swallows the next rows; close it")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}:{line}: cannot be read as a table ({error}); check its quotes") from None


def readings(path: Path, sheet: str | None = None) -> Iterator[tuple[str, Rows]]:
    """The ways to read a file, each with its name: a workbook's sheets, or a text under each separator."""
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(b"PK\x03\x04"):
        yield from ((f"sheet {name}", _filled(enumerate(rows, 1))) for name, rows in sheets(path, data, sheet))
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an old or protected Excel file; save it as xlsx or CSV")
    else:
        text = decode(data)
        if "\0" in text or (path.suffix.lower() in (".xlsx", ".xlsm") and not text.strip()):
            raise InputError(f"{path}: the file is damaged, or is no table; fetch it again, or save it as xlsx or CSV")
        yield from ((separator, _filled(_split(path, text, separator))) for separator in ";\t,| ")


_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '\u2019]\d{2,3})*[, '\u2019]\d{3}(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '\u2019]\d{3})+(,\d*)?"),
}
# Fortran drops the letter from an exponent of three digits. With fewer decimals it may be a range, such as 0.5-100.
_BARE_EXPONENT = re.compile(r"([+-]?\d?\.\d{3,})([+-][123]\d\d)")


def number(text: str, decimal: str) -> float | None:
    """A cell's number under one decimal mark, with or without thousands separators, or None."""
    other = "," if decimal == "." else "."
    text = text.replace("\u2212", "-").replace("\u2013", "-").removeprefix("'")
    if text.startswith('="'):
        text = text[2:-1]
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(f"[{other} '\u2019]", "", text)
    if other in text or "_" in text:
        return None
    if fortran := _BARE_EXPONENT.fullmatch(text):
        text = "e".join(fortran.groups())
    try:
        value = float(text.replace(decimal, ".").replace("D", "e").replace("d", "e"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None
