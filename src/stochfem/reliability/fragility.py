"""Fragility: the probability of failure given one measure of intensity."""

from typing import Any

import numpy as np
import scipy

from stochfem.arrays import Array


def fragility(measure: Array, failed: Array) -> dict[str, Any]:
    """The share that fails in bins of equal count, and the curve Phi(ln(measure / median) / dispersion) by maximum
    likelihood, where the measure is positive and both outcomes occur.
    """
    measure, failed = measure[np.isfinite(measure)], failed[np.isfinite(measure)]
    # The bins narrow towards the strong end, where the curve rises and the runs are few.
    levels = 1 - (1 - np.linspace(0, 1, int(np.clip((len(measure) / 40) ** 0.5, 3, 14)) + 1)[1:-1]) ** 2
    bins = [rows for rows in np.split(np.argsort(measure), (levels * len(measure)).astype(int)) if len(rows)]
    found: dict[str, Any] = {
        "measure": [float(measure[rows].mean()) for rows in bins],
        "pf": [float(failed[rows].mean()) for rows in bins],
        "samples": [len(rows) for rows in bins],
        "median": None,
        "dispersion": None,
    }
    if measure.min() > 0 and np.ptp(measure) and 0 < failed.sum() < len(failed):
        logs, signs = np.log(measure), np.where(failed, 1, -1)
        z = (logs - logs.mean()) / logs.std()
        best = scipy.optimize.minimize(lambda p: -scipy.special.log_ndtr(signs * (p[0] + p[1] * z)).mean(), [0, 1])
        if 0.05 < best.x[1] < 100:
            dispersion = logs.std() / best.x[1]
            found |= {"median": float(np.exp(logs.mean() - best.x[0] * dispersion)), "dispersion": float(dispersion)}
    return found
