"""Turning the latitudes and longitudes of a site's holes into metres east and north of one of them."""

import math
import re

# The equatorial radius in metres, and the squared eccentricity, of the ellipsoid WGS 84.
_RADIUS = 6_378_137
_SQUARED_ECCENTRICITY = 0.00669438
_NUMBER = r"(\d+(?:\.\d*)?)"
# Degrees, which minutes and seconds may follow, with a sign or a letter for the hemisphere.
_ANGLE = re.compile(
    rf"""([-+NSEW]?) *{_NUMBER}(?:[:°º ]+{_NUMBER}(?:[:'\u2032 ]+{_NUMBER})?)?[°º'"\u2032\u2033 ]*([NSEW]?)"""
)


def degrees(text: str, largest: float) -> float | None:
    """Return an angle such as 51:28:52.5 or 0.25W in degrees, or None if the text is no angle up to `largest`."""
    match = _ANGLE.fullmatch(text.upper())
    if not match:
        return None
    whole, minutes, seconds = (float(part or 0) for part in match.group(2, 3, 4))
    angle = whole + minutes / 60 + seconds / 3600
    if angle > largest or max(minutes, seconds) > 60:
        return None
    return -angle if {match[1], match[5]} & set("-SW") else angle


def metres_from(origin: tuple[float, float], place: tuple[float, float]) -> tuple[float, float]:
    """Return how far a place lies to the east and to the north of an origin. Each is a latitude and a longitude.

    The ellipsoid is replaced by its tangent plane, which errs by about a thousandth over 10 km.
    """
    latitude = math.radians(origin[0])
    flattening = 1 - _SQUARED_ECCENTRICITY * math.sin(latitude) ** 2
    radius_of_parallel = _RADIUS * math.cos(latitude) / math.sqrt(flattening)
    radius_of_meridian = _RADIUS * (1 - _SQUARED_ECCENTRICITY) / flattening**1.5
    longitude_difference = (place[1] - origin[1] + 180) % 360 - 180
    east = radius_of_parallel * math.radians(longitude_difference)
    north = radius_of_meridian * math.radians(place[0] - origin[0])
    return round(east, 2), round(north, 2)
