"""Readings that an instrument has smoothed along the last axis, as a cone does over a few times its diameter.

The likelihood of close readings is governed by their shortest lags, and so by the filter and not by the soil. Two
things undo that. Only readings that lie about two stds of the filter apart are used, since at that spacing all filters
act nearly as a Gaussian one. And the covariance of those readings is that of the field after a Gaussian filter, whose
width is fitted too.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.fields.estimation import FieldData, FieldFit, Likelihood
from stochfem.numerics.fields.kernels import KERNELS, SMOOTHNESS

# A Matern kernel is an integral of Gaussian kernels over a gamma variable. The trapezoidal rule at these values of
# that variable gives it to about three digits.
_GAMMA_NODES = np.exp(np.arange(-18, 4, 0.8))
# Exponents are capped here to keep clear of subnormal numbers.
_MAX_EXPONENT = 200
# Readings count as a sounding if most gaps between them differ from the median gap by less than this fraction.
_GAP_TOLERANCE = 0.4
# Smoothing is sought over up to this many readings, and over no more than this fraction of the longest sounding.
_MAX_LAG = 40
_MAX_LAG_FRACTION = 0.25
# With fewer lags the start of the variogram cannot be seen, and fewer readings than this cannot be fitted.
_MIN_LAG = 4
_MIN_THINNED_READINGS = 16
# The readings that are used lie this many stds of the filter apart.
_SPACING_IN_STDS = 2
# The filter's std is searched between these multiples of the guess. The guess is low if the field's length is short.
_FILTER_RANGE = (0.1, 2)


@dataclass(frozen=True)
class Smoothing:
    """What the start of the variogram shows of a smoothing along the last axis."""

    filter_std: float
    """A guess of the filter's width, as the std of its weights."""
    stride: int
    """One reading in this many is used in the fit."""
    spacing: float
    """The usual distance between the readings that are used."""


def _semivariances_by_lag(data: FieldData, spacing: float, max_lag: int) -> Array:
    """Return the semivariance along the soundings at 1 to `max_lag` times this spacing."""
    soundings = data.sounding_numbers()
    levels = data.points[:, -1]
    residuals = data.residuals()
    sums = np.zeros(max_lag + 1)
    counts = np.zeros(max_lag + 1)
    for offset in range(1, max_lag + 1):
        lags = np.floor((levels[offset:] - levels[:-offset]) / spacing + _GAP_TOLERANCE).astype(int)
        is_pair = (soundings[offset:] == soundings[:-offset]) & (lags <= max_lag)
        differences = residuals[offset:] - residuals[:-offset]
        sums += np.bincount(lags[is_pair], differences[is_pair] ** 2 / 2, max_lag + 1)
        counts += np.bincount(lags[is_pair], minlength=max_lag + 1)
    filled = np.flatnonzero(counts)
    return np.asarray(np.interp(np.arange(1, max_lag + 1), filled, sums[filled] / counts[filled]))


def apparent_smoothing(data: FieldData) -> Smoothing | None:
    """Return the smoothing that would explain a variogram that starts as a parabola, or None if it does not start so.

    The variogram of a rough field is steepest at its start. A filter rounds that start, and whatever its shape, the
    gradient then reaches half of its largest value at a lag of about one std of the filter. A smooth field has such
    a start too, so this is no proof of a filter. The data must be in standard form.
    """
    soundings = data.sounding_numbers()
    gaps = np.diff(data.points[:, -1])[np.diff(soundings) == 0]
    gaps = gaps[gaps > 0]
    max_lag = min(_MAX_LAG, int(_MAX_LAG_FRACTION * np.bincount(soundings).max()))
    max_stride = len(soundings) // _MIN_THINNED_READINGS
    if max_lag < _MIN_LAG or max_stride < 2 or not len(gaps):
        return None
    spacing = float(np.median(gaps))
    if np.mean(np.abs(gaps / spacing - 1) < _GAP_TOLERANCE) < 1 / 2:
        return None
    semivariances = _semivariances_by_lag(data, spacing, max_lag)
    # The gradient up to the first lag holds the measurement error, so it is replaced by the zero at the origin.
    gradients = np.r_[0, np.diff(semivariances)]
    lags = np.r_[0, np.arange(1, max_lag) + 1 / 2]
    half = gradients.max() / 2
    first = int(np.argmax(gradients >= half))
    if first <= 1 and semivariances[1] <= 2 * semivariances[0]:
        return None
    std_in_readings = float(np.interp(half, gradients[first - 1 : first + 1], lags[first - 1 : first + 1]))
    stride = int(np.clip(round(_SPACING_IN_STDS * std_in_readings), 2, max_stride))
    return Smoothing(std_in_readings * spacing, stride, stride * spacing)


def smoothed_covariance(kernel: str, across: Array, along: Array, filter_std: float) -> Array:
    """Return the covariance of a field of unit variance after a Gaussian filter along one axis.

    `across` and `along` are the squared distances across that axis and along it. They and `filter_std` are in units of
    the correlation lengths. A Matern kernel of smoothness nu is the mean of exp(-t r^2), with t = nu / (2 g) for a
    gamma variable g of shape nu. The filter turns each such term into exp(-t across - t along / w) / sqrt(w), with
    w = 1 + 4 t filter_std^2. A Gaussian kernel must have no filter, since the two could not be told apart.
    """
    if not filter_std:
        return KERNELS[kernel](np.sqrt(np.minimum(across + along, _MAX_EXPONENT**2)))
    rates = SMOOTHNESS[kernel] / (2 * _GAMMA_NODES)
    weights = _GAMMA_NODES ** SMOOTHNESS[kernel] * np.exp(-_GAMMA_NODES)
    widenings = 1 + 4 * rates * filter_std**2
    exponents = np.multiply.outer(across, rates) + np.multiply.outer(along, rates / widenings)
    terms = np.exp(-np.minimum(exponents, _MAX_EXPONENT))
    return np.asarray(terms @ (weights / weights.sum() / np.sqrt(widenings)))


def reading_covariance(fit: FieldFit, across: Array, along: Array) -> Array:
    """Return the fitted covariance of two different readings, at squared distances as in `smoothed_covariance`."""
    return fit.field_variance * smoothed_covariance(fit.kernel, across, along, fit.filter_std / fit.lengths[-1])


def smoothing_error_variance(fit: FieldFit) -> float:
    """Return the variance of the difference between the smoothed field and the field itself at the same point."""
    # Between a smoothed value and a plain one the filter acts once and not twice, which halves its variance.
    zero = np.zeros(1)
    between = smoothed_covariance(fit.kernel, zero, zero, fit.filter_std / fit.lengths[-1] / np.sqrt(2))[0]
    return float(fit.field_variance * max(0, 1 - 2 * between + fit.variance_reduction))


def _distinct_pairs(squares: Array) -> tuple[Array, Array]:
    """Return the distinct columns of squared distances, shape (axes, distinct), and which of them each pair has."""
    codes = np.zeros(squares[0].size, dtype=np.int64)
    for along_axis in squares:
        distinct, numbers = np.unique(along_axis.ravel(), return_inverse=True)
        codes = codes * len(distinct) + numbers
    _, firsts, numbers = np.unique(codes, return_index=True, return_inverse=True)
    return squares.reshape(len(squares), -1)[:, firsts], numbers.reshape(squares.shape[1:])


class SmoothedLikelihood(Likelihood):
    """The likelihood of smoothed readings. The logarithm of the filter's std is a parameter, just after the lengths."""

    def __init__(
        self,
        data: FieldData,
        isotropic: bool,
        with_error: bool,
        guessed_lengths: Array | float,
        max_blocks: int | None,
        guessed_filter_std: float,
    ) -> None:
        super().__init__(data, isotropic, with_error, guessed_lengths, max_blocks)
        self._guessed_filter_std = guessed_filter_std
        filter_bounds = np.log(guessed_filter_std * np.array(_FILTER_RANGE))
        self.bounds = np.insert(self.bounds, self._length_count, filter_bounds, axis=0)
        # Evenly spaced readings have few distinct distances, and the covariance is computed only for those.
        axes = list(data.points.T[:, :, None])
        self._pairs = [_distinct_pairs(self._squared_distances_within(batch, axes)) for batch in self._batches]

    def rebuilt(
        self, data: FieldData, with_error: bool, guessed_lengths: Array | float = 1, max_blocks: int | None = None
    ) -> Likelihood:
        """Return a likelihood of smoothed readings for data at other points, or with other blocks."""
        return SmoothedLikelihood(
            data, self.isotropic, with_error, guessed_lengths, max_blocks, self._guessed_filter_std
        )

    def _starts(self) -> Array:
        """Return the parameters from which a search may start, all with the guessed width of the filter."""
        starts = super()._starts()
        starts[:, self._length_count] = np.log(self._guessed_filter_std)
        return starts

    def _covariance(self, kernel: str, parameters: Array, squares: Array) -> Array:
        """Return the smoothed covariance at squared distances along each axis, which have the shape (axes, pairs)."""
        lengths = np.exp(parameters[: self._length_count])
        scaled = squares / lengths[:, None] ** 2
        filter_std = np.exp(parameters[self._length_count]) / lengths[-1]
        return smoothed_covariance(kernel, scaled[:-1].sum(axis=0), scaled[-1], filter_std)

    def _variance_reduction(self, kernel: str, parameters: Array) -> float:
        """Return the fraction of the field's variance that the filter leaves."""
        return float(self._covariance(kernel, parameters, np.zeros((1, 1)))[0])

    def _correlations(self, kernel: str, parameters: Array) -> Iterator[Array]:
        """Yield, for each batch of blocks, the correlations of its pairs of smoothed values."""
        reduction = self._variance_reduction(kernel, parameters)
        for squares, numbers in self._pairs:
            yield (self._covariance(kernel, parameters, squares) / reduction)[numbers]

    def fit(self, kernel: str, parameters: Array) -> FieldFit:
        """Return the best trend and variance for these fixed correlation parameters, with the filter's effect."""
        return replace(
            super().fit(kernel, parameters),
            filter_std=float(np.exp(parameters[self._length_count])),
            variance_reduction=self._variance_reduction(kernel, parameters),
        )
