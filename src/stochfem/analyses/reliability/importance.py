"""Importance sampling from a mixture of normal distributions of unit variance, one centred at each design point."""

import numpy as np
import scipy

from stochfem.analyses.reliability.design_points import LimitState
from stochfem.analyses.reliability.doubts import Doubt
from stochfem.analyses.reliability.estimate import Estimate, Sampling
from stochfem.analyses.reliability.response import Response
from stochfem.numerics.designs.sampling import standard_normal_blocks

# The samples are shared among the design points partly by their FORM probabilities, and partly equally, since a point
# whose tangent plane cuts off little probability may still have a curved region that holds more.
_SHARE_BY_PROBABILITY = 0.8
_SHARE_EQUALLY = 0.2
# One sample dominates the estimate if it has over this share of all the weight, and over so many times the mean weight.
_DOMINANT_SHARE = 0.05
_DOMINANT_MULTIPLE = 20


def importance_sampling(response: Response, threshold: float, limit_state: LimitState, sampling: Sampling) -> Estimate:
    """Return the probability that the response exceeds the threshold, from samples around the design points.

    A sample u beyond the limit state has the weight phi(u) / mixture(u), and any other has 0. The mean weight is pf or,
    if the origin fails, 1 - pf.
    """
    if not limit_state.points:
        return Estimate.without_result(limit_state.calls, Doubt.NO_DESIGN_POINT.stated())
    centres = np.array([point.u for point in limit_state.points])
    form_pfs = scipy.special.ndtr([-point.distance for point in limit_state.points])
    shares = _SHARE_BY_PROBABILITY * form_pfs / form_pfs.sum() + _SHARE_EQUALLY / len(form_pfs)
    # mixture(u) / phi(u) is the sum over the centres of exp(u . centre + offset).
    offsets = np.log(shares) - (centres**2).sum(axis=1) / 2
    weight_sum = 0.0
    squared_weight_sum = 0.0
    largest_weight = 0.0
    for u in standard_normal_blocks(sampling.samples, response.variables, sampling.rng):
        u += centres[sampling.rng.choice(len(centres), len(u), p=shares)]
        beyond = u[(response(u) > threshold) != limit_state.origin_fails]
        weights = np.exp(-scipy.special.logsumexp(beyond @ centres.T + offsets, axis=1))
        weight_sum += weights.sum()
        squared_weight_sum += weights @ weights
        largest_weight = weights.max(initial=largest_weight)
    calls = limit_state.calls + sampling.samples
    if not weight_sum:
        return Estimate.without_result(calls, Doubt.NONE_FAILS_NEARBY.stated())
    doubts = []
    if largest_weight > max(_DOMINANT_SHARE, _DOMINANT_MULTIPLE / sampling.samples) * weight_sum:
        doubts.append(Doubt.FEW_HEAVY_SAMPLES.stated())
    if not limit_state.points[0].gradient_norm:
        doubts.append(Doubt.FLAT_RESPONSE.stated())
    cov = float(np.sqrt(max(0, squared_weight_sum / weight_sum**2 - 1 / sampling.samples)))
    estimate = Estimate.with_lognormal_interval(float(weight_sum) / sampling.samples, cov, calls, doubts)
    return estimate.complement() if limit_state.origin_fails else estimate
