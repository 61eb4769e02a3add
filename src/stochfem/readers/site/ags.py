"""AGS4: groups of quoted cells, in which each row starts with GROUP, HEADING, UNIT, TYPE or DATA."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.readers.headings import any_number
from stochfem.readers.site.content import Hole, Sheet, SiteFile

HOLE = "LOCA_ID"
_AGS3 = re.compile(r'^\s*"\*\*\??[A-Z]{3,4}"', re.MULTILINE)
_AGS4 = re.compile(r"""^\s*"?GROUP"?\s*([,;\t]).*\n[\s,;"]*HEADING"?\s*\1""", re.MULTILINE)


def _rows(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader, line = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            if any(re.search(r"\n\s*(DATA|GROUP)?$|\n\"?(DATA|GROUP)\b", cell) for cell in cells if "\n" in cell):
                raise InputError(f"{path}:{line}: a quote opens here and swallows the next row; close it")
            if any(cells := [cell.strip() for cell in cells]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}:{line}: cannot be read as AGS4 ({error}); check its quotes") from None


def _fitted(path: Path, line: int, cells: list[str], sheet: Sheet, is_bare: bool) -> list[str]:
    """A spreadsheet pads rows with blanks, or drops the last ones along with the quotes."""
    count = len(sheet.headings)
    if any(cells[count:]) or (len(cells) < count and not is_bare):
        raise InputError(
            f"{path}:{line}: this row has {len(cells)} cells under {count} headings; mend it, and double any quote "
            "inside a cell"
        )
    return (cells + [""] * count)[:count]


def _with_depth(name: str, sheet: Sheet) -> Sheet:
    """The first heading for it that is filled in as often as any."""
    known = (
        f"{name}_DPTH",
        "SPEC_DPTH",
        f"{name}_TOP",
        "SAMP_TOP",
        *(h for h in sheet.headings if h.endswith("_DPTH")),
    )
    present = [heading for heading in known if heading in sheet.headings]
    return replace(sheet, depth=max(present, key=lambda one: sum(map(bool, sheet.column(one))), default=None))


def _groups(path: Path, text: str, separator: str) -> dict[str, Sheet]:
    """A group that stands again with the same headings and units, as in joined files, gains those rows."""
    found: list[tuple[str, Sheet]] = []
    name, is_bare = None, '"GROUP"' not in text
    for line, (kind, *cells) in _rows(path, text, separator):
        if kind == "GROUP" and cells:
            name = cells[0]
        elif kind == "HEADING" and name:
            headings = cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]
            found.append((name, Sheet(line, headings, [""] * len(headings), [])))
            name = None
        elif kind in ("UNIT", "TYPE", "DATA") and found and not name:
            cells = _fitted(path, line, cells, sheet := found[-1][1], is_bare)
            if kind == "UNIT":
                found[-1] = found[-1][0], replace(sheet, units=cells)
            elif kind == "DATA":
                sheet.rows.append((line, list(cells)))
        elif found or name:
            expected = "HEADING" if name else "GROUP, UNIT, TYPE or DATA"
            raise InputError(f"{path}:{line}: this row starts with '{kind[:30]}', where AGS4 has {expected}; mend it")
    groups: dict[str, Sheet] = {}
    for name, sheet in found:
        if (first := groups.setdefault(name, sheet)) is sheet:
            continue
        if (first.headings, first.units) != (sheet.headings, sheet.units):
            raise InputError(
                f"{path}:{sheet.line}: the group {name} stands again with other headings or units; give the parts as "
                "separate files"
            )
        first.rows.extend(sheet.rows)
    return {name: _with_depth(name, sheet) for name, sheet in groups.items()}


def _number(path: Path, line: int, heading: str, cell: str) -> float | None:
    if (value := any_number(cell)) is None and cell:
        raise InputError(f"{path}:{line}: under {heading} '{cell[:30]}' is not a number; correct it, or leave it blank")
    return value


def _holes(path: Path, sheet: Sheet) -> dict[str, Hole]:
    """On the national grid or, if fewer holes have that, on the site's own."""
    grids = ("LOCA_NATE", "LOCA_NATN"), ("LOCA_LOCX", "LOCA_LOCY")
    headings = *max(grids, key=lambda grid: sum(map(bool, sheet.column(grid[0])))), "LOCA_GL"
    return {
        name: Hole(*(_number(path, line, heading, cell) for heading, cell in zip(headings, cells, strict=True)))
        for (line, _), name, *cells in zip(sheet.rows, *map(sheet.column, (HOLE, *headings)), strict=True)
    }


def read_ags(path: Path, text: str) -> SiteFile | None:
    """None for a file of another format."""
    if not (start := _AGS4.search(text[:20_000])):
        if _AGS3.search(text[:20_000]):
            raise InputError(f"{path}: this is an AGS3 file, which is not read; export the data as AGS4, or as a table")
        return None
    groups = _groups(path, text, start[1])
    return SiteFile(groups, _holes(path, groups["LOCA"]) if "LOCA" in groups else {})


def looked_up(path: Path, site: SiteFile, heading: str, holes: Array, depths: Array | None) -> Array:
    """For each reading, what the groups LOCA or GEOL say of it. One on a boundary lies in the lower stratum."""
    if depths is None and heading.startswith("GEOL"):
        raise InputError(f"{path}: {heading} is found by each reading's depth; name the column of depths")
    sheet, found = site.sheets[heading[:4]], np.full(len(holes), "", dtype=object)
    rows = zip(sheet.rows, *map(sheet.column, (HOLE, heading, "GEOL_TOP", "GEOL_BASE")), strict=True)
    strata = [
        (_number(path, line, "GEOL_TOP", top) or 0, _number(path, line, "GEOL_BASE", base) or np.inf, hole, cell)
        for (line, _), hole, cell, top, base in rows
    ]
    for top, base, hole, cell in sorted(strata):
        found[(holes == hole) & (depths is None or heading[:4] == "LOCA" or (depths >= top) & (depths <= base))] = cell
    return found.astype(str)
