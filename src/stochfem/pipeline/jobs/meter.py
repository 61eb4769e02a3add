"""The progress bar of a running workflow, and the display of a command's own long stages."""

import importlib
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Self

from stochfem.core.activity import listening
from stochfem.core.number_format import format_duration
from stochfem.pipeline.planning.graph import Graph
from stochfem.store.progress import JobCounts, read_activities, read_progress

# A function that shows the fraction of the work that is done, from 0 to 1, and a line of text.
ShowProgress = Callable[[float, str], None]
# The seconds between two readings of the jobs' counts, which is as often as the jobs write them.
_REFRESH_SECONDS = 0.5
# The rate of the solves is measured for this long before the time left is estimated from it.
_MIN_MEASURED_SECONDS = 3
# Where there is no bar, lines of progress are at least this far apart, so that a short run prints none.
_MIN_SECONDS_BETWEEN_LINES = 10
# A job's activity is named once the job has run for this long, so that quick jobs do not make the line flicker.
_LONG_JOB_SECONDS = 2
# The line names at most so many activities.
_MOST_ACTIVITIES = 2


@contextmanager
def _terminal_bar() -> Iterator[ShowProgress]:
    """Yield a function that updates a progress bar on the terminal. The bar is removed at the end."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = [BarColumn(24), TimeElapsedColumn(), TextColumn("{task.description}")]
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task("starting", total=1)
        # A full bar would stop its clock, though further jobs may follow.
        yield lambda fraction, line: progress.update(task, completed=min(fraction, 0.999), description=line)


@contextmanager
def _notebook_bar() -> Iterator[ShowProgress]:
    """Yield a function that updates a progress bar in a notebook's cell. The bar is removed at the end."""
    display = importlib.import_module("IPython.display")
    handle = display.display(display.HTML(""), display_id=True)
    yield lambda fraction, line: handle.update(display.HTML(f'<progress value="{fraction:.3f}"></progress> {line}'))
    handle.update(display.HTML(""))


@contextmanager
def _occasional_lines() -> Iterator[ShowProgress]:
    """Yield a function that prints the progress to standard error at growing intervals, so that a log stays short."""
    began = time.monotonic()
    last_printed = began
    last_words = ""

    def show(fraction: float, line: str) -> None:
        """Print the line if it names another stage, or a third of the time so far has passed since the last one."""
        nonlocal last_printed, last_words
        now = time.monotonic()
        # The stages follow the semicolon, and their counts of rounds stand in brackets.
        words = re.sub(r"\(.*?\)", "", line.partition("; ")[2])
        pause = 0 if words and words != last_words else (now - began) / 3
        if line and now - last_printed > max(_MIN_SECONDS_BETWEEN_LINES, pause):
            print(line, file=sys.stderr, flush=True)
            last_printed = now
            last_words = words

    yield show


def _choose_display() -> AbstractContextManager[ShowProgress]:
    """Return the display that suits where this process runs: a bar in a notebook or on a terminal, or else lines."""
    ipython = sys.modules.get("IPython")
    if ipython and hasattr(ipython.get_ipython(), "kernel"):
        return _notebook_bar()
    return _terminal_bar() if sys.stderr.isatty() else _occasional_lines()


@contextmanager
def showing_activity() -> Iterator[None]:
    """Print to standard error what this process does inside the `with` block, if that takes some seconds."""
    current = ""
    stop = threading.Event()

    def remember(text: str) -> None:
        """Keep the latest activity for the thread that prints it."""
        nonlocal current
        current = text

    def print_until_stopped() -> None:
        """Print each activity that is found in progress, at most once."""
        printed = ""
        while not stop.wait(_LONG_JOB_SECONDS):
            text = current
            if text and text != printed:
                print(f"{text} ...", file=sys.stderr, flush=True)
                printed = text

    thread = threading.Thread(target=print_until_stopped, daemon=True)
    thread.start()
    try:
        with listening(remember):
            yield
    finally:
        stop.set()
        thread.join()


class ProgressMeter:
    """A count of the solved runs and finished jobs of some cases, which a thread shows inside a `with` block."""

    def __init__(self, graph: Graph, case_names: list[str]) -> None:
        self._store = graph.store
        # The number of runs in each batch that was unsolved at the start, by the label of its receipt.
        self._planned_runs = graph.unsolved_batches(case_names)
        # The latest counts of each job that has started to solve, by the name of its progress file.
        self._jobs: dict[str, JobCounts] = {}
        # When each job that names its activity was first seen, by the name of its file.
        self._first_seen: dict[str, float] = {}
        self._steps_done = 0
        self._steps_in_all = 0
        # When the first counts were seen, and how many runs were solved by then. The rate is measured from there.
        self._first_time: float | None = None
        self._solved_at_first = 0
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._show_until_stopped, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        self._jobs |= read_progress(self._store)

    @property
    def solved(self) -> int:
        """The number of runs that the workflow's jobs have solved so far."""
        return sum(job.done for job in self._jobs.values())

    def solved_runs_text(self) -> str:
        """Return a text such as `Solved 200 new runs.`, with a second sentence for any runs of the error budget."""
        budget_runs = sum(job.done for job in self._jobs.values() if job.for_budget)
        text = f"Solved {self.solved - budget_runs:,} new runs."
        if budget_runs:
            text += f" The error budget took {budget_runs:,}."
        return text

    def read_log_line(self, line: str) -> None:
        """Update the count of finished jobs from a line of Snakemake's log, if it reads like `3 of 12 steps`."""
        match = re.match(r"(\d+) of (\d+) steps", line)
        if match:
            self._steps_done, self._steps_in_all = map(int, match.groups())

    def _expected_runs(self) -> int:
        """Return the number of new runs in all: those that started jobs expect, and those of the waiting batches."""
        started = {job.batch for job in self._jobs.values()}
        waiting = sum(runs for batch, runs in self._planned_runs.items() if batch not in started)
        return sum(job.expected for job in self._jobs.values()) + waiting

    def _seconds_left(self, expected_runs: int) -> float | None:
        """Return the seconds that the remaining runs will take at the rate so far, or None if there is no estimate."""
        if self._first_time is None or not self._solved_at_first < self.solved < expected_runs:
            return None
        elapsed = time.monotonic() - self._first_time
        if elapsed <= _MIN_MEASURED_SECONDS:
            return None
        seconds_per_run = elapsed / (self.solved - self._solved_at_first)
        return max(1, seconds_per_run * (expected_runs - self.solved))

    def _long_activities(self) -> list[str]:
        """Return what the jobs that have run for some seconds are doing, with the oldest job first."""
        now = time.monotonic()
        activities = read_activities(self._store)
        self._first_seen = {name: self._first_seen.get(name, now) for name in activities}
        oldest_first = sorted(activities, key=self._first_seen.__getitem__)
        texts = [activities[name] for name in oldest_first if now - self._first_seen[name] >= _LONG_JOB_SECONDS]
        return list(dict.fromkeys(filter(None, texts)))[:_MOST_ACTIVITIES]

    def progress(self) -> tuple[float, str]:
        """Read the jobs' counts, and return the fraction of the work that is done and a line that describes it.

        The fraction is the mean of that of the finished jobs and that of the solved runs.
        """
        self._jobs |= read_progress(self._store)
        if self._jobs and self._first_time is None:
            self._first_time = time.monotonic()
            self._solved_at_first = self.solved
        fractions = [self._steps_done / (self._steps_in_all or 1)]
        phrases = [f"{self._steps_done} of {self._steps_in_all} steps done" if self._steps_in_all else "starting"]
        expected_runs = self._expected_runs()
        if expected_runs:
            fractions.append(self.solved / expected_runs)
            phrases.append(f"{self.solved:,} of {expected_runs:,} new runs solved")
        seconds_left = self._seconds_left(expected_runs)
        if seconds_left is not None:
            phrases.append(f"about {format_duration(seconds_left)} of solves left")
        return sum(fractions) / len(fractions), "; ".join([", ".join(phrases), *self._long_activities()])

    def _show_until_stopped(self) -> None:
        """Refresh the display at regular intervals until the `with` block ends."""
        with _choose_display() as show:
            while not self._stop.wait(_REFRESH_SECONDS):
                show(*self.progress())
