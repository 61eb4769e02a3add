"""Kriging with a Matern 5/2 or a Gaussian kernel, plus polynomial trends with random coefficients.

The coordinates z come in groups that share a correlation length. The parameters are the logarithms of those lengths,
of the variances of the four trends and of the variance of a noise. Each variance is relative to the kernel's.

Any further parameters are oblique directions, along which the distance counts too. One of them lets the kriging follow
a response that changes quickly with a combination of the coordinates, such as a ratio of frequencies.

The values y are one for each point, or a column for each of several quantities. Those share all the parameters, and
each has a kernel's variance of its own.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks

# The normal prior and the bounds of the log variances of the linear, quadratic and cubic trends, of the trend of
# products, and of the noise. The higher a trend's degree, the smaller it is expected to be.
_LOG_VARIANCE_MEANS = np.array([-1, -3, -6, -6, -18])
_LOG_VARIANCE_STDS = np.array([3, 3, 4, 4, 6])
_LOG_VARIANCE_BOUNDS = [(-12, 9), (-14, 9), (-18, 9), (-18, 9), (-25, -3)]
_VARIANCE_COUNT = len(_LOG_VARIANCE_BOUNDS)
# The bounds of a correlation length, in standard deviations. At the upper one a coordinate has hardly any effect.
_LOG_LENGTH_BOUNDS = (np.log(0.3), np.log(300))
# The variance of the constant trend is large, so that the runs alone decide the level.
_CONSTANT_VARIANCE = 10
# The prior std of each entry of an oblique direction, and its bound. The direction's norm is one over its length.
_DIRECTION_STD = 1.0
_DIRECTION_BOUNDS = (-5, 5)
# Each entry is fitted to the runs, and so lowers the misfit by chance. This much is added to the misfit for it.
_PENALTY_PER_ENTRY = 1.5
# A new direction takes over from the coordinates, whose log lengths therefore start this much higher.
_LOG_LENGTHENING = 1.0
_DIFFERENCE_STEP = 1e-3


def _hermite_terms(z: Array) -> list[Array]:
    """Return the Hermite polynomials of degrees 1, 2 and 3 of each coordinate, scaled to similar sizes."""
    squares = z * z
    return [z, (squares - 1) / 3, z * (squares - 3) / 10]


def _trend_covariances(first: Array, second: Array) -> list[Array]:
    """Return the covariance matrices between two sets of points of the linear, quadratic, cubic and product trends."""
    pairs = zip(_hermite_terms(first), _hermite_terms(second), strict=True)
    linear, quadratic, cubic = (first_terms @ second_terms.T for first_terms, second_terms in pairs)
    return [linear, quadratic, cubic, linear * linear / 9]


def _correlation(first: Array, second: Array, is_gaussian: bool) -> Array:
    """Return the kernel's matrix between two sets of points, which are already divided by the correlation lengths.

    At a distance r the Gaussian kernel is exp(-r^2), and Matern 5/2 is (1 + s + s^2 / 3) exp(-s) with s = sqrt(5) r.
    """
    if is_gaussian:
        return np.asarray(np.exp(-scipy.spatial.distance.cdist(first, second, "sqeuclidean")))
    s = np.sqrt(5) * scipy.spatial.distance.cdist(first, second)
    return np.asarray((1 + s + s * s / 3) * np.exp(-s))


def _radial_derivative(scaled_points: Array, is_gaussian: bool) -> Array:
    """Return the matrix of -k'(r) / r, for the kernel k and the distance r between each pair of the points.

    For Matern 5/2 it is 5 / 3 (1 + s) exp(-s), with s = sqrt(5) r.
    """
    if is_gaussian:
        return 2 * _correlation(scaled_points, scaled_points, is_gaussian=True)
    s = np.sqrt(5) * scipy.spatial.distance.cdist(scaled_points, scaled_points)
    return np.asarray(5 / 3 * (1 + s) * np.exp(-s))


@dataclass(frozen=True)
class _PriorCovariance:
    """The covariance of the kernel and the trends before any run is known, in units of the kernel's variance."""

    parameters: Array
    length_groups: Array
    """The index of each coordinate's correlation length among the parameters."""
    is_gaussian: bool

    @property
    def parts(self) -> list[Array]:
        """The logarithms of the lengths, those of the variances, and the entries of the directions."""
        length_count = self.length_groups.max() + 1
        return np.split(self.parameters, [length_count, length_count + _VARIANCE_COUNT])

    @cached_property
    def lengths(self) -> Array:
        """The correlation length of each coordinate."""
        return np.asarray(np.exp(self.parts[0])[self.length_groups])

    @cached_property
    def trend_variances(self) -> Array:
        """The variances of the linear, quadratic, cubic and product trends."""
        return np.asarray(np.exp(self.parts[1][:-1]))

    @property
    def noise_variance(self) -> float:
        """The variance of the independent noise of each run."""
        return float(np.exp(self.parts[1][-1]))

    @cached_property
    def directions(self) -> Array:
        """The oblique directions as rows. There may be none."""
        return self.parts[2].reshape(-1, len(self.length_groups))

    def scaled(self, z: Array) -> Array:
        """Return the points between which the kernel's distances are measured."""
        return np.hstack([z / self.lengths, z @ self.directions.T]) if len(self.directions) else z / self.lengths

    def __call__(self, first: Array, second: Array) -> Array:
        """Return the covariance matrix between two sets of points, without the noise."""
        total = _correlation(self.scaled(first), self.scaled(second), self.is_gaussian) + _CONSTANT_VARIANCE
        for variance, trend in zip(self.trend_variances, _trend_covariances(first, second), strict=True):
            total += variance * trend
        return total

    def variances(self, z: Array) -> Array:
        """Return the prior variance at each point, without the noise."""
        linear, quadratic, cubic = ((terms**2).sum(axis=1) for terms in _hermite_terms(z))
        trends = np.array([linear, quadratic, cubic, linear**2 / 9])
        return np.asarray(1 + _CONSTANT_VARIANCE + self.trend_variances @ trends)

    def cholesky_factor(self, z: Array) -> Array:
        """Return the lower Cholesky factor of the covariance matrix of the points, with the noise.

        A small share of the diagonal is added, and is raised tenfold until the factorisation succeeds.
        """
        matrix = self(z, z)
        for multiple in 10.0 ** np.arange(12):
            nugget = np.diag(self.noise_variance + 1e-13 * multiple * matrix.diagonal())
            factor, failed = scipy.linalg.lapack.dpotrf(matrix + nugget, lower=1)
            if not failed:
                break
        return np.asarray(factor)


def _prior_mean_parameters(length_groups: Array) -> Array:
    """Return the prior mean of the parameters. The lengths grow with the number of coordinates, as distances do."""
    log_length = np.log(2.5 * np.sqrt(min(len(length_groups), 20)))
    return np.append(np.full(length_groups.max() + 1, log_length), _LOG_VARIANCE_MEANS)


def negative_log_posterior(
    parameters: Array, z: Array, y: Array, length_groups: Array, is_gaussian: bool
) -> tuple[float, Array]:
    """Return minus the log posterior density of the parameters given the values y at the points z, and its gradient.

    The kernel's variance is replaced by its most likely value. Several columns of y are usually much alike, so they
    count as one: the mean of their log likelihoods is taken.
    """
    prior = _PriorCovariance(parameters, length_groups, is_gaussian)
    factor = prior.cholesky_factor(z)
    inverse = scipy.linalg.cho_solve((factor, True), np.eye(len(y)))
    weights = inverse @ y
    variance = np.vecdot(y.T, weights.T) / len(y) + 1e-300
    entries = prior.directions.size
    prior_stds = np.r_[np.ones(length_groups.max() + 1), _LOG_VARIANCE_STDS, np.full(entries, _DIRECTION_STD)]
    deviations = (parameters - np.r_[_prior_mean_parameters(length_groups), np.zeros(entries)]) / prior_stds
    value = len(y) / 2 * np.log(variance).mean() + np.log(factor.diagonal()).sum() + deviations @ deviations / 2

    # Each `by_` is a derivative of minus the log likelihood: first by the covariance matrix, then by the parameters.
    columns = weights.reshape(len(y), -1)
    by_covariance = (inverse - (columns[:, None] * columns / variance).mean(axis=2)) / 2
    scaled = z / prior.lengths
    radial = by_covariance * _radial_derivative(prior.scaled(z), is_gaussian)
    along = z @ prior.directions.T
    by_direction = 2 * (radial @ along - radial.sum(axis=1)[:, None] * along).T @ z
    by_length = 2 * (radial.sum(axis=1) @ scaled**2 - np.sum(scaled * (radial @ scaled), axis=0))
    by_trend = prior.trend_variances * [np.sum(by_covariance * trend) for trend in _trend_covariances(z, z)]
    by_noise = prior.noise_variance * np.trace(by_covariance)
    by_parameters = np.r_[np.bincount(length_groups, by_length), by_trend, by_noise, by_direction.ravel()]
    return value, by_parameters + deviations / prior_stds


@dataclass(frozen=True)
class Kriging:
    """A kriging model that has been fitted to values at the points z."""

    z: Array
    prior: _PriorCovariance
    inverse_factor: Array
    """The inverse of the lower Cholesky factor of the covariance matrix of the points."""
    weights: Array
    """The coefficient, in a prediction, of its covariance with each point."""
    offset: Array
    """The mean of the values, which is taken off before the fit."""
    variance: Array
    """The kernel's variance."""
    misfit: float
    """Minus the log posterior, by which fits of other forms to the same runs are compared."""

    @classmethod
    def fit(
        cls, z: Array, y: Array, length_groups: Array, is_gaussian: bool, start: Array | None, iterations: int
    ) -> "Kriging":
        """Return the kriging of the values y at the points z, after so many iterations of optimising its parameters.

        The parameters begin at `start`, or at their prior mean if that is None.
        """
        offset = y.mean(axis=0)
        scale = np.where(y.std(axis=0) == 0, 1, y.std(axis=0))
        data = (z, (y - offset) / scale, length_groups, is_gaussian)
        parameters = _prior_mean_parameters(length_groups) if start is None else start
        if iterations:
            bounds = [_LOG_LENGTH_BOUNDS] * (length_groups.max() + 1) + _LOG_VARIANCE_BOUNDS
            bounds += [_DIRECTION_BOUNDS] * (len(parameters) - len(bounds))
            options = {"maxiter": iterations, "maxfun": iterations + 10, "ftol": 1e-4}
            parameters = scipy.optimize.minimize(  # type: ignore[call-overload]
                negative_log_posterior, parameters, data, "L-BFGS-B", jac=True, bounds=bounds, options=options
            ).x
        prior = _PriorCovariance(parameters, length_groups, is_gaussian)
        inverse_factor = scipy.linalg.solve_triangular(prior.cholesky_factor(z), np.eye(len(y)), lower=True)
        whitened = inverse_factor @ (y - offset)
        penalty = _PENALTY_PER_ENTRY * prior.directions.size
        return cls(
            z=z,
            prior=prior,
            inverse_factor=inverse_factor,
            weights=inverse_factor.T @ whitened,
            offset=offset,
            variance=np.vecdot(whitened.T, whitened.T) / len(y),
            misfit=negative_log_posterior(parameters, *data)[0] + len(y) * np.log(scale).mean() + penalty,
        )

    def start_with_further_direction(self) -> Array:
        """Return parameters to start from that have one more oblique direction.

        It is the one along which the gradient of the predictions varies most, across the directions so far.
        """
        count, size = self.z.shape
        moved = (self.z[:, None] + _DIFFERENCE_STEP * np.eye(size)).reshape(-1, size)
        changes = self.mean(moved).reshape(count, size, -1) - self.mean(self.z).reshape(count, 1, -1)
        variations = (changes - changes.mean(axis=0)) / np.sqrt(self.variance + 1e-300)
        rows = variations.transpose(0, 2, 1).reshape(-1, size)
        rows -= rows @ np.linalg.pinv(self.prior.directions) @ self.prior.directions
        direction = np.linalg.svd(rows, full_matrices=False)[2][0]
        lengths, variances, directions = self.prior.parts
        longer = np.minimum(lengths + _LOG_LENGTHENING, _LOG_LENGTH_BOUNDS[1])
        return np.concatenate(
            [longer, variances, directions, direction * np.linalg.norm(direction / self.prior.lengths)]
        )

    def with_values(self, y: Array) -> "Kriging":
        """Return the kriging of other values at the same points, with the same parameters."""
        offset = y.mean(axis=0)
        whitened = self.inverse_factor @ (y - offset)
        variance = np.vecdot(whitened.T, whitened.T) / len(y)
        return replace(self, weights=self.inverse_factor.T @ whitened, offset=offset, variance=variance)

    def mean(self, z: Array) -> Array:
        """Return the predicted value at each point."""
        parts = [self.prior(z[rows], self.z) @ self.weights for rows in blocks(len(z), 400)]
        return np.asarray(self.offset + np.concatenate(parts))

    def mean_and_std(self, z: Array) -> tuple[Array, Array]:
        """Return the predicted value at each point, and the standard deviation of that prediction."""
        covariances = self.prior(z, self.z)
        prior_variances = self.prior.variances(z)
        explained = ((covariances @ self.inverse_factor.T) ** 2).sum(axis=1)
        remaining = np.maximum(prior_variances - explained, 1e-14 * prior_variances)
        return self.offset + covariances @ self.weights, np.sqrt(np.multiply.outer(remaining, self.variance) + 1e-300)

    @cached_property
    def _held_out_squares(self) -> Array:
        """The squared error of each value when it is left out, over the variance that the kriging then predicts."""
        precisions = np.sum(self.inverse_factor**2, axis=0)
        return np.asarray((self.weights.T**2 / precisions).T / (self.variance + 1e-300))

    def mean_and_local_std(self, z: Array) -> tuple[Array, Array]:
        """Return the predictions with their stds, which are raised near points that the others predict badly.

        A kriging takes the response to be equally rough everywhere, and so is too sure of itself near a kink.
        """
        means, stds = self.mean_and_std(z)
        nearness = (scipy.spatial.distance.cdist(z, self.z, "sqeuclidean") + 1e-12) ** -2
        squares = (nearness / nearness.sum(axis=1, keepdims=True)) @ self._held_out_squares
        return means, stds * np.sqrt(np.maximum(squares, 1))

    def posterior_covariance(self, z: Array) -> Array:
        """Return the covariance matrix of the predictions at the points, in units of the kernel's variance."""
        explained = self.prior(z, self.z) @ self.inverse_factor.T
        return np.asarray(self.prior(z, z) - explained @ explained.T)
