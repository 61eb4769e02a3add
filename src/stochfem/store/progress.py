"""How far the solves have come, as small files that `stochfem run` reads. They work across a cluster's nodes too."""

import contextlib
import time
import uuid

from stochfem.core.records import Record
from stochfem.store.layout import Store


class JobCounts(Record):
    batch: str | None
    """The label of the job's receipt, if it has one."""
    done: int
    expected: int
    for_budget: bool = False


class Progress:
    """The counts of one job."""

    def __init__(self, store: Store, batch: str | None, for_budget: bool = False) -> None:
        self._path = store.progress / f"{uuid.uuid4().hex[:16]}.json"
        self._batch, self._done, self._expected = batch, 0, 0
        self._reported, self._for_budget = -1.0, for_budget

    def expect(self, runs: int) -> None:
        self._expected += runs
        self.report()

    def advance(self, runs: int) -> None:
        self._done += runs
        self.report()

    def report(self, final: bool = False) -> None:
        if (self._expected or self._batch) and (final or time.monotonic() > self._reported + 0.5):
            self._reported = time.monotonic()
            counts = JobCounts(batch=self._batch, done=self._done, expected=self._expected, for_budget=self._for_budget)
            with contextlib.suppress(OSError):
                self._path.parent.mkdir(exist_ok=True)
                self._path.write_text(counts.model_dump_json())


def read_progress(store: Store) -> dict[str, JobCounts]:
    """The counts by file. A file that is being written is left out."""
    found = {}
    for path in store.progress.glob("*.json"):
        with contextlib.suppress(OSError, ValueError):
            found[path.name] = JobCounts.model_validate_json(path.read_bytes())
    return found
