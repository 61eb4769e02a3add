"""A mesh as a file gives it, before it is checked."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.fem.mesh import Origin

# The largest mesh file, which keeps a wrongly chosen file from exhausting the memory.
MAX_BYTES = 500_000_000
# The remedy for wedges, pyramids, and solid cells of more than one shape.
ONE_SOLID_SHAPE = (
    "mesh the volume in tetrahedra alone (in Gmsh: without Recombine; in Abaqus/CAE: the element shape Tet), or in "
    "hexahedra alone"
)


@dataclass
class RawGroup:
    """The nodes, edges and faces that a file lists under one name. Nodes and cells are indices into the `RawMesh`."""

    edges: list[Array] = field(default_factory=list)
    """Edges as pairs of nodes."""
    faces: list[Array] = field(default_factory=list)
    """Faces in a solid mesh, each as its three or four corners."""
    points: list[Array] = field(default_factory=list)
    """Nodes that stand for themselves."""
    node_set: list[Array] = field(default_factory=list)
    """Nodes that may stand for a line or a surface, whose edges or faces are still to be found."""
    free_side_cells: list[Array] = field(default_factory=list)
    """Cells whose sides on the boundary belong to the group."""

    def add(self, dimension: int, corners: Array) -> None:
        """Add points, edges or faces, which have 0, 1 or 2 dimensions, from their corners."""
        (self.points, self.edges, self.faces)[dimension].append(corners if dimension else corners.ravel())


@dataclass
class RawMesh:
    """The nodes, cells and named sets in a mesh file."""

    points: Array
    """The coordinates, with shape (nodes, 3)."""
    node_labels: Array
    """The file's own number of each node."""
    node_positions: Array
    """Numbers that ascend in the order in which the file lists the nodes."""
    blocks: list[tuple[str, Array]] = field(default_factory=list)
    """Blocks of cells, each with its type, in `CELL_TYPES` or "wedge" or "pyramid". They are numbered in turn."""
    cell_labels: list[Array] = field(default_factory=list)
    """For each block, the file's own numbers of its cells."""
    cell_positions: list[Array] = field(default_factory=list)
    """For each block, numbers that ascend in the order in which the file lists all its cells."""
    regions: dict[str, list[Array]] = field(default_factory=dict)
    """The numbers of the cells under each name."""
    groups: dict[str, RawGroup] = field(default_factory=dict)
    origin: Origin = field(default_factory=Origin)
    included_files: list[Path] = field(default_factory=list)
    geometry_axes: int = 0
    """The highest dimension in the geometry from which the mesh was made, if the file tells it."""

    def add_cells(self, kind: str, nodes: Array, labels: Array, positions: Array) -> Array:
        """Append a block of cells of one type, and return the numbers that they get."""
        first = sum(len(block) for _, block in self.blocks)
        self.blocks.append((kind, nodes))
        self.cell_labels.append(labels)
        self.cell_positions.append(positions)
        return first + np.arange(len(nodes))

    def group(self, name: str) -> RawGroup:
        """Return the group with this name, after creating an empty one if there is none."""
        return self.groups.setdefault(name, RawGroup())


class LabelIndex:
    """A look-up from the arbitrary labels that a file gives its nodes to their positions in the file."""

    def __init__(self, labels: Array) -> None:
        self._order = np.argsort(labels, kind="stable")
        self._sorted = labels[self._order]

    def indices(self, labels: Array) -> Array:
        """Return the position of each label, or -1 for one that the file does not have."""
        if not len(self._sorted):
            return np.full(labels.shape, -1)
        ranks = np.searchsorted(self._sorted, labels).clip(max=len(self._sorted) - 1)
        return np.where(self._sorted[ranks] == labels, self._order[ranks], -1)

    @property
    def repeated(self) -> Array:
        """The labels that occur more than once."""
        return np.asarray(self._sorted[1:][np.diff(self._sorted) == 0])
