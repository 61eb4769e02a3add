"""Places on a mesh: a named group, a point, or the part of a group or of the mesh within given coordinates."""

from collections.abc import Collection
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import scipy
from pydantic import Field, model_validator

from stochfem.core.arrays import AXES, Array, box_text, point_text
from stochfem.core.errors import InputError, suggest
from stochfem.core.schema_blocks import Number, Section, Text, one_or_more
from stochfem.numerics.fem.facets import FacetRule, edge_rule, facet_rule
from stochfem.numerics.fem.mesh import Group, Mesh
from stochfem.numerics.fem.mesh_locations import MeshLocations
from stochfem.numerics.fem.proximity import bounding_boxes, distances_to_triangles, overlapping_boxes

Range = Annotated[list[Number], Field(min_length=1, max_length=2), one_or_more(float)]

# The two faces of a gap need not coincide exactly. A point of a gap counts as lying at a place within this share of
# the size of the cells there, or within this share of the length of one of the place's edges, which may be a chord.
_SHARE_OF_CELL = 0.2
_SHARE_OF_EDGE = 0.1
# What a group may be, and what a facet is, by the number of the mesh's axes.
_GROUP_SHAPES = {2: "a line or a point", 3: "a surface, a line or a point"}
_FACET_NAMES = {2: "edge", 3: "face"}


class Place(Section):
    """A part of the mesh, chosen by a group, by coordinates, or by both. In short: a group's name, or a point."""

    noun: ClassVar[str] = "a place"

    group: Text | None = None
    """The name of a group or a region of the mesh, such as `top`. The name `mesh` stands for all of it."""
    x: Range | None = None
    """The x of the place: one value, or [lower, upper]."""
    y: Range | None = None
    """The y of the place: one value, or [lower, upper]."""
    z: Range | None = None
    """The z of the place in a solid mesh: one value, or [lower, upper]."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        """Return the keys of a place that is written in short, as a group's name or as a point."""
        if isinstance(data, list | tuple):
            if len(data) not in (2, 3):
                raise InputError("a point has two coordinates, or three in a solid mesh; write [x, y] or [x, y, z]")
            return dict(zip(AXES, data, strict=False))
        return {"group": data} if isinstance(data, str | int) else data

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        """Raise an InputError if the place has no key, or if a range has its upper end first."""
        if not self.given("group", *AXES):
            raise InputError("a place needs 'group' or a coordinate, such as 'x'; add one")
        for key in self.given(*AXES):
            ends = getattr(self, key)
            if ends[0] > ends[-1]:
                raise InputError("give the lower end first", key)
        return self

    # The coordinates and the group

    def box(self, axes: int) -> Array:
        """Return the lower and the upper limit along each of so many axes, which are infinite if they are not given."""
        if self.z and axes < 3:
            raise InputError("the mesh is plane, so it has no z; give only x and y, of which y points upwards")
        return np.array(
            [(ends[0], ends[-1]) if ends else (-np.inf, np.inf) for ends in (self.x, self.y, self.z)[:axes]]
        )

    def _box_dimension(self, mesh: Mesh) -> int:
        """Return 0 if the coordinates describe a point, 1 for a line, 2 for an area and 3 for a volume."""
        return int(np.count_nonzero(np.diff(self.box(mesh.axes))))

    def _in_box(self, points: Array, tolerance: Array | float) -> Array:
        """Return for each point whether it lies within the place's coordinates, to within the tolerance."""
        lower, upper = self.box(points.shape[1]).T
        return np.asarray(np.all((points >= lower - tolerance) & (points <= upper + tolerance), axis=1))

    def _names_whole_mesh(self, mesh: Mesh) -> bool:
        """Return whether `group` is the word 'mesh', and the mesh has no group of that name."""
        return self.group == "mesh" and "mesh" not in mesh.groups

    def _mesh_group(self, mesh: Mesh) -> Group | None:
        """Return the group of nodes and facets that the place names, or None if it is not limited to a group.

        It raises an InputError if the mesh has no such group, or if the group has a point here that no element uses.
        """
        if self.group is None or self._names_whole_mesh(mesh):
            return None
        if self.group not in mesh.groups:
            problem = f"a region, not {_GROUP_SHAPES[mesh.axes]}" if self.group in mesh.regions else "not a group"
            raise self._unknown_name_error(mesh, mesh.groups, problem)
        group = mesh.groups[self.group]
        loose_points = group.loose.reshape(-1, mesh.axes)
        loose_points = loose_points[self._in_box(loose_points, mesh.tolerance)]
        if len(loose_points):
            raise InputError(
                f"'{self.group}' belongs to no element at {point_text(loose_points[0])}; take that out of "
                "the group, or make it part of the mesh (in Gmsh: embed it, and give every surface or volume a "
                "physical group, since the others are not saved; for a reference point of Abaqus, name the nodes that "
                "it moves)"
            )
        return group

    def _unknown_name_error(self, mesh: Mesh, names: Collection[str], problem: str) -> InputError:
        """Return the error for a `group` that is not among the mesh's usable `names`."""
        if self.group in mesh.origin.withheld:
            return InputError(f"'{self.group}' cannot be used: {mesh.origin.withheld[self.group]}")
        remedy = suggest(self.group, names) if names else "it has none, so place this by its coordinates"
        return InputError(f"'{self.group}' is {problem} of the mesh; {remedy}")

    # Nodes

    def nodes_or_empty(self, mesh: Mesh) -> Array:
        """Return the numbers of the nodes at this place, of which there may be none."""
        nodes = np.flatnonzero(self._in_box(mesh.points, mesh.tolerance))
        group = self._mesh_group(mesh)
        return np.intersect1d(nodes, group.nodes) if group else nodes

    def nodes(self, mesh: Mesh) -> Array:
        """Return the numbers of the nodes at this place, or raise an InputError if there are none."""
        nodes = self.nodes_or_empty(mesh)
        if not len(nodes):
            raise _empty_place_error(mesh, "node")
        return nodes

    def nodes_on_this_side(self, mesh: Mesh) -> Array:
        """Return the nodes at this place, without those across a gap at which its line or surface ends.

        These are the nodes that a support or a prescribed head fixes. The two faces of a gap, such as a sheet pile,
        have nodes at the same point, and only the one on the place's own facets belongs to it.
        """
        nodes = self.nodes(mesh)
        if self.group is not None or self._box_dimension(mesh) == mesh.axes:
            return nodes
        on_line = np.isin(nodes, self._rule_on(mesh, mesh.facets).facets)
        if on_line.all() or not on_line.any():
            return nodes
        distances = scipy.spatial.KDTree(mesh.points[nodes[on_line]]).query(mesh.points[nodes])[0]
        return np.asarray(nodes[on_line | (distances > mesh.tolerance)])

    def ordered_nodes(self, mesh: Mesh) -> Array:
        """Return the nodes at this place, sorted along the axis over which they spread the most.

        If the place holds all the nodes of the mesh, they keep the mesh's order.
        """
        nodes = self.nodes(mesh)
        if len(nodes) == len(mesh.points):
            return nodes
        points = mesh.points[nodes]
        axes_by_spread = np.argsort(np.ptp(points, axis=0))
        return np.asarray(nodes[np.lexsort(points.T[axes_by_spread])])

    def point(self, mesh: Mesh) -> Array:
        """Return the coordinates of a place that is one point, which need not be a node, or raise an InputError."""
        if self.group is None and not self._box_dimension(mesh):
            return self.box(mesh.axes)[:, 0]
        nodes = self.nodes_or_empty(mesh)
        remedy = f"write it as [{', '.join(AXES[: mesh.axes])}]"
        if len(nodes) > 1:
            raise InputError(f"this needs one point, but the place holds {len(nodes)} nodes; {remedy}")
        if not len(nodes) and self.group is None:
            raise InputError(f"this needs one point, but a coordinate is missing or is a range; {remedy}")
        return np.asarray(mesh.points[self.nodes(mesh)[0]])

    # Facets and edges

    def _rule_on(self, mesh: Mesh, facets: Array) -> FacetRule:
        """Return a quadrature rule on the parts of the given facets that lie at this place."""
        group = self._mesh_group(mesh)
        if group:
            facets = facets[mesh.among(facets, group.facets)]
        return facet_rule(mesh, facets, self.box(mesh.axes))

    def boundary_rule(self, mesh: Mesh) -> FacetRule:
        """Return a quadrature rule on the part of the mesh's boundary at this place. The rule may be empty."""
        return self._rule_on(mesh, mesh.boundary)

    def interior_rule(self, mesh: Mesh) -> FacetRule:
        """Return a quadrature rule on the facets between cells that lie at this place.

        The rule is empty for a box that is not flat, which stands only for the boundary within it.
        """
        if self._mesh_group(mesh) is None and self._box_dimension(mesh) == mesh.axes:
            return self._rule_on(mesh, mesh.boundary[:0])
        return self._rule_on(mesh, mesh.facets[~mesh.among(mesh.facets, mesh.boundary)])

    def line_rule(self, mesh: Mesh) -> FacetRule:
        """Return a quadrature rule along a solid mesh's edges at this place, which is empty unless that is a line."""
        group = self._mesh_group(mesh)
        edges = mesh.edges
        if mesh.axes == 2 or (group is None and self._box_dimension(mesh) > 1):
            edges = edges[:0]
        elif group:
            group_facets = mesh.facets[mesh.among(mesh.facets, group.facets)]
            is_surface = bool(facet_rule(mesh, group_facets, self.box(mesh.axes)).size)
            lines = np.concatenate([group.lines, mesh.facet_edges(group_facets)[:, :2]])
            edges = edges[mesh.edges_among(edges, lines) & (not is_surface)]
        return edge_rule(mesh, edges, self.box(mesh.axes))

    def required_boundary_rule(self, mesh: Mesh) -> FacetRule:
        """Return a quadrature rule on the boundary at this place, or raise an InputError if none lies there."""
        rule = self.boundary_rule(mesh)
        if len(rule.points):
            return rule
        part = "a stretch" if mesh.axes == 2 else "a patch"
        if len(self._rule_on(mesh, mesh.facets).points):
            raise InputError(f"this lies inside the mesh; name {part} of its boundary, or load points with 'force'")
        if len(self.nodes_or_empty(mesh)) == 1:
            raise InputError(f"this is a single point, which has no area to act on; name {part} of the boundary")
        if self.line_rule(mesh).size:
            raise InputError(f"this is a line, which has no area to act on; name {part} of the boundary")
        raise _empty_place_error(mesh, f"boundary {_FACET_NAMES[mesh.axes]}")

    def mean_rule(self, mesh: Mesh) -> FacetRule:
        """Return a quadrature rule on all of this line or surface, both on the boundary and inside the mesh.

        A box stands for the boundary within it or, if it holds no boundary, for all the facets within it.
        """
        rule = self.boundary_rule(mesh)
        if len(self.interior_rule(mesh).points) or not len(rule.points):
            rule = self._rule_on(mesh, mesh.facets)
        if not len(rule.points):
            rule = self.line_rule(mesh)
        if not len(rule.points):
            raise _empty_place_error(mesh, "edge" if mesh.axes == 2 else "face or edge")
        return rule

    def covers(self, mesh: Mesh, spots: MeshLocations) -> Array:
        """Return for each of the given points of a gap whether it lies at this place, to within a fifth of a cell."""
        tolerances = _SHARE_OF_CELL * spots.sizes[:, None] + mesh.tolerance
        is_covered = self._in_box(spots.points, tolerances)
        group = self._mesh_group(mesh)
        if not group:
            return is_covered
        triangles = mesh.points[_as_triangles(mesh, group)]
        margins = _SHARE_OF_EDGE * np.linalg.norm(triangles - np.roll(triangles, 1, axis=1), axis=2).max(axis=1)
        points = spots.points[:, None]
        is_near = np.zeros(len(spots), dtype=bool)
        for i, j in overlapping_boxes(bounding_boxes(points, tolerances), bounding_boxes(triangles, margins)):
            distances = distances_to_triangles(points[i], triangles[j])[:, 0]
            is_near[i[distances <= np.maximum(tolerances[i, 0], margins[j])]] = True
        return is_covered & is_near

    # Cells

    def holds_cells(self, mesh: Mesh) -> bool:
        """Return whether this place is a region or a box that is not flat, and so no group of facets or nodes."""
        if self.group and self.group in mesh.groups and mesh.groups[self.group].beside_region:
            return False
        may_hold_cells = self.group is None or self.group in mesh.regions or self._names_whole_mesh(mesh)
        return may_hold_cells and self._box_dimension(mesh) == mesh.axes

    def cell_mask(self, mesh: Mesh) -> Array:
        """Return for each cell whether it lies in the named region and has its centre within the coordinates.

        It raises an InputError if no cell does.
        """
        is_here = self._in_box(mesh.cell_boxes.mean(axis=-1), mesh.tolerance)
        if self.group in mesh.regions:
            is_here &= np.isin(np.arange(len(is_here)), mesh.regions[self.group])
        elif self.group is not None and not self._names_whole_mesh(mesh):
            raise self._unknown_name_error(mesh, mesh.regions, "not a region")
        if not is_here.any():
            raise _empty_place_error(mesh, "cell")
        return is_here


def _as_triangles(mesh: Mesh, group: Group) -> Array:
    """Return the nodes of triangles that make up a group. Those for its edges and its nodes repeat a corner."""
    facets = group.facets
    triangles = [group.lines[:, [0, 1, 1]], group.nodes[:, None].repeat(3, axis=1)]
    if len(facets):
        triangles += [facets[:, [0, 1, -1]], facets[:, [1, -2, -1]]]
    return np.concatenate(triangles)


def _empty_place_error(mesh: Mesh, entity: str) -> InputError:
    """Return the error for a place at which the mesh has no such entity, such as 'node' or 'cell'."""
    return InputError(
        f"no {entity} of the mesh lies here; check the coordinates against the mesh, which spans {box_text(mesh.box)}, "
        "or put nodes there: add this place's coordinates to the mesh's 'breaks', or its outline to a mesh file"
    )
