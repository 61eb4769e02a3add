"""Wells that are pumped at a given rate.

The water in a well has one level, so each part of its screen yields water in proportion to the soil's horizontal
conductivity there. A screen through sand and clay then draws almost nothing from the clay.
"""

from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.core.formula import Formula
from stochfem.models.flow.outputs import ScreenPart
from stochfem.models.places import Place
from stochfem.models.sample import EvaluationPoints, Gradient, Sample
from stochfem.numerics.fem.conductivity import DIAGONAL
from stochfem.numerics.fem.facets import common_box, edge_rule, everywhere, facet_rule
from stochfem.numerics.fem.seepage import Seepage


def incidence(rows: Array, columns: Array, shape: tuple[int, int]) -> Any:
    """Return the sparse matrix that is 1 at these rows and columns, even if they are listed twice, and 0 elsewhere."""
    return scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape).sign()


def _row_means(matrix: Any) -> Any:
    """Return a sparse matrix with each row divided by its sum."""
    return scipy.sparse.diags_array(1 / matrix.sum(axis=1)) @ matrix


def _cells_around(body: Seepage, parts: Array) -> Any:
    """Return the sparse matrix, shape (parts, cells), that averages over the cells which have a facet, edge or node."""
    node_count = len(body.mesh.points)
    part_nodes = incidence(np.arange(len(parts)).repeat(parts.shape[1]), parts.ravel(), (len(parts), node_count))
    cell_nodes = incidence(body.pair_nodes, body.pair_cells, (node_count, len(body.mesh.cell_boxes)))
    common = (part_nodes @ cell_nodes).tocoo()
    has_part = common.data == part_nodes.sum(axis=1)[common.row]
    return _row_means(incidence(common.row[has_part], common.col[has_part], common.shape))


class PumpedWell:
    """A well that takes a given volume per time out of a box, a surface, a line or a point.

    `number` is its place among the study's boundaries, counted from 1, and `dimension` is 0 for a point, 1 for a line,
    and so on. `nodes` are those at which it takes water, and `cells` marks the cells in or beside which it lies.
    """

    def __init__(self, body: Seepage, number: int, rate: Formula, place: Place) -> None:
        mesh = body.mesh
        self.number = number
        self._body = body
        self._rate = rate
        self._place = place
        # The nodes of each facet or edge of a screen that is no volume, or each of its nodes alone.
        self._parts = np.zeros((0, 1), dtype=int)
        self._is_surface = bool(
            not place.holds_cells(mesh) and (place.boundary_rule(mesh).size or place.interior_rule(mesh).size)
        )
        if place.holds_cells(mesh):
            self.dimension = mesh.axes
        elif self._is_surface or place.line_rule(mesh).size:
            self._parts = place.mean_rule(mesh).facets
            # The axis of a body of revolution is a line in space, and so has the dimension of a point in its section.
            lies_on_axis = body.revolved and mesh.points[self._parts, 0].max() <= mesh.tolerance
            self.dimension = mesh.axes - (1 if self._is_surface and not lies_on_axis else 2)
        else:
            self._parts = place.nodes(mesh)[:, None]
            self.dimension = 0
        self._in_cells = incidence(body.cells, np.arange(len(body.cells)), (len(mesh.cell_boxes), len(body.cells)))
        by_cell = self._screen_weights(everywhere(mesh.axes), self._parts)
        self.nodes = np.flatnonzero(abs(by_cell).sum(axis=1))
        self.cells = np.asarray(abs(by_cell).sum(axis=0) > 0)
        # This matrix turns the conductivity at the Gauss points into nodal weights.
        self._weights = (by_cell @ self._cell_means()).tocsr()
        self._horizontal_entries = DIAGONAL[mesh.axes][:-1]
        self._centre = EvaluationPoints(mesh.points[self.nodes].mean(axis=0, keepdims=True))

    def _cell_means(self) -> Any:
        """Return the sparse matrix that turns values at the Gauss points into their means in the cells."""
        return _row_means(self._in_cells.multiply(self._body.sizes))

    def _screen_weights(self, box: Array, parts: Array) -> Any:
        """Return the nodal weights of the screen within a box, for a unit conductivity in each cell.

        They are a sparse matrix of the shape (nodes, cells). Only these of the screen's facets, edges or nodes count.
        """
        body = self._body
        mesh = body.mesh

        def is_in_box(points: Array) -> Array:
            return np.asarray(np.abs(points - points.clip(*box.T)).max(axis=1) <= mesh.tolerance)

        if self.dimension == mesh.axes:
            is_screen = self._place.cell_mask(mesh) & is_in_box(mesh.cell_boxes.mean(axis=2))
            return body.load_matrix @ self._in_cells.T @ scipy.sparse.diags_array(1.0 * is_screen)
        if parts.shape[1] == 1:
            nodes = parts[is_in_box(mesh.points[parts[:, 0]]), 0]
            at_nodes = incidence(nodes, np.arange(len(nodes)), (len(mesh.points), len(nodes)))
            return at_nodes @ _cells_around(body, nodes[:, None])
        common = common_box(self._place.box(mesh.axes), box, mesh.tolerance)
        rule_on = facet_rule if self._is_surface else edge_rule
        rule = rule_on(mesh, parts[:0] if common is None else parts, common)
        sweeps_surface = body.revolved and self.dimension == 1
        return rule.load_matrix(sweeps_surface) @ _cells_around(body, rule.facets).tocsr()[rule.point_facets]

    def part_at(self, place: Place, index: int) -> ScreenPart | None:
        """Return the part of the screen that lies at a place, or None if it has none there or only touches it.

        `index` is this well's row in `Response.pumped`.
        """
        mesh = self._body.mesh
        if self.dimension == mesh.axes and not place.holds_cells(mesh):
            return None
        parts = self._parts
        if place.group and place.group in mesh.groups:
            parts = parts[np.isin(parts, mesh.groups[place.group].nodes).all(axis=1)]
        by_cell = self._screen_weights(place.box(mesh.axes), parts).sum(axis=0)
        if not by_cell.any():
            return None
        return ScreenPart(index, self._horizontal_entries, by_cell @ self._cell_means(), self._weights.sum(axis=0))

    def _rate_and_weights(self, sample: Sample, properties: Array) -> tuple[float, Array]:
        """Return the rate in one run, and the nodal weights by which it is shared."""
        weights = sum(self._weights @ properties[entry] for entry in self._horizontal_entries)
        return float(np.squeeze(self._centre(self._rate, sample))), np.asarray(weights)

    def __call__(self, sample: Sample, properties: Array) -> Array:
        """Return the water that the well takes at each node of the mesh, in a run with these properties."""
        rate, weights = self._rate_and_weights(sample, properties)
        return np.asarray(rate * weights / weights.sum())

    def add_gradient(
        self, gradient: Gradient, sample: Sample, properties: Array, d_pumped: Array, d_properties: Array
    ) -> None:
        """Add the effect of the rate to the gradient, and that of the conductivities to `d_properties`.

        `d_pumped` holds the output's derivatives by the result of a call.
        """
        rate, weights = self._rate_and_weights(sample, properties)
        d_rate = d_pumped @ weights / weights.sum()
        gradient.add_formula(self._centre, self._rate, d_rate)
        d_properties[self._horizontal_entries] += rate / weights.sum() * (d_pumped - d_rate) @ self._weights
