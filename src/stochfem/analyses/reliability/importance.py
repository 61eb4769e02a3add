"""Importance sampling from a mixture of unit normal laws, one at each design point."""

import numpy as np
import scipy

from stochfem.analyses.reliability.design_points import LimitState
from stochfem.analyses.reliability.doubts import Doubt
from stochfem.analyses.reliability.problem import Estimate, Response, Settings
from stochfem.numerics.designs.sampling import standard_normal_blocks


def importance(response: Response, threshold: float, state: LimitState, settings: Settings) -> Estimate:
    """The mean of phi(u) / mixture(u) over the samples past the limit state. When the origin fails, that is 1 - pf."""
    if not state.points:
        return Estimate(None, None, state.calls, converged=False, doubts=[Doubt.NO_DESIGN_POINT.stated()])
    centres = np.array([point.u for point in state.points])
    tails = scipy.special.ndtr([-point.distance for point in state.points])
    # A point whose plane holds little probability may still have a curved region that holds more.
    shares = 0.8 * tails / tails.sum() + 0.2 / len(tails)
    offsets = np.log(shares) - (centres**2).sum(axis=1) / 2
    total = squares = largest = 0.0
    for u in standard_normal_blocks(settings.samples, response.variables, settings.rng):
        u += centres[settings.rng.choice(len(centres), len(u), p=shares)]
        beyond = u[(response(u) > threshold) != state.origin_fails]
        weights = np.exp(-scipy.special.logsumexp(beyond @ centres.T + offsets, axis=1))
        total, squares, largest = total + weights.sum(), squares + weights @ weights, weights.max(initial=largest)
    calls = state.calls + settings.samples
    if not total:
        return Estimate(None, None, calls, converged=False, doubts=[Doubt.NONE_FAILS_NEARBY.stated()])
    doubts = []
    if largest > max(0.05, 20 / settings.samples) * total:
        doubts.append(Doubt.FEW_HEAVY_SAMPLES.stated())
    if not state.points[0].slope:
        doubts.append(Doubt.FLAT_RESPONSE.stated())
    cov = float(np.sqrt(max(0, squares / total**2 - 1 / settings.samples)))
    estimate = Estimate.sampled(float(total) / settings.samples, cov, calls, doubts)
    return estimate.complement() if state.origin_fails else estimate
