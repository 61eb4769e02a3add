"""Formatting of results with only the digits that their uncertainty supports."""

import math

from stochfem.core.records import Ends
from stochfem.core.tables import format_cell

# No result is shown with more significant digits than this, however small its error.
_MOST_DIGITS = 5


def format_with_error(value: float, interval: Ends | None) -> str:
    """Return a value and its error as text, such as `0.0214 ± 0.0002`.

    The error is the distance to the farther end of the interval, rounded up. The value stands alone if there is no
    finite interval, or if the error lies beyond the fifth digit.
    """
    half_width = max(abs(end - value) for end in interval) if interval else math.nan
    if not math.isfinite(half_width) or not math.isfinite(value):
        return format_cell(value, 3)
    size = max(abs(value), half_width)
    if half_width < size * 10.0**-_MOST_DIGITS or not size:
        return format_cell(value, _MOST_DIGITS)
    # The powers of ten of the first and the last digit that are shown. An error below 2.5 gets a second digit.
    first_power = math.floor(math.log10(size))
    last_power = max(math.floor(math.log10(half_width / 2.5)), first_power - _MOST_DIGITS + 1)
    # Adding 0.0 turns -0.0 into 0.0, and the 1e-9 keeps round-off from raising the error by a whole digit.
    value = round(value, -last_power) + 0.0
    half_width = math.ceil(half_width / 10.0**last_power - 1e-9) * 10.0**last_power
    is_short_without_exponent = first_power < 5 and (first_power > -2 or last_power > -6)
    if is_short_without_exponent:
        decimals = max(0, -last_power)
        return f"{value:.{decimals}f} ± {half_width:.{decimals}f}"
    decimals = first_power - last_power
    scale = 10.0**first_power
    return f"({value / scale:.{decimals}f} ± {half_width / scale:.{decimals}f})e{first_power}"


def format_probability(pf: float, digits: int = 2) -> str:
    """Return a probability as text with so many significant digits, such as `0.25`, `6.5e-3` or `1 - 3.7e-6`."""
    if 0.99 < pf < 1:
        return f"1 - {format_probability(1 - pf, digits)}"
    if pf in (0, 1):
        return f"{pf:.0f}"
    if pf >= 0.01:
        return f"{pf:#.{digits}g}"
    mantissa, _, power = f"{pf:.{digits - 1}e}".partition("e")
    return f"{mantissa}e{int(power)}"


def probability_with_interval(pf: float | None, interval: Ends | None) -> tuple[str, str]:
    """Return a failure probability and its interval as two texts, such as `6.5e-3` and `5.1e-3 to 8.4e-3`.

    An estimate of exactly 0 or 1 is given as a bound, such as `< 3.7e-6`. The second text is then empty, as it is
    without an interval.
    """
    if pf is None:
        return "not found", ""
    if interval is None:
        return format_probability(pf), ""
    low, high = interval
    if pf == 0 and low < high:
        return f"< {format_probability(high)}", ""
    if pf == 1 and low < high:
        return f"> {format_probability(low)}", ""
    # Two digits would not tell the ends of a narrow interval apart, nor show the distance of 0.9x from 1.
    is_narrow = high - low < 0.1 * min(pf, 1 - pf)
    digits = 3 if is_narrow or 0.9 < pf <= 0.99 else 2
    return format_probability(pf, digits), f"{format_probability(low, digits)} to {format_probability(high, digits)}"


def format_duration(seconds: float) -> str:
    """Return a duration as rounded text in a suitable unit, such as `3 days`, `45 min` or `12 ms`."""
    for unit, unit_seconds, least_count in (("days", 86400, 2), ("h", 3600, 2), ("min", 60, 2), ("s", 1, 1)):
        if seconds >= least_count * unit_seconds:
            return f"{seconds / unit_seconds:.0f} {unit}"
    return f"{1000 * seconds:.2g} ms" if seconds < 0.1 else f"{seconds:.2f} s"


def format_coordinate(coordinate: float) -> str:
    """Return a coordinate as text with four digits, or with eight if it is as large as those of a map."""
    digits = 4 if abs(coordinate) < 1e3 else 8
    # Rounding removes round-off, and adding 0 turns -0.0 into 0.0.
    return f"{round(coordinate, 9) + 0:.{digits}g}"
