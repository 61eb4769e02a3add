"""Measures of the scatter of an output and of the error of its predictions. An array's first axis is the run.

`weights` are those of `run_weights`, by which the runs that were added at a rare discrete value count for less.
"""

import numpy as np

from stochfem.core.arrays import Array

# Runs that differ by no more than this share of the largest value differ by round-off.
_ROUND_OFF = 32 * np.finfo(float).eps
# A component's scatter is round-off if it is below this share of the widest range of any component, or below this
# share of its own largest value.
_LEAST_SHARE_OF_RANGE = 1e-9
_LEAST_SHARE_OF_VALUE = 1e-11


def is_constant(y: Array) -> bool:
    """Return whether the runs differ by round-off alone, whatever their unit."""
    return bool(np.ptp(y, axis=0).max() <= _ROUND_OFF * np.abs(y).max())


def weighted_variance(y: Array, weights: Array | None = None) -> Array:
    """Return the sample variance of a scalar, or of each component of a vector, in which the runs may have weights."""
    deviations = y - np.average(y, axis=0, weights=weights)
    return np.asarray(np.average(deviations**2, axis=0, weights=weights) * len(y) / (len(y) - 1))


def relative_error(predicted: Array, solved: Array, weights: Array | None = None) -> float | None:
    """Return the mean squared error divided by the variance of `solved`, or None if that does not vary.

    For a vector, both are summed over the components.
    """
    # Dividing by the range keeps the squares from overflowing.
    scale = np.ptp(solved, axis=0).max() if len(solved) else 0
    if not scale:
        return None
    mean_square = np.average(((predicted - solved) / scale) ** 2, axis=0, weights=weights).sum()
    return float(mean_square / weighted_variance(solved / scale, weights).sum())


def _round_off_floors(y: Array, span: float) -> Array:
    """Return the scatter of each component that is only round-off, given the widest range of any component."""
    sizes = np.maximum(y.max(axis=0), -y.min(axis=0))
    return np.asarray(np.maximum(_LEAST_SHARE_OF_RANGE * span, _LEAST_SHARE_OF_VALUE * sizes))


def component_scales(y: Array, weights: Array | None = None) -> Array:
    """Return the standard deviation of each component of a vector output, raised to a floor above round-off.

    A component that varies by round-off alone thus stays negligible when it is divided by its scale.
    """
    span = np.ptp(y, axis=0).max() or 1
    stds = span * np.sqrt(weighted_variance((y - y[0]) / span, weights))
    return np.asarray(np.maximum(stds, _round_off_floors(y, span)))


def varying_components(y: Array) -> Array:
    """Return a mask of the components of a vector output whose runs differ by more than round-off."""
    ranges = np.ptp(y, axis=0)
    return np.asarray(ranges > _round_off_floors(y, ranges.max()))


def component_errors(predicted: Array, solved: Array, scales: Array, weights: Array | None = None) -> Array:
    """Return each component's mean squared error divided by the square of its scale from `component_scales`."""
    return np.asarray(np.average(((predicted - solved) / scales) ** 2, axis=0, weights=weights))
