"""The course of an inclined hole, from the group HORN of AGS4 or from HOLE_INCL and HOLE_ORNT of AGS3.

Both give the inclination in degrees below the horizontal, so that a vertical hole has 90.
"""

import re
from typing import NamedTuple

import numpy as np

from stochfem.readers.cells import parse_ungrouped_number
from stochfem.readers.site.ags.columns import hole_names, lengths
from stochfem.readers.site.ags.hole_rows import HoleEntries
from stochfem.readers.site.content import Remark, Sheet, Stretch
from stochfem.readers.table_numbers import MISSING

_VERTICAL = 90
# Pits, cable percussion holes, window samples and probes can only go down. For them an inclination of 0 is a blank.
_SUNK_BY_GRAVITY = re.compile(r"(TP|IP|CP|WS|WLS|SCP|CPT|DP|DCP)\b", re.IGNORECASE)


class StatedStretch(NamedTuple):
    """One statement of a hole's inclination and orientation, as the file gives it."""

    line: int
    group: str
    top: float
    inclination: str
    orientation: str


def stated_stretches(sheet: Sheet | None, unit: str) -> dict[str, list[StatedStretch]]:
    """Return the rows of the group HORN by their hole, with the tops in the given unit."""
    stated: dict[str, list[StatedStretch]] = {}
    if sheet:
        tops = np.nan_to_num(lengths(sheet, "HORN_TOP", unit))
        angles = zip(sheet.column("HORN_INCL"), sheet.column("HORN_ORNT"), strict=True)
        for (line, _), name, top, pair in zip(sheet.rows, hole_names(sheet), tops, angles, strict=True):
            stated.setdefault(name, []).append(StatedStretch(line, "HORN", float(top), *pair))
    return stated


def _dip(stated: StatedStretch, hole: HoleEntries) -> float:
    """Return the angle below the horizontal that is taken for a stretch, and remark on one that is not plain."""
    angle = parse_ungrouped_number(stated.inclination)
    if MISSING.fullmatch(stated.inclination) or (angle == 0 and _SUNK_BY_GRAVITY.match(hole.cells.get("TYPE", ""))):
        return _VERTICAL
    if angle is not None and 0 < angle <= _VERTICAL:
        return angle
    if angle is not None and -_VERTICAL <= angle < 0:
        dip = -angle
        meaning = "which means upwards, but the hole is taken to go down at that angle"
    else:
        dip = _VERTICAL
        meaning = (
            f"which {'means horizontal' if angle == 0 else 'is no inclination'}, but the hole is taken as vertical"
        )
    problem = f"{stated.group}_INCL is {stated.inclination[:30]}, {meaning}; write its degrees below the horizontal"
    hole.remarks.append(Remark("depth", problem, stated.line))
    return dip


def hole_stretches(hole: HoleEntries, in_horn: list[StatedStretch]) -> tuple[Stretch, ...]:
    """Return the straight parts of a hole from the top down, or none if it is vertical throughout."""
    in_own_row = StatedStretch(hole.line, hole.group, 0, hole.cells.get("INCL", ""), hole.cells.get("ORNT", ""))
    stretches = []
    for stated in sorted(in_horn or [in_own_row], key=lambda each: each.top):
        stretch = Stretch(stated.top, _dip(stated, hole), parse_ungrouped_number(stated.orientation))
        if stretch.dip < _VERTICAL and stretch.bearing is None:
            problem = (
                f"it is inclined in no stated direction, so it is taken to stay in plan; fill in {stated.group}_ORNT"
            )
            hole.remarks.append(Remark("position", problem, stated.line))
        stretches.append(stretch)
    if all(stretch.dip == _VERTICAL for stretch in stretches):
        return ()
    # A hole is vertical above the first stretch that is stated.
    return tuple(stretches if stretches[0].top <= 0 else [Stretch(0, _VERTICAL, None), *stretches])
