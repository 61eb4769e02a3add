"""Where an event happens, and how far a change in its outputs moves beta. Both come from a sample of the surrogates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.analyses.reliability.records import Join, Mode
from stochfem.analyses.reliability.response import PointFunction
from stochfem.analyses.reliability.subset import LEVEL_PROBABILITY, Level, subset_levels
from stochfem.core.arrays import Array, Quantity
from stochfem.numerics.designs.sampling import stream

# With this many samples in each level, a change of 0.1 in beta is measured to about a tenth.
_SAMPLES = 4000
# The limit state is sought at this many points on the line from the origin to the centre of a failure region.
_POINTS_ON_LINE = 200
# That line goes on to this multiple of the centre, since a region that curves round the origin may not hold its centre.
_LINE_LENGTH = 1.2
# A failure region that the line still misses is halved at most this many times.
_MOST_SPLITS = 2


@dataclass(frozen=True)
class Event:
    """One failure mode, or a system of several."""

    modes: list[Mode]
    join: Join | None
    scatters: Mapping[str, float]
    """The standard deviation of each output, which makes the modes of a system comparable."""

    def excess(self, value_of: Callable[[Mode], Quantity]) -> Array:
        """Return by how many standard deviations the event's threshold is passed, given each mode's output."""
        excesses = np.array(
            [mode.sign * (value_of(mode) - mode.threshold) / self.scatters[mode.output] for mode in self.modes]
        )
        return np.asarray(np.min(excesses, axis=0) if self.join == "all" else np.max(excesses, axis=0))


def beta_distance(first: float, second: float) -> float:
    """Return the distance between the reliability indices of two probabilities. It is infinite if just one is 0."""
    return 0.0 if first == second else float(abs(scipy.special.ndtri(first) - scipy.special.ndtri(second)))


class FailureRegion:
    """The rarer side of an event, which is failure unless that is more likely than survival."""

    def __init__(self, excess: PointFunction, variables: int) -> None:
        """Set it up from the event's excess on the surrogates, as a function of the standard normal variables."""
        rng = stream(0, "failure region")
        u = rng.standard_normal((_SAMPLES, variables))
        values = excess(u)
        # The factor, 1 or -1, that makes the excess positive on the rarer side.
        self.sign = -1 if np.mean(values > 0) > 0.5 else 1
        self.excess: PointFunction = lambda points: self.sign * excess(points)
        self._further_levels = subset_levels(self.excess, u, self.sign * values, rng)
        self._levels: list[Level] = []

    @classmethod
    def of(cls, event: Event, surrogates: Mapping[Mode, PointFunction], variables: int) -> "FailureRegion":
        """Return the region of an event, given each mode's output as a function of the standard normal variables."""
        return cls(lambda u: event.excess(lambda mode: surrogates[mode](u)), variables)

    def _level_for(self, excess: float) -> Level:
        """Return the first level of subset simulation of which a tenth has a larger excess, or else the last."""
        for level in self._levels:
            if level.share_above(excess) >= LEVEL_PROBABILITY:
                return level
        for level in self._further_levels:
            self._levels.append(level)
            if level.share_above(excess) >= LEVEL_PROBABILITY:
                break
        return self._levels[-1]

    def probability(self, excess: float) -> float:
        """Return the probability of a larger excess."""
        level = self._level_for(excess)
        return level.probability * level.share_above(excess)

    def samples(self, excess: float) -> Array:
        """Return a sample of the standard normal variables, given that they have a larger excess. It may be empty."""
        level = self._level_for(excess)
        return np.asarray(level.u[level.y > excess])

    def beta_shift(self, excess: float, change: float) -> float:
        """Return how far the beta of a larger excess moves if this change is added to every sample."""
        return beta_distance(self.probability(excess), self.probability(excess - change))

    def changed_probability(self, excess: float, changed: PointFunction, largest_rise: float) -> float:
        """Return the probability of a larger excess once the event has changed, by no more than `largest_rise`."""
        level = self._level_for(excess - largest_rise)
        added_share = float(np.mean(self.sign * changed(level.u) > excess)) - level.share_above(excess)
        return max(0, self.probability(excess) + level.probability * added_share)

    def design_points(self, excess: float) -> list[Array]:
        """Return a point with this excess for each part of the region beyond it, or with the largest within reach."""
        level = self._level_for(excess)
        reached = min(excess, float(np.quantile(level.y, 1 - LEVEL_PROBABILITY)))
        points = []
        for centre in self._centres(level.u[level.y >= reached], reached, _MOST_SPLITS):
            line = np.linspace(0, _LINE_LENGTH, _POINTS_ON_LINE)[:, None] * centre
            is_beyond = self.excess(line) >= reached
            points.append(line[is_beyond.argmax()] if is_beyond.any() else centre)
        return points

    def _centres(self, u: Array, excess: float, splits: int) -> list[Array]:
        """Return the mean of the points if its line reaches their excess, and else those of their two halves."""
        centre = u.mean(axis=0)
        if self.excess(np.outer([1, _LINE_LENGTH], centre)).max() >= excess:
            return [centre]
        widest_direction = np.linalg.svd(u - centre, full_matrices=False)[2][0]
        is_upper = (u - centre) @ widest_direction > 0
        if not splits or is_upper.all() or not is_upper.any():
            return [u[np.linalg.norm(u, axis=1).argmin()]]
        return self._centres(u[is_upper], excess, splits - 1) + self._centres(u[~is_upper], excess, splits - 1)
