"""Readings that are only bounds, in the ways in which people write them."""

import re

import numpy as np

from stochfem.readers.cells import holds_number, parse_number

_NUMBER = r"[-+\u2212]?[\d.,]*\d[\d.,]*(?:[eE][-+]?\d+)?"
_SIGN_FIRST = re.compile(rf"(?:([<>])=?|=([<>])|([≤≥⩽⩾]))\s*({_NUMBER})")
_PLUS_LAST = re.compile(r"(\d[\d.,]*)\s*\+")
# The blows of a standard penetration test, and the penetration that they gave: 50/140mm, 50 for 3" or 50/75.
_BLOWS_FOR_PENETRATION = re.compile(
    r"""(?:N\s*=\s*)?(\d{2,3})\s*(?:/|(?:blows\s+)?for)\s*(\d+(?:[.,]\d+)?)\s*(mm|cm|m|in\.?|inch(?:es)?|"|'')?""",
    re.IGNORECASE,
)
_METRIC_UNITS_IN_MM = {"": 1, "mm": 1, "cm": 10, "m": 1000}
_INCH_IN_MM = 25.4
# The test counts the blows for 300 mm, after a seating drive of 150 mm that is given up at 25 blows.
TEST_DRIVE_MM = 300
WHOLE_DRIVE_MM = 450
_FEWEST_BLOWS_AT_REFUSAL = 25
# The counts at which the standards stop a test. Without a unit, any other pair of numbers may well be a date, a
# fraction, or a vane's peak and remoulded strengths.
_STOPPING_COUNTS = (50, 100)


def _blows_at_refusal(text: str) -> str | None:
    """Return the blow count in the record of a standard penetration test that was stopped early, or None."""
    match = _BLOWS_FOR_PENETRATION.fullmatch(text)
    if not match:
        return None
    blows = int(match[1])
    unit = (match[3] or "").lower()
    penetration = float(match[2].replace(",", ".")) * _METRIC_UNITS_IN_MM.get(unit, _INCH_IN_MM)
    if blows in _STOPPING_COUNTS:
        return match[1] if penetration < WHOLE_DRIVE_MM else None
    return match[1] if unit and blows >= _FEWEST_BLOWS_AT_REFUSAL and penetration < TEST_DRIVE_MM else None


def split_bound(cell: object) -> tuple[str, str] | None:
    """Return the sign, ">" or "<", and the text of the number in a cell that holds a bound. Otherwise return None."""
    if not isinstance(cell, str):
        return None
    match = _SIGN_FIRST.fullmatch(cell)
    if match:
        return "<" if (match[1] or match[2] or match[3]) in "<≤⩽" else ">", match[4]
    match = _PLUS_LAST.fullmatch(cell)
    number = match[1] if match else _blows_at_refusal(cell)
    return None if number is None else (">", number)


def holds_reading(cell: object) -> bool:
    """Return whether a cell holds a number or a bound."""
    return holds_number(cell) or split_bound(cell) is not None


def bound_text(sign: str, limit: float) -> str:
    """Return a bound in the one form that `Table.non_numbers` has, such as `>120` or `<0.5`."""
    return sign + np.format_float_positional(limit, trim="-")


def bound_texts(written: str) -> set[str]:
    """Return the forms that a bound as a user writes it may have in `Table.non_numbers`, or none if it is no bound.

    There are two if it depends on the table's decimal mark, as for >1,250.
    """
    bound = split_bound(written.strip())
    if bound is None:
        return set()
    sign, number = bound
    limits = [parse_number(number, mark) for mark in ".,"]
    return {bound_text(sign, limit) for limit in limits if limit is not None}
