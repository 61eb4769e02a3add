"""The runs of a problem's model at any points: read from the store if they are there, and else solved and stored."""

import multiprocessing
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import repeat
from typing import Self, TypeVar

import numpy as np

from stochfem.core.arrays import Array, blocks
from stochfem.core.errors import RunFailed, RunLimits, StudyStopped
from stochfem.models.external.spec import RunsUserCode, run_settings
from stochfem.models.protocols import HasBounds, takes_own_mesh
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
_MAX_LISTED_FAILURES = 1000
# A vectorised model is called with about this many numbers at a time, to bound its memory, but never with few runs.
_VALUES_PER_CALL = 100_000
_MIN_RUNS_PER_CALL = 256


def _failed_runs(ids: Array, failure: RunFailed) -> Runs:
    """Return runs with these ids that have all failed for the same reason, and have no outputs."""
    limits = dict.fromkeys(ids.tolist(), failure.limits) if failure.limits else {}
    return Runs(ids, {}, dict.fromkeys(ids.tolist(), str(failure)), limits)


class Solver:
    """The provider of one source's runs, which solves the points that the store lacks.

    Use it in a `with` block, at whose end the journal of new runs becomes a stored file.

    `workers` processes share an external model's runs. `batch` is the label of the receipt, if the runs are a design's.
    With `keep_gradients`, a point that has to be solved anyway gets its gradients too, for a design that may want them.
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
        traits = self._model.traits
        self._keep_gradients = keep_gradients or (traits.offers_gradients and not traits.is_vectorised)
        # For a user's solver it pays to look for a point among the other sources. Other models solve it sooner.
        searches = traits.is_external and not traits.is_vectorised and holds_plain_runs(source)
        by_value = searches and problem.repeats_points
        self.store = RunStore(problem.folder.runs(source), with_points=by_value)
        self.gradients = RunStore(problem.folder.runs(gradient_source(source)))
        self._same_points = SamePoints(problem.folder, source, self.store, by_value) if searches else None
        self._claims = Claims(problem.claims_file(source))
        self._progress = Progress(problem.folder.store, batch, problem.for_budget)
        self._traces: RunStore | None = None
        self._pool: ProcessPoolExecutor | None = None
        # How many runs were solved here, and not found in the store.
        self.solved = 0
        # The failed ones among the runs that have been returned, by id.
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
        """Store the trace of one run: what its model gives beside the outputs, such as a failure mechanism."""
        self._traces = self._traces or RunStore(self.problem.folder.runs(trace_source(self._source)))
        self._traces.add_to_journal(Runs(point_id, {key: part[None] for key, part in trace.items()}, {}), x)

    def _sample(self, ids: Array, x: Array, keep_files: bool = True) -> Sample:
        """Return what the model is given for the physical points x, of which there is one unless it is vectorised.

        With `keep_files`, a single run of an external model gets a folder in the store for its files.
        """
        if self._model.traits.is_vectorised:
            sample = self.problem.sample(x, ids)
        else:
            sample = self.problem.sample(x[0], int(ids[0]))
        if self._model.traits.is_external:
            folder = self.problem.run_folder(int(ids[0])) if keep_files and len(x) == 1 else None
            sample = replace(sample, folder=folder, confirm=self.problem.record_uses)
        if self._is_design and isinstance(self.problem.model, HasBounds):
            sample = replace(sample, keep=partial(self._keep_trace, ids, x))
        return sample

    def _attempt(self, solve: Callable[[], T]) -> T | RunFailed:
        """Call `solve`, and return its result or the RunFailed that it raised."""

        def result_or_failure() -> T | RunFailed:
            """Call the model, and return its RunFailed in place of raising it."""
            try:
                return solve()
            except RunFailed as failure:
                return failure
            except StudyStopped as stop:
                # A function that has served the whole design may still go wrong on a mesh that the user never chose.
                if self.problem.for_budget and takes_own_mesh(self._model):
                    return RunFailed(str(stop))
                raise

        return self.problem.solve_in_isolation(result_or_failure)

    def _solve(self, ids: Array, x: Array, keep_files: bool = True) -> Runs:
        """Solve the physical points x in one call of the model, and return their runs without storing them.

        If a call with several points fails, its halves are solved apart until the failing points are found.
        """
        results = self._attempt(lambda: self.problem.model.solve(self._sample(ids, x, keep_files)))
        if not isinstance(results, RunFailed):
            return checked_runs(ids, results, self._model.traits.is_vectorised)
        if len(x) == 1 or results.every_run:
            return _failed_runs(ids, results)
        # Halving finds the runs that are to blame.
        halves = blocks(len(x), (len(x) + 1) // 2)
        return Runs.joined([self._solve(ids[half], x[half], keep_files) for half in halves])

    def _solve_in_blocks(self, ids: Array, x: Array, keep_files: bool) -> Runs:
        """Solve a vectorised model at the points x in calls of bounded size, and return the runs unstored."""
        parts = blocks(len(x), max(_MIN_RUNS_PER_CALL, _VALUES_PER_CALL // x.shape[1]))
        runs = Runs.joined([self._solve(ids[rows], x[rows], keep_files) for rows in parts])
        self.problem.record_uses()
        return runs

    def _note_failures(self, runs: Runs, x: Array) -> None:
        """Add the failed ones among these runs, whose physical points are x, to `failed_runs`."""
        for row in np.flatnonzero(~runs.good):
            point_id = int(runs.ids[row])
            self.failed_runs[point_id] = self.problem.failed_run(point_id, x[row], runs.failures[point_id])

    def solve_without_storing(self, u: Array, x: Array, lengths: Lengths | None = None) -> Runs:
        """Solve a large sample of a cheap model, and return its runs.

        No good run is stored. The first failed ones are, so that they can be listed and retried.
        """
        ids = point_ids(u) if self._model.traits.is_external else np.arange(len(x), dtype=np.uint64)
        runs = self._solve_in_blocks(ids, x, keep_files=False).requiring_lengths(lengths)
        rows = np.flatnonzero(~runs.good)[: _MAX_LISTED_FAILURES - len(self.failed_runs)]
        if len(rows):
            failed_ids = point_ids(u[rows])
            reasons = [runs.failures[point_id] for point_id in ids[rows].tolist()]
            failed = Runs(failed_ids, {}, dict(zip(failed_ids.tolist(), reasons, strict=True)))
            self._note_failures(failed, x[rows])
            is_new = self.store.rows(failed_ids) < 0
            if is_new.any():
                self.store.add_to_journal(failed[is_new], x[rows][is_new])
        return runs

    def _may_succeed_after(self, limits: RunLimits) -> bool:
        """Return whether a run that failed under these limits has a better chance under this model's."""
        return isinstance(self._model, RunsUserCode) and self._model.may_succeed_after(limits)

    def _lacks_value(self, ids: Array) -> Array:
        """Return for each point whether it has no run, or one that failed under tighter limits than this model's."""
        lacking = self.store.rows(ids) < 0
        limits = self.store.runs.limits
        retried = [point_id for point_id, run_limits in limits.items() if self._may_succeed_after(run_limits)]
        return np.asarray(lacking | np.isin(ids, np.array(retried, dtype=np.uint64), kind="sort"))

    def _lacks_gradient(self, ids: Array) -> Array:
        """Return for each point whether its gradient is missing from the store, unless its run has failed."""
        has_failed = np.isin(ids, np.array(list(self.store.runs.failures), dtype=np.uint64), kind="sort")
        return np.asarray((self.gradients.rows(ids) < 0) & ~has_failed)

    def _solve_with_gradients(self, point_id: Array, x: Array, is_new: bool, asked: bool) -> None:
        """Solve one point and store its gradients. Its value is stored only if it `is_new`.

        A gradient that was `asked` for and not given is stored as NaN. If the run of a stored point fails, that is
        noted with its gradient, so that a retry finds it.
        """
        solved = self._attempt(lambda: self.problem.solve_with_gradients(self._sample(point_id, x)))
        if isinstance(solved, RunFailed):
            runs = _failed_runs(point_id, solved)
            gradients = {name: np.full(x.size, np.nan) for name in self._model.output_names}
        else:
            outputs, gradients = solved
            runs = checked_runs(point_id, outputs, self._model.traits.is_vectorised)
        self.problem.record_uses()
        is_wanted = asked or any(np.isfinite(gradient).all() for gradient in gradients.values())
        if is_wanted and not (is_new and runs.failures):
            rows = {name: gradient[None] for name, gradient in gradients.items()}
            self.gradients.add_to_journal(Runs(point_id, rows, runs.failures), x)
        if is_new:
            self.store.add_to_journal(runs, x)

    def _copy_same_point(self, point_id: Array, x: Array) -> bool:
        """Copy into this source any run that was made at the same point under another name. Return whether one was."""
        if self._same_points is None:
            return False
        for source, other_id in self._same_points.find(point_id, x):
            store = self._same_points.store(source)
            run = store.runs[store.rows(other_id)]
            if any(map(self._may_succeed_after, run.limits.values())):
                continue
            gradients = RunStore(self.problem.folder.runs(gradient_source(source)))
            if gradients.rows(other_id)[0] >= 0:
                self.gradients.add_to_journal(gradients.runs[gradients.rows(other_id)].renamed(point_id), x)
            self.store.add_to_journal(run.renamed(point_id), x)
            return True
        return False

    def solve_point(self, point_id: Array, x: Array, is_new: bool, gradients: bool) -> bool:
        """Solve one point and store it, unless another job or source has it. Return whether it was solved here.

        `is_new` says that its value was lacking, and not only its gradients.
        """
        name = self._same_points.point_number(point_id, x) if self._same_points else int(point_id[0])
        with self._claims.holding(name) as was_solved_elsewhere:
            if was_solved_elsewhere:
                (self._same_points or self.store).refresh()
                self.gradients.refresh()
                is_new = bool(self._lacks_value(point_id)[0])
            is_copied = is_new and self._copy_same_point(point_id, x)
            is_new = is_new and not is_copied
            has_arrived = (was_solved_elsewhere or is_copied) and not is_new
            if has_arrived and not (gradients and self._lacks_gradient(point_id)[0]):
                return False
            # A further variable numbers the truncated part of the fields, and such a run has no use for a gradient.
            is_plain = holds_plain_runs(self._source) and x.shape[1] == self.problem.joint.size
            if gradients or (self._keep_gradients and is_plain):
                self._solve_with_gradients(point_id, x, is_new, gradients)
            else:
                runs = self._solve(point_id, x)
                self.problem.record_uses()
                self.store.add_to_journal(runs, x)
        return True

    def _solve_one_by_one(self, ids: Array, x: Array, are_new: Array, gradients: bool) -> None:
        """Solve and store the points x singly, in parallel processes if there are several workers, and count them.

        `are_new` says for each point whether its value is lacking, and not only its gradients.
        """
        arguments = (ids[:, None], x[:, None], are_new.tolist(), repeat(gradients))
        is_shared = self._workers > 1 and len(x) > 1
        if is_shared and self._pool is None:
            self._pool = ProcessPoolExecutor(
                self._workers,
                multiprocessing.get_context("spawn"),
                initializer=_start_worker,
                initargs=(self.problem.folder, run_settings(self._model), self._source),
            )
        if is_shared and self._pool:
            outcomes = self._pool.map(_solve_in_worker, *arguments)
        else:
            outcomes = map(self.solve_point, *arguments)
        for was_solved in outcomes:
            if was_solved:
                self.solved += 1
                self._progress.advance(1)
            else:
                self._progress.expect(-1)
        if is_shared:
            self.store.refresh()
            self.gradients.refresh()

    def runs_at(self, u: Array, x: Array, gradients: bool = False, lengths: Lengths | None = None) -> Runs:
        """Return the runs at some points, in their order, after solving and storing those that the store lacks.

        The points are given both as standard normal variables u and as physical values x. With `gradients`, those are
        stored too. A run whose outputs have other `lengths`, by default those of most of these runs, counts as failed.
        """
        return self.runs_by_id(point_ids(u), x, gradients, lengths)

    def runs_by_id(self, ids: Array, x: Array, gradients: bool = False, lengths: Lengths | None = None) -> Runs:
        """Return the runs with these ids, after solving those that the store lacks at their physical points x.

        With `gradients`, those are stored too. A run whose outputs have other `lengths` counts as failed.
        """
        are_new = self._lacks_value(ids)
        needs_solve = (are_new | self._lacks_gradient(ids)) if gradients else are_new
        missing = np.flatnonzero(needs_solve)
        # A point that is asked for twice is solved once.
        _, first_occurrences = np.unique(ids[missing], return_index=True)
        missing = np.sort(missing[first_occurrences])
        self._progress.expect(len(missing))
        if self._model.traits.is_vectorised and not gradients and not self.problem.for_budget:
            for block in blocks(len(missing), self._model.traits.runs_at_once):
                rows = missing[block]
                self.store.add(self._solve_in_blocks(ids[rows], x[rows], keep_files=True), x[rows])
                self.solved += len(rows)
                self._progress.advance(len(rows))
        else:
            self._solve_one_by_one(ids[missing], x[missing], are_new[missing], gradients)
        runs = self.store.runs[self.store.rows(ids)].requiring_lengths(lengths)
        self._note_failures(runs, x)
        return runs


# In a worker process of a Solver's pool, this holds that process's own Solver.
_worker: list[Solver] = []


def _start_worker(folder: ProblemFolder, settings: RunSettings, source: str) -> None:
    """Make the Solver that a new worker process uses for all its points."""
    _worker.append(Solver(StoredProblem(folder, settings=settings), source))


def _solve_in_worker(point_id: Array, x: Array, is_new: bool, gradients: bool) -> bool:
    """Solve and store one point with this worker process's Solver, and return whether it had to be solved."""
    return _worker[0].solve_point(point_id, x, is_new, gradients)
