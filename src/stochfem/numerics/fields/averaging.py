"""Averaging of dense readings of a unit-variance field over cells that are small beside its correlation lengths.

Conditioning costs the cube of the number of readings, and readings this close together say nearly the same.
"""

import math
from dataclasses import dataclass

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.fields.kernels import Kernel

# Up to this many readings are always used one by one.
MAX_UNAVERAGED_READINGS = 200
# Up to this many are too, if averaging would not even halve their number.
_MAX_SPARSE_READINGS = 5000
# The cells start at this fraction of a correlation length, or at a third of it for the rough exponential kernel.
_SMALLEST_CELL = 0.05
# They grow by this factor at a time, until there are fewer than the preferred number of them. Cells beyond the
# preferred size lose information, so these grow only until there are fewer than the maximum number.
_CELL_GROWTH = 1.3
_PREFERRED_CELL_COUNT = 1000
_LARGEST_PREFERRED_CELL = 0.25
_MAX_CELL_COUNT = 4000
# This many readings of a cell are enough to give its mean correlations.
_MAX_SAMPLE = 100
# The error of an average has at least this variance, so that round-off cannot make it negative.
_LEAST_ERROR_VARIANCE = 1e-8


@dataclass(frozen=True)
class Averages:
    """Averaged readings: their `points`, their `values` and the standard deviations of their `errors`."""

    points: Array
    values: Array
    errors: Array
    cells: Array
    """The number of the average into which each original reading went."""
    noise_seen: float = 0
    """The variance of the noise that the scatter inside the cells shows. It may be negative if there is none."""


def _assign_cells(kernel: Kernel, points: Array) -> Array:
    """Return the number of the grid cell that contains each point, on the finest grid that has few enough cells."""
    scaled = (points - points.min(axis=0)) / kernel.lengths
    cell_size = _SMALLEST_CELL / (3 if kernel.name == "exponential" else 1)
    while True:
        # The small shift keeps round-off from deciding the cell of a reading on a grid line.
        grid_indices = np.floor(scaled / cell_size + 1e-6).astype(np.int64)
        cells = np.unique(grid_indices, axis=0, return_inverse=True)[1].ravel()
        allowed_count = _PREFERRED_CELL_COUNT if cell_size < _LARGEST_PREFERRED_CELL else _MAX_CELL_COUNT
        if cells.max() < allowed_count:
            return cells
        cell_size *= _CELL_GROWTH


def _mean_correlations(kernel: Kernel, points: Array, cells: Array, centres: Array) -> tuple[Array, Array]:
    """Return, for each cell, the mean correlation among its readings, and that between them and the cell's centre."""
    among_readings = np.ones(len(centres))
    with_centre = np.ones(len(centres))
    cell_members = np.split(np.argsort(cells, kind="stable"), np.cumsum(np.bincount(cells))[:-1])
    for k, members in enumerate(cell_members):
        sample = points[members[:: math.ceil(len(members) / _MAX_SAMPLE)]]
        among_readings[k] = kernel(sample, sample).mean()
        with_centre[k] = kernel(sample, centres[[k]]).mean()
    return among_readings, with_centre


def averaging_cells(kernel: Kernel, points: Array, errors: Array) -> Array | None:
    """Return the number of the cell in which each reading is averaged, or None if the readings are few or sparse."""
    count = len(points)
    if count <= MAX_UNAVERAGED_READINGS:
        return None
    cells = _assign_cells(kernel, points)
    is_sparse = 2 * (cells.max() + 1) > count and count <= _MAX_SPARSE_READINGS
    has_exact_repeats = not errors.all() and len(np.unique(points, axis=0)) < count
    return None if is_sparse and not has_exact_repeats else cells


def cell_centres(points: Array, cells: Array) -> Array:
    """Return the centre of the points in each cell."""
    return np.column_stack([np.bincount(cells, coordinates) / np.bincount(cells) for coordinates in points.T])


def cell_averages(kernel: Kernel, points: Array, values: Array, errors: Array, cells: Array) -> Averages:
    """Return the readings averaged over their cells.

    An average stands at the centre of its readings. Its error is the standard deviation of its difference from the
    field there, due to both the field's variation in the cell and the measurement noise. That noise is the larger of
    the stated one and the one that the scatter inside the cells shows.
    """
    counts = np.bincount(cells)
    means = np.bincount(cells, values) / counts
    centres = cell_centres(points, cells)
    among_readings, with_centre = _mean_correlations(kernel, points, cells, centres)
    stated_noise = np.bincount(cells, errors**2) / counts
    unexplained_scatter = np.sum((values - means[cells]) ** 2) - counts @ (1 - among_readings)
    noise_seen = float(unexplained_scatter / max(1, len(values) - len(counts)))
    noise = np.maximum(stated_noise, noise_seen)
    error_variances = 1 - 2 * with_centre + among_readings + noise / counts
    return Averages(centres, means, np.sqrt(np.maximum(error_variances, _LEAST_ERROR_VARIANCE)), cells, noise_seen)


def averaged(kernel: Kernel, points: Array, values: Array, errors: Array) -> Averages:
    """Return dense readings averaged over small cells, or the readings themselves if they are few or sparse."""
    cells = averaging_cells(kernel, points, errors)
    if cells is None:
        return Averages(points, values, errors, np.arange(len(values)))
    return cell_averages(kernel, points, values, errors, cells)
