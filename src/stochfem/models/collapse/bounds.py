"""Strict lower and upper bounds on the factor of safety or the bearing pressure, each on a mesh that it refines."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from stochfem.core.activity import activity
from stochfem.core.arrays import Array
from stochfem.core.errors import RunFailed
from stochfem.models.collapse.discretisation import Discretisation
from stochfem.models.collapse.loading_error import loading_errors
from stochfem.models.collapse.meshes import Mesher
from stochfem.models.collapse.spec import QUANTITY_NAMES, CollapseSpec, Quantity, relative_work
from stochfem.models.collapse.surface_slip import surface_slip_factor
from stochfem.models.sample import Sample
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.limit_analysis.kinematic import KinematicProgramme
from stochfem.numerics.limit_analysis.problem import CORNERS, LimitResult, NoMechanism, Soil, Unstable
from stochfem.numerics.limit_analysis.static import StaticProgramme
from stochfem.numerics.limit_analysis.strength_reduction import bound_factor_of_safety
from stochfem.numerics.limit_analysis.triangles import (
    boundary_turning_angles,
    refine_adaptively,
    refine_cells,
    refine_fans,
)

Side = Literal["lower", "upper"]
# The bounds are refined until they are this share apart, or until another step would pass about so many cells.
_TARGET_GAP = 0.03
_MOST_CELLS = 13_000
# Once both are on meshes like that of the runs, they may take so much more work, in iterations of the solver on the
# default mesh. That is some 20 seconds, and is counted in iterations so that every machine finds the same bounds.
_MOST_WORK = 1200
# The search for a lower bound on a factor of safety starts this far above the last one. At that bound itself a
# cohesionless soil has a reserve of 0, whatever the mesh, which does not show where the root is.
_LOWER_GUESS_MARGIN = 1.02
# Bounds that are this share apart are as close as their searches for a factor of safety can bring them.
_NEGLIGIBLE_GAP = 0.004
# A bound has converged if its last two steps together closed less than this share of the gap. A mesh with few cells is
# refined even so, since it is quick to solve, and may be too coarse to show the mechanism.
_LEAST_GAIN = 0.1
_FEW_CELLS = 1500
# A bound's first mesh is divided until the loading is right within this share, which is small beside the target gap.
# No mesh follows a jump in a formula, so the passes and the cells that they may add are limited.
_LOADING_TOLERANCE = 0.005
_MOST_LOADING_PASSES = 6
_MOST_LOADING_CELLS = 2000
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


@dataclass(frozen=True)
class BoundedRun:
    """One quantity in one run, on which bounds are sought."""

    spec: CollapseSpec
    mesher: Mesher
    quantity: Quantity
    sample: Sample

    def discretise(self, mesh: Mesh) -> Discretisation:
        """Return the model on this mesh, with the soil at the points from which it is bounded."""
        return Discretisation(self.spec, mesh, _STRENGTH_POINTS, mix_layers=False)

    def solve(self, mesh: Mesh, side: Side, guess: float) -> tuple[LimitResult | None, float]:
        """Return a strict bound on one mesh, or None if there is none, and the work that it took.

        An upper bound comes from a mechanism, and a lower one from a field of stresses. The unit of the work is one
        iteration of the solver on the default mesh.
        """
        discretisation = self.discretise(mesh)
        soil = _bounding_soil(discretisation.soil(self.sample), side)
        body = discretisation.body_for(self.quantity)
        programme = KinematicProgramme(body, CORNERS) if side == "upper" else StaticProgramme(body)
        result = None
        with suppress(NoMechanism, Unstable, RunFailed):
            if self.quantity == "safety":
                result = bound_factor_of_safety(programme.reserve, soil, guess, side == "upper")
            else:
                result = programme.bearing(discretisation.clear_under_footing(soil))
        return result, programme.iterations * relative_work(len(mesh.cell_boxes))

    def fit_to_loading(self, mesh: Mesh) -> Mesh:
        """Return the mesh cut along the layers, and divided wherever it misses a curve in a load or in the water."""
        mesh = self.mesher.cut_under_water_points(self.mesher.cut_along_boundaries(mesh, self.sample))
        most_cells = len(mesh.cell_boxes) + _MOST_LOADING_CELLS
        for _ in range(_MOST_LOADING_PASSES):
            errors = loading_errors(self.discretise(mesh), _STRENGTH_POINTS, self.sample)
            # Each divided cell adds three, and about as many among its neighbours.
            room = max(0, most_cells - len(errors)) // 6
            worst = np.argsort(-errors, kind="stable")[:room]
            too_coarse = worst[errors[worst] > _LOADING_TOLERANCE]
            if not too_coarse.size:
                break
            # Bisection would leave patterns of cells in which no linear stresses can balance a curved load.
            mesh = self.mesher.cut_along_boundaries(refine_cells(mesh, too_coarse), self.sample)
        return mesh


class _AdaptiveBound:
    """A lower or an upper bound that improves step by step, by refining its own mesh where the soil fails."""

    def __init__(self, run: BoundedRun, side: Side, mesh: Mesh, guess: float) -> None:
        self._run = run
        self._side = side
        self._mesh = run.fit_to_loading(mesh)
        self._guess = guess
        # The weights by which the next step chooses the cells to divide. The first step divides none.
        self._indicators: Array | None = None
        # The best bound so far, and by how much each solve improved it.
        self.value: float | None = None
        self.gains: list[float] = []
        self._has_room = True
        # The work of each step so far.
        self.works: list[float] = []

    @property
    def cells(self) -> int:
        """The number of triangles in the present mesh."""
        return len(self._mesh.cell_boxes)

    @property
    def next_work(self) -> float:
        """The work that a further step is expected to take."""
        return self.works[-1] * relative_work(_AIMED_GROWTH * self.cells) / relative_work(self.cells)

    def is_worth_refining(self, gap: float) -> bool:
        """Return whether the mesh can grow, and is either small or has lately closed a fair share of this gap."""
        has_converged = self.cells > _FEW_CELLS and len(self.gains) > 1 and sum(self.gains[-2:]) < _LEAST_GAIN * gap
        return self._has_room and not has_converged

    def step(self) -> None:
        """Refine the mesh, unless this is the first step, solve on it, and keep the result if it is the best so far."""
        cells_before = self.cells
        self._mesh = self._next_mesh()
        has_stalled = self._indicators is not None and self.cells < _STALLED_GROWTH * cells_before
        what = f"the {self._side} bound on {QUANTITY_NAMES[self._run.quantity]}"
        with activity(f"finding {what} (round {len(self.gains) + 1}, {self.cells:,} cells)"):
            result, work = self._run.solve(self._mesh, self._side, self._guess)
        self.works.append(work)
        if result is None:
            self.gains.append(0)
            self._indicators = np.ones(self.cells)
        else:
            tighter = min if self._side == "upper" else max
            best = result.value if self.value is None else tighter(result.value, self.value)
            self.gains.append(np.inf if self.value is None else abs(best - self.value))
            self.value = best
            if best:
                self._guess = best * (_LOWER_GUESS_MARGIN if self._side == "lower" else 1)
            self._indicators = result.flow + 1e-12
        if has_stalled or _EXPECTED_GROWTH * self.cells > _MOST_CELLS:
            self._has_room = False

    def _next_mesh(self) -> Mesh:
        """Return the mesh for the next solve: divided where the soil last failed, cut along the layers, and fanned."""
        mesh = self._mesh
        if self._indicators is not None:
            mesh = refine_adaptively(mesh, self._indicators, _AIMED_GROWTH * self.cells)
            mesh = self._run.mesher.cut_along_boundaries(mesh, self._run.sample)
        # Sand can carry no weight in a cell that has two free sides, so every corner gets several cells.
        corners = mesh.points[np.abs(boundary_turning_angles(mesh)) > _CORNER]
        return self._run.mesher.add_fans(refine_fans(mesh, corners, np.pi / 4))


def find_strict_bounds(
    run: BoundedRun, first_meshes: dict[Side, Mesh], estimate: float
) -> tuple[float | None, float | None]:
    """Return a strict lower and upper bound on a quantity in one run. A bound that cannot be found is None.

    Each step refines the bound that improved the most in its last step, until the two are close or neither improves.
    """
    # The slip of a thin layer along the surface is an upper bound that needs no cone programme.
    ceiling = np.inf
    if run.quantity == "safety":
        cut_mesh = run.mesher.cut_along_boundaries(first_meshes["upper"], run.sample)
        ceiling = surface_slip_factor(run.discretise(cut_mesh), run.sample)
    if ceiling == 0:
        return 0.0, 0.0
    lower = _AdaptiveBound(run, "lower", first_meshes["lower"], min(estimate, _LOWER_GUESS_MARGIN * ceiling))
    upper = _AdaptiveBound(run, "upper", first_meshes["upper"], estimate)

    def least_upper() -> float:
        """Return the best upper bound so far, which is infinite if there is none."""
        return ceiling if upper.value is None else min(ceiling, upper.value)

    def are_within(share: float) -> bool:
        """Return whether the upper bound exceeds the lower one by no more than this share."""
        return least_upper() <= (1 + share) * (lower.value or 0)

    lower.step()
    if not are_within(_NEGLIGIBLE_GAP):
        upper.step()
    while not are_within(_NEGLIGIBLE_GAP) and _COMPARABLE_SIZE * lower.cells < upper.cells:
        if not lower.is_worth_refining(gap=0):
            break
        lower.step()
    most_work = sum(lower.works + upper.works) + _MOST_WORK
    # No mesh lifts a lower bound of 0, as under a steep face of sand.
    while lower.value != 0 and not are_within(_TARGET_GAP):
        gap = least_upper() - (lower.value or 0)
        spare_work = most_work - sum(lower.works + upper.works)
        refinable = [bound for bound in (lower, upper) if bound.is_worth_refining(gap) and bound.next_work < spare_work]
        if not refinable:
            break
        max(refinable, key=lambda bound: bound.gains[-1]).step()
    return lower.value, least_upper() if least_upper() < np.inf else None
