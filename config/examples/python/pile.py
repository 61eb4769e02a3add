"""The undrained capacity of a pile of 12 m."""

import numpy as np
from friction import adhesion


def pile(diameter: float, load: float, su: np.ndarray) -> dict[str, float]:
    """`su` is the undrained strength every 2 m, from the ground to the tip."""
    shaft = np.pi * diameter * np.trapezoid(adhesion(su), dx=2)
    base = 9 * su[-1] * np.pi * diameter**2 / 4
    return {"capacity": shaft + base, "margin": shaft + base - load}
