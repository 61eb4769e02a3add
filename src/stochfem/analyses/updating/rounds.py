"""One round of updating: judge the last runs, sample the posterior and the events anew, and propose further runs.

The readings are learnt first. Once their runs have passed a check, the predictions and the events follow.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from stochfem.analyses.context import Proposal, Round
from stochfem.analyses.reliability.estimate import beta_from_pf
from stochfem.analyses.updating.accuracy_checks import (
    Check,
    Site,
    event_sites,
    posterior_sites,
    readings_check_name,
)
from stochfem.analyses.updating.consistency import consistency
from stochfem.analyses.updating.density import Event, PosteriorDensity, sample_events
from stochfem.analyses.updating.exploration import exploration_points, follow_up_point
from stochfem.analyses.updating.krigings import Hyperparameters
from stochfem.analyses.updating.readings import NOTHING_GIVEN, Given
from stochfem.analyses.updating.responses import Column, column_values
from stochfem.core.arrays import Array
from stochfem.core.records import Numbers, Record
from stochfem.models.runs import Runs
from stochfem.numerics.inference.markov_chains import Chains
from stochfem.numerics.probability.joint import Joint

# The number and the length of the sampler's chains in a round, and their length before the loop ends.
_CHAINS = 200
_CHAIN_LENGTH = 20
_LAST_CHAIN_LENGTH = 40
# The checks look at one of so many of the chains' states.
_THINNING = 2
# New runs pass a check if their error is under so many times its tolerance. They are then fitted too, which lowers it.
_PASSING_FACTOR = 1.6
# A round has about so many runs, shared among the sites that need any. The most uncertain sites come first.
_RUNS_PER_ROUND = 4
_MOST_SITES_PER_ROUND = 8
_MOST_RUNS_PER_SITE = 3
# An event is sampled with all the points that lie within so many of the kriging's stds of it.
_ADDED_STDS = 2
# The loop gives up a check after so many failed runs, and ends after so many rounds with unexplained readings.
_MOST_FAILED_RUNS = 6
_MOST_UNEXPLAINED_ROUNDS = 4


class Prediction(Record):
    """What the surrogate predicted for one check, at the points of one proposal."""

    check: str
    proposal: int
    columns: list[Column]
    means: Numbers
    scales: Numbers
    tolerance: float


class CheckHistory(Record):
    """How the runs for one check have gone, since the last ones that did not pass it."""

    passed_rounds: int = 0
    failed_runs: int = 0
    error: float | None = None
    """The root mean square error of the worst column in the latest runs, in units of its scale."""


class UpdatingRound(Round):
    """A round of updating, with all that the next round or the final answers must know."""

    solved: list[Proposal]
    """The proposals that were solved before this round, beginning with any of earlier loops."""
    hyperparameters: dict[str, Hyperparameters] = Field(default_factory=dict)
    predictions: list[Prediction] = Field(default_factory=list)
    histories: dict[str, CheckHistory] = Field(default_factory=dict)
    confirmed: list[str] = Field(default_factory=list)
    """The names of the checks that need no further run."""
    has_explored: bool = False
    """Whether the points for finding further modes and ways to fail have been proposed."""
    explored: Numbers | None = None
    """The far points of `exploration_points`, if this round proposes them. The next may add a run between them."""
    unexplained_rounds: int = 0
    """For how many rounds in a row the readings have been unexplained."""


def judged_histories(previous: UpdatingRound, solve: Callable[[Proposal], Runs]) -> dict[str, CheckHistory]:
    """Return the history of each check, after the runs that a round proposed are compared with its predictions."""
    histories = dict(previous.histories)
    runs = {i: solve(previous.proposals[i]) for i in {prediction.proposal for prediction in previous.predictions}}
    for prediction in previous.predictions:
        history = histories.get(prediction.check, CheckHistory())
        own_runs = runs[prediction.proposal]
        good = own_runs.good
        history = history.replaced(failed_runs=history.failed_runs + len(own_runs.failures))
        if good.any():
            differences = column_values(own_runs.outputs, prediction.columns) - prediction.means
            relative = (differences / prediction.scales)[good].clip(-1e100, 1e100)
            error = float(np.sqrt(np.mean(relative**2, axis=0)).max())
            history = history.replaced(passed_rounds=history.passed_rounds + 1, error=error)
            if error > _PASSING_FACTOR * prediction.tolerance:
                history = CheckHistory(error=error, failed_runs=len(own_runs.failures))
        histories[prediction.check] = history
    return histories


def _is_confirmed(check: Check, history: CheckHistory) -> bool:
    """Return whether new runs have passed a check often enough, and the kriging expects to pass it everywhere."""
    if check.is_optional and check.expected_error <= check.tolerance / 2:
        return True
    return history.passed_rounds >= check.rounds and check.expected_error <= check.tolerance


def _chosen_rows(checks: Sequence[Check], count: int, starts_plain: bool) -> Array:
    """Return the rows of the points to solve. Half are plain draws, and half the most uncertain of many draws."""
    uncertainty = np.max([check.uncertainty for check in checks], axis=0)
    parts = np.array_split(np.arange(len(uncertainty)), min(count, len(uncertainty)))
    is_plain = (np.arange(len(parts)) + starts_plain) % 2 == 1
    pairs = zip(parts, is_plain, strict=True)
    return np.array([rows[0 if plain else uncertainty[rows].argmax()] for rows, plain in pairs])


def _prediction(check: Check, proposal: int, rows: Array) -> Prediction:
    """Return what a check predicts at some of its points, which are those of the proposal with this number."""
    scales = check.scales_for_runs(rows)
    return Prediction(
        check=check.name,
        proposal=proposal,
        columns=check.columns,
        means=check.means[rows],
        scales=scales,
        tolerance=check.tolerance,
    )


@dataclass(frozen=True)
class RoundPlanner:
    """The choice of one round's runs, given the posterior on the latest krigings."""

    density: PosteriorDensity
    events: Sequence[Event]
    joint: Joint
    number: int
    gradients: bool
    """Whether the runs are to be solved with their gradients."""
    rng: np.random.Generator

    def _proposal(self, points: Array, given: Given) -> Proposal:
        """Return the proposal to solve some of the sampler's points."""
        return Proposal(u=points[:, : self.joint.size], given=dict(given), gradients=self.gradients)

    def _with_runs(self, state: UpdatingRound, sites: Sequence[Site]) -> UpdatingRound:
        """Return `state` with the checks that are confirmed, and with runs at each site that has an open one."""
        confirmed = []
        open_sites = []
        for site in sites:
            open_checks = []
            for check in site.checks:
                history = state.histories.get(check.name, CheckHistory())
                if _is_confirmed(check, history):
                    confirmed.append(check.name)
                elif history.failed_runs < _MOST_FAILED_RUNS:
                    open_checks.append(check)
            if open_checks:
                open_sites.append((site, open_checks))
        open_sites.sort(key=lambda entry: -max(check.expected_error for check in entry[1]))
        proposals = []
        predictions = []
        for i, (site, open_checks) in enumerate(open_sites[:_MOST_SITES_PER_ROUND]):
            count = min(_MOST_RUNS_PER_SITE, max(1, _RUNS_PER_ROUND // len(open_sites)))
            rows = _chosen_rows(open_checks, count, (self.number + i) % 2 == 1)
            proposals.append(self._proposal(open_checks[0].u[rows], site.given))
            predictions += [_prediction(check, i, rows) for check in site.checks]
        return state.replaced(confirmed=confirmed, proposals=proposals, predictions=predictions)

    def _follow_ups(self, centre: Array, explored: Array) -> list[Proposal]:
        """Return a run for each output that the explored points show to bend towards one of its events."""
        proposals = []
        single_modes = {(event.modes[0].output, event.modes[0].side): event for event in self.events if not event.join}
        for event in single_modes.values():
            predict = self.density.responses.predictor(NOTHING_GIVEN, event.columns)
            excesses = event.excesses(predict(np.vstack([centre, explored]))[0])[:, 0]
            proposals += [self._proposal(u[None], NOTHING_GIVEN) for u in follow_up_point(centre, explored, excesses)]
        return proposals

    def _planned(self, state: UpdatingRound, knows_readings: bool, chain_length: int) -> UpdatingRound:
        """Return the round that follows from one sample of the posterior and, if `knows_readings`, of the events."""
        density = self.density
        chains = Chains(_CHAINS, chain_length, self.rng)
        posterior, _ = density.sample(chains)
        checked = slice(_CHAINS * chain_length // _THINNING)
        sites = posterior_sites(density, posterior[checked], with_predictions=knows_readings)
        if knows_readings and self.events:
            exceedances = sample_events(density, self.events, posterior, chains, _ADDED_STDS)
            for i, (event, exceedance) in enumerate(zip(self.events, exceedances, strict=True)):
                sites += event_sites(density, event, i, exceedance.sample.u[checked], posterior[checked])
        is_unexplained = consistency(density, posterior[checked]).is_unexplained
        planned = self._with_runs(state, sites)
        planned = planned.replaced(unexplained_rounds=state.unexplained_rounds + 1 if is_unexplained else 0)
        if planned.unexplained_rounds >= _MOST_UNEXPLAINED_ROUNDS:
            return planned.replaced(proposals=[], predictions=[])
        if state.explored is not None:
            follow_ups = self._follow_ups(posterior[:, : self.joint.size].mean(axis=0), state.explored)
            return planned.replaced(proposals=planned.proposals + follow_ups, explored=None)
        if state.has_explored or not knows_readings:
            return planned
        return self._with_exploration(planned, posterior, chains)

    def _with_exploration(self, planned: UpdatingRound, posterior: Array, chains: Chains) -> UpdatingRound:
        """Return a round with further runs far out along each variable, given points of the posterior."""
        density = self.density
        probabilities = [event.probability for event in sample_events(density, self.events, posterior, chains)]
        beta = beta_from_pf(min(probabilities)) if probabilities else None
        far = exploration_points(self.joint, posterior[:, : self.joint.size], beta, list(density.likelihood.columns))
        # What those runs show may change the surrogate, so every check must be passed anew.
        histories = {name: history.replaced(passed_rounds=0) for name, history in planned.histories.items()}
        proposals = planned.proposals + [self._proposal(u, given) for given, u in far.items()]
        planned = planned.replaced(proposals=proposals, histories=histories, confirmed=[], has_explored=True)
        return planned.replaced(explored=np.concatenate(list(far.values()))) if far else planned

    def next_round(self, state: UpdatingRound) -> UpdatingRound:
        """Return `state` with the checks that are confirmed, and with the runs that the others need."""
        names = [readings_check_name(given) for given in self.density.likelihood.columns]
        # An error of a whole scale moves the posterior so far that the other checks were made at the wrong points.
        errors = [state.histories.get(name, CheckHistory()).error for name in names]
        knows_readings = max((error for error in errors if error is not None), default=np.inf) <= 1
        if not knows_readings:
            # Only the count of the failed runs is kept.
            kept = {name: history.failed_runs for name, history in state.histories.items() if history.failed_runs}
            state = state.replaced(histories={name: CheckHistory(failed_runs=count) for name, count in kept.items()})
        planned = self._planned(state, knows_readings, _CHAIN_LENGTH)
        if planned.is_last:
            # Longer chains may find a region that the short ones have missed.
            planned = self._planned(state, knows_readings, _LAST_CHAIN_LENGTH)
        return planned
