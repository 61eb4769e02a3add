"""What a field costs in each run of a user's function that calls it at 100,000 integration points."""

import tempfile
import time
from pathlib import Path

import numpy as np

from stochfem.study.built import BuiltProblem
from stochfem.study.schema import Study
from stochfem.study.validation import validate

TERMS = 200
RUNS = 40
TARGET_MS = 20
# A form of trilinear elasticity calls the field once for each of its 24 x 24 pairs of basis functions.
CALLS_IN_A_FORM = 576

FUNCTION = """
from skfem import Basis, ElementHex1

known = {}


def model(mesh, E, calls):
    if not known:
        known["x"] = Basis(mesh, ElementHex1(), intorder=3).global_coordinates()
    assert known["x"][0].size == 100_000
    return sum(E(known["x"])[0, 0] for _ in range(int(calls)))
"""


def milliseconds(folder: Path, distribution: str, calls: int) -> list[float]:
    """Return the time of each run, from the call of `solve` to its return."""
    field = {"distribution": distribution, "mean": 30e9, "cov": 0.2, "kernel": "matern32", "length": 0.5}
    mesh = {axis: {"breaks": [0, 1], "cells": cells} for axis, cells in zip("xyz", (25, 25, 20), strict=True)}
    study = {
        "inputs": {"calls": calls},
        "fields": {"E": field | {"terms": TERMS}},
        "model": {"kind": "python", "function": "model.py:model", "mesh": mesh, "outputs": "y"},
    }
    problem = BuiltProblem(validate(Study, study, folder))
    samples = [problem.sample(xi) for xi in np.random.default_rng(0).standard_normal((RUNS, TERMS))]
    times = []
    for sample in samples:
        began = time.perf_counter()
        problem.model.solve(sample)
        times.append(1000 * (time.perf_counter() - began))
    return times


def main() -> None:
    print(f"100,000 points and {TERMS} terms. Target: under {TARGET_MS} ms in each run after the first.")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "model.py").write_text(FUNCTION)
        for distribution, calls in (("lognormal", 1), ("lognormal", CALLS_IN_A_FORM), ("gamma", 1)):
            first, *later = milliseconds(folder, distribution, calls)
            print(
                f"{distribution}, {calls} calls in a run: the first takes {first:,.0f} ms, the later ones a median of "
                f"{np.median(later):.1f} ms and at best {min(later):.1f} ms"
            )


if __name__ == "__main__":
    main()
