"""Looking up what AGS files say in other groups of each reading's hole, stratum, sample or test."""

from pathlib import Path

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.readers.cells import parse_ungrouped_number
from stochfem.readers.site.ags.columns import hole_names, lengths
from stochfem.readers.site.ags.hole_rows import HOLE_GROUPS
from stochfem.readers.site.content import Sheet, SiteFile

STRATA_GROUP = "GEOL"
# The headings that identify a sample and a specimen of it.
_SAMPLE_KEYS = ("SAMP_TOP", "SAMP_REF", "SAMP_TYPE", "SAMP_ID", "SPEC_REF", "SPEC_DPTH")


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


def _look_up_in_file(path: Path, site: SiteFile, heading: str, holes: Array, depths: Array | None, unit: str) -> Array:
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


def look_up_hole_or_stratum(
    sites: list[tuple[Path, SiteFile]], heading: str, holes: Array, depths: Array | None, unit: str
) -> Array:
    """Return, for each reading, the text under a heading of the holes or the strata, from the first file with one."""
    texts = np.full(len(holes), "", dtype=object)
    names = set(holes)
    for k, (path, site) in enumerate(sites):
        own = own_heading(site, heading)
        is_relevant = k == 0 or not names.isdisjoint(site.holes)
        if own and is_relevant and (texts == "").any():
            texts = np.where(texts == "", _look_up_in_file(path, site, own, holes, depths, unit), texts)
    return texts


def look_up_related(site: SiteFile, sheet: Sheet, heading: str) -> Array | None:
    """Return, for each row of a group, the text under a heading of its sample or test, or None if the file has none.

    TRIG_COND, for example, stands in the group TRIG, and holds for the rows of TRIT that have the same specimen.
    """
    if heading in sheet.headings:
        return np.array(sheet.column(heading), dtype=object)
    group = heading.partition("_")[0]
    other = site.sheets.get(group)
    if other is None or heading not in other.headings or other is sheet:
        return None
    shared = [key for key in other.headings if key in sheet.headings and (key in _SAMPLE_KEYS or key.startswith(group))]

    def keys(of: Sheet) -> list[tuple[object, ...]]:
        """Return what identifies each row's sample or test, whatever the digits of its numbers."""
        columns = [
            [cell if parse_ungrouped_number(cell) is None else parse_ungrouped_number(cell) for cell in of.column(key)]
            for key in shared
        ]
        return list(zip(hole_names(of), *columns, strict=True))

    by_key = dict(zip(keys(other), other.column(heading), strict=True))
    return np.array([by_key.get(key, "") for key in keys(sheet)], dtype=object)
