"""The tail that an output inherits from an input or a field whose tail falls only like a power.

An input with the tail index a has moments only of orders below a. An output that grows like its power g has the index
a / g. A moment of order k is estimated with a finite error only if that of order 2 k exists, so the kurtosis needs an
index above 8, the skewness one above 6, and the std one above 4.
"""

import math
from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from stochfem.analyses.statistics.records import HeavyTail, ScalarAnswers
from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution
from stochfem.numerics.fields.field import RandomField
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.surrogates.vector import Fit, VectorFit

A = TypeVar("A", bound=ScalarAnswers)
_ORDERS = {"std": 2, "skewness": 3, "kurtosis": 4}
# The growth of an output is measured between these standard normal values, which the runs of a small design reach.
_PROBED_U = np.array([0.75, 1.5, 2.25])
# It is averaged over the other inputs' values in so many runs.
_PROBED_RUNS = 32
# So short a stretch cannot tell a steeper growth from the onset of a response, so no higher power is assumed.
_HIGHEST_POWER = 2
# An input with a smaller share of the variance than this lends the output no tail that matters.
_NEGLIGIBLE_SHARE = 1e-3
# A tail of a larger index than this leaves even the kurtosis of the input's square well defined, and counts as light.
_LARGEST_INDEX = 2 * _ORDERS["kurtosis"] * _HIGHEST_POWER
# Hermite polynomials that fit n runs closely follow a power tail to a probability of about n to this power. The prior
# of the Bayesian chaos keeps its high degrees from swinging, so it goes further. None goes past the last probability.
_FOLLOWED_POWER = -2.5
_FOLLOWED_POWER_OF_BAYES = -3
_LEAST_FOLLOWED_PROBABILITY = 1e-6


def _power_of_growth(fit: Fit, x: Array, column: int, side: int) -> float:
    """Return the power, to the nearest half, with which a surrogate grows in one tail of an independent input.

    It follows from the slopes on two stretches of that tail, and is 0 for an output that levels off.
    """
    marginal = fit.standardised_variables.joint.marginals[column]
    values = marginal.from_normal(side * _PROBED_U)
    predictions = []
    for value in values:
        points = x[:_PROBED_RUNS].copy()
        points[:, column] = value
        predictions.append(fit.predict(points).ravel())
    inner, outer = np.abs(np.diff(predictions, axis=0)).mean(axis=1) / np.abs(np.diff(values))
    if inner == 0 or outer == 0:
        return _HIGHEST_POWER if outer else 0
    near, far = (values[1:] + values[:-1]) / 2 - marginal.from_normal(np.zeros(1))
    power = 1 + np.log(outer / inner) / np.log(far / near)
    return float(np.clip(np.round(2 * power) / 2, 0, _HIGHEST_POWER))


def _influential_columns(joint: Joint, fit: Fit | None) -> set[int]:
    """Return the columns of the variables on which an output depends. Without a surrogate, it may depend on all."""
    if fit is None:
        return set(range(joint.size))
    shares = (fit.sobol(aggregated=True) if isinstance(fit, VectorFit) else fit.sobol()).total
    return {i for name, columns in joint.groups.items() if (shares[name] or 0) > _NEGLIGIBLE_SHARE for i in columns}


def heaviest_tail(joint: Joint, fields: Mapping[str, RandomField], fit: Fit | None, x: Array) -> HeavyTail | None:
    """Return the heaviest tail that an output inherits, or None if it inherits no heavy one.

    x holds the design's points. The output is taken to grow in proportion to a field or a dependent input, and to any
    input if there is no surrogate.
    """
    heavy_inputs = [
        (i, tail)
        for i, marginal in enumerate(joint.marginals)
        for tail in marginal.measured_tails
        if tail.index <= _LARGEST_INDEX
    ]
    heavy_fields = {
        name: field.translation.tail_index
        for name, field in fields.items()
        if field.translation and field.translation.tail_index <= _LARGEST_INDEX
    }
    if not heavy_inputs and not heavy_fields:
        return None
    influential = _influential_columns(joint, fit)
    tails = [
        HeavyTail(source=name, source_index=index, index=index)
        for name, index in heavy_fields.items()
        if joint.fields[name][0] in influential
    ]
    for i, tail in heavy_inputs:
        if i in influential:
            power = 1 if fit is None or i in joint.correlated else _power_of_growth(fit, x, i, tail.side)
            if tail.index <= power * _LARGEST_INDEX:
                tails.append(HeavyTail(source=joint.names[i], source_index=tail.index, index=tail.index / power))
    return min(tails, key=lambda tail: tail.index, default=None)


def with_unseen_variance(answers: A, tail: HeavyTail, runs: int) -> A:
    """Return a surrogate's answers with the intervals of the mean and the std widened for the far end of a heavy tail.

    Of a Pareto distribution with the index a, the share (a - 1)^2 P^(1 - 2/a) of the variance lies beyond the
    probability P. By Schwarz's inequality, that part moves the mean by at most sqrt(P share) standard deviations.
    """
    intervals = answers.intervals
    if tail.index <= _ORDERS["std"] or not (intervals and intervals.mean and intervals.std):
        return answers
    power = _FOLLOWED_POWER_OF_BAYES if answers.surrogate.method == "bayes" else _FOLLOWED_POWER
    probability = max(runs**power, _LEAST_FOLLOWED_PROBABILITY)
    share = (tail.index - 1) ** 2 * probability ** (1 - 2 / tail.index)
    shift = math.sqrt(probability * share) * answers.std
    mean = (intervals.mean[0] - shift, intervals.mean[1] + shift)
    std = (intervals.std[0] / math.sqrt(1 + share), intervals.std[1] * math.sqrt(1 + share))
    return answers.replaced(intervals=intervals.replaced(mean=mean, std=std))


def heavy_tail_caution(name: str, tail: HeavyTail | None) -> Caution | None:
    """Return a caution if an output's tail is too heavy for an estimate of its std, and else None."""
    if tail is None or tail.index > 2 * _ORDERS["std"]:
        return None
    fault = "is probably too low"
    if tail.index <= _ORDERS["std"]:
        fault = "may be infinite, whatever is printed, its mean may be far off or infinite too"
    return Cause.HEAVY_TAIL.caution(name, name=name, source=tail.source, index=tail.source_index, fault=fault)


def without_unknown_shape(answers: A, tail: HeavyTail | None) -> A:
    """Return an output's answers without the skewness and the kurtosis that its tail leaves infinite or unknown."""
    unknown = {moment: None for moment in ("skewness", "kurtosis") if tail and tail.index <= 2 * _ORDERS[moment]}
    if not unknown:
        return answers
    return answers.replaced(**unknown, intervals=answers.intervals and answers.intervals.replaced(**unknown))
