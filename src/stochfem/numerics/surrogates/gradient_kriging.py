"""Gradient-enhanced kriging of several quantities in many variables.

The mean gradient gives a linear part. What it leaves is kriged, with its values and its gradients, along the directions
in which the gradients vary most. The kernel is the rational quadratic (1 + r^2 / 4)^-2 of the scaled distance r.

The points may have further coordinates, the `settings`, by which no derivative is known.

The error of a prediction is taken to grow with the squared distance from the nearest point. Its mean and its scatter
are measured by leaving out each point. The mean is not 0, since the curvature across the directions has been dropped.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.core.arrays import Array

# The latest so many points with gradients are fitted, along as many directions as keep the equations to this number.
_MOST_POINTS = 64
_MOST_EQUATIONS = 1500
# A direction is dropped if the gradients' variance along it is under this share of the largest.
_LEAST_VARIANCE_SHARE = 1e-10
# The inverse length of a direction is this power of that variance. It is then about the root of the curvature.
_SCALE_POWER = 0.25
# The correlation lengths that are tried, in units of the distance of a standard normal point from the origin.
_LENGTHS = (1.0, 2.5, 6.0, 15.0)
_LENGTH_OF_SETTINGS = 4.0
# The variance of the noise of each value and derivative, and that of a constant term, relative to the kernel's.
_NOISE = 1e-6
_CONSTANT_VARIANCE = 1.0
# The std of a normal variable over the median of its distance from the mean.
_STD_PER_MEDIAN = 1.48


def _squared_distances(first: Array, second: Array) -> Array:
    """Return the matrix of the squared distances between two sets of points."""
    return np.asarray((np.sum(first**2, axis=1)[:, None] + np.sum(second**2, axis=1) - 2 * first @ second.T).clip(0))


def _kernel(squared_distances: Array) -> tuple[Array, Array, Array]:
    """Return the kernel k at some squared distances, with -k'(r) / r and that expression applied twice."""
    base = 1 / (1 + squared_distances / 4)
    square = base * base
    return square + _CONSTANT_VARIANCE, square * base, 1.5 * square * square


def _covariance_matrix(points: Array, directions: int) -> Array:
    """Return the covariance of the value and of the first so many derivatives at each point, point by point."""
    kernel, first, second = _kernel(_squared_distances(points, points))
    differences = points[:, None, :directions] - points[:, :directions]
    blocks = np.empty((len(points), len(points), directions + 1, directions + 1))
    blocks[..., 0, 0] = kernel
    blocks[..., 0, 1:] = first[..., None] * differences
    blocks[..., 1:, 0] = -blocks[..., 0, 1:]
    blocks[..., 1:, 1:] = -(second[..., None] * differences)[..., None] * differences[..., None, :]
    along = np.arange(1, directions + 1)
    blocks[..., along, along] += first[..., None]
    matrix = blocks.transpose(0, 2, 1, 3).reshape(len(points) * (directions + 1), -1)
    return matrix + _NOISE * np.eye(len(matrix))


@dataclass(frozen=True)
class GradientKriging:
    """The fitted kriging. The last axis of each array of coefficients is that of the quantities."""

    offset: Array
    linear: Array
    """The mean gradient, with the shape (variables, quantities)."""
    projection: Array
    """The matrix that takes the variables to the scaled directions."""
    points: Array
    """The fitted points, along the scaled directions and then the scaled settings."""
    weights: Array
    """The weights of each point's value and derivatives, with the shape (points, 1 + directions, quantities)."""
    bias: Array
    """The mean error at a squared distance of 1 from the nearest point."""
    scatter: Array
    """The std of that error."""
    usual_error: Array
    """The median size of the errors at the latest points, each left out in turn."""

    def __call__(self, u: Array, settings: Array) -> tuple[Array, Array]:
        """Return the prediction of each quantity at each point and its std, each shaped (points, quantities)."""
        along = u @ self.projection
        squared_distances = _squared_distances(np.hstack([along, settings / _LENGTH_OF_SETTINGS]), self.points)
        kernel, first, _ = _kernel(squared_distances)
        of_derivatives = self.weights[:, 1:]
        at_points = np.einsum("pd,pdq->pq", self.points[:, : along.shape[1]], of_derivatives)
        sums = (first @ of_derivatives.reshape(len(self.points), -1)).reshape(len(u), *of_derivatives.shape[1:])
        kriged = kernel @ self.weights[:, 0] + (along[:, None] @ sums)[:, 0] - first @ at_points
        nearest = squared_distances.min(axis=1, keepdims=True)
        return self.offset + u @ self.linear + kriged + nearest * self.bias, nearest * self.scatter


def _principal_directions(gradients: Array, most: int) -> tuple[Array, Array]:
    """Return the directions in which the gradients vary most as unit columns, and the inverse length of each."""
    sizes = np.sqrt(np.sum(gradients**2, axis=(0, 1))).clip(1e-300)
    variations = ((gradients - gradients.mean(axis=0)) / sizes).transpose(0, 2, 1).reshape(-1, gradients.shape[1])
    _, singular_values, rows = np.linalg.svd(variations, full_matrices=False)
    shares = (singular_values[:most].clip(1e-150) / max(singular_values[0], 1e-150)) ** 2
    scales = shares[shares >= _LEAST_VARIANCE_SHARE] ** _SCALE_POWER
    return rows[: len(scales)].T, scales / np.linalg.norm(scales)


def _weights_and_errors(points: Array, observations: Array) -> tuple[Array, Array]:
    """Return the weights for observations of their shape, and the error of each value if its point is left out."""
    count, size, _ = observations.shape
    factor = scipy.linalg.cholesky(_covariance_matrix(points, size - 1), lower=True, check_finite=False)
    inverse_factor, _ = scipy.linalg.lapack.dtrtri(factor, lower=1)
    weights = (inverse_factor.T @ (inverse_factor @ observations.reshape(count * size, -1))).reshape(observations.shape)
    by_point = inverse_factor.T.reshape(count, size, -1)
    # The errors of a block of observations that is left out follow from that block of the inverse (Dubrule, 1983).
    return weights, np.linalg.solve(by_point @ by_point.transpose(0, 2, 1), weights)[:, 0]


def fit_gradient_kriging(u: Array, settings: Array, y: Array, gradients: Array) -> GradientKriging:
    """Return the kriging of the values y. The later half of the points are taken to be like those to be predicted.

    The variables u must have a std of about 1. `gradients` has the shape (points, variables, quantities).
    """
    u, settings, y, gradients = (part[-_MOST_POINTS:] for part in (u, settings, y, gradients))
    later = slice(len(u) // 2, None)
    linear = gradients.mean(axis=0)
    residuals = y - u @ linear
    offset = residuals.mean(axis=0)
    directions, scales = _principal_directions(gradients, _MOST_EQUATIONS // len(u) - 1)
    candidates = []
    for length in _LENGTHS:
        projection = directions * scales / length
        points = np.hstack([u @ projection, settings / _LENGTH_OF_SETTINGS])
        derivatives = (directions * length / scales).T @ (gradients - linear)
        weights, errors = _weights_and_errors(points, np.hstack([(residuals - offset)[:, None], derivatives]))
        # Each point's least distance is that from itself.
        nearest = np.sort(_squared_distances(points, points), axis=1)[later, 1:2].clip(1e-12)
        bias = np.median(errors[later] / nearest, axis=0)
        remaining = np.abs(errors[later] - nearest * bias)
        scatter = _STD_PER_MEDIAN * np.median(remaining / nearest, axis=0)
        usual_error = np.median(np.abs(errors[later]), axis=0)
        candidates.append(GradientKriging(offset, linear, projection, points, weights, bias, scatter, usual_error))
    return min(candidates, key=lambda candidate: np.log(candidate.usual_error + 1e-300).mean())
