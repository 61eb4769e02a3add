"""One round of learning, and the answers after the last. Each depends only on the runs and the round before."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from stochfem.analyses.context import Proposal
from stochfem.analyses.reliability.active.learner import CALM_ROUNDS, Event, Learner, worst
from stochfem.analyses.reliability.active.records import Belief, Learning, LearningRound, Slice
from stochfem.analyses.reliability.active.scouts import lookouts, wide_start
from stochfem.analyses.reliability.active.space import FEW, Space
from stochfem.analyses.reliability.assess import record
from stochfem.analyses.reliability.doubts import Doubt, StatedDoubt
from stochfem.analyses.reliability.problem import Estimate
from stochfem.analyses.reliability.records import ACTIVE, Mode, Question, ReliabilityRecord
from stochfem.core.arrays import Array, grid_points
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.probability.joint import Joint

# The last kriging is sampled until the cov is this small, or until so many values of its kernel were spent on a level.
_FINE_SAMPLES, _FINE_COV, _FINE_WORK = 30_000, 0.02, 2e7


@dataclass(frozen=True)
class Known:
    """The runs so far, with NaN for a failed one. The first `design` are the design's."""

    joint: Joint
    u: Array
    outputs: Mapping[str, Array]
    design: int

    def fails(self, event: Event) -> Array:
        each = np.array(
            [~(worst(mode, self.outputs[mode.output]) <= mode.sign * mode.threshold) for mode in event.modes]
        )
        return np.asarray(each.any(axis=0) if event.join == "any" else each.all(axis=0))

    def good(self, event: Event) -> Array:
        return np.asarray(np.isfinite([worst(mode, self.outputs[mode.output]) for mode in event.modes]).all(axis=0))


def _oriented(event: Event, known: Known) -> Event:
    return replace(event, flipped=bool(known.fails(event)[: known.design].mean() > 0.7))


def events_of(question: Question, output: str, known: Known) -> list[Event]:
    if question.join:
        return [_oriented(Event(tuple(question.modes), question.join), known)]
    modes = (Mode(output=output, side=question.side, threshold=threshold) for threshold in question.thresholds)
    return [_oriented(Event((mode,), "any"), known) for mode in modes]


def first_round(question: Question, known: Known, directions: Array) -> LearningRound:
    wide = wide_start(Space(known.joint, directions), stream(question.seed, "wide start"))
    return LearningRound(
        runs=len(known.u),
        directions=directions,
        fits=[],
        beliefs=[],
        added=wide,
        batch=len(wide),
        proposals=[Proposal(u=wide)],
    )


def _lookouts(space: Space, known: Known, event: Event, belief: Belief, rng: np.random.Generator) -> Array:
    is_rare = known.fails(event) != event.flipped
    beta = min(-scipy.special.ndtri(belief.pf), 6.5)
    return lookouts(space, known.u[~is_rare], known.u[is_rare], max(beta, 1.5), rng)


def next_round(
    question: Question, output: str, known: Known, last: LearningRound, number: int, batch: int
) -> LearningRound:
    """It has no batch once every event has been calm for some rounds. After the first of those come the lookouts."""
    events, rng = events_of(question, output, known), stream(question.seed, f"round {number}")
    space, calms = Space(known.joint, last.directions), [belief.calm for belief in last.beliefs] or [0] * len(events)
    effort = 2 if number % 4 == 1 or min(calms) else 1
    learner = Learner(space, events, known.u, known.outputs, last.fits, effort)
    beliefs, candidates = zip(
        *(learner.believe(e, calm, rng) for e, calm in zip(events, calms, strict=True)), strict=True
    )
    calm, points = min(belief.calm for belief in beliefs), known.u[:0]
    if calm and not last.has_looked:
        points = _lookouts(space, known, *min(zip(events, beliefs, strict=True), key=lambda pair: pair[1].pf), rng)
        beliefs = tuple(belief.replaced(calm=1) for belief in beliefs)
    if not len(points) and min(belief.calm for belief in beliefs) < CALM_ROUNDS:
        points = learner.choose(candidates, batch)
    points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
    return LearningRound(
        runs=len(known.u),
        directions=last.directions,
        fits=learner.fits,
        beliefs=list(beliefs),
        has_looked=last.has_looked or calm > 0,
        added=np.concatenate([last.added, points]),
        batch=len(points),
        proposals=[Proposal(u=points)],
    )


class Learnt:
    """The answers from the kriging of the last round."""

    def __init__(self, question: Question, output: str, known: Known, last: LearningRound) -> None:
        self._question, self._output, self._known, self._last = question, output, known, last
        self._events = events_of(question, output, known)
        self._space = Space(known.joint, last.directions)
        self._learner = Learner(self._space, self._events, known.u, known.outputs, last.fits, 0)

    def _share_of_failed_runs(self, event: Event) -> float:
        """The share of the rare side that would change sides if the runs without a result were left out."""
        known = self._known
        if (good := known.good(event)).all() or good.sum() < 3:
            return float(not good.all())
        outputs = {name: values[good] for name, values in known.outputs.items()}
        other = Learner(self._space, [event], known.u[good], outputs, [], 2)
        larger, smaller = (other, self._learner) if event.flipped else (self._learner, other)
        found = larger.region(event, 0, 3000, stream(0, "failed runs"))
        return float(found.weights @ (smaller.joined(event, found.u) <= 0) / (found.probability or 1))

    def _doubts(self, event: Event, is_settled: bool) -> list[StatedDoubt]:
        known, doubts = self._known, []
        if not is_settled:
            doubts.append(Doubt.NOT_CONVERGED.stated())
        if (share := self._share_of_failed_runs(event)) > 0.05:
            failed = len(known.u) - int(known.good(event).sum())
            doubts.append(Doubt.FAILED_RUNS.stated(count=f"{failed:,}", share=f" for {share:.0%} of it"))
        if known.fails(event).all() if event.flipped else not known.fails(event).any():
            doubts.append(Doubt.NO_RUN_FAILS.stated())
        if known.joint.size > FEW and not len(self._space.directions) and not is_settled:
            doubts.append(Doubt.TOO_MANY_VARIABLES.stated())
        return doubts

    def _sampled(self, event: Event, work: float) -> tuple[float, float]:
        """The probability by the kriging's mean, and its cov."""
        rng, found = stream(self._question.seed, "fine"), []
        while True:
            found.append(self._learner.region(event, 0, _FINE_SAMPLES, rng))
            total = sum(one.probability for one in found)
            cov = sum(one.variance for one in found) ** 0.5 / (total or 1)
            if cov < _FINE_COV or len(found) * _FINE_SAMPLES * len(self._known.u) * len(event.modes) ** 2 > work:
                return min(1.0, total / len(found)), cov

    def _record(
        self, question: Question, event: Event, belief: Belief, is_settled: bool, work: float
    ) -> ReliabilityRecord:
        (pf, cov), calls, doubts = self._sampled(event, work), len(self._known.u), self._doubts(event, is_settled)
        estimate = Estimate(0.0, None, calls, interval=(0.0, max(belief.high, 1e-15)), doubts=doubts)
        if pf and (sampled := Estimate.sampled(pf, cov, calls, doubts)).interval:
            # Kriging is often too sure of itself, so even a settled answer allows for some error.
            low, high = (
                (belief.low / belief.pf, belief.high / belief.pf) if belief.pf else (0, max(1, belief.high / pf))
            )
            ends = sampled.interval[0] * min(low, 0.97), min(1.0, sampled.interval[1] * max(high, 1.03))
            estimate = replace(sampled, interval=ends)
        estimate = replace(estimate.complement() if event.flipped else estimate, converged=is_settled)
        return record(question, ACTIVE, question.thresholds[0], estimate).replaced(seed=question.seed)

    def records(self) -> list[ReliabilityRecord]:
        pairs = zip(self._events, self._last.beliefs, strict=True)
        return [
            self._record(
                self._question if self._question.join else self._question.of_mode(event.modes[0]),
                event,
                belief,
                belief.calm >= CALM_ROUNDS and self._last.has_looked,
                _FINE_WORK,
            )
            for event, belief in pairs
        ]

    def of_mode(self, mode: Mode) -> ReliabilityRecord:
        """The runs were chosen for the system, and may leave a lesser mode unsettled."""
        event = _oriented(Event((mode,), "any"), self._known)
        belief = self._learner.believe(event, 0, stream(self._question.seed, "mode"))[0]
        return self._record(
            self._question.of_mode(mode), event, belief, belief.wrong < 0.05 and not self._last.batch, 0
        )

    def shown(self, rounds: Sequence[LearningRound], records: Sequence[ReliabilityRecord]) -> Learning:
        """The last round has the `records`, whose sample is far larger."""
        question, name = self._question, self._output
        events = [f"{name} fails"] if question.join else [f"{name} {question.side} {t:g}" for t in question.thresholds]
        beliefs = [
            [
                belief.widened().complement() if event.flipped else belief.widened()
                for event, belief in zip(self._events, one.beliefs, strict=True)
            ]
            for one in rounds
        ]
        for i, one in enumerate(records):
            if one.pf is not None and one.interval:
                beliefs[-1][i] = beliefs[-1][i].replaced(pf=one.pf, low=one.interval[0], high=one.interval[1])
        return Learning(runs=[one.runs for one in rounds], beliefs=beliefs, events=events, slice=self._slice())

    def _slice(self) -> Slice | None:
        """The strongest directions are those in which the failures of the first event lie furthest from usual."""
        known, event, size = self._known, self._events[0], self._known.joint.size
        found = self._learner.region(event, 0, 2000, stream(0, "slice"))
        if size < 2 or not found.probability:
            return None
        values, vectors = np.linalg.eigh((found.u.T * found.weights / found.probability) @ found.u)
        plane = np.eye(2) if size == 2 else vectors[:, np.argsort(-np.abs(values - 1))[:2]].T
        points = known.u @ plane.T
        axes = [np.linspace(own.min() - 0.7, own.max() + 0.7, 90) for own in points.T]
        rare = self._learner.joined(event, grid_points(axes) @ plane)
        return Slice(
            labels=[
                ", ".join(known.joint.names[i] for i in np.argsort(-(way**2))[:3] if way[i] ** 2 >= 0.2 * max(way**2))
                for way in plane
            ],
            points=points,
            fails=known.fails(event).astype(float),
            design=known.design,
            axes=axes,
            margin=-rare if event.flipped else rare,
        )
