"""Rules `active_round`, `active_solve` and `active`: failure probabilities by active learning."""

from pathlib import Path

import numpy as np

from stochfem.arrays import Array
from stochfem.reliability.active.directions import directions_of
from stochfem.reliability.active.records import Round
from stochfem.reliability.active.rounds import Known, Learnt, events_of, first_round, next_round
from stochfem.solver import Solver
from stochfem.store.contents import BatchCounts
from stochfem.store.designs import read_design
from stochfem.store.layout import ActiveFolder, ActiveRound, PointsFile, share_of
from stochfem.store.problems import StoredProblem
from stochfem.store.runs import Runs
from stochfem.store.tasks import ActiveTask
from stochfem.summary.findings import OutputReliability


def _solved(problem: StoredProblem, u: Array) -> tuple[Runs, int]:
    with Solver(problem, ActiveTask.source) as solver:
        return solver.stored(u, problem.joint.physical(u)), solver.solved


class _Learning:
    def __init__(self, folder: ActiveFolder, points: PointsFile) -> None:
        self.folder, self.task, self._problem = folder, folder.task.read(), StoredProblem(folder.problem)
        self._design, u = read_design(points, self.task.size), points.content.read().u
        assert u is not None
        self._u, self.is_stopped = u[: len(self._design.x)], bool(self._design.reason_to_stop(self.task.failed_runs))

    def known(self, added: Array) -> Known:
        runs = Runs.joined([self._design.runs, _solved(self._problem, added)[0]]) if len(added) else self._design.runs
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
    runs, solved = _solved(StoredProblem(chosen.folder.problem), content.added[-content.batch :][share])
    counts = BatchCounts(solved=solved, reused=len(runs) - solved, failed=len(runs.failures))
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
    result.write(
        OutputReliability(output=task.output, records=records, join=question.join, modes=modes, learning=shown)
    )
