from pathlib import Path

import numpy as np


def rod(P, E, h):
    with Path("calls").open("a") as calls:
        calls.write(".")
    parts = P * (1 + h**2 / 10) / (float(Path("area.txt").read_text()) * E)
    return {"y": parts.sum(), "force": P, "dy/dP": parts.sum() / P, "dy/dE": -parts / E} | {
        "dforce/dP": 1.0,
        "dforce/dE": np.zeros(len(E)),
    }
