"""Failure probabilities on a surrogate, with the interval that the surrogate's own error gives them."""

from functools import cache, partial

import numpy as np

from stochfem.analyses.reliability.axes import Axes
from stochfem.analyses.reliability.estimate import complement_interval
from stochfem.analyses.reliability.output_methods import run_reliability_methods
from stochfem.analyses.reliability.records import Question, ReliabilityRecord
from stochfem.analyses.reliability.response import PointFunction
from stochfem.analyses.reliability.subset import subset_levels
from stochfem.core.arrays import Array
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.surrogates.scalar import STUDENT_FACTOR, ScalarFit
from stochfem.numerics.surrogates.vector import Fit, VectorFit

# The replicates count their failures among this many samples, of which over this share must fail.
_SAMPLES = 3000
_LEAST_FAILING_SHARE = 0.02
# Failures are counted through a smooth step, whose width is this share of the samples' standard deviation. That lets a
# change show even if it is smaller than the gaps between the samples.
_STEP_WIDTH = 0.1


def surrogate_function(fit: Fit, sign: int) -> PointFunction:
    """Return a surrogate as a function of all the standard normal variables. A vector gives its worst component."""
    if isinstance(fit, VectorFit):
        return partial(fit.extreme_component, sign=sign)
    return lambda u: fit.predict_from_normal(u[:, fit.active])


def _smooth_failure_share(excesses: Array, width: float) -> Array:
    """Return twice the share of positive entries in each column, counted through a smooth step. It is never 0."""
    return np.asarray((1 + np.tanh(excesses / width)).mean(axis=0) + 1 / len(excesses))


def surrogate_error_factors(fit: ScalarFit, sign: int, threshold: float, is_likely: bool) -> tuple[float, float] | None:
    """Return the factors by which the surrogate's error may lower and raise P(sign * y > sign * threshold), at 95 %.

    If failure `is_likely`, the factors apply to the probability of not failing. Subset simulation brings a sample to
    the limit state, where each replicate of the surrogate counts its failures. The result is None if the surrogate has
    no replicates, or if the sample does not reach the limit state.
    """
    draws = fit.draws()
    if draws is None:
        return None
    rare_sign = -sign if is_likely else sign
    signed_threshold = rare_sign * threshold

    def response(u: Array) -> Array:
        return rare_sign * fit.predict_from_normal(u)

    rng = stream(0, "factors")
    start = rng.standard_normal((_SAMPLES, len(fit.active)))
    for level in subset_levels(response, start, response(start), rng):
        if level.share_above(signed_threshold) > _LEAST_FAILING_SHARE:
            break
    else:
        return None
    u = np.zeros((_SAMPLES, fit.standardised_variables.joint.size))
    u[:, fit.active] = level.u
    excesses = level.y - signed_threshold
    changes = rare_sign * fit.values_and_changes(draws, fit.standardised_variables.from_independent_normal(u))[1]
    width = _STEP_WIDTH * excesses.std() or 1.0
    ratios = _smooth_failure_share(excesses[:, None] + changes, width) / _smooth_failure_share(excesses, width)
    log_half_width = STUDENT_FACTOR * float(np.sqrt(np.mean(np.log(ratios) ** 2)))
    return float(np.exp(-log_half_width)), float(np.exp(log_half_width))


def run_methods_on_surrogate(question: Question, fit: Fit, axes: Axes) -> list[ReliabilityRecord]:
    """Run the question's methods on one output's surrogate, and return a record for each method and each threshold.

    The records of a scalar output also have the interval from the surrogate's own error, where it can be found.
    """
    joint = fit.standardised_variables.joint
    if isinstance(fit, VectorFit):
        function = surrogate_function(fit, question.sign)
        if question.methods == ["mc"]:
            # Counting failures needs no value on the safe side of every threshold.
            floor = min(question.sign * threshold for threshold in question.thresholds)
            function = partial(fit.extreme_component, sign=question.sign, floor=floor)
        return run_reliability_methods(question, function, joint, list(range(joint.size)), is_cheap=True, axes=axes)
    error_factors = cache(partial(surrogate_error_factors, fit, question.sign))

    def add_surrogate_interval(record: ReliabilityRecord) -> ReliabilityRecord:
        """Return the record with the interval of pf from the surrogate's error, if that can be found."""
        if not record.pf or record.pf >= 1:
            return record
        is_likely = record.pf > 0.5
        factors = error_factors(record.threshold, is_likely)
        if not factors:
            return record
        low, high = np.minimum(min(record.pf, 1 - record.pf) * np.array(factors), 1)
        return record.replaced(surrogate_interval=complement_interval((low, high)) if is_likely else (low, high))

    records = run_reliability_methods(question, fit.predict_from_normal, joint, fit.active, is_cheap=True, axes=axes)
    return [add_surrogate_interval(record) for record in records]
