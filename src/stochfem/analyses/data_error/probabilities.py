"""How the reliability index of an event changes from scenario to scenario.

Subset simulation is run twice: with the fitted distributions, and with the mixtures of the possible ones. The samples
of all the levels are pooled by the balance heuristic of multiple importance sampling (Veach and Guibas, 1995).
Weighted, they give the probability in each scenario, for every threshold that the levels have passed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.analyses.data_error.records import LARGEST_BETA, BetaRange, EventRange, RivalBetas
from stochfem.analyses.data_error.weighting import RANGE_ENDS, PhysicalFunction, Scenarios
from stochfem.analyses.reliability.records import Join, Mode
from stochfem.analyses.reliability.response import PointFunction
from stochfem.analyses.reliability.subset import LEVEL_PROBABILITY, subset_levels
from stochfem.core.arrays import Array, blocks
from stochfem.numerics.designs.sampling import sobol, stream
from stochfem.numerics.probability.joint import Joint

# The samples in each level.
_SAMPLES = 1024
# So many levels follow the one that reaches the event, since the quoted index may be larger than the function's.
_FURTHER_LEVELS = 2
# The number of thresholds in the series. The highest still has so many samples beyond it.
_THRESHOLDS = 40
_SAMPLES_BEYOND = 200
# The weights of more groups than this scatter too much when they are multiplied, so their changes are added instead.
_MOST_GROUPS_TOGETHER = 4
# The scenarios that are weighted at once.
_SCENARIOS_AT_ONCE = 256
# A chaos is continued along straight lines beyond this u of an input from data, and any other function beyond that.
CHAOS_EDGE = 4.0
_MODEL_EDGE = 7.0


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
    u = sobol([_SAMPLES], joint.size, rng)
    levels = []
    levels_in_event = 0
    for level in subset_levels(function, u, function(u), rng):
        levels.append(level)
        levels_in_event += level.share_above(0) >= LEVEL_PROBABILITY
        if levels_in_event > _FURTHER_LEVELS:
            break
    return _Levels(
        x=joint.physical(np.concatenate([level.u for level in levels]), bulk=True),
        excesses=np.concatenate([level.y for level in levels]),
        least_excesses=np.array([-np.inf, *(level.y.min() for level in levels[1:])]),
        probabilities=np.array([level.probability for level in levels]),
    )


def _event_excess(mode_excesses: Sequence[PhysicalFunction], join: Join | None, x: Array) -> PhysicalFunction:
    """Return a function that is positive where the event happens. Each mode is scaled by its std at the points x."""
    scales = []
    for mode_excess in mode_excesses:
        values = mode_excess(x)
        finite = values[np.isfinite(values)]
        scales.append((finite.std() if len(finite) else 0) or 1.0)

    def excess(points: Array) -> Array:
        """Return the excess of the mode that decides. A run without a result is a failure."""
        values = np.array([function(points) / scale for function, scale in zip(mode_excesses, scales, strict=True)])
        values[~np.isfinite(values)] = np.inf
        return np.asarray(values.min(axis=0) if join == "all" else values.max(axis=0))

    return excess


def _influential_groups(scenarios: Scenarios, excess: PhysicalFunction, x: Array) -> list[list[str]]:
    """Return the groups of inputs from data that change the excess at the points x, themselves or by their partners."""
    groups = []
    values = excess(x)
    for group in scenarios.groups:
        columns = scenarios.dependent_columns(group)
        moved = x.copy()
        wide_u = stream(0, "data probe").normal(0, 2, x.shape)
        moved[:, columns] = scenarios.joint_with_mixtures(group).physical(wide_u)[:, columns]
        if (excess(moved) != values).any():
            groups.append(group)
    return groups


class _WeightedSample:
    """The pooled samples of an event, which give the index of any scenario at each of a series of thresholds."""

    def __init__(self, scenarios: Scenarios, excess: PhysicalFunction) -> None:
        self._scenarios = scenarios
        fitted = _sample_levels(excess, scenarios.joint)
        self.groups = _influential_groups(scenarios, excess, fitted.x[::8])
        names = [name for group in self.groups for name in group]
        mixed = _sample_levels(excess, scenarios.joint_with_mixtures(names))
        self._x = np.concatenate([fitted.x, mixed.x])
        excesses = np.concatenate([fitted.excesses, mixed.excesses])
        self._fitted_weights = [
            scenarios.weights(group, self._x, np.zeros(1, dtype=int))[0].astype(float) for group in self.groups
        ]
        fitted_density = np.prod(self._fitted_weights, axis=0) * fitted.relative_density(excesses)
        self._sample_weights = 1 / (mixed.relative_density(excesses) + fitted_density)
        ascending = np.sort(excesses[np.isfinite(excesses)])
        positions = np.linspace(0, len(ascending) - _SAMPLES_BEYOND, _THRESHOLDS).astype(int)
        self.thresholds = np.unique([0, *ascending[positions[positions >= 0][1:]]])
        self._is_beyond = excesses[:, None] > self.thresholds

    def betas(self, groups: list[list[str]], chosen: Array) -> Array:
        """Return the index of the chosen scenarios at each threshold. Inputs outside these groups stay as fitted."""
        pairs = zip(self.groups, self._fitted_weights, strict=True)
        base = self._sample_weights * np.prod([weights for group, weights in pairs if group not in groups], axis=0)
        summed = base[:, None] * np.column_stack([self._is_beyond, np.ones(len(base))])
        names = [name for group in groups for name in group]
        sums = np.tile(summed.sum(axis=0), (len(chosen), 1))
        if names:
            for part in blocks(len(chosen), _SCENARIOS_AT_ONCE):
                sums[part] = self._scenarios.weights(names, self._x, chosen[part]) @ summed
        probabilities = sums[:, :-1] / np.maximum(sums[:, -1:], np.finfo(float).tiny)
        return np.asarray(np.clip(-scipy.special.ndtri(probabilities.clip(0, 1)), -LARGEST_BETA, LARGEST_BETA))


def rival_records(scenarios: Scenarios, name: str, betas: Array) -> list[RivalBetas]:
    """Return a record for each rival family of an input, given a row of indices for each."""
    possible = scenarios.possible[name]
    return [
        RivalBetas(input=name, stated_family=possible.fit.family, family=rival.family, betas=row)
        for rival, row in zip(possible.rivals, betas, strict=True)
    ]


def _beta_range(scenarios: Scenarios, sample: _WeightedSample, sign: int, own_threshold: int) -> BetaRange:
    """Return the range of the index at each threshold. With a `sign` of -1, the sample is of the opposite event."""

    def betas(groups: list[list[str]], chosen: Array) -> Array:
        return sign * sample.betas(groups, chosen)[:, ::sign]

    fitted = betas([], np.zeros(1, dtype=int))[0]
    by_input = {}
    rivals = []
    for group in sample.groups:
        for name in group:
            by_input[name] = np.mean((betas([group], scenarios.alone[name]) - fitted) ** 2, axis=0)
            rivals += rival_records(scenarios, name, betas([group], scenarios.rivals[name]))
    ranked = sorted(sample.groups, key=lambda group: -sum(by_input[name][own_threshold] for name in group))
    drawn = betas(ranked[:_MOST_GROUPS_TOGETHER], scenarios.drawn)
    for group in ranked[_MOST_GROUPS_TOGETHER:]:
        drawn += betas([group], scenarios.drawn) - fitted
    low, high = np.quantile(drawn, RANGE_ENDS, axis=0)
    return BetaRange(fitted=fitted, low=low, high=high, by_input=by_input, rivals=rivals)


def event_range(
    scenarios: Scenarios,
    modes: list[Mode],
    join: Join | None,
    mode_excess: Callable[[Mode], PointFunction],
    is_on_chaos: bool,
) -> EventRange:
    """Return the range of the index of a mode, or of a system of modes.

    `mode_excess` gives, for a mode, a function of the standard normal variables that is positive where it fails.
    """
    joint = scenarios.joint

    def physical_excess(mode: Mode) -> PhysicalFunction:
        function = mode_excess(mode)
        return scenarios.continued(lambda x: function(joint.to_normal(x)), CHAOS_EDGE if is_on_chaos else _MODEL_EDGE)

    x = joint.physical(stream(0, "data scales").standard_normal((_SAMPLES, joint.size)), bulk=True)
    with np.errstate(invalid="ignore"):
        excess = _event_excess([physical_excess(mode) for mode in modes], join, x)
        # Subset simulation goes towards the rarer of failure and survival.
        sign = -1 if np.mean(excess(x) > 0) > 0.5 else 1
        sample = _WeightedSample(scenarios, lambda points: sign * excess(points))
    own_threshold = sample.thresholds[::sign].tolist().index(0)
    betas = _beta_range(scenarios, sample, sign, own_threshold)
    return EventRange(modes=modes, join=join, betas=betas, own_threshold=own_threshold, is_on_chaos=is_on_chaos)
