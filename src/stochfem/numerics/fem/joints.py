"""Where the pieces of a mesh meet without being joined.

Two cells are joined only if they share a side. Everything else that touches is found on the boundary, which is taken as
straight segments from node to node, with the cells on their left.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks, cross
from stochfem.numerics.fem.mesh import Mesh

# Things that are closer than this share of the cells beside them touch. Decks are often rounded to six digits.
_TOUCHING = 1e-3


@dataclass(frozen=True)
class Spots:
    """Points, shape (spots, 2), each with the size of the cells there."""

    points: Array
    sizes: Array

    def __len__(self) -> int:
        return len(self.sizes)

    def __getitem__(self, rows: Array) -> "Spots":
        return Spots(self.points[rows], self.sizes[rows])

    def __add__(self, other: "Spots") -> "Spots":
        return Spots(np.concatenate([self.points, other.points]), np.concatenate([self.sizes, other.sizes]))

    def distinct(self) -> "Spots":
        """In an order that does not depend on the numbering."""
        return self[np.unique(self.points, axis=0, return_index=True)[1]]


@dataclass(frozen=True)
class Joints:
    # Boundaries run along or through each other, with nodes that do not match.
    mismatched: Spots
    # Cells lie on top of each other.
    overlapping: Spots
    # Two nodes lie at one point.
    doubled: Spots
    # Pieces share one node and no side, or a corner of one touches a side of another.
    pointwise: Spots


def pieces(mesh: Mesh) -> Array:
    """For each cell, the number of the set of cells that hang together by their sides."""
    real, cells = mesh.sides[:, 0] != mesh.sides[:, 1], len(mesh.cell_boxes)
    count, links = cells + len(mesh.edges), (mesh.side_cells[real], cells + mesh.side_edges[real])
    graph = scipy.sparse.coo_array((np.ones(real.sum()), links), shape=(count, count))
    return scipy.sparse.csgraph.connected_components(graph, directed=False)[1][:cells]


class _Boundary:
    def __init__(self, mesh: Mesh) -> None:
        sides, cells = mesh.boundary, mesh.side_cells[mesh.boundary_sides]
        self.nodes, self.cells = sides, cells
        if sides.shape[1] == 3:
            self.nodes, self.cells = np.concatenate([sides[:, [0, 2]], sides[:, [2, 1]]]), np.tile(cells, 2)
        self.is_corner = np.isin(self.nodes, sides[:, :2])
        self.ends = mesh.points[self.nodes] - mesh.box[:, 0]
        self.along = self.ends[:, 1] - self.ends[:, 0]
        self.lengths = np.maximum(np.linalg.norm(self.along, axis=1), 1e-300)
        # The shortest of each segment and its neighbours, so that the two ends of a tiny one do not count as touching.
        at_nodes = np.full(len(mesh.points), np.inf)
        np.minimum.at(at_nodes, self.nodes, self.lengths[:, None])
        self._finest = at_nodes[self.nodes].min(axis=1)
        self._origin, self._floor = mesh.box[:, 0], mesh.tolerance

    def _pairs(self) -> tuple[Array, Array]:
        """Segments of different cells that may touch, each pair both ways round."""
        middles = self.ends.mean(axis=1)
        near = scipy.spatial.KDTree(middles).query_ball_point(middles, 1.01 * self.lengths + self._floor)
        first, second = np.repeat(np.arange(len(near)), [len(some) for some in near]), np.concatenate(list(near))
        apart = self.cells[first] != self.cells[second]
        return np.r_[first[apart], second[apart]], np.r_[second[apart], first[apart]]

    def contacts(self) -> tuple[Spots, Spots, Spots]:
        """The mismatched, the doubled and the pointwise ones. The ends of one segment are held against the other."""
        base, other = self._pairs()
        size = np.minimum(self._finest[base], self._finest[other])
        reach, direction = (_TOUCHING * size + self._floor)[:, None], self.along[base] / self.lengths[base, None]
        offsets = self.ends[other] - self.ends[base, :1]
        along, across = np.einsum("pek,pk->pe", offsets, direction), cross(direction[:, None], offsets)
        on_line, length = np.abs(across) <= reach, self.lengths[base, None]
        within = on_line & (along > reach) & (along < length - reach)

        def spots(chosen: Array) -> Spots:
            return Spots(self.ends[other][chosen] + self._origin, np.repeat(size[:, None], 2, axis=1)[chosen])

        doubled, unlike = np.zeros((2, *along.shape), dtype=bool)
        for end, place in ((0, 0), (1, length)):
            there = on_line & (np.abs(along - place) <= reach) & (self.nodes[other] != self.nodes[base, end, None])
            alike = self.is_corner[other] == self.is_corner[base, end, None]
            doubled, unlike = doubled | (there & alike), unlike | (there & ~alike)
        parallel = (np.abs(across[:, 1] - across[:, 0]) < 0.2 * self.lengths[other])[:, None]
        crosses = ~on_line.any(axis=1) & (across.prod(axis=1) < 0)
        share = across[:, 0] / np.where(crosses, across[:, 0] - across[:, 1], 1)
        meeting = along[:, 0] + share * (along[:, 1] - along[:, 0])
        crosses &= (meeting > reach[:, 0]) & (meeting < (length - reach)[:, 0])
        crossings = Spots((self.ends[base, 0] + meeting[:, None] * direction + self._origin)[crosses], size[crosses])
        hanging = within | unlike
        mismatched = spots(hanging & parallel) + crossings
        return mismatched.distinct(), spots(doubled).distinct(), spots(hanging & ~parallel).distinct()

    def sunk(self, spots: Spots) -> Spots:
        """The segments from these spots that lie in another cell, as a fine arc does beyond a coarse one's chord."""
        if not len(spots):
            return spots
        distances = np.min(scipy.spatial.KDTree(spots.points - self._origin).query(self.ends)[0], axis=1)
        near = np.flatnonzero(distances <= _TOUCHING * self.lengths)
        middles = self.ends[near].mean(axis=1) + self._origin
        inward = 2 * _TOUCHING * self.along[near, ::-1] * [-1, 1]
        return Spots(middles, self.lengths[near])[self.cover(middles + inward) > 1.5].distinct()

    def cover(self, points: Array) -> Array:
        """How many cells lie at each point: the winding number of the boundary about it."""
        counts = []
        for rows in blocks(len(points), 1_000_000 // len(self.ends)):
            arms = self.ends - (points[rows] - self._origin)[:, None, None]
            start, end = arms[:, :, 0], arms[:, :, 1]
            counts.append(np.arctan2(cross(start, end), (start * end).sum(axis=-1)).sum(axis=1) / (2 * np.pi))
        return np.concatenate(counts)


def _at_sides(mesh: Mesh, sides: Array) -> Spots:
    ends = mesh.points[mesh.sides[sides, :2]]
    return Spots(ends.mean(axis=1), np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)).distinct()


def _folded(mesh: Mesh) -> Spots:
    """The sides that have two cells on the same hand."""
    real = np.flatnonzero(mesh.sides[:, 0] != mesh.sides[:, 1])
    hands = 2 * mesh.side_edges[real] + np.where(mesh.sides[real, 0] < mesh.sides[real, 1], 0, 1)
    return _at_sides(mesh, real[np.bincount(hands)[hands] > 1])


def _covered(mesh: Mesh, boundary: _Boundary, piece: Array) -> Spots:
    """A cell of each piece that lies within another."""
    cells = np.unique(piece, return_index=True)[1]
    chosen = np.isin(mesh.side_cells, cells)
    sums = [np.bincount(mesh.side_cells[chosen], axis)[cells] for axis in mesh.points[mesh.sides[chosen, 0]].T]
    centres = np.column_stack(sums) / np.bincount(mesh.side_cells)[cells, None]
    return Spots(centres, np.diff(mesh.cell_boxes[cells]).min(axis=(1, 2)))[boundary.cover(centres) > 1.5]


def _hinges(mesh: Mesh, boundary: _Boundary, piece: Array) -> Spots:
    nodes = np.unique(np.column_stack([boundary.nodes[:, 0], piece[boundary.cells]]), axis=0)[:, 0]
    shared = np.isin(boundary.nodes[:, 0], nodes[1:][np.diff(nodes) == 0])
    return Spots(mesh.points[boundary.nodes[shared, 0]], boundary.lengths[shared]).distinct()


def find_joints(mesh: Mesh) -> Joints:
    if len(folded := _folded(mesh)):
        nothing = folded[np.zeros(0, dtype=int)]
        return Joints(nothing, folded, nothing, nothing)
    boundary, piece = _Boundary(mesh), pieces(mesh)
    mismatched, doubled, touching = boundary.contacts()
    if mesh.sides.shape[1] == 3:
        # Cells that share the ends of a side, but not its middle.
        mismatched += _at_sides(mesh, np.flatnonzero(mesh.edges[mesh.side_edges, 2] != mesh.sides[:, 2]))
    covered, pointwise = _covered(mesh, boundary, piece), touching + _hinges(mesh, boundary, piece)
    if not len(mismatched) and not len(covered):
        mismatched = boundary.sunk(doubled + pointwise)
    return Joints(mismatched, covered, doubled, pointwise)
