"""One round of active learning, which depends only on the runs so far and on the round before."""

import numpy as np

from stochfem.analyses.context import Proposal
from stochfem.analyses.reliability.active.coordinates import KrigingCoordinates
from stochfem.analyses.reliability.active.events import Event, SolvedRuns, events_to_learn
from stochfem.analyses.reliability.active.exploration import exploration_points, wide_initial_points
from stochfem.analyses.reliability.active.learner import Learner
from stochfem.analyses.reliability.active.mode_search import (
    SearchAids,
    Surprise,
    axis_points,
    direction_of_mode,
    first_points_of_mode,
    nearest_surprise,
    with_direction,
)
from stochfem.analyses.reliability.active.output_kriging import Refit, distinct_rows
from stochfem.analyses.reliability.active.records import LearningRound, RoundEstimate
from stochfem.analyses.reliability.axes import axes_of, difference_points
from stochfem.analyses.reliability.estimate import beta_from_pf
from stochfem.analyses.reliability.records import Question
from stochfem.core.arrays import Array
from stochfem.numerics.designs.sampling import stream

# One round may converge by chance, so learning ends only after this many converged rounds in a row.
REQUIRED_CONVERGED_ROUNDS = 3
# Trying every form of the kriging is slow. It is done once in this many rounds, and after each converged round.
_ROUNDS_BETWEEN_FULL_REFITS = 4
# Exploration looks near the estimated beta within these limits: beyond the design, but not absurdly far out.
_LEAST_EXPLORED_BETA = 1.5
_LARGEST_EXPLORED_BETA = 6.5


def first_round(question: Question, runs: SolvedRuns, directions: Array) -> LearningRound:
    """Return the first round, which fits no kriging and only proposes widely spread points."""
    points = wide_initial_points(KrigingCoordinates(runs.joint, directions), stream(question.seed, "wide start"))
    return LearningRound(
        runs=len(runs.u),
        directions=directions,
        hyperparameters=[],
        estimates=[],
        added=points,
        batch=len(points),
        proposals=[Proposal(u=points)],
    )


def _explore_rarest_event(
    coordinates: KrigingCoordinates,
    runs: SolvedRuns,
    events: list[Event],
    estimates: list[RoundEstimate],
    rng: np.random.Generator,
) -> Array:
    """Return exploration points a little beyond the beta of the rarest event, in directions that no run has covered."""
    event, estimate = min(zip(events, estimates, strict=True), key=lambda pair: pair[1].pf)
    beta = max(min(beta_from_pf(estimate.pf), _LARGEST_EXPLORED_BETA), _LEAST_EXPLORED_BETA)
    is_rare = runs.is_on_rarer_side(event)
    return exploration_points(coordinates, runs.u[~is_rare], runs.u[is_rare], beta, rng)


def fitted_runs(runs: SolvedRuns, learning_round: LearningRound) -> SolvedRuns:
    """Return the runs to which the kriging is fitted, which are all but the unsurprising ones on the axes."""
    return runs.select(~np.isin(np.arange(len(runs.u)), learning_round.axis_rows + learning_round.difference_rows))


def has_converged(learning_round: LearningRound) -> bool:
    """Return whether the kriging of every event has converged in enough rounds in a row."""
    counts = [estimate.converged_rounds for estimate in learning_round.estimates]
    return min(counts, default=0) >= REQUIRED_CONVERGED_ROUNDS


def _proposing(learning_round: LearningRound, points: Array) -> LearningRound:
    """Return the round with these points as the ones to solve next."""
    added = np.concatenate([learning_round.added, points])
    return learning_round.replaced(added=added, batch=len(points), proposals=[Proposal(u=points)])


def _learning_round(
    question: Question, events: list[Event], runs: SolvedRuns, previous: LearningRound, number: int, batch: int
) -> LearningRound:
    """Fit the kriging to these runs, and return round `number` with its estimates and the points to solve next.

    A round proposes the `batch` most informative points. The first round in which every event has converged proposes
    exploration points instead. After three converged rounds in a row it proposes none.
    """
    rng = stream(question.seed, f"round {number}")
    coordinates = KrigingCoordinates(runs.joint, previous.directions, previous.mode_directions)
    converged_counts = [estimate.converged_rounds for estimate in previous.estimates] or [0] * len(events)
    tries_all_forms = number % _ROUNDS_BETWEEN_FULL_REFITS == 1 or min(converged_counts) > 0
    refit = Refit.FORM_AND_PARAMETERS if tries_all_forms else Refit.PARAMETERS
    learner = Learner(coordinates, events, runs, previous.hyperparameters, refit)
    estimates = []
    candidate_sets = []
    for event, converged_rounds in zip(events, converged_counts, strict=True):
        estimate, candidates = learner.estimate_with_candidates(event, converged_rounds, rng)
        estimates.append(estimate)
        candidate_sets.append(candidates)
    all_converged = all(estimate.converged_rounds for estimate in estimates)
    points = np.zeros((0, runs.joint.size))
    if all_converged and not previous.has_explored:
        points = _explore_rarest_event(coordinates, runs, events, estimates, rng)
        estimates = [estimate.replaced(converged_rounds=1) for estimate in estimates]
    is_finished = all(estimate.converged_rounds >= REQUIRED_CONVERGED_ROUNDS for estimate in estimates)
    if not len(points) and not is_finished:
        points = learner.choose_next_points(candidate_sets, batch)
    learnt = previous.replaced(
        hyperparameters=learner.hyperparameters,
        estimates=estimates,
        has_explored=previous.has_explored or all_converged,
    )
    return _proposing(learnt, points[distinct_rows(points)])


def _round_after_surprise(
    runs: SolvedRuns, previous: LearningRound, surprise: Surprise, aids: SearchAids
) -> LearningRound:
    """Return the round that finds the direction of a new mode, or that then starts to learn that mode."""
    direction = direction_of_mode(runs, surprise, aids)
    if direction is None:
        points = difference_points(runs.u[surprise.row])
        return _proposing(
            previous.replaced(difference_rows=list(range(len(runs.u), len(runs.u) + len(points)))), points
        )
    restarted = previous.replaced(
        directions=with_direction(previous.directions, direction),
        mode_directions=[*previous.mode_directions, direction],
        hyperparameters=[],
        estimates=[estimate.replaced(converged_rounds=0) for estimate in previous.estimates],
        has_explored=False,
        difference_rows=[],
        axis_rows=[row for row in previous.axis_rows if row != surprise.row],
    )
    return _proposing(restarted, first_points_of_mode(direction, previous.estimates))


def _search_round(events: list[Event], runs: SolvedRuns, previous: LearningRound, aids: SearchAids) -> LearningRound:
    """Return a round of the search for further modes, once the kriging has converged.

    It follows up a surprise, or else proposes the points on the axes that have not been run. If there are none, it ends
    the learning.
    """
    coordinates = KrigingCoordinates(runs.joint, previous.directions, previous.mode_directions)
    fitted = fitted_runs(runs, previous)
    learner = Learner(coordinates, events, fitted, previous.hyperparameters, Refit.NOTHING)
    if previous.axis_rows:
        surprise = nearest_surprise(learner, runs, events, previous.estimates, np.array(previous.axis_rows))
        if surprise:
            return _round_after_surprise(runs, previous, surprise, aids)
    points = axis_points(learner, runs, events, previous.estimates, aids.axes)
    new_rows = range(len(runs.u), len(runs.u) + len(points))
    return _proposing(previous.replaced(axis_rows=[*previous.axis_rows, *new_rows]), points)


def next_round(
    question: Question,
    output: str,
    runs: SolvedRuns,
    previous: LearningRound,
    number: int,
    batch: int,
    aids: SearchAids | None = None,
) -> LearningRound:
    """Return round `number`: one that refines the kriging or, once that has converged, one that seeks further modes.

    Without `aids`, every variable is taken to be a scalar input.
    """
    events = events_to_learn(question, output, runs)
    current = previous.replaced(runs=len(runs.u))
    if not has_converged(previous):
        current = _learning_round(question, events, fitted_runs(runs, previous), current, number, batch)
        if not has_converged(current):
            return current
    aids = aids or SearchAids(axes_of(runs.joint, {}, is_cheap=False).rows)
    return _search_round(events, runs, current, aids)
