"""Reading the values that the options of `stochfem fit-field` select, and placing their holes."""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from stochfem.cli.fit_field.options import WORDING
from stochfem.core.arrays import AXES, Array
from stochfem.core.errors import InputError
from stochfem.numerics.fields.coordinates import merge_close_coordinates, round_off
from stochfem.readers.site.columns.roles import MIN_VALUES
from stochfem.readers.site.files import Contents
from stochfem.readers.site.place_checks import differing_systems
from stochfem.readers.site.readings import Readings, read_site
from stochfem.readers.site.selection import Selection
from stochfem.study.fields.observations import missing_solid_axis_error
from stochfem.study.validation import validate


def _furthest_pair(places: Array) -> list[list[float]]:
    """Return the two places furthest apart. Of equal pairs, such as a rectangle's diagonals, the first is taken."""
    merged = merge_close_coordinates(places)
    pairs = np.array(list(combinations(np.lexsort(merged.T[::-1]), 2)))
    distances = np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1)
    first = np.argmax(distances >= distances.max() - round_off(places))
    return [place.tolist() for place in places[pairs[first]]]


def _without_round_off(readings: Readings) -> Readings:
    """Return the readings with coordinates that differ only by round-off made equal."""
    axes = [axis for axis in AXES if axis in readings.columns]
    if not axes:
        return readings
    points = merge_close_coordinates(readings.points(axes))
    return replace(readings, columns=readings.columns | dict(zip(axes, points.T, strict=True)))


def _read_for_solid(selection: Selection, axes: list[str], contents: Contents) -> Readings:
    """Return the readings along these axes of a solid, or raise an InputError if the files lack one of them."""
    readings = read_site(selection, axes, WORDING, contents=contents, is_in_solid=True)
    for axis in axes:
        if axis not in readings.columns:
            raise missing_solid_axis_error(axis, readings, WORDING)
    notes = [
        f"All the readings have one {axis}, so the fitted field does not vary along it. If it should, add {axis} to "
        "its 'axes', with a 'length'."
        for axis in axes
        if not np.ptp(_without_round_off(readings).columns[axis])
    ]
    return _without_round_off(replace(readings, notes=readings.notes + notes))


def read_selection(
    keys: dict[str, Any], contents: Contents, solid_axes: str | None = None
) -> tuple[Selection, Readings]:
    """Return the validated selection for these `observations` keys, and its readings. `contents` keeps the files.

    `solid_axes` are those of a field in a solid, such as 'xyz'. Without them, if all the holes have positions on one
    grid but no x, the selection gains the section through the two that are furthest apart.
    """
    selection = validate(Selection, keys)
    if solid_axes:
        return selection, _read_for_solid(selection, list(solid_axes), contents)
    readings = read_site(selection, list(AXES), WORDING, contents=contents)
    places = np.unique([(hole.east, hole.north) for hole in readings.positions.values()], axis=0)
    unplaced = sorted(set(readings.holes) - set(readings.positions))
    if "x" in readings.columns or len(places) < 2:
        return selection, _without_round_off(readings)
    grids = differing_systems([(name, hole.grid) for name, hole in readings.positions.items()])
    if unplaced or grids:
        cause = f"there is none for {', '.join(unplaced)}" if unplaced else f"their grids differ ({', '.join(grids)})"
        note = f"The holes' positions are not used, since {cause}. Leave those out, or place all by --hole NAME=X."
    else:
        selection, readings = read_selection(keys | {"section": _furthest_pair(places)}, contents)
        note = (
            "x runs along the section through the two holes furthest apart. Give yours by --section or --hole. For a "
            "model in three dimensions, add --solid xyz."
        )
    return selection, _without_round_off(replace(readings, notes=[note, *readings.notes]))


def varying_axes(readings: Readings) -> list[str]:
    """Return the axes along which the readings' coordinates vary, or raise an InputError if there are none."""
    axes = [axis for axis in AXES if axis in readings.columns and np.ptp(readings.columns[axis])]
    if not axes and len(readings.lines) < MIN_VALUES:
        raise InputError(f"{readings.name}: there are too few values, {len(readings.lines)}; give {MIN_VALUES} or more")
    if not axes:
        raise InputError(
            f"{readings.name}: no column x, y or z varies; name the coordinates, as in --column y=Level or --column "
            "depth=Depth"
        )
    return axes
