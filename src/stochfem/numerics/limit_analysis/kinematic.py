"""Kinematic limit analysis with quadratic velocities on triangles (Makrodimopoulos and Martin, 2007).

The programme finds the mechanism for which the dissipation less the power of the loads is least. At three check points
of each cell the strain rates obey the flow rule e_xx + e_yy = a t with t >= |e_xx - e_yy, g_xy|, and the soil
dissipates k t. With the check points at the corners this gives a strict upper bound. At the Gauss points it gives no
bound, but comes closer to the exact value.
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

# This maps the tractions at the two ends of an edge of unit length to the nodal forces at its ends and its middle.
_EDGE_LOAD_MATRIX = np.array([[1, 0], [0, 1], [2, 2]]) / 6
# A scaled derivative of a shape function below this is round-off, and is dropped to keep the matrices sparse.
_ROUND_OFF = 1e-12
# A footing that must pull by more than this fraction of the typical stress stands on ground that fails by itself.
_UNSTABLE_PULL = 1e-3


class KinematicProgramme:
    """The cone programme for the collapse mechanism of a body, which can be solved for any soil.

    `check_points` is CORNERS for a strict upper bound, or GAUSS for an estimate. The unknowns are the free velocities,
    first along x and then along y, followed by t times the size of the cell at each check point.
    """

    def __init__(self, body: Body, check_points: Array) -> None:
        import skfem

        self.body = body
        mesh = body.mesh
        unit_length = np.sqrt(body.areas.sum())
        scaled_points = (mesh.points - mesh.box[:, 0]) / unit_length
        scaled_mesh = skfem.MeshTri(scaled_points.T.copy(), mesh.cells["triangle"].T.copy(), sort_t=False)
        basis = skfem.Basis(scaled_mesh, skfem.ElementTriP2(), quadrature=(check_points[:, 1:].T, np.full(3, 1 / 6)))
        self._cell_nodes = basis.element_dofs.T
        self._node_count = basis.N
        # The size of a check point is the root of the area that it stands for.
        self._sizes = np.sqrt(body.areas / 3).repeat(3)
        gradients = np.array([shape[0].grad for shape in basis.basis]).reshape(6, 2, -1) * self._sizes / unit_length
        gradients[np.abs(gradients) < _ROUND_OFF] = 0
        rows = np.tile(np.arange(len(self._sizes)), 6)
        columns = self._cell_nodes.T.repeat(3, axis=1).ravel()
        d_dx, d_dy = (scipy.sparse.csr_array((gradients[:, axis].ravel(), (rows, columns))) for axis in (0, 1))
        # These map the velocities to e_xx + e_yy, and to e_xx - e_yy and g_xy, each times the check point's size.
        self._volumetric_strain = scipy.sparse.hstack([d_dx, d_dy], format="csc")
        self._shear_strains = [
            scipy.sparse.hstack([d_dx, -d_dy], format="csc"),
            scipy.sparse.hstack([d_dy, d_dx], format="csc"),
        ]
        boundary_middles = self._cell_nodes[:, 3:].ravel()[mesh.boundary_sides]
        self._boundary_nodes = np.column_stack([mesh.boundary, boundary_middles])
        self._depths = body.depths(check_points)
        self._is_strict = check_points is CORNERS
        # The solver's iterations in all the solves so far.
        self.iterations = 0

    def _velocity_mask(self, edge_mask: Array) -> Array:
        """Return a mask of the velocities on the boundary edges that `edge_mask`, shape (edges, 2), marks by axis."""
        mask = np.zeros((2, self._node_count), dtype=bool)
        for axis in (0, 1):
            mask[axis, self._boundary_nodes[edge_mask[:, axis]]] = True
        return mask.ravel()

    def _nodal_loads(self, soil: Soil) -> Array:
        """Return the nodal forces due to the body forces and the tractions, in the order of the velocities."""
        body = self.body
        loads = np.zeros((self._node_count, 2))
        # A quadratic triangle puts a third of a uniform load on each mid-side node, and none on its corners.
        np.add.at(loads, self._cell_nodes[:, 3:], (soil.forces * body.areas[:, None] / 3)[:, None])
        np.add.at(loads, self._boundary_nodes, _EDGE_LOAD_MATRIX @ soil.tractions * body.lengths[:, None, None])
        return loads.T.ravel()

    def _dissipation_coefficients(self, k: Array) -> Array:
        """Return the power that is dissipated per unit of each check point's unknown t, for the strengths k."""
        if self._is_strict:
            # Both k and t are linear between the corners, and these weights integrate their product exactly.
            k = (k + k.sum(axis=1, keepdims=True)) / 4
        return np.asarray(k.ravel() * self._sizes)

    def _flow_rule(self, a: Array, motions: Any, prescribed: Array) -> tuple[Any, Array]:
        """Return the matrix and the right-hand side of the equations e_xx + e_yy - a t = 0 at the check points."""
        matrix = scipy.sparse.hstack([self._volumetric_strain @ motions, scipy.sparse.diags_array(-a.ravel())])
        return matrix, -self._volumetric_strain @ prescribed

    def _cones(self, motions: Any, prescribed: Array) -> tuple[Any, Array]:
        """Return the matrix and the offsets that give (t, e_xx - e_yy, g_xy) at one check point after another."""
        point_count = len(self._sizes)
        block_rows: Any = [[None, scipy.sparse.eye_array(point_count)]]
        block_rows += [[strain @ motions, None] for strain in self._shear_strains]
        point_by_point = np.arange(3 * point_count).reshape(3, -1).T.ravel()
        matrix = scipy.sparse.block_array(block_rows, format="csr")[point_by_point]
        offsets = np.column_stack([np.zeros(point_count), *(strain @ prescribed for strain in self._shear_strains)])
        return matrix, offsets.ravel()

    def _shear_power_fractions(self, velocities: Array, cone_duals: Array) -> Array:
        """Return each cell's fraction of the power of shearing: the shear strain rate times the shear stress."""
        strain_rates = np.hypot(*(strain @ velocities for strain in self._shear_strains))
        stresses = np.hypot(*cone_duals.reshape(-1, 3).T[1:])
        power = (strain_rates * stresses).reshape(-1, 3).sum(axis=1)
        return np.asarray(power / (power.sum() or 1))

    def _internal_forces(self, flow_rule_duals: Array, cone_duals: Array) -> Array:
        """Return the nodal forces that balance the stresses at collapse, which are the programme's dual variables."""
        _, difference, shear = cone_duals.reshape(-1, 3).T
        deviatoric_forces = difference @ self._shear_strains[0] + shear @ self._shear_strains[1]
        return np.asarray(flow_rule_duals @ self._volumetric_strain - deviatoric_forces)

    def _minimise_power(
        self,
        soil: Soil,
        scale: float,
        unit_power: float,
        is_prescribed: Array,
        prescribed: Array,
        normalisation: Array | None = None,
        rigid_motions: Array | None = None,
    ) -> tuple[SolverStatus, LimitResult]:
        """Minimise the dissipation less the power of the loads, and return the solver's status and the result.

        The result's value is that minimum over `unit_power`. The velocities that `is_prescribed` marks take their
        values from `prescribed`. A `normalisation` adds the constraint normalisation . t = 1. Any multiple of each
        row of `rigid_motions` may be added to the prescribed velocities.
        """
        body = self.body
        k, a = soil.yield_parameters(scale)
        # Each column holds the velocities for a unit value of one unknown.
        motions: Any = scipy.sparse.eye_array(len(prescribed), format="csc")[:, np.flatnonzero(~is_prescribed)]
        if rigid_motions is not None:
            motions = scipy.sparse.hstack([motions, scipy.sparse.csc_array(rigid_motions.T)], format="csc")
        motion_count = motions.shape[1]
        loads = self._nodal_loads(soil)
        dissipation = self._dissipation_coefficients(k)
        equalities, rhs = self._flow_rule(a, motions, prescribed)
        if normalisation is not None:
            equalities = scipy.sparse.vstack([equalities, np.r_[np.zeros(motion_count), normalisation][None]])
            rhs = np.r_[rhs, 1]
        costs = np.r_[-(loads @ motions), dissipation] / unit_power
        solution = solve_cone_programme(costs, equalities, rhs, *self._cones(motions, prescribed))
        self.iterations += solution.iterations
        duals = solution.duals
        velocities = prescribed + motions @ solution.x[:motion_count]
        t = solution.x[motion_count:]

        # The derivatives of an optimum are those of its Lagrangian, so they need no further solve.
        wrt_k = (t * self._sizes / unit_power).reshape(-1, 3)
        wrt_a = (-t * duals[: len(t)]).reshape(-1, 3)
        wrt_cohesion, wrt_friction, wrt_scale = soil.yield_parameters_adjoint(scale, wrt_k, wrt_a)
        scaled_velocities = velocities.reshape(2, -1).T / unit_power
        wrt_forces = -scaled_velocities[self._cell_nodes[:, 3:]].mean(axis=1) * body.areas[:, None]
        wrt_tractions = -_EDGE_LOAD_MATRIX.T @ scaled_velocities[self._boundary_nodes] * body.lengths[:, None, None]
        return solution.status, LimitResult(
            float(dissipation @ t - loads @ velocities) / unit_power,
            wrt_scale,
            self._shear_power_fractions(velocities, duals[len(rhs) :]),
            unit_power * scaled_velocities[: len(body.mesh.points)],
            Soil(wrt_cohesion, wrt_friction, wrt_forces, wrt_tractions),
            self._internal_forces(duals[: len(t)], duals[len(rhs) :]) - loads / unit_power,
        )

    def reserve(self, soil: Soil, scale: float) -> LimitResult:
        """Return the strength reserve of the soil when its c and tan(phi) are multiplied by the scale.

        The reserve is the fraction of its typical strength that the soil could lose before it collapses, and is
        negative if it collapses already. Raise NoMechanism if there is no mechanism.
        """
        strength = soil.typical_strength(self.body, self._depths).ravel()
        mean_strength = np.exp(np.average(np.log(strength), weights=self._sizes**2))
        unit_power = np.sqrt(self.body.areas.sum()) * mean_strength
        is_fixed = self._velocity_mask(self.body.fixed)
        normalisation = strength * self._sizes / unit_power
        status, result = self._minimise_power(soil, scale, unit_power, is_fixed, np.zeros(len(is_fixed)), normalisation)
        if status != "solved":
            raise NoMechanism
        return result

    def _footing_motions(self) -> Array:
        """Return in three rows the velocities with which the footing sinks, slides to the right, and tilts clockwise.

        It tilts about its middle, and its edges then differ in velocity by 1. A smooth footing slides by itself.
        """
        body = self.body
        nodes = self._boundary_nodes[body.footing]
        ends = body.mesh.points[nodes[:, :2], 0]
        x = np.column_stack([ends, ends.mean(axis=1)])
        motions = np.zeros((3, 2, self._node_count))
        motions[0, 1, nodes] = -1
        motions[1, 0, nodes] = body.rough
        motions[2, 1, nodes] = ((x.min() + x.max()) / 2 - x) / body.footing_width
        return motions.reshape(3, -1)

    def restraint(self, result: LimitResult) -> tuple[float, float]:
        """Return H / V and M / (V B), which keep the footing from sliding and tilting in a result of `bearing`.

        V is the vertical load and B the width. H acts on the footing to the right, and M clockwise about its middle.
        """
        vertical, horizontal, moment = self._footing_motions() @ result.reactions
        return float(horizontal / vertical), float(moment / vertical)

    def bearing(self, soil: Soil, is_free: bool = False) -> LimitResult:
        """Return the bearing capacity: the mean pressure under the rigid footing as it is pushed down.

        A footing that `is_free` may also slide and tilt, under a vertical load at its middle.
        Raise NoMechanism if the soil cannot give way, and Unstable if the ground fails without the footing's load.
        """
        body = self.body
        unit_stress = soil.typical_footing_stress(body)
        sinking, sliding, tilting = self._footing_motions()
        rigid_motions = np.array([sliding, tilting] if body.rough else [tilting]) if is_free else None
        is_prescribed = self._velocity_mask(body.constrained)
        unit_power = unit_stress * body.footing_width
        status, result = self._minimise_power(soil, 1, unit_power, is_prescribed, sinking, rigid_motions=rigid_motions)
        if status == "infeasible":
            raise NoMechanism
        if status == "unbounded" or result.value < -_UNSTABLE_PULL:
            raise Unstable
        pressure = unit_stress * result.value if result.value > NEGLIGIBLE_PRESSURE else 0
        return result.rescaled(pressure, unit_stress, unit_stress)
