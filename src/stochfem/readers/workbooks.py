"""The sheets of an xlsx workbook as rows of cells."""

import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from stochfem.core.errors import InputError, suggest
from stochfem.readers.text import normalise_spaces

# The first bytes of a zip archive, and so of an xlsx file.
ZIP_SIGNATURE = b"PK\x03\x04"
# The most bytes to which a workbook may unpack, so that a small file cannot exhaust the memory.
MAX_UNPACKED = 1_000_000_000
_FORMULA_WITHOUT_VALUE = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^>]*/>)\s*(?!<(?:\w+:)?v>[^<]|\s)")
_SHEET_ENTRY = re.compile(rb"""<(?:\w+:)?sheet\s[^>]*:id=["'][^"']""")
_MERGED_RANGE = re.compile(rb"""<(?:\w+:)?mergeCell\s[^>]*?ref=["']([A-Z]+\d+:[A-Z]+\d+)["']""")


class UncomputedFormula(str):
    """The text of a formula that was saved without its value, as happens when a script writes a workbook."""


@contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    """Silence warnings inside the block, and turn its errors into an InputError that calls the workbook damaged."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    # openpyxl lets the errors of its zip and XML libraries through, and raises its own of several kinds.
    except (
        zipfile.BadZipFile,
        zlib.error,
        SyntaxError,
        LookupError,
        OSError,
        EOFError,
        ValueError,
        TypeError,
        RuntimeError,
    ):
        raise InputError(
            f"{path}: the workbook is damaged, as by a copy that was cut short; fetch it again, or let the spreadsheet "
            "repair it and save it as xlsx or CSV"
        ) from None


def _require_xlsx(path: Path, archive: zipfile.ZipFile) -> None:
    """Raise an InputError unless a zip archive is an ordinary xlsx workbook within the size limit."""
    names = archive.namelist()
    if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED:
        raise InputError(f"{path}: the workbook unpacks to over {MAX_UNPACKED / 1e6:g} MB; save the table as CSV")
    if "xl/workbook.bin" in names or "content.xml" in names:
        what = "an OpenDocument" if "content.xml" in names else "a binary Excel (xlsb)"
        raise InputError(f"{path}: this is {what} file; save it as xlsx or CSV")
    if not any(name.startswith("xl/") for name in names):
        raise InputError(f"{path}: this is a zip archive but no workbook; unpack it, and name the table in it")
    if "xl/workbook.xml" in names and b"purl.oclc.org/ooxml/spreadsheetml" in archive.read("xl/workbook.xml"):
        raise InputError(
            f"{path}: the workbook is saved as Strict Open XML, which is not read; save it as an ordinary Excel "
            "workbook (xlsx), or as CSV"
        )


def _require_all_sheets(archive: zipfile.ZipFile, sheet_count: int) -> None:
    """Raise BadZipFile if a workbook lists more sheets than were loaded. openpyxl skips a sheet whose part is lost."""
    index = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
    if len(_SHEET_ENTRY.findall(index)) > sheet_count:
        raise zipfile.BadZipFile


def _has_uncomputed_formulas(archive: zipfile.ZipFile) -> bool:
    """Return whether any sheet of a workbook has a formula that was saved without its value."""
    parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
    return any(map(_FORMULA_WITHOUT_VALUE.search, parts))


def _sheet_rows(path: Path, value_sheet: Any, formula_sheet: Any) -> Iterator[list[Any]]:
    """Yield the values in each row of a sheet, with an `UncomputedFormula` for each formula that has no value.

    `formula_sheet` is the same sheet loaded with its formulas in place of their values, or None if all have values.
    """
    # Some programs write wrong dimensions, at which reading would stop.
    value_sheet.reset_dimensions()
    value_rows = value_sheet.iter_rows()
    formula_rows = iter(())
    if formula_sheet:
        formula_sheet.reset_dimensions()
        formula_rows = formula_sheet.iter_rows()
    while True:
        with _reporting_damage(path):
            row = next(value_rows, None)
            formula_row: Any = next(formula_rows, ())
        if row is None:
            return
        values = [normalise_spaces(cell.value) if isinstance(cell.value, str) else cell.value for cell in row]
        for i, (cell, formula) in enumerate(zip(row, formula_row, strict=False)):
            # A formula whose value is empty text also gives None, but has the type of text and not "n".
            if formula.data_type == "f" and cell.value is None and cell.data_type == "n":
                values[i] = UncomputedFormula(formula.value if isinstance(formula.value, str) else "=...")
        yield values


def read_sheets(path: Path, data: bytes, wanted: str | None) -> Iterator[tuple[str, Iterator[list[Any]]]]:
    """Yield the name and the rows of the sheet `wanted` in a workbook's bytes, or of every sheet if that is None."""
    import openpyxl

    with _reporting_damage(path):
        archive = zipfile.ZipFile(io.BytesIO(data))
        _require_xlsx(path, archive)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        _require_all_sheets(archive, len(book.sheetnames))
        formula_book = None
        if _has_uncomputed_formulas(archive):
            formula_book = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
    if wanted is not None and wanted not in book.sheetnames:
        raise InputError(f"{path} has no sheet '{wanted}'; {suggest(wanted, book.sheetnames)}")
    for sheet in book.worksheets:
        if wanted in (None, sheet.title):
            formula_sheet = formula_book[sheet.title] if formula_book else None
            yield sheet.title, _sheet_rows(path, sheet, formula_sheet)


def merged_ranges(path: Path, data: bytes, sheet: str) -> list[tuple[int, int, int, int]]:
    """Return the first column and row, then the last column and row, all from 1, of each merged range in a sheet."""
    import openpyxl
    from openpyxl.utils import range_boundaries

    with _reporting_damage(path):
        book: Any = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
        # openpyxl lists these ranges only if it holds every cell in memory.
        part = zipfile.ZipFile(io.BytesIO(data)).read(book[sheet]._worksheet_path)  # noqa: SLF001
        ranges: list[Any] = [range_boundaries(text.decode()) for text in _MERGED_RANGE.findall(part)]
    return ranges
