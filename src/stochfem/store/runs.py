"""Solved runs, kept by the point that was solved and not by the batch that solved it.

A folder holds the runs of one source of points, such as a Sobol' sequence with its seed. Runs go first to a journal,
a line as each ends, and then to an npz file. Snakemake owns neither, so it never deletes them.
"""

import contextlib
import json
import math
import os
import time
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from stochfem.arrays import Array
from stochfem.errors import StudyStopped
from stochfem.patience import LATENCY, patiently, tries
from stochfem.store.files import DAMAGE, FORMAT, read_arrays, write_arrays

SET_ASIDE = "wrong-"


def point_ids(u: Array) -> Array:
    """A 64-bit name for each row of scores. Rounding to 2^-36 hides the last digits, in which machines differ."""
    ids = np.full(len(u), 0x9E3779B97F4A7C15, dtype=np.uint64)
    for column in u.T:
        ids += np.rint(column * 2.0**36).astype(np.int64).view(np.uint64)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            ids = (ids ^ (ids >> np.uint64(shift))) * np.uint64(factor)
    return ids


@dataclass(frozen=True)
class Runs:
    """Each output has one row per id. A run in `failures`, which gives the reason by id, has NaN there."""

    ids: Array
    outputs: dict[str, Array]
    failures: dict[int, str]

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def good(self) -> Array:
        if not self.failures:
            return np.ones(len(self.ids), dtype=bool)
        # NumPy 2.0's other method overflows on ids this large.
        return ~np.isin(self.ids, np.array(list(self.failures), dtype=np.uint64), kind="sort")

    def __getitem__(self, rows: Array | slice) -> "Runs":
        ids = self.ids[rows]
        failed = ids[~self.good[rows]].tolist() if self.failures else []
        return Runs(
            ids, {name: values[rows] for name, values in self.outputs.items()}, {i: self.failures[i] for i in failed}
        )

    @classmethod
    def joined(cls, parts: Sequence["Runs"]) -> "Runs":
        """A part in which every run failed may lack outputs, or their shapes."""
        outputs = {}
        for name in dict.fromkeys(name for part in parts for name in part.outputs):
            shapes = {p.outputs[name].shape[1:] for p in parts if name in p.outputs and len(p) > len(p.failures)}
            if len(shapes) > 1:
                sizes = " and ".join(str(math.prod(shape)) for shape in sorted(shapes)[:2])
                raise StudyStopped(
                    f"the runs give {sizes} values of {name}; make the model give the same number in every run"
                )
            shape = next(iter(shapes), ())
            blocks = [part.outputs.get(name, np.zeros(0)) for part in parts]
            outputs[name] = np.concatenate(
                [
                    b if b.shape == (len(p), *shape) else np.full((len(p), *shape), np.nan)
                    for b, p in zip(blocks, parts, strict=True)
                ]
            )
        ids = np.concatenate([np.zeros(0, dtype=np.uint64), *(part.ids for part in parts)])
        return cls(ids, outputs, {key: reason for part in parts for key, reason in part.failures.items()})


def checked_runs(ids: Array, results: Mapping[str, Any], vectorised: bool) -> Runs:
    """A model's results as runs, of which those with an output that is not finite have failed."""
    outputs: dict[str, Array] = {}
    failures: dict[int, str] = {}
    for name, result in results.items():
        values = np.array(result, dtype=float)
        values = np.full(len(ids), values) if values.ndim == 0 else values if vectorised else values[None]
        values = values.reshape(len(ids), -1)
        outputs[name] = values[:, 0] if values.shape[1] == 1 else values
        if not np.isfinite(values).all():
            for row in np.flatnonzero(~np.isfinite(values).all(axis=1)):
                failures.setdefault(
                    int(ids[row]), f"{name} is {'not a number' if np.isnan(values[row]).any() else 'infinite'}"
                )
    runs = Runs(ids, outputs, failures)
    if failures:
        for values in outputs.values():
            values[~runs.good] = np.nan
    return runs


def _encode(runs: Runs, x: Array, ended: Array) -> dict[str, Any]:
    return {"ids": runs.ids, "x": x, "outputs": runs.outputs, "failures": list(runs.failures.items()), "ended": ended}


def _ended(content: dict[str, Any]) -> Array:
    """When each run was stored. A record that does not say is older than all that do."""
    return np.asarray(content.get("ended", np.zeros(len(content["ids"]))), dtype=float)


def _decode(content: dict[str, Any]) -> Runs:
    outputs = {name: np.asarray(values, dtype=float) for name, values in content["outputs"].items()}
    return Runs(np.asarray(content["ids"], dtype=np.uint64), outputs, dict(content["failures"]))


def _read(path: Path, with_points: bool = False) -> list[dict[str, Any]]:
    """The records of a file. What a crash or a full disk has cut off is left out, and so is solved again."""
    if path.suffix == ".npz":
        try:
            return [read_arrays(path, None if with_points else ("ids", "outputs", "failures", "ended"), False)]
        except DAMAGE:
            return []
    records = []
    for line in patiently(path.read_bytes).splitlines():
        try:
            records.append(json.loads(line))
        except DAMAGE:
            continue
    return records


def _first_of_each(records: list[dict[str, Any]]) -> Runs:
    """Of the runs at one point, the first good one counts. So a late result never replaces one that is in use."""
    runs = Runs.joined([_decode(record) for record in records])
    if len(np.unique(runs.ids)) == len(runs):
        return runs
    good = np.concatenate([_decode(record).good for record in records])
    order = np.lexsort([np.concatenate([_ended(record) for record in records]), ~good])
    rows = np.sort(order[np.unique(runs.ids[order], return_index=True)[1]])
    failures = {point_id: runs.failures[point_id] for point_id in runs.ids[rows[~good[rows]]].tolist()}
    return Runs(runs.ids[rows], {name: values[rows] for name, values in runs.outputs.items()}, failures)


class RunStore:
    """The runs of one source."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._parts = self._load()
        self._index: tuple[Runs, Array] | None = None
        self._journal: IO[str] | None = None
        self._kept: list[tuple[Runs, Array, Array]] = []
        self._synced = 0.0

    def _files(self) -> list[Path]:
        try:
            # A glob would take a stale handle for an empty folder.
            paths = patiently(lambda: sorted(self.folder.iterdir()))
        except FileNotFoundError:
            return []
        return [path for path in paths if path.suffix in (".npz", ".jsonl") and not path.name.startswith(".")]

    def _load(self) -> list[Runs]:
        def load() -> list[Runs]:
            return [_first_of_each([record for path in self._files() for record in _read(path)])]

        for _ in tries(LATENCY):
            # A file goes when another job turns its journal into an npz file.
            with contextlib.suppress(FileNotFoundError):
                return load()
        return load()

    def _indexed(self) -> tuple[Runs, Array]:
        if self._index is None:
            self._parts = [Runs.joined(self._parts)]
            self._index = self._parts[0], np.argsort(self._parts[0].ids, kind="stable")
        return self._index

    def rows(self, ids: Array) -> Array:
        """The row of each id among `runs`, or -1."""
        runs, order = self._indexed()
        if not len(runs):
            return np.full(len(ids), -1)
        rows = order[np.searchsorted(runs.ids[order], ids).clip(max=len(order) - 1)]
        return np.where(runs.ids[rows] == ids, rows, -1)

    @property
    def runs(self) -> Runs:
        return self._indexed()[0]

    def remember(self, runs: Runs) -> None:
        """Runs at new points, which are in one of the folder's files already."""
        self._parts.append(runs)
        self._index = None

    def _write(self, runs: Runs, x: Array, ended: Array) -> None:
        write_arrays(self.folder / f"{uuid.uuid4().hex[:16]}.npz", _encode(runs, x, ended))

    def add(self, runs: Runs, x: Array) -> None:
        self._write(runs, x, np.full(len(runs), time.time()))
        self.remember(runs)

    def _append(self, line: str) -> None:
        journal, self._journal = self._journal, None
        if journal is None:
            self.folder.mkdir(parents=True, exist_ok=True)
            journal = (self.folder / f"{uuid.uuid4().hex[:16]}.jsonl").open("w")
        journal.write(line)
        journal.flush()
        if time.monotonic() > self._synced + 1:
            os.fsync(journal.fileno())
            self._synced = time.monotonic()
        # Only now, so that a journal with a stale handle gives way to a new one.
        self._journal = journal

    def keep(self, runs: Runs, x: Array) -> None:
        """Add runs to the journal. They outlive a kill at once; a power cut can take those of the last second."""
        ended = np.full(len(runs), time.time())
        line = json.dumps({"format": FORMAT, **_encode(runs, x, ended)}, default=np.ndarray.tolist) + "\n"
        patiently(lambda: self._append(line))
        self._kept.append((runs, x, ended))
        self.remember(runs)

    def close(self) -> None:
        """Turn the journal into an npz file."""
        if journal := self._journal:
            runs, x, ended = zip(*self._kept, strict=True)
            self._write(Runs.joined(runs), np.concatenate(x), np.concatenate(ended))
            with contextlib.suppress(OSError):
                journal.close()
                Path(journal.name).unlink()
            self._journal, self._kept = None, []

    def points(self, ids: Array) -> Array:
        """The physical points of these runs."""
        records = [record for path in self._files() for record in _read(path, with_points=True)]
        stored = np.concatenate([np.asarray(record["ids"], dtype=np.uint64) for record in records])
        rows = [int(np.argmax(stored == point_id)) for point_id in ids]
        return np.asarray(np.concatenate([record["x"] for record in records])[rows])

    def set_aside(self) -> None:
        """Keep the runs under a name that no study uses, where `stochfem clean` lists them."""
        self.folder.rename(self.folder.with_name(f"{SET_ASIDE}{uuid.uuid4().hex[:8]}-{self.folder.name}"))

    def forget_failures(self) -> None:
        """Remove the failed runs, so that they are solved again."""
        for path in self._files():
            records = _read(path, with_points=True)
            if any(record["failures"] for record in records):
                runs = Runs.joined([_decode(record) for record in records])
                if runs.good.any():
                    x, ended = np.concatenate([r["x"] for r in records]), np.concatenate(list(map(_ended, records)))
                    self._write(runs[runs.good], x[runs.good], ended[runs.good])
                path.unlink()
        self._parts, self._index = self._load(), None
