"""The kriging of each output, what it says of each event, and the points that would tell the most."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy

from stochfem.analyses.reliability.active.kriging import Kriging
from stochfem.analyses.reliability.active.records import Belief, Hyperparameters
from stochfem.analyses.reliability.active.space import Space
from stochfem.analyses.reliability.records import Join, Mode
from stochfem.analyses.reliability.regions import Region, region
from stochfem.core.arrays import Array

_SAMPLES, _CANDIDATES, _MOST_RUNS = 1500, 300, 500
CALM_ROUNDS = 3
# A value this many times further from the threshold than is usual, such as -1e30 for a collapse, only marks a side.
_MARKER_RATIO = 1e12


def _tolerance(variables: int) -> float:
    """The share of pf that may be expected on the wrong side. Among more variables, more of the errors cancel."""
    return float(np.clip(0.02 * np.sqrt(variables / 2), 0.02, 0.05))


@dataclass(frozen=True)
class Event:
    """If `flipped`, the rare thing is not to fail, and that is what is learnt."""

    modes: tuple[Mode, ...]
    join: Join
    flipped: bool = False

    @property
    def rare_join(self) -> Join:
        return self.join if not self.flipped else "all" if self.join == "any" else "any"


@dataclass(frozen=True)
class Candidates:
    """Points drawn by how likely they are on the wrong side of an event, and each mode's part in that doubt."""

    event: Event
    u: Array
    parts: Array


def worst(mode: Mode, y: Array) -> Array:
    """Larger is worse. A vector fails by any component."""
    return np.asarray((mode.sign * y).reshape(len(y), -1).max(axis=1))


def _logarithm(y: Array) -> Array:
    return np.asarray(np.sign(y) * np.log(np.abs(y)))


def _markers(y: Array, levels: Array) -> Array:
    """Return which values are so far from the thresholds that they only say on which side a run lies."""
    distances = np.abs(y[:, None] - levels).min(axis=1)
    distinct = np.unique(distances[np.isfinite(distances) & (distances > 0)])
    if not len(distinct):
        return np.zeros(len(y), dtype=bool)
    return np.asarray(distances / _MARKER_RATIO > distinct[(len(distinct) - 1) // 2])


def _unit_of(values: Array) -> float:
    """Return the unit in which the values can be squared without overflow or underflow."""
    largest = float(np.abs(values[np.isfinite(values)]).max())
    return 1.0 if largest == 0 or 1e-100 < largest < 1e100 else largest


class Learner:
    """It has one kriging for each output and side. `starts` are the last round's parameters."""

    def __init__(
        self,
        space: Space,
        events: Sequence[Event],
        u: Array,
        outputs: Mapping[str, Array],
        starts: Sequence[Hyperparameters],
        effort: int,
    ) -> None:
        """With an `effort` of 0 the parameters stay, and with 2 the other kernel and the logarithm are tried."""
        self.space, self.fits, self._krigings = space, list[Hyperparameters](), {}
        self._units = {}
        modes = [mode for event in events for mode in event.modes]
        for i, key in enumerate(dict.fromkeys((mode.output, mode.side) for mode in modes)):
            own = [mode for mode in modes if (mode.output, mode.side) == key]
            levels = np.array([mode.sign * mode.threshold for mode in own])
            y = worst(own[0], outputs[key[0]])
            is_marker = _markers(y, levels)
            unit = self._units[key] = _unit_of(np.r_[y[~is_marker], levels])
            y = np.where(is_marker, np.copysign(np.inf, y), y) / unit
            kriging, logarithm = self._fit(space(u), y, levels / unit, starts[i] if starts else None, effort)
            self._krigings[key] = kriging, logarithm
            self.fits.append(
                Hyperparameters(logarithm=logarithm, smooth=kriging.prior.smooth, values=kriging.prior.parameters)
            )

    def _stand_ins(self, z: Array, y: Array, levels: Array, start: Hyperparameters | None) -> Array:
        """Return values for the runs of which only the side is known: safe for -inf, and failing for +inf or NaN.

        Where the other runs predict that side, their prediction is taken, since it keeps the response smooth.
        """
        sides = np.where(y == -np.inf, -1, 1)
        limits = np.where(sides > 0, levels.max(), levels.min())
        good = np.isfinite(y)
        if good.sum() < 3:
            return np.asarray(limits + sides * (abs(levels.max()) or 1))
        fit, logarithm = self._fit(z[good], y[good], levels, start, 1)
        sign, foreseen = np.sign(levels[0]), fit.mean(z)
        foreseen = sign * np.exp(np.clip(sign * foreseen, -300, 300)) if logarithm else foreseen
        margin = 0.3 * (y[good].std() or abs(levels.max()) or 1)
        return np.where(sides * (foreseen - limits) > 0, foreseen, limits + sides * margin)

    def _fit(
        self, z: Array, y: Array, levels: Array, start: Hyperparameters | None, effort: int
    ) -> tuple[Kriging, bool]:
        if not (good := np.isfinite(y)).all():
            y = np.where(good, y, self._stand_ins(z, y, levels, start))
        # Of a large design, the runs nearest failure and an even share of the others.
        order = np.argsort(np.abs(y[:, None] - levels).min(axis=1), kind="stable")
        rest = order[_MOST_RUNS // 2 :]
        rows = np.sort(np.r_[order[: _MOST_RUNS // 2], rest[:: -(-len(rest) // (_MOST_RUNS // 2)) or 1]])
        rows = rows[np.sort(np.unique(z[rows], axis=0, return_index=True)[1])]
        z, y, can_log = z[rows], y[rows], abs(np.sign(np.r_[y, levels]).mean()) == 1
        forms = [(logarithm, smooth) for logarithm in [False, True][: 1 + can_log] for smooth in (False, True)]
        last = (start.logarithm and can_log, start.smooth) if start else None
        fits = []
        for logarithm, smooth in [last] if last and effort < 2 else forms:
            begin = start.values if start and (logarithm, smooth) == last else None
            values, steps = _logarithm(y) if logarithm else y, 25 if effort or begin is None else 0
            fit = Kriging.fitted(z, values, self.space.groups, smooth, begin, steps)
            fits.append((fit.misfit + (np.log(np.abs(y)).sum() if logarithm else 0), logarithm, fit))
        _, logarithm, fit = min(fits, key=lambda entry: entry[0])
        return fit, bool(logarithm)

    def _of(self, mode: Mode) -> tuple[Kriging, float]:
        kriging, logarithm = self._krigings[mode.output, mode.side]
        level = mode.sign * mode.threshold / self._units[mode.output, mode.side]
        return kriging, float(_logarithm(np.array(level))) if logarithm else level

    def margin(self, event: Event, mode: Mode, stds: float, u: Array) -> Array:
        """Above 0 on the rare side, if the kriging is taken so many standard deviations that way."""
        (kriging, level), sign = self._of(mode), -1 if event.flipped else 1
        mean, std = kriging.mean_and_std(self.space(u)) if stds else (kriging.mean(self.space(u)), 0)
        return np.asarray(sign * (mean - level) + stds * std)

    def joined(self, event: Event, u: Array) -> Array:
        """One margin for all the modes, each in units of its spread over these points."""
        margins = np.array([self.margin(event, mode, 0, u) for mode in event.modes])
        margins /= np.maximum(margins.std(axis=1, keepdims=True), 1e-300)
        return np.asarray(margins.max(axis=0) if event.rare_join == "any" else margins.min(axis=0))

    def region(self, event: Event, stds: float, samples: int, rng: np.random.Generator) -> Region:
        margins = [partial(self.margin, event, mode, stds) for mode in event.modes]
        return region(margins, event.rare_join, self.space.joint.size, samples, rng)

    def _scores(self, event: Event, u: Array) -> Array:
        """How many standard deviations each mode is on the rare side, shape (modes, points)."""
        z, found = self.space(u), []
        for kriging, level in map(self._of, event.modes):
            mean, std = kriging.mean_and_std(z)
            found.append((level - mean if event.flipped else mean - level) / std)
        return np.array(found)

    def believe(self, event: Event, calm: int, rng: np.random.Generator) -> tuple[Belief, Candidates]:
        found = self.region(event, 3, _SAMPLES, rng)
        scores, is_any = self._scores(event, found.u), event.rare_join == "any"
        decisive, own = scores.max(axis=0) if is_any else scores.min(axis=0), scipy.special.ndtr(-np.abs(scores))
        # A mode's sign matters only where the others leave the outcome to it.
        passes = scipy.special.ndtr(-scores if is_any else scores)
        doubts = own * np.array([np.delete(passes, j, axis=0).prod(axis=0) for j in range(len(scores))])
        low, pf, high = (float(found.weights @ (decisive > stds)) for stds in (2, 0, -2))
        mass = found.weights * doubts.sum(axis=0)
        wrong = mass.sum() / pf if pf else np.inf if found.probability else 0.0
        chances = mass / mass.sum() if mass.sum() else None
        rows = rng.choice(len(mass), _CANDIDATES, p=chances)
        calm = calm + 1 if wrong < _tolerance(self.space.joint.size) else 0
        cov = found.variance**0.5 / (found.probability or 1)
        belief = Belief(pf=pf, low=low, high=high, wrong=min(wrong, 1e9), calm=calm, cov=cov)
        parts = doubts[:, rows] / np.maximum(doubts[:, rows].sum(axis=0), 1e-300)
        return belief, Candidates(event, found.u[rows], (min(1.0, wrong) + 1e-9) * parts)

    def choose(self, pools: Sequence[Candidates], count: int) -> Array:
        """Each point is the candidate whose value would remove the most of the others' doubt, given those before it."""
        u = np.concatenate([pool.u for pool in pools])
        weights, start = {key: np.zeros(len(u)) for key in self._krigings}, 0
        for pool in pools:
            for mode, part in zip(pool.event.modes, pool.parts, strict=True):
                weights[mode.output, mode.side][start : start + len(part)] += part
            start += len(pool.u)
        rows = np.arange(len(u))[:: -(-len(u) // (2 * _CANDIDATES))]
        covariances = {key: kriging.covariance(self.space(u[rows])) for key, (kriging, _) in self._krigings.items()}
        first = {key: np.maximum(matrix.diagonal(), 1e-300) for key, matrix in covariances.items()}
        chosen: list[int] = []
        for _ in range(count):
            gains = np.zeros(len(rows))
            for key, matrix in covariances.items():
                left = np.maximum(matrix.diagonal(), 1e-9 * first[key])
                after = np.maximum(left - matrix**2 / left[:, None], 0)
                gains += (np.sqrt(left / first[key]) - np.sqrt(after / first[key])) @ weights[key][rows]
            for row in chosen:
                gains[(u[rows] == u[rows[row]]).all(axis=1)] = -np.inf
            if gains.max() == -np.inf:
                break
            chosen.append(best := int(gains.argmax()))
            for key, matrix in covariances.items():
                matrix -= np.outer(matrix[best], matrix[best]) / max(matrix[best, best], 1e-9 * first[key][best])
        return np.asarray(u[rows[chosen]])
