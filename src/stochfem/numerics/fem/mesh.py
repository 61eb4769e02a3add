"""Meshes in the plane or in space, with their named groups and regions. `cell_types.py` has the order of the nodes.

A side belongs to one cell, and is an edge of a plane cell or a face of a solid one. A facet is a side without regard to
its cell, so a facet inside the mesh stands for two sides. In the plane, the facets are the edges.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.fem.cell_types import CELL_TYPES, SUBTRIANGLES, CellType

# Coordinates that differ by less than this fraction of the mesh's extent count as equal, to allow for rounding.
_RELATIVE_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Group:
    """A named set of nodes of a mesh and the facets that belong with them, such as a supported boundary."""

    nodes: Array
    facets: Array = field(default_factory=lambda: np.zeros((0, 2), dtype=int))
    """The corners of each facet, in any order."""
    loose: Array = field(default_factory=lambda: np.zeros((0, 2)))
    """The coordinates of points that the mesh's file gives the group, but that lie on no cell's side."""
    beside_region: bool = False
    """Whether the region of the same name holds just the cells beside the facets, as for a set from Abaqus/CAE."""
    lines: Array = field(default_factory=lambda: np.zeros((0, 2), dtype=int))
    """In a solid mesh, the two ends of each edge of the group's lines, such as the axis of a well."""


class Groups(Mapping[str, Group]):
    """A mapping from names to groups, in which `build` makes each group when it is first asked for.

    A mesh's file may have thousands of groups, of which a study uses a few.
    """

    def __init__(self, names: Collection[str], build: Callable[[str], Group]) -> None:
        self._names = names
        self._build = cache(build)

    def __getitem__(self, name: str) -> Group:
        return self._build(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


class Listing(NamedTuple):
    """How a file lists the nodes or the cells of its mesh."""

    order: Array
    """The mesh's numbers of them, in the order of the file."""
    labels: Array
    """The file's own numbers of them, in the same order."""
    left_out: Array = np.zeros(0, dtype=int)
    """The file's numbers of the nodes that no cell uses, or of the cells that repeat another."""


@dataclass(frozen=True)
class Origin:
    """The information in a mesh's file other than its geometry, from which checks and cautions are made."""

    analysis: str | None = None
    """The analysis that the element types imply, if they imply one: "strain", "stress" or "axisymmetric"."""
    thicknesses: frozenset[float] = frozenset()
    """The thicknesses that the file gives its sections."""
    withheld: dict[str, str] = field(default_factory=dict)
    """The names that the file defines but that cannot be used, each with the reason and the remedy."""
    bare_numbers: frozenset[str] = frozenset()
    """The names of regions that are just a Gmsh surface's number, where a lost physical group may have been meant."""
    ignored: tuple[str, ...] = ()
    """The things in the file that would change the structure in its own solver, but are no part of the mesh."""
    unknown: tuple[str, ...] = ()
    """The things in the file that the reader does not know."""
    is_checked: bool = False
    """Whether the mesh was derived from one whose joints were checked. Its thin cells might be taken for overlaps."""
    listings: dict[str, Listing] = field(default_factory=dict, compare=False)
    """How the file lists its "nodes" and its "cells". This says nothing of a mesh that is refined from it."""
    has_numbers: bool = True
    """Whether the labels in the `listings` are the file's own. The readers of some formats do not keep those."""
    unsolvable: str | None = None
    """Why only a user's own program can solve on the mesh, with a remedy. It then serves just for points and maps."""


class _Numbering(NamedTuple):
    """The distinct facets or edges among those of all the cells."""

    first_rows: Array
    """The first of the cells' rows that stands for each distinct one."""
    numbers: Array
    """The number of the distinct one for each row."""
    counts: Array
    """The number of rows that stand for each distinct one."""


@dataclass(frozen=True)
class Mesh:
    """A mesh whose cells are all linear or all quadratic. A solid one has a single type of cell."""

    points: Array
    """The coordinates of the nodes, shape (nodes, axes). The last axis points upwards."""
    cells: dict[str, Array]
    """The nodes of the cells of each type, none inverted. The cells are numbered through the types in turn."""
    regions: dict[str, Array] = field(default_factory=dict)
    """The named sets of cells."""
    groups: Mapping[str, Group] = field(default_factory=dict)
    """The named sets of facets and nodes."""
    origin: Origin = field(default_factory=Origin)

    @property
    def axes(self) -> int:
        """The number of coordinates, which is 2 or 3, or 1 for a user's own model."""
        return int(self.points.shape[1])

    @property
    def side_kind(self) -> str:
        """The name of the type that the sides of all the cells have."""
        return CELL_TYPES[next(iter(self.cells))].side_kind

    @property
    def side_type(self) -> CellType:
        """The type that the sides of all the cells have."""
        return CELL_TYPES[self.side_kind]

    @property
    def is_linear(self) -> bool:
        """Whether the cells have nodes only at their corners."""
        return CELL_TYPES[next(iter(self.cells))].is_linear

    @property
    def box(self) -> Array:
        """The bounding box of the mesh, with the lower and the upper limit along each axis."""
        return np.array([self.points.min(axis=0), self.points.max(axis=0)]).T

    @cached_property
    def tolerance(self) -> float:
        """The distance within which two coordinates count as equal."""
        return float(_RELATIVE_TOLERANCE * np.diff(self.box).max())

    @cached_property
    def cell_boxes(self) -> Array:
        """The bounding box of each cell's nodes, shape (cells, axes, 2)."""
        coordinates = [self.points[cells] for cells in self.cells.values()]
        return np.concatenate([np.stack([xy.min(axis=1), xy.max(axis=1)], axis=-1) for xy in coordinates])

    @cached_property
    def sides(self) -> Array:
        """The nodes of every side of every cell, in the order of `Shape.sides`, with a side's corners first."""
        by_type = [cells[:, CELL_TYPES[kind].sides] for kind, cells in self.cells.items()]
        return np.concatenate([sides.reshape(-1, sides.shape[2]) for sides in by_type])

    @cached_property
    def side_cells(self) -> Array:
        """The number of the cell to which each of the `sides` belongs."""
        counts = np.concatenate(
            [np.full(len(cells), len(CELL_TYPES[kind].sides)) for kind, cells in self.cells.items()]
        )
        return np.repeat(np.arange(len(counts)), counts)

    def _keys(self, corners: Array) -> Array:
        """Return a number that identifies each edge or face by its corners, whatever their order.

        The number of a face is complex, since its corners together would overflow an integer.
        """
        corners = np.sort(corners, axis=1).astype(np.int64)
        digits = np.array([len(self.points), 1])
        if corners.shape[1] <= 2:
            return np.asarray(corners @ digits[-corners.shape[1] :])
        return np.asarray(corners[:, :2] @ digits + 1j * (corners[:, -2:] @ digits))

    def _numbering(self, corners: Array) -> _Numbering:
        """Return the distinct ones among the edges or faces that have these corners."""
        return _Numbering(
            *np.unique(self._keys(corners), return_index=True, return_inverse=True, return_counts=True)[1:]
        )

    @cached_property
    def _facet_numbering(self) -> _Numbering:
        """The distinct ones among the `sides`."""
        return self._numbering(self.sides[:, : self.side_type.corner_count])

    @property
    def side_facets(self) -> Array:
        """The row of `facets` for each of the `sides`."""
        return self._facet_numbering.numbers

    @property
    def facets(self) -> Array:
        """The nodes of every facet: the rows of `sides`, with a side that two cells share listed only once."""
        return self.sides[self._facet_numbering.first_rows]

    @cached_property
    def _edges_of_solid(self) -> tuple[Array, Array]:
        """The nodes of each distinct edge of a solid mesh, and the row among them of each edge of each cell."""
        [(kind, cells)] = self.cells.items()
        local_nodes = CELL_TYPES[kind].edges
        edges = cells[:, local_nodes].reshape(-1, local_nodes.shape[1])
        numbering = self._numbering(edges[:, :2])
        return edges[numbering.first_rows], numbering.numbers.reshape(len(cells), -1)

    @property
    def edges(self) -> Array:
        """The nodes of every edge, listed once: its two ends, then its middle node if it has one."""
        return self.facets if self.axes == 2 else self._edges_of_solid[0]

    def cell_edges(self) -> dict[str, Array]:
        """Return the row of `edges` for each edge of each cell, shape (cells, edges), for each type of cell."""
        if self.axes == 2:
            return self.split_by_cell_type(self.side_facets)
        return dict.fromkeys(self.cells, self._edges_of_solid[1])

    def facet_edges(self, facets: Array) -> Array:
        """Return the nodes of the edges of these facets. An edge that two of them share is listed twice."""
        local_nodes = self.side_type.edges
        return np.asarray(facets[:, local_nodes].reshape(-1, local_nodes.shape[1]))

    @cached_property
    def boundary_sides(self) -> Array:
        """The numbers of the sides that no other cell shares, except those that are collapsed and have no size."""
        unshared = self._facet_numbering.first_rows[self._facet_numbering.counts == 1]
        corners = np.sort(self.sides[unshared, : self.side_type.corner_count], axis=1)
        distinct_corners = 1 + np.count_nonzero(np.diff(corners, axis=1), axis=1)
        return np.asarray(unshared[distinct_corners >= self.axes])

    @property
    def boundary(self) -> Array:
        """The nodes of each side on the boundary, in the order that makes its normal point outwards."""
        return np.asarray(self.sides[self.boundary_sides])

    def among(self, facets: Array, others: Array) -> Array:
        """Return a mask of the `facets` that also occur in `others`, whatever the order of their corners."""
        count = self.side_type.corner_count
        return np.isin(self._keys(facets[:, :count]), self._keys(others[:, :count]))

    def edges_among(self, edges: Array, others: Array) -> Array:
        """Return a mask of the `edges` that also occur in `others`, in either direction."""
        return np.isin(self._keys(edges[:, :2]), self._keys(others[:, :2]))

    def cell_nodes(self, cell_numbers: Array) -> Array:
        """Return the distinct nodes on the sides of these cells."""
        return np.unique(self.sides[np.isin(self.side_cells, cell_numbers)])

    def first_cell_numbers(self) -> dict[str, int]:
        """Return the number of the first cell of each type, among all the mesh's cells."""
        starts = np.cumsum([0, *map(len, self.cells.values())]).tolist()
        return dict(zip(self.cells, starts, strict=False))

    def component_labels(self) -> Array:
        """Return, for each node, a label of its connected component: the nodes that are linked to it through cells."""
        first_nodes = np.concatenate([cells[:, 0].repeat(cells.shape[1]) for cells in self.cells.values()])
        all_nodes = np.concatenate([cells.ravel() for cells in self.cells.values()])
        size = len(self.points)
        graph = scipy.sparse.coo_array((np.ones(len(all_nodes)), (first_nodes, all_nodes)), shape=(size, size))
        return scipy.sparse.csgraph.connected_components(graph, directed=False)[1]

    def triangle_cells(self) -> Array:
        """Return the number of the cell to which each of the `triangles` belongs."""
        if self.axes == 3:
            return np.tile(self.side_cells[self.boundary_sides], len(SUBTRIANGLES[self.side_kind]))
        numbers = []
        for kind, first in self.first_cell_numbers().items():
            numbers.append(np.tile(first + np.arange(len(self.cells[kind])), len(SUBTRIANGLES[kind])))
        return np.concatenate(numbers)

    def triangles(self) -> Array:
        """Return a plane mesh, or the surface of a solid one, as anticlockwise triangles between all its nodes."""
        polygons = self.cells if self.axes == 2 else {self.side_kind: self.boundary}
        triangles = []
        for kind, nodes in polygons.items():
            triangles += [nodes[:, local_nodes] for local_nodes in SUBTRIANGLES[kind]]
        return np.concatenate(triangles)

    def quadratic(self) -> "Mesh":
        """Return the mesh with quadratic cells, which have new nodes on the edges and at the centres of any faces."""
        if not self.is_linear:
            return self
        points = [self.points]

        def new_nodes(corners: Array) -> Array:
            """Add a node in the middle of each row of corners, and return the numbers of these nodes."""
            first = sum(map(len, points))
            points.append(self.points[corners].mean(axis=1))
            return first + np.arange(len(corners))

        edge_nodes = new_nodes(self.edges)
        cells = {}
        for kind, edges in self.cell_edges().items():
            cell_type = CELL_TYPES[kind]
            columns = [self.cells[kind], edge_nodes[edges]]
            if self.side_kind == "quad":
                columns.append(new_nodes(self.facets)[self.side_facets].reshape(len(edges), -1))
            if not cell_type.is_simplex:
                columns.append(new_nodes(self.cells[kind]))
            cells[cell_type.quadratic_kind] = np.column_stack(columns)
        mesh = replace(self, points=np.concatenate(points), cells=cells)
        return replace(mesh, groups=Groups(self.groups, lambda name: mesh.with_all_its_nodes(self.groups[name])))

    def with_all_its_nodes(self, group: Group) -> Group:
        """Return a group with every node on its facets and lines, and in the cells that its facets surround."""
        is_in_group = self.among(self.sides, group.facets)
        is_surrounded = np.bincount(self.side_cells, ~is_in_group) == 0
        nodes = [group.nodes, self.sides[is_in_group].ravel()]
        if len(group.lines):
            nodes.append(self.edges[self.edges_among(self.edges, group.lines)].ravel())
        for kind, first in self.first_cell_numbers().items():
            cells = self.cells[kind]
            nodes.append(cells[is_surrounded[first : first + len(cells)]].ravel())
        return replace(group, nodes=np.unique(np.concatenate(nodes)))

    def split_by_cell_type(self, side_values: Array) -> dict[str, Array]:
        """Split one value for each of the `sides` into an array of shape (cells, sides) for each type of cell."""
        by_type = {}
        start = 0
        for kind, cells in self.cells.items():
            side_count = len(CELL_TYPES[kind].sides)
            end = start + len(cells) * side_count
            by_type[kind] = side_values[start:end].reshape(len(cells), side_count)
            start = end
        return by_type


def straight_pieces(edges: Array) -> Array:
    """Return the edges as straight segments, each a pair of nodes. An edge with a middle node gives two segments."""
    return edges if edges.shape[1] == 2 else edges[:, [0, 2, 2, 1]].reshape(-1, 2)
