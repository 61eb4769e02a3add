"""Crude Monte Carlo: one sample for all thresholds, of which only the counts are kept."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from stochfem.analyses.reliability.doubts import Doubt
from stochfem.analyses.reliability.problem import Estimate, Response, Settings
from stochfem.numerics.designs.sampling import standard_normal_blocks


def from_counts(failures: int, samples: int) -> Estimate:
    """pf with the exact 95 % interval of Clopper and Pearson."""
    pf, safe = failures / samples, samples - failures
    low = float(scipy.special.betaincinv(failures, safe + 1, 0.025)) if failures else 0.0
    high = float(scipy.special.betaincinv(failures + 1, safe, 0.975)) if safe else 1.0
    doubts = []
    if not failures:
        doubts = [Doubt.NO_SAMPLE_FAILS.stated(samples=samples, high=high)]
    elif not safe:
        doubts = [Doubt.EVERY_SAMPLE_FAILS.stated(samples=samples, gap=1 - low)]
    elif failures < 10:
        doubts = [Doubt.FEW_SAMPLES_FAIL.stated(failures=failures, samples=samples)]
    cov = math.sqrt((1 - pf) / failures) if failures else None
    return Estimate.of(pf, samples, cov=cov, interval=(low, high), doubts=doubts, failures=failures)


def monte_carlo(response: Response, thresholds: Sequence[float], settings: Settings) -> list[Estimate]:
    """pf = failures / n, whose coefficient of variation is sqrt((1 - pf) / (n pf))."""
    failures = np.zeros(len(thresholds), dtype=int)
    for u in standard_normal_blocks(settings.samples, response.variables, settings.rng):
        y = response(u)
        failures += [np.count_nonzero(y > threshold) for threshold in thresholds]
    return [from_counts(int(count), settings.samples) for count in failures]
