"""Putting the groups of an AGS file together, with their depths, their bounds and the holes."""

from dataclasses import replace
from pathlib import Path

from stochfem.readers.cells import NumberedRow
from stochfem.readers.site.ags.bounds import with_bounds
from stochfem.readers.site.ags.columns import first_present, hole_names
from stochfem.readers.site.ags.cones import tilt_remarks, without_predrilled_rows
from stochfem.readers.site.ags.depths import dynamic_cone_depths, row_depths, with_response_zone_doubts
from stochfem.readers.site.ags.holes import read_holes
from stochfem.readers.site.ags.syntax import Groups, split_groups
from stochfem.readers.site.content import Fault, Hole, Sheet, SiteFile

# Unless TRAN_RCON names another character, this one joins several codes in a cell.
_DEFAULT_CODE_JOINER = "+"


def _joined(name: str, parts: list[Sheet]) -> Sheet:
    """Return one table with the rows and the headings of all the parts of a group that occurs more than once.

    That is so in files that were joined, and where AGS3 splits a wide group. A heading with two units is a fault.
    """
    if len(parts) == 1:
        return parts[0]
    headings = list(dict.fromkeys(heading for part in parts for heading in part.headings))
    units: dict[str, str] = {}
    rows: list[NumberedRow] = []
    faults = []
    for part in parts:
        columns = [part.column(heading) for heading in headings]
        # A later issue of a file repeats the rows of the earlier one.
        earlier = {tuple(cells) for _, cells in rows}
        own_rows = [(line, cells) for (line, _), *cells in zip(part.rows, *columns, strict=True)]
        rows += [(line, cells) for line, cells in own_rows if tuple(cells) not in earlier]
        faults += part.faults
        for heading, unit in zip(part.headings, part.units, strict=True):
            if unit and part.filled_count(heading) and units.setdefault(heading, unit) != unit:
                problem = f"the group {name} occurs again with {heading} in {unit}, and not in {units[heading]}"
                faults.append(Fault(part.header_line, f"{problem}; give the parts as separate files", heading))
    return Sheet(parts[0].header_line, headings, [units.get(heading, "") for heading in headings], rows, faults=faults)


def _sheets_by_name(groups: Groups) -> dict[str, Sheet]:
    """Return one table for each name of a group."""
    parts: dict[str, list[Sheet]] = {}
    for name, sheet in groups:
        parts.setdefault(name, []).append(sheet)
    return {name: _joined(name, sheets) for name, sheets in parts.items()}


def _with_depths(name: str, sheet: Sheet, sheets: dict[str, Sheet]) -> Sheet:
    """Return a group with the depths of its rows, if they belong to holes."""
    depths = row_depths(name, sheet, sheets.get("SAMP")) if any(hole_names(sheet)) else None
    if depths and name == "DCPT":
        depths = dynamic_cone_depths(sheet, sheets.get("DCPG"), depths)
    if depths and name == "MOND" and "MONG" in sheets:
        depths = with_response_zone_doubts(sheet, sheets["MONG"], depths)
    return replace(sheet, depths=depths)


def read_ags(path: Path, text: str) -> SiteFile | None:
    """Return the groups and the holes in the text of an AGS3 or AGS4 file, or None if it is in another format."""
    groups = split_groups(path, text)
    if groups is None:
        return None
    as_given = _sheets_by_name(groups)
    sheets = {}
    for name, sheet in as_given.items():
        sheet = with_bounds(name, without_predrilled_rows(name, sheet, as_given))
        sheets[name] = _with_depths(name, sheet, as_given)
    transmission = sheets.get("TRAN")
    joiners = transmission.column(first_present(transmission, "TRAN_RCON")) if transmission else []
    site = read_holes(sheets)
    for name, sheet in sheets.items():
        for hole_name, remarks in tilt_remarks(name, sheet).items():
            hole = site.holes.get(hole_name, Hole())
            site.holes[hole_name] = replace(hole, remarks=(*hole.remarks, *remarks))
    return replace(site, code_joiner=next(filter(None, joiners), _DEFAULT_CODE_JOINER))
