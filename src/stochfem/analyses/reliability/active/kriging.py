"""Kriging with a Matern 5/2 or a Gaussian kernel, plus polynomial trends.

The coordinates come in groups that share a length. The parameters are the logarithms of those lengths, of the
trends' variances and of a noise, each beside the kernel's variance.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks

# The normal prior and the bounds of the logarithms: of the first, second and third powers, the products, and the noise.
_PRIOR_MEAN = np.array([-1, -3, -6, -6, -18])
_PRIOR_STD = np.array([3, 3, 4, 4, 6])
_BOUNDS = [(-12, 9), (-14, 9), (-18, 9), (-18, 9), (-25, -3)]
_OTHERS = len(_BOUNDS)
_CONSTANT = 10


def _powers(z: Array) -> list[Array]:
    squares = z * z
    return [z, (squares - 1) / 3, z * (squares - 3) / 10]


def _trends(first: Array, second: Array) -> list[Array]:
    linear, *others = (a @ b.T for a, b in zip(_powers(first), _powers(second), strict=True))
    return [linear, *others, linear * linear / 9]


def _kernel(first: Array, second: Array, smooth: bool) -> Array:
    if smooth:
        return np.asarray(np.exp(-scipy.spatial.distance.cdist(first, second, "sqeuclidean")))
    s = np.sqrt(5) * scipy.spatial.distance.cdist(first, second)
    return np.asarray((1 + s + s * s / 3) * np.exp(-s))


def _radial_slope(scaled: Array, smooth: bool) -> Array:
    """-k'(r) / r."""
    if smooth:
        return 2 * _kernel(scaled, scaled, True)
    s = np.sqrt(5) * scipy.spatial.distance.cdist(scaled, scaled)
    return np.asarray(5 / 3 * (1 + s) * np.exp(-s))


@dataclass(frozen=True)
class _Prior:
    parameters: Array
    groups: Array
    smooth: bool

    @property
    def lengths(self) -> Array:
        return np.asarray(np.exp(self.parameters[:-_OTHERS])[self.groups])

    @property
    def sizes(self) -> Array:
        return np.asarray(np.exp(self.parameters[-_OTHERS:-1]))

    @property
    def noise(self) -> float:
        return float(np.exp(self.parameters[-1]))

    def __call__(self, first: Array, second: Array) -> Array:
        total = _kernel(first / self.lengths, second / self.lengths, self.smooth) + _CONSTANT
        for size, trend in zip(self.sizes, _trends(first, second), strict=True):
            total += size * trend
        return total

    def variances(self, z: Array) -> Array:
        linear, *others = ((power**2).sum(axis=1) for power in _powers(z))
        return np.asarray(1 + _CONSTANT + self.sizes @ np.array([linear, *others, linear**2 / 9]))

    def factor(self, z: Array) -> Array:
        matrix = self(z, z)
        for boost in 10.0 ** np.arange(12):
            added = np.diag(self.noise + 1e-13 * boost * matrix.diagonal())
            factor, failed = scipy.linalg.lapack.dpotrf(matrix + added, lower=1)
            if not failed:
                break
        return np.asarray(factor)


def _centre(groups: Array) -> Array:
    return np.append(np.full(groups.max() + 1, np.log(2.5 * np.sqrt(min(len(groups), 20)))), _PRIOR_MEAN)


def negative_posterior(parameters: Array, z: Array, y: Array, groups: Array, smooth: bool) -> tuple[float, Array]:
    """Minus the log posterior, with the variance profiled out, and its gradient."""
    factor = (prior := _Prior(parameters, groups, smooth)).factor(z)
    inverse = scipy.linalg.cho_solve((factor, True), np.eye(len(y)))
    weights = inverse @ y
    variance = y @ weights / len(y) + 1e-300
    slopes, scaled = (inverse - np.outer(weights, weights) / variance) / 2, z / prior.lengths
    radial = slopes * _radial_slope(scaled, smooth)
    by_length = 2 * (radial.sum(axis=1) @ scaled**2 - np.sum(scaled * (radial @ scaled), axis=0))
    by_trend = prior.sizes * [np.sum(slopes * trend) for trend in _trends(z, z)]
    spreads = np.r_[np.ones(len(parameters) - _OTHERS), _PRIOR_STD]
    offsets = (parameters - _centre(groups)) / spreads
    value = len(y) / 2 * np.log(variance) + np.log(factor.diagonal()).sum() + offsets @ offsets / 2
    return value, np.r_[np.bincount(groups, by_length), by_trend, prior.noise * np.trace(slopes)] + offsets / spreads


@dataclass(frozen=True)
class Kriging:
    """`misfit` is minus the log posterior, by which fits to other forms of the same runs compare."""

    z: Array
    prior: _Prior
    whitening: Array
    weights: Array
    centre: float
    variance: float
    misfit: float

    @classmethod
    def fitted(cls, z: Array, y: Array, groups: Array, smooth: bool, start: Array | None, steps: int) -> "Kriging":
        centre, scale = y.mean(), y.std() or 1
        parameters, given = _centre(groups) if start is None else start, (z, (y - centre) / scale, groups, smooth)
        if steps:
            bounds = [(np.log(0.3), np.log(300))] * (len(parameters) - _OTHERS) + _BOUNDS
            options = {"maxiter": steps, "maxfun": steps + 10, "ftol": 1e-4}
            parameters = scipy.optimize.minimize(  # type: ignore[call-overload]
                negative_posterior, parameters, given, "L-BFGS-B", jac=True, bounds=bounds, options=options
            ).x
        prior = _Prior(parameters, groups, smooth)
        whitening = scipy.linalg.solve_triangular(prior.factor(z), np.eye(len(y)), lower=True)
        white = whitening @ (y - centre)
        misfit = negative_posterior(parameters, *given)[0] + len(y) * np.log(scale)
        return cls(z, prior, whitening, whitening.T @ white, centre, white @ white / len(y), misfit)

    def mean(self, z: Array) -> Array:
        parts = [self.prior(z[rows], self.z) @ self.weights for rows in blocks(len(z), 400)]
        return np.asarray(self.centre + np.concatenate(parts))

    def mean_and_std(self, z: Array) -> tuple[Array, Array]:
        between, before = self.prior(z, self.z), self.prior.variances(z)
        left = np.maximum(before - ((between @ self.whitening.T) ** 2).sum(axis=1), 1e-14 * before)
        return self.centre + between @ self.weights, np.sqrt(self.variance * left + 1e-300)

    def covariance(self, z: Array) -> Array:
        """What the runs leave, over the variance."""
        explained = self.prior(z, self.z) @ self.whitening.T
        return np.asarray(self.prior(z, z) - explained @ explained.T)
