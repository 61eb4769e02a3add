"""The tangent planes of a system's modes: the probability beyond them, and the corners at which they meet."""

from collections.abc import Sequence

import numpy as np
import scipy

from stochfem.analyses.reliability.design_points import LimitState
from stochfem.analyses.reliability.records import Join
from stochfem.core.arrays import Array
from stochfem.numerics.designs.sampling import stream

# This many samples give the probability beyond a set of planes to about 1 %.
_PLANE_SAMPLES = 100_000
# Least distance programming leaves a residual of 1 / (1 + distance^2). One below this means no point within reach.
_SMALLEST_RESIDUAL = 1e-4
# Only so many of the nearest corners are kept, since their number is the product of the modes' design points.
MOST_CORNERS = 200


def _nearest_point_beyond_planes(normals: Array, betas: Array) -> Array | None:
    """Return the point u nearest the origin with normals @ u >= betas in every row, or None if there is none.

    This is least distance programming, which is solved by non-negative least squares.
    """
    matrix = np.vstack([normals.T, betas])
    target = np.r_[np.zeros(normals.shape[1]), 1]
    residual = matrix @ scipy.optimize.nnls(matrix, target)[0] - target
    if abs(residual[-1]) < _SMALLEST_RESIDUAL:
        return None
    return np.asarray(-residual[:-1] / residual[-1])


def probability_beyond_planes(normals: Array, betas: Array, join: Join) -> float:
    """Return the probability that a standard normal u has normals @ u > betas in any row, or in all, to about 1 %.

    `normals` has a unit row for each plane. The probability is found by importance sampling.
    """
    rng = stream(0, "planes")
    # Only the subspace that the normals span matters.
    normals = np.linalg.qr(normals.T)[1].T
    u = rng.standard_normal((_PLANE_SAMPLES, normals.shape[1]))
    if join == "all":
        corner = _nearest_point_beyond_planes(normals, betas)
        if corner is None:
            return 0.0
        is_beyond_all = ((u + corner) @ normals.T > betas).all(axis=1)
        weights = np.exp(-u @ corner - corner @ corner / 2)
        return float(np.mean(is_beyond_all * weights))
    # Each sample is moved beyond one plane, and counts by one over the number of planes that it lies beyond.
    plane_pfs = scipy.special.ndtr(-betas)
    chosen = rng.choice(len(betas), len(u), p=plane_pfs / plane_pfs.sum())
    depths = -scipy.special.ndtri(plane_pfs[chosen] * rng.random(len(u)))
    u += (depths - (u * normals[chosen]).sum(axis=1))[:, None] * normals[chosen]
    planes_passed = np.maximum((u @ normals.T > betas).sum(axis=1), 1)
    return float(plane_pfs.sum() * np.mean(1 / planes_passed))


def corners(limit_states: Sequence[LimitState], is_survival: bool) -> list[Array]:
    """Return the points that are locally nearest the origin where all the modes fail, or all survive, nearest first.

    Each limit state is replaced by its tangent planes, and one without any is left out. The side of a mode that does
    not hold the origin lies beyond any one of its planes, so each choice of a plane from every such mode has a corner.
    """
    # A region is a list of rows, each a unit normal followed by a beta. It stands beside its corner.
    regions: list[tuple[Array, list[Array]]] = [(np.zeros(0), [])]
    searched = [limit_state for limit_state in limit_states if limit_state.points]
    for limit_state in searched:
        planes = [np.r_[point.direction, point.distance] for point in limit_state.points]
        holds_origin = limit_state.origin_fails != is_survival
        choices = [[-plane for plane in planes]] if holds_origin else [[plane] for plane in planes]
        candidates = [[*rows, *choice] for _, rows in regions for choice in choices]
        regions = []
        for rows in candidates:
            corner = _nearest_point_beyond_planes(np.array(rows)[:, :-1], np.array(rows)[:, -1])
            if corner is not None:
                regions.append((corner, rows))
        regions = sorted(regions, key=lambda region: region[0] @ region[0])[:MOST_CORNERS]
    return [corner for corner, _ in regions] if searched else []
