"""How the reliability index of an event changes from scenario to scenario."""

from collections.abc import Callable, Sequence

import numpy as np

from stochfem.analyses.data_error.event_samples import SAMPLES, EventSample, sample_event
from stochfem.analyses.data_error.records import BetaRange, EventRange, RivalBetas
from stochfem.analyses.data_error.scenarios import FITTED, RANGE_ENDS, PhysicalFunction, Scenarios
from stochfem.analyses.reliability.records import Join, Mode
from stochfem.core.arrays import Array, blocks
from stochfem.numerics.designs.sampling import stream

# A chaos is continued along straight lines beyond this u of an input from data, and any other function beyond that.
CHAOS_EDGE = 4.0
_MODEL_EDGE = 7.0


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


def rival_records(scenarios: Scenarios, name: str, betas: Array) -> list[RivalBetas]:
    """Return a record for each rival family of an input, given a row of indices for each."""
    possible = scenarios.possible[name]
    return [
        RivalBetas(input=name, stated_family=possible.fit.family, family=rival.family, betas=row)
        for rival, row in zip(possible.rivals, betas, strict=True)
    ]


def _beta_range(scenarios: Scenarios, sample: EventSample, sign: int, own_threshold: int) -> BetaRange:
    """Return the range of the index at each threshold. With a `sign` of -1, the sample is of the opposite event."""

    def betas(groups: list[list[str]], chosen: Array) -> Array:
        return sign * sample.betas(groups, chosen)[:, ::sign]

    fitted = betas([], FITTED)[0]
    by_input = {}
    rivals = []
    for group in sample.groups:
        for name in group:
            by_input[name] = np.mean((betas([group], scenarios.alone[name]) - fitted) ** 2, axis=0)
            rivals += rival_records(scenarios, name, betas([group], scenarios.rivals[name]))
    ranked = sorted(sample.groups, key=lambda group: -sum(by_input[name][own_threshold] for name in group))
    drawn = np.tile(fitted, (len(scenarios.drawn), 1))
    # The changes by sets of groups that cannot be varied together are added.
    for part in blocks(len(ranked), sample.most_groups_together):
        drawn += betas(ranked[part], scenarios.drawn) - fitted
    low, high = np.quantile(drawn, RANGE_ENDS, axis=0)
    return BetaRange(fitted=fitted, low=low, high=high, by_input=by_input, rivals=rivals)


def event_range(
    scenarios: Scenarios,
    modes: list[Mode],
    join: Join | None,
    mode_excess: Callable[[Mode], PhysicalFunction],
    is_on_chaos: bool,
) -> EventRange:
    """Return the range of the index of a mode, or of a system of modes.

    `mode_excess` gives, for a mode, a function of the physical variables that is positive where it fails.
    """
    joint = scenarios.joint
    edge = CHAOS_EDGE if is_on_chaos else _MODEL_EDGE
    x = joint.physical(stream(0, "data scales").standard_normal((SAMPLES, joint.size)), bulk=True)
    with np.errstate(invalid="ignore"):
        excess = _event_excess([scenarios.continued(mode_excess(mode), edge) for mode in modes], join, x)
        # Subset simulation goes towards the rarer of failure and survival.
        sign = -1 if np.mean(excess(x) > 0) > 0.5 else 1
        sample = sample_event(scenarios, lambda points: sign * excess(points))
    own_threshold = sample.thresholds[::sign].tolist().index(0)
    betas = _beta_range(scenarios, sample, sign, own_threshold)
    return EventRange(modes=modes, join=join, betas=betas, own_threshold=own_threshold, is_on_chaos=is_on_chaos)
