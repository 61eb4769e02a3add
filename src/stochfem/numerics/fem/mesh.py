"""Plane meshes of triangles and quadrilaterals, with nodes in the order of VTK: corners, mid-sides, centre."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np
import scipy

from stochfem.core.arrays import Array, grid_points
from stochfem.core.errors import InputError

CORNERS = {"triangle": 3, "triangle6": 3, "quad": 4, "quad8": 4, "quad9": 4}
# Each type of cell as triangles of its nodes.
_PIECES = {
    "triangle": [(0, 1, 2)],
    "triangle6": [(0, 3, 5), (1, 4, 3), (2, 5, 4), (3, 4, 5)],
    "quad": [(0, 1, 2), (0, 2, 3)],
    "quad8": [(0, 4, 7), (1, 5, 4), (2, 6, 5), (3, 7, 6), (4, 5, 6), (4, 6, 7)],
    "quad9": [(0, 4, 7), (1, 5, 4), (2, 6, 5), (3, 7, 6), (4, 5, 8), (5, 6, 8), (6, 7, 8), (7, 4, 8)],
}


@dataclass(frozen=True)
class Group:
    """Some nodes of a mesh, and the sides of cells that belong with them, each as its two ends in either order."""

    nodes: Array
    edges: Array = field(default_factory=lambda: np.zeros((0, 2), dtype=int))
    # Points that the mesh's file gives the group, but that lie on no cell's side.
    loose: Array = field(default_factory=lambda: np.zeros((0, 2)))
    # Whether the region of the same name holds just the cells beside it, as for a set of edges from Abaqus/CAE.
    beside_region: bool = False

    @classmethod
    def along(cls, nodes: Array) -> "Group":
        return cls(nodes, np.column_stack([nodes[:-1], nodes[1:]]))


class Groups(Mapping[str, Group]):
    """A file may have thousands, of which a study uses a few, so each is worked out when it is first asked for."""

    def __init__(self, names: Collection[str], build: Callable[[str], Group]) -> None:
        self._names, self._build = names, cache(build)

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
    """What a mesh's file says beside its geometry."""

    # strain, stress or axisymmetric, where the types of the elements tell.
    analysis: str | None = None
    thicknesses: frozenset[float] = frozenset()
    # Names that the file has but that cannot be used, each with the reason and the remedy.
    withheld: dict[str, str] = field(default_factory=dict)
    # Names of regions that are a surface's own number, where a lost physical group may have been meant.
    bare_numbers: frozenset[str] = frozenset()
    # What would change the structure in the file's own solver, and is no part of the mesh.
    ignored: tuple[str, ...] = ()
    unknown: tuple[str, ...] = ()


@dataclass(frozen=True)
class Mesh:
    """`cells` holds the nodes of each type's cells, anticlockwise. Cells are numbered through the types in turn.

    `regions` names sets of cells, and `groups` names sets of edges and nodes.
    """

    points: Array
    cells: dict[str, Array]
    regions: dict[str, Array] = field(default_factory=dict)
    groups: Mapping[str, Group] = field(default_factory=dict)
    origin: Origin = field(default_factory=Origin)

    @property
    def box(self) -> Array:
        return np.array([self.points.min(axis=0), self.points.max(axis=0)]).T

    @cached_property
    def tolerance(self) -> float:
        """How far apart two coordinates may be and still count as equal."""
        return float(1e-7 * np.diff(self.box).max())

    @cached_property
    def cell_boxes(self) -> Array:
        """Shape (cells, axes, 2)."""
        nodes = [self.points[cells] for cells in self.cells.values()]
        return np.concatenate([np.stack([xy.min(axis=1), xy.max(axis=1)], axis=-1) for xy in nodes])

    @cached_property
    def sides(self) -> Array:
        """Every side of every cell, anticlockwise: its two ends, then its middle node if it has one."""
        sides = []
        for kind, cells in self.cells.items():
            n = CORNERS[kind]
            middles = [cells[:, n : 2 * n]] if cells.shape[1] > n else []
            sides.append(np.stack([cells[:, :n], np.roll(cells[:, :n], -1, axis=1), *middles], axis=-1))
        return np.concatenate([block.reshape(-1, block.shape[-1]) for block in sides])

    @cached_property
    def side_cells(self) -> Array:
        """The cell of each of the sides."""
        corners = np.concatenate([np.full(len(cells), CORNERS[kind]) for kind, cells in self.cells.items()])
        return np.repeat(np.arange(len(corners)), corners)

    def edge_keys(self, edges: Array) -> Array:
        """A number for each edge, which depends on its two ends but not on their order."""
        return np.asarray(np.sort(edges[:, :2], axis=1).astype(np.int64) @ [len(self.points), 1])

    @cached_property
    def _distinct_sides(self) -> tuple[Array, Array, Array]:
        found = np.unique(self.edge_keys(self.sides), return_index=True, return_inverse=True, return_counts=True)
        return found[1], found[2], found[3]

    @property
    def side_edges(self) -> Array:
        """The row of `edges` for each of the sides."""
        return self._distinct_sides[1]

    @property
    def edges(self) -> Array:
        """The sides, each once."""
        return self.sides[self._distinct_sides[0]]

    @cached_property
    def boundary_sides(self) -> Array:
        """The numbers of the sides that belong to one cell alone, but for those collapsed to a point."""
        first, _, counts = self._distinct_sides
        alone = first[counts == 1]
        return np.asarray(alone[self.sides[alone, 0] != self.sides[alone, 1]])

    @property
    def boundary(self) -> Array:
        return np.asarray(self.sides[self.boundary_sides])

    def among(self, edges: Array, others: Array) -> Array:
        """Which of the edges are also among the others."""
        return np.isin(self.edge_keys(edges), self.edge_keys(others))

    def holds(self, points: Array) -> Array:
        """Which points lie inside or on the boundary, by the edges that cross the upright line above each."""
        (x0, y0), (x1, y1) = self.points[self.boundary[:, :2]].transpose(1, 2, 0)
        found = np.zeros(len(points), dtype=bool)
        for shift in self.tolerance * np.array([[-1, -3], [1, -3], [-1, 3], [1, 3]]):
            x, y = (points + shift).T[..., None]
            crosses = ((x0 < x) != (x1 < x)) & (((y0 - y) * (x1 - x0) + (y1 - y0) * (x - x0)) * (x1 - x0) > 0)
            found |= crosses.sum(axis=1) % 2 == 1
        return found

    def cell_nodes(self, chosen: Array) -> Array:
        """The corners and the middle nodes of the cells with these numbers."""
        return np.unique(self.sides[np.isin(self.side_cells, chosen)])

    def bodies(self) -> Array:
        """For each node, the number of the set of nodes that hang together by cells."""
        links = np.concatenate(
            [np.column_stack([cells[:, 0].repeat(cells.shape[1]), cells.ravel()]) for cells in self.cells.values()]
        )
        graph = scipy.sparse.coo_array((np.ones(len(links)), (links[:, 0], links[:, 1])), shape=(len(self.points),) * 2)
        return scipy.sparse.csgraph.connected_components(graph, directed=False)[1]

    def triangle_cells(self) -> Array:
        """The cell of each of the `triangles`."""
        firsts = np.cumsum([0, *map(len, self.cells.values())])
        return np.concatenate(
            [
                np.tile(first + np.arange(len(cells)), len(_PIECES[kind]))
                for first, (kind, cells) in zip(firsts, self.cells.items(), strict=False)
            ]
        )

    def triangles(self) -> Array:
        """The cells cut into anticlockwise triangles between all their nodes, for drawing."""
        return np.concatenate([cells[:, piece] for kind, cells in self.cells.items() for piece in _PIECES[kind]])

    def quadratic(self) -> "Mesh":
        """The same mesh with a node added to each side, and to the centre of each quadrilateral."""
        if self.sides.shape[1] == 3:
            return self
        edges, count = self.edges, len(self.points)
        points, cells, middles = [self.points, self.points[edges].mean(axis=1)], {}, count + self.side_edges
        for kind, corners in self.cells.items():
            nodes, middles = [corners, middles[: corners.size].reshape(corners.shape)], middles[corners.size :]
            if kind == "quad":
                nodes.append(count + len(edges) + np.arange(len(corners))[:, None])
                points.append(self.points[corners].mean(axis=1))
            cells["quad9" if kind == "quad" else "triangle6"] = np.hstack(nodes)

        def raised(name: str) -> Group:
            group = self.groups[name]
            held = self.among(edges, group.edges)
            added = [count + np.flatnonzero(held)]
            if "quad9" in cells:
                added.append(cells["quad9"][held[cells["quad9"][:, 4:8] - count].all(axis=1), 8])
            return replace(group, nodes=np.concatenate([group.nodes, *added]))

        return replace(self, points=np.concatenate(points), cells=cells, groups=Groups(self.groups, raised))


def straight_pieces(edges: Array) -> Array:
    """Pairs of nodes that follow the edges: two for each edge that has a middle node."""
    return edges if edges.shape[1] == 2 else edges[:, [0, 2, 2, 1]].reshape(-1, 2)


def graded_axis(breaks: list[float], cells: list[int], grading: list[float]) -> Array:
    """Nodes along an axis. In each stretch the last cell is `grading` times as long as the first."""
    nodes = [np.array(breaks[:1], dtype=float)]
    for start, end, count, ratio in zip(breaks, breaks[1:], cells, grading, strict=False):
        reach = np.cumsum(np.geomspace(1, ratio, count))
        nodes.append(np.r_[start + (end - start) * reach[:-1] / reach[-1], end])
    return np.concatenate(nodes)


def _quads(numbers: Array) -> Array:
    return np.stack([numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]], axis=-1).reshape(-1, 4)


def rectangle(x: Array, y: Array) -> Mesh:
    """Bilinear cells on a grid, with the groups left, right, bottom and top."""
    numbers = np.arange(len(x) * len(y)).reshape(len(x), len(y))
    lines = {"left": numbers[0], "right": numbers[-1], "bottom": numbers[:, 0], "top": numbers[:, -1]}
    groups = {name: Group.along(nodes) for name, nodes in lines.items()}
    return Mesh(grid_points([x, y]), {"quad": _quads(numbers)}, {}, groups)


def with_block(mesh: Mesh, name: str, ends: tuple[float, float], heights: Array) -> Mesh:
    """A rectangle with a block bonded on its top: the region `name`, whose upper face is the group `name.top`."""
    top = mesh.groups["top"].nodes
    x = mesh.points[top, 0]
    for end in ends:
        if np.abs(x - end).min() > mesh.tolerance:
            raise InputError(f"the mesh has no node at x = {end:g}; add that value to the breaks of its x axis", "x")
    base = top[(x > ends[0] - mesh.tolerance) & (x < ends[1] + mesh.tolerance)]
    covered = [mesh.cells["quad"][cells].ravel() for cells in mesh.regions.values()]
    if any(np.isin(base, nodes).sum() > 1 for nodes in covered):
        raise InputError("this block overlaps another; move one of them", "x")
    added = grid_points([mesh.points[base, 0], mesh.points[base[0], 1] + heights])
    numbers = np.column_stack([base, len(mesh.points) + np.arange(len(added)).reshape(len(base), -1)])
    old, new = mesh.cells["quad"], _quads(numbers)
    return Mesh(
        np.concatenate([mesh.points, added]),
        {"quad": np.concatenate([old, new])},
        mesh.regions | {name: len(old) + np.arange(len(new))},
        {**mesh.groups, f"{name}.top": Group.along(numbers[:, -1])},
    )
