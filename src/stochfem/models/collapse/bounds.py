"""Strict lower and upper bounds on the factor of safety or the bearing pressure, each on a mesh that it refines."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import RunFailed
from stochfem.models.collapse.discretisation import Discretisation
from stochfem.models.collapse.meshes import Mesher
from stochfem.models.collapse.spec import CollapseSpec, Quantity
from stochfem.models.sample import Sample
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.limit_analysis.kinematic import KinematicProgramme
from stochfem.numerics.limit_analysis.problem import CORNERS, LimitResult, NoMechanism, Soil, Unstable
from stochfem.numerics.limit_analysis.static import StaticProgramme
from stochfem.numerics.limit_analysis.strength_reduction import bound_factor_of_safety
from stochfem.numerics.limit_analysis.triangles import boundary_turning_angles, refine_adaptively, refine_fans

Side = Literal["lower", "upper"]
# The bounds are refined until they are this share apart, or until another step would pass about so many cells.
_TARGET_GAP = 0.03
_MOST_CELLS = 13_000
# Each step aims at the first factor on the number of cells, and is expected to reach the second. A step that stays
# below the third has found nothing left to divide.
_AIMED_GROWTH = 1.7
_EXPECTED_GROWTH = 1.5
_STALLED_GROWTH = 1.05
# The lower bound starts on a coarser mesh, and is refined first until its cells are within this factor of the upper's.
_COMPARABLE_SIZE = 1.3
# The boundary has a corner where it turns by more than this angle, in radians.
_CORNER = 0.01
# The seven points of a triangle at which the strength is evaluated, as weights of its corners: just inside the corners,
# just inside the middles of the sides, and the centre.
_STRENGTH_POINTS = 0.99 * np.r_[CORNERS, (1 - CORNERS) / 2, np.full((1, 3), 1 / 3)] + 0.01 / 3


def _cell_extremes(values: Array, side: Side) -> Array:
    """Return each cell's largest value for an upper bound, or its smallest for a lower one, shaped (cells, 1)."""
    extreme = np.max if side == "upper" else np.min
    return np.asarray(extreme(values, axis=1, keepdims=True))


def _bounding_soil(soil: Soil, side: Side) -> Soil:
    """Return a soil that is at least as strong as the given one for an upper bound, and at most so for a lower one.

    The given strengths are at the _STRENGTH_POINTS. The result has them at the corners, with a linear cohesion and a
    constant friction in each cell.
    """
    linear = soil.cohesion[:, :3] @ np.linalg.inv(_STRENGTH_POINTS[:3]).T
    residuals = soil.cohesion - linear @ _STRENGTH_POINTS.T
    cohesion = linear + _cell_extremes(residuals, side)
    # A linear cohesion that is negative at a corner, by more than round-off, gives way to a constant one.
    is_negative = cohesion.min(axis=1, keepdims=True) < -1e-9 * cohesion.max()
    cohesion = np.where(is_negative, _cell_extremes(soil.cohesion, side), cohesion)
    friction = _cell_extremes(soil.friction, side).repeat(3, axis=1)
    return replace(soil, cohesion=cohesion.clip(0), friction=friction)


def _solve_bound(
    spec: CollapseSpec, quantity: Quantity, side: Side, sample: Sample, guess: float, mesh: Mesh
) -> LimitResult:
    """Return a strict bound on one mesh: an upper one from a mechanism, or a lower one from a field of stresses."""
    discretisation = Discretisation(spec, mesh, _STRENGTH_POINTS, mix_layers=False)
    soil = _bounding_soil(discretisation.soil(sample), side)
    body = discretisation.body_for(quantity)
    programme = KinematicProgramme(body, CORNERS) if side == "upper" else StaticProgramme(body)
    if quantity == "safety":
        return bound_factor_of_safety(programme.reserve, soil, guess, side == "upper")
    return programme.bearing(discretisation.clear_under_footing(soil))


class _AdaptiveBound:
    """A lower or an upper bound that improves step by step, by refining its own mesh where the soil fails."""

    def __init__(
        self, solve: Callable[[Mesh], LimitResult], mesher: Mesher, sample: Sample, side: Side, mesh: Mesh
    ) -> None:
        self._solve = solve
        self._mesher = mesher
        self._sample = sample
        self._side = side
        self._mesh = mesh
        # The weights by which the next step chooses the cells to divide. The first step divides none.
        self._indicators: Array | None = None
        # The best bound so far, and the share by which the latest solve improved it.
        self.value: float | None = None
        self.improvement = np.inf
        self.can_refine = True

    @property
    def cells(self) -> int:
        """The number of triangles in the present mesh."""
        return len(self._mesh.cell_boxes)

    def step(self) -> None:
        """Refine the mesh, unless this is the first step, solve on it, and keep the result if it is the best so far."""
        cells_before = self.cells
        self._mesh = self._next_mesh()
        has_stalled = self._indicators is not None and self.cells < _STALLED_GROWTH * cells_before
        try:
            result = self._solve(self._mesh)
        except (NoMechanism, Unstable, RunFailed):
            self._indicators = np.ones(self.cells)
        else:
            tighter = min if self._side == "upper" else max
            best = result.value if self.value is None else tighter(result.value, self.value)
            self.improvement = abs(best / self.value - 1) if self.value else np.inf
            self.value = best
            self._indicators = result.flow + 1e-12
        if has_stalled or _EXPECTED_GROWTH * self.cells > _MOST_CELLS:
            self.can_refine = False

    def _next_mesh(self) -> Mesh:
        """Return the mesh for the next solve: divided where the soil last failed, cut along the layers, and fanned."""
        mesh = self._mesh
        if self._indicators is not None:
            mesh = refine_adaptively(mesh, self._indicators, _AIMED_GROWTH * self.cells)
        mesh = self._mesher.cut_along_boundaries(mesh, self._sample)
        # Sand can carry no weight in a cell that has two free sides, so every corner gets several cells.
        corners = mesh.points[np.abs(boundary_turning_angles(mesh)) > _CORNER]
        return self._mesher.add_fans(refine_fans(mesh, corners, np.pi / 4))


def find_strict_bounds(
    spec: CollapseSpec,
    mesher: Mesher,
    first_meshes: dict[Side, Mesh],
    quantity: Quantity,
    sample: Sample,
    estimate: float,
) -> tuple[float | None, float | None]:
    """Return a strict lower and upper bound on a quantity in one run. A bound that cannot be found is None.

    Each step refines the bound that improved the most in its last step, until the two are close or neither can go on.
    """

    def start(side: Side) -> _AdaptiveBound:
        """Return the bound on one side, solved on its first mesh."""
        solve = partial(_solve_bound, spec, quantity, side, sample, estimate)
        bound = _AdaptiveBound(solve, mesher, sample, side, first_meshes[side])
        bound.step()
        return bound

    upper = start("upper")
    lower = start("lower")
    while lower.can_refine and _COMPARABLE_SIZE * lower.cells < upper.cells:
        lower.step()
    # No mesh lifts a lower bound of 0, as under a steep face of sand.
    while lower.value != 0 and (upper.value or np.inf) > (1 + _TARGET_GAP) * (lower.value or 0):
        refinable = [bound for bound in (lower, upper) if bound.can_refine]
        if not refinable:
            break
        max(refinable, key=lambda bound: bound.improvement).step()
    return lower.value, upper.value
