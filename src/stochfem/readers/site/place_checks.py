"""Checking that the readings lie where they are taken to: what the files say of their holes, and of their datums."""

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError, named_rows
from stochfem.readers.site.columns.heading_words import EAST, NORTH, as_words, names_depth
from stochfem.readers.site.content import Aspect, Hole, Remark
from stochfem.readers.site.coordinates import SIDEWAYS, takes_level_from_file
from stochfem.readers.site.lengths import NEGLIGIBLE_DISTANCE, PLACEHOLDER, metres_per
from stochfem.readers.site.selection import NeedsKeys, Selection
from stochfem.readers.site.site_table import DEPTH_DOUBT, SiteTable, joined_column, joined_hole_names
from stochfem.readers.site.wording import Wording

# A test or a sample at the bottom of a hole may reach this many metres below its final depth.
_REACH_BELOW_HOLE = 1.5
# A ground level of 0 is taken for a blank if this many other holes agree on a level well away from it.
_AGREEING_HOLES = 3
# That is further than their own range, and than this many metres.
_LEAST_LEVEL_GAP = 3
# No site has a gap of this many metres between neighbouring holes.
_WIDEST_GAP = 10_000
# A message names at most this many holes.
_MAX_NAMED_HOLES = 10
_UNIT_OF_LEVELS = re.compile(r"m\W*(a?od|cd|nap|taw|a?m?sl|ahd|rl)", re.IGNORECASE)
# The many ways to write the British datum and grid.
_SYNONYMS = {r"m?a?od[n]?|m?(above)?(od|ordnancedatum)?newlyn|m?(above)?ordnancedatum": "od", r"osgb|bng": "osgb"}

# The name of a hole, and a text on it, such as why its readings may lie elsewhere.
Finding = tuple[str, str]


def named_holes(names: list[str]) -> str:
    """Return the names of some holes for a message. A long list is cut short."""
    further = len(names) - _MAX_NAMED_HOLES
    return ", ".join(names[:_MAX_NAMED_HOLES]) + (f" and {further:,} more holes" if further > 0 else "")


def _holes(table: SiteTable) -> dict[str, Hole]:
    """Return what the file says of each hole that has rows in the table."""
    return {name: table.holes.get(name, Hole()) for name in dict.fromkeys(table.texts["hole"].tolist())}


def _needed_aspects(table: SiteTable, selection: Selection) -> set[Aspect]:
    """Return what the readings' coordinates take from the file's description of their holes."""
    aspects: set[Aspect] = {"depth"}
    if table.uses_positions:
        aspects.add("position")
    if "x" in table.columns:
        aspects.add("drift")
    if takes_level_from_file(table, selection):
        aspects.add("level")
    return aspects


def _depths_in_metres(table: SiteTable) -> Array:
    """Return the depth of each reading in metres, or NaN if that is not known."""
    depths = table.columns.get("depth", np.full(len(table.lines), np.nan))
    return depths * (metres_per(table.units.get("depth", "")) or np.nan)


def _remarks(table: SiteTable) -> Iterator[tuple[str, Remark]]:
    """Yield each remark on the table's holes that holds for one of its readings, with the name of its hole."""
    depths = _depths_in_metres(table)
    for name, hole in _holes(table).items():
        for remark in hole.remarks:
            if remark.from_depth is None or not (depths[table.texts["hole"] == name] < remark.from_depth).all():
                yield name, remark


def require_sound_holes(table: SiteTable, selection: Selection, wording: Wording) -> None:
    """Raise an InputError if the file's description of a hole has a fault in something that is needed."""
    needed = _needed_aspects(table, selection)
    for name, remark in _remarks(table):
        if remark.is_fault and remark.aspect in needed:
            place = f"{table.path}:{remark.line}" if remark.line else str(table.path)
            problem = f"{place}: for the hole {name}, {remark.text}"
            if remark.aspect == "level":
                problem += f", or count all depths from one level by {wording.ground_level}"
                raise NeedsKeys(problem, {"ground_level": 0})
            raise InputError(problem)


def _comparable(name: str) -> str:
    """Return the name of a grid or a datum without what does not identify it, such as a level, blanks or its case."""
    text = re.sub(r"^[-+\d.,\s]*\(|[^\w.-]", "", name.lower())
    return next((short for pattern, short in _SYNONYMS.items() if re.fullmatch(rf"({pattern})(19)?(36)?", text)), text)


def differing_systems(names: list[Finding]) -> dict[str, list[str]]:
    """Return the holes by the name of their grid or datum, with the most first, or nothing if all may share one.

    `names` has each hole with that name. A hole with none may lie in any system but a local one.
    """
    has_local = any(name.startswith("local") for _, name in names)
    spellings: dict[str, str] = {}
    holes: dict[str, list[str]] = {}
    for hole, name in dict.fromkeys(names):
        if name not in ("", "unknown") or has_local:
            holes.setdefault(spellings.setdefault(_comparable(name), name or "not stated"), []).append(hole)
    return dict(sorted(holes.items(), key=lambda item: -len(item[1]))) if len(holes) > 1 else {}


def _system_findings(names: list[Finding], system: str, remedy: str) -> Iterator[Finding]:
    """Yield a finding for each hole whose grid or datum is not that of most holes."""
    by_system = differing_systems(names)
    for name in list(by_system)[1:]:
        usual = next(iter(by_system))
        for hole in by_system[name]:
            yield hole, f"Their {system} is {name}, but that of {named_holes(by_system[usual])} is {usual}; {remedy}"


def _by_hole(tables: list[SiteTable], key: str) -> dict[str, float]:
    """Return one value of a column for each hole."""
    return dict(zip(joined_hole_names(tables).tolist(), joined_column(tables, key), strict=True))


def _marker_level_findings(tables: list[SiteTable], wording: Wording) -> Iterator[Finding]:
    """Yield a finding for each hole whose ground level stands for a blank: -999, or a 0 far from the other holes."""
    levels = _by_hole(tables, "ground_level")
    others = np.array([level for level in levels.values() if level and np.isfinite(level)])
    is_zero_apart = len(others) >= _AGREEING_HOLES and np.abs(others).min() > max(np.ptp(others), _LEAST_LEVEL_GAP)
    for name, level in levels.items():
        if (level == 0 and is_zero_apart) or PLACEHOLDER.fullmatch(f"{level:.10g}"):
            yield (
                name,
                f"Their ground level of {level:g} may stand for a blank; correct it, or add {wording.ground_level}",
            )


def _distant_hole_findings(tables: list[SiteTable], axis: str) -> Iterator[Finding]:
    """Yield a finding for each hole that a very wide gap along one axis separates from most of the others."""
    x_by_hole = _by_hole(tables, axis)
    x = np.sort(list(x_by_hole.values()))
    metres = metres_per(tables[0].units.get("east", "")) or 1
    gaps = np.diff(x, prepend=x[0])
    widest = int(gaps.argmax())
    if metres * gaps[widest] > _WIDEST_GAP:
        are_fewer_beyond = widest >= len(x) / 2
        text = (
            f"They lie {metres * gaps[widest] / 1000:.3g} km from the other holes; check that east and north are "
            "complete, and not swapped"
        )
        yield from ((name, text) for name, own in x_by_hole.items() if (own >= x[widest]) == are_fewer_beyond)


def _row_findings(table: SiteTable, selection: Selection) -> Iterator[Finding]:
    """Yield findings on single readings: a depth in doubt or below its hole, and an inclined hole put at one x."""
    if "depth" not in table.columns:
        return
    names = table.texts["hole"]
    metres = metres_per(table.units.get("depth", "m")) or np.nan
    doubts = table.texts.get(DEPTH_DOUBT, np.full(len(names), "", dtype=object)).copy()
    final_depths = {name: hole.final_depth or np.inf for name, hole in _holes(table).items()}
    is_below = _depths_in_metres(table) > np.array([final_depths[name] for name in names]) + _REACH_BELOW_HOLE
    doubts[is_below] = "the depth is below the bottom of the hole; correct it, or the hole's final depth"
    doubts[_depths_in_metres(table) < -NEGLIGIBLE_DISTANCE] = (
        "the depth is negative, and so above the ground; correct its sign"
    )
    if _UNIT_OF_LEVELS.fullmatch(table.units.get("depth", "")):
        level = "z" if table.is_in_solid else "y"
        doubts[:] = (
            f"the depth has the unit of a level, {table.units['depth']}; if it is one, name its column as {level}"
        )
    if selection.holes and SIDEWAYS in table.columns:
        doubts[metres * table.columns[SIDEWAYS] > NEGLIGIBLE_DISTANCE] = (
            "the hole is inclined, but is placed at one x; give a section instead"
        )
    for doubt in filter(None, dict.fromkeys(doubts)):
        rows = doubts == doubt
        text = f"In {table.path.name}, {named_rows(np.array(table.lines)[rows])}, {doubt}"
        yield from ((name, text) for name in dict.fromkeys(names[rows].tolist()))


def _heading_doubts(table: SiteTable, selection: Selection) -> Iterator[str]:
    """Yield a text if the headings under `columns` swap east and north in a solid, or give a depth as its level."""
    headings: dict[str, str] = {str(key): heading for key, heading in selection.columns.items()}
    for first, second in (("x", "y"), ("east", "north")):
        if NORTH.search(as_words(headings.get(first, ""))) and EAST.search(as_words(headings.get(second, ""))):
            yield (
                f"Their {first} is read from {headings[first]} and their {second} from {headings[second]}, which gives "
                "the mirror image of the site; swap them"
            )
    if "z" in headings and "z" in table.columns and names_depth(headings["z"]) and table.columns["z"].min() >= 0:
        yield f"Their z is a level, but is read from {headings['z']}; name that column as depth"


def _grouped(findings: list[Finding]) -> dict[str, str]:
    """Return each distinct text of the findings, with the names of the holes to which it applies."""
    holes: dict[str, list[str]] = {}
    for name, text in dict.fromkeys(findings):
        holes.setdefault(text, []).append(name)
    return {text: named_holes(names) for text, names in holes.items()}


def place_cautions_and_notes(
    tables: list[SiteTable], selection: Selection, axes: list[str], wording: Wording, about: str | None
) -> tuple[list[Caution], list[str]]:
    """Return cautions on what may misplace the readings, and notes on faults of the holes that do not matter."""
    findings: list[Finding] = []
    harmless: list[Finding] = []
    grids: list[Finding] = []
    datums: list[Finding] = []
    is_several = len(set(joined_hole_names(tables))) > 1
    for table in tables:
        needed = _needed_aspects(table, selection)
        lacks_x = is_several and "x" in axes and "x" not in table.columns
        for name, remark in _remarks(table):
            if remark.aspect in needed or (remark.aspect == "position" and remark.is_fault and lacks_x):
                findings.append((name, f"In {table.path.name}, {remark.text}"))
            elif remark.is_fault:
                harmless.append((name, f"In {table.path.name}, {remark.text}"))
        findings += _row_findings(table, selection)
        if table.is_in_solid:
            findings += [(name, text) for text in _heading_doubts(table, selection) for name in _holes(table)]
        if "position" in needed:
            grids += [(name, hole.grid) for name, hole in _holes(table).items()]
        if "level" in needed:
            datums += [(name, hole.datum) for name, hole in _holes(table).items()]
    findings += _system_findings(grids, "grid", "convert their positions, or place the holes by name")
    findings += _system_findings(datums, "datum", f"convert their ground levels, or add {wording.ground_level}")
    if datums:
        findings += _marker_level_findings(tables, wording)
    if grids:
        in_plan = [axis for axis in ("xy" if tables[0].is_in_solid else "x") if all(axis in t.columns for t in tables)]
        # A hole whose east and north are swapped is far away along both axes, and is named once.
        findings += dict(chain(*(_distant_hole_findings(tables, axis) for axis in in_plan))).items()
    cautions = [
        Cause.UNCERTAIN_PLACE.caution(about, holes=holes, finding=text) for text, holes in _grouped(findings).items()
    ]
    return cautions, [f"A fault of {holes} does not matter here. {text}." for text, holes in _grouped(harmless).items()]
