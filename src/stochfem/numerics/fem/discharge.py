"""The discharge through a line of the mesh in a seepage problem.

The finite element equations give the water that leaves at each node, and the water that each cell passes to each of
its nodes. Both conserve mass exactly, so discharges are sums of them. The less accurate flux in the cells is used only
where a line takes just a part of the water that passes a node, to decide how large that part is.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.fem.facets import FacetRule, edge_rule, everywhere
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.seepage import Seepage

# A fraction that differs from 1 by less than this is 1, but for round-off.
_FRACTION_TOLERANCE = 1e-9


@dataclass(frozen=True)
class FlowSolution:
    """The flow in one run of a seepage problem, from which discharges are computed."""

    body: Seepage
    flux: Array
    """The Darcy flux at the Gauss points, shape (2, points)."""
    head_outflow: Array
    """The water that a prescribed head takes out of the mesh at each node. It is zero at the other nodes."""

    @cached_property
    def cell_flux(self) -> Array:
        """The mean flux in each cell, shape (cells, 2)."""
        body = self.body
        integrals = [np.bincount(body.cells, body.sizes * component) for component in self.flux]
        cell_areas = np.bincount(body.cells, body.sizes)
        return np.asarray(np.column_stack(integrals) / cell_areas[:, None])

    @cached_property
    def cell_outflows(self) -> Array:
        """The water that each cell passes to each of its nodes, in the order of `Seepage.pair_nodes`."""
        return self.body.cell_outflows(self.flux)


def _left_cells(mesh: Mesh, edges: Array) -> Array:
    """Return the number of the cell on the left of each directed edge."""
    side_keys = mesh.sides[:, :2].astype(np.int64) @ [len(mesh.points), 1]
    edge_keys = edges[:, :2].astype(np.int64) @ [len(mesh.points), 1]
    order = np.argsort(side_keys)
    return np.asarray(mesh.side_cells[order[np.searchsorted(side_keys[order], edge_keys)]])


def _nodal_fractions(part: FacetRule, whole: FacetRule) -> Array:
    """Return, for each node, the integral of its shape function along `part` divided by that along `whole`."""
    totals = whole.integrals.sum(axis=1)
    return np.asarray(part.integrals.sum(axis=1) / np.where(totals != 0, totals, 1))


class _FluxIntegral:
    """The discharge through some edges as estimated from the mean flux q in one cell beside each edge.

    It is the sum over the nodes of `node_weights` times the integral of N q . n along the edges of `rule`.
    """

    def __init__(self, body: Seepage, rule: FacetRule, cells: Array, node_weights: Array) -> None:
        weighted_normals = (node_weights @ rule.load_matrix(body.revolved))[:, None] * rule.normals
        is_used = weighted_normals.any(axis=1)
        self._body = body
        self._cells = cells.repeat(3)[is_used]
        self._weighted_normals = weighted_normals[is_used]

    def derivative_wrt_flux(self) -> Array:
        """Return the derivative of this discharge with respect to the flux at the Gauss points, shape (2, points)."""
        body = self._body
        cell_areas = np.bincount(body.cells, body.sizes)
        wrt_cell_flux = [np.bincount(self._cells, weights, len(cell_areas)) for weights in self._weighted_normals.T]
        per_area = np.array(wrt_cell_flux) / cell_areas
        return np.asarray(per_area[:, body.cells] * body.sizes)

    def __call__(self, flow: FlowSolution) -> float:
        """Return this discharge in one run."""
        if not len(self._cells):
            return 0.0
        return float((flow.cell_flux[self._cells] * self._weighted_normals).sum())


class Outlet:
    """The discharge that prescribed heads take out through the part of some boundary `edges` that lies in a `box`.

    `head_edges` are all the boundary edges with a prescribed head. The part of each node's water that leaves through
    the outlet is multiplied by `node_weights`. `well_weights` adds that multiple of all the water of a node, which
    serves nodes such as wells that have a head but lie on no edge with one.
    """

    def __init__(
        self, body: Seepage, head_edges: Array, edges: Array, box: Array, node_weights: Array, well_weights: Array
    ) -> None:
        mesh = body.mesh
        self.edges = edges
        self.box = box
        self.node_weights = node_weights
        all_heads = edge_rule(mesh, head_edges, everywhere(2))
        outlet = edge_rule(mesh, head_edges[mesh.among(head_edges, edges)], box)
        fractions = _nodal_fractions(outlet, all_heads)
        self._body = body
        self._outflow_weights = node_weights * fractions + well_weights
        # The water of a node at the outlet's end is first divided by length, as if the flux were uniform there. The
        # difference between these two integrals corrects that.
        end_weights = np.where(np.abs(fractions - 1) > _FRACTION_TOLERANCE, node_weights, 0)
        self._by_cell_flux = _FluxIntegral(body, outlet, _left_cells(mesh, outlet.facets), end_weights)
        self._by_length = _FluxIntegral(body, all_heads, _left_cells(mesh, all_heads.facets), end_weights * fractions)

    def __call__(self, flow: FlowSolution) -> float:
        """Return the discharge through the outlet in one run, positive out of the mesh."""
        return float(self._outflow_weights @ flow.head_outflow) + self._by_cell_flux(flow) - self._by_length(flow)

    @cached_property
    def derivative_wrt_flux(self) -> Array:
        """The derivative of the discharge with respect to the flux at the Gauss points, shape (2, points)."""
        through_nodes = self._body.outflow_adjoint(self._outflow_weights)
        return np.asarray(
            through_nodes + self._by_cell_flux.derivative_wrt_flux() - self._by_length.derivative_wrt_flux()
        )

    @property
    def derivative_wrt_head_outflow(self) -> Array:
        """The derivative of the discharge with respect to the water that the heads take out at each node."""
        return np.asarray(self._outflow_weights)


def drain(body: Seepage, head_edges: Array, drain_edges: Array, edges: Array, box: Array) -> Outlet:
    """Return the Outlet for the discharge into the part of a drain that consists of `edges` and lies in the box.

    `drain_edges` are all the edges inside the mesh that have a prescribed head. They take water from both sides.
    """
    reversed_drains = np.column_stack([drain_edges[:, 1::-1], drain_edges[:, 2:]])
    faces = np.unique(np.concatenate([head_edges, drain_edges, reversed_drains]), axis=0)
    node_count = len(body.mesh.points)
    return Outlet(body, faces, edges, box, np.ones(node_count), np.zeros(node_count))


def _node_chains(mesh: Mesh, edges: Array) -> list[list[int]]:
    """Return the edges joined into polylines, each a list of nodes. A loop ends with the node at which it starts.

    Raise an InputError if three or more edges meet at a node.
    """
    neighbours: dict[int, list[int]] = defaultdict(list)
    for start, end in edges[:, :2].tolist():
        neighbours[start].append(end)
        neighbours[end].append(start)
    chains = []
    # Forks are visited first, then the ends of open lines, and last the nodes that may lie on loops.
    for node in sorted(neighbours, key=lambda node: (len(neighbours[node]) <= 2, len(neighbours[node]))):
        if len(neighbours[node]) > 2:
            x, y = mesh.points[node]
            raise InputError(f"this line forks at ({x:.8g}, {y:.8g}), so it has no two sides; name one branch")
        chain = [node]
        while neighbours[chain[-1]]:
            chain.append(neighbours[chain[-1]].pop())
            neighbours[chain[-1]].remove(chain[-2])
        if len(chain) > 1:
            chains.append(chain)
    return chains


def _oriented_edges(mesh: Mesh, edges: Array) -> Array:
    """Return the edges, each directed so that a positive discharge crosses it from its left to its right.

    A positive discharge goes along +x for a line that is more vertical than horizontal, along +y for any other open
    line, and out of a loop.
    """
    forward_pairs: set[tuple[int, int]] = set()
    for chain in _node_chains(mesh, edges):
        x, y = (mesh.points[chain] - mesh.points[chain[0]]).T
        if chain[0] == chain[-1]:
            # By the shoelace formula, this holds for an anticlockwise loop.
            is_forward = x[:-1] @ y[1:] > x[1:] @ y[:-1]
        elif abs(y[-1]) >= abs(x[-1]) - mesh.tolerance:
            is_forward = y[-1] > 0
        else:
            is_forward = x[-1] < 0
        forward_pairs |= set(pairwise(chain if is_forward else chain[::-1]))
    oriented = []
    for start, end, *middle in edges.tolist():
        oriented.append([start, end, *middle] if (start, end) in forward_pairs else [end, start, *middle])
    return np.array(oriented)


def _cells_left_of_nodes(mesh: Mesh, line: Array, left_cells: Array, right_cells: Array) -> dict[int, set[int]]:
    """Return a mapping from each node of a line of edges to the cells around that node on the left of the line.

    A node is left out if the line does not separate its cells, as where the line ends inside the mesh. `left_cells`
    and `right_cells` hold the two cells beside each edge of the line.
    """
    touches_line = np.isin(mesh.sides[:, :2], line).any(axis=1) & ~mesh.among(mesh.sides, line)
    # For each node, and each edge at that node that is not on the line, these are the cells that share the edge.
    adjacent_cells: dict[int, dict[int, set[int]]] = defaultdict(lambda: defaultdict(set))
    for side in np.flatnonzero(touches_line).tolist():
        for node in mesh.sides[side, :2].tolist():
            adjacent_cells[node][mesh.side_facets[side]].add(int(mesh.side_cells[side]))
    cells_on_left = {}
    for node in np.unique(line).tolist():
        has_node = (line == node).any(axis=1)
        cells = _connected_cells(set(left_cells[has_node].tolist()), list(adjacent_cells[node].values()))
        if cells.isdisjoint(right_cells[has_node].tolist()):
            cells_on_left[node] = cells
    return cells_on_left


def _connected_cells(cells: set[int], adjacent_pairs: list[set[int]]) -> set[int]:
    """Return the cells together with all those that can be reached from them through pairs of adjacent cells."""
    while True:
        grown = cells.union(*(pair for pair in adjacent_pairs if pair & cells))
        if grown == cells:
            return cells
        cells = grown


def _boundary_edges_on_left(mesh: Mesh, cells_on_left: dict[int, set[int]]) -> Array:
    """Return the boundary edges that touch a node of a line and belong to one of that node's cells on the left."""
    sides = []
    for side in mesh.boundary_sides.tolist():
        cell = mesh.side_cells[side]
        if any(cell in cells_on_left.get(node, ()) for node in mesh.sides[side, :2].tolist()):
            sides.append(side)
    return np.asarray(mesh.sides[np.array(sides, dtype=int)])


class Crossing:
    """The discharge across the part of some interior `edges` that lies in a `box`.

    The water that the cells on the left pass to a node of the line either crosses the line, or leaves through the
    boundary on that side. Calling the object gives the sum of both, so the caller must subtract the discharge of
    `outlet`. `head_edges` are all the boundary edges with a prescribed head.
    """

    def __init__(self, body: Seepage, head_edges: Array, edges: Array, box: Array) -> None:
        self._body = body
        mesh = body.mesh
        in_box = edge_rule(mesh, _oriented_edges(mesh, edges), box)
        line = in_box.facets
        whole_edges = edge_rule(mesh, line, everywhere(2))
        left_cells = _left_cells(mesh, line)
        right_cells = _left_cells(mesh, line[:, 1::-1])
        cells_on_left = _cells_left_of_nodes(mesh, line, left_cells, right_cells)
        nodes = list(cells_on_left)
        fractions = np.zeros(len(mesh.points))
        fractions[nodes] = _nodal_fractions(in_box, whole_edges)[nodes]

        pairs_on_line = np.flatnonzero(np.isin(body.pair_nodes, nodes)).tolist()
        pairs_on_left = [k for k in pairs_on_line if body.pair_cells[k] in cells_on_left[body.pair_nodes[k]]]
        self._pairs = np.array(pairs_on_left, dtype=int)
        self._pair_weights = fractions[body.pair_nodes[self._pairs]]

        # Where the line ends inside an edge, or inside the mesh so that water can go round it, the mean of the fluxes
        # in the cells on its two sides decides how much crosses.
        end_weights = np.where(np.abs(fractions - 1) > _FRACTION_TOLERANCE, 0.5, 0)
        self._end_corrections = []
        for rule, weights in ((in_box, end_weights), (whole_edges, -end_weights * fractions)):
            for cells in (left_cells, right_cells):
                self._end_corrections.append(_FluxIntegral(body, rule, cells, weights))

        # A well on the line draws half of its water from each side.
        well_weights = np.where(np.isin(np.arange(len(fractions)), head_edges), 0, fractions / 2)
        outlet_edges = _boundary_edges_on_left(mesh, cells_on_left)
        self.outlet = Outlet(body, head_edges, outlet_edges, everywhere(2), fractions, well_weights)

    def __call__(self, flow: FlowSolution) -> float:
        """Return the water that reaches the line from its left in one run, including what leaves through `outlet`."""
        at_nodes = float(self._pair_weights @ flow.cell_outflows[self._pairs])
        return at_nodes + sum(correction(flow) for correction in self._end_corrections)

    @cached_property
    def derivative_wrt_flux(self) -> Array:
        """The derivative of a call's result with respect to the flux at the Gauss points, shape (2, points)."""
        wrt_cell_outflows = np.bincount(self._pairs, self._pair_weights, len(self._body.pair_nodes))
        through_nodes = self._body.cell_outflows_adjoint(wrt_cell_outflows)
        through_ends = sum(correction.derivative_wrt_flux() for correction in self._end_corrections)
        return np.asarray(through_nodes + through_ends)
