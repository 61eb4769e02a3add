"""The records in which a model describes itself to the report. Points and nodal vectors have shape (points, axes)."""

from collections import defaultdict
from typing import Literal

import numpy as np
from pydantic import Field

from stochfem.core.arrays import Array
from stochfem.core.records import Numbers, Real, Record


class NodalMap(Record):
    """A quantity with a value at each node, which is drawn in colours over the mesh."""

    title: str
    values: Numbers
    logarithmic: bool = False
    """Whether the colour scale is logarithmic."""
    output: str | None = None
    """The output whose unit the values have."""


class Total(Record):
    """The resultant of a load or of a support's reactions, or the water that passes a boundary."""

    what: str
    """The label, such as 'load 1'."""
    length: float | None = None
    """The length along which it acts."""
    area: float | None = None
    """The area on which it acts, in a solid."""
    amounts: dict[str, Real]
    """The components, under headings such as 'force x'."""


class MaterialExtent(Record):
    """The volume, the area, or the length of members that one material fills."""

    material: str
    volume: float | None = None
    area: float | None = None
    length: float | None = None


class Mechanism(Record):
    """The way in which the soil collapses in one run. All is zero if the ground under a footing fails by itself."""

    output: str
    value: float
    """The factor of safety or the bearing pressure, before it is multiplied by the output's `scale`."""
    scale: float = 1
    flow: Numbers
    """Each triangle's share of the power of shearing."""
    velocities: Numbers
    """The velocities at the sketch's `arrows`, relative to a typical speed of the mechanism."""
    at_side: bool
    """Whether the mechanism reaches a side of the mesh, which may then restrain it."""

    @classmethod
    def zero(cls, output: str, triangles: int, arrows: int) -> "Mechanism":
        """Return a mechanism of zeros, for so many triangles and arrows, which stands for a run that has none."""
        return cls(output=output, value=0, flow=np.zeros(triangles), velocities=np.zeros((arrows, 2)), at_side=False)

    def trace(self) -> dict[str, Array]:
        """Return the mechanism as flat, rounded arrays by name, which are stored beside its run."""
        facts = np.array([self.value, self.scale, self.at_side])
        parts = {"flow": self.flow.round(6), "velocities": self.velocities.round(2), "facts": facts}
        return {f"{self.output} {key}": np.ravel(part) for key, part in parts.items()}


class StrictBounds(Record):
    """An output at the means on the model's mesh, with strict bounds on its exact value. A missing bound is None."""

    value: float
    lower: float | None
    upper: float | None


class Sketch(Record):
    """The geometry, supports and loads of a structure, with its response in one run."""

    points: Numbers
    edges: Numbers
    """The two nodes of each straight line that is drawn. A solid has none."""
    triangles: Numbers | None = None
    """The three nodes of each triangle, anticlockwise. A beam, a frame or a solid has none."""
    cells: dict[str, Numbers] | None = None
    """The nodes of the cells of a solid, under the name of their type. Its views and sections are made from them."""
    marks: dict[str, Numbers] = Field(default_factory=dict)
    """The numbers of the nodes that get a marker, by their label in the legend."""
    hinges: Numbers | None = None
    """For each hinge its node, and the far node of the member that it releases. A full hinge has its node twice."""
    loads: Numbers | None = None
    """The applied force at each node."""
    displacements: Numbers | None = None
    maps: list[NodalMap] = Field(default_factory=list)
    totals: list[Total] = Field(default_factory=list)
    fillings: list[MaterialExtent] = Field(default_factory=list)
    """The volume, the area or the length of each material."""
    materials: Numbers | None = None
    """The row of `fillings` for each cell of a solid, else for each triangle, and else for each edge."""
    layers: list[int] = Field(default_factory=list)
    """The rows of `fillings` that are the layers of a solid, from the top. They share the cells of any of them."""
    bottoms: list[Numbers] = Field(default_factory=list)
    """For each of those layers but the last, the level of its bottom above or below each node."""
    lines: dict[str, Numbers] = Field(default_factory=dict)
    """The segments on which loads act, and those of gaps, by label. Each has the shape (segments, 2, axes)."""
    patches: dict[str, Numbers] = Field(default_factory=dict)
    """The same for the faces of a solid, as triangles with the shape (triangles, 3, 3)."""
    interfaces: Numbers | None = None
    """The segments in which the boundaries of layers cut cells, with the shape (segments, 2, 2)."""
    outputs: dict[str, Numbers] = Field(default_factory=dict)
    """The points from which each output is read."""
    water: Numbers | None = None
    """The points of the water table."""
    arrows: Numbers | None = None
    """The nodes at which the mechanisms have their velocities."""
    mechanisms: list[Mechanism] = Field(default_factory=list)

    def areas(self) -> Array:
        """Return the area of each triangle."""
        corners = self.points[self.triangles]
        return np.asarray(np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2)

    def outlines(self) -> list[Array]:
        """Return the points of each closed boundary line of the mesh, in the order that has the mesh on its left."""
        assert self.triangles is not None
        next_corners = np.roll(self.triangles, -1, axis=1)
        sides = np.stack([self.triangles, next_corners], axis=-1).reshape(-1, 2).astype(np.int64)
        # A side lies on the boundary if no triangle has it in the opposite direction.
        key_weights = np.array([len(self.points), 1])
        is_boundary = ~np.isin(sides @ key_weights, sides[:, ::-1] @ key_weights)
        successors = defaultdict(list)
        for start, end in sides[is_boundary].tolist():
            successors[start].append(end)
        loops = []
        for start, unvisited in list(successors.items()):
            while unvisited:
                loop = [start]
                while successors[loop[-1]]:
                    loop.append(successors[loop[-1]].pop())
                loops.append(self.points[loop])
        return loops


class Influence(Record):
    """A map of where a field matters to an output."""

    output: str
    field: str
    places: Numbers
    """The coordinates along `axis`, or the centre of each of the sketch's triangles. They are empty in a solid."""
    axis: str | None
    grid: dict[str, Numbers] | None = None
    """For a field along two axes of a solid, the ends of the rectangles along each. Otherwise its cells are mapped."""
    values: Numbers
    """The output's change when the field rises there by one standard deviation, per length, area or volume."""


def _centres(points: Array, cells: Array) -> Array:
    """Return the mean of each cell's nodes. A node that a collapsed cell repeats counts once."""
    nodes = np.sort(cells, axis=1)
    is_first = np.diff(nodes, axis=1, prepend=-1) > 0
    return np.asarray(points[nodes].mean(axis=1, where=is_first[:, :, None]))


class Location(Record):
    """The nodes or the cells at which the components of a vector output lie.

    A whole mesh has `cells`, and so has a surface or a volume in a solid. A whole plane mesh also has `triangles`.
    """

    points: Numbers
    axis: str | None = None
    """The name of the first coordinate, such as 'time', where it is not x."""
    cells: dict[str, Numbers] | None = None
    """The nodes of the cells, as rows of `points`, under meshio's name of their type."""
    triangles: Numbers | None = None
    on: Literal["nodes", "cells"] = "nodes"
    """Whether the vector has a component for each row of `points`, or for each cell."""
    order: Numbers | None = None
    """The place of each cell in its file, and so its component, with the cells listed type by type."""

    @property
    def component_points(self) -> Array:
        """The place of each component, in the vector's order: its node, or the mean of its cell's distinct nodes."""
        if self.on == "nodes":
            return self.points
        assert self.cells is not None
        centres = np.concatenate([_centres(self.points, nodes) for nodes in self.cells.values()])
        return centres if self.order is None else centres[np.argsort(self.order)]
