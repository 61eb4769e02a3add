"""Units of length, as files of site data write them."""

import re

# Few tests describe less ground than this, in metres: it is the length of an SPT's test drive. So a smaller doubt about
# the place of a reading draws no caution.
NEGLIGIBLE_DISTANCE = 0.3

# What programs write for a length or a coordinate that they do not know, such as -9999.
PLACEHOLDER = re.compile(r"[-+]?(9{4,}|999(?=\.9))(\.9*0*)?|-999(\.0*)?")

METRES_PER_UNIT = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "in": 0.0254}
# The other ways to write those. A level or a depth is often joined to its datum, as in mOD or mbgl.
_SPELLINGS = {
    "m": r"met(er|re)s?|m(a?od|cd|bgl|bg|bsf|bsb|bml|asl|amsl|nap|taw|ahd|rl)",
    "cm": r"centimet(er|re)s?",
    "mm": r"millimet(er|re)s?",
    "ft": r"foot|feet",
    "in": r"inch(es)?",
}


def length_unit(text: str, default: str = "m") -> str | None:
    """Return the symbol of the unit of length in a text such as `m NAP`, or None if the text gives another unit."""
    if text in ("", "-"):
        return default
    word = re.split(r"[^a-z]", text.lower().lstrip("[( "))[0]
    spelt = (symbol for symbol, pattern in _SPELLINGS.items() if re.fullmatch(pattern, word))
    return word if word in METRES_PER_UNIT else next(spelt, None)


def metres_per(text: str) -> float | None:
    """Return the length in metres of a unit such as `ft` or `m bgl`, or None if it is no known unit of length."""
    return METRES_PER_UNIT.get(length_unit(text) or "")
