"""Samples of an event from which its reliability index follows in any scenario, for a series of thresholds.

They come from subset simulation. The samples of all the levels are pooled by the balance heuristic of multiple
importance sampling (Veach and Guibas, 1995), so that they serve every threshold that the levels have passed.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.analyses.data_error.records import LARGEST_BETA
from stochfem.analyses.data_error.scenarios import FITTED, PhysicalFunction, Scenarios
from stochfem.analyses.reliability.subset import LEVEL_PROBABILITY, subset_levels
from stochfem.core.arrays import Array, blocks
from stochfem.numerics.designs.sampling import sobol, stream
from stochfem.numerics.probability.joint import Joint

# The samples that are drawn in each level. They give the level's probability.
_DRAWN_SAMPLES = 16384
# So many of them are kept, since each is weighted or moved for every scenario.
SAMPLES = 1024
# So many levels follow the one that reaches the event, since the quoted index may be larger than the function's.
_FURTHER_LEVELS = 2
# The number of thresholds in the series. The highest still has so many samples beyond it.
_THRESHOLDS = 40
_SAMPLES_BEYOND = 200
# Whether an input has a part in an event is tried with values that are spread this much wider than its own.
_PROBE_SPREAD = 2
# The scenarios that are weighted at once.
_SCENARIOS_AT_ONCE = 256
# The weights of more inputs than this scatter too much when they are multiplied.
_MOST_WEIGHTED_TOGETHER = 4


@dataclass(frozen=True)
class _Levels:
    """The samples of all the levels of one subset simulation."""

    x: Array
    excesses: Array
    least_excesses: Array
    """The excess above which each level lies."""
    probabilities: Array
    """The probability that each level stands for."""

    def relative_density(self, excesses: Array) -> Array:
        """Return how densely all the levels together sample points with these excesses, over the plain density."""
        return np.asarray((excesses[:, None] >= self.least_excesses) @ (1 / self.probabilities))


def _sample_levels(excess: PhysicalFunction, joint: Joint) -> _Levels:
    """Return the levels of a subset simulation that goes somewhat beyond the excess 0."""

    def function(u: Array) -> Array:
        return excess(joint.physical(u, bulk=True))

    rng = stream(0, "data levels")
    u = sobol([_DRAWN_SAMPLES], joint.size, rng)
    levels = []
    levels_in_event = 0
    for level in subset_levels(function, u, function(u), rng):
        levels.append(level)
        levels_in_event += level.share_above(0) >= LEVEL_PROBABILITY
        if levels_in_event > _FURTHER_LEVELS:
            break
    # Evenly spaced ranks represent a level better than a random choice does.
    spacing = _DRAWN_SAMPLES // SAMPLES
    kept = [np.argsort(level.y)[spacing // 2 :: spacing] for level in levels]
    return _Levels(
        x=joint.physical(np.concatenate([level.u[rows] for level, rows in zip(levels, kept, strict=True)]), bulk=True),
        excesses=np.concatenate([level.y[rows] for level, rows in zip(levels, kept, strict=True)]),
        least_excesses=np.array([-np.inf, *(level.y.min() for level in levels[1:])]),
        probabilities=np.array([level.probability for level in levels]),
    )


def _influential_groups(scenarios: Scenarios, excess: PhysicalFunction, x: Array) -> list[list[str]]:
    """Return the groups of inputs from data that change the excess at the points x, themselves or by their partners."""
    groups = []
    values = excess(x)
    others = scenarios.joint.physical(stream(0, "data probe").standard_normal((len(x), x.shape[1])) * _PROBE_SPREAD)
    for group in scenarios.groups:
        columns = scenarios.dependent_columns(group)
        moved = x.copy()
        moved[:, columns] = others[:, columns]
        if (excess(moved) != values).any():
            groups.append(group)
    return groups


def _threshold_series(excesses: Array) -> Array:
    """Return ascending excesses, among them 0, that have about equally many samples between them."""
    ascending = np.sort(excesses[np.isfinite(excesses)])
    positions = np.linspace(0, len(ascending) - _SAMPLES_BEYOND, _THRESHOLDS).astype(int)
    return np.unique([0, *ascending[positions[positions > 0]]])


def _betas(probabilities: Array) -> Array:
    """Return the reliability index of each probability, up to `LARGEST_BETA`."""
    return np.asarray(np.clip(-scipy.special.ndtri(probabilities.clip(0, 1)), -LARGEST_BETA, LARGEST_BETA))


class WeightedSample:
    """The sample of an event whose inputs from data are independent. It is weighted to follow each scenario.

    The levels of the fitted distributions are pooled with those of the mixtures, which reach the wide scenarios.
    """

    most_groups_together = _MOST_WEIGHTED_TOGETHER

    def __init__(
        self, scenarios: Scenarios, groups: list[list[str]], excess: PhysicalFunction, fitted: _Levels
    ) -> None:
        self._scenarios = scenarios
        self.groups = groups
        mixed = _sample_levels(excess, scenarios.joint_with_mixtures([name for (name,) in groups]))
        self._x = np.concatenate([fitted.x, mixed.x])
        excesses = np.concatenate([fitted.excesses, mixed.excesses])
        self._fitted_weights = [scenarios.weights(group, self._x, FITTED)[0].astype(float) for group in groups]
        fitted_density = np.prod(self._fitted_weights, axis=0) * fitted.relative_density(excesses)
        self._sample_weights = 1 / (mixed.relative_density(excesses) + fitted_density)
        self.thresholds = _threshold_series(excesses)
        self._is_beyond = excesses[:, None] > self.thresholds

    def betas(self, groups: list[list[str]], chosen: Array) -> Array:
        """Return the index of the chosen scenarios at each threshold. Inputs outside these groups stay as fitted."""
        pairs = zip(self.groups, self._fitted_weights, strict=True)
        base = self._sample_weights * np.prod([weights for group, weights in pairs if group not in groups], axis=0)
        # The last column gives the sum of all the weights.
        summands = base[:, None] * np.column_stack([self._is_beyond, np.ones(len(base))])
        names = [name for (name,) in groups]
        sums = np.empty((len(chosen), summands.shape[1]))
        for part in blocks(len(chosen), _SCENARIOS_AT_ONCE):
            sums[part] = self._scenarios.weights(names, self._x, chosen[part]) @ summands
        return _betas(sums[:, :-1] / np.maximum(sums[:, -1:], np.finfo(float).tiny))


class MovedSample:
    """The sample of an event with dependent inputs from data. Its points are moved to follow each scenario."""

    def __init__(
        self, scenarios: Scenarios, groups: list[list[str]], excess: PhysicalFunction, fitted: _Levels
    ) -> None:
        self._scenarios = scenarios
        self.groups = groups
        self.most_groups_together = len(groups)
        self._excess = excess
        self._x = fitted.x
        weights = 1 / fitted.relative_density(fitted.excesses)
        self._weights = weights / weights.sum()
        self.thresholds = _threshold_series(fitted.excesses)

    def betas(self, groups: list[list[str]], chosen: Array) -> Array:
        """Return the index of the chosen scenarios at each threshold. Inputs outside these groups stay as fitted."""
        names = [name for group in groups for name in group]
        probabilities = np.empty((len(chosen), len(self.thresholds)))
        for row, points in zip(probabilities, self._scenarios.moved(names, self._x, chosen), strict=True):
            row[:] = self._weights @ (self._excess(points)[:, None] > self.thresholds)
        return _betas(probabilities)


EventSample = WeightedSample | MovedSample


def sample_event(scenarios: Scenarios, excess: PhysicalFunction) -> EventSample:
    """Return a sample of the event that a function is positive, for the inputs from data that have a part in it."""
    fitted = _sample_levels(excess, scenarios.joint)
    groups = _influential_groups(scenarios, excess, fitted.x[::8])
    sample_type = MovedSample if any(map(scenarios.is_dependent, groups)) else WeightedSample
    return sample_type(scenarios, groups, excess, fitted)
