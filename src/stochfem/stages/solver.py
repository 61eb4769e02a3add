"""The model at any points: from the store where they are solved, and into it where they are not."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stochfem.arrays import Array, blocks
from stochfem.errors import RunFailed
from stochfem.stages.problem import StoredProblem
from stochfem.stages.store import Runs, Store, point_ids


def _checked(ids: Array, results: Mapping[str, Any], vectorised: bool) -> Runs:
    outputs: dict[str, Array] = {}
    failures: dict[int, str] = {}
    for name, result in results.items():
        values = np.asarray(result, dtype=float)
        outputs[name] = np.full(len(ids), values) if values.ndim == 0 else values.copy() if vectorised else values[None]
        for row in np.flatnonzero(~np.isfinite(outputs[name]).reshape(len(ids), -1).all(axis=1)):
            kind = "not a number" if np.isnan(outputs[name][row]).any() else "infinite"
            failures.setdefault(int(ids[row]), f"{name} is {kind}")
    runs = Runs(ids, outputs, failures)
    for values in outputs.values() if failures else ():
        values[~runs.good] = np.nan
    return runs


class Solver:
    def __init__(self, problem: StoredProblem, source: str) -> None:
        self.problem, self.vectorised = problem, problem.spec.model.vectorised
        self.store = Store(problem.folder / "runs" / source)
        self.solved = 0

    def _solve(self, ids: Array, x: Array) -> Runs:
        try:
            results = self.problem.model.solve(self.problem.sample(x if self.vectorised else x[0]))
        except RunFailed as failure:
            if len(x) == 1:
                return Runs(ids, {}, {int(ids[0]): str(failure)})
            # Halving finds the runs that are to blame.
            return Runs.joined([self._solve(ids[part], x[part]) for part in blocks(len(x), (len(x) + 1) // 2)])
        return _checked(ids, results, self.vectorised)

    def unstored(self, x: Array) -> Runs:
        """For bulk sampling of a vectorised model."""
        ids = np.arange(len(x), dtype=np.uint64)
        return Runs.joined(
            [self._solve(ids[rows], x[rows]) for rows in blocks(len(x), max(256, 100_000 // x.shape[1]))]
        )

    def stored(self, u: Array, x: Array) -> Runs:
        """The runs at the points with scores u and physical values x, in their order."""
        ids = point_ids(u)
        missing = np.flatnonzero(self.store.rows(ids) < 0)
        missing = np.sort(missing[np.unique(ids[missing], return_index=True)[1]])
        if self.vectorised:
            for part in blocks(len(missing), 100_000):
                rows = missing[part]
                runs = self.unstored(x[rows])
                self.store.add(
                    Runs(ids[rows], runs.outputs, {int(ids[rows[i]]): why for i, why in runs.failures.items()}), x[rows]
                )
        elif len(missing):
            with self.store.journal() as keep:
                for row in missing:
                    keep(self._solve(ids[[row]], x[[row]]), x[[row]])
        self.solved += len(missing)
        return self.store.runs[self.store.rows(ids)]
