"""Checks of a surrogate's failure probability against the design's runs.

A surrogate whose overall error is small may still be wrong near a threshold.
"""

import numpy as np
import scipy

from stochfem.analyses.reliability.doubts import Doubt, StatedDoubt
from stochfem.analyses.reliability.records import ReliabilityRecord
from stochfem.core.arrays import Array
from stochfem.numerics.surrogates.records import CrossValidation

# A probability is doubted if it makes the number of runs that fail less likely than this.
_COUNT_SIGNIFICANCE = 0.001
# Of the runs that are on the rarer side by their value or by their prediction, this share may be misclassified. More
# than that is tested for at this level of significance.
_TOLERATED_SHARE = 0.2
_SHARE_SIGNIFICANCE = 0.05
# Misclassifications in one direction bias pf. They count at this level of significance, if the bias exceeds this share.
_BIAS_SIGNIFICANCE = 0.01
_TOLERATED_BIAS = 0.1


def _is_past_threshold(record: ReliabilityRecord, y: Array) -> Array:
    """Return, for each run, whether any component of y is on the failing side of the record's threshold. NaN is not."""
    values = y.reshape(len(y), -1)
    is_past = values > record.threshold if record.side == "above" else values < record.threshold
    return np.asarray(is_past.any(axis=1))


def _failure_count_doubts(record: ReliabilityRecord, sample: Array) -> list[StatedDoubt]:
    """Return a doubt if a binomial test finds too many or too few failures in the sample for the record's pf."""
    if record.pf is None:
        return []
    failures = int(_is_past_threshold(record, sample).sum())
    runs = len(sample)
    low, high = record.interval or (record.pf, record.pf)
    chance_of_so_few = scipy.special.bdtr(failures, runs, low)
    chance_of_so_many = scipy.special.bdtrc(failures - 1, runs, high)
    if min(chance_of_so_few, chance_of_so_many) > _COUNT_SIGNIFICANCE:
        return []
    how = "many" if failures > runs * low else "few"
    return [Doubt.WRONG_SHARE_OF_RUNS.stated(failures=failures, runs=runs, how=how)]


def _misclassification_doubts(record: ReliabilityRecord, solved: Array, predicted: Array) -> list[StatedDoubt]:
    """Return a doubt if the predictions put too many runs on the wrong side of the threshold, or err to one side."""
    fails = _is_past_threshold(record, solved)
    is_predicted_to_fail = _is_past_threshold(record, predicted)
    missed = int((fails & ~is_predicted_to_fail).sum())
    false_alarms = int((is_predicted_to_fail & ~fails).sum())
    wrong = missed + false_alarms
    if not wrong:
        return []
    possibly_failing = int((fails | is_predicted_to_fail).sum())
    possibly_safe = int((~fails | ~is_predicted_to_fail).sum())
    rare = min(possibly_failing, possibly_safe)
    are_too_many = scipy.special.bdtrc(wrong - 1, rare, _TOLERATED_SHARE) < _SHARE_SIGNIFICANCE
    are_one_sided = scipy.special.bdtr(min(missed, false_alarms), wrong, 0.5) < _BIAS_SIGNIFICANCE
    is_biased = are_one_sided and abs(missed - false_alarms) > _TOLERATED_BIAS * rare
    if are_too_many or is_biased:
        return [Doubt.MISCLASSIFIED_RUNS.stated(rare=rare, wrong=wrong)]
    return []


def design_doubts(
    record: ReliabilityRecord, sample: Array | None, cross_validation: CrossValidation | None
) -> list[StatedDoubt]:
    """Return the doubts on a surrogate's pf from the number of the design's runs that fail, and from cross-validation.

    `sample` is the output in the design's runs, or None if those are not a random sample of the inputs.
    """
    doubts = [] if sample is None else _failure_count_doubts(record, sample)
    if cross_validation and cross_validation.solved is not None and cross_validation.predicted is not None:
        doubts += _misclassification_doubts(record, cross_validation.solved, cross_validation.predicted)
    return doubts
