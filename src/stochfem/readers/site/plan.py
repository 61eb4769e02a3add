"""Placing holes in plan: at an x on the section of a plane model, or at an x and a y in a solid."""

from collections.abc import Sequence

import numpy as np

from stochfem.core.arrays import point_text
from stochfem.core.cautions import Cause, Caution
from stochfem.readers.site.selection import Selection
from stochfem.readers.site.site_table import SiteTable, joined_column, joined_hole_names

# A hole that is closer to the section than this is reported as lying on it, since positions are given to 0.01.
_NEGLIGIBLE_OFFSET = 0.005
# The keys of the columns that say how far east and north of its hole's top a reading lies, if the hole is inclined.
EASTWARDS = "eastwards"
NORTHWARDS = "northwards"
# A note lists the places of at most this many holes of a solid.
_MAX_LISTED_HOLES = 20


def add_plan_coordinates(table: SiteTable, selection: Selection, position_factor: float) -> SiteTable:
    """Return the table with the column x, and in a solid y, from the selection's `holes` or the holes' positions.

    x runs along the section, and y to its left; without a section they are east and north. In the plane that second
    column is called `offset`. A hole that cannot be placed has NaN. The section is in the file's own coordinates,
    which `position_factor` converts to the field's unit.
    """
    if selection.holes:
        unplaced = np.full(len(selection.axes_of_holes), np.nan)
        places = np.array([np.ravel(selection.holes.get(name, unplaced)) for name in table.texts["hole"]])
        return table.add_columns(dict(zip(selection.axes_of_holes, places.T, strict=True)))
    if not table.uses_positions:
        return table
    start, end = np.array(selection.section or [(0, 0), (1, 0)])
    east = position_factor * (table.columns["east"] - start[0]) + table.columns.get(EASTWARDS, 0)
    north = position_factor * (table.columns["north"] - start[1]) + table.columns.get(NORTHWARDS, 0)
    cosine, sine = (end - start) / np.linalg.norm(end - start)
    across = "y" if table.is_in_solid and "y" not in table.columns else "offset"
    return table.add_columns({"x": east * cosine + north * sine, across: north * cosine - east * sine})


def _first_places(tables: list[SiteTable], across: str) -> dict[str, tuple[float, float]]:
    """Return the x and the column `across` at the first reading of each hole that is placed by its position."""
    places: dict[str, tuple[float, float]] = {}
    for table in tables:
        if table.uses_positions and across in table.columns:
            rows = zip(table.texts["hole"], table.columns["x"].round(6), table.columns[across].round(6), strict=True)
            for name, x, offset in rows:
                places.setdefault(name, (x, offset))
    return places


def _describe_projection(name: str, x: float, offset: float) -> str:
    """Return where a hole lies on the section, such as `B at x = 4, 3 to the left`."""
    text = f"{name} at x = {x:.4g}"
    if abs(offset) >= _NEGLIGIBLE_OFFSET:
        text += f", {abs(offset):.3g} to the {'left' if offset >= 0 else 'right'}"
    return text


def plan_notes(tables: list[SiteTable], selection: Selection) -> list[str]:
    """Return a note that lists where the holes have been placed by their positions, or no note if none has been."""
    is_in_solid = tables[0].is_in_solid
    places = _first_places(tables, "y" if is_in_solid else "offset")
    if not places:
        return []
    if not is_in_solid:
        descriptions = [_describe_projection(name, x, offset) for name, (x, offset) in places.items()]
        return [f"Projected on the section, with each hole's offset: {'; '.join(descriptions)}."]
    descriptions = [f"{name} at {point_text(np.round(place, 2), 10)}" for name, place in places.items()]
    if len(descriptions) > _MAX_LISTED_HOLES:
        descriptions[_MAX_LISTED_HOLES:] = [f"and {len(descriptions) - _MAX_LISTED_HOLES:,} more"]
    rule = "x runs along the section, and y to its left" if selection.section else "x is east, and y is north"
    return [f"In plan, {rule}: {'; '.join(descriptions)}."]


def far_hole_cautions(tables: list[SiteTable], section: Sequence[Sequence[float]], about: str | None) -> list[Caution]:
    """Return a caution if a hole lies further from the section than both its length and the holes' spread along it."""
    offsets = np.abs(joined_column(tables, "offset"))
    section_length = np.linalg.norm(np.diff(section, axis=0))
    if offsets.max() > max(section_length, np.ptp(joined_column(tables, "x"))):
        name = joined_hole_names(tables)[offsets.argmax()]
        return [Cause.FAR_FROM_SECTION.caution(about, name=name, offset=offsets.max())]
    return []
