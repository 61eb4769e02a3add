"""Numbers with only the digits that mean something."""

import math

from stochfem.core.records import Ends
from stochfem.core.tables import short

_MOST_DIGITS = 5


def with_error(value: float, interval: Ends | None) -> str:
    """Such as 0.0214 ± 0.0002, with the farther end of the interval, rounded up."""
    reach = max(abs(end - value) for end in interval) if interval else math.nan
    if not math.isfinite(reach) or not math.isfinite(value):
        return short(value, 3)
    size = max(abs(value), reach)
    if reach < size * 10.0**-_MOST_DIGITS or not size:
        return short(value, _MOST_DIGITS)
    power = math.floor(math.log10(size))
    # An error that starts with 1 or 2 needs a second digit.
    last = max(math.floor(math.log10(reach / 2.5)), power - _MOST_DIGITS + 1)
    value, reach = round(value, -last) + 0.0, math.ceil(reach / 10.0**last - 1e-9) * 10.0**last
    if power < 5 and (power > -2 or last > -6):
        return f"{value:.{max(0, -last)}f} ± {reach:.{max(0, -last)}f}"
    return f"({value / 10.0**power:.{power - last}f} ± {reach / 10.0**power:.{power - last}f})e{power}"


def probability(pf: float, digits: int = 2) -> str:
    if 0.99 < pf < 1:
        return f"1 - {probability(1 - pf, digits)}"
    if pf in (0, 1):
        return f"{pf:.0f}"
    mantissa, _, power = f"{pf:.{digits - 1}e}".partition("e")
    return f"{pf:#.{digits}g}" if pf >= 0.01 else f"{mantissa}e{int(power)}"


def probability_with_interval(pf: float | None, interval: Ends | None) -> tuple[str, str]:
    if pf is None:
        return "not found", ""
    if interval is None:
        return probability(pf), ""
    low, high = interval
    if pf in (0, 1) and low < high:
        return f"< {probability(high)}" if pf == 0 else f"> {probability(low)}", ""
    digits = 3 if high - low < 0.1 * min(pf, 1 - pf) or 0.9 < pf <= 0.99 else 2
    return probability(pf, digits), f"{probability(low, digits)} to {probability(high, digits)}"


def duration(seconds: float) -> str:
    for unit, size, least in (("days", 86400, 2), ("h", 3600, 2), ("min", 60, 2), ("s", 1, 1)):
        if seconds >= least * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{1000 * seconds:.2g} ms" if seconds < 0.1 else f"{seconds:.2f} s"
