"""The columns of a GEF file, and the records after its header, each of which holds one scan."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from stochfem.core.errors import InputError, named_rows
from stochfem.readers.cells import parse_ungrouped_number
from stochfem.readers.site.content import Fault
from stochfem.readers.site.soundings.gef_header import Entry, Header, whole_number
from stochfem.readers.site.soundings.sounding import Column, Sounding, require_within_limit, scan_cell

# GEF allows no more columns, so a larger count comes from a damaged header.
_MAX_COLUMNS = 250
# The explanation that may follow a unit, as in `MPa (megaPascal)`.
_UNIT_IN_WORDS = re.compile(r"(?<=\S)\s*\(.*\)$")


class _Record(NamedTuple):
    """The line of a scan and its cells, among which a separator at the end gives an empty one."""

    line: int
    cells: list[str]


def _describe_column(number: int, entry: Entry | None) -> Column:
    """Return a column from its #COLUMNINFO, which has its number, unit, name and quantity, as far as they go."""
    values = entry.values() if entry else []
    unit = _UNIT_IN_WORDS.sub("", values[1]) if len(values) > 1 else ""
    has_quantity = len(values) > 3
    # A name may hold commas.
    name = ", ".join(values[2:-1] if has_quantity else values[2:])
    return Column(name or f"column {number}", unit, whole_number(values[-1]) if has_quantity else None)


def _read_columns(path: Path, header: Header) -> list[Column]:
    """Return the columns without their cells, or raise an InputError if the header contradicts itself."""
    for key in ("COLUMNINFO", "COLUMNVOID"):
        for entry in header.entries(key):
            if entry.number is None:
                raise InputError(f"{path}:{entry.line}: #{key} must start with the column's number; correct it")
    described: dict[int, Entry] = {}
    for entry in header.entries("COLUMNINFO"):
        if described.setdefault(entry.number or 0, entry).values() != entry.values():
            raise InputError(f"{path}:{entry.line}: column {entry.number} is described twice; correct its number")
    count = whole_number(header.text("COLUMN").partition(",")[0]) or len(described)
    if not described or min(described) < 1 or not max(described) <= count <= _MAX_COLUMNS:
        raise InputError(f"{path}: #COLUMN and #COLUMNINFO do not agree; describe each column, counting from 1")
    return [_describe_column(number, described.get(number)) for number in range(1, count + 1)]


def _void_text(header: Header, number: int, column: Column) -> str:
    """Return the value that marks a missing reading in a column as it is written, or "" if the header gives none."""
    entries = [entry for entry in header.entries("COLUMNVOID") if entry.number == number]
    if not entries and column.quantity:
        entries = [entry for entry in header.entries("QNVOID") if entry.number == column.quantity]
    return entries[-1].values(2)[1] if entries else ""


def _split_records(path: Path, header: Header, lines: list[str], count: int) -> list[_Record]:
    """Return the records after the header, or raise an InputError if there are too many, none, or a second header."""
    column_separator = header.text("COLUMNSEPARATOR") or None
    record_separator = header.text("RECORDSEPARATOR")
    data_lines = lines[header.end_line :]
    ended_count = sum(text.count(record_separator) for text in data_lines) if record_separator else 0
    require_within_limit(path, max(ended_count, len(data_lines) - data_lines.count("")) * count)
    records = []
    for line, text in enumerate(data_lines, header.end_line + 1):
        if "#" in text and re.search(r"#\s*(GEFID|EOH)\s*=", text, re.IGNORECASE):
            raise InputError(f"{path}:{line}: a second header follows the scans; save each sounding as its own file")
        for record in filter(str.strip, text.split(record_separator) if record_separator else [text]):
            cells = [cell.strip() for cell in record.split(column_separator, _MAX_COLUMNS)]
            if any(cells):
                records.append(_Record(line, cells))
    if not records:
        raise InputError(f"{path}: this GEF file has a header but no scans; fetch the file again")
    return records


def _leading_count(cells: list[str]) -> int:
    """Return how many cells a record has up to its last number."""
    count = len(cells)
    while count and parse_ungrouped_number(cells[count - 1]) is None:
        count -= 1
    return count


def _fitting(records: list[_Record], count: int, may_have_text: bool) -> list[bool]:
    """Return for each record whether it has one cell for each of the `count` columns.

    A record that has lost or gained a value would put the later ones in the wrong columns. It shows by a separator or
    a comment in the last column, or by a number after that column, where most records have none.
    """

    def has_number_after(cells: list[str]) -> bool:
        return len(cells) > count and parse_ungrouped_number(cells[count]) is not None

    most_are_longer = sum(len(cells) > count for _, cells in records) * 2 > len(records)
    most_have_number_after = sum(has_number_after(cells) for _, cells in records) * 2 > len(records)

    def fits(cells: list[str]) -> bool:
        if len(cells) == count:
            return not most_are_longer or parse_ungrouped_number(cells[-1]) is not None
        if may_have_text and len(cells) > count:
            return most_have_number_after or not has_number_after(cells)
        return len(cells) > count and not any(cells[count:])

    return [fits(cells) for _, cells in records]


def _misfit_error(path: Path, misfits: list[_Record], total: int, count: int) -> InputError:
    """Return the error for a file most of whose scans do not fit its columns, with the likeliest cause."""
    width, _ = Counter(sum(map(bool, cells)) for _, cells in misfits).most_common(1)[0]
    line, cells = next(record for record in misfits if sum(map(bool, record.cells)) == width)
    text = " ".join(cells)
    separators = [mark for mark in ";:|," if text.count(mark) >= max(count - 1, 1)]
    if width < count and separators:
        remedy = f"they are separated by '{separators[0]}', so write #COLUMNSEPARATOR= {separators[0]} in the header"
    elif width < count <= len(text.split()):
        remedy = "they are separated by spaces, so delete #COLUMNSEPARATOR from the header"
    elif width > count >= _leading_count(cells):
        remedy = "text follows the numbers, so write #COLUMNTEXT= 1 in the header"
    else:
        remedy = "correct #COLUMN and #COLUMNINFO, or the separators in the header"
    return InputError(
        f"{path}:{line}: {len(misfits):,} of the {total:,} scans do not fit the {count} columns, and this one has "
        f"{width} value{'s' * (width != 1)}; {remedy}"
    )


def _is_cut_within_number(records: list[_Record], lines: list[str], count: int, void: float | None) -> bool:
    """Return whether the file stops within the number in the last of the `count` columns.

    That number then has fewer decimals than those above it. If their decimals vary, it must also lack the separator
    which follows them.
    """
    last_cell = records[-1].cells[-1]
    above = [record for record in records[:-1] if len(record.cells) >= count]
    if not (above and last_cell and len(records[-1].cells) == count and lines[-1].endswith(last_cell)):
        return False
    lacks_separator = not lines[above[-1].line - 1].rstrip().endswith(above[-1].cells[count - 1])
    numbers = [cells[count - 1] for _, cells in above if scan_cell(cells[count - 1], void) != ""]
    decimals = {_decimal_count(number) for number in numbers}
    is_short = _decimal_count(last_cell) < max(decimals, default=0) and scan_cell(last_cell, void) != ""
    return is_short and (lacks_separator or len(decimals) == 1)


def _decimal_count(number: str) -> int:
    """Return how many characters follow the decimal mark of a number."""
    return len(number.replace(",", ".").partition(".")[2])


def _scans_to_skip(sounding: Sounding, header: Header, scan_count: int) -> int:
    """Return how many scans precede #FIRSTSCAN, and note a count of scans that differs from the header's."""
    first = max(whole_number(header.text("FIRSTSCAN")) or 1, 1)
    last = whole_number(header.text("LASTSCAN") or header.text("ROW")) or 0
    # The scans before the first may be in the file, or have been removed from it.
    are_removed = first > scan_count or scan_count <= last - first + 1
    if scan_count < last - first + 1:
        sounding.note(f"there are {scan_count:,} scans, but the header says {last:,}; the file may be cut short.")
    elif 0 < last < scan_count:
        sounding.note(f"there are {scan_count:,} scans, though the header says {last:,}; the later ones are read too.")
    if first == 1 or are_removed:
        return 0
    sounding.note(f"skipped the {first - 1:,} scans before #FIRSTSCAN.")
    return first - 1


def read_scans(path: Path, header: Header, lines: list[str]) -> Sounding:
    """Return the columns and the scans in the lines of a GEF file.

    A damaged scan is skipped with a note. An InputError is raised if most scans do not fit the columns.
    """
    columns = _read_columns(path, header)
    records = _split_records(path, header, lines, len(columns))
    sounding = Sounding(path, columns, [])
    may_have_text = bool(header.entries("COLUMNTEXT"))
    described_count = max(entry.number or 0 for entry in header.entries("COLUMNINFO"))
    fits = _fitting(records, len(columns), may_have_text)
    if not any(fits) and all(_fitting(records, described_count, may_have_text=False)):
        sounding.note(f"#COLUMN says {len(columns)}, but {described_count} columns are described, and are there.")
        del columns[described_count:]
        fits = [True] * len(records)
    misfits = [record for record, fit in zip(records, fits, strict=True) if not fit]
    if len(misfits) * 2 > len(records):
        raise _misfit_error(path, misfits, len(records), len(columns))
    if misfits:
        rows = named_rows(line for line, _ in misfits)
        sounding.note(f"skipped {rows}, where a scan does not have one value for each of the {len(columns)} columns.")
    void_texts = [_void_text(header, number, column) for number, column in enumerate(columns, 1)]
    voids = [parse_ungrouped_number(text) for text in void_texts]
    if fits[-1] and _is_cut_within_number(records, lines, len(columns), voids[-1]):
        sounding.note(f"skipped row {records[-1].line}, since the file seems cut off in its last number.")
        fits[-1] = False
    first = _scans_to_skip(sounding, header, len(records))
    scans = [record for record, fit in zip(records[first:], fits[first:], strict=True) if fit]
    sounding.lines = [line for line, _ in scans]
    for i, (column, void) in enumerate(zip(columns, voids, strict=True)):
        column.cells = [scan_cell(cells[i], void) for _, cells in scans]
    sounding.blank_damaged_cells()
    for column, text, void in zip(columns, void_texts, voids, strict=True):
        if void is None and re.search(r"\d", text):
            problem = f"the void value of '{column.name}' is '{text[:20]}', which is no number; correct its #COLUMNVOID"
            column.fault = Fault(header.end_line, problem)
    return sounding
