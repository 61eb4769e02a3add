"""A mesh as a file gives it, before it is checked."""

from dataclasses import dataclass, field

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.fem.mesh import Origin

MAX_BYTES = 500_000_000


@dataclass
class RawGroup:
    """What a file lists under one name, as lists of arrays of rows in the mesh's points or cells."""

    edges: list[Array] = field(default_factory=list)
    points: list[Array] = field(default_factory=list)
    # A format that has only nodes to name a line with leaves its edges to be found.
    node_set: list[Array] = field(default_factory=list)
    # Cells whose sides on the boundary belong to the group.
    exposed: list[Array] = field(default_factory=list)


@dataclass
class RawMesh:
    """`points` has shape (nodes, 3). `blocks` are cells by their type in `CORNERS`, numbered through the blocks."""

    points: Array
    blocks: list[tuple[str, Array]] = field(default_factory=list)
    regions: dict[str, list[Array]] = field(default_factory=dict)
    groups: dict[str, RawGroup] = field(default_factory=dict)
    origin: Origin = field(default_factory=Origin)

    def add_cells(self, kind: str, nodes: Array) -> Array:
        """Returns their numbers."""
        first = sum(len(block) for _, block in self.blocks)
        self.blocks.append((kind, nodes))
        return first + np.arange(len(nodes))

    def group(self, name: str) -> RawGroup:
        return self.groups.setdefault(name, RawGroup())


class Labels:
    """The rows of things that a file numbers as it likes."""

    def __init__(self, labels: Array) -> None:
        self._order = np.argsort(labels, kind="stable")
        self._sorted = labels[self._order]

    def rows(self, labels: Array) -> Array:
        """-1 for a label that nothing has."""
        if not len(self._sorted):
            return np.full(labels.shape, -1)
        found = np.searchsorted(self._sorted, labels).clip(max=len(self._sorted) - 1)
        return np.where(self._sorted[found] == labels, self._order[found], -1)

    @property
    def repeated(self) -> Array:
        return np.asarray(self._sorted[1:][np.diff(self._sorted) == 0])
