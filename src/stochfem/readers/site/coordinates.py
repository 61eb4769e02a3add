"""Giving readings the field's coordinates: a level from each depth, and an x from each hole's position."""

from collections.abc import Sequence

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError
from stochfem.readers.site.content import Hole
from stochfem.readers.site.selection import Selection
from stochfem.readers.tables import Table

# A hole that is closer to the section than this is reported as lying on it, since positions are given to 0.01.
_NEGLIGIBLE_OFFSET = 0.005


def joined_column(tables: list[Table], key: str) -> Array:
    """Return one column of numbers from all the tables, joined end to end."""
    return np.concatenate([table.columns[key] for table in tables])


def joined_hole_names(tables: list[Table]) -> Array:
    """Return the name of the hole for every row of all the tables."""
    return np.concatenate([table.texts["hole"] for table in tables])


def _has_ground_levels(tables: list[Table]) -> bool:
    """Return whether the files give the ground level of any hole."""
    return any(np.isfinite(table.columns["ground_level"]).any() for table in tables)


def add_levels(tables: list[Table], selection: Selection, axes: list[str]) -> list[Table]:
    """Return the tables with a column y or z, the ground level less the depth, in each that has only depths.

    The ground level is the selection's, or else the hole's. It is 0 only if no hole has one, since a mixture of real
    levels and zeros would be wrong. In that mixture the holes without one get NaN.
    """
    has_ground_levels = _has_ground_levels(tables)
    vertical_axis = "z" if "z" in axes and ("y" not in axes or "y" in selection.columns) else "y"
    with_levels = []
    for table in tables:
        depths = table.columns.get("depth")
        if depths is None or "y" in table.columns or "z" in table.columns:
            if selection.ground_level is not None:
                raise InputError("this counts only with a depth; name that under 'columns'", "ground_level")
            with_levels.append(table)
            continue
        if np.nanmax(depths) <= 0 and np.nanmin(depths) < 0:
            raise InputError(f"{table.path}: every depth is negative, but depth runs downwards; name that column as y")
        if selection.ground_level is not None:
            levels = selection.ground_level - depths
        elif has_ground_levels:
            levels = table.columns["ground_level"] - depths
        else:
            levels = 0.0 - depths
        with_levels.append(table.add_columns({vertical_axis: levels}))
    return with_levels


def add_x(table: Table, selection: Selection) -> Table:
    """Return the table with a column x from the selection's `holes` or `section`, or unchanged if it has neither.

    A section also gives the column `offset`, each hole's distance to its left. A hole that cannot be placed has NaN.
    """
    if selection.holes:
        return table.add_columns({"x": np.array([selection.holes.get(name, np.nan) for name in table.texts["hole"]])})
    if not selection.section:
        return table
    start, end = np.array(selection.section)
    east = table.columns["east"] - start[0]
    north = table.columns["north"] - start[1]
    cosine, sine = (end - start) / np.linalg.norm(end - start)
    return table.add_columns({"x": east * cosine + north * sine, "offset": north * cosine - east * sine})


def hole_positions(tables: list[Table]) -> dict[str, Hole]:
    """Return the east and north of each hole that has them, or raise an InputError if two files disagree on one."""
    positions: dict[str, Hole] = {}
    for table in tables:
        names, first_rows = np.unique(table.texts["hole"], return_index=True)
        for name, row in zip(names, first_rows, strict=True):
            east = float(table.columns["east"][row])
            north = float(table.columns["north"][row])
            position = Hole(east, north)
            if np.isfinite(east + north) and positions.setdefault(name, position) != position:
                raise InputError(f"{table.path}: another file has a hole {name} at another place; rename one of them")
    return positions


def _describe_projection(name: str, x: float, offset: float) -> str:
    """Return where a hole lies on the section, such as `B at x = 4, 3 to the left`."""
    text = f"{name} at x = {x:.4g}"
    if abs(offset) >= _NEGLIGIBLE_OFFSET:
        text += f", {abs(offset):.3g} to the {'left' if offset >= 0 else 'right'}"
    return text


def projection_notes(tables: list[Table]) -> list[str]:
    """Return a note that lists each hole's x and its offset from the section, or no note if there is no section."""
    projections: dict[str, tuple[float, float]] = {}
    for table in tables:
        if "offset" in table.columns:
            rows = zip(table.texts["hole"], table.columns["x"].round(6), table.columns["offset"].round(6), strict=True)
            projections |= {name: (x, offset) for name, x, offset in rows}
    if not projections:
        return []
    descriptions = [_describe_projection(name, x, offset) for name, (x, offset) in projections.items()]
    return [f"Projected on the section, with each hole's offset: {'; '.join(descriptions)}."]


def ground_level_notes(tables: list[Table], selection: Selection) -> list[str]:
    """Return a note if several holes have depths but no ground level, so that all start at 0. Otherwise return none."""
    is_known = selection.ground_level is not None or _has_ground_levels(tables)
    if is_known or "depth" not in tables[0].columns or len(set(joined_hole_names(tables))) < 2:
        return []
    return ["No ground level is given, so every hole starts at 0. A table's column of them is named as ground_level."]


def far_hole_cautions(tables: list[Table], section: Sequence[Sequence[float]], about: str | None) -> list[Caution]:
    """Return a caution if a hole lies further from the section than both its length and the holes' spread along it."""
    offsets = np.abs(joined_column(tables, "offset"))
    section_length = np.linalg.norm(np.diff(section, axis=0))
    if offsets.max() > max(section_length, np.ptp(joined_column(tables, "x"))):
        name = joined_hole_names(tables)[offsets.argmax()]
        return [Cause.FAR_FROM_SECTION.caution(about, name=name, offset=offsets.max())]
    return []
