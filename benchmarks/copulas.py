"""Surrogates of a sum and a product under copulas, against quadrature: `python benchmarks/copulas.py [SEEDS]`."""

import sys
from collections.abc import Callable
from typing import Any

from common import show

# isort: split
import numpy as np
import scipy

import stochfem
from stochfem.analyses.statistics.intervals import surrogate_intervals
from stochfem.api.fitting import joint_of
from stochfem.core.arrays import Array
from stochfem.numerics.surrogates.fitting import fit_scalar
from stochfem.numerics.surrogates.scalar import ScalarFit
from stochfem.numerics.surrogates.vector import fit_output
from stochfem.study.surrogate import SurrogateSpec

INPUTS = {
    "v": {"distribution": "gumbel", "mean": 25, "cov": 0.2},
    "wave": {"distribution": "lognormal", "mean": 10, "cov": 0.4},
}
COPULAS: dict[str, dict[str, Any]] = {
    "independent": {"family": "gaussian", "tau": 0},
    "gaussian": {"family": "gaussian", "tau": 0.5},
    "gumbel": {"family": "gumbel", "tau": 0.5},
    "clayton": {"family": "clayton", "tau": 0.5},
    "frank": {"family": "frank", "tau": 0.5},
    "student": {"family": "student", "tau": 0.5, "dof": 4},
}
RUNS = 100
PROBABILITIES = (1e-3, 1e-5)
# A grid of the two independent standard normal variables. Each output rises along a row.
AXIS = np.linspace(-7, 7, 281)
WEIGHTS = np.exp(-(AXIS**2) / 2) / np.exp(-(AXIS**2) / 2).sum()
GRID = np.stack(np.meshgrid(AXIS, AXIS, indexing="ij"), axis=-1).reshape(-1, 2)


def _exceedance(y: Array, threshold: float) -> float:
    """Return P(y > threshold) from the values on the grid, through the place at which each row first passes it."""
    rows = np.maximum.accumulate(y.reshape(len(AXIS), -1), axis=1)
    return float(WEIGHTS @ scipy.special.ndtr([-np.interp(threshold, row, AXIS) for row in rows]))


def _threshold(y: Array, probability: float) -> float:
    """Return the value that y exceeds with this probability."""
    return scipy.optimize.brentq(lambda threshold: _exceedance(y, threshold) - probability, y.min(), y.max())


def _row(name: str, model: Callable[[Array], Array], seeds: int) -> dict[str, Any]:
    """Return the errors of the surrogates of one output under one copula, each the largest among the designs."""
    inputs = stochfem.Inputs(INPUTS, copulas=[COPULAS[name] | {"inputs": list(INPUTS)}])
    joint = joint_of(inputs)
    points = joint.physical(GRID)
    y = model(points)
    weights = np.outer(WEIGHTS, WEIGHTS).ravel()
    std = np.sqrt(weights @ (y - weights @ y) ** 2)
    thresholds = [_threshold(y, probability) for probability in PROBABILITIES]
    options = SurrogateSpec().options()
    errors = []
    held = 0
    for seed in range(seeds):
        x = inputs.sample(RUNS, seed=seed)
        fit = fit_output(joint, x, model(x), options)
        assert isinstance(fit, ScalarFit)
        predicted = fit.predict(points)
        ratios = np.divide([_exceedance(predicted, threshold) for threshold in thresholds], PROBABILITIES)
        errors.append([fit_scalar(joint, x, model(x), options).std / std, fit.std / std, *ratios])
        intervals = surrogate_intervals(fit, fit.predict(inputs.sample(2000)), [0.5])
        held += bool(intervals and intervals.std[0] <= std <= intervals.std[1])
    labels = ["std, Rosenblatt alone", "std", "pf 1e-3", "pf 1e-5"]
    largest = np.abs(np.array(errors) - 1).max(axis=0).tolist()
    return {"copula": name, **dict(zip(labels, largest, strict=True)), "std in its interval": f"{held} of {seeds}"}


def main() -> None:
    """Print the largest relative errors for the sum and for the product."""
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 5
    show("v + wave", [_row(name, lambda x: x.sum(axis=1), seeds) for name in COPULAS])
    show("v * wave", [_row(name, lambda x: x.prod(axis=1), seeds) for name in COPULAS])


if __name__ == "__main__":
    main()
