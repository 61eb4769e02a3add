"""Places on a plane mesh: a named group, a point, or the part of either that lies within given coordinates."""

from collections.abc import Collection
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import scipy
from pydantic import Field, model_validator

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError, suggest
from stochfem.core.schema_blocks import Number, Section, Text, one_or_more
from stochfem.models.sketch import Location
from stochfem.numerics.fem.edges import EdgeRule, edge_rule
from stochfem.numerics.fem.joints import Spots
from stochfem.numerics.fem.mesh import Group, Mesh

Range = Annotated[list[Number], Field(min_length=1, max_length=2), one_or_more(float)]


class Place(Section):
    """Written in short as a group's name, or as a point [x, y]."""

    noun: ClassVar[str] = "a place"

    group: Text | None = None
    x: Range | None = None
    """One value, or [lower, upper]."""
    y: Range | None = None

    @classmethod
    def expand(cls, data: Any) -> Any:
        if isinstance(data, list | tuple):
            if len(data) != 2:
                raise InputError("a point has two coordinates; write it as [x, y]")
            return {"x": data[0], "y": data[1]}
        return {"group": data} if isinstance(data, str | int) else data

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.given("group", "x", "y"):
            raise InputError("a place needs 'group', 'x' or 'y'; add one")
        for key in self.given("x", "y"):
            if getattr(self, key)[0] > getattr(self, key)[-1]:
                raise InputError("give the lower end first", key)
        return self

    @property
    def box(self) -> Array:
        return np.array([(ends[0], ends[-1]) if ends else (-np.inf, np.inf) for ends in (self.x, self.y)])

    def _holds(self, mesh: Mesh, points: Array) -> Array:
        return np.asarray(
            np.all((points >= self.box[:, 0] - mesh.tolerance) & (points <= self.box[:, 1] + mesh.tolerance), axis=1)
        )

    def _unknown(self, mesh: Mesh, names: Collection[str], what: str) -> InputError:
        if self.group in mesh.origin.withheld:
            return InputError(f"'{self.group}' cannot be used: {mesh.origin.withheld[self.group]}")
        remedy = suggest(self.group, names) if names else "it has none, so place this by 'x' and 'y'"
        return InputError(f"'{self.group}' is {what} of the mesh; {remedy}")

    def _is_whole(self, mesh: Mesh) -> bool:
        return self.group == "mesh" and "mesh" not in mesh.groups

    def _group(self, mesh: Mesh) -> Group | None:
        """None where the place is not limited to a group."""
        if self.group is None or self._is_whole(mesh):
            return None
        if self.group not in mesh.groups:
            what = "a region, not a line or a point" if self.group in mesh.regions else "not a group"
            raise self._unknown(mesh, mesh.groups, what)
        group = mesh.groups[self.group]
        if len(loose := group.loose[self._holds(mesh, group.loose)]):
            raise InputError(
                f"'{self.group}' belongs to no element at ({loose[0, 0]:.8g}, {loose[0, 1]:.8g}); take that out of "
                "the group, or make it part of the mesh (in Gmsh: embed it, and put its surface in a physical group; "
                "for a reference point of Abaqus, name the nodes that it moves)"
            )
        return group

    def _nothing(self, mesh: Mesh, what: str) -> InputError:
        (left, right), (bottom, top) = mesh.box
        return InputError(
            f"no {what} of the mesh lies here; check the coordinates against the mesh, which spans x from {left:.10g} "
            f"to {right:.10g} and y from {bottom:.10g} to {top:.10g}, or refine the mesh there"
        )

    def any_nodes(self, mesh: Mesh) -> Array:
        """The nodes here, which may be none."""
        nodes, group = np.flatnonzero(self._holds(mesh, mesh.points)), self._group(mesh)
        return np.intersect1d(nodes, group.nodes) if group else nodes

    def nodes(self, mesh: Mesh) -> Array:
        if not len(nodes := self.any_nodes(mesh)):
            raise self._nothing(mesh, "node")
        return nodes

    def held(self, mesh: Mesh) -> Array:
        """The nodes that a support or a head holds. A stretch that ends at a gap holds only its own side."""
        nodes = self.nodes(mesh)
        if self.group is not None or (self.box[:, 0] < self.box[:, 1]).all():
            return nodes
        own = np.isin(nodes, self._rule(mesh, mesh.edges).edges)
        if own.all() or not own.any():
            return nodes
        distances = scipy.spatial.KDTree(mesh.points[nodes[own]]).query(mesh.points[nodes])[0]
        return np.asarray(nodes[own | (distances > mesh.tolerance)])

    def profile(self, mesh: Mesh) -> Array:
        """The nodes in order along the axis over which they spread the most; or all the mesh's, in its own order."""
        nodes = self.nodes(mesh)
        points = mesh.points[nodes]
        return (
            nodes if len(nodes) == len(mesh.points) else nodes[np.lexsort(points.T[np.argsort(np.ptp(points, axis=0))])]
        )

    def location(self, mesh: Mesh) -> Location:
        nodes = self.profile(mesh)
        if len(nodes) < len(mesh.points):
            return Location(points=mesh.points[nodes])
        return Location(points=mesh.points, cells=mesh.cells, triangles=mesh.triangles())

    def point(self, mesh: Mesh) -> Array:
        """The one point that this place is, which need not be a node."""
        if self.group is None and (self.box[:, 0] == self.box[:, 1]).all():
            return self.box[:, 0]
        if len(nodes := self.nodes(mesh)) > 1:
            raise InputError(f"this needs one point, but the place holds {len(nodes)} nodes; write it as [x, y]")
        return np.asarray(mesh.points[nodes[0]])

    def _rule(self, mesh: Mesh, edges: Array) -> EdgeRule:
        group = self._group(mesh)
        return edge_rule(mesh, edges[mesh.among(edges, group.edges)] if group else edges, self.box)

    def on_boundary(self, mesh: Mesh) -> EdgeRule:
        """A rule along the part of the boundary that lies here, which may be none."""
        return self._rule(mesh, mesh.boundary)

    def inside(self, mesh: Mesh) -> EdgeRule:
        """A rule along the edges between cells, if this is a line. A box takes only the boundary in it."""
        if self._group(mesh) is None and (self.box[:, 0] < self.box[:, 1]).all():
            return self._rule(mesh, mesh.edges[:0])
        return self._rule(mesh, mesh.edges[~mesh.among(mesh.edges, mesh.boundary)])

    def boundary(self, mesh: Mesh) -> EdgeRule:
        """The same as `on_boundary`, for a place that must have some."""
        if len((rule := self.on_boundary(mesh)).points):
            return rule
        if len(self._rule(mesh, mesh.edges).points):
            raise InputError("this lies inside the mesh; name a stretch of its boundary, or load points with 'force'")
        if len(self.any_nodes(mesh)) == 1:
            raise InputError("this is a single point, which has no area to act on; name a stretch of the boundary")
        raise self._nothing(mesh, "boundary edge")

    def line(self, mesh: Mesh) -> EdgeRule:
        """A rule along all of a line of the mesh; for a box, along the boundary in it or else all its edges."""
        rule = self.on_boundary(mesh)
        if len(self.inside(mesh).points) or not len(rule.points):
            rule = self._rule(mesh, mesh.edges)
        if not len(rule.points):
            raise self._nothing(mesh, "edge")
        return rule

    def covers(self, mesh: Mesh, spots: Spots) -> Array:
        """Which spots lie here, to within a fifth of a cell."""
        reach = 0.2 * spots.sizes[:, None] + mesh.tolerance
        found = np.asarray(
            ((spots.points >= self.box[:, 0] - reach) & (spots.points <= self.box[:, 1] + reach)).all(axis=1)
        )
        if group := self._group(mesh):
            start, end = mesh.points[np.concatenate([group.edges, group.nodes[:, None].repeat(2, axis=1)])].swapaxes(
                0, 1
            )
            squares = np.maximum(((end - start) ** 2).sum(axis=1), 1e-300)
            for i in np.flatnonzero(found):
                share = (((spots.points[i] - start) * (end - start)).sum(axis=1) / squares).clip(0, 1)
                distances = np.linalg.norm(start + share[:, None] * (end - start) - spots.points[i], axis=1)
                found[i] = (distances <= np.maximum(reach[i], 0.1 * np.sqrt(squares))).any()
        return found

    def is_area(self, mesh: Mesh) -> bool:
        """Whether this is a region or a box, and not a line or a group of nodes."""
        if self.group and self.group in mesh.groups and mesh.groups[self.group].beside_region:
            return False
        return (self.group is None or self.group in mesh.regions or self._is_whole(mesh)) and bool(
            (self.box[:, 0] < self.box[:, 1]).all()
        )

    def cells(self, mesh: Mesh) -> Array:
        """Which cells lie here: those of the region that `group` names, whose centres are within the coordinates."""
        inside = self._holds(mesh, mesh.cell_boxes.mean(axis=-1))
        if self.group is not None and (self.group in mesh.regions or not self._is_whole(mesh)):
            if self.group not in mesh.regions:
                raise self._unknown(mesh, mesh.regions, "not a region")
            inside &= np.isin(np.arange(len(inside)), mesh.regions[self.group])
        if not inside.any():
            raise self._nothing(mesh, "cell")
        return inside
