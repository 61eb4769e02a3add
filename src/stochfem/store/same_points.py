"""Finds a stored run at the same physical point, which another source of points or another id has led to."""

import hashlib

import numpy as np

from stochfem.core.arrays import Array
from stochfem.store.layout import ProblemFolder
from stochfem.store.runs import RunStore
from stochfem.store.tasks import holds_plain_runs


class SamePoints:
    """The runs of a problem from all its sources, such as the centre of a grid, at which FORM starts too.

    A point is known by its id, or `by_value` where many ids give one point, as when every input is discrete.
    """

    def __init__(self, problem: ProblemFolder, source: str, store: RunStore, by_value: bool) -> None:
        self._problem = problem
        self._by_value = by_value
        self._stores = {source: store}
        self._is_read = False

    def point_number(self, point_id: Array, x: Array) -> int:
        """Return a number that all the runs at this point share."""
        if self._by_value:
            return int.from_bytes(hashlib.sha256(x.tobytes()).digest()[:8])
        return int(point_id[0])

    def refresh(self) -> None:
        """Read what has been stored since the last search."""
        for store in self._stores.values():
            store.refresh()
        for source in filter(holds_plain_runs, self._problem.sources()):
            if source not in self._stores:
                self._stores[source] = RunStore(self._problem.runs(source), with_points=self._by_value)
        self._is_read = True

    def find(self, point_id: Array, x: Array) -> list[tuple[str, Array]]:
        """Return the source and the id, as an array of one, of a run at this point in each source that has one."""
        if not self._is_read:
            self.refresh()
        matches = []
        for source, store in self._stores.items():
            if self._by_value and len(store.runs):
                rows = np.flatnonzero((store.points() == x).all(axis=1))
                rows = rows[np.argsort(~store.runs.good[rows], kind="stable")]
            else:
                rows = store.rows(point_id)
            if len(rows) and rows[0] >= 0:
                matches.append((source, store.runs.ids[rows[:1]]))
        return matches

    def store(self, source: str) -> RunStore:
        """Return the runs of a source that `find` has named."""
        return self._stores[source]
