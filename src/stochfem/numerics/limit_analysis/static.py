"""Static limit analysis with linear stresses that may jump between triangles (Makrodimopoulos and Martin, 2006).

The stresses are in equilibrium and obey the yield criterion everywhere, so the result is a strict lower bound.
"""

from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.limit_analysis.cone_solver import SolverStatus, solve_cone_programme
from stochfem.numerics.limit_analysis.problem import (
    CORNERS,
    NEGLIGIBLE_PRESSURE,
    Body,
    LimitResult,
    NoMechanism,
    Soil,
    Unstable,
)
from stochfem.numerics.limit_analysis.triangles import shape_gradients

# A component of a normal below this is round-off, and is dropped to keep the matrices sparse.
_ROUND_OFF = 1e-12


class StaticProgramme:
    """The cone programme for a safe stress field in a body, which can be solved for any soil.

    The unknowns are p, (s_xx - s_yy) / 2 and s_xy at each corner of each cell. Corner i of cell c is numbered 3 c + i.
    """

    def __init__(self, body: Body) -> None:
        self.body = body
        mesh = body.mesh
        self._corner_count = 3 * len(body.areas)
        self._cell_sizes = np.sqrt(body.areas)
        corners = np.arange(self._corner_count).reshape(-1, 3)
        # The divergence of a linear stress is the sum over the corners of the stress times the shape's gradient.
        gradients = shape_gradients(mesh) * self._cell_sizes[:, None, None]
        divergence: Any = sum(self._traction_matrix(corners[:, i], gradients[:, i]) for i in range(3))

        # Side s of the mesh starts at corner s.
        side_corners = np.column_stack([corners.ravel(), np.roll(corners, -1, axis=1).ravel()])
        side_vectors = np.diff(mesh.points[mesh.sides], axis=1)[:, 0]
        normals = side_vectors[:, ::-1] * [1, -1] / np.linalg.norm(side_vectors, axis=1, keepdims=True)
        by_edge = np.argsort(mesh.side_facets, kind="stable")
        first_sides, second_sides = by_edge[~np.isin(by_edge, mesh.boundary_sides)].reshape(-1, 2).T
        inner_normals = normals[first_sides].repeat(2, axis=0)
        first_tractions = self._traction_matrix(side_corners[first_sides].ravel(), inner_normals)
        second_tractions = self._traction_matrix(side_corners[second_sides, ::-1].ravel(), inner_normals)
        self._equilibrium = scipy.sparse.vstack([divergence, first_tractions - second_tractions])

        outer_normals = normals[mesh.boundary_sides].repeat(2, axis=0)
        self._boundary_tractions = self._traction_matrix(side_corners[mesh.boundary_sides].ravel(), outer_normals)
        self._depths = body.depths(CORNERS)
        # The solver's iterations in all the solves so far.
        self.iterations = 0

    def _traction_matrix(self, corners: Array, normals: Array) -> Any:
        """Return the sparse matrix that maps the unknowns to the stress times the normal, in two rows per corner."""
        x, y = np.where(np.abs(normals) < _ROUND_OFF, 0, normals).T
        entries = np.column_stack([x, x, y, y, -y, x])
        rows = np.arange(2 * len(corners)).repeat(3)
        columns = 3 * corners[:, None] + [0, 1, 2, 0, 1, 2]
        shape = (2 * len(corners), 3 * self._corner_count)
        return scipy.sparse.csr_array((entries.ravel(), (rows, columns.ravel())), shape)

    def _equilibrium_equations(self, soil: Soil, constrained: Array) -> tuple[Any, Array]:
        """Return the matrix and the right-hand side of equilibrium in the cells, between them and on the boundary.

        No traction is prescribed in a direction of a boundary edge that `constrained`, shape (edges, 2), marks.
        """
        free = np.flatnonzero(~constrained[:, None].repeat(2, axis=1))
        matrix = scipy.sparse.vstack([self._equilibrium, self._boundary_tractions[free]])
        rhs = np.zeros(matrix.shape[0])
        rhs[: soil.forces.size] = (-soil.forces * self._cell_sizes[:, None]).ravel()
        rhs[self._equilibrium.shape[0] :] = soil.tractions.ravel()[free]
        return matrix, rhs

    def _maximise(
        self,
        soil: Soil,
        scale: float,
        unit_stress: float,
        constrained: Array,
        objective: Array,
        strength_loss: Array | None = None,
    ) -> tuple[SolverStatus, LimitResult]:
        """Maximise objective . x over the safe stress fields x, and return the solver's status and the result.

        Stresses are measured in `unit_stress`. With a `strength_loss` at each corner, x has one more unknown at its
        end, and k is reduced by that multiple of the loss.
        """
        k, a = soil.yield_parameters(scale)
        equalities, rhs = self._equilibrium_equations(soil, constrained)
        zeros = np.zeros(self._corner_count)
        ones = np.ones(self._corner_count)
        # The cone at each corner holds (k - a p, (s_xx - s_yy) / 2, s_xy).
        cones: Any = scipy.sparse.diags_array(np.column_stack([-a.ravel(), ones, ones]).ravel())
        offsets = np.column_stack([k.ravel() / unit_stress, zeros, zeros]).ravel()
        if strength_loss is not None:
            equalities = scipy.sparse.hstack([equalities, scipy.sparse.coo_array((len(rhs), 1))])
            loss_column = np.column_stack([-strength_loss / unit_stress, zeros, zeros]).reshape(-1, 1)
            cones = scipy.sparse.hstack([cones, scipy.sparse.coo_array(loss_column)])
        solution = solve_cone_programme(-objective, equalities, rhs / unit_stress, cones, offsets)
        self.iterations += solution.iterations

        # The duals of the cones are the plastic multipliers and the shear strain rates of a mechanism.
        mean_stresses, *shear_stresses = solution.x[: 3 * self._corner_count].reshape(-1, 3).T
        multipliers, *shear_rates = solution.duals[len(rhs) :].reshape(-1, 3).T
        wrt_k = multipliers.reshape(-1, 3) / unit_stress
        wrt_a = (-multipliers * mean_stresses).reshape(-1, 3)
        _, _, wrt_scale = soil.yield_parameters_adjoint(scale, wrt_k, wrt_a)
        power = (np.hypot(*shear_rates) * np.hypot(*shear_stresses)).reshape(-1, 3).sum(axis=1)
        return solution.status, LimitResult(float(objective @ solution.x), wrt_scale, power / (power.sum() or 1))

    def reserve(self, soil: Soil, scale: float) -> LimitResult:
        """Return a lower bound on the strength reserve of the soil when its c and tan(phi) are multiplied by the scale.

        The reserve is the fraction of its typical strength that the soil could lose before it collapses, and is
        negative if no safe stress field is found. Raise NoMechanism if the programme has no optimum.
        """
        strength = soil.typical_strength(self.body, self._depths)
        unit_stress = np.exp(np.average(np.log(strength).mean(axis=1), weights=self.body.areas))
        objective = np.r_[np.zeros(3 * self._corner_count), 1]
        status, result = self._maximise(soil, scale, unit_stress, self.body.fixed, objective, strength.ravel())
        if status != "solved":
            raise NoMechanism
        return result

    def bearing(self, soil: Soil) -> LimitResult:
        """Return a lower bound on the bearing capacity, as the mean pressure under the footing.

        Raise Unstable if no safe stress field carries the fixed loads, and NoMechanism if the pressure is unlimited.
        """
        body = self.body
        unit_stress = soil.typical_footing_stress(body)
        # These weights give the mean of the downward traction under the footing.
        weights = np.zeros(soil.tractions.shape)
        weights[body.footing, :, 1] = -body.lengths[body.footing, None] / (2 * body.footing_width)
        objective = weights.ravel() @ self._boundary_tractions
        status, result = self._maximise(soil, 1, unit_stress, body.constrained, objective)
        if status == "infeasible":
            raise Unstable
        if status == "unbounded":
            raise NoMechanism
        pressure = unit_stress * result.value if abs(result.value) > NEGLIGIBLE_PRESSURE else 0
        return LimitResult(pressure, 0, result.flow)
