"""The line that shows how far a run has come."""

import re
import sys
import threading
import time
from typing import Self

from stochfem.planning.graph import Graph
from stochfem.store.progress import JobCounts, read_progress


def duration(seconds: float) -> str:
    for unit, size, least in (("days", 86400, 2), ("h", 3600, 2), ("min", 60, 2), ("s", 1, 1)):
        if seconds >= least * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{1000 * seconds:.2g} ms" if seconds < 0.1 else f"{seconds:.2f} s"


class Meter:
    """On a terminal it rewrites one line; elsewhere it prints a line now and then."""

    def __init__(self, graph: Graph) -> None:
        self._store, self._waiting = graph.store, graph.unsolved_batches()
        self._jobs: dict[str, JobCounts] = {}
        self._steps, self._first = "", (0.0, 0)
        self._stop, self._thread = threading.Event(), threading.Thread(target=self._show, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        self._jobs |= read_progress(self._store)
        if sys.stderr.isatty():
            print("\r\033[K", end="", file=sys.stderr, flush=True)

    @property
    def solved(self) -> int:
        return sum(job.done for job in self._jobs.values())

    def tally(self) -> str:
        further = sum(job.done for job in self._jobs.values() if job.for_budget)
        return f"Solved {self.solved - further:,} new runs." + (
            f" The error budget took {further:,}." if further else ""
        )

    def hear(self, line: str) -> None:
        if match := re.match(r"\d+ of \d+ steps", line):
            self._steps = f"{match[0]} done"

    def line(self) -> str:
        self._jobs |= read_progress(self._store)
        started = {job.batch for job in self._jobs.values()}
        total = sum(job.expected for job in self._jobs.values())
        total += sum(runs for batch, runs in self._waiting.items() if batch not in started)
        parts = [self._steps or "starting"]
        if total:
            parts.append(f"{self.solved:,} of {total:,} runs solved")
        if self._jobs and not self._first[0]:
            self._first = time.monotonic(), self.solved
        elif self._first[1] < self.solved < total and time.monotonic() > self._first[0] + 3:
            pace = (time.monotonic() - self._first[0]) / (self.solved - self._first[1])
            parts.append(f"about {duration(max(1, pace * (total - self.solved)))} of solves left")
        return ", ".join(parts)

    def _show(self) -> None:
        began = shown = time.monotonic()
        last = ""
        while not self._stop.wait(0.5):
            line, now = self.line(), time.monotonic()
            if sys.stderr.isatty():
                print(f"\r\033[K{line}", end="", file=sys.stderr, flush=True)
            elif line != last and now - shown > max(4, (now - began) / 5):
                print(line, file=sys.stderr, flush=True)
                shown, last = now, line
