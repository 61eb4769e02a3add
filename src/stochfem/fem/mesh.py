"""Plane meshes of triangles and quadrilaterals, with nodes in the order of VTK: corners, mid-sides, centre."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from stochfem.arrays import Array, grid_points
from stochfem.errors import InputError

CORNERS = {"triangle": 3, "triangle6": 3, "quad": 4, "quad8": 4, "quad9": 4}


@dataclass(frozen=True)
class Mesh:
    """`cells` holds the nodes of each type's cells, anticlockwise. Cells are numbered through the types in turn.

    `regions` names sets of cells, and `groups` names sets of nodes.
    """

    points: Array
    cells: dict[str, Array]
    regions: dict[str, Array] = field(default_factory=dict)
    groups: dict[str, Array] = field(default_factory=dict)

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
    def _distinct_sides(self) -> tuple[Array, Array, Array]:
        ends = np.sort(self.sides[:, :2], axis=1).astype(np.int64)
        found = np.unique(ends @ [len(self.points), 1], return_index=True, return_inverse=True, return_counts=True)
        return found[1], found[2], found[3]

    @property
    def edges(self) -> Array:
        """The sides, each once."""
        return self.sides[self._distinct_sides[0]]

    @property
    def boundary(self) -> Array:
        """The sides that belong to one cell alone."""
        first, _, counts = self._distinct_sides
        return np.asarray(self.sides[first[counts == 1]])

    def triangles(self) -> Array:
        """The cells cut into triangles of corner nodes, for drawing."""
        return np.concatenate(
            [cells[:, [0, k, k + 1]] for kind, cells in self.cells.items() for k in range(1, CORNERS[kind] - 1)]
        )

    def quadratic(self) -> "Mesh":
        """The same mesh with a node added to each side, and to the centre of each quadrilateral."""
        if self.sides.shape[1] == 3:
            return self
        edges, count = self.edges, len(self.points)
        points, cells, middles = [self.points, self.points[edges].mean(axis=1)], {}, count + self._distinct_sides[1]
        for kind, corners in self.cells.items():
            nodes, middles = [corners, middles[: corners.size].reshape(corners.shape)], middles[corners.size :]
            if kind == "quad":
                nodes.append(count + len(edges) + np.arange(len(corners))[:, None])
                points.append(self.points[corners].mean(axis=1))
            cells["quad9" if kind == "quad" else "triangle6"] = np.hstack(nodes)
        groups = {
            name: np.r_[nodes, count + np.flatnonzero(np.isin(edges, nodes).all(axis=1))]
            for name, nodes in self.groups.items()
        }
        return replace(self, points=np.concatenate(points), cells=cells, groups=groups)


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
    groups = {"left": numbers[0], "right": numbers[-1], "bottom": numbers[:, 0], "top": numbers[:, -1]}
    return Mesh(grid_points([x, y]), {"quad": _quads(numbers)}, {}, groups)


def with_block(mesh: Mesh, name: str, ends: tuple[float, float], heights: Array) -> Mesh:
    """A rectangle with a block bonded on its top: the region `name`, whose upper face is the group `name.top`."""
    top = mesh.groups["top"]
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
        mesh.groups | {f"{name}.top": numbers[:, -1]},
    )
