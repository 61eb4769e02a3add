"""A mesh whose cells are divided along the boundaries between layers, so that each holds a single layer."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from stochfem.core.arrays import Array, cross
from stochfem.numerics.fem.cell_types import CORNERS
from stochfem.numerics.fem.mesh import Group, Groups, Mesh

# A corner is straight if the sine of its angle is under this.
_STRAIGHT = 1e-6


def _turns(corners: Array) -> Array:
    """Return the sine of the angle by which a polygon turns at each corner, which is 0 at a straight one."""
    ahead = np.roll(corners, -1, axis=0) - corners
    ahead /= np.linalg.norm(ahead, axis=1, keepdims=True)
    return np.asarray(cross(np.roll(ahead, 1, axis=0), ahead))


def _as_cells(nodes: Array, corners: Array) -> list[Array]:
    """Return the nodes of triangles and quadrilaterals that fill a convex polygon, which may have straight corners."""
    if len(nodes) < 3:
        return []
    turns = _turns(corners)
    is_straight = turns < _STRAIGHT
    if is_straight.all():
        return []
    if len(nodes) <= 4 and not is_straight.any():
        return [nodes]
    # A triangle is cut off beside a straight corner if there is one, and else at the corner nearest to a right angle.
    is_beside_straight = np.roll(is_straight, 1) | np.roll(is_straight, -1)
    tip = np.where(is_straight, 0, turns + is_beside_straight).argmax()
    triangle = nodes.take([tip - 1, tip, tip + 1], mode="wrap")
    return [triangle, *_as_cells(np.delete(nodes, tip), np.delete(corners, tip, axis=0))]


def _crossings(heights: Array) -> Iterator[tuple[int, int, float]]:
    """Yield the boundary, the side and the fraction of that side's length for each crossing of a cell's outline."""
    ahead = np.roll(heights, -1, axis=1)
    for boundary, side in zip(*np.nonzero(heights * ahead < 0), strict=True):
        yield boundary, side, heights[boundary, side] / (heights[boundary, side] - ahead[boundary, side])


class _DividedEdges:
    """The edges of a quadratic mesh, with a new node wherever a boundary crosses one."""

    def __init__(self, mesh: Mesh, heights: Mapping[int, Array]) -> None:
        self._mesh = mesh
        self._first_sides = np.searchsorted(mesh.side_cells, np.arange(len(mesh.cell_boxes) + 1))
        crossings: dict[int, list[float]] = {}
        for cell, corner_heights in heights.items():
            for _, corner, fraction in _crossings(corner_heights):
                side = self._first_sides[cell] + corner
                along_edge = fraction if self._runs_forwards(side) else 1 - fraction
                crossings.setdefault(mesh.side_facets[side], []).append(along_edge)
        self.points = list(mesh.points)
        # For each divided edge, its nodes from end to end, and the fractions of its length at which they lie.
        self.chains: dict[int, tuple[Array, Array]] = {}
        # The ends of each piece of a divided edge, and the point on the edge half way between them.
        self.middles: dict[tuple[int, int], Array] = {}
        edges = mesh.edges
        for edge, fractions in crossings.items():
            self._divide(edge, edges[edge], np.sort(fractions))

    def _runs_forwards(self, side: int) -> bool:
        """Return whether a side runs from its node with the lower number to the other, as fractions are counted."""
        return bool(self._mesh.sides[side, 0] < self._mesh.sides[side, 1])

    def _divide(self, edge: int, edge_nodes: Array, crossings: Array) -> None:
        """Add the nodes of one edge, on the parabola through its three nodes. Crossings that coincide share a node."""
        first, last = np.sort(edge_nodes[:2])
        start, end, middle = self._mesh.points[[first, last, edge_nodes[2]]]
        tolerance = self._mesh.tolerance / np.linalg.norm(end - start)
        is_distinct = (np.diff(crossings, prepend=0) > tolerance) & (crossings < 1 - tolerance)
        fractions = np.array([0, *crossings[is_distinct], 1])
        nodes = np.array([first, *(len(self.points) + np.arange(is_distinct.sum())), last])
        along = np.concatenate([fractions, (fractions[1:] + fractions[:-1]) / 2])[:, None]
        points = start + along * (end - start) + 2 * along * (1 - along) * (2 * middle - start - end)
        self.points.extend(points[1 : len(nodes) - 1])
        self.chains[edge] = (nodes, fractions)
        self.middles.update(zip(pairwise(nodes), points[len(nodes) :], strict=True))

    def outline(self, cell: int) -> tuple[Array, Array]:
        """Return the nodes around a cell, and for each the weights of the cell's corners that give its place."""
        sides = range(self._first_sides[cell], self._first_sides[cell + 1])
        unit = np.eye(len(sides))
        outline = []
        weights = []
        for corner, side in enumerate(sides):
            undivided = (np.sort(self._mesh.sides[side, :2]), np.array([0.0, 1.0]))
            nodes, fractions = self.chains.get(self._mesh.side_facets[side], undivided)
            if not self._runs_forwards(side):
                nodes = nodes[::-1]
                fractions = 1 - fractions[::-1]
            # A side that is collapsed to a point adds no node.
            if nodes[0] != nodes[-1]:
                outline.append(nodes[:-1])
                weights.append(unit[corner] + fractions[:-1, None] * (unit[(corner + 1) % len(sides)] - unit[corner]))
        return np.concatenate(outline), np.concatenate(weights)

    def divided_group(self, group: Group) -> tuple[Array, Array]:
        """Return a group's nodes and edges, with the pieces of each divided edge in its place."""
        edges = self._mesh.edges
        in_group = np.flatnonzero(self._mesh.among(edges, group.facets))
        is_divided = np.isin(in_group, list(self.chains))
        pieces = [edges[in_group[~is_divided], :2]]
        pieces += [np.array(list(pairwise(self.chains[edge][0]))) for edge in in_group[is_divided]]
        divided = np.concatenate(pieces)
        return np.union1d(group.nodes, divided), divided


def _pieces(outline: Array, weights: Array, corners: Array, corner_heights: Array) -> list[tuple[Array, int]]:
    """Return the nodes and the layer of each piece of a cell, whose `outline` has these weights of its `corners`."""
    points = weights @ (corners - corners[0])
    heights = corner_heights @ weights.T
    for boundary, side, fraction in _crossings(corner_heights):
        crossing = corners[side] - corners[0] + fraction * (corners[(side + 1) % len(corners)] - corners[side])
        heights[boundary, np.linalg.norm(points - crossing, axis=1).argmin()] = 0
    is_in_layer = np.ones((len(heights) + 1, len(outline)), dtype=bool)
    is_in_layer[:-1] &= heights >= 0
    is_in_layer[1:] &= heights <= 0
    return [(nodes, k) for k, mask in enumerate(is_in_layer) for nodes in _as_cells(outline[mask], points[mask])]


def _with_curved_sides(linear: Mesh, ends: Array, middles: Array) -> Mesh:
    """Return a linear mesh made quadratic, with the middle nodes of the edges between these `ends` at `middles`."""
    mesh = linear.quadratic()
    edges = mesh.edges[np.lexsort(np.sort(mesh.edges[:, :2]).T)]
    points = mesh.points.copy()
    points[edges[mesh.among(edges, ends), 2]] = middles[np.lexsort(np.sort(ends).T)]
    if "quad9" in mesh.cells:
        quads = mesh.cells["quad9"]
        points[quads[:, 8]] = 2 * points[quads[:, 4:8]].mean(axis=1) - points[quads[:, :4]].mean(axis=1)
    return Mesh(points, mesh.cells, mesh.regions, mesh.groups, mesh.origin)


def split_along_boundaries(mesh: Mesh, heights: Mapping[int, Array]) -> tuple[Mesh, Array, Array]:
    """Return a quadratic mesh divided along some boundaries, with the parent cell and the layer of each new cell.

    `heights` gives for each cut cell its corners' heights above the boundaries, with the shape (boundaries, corners).
    The boundaries are listed from the top, do not cross, and are straight within a cell. The layer above the first is
    layer 0, and so is all of a cell that is not cut.
    """
    divided = _DividedEdges(mesh, heights)
    is_divided = np.isin(np.arange(len(mesh.edges)), list(divided.chains))
    changed = {*heights, *mesh.side_cells[is_divided[mesh.side_facets]]}
    pieces = []
    for kind, first in mesh.first_cell_numbers().items():
        for cell, corners in enumerate(mesh.cells[kind][:, : CORNERS[kind]], first):
            if cell not in changed:
                pieces.append((corners, cell, 0))
                continue
            corner_heights = heights.get(cell, np.zeros((0, len(corners))))
            own_pieces = _pieces(*divided.outline(cell), mesh.points[corners], corner_heights)
            pieces += [(nodes, cell, layer) for nodes, layer in own_pieces]
    pieces.sort(key=lambda piece: len(piece[0]))
    all_corners, parents, layers = zip(*pieces, strict=True)
    # The old middle nodes are left out, so the others are numbered anew.
    kept = np.unique(np.concatenate(all_corners))
    cells = {kind: [nodes for nodes in all_corners if len(nodes) == CORNERS[kind]] for kind in ("triangle", "quad")}

    def new_group(name: str) -> Group:
        """Return a group of the old mesh as one of the new."""
        nodes, edges = divided.divided_group(mesh.groups[name])
        return replace(mesh.groups[name], nodes=np.flatnonzero(np.isin(kept, nodes)), facets=kept.searchsorted(edges))

    linear = Mesh(
        points=np.array(divided.points)[kept],
        cells={kind: kept.searchsorted(nodes) for kind, nodes in cells.items() if nodes},
        regions={name: np.flatnonzero(np.isin(parents, members)) for name, members in mesh.regions.items()},
        groups=Groups(mesh.groups, new_group),
        origin=mesh.origin,
    )
    whole_edges = mesh.edges[~is_divided]
    ends = kept.searchsorted([*whole_edges[:, :2], *divided.middles])
    middles = np.array([*mesh.points[whole_edges[:, 2]], *divided.middles.values()])
    is_used = linear.among(ends, linear.edges)
    return _with_curved_sides(linear, ends[is_used], middles[is_used]), np.array(parents), np.array(layers)
