"""Rules `active_round`, `active_solve` and `active`: failure probabilities by active learning."""

from pathlib import Path

import numpy as np

from stochfem.analyses.findings import OutputReliability
from stochfem.analyses.reliability.active.directions import directions_of
from stochfem.analyses.reliability.active.records import Round
from stochfem.analyses.reliability.active.rounds import Known, Learnt, events_of, first_round, next_round
from stochfem.core.arrays import Array
from stochfem.models.runs import Runs
from stochfem.pipeline.solver import Solver
from stochfem.store.contents import BatchCounts, FailedRun, FailedRunList
from stochfem.store.designs import read_design
from stochfem.store.layout import ActiveFolder, ActiveRound, PointsFile, failed_runs_beside, share_of
from stochfem.store.problems import StoredProblem
from stochfem.store.tasks import ActiveTask


class _Learning:
    def __init__(self, folder: ActiveFolder, points: PointsFile) -> None:
        self.folder = folder
        self.task = folder.task.read()
        self._problem = StoredProblem(folder.problem, settings=self.task.settings)
        self._design = read_design(points, self.task.size)
        u = points.content.read().u
        assert u is not None
        self._u = u[: len(self._design.x)]
        self.is_stopped = bool(self._design.reason_to_stop(self.task.failed_runs))
        # Among the added points that were last asked for.
        self.failed_runs: list[FailedRun] = []

    def known(self, added: Array) -> Known:
        """Return the runs of the design and those at the added points, which are solved if the store lacks them."""
        runs = self._design.runs
        if len(added):
            with Solver(self._problem, ActiveTask.source) as solver:
                further = solver.stored(added, self._problem.joint.physical(added), lengths=runs.usual_lengths())
            self.failed_runs = list(solver.failed_runs.values())
            runs = Runs.joined([runs, further])
        return Known(self._problem.joint, np.concatenate([self._u, added]), runs.outputs, len(self._u))

    def after(self, last: Round, number: int) -> Round:
        return next_round(self.task.question, self.task.output, self.known(last.added), last, number, self.task.batch)

    def _first(self) -> Round:
        none = self._u[:0]
        if self.is_stopped:
            return Round(runs=len(self._u), directions=none, fits=[], beliefs=[], added=none, batch=0)
        known = self.known(none)
        modes = {
            (m.output, m.side): m
            for event in events_of(self.task.question, self.task.output, known)
            for m in event.modes
        }
        return first_round(
            self.task.question, known, directions_of(known, list(modes.values()), self._design.gradients)
        )

    def round(self, number: int) -> Round:
        """From the store, or else made and stored. The one before must be there."""
        if not (file := self.folder.round(number).content).path.exists():
            file.write(self.after(self.folder.round(number - 1).content.read(), number) if number else self._first())
        return file.read()


def learn(path: Path, points_path: Path) -> None:
    _Learning(ActiveRound(path).folder, PointsFile(points_path)).round(ActiveRound(path).number)


def solve_chosen(path: Path) -> None:
    chosen, share = ActiveRound.of_receipt(path), share_of(path)
    content = chosen.content.read()
    problem = StoredProblem(chosen.folder.problem, settings=chosen.folder.task.read().settings)
    u = content.added[-content.batch :][share]
    with Solver(problem, ActiveTask.source) as solver:
        runs = solver.stored(u, problem.joint.physical(u))
    counts = BatchCounts(solved=solver.solved, reused=len(runs) - solver.solved, failed=len(runs.failures))
    chosen.receipt(share.start, share.step).write(counts)


def active(path: Path, points_path: Path) -> None:
    learning, max_runs = _Learning(ActiveFolder(path.parent), PointsFile(points_path)), int(path.stem.split("-")[1])
    task, result = learning.task, learning.folder.result(max_runs)
    if learning.is_stopped:
        result.write(OutputReliability(output=task.output, records=[]))
        return
    rounds = [learning.round(0)]
    while rounds[-1].batch and len(rounds[-1].added) <= max_runs:
        rounds.append(learning.round(len(rounds)))
    if len(rounds) == 1:
        rounds.append(learning.after(rounds[0].replaced(added=rounds[0].added[:max_runs]), 1))
    last, question = rounds[-1], task.question
    learnt = Learnt(question, task.output, learning.known(last.added[: len(last.added) - last.batch]), last)
    shown = learnt.shown(rounds[1:], records := learnt.records())
    modes = [OutputReliability(output=mode.output, records=[learnt.of_mode(mode)]) for mode in question.modes]
    failed_runs_beside(path).write(FailedRunList(runs={"active learning": learning.failed_runs}))
    result.write(
        OutputReliability(output=task.output, records=records, join=question.join, modes=modes, learning=shown)
    )
