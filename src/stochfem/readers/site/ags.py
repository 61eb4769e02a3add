"""Reading AGS4 files: groups of quoted cells, in which each row starts with GROUP, HEADING, UNIT, TYPE or DATA.

The group LOCA lists the holes, and the group GEOL their strata. A heading starts with the name of its group.
"""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.readers.cells import cell_as_number
from stochfem.readers.site.content import Hole, Sheet, SiteFile

# The heading under which every group names the hole.
HOLE_HEADING = "LOCA_ID"
# The format is recognised from this many characters at the start of the file.
_SAMPLE_LENGTH = 20_000
_AGS3 = re.compile(r'^\s*"\*\*\??[A-Z]{3,4}"', re.MULTILINE)
# A GROUP row followed by a HEADING row. The pattern captures the separator.
_AGS4 = re.compile(r"""^\s*"?GROUP"?\s*([,;\t]).*\n[\s,;"]*HEADING"?\s*\1""", re.MULTILINE)
# The start of another row inside a cell, which shows that a quote was left open.
_SWALLOWED_ROW = re.compile(r"\n\s*(DATA|GROUP)?$|\n\"?(DATA|GROUP)\b")


def _split_rows(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the cells of each row that is not blank."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if any(_SWALLOWED_ROW.search(cell) for cell in row if "\n" in cell):
                raise InputError(f"{path}:{line}: a quote opens here and swallows the next row; close it")
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}:{line}: cannot be read as AGS4 ({error}); check its quotes") from None


def _fit_to_width(path: Path, line: int, cells: list[str], width: int, may_be_short: bool) -> list[str]:
    """Return exactly `width` cells, by dropping or adding blanks at the end, or raise an InputError.

    A spreadsheet pads rows with blanks, or drops the last blanks along with the quotes. Only then may a row be short.
    """
    if any(cells[width:]) or (len(cells) < width and not may_be_short):
        raise InputError(
            f"{path}:{line}: this row has {len(cells)} cells under {width} headings; correct it, and double any quote "
            "inside a cell"
        )
    return (cells + [""] * width)[:width]


def _depth_heading(name: str, sheet: Sheet) -> str | None:
    """Return the heading of the fullest column of depths in the group `name`, or None if the group has none."""
    candidates = [f"{name}_DPTH", "SPEC_DPTH", f"{name}_TOP", "SAMP_TOP"]
    candidates += [heading for heading in sheet.headings if heading.endswith("_DPTH")]
    present = [heading for heading in candidates if heading in sheet.headings]
    return max(present, key=sheet.filled_count, default=None)


def _parse_groups(path: Path, text: str, separator: str) -> list[tuple[str, Sheet]]:
    """Return the name and the table of each group, in the file's order. A name may occur more than once."""
    groups: list[tuple[str, Sheet]] = []
    # The name in the latest GROUP row, until its HEADING row has come.
    new_name = None
    is_unquoted = '"GROUP"' not in text
    for line, (kind, *cells) in _split_rows(path, text, separator):
        if kind == "GROUP" and cells:
            new_name = cells[0]
        elif kind == "HEADING" and new_name:
            while cells and not cells[-1]:
                cells.pop()
            groups.append((new_name, Sheet(line, cells, [""] * len(cells), [])))
            new_name = None
        elif kind in ("UNIT", "TYPE", "DATA") and groups and not new_name:
            name, sheet = groups[-1]
            cells = _fit_to_width(path, line, cells, len(sheet.headings), is_unquoted)
            if kind == "UNIT":
                groups[-1] = (name, replace(sheet, units=cells))
            elif kind == "DATA":
                sheet.rows.append((line, cells))
        elif groups or new_name:
            expected = "HEADING" if new_name else "GROUP, UNIT, TYPE or DATA"
            raise InputError(
                f"{path}:{line}: this row starts with '{kind[:30]}', where AGS4 has {expected}; correct it"
            )
    return groups


def _merge_groups(path: Path, groups: list[tuple[str, Sheet]]) -> dict[str, Sheet]:
    """Return the groups by name, with the rows of a repeated group appended to its first occurrence.

    Groups repeat in files that were joined. An InputError is raised if their headings or units differ.
    """
    merged: dict[str, Sheet] = {}
    for name, sheet in groups:
        if name not in merged:
            merged[name] = sheet
        elif merged[name].headings == sheet.headings and merged[name].units == sheet.units:
            merged[name].rows.extend(sheet.rows)
        else:
            raise InputError(
                f"{path}:{sheet.header_line}: the group {name} occurs again with other headings or units; give the "
                "parts as separate files"
            )
    return merged


def _optional_number(path: Path, line: int, heading: str, cell: str) -> float | None:
    """Return the number in a cell, or None if it is blank. Any other text raises an InputError."""
    value = cell_as_number(cell)
    if value is None and cell:
        raise InputError(f"{path}:{line}: under {heading} '{cell[:30]}' is not a number; correct it, or leave it blank")
    return value


def _read_holes(path: Path, sheet: Sheet) -> dict[str, Hole]:
    """Return the position and ground level of each hole in the group LOCA, by its name.

    The positions are on the national grid, or on the site's local grid if more holes have those.
    """
    if sheet.filled_count("LOCA_NATE") >= sheet.filled_count("LOCA_LOCX"):
        headings = ["LOCA_NATE", "LOCA_NATN", "LOCA_GL"]
    else:
        headings = ["LOCA_LOCX", "LOCA_LOCY", "LOCA_GL"]
    names = sheet.column(HOLE_HEADING)
    columns = {heading: sheet.column(heading) for heading in headings}
    holes = {}
    for i, (line, _) in enumerate(sheet.rows):
        east, north, level = (_optional_number(path, line, heading, columns[heading][i]) for heading in headings)
        holes[names[i]] = Hole(east, north, level)
    return holes


def read_ags(path: Path, text: str) -> SiteFile | None:
    """Return the groups and holes in the text of an AGS4 file, or None if it is in another format.

    The older format AGS3 raises an InputError.
    """
    start = _AGS4.search(text[:_SAMPLE_LENGTH])
    if not start:
        if _AGS3.search(text[:_SAMPLE_LENGTH]):
            raise InputError(f"{path}: this is an AGS3 file, which is not read; export the data as AGS4, or as a table")
        return None
    groups = _merge_groups(path, _parse_groups(path, text, separator=start[1]))
    sheets = {name: replace(sheet, depth_heading=_depth_heading(name, sheet)) for name, sheet in groups.items()}
    holes = _read_holes(path, sheets["LOCA"]) if "LOCA" in sheets else {}
    return SiteFile(sheets, holes)


def is_hole_or_stratum_heading(site: SiteFile, heading: str) -> bool:
    """Return whether a heading is one that the file has in its group LOCA (the holes) or GEOL (the strata)."""
    group = heading[:4]
    return group in ("GEOL", "LOCA") and group in site.sheets and heading in site.sheets[group].headings


def look_up_hole_or_stratum(path: Path, site: SiteFile, heading: str, holes: Array, depths: Array | None) -> Array:
    """Return, for each reading, the text under a LOCA heading for its hole or under a GEOL heading for its stratum.

    A reading on the boundary between two strata belongs to the lower one. A reading in none gets "".
    """
    group = heading[:4]
    if depths is None and group == "GEOL":
        raise InputError(f"{path}: {heading} is found by each reading's depth; name the column of depths")
    sheet = site.sheets[group]
    columns = [sheet.column(name) for name in (HOLE_HEADING, heading, "GEOL_TOP", "GEOL_BASE")]
    entries = []
    for (line, _), hole, cell, top_cell, base_cell in zip(sheet.rows, *columns, strict=True):
        top = _optional_number(path, line, "GEOL_TOP", top_cell) or 0
        base = _optional_number(path, line, "GEOL_BASE", base_cell) or np.inf
        entries.append((top, base, hole, cell))
    texts = np.full(len(holes), "", dtype=object)
    for top, base, hole, cell in sorted(entries):
        applies = holes == hole
        if group == "GEOL" and depths is not None:
            applies &= (depths >= top) & (depths <= base)
        texts[applies] = cell
    return texts.astype(str)
