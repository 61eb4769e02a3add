"""Maximum likelihood for a stationary Gaussian field from scattered values.

For given lengths the mean and the variance have closed forms, so only the lengths, and the share of the variance
that is measurement error, are searched. An interval holds the values whose profile log-likelihood is within 1.92 of
the maximum (95 %).
"""

from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.arrays import Array
from stochfem.fields.kernels import KERNELS

_DROP = 1.92


@dataclass(frozen=True)
class FieldFit:
    """The fit at one choice of lengths. `variance` includes the `error_share`; `precision` is 1^T R^-1 1."""

    kernel: str
    lengths: Array
    error_share: float
    mean: float
    variance: float
    precision: float
    log_likelihood: float


@dataclass(frozen=True)
class FieldIntervals:
    """`lengths` has shape (lengths, 2), with 0 or inf where the data set no bound.

    `means` and `stds` are the pairs of moments, without the error, that the likelihood admits.
    """

    lengths: Array
    means: Array
    stds: Array


class Likelihood:
    """Parameters are the logarithms of the lengths and, `with_error`, the logit of the error's share."""

    def __init__(self, kernel: str, points: Array, values: Array, isotropic: bool, with_error: bool) -> None:
        self.kernel, self.values, self.with_error = kernel, values, with_error
        columns = [points] if isotropic else list(points.T[:, :, None])
        self._squares = np.array([scipy.spatial.distance.pdist(column, "sqeuclidean") for column in columns])
        # From where no two points are correlated, to where all are.
        ends = [np.log([np.quantile(s[s > 0], 1 / len(values)) / 400, 400 * s.max()]) / 2 for s in self._squares]
        if with_error:
            ends.append(np.array([-12, 5]))
        self.bounds = np.array(ends)

    def fit(self, parameters: Array) -> FieldFit:
        lengths, count = np.exp(parameters[: len(self._squares)]), len(self.values)
        share = float(scipy.special.expit(parameters[-1])) if self.with_error else 0.0
        matrix = scipy.spatial.distance.squareform(
            (1 - share) * KERNELS[self.kernel](np.sqrt(lengths**-2 @ self._squares))
        )
        np.fill_diagonal(matrix, 1 + 1e-9)
        factor = np.linalg.cholesky(matrix)
        centre = self.values.mean()
        ones, data = scipy.linalg.solve_triangular(
            factor, np.column_stack([np.ones(count), self.values - centre]), lower=True
        ).T
        shift = ones @ data / (ones @ ones)
        variance = np.mean((data - shift * ones) ** 2)
        height = -count / 2 * (np.log(2 * np.pi * variance) + 1) - np.log(factor.diagonal()).sum()
        return FieldFit(self.kernel, lengths, share, centre + shift, variance, ones @ ones, float(height))

    def _climb(self, start: Array, held: int | None = None) -> Array:
        free = np.arange(len(start)) != held

        def placed(values: Array) -> Array:
            parameters = start.copy()
            parameters[free] = values
            return parameters

        if not free.any():
            return start
        found = scipy.optimize.minimize(  # type: ignore[call-overload]  # the stubs take no bounds as an array
            lambda values: -self.fit(placed(values)).log_likelihood,
            start[free],
            bounds=self.bounds[free],
            options={"eps": 1e-4, "ftol": 1e-7, "gtol": 1e-2},
        )
        return placed(found.x)

    def maximise(self) -> Array:
        starts = self.bounds[:, 0] + np.linspace(0.1, 0.8, 8)[:, None] * np.diff(self.bounds).T
        starts[:, len(self._squares) :] = -2
        ranked = sorted(starts, key=lambda start: -self.fit(start).log_likelihood)
        return max(map(self._climb, ranked[:2]), key=lambda parameters: self.fit(parameters).log_likelihood)

    def _walk(self, best: Array, index: int, sign: int, visited: list[FieldFit]) -> float:
        """Where the profile of one parameter has dropped enough on one side, or infinity."""
        top, here, step, depth = visited[0].log_likelihood, best, 0.03, 0.0
        while here[index] != self.bounds[index, int(sign > 0)]:
            there = here.copy()
            there[index] = np.clip(here[index] + sign * step, *self.bounds[index])
            visited.append(self.fit(there := self._climb(there, index)))
            # The root of the drop is close to linear in the parameter.
            deeper = np.sqrt(max(0, top - visited[-1].log_likelihood) / _DROP)
            if deeper >= 1:
                return float(here[index] + (there[index] - here[index]) * (1 - depth) / (deeper - depth))
            here, step, depth = there, step * (1.8 if deeper - depth < 0.15 else 1), deeper
        return sign * np.inf

    def intervals(self, best: Array) -> FieldIntervals:
        visited = [self.fit(best)]
        ends = np.array([[self._walk(best, i, sign, visited) for sign in (-1, 1)] for i in range(len(best))])
        count, means, stds = len(self.values), [], []
        ratios = np.exp(np.linspace(-6, 8, 401) / np.sqrt(count))
        for fit in visited:
            room = (
                fit.log_likelihood - visited[0].log_likelihood + _DROP - count / 2 * (np.log(ratios) + 1 / ratios - 1)
            )
            variances = (ratios * fit.variance)[room > 0]
            reach = np.sqrt(2 * room[room > 0] * variances / fit.precision)
            means += [fit.mean - reach, fit.mean + reach]
            stds += [np.sqrt(variances * (1 - fit.error_share))] * 2
        return FieldIntervals(np.exp(ends[: len(self._squares)]), np.concatenate(means), np.concatenate(stds))


def variogram(points: Array, values: Array, lengths: Array) -> tuple[Array, Array, Array]:
    """Mean scaled distance, half the mean squared difference, and the number of pairs, in up to 15 bins."""
    distances = scipy.spatial.distance.pdist(points / lengths)
    halves = scipy.spatial.distance.pdist(values[:, None], "sqeuclidean") / 2
    reach = max(min(4.0, distances.max() / 2), np.quantile(distances, 0.2))
    bins = (15 * distances / reach)[near := distances <= reach].astype(int).clip(max=14)
    pairs = np.bincount(bins)
    filled = pairs > 0
    return (
        np.bincount(bins, distances[near])[filled] / pairs[filled],
        np.bincount(bins, halves[near])[filled] / pairs[filled],
        pairs[filled],
    )
