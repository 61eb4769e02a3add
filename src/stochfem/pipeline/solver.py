"""The model at any points: from the store where they are solved, and into it where they are not."""

import multiprocessing
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import repeat
from typing import Self, TypeVar

import numpy as np

from stochfem.core.arrays import Array, blocks
from stochfem.core.errors import RunFailed, RunLimits
from stochfem.models.external.spec import RunsUserCode, run_settings
from stochfem.models.protocols import HasBounds
from stochfem.models.runs import Lengths, Runs, checked_runs, point_ids
from stochfem.models.sample import Sample
from stochfem.store.claims import Claims
from stochfem.store.contents import FailedRun
from stochfem.store.layout import ProblemFolder
from stochfem.store.problems import StoredProblem
from stochfem.store.progress import Progress
from stochfem.store.runs import RunStore
from stochfem.store.same_points import SamePoints
from stochfem.store.tasks import RunSettings, gradient_source, holds_plain_runs, trace_source

T = TypeVar("T")
# Of the failed runs in a bulk sample of a cheap model, this many are kept and listed.
MOST_LISTED = 1000


def _failed(ids: Array, failure: RunFailed) -> Runs:
    limits = dict.fromkeys(ids.tolist(), failure.limits) if failure.limits else {}
    return Runs(ids, {}, dict.fromkeys(ids.tolist(), str(failure)), limits)


class Solver:
    """Solves the points that one source of runs lacks. Use it as a context, so that its journal becomes a file.

    `workers` processes share an external model's runs. `batch` is given for the runs of a design. With
    `keep_gradients`, a point that has to be solved anyway gets its gradients too, for a design that may want them.
    """

    def __init__(
        self,
        problem: StoredProblem,
        source: str,
        workers: int = 1,
        batch: str | None = None,
        keep_gradients: bool = False,
    ) -> None:
        self.problem = problem
        self._model = problem.spec.model
        self._source = source
        self._workers = workers
        self._is_design = batch is not None
        self._keep_gradients = keep_gradients or (
            self._model.traits.offers_gradients and not self._model.traits.is_vectorised
        )
        # A user's solver is worth a search of the other sources. Other models are quicker than that.
        searches = self._model.traits.is_external and not self._model.traits.is_vectorised and holds_plain_runs(source)
        by_value = searches and problem.repeats_points
        self.store = RunStore(problem.folder.runs(source), with_points=by_value)
        self.gradients = RunStore(problem.folder.runs(gradient_source(source)))
        self._same_points = SamePoints(problem.folder, source, self.store, by_value) if searches else None
        self._claims = Claims(problem.claims_file(source))
        self._progress = Progress(problem.folder.store, batch, problem.for_budget)
        self._traces: RunStore | None = None
        self._pool: ProcessPoolExecutor | None = None
        self.solved = 0
        # Those of the runs that it has returned, by id.
        self.failed_runs: dict[int, FailedRun] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
        if failure is None:
            self.store.close()
            self.gradients.close()
            if self._traces:
                self._traces.close()
            self._progress.report(final=True)

    def _keep_trace(self, point_id: Array, x: Array, trace: Mapping[str, Array]) -> None:
        self._traces = self._traces or RunStore(self.problem.folder.runs(trace_source(self._source)))
        self._traces.keep(Runs(point_id, {key: part[None] for key, part in trace.items()}, {}), x)

    def _sample(self, ids: Array, x: Array, keep_files: bool = True) -> Sample:
        sample = (
            self.problem.sample(x, ids) if self._model.traits.is_vectorised else self.problem.sample(x[0], int(ids[0]))
        )
        if self._model.traits.is_external:
            folder = self.problem.run_folder(int(ids[0])) if keep_files and len(x) == 1 else None
            sample = replace(sample, folder=folder, confirm=self.problem.record_uses)
        if self._is_design and isinstance(self.problem.model, HasBounds):
            sample = replace(sample, keep=partial(self._keep_trace, ids, x))
        return sample

    def _attempt(self, solve: Callable[[], T]) -> T | RunFailed:
        """Return what a call of the model gives, or its failure."""

        def result_or_failure() -> T | RunFailed:
            try:
                return solve()
            except RunFailed as failure:
                return failure

        return self.problem.undisturbed(result_or_failure)

    def _solve(self, ids: Array, x: Array, keep_files: bool = True) -> Runs:
        results = self._attempt(lambda: self.problem.model.solve(self._sample(ids, x, keep_files)))
        if not isinstance(results, RunFailed):
            return checked_runs(ids, results, self._model.traits.is_vectorised)
        if len(x) == 1 or results.every_run:
            return _failed(ids, results)
        # Halving finds the runs that are to blame.
        halves = blocks(len(x), (len(x) + 1) // 2)
        return Runs.joined([self._solve(ids[half], x[half], keep_files) for half in halves])

    def _solve_together(self, ids: Array, x: Array, keep_files: bool) -> Runs:
        parts = blocks(len(x), max(256, 100_000 // x.shape[1]))
        runs = Runs.joined([self._solve(ids[rows], x[rows], keep_files) for rows in parts])
        self.problem.record_uses()
        return runs

    def _note_failures(self, runs: Runs, x: Array) -> None:
        for row in np.flatnonzero(~runs.good):
            point_id = int(runs.ids[row])
            self.failed_runs[point_id] = self.problem.failed_run(point_id, x[row], runs.failures[point_id])

    def unstored(self, u: Array, x: Array, lengths: Lengths | None = None) -> Runs:
        """Solve a bulk sample of a cheap model. Only its first failed runs are stored, so that they can be retried."""
        ids = point_ids(u) if self._model.traits.is_external else np.arange(len(x), dtype=np.uint64)
        runs = self._solve_together(ids, x, keep_files=False).of_lengths(lengths)
        rows = np.flatnonzero(~runs.good)[: MOST_LISTED - len(self.failed_runs)]
        if len(rows):
            named = point_ids(u[rows])
            reasons = [runs.failures[point_id] for point_id in ids[rows].tolist()]
            failed = Runs(named, {}, dict(zip(named.tolist(), reasons, strict=True)))
            self._note_failures(failed, x[rows])
            is_new = self.store.rows(named) < 0
            if is_new.any():
                self.store.keep(failed[is_new], x[rows][is_new])
        return runs

    def _may_succeed_after(self, limits: RunLimits) -> bool:
        """Return whether a run that failed under these limits has a better chance under this model's."""
        return isinstance(self._model, RunsUserCode) and self._model.may_succeed_after(limits)

    def _lacks_value(self, ids: Array) -> Array:
        """Return for each point whether it has no run, or one that failed under tighter limits than this model's."""
        lacking = self.store.rows(ids) < 0
        limits = self.store.runs.limits
        retried = [point_id for point_id, own in limits.items() if self._may_succeed_after(own)]
        return np.asarray(lacking | np.isin(ids, np.array(retried, dtype=np.uint64), kind="sort"))

    def _lacks_gradient(self, ids: Array) -> Array:
        has_failed = np.isin(ids, np.array(list(self.store.runs.failures), dtype=np.uint64), kind="sort")
        return np.asarray((self.gradients.rows(ids) < 0) & ~has_failed)

    def _solve_with_gradients(self, point_id: Array, x: Array, is_new: bool, asked: bool) -> None:
        """Solve one point and store its gradients. Its value is stored only if it `is_new`.

        A gradient that was `asked` for and not given is stored as NaN. If the run of a stored point fails, that is
        noted with its gradient, so that a retry finds it.
        """
        solved = self._attempt(lambda: self.problem.with_gradients(self._sample(point_id, x)))
        if isinstance(solved, RunFailed):
            runs = _failed(point_id, solved)
            gradients = {name: np.full(x.size, np.nan) for name in self._model.output_names}
        else:
            runs = checked_runs(point_id, solved[0], self._model.traits.is_vectorised)
            gradients = solved[1]
        self.problem.record_uses()
        is_wanted = asked or any(np.isfinite(own).all() for own in gradients.values())
        if is_wanted and not (is_new and runs.failures):
            self.gradients.keep(Runs(point_id, {name: own[None] for name, own in gradients.items()}, runs.failures), x)
        if is_new:
            self.store.keep(runs, x)

    def _copy_same_point(self, point_id: Array, x: Array) -> bool:
        """Store a run that was made at this point under another name, if there is one. Returns whether there is."""
        if self._same_points is None:
            return False
        for source, other_id in self._same_points.find(point_id, x):
            store = self._same_points.store(source)
            run = store.runs[store.rows(other_id)]
            if any(map(self._may_succeed_after, run.limits.values())):
                continue
            gradients = RunStore(self.problem.folder.runs(gradient_source(source)))
            if gradients.rows(other_id)[0] >= 0:
                self.gradients.keep(gradients.runs[gradients.rows(other_id)].renamed(point_id), x)
            self.store.keep(run.renamed(point_id), x)
            return True
        return False

    def solve_point(self, point_id: Array, x: Array, is_new: bool, gradients: bool) -> bool:
        """Solve one point and store it, unless another job or source has it. Returns whether it was solved here.

        `is_new` says that its value was lacking, and not only its gradients.
        """
        name = self._same_points.name(point_id, x) if self._same_points else int(point_id[0])
        with self._claims.holding(name) as was_solved:
            if was_solved:
                (self._same_points or self.store).refresh()
                self.gradients.refresh()
                is_new = bool(self._lacks_value(point_id)[0])
            is_copied = is_new and self._copy_same_point(point_id, x)
            is_new = is_new and not is_copied
            if (was_solved or is_copied) and not is_new and not (gradients and self._lacks_gradient(point_id)[0]):
                return False
            # A further variable numbers the truncated part of the fields, and such a run has no use for a gradient.
            is_plain = holds_plain_runs(self._source) and x.shape[1] == self.problem.joint.size
            if gradients or (self._keep_gradients and is_plain):
                self._solve_with_gradients(point_id, x, is_new, gradients)
            else:
                runs = self._solve(point_id, x)
                self.problem.record_uses()
                self.store.keep(runs, x)
        return True

    def _solve_each(self, ids: Array, x: Array, are_new: Array, gradients: bool) -> None:
        arguments = ids[:, None], x[:, None], are_new.tolist(), repeat(gradients)
        is_shared = self._workers > 1 and len(x) > 1
        if is_shared and self._pool is None:
            start = self.problem.folder, run_settings(self._model), self._source
            self._pool = ProcessPoolExecutor(self._workers, multiprocessing.get_context("spawn"), _start_worker, start)
        outcomes = (
            self._pool.map(_solve_in_worker, *arguments)
            if is_shared and self._pool
            else map(self.solve_point, *arguments)
        )
        for was_solved in outcomes:
            if was_solved:
                self.solved += 1
                self._progress.advance(1)
            else:
                self._progress.expect(-1)
        if is_shared:
            self.store.refresh()
            self.gradients.refresh()

    def stored(self, u: Array, x: Array, gradients: bool = False, lengths: Lengths | None = None) -> Runs:
        """Return the runs at the points with standard normal variables u and physical values x, in their order.

        A run whose outputs have other `lengths`, by default those of most of these runs, counts as failed.
        """
        return self.named(point_ids(u), x, gradients, lengths)

    def named(self, ids: Array, x: Array, gradients: bool = False, lengths: Lengths | None = None) -> Runs:
        """Return the runs with these ids, as `stored` does."""
        are_new = self._lacks_value(ids)
        missing = np.flatnonzero(are_new | self._lacks_gradient(ids) if gradients else are_new)
        missing = np.sort(missing[np.unique(ids[missing], return_index=True)[1]])
        self._progress.expect(len(missing))
        if self._model.traits.is_vectorised and not gradients and not self.problem.for_budget:
            for block in blocks(len(missing), self._model.traits.runs_at_once):
                rows = missing[block]
                self.store.add(self._solve_together(ids[rows], x[rows], keep_files=True), x[rows])
                self.solved += len(rows)
                self._progress.advance(len(rows))
        else:
            self._solve_each(ids[missing], x[missing], are_new[missing], gradients)
        runs = self.store.runs[self.store.rows(ids)].of_lengths(lengths)
        self._note_failures(runs, x)
        return runs


class ModelFunction:
    """The outputs as a function of standard normal variables. A costly model's runs are stored; a cheap one's are not.

    With `gradients`, a single point is solved with its gradient, which a search is likely to want next.
    """

    def __init__(self, solver: Solver, gradients: bool) -> None:
        self._solver = solver
        self._problem = solver.problem
        self._gradients = gradients
        # The first good runs set the length of each output for all that follow.
        self._lengths: Lengths = {}

    @property
    def failure_reasons(self) -> list[str]:
        """Why each failed run so far has failed."""
        return [run.reason for run in self._solver.failed_runs.values()]

    def __call__(self, u: Array) -> dict[str, Array]:
        joint = self._problem.joint
        model = self._problem.spec.model
        if model.traits.is_cheap:
            runs = self._solver.unstored(u, joint.physical(u, bulk=True), self._lengths)
        else:
            runs = self._solver.stored(u, joint.physical(u), self._gradients and len(u) == 1, self._lengths)
        self._lengths = self._lengths or runs.usual_lengths()
        return {name: runs.outputs.get(name, np.full(len(u), np.nan)) for name in model.output_names}

    def gradient(self, output: str, u: Array) -> Array | None:
        """Return an output's gradient by the standard normal variables at one point, or None if it has none."""
        x = self._problem.joint.physical(u[None])
        if self._problem.spec.model.traits.is_cheap:
            try:
                gradient = self._problem.with_gradients(self._problem.sample(x))[1][output][None]
            except RunFailed:
                return None
        elif self._solver.stored(u[None], x, True, self._lengths).failures:
            return None
        else:
            store = self._solver.gradients
            gradient = store.runs.outputs[output][store.rows(point_ids(u[None]))]
        return self._problem.joint.gradients_by_normal(x, gradient)[0] if np.isfinite(gradient).all() else None


_worker: list[Solver] = []


def _start_worker(folder: ProblemFolder, settings: RunSettings, source: str) -> None:
    _worker.append(Solver(StoredProblem(folder, settings=settings), source))


def _solve_in_worker(point_id: Array, x: Array, is_new: bool, gradients: bool) -> bool:
    return _worker[0].solve_point(point_id, x, is_new, gradients)
