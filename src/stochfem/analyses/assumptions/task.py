"""The task `theory_at_failure`, in which a built-in model checks its theory where each event happens.

A theory that holds at the means may fail in the tail. And an error that is small beside an output may still be large
beside the output's scatter, and so change a probability severalfold. So a measured error counts if it moves beta by
more than an error of the mesh may.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from stochfem.analyses.assumptions.failure_region import Event, FailureRegion, beta_distance
from stochfem.analyses.assumptions.mixing import MIXING_RUNS, MixingError, mixing_changes
from stochfem.analyses.context import Context, ProblemView
from stochfem.analyses.error_budget.moment_budget import BETA_LIMIT
from stochfem.analyses.interface import Need, Task
from stochfem.analyses.reliability.failure_counts import worst_component
from stochfem.analyses.reliability.records import RELIABILITY_SOURCE, EventModes, Join, Mode
from stochfem.analyses.reliability.response import PointFunction
from stochfem.analyses.reliability.surrogate_estimates import surrogate_function
from stochfem.core.activity import activity
from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import RunFailed
from stochfem.core.records import Record
from stochfem.models.protocols import ChecksTheory, NoConformingMesh
from stochfem.models.theory import Effect

# The design point is moved at most so often, until the model's limit state is this near to it in beta.
_MOST_CORRECTIONS = 3
_NEAR_IN_BETA = 0.2
# An input is idle if it has less than this share of the effect of the most influential variable. An axial force is
# idle in a linear analysis of sway, although its tail may decide the true one. At most so many are looked at.
_IDLE_SHARE = 0.05
_MOST_IDLE_INPUTS = 3
# The design point is turned by this angle towards an idle input, which keeps 80 % of the way to the limit state.
_TURN = np.arccos(0.8)
# The usual number of solves for an event. Each check takes about as long as two.
SOLVES_PER_EVENT = 10
# A caution gives the values of at most this many inputs.
_MOST_NAMED_INPUTS = 3


class Breach(Record):
    """A caution that holds where an event happens."""

    modes: list[Mode]
    """The event's one mode, or those of its system."""
    join: Join | None
    caution: Caution
    probability: float
    """The surrogates' probability of the event's rarer side, with the measured error if that raises it."""


class Breaches(Record):
    """The breaches of the events, and the errors of cut cells that only widen their intervals."""

    breaches: list[Breach]
    mixing_errors: list[MixingError] = Field(default_factory=list)


def _worst(outputs: Mapping[str, Any], mode: Mode) -> float:
    """Return a mode's output in one run, or for a vector its component that is nearest to failure."""
    return float(mode.sign * np.max(mode.sign * outputs[mode.output]))


class _EventCheck:
    """The check of the model's theory for one event."""

    def __init__(self, problem: ProblemView, event: Event, surrogates: Mapping[Mode, PointFunction]) -> None:
        self._problem = problem
        self._event = event
        self._surrogates = surrogates
        self._region = FailureRegion.of(event, surrogates, problem.joint.size)
        self._scalar_count = problem.joint.size - sum(map(len, problem.joint.fields.values()))

    def _excess(self, outputs: Mapping[str, Any]) -> float:
        """Return the excess of one run's outputs, which is positive on the event's rarer side."""
        excess = self._event.excess(lambda mode: _worst(outputs, mode))
        return self._region.sign * float(excess)

    def _solve(self, u: Array) -> Mapping[str, Any]:
        """Return the model's outputs at a point of the standard normal variables."""
        return self._problem.model.solve(self._problem.sample(self._problem.joint.physical(u[None])[0]))

    @cached_property
    def _aim(self) -> float:
        """The surrogates' excess at the model's own limit state, by the secant method.

        It is near 0 for good surrogates. A probability from the model itself may lie far beyond their runs.
        """
        aim = 0.0
        last: tuple[float, float] | None = None
        with suppress(RunFailed):
            for _ in range(_MOST_CORRECTIONS):
                point = self._region.design_points(aim)[0]
                on_surrogates = self._region.excess(point[None])[0]
                on_model = self._excess(self._solve(point))
                if not np.isfinite(on_model) or (last and on_surrogates == last[0]):
                    break
                secant = (on_model - last[1]) / (on_surrogates - last[0]) if last else 1
                step = on_model / secant if secant > 0 else on_model
                aim = on_surrogates - step
                if self._region.beta_shift(on_surrogates, step) < _NEAR_IN_BETA:
                    break
                last = (on_surrogates, on_model)
        return aim

    def _turned_points(self, u: Array) -> Iterator[Array]:
        """Yield the design point turned both ways towards each idle input, those with the widest range first."""
        steps = np.eye(len(u))
        influences = np.abs(self._region.excess(u + steps) - self._region.excess(u - steps))
        idle = np.flatnonzero(influences[: self._scalar_count] <= _IDLE_SHARE * influences.max())
        reach = np.sin(_TURN) * np.linalg.norm(u)
        marginals = self._problem.joint.marginals

        def relative_range(column: int) -> float:
            ends = marginals[column].from_normal(np.array([-reach, reach]))
            return float(np.ptp(ends) / (np.abs(ends).sum() or 1))

        for column in sorted(idle.tolist(), key=relative_range, reverse=True)[:_MOST_IDLE_INPUTS]:
            for side in (1, -1):
                yield np.cos(_TURN) * u + side * reach * steps[column]

    def _place(self, u: Array, x: Array) -> str:
        """Return the words for a point, with the values of the inputs that lie farthest out."""
        farthest = np.argsort(-np.abs(u[: self._scalar_count]))[:_MOST_NAMED_INPUTS]
        values = ", ".join(f"{self._problem.joint.names[column]} = {x[column]:.4g}" for column in farthest)
        return f"near the design point ({values})" if values else "near the design point"

    def _corrected_probability(self, u: Array, effects: Mapping[str, Effect], aim: float, is_turned: bool) -> float:
        """Return the probability of the rarer side if the outputs err everywhere as they do at this point.

        A turned point is short of the limit state, so only the part of an error that takes it past that counts.
        """
        event = self._event
        outputs = self._solve(u)
        corrected = {**outputs, **{name: outputs[name] + effect.change for name, effect in effects.items()}}
        if is_turned:
            overshoot = self._excess(corrected) - max(self._excess(outputs), 0)
            return self._region.probability(aim - max(overshoot, 0))
        changes = {mode: _worst(corrected, mode) - _worst(outputs, mode) for mode in event.modes}
        rises = [self._region.sign * mode.sign * changes[mode] / event.scatters[mode.output] for mode in changes]

        def corrected_excess(points: Array) -> Array:
            return event.excess(lambda mode: self._surrogates[mode](points) + changes[mode])

        return self._region.changed_probability(aim, corrected_excess, max(0, *rises))

    def _breach_at(self, u: Array, aim: float, is_turned: bool) -> Breach | None:
        """Return the breach at a point, if there is one."""
        model = self._problem.model
        assert isinstance(model, ChecksTheory)
        event = self._event
        x = self._problem.joint.physical(u[None])[0]
        check = model.check_theory(self._problem.sample(x), self._problem.at_means(), self._place(u, x))
        probability = self._region.probability(aim)
        if check.breaches:
            return Breach(modes=event.modes, join=event.join, caution=check.breaches[0], probability=probability)
        effects = {mode.output: check.effects[mode.output] for mode in event.modes if mode.output in check.effects}
        corrected = self._corrected_probability(u, effects, aim, is_turned) if effects else probability
        if beta_distance(probability, corrected) <= BETA_LIMIT:
            return None
        largest = max(effects, key=lambda name: np.abs(effects[name].change).max() / event.scatters[name])
        caution = effects[largest].caution
        return Breach(modes=event.modes, join=event.join, caution=caution, probability=max(probability, corrected))

    def breach(self) -> Breach | None:
        """Return the first breach at a design point, or else at a point that is turned towards an idle input."""
        aim = self._aim
        design_points = self._region.design_points(aim)
        points = [(u, False) for u in design_points] + [(u, True) for u in self._turned_points(design_points[0])]
        for u, is_turned in points:
            # A failed run is reported by the methods that meet it.
            with suppress(RunFailed):
                breach = self._breach_at(u, aim, is_turned)
                if breach:
                    return breach
        return None

    def _mixing_breach(self, why: str, probability: float) -> Breach:
        """Return the breach for cut cells that falsify the event's probability, for a reason given as a clause."""
        event = self._event
        name = " or ".join(dict.fromkeys(mode.output for mode in event.modes))
        caution = Cause.MIXED_CELL.caution(event.modes[0].output, name=name, why=why)
        return Breach(modes=event.modes, join=event.join, caution=caution, probability=probability)

    def _rise_per_beta(self) -> float:
        """Return how much the model's own excess rises over the last unit of the way to the design point, or else 0."""
        u = self._region.design_points(self._aim)[0]
        if u.any():
            with suppress(RunFailed):
                return self._excess(self._solve(u)) - self._excess(self._solve(u - u / np.linalg.norm(u)))
        return 0.0

    def mixing(self) -> Breach | MixingError | None:
        """Return the error of irregular cut cells where the event happens, which is a breach if it is large.

        The run at the means is checked too, since the budget carries its error into the tail, which may not have it.
        """
        region = self._region
        problem = self._problem
        points = region.samples(self._aim)
        if not len(points):
            points = np.array(region.design_points(self._aim))
        rows = np.unique(np.linspace(0, len(points) - 1, MIXING_RUNS).astype(int))
        samples = [problem.at_means(), *map(problem.sample, problem.joint.physical(points[rows]))]
        probability = region.probability(self._aim)
        try:
            changes = mixing_changes(problem.model, samples, self._excess)
        except NoConformingMesh as error:
            return self._mixing_breach(f"and the error of that could not be measured, as {error}", probability)
        if not any(changes):
            return None
        probabilities = [region.probability(self._aim - change) for change in changes]
        shifts = [beta_distance(probability, changed) for changed in probabilities]
        # The surrogate of a rough response may be far too steep beyond its runs, and so show too small a shift.
        rise = self._rise_per_beta() if probability else 0
        if rise > 0:
            shifts = [max(shift, abs(change) / rise) for shift, change in zip(shifts, changes, strict=True)]
        if np.mean(shifts) <= BETA_LIMIT:
            return MixingError(modes=self._event.modes, join=self._event.join, shift=max(shifts))
        size = f"about {np.mean(shifts):.2f}" if np.isfinite(shifts).all() else "much"
        why = f"and a mesh that follows their boundaries where the event happens changes beta by {size}"
        return self._mixing_breach(why, max(probability, *probabilities))


def _linear_fit(u: Array, y: Array) -> PointFunction:
    """Return the plane that fits the runs best, which stands in where the study has no surrogate."""
    centre = u.mean(axis=0)
    gradient = np.linalg.lstsq(u - centre, y - y.mean(), rcond=None)[0]
    return lambda points: y.mean() + (points - centre) @ gradient


def events_and_surrogates(context: Context, events: list[EventModes]) -> tuple[list[Event], dict[Mode, PointFunction]]:
    """Return the events with the scatter of their outputs, and each mode's output on the standard normal variables."""
    design = context.design()
    assert design.u is not None
    _, outputs = design.good()
    fits = context.surrogates().outputs
    surrogates = {}
    scatters = {}
    for mode in dict.fromkeys(mode for modes, _ in events for mode in modes):
        y = worst_component(outputs[mode.output], mode.sign)
        scatters[mode.output] = float(y.std()) or 1
        if fits:
            surrogates[mode] = surrogate_function(fits[mode.output], mode.sign)
        else:
            surrogates[mode] = _linear_fit(design.u[design.runs.good], y)
    return [Event(modes, join, scatters) for modes, join in events], surrogates


class TheoryAtFailureTask(Task):
    """The check of a built-in model's theory for each failure mode, and for each system as a whole."""

    name: ClassVar[str] = "theory_at_failure"
    needs: ClassVar[tuple[Need, ...]] = (Need.SURROGATES, Need.MODEL)
    label: ClassVar[str] = "reliability"
    resources: ClassVar[str] = "model_reliability"
    result_type: ClassVar[type[Record]] = Breaches

    events: list[EventModes]

    @property
    def source(self) -> str:
        """The name of the reliability methods' runs. The checks need whole solutions, and so store no run."""
        return RELIABILITY_SOURCE

    def expected_runs(self, variables: int) -> int:
        """Return a generous count of the solves, which also allows for the time of sampling the surrogates."""
        return 500 + SOLVES_PER_EVENT * len(self.events)

    def compute(self, context: Context) -> Breaches:
        """Return the breaches of the events."""
        events, surrogates = events_and_surrogates(context, self.events)
        with activity("checking the model's theory where the events happen"):
            results: list[Breach | MixingError | None] = []
            for event in events:
                check = _EventCheck(context.problem, event, surrogates)
                results += [check.breach(), check.mixing()]
        return Breaches(
            breaches=[result for result in results if isinstance(result, Breach)],
            mixing_errors=[result for result in results if isinstance(result, MixingError)],
        )
