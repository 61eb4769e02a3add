"""Translation fields, which give a random field any continuous marginal distribution F.

At each point the value u of a Gaussian field of unit variance is mapped to the quantile F^-1(Phi(u)).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.probability.marginals import Marginal

# The quantiles are tabulated for standard normal values up to this size, beyond which the probability is below 1e-15.
_MAX_U = 8
_U_GRID = np.linspace(-_MAX_U, _MAX_U, 401)
# The table has this many means per standard deviation, within these limits on their number, for an accurate spline.
_MEANS_PER_STD = 8
_FEWEST_MEANS = 16
_MOST_MEANS = 200
# Means that differ by less than this fraction are one constant mean, but for round-off.
_EQUAL_MEANS = 1e-9
# From this many points on, it pays to write out the spline of a constant mean as cubics.
_MANY_POINTS = 5000
# No more tables than this are kept, since a user's function may ask for a field at new points in every run.
_MOST_TABLES = 64

# A spline of the quantile over the mean and u, and the lowest and the highest value that the field can take.
_QuantileTable = tuple[Any, tuple[float, float]]


@dataclass(frozen=True)
class Quantiles:
    """The map from standard normal values u to physical values, at fixed points that have these `means`."""

    spline: Any
    means: Array
    support: tuple[float, float]

    @cached_property
    def _cubics(self) -> Array | None:
        """The spline's four coefficients in each interval of the table, if many points all have the same mean."""
        if self.means.size < _MANY_POINTS or np.ptp(self.means):
            return None
        return np.asarray(scipy.interpolate.CubicSpline(_U_GRID, self.spline.ev(self.means[0], _U_GRID)).c)

    def __call__(self, u: Array) -> Array:
        """Return the physical value F^-1(Phi(u)) at each point."""
        u = u.clip(-_MAX_U, _MAX_U)
        if self._cubics is None:
            return np.asarray(self.spline.ev(self.means, u).clip(*self.support))
        # The table's steps are equal, so each interval is found by a division, and not by SciPy's slower search.
        intervals = ((u + _MAX_U) / (_U_GRID[1] - _U_GRID[0])).astype(int).clip(0, len(_U_GRID) - 2)
        offsets = u - _U_GRID[intervals]
        cubic, square, linear, constant = self._cubics.take(intervals, axis=1)
        return np.asarray((((cubic * offsets + square) * offsets + linear) * offsets + constant).clip(*self.support))

    def derivatives(self, u: Array) -> Array:
        """Return the derivative of the physical value with respect to u at each point."""
        return np.asarray(self.spline.ev(self.means, u.clip(-_MAX_U, _MAX_U), dy=1))


@dataclass(frozen=True)
class Translation:
    """The marginal distributions of a translation field. `distribution` gives that of a point from its stated mean."""

    distribution: Callable[[float], Marginal]
    tail_index: float = math.inf
    """The order from which the field's moments are infinite."""
    _tables: dict[tuple[float, float], _QuantileTable] = field(default_factory=dict)

    def _tabulate(self, lowest_mean: float, highest_mean: float) -> _QuantileTable:
        """Return a spline of the quantile over the mean and u for this range of means, and the support of the field."""
        if highest_mean - lowest_mean <= _EQUAL_MEANS * abs(highest_mean):
            # A spline needs two means, so a constant mean gets the same distribution on both sides of it.
            means = highest_mean + np.array([-1, 1]) * (1 + abs(highest_mean))
            distributions = [self.distribution(highest_mean)] * 2
        else:
            std = min(self.distribution(mean).moments[1] for mean in (lowest_mean, highest_mean))
            count = np.clip(_MEANS_PER_STD * (highest_mean - lowest_mean) / std, _FEWEST_MEANS, _MOST_MEANS)
            means = np.linspace(lowest_mean, highest_mean, int(count))
            distributions = [self.distribution(mean) for mean in means]
        table = [distribution.from_normal(_U_GRID) for distribution in distributions]
        spline = scipy.interpolate.RectBivariateSpline(means, _U_GRID, table, kx=min(3, len(means) - 1))
        lowest_value = min(distribution.support[0] for distribution in distributions)
        highest_value = max(distribution.support[1] for distribution in distributions)
        return spline, (lowest_value, highest_value)

    def quantiles(self, means: Array) -> Quantiles:
        """Return the map from standard normal values to physical values at points that have these stated means."""
        mean_range = (float(means.min()), float(means.max()))
        if mean_range not in self._tables:
            if len(self._tables) >= _MOST_TABLES:
                self._tables.clear()
            self._tables[mean_range] = self._tabulate(*mean_range)
        spline, support = self._tables[mean_range]
        return Quantiles(spline, means, support)

    def to_standard_normal(self, means: Array, values: Array) -> Array:
        """Return the standard normal value Phi^-1(F(value)) of each physical value, at points with these means."""
        # A bound may lie beyond the support, where it says nothing.
        pairs = zip(map(self.distribution, means), values[:, None], strict=True)
        return np.concatenate([marginal.to_normal(value.clip(*marginal.support)) for marginal, value in pairs])
