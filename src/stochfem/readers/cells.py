"""Splitting a table file into rows of cells, and reading a cell as a number."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from stochfem.core.errors import InputError
from stochfem.readers.text import decode, read_bytes
from stochfem.readers.workbooks import ZIP_SIGNATURE, read_sheets

# Limits that keep a wrongly chosen file from exhausting the memory.
MAX_BYTES = 500_000_000
MAX_CELLS = 20_000_000

# A row's line number in its file, and its cells.
NumberedRow = tuple[int, list[Any]]
# The rows of a table that are not blank.
Rows = Iterator[NumberedRow]
# A layout is one way to split a file into cells. It is named by its separator, as "sheet NAME" in a workbook, or as
# "fixed width" if its columns were found from where they stand.
SPACES = " "
FIXED_WIDTH = "fixed width"
SHEET_PREFIX = "sheet "
_SEPARATORS = (";", "\t", ",", "|", SPACES)
_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"

# A quoted text, a bound such as `> 120`, or a word with the unit in brackets that may follow it.
_WORD = re.compile(r'"([^"]*)"|([<>≤≥]=? \d\S*|\S+(?:\s+[\[(][^\])]*[\])])?)')
# A number with thousands separators, for each decimal mark.
_WITH_THOUSANDS = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '\u2019]\d{2,3})*[, '\u2019]\d{3}(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '\u2019]\d{3})+(,\d*)?"),
}
# Fortran drops the letter from an exponent of three digits. With fewer decimals it may be a range, such as 0.5-100.
_BARE_EXPONENT = re.compile(r"([+-]?\d?\.\d{3,})([+-][123]\d\d)")


class Word(str):
    """A cell of a table whose columns are separated by spaces. `span` is where it starts and ends in its line."""

    span: tuple[int, int]

    @classmethod
    def with_span(cls, text: str, span: tuple[int, int]) -> "Word":
        """Return the text as a word that lies at this span of its line."""
        word = cls(text)
        word.span = span
        return word


def is_sheet(layout: str) -> bool:
    """Return whether a layout's name is that of a sheet, and not a separator."""
    return layout.startswith(SHEET_PREFIX)


def split_into_words(line: str) -> list[Word]:
    """Return the words of a line. A quoted text is one word, and so is a name with its unit in brackets."""
    matches = _WORD.finditer(line.expandtabs())
    return [Word.with_span((match[1] or match[2] or "").strip(), match.span()) for match in matches]


def _non_blank_rows(rows: Iterable[tuple[int, Iterable[Any]]]) -> Rows:
    """Yield the rows that are not blank, with text stripped, None as "" and the empty cells at the end dropped."""
    for line, row in rows:
        stripped = [cell.strip() if type(cell) is str else cell for cell in row]
        cells = ["" if cell is None else cell for cell in stripped]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            yield line, cells


def _split_text(path: Path, text: str, separator: str) -> Rows:
    """Yield the line number and the cells of each row of a text, split at the separator."""
    if separator == SPACES:
        for line, row in enumerate(io.StringIO(text), 1):
            yield line, split_into_words(row)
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


def read_table_file(path: Path) -> bytes | str:
    """Return the bytes of a workbook or the text of any other table, or raise an InputError if the file is neither."""
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(ZIP_SIGNATURE):
        return data
    if data.startswith(_OLD_EXCEL_SIGNATURE):
        raise InputError(f"{path}: this is an old or protected Excel file; save it as xlsx or CSV")
    text = decode(data)
    if "\0" in text or (path.suffix.lower() in (".xlsx", ".xlsm") and not text.strip()):
        raise InputError(f"{path}: the file is damaged, or is no table; fetch it again, or save it as xlsx or CSV")
    return text


def sheet_layouts(path: Path, data: bytes, sheet: str | None) -> Iterator[tuple[str, Rows]]:
    """Yield the layout's name and the rows for the named sheet of a workbook, or else for each of its sheets."""
    for name, rows in read_sheets(path, data, sheet):
        yield SHEET_PREFIX + name, _non_blank_rows(enumerate(rows, 1))


def text_layouts(path: Path, text: str) -> Iterator[tuple[str, Rows]]:
    """Yield each usual separator in turn, with the rows of a text that is split at it."""
    for separator in _SEPARATORS:
        yield separator, _non_blank_rows(_split_text(path, text, separator))


def candidate_layouts(path: Path, sheet: str | None = None) -> Iterator[tuple[str, Rows]]:
    """Return each way to split a workbook or a text file into cells, as the layout's name and its rows."""
    content = read_table_file(path)
    return sheet_layouts(path, content, sheet) if isinstance(content, bytes) else text_layouts(path, content)


def parse_number(text: str, decimal_mark: str) -> float | None:
    """Return the finite number that a text gives with this decimal mark ("." or ","), or None if it gives none.

    Thousands separators, typographic minus signs, a spreadsheet's text prefixes and Fortran's exponents are accepted.
    """
    other_mark = "," if decimal_mark == "." else "."
    text = text.replace("\u2212", "-").replace("\u2013", "-").removeprefix("'")
    if text.startswith('="'):
        text = text[2:-1]
    if _WITH_THOUSANDS[decimal_mark].fullmatch(text):
        text = re.sub(f"[{other_mark} '\u2019]", "", text)
    if other_mark in text or "_" in text:
        return None
    fortran = _BARE_EXPONENT.fullmatch(text)
    if fortran:
        text = "e".join(fortran.groups())
    try:
        value = float(text.replace(decimal_mark, ".").replace("D", "e").replace("d", "e"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def parse_ungrouped_number(text: str) -> float | None:
    """Return the number in a text from a format without thousands separators, where a lone comma is a decimal mark."""
    return parse_number(text, "," if "," in text and "." not in text else ".")


def cell_as_number(cell: Any) -> float | None:
    """Return the number in a cell, or None. Text is read with a decimal point, or failing that a decimal comma."""
    if not isinstance(cell, str):
        return float(cell) if type(cell) in (int, float) else None
    value = parse_number(cell, ".")
    return parse_number(cell, ",") if value is None else value


def holds_number(cell: Any) -> bool:
    """Return whether a cell can be read as a number, with either decimal mark."""
    return cell_as_number(cell) is not None
