"""Measures of the scatter of an output and of the error of its predictions. An array's first axis is the run.

`weights` are those of `run_weights`, by which the runs that were added at a rare discrete value count for less.
"""

from collections.abc import Callable

import numpy as np

from stochfem.core.arrays import Array, blocks

# Runs that differ by no more than this share of the largest value differ by round-off.
_ROUND_OFF = 32 * np.finfo(float).eps
# A component's scatter is round-off if it is below this share of the widest range of any component, or below this
# share of its own largest value.
_LEAST_SHARE_OF_RANGE = 1e-9
_LEAST_SHARE_OF_VALUE = 1e-11
# A long vector is worked through so many components at a time, which keeps the intermediate arrays small and quick.
_BLOCK_COMPONENTS = 512


def _by_component(function: Callable[..., Array], *arrays: Array) -> Array:
    """Return the values of a function that gives one for each component of its arrays, computed block by block."""
    if arrays[0].ndim == 1 or arrays[0].shape[1] <= _BLOCK_COMPONENTS:
        return function(*arrays)
    parts = blocks(arrays[0].shape[1], _BLOCK_COMPONENTS)
    return np.concatenate([function(*(array[..., part] for array in arrays)) for part in parts])


def is_constant(y: Array) -> bool:
    """Return whether the runs differ by round-off alone, whatever their unit."""
    return bool(np.ptp(y, axis=0).max() <= _ROUND_OFF * max(y.max(), -y.min()))


def weighted_variance(y: Array, weights: Array | None = None) -> Array:
    """Return the sample variance of a scalar, or of each component of a vector, in which the runs may have weights."""
    deviations = y - np.average(y, axis=0, weights=weights)
    return np.asarray(np.average(deviations**2, axis=0, weights=weights) * len(y) / (len(y) - 1))


def summed_variance(y: Array, scale: float, weights: Array | None = None) -> float:
    """Return the sample variance of y / scale, summed over the components of a vector."""
    return float(_by_component(lambda part: weighted_variance(part / scale, weights), y).sum())


def relative_error(predicted: Array, solved: Array, weights: Array | None = None) -> float | None:
    """Return the mean squared error divided by the variance of `solved`, or None if that does not vary.

    For a vector, both are summed over the components.
    """
    # Dividing by the range keeps the squares from overflowing.
    scale = np.ptp(solved, axis=0).max() if len(solved) else 0
    if not scale:
        return None
    mean_square = component_errors(predicted, solved, np.full(solved.shape[1:], scale), weights).sum()
    return float(mean_square / summed_variance(solved, scale, weights))


def _round_off_floors(y: Array, span: float) -> Array:
    """Return the scatter of each component that is only round-off, given the widest range of any component."""
    sizes = np.maximum(y.max(axis=0), -y.min(axis=0))
    return np.asarray(np.maximum(_LEAST_SHARE_OF_RANGE * span, _LEAST_SHARE_OF_VALUE * sizes))


def component_scales(y: Array, weights: Array | None = None) -> Array:
    """Return the standard deviation of each component of a vector output, raised to a floor above round-off.

    A component that varies by round-off alone thus stays negligible when it is divided by its scale.
    """
    span = np.ptp(y, axis=0).max() or 1
    stds = span * np.sqrt(_by_component(lambda part: weighted_variance((part - part[0]) / span, weights), y))
    return np.asarray(np.maximum(stds, _round_off_floors(y, span)))


def varying_components(y: Array) -> Array:
    """Return a mask of the components of a vector output whose runs differ by more than round-off."""
    ranges = np.ptp(y, axis=0)
    return np.asarray(ranges > _round_off_floors(y, ranges.max()))


def component_errors(predicted: Array, solved: Array, scales: Array, weights: Array | None = None) -> Array:
    """Return each component's mean squared error divided by the square of its scale from `component_scales`."""

    def mean_squares(predicted: Array, solved: Array, scales: Array) -> Array:
        return np.asarray(np.average(((predicted - solved) / scales) ** 2, axis=0, weights=weights))

    return _by_component(mean_squares, predicted, solved, scales)
