"""FORM and SORM, which replace the limit state by a plane or by a paraboloid at its design points."""

import math
from itertools import combinations

import numpy as np
import scipy

from stochfem.analyses.reliability.design_points import DesignPoint, LimitState
from stochfem.analyses.reliability.doubts import Doubt, StatedDoubt
from stochfem.analyses.reliability.estimate import Estimate, SecondOrder, pf_from_beta
from stochfem.core.arrays import Array, blocks

# Further design points matter if they hold over this share of the probability that is counted.
_NOTABLE_SHARE = 0.05
# FORM is doubted if the curvature changes pf by over this factor.
_FORM_TOLERANCE = 1.3
# SORM is doubted if Breitung's formula, or curvatures over a wide step, change pf by over this factor.
_SORM_TOLERANCE = 1.25
# The steps, in standard deviations, over which FORM and SORM test their shape. Most of pf lies within them.
FORM_PROBE_STEP = 1.0
_SORM_PROBE_STEP = 1.5
# The formulas of SORM are singular where a term 1 + c kappa is 0, and are not used below this value.
_SMALLEST_TERM = 0.02
# Three quarters of the probability beyond a plane at the distance beta lies within ln(4) / beta, about this over beta.
_THREE_QUARTERS_DEPTH = 1.4
# The curvature that stands for an infinite one, where a probe has no result.
_HUGE_CURVATURE = 1e9


def tangents_at(point: DesignPoint) -> Array:
    """Return orthonormal rows that span the tangent plane of the limit state at a design point."""
    return scipy.linalg.null_space(point.direction[None]).T


def _curvatures_along(limit_state: LimitState, point: DesignPoint, directions: Array, step: float) -> Array:
    """Return the limit state's curvature along each row of `directions`, by central second differences.

    A curvature is positive where the limit state bends away from the origin. It scales with the row's squared length.
    """
    centre = limit_state.margin(point.u[None])[0]
    if not len(directions):
        return np.zeros(0)
    probes = np.concatenate([point.u + step * directions, point.u - step * directions])
    ahead, behind = limit_state.margin(probes).reshape(2, -1)
    with np.errstate(invalid="ignore"):
        curvatures = (ahead + behind - 2 * centre) / (step**2 * point.gradient_norm)
    return np.asarray(np.nan_to_num(curvatures, nan=-_HUGE_CURVATURE, neginf=-_HUGE_CURVATURE, posinf=_HUGE_CURVATURE))


def _curvature_factor(coefficient: float, curvatures: Array) -> float:
    """Return the product of (1 + coefficient * curvature)^(-1/2), or infinity if a term is near zero or negative.

    This is SORM's factor on Phi(-beta). Breitung's formula has beta as the coefficient.
    """
    terms = 1 + coefficient * curvatures
    if not (terms > _SMALLEST_TERM).all():
        return math.inf
    return float(np.exp(-np.log(terms).sum() / 2))


def _hohenbichler_factor(beta: float, curvatures: Array) -> float:
    """Return the factor by which the curvatures change Phi(-beta), by Hohenbichler's formula.

    It is the product of (1 + c * curvature)^(-1/2), with c = phi(beta) / Phi(-beta).
    """
    hazard = math.sqrt(2 / math.pi) / scipy.special.erfcx(beta / math.sqrt(2))
    return _curvature_factor(hazard, curvatures)


def _failed_search_estimate(limit_state: LimitState) -> Estimate:
    """Return an estimate without a pf, whose doubt says that the search found no design point or did not converge."""
    doubt = Doubt.SEARCH_NOT_CONVERGED if limit_state.points else Doubt.NO_DESIGN_POINT
    return Estimate.without_result(limit_state.calls, doubt.stated())


def _thin_region_doubts(limit_state: LimitState) -> list[StatedDoubt]:
    """Return a doubt if the region beyond the nearest design point ends again soon after it. This takes one run."""
    point = limit_state.points[0]
    beyond = point.u + point.direction * _THREE_QUARTERS_DEPTH / max(1, point.distance)
    if limit_state.margin(beyond[None])[0] > 0:
        return [Doubt.THIN_REGION.stated()]
    return []


def _probed_curvature_factor(limit_state: LimitState, point: DesignPoint) -> tuple[float, int]:
    """Return the factor by which curvature changes FORM's pf, from probes along every tangent, and the runs it took.

    A saddle that is flat along the tangents shows on two diagonals, whose factor is returned if it is further from 1.
    """
    tangents = tangents_at(point)
    diagonals = tangents
    runs = 2 * len(tangents)
    if len(tangents) > 1:
        diagonals = np.array([tangents[0] + tangents[1], tangents[0] - tangents[1]]) / math.sqrt(2)
        runs += 4
    factors = [
        _hohenbichler_factor(point.distance, _curvatures_along(limit_state, point, directions, FORM_PROBE_STEP))
        for directions in (tangents, diagonals)
    ]
    return max(factors, key=lambda factor: abs(math.log(max(factor, 1e-300)))), runs


def _rough_curvature_factor(limit_state: LimitState, point: DesignPoint) -> tuple[float, int]:
    """Return a rough factor by which curvature changes FORM's pf, and the number of runs it took, which is 2.

    The curvature along the sum of all the tangents, each with a random sign, is on average the sum of their curvatures.
    """
    tangents = tangents_at(point)
    direction = np.random.default_rng(0).choice([-1.0, 1.0], (1, len(tangents))) @ tangents
    mean_curvature = _curvatures_along(limit_state, point, direction, FORM_PROBE_STEP) / len(tangents)
    return _hohenbichler_factor(point.distance, np.repeat(mean_curvature, len(tangents))), 2


def form(limit_state: LimitState) -> Estimate:
    """Return the FORM estimate pf = Phi(-beta), where beta is the distance of the nearest design point.

    It has doubts if there are other design points, or if probes show that the limit state is not a single plane.
    """
    if not limit_state.has_converged:
        return _failed_search_estimate(limit_state)
    nearest = limit_state.points[0]
    doubts = _thin_region_doubts(limit_state)
    pfs = [pf_from_beta(point.distance) for point in limit_state.points]
    if sum(pfs[1:]) > _NOTABLE_SHARE * pfs[0]:
        doubts.append(Doubt.SEVERAL_DESIGN_POINTS.stated(count=len(pfs)))
    if limit_state.saves_runs:
        factor, probe_runs = _rough_curvature_factor(limit_state, nearest)
    else:
        factor, probe_runs = _probed_curvature_factor(limit_state, nearest)
    if factor > _FORM_TOLERANCE or factor < 1 / _FORM_TOLERANCE:
        size = f"a factor of about {max(factor, 1 / factor):.2g}" if 1e-3 < factor < 1e3 else "a large factor"
        doubts.append(Doubt.CURVED_LIMIT_STATE.stated(factor=size))
    estimate = Estimate(pfs[0], nearest.distance, limit_state.calls + 1 + probe_runs, doubts=doubts)
    return estimate.complement() if limit_state.origin_fails else estimate


def _principal_curvatures(limit_state: LimitState, point: DesignPoint) -> tuple[Array, Array]:
    """Return the principal curvatures at a design point, in rising order, and their directions as rows.

    They come from central differences in the tangent plane.
    """
    tangents = tangents_at(point)
    step = limit_state.differences.curvature_step
    diagonal = _curvatures_along(limit_state, point, tangents, step)
    matrix = np.diag(diagonal)
    rows, columns = np.triu_indices(len(tangents), 1)
    for block in blocks(len(rows), 2000):
        i = rows[block]
        k = columns[block]
        along_sums = _curvatures_along(limit_state, point, tangents[i] + tangents[k], step)
        matrix[i, k] = (along_sums - diagonal[i] - diagonal[k]) / 2
        matrix[k, i] = matrix[i, k]
    curvatures, vectors = np.linalg.eigh(matrix)
    return curvatures, vectors.T @ tangents


def _regions_overlap(nearer: DesignPoint, farther: DesignPoint) -> bool:
    """Return whether the regions beyond two design points share so much probability that their sum is too high.

    Regions far from the origin do so only if their directions are alike. Near ones do unless they are almost opposite.
    """
    largest_cosine = 0.3 if nearer.distance > 1.5 else -0.9
    return bool(nearer.direction @ farther.direction > largest_cosine)


def sorm(limit_state: LimitState) -> Estimate:
    """Return the SORM estimate by Hohenbichler's formula, summed over the design points, with Breitung's beside it.

    It has doubts if the limit state is not close to a paraboloid, or if the regions of the design points overlap.
    """
    if not limit_state.has_converged:
        return _failed_search_estimate(limit_state)
    doubts = _thin_region_doubts(limit_state)
    calls = limit_state.calls + 1
    hohenbichler = 0.0
    breitung = 0.0
    wide_step_pf = 0.0
    counted: list[DesignPoint] = []
    nearest_curvatures = np.zeros(0)
    for point in limit_state.points:
        form_pf = pf_from_beta(point.distance)
        if not point.converged:
            if form_pf > _NOTABLE_SHARE * hohenbichler:
                doubts.append(Doubt.SEARCH_NOT_CONVERGED.stated())
            continue
        curvatures, directions = _principal_curvatures(limit_state, point)
        calls += len(curvatures) * (len(curvatures) + 3)
        if not counted:
            nearest_curvatures = curvatures
        elif 1 + point.distance * curvatures.min(initial=0) < 0:
            # This is no local minimum of the distance, but a saddle between nearer points.
            continue
        counted.append(point)
        hohenbichler += form_pf * _hohenbichler_factor(point.distance, curvatures)
        breitung += form_pf * _curvature_factor(point.distance, curvatures)
        wide_step_curvatures = _curvatures_along(limit_state, point, directions, _SORM_PROBE_STEP)
        wide_step_pf += form_pf * _hohenbichler_factor(point.distance, wide_step_curvatures)
    if not 0 < hohenbichler < 1:
        return Estimate.without_result(calls, Doubt.TOO_CURVED.stated())
    if not all(1 / _SORM_TOLERANCE < pf / hohenbichler < _SORM_TOLERANCE for pf in (wide_step_pf, breitung)):
        doubts.append(Doubt.NOT_A_PARABOLOID.stated())
    if any(_regions_overlap(nearer, farther) for nearer, farther in combinations(counted, 2)):
        doubts.append(Doubt.OVERLAPPING_REGIONS.stated())
    if limit_state.origin_fails:
        second_order = SecondOrder(1 - breitung, 1 - hohenbichler, nearest_curvatures.tolist())
    else:
        second_order = SecondOrder(breitung, hohenbichler, nearest_curvatures.tolist())
    estimate = Estimate.from_pf(hohenbichler, calls, doubts=list(dict.fromkeys(doubts)), second_order=second_order)
    return estimate.complement() if limit_state.origin_fails else estimate
