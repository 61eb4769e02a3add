"""How far the jobs have come, as small files that `stochfem run` reads. They work across a cluster's nodes too."""

import contextlib
import time
import uuid

from stochfem.core.records import Record
from stochfem.store.layout import Store

# A progress bar needs no more frequent news, and a shared disk should get no more.
_REPORT_SECONDS = 0.5


class JobCounts(Record):
    """The numbers of runs that one job has done and expects to do in all."""

    batch: str | None
    """The label of the job's receipt, if it has one."""
    done: int
    expected: int
    for_budget: bool = False
    """Whether the runs are those of the error budget."""


class ActivityFile:
    """A file that says what one job is doing, for as long as it does it."""

    def __init__(self, store: Store) -> None:
        self._path = store.progress / f"{uuid.uuid4().hex[:16]}.txt"

    def write(self, activity: str) -> None:
        """Replace the file's text by this activity, or remove the file if that is empty."""
        with contextlib.suppress(OSError):
            if activity:
                self._path.parent.mkdir(exist_ok=True)
                self._path.write_text(activity, encoding="utf-8")
            else:
                self._path.unlink()


def read_activities(store: Store) -> dict[str, str]:
    """Return what each running job is doing, by the name of its file. The text is empty while it is being written."""
    activities = {}
    for path in store.progress.glob("*.txt"):
        with contextlib.suppress(OSError, ValueError):
            activities[path.name] = path.read_text(encoding="utf-8")
    return activities


class Progress:
    """Counts the runs of one job, and writes the counts to a file of its own."""

    def __init__(self, store: Store, batch: str | None, for_budget: bool = False) -> None:
        self._path = store.progress / f"{uuid.uuid4().hex[:16]}.json"
        self._batch = batch
        self._for_budget = for_budget
        self._done = 0
        self._expected = 0
        self._last_report = -1.0

    def expect(self, runs: int) -> None:
        """Add this many runs to the number that the job expects to solve."""
        self._expected += runs
        self.report()

    def advance(self, runs: int) -> None:
        """Add this many runs to the number that the job has solved."""
        self._done += runs
        self.report()

    def report(self, final: bool = False) -> None:
        """Write the counts to the job's file, unless that was done a moment ago and this is not the `final` time."""
        if (self._expected or self._batch) and (final or time.monotonic() > self._last_report + _REPORT_SECONDS):
            self._last_report = time.monotonic()
            counts = JobCounts(batch=self._batch, done=self._done, expected=self._expected, for_budget=self._for_budget)
            with contextlib.suppress(OSError):
                self._path.parent.mkdir(exist_ok=True)
                self._path.write_text(counts.model_dump_json())


def read_progress(store: Store) -> dict[str, JobCounts]:
    """Return each job's counts by the name of its file. A file that is being written is left out."""
    counts = {}
    for path in store.progress.glob("*.json"):
        with contextlib.suppress(OSError, ValueError):
            counts[path.name] = JobCounts.model_validate_json(path.read_bytes())
    return counts
