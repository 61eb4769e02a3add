"""One round of updating: judge the last runs, sample the posterior and the events anew, and propose further runs.

The readings are learnt first. Once their runs have passed a check, the predictions and the events follow.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy
from pydantic import Field

from stochfem.analyses.context import Proposal, Round
from stochfem.analyses.updating.accuracy_checks import (
    TOLERANCE,
    Check,
    Site,
    event_sites,
    posterior_sites,
    readings_check_name,
)
from stochfem.analyses.updating.consistency import consistency
from stochfem.analyses.updating.density import Event, PosteriorDensity, sample_events
from stochfem.analyses.updating.exploration import exploration_points
from stochfem.analyses.updating.krigings import Hyperparameters
from stochfem.analyses.updating.readings import NOTHING_GIVEN
from stochfem.analyses.updating.responses import Column, column_values
from stochfem.core.arrays import Array
from stochfem.core.records import Numbers, Real, Record
from stochfem.models.runs import Runs
from stochfem.numerics.inference.markov_chains import Chains
from stochfem.numerics.probability.joint import Joint

# The number and the length of the sampler's chains in a round, and how many of its points the checks look at.
_CHAINS = 200
_CHAIN_LENGTH = 25
_CHECKED_POINTS = 800
# A check is confirmed when the runs of so many rounds in a row have passed it.
_ROUNDS_TO_CONFIRM = 2
# A round has about so many runs, and at least one at each site that needs any.
_RUNS_PER_ROUND = 4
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


class CheckHistory(Record):
    """How the runs for one check have gone, since the last ones that did not pass it."""

    passed_rounds: int = 0
    failed_runs: int = 0
    error: Real = np.inf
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
    """Whether the points for finding further ways to fail have been proposed."""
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
            if error > TOLERANCE:
                history = CheckHistory(error=error, failed_runs=len(own_runs.failures))
        histories[prediction.check] = history
    return histories


def _is_confirmed(check: Check, history: CheckHistory) -> bool:
    """Return whether new runs have passed a check often enough, and the kriging expects to pass it everywhere."""
    if check.is_optional and check.expected_error <= TOLERANCE / 2:
        return True
    return history.passed_rounds >= _ROUNDS_TO_CONFIRM and check.expected_error <= TOLERANCE


def _chosen_rows(checks: Sequence[Check], count: int, is_odd_round: bool) -> Array:
    """Return the rows of the points to solve. Half are plain draws, and half the most uncertain of many draws."""
    uncertainty = np.max([check.relative_stds.max(axis=1) for check in checks], axis=0)
    parts = np.array_split(np.arange(len(uncertainty)), min(count, len(uncertainty)))
    is_plain = (np.arange(len(parts)) + is_odd_round) % 2 == 1
    return np.array(
        [rows[0 if plain else uncertainty[rows].argmax()] for rows, plain in zip(parts, is_plain, strict=True)]
    )


def _proposed(
    sites: Sequence[tuple[Site, list[Check]]], number: int, gradients: bool
) -> tuple[list[Proposal], list[Prediction]]:
    """Return the runs for each site with its open checks, and what is predicted for them."""
    proposals = []
    predictions = []
    for i, (site, open_checks) in enumerate(sites):
        count = 1 if len(sites) > _RUNS_PER_ROUND else max(2, _RUNS_PER_ROUND // len(sites))
        rows = _chosen_rows(open_checks, count, number % 2 == 1)
        proposals.append(Proposal(u=site.u[rows], given=dict(site.given), gradients=gradients))
        predictions += [
            Prediction(check=c.name, proposal=i, columns=c.columns, means=c.means[rows], scales=c.scales_for_runs(rows))
            for c in site.checks
        ]
    return proposals, predictions


def next_round(
    density: PosteriorDensity,
    events: Sequence[Event],
    joint: Joint,
    state: UpdatingRound,
    number: int,
    gradients: bool,
    rng: np.random.Generator,
) -> UpdatingRound:
    """Return `state` with the checks that are confirmed, and with the runs that the others need."""
    chains = Chains(_CHAINS, _CHAIN_LENGTH, rng)
    posterior, _ = density.sample(chains)
    points = posterior[:_CHECKED_POINTS]
    reading_names = [readings_check_name(given) for given in density.likelihood.columns]
    histories = state.histories
    # An error of a whole scale moves the posterior so far that the other checks were made at the wrong points.
    knows_readings = all(histories.get(name, CheckHistory()).error <= 1 for name in reading_names)
    if not knows_readings:
        histories = {name: history for name, history in histories.items() if name in reading_names}
    sites = posterior_sites(density, points, with_predictions=knows_readings)
    exploring = []
    if knows_readings and events:
        exceedances = sample_events(density, events, posterior, chains, _ADDED_STDS)
        for i, (event, exceedance) in enumerate(zip(events, exceedances, strict=True)):
            sites += event_sites(density, event, i, exceedance.sample.u[:_CHECKED_POINTS])
        if not state.has_explored:
            beta = -scipy.special.ndtri(min(exceedance.probability for exceedance in exceedances))
            u = exploration_points(joint, posterior[:, : joint.size], beta)
            exploring = [Proposal(u=u, given=dict(NOTHING_GIVEN), gradients=gradients)]
    confirmed = []
    open_sites = []
    for site in sites:
        open_checks = []
        for check in site.checks:
            history = histories.get(check.name, CheckHistory())
            if _is_confirmed(check, history):
                confirmed.append(check.name)
            elif history.failed_runs < _MOST_FAILED_RUNS:
                open_checks.append(check)
        if open_checks:
            open_sites.append((site, open_checks))
    unexplained_rounds = state.unexplained_rounds + 1 if consistency(density, points).is_unexplained else 0
    state = state.replaced(histories=histories, confirmed=confirmed, unexplained_rounds=unexplained_rounds)
    if unexplained_rounds >= _MOST_UNEXPLAINED_ROUNDS:
        return state
    proposals, predictions = _proposed(open_sites, number, gradients)
    return state.replaced(
        proposals=proposals + exploring, predictions=predictions, has_explored=state.has_explored or bool(exploring)
    )
