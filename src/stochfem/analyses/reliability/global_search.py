"""The search for all the design points of a limit state.

A local search starts at the origin. Probes on a sphere, and then on the axes of the inputs, look for failures that the
points found so far do not explain, and further local searches start from those.
"""

from dataclasses import dataclass

import numpy as np

from stochfem.analyses.reliability.axes import notable_distance, reach
from stochfem.analyses.reliability.design_points import DesignPoint, FiniteDifferences, LimitState, LocalSearch
from stochfem.analyses.reliability.response import PointFunction, Response
from stochfem.core.arrays import Array

# The search stops at this number of design points.
_MOST_POINTS = 50
# A design point whose squared distance exceeds the nearest one's by this holds under a thousandth of its probability.
_NEGLIGIBLE_SQUARED_DISTANCE = 14
# The probes lie this far beyond the nearest design point or, while none is known, on these spheres in turn.
_PROBE_DEPTH = 1.5
_PROBE_RADII = (3.0, 6.0, 9.0)
# If a few probes find this many design points, the limit state has many modes, and gets at least so many probes.
_SEVERAL_POINTS = 3
_PROBES_FOR_MANY_MODES = 40
# A known design point explains a failing probe that is beyond its tangent plane, or less than this far before it.
_PLANE_TOLERANCE = 0.3
# A safe probe would lead to a known design point if the cosine between their directions is at least this.
_COSINE_TO_KNOWN_POINT = 0.3
# Two probes would lead to the same point if the cosine between their directions is at least this.
_COSINE_BETWEEN_STARTS = 0.8


@dataclass(frozen=True)
class SearchScope:
    """Where a search looks for further design points."""

    restarts: int
    """The number of searches from probes on the sphere that may find nothing new."""
    probes: int
    """The number of random directions in which the sphere is probed."""
    axes: Array
    """The half-lines that are probed too, as the `rows` of `Axes`."""
    beta: float = 0.0
    """For a mode of a parallel system, the system's beta, up to which even a far design point of the mode matters."""


def _probe_directions(variables: int, random_count: int, points: list[DesignPoint]) -> Array:
    """Return unit rows to probe along: random ones, the design points', the axes if few, and all their opposites."""
    random = np.random.default_rng(0).standard_normal((random_count, variables))
    axes = np.eye(variables) if variables <= 3 * random_count else np.zeros((0, variables))
    directions = np.concatenate([axes, random, *(point.direction[None] for point in points)])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return np.unique(np.concatenate([directions, -directions]), axis=0)


def _probe_sphere(
    margin: PointFunction, variables: int, random_count: int, points: list[DesignPoint]
) -> tuple[Array, Array]:
    """Return probe points on a sphere around the origin and their margins, in the order of rising margin.

    The sphere lies somewhat beyond the nearest design point. If there is none, it grows until a probe is beyond the
    limit state.
    """
    directions = _probe_directions(variables, random_count, points)
    radii = [min(point.distance for point in points) + _PROBE_DEPTH] if points else _PROBE_RADII
    for radius in radii:
        probes = radius * directions
        margins = margin(probes)
        if margins.min() < 0:
            break
    return probes[np.argsort(margins)], np.sort(margins)


def _add_points_from_probes(
    search: LocalSearch, probes: Array, margins: Array, points: list[DesignPoint], restarts: int
) -> None:
    """Search again from the probes in turn, and append each new design point to `points`.

    A probe is skipped if it faces a known design point or an earlier start. The work ends after `restarts` searches
    that found no new converged point, so the many modes of a series system are all found.
    """
    directions = probes / np.linalg.norm(probes, axis=1, keepdims=True)
    is_beyond = margins < 0
    is_candidate = np.ones(len(probes), dtype=bool)
    while restarts:
        for point in points:
            is_before_plane = probes @ point.direction < point.distance - _PLANE_TOLERANCE
            faces_away = directions @ point.direction < _COSINE_TO_KNOWN_POINT
            is_candidate &= np.where(is_beyond, is_before_plane, faces_away)
        if not is_candidate.any():
            return
        i = int(is_candidate.argmax())
        is_candidate &= directions @ directions[i] < _COSINE_BETWEEN_STARTS
        start = search.crossing_on_ray(probes[i]) if is_beyond[i] else probes[i]
        new_point = search.run_from(start, points)
        if new_point is None and is_beyond[i] and not any(point.converged for point in points):
            # A step or a plateau has no gradient to follow, but the crossing is a point of the limit state.
            new_point = DesignPoint(start, directions[i], 0.0, np.inf, converged=False)
        if new_point:
            points.append(new_point)
        if not (new_point and new_point.converged and len(points) < _MOST_POINTS):
            restarts -= 1


def _search_from_origin_and_probes(
    search: LocalSearch, variables: int, restarts: int, probes: int
) -> list[DesignPoint]:
    """Return the design points that searches from the origin and then from probes on a sphere find, nearest first."""
    if not variables:
        return []
    first = search.run_from(np.zeros(variables), [])
    points = [first] if first else []
    if not restarts:
        return points
    for random_count in sorted({probes, max(probes, _PROBES_FOR_MANY_MODES)}):
        probe_points, margins = _probe_sphere(search.margin, variables, random_count, points)
        _add_points_from_probes(search, probe_points, margins, points, restarts)
        if len(points) < _SEVERAL_POINTS:
            break
    return sorted(points, key=lambda point: point.distance)


def _distance_before_planes(axis: Array, points: list[DesignPoint]) -> float:
    """Return the multiple of a half-line's row up to which no known design point would explain a failure."""
    distances = [
        (point.distance - _PLANE_TOLERANCE) / (axis @ point.direction) for point in points if axis @ point.direction > 0
    ]
    return float(min(distances, default=np.inf))


def _add_points_from_axes(search: LocalSearch, axes: Array, points: list[DesignPoint], beta: float) -> None:
    """Probe each half-line as far as a mode could matter to this beta, and append each new design point to `points`.

    A probe stops short of the known points' tangent planes, which would hide any other mode. One without a result is
    repeated where a mode of one input would matter.
    """
    distances = np.clip([_distance_before_planes(axis, points) for axis in axes], 0, reach(beta))
    margins = search.margin(distances[:, None] * axes)
    for i in np.flatnonzero(~np.isfinite(margins)):
        distances[i] = min(distances[i], notable_distance(beta))
        margins[i] = search.margin_at(distances[i] * axes[i])
    for i in np.flatnonzero(margins < 0):
        probe = min(distances[i], _distance_before_planes(axes[i], points)) * axes[i]
        if len(points) >= _MOST_POINTS or probe @ axes[i] <= 0 or search.margin_at(probe) >= 0:
            continue
        start = search.crossing_on_ray(probe)
        new_point = search.run_from(start, points)
        length = float(np.linalg.norm(start))
        if new_point is None and length < notable_distance(beta):
            # There is no gradient that leads to a new point, but the crossing itself is near enough to matter.
            new_point = DesignPoint(start, start / length, 0.0, np.inf, converged=False)
        if new_point:
            points.append(new_point)


def find_design_points(
    response: Response, threshold: float, differences: FiniteDifferences, scope: SearchScope
) -> LimitState:
    """Return the limit state response(u) = threshold, with the local minima of |u| on it as its design points.

    See Liu and Der Kiureghian (1991).
    """
    calls_before = response.calls
    failed_runs_before = response.failed_runs
    origin_fails = bool(response.cached(np.zeros((1, response.variables)))[0] > threshold)
    sign = -1 if origin_fails else 1

    def margin(u: Array) -> Array:
        return (threshold - response.cached(u)) * sign

    def margin_gradient(u: Array) -> Array | None:
        gradient = response.gradient(u)
        return None if gradient is None else gradient * -sign

    search = LocalSearch(margin, differences, margin_gradient)
    points = _search_from_origin_and_probes(search, response.variables, scope.restarts, scope.probes)
    if len(scope.axes):
        beta = max(points[0].distance, scope.beta) if points else np.inf
        with response.overlooking_failed_runs():
            _add_points_from_axes(search, scope.axes, points, beta)
        points.sort(key=lambda point: point.distance)
    if points:
        largest_square = max(points[0].distance, scope.beta) ** 2 + _NEGLIGIBLE_SQUARED_DISTANCE
        points = [point for point in points if point.distance**2 < largest_square]
    return LimitState(
        margin=margin,
        origin_fails=origin_fails,
        points=points,
        calls=response.calls - calls_before,
        failed_runs=response.failed_runs - failed_runs_before,
        may_have_more_points=len(points) >= _MOST_POINTS,
        differences=differences,
    )
