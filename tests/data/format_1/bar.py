from pathlib import Path

import numpy as np


def bar(P, A, E):
    Path("calls").touch()
    shape = np.cumsum(P / (A * E))
    return {"stretch": shape[-1], "shape": shape, "margin": 3 * A - P}
