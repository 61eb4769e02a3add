"""The discharge through a surface of the mesh in a seepage problem. In a plane mesh, the surface is a line.

The finite element equations give the water that leaves at each node, and the water that each cell passes to each of
its nodes. Both conserve mass exactly, so discharges are sums of them. The less accurate flux in the cells is used only
where a surface takes just a part of the water that passes a node, to decide how large that part is.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.fem.facets import UNEVEN_FACES, FacetRule, area_shares, everywhere, facet_rule
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.orientation import oriented_sides
from stochfem.numerics.fem.seepage import Seepage

# A fraction that differs from 1 by less than this is 1, but for round-off.
_FRACTION_TOLERANCE = 1e-9


@dataclass(frozen=True)
class FlowSolution:
    """The flow in one run of a seepage problem, from which discharges are computed."""

    body: Seepage
    flux: Array
    """The Darcy flux at the Gauss points, shape (axes, points)."""
    head_outflow: Array
    """The water that a prescribed head takes out of the mesh at each node. It is zero at the other nodes."""

    @cached_property
    def cell_flux(self) -> Array:
        """The mean flux in each cell, shape (cells, axes)."""
        body = self.body
        integrals = [np.bincount(body.cells, body.sizes * component) for component in self.flux]
        cell_sizes = np.bincount(body.cells, body.sizes)
        return np.asarray(np.column_stack(integrals) / cell_sizes[:, None])

    @cached_property
    def cell_outflows(self) -> Array:
        """The water that each cell passes to each of its nodes, in the order of `Seepage.pair_nodes`."""
        return self.body.cell_outflows(self.flux)


def _cells_of(mesh: Mesh, sides: Array) -> Array:
    """Return the number of the cell to which each of some rows of `Mesh.sides` belongs."""
    candidates = np.flatnonzero(mesh.among(mesh.sides, sides))
    cells = dict(zip(map(tuple, mesh.sides[candidates].tolist()), mesh.side_cells[candidates], strict=True))
    return np.array([cells[tuple(side)] for side in sides.tolist()], dtype=int)


def _nodal_fractions(mesh: Mesh, part: FacetRule, whole: FacetRule) -> Array:
    """Return the fraction of each node's water that passes through `part`, if the flux through `whole` is uniform.

    It is the ratio of the integrals of the node's shape function. On faces where such an integral may vanish, it is
    the ratio of the areas around the node.
    """
    of_part, of_whole = (
        (area_shares(rule) if mesh.side_kind in UNEVEN_FACES else rule.integrals).sum(axis=1) for rule in (part, whole)
    )
    return np.asarray(of_part / np.where(of_whole != 0, of_whole, 1))


class _FluxIntegral:
    """The discharge through some facets as estimated from the mean flux q in one cell beside each facet.

    It is the sum over the nodes of `node_weights` times the integral of N q . n over the facets of `rule`.
    """

    def __init__(self, body: Seepage, rule: FacetRule, cells: Array, node_weights: Array) -> None:
        weighted_normals = (node_weights @ rule.load_matrix(body.revolved))[:, None] * rule.normals
        is_used = weighted_normals.any(axis=1)
        self._body = body
        self._cells = cells[rule.point_facets[is_used]]
        self._weighted_normals = weighted_normals[is_used]

    def derivative_wrt_flux(self) -> Array:
        """Return this discharge's derivative with respect to the flux at the Gauss points, shape (axes, points)."""
        body = self._body
        cell_sizes = np.bincount(body.cells, body.sizes)
        wrt_cell_flux = [np.bincount(self._cells, weights, len(cell_sizes)) for weights in self._weighted_normals.T]
        densities = np.array(wrt_cell_flux) / cell_sizes
        return np.asarray(densities[:, body.cells] * body.sizes)

    def __call__(self, flow: FlowSolution) -> float:
        """Return this discharge in one run."""
        if not len(self._cells):
            return 0.0
        return float((flow.cell_flux[self._cells] * self._weighted_normals).sum())


class Outlet:
    """The discharge that prescribed heads take out through the part of some `facets` that lies in a `box`.

    `head_sides` are all the sides on the boundary that have a prescribed head. The part of each node's water that
    leaves through the outlet is multiplied by `node_weights`. `well_weights` adds that multiple of all the water of a
    node, which serves nodes such as wells that have a head but lie on no side with one.
    """

    def __init__(
        self, body: Seepage, head_sides: Array, facets: Array, box: Array, node_weights: Array, well_weights: Array
    ) -> None:
        mesh = body.mesh
        self.facets = facets
        self.box = box
        self.node_weights = node_weights
        all_heads = facet_rule(mesh, head_sides)
        outlet = facet_rule(mesh, head_sides[mesh.among(head_sides, facets)], box)
        fractions = _nodal_fractions(mesh, outlet, all_heads)
        self._body = body
        self._outflow_weights = node_weights * fractions + well_weights
        # The water of a node on the outlet's rim is first divided by size, as if the flux were uniform there. The
        # difference between these two integrals corrects that.
        rim_weights = np.where(np.abs(fractions - 1) > _FRACTION_TOLERANCE, node_weights, 0)
        self._by_cell_flux = _FluxIntegral(body, outlet, _cells_of(mesh, outlet.facets), rim_weights)
        self._by_size = _FluxIntegral(body, all_heads, _cells_of(mesh, all_heads.facets), rim_weights * fractions)

    def __call__(self, flow: FlowSolution) -> float:
        """Return the discharge through the outlet in one run, positive out of the mesh."""
        return float(self._outflow_weights @ flow.head_outflow) + self._by_cell_flux(flow) - self._by_size(flow)

    @cached_property
    def derivative_wrt_flux(self) -> Array:
        """The derivative of the discharge with respect to the flux at the Gauss points, shape (axes, points)."""
        through_nodes = self._body.outflow_adjoint(self._outflow_weights)
        return np.asarray(
            through_nodes + self._by_cell_flux.derivative_wrt_flux() - self._by_size.derivative_wrt_flux()
        )

    @property
    def derivative_wrt_head_outflow(self) -> Array:
        """The derivative of the discharge with respect to the water that the heads take out at each node."""
        return np.asarray(self._outflow_weights)


def drain(body: Seepage, head_sides: Array, drain_facets: Array, facets: Array, box: Array) -> Outlet:
    """Return the Outlet for the discharge into the part of a drain that consists of `facets` and lies in the box.

    `drain_facets` are all the facets inside the mesh that have a prescribed head. They take water from both sides.
    """
    mesh = body.mesh
    sides = np.concatenate([head_sides, mesh.sides[mesh.among(mesh.sides, drain_facets)]])
    return Outlet(body, sides, facets, box, np.ones(len(mesh.points)), np.zeros(len(mesh.points)))


def _pair_numbers(body: Seepage, sides: Array) -> Array:
    """Return the index in `Seepage.pair_nodes` of each node of the sides with these numbers, in the side's cell."""
    mesh = body.mesh
    keys = body.pair_cells.astype(np.int64) * len(mesh.points) + body.pair_nodes
    wanted = mesh.side_cells[sides, None].astype(np.int64) * len(mesh.points) + mesh.sides[sides]
    order = np.argsort(keys, kind="stable")
    # A collapsed cell has several pairs with the same node, and the first stands for them all.
    return np.asarray(order[np.searchsorted(keys[order], wanted)])


def _pairs_behind(body: Seepage, behind: Array, ahead: Array) -> Array:
    """Return a mask of the pairs of a node of a surface and a cell around that node which lies behind the surface.

    `behind` and `ahead` hold the numbers of the two sides of each of its facets. A node is left out if the surface
    does not separate its cells, as where the surface ends inside the mesh.
    """
    mesh = body.mesh
    nodes = np.unique(mesh.sides[behind])
    touches_surface = np.isin(mesh.sides, nodes).any(axis=1)
    open_sides = np.flatnonzero(touches_surface & ~np.isin(mesh.side_facets, mesh.side_facets[behind]))
    # In this graph the pairs come first, and two are linked through a node of a facet that both their cells have.
    pair_count = len(body.pair_nodes)
    facet_nodes = mesh.side_facets[open_sides, None].astype(np.int64) * len(mesh.points) + mesh.sides[open_sides]
    links = pair_count + np.unique(facet_nodes.ravel(), return_inverse=True)[1]
    size = pair_count + len(links)
    ends = (_pair_numbers(body, open_sides).ravel(), links)
    graph = scipy.sparse.coo_array((np.ones(len(links)), ends), shape=(size, size))
    labels = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    pairs_behind = _pair_numbers(body, behind)
    reaches_ahead = np.isin(labels[pairs_behind], labels[_pair_numbers(body, ahead)])
    is_separated = ~np.isin(body.pair_nodes, body.pair_nodes[pairs_behind[reaches_ahead]])
    keys = body.pair_cells.astype(np.int64) * len(mesh.points) + body.pair_nodes
    return np.isin(keys, keys[np.isin(labels[:pair_count], labels[pairs_behind]) & is_separated])


class Crossing:
    """The discharge across the part of some interior `facets` that lies in a `box`, with the sign of `oriented_sides`.

    The water that the cells behind the surface pass to one of its nodes either crosses it, or leaves the mesh on that
    side. Calling the object gives the sum of both, so the caller must subtract the discharge of `outlet`. `head_sides`
    are all the sides on the boundary with a prescribed head, and `well_cells` marks the cells that a head fills.
    """

    def __init__(self, body: Seepage, head_sides: Array, facets: Array, box: Array, well_cells: Array) -> None:
        self._body = body
        mesh = body.mesh
        behind, ahead = oriented_sides(mesh, facet_rule(mesh, facets, box).facets)
        in_box = facet_rule(mesh, mesh.sides[behind], box)
        whole_facets = facet_rule(mesh, mesh.sides[behind])
        is_behind = _pairs_behind(body, behind, ahead)
        self._pairs = np.flatnonzero(is_behind)
        nodes = body.pair_nodes[self._pairs]
        fractions = np.zeros(len(mesh.points))
        fractions[nodes] = _nodal_fractions(mesh, in_box, whole_facets)[nodes]
        self._fractions = fractions
        self._pair_weights = fractions[nodes]

        # Where the surface ends inside a facet, or inside the mesh so that water can go round it, the mean of the
        # fluxes in the cells on its two sides decides how much crosses.
        rim_weights = np.where(np.abs(fractions - 1) > _FRACTION_TOLERANCE, 0.5, 0)
        self._rim_corrections = []
        for rule, weights in ((in_box, rim_weights), (whole_facets, -rim_weights * fractions)):
            has_part = mesh.among(mesh.sides[behind], rule.facets)
            for sides in (behind, ahead):
                self._rim_corrections.append(_FluxIntegral(body, rule, mesh.side_cells[sides[has_part]], weights))

        well_weights = np.where(np.isin(np.arange(len(fractions)), head_sides), 0, self.well_weights(well_cells))
        outlet_sides = mesh.boundary[is_behind[_pair_numbers(body, mesh.boundary_sides)].any(axis=1)]
        self.outlet = Outlet(body, head_sides, outlet_sides, everywhere(mesh.axes), fractions, well_weights)

    def well_weights(self, well_cells: Array) -> Array:
        """Return the share of what a well takes at each node that is counted by a call, but does not cross.

        It is all the water if the well's cells at that node lie behind the surface, and none if they lie ahead.
        Otherwise the well draws half of its water from each side.
        """
        body = self._body
        in_well = well_cells[body.pair_cells]
        counts = np.bincount(body.pair_nodes, in_well, len(self._fractions))
        counts_behind = np.bincount(body.pair_nodes[self._pairs], in_well[self._pairs], len(self._fractions))
        return np.asarray(self._fractions * (1 + np.sign(counts_behind) - np.sign(counts - counts_behind)) / 2)

    def __call__(self, flow: FlowSolution) -> float:
        """Return the water that reaches the surface from behind in one run, including what leaves through `outlet`."""
        at_nodes = float(self._pair_weights @ flow.cell_outflows[self._pairs])
        return at_nodes + sum(correction(flow) for correction in self._rim_corrections)

    @cached_property
    def derivative_wrt_flux(self) -> Array:
        """The derivative of a call's result with respect to the flux at the Gauss points, shape (axes, points)."""
        wrt_cell_outflows = np.bincount(self._pairs, self._pair_weights, len(self._body.pair_nodes))
        through_nodes = self._body.cell_outflows_adjoint(wrt_cell_outflows)
        through_rim = sum(correction.derivative_wrt_flux() for correction in self._rim_corrections)
        return np.asarray(through_nodes + through_rim)
