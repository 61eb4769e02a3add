"""The triangles of a collapse model, with edges along its layers, regions and water, and nodes where its loads end.

A "fan" is a set of narrow triangles that meet at one node, about which the stresses turn, as at a footing's edge.
"""

from dataclasses import replace

import numpy as np

from stochfem.core.arrays import Array, blocks
from stochfem.core.errors import InputError, within
from stochfem.core.formula import Formula
from stochfem.core.schema_blocks import formulas_in
from stochfem.models.base import Variables
from stochfem.models.collapse.discretisation import water_level
from stochfem.models.collapse.spec import DEFAULT_TRIANGLES, MAX_TRIANGLES, CollapseSpec
from stochfem.models.sample import EvaluationPoints, Sample
from stochfem.numerics.fem.mesh import Group, Groups, Mesh
from stochfem.numerics.limit_analysis.ground import FAN_ANGLE, Ground, distances_to_segments
from stochfem.numerics.limit_analysis.triangles import (
    boundary_turning_angles,
    cut_along_contour,
    refine_fans,
    refine_uniformly,
    split_quadrilaterals,
)

# The share of a ground's cells that its first mesh has, before any mechanism is known, and the rate at which those
# cells grow with their distance from slopes and loads. A field can move the mechanism, so more are then spread about.
_FIRST_MESH_WITHOUT_FIELDS = (0.17, 0.6)
_FIRST_MESH_WITH_FIELDS = (0.4, 0.25)
# A load or a support must end at a node almost exactly, so only a node within this share of an edge serves as its end.
_SNAP_ON_BOUNDARY = 1e-5
# A user's mesh gets fans at so many of its re-entrant corners at most, if they turn by more than this angle in radians.
_MOST_CORNER_FANS = 8
_SHARP_CORNER = 0.2
# A water table with more points than this is nearly smooth, and a line of edges under each would cost too many cells.
_MOST_WATER_POINTS = 12


def _lies_on_segments(edges: Array, segments: Array, tolerance: float) -> Array:
    """Return for each edge whether its middle lies on one of the segments that runs in the same direction.

    Both have the shape (count, 2 ends, 2 axes). The direction tells the two faces of a gap apart.
    """
    lies_on = np.zeros(len(edges), dtype=bool)
    segment_chords = np.diff(segments, axis=1)[:, 0]
    for rows in blocks(len(edges), 500):
        has_same_direction = np.diff(edges[rows], axis=1)[:, 0] @ segment_chords.T > 0
        is_near = distances_to_segments(edges[rows].mean(axis=1), segments) <= tolerance
        lies_on[rows] = (is_near & has_same_direction).any(axis=1)
    return lies_on


def _loaded_ranges(spec: CollapseSpec) -> Array:
    """Return the ranges of x, shaped (ranges, 2), of the footing and of those loads that are given by such a range."""
    ranges = [np.array(spec.footing.x)] if spec.footing else []
    for load in spec.loads:
        lower, upper = load.at.box(2)[0]
        if -np.inf < lower < upper:
            ranges.append(load.at.box(2)[0])
    return np.reshape(ranges, (-1, 2))


class Mesher:
    """The maker of all the meshes of one collapse model, from its ground profile or from the user's own mesh."""

    def __init__(self, spec: CollapseSpec, variables: Variables) -> None:
        self._spec = spec
        self._constants = variables.constants
        self._random_names = {*variables.input_names, *variables.field_axes} - set(variables.constants)
        bottoms = [zone.bottom for zone in spec.materials if zone.bottom]
        self.has_random_layers = any(self._random_names & set(bottom.names) for bottom in bottoms)
        # The boxes of the loads, the supports and the footing, at whose ends the boundary needs nodes.
        self._boundary_boxes = [load.at.box(2) for load in spec.loads] + [
            support.at.box(2) for support in spec.supports
        ]
        if spec.footing:
            self._boundary_boxes.append(np.array([spec.footing.x, [-np.inf, np.inf]]))
        # `base_mesh` is the user's mesh or a coarse one of the ground, and `final_cells` about the size of the runs'.
        self.ground: Ground | None = None
        with within("mesh"):
            if spec.mesh.ground:
                share, growth = _FIRST_MESH_WITH_FIELDS if variables.field_axes else _FIRST_MESH_WITHOUT_FIELDS
                self.ground = Ground(spec.mesh.profile(), spec.mesh.base or 0, _loaded_ranges(spec), growth)
                self.base_mesh = self.ground.mesh(int(share * spec.mesh.cells))
                self.final_cells = max(spec.mesh.cells, len(self.base_mesh.cell_boxes)) * 4**spec.mesh.refine
            else:
                self.base_mesh = spec.mesh.build()
                if self.base_mesh.axes == 3:
                    raise InputError("a collapse model needs a plane mesh; mesh a section in the x-y plane")
                self.final_cells = len(split_quadrilaterals(self.base_mesh).cell_boxes)
            if self.final_cells > MAX_TRIANGLES:
                raise InputError(
                    f"this makes {self.final_cells:,} triangles, but a collapse model may have {MAX_TRIANGLES:,}"
                )

    def first_mesh(self) -> Mesh:
        """Return the base mesh as triangles, with fans and with edges along all the boundaries that are not random."""
        return self.add_fans(self.cut_along_boundaries(split_quadrilaterals(self.base_mesh), Sample(self._constants)))

    def apply_refine(self, mesh: Mesh) -> Mesh:
        """Return the mesh with its cells halved as often as the study's `refine` says, and with its boundary groups."""
        for _ in range(self._spec.mesh.refine):
            mesh = self.add_fans(refine_uniformly(mesh))
        return self._add_groups(mesh)

    def _add_groups(self, mesh: Mesh) -> Mesh:
        """Return a mesh that was derived from the base mesh, with the base mesh's named groups on its boundary."""
        if self.ground:
            return self.ground.with_side_groups(mesh)
        base = self.base_mesh
        boundary_ends = mesh.points[mesh.boundary]

        def transfer_group(name: str) -> Group:
            """Return the group of the new mesh's boundary edges that lie on the base mesh's group of this name."""
            is_in_group = base.among(base.boundary, base.groups[name].facets)
            segments = base.points[base.boundary[is_in_group, :2]]
            edges = mesh.boundary[_lies_on_segments(boundary_ends, segments, base.tolerance)]
            return Group(np.unique(edges), edges)

        return replace(mesh, groups=Groups(base.groups, transfer_group), origin=base.origin)

    def _can_evaluate(self, formula: Formula, sample: Sample) -> bool:
        """Return whether the sample has a value for every random input and field that the formula uses."""
        return self._random_names & set(formula.names) <= set(sample.values)

    def cut_along_boundaries(self, mesh: Mesh, sample: Sample) -> Mesh:
        """Return the mesh with edges along the layers, the water and the regions' boxes, and nodes where loads end.

        A layer or a water table is left out if the sample lacks the value of one of its random inputs.
        """
        for zone in self._spec.materials:
            if zone.bottom and self._can_evaluate(zone.bottom, sample):
                mesh = _cut_at_level(mesh, EvaluationPoints(mesh.points)(zone.bottom, sample))
        water = self._spec.water
        if water and all(self._can_evaluate(formula, sample) for _, formula in formulas_in(water)):
            mesh = _cut_at_level(mesh, water_level(water, EvaluationPoints(mesh.points), sample))
        for zone in self._spec.materials:
            if zone.region:
                mesh = _cut_along_box(mesh, zone.region.box(2))
        for box in self._boundary_boxes:
            for axis, end in np.argwhere(np.isfinite(box)):
                is_boundary = mesh.among(mesh.edges, mesh.boundary)
                mesh = cut_along_contour(mesh, mesh.points[:, axis] - box[axis, end], is_boundary, _SNAP_ON_BOUNDARY)
        return self._add_groups(mesh)

    def cut_under_water_points(self, mesh: Mesh) -> Mesh:
        """Return the mesh with vertical edges through the points of the water table, where the pore pressure kinks."""
        level = self._spec.water.level if self._spec.water else None
        if not isinstance(level, list) or len(level) > _MOST_WATER_POINTS:
            return mesh
        for x, _ in level:
            mesh = cut_along_contour(mesh, mesh.points[:, 0] - x)
        return self._add_groups(mesh)

    def _fan_centres(self, mesh: Mesh) -> Array:
        """Return the points that need a fan: the ends of the footing, loads and supports, and sharp inward corners."""
        if self.ground:
            return self.ground.fans
        turns = boundary_turning_angles(mesh)
        sharpest = np.argsort(-turns, kind="stable")[:_MOST_CORNER_FANS]
        nodes = [node for node in sharpest if turns[node] > _SHARP_CORNER]
        boundary_nodes = mesh.boundary[:, 0]
        for x in np.ravel([box[0] for box in self._boundary_boxes]):
            at_x = boundary_nodes[np.abs(mesh.points[boundary_nodes, 0] - x) <= mesh.tolerance]
            if len(at_x):
                highest = at_x[np.argsort(mesh.points[at_x, 1])[-1]]
                nodes.append(highest)
        return np.asarray(mesh.points[nodes])

    def add_fans(self, mesh: Mesh) -> Mesh:
        """Return the mesh with a fan at each point that needs one. A finer mesh gets narrower triangles in its fans."""
        widest_angle = 1.5 * FAN_ANGLE * min(1, np.sqrt(DEFAULT_TRIANGLES / len(mesh.cell_boxes)))
        return self._add_groups(refine_fans(mesh, self._fan_centres(mesh), widest_angle))


def _cut_at_level(mesh: Mesh, level: Array) -> Mesh:
    """Return the mesh with edges along the line y = level, where the level is given at each node."""
    return cut_along_contour(mesh, np.nan_to_num(mesh.points[:, 1] - level))


def _cut_along_box(mesh: Mesh, box: Array) -> Mesh:
    """Return the mesh with edges along each finite side of a box."""
    for axis, end in np.argwhere(np.isfinite(box)):
        lower, upper = box[1 - axis]
        along_side = mesh.points[mesh.edges, 1 - axis]
        is_beside_box = (along_side.max(axis=1) > lower) & (along_side.min(axis=1) < upper)
        mesh = cut_along_contour(mesh, mesh.points[:, axis] - box[axis, end], is_beside_box)
    return mesh
