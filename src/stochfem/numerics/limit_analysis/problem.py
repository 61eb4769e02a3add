"""What a limit analysis is given, what it finds, and the solver of its cone programme.

Stresses are effective, with tension positive. The soil holds while |(s_xx - s_yy) / 2, s_xy| <= k - a p, for the mean
stress p, k = c cos(phi) and a = sin(phi).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.core.errors import RunFailed
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.limit_analysis.triangles import areas_of, corners_of

# Where a cell's strength is checked, as weights of its corners.
CORNERS = np.eye(3)
GAUSS = (1 + 3 * CORNERS) / 6


class NoMechanism(Exception):
    """The soil cannot give way."""


class Unstable(Exception):
    """The ground fails under its fixed loads."""


@dataclass(frozen=True)
class Body:
    """For each edge of `mesh.boundary`: whether it is `fixed` along x and y, and whether it is under the `footing`."""

    mesh: Mesh
    fixed: Array
    footing: Array
    rough: bool = True

    @cached_property
    def areas(self) -> Array:
        return areas_of(self.mesh)

    @cached_property
    def lengths(self) -> Array:
        """Of the edges of the boundary."""
        return np.asarray(np.linalg.norm(np.diff(self.mesh.points[self.mesh.boundary], axis=1)[:, 0], axis=1))

    @property
    def width(self) -> float:
        return float(self.lengths[self.footing].sum())

    @cached_property
    def held(self) -> Array:
        """`fixed`, with what the footing holds."""
        return np.asarray(self.fixed | (self.footing[:, None] & [self.rough, True]))

    def points(self, places: Array) -> Array:
        """Shape (cells, places, 2)."""
        corners = corners_of(self.mesh)
        return np.asarray(corners[:, :1] + places @ (corners - corners[:, :1]))

    def depths(self, places: Array) -> Array:
        """The distance from the free surface, shape (cells, places)."""
        ends = self.mesh.points[self.mesh.boundary[~self.fixed.any(axis=1) | self.fixed.any(axis=1).all()]]
        surface = ends[:, :1] + np.linspace(0, 1, 9)[:, None] * (ends[:, 1:] - ends[:, :1])
        return np.asarray(scipy.spatial.KDTree(surface.reshape(-1, 2)).query(self.points(places))[0])


@dataclass(frozen=True)
class Soil:
    """`cohesion` and `friction`, which is tan(phi), have shape (cells, 3), and the body `forces` (cells, 2).

    `tractions` are those at both ends of each edge of the boundary, shape (edges, 2, 2). The slopes of a result by all
    these come in the same form.
    """

    cohesion: Array
    friction: Array
    forces: Array
    tractions: Array

    def times(self, strengths: float, loads: float) -> "Soil":
        return Soil(strengths * self.cohesion, strengths * self.friction, loads * self.forces, loads * self.tractions)

    def strength(self, scale: float) -> tuple[Array, Array]:
        """k and a, with c and tan(phi) multiplied by the scale."""
        cosine = 1 / np.hypot(1, scale * self.friction)
        return scale * self.cohesion * cosine, scale * self.friction * cosine

    def pulled(self, scale: float, by_k: Array, by_a: Array) -> tuple[Array, Array, float]:
        """From the slopes by k and a, those by the cohesion, the friction and the scale."""
        (k, a), cosine = self.strength(scale), 1 / np.hypot(1, scale * self.friction)
        by_cohesion, by_friction = by_k * cosine, (by_a * cosine**2 - by_k * k * a) * cosine
        by_scale = np.sum(by_cohesion * self.cohesion + by_friction * self.friction)
        return scale * by_cohesion, scale * by_friction, float(by_scale)

    def driving(self, body: Body, depths: Array) -> Array:
        """About the stress that the weight and the loads cause at these depths."""
        weight = np.average(np.linalg.norm(self.forces, axis=1), weights=body.areas)
        return np.asarray(weight * depths + 0.3 * np.abs(self.tractions).max(initial=0))

    def usual_strength(self, body: Body, depths: Array) -> Array:
        """About the shear strength at each point, and never quite 0."""
        driving = self.driving(body, depths)
        strength = np.minimum(self.cohesion, 100 * driving.max()) + self.friction * driving
        return np.asarray(strength + 1e-4 * driving.max())

    def bearing_scale(self, body: Body) -> float:
        """A stress of the order of those about the footing."""
        centre = body.mesh.points[body.mesh.boundary[body.footing]].mean(axis=(0, 1))
        near = body.areas / (body.width + np.linalg.norm(corners_of(body.mesh).mean(axis=1) - centre, axis=1)) ** 4
        strength = self.cohesion.mean(axis=1) + self.driving(body, np.array(body.width / 2))
        return (
            float(np.exp(np.average(np.log(strength + 1e-6 * strength.max()), weights=near))) if strength.any() else 1
        )


@dataclass(frozen=True)
class Found:
    """`flow` is each cell's share of the power of shearing. A stress field has no `velocities` at the nodes."""

    value: float
    by_scale: float
    flow: Array
    velocities: Array | None = None
    slopes: Soil | None = None


Ending = Literal["solved", "infeasible", "unbounded"]


def minimise(costs: Array, equal: Any, right: Array, conic: Any, offsets: Array) -> tuple[Ending, Array, Array]:
    """costs . x, with equal x = right and each three rows of offsets + conic x in a cone. Returns x and the duals."""
    import clarabel

    matrix = scipy.sparse.csc_matrix(scipy.sparse.vstack([equal, -conic]))
    matrix.eliminate_zeros()
    cones = [clarabel.ZeroConeT(len(right)), *[clarabel.SecondOrderConeT(3)] * (len(offsets) // 3)]
    nothing = scipy.sparse.csc_matrix((len(costs), len(costs)))
    # Refining each step doubles the time, and is seldom needed.
    for is_careful, regularisation in ((False, 1e-8), (False, 2e-7), (True, 1e-7), (True, 1e-6)):
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.direct_solve_method, settings.max_threads = False, "qdldl", 1
        settings.iterative_refinement_enable = is_careful
        settings.static_regularization_constant = regularisation
        settings.tol_gap_abs = settings.tol_gap_rel = 1e-6
        settings.tol_feas = 1e-7
        settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 1e-4
        settings.reduced_tol_feas = 1e-5
        found = clarabel.DefaultSolver(nothing, costs, matrix, np.r_[right, offsets], cones, settings).solve()
        status = str(found.status)
        if status in ("Solved", "AlmostSolved"):
            return "solved", np.array(found.x), np.array(found.z)
        if status.endswith("Infeasible") and (is_careful or not status.startswith("Almost")):
            return "infeasible" if "Primal" in status else "unbounded", np.array(found.x), np.array(found.z)
    raise RunFailed(
        f"the cone programme did not converge ({status}); bring extreme strengths nearer to the others, or change "
        "the mesh"
    )
