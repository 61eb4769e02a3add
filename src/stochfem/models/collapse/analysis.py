"""The factor of safety and the bearing pressure on one mesh, as an estimate or as a strict bound."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.core.errors import RunFailed
from stochfem.models.collapse.meshes import Meshes
from stochfem.models.collapse.site import Site
from stochfem.models.collapse.spec import CollapseSpec, Quantity
from stochfem.models.sample import Sample
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.limit_analysis.kinematic import Mechanisms
from stochfem.numerics.limit_analysis.problem import CORNERS, GAUSS, Found, NoMechanism, Soil, Unstable
from stochfem.numerics.limit_analysis.reduction import safety, strict_safety
from stochfem.numerics.limit_analysis.static import Stresses
from stochfem.numerics.limit_analysis.triangles import adapted, corners_of, fanned, turns_of

Side = Literal["lower", "upper"]
_NO_MECHANISM = {
    "safety": "nothing makes this ground fail, so its factor of safety is over 1000; check the ground, the weights and "
    "the loads, or for a footing ask for 'bearing'",
    "bearing": "the footing has no finite capacity, since the soil has nowhere to go; widen or deepen the ground, or "
    "free its boundary",
}
_UNSTABLE = (
    "the ground fails by itself, so the footing can carry nothing; check the strengths and the loads, or add an output "
    "'{value: safety}', beside which the pressure of such a run is 0"
)
# Bounds are refined until they are this share apart, or have this many cells.
_NEAR, _MOST_CELLS = 0.03, 13_000
# Just inside the corners and the middles of the sides, and the centre.
_PROBES = 0.99 * np.r_[CORNERS, (1 - CORNERS) / 2, np.full((1, 3), 1 / 3)] + 0.01 / 3


def _beside_footing(site: Site, soil: Soil) -> Soil:
    return replace(soil, tractions=soil.tractions * ~site.body.footing[:, None, None])


class Estimates:
    def __init__(self, site: Site) -> None:
        self.site, self._programmes = site, dict[Quantity, Mechanisms]()

    def __call__(self, quantity: Quantity, sample: Sample, guess: float, step: float = 0.01) -> Found | None:
        """None for a footing on ground that fails by itself, if the factor of safety is there to tell of it."""
        site = self.site
        if quantity not in self._programmes:
            self._programmes[quantity] = Mechanisms(site.bare if quantity == "safety" else site.body, GAUSS)
        try:
            if quantity == "safety":
                return safety(self._programmes[quantity].reserve, site.soil(sample), guess, step)
            found = self._programmes[quantity].bearing(_beside_footing(site, site.soil(sample)))
        except NoMechanism:
            raise RunFailed(_NO_MECHANISM[quantity]) from None
        except Unstable:
            if "safety" in site.spec.quantities:
                return None
            raise RunFailed(_UNSTABLE) from None
        return replace(found, slopes=found.slopes and _beside_footing(site, found.slopes))

    def following(
        self, meshes: Meshes, quantity: Quantity, sample: Sample, guess: float, step: float = 0.01
    ) -> Found | None:
        """On the mesh cut along this run's layers. The flow is given on the uncut one, and there are no slopes."""
        mesh = self.site.mesh
        own = meshes.following(mesh, sample)
        if (found := Estimates(Site(self.site.spec, own, is_sharp=True))(quantity, sample, guess, step)) is None:
            return None
        nearest = scipy.spatial.KDTree(corners_of(mesh).mean(axis=1)).query(corners_of(own).mean(axis=1))[1]
        return replace(found, flow=np.bincount(nearest, found.flow, len(mesh.cell_boxes)), slopes=None)


def _extreme(values: Array, side: Side) -> Array:
    return np.asarray((np.max if side == "upper" else np.min)(values, axis=1, keepdims=True))


def _bound(spec: CollapseSpec, quantity: Quantity, side: Side, sample: Sample, guess: float, mesh: Mesh) -> Found:
    """In each cell, a linear cohesion and a constant friction that lie on that side of the real ones."""
    site = Site(spec, mesh, _PROBES, is_sharp=True)
    soil = site.soil(sample)
    linear = soil.cohesion[:, :3] @ np.linalg.inv(_PROBES[:3]).T
    cohesion = linear + _extreme(soil.cohesion - linear @ _PROBES.T, side)
    cohesion = np.where(
        cohesion.min(axis=1, keepdims=True) < -1e-9 * cohesion.max(), _extreme(soil.cohesion, side), cohesion
    )
    soil = replace(soil, cohesion=cohesion.clip(0), friction=_extreme(soil.friction, side).repeat(3, axis=1))
    body = site.bare if quantity == "safety" else site.body
    programme = Mechanisms(body, CORNERS) if side == "upper" else Stresses(body)
    if quantity == "safety":
        return strict_safety(programme.reserve, soil, guess, side == "upper")
    return programme.bearing(_beside_footing(site, soil))


class _Closing:
    """A bound that refines a mesh of its own where its soil fails. `gain` is the share by which it last improved."""

    def __init__(self, solve: Callable[[Mesh], Found], meshes: Meshes, means: Sample, side: Side, mesh: Mesh) -> None:
        self._solve, self._meshes, self._means, self._side, self._mesh = solve, meshes, means, side, mesh
        self._flow: Array | None = None
        self.value: float | None = None
        self.gain = np.inf

    @property
    def cells(self) -> int:
        return len(self._mesh.cell_boxes)

    def step(self) -> None:
        before, mesh = (
            self.cells,
            self._mesh if self._flow is None else adapted(self._mesh, self._flow, 1.7 * self.cells),
        )
        mesh = self._meshes.following(mesh, self._means)
        # Sand can carry no weight in a cell that has two free sides.
        self._mesh = self._meshes.with_fans(fanned(mesh, mesh.points[np.abs(turns_of(mesh)) > 0.01], np.pi / 4))
        is_stuck = self._flow is not None and self.cells < 1.05 * before
        try:
            found = self._solve(self._mesh)
        except (NoMechanism, Unstable, RunFailed):
            self._flow = np.ones(self.cells)
        else:
            best = (
                found.value if self.value is None else (min if self._side == "upper" else max)(found.value, self.value)
            )
            self.gain = abs(best / self.value - 1) if self.value else np.inf
            self.value, self._flow = best, found.flow + 1e-12
        if is_stuck or 1.5 * self.cells > _MOST_CELLS:
            self.gain = -1


def strict_bounds(
    spec: CollapseSpec, meshes: Meshes, starts: dict[Side, Mesh], quantity: Quantity, means: Sample, estimate: float
) -> tuple[float | None, float | None]:
    """The lower and the upper, from these meshes. One that cannot be found is None."""
    lower, upper = (
        _Closing(partial(_bound, spec, quantity, side, means, estimate), meshes, means, side, starts[side])
        for side in ("lower", "upper")
    )
    upper.step()
    lower.step()
    while lower.gain >= 0 and 1.3 * lower.cells < upper.cells:
        lower.step()
    # No mesh lifts a lower bound of 0, as under a steep face of sand.
    while lower.value != 0 and (upper.value or np.inf) > (1 + _NEAR) * (lower.value or 0):
        if (closing := max(lower, upper, key=lambda one: one.gain)).gain < 0:
            break
        closing.step()
    return lower.value, upper.value
