"""Simulating the values that lie behind bounds, so that a fit can be checked as if all of them had been measured.

If the fitted field is right, the measured values and one random draw of the others are together a sample of it. A check
then has its usual rate of false alarms, which it would not have with each bound replaced by its limit or by its mean.
"""

from dataclasses import replace

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.fields.estimation import FieldData, FieldFit
from stochfem.numerics.fields.propagation import LEAST_VARIANCE, Bounds, given_measured, propagate
from stochfem.numerics.fields.smoothing import covariance_matrix
from stochfem.numerics.fields.vecchia import MAX_EXACT_POINTS

# Among many readings, this many bounds are drawn at a time, given at most this many of the nearest readings.
_BOUNDS_AT_A_TIME = 40
_NEIGHBOURHOOD = 160
# This is added to the diagonal, so that the correlation matrix of a smooth kernel stays positive definite.
_NUGGET = 1e-9


def _draw_beyond(means: Array, covariance: Array, limits: Array, sides: Array, uniforms: Array) -> Array:
    """Return a draw of the first elements of a Gaussian vector, all of whose elements lie beyond their limits.

    One is drawn for each of the uniform random numbers. They are drawn in turn, each beyond its own limit, and with
    pseudo-observations in place of the later ones' limits.
    """
    size = len(limits)
    pseudo = propagate(means, covariance, Bounds(np.arange(size), limits, sides, np.zeros(size)))
    drawn = np.empty(len(uniforms))
    for i, uniform in enumerate(uniforms):
        later = covariance[1:, 1:] + np.diag(pseudo.variances[i + 1 :])
        weights = np.linalg.solve(later, covariance[1:, 0])
        mean = means[0] + weights @ (pseudo.values[i + 1 :] - means[1:])
        std = np.sqrt(max(covariance[0, 0] - weights @ covariance[1:, 0], LEAST_VARIANCE))
        log_tail = scipy.special.log_ndtr(sides[i] * (mean - limits[i]) / std) + np.log(uniform)
        drawn[i] = mean - sides[i] * std * scipy.special.ndtri_exp(log_tail)
        gains = covariance[1:, 0] / covariance[0, 0]
        means = means[1:] + gains * (drawn[i] - means[0])
        covariance = covariance[1:, 1:] - np.outer(gains, covariance[0, 1:])
    return drawn


def _neighbourhoods(data: FieldData, fit: FieldFit) -> list[tuple[Array, Array]]:
    """Return the rows of the bounds in sets that are drawn together, each with the other rows that it is given."""
    bound_rows = np.flatnonzero(data.is_bound)
    if len(data.values) <= MAX_EXACT_POINTS:
        return [(bound_rows, np.flatnonzero(~data.is_bound))]
    tree = scipy.spatial.KDTree(data.layout(fit.lengths))
    neighbourhoods = []
    for part in blocks(len(bound_rows), _BOUNDS_AT_A_TIME):
        own = bound_rows[part]
        _, nearest = tree.query(tree.data[own], k=_NEIGHBOURHOOD)
        # Every bound's nearest reading comes first, then every bound's second nearest, and so on.
        ranked = np.array(list(dict.fromkeys(np.ravel(nearest, order="F").tolist())))
        neighbourhoods.append((own, ranked[~np.isin(ranked, own)][:_NEIGHBOURHOOD]))
    return neighbourhoods


def completed(data: FieldData, fit: FieldFit) -> FieldData:
    """Return the data with each bound replaced by a seeded random value of the fitted field, given all the readings."""
    if data.sides is None:
        return data
    trend = data.trend @ fit.coefficients
    std = np.sqrt(fit.variance)
    u = (data.values - trend) / std
    sides = data.sides.copy()
    uniforms = 1 - np.random.default_rng(0).random(len(u))
    for own, others in _neighbourhoods(data, fit):
        known = others[sides[others] == 0]
        unknown = np.r_[own, others[sides[others] != 0]]
        correlation = covariance_matrix(data.take(np.r_[known, unknown]), fit) / fit.variance
        means, covariance = given_measured(correlation + _NUGGET * np.eye(len(correlation)), u[known])
        u[own] = _draw_beyond(means, covariance, u[unknown], sides[unknown], uniforms[own])
        sides[own] = 0
    return replace(data, values=np.where(data.is_bound, trend + std * u, data.values), sides=None)
