"""The coordinates in which a likelihood is maximised, and the points from which the search starts.

The coordinates have no unit and few limits, so that the search is the same in any unit.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.inference.likelihood import Likelihood

# The values that are tried for each shape parameter of a family of SciPy, and the most combinations of them.
_TRIAL_SHAPES = (-5, -1.5, -0.5, -0.15, 0.05, 0.15, 0.4, 0.8, 1.3, 2, 4, 10, 40)
_MOST_TRIALS = 200
# The same limit for a family whose quantiles SciPy finds by iteration, which takes milliseconds for each.
_MOST_SLOW_TRIALS = 16
_START_COUNT = 5
_QUARTILES = np.array([0.25, 0.5, 0.75])


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A map between the free parameters of a likelihood and their coordinates.

    A positive shape and the scale go by their logarithms, and `loc` is standardised. Where a shape is free as well as
    both of those, the median and the interquartile range stand for them, since these hardly change with the shape.
    """

    likelihood: Likelihood
    is_plain: bool = False
    """Whether to keep `loc` and `scale` anyway. It is quicker, but a maximum far along a ridge may be missed."""

    @cached_property
    def _shape_count(self) -> int:
        """The number of free shapes."""
        return len(set(self.likelihood.free) - {"loc", "scale"})

    @cached_property
    def _centre_and_spread(self) -> tuple[float, float]:
        """The sample's median, and its mean distance from the median or else the stated scale."""
        centre = float(np.median(self.likelihood.values))
        return centre, self.likelihood.fixed.get("scale", float(np.abs(self.likelihood.values - centre).mean()))

    def _standard_keywords(self, shapes: Array) -> dict[str, Array | float]:
        """Return SciPy's keywords for these rows of free shapes, with `loc` 0 and `scale` 1."""
        free = {name: shapes[:, [i]] for i, name in enumerate(self.likelihood.free[: self._shape_count])}
        return {**self.likelihood.fixed, **free, "loc": np.zeros((len(shapes), 1)), "scale": 1.0}

    @cached_property
    def trial_shapes(self) -> Array:
        """Possible combinations of the free shapes, as rows."""
        shapes = np.array(list(itertools.product(_TRIAL_SHAPES, repeat=self._shape_count)), dtype=float)
        with np.errstate(all="ignore"):
            lower, _ = self.likelihood.family.support(**self._standard_keywords(shapes))
        if np.isnan(lower).all():
            raise InputError(
                f"SciPy allows no {self.likelihood.scipy_name} distribution with these parameters; "
                "correct them, or state all the shapes",
                "parameters",
            )
        return np.asarray(shapes[~np.isnan(lower[:, 0])])

    @cached_property
    def standard_supports(self) -> Array:
        """The lowest and the highest value for each row of `trial_shapes`, with `loc` 0 and `scale` 1."""
        return np.hstack(self.likelihood.family.support(**self._standard_keywords(self.trial_shapes)))

    @cached_property
    def _is_logarithm(self) -> Array:
        """Whether each coordinate is a logarithm."""
        is_positive = [(self.trial_shapes[:, i] > 0).all() for i in range(self._shape_count)]
        return np.array([*is_positive, *(name == "scale" for name in self.likelihood.free[self._shape_count :])])

    @cached_property
    def _has_quick_quantiles(self) -> bool:
        """Whether the family has a formula of its own for the quantiles."""
        return getattr(type(self.likelihood.family), "_ppf") is not getattr(scipy.stats.rv_continuous, "_ppf")  # noqa: B009

    @cached_property
    def _uses_quartiles(self) -> bool:
        """Whether the median and the interquartile range stand for `loc` and `scale`."""
        are_all_free = 0 < self._shape_count == len(self.likelihood.free) - 2
        return are_all_free and self._has_quick_quantiles and not self.is_plain

    def _standard_quantiles(self, shapes: Array, levels: Array) -> Array:
        """Return the quantiles for each row of free shapes, with `loc` 0 and `scale` 1."""
        return np.asarray(self.likelihood.family.ppf(levels, **self._standard_keywords(shapes)))

    @cached_property
    def _offsets_and_units(self) -> tuple[Array, Array]:
        """What is subtracted from each free parameter to standardise it, and what it is then divided by."""
        centre, spread = self._centre_and_spread
        offsets = [centre if name == "loc" else 0 for name in self.likelihood.free]
        units = [spread if name in ("loc", "scale") else 1 for name in self.likelihood.free]
        return np.array(offsets), np.array(units)

    def to_parameters(self, points: Array) -> Array:
        """Return the free parameters for rows of coordinates."""
        offsets, units = self._offsets_and_units
        parameters = offsets + units * np.where(self._is_logarithm, np.exp(points), points)
        if self._uses_quartiles:
            lower, median, upper = self._standard_quantiles(parameters[:, :-2], _QUARTILES).T
            parameters[:, -1] /= upper - lower
            parameters[:, -2] -= parameters[:, -1] * median
        return np.asarray(parameters)

    def from_parameters(self, parameters: Array) -> Array:
        """Return the coordinates for rows of free parameters."""
        parameters = parameters.copy()
        if self._uses_quartiles:
            lower, median, upper = self._standard_quantiles(parameters[:, :-2], _QUARTILES).T
            parameters[:, -2] += parameters[:, -1] * median
            parameters[:, -1] *= upper - lower
        offsets, units = self._offsets_and_units
        standardised = (parameters - offsets) / units
        return np.asarray(np.where(self._is_logarithm, np.log(np.abs(standardised)), standardised))

    def starts(self) -> Array:
        """Return a few rows of free parameters from which to search, or none if the sample is impossible for all."""
        by_moments = _moment_estimates(self.likelihood)
        if by_moments is not None and np.isfinite(self.likelihood.log(by_moments)).all():
            return by_moments
        shapes = self.trial_shapes
        most = _MOST_TRIALS if self._has_quick_quantiles else _MOST_SLOW_TRIALS
        shapes = shapes[np.random.default_rng(0).permutation(len(shapes))[:most]]
        count = len(self.likelihood.values)
        # Matching the extreme values keeps the whole sample within the support.
        by_extremes = self._matched(shapes, np.array([1, count]) / (count + 1), np.array([0, 1]))
        trials = np.vstack([by_extremes, self._matched(shapes, _QUARTILES[::2], _QUARTILES[::2])])
        values = self.likelihood.log(trials)
        values[~np.isfinite(values)] = -np.inf
        best = np.argsort(-values.round(6), kind="stable")[:_START_COUNT]
        return np.asarray(trials[best[np.isfinite(values[best])]])

    def _matched(self, shapes: Array, levels: Array, sample_levels: Array) -> Array:
        """Return the free parameters with these shapes whose quantiles at two levels come nearest to the sample's."""
        fixed = self.likelihood.fixed
        target = np.quantile(self.likelihood.values, sample_levels)
        standard = self._standard_quantiles(shapes, levels)
        if "scale" in fixed:
            scale = np.full(len(shapes), fixed["scale"])
        elif "loc" in fixed:
            scale = np.abs(target - fixed["loc"]).max() / np.abs(standard).max(axis=1)
        else:
            scale = (target[1] - target[0]) / (standard[:, 1] - standard[:, 0])
        # With a fixed scale only one quantile can be matched, which is the one nearer to an end of the support.
        end = 1 if np.isinf(self.standard_supports[:, 0]).all() else 0
        columns = {"loc": target[end] - scale * standard[:, end], "scale": scale}
        return np.column_stack([shapes, *(columns[name] for name in self.likelihood.free[self._shape_count :])])


def _moment_estimates(likelihood: Likelihood) -> Array | None:
    """Return one row of free parameters from the sample's moments, for the usual families with a single maximum."""
    name = likelihood.scipy_name
    fixed = likelihood.fixed
    x = likelihood.values
    if name in ("norm", "gumbel_r"):
        scale = fixed.get("scale", x.std() * (1 if name == "norm" else math.sqrt(6) / math.pi))
        estimates = {"loc": x.mean() - (0 if name == "norm" else np.euler_gamma * scale), "scale": scale}
    elif name in ("lognorm", "weibull_min", "gamma", "expon") and "loc" in fixed and "scale" not in fixed:
        x = x[x > fixed["loc"]] - fixed["loc"]
        logs = np.log(x)
        if name == "lognorm":
            estimates = {"s": logs.std(), "scale": np.exp(logs.mean())}
        elif name == "weibull_min":
            shape = fixed.get("c", math.pi / math.sqrt(6) / logs.std())
            estimates = {"c": shape, "scale": x.max() * np.mean((x / x.max()) ** shape) ** (1 / shape)}
        else:
            # Thom's approximation to the most likely shape of a gamma distribution.
            gap = np.log(x.mean()) - logs.mean()
            shape = fixed.get("a", (1 + np.sqrt(1 + 4 * gap / 3)) / (4 * gap)) if name == "gamma" else 1
            estimates = {"a": shape, "scale": x.mean() / shape}
    elif name == "beta" and likelihood.free == ("a", "b"):
        shares = (x - fixed["loc"]) / fixed["scale"]
        total = shares.mean() * (1 - shares.mean()) / shares.var() - 1
        estimates = {"a": total * shares.mean(), "b": total * (1 - shares.mean())}
    else:
        return None
    return np.array([[estimates[key] for key in likelihood.free]])
