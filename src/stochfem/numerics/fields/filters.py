"""The search for the filter with which an instrument has smoothed its readings along the last axis.

A smooth soil and a rough soil behind a filter both give a variogram that starts as a parabola. They differ in the
shape of that start, which the likelihood of the differences between successive readings tells apart.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.fields.estimation import FieldData, rank_key
from stochfem.numerics.fields.kernels import KERNELS

# Two readings are successive if their gap differs from the median gap by less than this fraction.
_GAP_TOLERANCE = 0.4
# A filter is sought only if most readings lie in runs of at least this many successive ones.
_SHORTEST_RUN = 16
# Runs are cut to this many readings, since the cost is the cube of that, and at most this many runs are used.
_LONGEST_RUN = 200
_MAX_RUNS = 40
# Noise of this fraction of the std is added, since finer details, such as where a filter is cut off, must not decide.
_ADDED_NOISE = 1e-4
# The start of the variogram is looked at up to this lag, and over no more than this fraction of the longest run.
_MAX_LAG = 40
_MAX_LAG_FRACTION = 0.25
# The filter's std is sought between these multiples of the guess, and for a continuous width in steps of this factor.
_WIDTH_RANGE = (0.4, 2.5)
_WIDTH_STEP = 1.15
# This many Gaussian filters are then tried within a step of the best width.
_FINE_WIDTHS = 15
# A filter's weights are cut off at this many stds.
_FILTER_REACH = 6
# The soil's length is at least this many stds of the filter. With a shorter one, filter and soil could change places.
_LEAST_LENGTH_IN_STDS = 2
# The search starts from this length, in guessed stds of the filter, and from the best of these variances of the error.
_START_LENGTH_IN_STDS = 6
_START_ERRORS = (1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1)
# A soil without a filter may have a quite different length, so these multiples of that start are tried.
_START_LENGTH_FACTORS = (0.2, 0.5, 1, 4)
# The readings are smooth if a filter gains this much log-likelihood on a rough soil, which chance seldom does.
_SMOOTH_GAIN = 5
# The error's variance is at least this fraction of the soil's, which keeps the matrix positive definite.
_LEAST_ERROR = 1e-10
# The soil's length, in readings, is sought up to this, beyond which a run cannot tell lengths apart.
_LONGEST_LENGTH = 10 * _LONGEST_RUN
# A search for the length and the error ends when it has found the log-likelihood to about this accuracy.
_LIKELIHOOD_TOLERANCE = 0.1
# The readings that are used lie this many stds of the filter apart, where all filters act nearly as a Gaussian one.
_STRIDE_IN_STDS = 3
# Values are repeated if, over at least this many periods, the change at one place in the period is this many times the
# changes elsewhere.
_LEAST_PERIODS = 8
_JUMP_RATIO = 4


@dataclass(frozen=True)
class Smoothing:
    """The most likely filter along the last axis."""

    filter_std: float
    """The width of the filter, as the std of its weights. It is 0 if each value is merely repeated."""
    stride: int
    """Of this many successive readings, one is used to fit the field."""
    reach: float
    """The distance between the readings that are used."""
    gains: dict[str, float]
    """The log-likelihood by which a rough soil behind this filter exceeds a soil of each kernel without one."""


def _runs(data: FieldData) -> tuple[float, list[Array]]:
    """Return the usual gap between readings, and the runs of residuals that follow each other at that gap."""
    gaps = np.diff(data.points[:, -1])
    is_inside = (np.diff(data.sounding_numbers()) == 0) & (gaps > 0)
    if not is_inside.any():
        return 0, []
    spacing = float(np.median(gaps[is_inside]))
    is_successive = is_inside & (np.abs(gaps / spacing - 1) < _GAP_TOLERANCE)
    residuals = data.residuals()
    residuals = residuals + _ADDED_NOISE * residuals.std() * np.random.default_rng(0).standard_normal(len(residuals))
    runs = []
    for run in np.split(residuals, np.flatnonzero(~is_successive) + 1):
        if len(run) >= _SHORTEST_RUN:
            runs += np.array_split(run, math.ceil(len(run) / _LONGEST_RUN))
    if 2 * sum(map(len, runs)) < len(data.values):
        return spacing, []
    return spacing, runs[:: math.ceil(len(runs) / _MAX_RUNS)]


def _is_repeated(run: Array, period: int) -> bool:
    """Return whether the run's values change only once in each period of this many readings, apart from noise."""
    count = (len(run) - 1) // period
    if count < _LEAST_PERIODS:
        return False
    changes = np.abs(np.diff(run))[: count * period].reshape(count, period)
    jumps = np.median(changes, axis=0)
    others = np.delete(np.quantile(changes, 3 / 4, axis=0), jumps.argmax())
    return bool(jumps.max() > _JUMP_RATIO * others.max())


def _guessed_std(runs: list[Array]) -> float | None:
    """Return the std, in readings, of a filter that would round the variogram's start, or None if it is not round.

    The variogram of a rough field is steepest at its start. Behind a filter of any shape, its gradient reaches half of
    the largest value at a lag of about one std of the filter.
    """
    max_lag = min(_MAX_LAG, int(_MAX_LAG_FRACTION * max(map(len, runs))))
    semivariances = [
        np.mean(np.concatenate([run[lag:] - run[:-lag] for run in runs]) ** 2) / 2 for lag in range(1, max_lag + 1)
    ]
    # The gradient up to the first lag holds the measurement error, so it is replaced by the zero at the origin.
    gradients = np.r_[0, np.diff(semivariances)]
    lags = np.r_[0, np.arange(1, max_lag) + 1 / 2]
    half = gradients.max() / 2
    first = int(np.argmax(gradients >= half))
    if first <= 1 and semivariances[1] <= 2 * semivariances[0]:
        return None
    return float(np.interp(half, gradients[first - 1 : first + 1], lags[first - 1 : first + 1]))


def _std_of(weights: Array) -> float:
    """Return the std of a filter's weights about their centre, in readings."""
    return float(np.sqrt(np.cov(np.arange(len(weights)), aweights=weights, ddof=0)))


def _gaussian_filter(std: float) -> Array:
    """Return the weights of a Gaussian filter of this std, in readings."""
    reach = math.ceil(_FILTER_REACH * std)
    return np.exp(-((np.arange(-reach, reach + 1) / std) ** 2) / 2)


def _filters(guessed_std: float) -> Iterator[list[Array]]:
    """Yield the weights of filters of several widths, for each shape in turn.

    The shapes are a moving average, a linear interpolation, a Gaussian filter and the lag of a slow sensor.
    """
    least, most = guessed_std * np.array(_WIDTH_RANGE)
    boxes = [np.ones(count) for count in range(2, math.ceil(np.sqrt(12) * most) + 1)]
    yield [box for box in boxes if _std_of(box) >= least]
    triangles = [np.convolve(box, box) for box in boxes]
    yield [triangle for triangle in triangles if least <= _std_of(triangle) <= most]
    powers = np.arange(math.ceil(math.log(least, _WIDTH_STEP)), math.log(most, _WIDTH_STEP))
    yield [_gaussian_filter(std) for std in _WIDTH_STEP**powers]
    yield [np.exp(-np.arange(2 * _FILTER_REACH * std) / std) for std in _WIDTH_STEP**powers]


class _DifferenceLikelihood:
    """The likelihood of the differences between successive readings, with the runs taken as independent."""

    def __init__(self, runs: list[Array]) -> None:
        self._size = max(map(len, runs)) - 1
        self._is_filled = np.arange(self._size)[:, None] < [len(run) - 1 for run in runs]
        self._differences = np.column_stack([np.pad(np.diff(run), (0, self._size + 1 - len(run))) for run in runs])

    def at(self, kernel: str, weights: Array, parameters: Array) -> float:
        """Return the log-likelihood for the logarithms of the length, in readings, and of the error's variance."""
        length, error = np.exp(parameters)
        taps = np.correlate(weights, weights, "full") / weights.sum() ** 2
        lags = np.arange(1 - len(weights) - 1, self._size + len(weights))
        covariance = np.convolve(KERNELS[kernel](np.abs(lags) / length), taps, "valid")
        covariance[1] += error
        factor = np.linalg.cholesky(scipy.linalg.toeplitz(-np.diff(covariance, 2)))
        # The factor of a shorter run is the leading part of this one.
        whitened = scipy.linalg.solve_triangular(factor, self._differences, lower=True)[self._is_filled]
        log_determinant = np.log(factor.diagonal()) @ self._is_filled.sum(axis=1)
        return float(-len(whitened) / 2 * np.log(np.mean(whitened**2)) - log_determinant)

    def best_start(self, kernel: str, weights: Array, length: float) -> tuple[float, Array]:
        """Return the highest log-likelihood among the starting errors at this length, and its parameters."""
        starts = [np.log([length, error]) for error in _START_ERRORS]
        return min(((self.at(kernel, weights, start), start) for start in starts), key=lambda at: rank_key(at[0]))

    def maximise(self, kernel: str, weights: Array, start: Array) -> tuple[float, Array]:
        """Return the highest log-likelihood of a kernel behind a filter, and its parameters."""
        shortest = max(1 / 2, _LEAST_LENGTH_IN_STDS * _std_of(weights))
        bounds = np.log([[shortest, _LONGEST_LENGTH], [_LEAST_ERROR, 1 / _LEAST_ERROR]])
        start = np.clip(start, bounds[:, 0], bounds[:, 1] - 1)
        simplex = start + np.eye(3, 2, -1)
        options: Any = {"initial_simplex": simplex, "fatol": _LIKELIHOOD_TOLERANCE, "xatol": 1 / 2}

        def loss(parameters: Array) -> float:
            """Return the negative log-likelihood, rounded so that round-off does not steer the search."""
            return rank_key(self.at(kernel, weights, parameters))

        result = scipy.optimize.minimize(
            loss,
            start,
            method="Nelder-Mead",
            bounds=[(low, high) for low, high in bounds],
            options=options,
        )
        return -float(result.fun), result.x


def _best_width(likelihood: _DifferenceLikelihood, filters: list[Array], length: float) -> tuple[float, float]:
    """Return the highest log-likelihood of a rough soil behind one of these filters of one shape, and its std."""
    starts = [likelihood.best_start("exponential", weights, length) for weights in filters]
    index = int(np.argmin([rank_key(value) for value, _ in starts]))
    fits = {index: likelihood.maximise("exponential", filters[index], starts[index][1])}
    # The search moves on to a neighbouring width for as long as that is more likely.
    while True:
        for neighbour in {index - 1, index + 1} & set(range(len(filters))) - set(fits):
            fits[neighbour] = likelihood.maximise("exponential", filters[neighbour], fits[index][1])
        best = min(sorted(fits), key=lambda each: rank_key(fits[each][0]))
        if best == index:
            return fits[index][0], _std_of(filters[index])
        index = best


def _smoothing(std: float, spacing: float, gains: dict[str, float]) -> Smoothing:
    """Return the smoothing by a filter of this std, in readings, of readings that lie this far apart."""
    stride = max(2, math.ceil(_STRIDE_IN_STDS * std - 1 / 2))
    return Smoothing(std * spacing, stride, stride * spacing, gains)


def likeliest_smoothing(data: FieldData) -> Smoothing | None:
    """Return the most likely filter, or None if the readings are unevenly spaced or show no sign of one.

    The data must be in standard form.
    """
    spacing, runs = _runs(data)
    if not runs:
        return None
    certain = dict.fromkeys(KERNELS, np.inf)
    for period in range(_MAX_LAG, 1, -1):
        if 2 * sum(_is_repeated(run, period) for run in runs) > len(runs):
            return Smoothing(0, period, period * spacing, certain)
    for period in range(_MAX_LAG, 1, -1):
        # Interpolated values have repeated differences, and the covariance of a moving average.
        if 2 * sum(_is_repeated(np.diff(run), period) for run in runs) > len(runs):
            return _smoothing(_std_of(np.ones(period)), spacing, certain)
    guessed_std = _guessed_std(runs)
    if guessed_std is None:
        return None
    likelihood = _DifferenceLikelihood(runs)
    length = _START_LENGTH_IN_STDS * guessed_std
    no_filter = np.ones(1)
    by_shape = [_best_width(likelihood, filters, length) for filters in _filters(guessed_std) if filters]
    filtered, std = min(by_shape, key=lambda best: rank_key(best[0]))
    # Without noise, the likelihood has a narrow peak in the width of a Gaussian filter.
    nearby = [_gaussian_filter(std * factor) for factor in _WIDTH_STEP ** np.linspace(-1, 1, _FINE_WIDTHS)]
    filtered, std = max((filtered, std), _best_width(likelihood, nearby, length), key=lambda best: best[0])
    gains = {}
    for kernel in KERNELS:
        starts = [likelihood.best_start(kernel, no_filter, factor * length) for factor in _START_LENGTH_FACTORS]
        _, start = min(starts, key=lambda at: rank_key(at[0]))
        gains[kernel] = filtered - likelihood.maximise(kernel, no_filter, start)[0]
    if gains["exponential"] < _SMOOTH_GAIN:
        return None
    return _smoothing(std, spacing, gains)
