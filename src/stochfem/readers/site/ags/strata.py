"""Looking up what an AGS file says of each reading's hole or stratum, so that readings can be chosen by it."""

from pathlib import Path

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.readers.site.ags.columns import hole_names, lengths
from stochfem.readers.site.ags.hole_rows import HOLE_GROUPS
from stochfem.readers.site.content import Sheet, SiteFile

STRATA_GROUP = "GEOL"


def own_heading(site: SiteFile, heading: str) -> str | None:
    """Return the file's heading for one of the holes or the strata, or None if it has no such heading.

    LOCA_TYPE of AGS4 and HOLE_TYPE of AGS3 stand for each other, and so on.
    """
    group, _, ending = heading.upper().partition("_")
    groups = HOLE_GROUPS if group in HOLE_GROUPS else [STRATA_GROUP] if group == STRATA_GROUP else []
    for name in groups:
        if name in site.sheets and f"{name}_{ending}" in site.sheets[name].headings:
            return f"{name}_{ending}"
    return None


def _require_no_fault(path: Path, sheet: Sheet, holes: Array) -> None:
    """Raise an InputError for a damaged row of the holes or the strata, unless it belongs to a hole with no reading."""
    others = set(hole_names(sheet)) - set(holes)
    for fault in sheet.faults:
        if not fault.heading and not (fault.cells and fault.cells[0] in others):
            raise InputError(f"{path}:{fault.line}: {fault.text}")


def _stratum_limits(path: Path, sheet: Sheet, heading: str, unit: str, holes: Array) -> Array:
    """Return the strata's tops or bases in the given unit, or raise an InputError for a bad one in these holes."""
    limits = lengths(sheet, heading, unit)
    needed = set(holes)
    for (line, _), hole, cell, limit in zip(sheet.rows, hole_names(sheet), sheet.column(heading), limits, strict=True):
        if cell and np.isnan(limit) and hole in needed:
            raise InputError(f"{path}:{line}: under {heading} '{cell[:30]}' is no depth; correct it, or leave it blank")
    return limits


def look_up(path: Path, site: SiteFile, heading: str, holes: Array, depths: Array | None, unit: str) -> Array:
    """Return, for each reading, the text under one of the file's headings for its hole or for its stratum.

    `depths` run along the holes. A reading on a boundary belongs to the lower stratum, and one in no stratum gets "".
    """
    group = heading.partition("_")[0]
    sheet = site.sheets[group]
    _require_no_fault(path, sheet, holes)
    names = hole_names(sheet)
    cells = sheet.column(heading)
    if group != STRATA_GROUP:
        by_hole = {name: cell for name, cell in zip(names, cells, strict=True) if cell}
        return np.array([by_hole.get(name, "") for name in holes], dtype=object)
    if depths is None:
        raise InputError(f"{path}: {heading} is found by each reading's depth; name the column of depths")
    tops = np.nan_to_num(_stratum_limits(path, sheet, "GEOL_TOP", unit, holes))
    bases = _stratum_limits(path, sheet, "GEOL_BASE", unit, holes)
    bases[~(bases > 0)] = np.inf
    rows_of_hole = {name: np.flatnonzero(holes == name) for name in set(names)}
    texts = np.full(len(holes), "", dtype=object)
    for top, base, name, cell in sorted(zip(tops, bases, names, cells, strict=True)):
        rows = rows_of_hole[name]
        texts[rows[(depths[rows] >= top) & (depths[rows] <= base)]] = cell
    return texts
