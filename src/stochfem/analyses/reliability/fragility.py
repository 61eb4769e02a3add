"""Fragility: the probability of failure given one measure of intensity."""

from collections.abc import Mapping

import numpy as np
import scipy

from stochfem.analyses.reliability.failure_counts import is_failure, worst_component
from stochfem.analyses.reliability.records import Fragility, ReliabilityRecord, failure_sign
from stochfem.core.arrays import Array
from stochfem.numerics.designs.sampling import monte_carlo, stream
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.surrogates.vector import Fit

# The size of the sample of the surrogates. It leaves about 100 points in the smallest bin.
_SURROGATE_SAMPLES = 20_000
# The range of std(ln measure) / dispersion in which a curve is kept. Below it, failure hardly rises with the measure.
# Above it, the curve is a step.
_STEEPNESS_RANGE = (0.05, 100)


def _bin_rows(measure: Array) -> list[Array]:
    """Return the indices of the samples in each bin of the measure, in rising order. There are up to 14 bins.

    The bins hold fewer samples towards the strong end, where the curve rises and the samples are sparse.
    """
    count = int(np.clip((len(measure) / 40) ** 0.5, 3, 14))
    quantile_levels = 1 - (1 - np.linspace(0, 1, count + 1)[1:-1]) ** 2
    bins = np.split(np.argsort(measure), (quantile_levels * len(measure)).astype(int))
    return [rows for rows in bins if len(rows)]


def _fit_lognormal_curve(measure: Array, failed: Array) -> tuple[float, float] | None:
    """Return the median and the dispersion of the lognormal fragility curve, by maximum likelihood.

    The result is None unless the measure is positive and varies, both outcomes occur, and the curve rises smoothly.
    """
    if not (measure.min() > 0 and np.ptp(measure) and 0 < failed.sum() < len(failed)):
        return None
    logs = np.log(measure)
    standardised = (logs - logs.mean()) / logs.std()
    signs = np.where(failed, 1, -1)

    def negative_log_likelihood(line: Array) -> float:
        return float(-scipy.special.log_ndtr(signs * (line[0] + line[1] * standardised)).mean())

    intercept, steepness = scipy.optimize.minimize(negative_log_likelihood, [0, 1]).x
    if not _STEEPNESS_RANGE[0] < steepness < _STEEPNESS_RANGE[1]:
        return None
    dispersion = logs.std() / steepness
    return np.exp(logs.mean() - intercept * dispersion), dispersion


def fragility(against: str, measure: Array, failed: Array) -> Fragility:
    """Return the share of a sample that fails in bins of a measure, with a lognormal curve if one can be fitted.

    `against` is the measure's name, and `failed` says which samples fail. Samples without a measure are left out.
    """
    has_measure = np.isfinite(measure)
    measure = measure[has_measure]
    failed = failed[has_measure]
    bins = _bin_rows(measure)
    median, dispersion = _fit_lognormal_curve(measure, failed) or (None, None)
    return Fragility(
        against=against,
        measure=[measure[rows].mean() for rows in bins],
        pf=[failed[rows].mean() for rows in bins],
        samples=[len(rows) for rows in bins],
        median=median,
        dispersion=dispersion,
    )


def sample_surrogates(fits: Mapping[str, Fit], joint: Joint, seed: int) -> dict[str, Array]:
    """Return a new Monte Carlo sample of the inputs, with these surrogates' predictions, each under its name."""
    x = joint.physical(monte_carlo([_SURROGATE_SAMPLES], joint.size, stream(seed, "fragility")))
    inputs = dict(zip(joint.names, x.T, strict=True))
    return inputs | {name: fit.predict(x) for name, fit in fits.items()}


def add_fragility(record: ReliabilityRecord, y: Array, against: str, measure: Array) -> ReliabilityRecord:
    """Return the record with its event's fragility, from a sample of the output y and of the measure `against`."""
    failed = is_failure(y, failure_sign(record.side), record.threshold)
    return record.replaced(fragility=fragility(against, worst_component(measure, 1), failed))
