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
from stochfem.readers.text import plain_spaces

MAX_UNPACKED = 1_000_000_000
_NO_VALUE = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^>]*/>)\s*(?!<(?:\w+:)?v>[^<]|\s)")


class Uncomputed(str):
    """A formula that was saved without its value, as scripts write them."""


@contextmanager
def _reading(path: Path) -> Iterator[None]:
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


def _rows(path: Path, values: Any, formulas: Any) -> Iterator[list[Any]]:
    """`formulas` is the same sheet with its formulas in place of their values, if some have none."""
    # Some programs write wrong dimensions, at which reading would stop.
    for page in (values, formulas or values):
        page.reset_dimensions()
    cells, written = values.iter_rows(), formulas.iter_rows() if formulas else None
    while True:
        with _reading(path):
            row, sources = next(cells, None), next(written, ()) if written else ()
        if row is None:
            return
        found = [plain_spaces(cell.value) if isinstance(cell.value, str) else cell.value for cell in row]
        for i, (cell, source) in enumerate(zip(row, sources, strict=False)):
            # A formula whose value is empty text has the type of text.
            if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                found[i] = Uncomputed(source.value if isinstance(source.value, str) else "=...")
        yield found


def sheets(path: Path, data: bytes, wanted: str | None) -> Iterator[tuple[str, Iterator[list[Any]]]]:
    """The name and the rows of the wanted sheet, or else of each."""
    import openpyxl

    with _reading(path):
        _require_xlsx(path, archive := zipfile.ZipFile(io.BytesIO(data)))
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        # openpyxl passes over a sheet whose part is lost.
        listed = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
        if len(re.findall(rb"""<(?:\w+:)?sheet\s[^>]*:id=["'][^"']""", listed)) > len(book.sheetnames):
            raise zipfile.BadZipFile
        lacking = any(_NO_VALUE.search(archive.read(name)) for name in archive.namelist() if "worksheets/" in name)
        formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True) if lacking else None
    if wanted is not None and wanted not in book.sheetnames:
        raise InputError(f"{path} has no sheet '{wanted}'; {suggest(wanted, book.sheetnames)}")
    for page in book.worksheets:
        if wanted in (None, page.title):
            yield page.title, _rows(path, page, formulas[page.title] if formulas else None)
