"""The most likely parameters for a sample, or for many simulated samples at once."""

from dataclasses import replace

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.inference.coordinates import Coordinates
from stochfem.numerics.inference.likelihood import Likelihood
from stochfem.numerics.inference.maximisation import Maxima, maximise

# The most modes of a triangular distribution that are compared at once. Of more, a quarter as many narrow the choice.
_MOST_MODES = 100
# Log-likelihoods that differ by less than this count as equal.
_SAME_LIKELIHOOD = 0.01


class NoMaximum(Exception):
    """The likelihood has no maximum. `last` holds the free parameters at which the best search ended, if one began."""

    def __init__(self, last: Array | None) -> None:
        super().__init__()
        self.last = last


def _log_likelihoods(likelihood: Likelihood, parameters: Array, values: Array, sides: Array) -> Array:
    """Return the log-likelihoods of parameters (samples, sets, free), each for its own row of `values` and `sides`."""
    count, sets, size = parameters.shape
    parameters = parameters.reshape(-1, size)
    values = np.repeat(values, sets, axis=0)
    terms = likelihood.log_densities(parameters, values)
    rows, columns = np.nonzero(np.repeat(sides, sets, axis=0))
    if len(rows):
        below, above = likelihood.tails(parameters[rows], values[rows, columns, None])
        terms[rows, columns] = np.log(np.where(sides[rows // sets, columns] > 0, above[:, 0], below[:, 0]))
    total = terms.sum(axis=1).reshape(count, sets)
    return np.where(np.isfinite(total), total, -np.inf)


def _search(coordinates: Coordinates, starts: Array, values: Array, sides: Array) -> Maxima:
    """Return the end of a search from each row of `starts`, for the sample in the same row, as parameters."""

    def objective(points: Array, rows: Array) -> Array:
        parameters = coordinates.to_parameters(points.reshape(-1, points.shape[2])).reshape(points.shape)
        return _log_likelihoods(coordinates.likelihood, parameters, values[rows], sides[rows])

    maxima = maximise(objective, coordinates.from_parameters(starts), values.shape[1] ** -0.5)
    return replace(maxima, points=coordinates.to_parameters(maxima.points))


def _most_likely_ends(likelihood: Likelihood, values: Array, sides: Array) -> Array:
    """Return the free parameters of a uniform or loguniform distribution for each row of `values`.

    Its ends are the extreme values, unless bounds move them outwards.
    """
    is_logarithmic = likelihood.scipy_name == "loguniform"
    lowest = np.where(sides <= 0, values, np.inf).min(axis=1, keepdims=True)
    highest = np.where(sides >= 0, values, -np.inf).max(axis=1, keepdims=True)

    def parameters(points: Array, rows: Array) -> Array:
        """Return the parameters whose ends lie beyond the extremes by the squares of the points, in ranges."""
        moves = dict(zip(likelihood.free, np.moveaxis(points**2, 2, 0), strict=True))
        low = lowest[rows]
        high = highest[rows]
        if is_logarithmic:
            ends = {"a": low * (low / high) ** moves.get("a", 0), "b": high * (high / low) ** moves.get("b", 0)}
        else:
            loc = likelihood.fixed.get("loc", low - (high - low) * moves.get("loc", 0))
            # The scale is rounded up, so that the highest value stays within the support.
            ends = {"loc": loc, "scale": np.nextafter(high + (high - low) * moves["scale"] - loc, np.inf)}
        return np.stack([ends[name] for name in likelihood.free], axis=2)

    def objective(points: Array, rows: Array) -> Array:
        return _log_likelihoods(likelihood, parameters(points, rows), values[rows], sides[rows])

    points = np.zeros((len(values), len(likelihood.free)))
    if sides.any():
        points = maximise(objective, points + 0.5, values.shape[1] ** -0.5).points
    return parameters(points[:, None], np.arange(len(values)))[:, 0]


def _most_likely_mode(likelihood: Likelihood, values: Array, sides: Array) -> Array:
    """Return the shape of a triangular distribution for each row of `values`.

    The likelihood has a peak at each value, so those are compared, and the two ends.
    """
    shares = np.clip((values - likelihood.fixed["loc"]) / likelihood.fixed["scale"], 0, 1)
    best = []
    for row, candidates in enumerate(np.sort(np.pad(shares, ((0, 0), (1, 1)), constant_values=(0, 1)))):
        if not sides[row].any() and np.isinf(likelihood.limits).all():
            # The r-th of n values can be the mode only if it lies between (r - 1) / n and r / n (Oliver, 1972).
            ranks = np.arange(len(candidates))
            candidates = candidates[np.abs(candidates * values.shape[1] - ranks + 0.5) <= 0.5 + 1e-9]
        while True:
            stride = 1 if len(candidates) <= _MOST_MODES else len(candidates) // (_MOST_MODES // 4)
            logs = _log_likelihoods(likelihood, candidates[None, ::stride, None], values[[row]], sides[[row]])
            index = stride * logs.argmax()
            if stride == 1:
                break
            candidates = candidates[max(index - 2 * stride, 0) : index + 2 * stride + 1]
        best.append(candidates[index])
    return np.array(best)[:, None]


def _at_corners(likelihood: Likelihood, values: Array, sides: Array) -> Array | None:
    """Return the parameters for each row of `values` if the family has its maximum at a corner, and else None."""
    name = likelihood.scipy_name
    if name == "uniform" and "scale" in likelihood.free:
        return _most_likely_ends(likelihood, values, sides)
    if name == "loguniform" and (likelihood.fixed.get("loc"), likelihood.fixed.get("scale")) == (0, 1):
        return _most_likely_ends(likelihood, values, sides)
    if name == "triang" and likelihood.free == ("c",):
        return _most_likely_mode(likelihood, values, sides)
    if name == "laplace" and len(likelihood.free) == 2 and not sides.any() and np.isinf(likelihood.limits).all():
        # Any `loc` between the two middle values is as likely as the median.
        medians = np.median(values, axis=1, keepdims=True)
        return np.column_stack([medians, np.abs(values - medians).mean(axis=1)])
    return None


def most_likely(coordinates: Coordinates) -> Array:
    """Return the free parameters at the highest maximum of the likelihood, or raise NoMaximum.

    A likelihood may also grow without limit where an end of the support meets a value. As is usual, that is ignored
    if there is a proper maximum too.
    """
    likelihood = coordinates.likelihood
    at_corners = _at_corners(likelihood, likelihood.values[None], likelihood.sides[None])
    if at_corners is not None:
        return np.asarray(at_corners[0])
    starts = coordinates.starts()
    if not len(starts):
        raise NoMaximum(None)
    copies = (len(starts), 1)
    ends = _search(coordinates, starts, np.tile(likelihood.values, copies), np.tile(likelihood.sides, copies))
    heights = np.where(ends.is_maximum, ends.values, np.where(ends.is_level, ends.values - _SAME_LIKELIHOOD, -np.inf))
    best = heights.argmax() if np.isfinite(heights).any() else ends.values.argmax()
    if not ends.is_maximum[best]:
        raise NoMaximum(ends.points[best])
    return np.asarray(ends.points[best])


def refitted(likelihood: Likelihood, start: Array, values: Array, sides: Array) -> Array:
    """Return the most likely parameters near `start` for each row of `values` and `sides`, or NaN if none is found."""
    at_corners = _at_corners(likelihood, values, sides)
    if at_corners is not None:
        return at_corners
    ends = _search(Coordinates(likelihood, is_plain=True), np.tile(start, (len(values), 1)), values, sides)
    return np.where(ends.is_maximum[:, None], ends.points, np.nan)
