"""The water that passes a line of the mesh.

The equations give the water that leaves at a node, and the water that each cell passes to each of its nodes. Both add
up exactly. Only where a line takes part of what passes a node does the flux in the cells decide which part.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.fem.edges import EVERYWHERE, EdgeRule, edge_rule
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.seepage import Seepage


@dataclass(frozen=True)
class Flowing:
    """One run: the flux at the Gauss points, and the water that a given head takes out at each node."""

    body: Seepage
    flux: Array
    taken: Array

    @cached_property
    def cell_flux(self) -> Array:
        """The mean in each cell, shape (cells, 2)."""
        sums = [np.bincount(self.body.cells, self.body.areas * values) for values in (*self.flux, 1)]
        return np.asarray(np.column_stack(sums[:2]) / sums[2][:, None])

    @cached_property
    def passed(self) -> Array:
        return self.body.cell_outflows(self.flux)


def _left_cells(mesh: Mesh, edges: Array) -> Array:
    """The cell that has each edge as a side in this direction."""
    keys = mesh.sides[:, :2].astype(np.int64) @ [len(mesh.points), 1]
    order = np.argsort(keys)
    wanted = edges[:, :2].astype(np.int64) @ [len(mesh.points), 1]
    return np.asarray(mesh.side_cells[order[np.searchsorted(keys[order], wanted)]])


def _shares(part: EdgeRule, whole: EdgeRule) -> Array:
    """How much of each node's shape function along the whole lies along the part."""
    total = whole.integrals.sum(axis=1)
    return np.asarray(part.integrals.sum(axis=1) / np.where(total != 0, total, 1))


class _Sampled:
    """The sum over the nodes of `counted` times the integral of N q . n, with the mean q of the given cells."""

    def __init__(self, body: Seepage, rule: EdgeRule, cells: Array, counted: Array) -> None:
        weights = (counted @ rule.over(body.revolved))[:, None] * rule.normals
        used = weights.any(axis=1)
        self._body, self._cells, self._weights = body, cells.repeat(3)[used], weights[used]

    def by_flux(self) -> Array:
        body, areas = self._body, np.bincount(self._body.cells, self._body.areas)
        by_cell = np.array([np.bincount(self._cells, own, len(areas)) for own in self._weights.T]) / areas
        return np.asarray(by_cell[:, body.cells] * body.areas)

    def __call__(self, run: Flowing) -> float:
        return float((run.cell_flux[self._cells] * self._weights).sum()) if len(self._cells) else 0.0


class Outlet:
    """What the given heads take out through the part of some boundary edges that lies in a box.

    `heads` are all the boundary edges with a given head. `counted` weighs each node's part, and `whole` are nodes whose
    water counts whatever its way, by their weights.
    """

    def __init__(self, body: Seepage, heads: Array, edges: Array, box: Array, counted: Array, whole: Array) -> None:
        mesh, self.edges, self.box, self.counted = body.mesh, edges, box, counted
        every, own = edge_rule(mesh, heads, EVERYWHERE), edge_rule(mesh, heads[mesh.among(heads, edges)], box)
        shares = _shares(own, every)
        partial = np.where(np.abs(shares - 1) > 1e-9, counted, 0)
        self._body, self._weights = body, counted * shares + whole
        self._own = _Sampled(body, own, _left_cells(mesh, own.edges), partial)
        self._every = _Sampled(body, every, _left_cells(mesh, every.edges), partial * shares)

    def __call__(self, run: Flowing) -> float:
        return float(self._weights @ run.taken) + self._own(run) - self._every(run)

    @cached_property
    def by_flux(self) -> Array:
        """Its slopes by the flux at the Gauss points."""
        return np.asarray(self._body.through_outflow(self._weights) + self._own.by_flux() - self._every.by_flux())

    @property
    def by_taken(self) -> Array:
        return np.asarray(self._weights)


def drain(body: Seepage, heads: Array, drains: Array, edges: Array, box: Array) -> Outlet:
    """For some of the `drains`: edges inside the mesh with a given head, which take water from both sides."""
    faces = np.concatenate([heads, drains, np.column_stack([drains[:, 1::-1], drains[:, 2:]])])
    count = len(body.mesh.points)
    return Outlet(body, np.unique(faces, axis=0), edges, box, np.ones(count), np.zeros(count))


def _chains(mesh: Mesh, edges: Array) -> list[list[int]]:
    """The edges as lines of nodes. A loop ends where it starts."""
    neighbours: dict[int, list[int]] = defaultdict(list)
    for start, end in edges[:, :2].tolist():
        neighbours[start].append(end)
        neighbours[end].append(start)
    chains = []
    for node in sorted(neighbours, key=lambda node: (len(neighbours[node]) <= 2, len(neighbours[node]))):
        if len(neighbours[node]) > 2:
            x, y = mesh.points[node]
            raise InputError(f"this line forks at ({x:.8g}, {y:.8g}), so it has no two sides; name one branch")
        chain = [node]
        while neighbours[chain[-1]]:
            chain.append(neighbours[chain[-1]].pop())
            neighbours[chain[-1]].remove(chain[-2])
        if chain[1:]:
            chains.append(chain)
    return chains


def _directed(mesh: Mesh, edges: Array) -> Array:
    """The edges, turned so that water counts from their left to their right.

    That is along +x for a line that is more upright than level, else along +y, and out of a loop.
    """
    forward: set[tuple[int, int]] = set()
    for chain in _chains(mesh, edges):
        x, y = (mesh.points[chain] - mesh.points[chain[0]]).T
        if chain[0] == chain[-1]:
            keep = x[:-1] @ y[1:] > x[1:] @ y[:-1]
        else:
            keep = y[-1] > 0 if abs(y[-1]) >= abs(x[-1]) - mesh.tolerance else x[-1] < 0
        nodes = chain if keep else chain[::-1]
        forward |= set(pairwise(nodes))
    return np.array([row if (row[0], row[1]) in forward else [row[1], row[0], *row[2:]] for row in edges.tolist()])


def _fans(mesh: Mesh, line: Array, left: Array, right: Array) -> dict[int, set[int]]:
    """For each node of the line at which it parts the cells around in two: those on its left."""
    sides = np.flatnonzero(np.isin(mesh.sides[:, :2], line).any(axis=1) & ~mesh.among(mesh.sides, line))
    links: dict[int, dict[int, set[int]]] = defaultdict(lambda: defaultdict(set))
    for side in sides.tolist():
        for node in mesh.sides[side, :2].tolist():
            links[node][mesh.side_edges[side]].add(int(mesh.side_cells[side]))
    fans = {}
    for node in np.unique(line).tolist():
        here = (line == node).any(axis=1)
        fan = set(left[here].tolist())
        while (grown := fan.union(*(pair for pair in links[node].values() if pair & fan))) != fan:
            fan = grown
        if fan.isdisjoint(right[here].tolist()):
            fans[node] = fan
    return fans


class Crossing:
    """The water that crosses edges inside the mesh, within a box, but for `outlet`, which must be taken from it.

    What the cells on the left pass to a node of the line either crosses it, or leaves by the boundary on that side.
    """

    def __init__(self, body: Seepage, heads: Array, edges: Array, box: Array) -> None:
        self._body, mesh = body, body.mesh
        line = _directed(mesh, edges)
        part = edge_rule(mesh, line, box)
        line = part.edges
        left, right = _left_cells(mesh, line), _left_cells(mesh, line[:, 1::-1])
        fans, counted = _fans(mesh, line, left, right), np.zeros(len(mesh.points))
        whole = edge_rule(mesh, line, EVERYWHERE)
        counted[list(fans)] = _shares(part, whole)[list(fans)]
        self._rows = np.array(
            [
                row
                for row in np.flatnonzero(np.isin(body.corner_nodes, list(fans))).tolist()
                if body.corner_cells[row] in fans[body.corner_nodes[row]]
            ],
            dtype=int,
        )
        self._weights = counted[body.corner_nodes[self._rows]]
        # The flux in the cells decides where the line ends inside an edge, or inside the mesh, where water goes round.
        ends = np.where(np.abs(counted - 1) > 1e-9, 0.5, 0)
        self._ends = [
            _Sampled(body, rule, cells, weights)
            for rule, weights in ((part, ends), (whole, -ends * counted))
            for cells in (left, right)
        ]
        beside = [
            side
            for side in mesh.boundary_sides.tolist()
            if any(mesh.side_cells[side] in fans.get(node, ()) for node in mesh.sides[side, :2].tolist())
        ]
        wells = np.where(np.isin(np.arange(len(counted)), heads), 0, counted / 2)
        self.outlet = Outlet(body, heads, mesh.sides[np.array(beside, dtype=int)], EVERYWHERE, counted, wells)

    def __call__(self, run: Flowing) -> float:
        return float(self._weights @ run.passed[self._rows]) + sum(end(run) for end in self._ends)

    @cached_property
    def by_flux(self) -> Array:
        by_passed = np.bincount(self._rows, self._weights, len(self._body.corner_nodes))
        return np.asarray(self._body.through_cell_outflows(by_passed) + sum(end.by_flux() for end in self._ends))
