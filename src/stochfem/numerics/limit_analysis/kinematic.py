"""The least power among mechanisms of quadratic velocities (Makrodimopoulos and Martin, 2007).

At three places of each cell e_xx + e_yy = a t and t >= |e_xx - e_yy, g_xy|, and the soil dissipates k t. At the
corners this gives a strict upper bound. At the Gauss points it gives no bound, but comes closer.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.limit_analysis.problem import CORNERS, Body, Ending, Found, NoMechanism, Soil, Unstable, minimise


class Mechanisms:
    """The unknowns are the free velocities, and for each place t times the size of its cell."""

    def __init__(self, body: Body, places: Array) -> None:
        import skfem

        self.body, mesh = body, body.mesh
        unit = np.sqrt(body.areas.sum())
        grid = skfem.MeshTri(
            ((mesh.points - mesh.box[:, 0]) / unit).T.copy(), mesh.cells["triangle"].T.copy(), sort_t=False
        )
        basis = skfem.Basis(grid, skfem.ElementTriP2(), quadrature=(places[:, 1:].T, np.full(3, 1 / 6)))
        self._nodes, self._count = basis.element_dofs.T, basis.N
        self._sizes = np.sqrt(body.areas / 3).repeat(3)
        slopes = np.array([shape[0].grad for shape in basis.basis]).reshape(6, 2, -1) * self._sizes / unit
        rows, columns = np.tile(np.arange(len(self._sizes)), 6), self._nodes.T.repeat(3, axis=1).ravel()
        slopes[np.abs(slopes) < 1e-12] = 0
        dx, dy = (scipy.sparse.csr_array((slopes[:, k].ravel(), (rows, columns))) for k in (0, 1))
        self._swelling = scipy.sparse.hstack([dx, dy], format="csc")
        self._shearing = [scipy.sparse.hstack(parts, format="csc") for parts in ([dx, -dy], [dy, dx])]
        self._rim = np.column_stack([mesh.boundary, self._nodes[:, 3:].ravel()[mesh.boundary_sides]])
        self._depths, self._is_strict = body.depths(places), places is CORNERS

    def _dofs(self, edges: Array) -> Array:
        """Which velocities lie on the edges that are marked for their direction."""
        found = np.zeros((2, self._count), dtype=bool)
        for axis in (0, 1):
            found[axis, self._rim[edges[:, axis]]] = True
        return found.ravel()

    def _loads(self, soil: Soil) -> Array:
        body, loads = self.body, np.zeros((self._count, 2))
        np.add.at(loads, self._nodes[:, 3:], (soil.forces * body.areas[:, None] / 3)[:, None])
        np.add.at(loads, self._rim, _ON_AN_EDGE @ soil.tractions * body.lengths[:, None, None])
        return loads.T.ravel()

    def _costs(self, k: Array) -> Array:
        # Between corners both k and t are linear.
        return np.asarray(((k + k.sum(axis=1, keepdims=True)) / 4 if self._is_strict else k).ravel() * self._sizes)

    def _least(
        self, soil: Soil, scale: float, unit: float, held: Array, given: Array, norm: Array | None = None
    ) -> tuple[Ending, Found]:
        """The least power, in this unit, with the `held` velocities as `given`, and with norm . t = 1."""
        (k, a), free, places = soil.strength(scale), np.flatnonzero(~held), len(self._sizes)
        loads, costs = self._loads(soil), self._costs(k)
        equal: Any = scipy.sparse.hstack([self._swelling[:, free], scipy.sparse.diags_array(-a.ravel())])
        right = -self._swelling @ given
        if norm is not None:
            equal, right = scipy.sparse.vstack([equal, np.r_[np.zeros(len(free)), norm][None]]), np.r_[right, 1]
        rows: Any = [[None, scipy.sparse.eye_array(places)], *([part[:, free], None] for part in self._shearing)]
        conic = scipy.sparse.block_array(rows, format="csr")[np.arange(3 * places).reshape(3, -1).T.ravel()]
        offsets = np.column_stack([np.zeros(places), *(part @ given for part in self._shearing)]).ravel()
        ending, x, duals = minimise(np.r_[-loads[free], costs] / unit, equal, right, conic, offsets)
        velocities, t = given.copy(), x[len(free) :]
        velocities[free] = x[: len(free)]
        by_k, by_a = (t * self._sizes / unit).reshape(-1, 3), (-t * duals[:places]).reshape(-1, 3)
        by_cohesion, by_friction, by_scale = soil.pulled(scale, by_k, by_a)
        nodal, body = velocities.reshape(2, -1).T / unit, self.body
        by_forces = -nodal[self._nodes[:, 3:]].mean(axis=1) * body.areas[:, None]
        by_tractions = -_ON_AN_EDGE.T @ nodal[self._rim] * body.lengths[:, None, None]
        shearing = np.hypot(*(part @ velocities for part in self._shearing))
        flow = (shearing * np.hypot(*duals[len(right) :].reshape(-1, 3).T[1:])).reshape(-1, 3).sum(axis=1)
        return ending, Found(
            float(costs @ t - loads @ velocities) / unit,
            by_scale,
            flow / (flow.sum() or 1),
            unit * nodal[: len(body.mesh.points)],
            Soil(by_cohesion, by_friction, by_forces, by_tractions),
        )

    def reserve(self, soil: Soil, scale: float) -> Found:
        """The share of its usual strength that the scaled soil can spare. It is negative where the ground fails."""
        strength, reach = soil.usual_strength(self.body, self._depths).ravel(), np.sqrt(self.body.areas.sum())
        unit = reach * np.exp(np.average(np.log(strength), weights=self._sizes**2))
        held = self._dofs(self.body.fixed)
        ending, found = self._least(soil, scale, unit, held, np.zeros(len(held)), strength * self._sizes / unit)
        if ending != "solved":
            raise NoMechanism
        return found

    def bearing(self, soil: Soil) -> Found:
        """The mean pressure under the footing as it sinks."""
        body, stress = self.body, soil.bearing_scale(self.body)
        given = -1.0 * self._dofs(body.footing[:, None] & [False, True])
        ending, found = self._least(soil, 1, stress * body.width, self._dofs(body.held), given)
        if ending == "infeasible":
            raise NoMechanism
        if ending == "unbounded" or found.value < -1e-3:
            raise Unstable
        slopes = found.slopes and found.slopes.times(stress, stress)
        return replace(found, value=stress * found.value if found.value > 1e-5 else 0, slopes=slopes)


# The nodal forces at the ends and the middle of an edge of unit length, from a traction at each end.
_ON_AN_EDGE = np.array([[1, 0], [0, 1], [2, 2]]) / 6
