"""A check on the methods that follow the response, and so can miss a region of failure that it does not lead to.

Points are drawn with one larger standard deviation in every direction, and weighted back. That estimate is rough, but
it favours no region. It sees little beyond some ten variables.
"""

import math
from dataclasses import replace

import numpy as np

from stochfem.analyses.reliability.doubts import Doubt
from stochfem.analyses.reliability.problem import Estimate, Response, Settings
from stochfem.numerics.designs.sampling import standard_normal_blocks


def checked(estimate: Estimate, response: Response, threshold: float, settings: Settings) -> Estimate:
    """The estimate, with a doubt if the wide sample finds much more probability."""
    if estimate.interval is None or estimate.beta is None or estimate.beta < 2.5 or response.variables > 30:
        return estimate
    count, undefined = min(settings.samples // 10, 5000), response.undefined
    variance, weights = 1 + estimate.beta**2 / (2 * response.variables), []
    for u in standard_normal_blocks(count, response.variables, settings.rng):
        y = response(math.sqrt(variance) * u)
        squares = (u[np.isfinite(y) & (y > threshold)] ** 2).sum(axis=1)
        weights.append(variance ** (response.variables / 2) * np.exp((1 - variance) * squares / 2))
    # A model need have no result so far out.
    response.undefined = undefined
    # Without its two largest weights the estimate is seldom too high.
    found = np.sort(np.concatenate(weights))[:-2].sum() / count
    doubts = list(estimate.doubts)
    if found > 2 * estimate.interval[1]:
        doubts.append(Doubt.MISSED_REGION.stated(pf=found))
    return replace(estimate, calls=estimate.calls + count, doubts=doubts)
