"""Plane meshes of triangles and quadrilaterals, with each cell's nodes in the order of VTK: corners, mid-sides, centre.

A side belongs to one cell, and runs anticlockwise around it. An edge is a side without regard to its cell, so an edge
inside the mesh stands for two sides.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np
import scipy

from stochfem.core.arrays import Array, grid_points
from stochfem.core.errors import InputError

# The number of corners of each type of cell.
CORNERS = {"triangle": 3, "triangle6": 3, "quad": 4, "quad8": 4, "quad9": 4}
# The triangles between its nodes into which each type of cell is divided for drawing.
SUBTRIANGLES = {
    "triangle": [(0, 1, 2)],
    "triangle6": [(0, 3, 5), (1, 4, 3), (2, 5, 4), (3, 4, 5)],
    "quad": [(0, 1, 2), (0, 2, 3)],
    "quad8": [(0, 4, 7), (1, 5, 4), (2, 6, 5), (3, 7, 6), (4, 5, 6), (4, 6, 7)],
    "quad9": [(0, 4, 7), (1, 5, 4), (2, 6, 5), (3, 7, 6), (4, 5, 8), (5, 6, 8), (6, 7, 8), (7, 4, 8)],
}
# Coordinates that differ by less than this fraction of the mesh's extent count as equal, to allow for rounding.
_RELATIVE_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Group:
    """A named set of nodes of a mesh and the edges that belong with them, such as a supported boundary."""

    nodes: Array
    edges: Array = field(default_factory=lambda: np.zeros((0, 2), dtype=int))
    """The two end nodes of each edge, in either order."""
    loose: Array = field(default_factory=lambda: np.zeros((0, 2)))
    """The coordinates of points that the mesh's file gives the group, but that lie on no cell's side."""
    beside_region: bool = False
    """Whether the region of the same name holds just the cells beside the edges, as for a set from Abaqus/CAE."""

    @classmethod
    def along(cls, nodes: Array) -> "Group":
        """Return the group of a line of nodes, with an edge from each node to the next."""
        return cls(nodes, np.column_stack([nodes[:-1], nodes[1:]]))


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


@dataclass(frozen=True)
class Mesh:
    """A plane mesh, whose cells are all linear or all quadratic."""

    points: Array
    """The coordinates of the nodes, shape (nodes, 2)."""
    cells: dict[str, Array]
    """The nodes of the cells of each type, anticlockwise. The cells are numbered through the types in turn."""
    regions: dict[str, Array] = field(default_factory=dict)
    """The named sets of cells."""
    groups: Mapping[str, Group] = field(default_factory=dict)
    """The named sets of edges and nodes."""
    origin: Origin = field(default_factory=Origin)

    @property
    def box(self) -> Array:
        """The bounding box of the mesh, [[x_min, x_max], [y_min, y_max]]."""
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
        """The nodes of every side of every cell, anticlockwise: its two ends, then its middle node if it has one."""
        sides = []
        for kind, cells in self.cells.items():
            corner_count = CORNERS[kind]
            corners = cells[:, :corner_count]
            columns = [corners, np.roll(corners, -1, axis=1)]
            if cells.shape[1] > corner_count:
                columns.append(cells[:, corner_count : 2 * corner_count])
            sides.append(np.stack(columns, axis=-1).reshape(-1, len(columns)))
        return np.concatenate(sides)

    @cached_property
    def side_cells(self) -> Array:
        """The number of the cell to which each of the `sides` belongs."""
        side_counts = np.concatenate([np.full(len(cells), CORNERS[kind]) for kind, cells in self.cells.items()])
        return np.repeat(np.arange(len(side_counts)), side_counts)

    def _edge_keys(self, edges: Array) -> Array:
        """Return an integer that identifies each edge by its two ends, whatever their order."""
        return np.asarray(np.sort(edges[:, :2], axis=1).astype(np.int64) @ [len(self.points), 1])

    @cached_property
    def _edge_numbering(self) -> tuple[Array, Array, Array]:
        """The first side of each edge, the edge of each side, and the number of sides that each edge stands for."""
        _, first_sides, side_edges, side_counts = np.unique(
            self._edge_keys(self.sides), return_index=True, return_inverse=True, return_counts=True
        )
        return first_sides, side_edges, side_counts

    @property
    def side_edges(self) -> Array:
        """The row of `edges` for each of the `sides`."""
        return self._edge_numbering[1]

    @property
    def edges(self) -> Array:
        """The nodes of every edge: the rows of `sides`, with a side that two cells share listed only once."""
        return self.sides[self._edge_numbering[0]]

    @cached_property
    def boundary_sides(self) -> Array:
        """The numbers of the sides that no other cell shares, except those that are collapsed to a point."""
        first_sides, _, side_counts = self._edge_numbering
        unshared = first_sides[side_counts == 1]
        return np.asarray(unshared[self.sides[unshared, 0] != self.sides[unshared, 1]])

    @property
    def boundary(self) -> Array:
        """The nodes of each side on the boundary, directed so that the mesh lies on its left."""
        return np.asarray(self.sides[self.boundary_sides])

    def among(self, edges: Array, others: Array) -> Array:
        """Return a mask of the `edges` that also occur in `others`, in either direction."""
        return np.isin(self._edge_keys(edges), self._edge_keys(others))

    def contains(self, points: Array) -> Array:
        """Return a mask of the points that lie inside the mesh or on its boundary.

        A point is inside if the vertical ray above it crosses the boundary an odd number of times. Each point is tried
        with four tiny shifts, so that a point on the boundary counts as inside.
        """
        (x0, y0), (x1, y1) = self.points[self.boundary[:, :2]].transpose(1, 2, 0)
        is_inside = np.zeros(len(points), dtype=bool)
        for shift in self.tolerance * np.array([[-1, -3], [1, -3], [-1, 3], [1, 3]]):
            x, y = (points + shift).T[..., None]
            spans_x = (x0 < x) != (x1 < x)
            is_above = ((y0 - y) * (x1 - x0) + (y1 - y0) * (x - x0)) * (x1 - x0) > 0
            is_inside |= (spans_x & is_above).sum(axis=1) % 2 == 1
        return is_inside

    def cell_nodes(self, cell_numbers: Array) -> Array:
        """Return the distinct corner and mid-side nodes of these cells."""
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
        """Return the number of the cell in which each of the `triangles` lies."""
        numbers = []
        for kind, first in self.first_cell_numbers().items():
            numbers.append(np.tile(first + np.arange(len(self.cells[kind])), len(SUBTRIANGLES[kind])))
        return np.concatenate(numbers)

    def triangles(self) -> Array:
        """Return the cells divided into anticlockwise triangles between all their nodes, for drawing."""
        triangles = []
        for kind, cells in self.cells.items():
            triangles += [cells[:, local_nodes] for local_nodes in SUBTRIANGLES[kind]]
        return np.concatenate(triangles)

    def quadratic(self) -> "Mesh":
        """Return the mesh with quadratic cells, by adding a node to each edge and to each quadrilateral's centre."""
        if self.sides.shape[1] == 3:
            return self
        edges = self.edges
        node_count = len(self.points)
        points = [self.points, self.points[edges].mean(axis=1)]
        cells = {}
        for kind, middles in self.split_by_cell_type(node_count + self.side_edges).items():
            corners = self.cells[kind]
            if kind == "quad":
                centres = node_count + len(edges) + np.arange(len(corners))[:, None]
                points.append(self.points[corners].mean(axis=1))
                cells["quad9"] = np.hstack([corners, middles, centres])
            else:
                cells["triangle6"] = np.hstack([corners, middles])

        def quadratic_group(name: str) -> Group:
            """Return a group with the new nodes on its edges, and at the centres of cells that its edges surround."""
            group = self.groups[name]
            is_in_group = self.among(edges, group.edges)
            nodes = [group.nodes, node_count + np.flatnonzero(is_in_group)]
            if "quad9" in cells:
                quads = cells["quad9"]
                is_surrounded = is_in_group[quads[:, 4:8] - node_count].all(axis=1)
                nodes.append(quads[is_surrounded, 8])
            return replace(group, nodes=np.concatenate(nodes))

        return replace(self, points=np.concatenate(points), cells=cells, groups=Groups(self.groups, quadratic_group))

    def split_by_cell_type(self, side_values: Array) -> dict[str, Array]:
        """Split one value for each of the `sides` into an array of shape (cells, sides) for each type of cell."""
        by_type = {}
        start = 0
        for kind, cells in self.cells.items():
            end = start + len(cells) * CORNERS[kind]
            by_type[kind] = side_values[start:end].reshape(len(cells), CORNERS[kind])
            start = end
        return by_type


def straight_pieces(edges: Array) -> Array:
    """Return the edges as straight segments, each a pair of nodes. An edge with a middle node gives two segments."""
    return edges if edges.shape[1] == 2 else edges[:, [0, 2, 2, 1]].reshape(-1, 2)


def graded_axis(breaks: list[float], cells: list[int], grading: list[float]) -> Array:
    """Return the coordinates of the nodes along an axis, with `cells[i]` cells between break i and the next.

    In that stretch the cells grow geometrically, so that the last is `grading[i]` times as long as the first.
    """
    nodes = [np.array(breaks[:1], dtype=float)]
    for start, end, count, ratio in zip(breaks, breaks[1:], cells, grading, strict=False):
        cumulative_lengths = np.cumsum(np.geomspace(1, ratio, count))
        inner_nodes = start + (end - start) * cumulative_lengths[:-1] / cumulative_lengths[-1]
        nodes.append(np.r_[inner_nodes, end])
    return np.concatenate(nodes)


def _grid_quads(node_numbers: Array) -> Array:
    """Return the anticlockwise corners of a grid's cells, shape (cells, 4), from node numbers indexed by x and y."""
    corners = [node_numbers[:-1, :-1], node_numbers[1:, :-1], node_numbers[1:, 1:], node_numbers[:-1, 1:]]
    return np.stack(corners, axis=-1).reshape(-1, 4)


def rectangle(x: Array, y: Array) -> Mesh:
    """Return a mesh of bilinear cells on the grid of these coordinates, with the groups left, right, bottom and top."""
    numbers = np.arange(len(x) * len(y)).reshape(len(x), len(y))
    lines = {"left": numbers[0], "right": numbers[-1], "bottom": numbers[:, 0], "top": numbers[:, -1]}
    groups = {name: Group.along(nodes) for name, nodes in lines.items()}
    return Mesh(grid_points([x, y]), {"quad": _grid_quads(numbers)}, {}, groups)


def with_block(mesh: Mesh, name: str, ends: tuple[float, float], heights: Array) -> Mesh:
    """Return a rectangular mesh with a block, such as a footing, bonded to its top between the values `ends` of x.

    `heights` are those of the block's rows of nodes above the top. The block is the region `name`, and its upper face
    is the group `name.top`. Raise an InputError if an end lies at no node, or if the block overlaps another.
    """
    top_nodes = mesh.groups["top"].nodes
    x = mesh.points[top_nodes, 0]
    for end in ends:
        if np.abs(x - end).min() > mesh.tolerance:
            raise InputError(f"the mesh has no node at x = {end:g}; add that value to the breaks of its x axis", "x")
    base_nodes = top_nodes[(x > ends[0] - mesh.tolerance) & (x < ends[1] + mesh.tolerance)]
    old_cells = mesh.cells["quad"]
    for other_block in mesh.regions.values():
        if np.isin(base_nodes, old_cells[other_block].ravel()).sum() > 1:
            raise InputError("this block overlaps another; move one of them", "x")
    new_points = grid_points([mesh.points[base_nodes, 0], mesh.points[base_nodes[0], 1] + heights])
    new_nodes = len(mesh.points) + np.arange(len(new_points)).reshape(len(base_nodes), -1)
    numbers = np.column_stack([base_nodes, new_nodes])
    new_cells = _grid_quads(numbers)
    return Mesh(
        np.concatenate([mesh.points, new_points]),
        {"quad": np.concatenate([old_cells, new_cells])},
        mesh.regions | {name: len(old_cells) + np.arange(len(new_cells))},
        {**mesh.groups, f"{name}.top": Group.along(numbers[:, -1])},
    )
