"""Units of length, as files of site data write them."""

import re

# Few tests describe less ground than this, in metres: it is the length of an SPT's test drive. So a smaller doubt about
# the place of a reading draws no caution.
NEGLIGIBLE_DISTANCE = 0.3

_METRES_PER_UNIT = {
    r"mm": 0.001,
    r"cm": 0.01,
    r"ft|feet|foot": 0.3048,
    r"in|inch|inches": 0.0254,
    r"km": 1000.0,
    # A level or a depth is often written with its datum, as in mOD or mbgl.
    r"m[a-z]*": 1.0,
}


def metres_per(unit: str) -> float | None:
    """Return the length in metres of a unit such as `ft` or `m bgl`, or None if it is no known unit of length."""
    for pattern, metres in _METRES_PER_UNIT.items():
        if re.match(rf"({pattern})\b", unit.strip("[]() "), re.IGNORECASE):
            return metres
    return None
