"""Crude Monte Carlo: one sample serves all thresholds, and only the counts of failures are kept."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from stochfem.analyses.reliability.doubts import Doubt
from stochfem.analyses.reliability.estimate import Estimate, Sampling
from stochfem.analyses.reliability.response import Response
from stochfem.numerics.designs.sampling import standard_normal_blocks

# With fewer failures than this, the coefficient of variation of a small pf is over 0.3.
_FEWEST_TRUSTED_FAILURES = 10


def estimate_from_counts(failures: int, samples: int) -> Estimate:
    """Return the estimate pf = failures / samples, with the exact 95 % interval of Clopper and Pearson.

    Its coefficient of variation is sqrt((1 - pf) / failures). It has a doubt if few samples lie on either side.
    """
    pf = failures / samples
    safe = samples - failures
    low = float(scipy.special.betaincinv(failures, safe + 1, 0.025)) if failures else 0.0
    high = float(scipy.special.betaincinv(failures + 1, safe, 0.975)) if safe else 1.0
    doubts = []
    if not failures:
        doubts = [Doubt.NO_SAMPLE_FAILS.stated(samples=samples, high=high)]
    elif not safe:
        doubts = [Doubt.EVERY_SAMPLE_FAILS.stated(samples=samples, gap=1 - low)]
    elif failures < _FEWEST_TRUSTED_FAILURES:
        doubts = [Doubt.FEW_SAMPLES_FAIL.stated(failures=failures, samples=samples)]
    elif safe < _FEWEST_TRUSTED_FAILURES:
        doubts = [Doubt.FEW_SAMPLES_SAFE.stated(safe=safe, samples=samples)]
    cov = math.sqrt((1 - pf) / failures) if failures else None
    return Estimate.from_pf(pf, samples, cov=cov, interval=(low, high), doubts=doubts, failures=failures)


def monte_carlo(response: Response, thresholds: Sequence[float], sampling: Sampling) -> list[Estimate]:
    """Return, for each threshold, the Monte Carlo estimate of the probability that the response exceeds it."""
    failures = np.zeros(len(thresholds), dtype=int)
    for u in standard_normal_blocks(sampling.samples, response.variables, sampling.rng):
        y = response(u)
        failures += [np.count_nonzero(y > threshold) for threshold in thresholds]
    return [estimate_from_counts(int(count), sampling.samples) for count in failures]
