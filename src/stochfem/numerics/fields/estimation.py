"""Restricted maximum likelihood for a Gaussian field with a linear trend, from scattered values.

For given correlation lengths the trend and the variance have closed forms. So only the lengths, and the share of the
variance that is measurement error, are searched. A 95 % interval holds the values whose profile log-likelihood is
within 1.92 of the maximum. If some values are bounds, `censored_likelihood.py` gives the trend and the variance.
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.fields.censored_likelihood import CensoredFit, CensoredLikelihood
from stochfem.numerics.fields.coordinates import grid_coordinates, merge_close_coordinates
from stochfem.numerics.fields.kernels import KERNELS
from stochfem.numerics.fields.vecchia import MAX_EXACT_POINTS, Blocks, thin_blocks, vecchia_blocks

# The drop in log-likelihood at the ends of a 95 % interval: half the quantile of chi-squared with 1 degree of freedom.
_INTERVAL_DROP = 1.92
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
# A point of a profile needs its log-likelihood only to this accuracy, which is small beside the drop of an interval.
_PROFILE_GAIN = 0.05
# Where the likelihood is flat, this curvature is assumed, which keeps the first step along a profile under 1.
_LEAST_CURVATURE = 2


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


@dataclass(frozen=True)
class FieldIntervals:
    """The ranges of a field's parameters that the data admit at the 95 % level."""

    lengths: Array
    """The interval of each correlation length, shape (lengths, 2), with 0 or inf where the data set no bound."""
    coefficients: Array
    """Extreme trend coefficients that the likelihood admits, with one row for each of `stds`."""
    stds: Array
    """Standard deviations of the field, without the measurement error, that the likelihood admits."""

    def joined(self, other: "FieldIntervals") -> "FieldIntervals":
        """Return the ranges that cover both these and the other ones."""
        both = np.column_stack([self.lengths, other.lengths])
        lengths = np.column_stack([both.min(axis=1), both.max(axis=1)])
        return FieldIntervals(lengths, np.vstack([self.coefficients, other.coefficients]), np.r_[self.stds, other.stds])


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
        self._length_count = len(coordinates)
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
        by_batch = [squares.reshape(self._length_count, -1) for squares in self._squared_distances]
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
        lengths = np.exp(parameters[: self._length_count])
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

    def _log_likelihood_near(self, fit: FieldFit) -> Callable[[Array], float]:
        """Return the log-likelihood as a function of parameters close to those of a fit, for its derivatives."""
        censored = fit.censored
        if censored is None:
            return lambda parameters: self.fit(fit.kernel, parameters).log_likelihood
        return lambda parameters: self._censored(fit.kernel, parameters).fit_near(censored).log_likelihood

    def fit(self, kernel: str, parameters: Array) -> FieldFit:
        """Return the best trend and variance, and their log-likelihood, for these fixed correlation parameters."""
        values = self.data.values
        lengths = np.exp(parameters[: self._length_count])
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
        gradient, hessian = _gradient_and_hessian(self._log_likelihood_near(fit), parameters, fit.log_likelihood, free)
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
        starts[:, self._length_count :] = _ERROR_LOGIT_START
        ranked = sorted(starts, key=lambda start: rank_key(self.fit(kernel, start).log_likelihood))
        search_count = 2 if len(self.data.values) <= MAX_EXACT_POINTS else 1
        maxima = [self.maximise_from(kernel, start) for start in ranked[:search_count]]
        return min(maxima, key=lambda maximum: rank_key(maximum[1].log_likelihood))

    def _interval_end(self, best: Array, index: int, step: Array, visited: list[FieldFit]) -> float:
        """Return one end of the 95 % interval of parameter `index`, or an infinity if the data set no bound there.

        The profile likelihood is followed from the maximum `best`, starting with `step`. `visited` begins with the fit
        at the maximum, and each fit on the way is appended to it.
        """
        peak = visited[0]
        sign = np.sign(step[index])
        parameters = best
        # The progress is the root of the drop, which is close to linear in the parameter, and is 1 at the end.
        progress = 0.0
        while parameters[index] != self.bounds[index, int(sign > 0)]:
            next_parameters, fit = self.maximise_from(peak.kernel, parameters + step, index, _PROFILE_GAIN)
            visited.append(fit)
            next_progress = np.sqrt(max(0, peak.log_likelihood - fit.log_likelihood) / _INTERVAL_DROP)
            last_step = next_parameters - parameters
            if next_progress >= 1:
                return float(parameters[index] + last_step[index] * (1 - progress) / (next_progress - progress))
            # The next step aims about half of the way, or just beyond the end, without changing its length abruptly.
            wanted_progress = min(0.55, 1.08 - next_progress)
            step = last_step * np.clip(wanted_progress / max(next_progress - progress, 0.01), 0.3, 2)
            parameters = next_parameters
            progress = next_progress
        return float(sign * np.inf)

    def intervals(self, kernel: str, best: Array) -> FieldIntervals:
        """Return the 95 % profile-likelihood ranges of the lengths, trend and std, about the parameters `best`."""
        peak = self.fit(kernel, best)
        indices = np.arange(len(best))
        _, hessian = _gradient_and_hessian(self._log_likelihood_near(peak), best, peak.log_likelihood, indices)
        curvatures, directions = np.linalg.eigh(-hessian)
        covariance = directions / np.maximum(curvatures, _LEAST_CURVATURE) @ directions.T
        # Row i moves parameter i by 1.1 standard errors, and the others by as much as they are expected to follow.
        first_steps = 1.1 * covariance / np.sqrt(covariance.diagonal())[:, None]
        # For many values, only the lengths are profiled.
        profiled = indices if len(self.data.values) <= MAX_EXACT_POINTS else indices[: self._length_count]
        visited = [peak]
        ends = [[self._interval_end(best, i, sign * first_steps[i], visited) for sign in (-1, 1)] for i in profiled]
        coefficients, stds = _admissible_trends_and_stds(visited)
        return FieldIntervals(np.exp(np.array(ends)[: self._length_count]), coefficients, stds)


def intervals_at_own_lengths(fit: FieldFit) -> FieldIntervals:
    """Return the 95 % ranges of a fit's trend and std if its correlation lengths are taken as known."""
    return FieldIntervals(np.column_stack([fit.lengths, fit.lengths]), *_admissible_trends_and_stds([fit]))


def _admissible_trends_and_stds(visited: list[FieldFit]) -> tuple[Array, Array]:
    """Return matching arrays of extreme trend coefficients and of stds that lie within the 95 % likelihood region.

    `visited` holds the best fit and then those along the profiles. About each, the variance is varied, and then the
    coefficients as far as the remaining drop in log-likelihood allows.
    """
    peak = visited[0]
    freedom = peak.degrees_of_freedom
    variance_ratios = np.exp(np.linspace(-6, 8, 401) / np.sqrt(freedom))
    variance_drops = freedom / 2 * (np.log(variance_ratios) + 1 / variance_ratios - 1)
    coefficients = []
    stds = []
    for fit in _interpolated_fits(visited):
        remaining_drops = fit.log_likelihood - peak.log_likelihood + _INTERVAL_DROP - variance_drops
        is_admissible = remaining_drops > 0
        variances = (variance_ratios * fit.variance)[is_admissible]
        half_widths = np.sqrt(np.outer(2 * remaining_drops[is_admissible] * variances, fit.unit_covariance.diagonal()))
        centres = fit.coefficients
        if fit.censored:
            # A larger std puts the values behind the bounds further out, which moves the trend.
            centres = centres + np.outer(np.sqrt(variances) - np.sqrt(fit.variance), fit.censored.coefficients_per_std)
        coefficients += [centres - half_widths, centres + half_widths]
        stds += [np.sqrt(variances * fit.field_variance / fit.variance)] * 2
    return np.concatenate(coefficients), np.concatenate(stds)


def _interpolated_fits(visited: list[FieldFit]) -> Iterator[FieldFit]:
    """Yield fits interpolated between the first, which is the best, and each visited fit, from halfway to that fit.

    The log-likelihood is taken to fall quadratically on the way.
    """
    peak = visited[0]
    for fit, fraction in product(visited, np.linspace(0.5, 1, 21)):
        yield replace(
            fit,
            error_share=peak.error_share + fraction * (fit.error_share - peak.error_share),
            coefficients=peak.coefficients + fraction * (fit.coefficients - peak.coefficients),
            unit_covariance=np.abs(peak.unit_covariance) ** (1 - fraction) * np.abs(fit.unit_covariance) ** fraction,
            variance=peak.variance ** (1 - fraction) * fit.variance**fraction,
            variance_reduction=peak.variance_reduction ** (1 - fraction) * fit.variance_reduction**fraction,
            log_likelihood=peak.log_likelihood + fraction**2 * (fit.log_likelihood - peak.log_likelihood),
        )


def _gradient_and_hessian(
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
