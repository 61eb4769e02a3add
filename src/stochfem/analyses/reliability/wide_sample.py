"""A check on importance sampling and subset simulation, which follow the response and so can miss a failure region.

Points are drawn with one larger standard deviation in every direction, and weighted back. That estimate is rough, but
it favours no region. It sees little beyond some ten variables.
"""

import math
from dataclasses import replace

import numpy as np

from stochfem.analyses.reliability.doubts import Doubt
from stochfem.analyses.reliability.estimate import Estimate, Sampling
from stochfem.analyses.reliability.response import Response
from stochfem.numerics.designs.sampling import standard_normal_blocks

# With a smaller size of beta, the rarer side is likely enough for the method's own sample to see all of it.
_SMALLEST_BETA = 2.5
# Among more variables than this, the weights of a wide sample scatter too much to show anything.
_MOST_VARIABLES = 30
# The wide sample is a tenth of the method's own, and at most this large.
_MOST_SAMPLES = 5000
# The wide sample is rough, so it must exceed the upper end of the method's interval by this factor to count.
_DISAGREEMENT_FACTOR = 2


def check_with_wide_sample(estimate: Estimate, response: Response, threshold: float, sampling: Sampling) -> Estimate:
    """Return the estimate, with a doubt if a sample of larger variance finds much more on the event's rarer side.

    The calls of that sample are added to the estimate's. None is drawn if neither side is rare, or for many variables.
    """
    if estimate.interval is None or estimate.beta is None:
        return estimate
    if abs(estimate.beta) < _SMALLEST_BETA or response.variables > _MOST_VARIABLES:
        return estimate
    is_likely = estimate.beta < 0
    count = min(sampling.samples // 10, _MOST_SAMPLES)
    variance = 1 + estimate.beta**2 / (2 * response.variables)
    weights = []
    for u in standard_normal_blocks(count, response.variables, sampling.rng):
        with response.overlooking_failed_runs():
            y = response(math.sqrt(variance) * u)
        squared_radii = (u[np.isfinite(y) & ((y > threshold) != is_likely)] ** 2).sum(axis=1)
        weights.append(variance ** (response.variables / 2) * np.exp((1 - variance) * squared_radii / 2))
    # Without its two largest weights the estimate is seldom too high.
    wide_pf = np.sort(np.concatenate(weights))[:-2].sum() / count
    doubts = list(estimate.doubts)
    upper_end = 1 - estimate.interval[0] if is_likely else estimate.interval[1]
    if wide_pf > _DISAGREEMENT_FACTOR * upper_end:
        doubts.append(Doubt.MISSED_REGION.stated(pf=f"1 - {wide_pf:.1g}" if is_likely else f"{wide_pf:.1g}"))
    return replace(estimate, calls=estimate.calls + count, doubts=doubts)
