"""Which runs of an existing sample are failures, and the probabilities that follow from counting them."""

from collections.abc import Mapping, Sequence

import numpy as np

from stochfem.analyses.reliability.monte_carlo import estimate_from_counts
from stochfem.analyses.reliability.records import Join, Mode, Question, ReliabilityRecord
from stochfem.core.arrays import Array


def worst_component(y: Array, sign: int) -> Array:
    """Return each run's largest component if `sign` is positive, and else its smallest. A scalar is returned as it is.

    y has the shape (runs,) or (runs, components). A vector output fails when any of its components does.
    """
    if y.ndim == 1:
        return y
    return np.asarray(y.max(axis=1) if sign > 0 else y.min(axis=1))


def is_failure(y: Array, sign: int, threshold: float) -> Array:
    """Return, for each run, whether sign * y exceeds sign * threshold in any component, or the run has no result."""
    is_safe = sign * worst_component(y, sign) <= sign * threshold
    return ~is_safe


def join_failures(mode_failures: Sequence[Array], join: Join | None) -> Array:
    """Return, for each run, whether any of the modes fails or whether all do, given a boolean array for each mode."""
    return np.asarray(np.any(mode_failures, axis=0) if join == "any" else np.all(mode_failures, axis=0))


def is_system_failure(outputs: Mapping[str, Array], modes: Sequence[Mode], join: Join | None) -> Array:
    """Return, for each run, whether a system of these modes fails. An output without a result fails its mode."""
    return join_failures([is_failure(outputs[mode.output], mode.sign, mode.threshold) for mode in modes], join)


def _record_from_failures(question: Question, threshold: float, failures: Array) -> ReliabilityRecord:
    """Return the Monte Carlo record of an event, given a boolean array that says which runs fail."""
    return estimate_from_counts(int(failures.sum()), len(failures)).as_record(question, "mc", threshold)


def count_output_failures(question: Question, y: Array) -> list[ReliabilityRecord]:
    """Return a Monte Carlo record for each of the question's thresholds, from an existing sample y of the output."""
    return [
        _record_from_failures(question, threshold, is_failure(y, question.sign, threshold))
        for threshold in question.thresholds
    ]


def count_system_failures(question: Question, outputs: Mapping[str, Array]) -> ReliabilityRecord:
    """Return the Monte Carlo record of a system, from an existing sample of its outputs."""
    return _record_from_failures(question, 0.0, is_system_failure(outputs, question.modes, question.join))
