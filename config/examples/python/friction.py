import numpy as np


def adhesion(su: np.ndarray) -> np.ndarray:
    """Shaft friction in Pa, which grows more slowly than the strength."""
    return 0.5 * su * (su / 100e3) ** -0.25
