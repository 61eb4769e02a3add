"""Sharing what several AGS files say of one hole, as when the laboratory's file relies on that of the field work."""

from dataclasses import replace

from stochfem.readers.site.ags.columns import hole_names
from stochfem.readers.site.content import Hole, Remark, SiteFile
from stochfem.readers.site.lengths import NEGLIGIBLE_DISTANCE


def _completed(hole: Hole, other: Hole) -> Hole:
    """Return a hole with what it lacks taken from another file's entry, and a remark if their levels differ."""
    remarks = list(hole.remarks)
    if hole.east is None:
        hole = replace(hole, east=other.east, north=other.north, grid=other.grid)
        remarks += [remark for remark in other.remarks if remark.aspect in ("position", "drift")]
    if hole.level is None:
        hole = replace(hole, level=other.level, datum=other.datum)
        remarks += [remark for remark in other.remarks if remark.aspect == "level"]
    elif other.level is not None and abs(other.level - hole.level) > NEGLIGIBLE_DISTANCE:
        text = (
            f"the ground level is {hole.level:g}, but {other.level:g} in another file; correct it, or rename one hole"
        )
        remarks.append(Remark("level", text))
    if not hole.stretches:
        hole = replace(hole, stretches=other.stretches)
    # A remark from the other file has no line in this one.
    borrowed = [remark._replace(line=None) for remark in remarks[len(hole.remarks) :]]
    return replace(hole, remarks=(*hole.remarks, *borrowed))


def with_pooled_holes(site: SiteFile, sites: list[SiteFile]) -> SiteFile:
    """Return the content of an AGS file with its holes completed from the other files that use the same units."""
    holes = dict(site.holes)
    names = {name for sheet in site.sheets.values() for name in hole_names(sheet)} if sites else set()
    for other in sites:
        has_same_units = (other.position_unit, other.level_unit) == (site.position_unit, site.level_unit)
        if other is not site and has_same_units:
            for name in sorted(names & other.holes.keys()):
                holes[name] = _completed(holes.get(name, Hole()), other.holes[name])
    return replace(site, holes=holes)
