"""How far the solves have come, as small files that `stochfem run` reads. They work across a cluster's nodes too."""

import contextlib
import json
import time
import uuid
from pathlib import Path
from typing import Any


class Progress:
    """One job's counts. `batch` is the name of its receipt, if it has one."""

    def __init__(self, store: Path, batch: str | None) -> None:
        self._path = store / "progress" / f"{uuid.uuid4().hex[:16]}.json"
        self._counts: dict[str, Any] = {"batch": batch, "done": 0, "expected": 0}
        self._reported = -1.0

    def expect(self, runs: int) -> None:
        self._counts["expected"] += runs
        self.report()

    def advance(self, runs: int) -> None:
        self._counts["done"] += runs
        self.report()

    def report(self, final: bool = False) -> None:
        if (self._counts["expected"] or self._counts["batch"]) and (final or time.monotonic() > self._reported + 0.5):
            self._reported = time.monotonic()
            with contextlib.suppress(OSError):
                self._path.parent.mkdir(exist_ok=True)
                self._path.write_text(json.dumps(self._counts))


def read_progress(store: Path, known: dict[str, dict[str, Any]]) -> None:
    """Update the counts in `known`, by file. A file that is being written keeps its earlier counts."""
    for path in store.glob("progress/*.json"):
        with contextlib.suppress(OSError, ValueError):
            known[path.name] = json.loads(path.read_bytes())
