"""FORM and SORM: the limit state as a plane, or a paraboloid, at its design points."""

import math
from itertools import combinations

import numpy as np
import scipy

from stochfem.analyses.reliability.design_points import DesignPoint, LimitState
from stochfem.analyses.reliability.doubts import Doubt, StatedDoubt
from stochfem.analyses.reliability.problem import Estimate, SecondOrder
from stochfem.core.arrays import Array, blocks


def tangents_at(point: DesignPoint) -> Array:
    return scipy.linalg.null_space(point.direction[None]).T


def _bend(state: LimitState, point: DesignPoint, directions: Array, step: float) -> Array:
    """The second derivative of the limit state's height along each direction; positive when it bends away from the
    origin.
    """
    centre = state.margin(point.u[None])[0]
    if not len(directions):
        return np.zeros(0)
    sides = state.margin(np.concatenate([point.u + step * directions, point.u - step * directions])).reshape(2, -1)
    with np.errstate(invalid="ignore"):
        return np.asarray(
            np.nan_to_num((sides.sum(axis=0) - 2 * centre) / (step**2 * point.slope), nan=-1e9, neginf=-1e9, posinf=1e9)
        )


def _correction(distance: float, curvatures: Array, hohenbichler: bool = True) -> float:
    """The factor on Phi(-beta): the product of (1 + c kappa)^(-1/2), with c = beta (Breitung) or phi(beta) /
    Phi(-beta).
    """
    hazard = math.sqrt(2 / math.pi) / scipy.special.erfcx(distance / math.sqrt(2))
    terms = 1 + (hazard if hohenbichler else distance) * curvatures
    return float(np.exp(-np.log(terms).sum() / 2)) if (terms > 0.02).all() else math.inf


def _without_point(state: LimitState) -> Estimate | None:
    if state.points and state.points[0].converged:
        return None
    return Estimate(
        None,
        None,
        state.calls,
        converged=False,
        doubts=[Doubt.SEARCH_NOT_CONVERGED.stated() if state.points else Doubt.NO_DESIGN_POINT.stated()],
    )


def _thin(state: LimitState) -> list[StatedDoubt]:
    """A doubt if the far side of the limit state ends again where three quarters of its probability should lie."""
    point = state.points[0]
    beyond = point.u + point.direction * 1.4 / max(1, point.distance)
    if state.margin(beyond[None])[0] > 0:
        return [Doubt.THIN_REGION.stated()]
    return []


def _factors(state: LimitState, point: DesignPoint) -> tuple[list[float], int]:
    """What the curvature does to pf, and the runs that it took. A saddle flat along the axes shows on two diagonals."""
    tangents = diagonals = tangents_at(point)
    if len(tangents) > 1:
        diagonals = np.array([tangents[0] + tangents[1], tangents[0] - tangents[1]]) / math.sqrt(2)
    factors = [_correction(point.distance, _bend(state, point, some, 1.0)) for some in (tangents, diagonals)]
    return factors, 2 * len(tangents) + (4 if len(tangents) > 1 else 0)


def _rough_factors(state: LimitState, point: DesignPoint) -> tuple[list[float], int]:
    """The bend along the sum of all the tangents, each with a random sign, is on average the sum of their bends."""
    tangents = tangents_at(point)
    direction = np.random.default_rng(0).choice([-1.0, 1.0], (1, len(tangents))) @ tangents
    return [
        _correction(point.distance, np.repeat(_bend(state, point, direction, 1.0) / len(tangents), len(tangents)))
    ], 2


def form(state: LimitState) -> Estimate:
    """pf = Phi(-beta) at the nearest design point.

    Probes one standard deviation along the plane test that it is one.
    """
    if lost := _without_point(state):
        return lost
    point, doubts = state.points[0], _thin(state)
    tails = [float(scipy.special.ndtr(-other.distance)) for other in state.points]
    if sum(tails[1:]) > 0.05 * tails[0]:
        doubts.append(Doubt.SEVERAL_DESIGN_POINTS.stated(count=len(tails)))
    factors, probes = (_rough_factors if state.is_frugal else _factors)(state, point)
    if (factor := max(factors, key=lambda f: abs(math.log(max(f, 1e-300))))) > 1.3 or factor < 1 / 1.3:
        size = f"a factor of about {max(factor, 1 / factor):.2g}" if 1e-3 < factor < 1e3 else "a large factor"
        doubts.append(Doubt.CURVED_LIMIT_STATE.stated(factor=size))
    calls = state.calls + 1 + probes
    estimate = Estimate(tails[0], point.distance, calls, doubts=doubts)
    return estimate.complement() if state.origin_fails else estimate


def _curvatures(state: LimitState, point: DesignPoint, tangents: Array, step: float) -> tuple[Array, Array]:
    """The principal curvatures and their directions, from central differences in the tangent plane."""
    diagonal = _bend(state, point, tangents, step)
    matrix = np.diag(diagonal)
    first, second = np.triu_indices(len(tangents), 1)
    for part in blocks(len(first), 2000):
        i, j = first[part], second[part]
        matrix[i, j] = matrix[j, i] = (
            _bend(state, point, tangents[i] + tangents[j], step) - diagonal[i] - diagonal[j]
        ) / 2
    values, vectors = np.linalg.eigh(matrix)
    return values, vectors.T @ tangents


def sorm(state: LimitState) -> Estimate:
    """Hohenbichler's formula, with Breitung's beside it, summed over the design points."""
    if lost := _without_point(state):
        return lost
    hohenbichler, breitung, wide, calls, doubts = 0.0, 0.0, 0.0, state.calls + 1, _thin(state)
    counted: list[DesignPoint] = []
    nearest = np.zeros(0)
    for point in state.points:
        tail = float(scipy.special.ndtr(-point.distance))
        if not point.converged:
            if tail > 0.05 * hohenbichler:
                doubts.append(Doubt.SEARCH_NOT_CONVERGED.stated())
            continue
        curvatures, directions = _curvatures(state, point, tangents_at(point), state.steps.for_curvature)
        calls += len(curvatures) * (len(curvatures) + 3)
        if counted and 1 + point.distance * curvatures.min(initial=0) < 0:
            continue  # a saddle between nearer points
        nearest = nearest if counted else curvatures
        counted.append(point)
        hohenbichler += tail * _correction(point.distance, curvatures)
        breitung += tail * _correction(point.distance, curvatures, hohenbichler=False)
        wide += tail * _correction(point.distance, _bend(state, point, directions, 1.5))
    if not 0 < hohenbichler < 1:
        doubt = Doubt.TOO_CURVED.stated()
        return Estimate(None, None, calls, converged=False, doubts=[doubt])
    if not 1 / 1.25 < wide / hohenbichler < 1.25 or not 1 / 1.25 < breitung / hohenbichler < 1.25:
        doubts.append(Doubt.NOT_A_PARABOLOID.stated())
    overlaps = [a.direction @ b.direction > (0.3 if a.distance > 1.5 else -0.9) for a, b in combinations(counted, 2)]
    if any(overlaps):
        doubts.append(Doubt.OVERLAPPING_REGIONS.stated())
    both = (1 - breitung, 1 - hohenbichler) if state.origin_fails else (breitung, hohenbichler)
    second_order = SecondOrder(*both, nearest.tolist())
    estimate = Estimate.of(hohenbichler, calls, doubts=list(dict.fromkeys(doubts)), second_order=second_order)
    return estimate.complement() if state.origin_fails else estimate
