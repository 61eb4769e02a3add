"""Measures of runs, whose first axis is the run."""

import numpy as np

from stochfem.core.arrays import Array


def is_constant(y: Array) -> bool:
    """Whether the runs, along the first axis, differ by round-off alone, in whatever unit."""
    return bool(np.ptp(y, axis=0).max() <= 32 * np.finfo(float).eps * np.abs(y).max())


def relative_error(predicted: Array, solved: Array) -> float | None:
    """The mean square error over the variance, each summed over the components of a vector."""
    if not (scale := np.ptp(solved, axis=0).max() if len(solved) else 0):
        return None
    return float(
        np.mean(((predicted - solved) / scale) ** 2, axis=0).sum() / np.var(solved / scale, axis=0, ddof=1).sum()
    )


def component_scales(y: Array) -> Array:
    """The std of each component of a vector. What is round-off beside the largest gets a scale that it cannot fill."""
    span = np.ptp(y, axis=0).max() or 1
    stds = span * np.std((y - y[0]) / span, axis=0, ddof=1)
    return np.asarray(np.maximum(stds, np.maximum(1e-9 * span, 1e-11 * np.abs(y).max(axis=0))))


def component_errors(predicted: Array, solved: Array, scales: Array) -> Array:
    """Each component's mean square error over its own variance."""
    return np.asarray(np.mean(((predicted - solved) / scales) ** 2, axis=0))
