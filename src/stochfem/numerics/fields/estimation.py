"""Restricted maximum likelihood for a Gaussian field with a linear trend, from scattered values.

For given lengths the trend and the variance have closed forms, so only the lengths, and the share of the variance
that is measurement error, are searched. An interval holds the values whose profile log-likelihood is within 1.92 of
the maximum (95 %).
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.fields.blocks import WHOLE, Blocks, blocks_of, thinned
from stochfem.numerics.fields.coordinates import grid_coordinates, merge_close_coordinates
from stochfem.numerics.fields.kernels import KERNELS

_DROP = 1.92


@dataclass(frozen=True)
class Data:
    """`trend` has the columns of the mean, the first of them ones. Points of different `groups` are independent."""

    points: Array
    values: Array
    trend: Array
    groups: Array | None = None

    def take(self, rows: Array) -> "Data":
        """Return the data of these rows."""
        groups = None if self.groups is None else self.groups[rows]
        return Data(self.points[rows], self.values[rows], self.trend[rows], groups)

    def in_standard_form(self) -> "Data":
        """Return the data sorted by group, place and value, with coordinates that differ by round-off made equal."""
        points = merge_close_coordinates(self.points)
        groups = [] if self.groups is None else [self.groups]
        rows = np.lexsort([self.values, *points.T[::-1], *groups])
        return replace(self, points=points).take(rows)


@dataclass(frozen=True)
class FieldFit:
    """The fit at one choice of lengths. `variance` includes the `error_share`.

    The trend's `coefficients` have the covariance `variance` times `spread`. `freedom` is the values less those.
    """

    kernel: str
    lengths: Array
    error_share: float
    coefficients: Array
    spread: Array
    variance: float
    freedom: int
    log_likelihood: float


@dataclass(frozen=True)
class FieldIntervals:
    """`lengths` has shape (lengths, 2), with 0 or inf where the data set no bound.

    `coefficients`, shape (pairs, coefficients), and `stds`, without the error, are pairs that the likelihood admits.
    """

    lengths: Array
    coefficients: Array
    stds: Array


def rank_key(log_likelihood: float) -> float:
    """Return a key that sorts the most likely fit first, and is equal for fits that differ only by round-off."""
    return -round(log_likelihood, 6)


class Likelihood:
    """Parameters are the logarithms of the lengths and, `with_error`, the logit of the error's share.

    It is exact for up to `WHOLE` values. For more, blocks are laid out by `metric`, a guess of the lengths, and
    `most` limits those of each level. Only for data `in_standard_form` is it independent of the order of the rows
    and of round-off in the coordinates.
    """

    def __init__(
        self, data: Data, isotropic: bool, with_error: bool, metric: Array | float = 1, most: int | None = None
    ) -> None:
        self.data, self.with_error = data, with_error
        columns = [data.points] if isotropic else list(data.points.T[:, :, None])
        scaled = grid_coordinates(data.points, metric)
        apart = [] if data.groups is None else [3 * np.ptp(scaled) * data.groups]
        parts = blocks_of(np.column_stack([scaled, *apart]))
        self._parts = [self._part(part, columns) for part in (thinned(parts, most) if most else parts)]
        # From where no two points are correlated, to where all are.
        squares = np.concatenate([part[1].reshape(len(columns), -1) for part in self._parts], axis=1)
        seen = [own[(own > 0) & (own < np.inf)] for own in squares]
        ends = [np.log([np.quantile(s, 1 / len(data.values)) / 400, 400 * s.max()]) / 2 for s in seen]
        self._axes, self.bounds = len(columns), np.array([*ends, [-12, 5]] if with_error else ends)

    def _part(self, part: Blocks, columns: list[Array]) -> tuple[Blocks, Array]:
        """With the squared offsets between the members of each block, below the diagonal."""
        first, second = (part.members[:, rows] for rows in np.tril_indices(part.members.shape[1], -1))
        squares = np.array([((column[first] - column[second]) ** 2).sum(axis=-1) for column in columns])
        if (groups := self.data.groups) is not None:
            squares[:, groups[first] != groups[second]] = np.inf
        return part, squares

    def _whitened(self, kernel: str, lengths: Array, share: float, right: Array) -> tuple[Array, float]:
        """L^-1 right, and the sum of the logarithms of L's diagonal, for the correlation L L^T.

        A matrix with `right` as a border has L^-1 right in its own factor, which spares a solve for each block.
        """
        found, logarithms, width = [], 0.0, right.shape[1]
        for part, squares in self._parts:
            size = part.members.shape[1]
            below, diagonal = np.tril_indices(size, -1), np.arange(size + width)
            for rows in blocks(len(part.members), 100):
                distances = np.sqrt(np.minimum(np.tensordot(lengths**-2, squares[:, rows], 1), 1e4))
                matrix = np.zeros((len(distances), size + width, size + width))
                matrix[:, below[0], below[1]] = (1 - share) * KERNELS[kernel](
                    np.minimum(distances, 12 if kernel == "gaussian" else 60)
                )
                matrix[:, size:, :size] = right[part.members[rows]].swapaxes(1, 2)
                matrix[:, diagonal, diagonal] = np.where(diagonal < size, 1 + 1e-9, 1e60)
                factor, new = np.linalg.cholesky(matrix), diagonal[part.given : size]
                found.append(factor[:, size:, new].swapaxes(1, 2).reshape(-1, width))
                logarithms += np.log(factor[:, new, new]).sum()
        return np.concatenate(found), logarithms

    def fit(self, kernel: str, parameters: Array) -> FieldFit:
        lengths, values = np.exp(parameters[: self._axes]), self.data.values
        share = float(scipy.special.expit(parameters[-1])) if self.with_error else 0.0
        right = np.column_stack([self.data.trend, (values - values.mean()) / values.std()])
        whitened, logarithms = self._whitened(kernel, lengths, share, right)
        triangle, freedom = np.asarray(np.linalg.qr(whitened, mode="r")), len(whitened) - self.data.trend.shape[1]
        inverse, variance = np.linalg.inv(triangle[:-1, :-1]), (values.std() * triangle[-1, -1]) ** 2 / freedom
        coefficients = values.std() * inverse @ triangle[:-1, -1]
        coefficients[0] += values.mean()
        logarithms += np.log(np.abs(triangle.diagonal()[:-1])).sum()
        height = -freedom / 2 * (np.log(2 * np.pi * variance) + 1) - logarithms
        return FieldFit(kernel, lengths, share, coefficients, inverse @ inverse.T, variance, freedom, float(height))

    def with_data(self, data: Data) -> "Likelihood":
        """For other values or another trend at the same points."""
        other = copy(self)
        other.data = data
        return other

    def logarithm_gain(self) -> float:
        """What makes the likelihood of logarithms one of the values themselves."""
        used = np.concatenate([part.members[:, part.given :].ravel() for part, _ in self._parts])
        return float(-self.data.values[used].mean() * (len(used) - self.data.trend.shape[1]))

    def climb(self, kernel: str, start: Array, held: int | None = None, near: float = 0.01) -> tuple[Array, FieldFit]:
        """Newton's method, until a step promises less than `near`."""
        here = np.clip(start, *self.bounds.T)
        best, free = self.fit(kernel, here), np.flatnonzero(np.arange(len(start)) != held)
        for _ in range(40 if len(free) else 0):
            height = best.log_likelihood
            slopes, curvature = _derivatives(lambda at: self.fit(kernel, at).log_likelihood, here, height, free)
            inner = np.where(slopes > 0, here[free] < self.bounds[free, 1], here[free] > self.bounds[free, 0])
            values, vectors = np.linalg.eigh(-curvature[np.ix_(inner, inner)])
            along, step = slopes[inner] @ vectors, np.zeros(len(here))
            step[free[inner]] = vectors @ (along / np.maximum(np.abs(values), np.abs(along) / 1.5 + 1e-6))
            if (promise := step[free] @ slopes / 2) < near:
                break
            for scale in (1, 0.3, 0.08):
                there = np.clip(here + scale * step, *self.bounds.T)
                if (found := self.fit(kernel, there)).log_likelihood > height:
                    break
            else:
                break
            here, best = there, found
            if promise < 10 * near:
                break
        return here, best

    def maximise(self, kernel: str) -> tuple[Array, FieldFit]:
        starts = self.bounds[:, 0] + np.linspace(0.1, 0.8, 8)[:, None] * np.diff(self.bounds).T
        starts[:, self._axes :] = -2
        ranked = sorted(starts, key=lambda start: rank_key(self.fit(kernel, start).log_likelihood))
        climbed = [self.climb(kernel, start) for start in ranked[: 2 if len(self.data.values) <= WHOLE else 1]]
        return min(climbed, key=lambda pair: rank_key(pair[1].log_likelihood))

    def _walk(self, best: Array, index: int, way: Array, visited: list[FieldFit]) -> float:
        """Where the profile of one parameter has dropped enough, or infinity. `way` is a first step."""
        top, here, depth, sign = visited[0], best, 0.0, np.sign(way[index])
        while here[index] != self.bounds[index, int(sign > 0)]:
            there, found = self.climb(top.kernel, here + way, index, 0.05)
            visited.append(found)
            # The root of the drop is close to linear in the parameter.
            deeper = np.sqrt(max(0, top.log_likelihood - found.log_likelihood) / _DROP)
            if deeper >= 1:
                return float(here[index] + (there[index] - here[index]) * (1 - depth) / (deeper - depth))
            way = (there - here) * np.clip(min(0.55, 1.08 - deeper) / max(deeper - depth, 0.01), 0.3, 2)
            here, depth = there, deeper
        return float(sign * np.inf)

    def intervals(self, kernel: str, best: Array) -> FieldIntervals:
        visited, every = [self.fit(kernel, best)], np.arange(len(best))
        curvature = _derivatives(
            lambda at: self.fit(kernel, at).log_likelihood, best, visited[0].log_likelihood, every
        )[1]
        values, vectors = np.linalg.eigh(-curvature)
        covariance = vectors / np.maximum(values, 2) @ vectors.T
        walked = every if len(self.data.values) <= WHOLE else every[: self._axes]
        ways = 1.1 * covariance / np.sqrt(covariance.diagonal())[:, None]
        ends = np.array([[self._walk(best, i, sign * ways[i], visited) for sign in (-1, 1)] for i in walked])
        count, coefficients, stds = visited[0].freedom, [], []
        ratios = np.exp(np.linspace(-6, 8, 401) / np.sqrt(count))
        for fit in _between(visited):
            room = (
                fit.log_likelihood - visited[0].log_likelihood + _DROP - count / 2 * (np.log(ratios) + 1 / ratios - 1)
            )
            variances = (ratios * fit.variance)[room > 0]
            reach = np.sqrt(np.outer(2 * room[room > 0] * variances, fit.spread.diagonal()))
            coefficients += [fit.coefficients - reach, fit.coefficients + reach]
            stds += [np.sqrt(variances * (1 - fit.error_share))] * 2
        return FieldIntervals(np.exp(ends[: self._axes]), np.concatenate(coefficients), np.concatenate(stds))


def _between(visited: list[FieldFit]) -> Iterator[FieldFit]:
    """With fits on the way from the first to each, along which the likelihood falls as a square."""
    top = visited[0]
    for fit, share in product(visited, np.linspace(0.5, 1, 21)):
        yield replace(
            fit,
            error_share=top.error_share + share * (fit.error_share - top.error_share),
            coefficients=top.coefficients + share * (fit.coefficients - top.coefficients),
            spread=np.abs(top.spread) ** (1 - share) * np.abs(fit.spread) ** share,
            variance=top.variance ** (1 - share) * fit.variance**share,
            log_likelihood=top.log_likelihood + share**2 * (fit.log_likelihood - top.log_likelihood),
        )


def _derivatives(function: Callable[[Array], float], at: Array, height: float, free: Array) -> tuple[Array, Array]:
    """The slopes and the second derivatives along the free parameters, by differences."""
    step = 0.008
    moves = step * np.eye(len(at))[free]
    ahead, behind = (np.array([function(at + sign * move) for move in moves]) for sign in (1, -1))
    curvature = np.diag(ahead + behind - 2 * height)
    for i, j in combinations(range(len(free)), 2):
        curvature[i, j] = curvature[j, i] = function(at + moves[i] + moves[j]) - ahead[i] - ahead[j] + height
    return (ahead - behind) / (2 * step), curvature / step**2


def variogram(data: Data, fit: FieldFit) -> tuple[Array, Array, Array]:
    """Mean scaled distance, half the mean squared difference, and the number of pairs, in up to 15 bins.

    It is that of the residuals from the trend, at up to 3,000 of the points.
    """
    rows = np.random.default_rng(0).permutation(len(data.values))[:3000]
    distances = scipy.spatial.distance.pdist(data.points[rows] / fit.lengths)
    halves = scipy.spatial.distance.pdist((data.values - data.trend @ fit.coefficients)[rows, None], "sqeuclidean") / 2
    if data.groups is not None:
        is_joined = scipy.spatial.distance.pdist(data.groups[rows, None]) == 0
        distances, halves = distances[is_joined], halves[is_joined]
    reach = max(min(4.0, distances.max() / 2), np.quantile(distances, min(0.2, 200 / len(distances))))
    bins = (15 * distances / reach)[near := distances <= reach].astype(int).clip(max=14)
    pairs = np.bincount(bins)
    filled = pairs > 0
    return (
        np.bincount(bins, distances[near])[filled] / pairs[filled],
        np.bincount(bins, halves[near])[filled] / pairs[filled],
        pairs[filled],
    )
