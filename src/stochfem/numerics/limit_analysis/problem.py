"""The data of a limit analysis, which are the supported body and its soil, and the result.

Stresses are effective, with tension positive. The Mohr-Coulomb criterion is |(s_xx - s_yy) / 2, s_xy| <= k - a p, for
the mean stress p, k = c cos(phi) and a = sin(phi). A `scale` multiplies both c and tan(phi), so it is 1 / F for a trial
factor of safety F. A name `wrt_a` holds the derivative of the result with respect to a.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.limit_analysis.triangles import triangle_areas, triangle_corners

# The two sets of three points at which a cell's strength can be checked, in barycentric coordinates.
CORNERS = np.eye(3)
GAUSS = (1 + 3 * CORNERS) / 6
# A bearing pressure under this fraction of the typical stress is within the solver's tolerance, and is reported as 0.
NEGLIGIBLE_PRESSURE = 1e-5

# The constants below shape only the rough stresses by which a cone programme is scaled to be well conditioned.
# A surface load spreads with depth, so this fraction of it is typical in the soil.
_LOAD_SPREADING = 0.3
# Cohesion counts up to this multiple of the largest driving stress, so that rock does not set the scale.
_MAX_COHESION_RATIO = 100
# These fractions of the largest value are added to keep a stress positive, so that its logarithm exists.
_STRENGTH_FLOOR = 1e-4
_FOOTING_STRESS_FLOOR = 1e-6


class NoMechanism(Exception):
    """The soil has no collapse mechanism, so its factor of safety or its bearing capacity is unlimited."""


class Unstable(Exception):
    """The ground fails under its fixed loads alone."""


@dataclass(frozen=True)
class Body:
    """A mesh of triangles with its supports and its footing, if it has one."""

    mesh: Mesh
    fixed: Array
    """The mask of the edges of `mesh.boundary` that are fixed along x and along y, shape (edges, 2)."""
    footing: Array
    """The mask of the edges of `mesh.boundary` that lie under the footing."""
    rough: bool = True
    """Whether the footing keeps the soil under it from sliding."""

    @cached_property
    def areas(self) -> Array:
        """The area of each cell."""
        return triangle_areas(self.mesh)

    @cached_property
    def lengths(self) -> Array:
        """The length of each edge of the boundary."""
        vectors = np.diff(self.mesh.points[self.mesh.boundary], axis=1)[:, 0]
        return np.asarray(np.linalg.norm(vectors, axis=1))

    @property
    def footing_width(self) -> float:
        return float(self.lengths[self.footing].sum())

    @cached_property
    def constrained(self) -> Array:
        """The mask, shape (edges, 2), of the boundary's velocities that a support or the footing prescribes."""
        return np.asarray(self.fixed | (self.footing[:, None] & [self.rough, True]))

    @property
    def is_half_footing(self) -> bool:
        """Whether the footing ends at a side that is fixed along x, which makes it half of a symmetric one."""
        boundary = self.mesh.boundary
        return bool(np.isin(boundary[self.footing], boundary[self.fixed[:, 0]]).any())

    def points(self, barycentric: Array) -> Array:
        """Return the points with these barycentric coordinates in every cell, shape (cells, points, 2)."""
        corners = triangle_corners(self.mesh)
        return np.asarray(corners[:, :1] + barycentric @ (corners - corners[:, :1]))

    def depths(self, barycentric: Array) -> Array:
        """Return the distance from the free surface of the points with these barycentric coordinates in every cell.

        The result has shape (cells, points). If every edge is supported, the whole boundary counts as the surface.
        """
        is_supported = self.fixed.any(axis=1)
        ends = self.mesh.points[self.mesh.boundary[~is_supported | is_supported.all()]]
        surface_points = ends[:, :1] + np.linspace(0, 1, 9)[:, None] * (ends[:, 1:] - ends[:, :1])
        distances, _ = scipy.spatial.KDTree(surface_points.reshape(-1, 2)).query(self.points(barycentric))
        return np.asarray(distances)


@dataclass(frozen=True)
class Soil:
    """The strengths and the loads of one run. The same class holds a result's derivatives with respect to them."""

    cohesion: Array
    """The cohesion c at the three check points of each cell, shape (cells, 3)."""
    friction: Array
    """The coefficient of friction tan(phi) at the same points."""
    forces: Array
    """The body force per unit volume in each cell, shape (cells, 2)."""
    tractions: Array
    """The traction at both ends of each edge of the boundary, shape (edges, 2, 2)."""

    def scaled(self, strength_factor: float, load_factor: float) -> "Soil":
        """Return a copy with cohesion and friction times one factor, and forces and tractions times the other."""
        return Soil(
            strength_factor * self.cohesion,
            strength_factor * self.friction,
            load_factor * self.forces,
            load_factor * self.tractions,
        )

    def yield_parameters(self, scale: float) -> tuple[Array, Array]:
        """Return k = c cos(phi) and a = sin(phi), after c and tan(phi) have been multiplied by the scale."""
        cosine = 1 / np.hypot(1, scale * self.friction)
        return scale * self.cohesion * cosine, scale * self.friction * cosine

    def yield_parameters_adjoint(self, scale: float, wrt_k: Array, wrt_a: Array) -> tuple[Array, Array, float]:
        """Turn derivatives with respect to k and a into those with respect to the cohesion, friction and scale."""
        k, a = self.yield_parameters(scale)
        cosine = 1 / np.hypot(1, scale * self.friction)
        wrt_scaled_cohesion = wrt_k * cosine
        wrt_scaled_friction = (wrt_a * cosine**2 - wrt_k * k * a) * cosine
        wrt_scale = np.sum(wrt_scaled_cohesion * self.cohesion + wrt_scaled_friction * self.friction)
        return scale * wrt_scaled_cohesion, scale * wrt_scaled_friction, float(wrt_scale)

    def driving_stress(self, body: Body, depths: Array) -> Array:
        """Return a rough estimate of the stress that the weight and the surface loads cause at these depths."""
        unit_weight = np.average(np.linalg.norm(self.forces, axis=1), weights=body.areas)
        return np.asarray(unit_weight * depths + _LOAD_SPREADING * np.abs(self.tractions).max(initial=0))

    def typical_strength(self, body: Body, depths: Array) -> Array:
        """Return a rough, positive estimate of the shear strength c + sigma tan(phi) at each check point."""
        driving = self.driving_stress(body, depths)
        strength = np.minimum(self.cohesion, _MAX_COHESION_RATIO * driving.max()) + self.friction * driving
        return np.asarray(strength + _STRENGTH_FLOOR * driving.max())

    def typical_footing_stress(self, body: Body) -> float:
        """Return a stress of the order of those near the footing, to serve as the unit of the cone programme.

        It is a geometric mean of the cohesion plus the driving stress, weighted towards the cells near the footing.
        """
        centre = body.mesh.points[body.mesh.boundary[body.footing]].mean(axis=(0, 1))
        distances = np.linalg.norm(triangle_corners(body.mesh).mean(axis=1) - centre, axis=1)
        weights = body.areas / (body.footing_width + distances) ** 4
        stress = self.cohesion.mean(axis=1) + self.driving_stress(body, np.array(body.footing_width / 2))
        if not stress.any():
            return 1
        return float(np.exp(np.average(np.log(stress + _FOOTING_STRESS_FLOOR * stress.max()), weights=weights)))


@dataclass(frozen=True)
class LimitResult:
    """The result of a limit analysis."""

    value: float
    """The strength reserve, the factor of safety or the bearing pressure, whichever was asked for."""
    wrt_scale: float
    """The derivative of the cone programme's optimum with respect to the scale of the strengths."""
    flow: Array
    """The fraction of the power of plastic shearing that is spent in each cell, which shows where the soil fails."""
    velocities: Array | None = None
    """The velocities of the collapse mechanism at the mesh's nodes. A static analysis has none."""
    derivatives: Soil | None = None
    """The derivatives of the value with respect to the strengths and the loads. A static analysis has none."""
    reactions: Array | None = None
    """The forces at the prescribed velocities of a kinematic analysis, in the order of its unknowns and in any unit."""

    def rescaled(self, value: float, strength_factor: float, load_factor: float) -> "LimitResult":
        """Return a copy with this value, and with the derivatives for strengths and loads times these factors."""
        derivatives = self.derivatives.scaled(strength_factor, load_factor) if self.derivatives else None
        return replace(self, value=value, derivatives=derivatives)
