"""The model at any points: from the store where they are solved, and into it where they are not."""

import multiprocessing
import os
from collections.abc import Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from stochfem.arrays import Array, blocks
from stochfem.errors import RunFailed
from stochfem.models.sample import Sample
from stochfem.store.layout import ProblemFolder
from stochfem.store.problems import StoredProblem
from stochfem.store.progress import Progress
from stochfem.store.runs import Runs, RunStore, checked_runs, point_ids
from stochfem.store.tasks import gradient_source, trace_source


class Solver:
    """Use it as a context, so that its journal becomes a file of the store.

    `workers` processes share an external model's runs.
    """

    def __init__(self, problem: StoredProblem, source: str, workers: int = 1, batch: str | None = None) -> None:
        self.problem, self.vectorised = problem, problem.spec.model.vectorised
        self.store, self.progress = (
            RunStore(problem.folder.runs(source)),
            Progress(problem.folder.store, batch, problem.for_budget),
        )
        self.gradients = RunStore(problem.folder.runs(gradient_source(source)))
        self._traces: RunStore | None = None
        self.solved, self._source, self._workers = 0, source, workers
        self._is_design, self._lacking = batch is not None, set[int]()
        self._pool: ProcessPoolExecutor | None = None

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
            self.progress.report(final=True)

    def _keep_trace(self, point_id: Array, x: Array, trace: Mapping[str, Array]) -> None:
        self._traces = self._traces or RunStore(self.problem.folder.runs(trace_source(self._source)))
        self._traces.keep(Runs(point_id, {key: part[None] for key, part in trace.items()}, {}), x)

    def _sample(self, ids: Array, x: Array, keep_files: bool = True) -> Sample:
        sample = self.problem.sample(x, ids) if self.vectorised else self.problem.sample(x[0], int(ids[0]))
        if self.problem.spec.model.external and keep_files and len(x) == 1:
            sample = replace(sample, folder=self.problem.run_folder(int(ids[0])), confirm=self.problem.record_uses)
        if self._is_design and self.problem.spec.model.has_bounds:
            sample = replace(sample, keep=partial(self._keep_trace, ids, x))
        return sample

    def _solve(self, ids: Array, x: Array, keep_files: bool = True) -> Runs:
        try:
            results = self.problem.model.solve(self._sample(ids, x, keep_files))
        except RunFailed as failure:
            if len(x) == 1 or failure.every_run:
                return Runs(ids, {}, dict.fromkeys(ids.tolist(), str(failure)))
            # Halving finds the runs that are to blame.
            return Runs.joined(
                [self._solve(ids[part], x[part], keep_files) for part in blocks(len(x), (len(x) + 1) // 2)]
            )
        return checked_runs(ids, results, self.vectorised)

    def _vectorised(self, ids: Array, x: Array, keep_files: bool) -> Runs:
        parts = blocks(len(x), max(256, 100_000 // x.shape[1]))
        runs = Runs.joined([self._solve(ids[rows], x[rows], keep_files) for rows in parts])
        self.problem.record_uses()
        return runs

    def unstored(self, u: Array, x: Array) -> Runs:
        """For bulk sampling of a cheap model."""
        ids = point_ids(u) if self.problem.spec.model.external else np.arange(len(x), dtype=np.uint64)
        return self._vectorised(ids, x, keep_files=False)

    def solve_one(self, point_id: Array, x: Array) -> Runs:
        runs = self._solve(point_id, x)
        self.problem.record_uses()
        self.store.keep(runs, x)
        return runs

    def _solve_with_gradients(self, point_id: Array, x: Array, asked: bool) -> None:
        """A stored value stays as it is. A gradient that was asked for and not given is stored as NaN.

        If the run of a stored point fails, that is noted with its gradient, so that a retry finds it.
        """
        slopes = {name: np.full(x.size, np.nan) for name in self.problem.spec.model.output_names}
        try:
            results, slopes = self.problem.with_gradients(self._sample(point_id, x))
            runs = checked_runs(point_id, results, self.vectorised)
        except RunFailed as failure:
            runs = Runs(point_id, {}, dict.fromkeys(point_id.tolist(), str(failure)))
        self.problem.record_uses()
        is_new = int(point_id[0]) in self._lacking
        if (asked or any(np.isfinite(own).all() for own in slopes.values())) and not (is_new and runs.failures):
            self.gradients.keep(Runs(point_id, {name: own[None] for name, own in slopes.items()}, runs.failures), x)
        if is_new:
            self.store.keep(runs, x)

    def _solve_missing(self, ids: Array, x: Array, gradients: bool) -> None:
        is_offered = self.problem.spec.model.offers_gradients and self._is_design and not self.vectorised
        if gradients or is_offered:
            for point_id, point in zip(ids[:, None], x[:, None], strict=True):
                self._solve_with_gradients(point_id, point, gradients)
                self.progress.advance(1)
        elif self.vectorised and not self.problem.for_budget:
            for rows in blocks(len(x), self.problem.spec.model.runs_at_once):
                self.store.add(self._vectorised(ids[rows], x[rows], keep_files=True), x[rows])
                self.progress.advance(rows.stop - rows.start)
        elif self._workers > 1 and len(x) > 1:
            if self._pool is None:
                arguments = self.problem.folder, self._source
                self._pool = ProcessPoolExecutor(
                    self._workers, multiprocessing.get_context("spawn"), _start_worker, arguments
                )
            for runs in self._pool.map(_solve_in_worker, ids[:, None], x[:, None]):
                self.store.remember(runs)
                self.progress.advance(1)
        else:
            for point_id, point in zip(ids[:, None], x[:, None], strict=True):
                self.solve_one(point_id, point)
                self.progress.advance(1)

    def stored(self, u: Array, x: Array, gradients: bool = False) -> Runs:
        """The runs at the points with scores u and physical values x, in their order."""
        return self.named(point_ids(u), x, gradients)

    def named(self, ids: Array, x: Array, gradients: bool = False) -> Runs:
        lacking = self.store.rows(ids) < 0
        self._lacking = set(ids[lacking].tolist()) if gradients or not self.vectorised else set()
        if gradients:
            has_failed = np.isin(ids, np.array(list(self.store.runs.failures), dtype=np.uint64), kind="sort")
            lacking |= (self.gradients.rows(ids) < 0) & ~has_failed
        missing = np.flatnonzero(lacking)
        missing = np.sort(missing[np.unique(ids[missing], return_index=True)[1]])
        self.progress.expect(len(missing))
        self._solve_missing(ids[missing], x[missing], gradients)
        self.solved += len(missing)
        return self.store.runs[self.store.rows(ids)]


class ModelFunction:
    """The outputs as a function of scores. A costly model's runs are stored, and a cheap one's are not.

    With `gradients`, a single point is solved with its gradient, which a search is likely to want next.
    """

    def __init__(self, solver: Solver, gradients: bool) -> None:
        self._solver, self._problem, self._gradients = solver, solver.problem, gradients

    def __call__(self, u: Array) -> dict[str, Array]:
        joint, spec = self._problem.joint, self._problem.spec.model
        if spec.cheap:
            runs = self._solver.unstored(u, joint.physical(u, bulk=True))
        else:
            runs = self._solver.stored(u, joint.physical(u), self._gradients and len(u) == 1)
        return {name: runs.outputs.get(name, np.full(len(u), np.nan)) for name in spec.output_names}

    def gradient(self, output: str, u: Array) -> Array | None:
        """By the scores, at one point. None if the output has none."""
        x, store = self._problem.joint.physical(u[None]), self._solver.gradients
        if self._problem.spec.model.cheap:
            try:
                slopes = self._problem.with_gradients(self._problem.sample(x))[1][output][None]
            except RunFailed:
                return None
        elif self._solver.stored(u[None], x, gradients=True).failures:
            return None
        else:
            slopes = store.runs.outputs[output][store.rows(point_ids(u[None]))]
        return self._problem.joint.by_scores(x, slopes)[0] if np.isfinite(slopes).all() else None


@contextmanager
def model_function(problem: StoredProblem, source: str, gradients: bool = False) -> Iterator[ModelFunction]:
    # Snakemake puts a job's threads into this variable.
    workers = int(os.environ.get("OMP_NUM_THREADS", "1")) // problem.spec.model.threads
    with Solver(problem, source, workers) as solver:
        yield ModelFunction(solver, gradients)


_worker: list[Solver] = []


def _start_worker(folder: ProblemFolder, source: str) -> None:
    _worker.append(Solver(StoredProblem(folder), source))


def _solve_in_worker(point_id: Array, x: Array) -> Runs:
    return _worker[0].solve_one(point_id, x)
