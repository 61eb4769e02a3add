"""The position, the ground level and the course of each hole in an AGS file."""

import math
import re
from collections.abc import Collection
from dataclasses import replace

from stochfem.readers.site.ags.columns import conversion_factor, hole_names, lengths, unit_of_lengths
from stochfem.readers.site.ags.geographic import degrees, metres_from
from stochfem.readers.site.ags.hole_rows import HOLE_GROUPS, HoleEntries, hole_entries
from stochfem.readers.site.ags.inclination import hole_stretches, stated_stretches
from stochfem.readers.site.content import Hole, Remark, Sheet, SiteFile
from stochfem.readers.site.lengths import NEGLIGIBLE_DISTANCE

# The endings of the headings that give a position or a level, in the national system and in the site's own.
_NATIONAL_POSITION = ("NATE", "NATN")
_LOCAL_POSITION = ("LOCX", "LOCY")
_NATIONAL_LEVEL = ("GL",)
_LOCAL_LEVEL = ("LOCZ",)
# The heading for the end of a traverse that belongs to each of those.
_TRAVERSE_ENDS = {"NATE": "ETRV", "NATN": "NTRV", "GL": "LTRV", "LOCX": "XTRL", "LOCY": "YTRL", "LOCZ": "ZTRL"}
# These give a position too, but not as coordinates in a plane.
_OTHER_POSITIONS = ("LETT", "CNGE")
# No site is as wide as this, in metres.
_FAR_FROM_ORIGIN = 10_000
_NOT_YET_MADE = re.compile(r"propos|planned", re.IGNORECASE)

Endings = tuple[str, ...]


def _fullest_first(holes: Collection[HoleEntries], national: Endings, local: Endings) -> list[Endings]:
    """Return the two systems of positions or of levels, starting with the one in which more holes have an entry.

    An entry of 0 counts for less, since many programs write that for a blank.
    """

    def count(system: Endings) -> tuple[int, int]:
        """Return how many holes have an entry other than 0 in this system, and how many have any."""
        cells = [hole.cells[system[0]] for hole in holes if system[0] in hole.cells]
        has_nonzero = any(cell.strip("0.,") for cell in cells)
        return len(cells) if has_nonzero else 0, len(cells)

    return sorted([national, local], key=count, reverse=True)


def _own_system(hole: HoleEntries, systems: list[Endings]) -> Endings | None:
    """Return the first of the systems in which a hole has an entry. In the second, a 0 counts as a blank."""
    preferred, other = systems
    if any(ending in hole.cells for ending in preferred):
        return preferred
    return other if any(hole.cells.get(ending, "").strip("0.,") for ending in other) else None


def _read_lengths(hole: HoleEntries, system: Endings, unit: str) -> list[float | None]:
    """Return a hole's position or level in one system, and remark on it if it is the start of a traverse."""
    is_level = len(system) == 1
    values = [hole.length(ending, unit, "level" if is_level else "position") for ending in system]
    for ending, start in zip(system, values, strict=True):
        end = hole.length(_TRAVERSE_ENDS[ending], unit)
        if start is not None and end and abs(end - start) * conversion_factor(unit, "m") > NEGLIGIBLE_DISTANCE:
            problem = (
                f"it is a traverse that ends elsewhere ({hole.heading(_TRAVERSE_ENDS[ending])}), but all its readings "
                "are put at its start; give each place along it a row of its own"
            )
            hole.remark("level" if is_level else "drift", problem)
            break
    return values


def _geographic_position(hole: HoleEntries) -> tuple[float, float] | None:
    """Return a hole's latitude and longitude in degrees, or None unless both can be read."""
    latitude = degrees(hole.cells.get("LAT", ""), 90)
    longitude = degrees(hole.cells.get("LON", ""), 180)
    return None if latitude is None or longitude is None else (latitude, longitude)


def _position(
    hole: HoleEntries, systems: list[Endings], unit: str, origin: tuple[float, float] | None
) -> tuple[float | None, float | None, str]:
    """Return a hole's east and north, and the name of their grid.

    A hole with only a latitude and a longitude is placed in metres from the `origin`.
    """
    if _NOT_YET_MADE.match(hole.cells.get("STAT", "")):
        hole.remark(
            "position", f"{hole.heading('STAT')} says that its position is only proposed; give the surveyed one"
        )
    system = _own_system(hole, systems)
    if system:
        east, north = _read_lengths(hole, system, unit)
        if system == _NATIONAL_POSITION:
            return east, north, hole.cells.get("NSRI") or hole.cells.get("GREF", "")
        return east, north, f"local {hole.cells.get('LSRI') or hole.cells.get('LREF', 'grid')}"
    geographic = _geographic_position(hole)
    if geographic and origin:
        if any(hole.cells.get(f"E{key}", hole.cells[key]) != hole.cells[key] for key in ("LAT", "LON")):
            hole.remark("drift", "it is a traverse, but all its readings are put at its start; split it into holes")
        grid = (
            f"local metres from {origin[0]:.6f}, {origin[1]:.6f} {hole.cells.get('LLSI') or hole.cells.get('LLZ', '')}"
        )
        return *metres_from(origin, geographic), grid.strip()
    unusable = [ending for ending in ("LAT", *_OTHER_POSITIONS) if hole.cells.get(ending, "").strip("0.,")]
    if unusable:
        remedy = f"fill in {hole.heading('NATE')} and {hole.heading('NATN')}, or place the holes by name"
        hole.remark("position", f"its position under {hole.heading(unusable[0])} cannot be used; {remedy}", True)
    return None, None, ""


def _level(hole: HoleEntries, systems: list[Endings], unit: str) -> tuple[float | None, str]:
    """Return a hole's ground level, and the name of its datum."""
    system = _own_system(hole, systems)
    if not system:
        return None, ""
    (level,) = _read_lengths(hole, system, unit)
    if system == _LOCAL_LEVEL:
        return level, f"local {hole.cells.get('DATM', 'datum')}"
    # Before AGS 4.0.4 there was one heading for the datum, and many files still use it for the ground level.
    shared_datum = "" if "LOCZ" in hole.cells else hole.cells.get("DATM", "")
    return level, hole.cells.get("NATD", shared_datum)


def _without_unstated_positions(holes: dict[str, Hole]) -> dict[str, Hole]:
    """Return the holes without any position of 0, 0, if the others lie so far from there that it stands for a blank."""
    distances = [math.hypot(hole.east or 0, hole.north or 0) for hole in holes.values()]
    if min(filter(None, distances), default=0) < _FAR_FROM_ORIGIN:
        return holes
    at_origin = [name for name, hole in holes.items() if hole.east == hole.north == 0]
    return holes | {name: replace(holes[name], east=None, north=None) for name in at_origin}


def _logged_depths(strata: Sheet | None) -> dict[str, float]:
    """Return the depth in metres down to which each hole's strata are described."""
    depths: dict[str, float] = {}
    if strata:
        for name, base in zip(hole_names(strata), lengths(strata, "GEOL_BASE", "m"), strict=True):
            if base > depths.get(name, 0):
                depths[name] = float(base)
    return depths


def read_holes(sheets: dict[str, Sheet]) -> SiteFile:
    """Return the content of an AGS file with these groups, with the holes that they describe."""
    group = next((name for name in HOLE_GROUPS if name in sheets), None)
    if group is None:
        return SiteFile(sheets, {})
    sheet = sheets[group]
    entries = hole_entries(group, sheet)
    position_systems = _fullest_first(entries.values(), _NATIONAL_POSITION, _LOCAL_POSITION)
    level_systems = _fullest_first(entries.values(), _NATIONAL_LEVEL, _LOCAL_LEVEL)
    position_unit = unit_of_lengths(sheet, f"{group}_{position_systems[0][0]}")
    level_unit = unit_of_lengths(sheet, f"{group}_{level_systems[0][0]}")
    if not any(_own_system(hole, position_systems) for hole in entries.values()):
        position_unit = "m"
    origin = next(filter(None, map(_geographic_position, entries.values())), None)
    horn = sheets.get("HORN")
    in_horn = stated_stretches(horn, "m")
    for fault in horn.faults if horn else []:
        if fault.cells and fault.cells[0] in entries:
            problem = f"its row in HORN cannot be read, so it is taken as vertical there: {fault.text}"
            entries[fault.cells[0]].remarks.append(Remark("depth", problem, fault.line))
    logged_depths = _logged_depths(sheets.get("GEOL"))
    holes = {}
    for name, hole in entries.items():
        east, north, grid = _position(hole, position_systems, position_unit, origin)
        level, datum = _level(hole, level_systems, level_unit)
        stretches = hole_stretches(hole, in_horn.get(name, []))
        final_depth = hole.length("FDEP", "m")
        if final_depth:
            # Some files give only the depth of the starter pit, above a longer log.
            final_depth = max(final_depth, logged_depths.get(name, 0))
        holes[name] = Hole(east, north, level, grid, datum, stretches, final_depth, tuple(hole.remarks))
    holes = _without_unstated_positions(holes)
    return SiteFile(sheets, holes, position_unit=position_unit, level_unit=level_unit)
