"""The position and the ground level of a sounding, from what a GEF or BRO-XML file says of them."""

import re
from dataclasses import replace
from typing import NamedTuple

from stochfem.readers.cells import parse_ungrouped_number
from stochfem.readers.site.content import Aspect, Hole, Remark
from stochfem.readers.site.lengths import PLACEHOLDER

# Errors in metres that begin to matter, since soils are correlated over tens of metres in plan and one in depth.
MAX_POSITION_ERROR = 5.0
MAX_LEVEL_ERROR = 0.2

# The short names of the systems, by GEF's codes, EPSG's codes and their usual names in lower case.
_LOCAL = "local"
_UNKNOWN = "unknown"
_DEGREES = "degrees"
_STATE_PLANE = "State Plane"
_EITHER = {"0": _LOCAL, "": _UNKNOWN, "-": _UNKNOWN, "onbekend": _UNKNOWN}
_GRIDS = _EITHER | {
    **dict.fromkeys(("31000", "28992", "rd", "rijksdriehoeksmeting", "rijksdriehoeksstelsel"), "RD"),
    **dict.fromkeys(("32000", "31370"), "Lambert 72"),
    **dict.fromkeys(("1", "4258", "4326"), _DEGREES),
    "49000": "Gauss-Krüger",
    "1000": _STATE_PLANE,
}
_DATUMS = _EITHER | {
    **dict.fromkeys(("31000", "5709", "nap", "n.a.p.", "normaal amsterdams peil"), "NAP"),
    **dict.fromkeys(("32001", "taw"), "TAW"),
    **dict.fromkeys(("5861", "lat"), "LAT"),
    **dict.fromkeys(("5714", "msl"), "MSL"),
    "32000": "Ostend Level",
    "49000": "NN",
    "1": "LLWS",
}
# The codes, in GEF and in BRO-XML, of the methods of surveying whose errors may exceed the limits above.
_ROUGH_METHODS = {
    "position": re.compile(r"ldgm|lt25|lt50|ltkl|gps200tot1000cm|kaartkleinschalig", re.IGNORECASE),
    "level": re.compile(r"mdgm|mta2|mh10|mt25|mt50|mfic|geen|kaart\w+|\w+(10tot50|20tot100)cm", re.IGNORECASE),
}
_MAX_ERRORS = {"position": MAX_POSITION_ERROR, "level": MAX_LEVEL_ERROR}
_REMEDIES = {"position": "place the holes by name", "level": "give the ground level yourself"}
# The ranges of longitude and latitude around the Low Countries. No point on land has such coordinates in their grids.
_LONGITUDES = (2, 8)
_LATITUDES = (49, 56)


class Survey(NamedTuple):
    """What a file says of a sounding's position or level, as it is written there."""

    source: str
    """The name of the entry, such as `#XYID`."""
    line: int
    values: list[str]
    """The east and the north, or the level alone."""
    system: str
    """The code of the coordinate system or of the datum."""
    description: str = ""
    """The words that describe a local system."""
    errors: tuple[str, ...] = ()
    """The accuracy of the values, in metres."""
    method: str = ""
    """The code of the method by which they were found."""

    def remark(self, aspect: Aspect, cause: str, is_fault: bool = False) -> Remark:
        """Return a remark on this entry, with the remedy for its aspect."""
        action = "correct it" if is_fault else "check it"
        return Remark(aspect, f"{self.source} {cause}; {action}, or {_REMEDIES[aspect]}", self.line, is_fault)


def _system_name(survey: Survey, names: dict[str, str]) -> str:
    """Return the short name of a coordinate system or a datum. Local ones are told apart by their descriptions."""
    number = parse_ungrouped_number(survey.system)
    code = survey.system.lower() if number is None else f"{number:.10g}"
    name = names.get(code, f"system {code}")
    if name != _LOCAL or not re.search(r"[^\W\d]", survey.description):
        return name
    return names.get(survey.description.lower(), f"{_LOCAL} ({survey.description})")


def is_datum_name(text: str) -> bool:
    """Return whether a text is the name of a national datum or a sea level, such as NAP."""
    return text.lower() in _DATUMS.keys() - _EITHER.keys()


def _numbers(survey: Survey, aspect: Aspect, count: int) -> tuple[list[float], list[Remark]]:
    """Return the entry's `count` numbers and the remarks on their accuracy, or no numbers and the reason."""
    if all(text in ("", "-") for text in survey.values):
        return [], []
    values = [parse_ungrouped_number(text) for text in survey.values if not PLACEHOLDER.fullmatch(text)]
    numbers = [value for value in values if value is not None]
    if not len(numbers) == len(survey.values) == count:
        cause = f"gives '{', '.join(survey.values)[:60]}', which is no {aspect}"
        return [], [survey.remark(aspect, cause, is_fault=True)]
    stated_errors = [parse_ungrouped_number(text) for text in survey.errors if not PLACEHOLDER.fullmatch(text)]
    error = max((abs(value) for value in stated_errors if value), default=0)
    if error > _MAX_ERRORS[aspect]:
        return numbers, [survey.remark(aspect, f"gives a {aspect} that is accurate only to {error:g} m")]
    if not error and _ROUGH_METHODS[aspect].fullmatch(survey.method):
        cause = f"was found by the method '{survey.method}', which may be over {_MAX_ERRORS[aspect]:g} m out"
        return numbers, [survey.remark(aspect, cause)]
    return numbers, []


def _looks_like_degrees(coordinates: list[float]) -> bool:
    """Return whether two coordinates, in either order, are a longitude and a latitude in the Low Countries."""
    longitude, latitude = sorted(coordinates)
    return _LONGITUDES[0] < longitude < _LONGITUDES[1] and _LATITUDES[0] < latitude < _LATITUDES[1]


def _positioned_hole(survey: Survey) -> Hole:
    """Return a hole with a position in metres, or with the reason why it has none. 0, 0 stands for an unknown one."""
    numbers, remarks = _numbers(survey, "position", 2)
    if not any(numbers):
        return Hole(remarks=() if numbers else tuple(remarks))
    grid = _system_name(survey, _GRIDS)
    if grid == _DEGREES or (not grid.startswith(_LOCAL) and _looks_like_degrees(numbers)):
        text = f"{survey.source} is in degrees; give it in a grid in metres, such as RD, or {_REMEDIES['position']}"
        return Hole(remarks=(Remark("position", text, survey.line, is_fault=True),))
    if grid == _STATE_PLANE:
        remarks.append(survey.remark("position", "is taken as metres, but State Plane coordinates are often in feet"))
    return Hole(numbers[0], numbers[1], grid=grid, remarks=tuple(remarks))


def place_hole(position: Survey | None, level: Survey | None) -> Hole:
    """Return the hole of a sounding, with remarks on a position or a level that is damaged or inaccurate."""
    hole = _positioned_hole(position) if position else Hole()
    if level is None:
        return hole
    numbers, remarks = _numbers(level, "level", 1)
    hole = replace(hole, remarks=(*hole.remarks, *remarks))
    return replace(hole, level=numbers[0], datum=_system_name(level, _DATUMS)) if numbers else hole
