"""Sorting the readings of a field, and checking that one field can have them all."""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.readers.site.wording import Wording

if TYPE_CHECKING:
    from stochfem.readers.site.readings import Readings


def reading_text(value: float, side: int) -> str:
    """Return a reading as a file would give it, such as `31.5`, or `>120` for a lower bound."""
    return f"{'>' if side > 0 else '<' if side < 0 else ''}{value:g}"


def missing_remedy(value: float, side: int, wording: Wording) -> str:
    """Return the remedy for a reading that a field cannot take, in case it only marks a missing one."""
    if side:
        return "delete that row"
    return f"if it marks a missing reading add {wording.missing.format(f'{value:.10g}')}"


def _require_positive(readings: "Readings", wording: Wording) -> None:
    """Raise an InputError if a value or an upper bound is not above zero, which a lognormal field cannot take."""
    values = readings.columns["value"]
    is_impossible = (values <= 0) & (readings.sides <= 0)
    if is_impossible.any():
        row = int(np.argmax(is_impossible))
        side = readings.sides[row]
        rows = readings.file_and_rows((values == values[row]) & (readings.sides == side))["rows"]
        raise readings.error(
            row,
            f"a lognormal field cannot take the value {reading_text(values[row], side)} of {rows}; correct it, use a "
            f"normal field, or {missing_remedy(values[row], side, wording)}",
        )


def _conflict_error(readings: "Readings", rows: Array, wording: Wording) -> InputError:
    """Return the InputError for two readings at one location that cannot both be true."""
    first, second = sorted(rows)
    file = readings.files[first]
    elsewhere = "" if file == readings.files[second] else f" of {readings.paths[file].name}"
    texts = [reading_text(readings.columns["value"][row], readings.sides[row]) for row in (first, second)]
    return readings.error(
        second,
        f"rows {readings.lines[first]}{elsewhere} and {readings.lines[second]} give different values "
        f"({' and '.join(texts)}) at one location; keep one, or {wording.error}",
    )


def _informative_rows(readings: "Readings", rows: Array, wording: Wording) -> Array:
    """Return those of some exact readings at one location that say all that they do, or raise an InputError.

    That is one measured value, or else the highest lower bound and the lowest upper bound. `rows` ascend in value.
    """
    values = readings.columns["value"]
    sides = readings.sides[rows]
    measured = rows[sides == 0]
    for k in np.flatnonzero(np.diff(values[measured])):
        raise _conflict_error(readings, measured[k : k + 2], wording)
    lower = rows[sides > 0][-1:]
    upper = rows[sides < 0][:1]
    for pair in pairwise(np.r_[lower, measured[-1:], upper]):
        below, above = values[list(pair)]
        # A value may lie on a bound, but two bounds must leave some room.
        if below > above or (below == above and not len(measured)):
            raise _conflict_error(readings, np.array(pair), wording)
    return np.asarray(measured[-1:] if len(measured) else np.r_[lower, upper])


def sorted_distinct_readings(
    readings: "Readings", axes: list[str], positive: bool, exact: bool, wording: Wording
) -> "Readings":
    """Return the readings sorted by their coordinates and value, and without those that add nothing if `exact`.

    `exact` means that they have no measurement error, so readings that disagree at one location raise an InputError.
    With `positive`, so does a value that is not above zero.
    """
    if positive:
        _require_positive(readings, wording)
    points = readings.points(axes)
    order = np.lexsort([readings.sides, readings.columns["value"], *points.T[::-1]])
    if not exact:
        return readings.select_rows(order)
    starts = np.flatnonzero(np.r_[True, np.diff(points[order], axis=0).any(axis=1), True])
    is_kept = np.ones(len(order), dtype=bool)
    for k in np.flatnonzero(np.diff(starts) > 1):
        rows = order[starts[k] : starts[k + 1]]
        is_kept[rows] = np.isin(rows, _informative_rows(readings, rows, wording))
    return readings.select_rows(order[is_kept[order]])
