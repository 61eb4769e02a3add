"""The words by which the headings of site data say what a column holds, in the languages of the usual exports."""

import re


def _any_word(*patterns: str) -> re.Pattern[str]:
    """Return a pattern that finds any of these, in any letter case."""
    return re.compile("|".join(patterns), re.IGNORECASE)


def as_words(heading: str) -> str:
    """Return a heading with spaces between its words, as the patterns here expect: `PointID` becomes `Point ID`."""
    return " ".join(re.sub(r"(?<=[a-z]{2})(?=[A-Z])|[_.]", " ", heading).split())


DEPTH = _any_word(r"depth|dpth|diepte|tiefe|teufe|profond|profund|^prof$|^penetration( length)?$|sondeerlengte|bgl$")
LEVEL = _any_word(r"^[yz]$|level|elev|^rl$|peil|niveau|höhe|hoogte|^cot[ae]$")
X = _any_word(r"^x$|^x co|^chainage|^distance|^station|^position$")
EAST = _any_word(r"^east|\bnate$|^rechtswert")
NORTH = _any_word(r"^north|natn$|^hochwert")
GROUND_LEVEL = _any_word(r"^(ground|surface|sea ?bed)( level| elev\w*)?$|^(loca )?gl$")
HOLE = _any_word(r"hole|^loca|boring|bohrung|sounding|sondierung|sondering|^(bh|cpt)\b|^point id$")
# The two ends of a layer or a sample.
TOP = _any_word(r"\b(from|top|van|von)\b")
BASE = _any_word(r"\b(to|base|bottom|tot|bis)$|^(base|bottom)\b")
# A depth or a level of something other than the readings.
OTHER_POSITION = _any_word(r"water|\bhole\b|final|total|casing|page")

# Columns that describe the record, the sample or the instrument, and not the ground.
NO_RESULT = _any_word(
    r"\b(id|no|nr|num|number|ref|reference|rec|record|index(?<!\w index)|row|scan|serial|push|layer|run|code|type)\b",
    r"^(#|reading|sample|specimen|test|point|unnamed.*)$",
    r"\b(time|date|year|tijd|zeit|duration|length|diameter|area|rate|speed|geschw\w*|recovery|cell|hydrostatic)\b",
    r"slope|inclin|tilt|neigung|helling|azimuth|plunge|latitude|longitude",
)
# Results of tests, from the likeliest to be wanted: strengths, the parts of a blow count, and other properties.
RESULTS = (
    _any_word(
        r"^(q ?(net|[ctn])|[sc] ?u|value|n|n ?60|n ?spt|spt( n)?|n value)\b(?! ?\d\b)",
        r"\b(qnet|res|ivan|cu|nval|vnpk|ppen)$|cone|conus|\btip\b|spitzen|strength|vane|blow|failure shear",
    ),
    _any_word(r"^spt|^fs\b|friction|reibung|wrijving|^phi|cohesion|modulus|^(e|g ?max|vs|ucs|cbr|k)$|permeab"),
    _any_word(r"unit weight|density|content|limit|plasticity|void ratio|porosity"),
)


def names_depth(heading: str) -> bool:
    """Return whether a heading says that its column holds depths, in words or as an AGS file's top or base does."""
    words = as_words(heading)
    is_of_ags = re.fullmatch(r"[A-Z]{4}_(TOP|BASE)", heading)
    return bool(is_of_ags or (DEPTH.search(words) and not LEVEL.search(words)))
