"""The most likely law and kernel for measured values, with intervals, and any trend that they leave out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.fields.blocks import WHOLE
from stochfem.numerics.fields.estimation import Data, FieldFit, FieldIntervals, Likelihood, rank_key

# The candidates are compared on this many blocks of each level.
_TRIAL_BLOCKS = 50
# The last search ends when a step promises less log-likelihood than this. The likelihood is often flat along a length.
_FINAL_GAIN = 1e-4
# The size of the sample that shows the wider scales.
_THIN = 150
# A trend is plain if its slope is this many standard errors, and it spans this many stds.
_SURE, _WIDE = 3.5, 1.5


@dataclass(frozen=True)
class Candidate:
    """`height` is the log-likelihood of the values themselves, so that normal and lognormal fields compare."""

    distribution: str
    likelihood: Likelihood
    parameters: Array
    fit: FieldFit
    height: float


@dataclass(frozen=True)
class Estimate:
    """`data` are those of the Gaussian field, in standard form. `alike` are the other candidates about as likely."""

    distribution: str
    data: Data
    fit: FieldFit
    intervals: FieldIntervals
    alike: list[Candidate]
    trends: list[int]
    coarse: FieldFit | None
    """That of a thin sample, if it plainly differs."""


def _plain_trends(best: Candidate, axes: Sequence[int]) -> list[int]:
    found, data = [], best.likelihood.data
    for axis in axes:
        column = (data.points[:, axis] - data.points[:, axis].mean()) / np.ptp(data.points[:, axis])
        if (
            np.linalg.matrix_rank(trend := np.column_stack([data.trend, column])) < trend.shape[1]
            or len(np.unique(column)) < 4
        ):
            continue
        fit = best.likelihood.with_data(replace(data, trend=trend)).climb(best.fit.kernel, best.parameters)[1]
        if abs(fit.coefficients[-1]) > np.sqrt(fit.variance) * max(_SURE * np.sqrt(fit.spread[-1, -1]), _WIDE):
            found.append(axis)
    return found


def _coarse(likelihood: Likelihood, parameters: Array, fit: FieldFit, isotropic: bool) -> FieldFit | None:
    """Close readings settle the lengths, but a structure feels the wider scales, which may follow another law."""
    if len(likelihood.data.values) < 2 * _THIN:
        return None
    rows = np.random.default_rng(0).permutation(len(likelihood.data.values))[:_THIN]
    thin = Likelihood(likelihood.data.take(rows), isotropic, True)
    stated = thin.fit(fit.kernel, parameters if likelihood.with_error else np.r_[parameters, -20])
    own = thin.maximise(fit.kernel)[1]
    return own if own.log_likelihood > stated.log_likelihood + 10 and (own.lengths > 2 * fit.lengths).any() else None


def _within_span(likelihood: Likelihood, parameters: Array, fit: FieldFit) -> FieldFit:
    """Far beyond the data's span, lengths and stds are all about as likely. The shortest is the most use."""
    spans, count = np.ptp(likelihood.data.points, axis=0), len(fit.lengths)
    spans = np.log(spans if count == len(spans) else [np.linalg.norm(spans)])
    if (excess := (parameters[:count] - spans).max()) <= 0:
        return fit
    start, longest = (
        parameters + np.where(np.arange(len(parameters)) < count, -excess, excess),
        (parameters[:count] - spans).argmax(),
    )
    shorter = likelihood.climb(fit.kernel, start, int(longest))[1]
    return shorter if shorter.log_likelihood > fit.log_likelihood - 1 else fit


def estimate(
    data: Data,
    distributions: Sequence[str],
    kernels: Sequence[str],
    isotropic: bool,
    with_error: bool,
    untrended: Sequence[int],
    report: Callable[[str], None],
) -> Estimate:
    """`untrended` are the axes along which no trend is fitted, and `report` is told of each step."""
    data = data.in_standard_form()
    each = {name: replace(data, values=np.log(data.values)) if name == "lognormal" else data for name in distributions}
    trial = Likelihood(each[distributions[-1]], isotropic, with_error, 1, _TRIAL_BLOCKS)
    if (is_large := len(data.values) > WHOLE) and data.points.shape[1] > 1:
        report("a first guess of the lengths")
        trial = Likelihood(data, isotropic, with_error, trial.maximise("exponential")[1].lengths, _TRIAL_BLOCKS)
    candidates: list[Candidate] = []
    for kernel in kernels:
        start = None
        for name in distributions:
            report(f"{name} {kernel}, {len(candidates) + 1} of {len(kernels) * len(distributions)}")
            own = trial.with_data(each[name])
            start, fit = own.climb(kernel, start) if is_large and start is not None else own.maximise(kernel)
            gain = own.logarithm_gain() if name == "lognormal" else 0
            candidates.append(Candidate(name, own, start, fit, fit.log_likelihood + gain))
    best, *others = sorted(candidates, key=lambda candidate: rank_key(candidate.height))
    likelihood, parameters, fit = best.likelihood, best.parameters, best.fit
    if is_large:
        report(f"{best.distribution} {fit.kernel} on all the values")
        likelihood = Likelihood(likelihood.data, isotropic, with_error, fit.lengths)
        parameters, fit = likelihood.climb(fit.kernel, parameters, near=_FINAL_GAIN)
    report("the intervals")
    alike = [other for other in others if other.height > best.height - 2]
    intervals = likelihood.intervals(fit.kernel, parameters)
    trends = _plain_trends(best, untrended)
    coarse = None if trends else _coarse(likelihood, parameters, fit, isotropic)
    fit = _within_span(likelihood, parameters, fit)
    return Estimate(best.distribution, likelihood.data, fit, intervals, alike, trends, coarse)
