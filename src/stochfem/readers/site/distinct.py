"""Sorting the readings of a field, and checking that one field can have them all."""

import numpy as np

from stochfem.readers.site.readings import Readings
from stochfem.readers.site.wording import Wording


def _require_positive(readings: Readings, wording: Wording) -> None:
    """Raise an InputError if a value is zero or negative, which a lognormal field cannot take."""
    values = readings.columns["value"]
    if values.min() <= 0:
        row = int(np.argmax(values <= 0))
        rows = readings.file_and_rows(values == values[row])["rows"]
        value = f"{values[row]:g}"
        raise readings.error(
            row,
            f"a lognormal field cannot take the value {value} of {rows}; correct it, use a normal field, or if it "
            f"marks a missing reading add {wording.missing.format(value)}",
        )


def _require_same_value(readings: Readings, first: int, second: int, wording: Wording) -> None:
    """Raise an InputError if two readings, which lie at one location, have different values."""
    values = readings.columns["value"]
    if values[first] != values[second]:
        file = readings.files[first]
        elsewhere = "" if file == readings.files[second] else f" of {readings.paths[file].name}"
        raise readings.error(
            second,
            f"rows {readings.lines[first]}{elsewhere} and {readings.lines[second]} give different values "
            f"({values[first]:g} and {values[second]:g}) at one location; keep one, or {wording.error}",
        )


def sorted_distinct_readings(
    readings: Readings, axes: list[str], positive: bool, exact: bool, wording: Wording
) -> Readings:
    """Return the readings sorted by their coordinates and value, and with only one at each location if `exact`.

    `exact` means that they have no measurement error, so different values at one location raise an InputError. With
    `positive`, so does a value that is not above zero.
    """
    if positive:
        _require_positive(readings, wording)
    points = readings.points(axes)
    order = np.lexsort([readings.columns["value"], *points.T[::-1]])
    if not exact:
        return readings.select_rows(order)
    repeats = np.flatnonzero((np.diff(points[order], axis=0) == 0).all(axis=1))
    for k in repeats:
        first, second = sorted(order[k : k + 2])
        _require_same_value(readings, first, second, wording)
    return readings.select_rows(np.delete(order, repeats))
