"""Expressing the intervals of a normal field as those of a lognormal one, and the other way round.

Bounds hide a tail of the distribution, so the readings often cannot tell the two apart, although the mean and the std
depend on which it is. The intervals must then cover both. Two fields correspond if they have the same mean, std and
gradient of the mean at the centre of the readings.
"""

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.fields.intervals import FieldIntervals

# If the logarithm's variance may exceed this, far beyond any soil's, the data set no limit to the mean and the std.
_MAX_LOG_VARIANCE = 25


def _with_value_at_centre(values: Array, gradients: Array, centre: Array) -> Array:
    """Return the coefficients of trends with these gradients, which have these values where the basis is `centre`."""
    return np.column_stack([values - gradients @ centre[1:], gradients])


def as_normal(intervals: FieldIntervals, centre: Array) -> tuple[Array, Array]:
    """Return the coefficients and stds of the normal fields that correspond to a lognormal field's intervals."""
    is_limited = intervals.stds**2 < _MAX_LOG_VARIANCE
    log_coefficients = intervals.coefficients[is_limited]
    log_variances = intervals.stds[is_limited] ** 2
    means = np.exp(log_coefficients @ centre + log_variances / 2)
    coefficients = _with_value_at_centre(means, means[:, None] * log_coefficients[:, 1:], centre)
    unlimited = np.copysign(np.inf, intervals.coefficients[~is_limited])
    unlimited[:, 0] = np.inf
    stds = np.r_[means * np.sqrt(np.expm1(log_variances)), unlimited[:, 0]]
    return np.vstack([coefficients, unlimited]), stds


def as_lognormal(intervals: FieldIntervals, centre: Array) -> tuple[Array, Array]:
    """Return the coefficients and stds of the logarithms of the fields that correspond to a normal field's intervals.

    A normal field whose mean is not positive has no such counterpart, and is left out.
    """
    is_positive = intervals.coefficients @ centre > 0
    coefficients = intervals.coefficients[is_positive]
    means = coefficients @ centre
    log_variances = np.log1p((intervals.stds[is_positive] / means) ** 2)
    gradients = coefficients[:, 1:] / means[:, None]
    return _with_value_at_centre(np.log(means) - log_variances / 2, gradients, centre), np.sqrt(log_variances)
