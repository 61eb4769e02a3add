"""Comparing units that are the same but are written in different ways."""

import re
import unicodedata

# Each pattern with the spelling that replaces it. They are applied in this order.
_SPELLINGS = (
    (r"\*\*|[\s^·⋅*]", ""),
    (r"([mn])\u2212(\d)$", r"\1-\2"),
    (r"^(\w*?[Ng])(mm|m)-(\d)$", r"\1/\2\3"),
    (r"(?i)^kN/mm2$", "GPa"),
    (r"(?i)^N/mm2$", "MPa"),
    (r"(?i)N/m2$", "Pa"),
    (r"^(Mg/m3|g/cm3|kg/dm3)$", "t/m3"),
    (r"(?i)^deg(rees?)?$", "°"),
)


def usual_spelling(unit: str) -> str:
    """Return a unit in one spelling, such as MPa for N/mm² and kg/m3 for kg/m³."""
    unit = unicodedata.normalize("NFKC", unit)
    for pattern, spelling in _SPELLINGS:
        unit = re.sub(pattern, spelling, unit)
    return unit
