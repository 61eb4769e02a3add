"""The design points of a limit state: its points that are locally nearest the origin of the standard normal space.

Each search is sequential quadratic programming with a line search: its first step is that of Hasofer, Lind, Rackwitz
and Fiessler, and later ones learn the curvature by BFGS. Every tolerance is a distance in that space, so no result
depends on the output's unit.
"""

import math
from dataclasses import dataclass

import numpy as np

from stochfem.analyses.reliability.response import GradientFunction, PointFunction
from stochfem.core.arrays import Array

# Past this distance from the origin a probability is below 1e-50.
_LARGEST_DISTANCE = 15.0
# The limits on the work of a search.
_MOST_ITERATIONS = 50
_MOST_STEP_HALVINGS = 12
# A longer move, which a small gradient would ask for, could jump over the failure region.
_LONGEST_MOVE = 6
# Armijo's rule accepts a step that gives this share of the decrease that the derivative predicts.
_ARMIJO_SHARE = 1e-4
# A search that comes within this share of a known design point's distance would only find that point again.
_SAME_POINT_SHARE = 0.15
# An iterate this near the limit state is kept, in case the search does not converge.
_NEAR_LIMIT_STATE = 0.05


@dataclass(frozen=True)
class FiniteDifferences:
    """How gradients are taken by finite differences: forward differences, or central ones if the model has noise."""

    step: float
    """The step, in standard deviations."""
    noise: float = 0.0
    """The model's noise over the length of its gradient, which is a distance in the standard normal space."""

    @property
    def curvature_step(self) -> float:
        """The step of the second differences. It is wider than that of the gradient, since they amplify errors more."""
        if self.noise:
            return min(1.0, max(0.05, 20 * math.sqrt(self.noise)))
        return max(0.05, 10 * self.step)

    @property
    def distance_tolerance(self) -> float:
        """The distance from the limit state within which a point counts as lying on it."""
        return max(1e-5, 4 * self.noise or self.step / 20)

    def angle_tolerance(self, variables: int) -> float:
        """Return the angle, in radians, by which the direction of a finite-difference gradient may be wrong."""
        if self.noise:
            return 0.02 + 2 * math.sqrt(variables) * self.noise / self.step
        return max(1e-3, 3 * self.step)


@dataclass(frozen=True)
class DesignPoint:
    """The point of the limit state at which one search ended."""

    u: Array
    direction: Array
    """The unit normal of the limit state, pointing away from the origin's side. If not `converged`, it is along u."""
    gradient_norm: float
    """The length of the margin's gradient. It is 0 at a step or a plateau."""
    distance_to_limit_state: float
    converged: bool
    """Whether u is parallel to the gradient. If not, the point lies near the limit state, but perhaps at a kink."""

    @property
    def distance(self) -> float:
        """The distance from the origin, which is the size of the point's reliability index."""
        return float(self.direction @ self.u if self.converged else np.linalg.norm(self.u))


@dataclass(frozen=True)
class LimitState:
    """The limit state of one threshold, with the outcome of the search for its design points."""

    margin: PointFunction
    """The limit state function, with the sign that makes it positive on the origin's side."""
    origin_fails: bool
    points: list[DesignPoint]
    """The design points, the nearest first."""
    calls: int
    failed_runs: int
    """The number of the search's calls that had no result."""
    may_have_more_points: bool
    """Whether the search reached its limit on the number of design points."""
    differences: FiniteDifferences
    saves_runs: bool = False
    """Whether FORM should keep to a few probes, since one along every axis would cost far more than the search did."""

    @property
    def has_converged(self) -> bool:
        """Whether there is a design point, and the search converged at the nearest one."""
        return bool(self.points) and self.points[0].converged


class LocalSearch:
    """The local search for a design point, which minimises |u| subject to margin(u) = 0."""

    def __init__(self, margin: PointFunction, differences: FiniteDifferences, exact_gradient: GradientFunction) -> None:
        self.margin = margin
        self.differences = differences
        self.exact_gradient = exact_gradient

    def margin_at(self, u: Array) -> float:
        """Return the margin at one point."""
        return float(self.margin(u[None])[0])

    def gradient(self, u: Array, value: float) -> Array:
        """Return the gradient of the margin, whose `value` at u is known: the exact one, or by finite differences."""
        exact = self.exact_gradient(u)
        if exact is not None:
            return exact
        step = self.differences.step
        ahead = self.margin(u + step * np.eye(len(u)))
        if not self.differences.noise:
            return (ahead - value) / step
        with np.errstate(invalid="ignore"):
            behind = self.margin(u - step * np.eye(len(u)))
            return np.asarray((ahead - behind) / (2 * step))

    def is_design_point(self, u: Array, normal: Array, offset: float) -> bool:
        """Return whether u lies on the limit state, and the margin's unit gradient `normal` points back to the origin.

        `offset` is the signed distance from u to the limit state.
        """
        tolerance = self.differences.distance_tolerance
        sideways = np.linalg.norm(u - (normal @ u) * normal)
        is_aligned = sideways < self.differences.angle_tolerance(len(u)) * max(1, math.hypot(*u))
        return bool(abs(offset) < tolerance and is_aligned and normal @ u < tolerance)

    def run_from(self, u: Array, known_points: list[DesignPoint]) -> DesignPoint | None:
        """Search from u, and return the design point or, without convergence, the best iterate near the limit state.

        The result is None if the search never comes near the limit state, starts at a run without a result, or
        approaches one of the known points.
        """
        value = self.margin_at(u)
        hessian = np.eye(len(u))
        best = None
        previous: tuple[Array, Array, float] | None = None
        for _ in range(_MOST_ITERATIONS):
            if not np.isfinite(value) or _is_near_any(u, known_points):
                return None
            gradient = self.gradient(u, value)
            # Dividing by the largest component keeps the squares in the norm from overflowing.
            scale = np.abs(gradient).max()
            if not 0 < scale < np.inf:
                break
            gradient_norm = float(scale * np.linalg.norm(gradient / scale))
            normal = gradient / gradient_norm
            offset = value / gradient_norm
            if self.is_design_point(u, normal, offset):
                return DesignPoint(u, -normal, gradient_norm, abs(offset), converged=True)
            if abs(offset) < _NEAR_LIMIT_STATE and (best is None or np.linalg.norm(u) < best.distance):
                best = DesignPoint(u, u / (np.linalg.norm(u) or 1), gradient_norm, abs(offset), converged=False)
            if previous:
                previous_u, previous_gradient, previous_multiplier = previous
                step = u - previous_u
                hessian = _bfgs_update(hessian, step, step + previous_multiplier * (gradient - previous_gradient))
            move, multiplier = _quadratic_step(hessian, u, normal, offset)
            penalty = 2 * max(abs(multiplier), float(np.linalg.norm(u)))
            accepted = self.line_search(u, value, move, gradient_norm, penalty)
            if accepted is None:
                break
            # Far from the limit state the multiplier is too erratic to learn a curvature from.
            previous = (u, gradient, multiplier / gradient_norm) if abs(offset) < 1 else None
            u, value = accepted
        return best

    def line_search(
        self, u: Array, value: float, move: Array, gradient_norm: float, penalty: float
    ) -> tuple[Array, float] | None:
        """Return the next point along `move` and its margin, or None if no step along it lowers the merit enough.

        The step is halved until Armijo's rule holds for the merit |u|^2 / 2 + penalty |margin| / gradient_norm.
        """
        merit = u @ u / 2 + penalty * abs(value) / gradient_norm
        descent = u @ move - penalty * abs(value) / gradient_norm
        length = min(1.0, _LONGEST_MOVE / (np.linalg.norm(move) or 1))
        for _ in range(_MOST_STEP_HALVINGS):
            trial = u + length * move
            if np.linalg.norm(trial) <= _LARGEST_DISTANCE:
                trial_value = self.margin_at(trial)
                trial_merit = trial @ trial / 2 + penalty * abs(trial_value) / gradient_norm
                if trial_merit <= merit + _ARMIJO_SHARE * length * descent:
                    return trial, trial_value
            length /= 2
        return None

    def crossing_on_ray(self, beyond: Array) -> Array:
        """Return where the ray from the origin to a point beyond the limit state crosses it, to a few per cent."""
        near = 0.0
        far = 1.0
        for _ in range(6):
            middle = (near + far) / 2
            if self.margin_at(middle * beyond) > 0:
                near = middle
            else:
                far = middle
        return far * beyond


def _is_near_any(u: Array, points: list[DesignPoint]) -> bool:
    """Return whether u is so near one of the design points that a search from it would find that point again."""
    return any(np.linalg.norm(u - point.u) < _SAME_POINT_SHARE * max(1, point.distance) for point in points)


def _quadratic_step(hessian: Array, u: Array, normal: Array, offset: float) -> tuple[Array, float]:
    """Return the move of one step of sequential quadratic programming, and its Lagrange multiplier.

    The move d minimises u . d + d . hessian d / 2 on the linearised limit state, offset + normal . d = 0.
    """
    solved_u, solved_normal = np.linalg.solve(hessian, np.column_stack([u, normal])).T
    multiplier = (offset - normal @ solved_u) / (normal @ solved_normal)
    return -solved_u - multiplier * solved_normal, multiplier


def _bfgs_update(hessian: Array, step: Array, gradient_change: Array) -> Array:
    """Return the Hessian after a BFGS update with Powell's damping, which keeps it positive definite.

    A step of almost no length leaves it as it is, and a Hessian that has grown huge is reset to the identity.
    """
    expected_change = hessian @ step
    curvature = step @ expected_change
    if not curvature > 1e-20:
        return hessian
    change = gradient_change
    if step @ change < 0.2 * curvature:
        share = 0.8 * curvature / (curvature - step @ change)
        change = share * change + (1 - share) * expected_change
    added = np.outer(change, change) / (step @ change)
    removed = np.outer(expected_change, expected_change) / curvature
    updated = hessian + added - removed
    return updated if np.trace(updated) < 1e6 else np.eye(len(step))
