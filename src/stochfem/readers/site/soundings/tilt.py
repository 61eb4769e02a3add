"""The path of a cone that does not go straight down: its depth and its sideways drift, from its inclinations."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from stochfem.core.arrays import Array
from stochfem.readers.site.content import Remark
from stochfem.readers.site.soundings.place import MAX_POSITION_ERROR
from stochfem.readers.site.soundings.sounding import Column, Sounding

# A test is stopped at an inclination of 15 to 25 degrees, so a value beyond this angle is not a real one.
MAX_TILT = np.radians(45)
# The quantity numbers of the resultant inclination, and of the pairs of inclinations in two perpendicular planes.
_RESULTANT = 8
_PAIRS = ((9, 10), (21, 22))


class ConePath(NamedTuple):
    """Where the cone was at each scan, in the unit of its penetration length. NaN stands where that length is void."""

    depths: Array
    drifts: Array
    """The distance in plan from the first scan. It is an upper bound if the direction of the tilt is not known."""


def _angles(sounding: Sounding, quantity: int, order: Array) -> Array | None:
    """Return an inclination in radians for the scans in `order`, or None if no scan has a real value of it.

    The gaps are filled by interpolation.
    """
    column = sounding.column(quantity)
    if column is None:
        return None
    values = column.numbers()[order]
    if column.unit.lower().startswith("rad"):
        angles = values
    elif column.unit == "%":
        angles = np.arctan(values / 100)
    else:
        angles = np.radians(values)
    real = np.flatnonzero(np.abs(angles) <= MAX_TILT)
    return np.asarray(np.interp(np.arange(len(order)), real, angles[real])) if len(real) else None


def cone_path(sounding: Sounding, lengths: Array) -> ConePath | None:
    """Return the cone's path from its penetration lengths and inclinations, or None if it has no inclinations.

    A step dl at the inclination a goes down by dl cos(a) and sideways by dl sin(a). For the inclinations b and c in
    two perpendicular planes, tan(a)^2 = tan(b)^2 + tan(c)^2. The hole is taken as vertical above the first scan.
    """
    order = np.argsort(lengths, kind="stable")[: np.isfinite(lengths).sum()]
    resultant = _angles(sounding, _RESULTANT, order)
    pairs = [[_angles(sounding, quantity, order) for quantity in pair] for pair in _PAIRS]
    components = max(([angles for angles in pair if angles is not None] for pair in pairs), key=len)
    if resultant is not None and len(components) < 2:
        components = [np.abs(resultant)]
    if not components:
        return None
    tangents = np.tan(components)
    tilt = np.arctan(np.linalg.norm(tangents, axis=0)) if resultant is None else resultant
    steps = np.diff(lengths[order], prepend=lengths[order[0]])
    descents = steps * np.cos(tilt)
    path = ConePath(np.full(len(lengths), np.nan), np.full(len(lengths), np.nan))
    path.depths[order] = lengths[order[0]] + np.cumsum(descents)
    path.drifts[order] = np.hypot.reduce(np.abs(np.cumsum(descents * tangents, axis=1)), axis=0)
    return path


def path_from_components(lengths: Array, components: list[Array]) -> ConePath | None:
    """Return the cone's path for two inclinations in degrees, in perpendicular planes, or None if both are void."""
    columns = [
        Column("", "degrees", quantity, angles.tolist()) for quantity, angles in zip(_PAIRS[0], components, strict=True)
    ]
    return cone_path(Sounding(Path(), columns, []), lengths) if np.isfinite(lengths).any() else None


def greatest_drifts(lengths: Array, depths: Array) -> Array:
    """Return how far sideways a cone can be at each scan, given only its penetration lengths and its true depths.

    No path of a given length and descent ends further to the side than a straight one.
    """
    has_both = np.isfinite(lengths + depths)
    if not has_both.any():
        return np.full(len(lengths), np.nan)
    rods = lengths - lengths[has_both].min()
    descents = depths - depths[has_both].min()
    return np.asarray(np.sqrt(np.maximum(rods**2 - descents**2, 0)))


def drift_remarks(depths: Array, drifts: Array) -> list[Remark]:
    """Return a remark if a cone has drifted far sideways, given its depth and its drift in metres at each scan."""
    is_far = (drifts > MAX_POSITION_ERROR) & np.isfinite(depths)
    if not is_far.any():
        return []
    from_depth = float(depths[is_far].min())
    text = (
        f"the cone has drifted up to {drifts[is_far].max():.3g} m sideways, but all its readings are placed under its "
        f"top; leave out those below a depth of {np.floor(10 * from_depth - 1) / 10:g} m"
    )
    return [Remark("drift", text, from_depth=from_depth)]
