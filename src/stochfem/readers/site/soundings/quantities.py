"""The quantities of a cone test, by the numbers that the standard GEF-CPT-Report gives them."""

from typing import NamedTuple


class Quantity(NamedTuple):
    """What a column of a cone test holds."""

    name: str
    symbol: str
    is_result: bool
    """Whether it is a test result of the soil, and not a depth, an inclination, a time or an assumed stress."""


# The order is that of preference for a suggested command.
CONE_QUANTITIES: dict[int, Quantity] = {
    2: Quantity("cone resistance", "qc", True),
    13: Quantity("corrected cone resistance", "qt", True),
    14: Quantity("net cone resistance", "qn", True),
    3: Quantity("sleeve friction", "fs", True),
    4: Quantity("friction ratio", "Rf", True),
    6: Quantity("pore pressure behind the cone", "u2", True),
    5: Quantity("pore pressure on the cone", "u1", True),
    7: Quantity("pore pressure behind the sleeve", "u3", True),
    15: Quantity("pore pressure ratio", "Bq", True),
    16: Quantity("cone resistance number", "Nm", True),
    17: Quantity("unit weight", "gamma", True),
    23: Quantity("electrical conductivity", "EC", True),
    1: Quantity("penetration length", "l", False),
    11: Quantity("corrected depth", "z", False),
    12: Quantity("elapsed time", "t", False),
    8: Quantity("resultant inclination", "i", False),
    9: Quantity("inclination north-south", "i_ns", False),
    10: Quantity("inclination east-west", "i_ew", False),
    21: Quantity("inclination in x", "i_x", False),
    22: Quantity("inclination in y", "i_y", False),
    18: Quantity("initial pore pressure", "u0", False),
    19: Quantity("total vertical stress", "sigma_v0", False),
    20: Quantity("effective vertical stress", "sigma_v0_eff", False),
    31: Quantity("magnetic field in x", "Bx", False),
    32: Quantity("magnetic field in y", "By", False),
    33: Quantity("magnetic field in z", "Bz", False),
    34: Quantity("total magnetic field", "Btot", False),
    35: Quantity("magnetic inclination", "i_mag", False),
    36: Quantity("magnetic declination", "d_mag", False),
}
