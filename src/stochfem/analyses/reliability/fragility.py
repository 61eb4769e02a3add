"""Fragility: the probability of failure given one measure of intensity."""

import numpy as np
import scipy

from stochfem.analyses.reliability.records import Fragility
from stochfem.core.arrays import Array


def fragility(against: str, measure: Array, failed: Array) -> Fragility:
    """The share that fails in bins of equal count, and the curve Phi(ln(measure / median) / dispersion) by maximum
    likelihood, where the measure is positive and both outcomes occur.
    """
    measure, failed = measure[np.isfinite(measure)], failed[np.isfinite(measure)]
    # The bins narrow towards the strong end, where the curve rises and the runs are few.
    levels = 1 - (1 - np.linspace(0, 1, int(np.clip((len(measure) / 40) ** 0.5, 3, 14)) + 1)[1:-1]) ** 2
    bins = [rows for rows in np.split(np.argsort(measure), (levels * len(measure)).astype(int)) if len(rows)]
    found = Fragility(
        against=against,
        measure=[measure[rows].mean() for rows in bins],
        pf=[failed[rows].mean() for rows in bins],
        samples=[len(rows) for rows in bins],
        median=None,
        dispersion=None,
    )
    if measure.min() > 0 and np.ptp(measure) and 0 < failed.sum() < len(failed):
        logs, signs = np.log(measure), np.where(failed, 1, -1)
        z = (logs - logs.mean()) / logs.std()

        def misfit(line: Array) -> float:
            return float(-scipy.special.log_ndtr(signs * (line[0] + line[1] * z)).mean())

        best = scipy.optimize.minimize(misfit, [0, 1])
        if 0.05 < best.x[1] < 100:
            dispersion = logs.std() / best.x[1]
            return found.replaced(median=np.exp(logs.mean() - best.x[0] * dispersion), dispersion=dispersion)
    return found
