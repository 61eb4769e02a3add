"""Solved runs, kept by the point that was solved and not by the batch that solved it.

A folder holds the runs of one source of points, such as a Sobol' sequence with its seed. Runs go first to a journal,
a line as each ends, and then to an npz file. Snakemake owns neither, so it never deletes them.
"""

import contextlib
import json
import os
import time
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import RunLimits
from stochfem.core.network_files import LATENCY, attempts_within, retry_file_access
from stochfem.models.runs import Lengths, Runs
from stochfem.store.files import DAMAGE, FORMAT, read_arrays, write_arrays
from stochfem.store.tasks import SET_ASIDE

_KEYS_BUT_POINTS = ("ids", "outputs", "failures", "limits", "ended")
# Forcing the journal to the disk is slow, so it is done only this often.
_SYNC_SECONDS = 1


@dataclass(frozen=True)
class _Entry:
    """Some runs as a file holds them."""

    runs: Runs
    ended: Array
    """The time at which each run was stored."""
    x: Array | None
    """The physical points of the runs, or None if they were not read."""

    def __getitem__(self, rows: Array) -> "_Entry":
        return _Entry(self.runs[rows], self.ended[rows], None if self.x is None else self.x[rows])

    @classmethod
    def joined(cls, entries: Sequence["_Entry"]) -> "_Entry":
        """Return these entries as one. It has points only if all of them do."""
        points = [entry.x for entry in entries if entry.x is not None]
        x = np.concatenate(points) if points and len(points) == len(entries) else None
        ended = np.concatenate([np.zeros(0), *(entry.ended for entry in entries)])
        return cls(Runs.joined([entry.runs for entry in entries]), ended, x)

    def encoded(self) -> dict[str, Any]:
        """Return the entry as the dictionary that a journal line or an npz file stores."""
        runs = self.runs
        content: dict[str, Any] = {
            "ids": runs.ids,
            "x": self.x,
            "outputs": runs.outputs,
            "failures": list(runs.failures.items()),
        }
        if runs.limits:
            content["limits"] = [(point, limits.timeout, limits.retries) for point, limits in runs.limits.items()]
        return content | {"ended": self.ended}

    @classmethod
    def decoded(cls, content: dict[str, Any], with_points: bool) -> "_Entry":
        """Return the entry that a stored dictionary holds."""
        ids = np.asarray(content["ids"], dtype=np.uint64)
        outputs = {name: np.asarray(values, dtype=float) for name, values in content["outputs"].items()}
        limits = {point_id: RunLimits(timeout, retries) for point_id, timeout, retries in content.get("limits", [])}
        # A run that does not say when it ended is older than all that do.
        ended = np.asarray(content.get("ended", np.zeros(len(ids))), dtype=float)
        x = np.asarray(content["x"], dtype=float) if with_points else None
        return cls(Runs(ids, outputs, dict(content["failures"]), limits), ended, x)


def _read_entries(path: Path, with_points: bool, start: int = 0) -> tuple[list[_Entry], int]:
    """Return the entries of a file, and for a journal the byte at which the next line will start.

    What a crash or a full disk has cut off is left out, and so is solved again.
    """
    if path.suffix == ".npz":
        try:
            content = read_arrays(path, None if with_points else _KEYS_BUT_POINTS, expected=False)
        except DAMAGE:
            return [], 0
        return [_Entry.decoded(content, with_points)], 0

    def read_rest() -> bytes:
        """Return the journal's bytes from `start` on."""
        with path.open("rb") as journal:
            journal.seek(start)
            return journal.read()

    text = retry_file_access(read_rest)
    entries = []
    for line in text.splitlines():
        with contextlib.suppress(*DAMAGE):
            entries.append(_Entry.decoded(json.loads(line), with_points))
    return entries, start + text.rfind(b"\n") + 1


def _one_run_per_point(entries: list[_Entry]) -> _Entry:
    """Return one run for each point: the first good one, or else the last failed one.

    So a late result never replaces one that is in use.
    """
    whole = _Entry.joined(entries)
    ids = whole.runs.ids
    if len(np.unique(ids)) == len(ids):
        return whole
    good = np.concatenate([entry.runs.good for entry in entries])
    order = np.lexsort([np.where(good, whole.ended, -whole.ended), ~good])
    is_kept = np.zeros(len(ids), dtype=bool)
    is_kept[order[np.unique(ids[order], return_index=True)[1]]] = True
    starts = np.cumsum([len(entry.runs) for entry in entries])[:-1]
    return _Entry.joined([entry[rows] for entry, rows in zip(entries, np.split(is_kept, starts), strict=True)])


class RunStore:
    """The stored runs of one source of points. The points are read only `with_points`, since they can be large."""

    def __init__(self, folder: Path, with_points: bool = False) -> None:
        self.folder = folder
        self._with_points = with_points
        self._entries: list[_Entry] = []
        # The files that have been read or written, each with the byte from which a journal is still to be read.
        self._seen: dict[Path, int] = {}
        self._index: tuple[_Entry, Array] | None = None
        self._journal: IO[str] | None = None
        self._in_journal: list[_Entry] = []
        self._synced = 0.0
        self.refresh()

    def _files(self) -> list[Path]:
        """Return the npz files and journals in the folder, in the order of their names."""
        try:
            # A glob would take a stale handle for an empty folder.
            paths = retry_file_access(lambda: sorted(self.folder.iterdir()))
        except FileNotFoundError:
            return []
        return [path for path in paths if path.suffix in (".npz", ".jsonl") and not path.name.startswith(".")]

    def _read_new_files(self) -> None:
        """Read the files and the journal lines that this store has not seen yet."""
        for path in self._files():
            is_own_journal = self._journal is not None and self._journal.name == str(path)
            if is_own_journal or (path.suffix == ".npz" and path in self._seen):
                continue
            entries, self._seen[path] = _read_entries(path, self._with_points, self._seen.get(path, 0))
            for entry in entries:
                self._remember(entry)

    def refresh(self) -> None:
        """Read the runs that other processes have stored since the folder was last read."""
        for _ in attempts_within(LATENCY):
            # A file goes when another job turns its journal into an npz file.
            with contextlib.suppress(FileNotFoundError):
                return self._read_new_files()
        return self._read_new_files()

    def _remember(self, entry: _Entry) -> None:
        """Add an entry to the runs in memory."""
        self._entries.append(entry)
        self._index = None

    def _indexed(self) -> tuple[_Entry, Array]:
        """Return the runs, and the order that sorts their ids."""
        if self._index is None:
            whole = _one_run_per_point(self._entries)
            self._entries = [whole] if len(whole.runs) else []
            self._index = whole, np.argsort(whole.runs.ids, kind="stable")
        return self._index

    @property
    def runs(self) -> Runs:
        """The stored runs, one for each point."""
        return self._indexed()[0].runs

    def rows(self, ids: Array) -> Array:
        """Return the row of each id among `runs`, or -1."""
        stored = self.runs.ids
        if not len(stored):
            return np.full(len(ids), -1)
        order = self._indexed()[1]
        rows = order[np.searchsorted(stored[order], ids).clip(max=len(order) - 1)]
        return np.where(stored[rows] == ids, rows, -1)

    def points(self) -> Array:
        """Return the physical point of each of the `runs`. The store must hold a run."""
        x = self._indexed()[0].x
        assert self._with_points and x is not None
        return x

    def _write_npz(self, entry: _Entry) -> None:
        """Write an entry to a new npz file."""
        path = self.folder / f"{uuid.uuid4().hex[:16]}.npz"
        write_arrays(path, entry.encoded())
        self._seen[path] = 0

    def add(self, runs: Runs, x: Array) -> None:
        """Store many runs at once, in a file of their own."""
        entry = _Entry(runs, np.full(len(runs), time.time()), x)
        self._write_npz(entry)
        self._remember(entry)

    def _append_to_journal(self, line: str) -> None:
        """Append a line to this store's journal, which is opened first if need be."""
        journal = self._journal
        self._journal = None
        if journal is None:
            self.folder.mkdir(parents=True, exist_ok=True)
            journal = (self.folder / f"{uuid.uuid4().hex[:16]}.jsonl").open("w")
        journal.write(line)
        journal.flush()
        if time.monotonic() > self._synced + _SYNC_SECONDS:
            os.fsync(journal.fileno())
            self._synced = time.monotonic()
        # Only now, so that a journal with a stale handle gives way to a new one.
        self._journal = journal

    def add_to_journal(self, runs: Runs, x: Array) -> None:
        """Add runs to the journal. They outlive a kill at once; a power cut can take those of the last second."""
        entry = _Entry(runs, np.full(len(runs), time.time()), x)
        line = json.dumps({"format": FORMAT, **entry.encoded()}, default=np.ndarray.tolist) + "\n"
        retry_file_access(lambda: self._append_to_journal(line))
        self._in_journal.append(entry)
        self._remember(entry)

    def close(self) -> None:
        """Turn the journal into an npz file."""
        if self._journal is None:
            return
        self._write_npz(_one_run_per_point(self._in_journal))
        with contextlib.suppress(OSError):
            self._journal.close()
            Path(self._journal.name).unlink()
        self._journal = None
        self._in_journal = []

    def set_aside(self) -> None:
        """Rename the folder, so that no study uses its runs and `stochfem clean` lists them."""
        self.folder.rename(self.folder.with_name(f"{SET_ASIDE}{uuid.uuid4().hex[:8]}-{self.folder.name}"))

    def forget_failures(self, lengths: Lengths | None = None) -> None:
        """Remove the failed runs, so that they are solved again. With `lengths`, runs of other lengths go too."""
        for path in self._files():
            entry = _one_run_per_point(_read_entries(path, with_points=True)[0])
            runs = entry.runs.requiring_lengths(lengths) if lengths else entry.runs
            if runs.failures:
                if runs.good.any():
                    self._write_npz(_Entry(runs, entry.ended, entry.x)[runs.good])
                path.unlink()
        self._entries = []
        self._seen = {}
        self._index = None
        self.refresh()
