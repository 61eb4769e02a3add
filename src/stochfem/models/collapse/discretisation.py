"""A collapse model on one mesh of triangles: its supports, its footing and its loads, and its soil in a run."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError, RunFailed, within
from stochfem.core.formula import Formula
from stochfem.models.collapse.spec import CollapseSpec, MohrCoulomb, Quantity, Surcharge, Water
from stochfem.models.places import Place
from stochfem.models.sample import EvaluationPoints, Gradient, Sample
from stochfem.models.zones import MaterialShare, Zoning
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.limit_analysis.ground import with_side_groups
from stochfem.numerics.limit_analysis.problem import GAUSS, Body, Soil
from stochfem.numerics.limit_analysis.triangles import shape_gradients, triangle_corners

# The keys of a soil, each with its largest value. No soil has an angle of friction near 90 degrees, where tan(phi) has
# no limit.
_UPPER_LIMITS = {"c": np.inf, "phi": 80, "weight": np.inf}
# A layer's share of a point that is below this is round-off, and the layer's formulas need not make sense there.
_NEGLIGIBLE_SHARE = 1e-9
# The share of a footing's width that may lack level edges under it, since the mesh's nodes lie near its ends.
_FOOTING_TOLERANCE = 1e-3
# Where layers are not mixed, a point stands for this share of its cell's height, above and below it.
_UNMIXED_SPAN = 1e-3


def _boundary_edges_at(place: Place, mesh: Mesh) -> Array:
    """Return for each edge of the boundary whether more than half of it lies at the place."""
    rule = place.required_boundary_rule(mesh)
    whole_lengths = np.linalg.norm(np.diff(mesh.points[rule.facets], axis=1)[:, 0], axis=1)
    return mesh.among(mesh.boundary, rule.facets[rule.sizes > whole_lengths / 2])


def _fixed_edges(spec: CollapseSpec, mesh: Mesh) -> Array:
    """Return whether each edge of the boundary is fixed along x and along y, with the shape (edges, 2).

    Without `supports`, the bottom is fixed and the sides are on rollers.
    """
    if spec.supports:
        fixed = np.zeros((len(mesh.boundary), 2), dtype=bool)
        for i, support in enumerate(spec.supports):
            with within("supports", i, "at"):
                fixed[_boundary_edges_at(support.at, mesh)] |= ["x" in support.fix, "y" in support.fix]
        return fixed
    groups = mesh.groups if spec.mesh.ground else with_side_groups(mesh).groups
    is_bottom = mesh.among(mesh.boundary, groups["bottom"].facets)
    is_top = mesh.among(mesh.boundary, groups["top"].facets)
    bottom_width = np.diff(mesh.points[mesh.boundary[is_bottom], 0]).sum()
    if bottom_width < np.ptp(mesh.box[0]) - 10 * mesh.tolerance:
        raise InputError("the mesh has no level bottom from side to side; add 'supports'")
    return np.column_stack([~is_top, is_bottom])


def _edges_under_footing(spec: CollapseSpec, mesh: Mesh) -> Array:
    """Return for each edge of the boundary whether the footing stands on it, which needs level ground."""
    if spec.footing is None:
        return np.zeros(len(mesh.boundary), dtype=bool)
    left, right = spec.footing.x
    if left < mesh.box[0, 0] - mesh.tolerance or right > mesh.box[0, 1] + mesh.tolerance:
        span = " to ".join(f"{end:.10g}" for end in mesh.box[0])
        raise InputError(f"the ground spans x from {span}; move the footing onto it", "footing", "x")
    x, y = mesh.points[mesh.boundary].T
    # The boundary runs anticlockwise, so an edge that faces upwards runs from right to left.
    widths = x[0] - x[1]
    middles = x.mean(axis=0)
    is_under = (widths > mesh.tolerance) & (middles > left) & (middles < right)
    highest = y[:, is_under].max(initial=-np.inf)
    is_under &= y.min(axis=0) >= highest - mesh.tolerance
    if widths[is_under].sum() < (1 - _FOOTING_TOLERANCE) * (right - left):
        raise InputError(
            "the ground under the footing is not level; move it, or give the ground a berm", "footing", "x"
        )
    return np.asarray(is_under)


def water_level(water: Water, points: EvaluationPoints, sample: Sample) -> Array:
    """Return the level y of the water table above or below each point, in one run."""
    level = sum(weights * points(formula, sample) for formula, weights in water.level_terms(points.points[:, 0]))
    if not np.isfinite(level).all():
        raise RunFailed("the water's level is not a number; check its formula")
    return np.asarray(level)


def _require_physical(key: str, formula: Formula, values: Array) -> None:
    """Raise RunFailed unless all the values of a soil's key are finite, and lie from 0 to that key's upper limit."""
    upper = _UPPER_LIMITS[key]
    if not ((values >= 0) & (values <= upper) & np.isfinite(values)).all():
        allowed = "at least 0" if upper == np.inf else f"from 0 to {upper:g} degrees"
        remedy = "bound what is random in it with 'truncate', or make that lognormal" if formula.names else "correct it"
        worst = values.min() if values.min() < 0 else values.max()
        raise RunFailed(f"{key} ({formula.text}) is {worst:.4g}, but must be {allowed}; {remedy}")


def _vertical_spans(mesh: Mesh, points: Array) -> Array:
    """Return the lower and the upper y at which the vertical line through each point leaves that point's triangle.

    `points` has the shape (cells, points, 2), and the result (2, cells, points).
    """
    gradients = shape_gradients(mesh)
    barycentric = np.eye(3)[0] + np.einsum("ckd,cpd->cpk", gradients, points - triangle_corners(mesh)[:, :1])
    # The line crosses a side where the barycentric coordinate of the opposite corner is zero.
    with np.errstate(divide="ignore"):
        offsets = -barycentric / gradients[:, None, :, 1]
    below = np.where(offsets < 0, offsets, -np.inf).max(axis=-1)
    above = np.where(offsets > 0, offsets, np.inf).min(axis=-1)
    return np.asarray(points[..., 1] + np.stack([below, above]))


@dataclass(frozen=True)
class _PlacedLoad:
    """A load on some edges of the boundary."""

    spec: Surcharge
    edges: Array
    """The loaded rows of the mesh's boundary."""
    points: EvaluationPoints
    """The two ends of each of those edges."""
    inward_normals: Array

    def components(self) -> list[tuple[Formula, Array]]:
        """Return the formula of the pressure, or of each component of the traction, with the direction of its force."""
        if self.spec.pressure:
            return [(self.spec.pressure, self.inward_normals)]
        return list(zip(self.spec.traction or (), np.eye(2), strict=False))

    def __call__(self, sample: Sample) -> Array:
        """Return the traction at both ends of each loaded edge, with the shape (edges, 2 ends, 2 axes)."""
        tractions = np.zeros(self.points.points.shape)
        for formula, direction in self.components():
            tractions += np.reshape(self.points(formula, sample), (-1, 1)) * direction
        if not np.isfinite(tractions).all():
            raise RunFailed("a load is not a number; check its formula")
        return tractions.reshape(-1, 2, 2)


class Discretisation:
    """A collapse model on one mesh of triangles.

    The soil is evaluated at the same `local_points` of each triangle, given as weights of its corners. With
    `mix_layers`, the layers that cut a triangle share its points. Without, each point takes the layer in which it lies.
    """

    def __init__(self, spec: CollapseSpec, mesh: Mesh, local_points: Array = GAUSS, mix_layers: bool = True) -> None:
        self.spec = spec
        self.mesh = mesh
        self._local_points = local_points
        self._mix_layers = mix_layers
        is_rough = spec.footing is None or spec.footing.rough
        self.body = Body(mesh, _fixed_edges(spec, mesh), _edges_under_footing(spec, mesh), is_rough)
        points_by_cell = self.body.points(local_points)
        self.points = points_by_cell.reshape(-1, 2)
        self.cells = np.arange(len(points_by_cell)).repeat(len(local_points))
        self.sizes = self.body.areas[self.cells] / len(local_points)
        spans = _vertical_spans(mesh, points_by_cell).reshape(2, -1)
        if not mix_layers:
            spans = self.points[:, 1] + [[-_UNMIXED_SPAN], [_UNMIXED_SPAN]] * (spans[1] - spans[0])
        with within("materials"):
            self.zoning = Zoning(spec.materials, mesh, self.points, self.cells, spans)
        self.loads: list[_PlacedLoad] = []
        for i, load in enumerate(spec.loads):
            with within("loads", i, "at"):
                self.loads.append(self._place_load(load))
        self._nodes = EvaluationPoints(mesh.points)

    def with_spec(self, spec: CollapseSpec) -> "Discretisation":
        """Return the discretisation of another model on the same mesh and at the same points."""
        return Discretisation(spec, self.mesh, self._local_points, self._mix_layers)

    def _place_load(self, load: Surcharge) -> _PlacedLoad:
        """Return a load with the edges on which it acts, their ends and their inward normals."""
        edges = np.flatnonzero(_boundary_edges_at(load.at, self.mesh))
        ends = self.mesh.points[self.mesh.boundary[edges]]
        normals = (ends[:, 1] - ends[:, 0])[:, ::-1] * [-1, 1] / self.body.lengths[edges, None]
        return _PlacedLoad(load, edges, EvaluationPoints(ends.reshape(-1, 2)), normals.repeat(2, axis=0))

    def body_for(self, quantity: Quantity) -> Body:
        """Return the supported body with its footing for 'bearing', and without it for 'safety'."""
        if quantity == "bearing":
            return self.body
        return replace(self.body, footing=np.zeros(len(self.body.footing), dtype=bool))

    def clear_under_footing(self, soil: Soil) -> Soil:
        """Return a copy of the soil in which the tractions on the edges under the footing are zero."""
        return replace(soil, tractions=soil.tractions * ~self.body.footing[:, None, None])

    @cached_property
    def _shape_gradients(self) -> Array:
        """The gradient of each corner's linear shape function, with the shape (cells, 3, 2)."""
        return shape_gradients(self.mesh)

    def _material_properties(self, part: MaterialShare, sample: Sample) -> Array:
        """Return one material's c, tan(phi) and weight at its points, shaped (3, points), with 0 where it is absent."""
        material: MohrCoulomb = self.spec.materials[part.material]
        is_present = part.share > _NEGLIGIBLE_SHARE
        properties = np.zeros((3, len(part.rows)))
        for row, key in enumerate(_UPPER_LIMITS):
            formula = getattr(material, key)
            if formula:
                values = np.where(is_present, part.points(formula, sample), 0.0)
                _require_physical(key, formula, values)
                properties[row] = values
        properties[1] = np.tan(np.radians(properties[1]))
        return properties

    def properties(self, sample: Sample) -> Array:
        """Return c, tan(phi) and the weight in one run, averaged by share, with the shape (3, cells, local points)."""
        properties = np.zeros((3, len(self.points)))
        for part in self.zoning.shares(sample):
            properties[:, part.rows] += part.share * self._material_properties(part, sample)
        return properties.reshape(3, len(self.mesh.cell_boxes), -1)

    def largest_cohesions(self, sample: Sample) -> dict[int, float]:
        """Return the largest c of each material that is present in this run, by the material's index."""
        return {
            part.material: float(self._material_properties(part, sample)[0].max())
            for part in self.zoning.shares(sample)
            if np.max(part.share) > _NEGLIGIBLE_SHARE
        }

    def water_line(self, sample: Sample) -> Array | None:
        """Return points (x, y) along the water table across the mesh's width, or None if the model has no water."""
        if self.spec.water is None:
            return None
        x = np.linspace(self.mesh.box[0, 0], self.mesh.box[0, 1], 201)
        points = EvaluationPoints(np.column_stack([x, 0 * x]))
        return np.column_stack([x, water_level(self.spec.water, points, sample)])

    def soil(self, sample: Sample) -> Soil:
        """Return the strengths, the body forces and the boundary tractions of one run.

        In effective stress the pore pressure acts only as a body force, by its gradient, and a pond is no load.
        """
        cohesion, friction, weight = self.properties(sample)
        forces = np.outer(weight.mean(axis=1), [0, -1])
        water = self.spec.water
        if water:
            pressure_heads = np.maximum(water_level(water, self._nodes, sample) - self.mesh.points[:, 1], 0)
            at_corners = pressure_heads[self.mesh.cells["triangle"]]
            forces -= water.weight * np.einsum("ck,ckd->cd", at_corners, self._shape_gradients)
        tractions = np.zeros((len(self.mesh.boundary), 2, 2))
        for load in self.loads:
            tractions[load.edges] += load(sample)
        return Soil(cohesion, friction, forces, tractions)

    def add_gradient(self, gradient: Gradient, sample: Sample, d_soil: Soil) -> None:
        """Add to the gradient the effect of the materials, water and loads, given the derivatives by the soil."""
        self._add_material_gradient(gradient, sample, d_soil)
        if self.spec.water:
            self._add_water_gradient(gradient, sample, self.spec.water, d_soil.forces)
        for load in self.loads:
            d_tractions = d_soil.tractions[load.edges].reshape(-1, 2)
            for formula, direction in load.components():
                gradient.add_formula(load.points, formula, (d_tractions * direction).sum(axis=1))

    def _add_material_gradient(self, gradient: Gradient, sample: Sample, d_soil: Soil) -> None:
        """Add to the gradient the effect of each material's c, phi and weight, and of the layers' boundaries."""
        # A triangle's body force is the mean of the weights at its three Gauss points.
        d_weights = -d_soil.forces[:, 1].repeat(3) / 3
        d_properties = np.stack([d_soil.cohesion.ravel(), d_soil.friction.ravel(), d_weights])
        d_shares = {}
        for part in self.zoning.shares(sample):
            material = self.spec.materials[part.material]
            properties = self._material_properties(part, sample)
            d_cohesion, d_tan_phi, d_weight = part.share * d_properties[:, part.rows]
            gradient.add_formula(part.points, material.c, d_cohesion)
            gradient.add_formula(part.points, material.phi, d_tan_phi * np.radians(1 + properties[1] ** 2))
            gradient.add_formula(part.points, material.weight, d_weight)
            d_shares[part.material] = (properties * d_properties[:, part.rows]).sum(axis=0)
        self.zoning.add_share_gradient(sample, gradient, d_shares)

    def _add_water_gradient(self, gradient: Gradient, sample: Sample, water: Water, d_forces: Array) -> None:
        """Add to the gradient the effect of the water level, given the output's derivatives by the body forces."""
        d_corner_heads = -water.weight * np.einsum("cd,ckd->ck", d_forces, self._shape_gradients)
        d_level = np.bincount(self.mesh.cells["triangle"].ravel(), d_corner_heads.ravel())
        is_submerged = water_level(water, self._nodes, sample) > self.mesh.points[:, 1]
        d_level *= is_submerged
        for formula, weights in water.level_terms(self.mesh.points[:, 0]):
            gradient.add_formula(self._nodes, formula, weights * d_level)
