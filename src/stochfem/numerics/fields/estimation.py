"""Restricted maximum likelihood for a Gaussian field with a linear trend, from scattered values.

For given correlation lengths the trend and the variance have closed forms. So only the lengths, and the share of the
variance that is measurement error, are searched. If some values are bounds, `censored_likelihood.py` gives the trend
and the variance.
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.fields.censored_likelihood import CensoredFit, CensoredLikelihood
from stochfem.numerics.fields.coordinates import grid_coordinates, merge_close_coordinates
from stochfem.numerics.fields.kernels import KERNELS
from stochfem.numerics.fields.vecchia import MAX_EXACT_POINTS, Blocks, thin_blocks, vecchia_blocks

# Lengths are searched from 1/20 of the short distances, where no two points are correlated, to 20 times the longest,
# where all are. This is the square of that margin.
_SQUARED_LENGTH_MARGIN = 400
# The logit of the error's share is searched from nearly no error to nearly pure noise, and starts at a share of 12 %.
_ERROR_LOGIT_BOUNDS = [-12, 5]
_ERROR_LOGIT_START = -2
# Beyond these scaled distances the correlation is nil. They are capped there to keep clear of subnormal numbers.
_MAX_GAUSSIAN_DISTANCE = 12
_MAX_MATERN_DISTANCE = 60
# This is added to the diagonal, so that the correlation matrix of a smooth kernel stays positive definite.
_NUGGET = 1e-9
# This diagonal of a matrix's border keeps the whole positive definite, and has no effect on the entries that are used.
_BORDER_DIAGONAL = 1e60
# This many blocks are factorised at a time, which bounds the memory.
_BATCH_BLOCKS = 100
# The step of the finite differences in the parameters is well above the round-off in the likelihood.
_DIFFERENCE_STEP = 0.008
# A Newton step is limited to this length along each principal direction, and then tried at these fractions of itself.
_MAX_NEWTON_STEP = 1.5
_STEP_FRACTIONS = (1, 0.3, 0.08)
_MAX_NEWTON_STEPS = 40


@dataclass(frozen=True)
class FieldData:
    """Measured `values` of a field at some `points`, to which a random field is fitted."""

    points: Array
    values: Array
    trend: Array
    """The basis functions of the mean at the points, one in each column. The first column holds ones."""
    groups: Array | None = None
    """A group number for each point, if there are groups. Points of different groups are taken as independent."""
    sides: Array | None = None
    """If any values are only bounds, 1 for each lower bound, -1 for each upper bound and 0 for each measured value."""

    @property
    def is_bound(self) -> Array:
        """Whether each value is only a bound."""
        return np.zeros(len(self.values), dtype=bool) if self.sides is None else self.sides != 0

    def take(self, rows: Array) -> "FieldData":
        """Return the data of these rows."""
        groups = None if self.groups is None else self.groups[rows]
        sides = self.sides[rows] if self.sides is not None and self.sides[rows].any() else None
        return FieldData(self.points[rows], self.values[rows], self.trend[rows], groups, sides)

    def measured(self) -> "FieldData":
        """Return the data without the bounds."""
        return self if self.sides is None else self.take(self.sides == 0)

    def residuals(self) -> Array:
        """Return the values less their trend, as fitted by ordinary least squares to the measured ones."""
        measured = self.measured()
        return np.asarray(self.values - self.trend @ np.linalg.lstsq(measured.trend, measured.values)[0])

    def layout(self, lengths: Array | float) -> Array:
        """Return coordinates in which the nearest points are the most correlated under these correlation lengths."""
        layout = grid_coordinates(self.points, lengths)
        if self.groups is None:
            return layout
        # A further coordinate moves the groups far apart, so that a point finds its neighbours in its own group.
        return np.column_stack([layout, 3 * np.ptp(layout) * self.groups])

    def sounding_numbers(self) -> Array:
        """Return a number for each point, which is shared by those of one group that differ only along the last axis.

        The data must be in standard form.
        """
        places = self.points[:, :-1] if self.groups is None else np.column_stack([self.points[:, :-1], self.groups])
        return np.cumsum(np.r_[False, np.diff(places, axis=0).any(axis=1)])

    def in_standard_form(self) -> "FieldData":
        """Return the data sorted by group, place and value, with coordinates that differ by round-off made equal."""
        points = merge_close_coordinates(self.points)
        groups = [] if self.groups is None else [self.groups]
        sides = [] if self.sides is None else [self.sides]
        rows = np.lexsort([*sides, self.values, *points.T[::-1], *groups])
        return replace(self, points=points).take(rows)


@dataclass(frozen=True)
class FieldFit:
    """The best trend and variance for one kernel with given correlation lengths and a given error share."""

    kernel: str
    lengths: Array
    error_share: float
    """The fraction of `variance` that is measurement error."""
    coefficients: Array
    """The coefficients of the trend's basis functions."""
    unit_covariance: Array
    """The covariance matrix of the coefficients, divided by `variance`."""
    variance: float
    """The variance of the values about the trend, including the measurement error."""
    degrees_of_freedom: float
    """The number of values that were used, less the number of coefficients. A bound counts as part of a value."""
    log_likelihood: float
    filter_std: float = 0
    """The width of the instrument's smoothing along the last axis, as the std of a Gaussian filter."""
    variance_reduction: float = 1
    """The fraction of the field's variance that this smoothing leaves in the values."""
    censored: CensoredFit | None = None
    """The details of the fit, if some of the values are bounds."""

    @property
    def field_variance(self) -> float:
        """The variance of the field itself, without the measurement error and before any smoothing."""
        return self.variance * (1 - self.error_share) / self.variance_reduction


def rank_key(log_likelihood: float) -> float:
    """Return a key that sorts the most likely fit first, and is equal for fits that differ only by round-off."""
    return -round(log_likelihood, 6)


class Likelihood:
    """The restricted likelihood of some data as a function of the correlation parameters, and the search for its peak.

    The parameters are the logarithms of the lengths (one if `isotropic`) and, `with_error`, the logit of the share of
    the variance that is measurement error. `bounds`, shape (parameters, 2), limits their search.

    The likelihood is exact for up to `MAX_EXACT_POINTS` values. For more it is Vecchia's approximation, whose blocks
    are laid out by `guessed_lengths`, with at most `max_blocks` on each level. Only for data `in_standard_form` is it
    independent of the order of the rows and of round-off in the coordinates.
    """

    def __init__(
        self,
        data: FieldData,
        isotropic: bool,
        with_error: bool,
        guessed_lengths: Array | float = 1,
        max_blocks: int | None = None,
    ) -> None:
        self.data = data
        self.isotropic = isotropic
        self.with_error = with_error
        # For each length, these are the coordinates that it scales.
        coordinates = [data.points] if isotropic else list(data.points.T[:, :, None])
        self.length_count = len(coordinates)
        levels = vecchia_blocks(data.layout(guessed_lengths))
        self._batches = [
            Blocks(level.members[rows], level.conditioning_count)
            for level in (thin_blocks(levels, max_blocks) if max_blocks else levels)
            for rows in blocks(len(level.members), _BATCH_BLOCKS)
        ]
        self._squared_distances = [self._squared_distances_within(batch, coordinates) for batch in self._batches]
        self.bounds = self._search_bounds()

    def _squared_distances_within(self, batch: Blocks, coordinates: list[Array]) -> Array:
        """Return the squared distances between the members of each block, shape (lengths, blocks, pairs).

        The pairs are those below the diagonal. Points of different groups are infinitely far apart.
        """
        first, second = (batch.members[:, rows] for rows in np.tril_indices(batch.members.shape[1], -1))
        squares = np.array([((columns[first] - columns[second]) ** 2).sum(axis=-1) for columns in coordinates])
        groups = self.data.groups
        if groups is not None:
            squares[:, groups[first] != groups[second]] = np.inf
        return squares

    def _search_bounds(self) -> Array:
        """Return the lower and the upper limit of each parameter in the search, shape (parameters, 2)."""
        by_batch = [squares.reshape(self.length_count, -1) for squares in self._squared_distances]
        bounds = []
        for squares in np.concatenate(by_batch, axis=1):
            finite = squares[(squares > 0) & (squares < np.inf)]
            shortest = np.quantile(finite, 1 / len(self.data.values)) / _SQUARED_LENGTH_MARGIN
            longest = _SQUARED_LENGTH_MARGIN * finite.max()
            bounds.append(np.log([shortest, longest]) / 2)
        return np.array([*bounds, _ERROR_LOGIT_BOUNDS] if self.with_error else bounds)

    def _correlations(self, kernel: str, parameters: Array) -> Iterator[Array]:
        """Yield, for each batch of blocks, the correlations of its pairs of values without the measurement error."""
        max_distance = _MAX_GAUSSIAN_DISTANCE if kernel == "gaussian" else _MAX_MATERN_DISTANCE
        lengths = np.exp(parameters[: self.length_count])
        for squares in self._squared_distances:
            yield KERNELS[kernel](np.sqrt(np.minimum(np.tensordot(lengths**-2, squares, 1), max_distance**2)))

    def _whiten(self, kernel: str, parameters: Array, error_share: float, columns: Array) -> tuple[Array, float]:
        """Return L^-1 columns and the logarithm of det L, where L is the Cholesky factor of the correlation matrix.

        A matrix that has `columns` as a border holds L^-1 columns in its own factor, which spares a solve per block.

        For many readings L is Vecchia's approximation, and the rows come block by block.
        """
        border = columns.shape[1]
        whitened = []
        log_determinant = 0.0
        for batch, correlations in zip(self._batches, self._correlations(kernel, parameters), strict=True):
            size = batch.members.shape[1]
            lower_rows, lower_columns = np.tril_indices(size, -1)
            diagonal = np.arange(size + border)
            own_points = diagonal[batch.conditioning_count : size]
            matrices = np.zeros((len(correlations), size + border, size + border))
            matrices[:, lower_rows, lower_columns] = (1 - error_share) * correlations
            matrices[:, size:, :size] = columns[batch.members].swapaxes(1, 2)
            matrices[:, diagonal, diagonal] = np.where(diagonal < size, 1 + _NUGGET, _BORDER_DIAGONAL)
            factors = np.linalg.cholesky(matrices)
            whitened.append(factors[:, size:, own_points].swapaxes(1, 2).reshape(-1, border))
            log_determinant += np.log(factors[:, own_points, own_points]).sum()
        return np.concatenate(whitened), log_determinant

    def _error_share(self, parameters: Array) -> float:
        """Return the fraction of the variance that is measurement error."""
        return float(scipy.special.expit(parameters[-1])) if self.with_error else 0.0

    def _censored(self, kernel: str, parameters: Array) -> CensoredLikelihood:
        """Return the likelihood of data with bounds as a function of their trend and std."""
        assert self.data.sides is not None
        field_share = 1 - self._error_share(parameters)
        correlations = (field_share * pairs for pairs in self._correlations(kernel, parameters))
        batches = zip(self._batches, correlations, strict=True)
        return CensoredLikelihood(batches, 1 + _NUGGET, self.data.trend, self.data.values, self.data.sides)

    def log_likelihood_near(self, fit: FieldFit) -> Callable[[Array], float]:
        """Return the log-likelihood as a function of parameters close to those of a fit, for its derivatives."""
        censored = fit.censored
        if censored is None:
            return lambda parameters: self.fit(fit.kernel, parameters).log_likelihood
        return lambda parameters: self._censored(fit.kernel, parameters).fit_near(censored).log_likelihood

    def fit(self, kernel: str, parameters: Array) -> FieldFit:
        """Return the best trend and variance, and their log-likelihood, for these fixed correlation parameters."""
        values = self.data.values
        lengths = np.exp(parameters[: self.length_count])
        error_share = self._error_share(parameters)
        if self.data.sides is not None and any(self.data.sides[batch.members].any() for batch in self._batches):
            best = self._censored(kernel, parameters).fit()
            moments = (best.coefficients, best.unit_covariance, best.std**2, best.degrees_of_freedom)
            return FieldFit(kernel, lengths, error_share, *moments, best.log_likelihood, censored=best)
        columns = np.column_stack([self.data.trend, (values - values.mean()) / values.std()])
        whitened, log_determinant = self._whiten(kernel, parameters, error_share, columns)
        # This is generalised least squares. The last diagonal entry of the QR factor is the norm of the residuals.
        triangle = np.asarray(np.linalg.qr(whitened, mode="r"))
        freedom = len(whitened) - self.data.trend.shape[1]
        variance = (values.std() * triangle[-1, -1]) ** 2 / freedom
        inverse = np.linalg.inv(triangle[:-1, :-1])
        coefficients = values.std() * inverse @ triangle[:-1, -1]
        coefficients[0] += values.mean()
        log_determinant += np.log(np.abs(triangle.diagonal()[:-1])).sum()
        log_likelihood = float(-freedom / 2 * (np.log(2 * np.pi * variance) + 1) - log_determinant)
        unit_covariance = inverse @ inverse.T
        return FieldFit(kernel, lengths, error_share, coefficients, unit_covariance, variance, freedom, log_likelihood)

    def with_data(self, data: FieldData) -> "Likelihood":
        """Return the likelihood of other values, or of another trend, at the same points, reusing the blocks."""
        other = copy(self)
        other.data = data
        return other

    def rebuilt(
        self, data: FieldData, with_error: bool, guessed_lengths: Array | float = 1, max_blocks: int | None = None
    ) -> "Likelihood":
        """Return a likelihood of the same kind for data at other points, or with other blocks."""
        return Likelihood(data, self.isotropic, with_error, guessed_lengths, max_blocks)

    def used_rows(self) -> Array:
        """Return the rows of the data whose density the likelihood holds, which are all unless `max_blocks` is set."""
        return np.concatenate([batch.members[:, batch.conditioning_count :].ravel() for batch in self._batches])

    def log_jacobian(self) -> float:
        """Return the term that turns the log-likelihood of log-transformed data into that of the original values."""
        used = self.used_rows()
        # A bound has a probability and no density, so a transformation does not change its term.
        used = used[~self.data.is_bound[used]]
        return float(-self.data.values[used].mean() * (len(used) - self.data.trend.shape[1]))

    def _newton_step(self, parameters: Array, fit: FieldFit, free: Array) -> tuple[Array, float]:
        """Return an uphill Newton step in the `free` parameters, and the gain in log-likelihood that it promises.

        `fit` is the one at `parameters`. A parameter does not move if it presses against its bound.
        """
        gradient, hessian = gradient_and_hessian(self.log_likelihood_near(fit), parameters, fit.log_likelihood, free)
        lower, upper = self.bounds[free].T
        can_move = np.where(gradient > 0, parameters[free] < upper, parameters[free] > lower)
        curvatures, directions = np.linalg.eigh(-hessian[np.ix_(can_move, can_move)])
        components = gradient[can_move] @ directions
        safe_curvatures = np.maximum(np.abs(curvatures), np.abs(components) / _MAX_NEWTON_STEP + 1e-6)
        step = np.zeros(len(parameters))
        step[free[can_move]] = directions @ (components / safe_curvatures)
        return step, float(step[free] @ gradient / 2)

    def maximise_from(
        self, kernel: str, start: Array, fixed_index: int | None = None, near: float = 0.01
    ) -> tuple[Array, FieldFit]:
        """Maximise the likelihood by Newton's method from `start`, and return the best parameters and their fit.

        The parameter `fixed_index` keeps its starting value. The search ends when a step promises to gain less
        log-likelihood than `near`.
        """
        parameters = np.clip(start, *self.bounds.T)
        best = self.fit(kernel, parameters)
        free = np.flatnonzero(np.arange(len(start)) != fixed_index)
        if not len(free):
            return parameters, best
        for _ in range(_MAX_NEWTON_STEPS):
            step, promised_gain = self._newton_step(parameters, best, free)
            if promised_gain < near:
                break
            for fraction in _STEP_FRACTIONS:
                trial_parameters = np.clip(parameters + fraction * step, *self.bounds.T)
                trial = self.fit(kernel, trial_parameters)
                if trial.log_likelihood > best.log_likelihood:
                    break
            else:
                # No fraction of the step is an improvement.
                break
            parameters = trial_parameters
            best = trial
            # After so small a step, the next would not be worth its derivatives.
            if promised_gain < 10 * near:
                break
        return parameters, best

    def maximise(self, kernel: str) -> tuple[Array, FieldFit]:
        """Return the most likely parameters and their fit, searching from the best of several starting lengths."""
        starts = self.bounds[:, 0] + np.linspace(0.1, 0.8, 8)[:, None] * np.diff(self.bounds).T
        starts[:, self.length_count :] = _ERROR_LOGIT_START
        ranked = sorted(starts, key=lambda start: rank_key(self.fit(kernel, start).log_likelihood))
        search_count = 2 if len(self.data.values) <= MAX_EXACT_POINTS else 1
        maxima = [self.maximise_from(kernel, start) for start in ranked[:search_count]]
        return min(maxima, key=lambda maximum: rank_key(maximum[1].log_likelihood))


def gradient_and_hessian(
    function: Callable[[Array], float], x: Array, value: float, free: Array
) -> tuple[Array, Array]:
    """Return the gradient and the Hessian of a function at x, in the coordinates `free`, by finite differences.

    `value` is the function's value at x.
    """
    steps = _DIFFERENCE_STEP * np.eye(len(x))[free]
    ahead = np.array([function(x + step) for step in steps])
    behind = np.array([function(x - step) for step in steps])
    second_differences = np.diag(ahead + behind - 2 * value)
    for i, j in combinations(range(len(free)), 2):
        mixed = function(x + steps[i] + steps[j]) - ahead[i] - ahead[j] + value
        second_differences[i, j] = mixed
        second_differences[j, i] = mixed
    return (ahead - behind) / (2 * _DIFFERENCE_STEP), second_differences / _DIFFERENCE_STEP**2
