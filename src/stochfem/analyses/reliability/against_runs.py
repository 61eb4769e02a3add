"""A surrogate's probability, held against the runs themselves. A small error overall proves nothing at a threshold."""

import numpy as np
import scipy

from stochfem.analyses.reliability.doubts import Doubt, StatedDoubt
from stochfem.analyses.reliability.records import ReliabilityRecord
from stochfem.core.arrays import Array
from stochfem.numerics.surrogates.records import CrossValidation

# Of the runs on the rare side by their value or their prediction, this share may be there by one alone.
_TOLERATED = 0.2


def _fails(record: ReliabilityRecord, y: Array) -> Array:
    values = y.reshape(len(y), -1)
    return np.asarray(
        ((values > record.threshold) if record.side == "above" else (values < record.threshold)).any(axis=1)
    )


def _share_doubts(record: ReliabilityRecord, solved: Array) -> list[StatedDoubt]:
    if record.pf is None:
        return []
    failures, runs = int(_fails(record, solved).sum()), len(solved)
    low, high = record.interval or (record.pf, record.pf)
    if min(scipy.special.bdtr(failures, runs, low), scipy.special.bdtrc(failures - 1, runs, high)) > 0.001:
        return []
    size = "many" if failures > runs * low else "few"
    return [Doubt.WRONG_SHARE_OF_RUNS.stated(failures=failures, runs=runs, how=size)]


def _side_doubts(record: ReliabilityRecord, solved: Array, predicted: Array) -> list[StatedDoubt]:
    real, foreseen = _fails(record, solved), _fails(record, predicted)
    missed, invented = int((real & ~foreseen).sum()), int((foreseen & ~real).sum())
    rare, wrong = min(int((real | foreseen).sum()), int((~real | ~foreseen).sum())), missed + invented
    if not wrong:
        return []
    too_many = scipy.special.bdtrc(wrong - 1, rare, _TOLERATED) < 0.05
    one_sided = scipy.special.bdtr(min(missed, invented), wrong, 0.5) < 0.01 and abs(missed - invented) > 0.1 * rare
    if not (too_many or one_sided):
        return []
    return [Doubt.MISCLASSIFIED_RUNS.stated(rare=rare, wrong=wrong)]


def held_against_runs(
    record: ReliabilityRecord, sample: Array | None, held_out: CrossValidation | None
) -> ReliabilityRecord:
    """`sample` is the output in the design's runs, if those are a sample of the inputs."""
    doubts = [] if sample is None else _share_doubts(record, sample)
    if held_out and held_out.solved is not None and held_out.predicted is not None:
        doubts += _side_doubts(record, held_out.solved, held_out.predicted)
    return record.doubted(*doubts)
