"""Reading the text in which a driller reports a standard penetration test, such as `N=50 (9,15/50 for 245mm)`."""

import math
import re
from typing import NamedTuple

from stochfem.readers.bounds import TEST_DRIVE_MM

# The test drive is counted in this many increments.
_INCREMENTS = 4
_START = r"\W*?(?:N\s*=?\s*)?"
_BLOWS_FOR_PENETRATION = re.compile(rf"{_START}(\d+)\s*(?:blows\s*)?(?:/|for|in)\s*(\d+\.?\d*)(?![\d,])", re.IGNORECASE)
_AT_LEAST = re.compile(rf"{_START}(?:[>≥]=?\s*(\d+)|(\d+)\s*\+)", re.IGNORECASE)
# The increments of the test drive follow a slash, and the last may name its penetration.
_AFTER_SLASH = re.compile(r"/\s*(\d+(?:\s*,\s*\d+)*)\s*(?:for\s*(\d+)\s*mm)?\W*$", re.IGNORECASE)
_ENDS_WITH_PENETRATION = re.compile(r"for\s*(\d+)\s*mm\W*$", re.IGNORECASE)
_LEADING_COUNT = re.compile(rf"{_START}(\d+)\s*(?:\(|$)", re.IGNORECASE)
_REFUSAL = re.compile(r"\bref(us|\b)", re.IGNORECASE)


class Report(NamedTuple):
    """What a report says of a test."""

    blows: float
    """The blows of the test drive, or NaN."""
    is_refusal: bool


def read_report(text: str) -> Report:
    """Return the blows that a report gives, and whether it says that the test was stopped early."""
    match = _AT_LEAST.match(text)
    if match:
        return Report(float(match[1] or match[2]), True)
    match = _BLOWS_FOR_PENETRATION.match(text)
    if match:
        return Report(float(match[1]), float(match[2]) < TEST_DRIVE_MM)
    match = _AFTER_SLASH.search(text)
    if match:
        counts = [float(count) for count in match[1].split(",")]
        if match[2]:
            return Report(sum(counts), float(match[2]) < TEST_DRIVE_MM)
        if len(counts) == _INCREMENTS:
            return Report(sum(counts), False)
    leading = _LEADING_COUNT.match(text)
    ending = _ENDS_WITH_PENETRATION.search(text)
    is_refusal = bool(_REFUSAL.search(text) or (ending and float(ending[1]) < TEST_DRIVE_MM))
    return Report(float(leading[1]) if leading else math.nan, is_refusal)
