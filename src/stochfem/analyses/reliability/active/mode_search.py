"""The last stage of active learning: runs along the axes, in search of a failure mode that the kriging does not know.

Such a run lies far out, where the kriging need not be accurate. So it is fitted only if it is a surprise, which is a
run on the rarer side of a mode where the kriging expected the other side.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from stochfem.analyses.reliability.active.events import Event, SolvedRuns
from stochfem.analyses.reliability.active.learner import Learner
from stochfem.analyses.reliability.active.records import RoundEstimate
from stochfem.analyses.reliability.axes import (
    SHARE_OF_CROSSING,
    component_axes,
    difference_points,
    notable_distance,
    reach,
)
from stochfem.analyses.reliability.estimate import beta_from_pf
from stochfem.analyses.reliability.records import Mode
from stochfem.core.arrays import Array

# The kriging is evaluated at this many points of a half-line, to find where it expects the limit state.
_POINTS_PER_LINE = 60
# An earlier run stands for a point if it lies this near, as a share of the point's distance from the origin.
_SAME_POINT_SHARE = 0.15
# Runs along a new mode's direction lie at these shares of the distance within which a mode matters.
_FIRST_RUN_SHARES = (0.6, 0.8, 1.0)
# A direction lies in the space of the important directions if no more than this part of its length is outside.
_NEGLIGIBLE_PART = 0.1


@dataclass(frozen=True)
class SearchAids:
    """What the search knows of the problem beside its runs."""

    axes: Array
    """The half-lines along which to look, as the `rows` of `Axes`."""
    gradient: Callable[[str, Array], Array | None] | None = None
    """A function that returns an output's exact gradient at a point, if the model gives gradients."""


@dataclass(frozen=True)
class Surprise:
    """A run on the rarer side of a mode, where the kriging expected the other side."""

    row: int
    """The position of the run among all the runs."""
    event: Event
    mode: Mode


def _beta(estimate: RoundEstimate) -> float:
    """Return the reliability index of an event's rarer side. It is infinite if the kriging never reaches that side."""
    return beta_from_pf(min(estimate.pf, 0.5))


def _component_axes(runs: SolvedRuns, event: Event, beta: float) -> list[Array]:
    """Return the directions in which the components of the event's vectors fail, by a plane fitted to each."""
    axes: list[Array] = []
    for mode in event.modes:
        values = runs.outputs[mode.output]
        has_result = np.isfinite(values.reshape(len(values), -1)).all(axis=1)
        if values.ndim == 1 or event.is_likely or not has_result.any():
            continue
        u = runs.u[has_result]
        margins = mode.signed_threshold - mode.sign * values[has_result]
        gradients = np.linalg.lstsq(u - u.mean(axis=0), margins - margins.mean(axis=0), rcond=None)[0].T
        at_origin = margins.mean(axis=0) - gradients @ u.mean(axis=0)
        # A plane overrates the distance of a component that grows ever faster, as one of a lognormal load does.
        axes += list(component_axes(at_origin, gradients, farthest=2 * reach(beta)))
    return axes


def _has_run_near(points: Array, point: Array) -> bool:
    """Return whether one of the points is so near a point that a run there would show nothing new."""
    return bool((np.linalg.norm(points - point, axis=1) < _SAME_POINT_SHARE * np.linalg.norm(point)).any())


def _moved_within(points: Array, distance: float) -> Array:
    """Return the points, with those beyond this distance moved straight towards the origin until they are at it."""
    lengths = np.linalg.norm(points, axis=1, keepdims=True)
    return np.asarray(points * distance / np.maximum(lengths, distance))


def _points_for_event(learner: Learner, runs: SolvedRuns, event: Event, beta: float, axes: Array) -> list[Array]:
    """Return the farthest point of each half-line that is within reach and short of the learnt limit state.

    A point is left out if a run lies near it, or further out and on the likelier side of every mode. If a run there had
    no result, the point moves in to where a mode of one input would matter, since a model need not solve further out.
    """
    has_result = runs.has_result(event)
    is_rare_in_a_mode = [runs.is_on_rarer_side(Event((mode,), "any", event.is_likely)) for mode in event.modes]
    clear_points = runs.u[has_result & ~np.any(is_rare_in_a_mode, axis=0)]
    distances = np.linspace(0, reach(beta), _POINTS_PER_LINE)
    points: list[Array] = []
    for axis in [*axes, *_component_axes(runs, event, beta)]:
        is_rare = learner.expects_rarer_side(event, distances[:, None] * axis)
        distance = SHARE_OF_CROSSING * distances[is_rare.argmax()] if is_rare.any() else distances[-1]
        if not distance:
            continue
        covering = np.array(
            [*runs.u[has_result], *points, *_moved_within(clear_points, distance * np.linalg.norm(axis))]
        )
        if _has_run_near(covering.reshape(-1, len(axis)), distance * axis):
            continue
        if _has_run_near(runs.u[~has_result], distance * axis):
            distance = min(distance, notable_distance(beta))
            if _has_run_near(runs.u, distance * axis):
                continue
        points.append(distance * axis)
    return points


def axis_points(
    learner: Learner, runs: SolvedRuns, events: Sequence[Event], estimates: Sequence[RoundEstimate], axes: Array
) -> Array:
    """Return the points on the axes that still have to be run for the rarest event that has any."""
    for event, estimate in sorted(zip(events, estimates, strict=True), key=lambda pair: pair[1].pf):
        points = _points_for_event(learner, runs, event, _beta(estimate), axes)
        if points:
            return np.array(points)
    return np.zeros((0, runs.joint.size))


def nearest_surprise(
    learner: Learner, runs: SolvedRuns, events: Sequence[Event], estimates: Sequence[RoundEstimate], rows: Array
) -> Surprise | None:
    """Return the surprise nearest the origin among the runs at these positions, or None if there is none.

    A run without a result is one only if it lies where a mode matters.
    """
    distances = np.linalg.norm(runs.u[rows], axis=1)
    surprises = []
    for event, estimate in zip(events, estimates, strict=True):
        matters = distances < (1 + _SAME_POINT_SHARE) * notable_distance(_beta(estimate))
        is_expected = learner.expects_rarer_side(event, runs.u[rows])
        for mode in event.modes:
            alone = Event((mode,), "any", event.is_likely)
            is_rare = runs.is_on_rarer_side(alone)[rows] & (runs.has_result(alone)[rows] | matters)
            is_surprise = is_rare & ~is_expected & ~learner.expects_rarer_side(alone, runs.u[rows])
            surprises += [Surprise(int(row), event, mode) for row in rows[is_surprise]]
    return min(surprises, key=lambda surprise: np.linalg.norm(runs.u[surprise.row]), default=None)


def direction_of_mode(runs: SolvedRuns, surprise: Surprise, aids: SearchAids) -> Array | None:
    """Return the unit normal of the mode that a surprise lies in, or None if `difference_points` must be run first.

    Where the output has no gradient, as on a plateau or without a result, the direction is that of the run itself.
    """
    u = runs.u[surprise.row]
    mode = surprise.mode
    response = runs.response(mode)
    is_scalar = runs.outputs[mode.output].ndim == 1
    gradient = None
    if not np.isfinite(response[surprise.row]):
        gradient = np.zeros(len(u))
    elif aids.gradient and is_scalar:
        exact = aids.gradient(mode.output, u)
        gradient = None if exact is None else mode.sign * exact
    if gradient is None:
        if not np.array_equal(runs.u[-len(u) :], difference_points(u)):
            return None
        gradient = response[-len(u) :] - response[surprise.row]
    largest = np.abs(gradient).max()
    direction = u
    if 0 < largest < np.inf:
        direction = gradient / (-largest if surprise.event.is_likely else largest)
    return np.asarray(direction / np.linalg.norm(direction))


def first_points_of_mode(direction: Array, estimates: Sequence[RoundEstimate]) -> Array:
    """Return a few points along a new mode's normal, which show the kriging how near the origin the mode comes."""
    distance = notable_distance(max(_beta(estimate) for estimate in estimates))
    return np.outer(distance * np.array(_FIRST_RUN_SHARES), direction)


def with_direction(directions: Array, direction: Array) -> Array:
    """Return the important directions, if there are any, with a further row so that they span this direction too."""
    outside = direction - directions.T @ (directions @ direction)
    length = np.linalg.norm(outside)
    if not len(directions) or length < _NEGLIGIBLE_PART:
        return directions
    return np.vstack([directions, outside / length])
