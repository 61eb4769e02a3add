"""The model at any points: from the store where they are solved, and into it where they are not."""

import multiprocessing
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from typing import Self

import numpy as np

from stochfem.arrays import Array, blocks
from stochfem.errors import RunFailed
from stochfem.store.layout import ProblemFolder
from stochfem.store.problems import StoredProblem
from stochfem.store.progress import Progress
from stochfem.store.runs import Runs, RunStore, checked_runs, point_ids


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
        self.solved, self._source, self._workers = 0, source, workers
        self._pool: ProcessPoolExecutor | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
        if failure is None:
            self.store.close()
            self.progress.report(final=True)

    def _solve(self, ids: Array, x: Array, keep_files: bool = True) -> Runs:
        sample = self.problem.sample(x, ids) if self.vectorised else self.problem.sample(x[0], int(ids[0]))
        if self.problem.spec.model.external and keep_files and len(x) == 1:
            sample = replace(sample, folder=self.problem.run_folder(int(ids[0])), confirm=self.problem.record_uses)
        try:
            results = self.problem.model.solve(sample)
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

    def _solve_missing(self, ids: Array, x: Array) -> None:
        if self.vectorised and not self.problem.for_budget:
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

    def stored(self, u: Array, x: Array) -> Runs:
        """The runs at the points with scores u and physical values x, in their order."""
        return self.named(point_ids(u), x)

    def named(self, ids: Array, x: Array) -> Runs:
        missing = np.flatnonzero(self.store.rows(ids) < 0)
        missing = np.sort(missing[np.unique(ids[missing], return_index=True)[1]])
        self.progress.expect(len(missing))
        self._solve_missing(ids[missing], x[missing])
        self.solved += len(missing)
        return self.store.runs[self.store.rows(ids)]


@contextmanager
def model_function(problem: StoredProblem, source: str) -> Iterator[Callable[[Array], dict[str, Array]]]:
    """The outputs as a function of scores. A costly model's runs are stored, and a cheap one's are not."""
    # Snakemake puts a job's threads into this variable.
    workers = int(os.environ.get("OMP_NUM_THREADS", "1")) // problem.spec.model.threads

    def outputs(u: Array) -> dict[str, Array]:
        if problem.spec.model.cheap:
            runs = solver.unstored(u, problem.joint.physical(u, bulk=True))
        else:
            runs = solver.stored(u, problem.joint.physical(u))
        return {name: runs.outputs.get(name, np.full(len(u), np.nan)) for name in problem.spec.model.output_names}

    with Solver(problem, source, workers) as solver:
        yield outputs


_worker: list[Solver] = []


def _start_worker(folder: ProblemFolder, source: str) -> None:
    _worker.append(Solver(StoredProblem(folder), source))


def _solve_in_worker(point_id: Array, x: Array) -> Runs:
    return _worker[0].solve_one(point_id, x)
