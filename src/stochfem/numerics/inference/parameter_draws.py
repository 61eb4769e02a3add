"""Draws of a distribution's parameters that show how uncertain a sample leaves them.

They follow the generalised fiducial distribution (Hannig, Iyer, Lai and Lee, 2016). It is a posterior whose prior is
sqrt(det(A' A)), where A[i, j] is the derivative of value i by parameter j while that value's probability is held. That
prior needs no choice, and does not depend on how the family's parameters are defined. For a family with a location
and a scale, of the values or of their logarithms, its intervals are the exact confidence intervals.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.inference.importance_sampling import sample_density
from stochfem.numerics.inference.likelihood import Likelihood

# The prior is computed from at most this many of the values, which are spread evenly over their ranks.
_VALUES_IN_PRIOR = 12
# The step of its finite differences, in the coordinates of `_Coordinates`.
_DIFFERENCE_STEP = 1e-6
# A larger sample is thinned to this size. The scatter of its draws is then shrunk, as it falls with 1 / sqrt(n).
_MOST_VALUES = 2000
_QUARTILES = np.array([0.25, 0.5, 0.75])


class _Coordinates:
    """Coordinates for the free parameters, in which their distribution is nearly normal and is of the size 1/sqrt(n).

    The origin is the most likely set. A positive parameter is replaced by its logarithm. If both `loc` and `scale` are
    free, they are replaced by the median and the interquartile range, which the data fix whatever the shape may be.
    """

    def __init__(self, likelihood: Likelihood, most_likely: Array) -> None:
        self._likelihood = likelihood
        self._most_likely = most_likely
        self._is_positive = np.array([self._must_be_positive(i) for i in range(len(most_likely))])
        first, self._median, third = self._quartiles(most_likely[None])[0]
        self._spread = third - first

    def _must_be_positive(self, i: int) -> bool:
        """Return whether the family has no member with the negative of parameter i."""
        negated = self._most_likely.copy()
        negated[i] *= -1
        lowest, _ = self._likelihood.family.support(**self._likelihood.keywords(negated[None]))
        return bool(self._most_likely[i] > 0 and np.isnan(lowest).any())

    def _quartiles(self, parameters: Array) -> Array:
        """Return the three quartiles of each set of parameters before any truncation, with the shape (sets, 3)."""
        with np.errstate(all="ignore"):
            return np.asarray(self._likelihood.family.ppf(_QUARTILES, **self._likelihood.keywords(parameters)))

    def parameters(self, points: Array) -> Array:
        """Return the sets of parameters at these points. Both have the shape (sets, free parameters)."""
        free = self._likelihood.free
        with np.errstate(all="ignore"):
            parameters = np.where(self._is_positive, self._most_likely * np.exp(points), self._most_likely + points)
            if "loc" not in free:
                return parameters
            loc = free.index("loc")
            parameters[:, loc] = 0
            first, median, third = self._quartiles(parameters).T
            if "scale" in free:
                scale = free.index("scale")
                factor = self._spread * np.exp(points[:, scale]) / (third - first)
                parameters[:, scale] *= factor
                median = median * factor
            parameters[:, loc] = self._median + self._spread * points[:, loc] - median
        return parameters


def _evenly_ranked(count: int, most: int) -> Array:
    """Return at most `most` evenly spread positions among `count`, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def _log_prior(likelihood: Likelihood, to_parameters: Callable[[Array], Array], points: Array) -> Array:
    """Return the logarithm of sqrt(det(A' A)) at each point, where A[i, j] = (dF(x_i) / dpoint_j) / f(x_i)."""
    measured = np.unique(likelihood.values[likelihood.sides == 0])
    x = measured[_evenly_ranked(len(measured), _VALUES_IN_PRIOR)]
    parameters = to_parameters(points)
    below, above = likelihood.tails(parameters, x)
    derivatives = []
    for step in _DIFFERENCE_STEP * np.eye(points.shape[1]):
        moved_below, moved_above = likelihood.tails(to_parameters(points + step), x)
        derivatives.append(np.where(below < above, moved_below - below, above - moved_above))
    with np.errstate(all="ignore"):
        matrices = np.stack(derivatives, axis=-1) / np.exp(likelihood.log_densities(parameters, x))[..., None]
        matrices[~np.isfinite(matrices)] = 0
        return np.asarray(np.log(np.linalg.svd(matrices, compute_uv=False)).sum(axis=1))


def _thinned(likelihood: Likelihood) -> Likelihood:
    """Return the likelihood of `_MOST_VALUES` evenly spaced quantiles of a larger sample."""
    ranks = ((np.arange(_MOST_VALUES) + 0.5) * len(likelihood.values) / _MOST_VALUES).astype(int)
    rows = np.lexsort([likelihood.values, likelihood.sides])[ranks]
    return replace(likelihood, values=likelihood.values[rows], sides=likelihood.sides[rows])


def draw_parameters(likelihood: Likelihood, most_likely: Array, count: int, rng: np.random.Generator) -> Array:
    """Return equally likely sets of the free parameters, in a random order, with the shape (count, free parameters)."""
    size = len(likelihood.values)
    coordinates = _Coordinates(likelihood, most_likely)
    used = _thinned(likelihood) if size > _MOST_VALUES else likelihood

    def log_density(points: Array) -> Array:
        """Return the logarithm of the fiducial density at the points, but for a constant."""
        logs = used.log(coordinates.parameters(points))
        is_possible = np.isfinite(logs)
        logs[~is_possible] = -np.inf
        if is_possible.any():
            logs[is_possible] += _log_prior(used, coordinates.parameters, points[is_possible])
        return logs

    first_std = np.full(len(most_likely), 1 / np.sqrt(len(used.values)))
    points = sample_density(log_density, first_std, count, rng)
    if used is not likelihood:
        points = (points - points.mean(axis=0)) * np.sqrt(_MOST_VALUES / size)
    return coordinates.parameters(points)
