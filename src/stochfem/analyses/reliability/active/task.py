"""The task `active`: failure probabilities by active learning, and the loop that chooses its runs."""

from typing import ClassVar, cast

import numpy as np

from stochfem.analyses.context import Context, Proposal, Round
from stochfem.analyses.data_error.scenarios import Scenarios
from stochfem.analyses.interface import Loop, Need, RoundsTask
from stochfem.analyses.reliability.active.directions import important_directions
from stochfem.analyses.reliability.active.events import SolvedRuns, events_to_learn
from stochfem.analyses.reliability.active.final_estimates import FinalEstimates
from stochfem.analyses.reliability.active.mode_search import SearchAids
from stochfem.analyses.reliability.active.records import LearningRound
from stochfem.analyses.reliability.active.rounds import first_round, next_round
from stochfem.analyses.reliability.axes import axes_of
from stochfem.analyses.reliability.records import RELIABILITY_SOURCE, Question
from stochfem.analyses.reliability.result import OutputReliability
from stochfem.core.arrays import Array
from stochfem.core.records import Record
from stochfem.models.runs import Runs

_NEEDS = (Need.FIRST_RUNS, Need.MODEL)


def _solved_runs(context: Context, added: Array) -> SolvedRuns:
    """Return the design's runs followed by those at the added points, which are solved if they are not stored."""
    design = context.design()
    assert design.u is not None
    runs = Runs.joined([design.runs, context.solve(Proposal(u=added))]) if len(added) else design.runs
    return SolvedRuns(context.problem.joint, np.concatenate([design.u, added]), runs.outputs, len(design.u))


def _search_aids(context: Context) -> SearchAids:
    """Return the problem's axes, and a function for the model's gradients if the design has them."""

    def gradient(output: str, u: Array) -> Array | None:
        with context.output_function(gradients=True) as model:
            return model.gradient(output, u)

    axes = axes_of(context.problem.joint, context.problem.fields, is_cheap=False)
    return SearchAids(axes.rows, gradient if context.design().gradients else None)


class ActiveLearning(Loop):
    """The loop in which each round fits a kriging to the runs so far, and proposes the most informative points."""

    name: ClassVar[str] = "active_learning"
    needs: ClassVar[tuple[Need, ...]] = _NEEDS
    label: ClassVar[str] = "active learning"
    round_type: ClassVar[type[Round]] = LearningRound

    output: str
    """The name of the output, or of the system."""
    question: Question
    batch: int
    """How many points a round proposes."""

    @property
    def source(self) -> str:
        """The name under which its runs are stored, which all the reliability methods share."""
        return RELIABILITY_SOURCE

    def next_round(self, context: Context, previous: Round | None, number: int) -> LearningRound:
        """Return the next round. The first proposes widely spread points, since a design stays near the centre."""
        if isinstance(previous, LearningRound):
            runs = _solved_runs(context, previous.added)
            return next_round(self.question, self.output, runs, previous, number, self.batch, _search_aids(context))
        runs = _solved_runs(context, np.zeros((0, context.problem.joint.size)))
        events = events_to_learn(self.question, self.output, runs)
        modes = {(mode.output, mode.side): mode for event in events for mode in event.modes}
        directions = important_directions(runs, list(modes.values()), context.design().gradients)
        return first_round(self.question, runs, directions)


class ActiveLearningTask(RoundsTask):
    """The probabilities of one output or system, from the kriging model of the last round."""

    name: ClassVar[str] = "active"
    needs: ClassVar[tuple[Need, ...]] = _NEEDS
    label: ClassVar[str] = ActiveLearning.label
    resources: ClassVar[str] = "model_reliability"
    result_type: ClassVar[type[Record]] = OutputReliability

    learning: ActiveLearning

    @property
    def source(self) -> str:
        """The name under which the loop's runs are stored."""
        return self.learning.source

    def loop(self) -> ActiveLearning:
        """Return the loop that chooses the runs."""
        return self.learning

    def expected_runs(self, variables: int) -> int:
        """Return a generous count of the runs, which also allows for the time of fitting the kriging models."""
        return self.max_runs + 500 + 50 * variables

    def compute(self, context: Context) -> OutputReliability:
        """Return the probabilities, with each failure mode's and with the history that the figures show."""
        question = self.learning.question
        output = self.learning.output
        rounds = cast(list[LearningRound], context.rounds())
        if len(rounds) == 1:
            # Even the first round's points exceed max_runs, so only the first of them are solved.
            shortened = rounds[0].replaced(added=rounds[0].added[: self.max_runs])
            rounds.append(self.learning.next_round(context, shortened, 1))
        last_round = rounds[-1]
        solved_points = last_round.added[: len(last_round.added) - last_round.batch]
        final = FinalEstimates(question, output, _solved_runs(context, solved_points), last_round)
        records = final.records()
        history = final.history(rounds[1:], records)
        modes = [OutputReliability(output=mode.output, records=[final.mode_record(mode)]) for mode in question.modes]
        result = OutputReliability(output=output, records=records, join=question.join, modes=modes, learning=history)
        if context.problem.data_fits:
            result = result.replaced(data_ranges=final.data_ranges(Scenarios(context.problem)))
        return result
