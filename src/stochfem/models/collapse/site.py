"""A collapse model on one mesh of triangles: what holds and loads it, and its soil in a run."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError, RunFailed, within
from stochfem.core.formula import Formula
from stochfem.models.collapse.spec import CollapseSpec, MohrCoulomb, Surcharge, Water
from stochfem.models.places import Place
from stochfem.models.sample import Gradient, Sample, Sites
from stochfem.models.zones import Zoning
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.limit_analysis.ground import with_sides
from stochfem.numerics.limit_analysis.problem import GAUSS, Body, Soil
from stochfem.numerics.limit_analysis.triangles import corners_of, shape_slopes

STEEPEST = 80


def _edges_at(place: Place, mesh: Mesh) -> Array:
    """Those of the boundary that lie mostly there."""
    rule = place.boundary(mesh)
    whole = np.linalg.norm(np.diff(mesh.points[rule.edges], axis=1)[:, 0], axis=1)
    return mesh.among(mesh.boundary, rule.edges[rule.lengths > whole / 2])


def _fixed(spec: CollapseSpec, mesh: Mesh) -> Array:
    fixed = np.zeros((len(mesh.boundary), 2), dtype=bool)
    for i, support in enumerate(spec.supports):
        with within("supports", i, "at"):
            fixed[_edges_at(support.at, mesh)] |= ["x" in support.fix, "y" in support.fix]
    if spec.supports:
        return fixed
    groups = (mesh if spec.mesh.ground else with_sides(mesh)).groups
    bottom, top = (mesh.among(mesh.boundary, groups[name].edges) for name in ("bottom", "top"))
    if np.diff(mesh.points[mesh.boundary[bottom], 0]).sum() < np.ptp(mesh.box[0]) - 10 * mesh.tolerance:
        raise InputError("the mesh has no level bottom from side to side; add 'supports'")
    return np.column_stack([~top, bottom])


def _under_footing(spec: CollapseSpec, mesh: Mesh) -> Array:
    x, y = mesh.points[mesh.boundary].T
    if spec.footing is None:
        return np.zeros(len(mesh.boundary), dtype=bool)
    left, right = spec.footing.x
    if left < mesh.box[0, 0] - mesh.tolerance or right > mesh.box[0, 1] + mesh.tolerance:
        span = " to ".join(f"{end:.10g}" for end in mesh.box[0])
        raise InputError(f"the ground spans x from {span}; move the footing onto it", "footing", "x")
    under = (x[0] - x[1] > mesh.tolerance) & (x.mean(axis=0) > left) & (x.mean(axis=0) < right)
    under &= y.min(axis=0) >= y[:, under].max(initial=-np.inf) - mesh.tolerance
    if (x[0] - x[1])[under].sum() < (1 - 1e-3) * (right - left):
        raise InputError(
            "the ground under the footing is not level; move it, or give the ground a berm", "footing", "x"
        )
    return np.asarray(under)


def water_level(water: Water, sites: Sites, sample: Sample) -> Array:
    level = sum(weights * sites(formula, sample) for formula, weights in water.parts(sites.points[:, 0]))
    if not np.isfinite(level).all():
        raise RunFailed("the water's level is not a number; check its formula")
    return np.asarray(level)


def _checked(key: str, formula: Formula, values: Array, most: float = np.inf) -> Array:
    if not ((values >= 0) & (values <= most) & np.isfinite(values)).all():
        allowed = "at least 0" if most == np.inf else f"from 0 to {most:g} degrees"
        remedy = "bound what is random in it with 'truncate', or make that lognormal" if formula.names else "correct it"
        worst = values.min() if values.min() < 0 else values.max()
        raise RunFailed(f"{key} ({formula.text}) is {worst:.4g}, but must be {allowed}; {remedy}")
    return values


def _properties(material: MohrCoulomb, sites: Sites, sample: Sample, is_present: Array) -> Array:
    """c, tan(phi) and the weight, shape (3, points)."""
    found = np.zeros((3, len(sites.points)))
    for row, (key, most) in enumerate({"c": np.inf, "phi": STEEPEST, "weight": np.inf}.items()):
        if formula := getattr(material, key):
            found[row] = _checked(key, formula, np.where(is_present, sites(formula, sample), 0.0), most)
    found[1] = np.tan(np.radians(found[1]))
    return found


def _chords(mesh: Mesh, points: Array) -> Array:
    """The levels at which the upright line through each point of a cell leaves it, shape (2, cells, points)."""
    slopes = shape_slopes(mesh)
    weights = np.eye(3)[0] + np.einsum("ckd,cpd->cpk", slopes, points - corners_of(mesh)[:, :1])
    with np.errstate(divide="ignore"):
        reach = -weights / slopes[:, None, :, 1]
    below, above = np.where(reach < 0, reach, -np.inf).max(axis=-1), np.where(reach > 0, reach, np.inf).min(axis=-1)
    return np.asarray(points[..., 1] + np.stack([below, above]))


@dataclass(frozen=True)
class _Load:
    """`sites` are the two ends of each of the `edges`, which are rows of the boundary."""

    spec: Surcharge
    edges: Array
    sites: Sites
    inwards: Array

    def parts(self) -> list[tuple[Formula, Array]]:
        """Formulas, and the direction in which each acts."""
        if self.spec.pressure:
            return [(self.spec.pressure, self.inwards)]
        return list(zip(self.spec.traction or (), np.eye(2), strict=False))

    def __call__(self, sample: Sample) -> Array:
        found = np.zeros(self.sites.points.shape)
        for formula, direction in self.parts():
            found += np.reshape(self.sites(formula, sample), (-1, 1)) * direction
        if not np.isfinite(found).all():
            raise RunFailed("a load is not a number; check its formula")
        return found.reshape(-1, 2, 2)


class Site:
    """The materials are taken at these `places` of each cell. Layers share a cell that they cut, unless `is_sharp`."""

    def __init__(self, spec: CollapseSpec, mesh: Mesh, places: Array = GAUSS, is_sharp: bool = False) -> None:
        self.spec, self.mesh, self._shape = spec, mesh, (len(mesh.cell_boxes), len(places))
        rough = spec.footing is None or spec.footing.rough
        self.body = Body(mesh, _fixed(spec, mesh), _under_footing(spec, mesh), rough)
        points = self.body.points(places)
        self.points, self.cells = points.reshape(-1, 2), np.arange(len(points)).repeat(len(places))
        self.areas = self.body.areas[self.cells] / len(places)
        spans = _chords(mesh, points).reshape(2, -1)
        if is_sharp:
            spans = self.points[:, 1] + [[-1e-3], [1e-3]] * (spans[1] - spans[0])
        with within("materials"):
            self.zoning = Zoning(spec.materials, mesh, self.points, self.cells, spans)
        self.loads: list[_Load] = []
        for i, load in enumerate(spec.loads):
            with within("loads", i, "at"):
                edges = np.flatnonzero(_edges_at(load.at, mesh))
            ends = mesh.points[mesh.boundary[edges]]
            inwards = (ends[:, 1] - ends[:, 0])[:, ::-1] * [-1, 1] / self.body.lengths[edges, None]
            self.loads.append(_Load(load, edges, Sites(ends.reshape(-1, 2)), inwards.repeat(2, axis=0)))
        self._nodes = Sites(mesh.points)

    @cached_property
    def bare(self) -> Body:
        """Without the footing."""
        return replace(self.body, footing=np.zeros(len(self.body.footing), dtype=bool))

    @cached_property
    def _slopes(self) -> Array:
        return shape_slopes(self.mesh)

    def properties(self, sample: Sample) -> Array:
        """c, tan(phi) and the weight, shape (3, cells, places)."""
        found = np.zeros((3, len(self.points)))
        for i, rows, sites, share in self.zoning.shares(sample):
            found[:, rows] += share * _properties(self.spec.materials[i], sites, sample, share > 1e-9)
        return found.reshape(3, *self._shape)

    def cohesions(self, sample: Sample) -> dict[int, float]:
        """The largest c of each material that is present."""
        return {
            i: float(_properties(self.spec.materials[i], sites, sample, share > 1e-9)[0].max())
            for i, _, sites, share in self.zoning.shares(sample)
            if np.max(share) > 1e-9
        }

    def water_line(self, sample: Sample) -> Array | None:
        if (water := self.spec.water) is None:
            return None
        x = np.linspace(self.mesh.box[0, 0], self.mesh.box[0, 1], 201)
        return np.column_stack([x, water_level(water, Sites(np.column_stack([x, 0 * x])), sample)])

    def soil(self, sample: Sample) -> Soil:
        """In effective stress the pore pressure acts by its gradient alone, and a pond is no load."""
        cohesion, friction, weight = self.properties(sample)
        forces, tractions = np.outer(weight.mean(axis=1), [0, -1]), np.zeros((len(self.mesh.boundary), 2, 2))
        if water := self.spec.water:
            heads = np.maximum(water_level(water, self._nodes, sample) - self.mesh.points[:, 1], 0)
            forces -= water.weight * np.einsum("ck,ckd->cd", heads[self.mesh.cells["triangle"]], self._slopes)
        for load in self.loads:
            tractions[load.edges] += load(sample)
        return Soil(cohesion, friction, forces, tractions)

    def pull(self, gradient: Gradient, sample: Sample, by: Soil) -> None:
        """Adds what the slopes by the soil give."""
        slopes = np.stack([by.cohesion.ravel(), by.friction.ravel(), -by.forces[:, 1].repeat(3) / 3])
        by_share = {}
        for i, rows, sites, share in self.zoning.shares(sample):
            material = self.spec.materials[i]
            own = _properties(material, sites, sample, share > 1e-9)
            by_c, by_friction, by_weight = share * slopes[:, rows]
            gradient.add(sites, material.c, by_c)
            gradient.add(sites, material.phi, by_friction * np.radians(1 + own[1] ** 2))
            gradient.add(sites, material.weight, by_weight)
            by_share[i] = (own * slopes[:, rows]).sum(axis=0)
        self.zoning.pull_shares(sample, gradient, by_share)
        if water := self.spec.water:
            by_corner = -water.weight * np.einsum("cd,ckd->ck", by.forces, self._slopes)
            by_level = np.bincount(self.mesh.cells["triangle"].ravel(), by_corner.ravel())
            by_level *= water_level(water, self._nodes, sample) > self.mesh.points[:, 1]
            for formula, weights in water.parts(self.mesh.points[:, 0]):
                gradient.add(self._nodes, formula, weights * by_level)
        for load in self.loads:
            for formula, direction in load.parts():
                gradient.add(load.sites, formula, (by.tractions[load.edges].reshape(-1, 2) * direction).sum(axis=1))
