"""The tasks of updating, and the loop that chooses its runs."""

from collections.abc import Sequence
from typing import ClassVar, cast

from stochfem.analyses.context import Context, Proposal, Round
from stochfem.analyses.interface import Loop, Need, RoundsTask, Task
from stochfem.analyses.reliability.records import EventModes
from stochfem.analyses.updating.density import Event, PosteriorDensity
from stochfem.analyses.updating.estimates import FinalEstimates
from stochfem.analyses.updating.krigings import Krigings
from stochfem.analyses.updating.likelihood import Likelihood
from stochfem.analyses.updating.measurements import Measurement, readings_of
from stochfem.analyses.updating.records import Posterior
from stochfem.analyses.updating.responses import ChaosResponses, Column, deciding_column
from stochfem.analyses.updating.rounds import RoundPlanner, UpdatingRound, judged_histories
from stochfem.analyses.updating.runs import reusable_proposals, solved_runs, wants_gradients
from stochfem.analyses.updating.trust import Confirmation
from stochfem.core.records import Record
from stochfem.numerics.designs.sampling import stream


def _thresholds(likelihood: Likelihood, events: Sequence[EventModes]) -> dict[Column, list[float]]:
    """Return the readings and the thresholds that each column is compared with."""
    thresholds: dict[Column, list[float]] = {}
    for quantity, value in zip(likelihood.quantity_of, likelihood.values, strict=True):
        thresholds.setdefault(likelihood.quantities[quantity].column, []).append(value)
    for modes, _ in events:
        for mode in modes:
            thresholds.setdefault(deciding_column(mode.output, mode.side, likelihood.lengths), []).append(
                mode.threshold
            )
    return thresholds


class Updating(Loop):
    """The loop in which each round fits krigings to the runs so far, and proposes runs in the posterior."""

    name: ClassVar[str] = "updating_rounds"
    needs: ClassVar[tuple[Need, ...]] = (Need.FIRST_RUNS, Need.MODEL)
    label: ClassVar[str] = "updating"
    round_type: ClassVar[type[Round]] = UpdatingRound

    measurements: list[Measurement]
    events: list[EventModes]
    seed: int

    def _likelihood(self, context: Context) -> Likelihood:
        """Return the likelihood of the readings."""
        lengths = context.design().runs.usual_lengths()
        return Likelihood(readings_of(self.measurements, lengths), lengths)

    def fitted(self, context: Context, state: UpdatingRound, refit: bool) -> tuple[PosteriorDensity, Krigings]:
        """Return the posterior on the krigings of the runs that were solved before a round, and those krigings."""
        likelihood = self._likelihood(context)
        runs = solved_runs(context, state.solved, list(likelihood.columns))
        krigings = Krigings(runs, _thresholds(likelihood, self.events), state.hyperparameters, refit)
        return PosteriorDensity(likelihood, krigings, context.problem.joint.size), krigings

    def next_round(self, context: Context, previous: Round | None, number: int) -> UpdatingRound:
        """Return the next round. The first takes over the runs of earlier loops, such as those for other readings."""
        if isinstance(previous, UpdatingRound):
            solved: list[Proposal] = previous.solved + previous.proposals
            histories = judged_histories(previous, context.solve)
            state = previous.replaced(solved=solved, histories=histories, proposals=[], predictions=[])
        else:
            state = UpdatingRound(solved=reusable_proposals(context, list(self._likelihood(context).columns)))
        density, krigings = self.fitted(context, state, refit=True)
        events = [Event.of(event, krigings) for event in self.events]
        rng = stream(self.seed, f"updating round {number}")
        planner = RoundPlanner(density, events, context.problem.joint, number, wants_gradients(context), rng)
        return planner.next_round(state).replaced(hyperparameters=krigings.hyperparameters)


class UpdatingTask(RoundsTask):
    """The posterior, from the krigings of the last round."""

    name: ClassVar[str] = "updating"
    needs: ClassVar[tuple[Need, ...]] = Updating.needs
    label: ClassVar[str] = Updating.label
    resources: ClassVar[str] = "updating"
    result_type: ClassVar[type[Record]] = Posterior

    updating: Updating
    systems: list[str]
    """The names of those events that are systems."""
    quantiles: list[float]

    @property
    def source(self) -> str:
        """The name under which the loop's runs are stored."""
        return self.updating.source

    def loop(self) -> Updating:
        """Return the loop that chooses the runs."""
        return self.updating

    def expected_runs(self, variables: int) -> int:
        """Return a generous count of the runs, which also allows for the time of the sampler."""
        return self.max_runs + 500 + 50 * variables

    def compute(self, context: Context) -> Posterior:
        """Return the posterior, with the predictions and the probabilities."""
        last_round = cast(UpdatingRound, context.rounds()[-1])
        density, krigings = self.updating.fitted(context, last_round, refit=False)
        confirmation = Confirmation(last_round, list(density.likelihood.columns))
        estimates = FinalEstimates(context.problem, density, confirmation, krigings.run_count, self.updating.seed)
        return estimates.posterior(self.updating.events, self.systems, self.quantiles)


class UpdatingOnTableTask(Task):
    """The posterior, from the surrogates of a table of runs."""

    name: ClassVar[str] = "updating_on_table"
    needs: ClassVar[tuple[Need, ...]] = (Need.SURROGATES,)
    result_type: ClassVar[type[Record]] = Posterior

    measurements: list[Measurement]
    events: list[EventModes]
    systems: list[str]
    """The names of those events that are systems."""
    seed: int
    quantiles: list[float]

    def compute(self, context: Context) -> Posterior:
        """Return the posterior, with the predictions and the probabilities."""
        joint = context.problem.joint
        responses = ChaosResponses(joint, context.surrogates().outputs)
        likelihood = Likelihood(readings_of(self.measurements, responses.lengths), responses.lengths)
        density = PosteriorDensity(likelihood, responses, joint.size)
        calls = int(context.design().runs.good.sum())
        estimates = FinalEstimates(context.problem, density, Confirmation(None, []), calls, self.seed)
        return estimates.posterior(self.events, self.systems, self.quantiles)
