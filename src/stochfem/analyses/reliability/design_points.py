"""The points of a limit state that are nearest the origin of the standard normal space.

Each search is sequential quadratic programming with a line search: its first step is that of Hasofer, Lind, Rackwitz
and Fiessler, and later ones learn the curvature by BFGS. Every tolerance is a distance in that space, so no result
depends on the output's unit. Probes on a sphere then look for failures that the points found so far do not explain.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stochfem.analyses.reliability.problem import Response, Slope
from stochfem.core.arrays import Array

# Past this distance a probability is below 1e-50.
FARTHEST = 15.0
_MOST_POINTS = 50


@dataclass(frozen=True)
class Steps:
    """The step of the finite differences, and the model's noise as a distance. With noise they are central."""

    step: float
    noise: float = 0.0

    @property
    def for_curvature(self) -> float:
        return min(1.0, max(0.05, 20 * math.sqrt(self.noise))) if self.noise else max(0.05, 10 * self.step)


@dataclass(frozen=True)
class DesignPoint:
    """`direction` is the unit normal that points away from the origin's side, and `slope` the gradient's length.

    `offset` is the distance to the limit state. A point that has not `converged` lies on it, but perhaps at a kink.
    """

    u: Array
    direction: Array
    slope: float
    offset: float
    converged: bool

    @property
    def distance(self) -> float:
        return float(self.direction @ self.u if self.converged else np.linalg.norm(self.u))


@dataclass(frozen=True)
class LimitState:
    """`margin` is positive on the origin's side, and `points` are its design points, the nearest first.

    `undefined` counts the calls without a result. An `unfinished` search found as many points as it may.
    """

    margin: Callable[[Array], Array]
    origin_fails: bool
    points: list[DesignPoint]
    calls: int
    undefined: int
    unfinished: bool
    steps: Steps
    is_frugal: bool = False
    """Whether probes along every axis would cost far more than the search did."""


class _Search:
    def __init__(self, margin: Callable[[Array], Array], steps: Steps, exact: Slope) -> None:
        self.exact = exact
        self.margin, self.step, self.noise = margin, steps.step, steps.noise
        self.tolerance = max(1e-5, 4 * self.noise or self.step / 20)

    def gradient(self, u: Array, value: float) -> Array:
        if (exact := self.exact(u)) is not None:
            return exact
        ahead = self.margin(u + self.step * np.eye(len(u)))
        if not self.noise:
            return (ahead - value) / self.step
        with np.errstate(invalid="ignore"):
            return np.asarray((ahead - self.margin(u - self.step * np.eye(len(u)))) / (2 * self.step))

    def angle(self, variables: int) -> float:
        """By which a gradient may be off."""
        return 0.02 + 2 * math.sqrt(variables) * self.noise / self.step if self.noise else max(1e-3, 3 * self.step)

    def value(self, u: Array) -> float:
        return float(self.margin(u[None])[0])

    def run(self, u: Array, known: list[DesignPoint]) -> DesignPoint | None:
        """None if the search is lost, or runs into a known point."""
        value, hessian, best = self.value(u), np.eye(len(u)), None
        previous: tuple[Array, Array, float] | None = None
        for _ in range(50):
            if not np.isfinite(value) or any(
                np.linalg.norm(u - point.u) < 0.15 * max(1, point.distance) for point in known
            ):
                return None
            gradient = self.gradient(u, value)
            scale = np.abs(gradient).max()
            if not 0 < scale < np.inf:
                break
            slope = float(scale * np.linalg.norm(gradient / scale))
            normal, offset = gradient / slope, value / slope
            aligned = np.linalg.norm(u - (normal @ u) * normal) < self.angle(len(u)) * max(1, math.hypot(*u))
            if abs(offset) < self.tolerance and aligned and normal @ u < self.tolerance:
                return DesignPoint(u, -normal, slope, abs(offset), True)
            if abs(offset) < 0.05 and (best is None or np.linalg.norm(u) < best.distance):
                best = DesignPoint(u, u / (np.linalg.norm(u) or 1), slope, abs(offset), False)
            if previous:
                hessian = _bfgs(hessian, u - previous[0], u - previous[0] + previous[2] * (gradient - previous[1]))
            towards, across = np.linalg.solve(hessian, np.column_stack([u, normal])).T
            multiplier = (offset - normal @ towards) / (normal @ across)
            move = -towards - multiplier * across
            moved = self.line_search(u, value, move, slope, 2 * max(abs(multiplier), np.linalg.norm(u)))
            if moved is None:
                break
            # Far from the limit state the multiplier is too wild to learn a curvature from.
            previous = (u, gradient, multiplier / slope) if abs(offset) < 1 else None
            u, value = moved
        return best

    def line_search(
        self, u: Array, value: float, move: Array, slope: float, penalty: float
    ) -> tuple[Array, float] | None:
        """Armijo's rule on the merit |u|^2 / 2 + penalty |margin| / slope."""
        merit = u @ u / 2 + penalty * abs(value) / slope
        descent = u @ move - penalty * abs(value) / slope
        length = min(1.0, 6 / (np.linalg.norm(move) or 1))
        for _ in range(12):
            trial = u + length * move
            if np.linalg.norm(trial) <= FARTHEST:
                found = self.value(trial)
                if trial @ trial / 2 + penalty * abs(found) / slope <= merit + 1e-4 * length * descent:
                    return trial, found
            length /= 2
        return None

    def crossing(self, beyond: Array) -> Array:
        """Where the ray to a point past the limit state crosses it, to a few per cent."""
        near, far = 0.0, 1.0
        for _ in range(6):
            middle = (near + far) / 2
            near, far = (middle, far) if self.value(middle * beyond) > 0 else (near, middle)
        return far * beyond


def _bfgs(hessian: Array, step: Array, change: Array) -> Array:
    """The update with Powell's damping, which keeps the matrix positive definite."""
    expected = hessian @ step
    curvature = step @ expected
    if not curvature > 1e-20:
        return hessian
    if step @ change < 0.2 * curvature:
        share = 0.8 * curvature / (curvature - step @ change)
        change = share * change + (1 - share) * expected
    updated = hessian + np.outer(change, change) / (step @ change) - np.outer(expected, expected) / curvature
    return updated if np.trace(updated) < 1e6 else np.eye(len(step))


def _directions(variables: int, probes: int, points: list[DesignPoint]) -> Array:
    random = np.random.default_rng(0).standard_normal((probes, variables))
    axes = np.eye(variables)[: None if variables <= 3 * probes else 0]
    directions = np.concatenate([axes, random, *(point.direction[None] for point in points)])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return np.unique(np.concatenate([directions, -directions]), axis=0)


def find_design_points(response: Response, threshold: float, steps: Steps, restarts: int, probes: int) -> LimitState:
    """The local minima of |u| on response(u) = threshold (Liu and Der Kiureghian, 1991).

    `probes` is the number of random directions, and `restarts` the number of
    further searches that may find nothing new.
    """
    before, undefined, origin = response.calls, response.undefined, np.zeros(response.variables)
    origin_fails = bool(response.remembered(origin[None])[0] > threshold)

    def margin(u: Array) -> Array:
        return (threshold - response.remembered(u)) * (-1 if origin_fails else 1)

    def exact(u: Array) -> Array | None:
        return None if (found := response.gradient(u)) is None else found * (1 if origin_fails else -1)

    search = _Search(margin, steps, exact)
    first = search.run(origin, []) if len(origin) else None
    points = [first] if first else []
    # A few probes that find several points betray a system of many modes, which takes many probes.
    for count in sorted({probes, max(probes, 40)}):
        if not restarts or not len(origin):
            break
        directions = _directions(len(origin), count, points)
        radii = [min(point.distance for point in points) + 1.5] if points else [3.0, 6.0, 9.0]
        for radius in radii:
            values = margin(sphere := radius * directions)
            if values.min() < 0:
                break
        _restart(search, sphere[np.argsort(values)], np.sort(values), points, restarts)
        if len(points) < 3:
            break
    points.sort(key=lambda point: point.distance)
    # A point that is farther still holds under a thousandth of the probability.
    near = [point for point in points if point.distance**2 < points[0].distance ** 2 + 14]
    calls, undefined = response.calls - before, response.undefined - undefined
    return LimitState(margin, origin_fails, near, calls, undefined, len(near) >= _MOST_POINTS, steps)


def _restart(search: _Search, probes: Array, values: Array, points: list[DesignPoint], restarts: int) -> None:
    """Search again from the probes of least margin, but for those that face a known point or an earlier start."""
    directions = probes / np.linalg.norm(probes, axis=1, keepdims=True)
    open_ = np.ones(len(probes), dtype=bool)
    while restarts:
        for point in points:
            open_ &= np.where(
                values < 0, probes @ point.direction < point.distance - 0.3, directions @ point.direction < 0.3
            )
        if not open_.any():
            return
        i = int(open_.argmax())
        open_ &= directions @ directions[i] < 0.8
        start = search.crossing(probes[i]) if values[i] < 0 else probes[i]
        found = search.run(start, points)
        if found is None and values[i] < 0 and not any(point.converged for point in points):
            # A step or a plateau has no gradient to follow, but the crossing is a point of the limit state.
            found = DesignPoint(start, directions[i], 0.0, np.inf, False)
        if found:
            points.append(found)
        # A start that finds a new point is free, so that a system's many modes are all found.
        if not (found and found.converged and len(points) < _MOST_POINTS):
            restarts -= 1
