"""The boundary conditions of a flow model on its mesh, and the discharges that are counted through them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError, within
from stochfem.core.formula import Formula
from stochfem.models.flow.outputs import DischargeOperator, Inflow, Response
from stochfem.models.flow.spec import Boundary
from stochfem.models.flow.wells import PumpedWell
from stochfem.models.meshed_model import MeshedModel
from stochfem.models.place_cautions import constraint_cautions, off_mesh_cautions
from stochfem.models.places import Place
from stochfem.models.sample import EvaluationPoints, Gradient, Sample
from stochfem.models.supports import Resultant, split_by_support
from stochfem.numerics.fem.discharge import Crossing, Outlet, drain
from stochfem.numerics.fem.facets import FacetRule, common_box, everywhere, facet_rule
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.seepage import Seepage


@dataclass(frozen=True)
class PlacedBoundary:
    """A prescribed head or inflow on the mesh."""

    number: int
    """Its place among the study's boundaries, counted from 1."""
    place: Place
    formula: Formula
    rule: FacetRule
    """The quadrature rule on its sides on the mesh's boundary."""
    points: EvaluationPoints
    """The points at which its formula is evaluated: the nodes of a head, or the rule's points for an inflow."""
    nodes: Array
    """The nodes whose head it prescribes, or at which its water enters."""

    def values(self, sample: Sample) -> Array:
        """Return the head or the inflow at each of the `points` in one run."""
        return np.full(len(self.points.points), self.points(self.formula, sample))


def _placed_head(model: MeshedModel, number: int, head: Formula, place: Place) -> PlacedBoundary:
    """Return a prescribed head with its sides and nodes, and record it for the sketch."""
    mesh = model.mesh
    nodes = place.nodes_on_this_side(mesh)
    if model.is_axisymmetric and mesh.points[nodes, 0].max() <= mesh.tolerance:
        raise InputError("this lies on the axis, where no water can pass; start the mesh at the radius of the well")
    sides = place.boundary_rule(mesh).facets
    rule = facet_rule(mesh, sides[np.isin(sides[:, : mesh.side_type.corner_count], nodes).all(axis=1)])
    model.add_sketch_line(f"boundary {number}", rule, place)
    return PlacedBoundary(number, place, head, rule, EvaluationPoints(mesh.points[nodes]), nodes)


def _placed_inflow(model: MeshedModel, number: int, inflow: Formula, place: Place) -> PlacedBoundary:
    """Return a prescribed inflow with its quadrature rule, and record it for the sketch."""
    mesh = model.mesh
    is_region = place.group in mesh.regions and place.group not in mesh.groups
    if is_region or (not place.boundary_rule(mesh).size and len(place.nodes_or_empty(mesh))):
        raise InputError(
            "an inflow is per area of the mesh's boundary, and this place has none; name a part of the boundary, or "
            "for a well give the volume per time that it takes out as 'pumping'"
        )
    rule = model.add_loaded_boundary(place, f"boundary {number}")
    return PlacedBoundary(number, place, inflow, rule, EvaluationPoints(rule.points), np.unique(rule.facets))


def _wall_of_box(mesh: Mesh, nodes: Array) -> FacetRule:
    """Return the quadrature rule on the facets between the cells that have only these nodes, and the other cells."""
    is_outside = np.bincount(mesh.side_cells, ~np.isin(mesh.sides, nodes).all(axis=1)) > 0
    is_wall = np.ones(len(mesh.facets), dtype=bool)
    for cells in (is_outside, ~is_outside):
        is_wall &= np.bincount(mesh.side_facets, cells[mesh.side_cells], len(mesh.facets)) > 0
    return facet_rule(mesh, mesh.facets[is_wall])


def node_mask(mesh: Mesh, parts: Sequence[Array]) -> Array:
    """Return for each node whether it occurs in one of these arrays of nodes."""
    is_listed = np.zeros(len(mesh.points), dtype=bool)
    for nodes in parts:
        is_listed[nodes] = True
    return is_listed


class Boundaries:
    """All the boundary conditions of a flow model, and the seepage problem, `body`, that they pose.

    Setting them up records their cautions and their lines of the sketch in the model.
    """

    def __init__(self, model: MeshedModel, specs: Sequence[Boundary]) -> None:
        mesh = self._mesh = model.mesh
        self.heads: list[PlacedBoundary] = []
        self.inflows: list[PlacedBoundary] = []
        for i, spec in enumerate(specs):
            with within("boundaries", i, "at"):
                if spec.head:
                    self.heads.append(_placed_head(model, i + 1, spec.head, spec.at))
                elif spec.inflow:
                    self.inflows.append(_placed_inflow(model, i + 1, spec.inflow, spec.at))
        # Whether each node has a prescribed head.
        self.fixed = node_mask(mesh, [head.nodes for head in self.heads])
        for head in self.heads:
            model.setup_cautions += constraint_cautions(mesh, head.place, f"boundary {head.number}", self.fixed)
        # The sides on the mesh's boundary that have a prescribed head, and whether each node lies on none of them.
        self.head_sides = np.unique(np.concatenate([head.rule.facets for head in self.heads]), axis=0)
        self._is_off_head_sides = ~node_mask(mesh, [self.head_sides])
        with within("mesh"):
            self.body = Seepage(mesh, self.fixed, model.is_axisymmetric)
        self.wells: list[PumpedWell] = []
        for i, spec in enumerate(specs):
            if spec.pumping:
                with within("boundaries", i, "at"):
                    self.wells.append(PumpedWell(self.body, i + 1, spec.pumping, spec.at))
                model.setup_cautions += off_mesh_cautions(mesh, spec.at, f"boundary {i + 1}")
        self._specs = specs

    @cached_property
    def walls(self) -> dict[int, FacetRule]:
        """The faces between the ground and each box of a solid mesh that has a head or is pumped, by its number."""
        mesh = self._mesh
        nodes = {head.number: head.nodes for head in self.heads} | {well.number: well.nodes for well in self.wells}
        boxes = [number for number in nodes if mesh.axes == 3 and self._specs[number - 1].at.holds_cells(mesh)]
        return {number: _wall_of_box(mesh, nodes[number]) for number in boxes}

    @property
    def is_open(self) -> Array:
        """Whether water may enter or leave at each node."""
        return node_mask(self._mesh, [each.nodes for each in (*self.heads, *self.inflows)] + self.well_nodes)

    @property
    def well_nodes(self) -> list[Array]:
        """The nodes of each pumped well."""
        return [well.nodes for well in self.wells]

    def cells_inside_heads(self) -> Array:
        """Return for each cell whether it lies in a box whose head is given, as in a well or a lake."""
        body = self.body
        is_inside = np.zeros(len(self._mesh.cell_boxes), dtype=bool)
        for head in self.heads:
            if head.place.holds_cells(self._mesh):
                is_inside |= np.bincount(body.pair_cells, ~np.isin(body.pair_nodes, head.nodes)) == 0
        return is_inside

    # The values in one run

    def prescribed_heads(self, sample: Sample) -> Array:
        """Return the prescribed head at each node, which is 0 where there is none."""
        prescribed = np.zeros(len(self.fixed))
        for head in self.heads:
            prescribed[head.nodes] = head.values(sample)
        return prescribed

    def _nodal_inflow(self, inflow: PlacedBoundary, sample: Sample) -> Array:
        """Return the water that one prescribed inflow brings to each node."""
        return np.asarray(inflow.rule.load_matrix(self.body.revolved) @ inflow.values(sample))

    def nodal_inflow(self, sample: Sample) -> Array:
        """Return the water that the prescribed inflows bring to each node."""
        return sum((self._nodal_inflow(inflow, sample) for inflow in self.inflows), np.zeros(len(self.fixed)))

    def pumped(self, sample: Sample, properties: Array) -> Array:
        """Return the water that each pumped well takes at each node, with the shape (wells, nodes)."""
        return np.reshape([well(sample, properties) for well in self.wells], (-1, len(self.fixed)))

    def add_gradient(self, gradient: Gradient, d_prescribed: Array, d_inflow: Array) -> None:
        """Add to the gradient the effect of the heads and the inflows, given the derivatives by their nodal values."""
        d_prescribed = d_prescribed.copy()
        for head in reversed(self.heads):
            gradient.add_formula(head.points, head.formula, d_prescribed[head.nodes])
            # Where heads meet, the later one holds, so the earlier ones have no effect there.
            d_prescribed[head.nodes] = 0
        for inflow in self.inflows:
            gradient.add_formula(inflow.points, inflow.formula, d_inflow @ inflow.rule.load_matrix(self.body.revolved))

    def water_balance(self, sample: Sample, response: Response) -> list[Resultant]:
        """Return the water that enters through each boundary, which is negative where it leaves.

        A side or a node that several heads share is counted for the last of them, which holds there.
        """
        mesh = self._mesh
        amounts: dict[int, tuple[float, float]] = {}
        last_first = self.heads[::-1]
        masks = [node_mask(mesh, [head.nodes]) for head in last_first]
        counted = self.head_sides[:0]
        for head, wells in zip(last_first, split_by_support(masks, 1.0 * self._is_off_head_sides), strict=True):
            sides = head.rule.facets[~mesh.among(head.rule.facets, counted)]
            outlet = Outlet(self.body, self.head_sides, sides, everywhere(mesh.axes), np.ones(len(wells)), wells)
            amounts[head.number] = (head.rule.size, -outlet(response.flow))
            counted = np.concatenate([counted, sides])
        for inflow in self.inflows:
            amounts[inflow.number] = (inflow.rule.size, self._nodal_inflow(inflow, sample).sum())
        for well, pumped in zip(self.wells, response.pumped, strict=True):
            amounts[well.number] = (0, -pumped.sum())
        for number, wall in self.walls.items():
            size, water = amounts[number]
            amounts[number] = (wall.size or size, water)
        return [
            Resultant(f"boundary {number}", size or None, np.array([water]))
            for number, (size, water) in sorted(amounts.items())
        ]

    # Discharges

    def _inflows_through(self, outlet: Outlet) -> list[Inflow]:
        """Return the parts of the prescribed inflows that enter through an outlet's facets, within its box."""
        mesh = self._mesh
        parts = []
        for inflow in self.inflows:
            box = common_box(inflow.place.box(mesh.axes), outlet.box, mesh.tolerance)
            if box is not None:
                rule = facet_rule(mesh, inflow.rule.facets[mesh.among(inflow.rule.facets, outlet.facets)], box)
                if len(rule.points):
                    weights = outlet.node_weights @ rule.load_matrix(self.body.revolved)
                    parts.append(Inflow(inflow.formula, EvaluationPoints(rule.points), weights))
        return parts

    def _takes_water(self, facets: Array) -> bool:
        """Return whether some facets all have a prescribed head, or all belong to one pumped surface."""
        mesh = self._mesh
        corners = facets[:, : mesh.side_type.corner_count]
        surfaces = [well.nodes for well in self.wells if well.dimension == mesh.axes - 1]
        return bool(self.fixed[corners].all()) or any(np.isin(corners, nodes).all() for nodes in surfaces)

    def discharge_operator(self, place: Place, on_boundary: FacetRule, inside: FacetRule) -> DischargeOperator:
        """Return the operator for the discharge through a boundary, across an inner surface, or into a drain or well.

        The two rules are the place's own.
        """
        mesh = self._mesh
        body = self.body
        box = place.box(mesh.axes)
        if not on_boundary.size and inside.size and not self._takes_water(inside.facets):
            crossing = Crossing(body, self.head_sides, inside.facets, box, self.cells_inside_heads())
            behind = np.array([crossing.well_weights(well.cells) for well in self.wells]) if self.wells else None
            return DischargeOperator(crossing.outlet, self._inflows_through(crossing.outlet), [], crossing, behind)
        ones = np.ones(len(self.fixed))
        is_here = node_mask(mesh, [place.nodes_or_empty(mesh)])
        screens = list(filter(None, (well.part_at(place, i) for i, well in enumerate(self.wells))))
        if on_boundary.size:
            outlet = Outlet(body, self.head_sides, on_boundary.facets, box, ones, is_here * self._is_off_head_sides)
            return DischargeOperator(outlet, self._inflows_through(outlet), screens)
        if not self.fixed[is_here].any() and not screens:
            facet, shape = ("edge", "line") if mesh.axes == 2 else ("face", "surface")
            raise InputError(
                f"no {facet} of the mesh and no given head or pumped well lies here, so no water can be counted; name "
                f"a {shape} of the mesh, such as one at its 'breaks', or the place of a well",
                "at",
            )
        drain_facets = np.concatenate([head.place.interior_rule(mesh).facets for head in self.heads])
        if inside.size and mesh.among(inside.facets, drain_facets).all():
            outlet = drain(body, self.head_sides, drain_facets, inside.facets, box)
        else:
            outlet = Outlet(body, on_boundary.facets, on_boundary.facets, box, ones, is_here)
        return DischargeOperator(outlet, self._inflows_through(outlet), screens)
