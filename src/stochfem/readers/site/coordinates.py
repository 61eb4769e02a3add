"""Giving readings the field's coordinates: a level from each depth, and an x from each hole's position."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError
from stochfem.readers.site.common_unit import factors_to_common_unit
from stochfem.readers.site.content import Hole, Stretch
from stochfem.readers.site.lengths import metres_per
from stochfem.readers.site.selection import Selection
from stochfem.readers.site.site_table import SiteTable

# A hole that is closer to the section than this is reported as lying on it, since positions are given to 0.01.
_NEGLIGIBLE_OFFSET = 0.005
# The key of the column that gives how far each reading of an inclined hole lies from its top, in plan.
SIDEWAYS = "sideways"
# The keys of the columns that split that distance into east and north, where the hole's direction is known.
_EASTWARDS = "eastwards"
_NORTHWARDS = "northwards"


def joined_column(tables: list[SiteTable], key: str) -> Array:
    """Return one column of numbers from all the tables, joined end to end."""
    return np.concatenate([table.columns[key] for table in tables])


def joined_hole_names(tables: list[SiteTable]) -> Array:
    """Return the name of the hole for every row of all the tables."""
    return np.concatenate([table.texts["hole"] for table in tables])


def _has_ground_levels(tables: list[SiteTable]) -> bool:
    """Return whether the files give the ground level of any hole."""
    return any(np.isfinite(table.columns["ground_level"]).any() for table in tables)


def _y_is_in_plan(table: SiteTable) -> bool:
    """Return whether a table's own y is a position in plan, which shows in several depths at one x and y."""
    if not {"x", "y"} <= set(table.columns) or "z" in table.columns:
        return False
    points = np.column_stack([table.columns[key] for key in ("x", "y", "depth")])
    points = points[np.isfinite(points).all(axis=1)]
    return 2 * len(np.unique(points[:, :2], axis=0)) <= len(np.unique(points, axis=0))


def _has_only_depths(table: SiteTable) -> bool:
    """Return whether a table has depths, and no column of levels (y or z) of its own."""
    if "depth" not in table.columns:
        return False
    return bool(table.level_axis) or not {"y", "z"} & set(table.columns) or _y_is_in_plan(table)


def takes_level_from_file(table: SiteTable, selection: Selection) -> bool:
    """Return whether a table's depths are counted from the ground levels that its file gives, if it gives any."""
    return _has_only_depths(table) and selection.ground_level is None


def _used_lengths(table: SiteTable, selection: Selection, has_ground_levels: bool) -> list[str]:
    """Return the keys of those of a table's depths, ground levels and positions that enter the coordinates."""
    keys = ["depth"] if "depth" in table.columns else []
    if has_ground_levels and takes_level_from_file(table, selection):
        keys.append("ground_level")
    if selection.section:
        keys.append("east")
    return keys


def _course(stretches: Sequence[Stretch], lengths: Array, metres: float) -> Array:
    """Return how far down, east, north and sideways lie the points at these lengths along an inclined hole.

    The result has the shape (4, lengths). `metres` is the size of the lengths' unit.
    """
    tops = np.array([stretch.top for stretch in stretches]) / metres
    tops[0] = 0
    in_stretch = np.clip(lengths[:, None] - tops, 0, np.diff(tops, append=np.inf))
    dips = np.radians([stretch.dip for stretch in stretches])
    bearings = np.radians(np.array([stretch.bearing for stretch in stretches], dtype=float))
    sideways = np.cos(dips).round(12)
    directions = [np.sin(dips), sideways * np.sin(bearings), sideways * np.cos(bearings), sideways]
    return np.asarray(np.nan_to_num(directions) @ in_stretch.T)


def _with_vertical_depths(table: SiteTable) -> SiteTable:
    """Return the table with the depths in inclined holes made vertical, and with each reading's shift in plan."""
    inclined = {name: hole for name, hole in table.holes.items() if hole.stretches and name in table.texts["hole"]}
    if not inclined or "depth" not in table.columns:
        return table
    columns = np.zeros((4, len(table.lines)))
    columns[0] = table.columns["depth"]
    for name, hole in inclined.items():
        rows = table.texts["hole"] == name
        columns[:, rows] = _course(hole.stretches, columns[0, rows], metres_per(table.units["depth"]) or 1)
    note = f"{table.path.name}: the depths of {', '.join(inclined)} run along an inclined hole, and are made vertical."
    table = table.add_columns(dict(zip(("depth", _EASTWARDS, _NORTHWARDS, SIDEWAYS), columns, strict=True)))
    return replace(table, notes=[*table.notes, note])


def _add_level(table: SiteTable, selection: Selection, axes: list[str], has_ground_levels: bool) -> SiteTable:
    """Return the table with a column y or z, the ground level less the depth, if it has only depths.

    The ground level is the selection's, or else the hole's. It is 0 only if no hole has one, since a mixture of real
    levels and zeros would be wrong. In that mixture the holes without one get NaN.
    """
    vertical_axis = "z" if "z" in axes and ("y" not in axes or "y" in selection.columns) else "y"
    if not _has_only_depths(table) or vertical_axis in table.columns:
        if selection.ground_level is not None:
            raise InputError("this counts only with a depth; name that under 'columns'", "ground_level")
        return table
    depths = table.columns["depth"]
    if np.nanmax(depths) <= 0 and np.nanmin(depths) < 0:
        raise InputError(
            f"{table.path}: every depth is negative, but depth runs downwards; remove the minus signs, or if they are "
            "levels name that column as y"
        )
    if selection.ground_level is not None:
        levels = selection.ground_level - depths
    elif has_ground_levels:
        levels = table.columns["ground_level"] - depths
    else:
        levels = 0.0 - depths
    return replace(table.add_columns({vertical_axis: levels}), level_axis=vertical_axis)


def _add_x(table: SiteTable, selection: Selection, position_factor: float) -> SiteTable:
    """Return the table with a column x from the selection's `holes` or `section`, or unchanged if it has neither.

    A section also gives the column `offset`, each hole's distance to its left. A hole that cannot be placed has NaN.
    The section is in the file's own coordinates, which `position_factor` converts to the field's unit.
    """
    if selection.holes:
        return table.add_columns({"x": np.array([selection.holes.get(name, np.nan) for name in table.texts["hole"]])})
    if not selection.section:
        return table
    start, end = np.array(selection.section)
    east = position_factor * (table.columns["east"] - start[0]) + table.columns.get(_EASTWARDS, 0)
    north = position_factor * (table.columns["north"] - start[1]) + table.columns.get(_NORTHWARDS, 0)
    cosine, sine = (end - start) / np.linalg.norm(end - start)
    return table.add_columns({"x": east * cosine + north * sine, "offset": north * cosine - east * sine})


def add_coordinates(
    tables: list[SiteTable], selection: Selection, axes: list[str]
) -> tuple[list[SiteTable], list[str]]:
    """Return the tables with the field's coordinates of each reading, and any note on their unit."""
    has_ground_levels = _has_ground_levels(tables)
    used_lengths = [_used_lengths(table, selection, has_ground_levels) for table in tables]
    all_factors, notes = factors_to_common_unit(tables, used_lengths)
    placed = []
    for table, factors in zip(tables, all_factors, strict=True):
        converted = [key for key in ("depth", "ground_level") if key in factors]
        table = table.add_columns({key: factors[key] * table.columns[key] for key in converted})
        table = replace(table, units=table.units | dict.fromkeys(converted, "m"))
        table = _add_level(_with_vertical_depths(table), selection, axes, has_ground_levels)
        placed.append(_add_x(table, selection, factors.get("east", 1)))
    return placed, notes


def hole_positions(tables: list[SiteTable]) -> dict[str, Hole]:
    """Return the east and north of each hole that has them, or raise an InputError if two files disagree on one."""
    positions: dict[str, Hole] = {}
    for table in tables:
        names, first_rows = np.unique(table.texts["hole"], return_index=True)
        for name, row in zip(names, first_rows, strict=True):
            east = float(table.columns["east"][row])
            north = float(table.columns["north"][row])
            position = Hole(east, north, grid=table.holes.get(name, Hole()).grid)
            if not np.isfinite(east + north):
                continue
            earlier = positions.setdefault(name, position)
            if (earlier.east, earlier.north) != (east, north):
                raise InputError(f"{table.path}: another file has a hole {name} at another place; rename one of them")
    return positions


def _describe_projection(name: str, x: float, offset: float) -> str:
    """Return where a hole lies on the section, such as `B at x = 4, 3 to the left`."""
    text = f"{name} at x = {x:.4g}"
    if abs(offset) >= _NEGLIGIBLE_OFFSET:
        text += f", {abs(offset):.3g} to the {'left' if offset >= 0 else 'right'}"
    return text


def projection_notes(tables: list[SiteTable]) -> list[str]:
    """Return a note that lists each hole's x and its offset from the section, or no note if there is no section."""
    projections: dict[str, tuple[float, float]] = {}
    for table in tables:
        if "offset" in table.columns:
            rows = zip(table.texts["hole"], table.columns["x"].round(6), table.columns["offset"].round(6), strict=True)
            for name, x, offset in rows:
                projections.setdefault(name, (x, offset))
    if not projections:
        return []
    descriptions = [_describe_projection(name, x, offset) for name, (x, offset) in projections.items()]
    return [f"Projected on the section, with each hole's offset: {'; '.join(descriptions)}."]


def ground_level_notes(tables: list[SiteTable], selection: Selection) -> list[str]:
    """Return a note if several holes have depths but no ground level, so that all start at 0. Otherwise return none."""
    is_known = selection.ground_level is not None or _has_ground_levels(tables)
    if is_known or "depth" not in tables[0].columns or len(set(joined_hole_names(tables))) < 2:
        return []
    return ["No ground level is given, so every hole starts at 0. A table's column of them is named as ground_level."]


def far_hole_cautions(tables: list[SiteTable], section: Sequence[Sequence[float]], about: str | None) -> list[Caution]:
    """Return a caution if a hole lies further from the section than both its length and the holes' spread along it."""
    offsets = np.abs(joined_column(tables, "offset"))
    section_length = np.linalg.norm(np.diff(section, axis=0))
    if offsets.max() > max(section_length, np.ptp(joined_column(tables, "x"))):
        name = joined_hole_names(tables)[offsets.argmax()]
        return [Cause.FAR_FROM_SECTION.caution(about, name=name, offset=offsets.max())]
    return []
