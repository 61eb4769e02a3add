"""A strict lower bound, from linear stresses that may jump between cells (Makrodimopoulos and Martin, 2006)."""

from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.limit_analysis.problem import CORNERS, Body, Ending, Found, NoMechanism, Soil, Unstable, minimise
from stochfem.numerics.limit_analysis.triangles import shape_slopes


class Stresses:
    """The unknowns are p, (s_xx - s_yy) / 2 and s_xy at each corner of each cell."""

    def __init__(self, body: Body) -> None:
        self.body, mesh = body, body.mesh
        self._count, self._sizes = 3 * len(body.areas), np.sqrt(body.areas)
        corners, slopes = np.arange(self._count).reshape(-1, 3), shape_slopes(mesh) * self._sizes[:, None, None]
        balance: Any = sum(self._tractions(corners[:, k], slopes[:, k]) for k in range(3))
        # Side s of the mesh starts at corner s.
        ends = np.column_stack([corners.ravel(), np.roll(corners, -1, axis=1).ravel()])
        along = np.diff(mesh.points[mesh.sides], axis=1)[:, 0]
        normals = along[:, ::-1] * [1, -1] / np.linalg.norm(along, axis=1, keepdims=True)
        order = np.argsort(mesh.side_edges, kind="stable")
        one, other = order[~np.isin(order, mesh.boundary_sides)].reshape(-1, 2).T
        inner = normals[one].repeat(2, axis=0)
        jumps = self._tractions(ends[one].ravel(), inner) - self._tractions(ends[other, ::-1].ravel(), inner)
        self._inside = scipy.sparse.vstack([balance, jumps])
        self._rim = self._tractions(ends[mesh.boundary_sides].ravel(), normals[mesh.boundary_sides].repeat(2, axis=0))
        self._depths = body.depths(CORNERS)

    def _tractions(self, corners: Array, normals: Array) -> Any:
        """Two rows for each corner: its stress times the normal."""
        x, y = np.where(np.abs(normals) < 1e-12, 0, normals).T
        entries, columns = np.column_stack([x, x, y, y, -y, x]), 3 * corners[:, None] + [0, 1, 2, 0, 1, 2]
        rows = np.arange(2 * len(corners)).repeat(3)
        return scipy.sparse.csr_array((entries.ravel(), (rows, columns.ravel())), (2 * len(corners), 3 * self._count))

    def _most(
        self, soil: Soil, scale: float, stress: float, held: Array, gains: Array, spared: Array | None = None
    ) -> tuple[Ending, Found]:
        """The most of gains . x. With `spared`, a last unknown takes that many times itself from the strength."""
        (k, a), free = soil.strength(scale), np.flatnonzero(~held[:, None].repeat(2, axis=1))
        equal: Any = scipy.sparse.vstack([self._inside, self._rim[free]])
        right = np.zeros(equal.shape[0])
        right[: soil.forces.size] = (-soil.forces * self._sizes[:, None]).ravel()
        right[self._inside.shape[0] :] = soil.tractions.ravel()[free]
        nothing = np.zeros(self._count)
        conic: Any = scipy.sparse.diags_array(np.column_stack([-a.ravel(), nothing + 1, nothing + 1]).ravel())
        if spared is not None:
            equal = scipy.sparse.hstack([equal, scipy.sparse.coo_array((len(right), 1))])
            column = np.column_stack([-spared / stress, nothing, nothing]).reshape(-1, 1)
            conic = scipy.sparse.hstack([conic, scipy.sparse.coo_array(column)])
        offsets = np.column_stack([k.ravel() / stress, nothing, nothing]).ravel()
        ending, x, duals = minimise(-gains, equal, right / stress, conic, offsets)
        t, *shear = duals[len(right) :].reshape(-1, 3).T
        by_k, by_a = t.reshape(-1, 3) / stress, (-t * x[: 3 * self._count : 3]).reshape(-1, 3)
        flow = (np.hypot(*shear) * np.hypot(*x[: 3 * self._count].reshape(-1, 3).T[1:])).reshape(-1, 3).sum(axis=1)
        return ending, Found(float(gains @ x), soil.pulled(scale, by_k, by_a)[2], flow / (flow.sum() or 1))

    def reserve(self, soil: Soil, scale: float) -> Found:
        """As for `Mechanisms`."""
        strength = soil.usual_strength(self.body, self._depths)
        stress = np.exp(np.average(np.log(strength).mean(axis=1), weights=self.body.areas))
        gains = np.r_[np.zeros(3 * self._count), 1]
        ending, found = self._most(soil, scale, stress, self.body.fixed, gains, strength.ravel())
        if ending != "solved":
            raise NoMechanism
        return found

    def bearing(self, soil: Soil) -> Found:
        body, stress = self.body, soil.bearing_scale(self.body)
        weights = np.zeros(soil.tractions.shape)
        weights[body.footing, :, 1] = -body.lengths[body.footing, None] / (2 * body.width)
        ending, found = self._most(soil, 1, stress, body.held, weights.ravel() @ self._rim)
        if ending != "solved":
            raise Unstable if ending == "infeasible" else NoMechanism
        return Found(stress * found.value if abs(found.value) > 1e-5 else 0, 0, found.flow)
