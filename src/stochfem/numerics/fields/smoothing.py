"""The covariance and the likelihood of a field that an instrument has smoothed along the last axis.

The filter is taken as Gaussian. For readings that lie three stds of the filter apart, its shape hardly matters.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.fields.estimation import FieldData, FieldFit, Likelihood
from stochfem.numerics.fields.kernels import KERNELS, SMOOTHNESS

# A Matern kernel is an integral of Gaussian kernels over a gamma variable. The trapezoidal rule at these values of
# that variable gives it to about three digits.
_GAMMA_NODES = np.exp(np.arange(-18, 4, 0.8))
# Exponents are capped here to keep clear of subnormal numbers.
_MAX_EXPONENT = 200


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


def covariance_matrix(data: FieldData, fit: FieldFit) -> Array:
    """Return the fitted covariance matrix of the readings, with their measurement error."""
    pdist = scipy.spatial.distance.pdist
    scaled = (data.points - data.points[0]) / fit.lengths
    along = pdist(scaled[:, -1:], "sqeuclidean")
    across = np.maximum(pdist(scaled, "sqeuclidean") - along, 0)
    covariances = reading_covariance(fit, across, along)
    if data.groups is not None:
        covariances[pdist(data.groups[:, None]) > 0] = 0
    return np.asarray(scipy.spatial.distance.squareform(covariances) + fit.variance * np.eye(len(scaled)))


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
    """The likelihood of readings that a filter of a known std has smoothed."""

    def __init__(
        self,
        data: FieldData,
        isotropic: bool,
        with_error: bool,
        guessed_lengths: Array | float,
        max_blocks: int | None,
        filter_std: float,
    ) -> None:
        super().__init__(data, isotropic, with_error, guessed_lengths, max_blocks)
        self._filter_std = filter_std
        # Evenly spaced readings have few distinct distances, and the covariance is computed only for those.
        axes = list(data.points.T[:, :, None])
        self._pairs = [_distinct_pairs(self._squared_distances_within(batch, axes)) for batch in self._batches]

    def rebuilt(
        self, data: FieldData, with_error: bool, guessed_lengths: Array | float = 1, max_blocks: int | None = None
    ) -> Likelihood:
        """Return a likelihood of smoothed readings for data at other points, or with other blocks."""
        return SmoothedLikelihood(data, self.isotropic, with_error, guessed_lengths, max_blocks, self._filter_std)

    def _covariance(self, kernel: str, parameters: Array, squares: Array) -> Array:
        """Return the smoothed covariance at squared distances along each axis, which have the shape (axes, pairs)."""
        lengths = np.exp(parameters[: self.length_count])
        scaled = squares / lengths[:, None] ** 2
        return smoothed_covariance(kernel, scaled[:-1].sum(axis=0), scaled[-1], self._filter_std / lengths[-1])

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
            filter_std=self._filter_std,
            variance_reduction=self._variance_reduction(kernel, parameters),
        )
