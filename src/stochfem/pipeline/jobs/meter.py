"""The bar that shows how far a run has come."""

import importlib
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Self

from stochfem.core.number_format import duration
from stochfem.pipeline.planning.graph import Graph
from stochfem.store.progress import JobCounts, read_progress

Show = Callable[[float, str], None]


@contextmanager
def _bar() -> Iterator[Show]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(24), TimeElapsedColumn(), TextColumn("{task.description}")
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task("starting", total=1)
        yield lambda share, line: progress.update(task, completed=min(share, 0.999), description=line)


@contextmanager
def _notebook_bar() -> Iterator[Show]:
    display = importlib.import_module("IPython.display")
    handle = display.display(display.HTML(""), display_id=True)
    yield lambda share, line: handle.update(display.HTML(f'<progress value="{share:.3f}"></progress> {line}'))
    handle.update(display.HTML(""))


@contextmanager
def _lines() -> Iterator[Show]:
    """Ever further apart, so that even a long run prints few."""
    began = shown = time.monotonic()

    def show(share: float, line: str) -> None:
        nonlocal shown
        if (now := time.monotonic()) - shown > max(10, (now - began) / 3):
            print(line, file=sys.stderr, flush=True)
            shown = now

    yield show


def _display() -> AbstractContextManager[Show]:
    ipython = sys.modules.get("IPython")
    if ipython and hasattr(ipython.get_ipython(), "kernel"):
        return _notebook_bar()
    return _bar() if sys.stderr.isatty() else _lines()


class Meter:
    """A bar on a terminal or in a notebook, and elsewhere a line now and then."""

    def __init__(self, graph: Graph, names: list[str]) -> None:
        self._store, self._waiting = graph.store, graph.unsolved_batches(names)
        self._jobs: dict[str, JobCounts] = {}
        self._steps, self._first = (0, 0), (0.0, 0)
        self._stop, self._thread = threading.Event(), threading.Thread(target=self._show, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        self._jobs |= read_progress(self._store)

    @property
    def solved(self) -> int:
        return sum(job.done for job in self._jobs.values())

    def tally(self) -> str:
        further = sum(job.done for job in self._jobs.values() if job.for_budget)
        return f"Solved {self.solved - further:,} new runs." + (
            f" The error budget took {further:,}." if further else ""
        )

    def hear(self, line: str) -> None:
        if match := re.match(r"(\d+) of (\d+) steps", line):
            self._steps = int(match[1]), int(match[2])

    def _state(self) -> tuple[float, str]:
        """The share that is done, in which solves and steps count alike, and the same in words."""
        self._jobs |= read_progress(self._store)
        started = {job.batch for job in self._jobs.values()}
        total = sum(job.expected for job in self._jobs.values())
        total += sum(runs for batch, runs in self._waiting.items() if batch not in started)
        done, steps = self._steps
        parts, shares = [f"{done} of {steps} steps done" if steps else "starting"], [done / (steps or 1)]
        if total:
            shares.append(self.solved / total)
            parts.append(f"{self.solved:,} of {total:,} new runs solved")
        if self._jobs and not self._first[0]:
            self._first = time.monotonic(), self.solved
        elif self._first[1] < self.solved < total and time.monotonic() > self._first[0] + 3:
            pace = (time.monotonic() - self._first[0]) / (self.solved - self._first[1])
            parts.append(f"about {duration(max(1, pace * (total - self.solved)))} of solves left")
        return sum(shares) / len(shares), ", ".join(parts)

    def _show(self) -> None:
        with _display() as show:
            while not self._stop.wait(0.5):
                show(*self._state())
