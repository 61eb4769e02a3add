"""What a GEF or BRO-XML file says about its depths, and the comparison of that with its scans."""

import re
from typing import NamedTuple

import numpy as np

from stochfem.core.arrays import Array
from stochfem.readers.site.content import Remark
from stochfem.readers.site.lengths import PLACEHOLDER
from stochfem.readers.site.soundings.place import MAX_LEVEL_ERROR, is_datum_name
from stochfem.readers.site.soundings.sounding import Column, Sounding, in_metres

_SLEEVE_FRICTION = 3
# A cone feels the soil over about this distance in metres, so a smaller error in its depth does not matter.
DEPTH_TOLERANCE = 0.1
# A stated end depth is often that which was ordered, so it may differ from the last scan by a rod's length in metres.
_END_TOLERANCE = 1.0
# The names, in Dutch and English, of the surface of the ground or of the bed under water.
_GROUND = re.compile(r"maaiveld|aanvangspeil|bodem|gro?u?nd|bed\b|floor|mud ?line|\b(m\.?v|wb|gl)\b|^surface", re.I)


class Statement(NamedTuple):
    """One thing that a file says about its depths, as it is written there."""

    source: str
    """The name of the entry, such as `#MEASUREMENTVAR 13`."""
    line: int
    text: str
    unit: str = ""

    def remark(self, text: str, is_fault: bool = False) -> Remark:
        """Return a remark on the depths that names this entry."""
        return Remark("depth", f"{self.source} {text}", self.line, is_fault)


class DepthStatements(NamedTuple):
    """What a file says about the depths of its scans. An entry that it lacks is None."""

    reference: Statement | None
    """The name of the surface from which the depths count."""
    predrilled: Statement | None
    """The depth of a hole that was dug or drilled beforehand."""
    end: Statement | None
    water: Statement | None
    """The depth of the water above the bed."""
    sleeve: Statement | None
    """The distance from the cone to the middle of the friction sleeve."""


def _stated_metres(statement: Statement | None, default_unit: str = "m") -> float | None:
    """Return the size of a stated length in metres, 0 if it is absent or left open, or None if it cannot be read."""
    if statement is None or statement.text in ("", "-") or PLACEHOLDER.fullmatch(statement.text):
        return 0.0
    length = in_metres(statement.text, statement.unit, default_unit)
    return None if length is None else abs(length)


def predrilled_depth(sounding: Sounding, statement: Statement | None) -> float:
    """Return the depth in metres of the hole that was dug beforehand. One that cannot be read is a fault, and 0."""
    depth = _stated_metres(statement)
    if statement and depth is None:
        written = f"{statement.text} {statement.unit}".strip()[:40]
        text = f"gives the depth dug beforehand as '{written}', which is no length; write it in m"
        sounding.remarks.append(statement.remark(text, is_fault=True))
    return depth or 0.0


def _check_end(sounding: Sounding, end: Statement | None, deepest: list[float], predrilled: float) -> None:
    """Compare the stated end depth with the greatest length and the greatest depth, since it may be either."""
    stated = _stated_metres(end)
    if not end or not stated:
        return
    shortfall = stated - max(deepest)
    ends = f"says that the sounding ends at {stated:g} m, but its scans end at {max(deepest):g} m"
    if predrilled > _END_TOLERANCE and abs(shortfall - predrilled) < DEPTH_TOLERANCE:
        text = f"{ends}, as if they counted from the bottom of the hole that was dug; if so, add its depth to theirs"
        sounding.remarks.append(end.remark(text))
    elif shortfall > _END_TOLERANCE:
        sounding.note(f"{end.source} {ends}; the file may be cut short.")
    elif min(deepest) - stated > _END_TOLERANCE + predrilled:
        sounding.remarks.append(end.remark(f"{ends}; check their unit, and from where they count"))


def _check_reference(sounding: Sounding, statements: DepthStatements, top: float, level: float | None) -> None:
    """Make a remark if the depths, which start at `top`, may count from something other than the ground or the bed."""
    reference = statements.reference
    consequence = "the levels hold, but a depth is then not one below the ground, so use levels for a trend or a range"
    if reference is None or not re.search(r"[^\W\d]", reference.text):
        water_depth = _stated_metres(statements.water)
        if statements.water and water_depth:
            text = f"gives {water_depth:g} m of water, and the depths may count from its surface; {consequence}"
            sounding.remarks.append(statements.water.remark(text))
    elif is_datum_name(reference.text):
        # Some programs only name the datum here. The depths do count from it if they start at the ground's level.
        if level is not None and abs(top) > DEPTH_TOLERANCE and abs(top + level) <= DEPTH_TOLERANCE:
            text = f"says that the depths count from {reference.text}; if so, give a ground level of 0, not {level:g}"
            sounding.remarks.append(reference.remark(text))
    elif not _GROUND.search(reference.text):
        text = f"says that the depths count from '{reference.text[:40]}', which may not be the ground; {consequence}"
        sounding.remarks.append(reference.remark(text))


def _check_sleeve(sounding: Sounding, sleeve: Statement | None, depths: Array) -> None:
    """Make a remark if the sleeve is far above the cone, and its friction has not been shifted to its own depth.

    The sleeve never reaches the end of the sounding, so a friction that has been shifted is void there.
    """
    distance = _stated_metres(sleeve, "mm")
    friction = sounding.column(_SLEEVE_FRICTION)
    if not (sleeve and friction and distance and distance > MAX_LEVEL_ERROR):
        return
    if abs(friction.numbers()[np.nanargmax(depths)]) > 0:
        text = (
            f"puts the sleeve {distance:g} m above the cone, yet the friction runs to the last scan; if you use the "
            "friction, take that distance from its depths"
        )
        sounding.remarks.append(sleeve.remark(text))


def check_statements(
    sounding: Sounding, statements: DepthStatements, length: Column, depth: Column, level: float | None
) -> None:
    """Add the notes and the remarks on what a file says of its depths, given its columns of lengths and of depths."""
    predrilled = _stated_metres(statements.predrilled) or 0.0
    deepest = [np.nanmax(column.metres(), initial=0) for column in (length, depth)]
    _check_end(sounding, statements.end, deepest, predrilled)
    _check_reference(sounding, statements, np.nanmin(depth.metres()) - predrilled, level)
    _check_sleeve(sounding, statements.sleeve, depth.metres())
