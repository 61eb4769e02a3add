"""The search for features of readings that no stationary field has, and that would pass for its std and its length.

These are a trend that is not fitted, a step between two strata, soundings with different means, a scatter that changes
along the last axis, and outliers. Each is reported only if it is both certain and large. It is certain if taking it
out of the readings gains more likelihood than chance would.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.fields.candidates import Candidate
from stochfem.numerics.fields.estimation import FieldData, FieldFit, rank_key
from stochfem.numerics.fields.imputation import completed

# Each test of a gain in likelihood finds a feature that is not there with about this probability.
_FALSE_ALARM_PROBABILITY = 0.003
# A trend is certain if its gradient exceeds this many standard errors. It needs this many distinct coordinates.
_TREND_STANDARD_ERRORS = 3.5
_TREND_COORDINATES = 4
# A trend or a step is large if it spans this many standard deviations of the field.
_LARGE_CHANGE_IN_STDS = 1.5
# A step or the soundings' means are tested only if they explain this fraction of the variance, and so matter.
_LEAST_EXPLAINED = 0.2
# A stratum, or the average sounding, needs this many readings to have a mean of its own.
_LEAST_READINGS = 5
# Each sounding's mean is a column of the trend, and more columns than this would make the test slow.
_MAX_SOUNDINGS = 60
# A change of the std from one end to the other is large from this factor on, and is sought up to the second.
_LARGE_STD_RATIO = 2
_MAX_STD_RATIO = 100
# An outlier is this many robust stds from the median of its nearest readings, of which this many are taken.
_OUTLIER_STDS = 6
_OUTLIER_NEIGHBOURS = 7
# If a larger fraction of the readings lies so far out, they belong to the soil.
_MAX_OUTLIER_FRACTION = 0.05
# Outliers are large if replacing them by that median changes the std or a length by this factor.
_LARGE_OUTLIER_EFFECT = 1.25
# The median absolute value of a standard normal variable.
_NORMAL_MEDIAN_DEVIATION = 0.6745


@dataclass(frozen=True)
class Step:
    """A step in the mean, at this `level` along the last axis."""

    level: float


@dataclass(frozen=True)
class SoundingMeans:
    """Soundings whose means differ more than the correlation along them explains."""


@dataclass(frozen=True)
class ChangingScatter:
    """A std that is `ratio` times as large at the upper end of the last axis as at the lower end."""

    ratio: float


@dataclass(frozen=True)
class Outliers:
    """A few readings that lie far from their neighbours, with the furthest first."""

    readings: FieldData


Feature = Step | SoundingMeans | ChangingScatter | Outliers


def _significant_gain(added_parameters: int, tries: int = 1) -> float:
    """Return the gain in log-likelihood that chance hardly gives to the best of some tries with further parameters."""
    return float(scipy.special.chdtri(added_parameters, _FALSE_ALARM_PROBABILITY / tries) / 2)


def _with_columns(data: FieldData, columns: Array) -> FieldData | None:
    """Return the data with further columns of the trend, or None if they are not independent of the others."""
    trend = np.column_stack([data.trend, columns])
    return replace(data, trend=trend) if np.linalg.matrix_rank(trend) == trend.shape[1] else None


def _explained_fraction(data: FieldData, extended: FieldData) -> float:
    """Return the fraction of the variance about the trend that the trend of the `extended` data explains."""
    return float(1 - extended.residuals().var() / data.residuals().var())


def _fit_with_trend(best: Candidate, extended: FieldData) -> tuple[Array, FieldFit]:
    """Return the most likely parameters and fit of the candidate's kernel under an extended trend."""
    likelihood = best.likelihood.with_data(extended)
    maxima = [likelihood.maximise_from(best.fit.kernel, best.parameters)]
    if _explained_fraction(best.likelihood.data, extended) > _LEAST_EXPLAINED:
        # The candidate has then taken the trend for a long length, where the likelihood is too flat to lead back.
        maxima.append(likelihood.maximise(best.fit.kernel))
    return min(maxima, key=lambda maximum: rank_key(maximum[1].log_likelihood))


def _gain_of_trend(best: Candidate, extended: FieldData, parameters: Array, fit: FieldFit) -> float:
    """Return the log-likelihood that the candidate gains when the further terms of a trend are subtracted.

    Restricted likelihoods can be compared only under one trend, so the further terms are taken out of the values.
    """
    data = best.likelihood.data
    count = data.trend.shape[1]
    values = data.values - extended.trend[:, count:] @ fit.coefficients[count:]
    _, refit = best.likelihood.with_data(replace(data, values=values)).maximise_from(fit.kernel, parameters)
    return refit.log_likelihood - best.fit.log_likelihood


def _trend_gains(best: Candidate, axes: Sequence[int]) -> dict[int, float]:
    """Return the gain in log-likelihood for each of these axes along which a linear trend is certain and large."""
    data = best.likelihood.data
    gains = {}
    for axis in axes:
        coordinates = data.points[:, axis]
        extended = _with_columns(data, (coordinates - coordinates.mean()) / np.ptp(coordinates))
        if extended is None or len(np.unique(coordinates)) < _TREND_COORDINATES:
            continue
        parameters, fit = _fit_with_trend(best, extended)
        threshold_in_stds = max(_TREND_STANDARD_ERRORS * np.sqrt(fit.unit_covariance[-1, -1]), _LARGE_CHANGE_IN_STDS)
        if abs(fit.coefficients[-1]) > np.sqrt(fit.variance) * threshold_in_stds:
            gains[axis] = _gain_of_trend(best, extended, parameters, fit)
    return gains


def _step(best: Candidate) -> tuple[float, Feature] | None:
    """Return the gain in log-likelihood and the step in the mean that explains most, if it is certain and large."""
    data = best.likelihood.data
    order = np.argsort(data.points[:, -1], kind="stable")
    levels = data.points[order, -1]
    counts_below = np.flatnonzero(np.diff(levels) > 0) + 1
    counts_below = counts_below[np.minimum(counts_below, len(levels) - counts_below) >= _LEAST_READINGS]
    if not len(counts_below):
        return None
    # This is least squares for a step at every level at once.
    sums = np.cumsum(data.residuals()[order])[counts_below - 1]
    along_trend = np.cumsum(scipy.linalg.orth(data.trend)[order], axis=0)[counts_below - 1]
    squared_norms = np.maximum(counts_below - (along_trend**2).sum(axis=1), 1)
    count = counts_below[np.argmax(sums**2 / squared_norms)]
    level = float(levels[count - 1 : count + 1].mean())
    extended = _with_columns(data, data.points[:, -1] < level)
    if extended is None or _explained_fraction(data, extended) < _LEAST_EXPLAINED:
        return None
    parameters, fit = _fit_with_trend(best, extended)
    gain = _gain_of_trend(best, extended, parameters, fit)
    is_large = abs(fit.coefficients[-1]) > _LARGE_CHANGE_IN_STDS * np.sqrt(fit.variance)
    return (gain, Step(level)) if is_large and gain > _significant_gain(1, len(counts_below)) else None


def _sounding_means(best: Candidate) -> tuple[float, Feature] | None:
    """Return the gain in log-likelihood from a mean for each sounding, if that is certain and large."""
    data = best.likelihood.data
    soundings = data.sounding_numbers()
    count = soundings[-1] + 1
    if not 1 < count <= min(_MAX_SOUNDINGS, len(soundings) / _LEAST_READINGS):
        return None
    indicators = (soundings[:, None] == np.arange(count)).astype(float)
    # A combination of the soundings' means that the trend already holds is left out.
    # The triangular factor has the null space of the whole matrix, which is too tall to be decomposed in full.
    triangle = np.asarray(np.linalg.qr(np.column_stack([indicators, data.trend]), mode="r"))
    shared = scipy.linalg.null_space(triangle, rcond=1e-9)[:count]
    columns = indicators @ scipy.linalg.null_space(shared.T)
    extended = _with_columns(data, columns)
    if extended is None or _explained_fraction(data, extended) < _LEAST_EXPLAINED:
        return None
    gain = _gain_of_trend(best, extended, *_fit_with_trend(best, extended))
    return (gain, SoundingMeans()) if gain > _significant_gain(columns.shape[1], count) else None


def _changing_scatter(best: Candidate) -> tuple[float, Feature] | None:
    """Return the gain in log-likelihood from a std that is exponential in the last axis, if it is certain and large."""
    data = best.likelihood.data
    levels = data.points[:, -1]
    # About this centre the scale factors have a product of 1, so the likelihood needs no Jacobian.
    positions = (levels - levels[best.likelihood.used_rows()].mean()) / np.ptp(levels)
    residuals = data.residuals()

    def loss(log_ratio: float) -> float:
        """Return the log-likelihood that is lost if the std changes by this much from end to end."""
        scaled = replace(data, values=residuals * np.exp(-log_ratio * positions))
        fit = best.likelihood.with_data(scaled).fit(best.fit.kernel, best.parameters)
        return best.fit.log_likelihood - fit.log_likelihood

    limit = np.log(_MAX_STD_RATIO)
    result = scipy.optimize.minimize_scalar(loss, bounds=(-limit, limit), options={"xatol": 0.02})
    is_large = abs(result.x) > np.log(_LARGE_STD_RATIO)
    gain = -float(result.fun)
    return (gain, ChangingScatter(float(np.exp(result.x)))) if is_large and gain > _significant_gain(1) else None


def _certain_deviations(residuals: Array, sides: Array | None, nearest: Array) -> Array:
    """Return each residual less the median of its `nearest` ones. With bounds, it is the least that is certain."""
    if sides is None:
        return np.asarray(residuals - np.median(residuals[nearest], axis=1))
    highest = np.where(sides > 0, np.inf, residuals)
    lowest = np.where(sides < 0, -np.inf, residuals)
    above = np.maximum(lowest - np.median(highest[nearest], axis=1), 0)
    below = np.minimum(highest - np.median(lowest[nearest], axis=1), 0)
    return np.asarray(above + below)


def _outliers(best: Candidate) -> tuple[Outliers, Candidate] | None:
    """Return the few readings that lie far from their neighbours, and the fit without them, if that differs much."""
    data = best.likelihood.data
    residuals = data.residuals()
    layout = data.layout(best.fit.lengths)
    _, nearest = scipy.spatial.KDTree(layout).query(layout, k=_OUTLIER_NEIGHBOURS)
    deviations = _certain_deviations(residuals, data.sides, np.asarray(nearest))
    # The scale is that of the differences between measured neighbours, which a few outliers hardly change.
    others = np.asarray(nearest)[:, 1:]
    is_measured_pair = ~(data.is_bound[others] | data.is_bound[:, None])
    differences = np.abs(residuals[others] - residuals[:, None])[is_measured_pair]
    scale = np.median(differences) / _NORMAL_MEDIAN_DEVIATION if len(differences) else 0
    is_outlier = np.abs(deviations) > _OUTLIER_STDS * scale
    if not scale or not 0 < is_outlier.sum() <= max(1, _MAX_OUTLIER_FRACTION * len(residuals)):
        return None
    sides = np.where(is_outlier, 0, data.sides) if data.sides is not None and data.sides[~is_outlier].any() else None
    mended = replace(data, values=data.values - is_outlier * deviations, sides=sides)
    likelihood = best.likelihood.with_data(mended)
    parameters, fit = likelihood.maximise(best.fit.kernel)
    changes = np.r_[fit.lengths / best.fit.lengths, np.sqrt(fit.field_variance / best.fit.field_variance)]
    if np.abs(np.log(changes)).max() < np.log(_LARGE_OUTLIER_EFFECT):
        return None
    furthest_first = np.argsort(-np.abs(deviations), kind="stable")[: is_outlier.sum()]
    return Outliers(data.take(furthest_first)), Candidate(best.distribution, likelihood, parameters, fit)


def _without_bounds(best: Candidate) -> Candidate:
    """Return the candidate fitted again with simulated values in place of its bounds, if it has any."""
    if best.likelihood.data.sides is None:
        return best
    likelihood = best.likelihood.with_data(completed(best.likelihood.data, best.fit))
    return Candidate(best.distribution, likelihood, *likelihood.maximise_from(best.fit.kernel, best.parameters))


def trends_and_features(best: Candidate, untrended: Sequence[int]) -> tuple[list[int], list[Feature]]:
    """Return those of the `untrended` axes along which the readings have a trend, and their other features.

    Outliers are taken out before the rest is sought. A trend, a step, the soundings' means and a change of scatter may
    pass for each other, so only the one that gains most log-likelihood is returned.
    """
    features: list[Feature] = []
    outliers = _outliers(best)
    if outliers:
        features.append(outliers[0])
        best = outliers[1]
    best = _without_bounds(best)
    trend_gains = _trend_gains(best, untrended)
    results = [search(best) for search in (_step, _sounding_means, _changing_scatter)]
    clearest = max(filter(None, results), key=lambda result: result[0], default=None)
    if clearest and clearest[0] > max(trend_gains.values(), default=0):
        return [], [clearest[1], *features]
    return list(trend_gains), features
