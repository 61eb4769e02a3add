"""Giving readings the field's coordinates: a level from each depth, and a place in plan from each hole."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.readers.site.common_unit import factors_to_common_unit
from stochfem.readers.site.content import Hole, Stretch
from stochfem.readers.site.lengths import metres_per
from stochfem.readers.site.plan import EASTWARDS, NORTHWARDS, add_plan_coordinates
from stochfem.readers.site.selection import Selection
from stochfem.readers.site.site_table import SiteTable, joined_hole_names, level_keys

# The key of the column that gives how far each reading of an inclined hole lies from its top, in plan.
SIDEWAYS = "sideways"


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
    return bool(table.level_axis) or not level_keys(table.is_in_solid) & set(table.columns) or _y_is_in_plan(table)


def takes_level_from_file(table: SiteTable, selection: Selection) -> bool:
    """Return whether a table's depths, or its transform, use the ground levels that its file gives, if it has any."""
    return (_has_only_depths(table) or selection.transforms_with_ground_level) and selection.ground_level is None


def _used_lengths(table: SiteTable, selection: Selection, has_ground_levels: bool) -> list[str]:
    """Return the keys of those of a table's depths, ground levels and positions that enter the coordinates."""
    keys = ["depth"] if "depth" in table.columns else []
    if has_ground_levels and takes_level_from_file(table, selection):
        keys.append("ground_level")
    if table.uses_positions:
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
    table = table.add_columns(dict(zip(("depth", EASTWARDS, NORTHWARDS, SIDEWAYS), columns, strict=True)))
    return replace(table, notes=[*table.notes, note])


def _add_level(table: SiteTable, selection: Selection, axes: list[str], has_ground_levels: bool) -> SiteTable:
    """Return the table with a column y or z, the ground level less the depth, if it has only depths.

    The ground level is the selection's, or else the hole's. It is 0 only if no hole has one, since a mixture of real
    levels and zeros would be wrong. In that mixture the holes without one get NaN.
    """
    is_z = table.is_in_solid or ("z" in axes and ("y" not in axes or "y" in selection.columns))
    vertical_axis = "z" if is_z else "y"
    if not _has_only_depths(table) or vertical_axis in table.columns:
        if selection.ground_level is not None and not selection.transforms_with_ground_level:
            raise InputError("this counts only with a depth; name that under 'columns'", "ground_level")
        return table
    depths = table.columns["depth"]
    if np.nanmax(depths) <= 0 and np.nanmin(depths) < 0:
        raise InputError(
            f"{table.path}: every depth is negative, but depth runs downwards; remove the minus signs, or if they are "
            f"levels name that column as {'z' if table.is_in_solid else 'y'}"
        )
    if selection.ground_level is not None:
        levels = selection.ground_level - depths
    elif has_ground_levels:
        levels = table.columns["ground_level"] - depths
    else:
        levels = 0.0 - depths
    return replace(table.add_columns({vertical_axis: levels}), level_axis=vertical_axis)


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
        placed.append(add_plan_coordinates(table, selection, factors.get("east", 1)))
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


def ground_level_notes(tables: list[SiteTable], selection: Selection) -> list[str]:
    """Return a note if several holes have depths but no ground level, so that all start at 0. Otherwise return none."""
    is_known = selection.ground_level is not None or _has_ground_levels(tables)
    if is_known or "depth" not in tables[0].columns or len(set(joined_hole_names(tables))) < 2:
        return []
    return ["No ground level is given, so every hole starts at 0. A table's column of them is named as ground_level."]
