"""A model as arrays to draw. Points and nodal vectors have shape (points, 2)."""

from collections import defaultdict

import numpy as np
from pydantic import Field

from stochfem.core.arrays import Array
from stochfem.core.records import Numbers, Real, Record


class NodalMap(Record):
    title: str
    values: Numbers
    logarithmic: bool = False
    output: str | None = None
    """The output whose unit the values have."""


class Total(Record):
    """The resultant of a load or of a support's reactions, or the water that passes a boundary."""

    what: str
    length: float | None = None
    amounts: dict[str, Real]


class Filling(Record):
    """How much of the structure is of one material."""

    material: str
    area: float | None = None
    length: float | None = None


class Mechanism(Record):
    """How the soil collapses in one run. It has no `flow` if a footing's ground fails by itself."""

    output: str
    value: float
    scale: float = 1
    flow: Numbers
    """Each triangle's share of the power of shearing."""
    velocities: Numbers
    """At the sketch's `arrows`."""
    at_side: bool

    @classmethod
    def none(cls, output: str, triangles: int, arrows: int) -> "Mechanism":
        return cls(output=output, value=0, flow=np.zeros(triangles), velocities=np.zeros((arrows, 2)), at_side=False)

    def trace(self) -> dict[str, Array]:
        """As it is stored beside its run."""
        facts = np.array([self.value, self.scale, self.at_side])
        parts = {"flow": self.flow.round(6), "velocities": self.velocities.round(2), "facts": facts}
        return {f"{self.output} {key}": np.ravel(part) for key, part in parts.items()}


class Bracket(Record):
    """An output at the means on the model's mesh, and strict bounds on its exact value there."""

    value: float
    lower: float | None
    upper: float | None


class Sketch(Record):
    """The structure, with its response in one run."""

    points: Numbers
    edges: Numbers
    triangles: Numbers | None = None
    marks: dict[str, Numbers] = Field(default_factory=dict)
    """Sets of points, by their label in the legend."""
    loads: Numbers | None = None
    displacements: Numbers | None = None
    maps: list[NodalMap] = Field(default_factory=list)
    totals: list[Total] = Field(default_factory=list)
    fillings: list[Filling] = Field(default_factory=list)
    materials: Numbers | None = None
    """The row of `fillings` for each triangle or, where there are none, for each edge."""
    lines: dict[str, Numbers] = Field(default_factory=dict)
    """Segments, shape (segments, 2, 2), by their label: where the loads act, and the gaps."""
    interfaces: Numbers | None = None
    """The same for the boundaries of layers that cut cells."""
    outputs: dict[str, Numbers] = Field(default_factory=dict)
    """The points from which each output is read."""
    water: Numbers | None = None
    """The points of its level."""
    arrows: Numbers | None = None
    """The nodes at which a mechanism has its velocities."""
    mechanisms: list[Mechanism] = Field(default_factory=list)

    def areas(self) -> Array:
        """Of the triangles."""
        corners = self.points[self.triangles]
        return np.asarray(np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2)

    def outlines(self) -> list[Array]:
        """The points of each closed line around the triangles, which lie on its left."""
        assert self.triangles is not None
        sides = np.stack([self.triangles, np.roll(self.triangles, -1, axis=1)], axis=-1).reshape(-1, 2).astype(np.int64)
        keys = np.array([len(self.points), 1])
        following = defaultdict(list)
        for start, end in sides[~np.isin(sides @ keys, sides[:, ::-1] @ keys)].tolist():
            following[start].append(end)
        loops = []
        for start, ends in list(following.items()):
            while ends:
                loop = [start]
                while following[loop[-1]]:
                    loop.append(following[loop[-1]].pop())
                loops.append(self.points[loop])
        return loops


class Influence(Record):
    """Where a field matters to an output: its change when the field rises by one std, per length or area."""

    output: str
    field: str
    places: Numbers
    """Coordinates along `axis`; or, without one, the centre of each of the sketch's triangles."""
    axis: str | None
    values: Numbers


class Location(Record):
    """Where the components of a vector lie. It has `cells` and `triangles` if it covers a whole mesh."""

    points: Numbers
    axis: str | None = None
    """What the first coordinate is, where it is not x."""
    cells: dict[str, Numbers] | None = None
    triangles: Numbers | None = None
