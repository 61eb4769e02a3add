"""Reading GEF files, each of which holds one sounding.

The meanings of the numbers in the header are those of the standard GEF-CPT-Report.
"""

import re
from collections import Counter
from pathlib import Path

from stochfem.core.errors import InputError, named_rows
from stochfem.readers.cells import parse_ungrouped_number
from stochfem.readers.site.content import Aspect, Fault, Hole, Remark, SiteFile
from stochfem.readers.site.soundings.depths import CORRECTED_DEPTH, PENETRATION_LENGTH, settle_depths
from stochfem.readers.site.soundings.gef_header import Entry, Header
from stochfem.readers.site.soundings.gef_scans import read_scans
from stochfem.readers.site.soundings.place import Survey, place_hole
from stochfem.readers.site.soundings.quantities import CONE_QUANTITIES
from stochfem.readers.site.soundings.sounding import Sounding, require_within_limit
from stochfem.readers.site.soundings.statements import DepthStatements, Statement

# The numbers of #MEASUREMENTTEXT.
_LOCAL_GRID = 7
_LOCAL_DATUM = 8
_REFERENCE_LEVEL = 9
_LEVEL_METHOD = 42
_POSITION_METHOD = 43
# The numbers of #MEASUREMENTVAR.
_SLEEVE_DISTANCE = 5
_PREDRILLED_DEPTH = 13
_WATER_DEPTH = 15
_END_DEPTH = 16
# The keys that say that a column holds an instrument's raw signal.
_CALIBRATION_KEYS = ("COLUMNOFFSET", "COLUMNAMPLIFIER", "COLUMNPOWERSUPPLY")
# A line that has lost its # or its = but still names one of the entries that place the readings.
_DAMAGED_ENTRIES: dict[Aspect, re.Pattern[str]] = {
    "position": re.compile(r"\W*XYID\b", re.IGNORECASE),
    "level": re.compile(r"\W*ZID\b", re.IGNORECASE),
    "depth": re.compile(rf"\W*MEASUREMENTVAR\W+{_PREDRILLED_DEPTH}\b", re.IGNORECASE),
}


def _other_test(path: Path, header: Header) -> str | None:
    """Return the code of a file that says that it is no cone test, or None. A borehole log raises an InputError."""
    for key in ("REPORTCODE", "PROCEDURECODE"):
        code = header.text(key).partition(",")[0].strip()
        if "BORE" in code.upper():
            raise InputError(
                f"{path}: this is a borehole log ({code}), which holds logs and no readings; give the file of a cone "
                "test"
            )
        if "DISS" in code.upper() or (code.upper().startswith("GEF-") and "CPT" not in code.upper()):
            return code
        if "CPT" in code.upper():
            return None
    return None


def _read_hole(header: Header) -> Hole:
    """Return the sounding's position and ground level, from #XYID and #ZID."""
    position = None
    level = None
    if header.entries("XYID"):
        entry = header.entries("XYID")[0]
        system, east, north, *errors = entry.values(3)
        description = header.measurement_text(_LOCAL_GRID)
        method = header.measurement_text(_POSITION_METHOD)
        position = Survey("#XYID", entry.line, [east, north], system, description, tuple(errors[:2]), method)
    if header.entries("ZID"):
        entry = header.entries("ZID")[0]
        system, height, *errors = entry.values(2)
        description = header.measurement_text(_LOCAL_DATUM)
        method = header.measurement_text(_LEVEL_METHOD)
        level = Survey("#ZID", entry.line, [height], system, description, tuple(errors[:1]), method)
    return place_hole(position, level)


def _check_header(sounding: Sounding, header: Header, lines: list[str]) -> None:
    """Note the lines that have no key, and mark as faults the entries that place the readings if they are unclear."""
    if header.damaged_lines:
        sounding.note(f"skipped {named_rows(header.damaged_lines)} of the header, where there is no #KEY=.")
    for line in header.damaged_lines:
        for aspect, pattern in _DAMAGED_ENTRIES.items():
            if pattern.match(lines[line - 1]):
                text = "this line of the header does not start with #KEY=; correct it"
                sounding.remarks.append(Remark(aspect, text, line, is_fault=True))
    predrilled = [entry for entry in header.entries("MEASUREMENTVAR") if entry.number == _PREDRILLED_DEPTH]
    single_entries: dict[Aspect, list[Entry]] = {
        "position": header.entries("XYID"),
        "level": header.entries("ZID"),
        "depth": predrilled,
    }
    for aspect, entries in single_entries.items():
        numbers = [[parse_ungrouped_number(value) for value in entry.values()[:3]] for entry in entries]
        for entry, repeated in zip(entries, numbers, strict=True):
            if repeated != numbers[0]:
                text = f"this line repeats line {entries[0].line} with other values; delete one of them"
                sounding.remarks.append(Remark(aspect, text, entry.line, is_fault=True))


def _withhold_raw_signals(sounding: Sounding, header: Header) -> None:
    """Keep each column that awaits a calibration from being used."""
    remedy = "apply that to the column if it has not been, and delete the line"
    for key in _CALIBRATION_KEYS:
        for entry in header.entries(key):
            if key == "COLUMNOFFSET" and all(parse_ungrouped_number(value) == 0 for value in entry.values()[1:]):
                continue
            if entry.number is None or not 1 <= entry.number <= len(sounding.columns):
                raise InputError(f"{sounding.path}:{entry.line}: #{key} names no column; correct it, or delete it")
            column = sounding.columns[entry.number - 1]
            cause = f"'{column.name}' is a raw signal, since stochfem does not apply its #{key}"
            if column.quantity in (PENETRATION_LENGTH, CORRECTED_DEPTH):
                sounding.remarks.append(Remark("depth", f"{cause}; {remedy}", entry.line, is_fault=True))
            else:
                column.fault = Fault(entry.line, f"{cause}; {remedy}")


def _tell_columns_apart(sounding: Sounding) -> None:
    """Leave a quantity number only to the last column that has it, and add its position to a name that is repeated."""
    names = Counter(column.name for column in sounding.columns)
    last_with = {column.quantity: column for column in sounding.columns}
    for number, column in enumerate(sounding.columns, 1):
        if names[column.name] > 1:
            column.name += f" {number}"
    for column in sounding.columns:
        last = last_with[column.quantity]
        if column.quantity in CONE_QUANTITIES and column is not last:
            sounding.note(f"'{column.name}' and '{last.name}' both claim quantity {column.quantity}; the last has it.")
        if column is not last:
            column.quantity = None


def _depth_statements(header: Header) -> DepthStatements:
    """Return what the header says about the depths of the scans."""

    def statement(key: str, number: int) -> Statement | None:
        entry = header.numbered(key, number)
        if entry is None:
            return None
        _, text, unit, *_ = entry.values(3)
        return Statement(f"#{key} {number}", entry.line, text, unit)

    return DepthStatements(
        reference=statement("MEASUREMENTTEXT", _REFERENCE_LEVEL),
        predrilled=statement("MEASUREMENTVAR", _PREDRILLED_DEPTH),
        end=statement("MEASUREMENTVAR", _END_DEPTH),
        water=statement("MEASUREMENTVAR", _WATER_DEPTH),
        sleeve=statement("MEASUREMENTVAR", _SLEEVE_DISTANCE),
    )


def read_gef(path: Path, text: str) -> SiteFile | None:
    """Return the scans and the hole in the text of a GEF file, or None if it is in another format."""
    if not re.search(r"^\s*#\s*GEFID\s*=", text[:2000], re.IGNORECASE | re.MULTILINE):
        return None
    require_within_limit(path, text.count("\n"))
    lines = text.split("\n")
    header = Header(path, lines)
    other_test = _other_test(path, header)
    if header.text("DATAFORMAT").upper() not in ("", "ASCII"):
        raise InputError(f"{path}: the data of this GEF file are not ASCII; export them as such")
    sounding = read_scans(path, header, lines)
    if other_test:
        sounding.note(f"this is a {other_test} and no cone test, so no column is taken as the depth.")
        for column in sounding.columns:
            column.quantity = None
    _check_header(sounding, header, lines)
    _withhold_raw_signals(sounding, header)
    _tell_columns_apart(sounding)
    hole = _read_hole(header)
    depths = None if other_test else settle_depths(sounding, _depth_statements(header), hole.level)
    return sounding.site_file(header.text("TESTID") or path.stem, hole, header.end_line, depths)
