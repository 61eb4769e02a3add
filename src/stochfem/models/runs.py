"""The outputs of some runs in memory, and the rules for what counts as a result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import RunLimits

# The number of values of each output: 1 for a scalar.
Lengths = Mapping[str, int]
# A sum over a million larger values would overflow.
_LARGEST_RESULT = 1e301


def point_ids(u: Array) -> Array:
    """Return a 64-bit id for each row of u, which is a hash of that point's standard normal variables.

    They are first rounded to multiples of 2^-36, which hides the last digits, in which machines differ.
    """
    ids = np.full(len(u), 0x9E3779B97F4A7C15, dtype=np.uint64)
    for column in u.T:
        ids += np.rint(column * 2.0**36).astype(np.int64).view(np.uint64)
        # These steps mix the bits, so that nearby points get unrelated ids.
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            ids = (ids ^ (ids >> np.uint64(shift))) * np.uint64(factor)
    return ids


def _as_table(values: Array) -> Array:
    """Return an output with the shape (runs, components), whether it is a scalar or a vector."""
    return values[:, None] if values.ndim == 1 else values


def _resized(values: Array, length: int) -> Array:
    """Return an output cut to this many components, or filled up to it with NaN."""
    table = _as_table(values)[:, :length]
    table = np.pad(table, [(0, 0), (0, length - table.shape[1])], constant_values=np.nan)
    return table[:, 0] if length == 1 else table


@dataclass(frozen=True)
class Runs:
    """Some runs of a model. Each output has one row for each id.

    A run in `failures`, which gives the reason by id, has NaN there. A vector that is shorter than another run's is
    filled up with NaN, until `requiring_lengths` has decided which of them is a result.
    """

    ids: Array
    outputs: dict[str, Array]
    failures: dict[int, str]
    limits: dict[int, RunLimits] = field(default_factory=dict)
    """The time limit and retries under which each failed run of a user's model was tried, by id."""

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def good(self) -> Array:
        """A mask that is True for each run that has not failed."""
        if not self.failures:
            return np.ones(len(self.ids), dtype=bool)
        # NumPy 2.0's other method overflows on ids this large.
        return ~np.isin(self.ids, np.array(list(self.failures), dtype=np.uint64), kind="sort")

    def __getitem__(self, rows: Array | slice) -> "Runs":
        """Return the runs that these row numbers, this mask or this slice select."""
        ids = self.ids[rows]
        failed = ids[~self.good[rows]].tolist() if self.failures else []
        return Runs(
            ids,
            {name: values[rows] for name, values in self.outputs.items()},
            {point_id: self.failures[point_id] for point_id in failed},
            {point_id: self.limits[point_id] for point_id in failed if point_id in self.limits},
        )

    def renamed(self, point_id: Array) -> "Runs":
        """Return this single run under another id, which names the same physical point."""
        new_id = point_id.tolist()
        failures = dict(zip(new_id, self.failures.values(), strict=False))
        limits = dict(zip(new_id, self.limits.values(), strict=False))
        return Runs(point_id, self.outputs, failures, limits)

    @classmethod
    def joined(cls, parts: Sequence["Runs"]) -> "Runs":
        """Return the runs of all the parts, in their order. A part in which every run failed may lack outputs."""
        outputs = {}
        for name in dict.fromkeys(name for part in parts for name in part.outputs):
            blocks = [part.outputs[name] if name in part.outputs else np.full(len(part), np.nan) for part in parts]
            if len({block.shape[1:] for block in blocks}) > 1:
                widest = max(blocks, key=lambda block: (block.ndim, block.shape[1:]))
                blocks = [_shaped_like(block, widest) for block in blocks]
            outputs[name] = np.concatenate(blocks)
        ids = np.concatenate([np.zeros(0, dtype=np.uint64), *(part.ids for part in parts)])
        failures = {point_id: reason for part in parts for point_id, reason in part.failures.items()}
        limits = {point_id: limit for part in parts for point_id, limit in part.limits.items()}
        return cls(ids, outputs, failures, limits)

    def _lengths(self, name: str) -> Array:
        """Return how many values of an output each run has. A failed run has none."""
        return np.asarray((~np.isnan(_as_table(self.outputs[name]))).sum(axis=1))

    def usual_lengths(self) -> dict[str, int]:
        """Return the length that each output has in most good runs. Of two that are equally common, the longer."""
        lengths = {}
        for name in self.outputs:
            counts = np.bincount(self._lengths(name)[self.good])
            if counts.any():
                lengths[name] = int(np.flatnonzero(counts == counts.max())[-1])
        return lengths

    def requiring_lengths(self, lengths: Lengths | None = None) -> "Runs":
        """Return the runs, with each counted as failed if one of its outputs has another length than in `lengths`.

        Without `lengths`, the most common ones among these runs are required.
        """
        lengths = lengths or self.usual_lengths()
        failures = dict(self.failures)
        outputs = {}
        for name, length in lengths.items():
            if name not in self.outputs:
                outputs[name] = _resized(np.full(len(self), np.nan), length)
                continue
            run_lengths = self._lengths(name)
            for row in np.flatnonzero(run_lengths != length):
                reason = f"it gives {run_lengths[row]:,} values of {name}, where the other runs give {length:,}"
                failures.setdefault(int(self.ids[row]), reason)
            outputs[name] = _resized(self.outputs[name], length)
        return _blank_failed_runs(Runs(self.ids, outputs, failures, self.limits))


def _shaped_like(block: Array, widest: Array) -> Array:
    """Return a block of runs filled up with NaN, so that each run has the shape of those in `widest`."""
    if block.shape[1:] == widest.shape[1:]:
        return block
    if widest.ndim > 2:
        return np.full((len(block), *widest.shape[1:]), np.nan)
    return _as_table(_resized(block, widest.shape[1]))


def _blank_failed_runs(runs: Runs) -> Runs:
    """Put NaN in every output of the failed runs, and return the runs."""
    if runs.failures:
        for values in runs.outputs.values():
            values[~runs.good] = np.nan
    return runs


def _describe_bad_value(values: Array) -> str:
    """Return words that say why a run's output is unusable: it is not a number, is infinite, or is too large."""
    if np.isnan(values).any():
        return "not a number"
    if np.isinf(values).any():
        return "infinite"
    return f"{values[np.abs(values).argmax()]:.3g}, which is too near the limit of floating point to compute with"


def checked_runs(ids: Array, results: Mapping[str, Any], vectorised: bool) -> Runs:
    """Return a model's results as runs. A run has failed if an output is not finite, or so large as to overflow."""
    outputs: dict[str, Array] = {}
    failures: dict[int, str] = {}
    for name, result in results.items():
        values = np.array(result, dtype=float)
        if values.ndim == 0:
            values = np.full(len(ids), values)
        elif not vectorised:
            values = values[None]
        values = values.reshape(len(ids), -1)
        outputs[name] = values[:, 0] if values.shape[1] == 1 else values
        for row in np.flatnonzero(~(np.abs(values) <= _LARGEST_RESULT).all(axis=1)):
            failures.setdefault(int(ids[row]), f"{name} is {_describe_bad_value(values[row])}")
    return _blank_failed_runs(Runs(ids, outputs, failures))
