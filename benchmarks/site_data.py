"""Fields from simulated soundings: `python benchmarks/site_data.py [cost] [coverage]`."""

import sys
from typing import Any

from common import alone, show, timed

# isort: split
import numpy as np

from stochfem.numerics.fields.estimation import FieldData
from stochfem.numerics.fields.kernels import KERNELS, Kernel
from stochfem.numerics.fields.model_selection import Estimate, estimate

LENGTHS, SPACING, SEEDS = np.array([15, 0.8]), 0.02, 40


def soundings(seed: int, holes: int, count: int, kernel: str, noise: float) -> FieldData:
    """Of unit variance, with a trend. Each frequency in depth has a small covariance between the holes."""
    rng = np.random.default_rng(seed)
    x, lags = (
        np.sort(rng.uniform(0, 10 * holes, holes)),
        SPACING * np.minimum(np.arange(4 * count), np.arange(4 * count, 0, -1)),
    )
    rows = [Kernel(kernel, LENGTHS)(np.column_stack([0 * lags + one, lags]), np.column_stack([x, 0 * x])) for one in x]
    values, vectors = np.linalg.eigh(np.fft.rfft(np.stack(rows, axis=1), axis=0).real)
    white = np.fft.rfft(rng.standard_normal((4 * count, holes)), axis=0)
    field = np.fft.irfft(np.einsum("fij,fj->fi", vectors * np.sqrt(values.clip(0))[:, None], white), axis=0)[:count]
    y = np.tile(-SPACING * np.arange(count), holes)
    measured = 20 - 0.2 * y + field.T.ravel() + noise * rng.standard_normal(len(y))
    return FieldData(np.column_stack([x.repeat(count), y]), measured, np.column_stack([1 + 0 * y, y - y.mean()]))


def _fitted(data: FieldData, distributions: list[str], kernels: list[str], with_error: bool) -> Estimate:
    return estimate(data, distributions, kernels, False, with_error, [], lambda _: None)


def _cost(holes: int, count: int) -> dict[str, Any]:
    data = soundings(0, holes, count, "exponential", 0.2)
    return {
        "readings": holes * count,
        "s": timed(lambda: _fitted(data, ["normal", "lognormal"], list(KERNELS), True))[0],
    }


def cost() -> None:
    show("Every law and kernel", [alone(_cost, *sizes) for sizes in ((4, 500), (10, 2000), (50, 4000))])


def _coverage(holes: int, count: int, kernel: str, noise: float) -> dict[str, Any]:
    held = []
    for seed in range(SEEDS):
        found = _fitted(soundings(seed, holes, count, kernel, noise), ["normal"], [kernel], noise > 0).intervals
        pairs = (*zip(found.lengths, LENGTHS, strict=True), (found.stds, 1), (found.coefficients[:, 1], -0.2))
        held.append([min(ends) <= truth <= max(ends) for ends, truth in pairs])
    shares = zip(("length x", "length y", "std", "slope"), np.mean(held, axis=0), strict=True)
    return {"readings": holes * count, "kernel": kernel, "noise": noise, **dict(shares)}


def coverage() -> None:
    cases = [(4, 500, "exponential", 0), (4, 500, "exponential", 0.7), (4, 500, "matern32", 0.3)]
    show(f"The share of {SEEDS} intervals that hold the truth", [_coverage(*case) for case in cases])


if __name__ == "__main__":
    for part in sys.argv[1:] or ["cost", "coverage"]:
        {"cost": cost, "coverage": coverage}[part]()
