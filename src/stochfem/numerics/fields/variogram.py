"""The empirical variogram of readings, and the check of a fitted field against it and against their scatter.

The readings' variance about their trend, and their semivariance over any set of pairs, are quadratic forms r^T A r of
the residuals r. If the fitted field is right, r has a known covariance C, and such a form has the mean tr(A C) and the
variance 2 tr(A C A C). Its distribution is close to the gamma distribution with these moments (Satterthwaite, 1946).
So the tolerance is wide for a record of a few correlation lengths, and narrow for a long one.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.fields.estimation import FieldData, FieldFit
from stochfem.numerics.fields.imputation import completed
from stochfem.numerics.fields.smoothing import covariance_matrix

# A variogram uses at most this many points, since its cost is their square, and has this many bins.
_VARIOGRAM_POINTS = 3000
_VARIOGRAM_BINS = 15
# The check uses at most this many points, since its cost is their cube.
_CHECKED_POINTS = 400
# It needs this many pairs for a class of distances, as is usual for a variogram, and takes at most this many classes.
_MIN_PAIRS = 30
_MAX_CLASSES = 10
# A field that is right fails one of the comparisons with at most about this probability.
_FALSE_ALARM_PROBABILITY = 0.01
# No kernel is exactly that of a real soil, so variances within this factor agree, however many readings there are.
_AGREEING_RATIO = 1.3
# A field with this many times the readings' variance is nearly constant over them, and explains their scatter only
# by the small nugget that keeps its correlation matrix positive definite.
_MOST_HIDDEN_VARIANCE = 1e6
# Equal readings have no semivariance. Their ratio is raised to this, so that it has a logarithm.
_LEAST_RATIO = 1e-6


@dataclass(frozen=True)
class Contradiction:
    """A variance of the readings that differs from the fitted field's by more than its sampling variation."""

    distance: float | None
    """The mean distance of the pairs whose semivariance differs, or None for the variance about the trend."""
    ratio: float
    """The readings' variance or semivariance, divided by the one that the fitted field leads one to expect."""


def variogram(data: FieldData, fit: FieldFit) -> tuple[Array, Array, Array]:
    """Return the empirical variogram of the residuals from the trend: each bin's distance, semivariance and pair count.

    Distances are in correlation lengths, and the semivariance is half the mean squared difference. There are up to 15
    bins, from up to 3,000 of the points. Bounds are replaced by simulated values.
    """
    pdist = scipy.spatial.distance.pdist
    rows = np.random.default_rng(0).permutation(len(data.values))[:_VARIOGRAM_POINTS]
    if data.sides is not None:
        return variogram(completed(data.take(np.sort(rows)), fit), fit)
    residuals = data.values - data.trend @ fit.coefficients
    distances = pdist(data.points[rows] / fit.lengths)
    semivariances = pdist(residuals[rows, None], "sqeuclidean") / 2
    if data.groups is not None:
        is_same_group = pdist(data.groups[rows, None]) == 0
        distances = distances[is_same_group]
        semivariances = semivariances[is_same_group]
    # The bins cover four lengths or half the data's extent, but at least the nearest 200 pairs or a fifth of all.
    least_range = np.quantile(distances, min(0.2, 200 / len(distances)))
    max_distance = max(min(4.0, distances.max() / 2), least_range)
    is_in_range = distances <= max_distance
    bins = (_VARIOGRAM_BINS * distances / max_distance)[is_in_range].astype(int).clip(max=_VARIOGRAM_BINS - 1)
    pair_counts = np.bincount(bins)
    is_filled = pair_counts > 0
    return (
        np.bincount(bins, distances[is_in_range])[is_filled] / pair_counts[is_filled],
        np.bincount(bins, semivariances[is_in_range])[is_filled] / pair_counts[is_filled],
        pair_counts[is_filled],
    )


def _residual_covariance(data: FieldData, fit: FieldFit) -> Array:
    """Return the covariance matrix that the residuals from the least-squares trend have if the fit is right."""
    covariance = covariance_matrix(data, fit)
    basis = scipy.linalg.orth(data.trend)
    covariance -= basis @ (basis.T @ covariance)
    return np.asarray(covariance - covariance @ basis @ basis.T)


def _semivariance_forms(data: FieldData, fit: FieldFit) -> Iterator[tuple[float, Array]]:
    """Yield the mean distance of each class of pairs, and the matrix A whose r^T A r sums their squared differences.

    Each class reaches half as far as the one before it, measured in correlation lengths.
    """
    pdist = scipy.spatial.distance.pdist
    offsets = data.points - data.points[0]
    distances = pdist(offsets)
    scaled = pdist(offsets / fit.lengths)
    is_pair = scaled > 0
    if data.groups is not None:
        is_pair &= pdist(data.groups[:, None]) == 0
    # With an irrational factor, no pair of evenly spaced readings lies on a limit, where round-off would decide.
    limits = scaled[is_pair].max(initial=0) * np.sqrt(2) / 2.0 ** np.arange(_MAX_CLASSES)
    for limit in limits:
        is_member = is_pair & (scaled <= limit) & (scaled > limit / 2)
        if is_member.sum() >= _MIN_PAIRS:
            neighbours = scipy.spatial.distance.squareform(is_member.astype(float))
            yield float(distances[is_member].mean()), np.diag(neighbours.sum(axis=1)) - neighbours


def contradiction(data: FieldData, fit: FieldFit) -> Contradiction | None:
    """Return how the readings' scatter, or else their variogram, contradicts the fit, or None if both agree with it."""
    data = data.take(np.sort(np.random.default_rng(0).permutation(len(data.values))[:_CHECKED_POINTS]))
    data = completed(data, fit)
    residuals = data.residuals()
    if fit.variance > _MOST_HIDDEN_VARIANCE * residuals.var():
        return Contradiction(None, max(_LEAST_RATIO, float(residuals.var() / fit.variance)))
    covariance = _residual_covariance(data, fit)
    forms = [(None, np.eye(len(residuals))), *_semivariance_forms(data, fit)]
    least_tail = _FALSE_ALARM_PROBABILITY / (2 * len(forms))
    contradictions = []
    for distance, form in forms:
        product = form @ covariance
        mean = np.trace(product)
        ratio = max(_LEAST_RATIO, float(residuals @ form @ residuals / mean))
        shape = mean**2 / (2 * np.sum(product * product.T))
        below = scipy.special.gammainc(shape, shape * ratio)
        if min(below, 1 - below) < least_tail and not 1 / _AGREEING_RATIO < ratio < _AGREEING_RATIO:
            if distance is None:
                return Contradiction(None, ratio)
            contradictions.append(Contradiction(distance, ratio))
    return max(contradictions, key=lambda each: max(each.ratio, 1 / each.ratio), default=None)
