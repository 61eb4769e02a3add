"""Places on a plane mesh: a named group, a point, or the part of either that lies within given coordinates."""

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from stochfem.arrays import Array
from stochfem.errors import InputError, suggest
from stochfem.fem.edges import EdgeRule, edge_rule
from stochfem.fem.mesh import Mesh
from stochfem.models.sketch import Location
from stochfem.sections import Number, Section, Text, one_or_more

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

    def _in_group(self, mesh: Mesh) -> Array:
        if self.group is None or (self.group == "mesh" and "mesh" not in mesh.groups):
            return np.ones(len(mesh.points), dtype=bool)
        if self.group not in mesh.groups:
            remedy = suggest(self.group, mesh.groups) if mesh.groups else "it has none, so place this by 'x' and 'y'"
            what = "a region, not a line or a point" if self.group in mesh.regions else "not a group"
            raise InputError(f"'{self.group}' is {what} of the mesh; {remedy}")
        return np.isin(np.arange(len(mesh.points)), mesh.groups[self.group])

    def _nothing(self, mesh: Mesh, what: str) -> InputError:
        (left, right), (bottom, top) = mesh.box
        return InputError(
            f"no {what} of the mesh lies here; check the coordinates against the mesh, which spans x from {left:.10g} "
            f"to {right:.10g} and y from {bottom:.10g} to {top:.10g}"
        )

    def nodes(self, mesh: Mesh) -> Array:
        nodes = np.flatnonzero(self._in_group(mesh) & self._holds(mesh, mesh.points))
        if not len(nodes):
            raise self._nothing(mesh, "node")
        return nodes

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

    def edges(self, mesh: Mesh, interior: bool = False) -> EdgeRule:
        """A rule along the boundary here or, where there is none and `interior` allows it, along mesh lines."""
        in_group = self._in_group(mesh)
        for edges, allowed in ((mesh.boundary, True), (mesh.edges, interior)):
            rule = edge_rule(mesh, edges[in_group[edges[:, :2]].all(axis=1)], self.box)
            if len(rule.points) and allowed:
                return rule
        if len(rule.points):
            raise InputError("this lies inside the mesh; name a stretch of its boundary, or load points with 'force'")
        raise self._nothing(mesh, "edge" if interior else "boundary edge")

    def is_area(self, mesh: Mesh) -> bool:
        """Whether this is a region or a box, and not a line or a group of nodes."""
        return (self.group is None or self.group in mesh.regions) and bool((self.box[:, 0] < self.box[:, 1]).all())

    def cells(self, mesh: Mesh) -> Array:
        """Which cells lie here: those of the region that `group` names, whose centres are within the coordinates."""
        inside = self._holds(mesh, mesh.cell_boxes.mean(axis=-1))
        if self.group is not None:
            if self.group not in mesh.regions:
                raise InputError(f"'{self.group}' is not a region of the mesh; {suggest(self.group, mesh.regions)}")
            inside &= np.isin(np.arange(len(inside)), mesh.regions[self.group])
        if not inside.any():
            raise self._nothing(mesh, "cell")
        return inside
