"""A flow model, which is set up once for all its runs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError, RunFailed, within
from stochfem.models.base import Variables, scaled
from stochfem.models.flow.gradients import add_material_gradient, solve_adjoint
from stochfem.models.flow.materials import PorousMaterials
from stochfem.models.flow.outputs import HEAD_OUTFLOW, DischargeOperator, Inflow, NodalOperator, Response
from stochfem.models.flow.saturation import GivenHead, is_y_the_elevation, saturation_check
from stochfem.models.flow.spec import Boundary, FlowOutput, FlowSpec
from stochfem.models.meshed_model import MeshedModel
from stochfem.models.place_cautions import constraint_cautions, off_mesh_cautions
from stochfem.models.places import Place
from stochfem.models.protocols import ChecksTheory, HasRoundOff
from stochfem.models.sample import EvaluationPoints, Gradient, Sample, Solved
from stochfem.models.sketch import NodalMap, Sketch
from stochfem.models.supports import Resultant, as_totals, split_by_support
from stochfem.models.theory import TheoryCheck
from stochfem.numerics.fem.discharge import Crossing, FlowSolution, Outlet, drain
from stochfem.numerics.fem.facets import FacetRule, edge_rule, everywhere
from stochfem.numerics.fem.iterative_system import Material
from stochfem.numerics.fem.seepage import Seepage, dispersion

# A line that covers this share of an edge covers all of it, but for rounding.
_WHOLE_EDGE = 0.999
# Layers are lined up with a cell if the cell fills this share of its bounding box, and their dy/dx is at most this.
_RECTANGULAR = 0.99
_LEVEL = 0.01
# Mixing layers in a cell misleads only if their conductivities differ by more than these factors: where the line of a
# discharge ends inside that cell, and where a thin layer crosses it.
_CONTRAST_AT_LINE_END = 2
_CONTRAST_OF_THIN_LAYER = 10
# Two heads that meet at a node make the discharge singular if they differ by this share of the whole drop in head.
_HEAD_JUMP = 0.1
# The round-off in an output, as a share of the largest nodal value of its quantity.
_ROUND_OFF = 1e-10


@dataclass(frozen=True)
class _PlacedBoundary:
    """A boundary condition on the mesh."""

    spec: Boundary
    rule: FacetRule
    """The quadrature rule along its edges on the mesh's boundary."""
    points: EvaluationPoints
    """The points at which its formula is evaluated: the nodes of a head, or the rule's points for an inflow."""
    nodes: Array
    """The nodes whose head it prescribes. An inflow has none."""


def _largest_contrast(contrast_in_run: Callable[[Sample], float], samples: Sequence[Sample]) -> float:
    """Return the largest value of a contrast over those samples whose runs do not fail, and at least 1."""
    largest = 1.0
    for sample in samples:
        with suppress(RunFailed):
            largest = max(largest, contrast_in_run(sample))
    return largest


class FlowModel(MeshedModel, HasRoundOff, ChecksTheory):
    """Steady Darcy flow, followed by the lifetime of the water if an output asks for it."""

    spec: FlowSpec

    def __init__(self, spec: FlowSpec, variables: Variables) -> None:
        super().__init__(spec)
        self.boundaries: list[_PlacedBoundary] = []
        # Whether each node has a prescribed head.
        self.fixed = np.zeros(len(self.mesh.points), dtype=bool)
        for i, boundary in enumerate(spec.boundaries):
            with within("boundaries", i, "at"):
                placed = self._place_boundary(f"boundary {i + 1}", boundary)
            self.boundaries.append(placed)
            self.fixed[placed.nodes] = True
        # The edges of the mesh's boundary that have a prescribed head.
        edges = [placed.rule.facets for placed in self.boundaries if placed.spec.head]
        self.head_edges = np.unique(np.concatenate(edges), axis=0)
        for i, boundary in enumerate(spec.boundaries):
            if boundary.head:
                self.setup_cautions += constraint_cautions(self.mesh, boundary.at, f"boundary {i + 1}", self.fixed)
        with within("mesh"):
            self.body = Seepage(self.mesh, self.fixed, self.is_axisymmetric)
        self.place_materials(self.body)
        self.materials = PorousMaterials(spec.materials, self.zoning, len(self.body.points))
        # For each output that is a discharge, the cells in whose sides its line ends between two nodes.
        self._line_end_cells: dict[str, Array] = {}
        self.output_operators = {}
        for name, output in spec.outputs.items():
            with within("outputs", name):
                self.output_operators[name] = self._output_operator(name, output)

    # Setting up

    def _place_boundary(self, label: str, boundary: Boundary) -> _PlacedBoundary:
        """Return a boundary condition with its edges, points and nodes, and record its line for the sketch."""
        mesh = self.mesh
        if boundary.inflow:
            rule = self.add_loaded_boundary(boundary.at, label)
            return _PlacedBoundary(boundary, rule, EvaluationPoints(rule.points), nodes=np.zeros(0, dtype=int))
        nodes = boundary.at.nodes_on_this_side(mesh)
        if self.is_axisymmetric and mesh.points[nodes, 0].max() <= mesh.tolerance:
            raise InputError("this lies on the axis, where no water can pass; start the mesh at the radius of the well")
        edges = boundary.at.boundary_rule(mesh).facets
        has_both_ends_fixed = np.isin(edges[:, :2], nodes).all(axis=1)
        rule = edge_rule(mesh, edges[has_both_ends_fixed], everywhere(2))
        self.add_sketch_line(label, rule, boundary.at)
        return _PlacedBoundary(boundary, rule, EvaluationPoints(mesh.points[nodes]), nodes)

    def _inflows_through(self, outlet: Outlet) -> list[Inflow]:
        """Return the parts of the prescribed inflows that enter through an outlet's edges, within its box."""
        mesh = self.mesh
        inflows = []
        for boundary in self.boundaries:
            lower = np.maximum(boundary.spec.at.box(mesh.axes)[:, 0], outlet.box[:, 0])
            upper = np.minimum(boundary.spec.at.box(mesh.axes)[:, 1], outlet.box[:, 1])
            if boundary.spec.inflow and (lower <= upper + mesh.tolerance).all():
                common_edges = boundary.rule.facets[mesh.among(boundary.rule.facets, outlet.edges)]
                rule = edge_rule(mesh, common_edges, np.sort(np.column_stack([lower, upper])))
                if len(rule.points):
                    weights = outlet.node_weights @ rule.load_matrix(self.is_axisymmetric)
                    inflows.append(Inflow(boundary.spec.inflow, EvaluationPoints(rule.points), weights))
        return inflows

    def _is_off_head_edges(self) -> Array:
        """Return for each node whether it lies on none of the boundary edges that have a prescribed head."""
        return ~np.isin(np.arange(len(self.mesh.points)), self.head_edges)

    def _discharge_operator(self, name: str, place: Place) -> NodalOperator | DischargeOperator:
        """Return the operator for the discharge through a boundary, across an inner line, or into a drain or well."""
        mesh = self.mesh
        on_boundary = place.boundary_rule(mesh)
        inside = place.interior_rule(mesh)
        is_here = np.zeros(len(mesh.points), dtype=bool)
        is_here[place.nodes_or_empty(mesh)] = True
        rule = on_boundary if on_boundary.size else inside
        self.output_points[name] = np.concatenate([mesh.points[is_here], rule.points])
        self.setup_cautions += off_mesh_cautions(mesh, place, name)
        is_partly_covered = rule.sizes < _WHOLE_EDGE * edge_rule(mesh, rule.facets, everywhere(2)).sizes
        self._line_end_cells[name] = mesh.side_cells[mesh.among(mesh.sides, rule.facets[is_partly_covered])]
        if on_boundary.size:
            self.caution_if_partly_inside(place, name)
            wells = np.where(is_here & self._is_off_head_edges(), 1.0, 0)
            outlet = Outlet(
                self.body, self.head_edges, on_boundary.facets, place.box(mesh.axes), np.ones(len(wells)), wells
            )
            return DischargeOperator(outlet, self._inflows_through(outlet))
        if inside.size and not self.fixed[inside.facets[:, :2]].all():
            crossing = Crossing(self.body, self.head_edges, inside.facets, place.box(mesh.axes))
            return DischargeOperator(crossing.outlet, self._inflows_through(crossing.outlet), crossing)
        if not self.fixed[is_here].any():
            raise InputError(
                "no edge of the mesh and no given head lies here, so no water can be counted; name a line of the mesh, "
                "such as one of its 'breaks'",
                "at",
            )
        head_places = [boundary.at for boundary in self.spec.boundaries if boundary.head]
        drain_edges = np.concatenate([head_place.interior_rule(mesh).facets for head_place in head_places])
        if inside.size and mesh.among(inside.facets, drain_edges).all():
            outlet = drain(self.body, self.head_edges, drain_edges, inside.facets, place.box(mesh.axes))
            return DischargeOperator(outlet, self._inflows_through(outlet))
        return NodalOperator(HEAD_OUTFLOW, np.flatnonzero(is_here), np.ones(is_here.sum()))

    def _mean_weights(self, name: str, place: Place) -> Array:
        """Return each node's weight in the mean over an area or along a line. The weights sum to 1."""
        if place.holds_cells(self.mesh):
            weights = self.body.load_matrix @ place.cell_mask(self.mesh)[self.body.cells]
            self.caution_if_box_cuts_cells(place, name)
        else:
            weights = self.mean_weights(place, name)
        return np.asarray(weights / weights.sum())

    def _output_operator(self, name: str, output: FlowOutput) -> NodalOperator | DischargeOperator:
        """Return the operator that computes an output, and record the points from which it is read."""
        if output.along:
            nodes = output.along.ordered_nodes(self.mesh)
            self.output_points[name] = self.mesh.points[nodes]
            return NodalOperator(output.value, nodes)
        if output.at and output.value == "discharge":
            return self._discharge_operator(name, output.at)
        if output.at:
            weights = self.body.shapes_at(output.at.point(self.mesh))
        elif output.mean:
            weights = self._mean_weights(name, output.mean)
        nodes = np.flatnonzero(weights)
        self.output_points[name] = output.at.point(self.mesh)[None] if output.at else self.mesh.points[nodes]
        return NodalOperator(output.value, nodes, weights[nodes])

    # Solving

    def _nodal_inflow(self, boundary: _PlacedBoundary, sample: Sample) -> Array:
        """Return the water that one prescribed inflow brings to each node."""
        assert boundary.spec.inflow is not None
        values = np.full(len(boundary.points.points), boundary.points(boundary.spec.inflow, sample))
        return np.asarray(boundary.rule.load_matrix(self.is_axisymmetric) @ values)

    def _material(self, sample: Sample) -> Material:
        """Return a run's conductivities, as the solver takes them."""
        return Material(self.materials(sample)[: sum(range(self.mesh.axes + 1))].T.ravel())

    def response(self, sample: Sample) -> Response:
        """Solve one run, and return its heads, fluxes and outflows, and its lifetimes if an output asks for them."""
        self.give_means_to(self.body.system, sample, self._material)
        properties = self.materials(sample)
        prescribed, inflow = np.zeros((2, len(self.fixed)))
        for boundary in self.boundaries:
            if boundary.spec.head:
                prescribed[boundary.nodes] = boundary.points(boundary.spec.head, sample)
            else:
                inflow += self._nodal_inflow(boundary, sample)
        head, flux, outflow = self.body.flow(properties[:3], prescribed, inflow)
        nodal = {"head": head, "discharge": outflow}
        if self.spec.has_lifetime:
            porosity, longitudinal, transverse, diffusion = properties[3:]
            dispersion_tensor = dispersion(flux, longitudinal, transverse, diffusion)
            nodal["lifetime"] = self.body.lifetime(flux, outflow, porosity, dispersion_tensor)
        return Response(nodal, FlowSolution(self.body, flux, outflow + inflow), properties)

    def _outputs(self, sample: Sample, response: Response) -> Mapping[str, Any]:
        """Return the scaled outputs of a run that has this response."""
        values = {name: operator(sample, response) for name, operator in self.output_operators.items()}
        return scaled(self.spec.outputs, values)

    def solve(self, sample: Sample) -> Mapping[str, Any]:
        """Return the heads, lifetimes and discharges that the outputs ask for, in one run."""
        return self._outputs(sample, self.response(sample))

    def _gradient(self, name: str, sample: Sample, response: Response) -> Gradient:
        """Return the gradient of one scalar output by the adjoint method, for the run that was solved last."""
        gradient = Gradient(sample, self.spec.outputs[name].scale)
        d_response = self.output_operators[name].adjoint(gradient, response)
        d_properties, d_prescribed, d_inflow = solve_adjoint(self.body, self.fixed, response, d_response)
        for boundary in reversed(self.boundaries):
            if boundary.spec.head:
                gradient.add_formula(boundary.points, boundary.spec.head, d_prescribed[boundary.nodes])
                # Where heads meet, the later one holds, so the earlier ones have no effect there.
                d_prescribed[boundary.nodes] = 0
            else:
                d_values = d_inflow @ boundary.rule.load_matrix(self.is_axisymmetric)
                gradient.add_formula(boundary.points, boundary.spec.inflow, d_values)
        add_material_gradient(gradient, sample, self.materials, d_properties)
        return gradient

    def solve_with_gradients(self, sample: Sample) -> Solved:
        """Return the outputs of one run, and the adjoint gradient of each scalar output."""
        response = self.response(sample)
        scalars = [name for name, output in self.spec.outputs.items() if not output.along]
        gradients = {name: self._gradient(name, sample, response) for name in scalars}
        return self._outputs(sample, response), gradients

    # Cautions

    def cautions(self, samples: Sequence[Sample]) -> list[Caution]:
        """Return the cautions of any mesh, and those on heads that jump, on unresolved layers and on suction."""
        cautions = super().cautions(samples)
        has_discharge = bool(self._line_end_cells)
        if has_discharge:
            with suppress(RunFailed):
                cautions += self._head_jump_cautions(samples[0])
        for name, cells in self._line_end_cells.items():
            if len(cells):
                contrast = _largest_contrast(partial(self._contrast_in_cells, cells), samples)
                if contrast > _CONTRAST_AT_LINE_END:
                    cautions.append(Cause.SPLIT_CELL.caution(name, name=name, contrast=contrast))
        contrast = _largest_contrast(self._oblique_layer_contrast, samples)
        if contrast > _CONTRAST_OF_THIN_LAYER:
            cautions.append(Cause.OBLIQUE_LAYER.caution(contrast=contrast))
        cautions += self._lifetime_cautions(samples)
        with suppress(RunFailed):
            cautions += self._suction_cautions(samples)
        return cautions

    def _suction_cautions(self, samples: Sequence[Sample]) -> list[Caution]:
        """Return a caution for the first of these runs in which water flows above the water table, if there is one."""
        for sample in samples:
            cautions = self.check_theory(sample, samples[0], when="").cautions()
            if cautions:
                return cautions
        return []

    def check_theory(self, sample: Sample, means: Sample, when: str) -> TheoryCheck:
        """Return what follows if water flows above the water table in this run. Only a vertical section is checked."""
        given_heads = [
            GivenHead(*np.broadcast_arrays(placed.points.points[:, 1], placed.points(placed.spec.head, means)))
            for placed in self.boundaries
            if placed.spec.head
        ]
        if not is_y_the_elevation(given_heads, *self.mesh.box[1]):
            return TheoryCheck()
        response = self.response(sample)
        outputs = self._outputs(sample, response)
        discharges = {name: outputs[name] for name, output in self.spec.outputs.items() if output.value == "discharge"}
        return saturation_check(self.body, response, discharges, when)

    def _contrast_in_cells(self, cells: Array, sample: Sample) -> float:
        """Return the largest ratio between the conductivities of layers that share one of these cells in a run."""
        mixed = self.materials.mixed_points(sample)
        return mixed.contrast(np.isin(self.body.cells[mixed.rows], cells))

    def _oblique_layer_contrast(self, sample: Sample) -> float:
        """Return the largest ratio of conductivities in a cell that a thin layer crosses obliquely, and may leak."""
        mixed = self.materials.mixed_points(sample)
        cells = self.body.cells[mixed.rows]
        cell_areas = np.bincount(self.body.cells, self.body.sizes)[cells]
        box_areas = np.diff(self.mesh.cell_boxes[cells]).prod(axis=(1, 2))
        is_rectangular = cell_areas > _RECTANGULAR * box_areas
        is_inclined = np.abs(self.zoning.inclinations(sample)[mixed.layered_rows]) > _LEVEL
        is_thin = self.zoning.has_thin_layer(sample)[mixed.layered_rows]
        return mixed.contrast(is_thin & (~is_rectangular | is_inclined))

    def _outputs_of_mixed_cells(self, low: Array, high: Array) -> tuple[str, ...]:
        """Return the outputs that suffer if layers are mixed in the cells that span these levels.

        On a rectangle, level layers pass the right amount of water, so only lifetimes and heads inside those cells do.
        """
        names = []
        for name, output in self.spec.outputs.items():
            y = self.output_points[name][:, 1, None]
            is_inside = ((y > low + self.mesh.tolerance) & (y < high - self.mesh.tolerance)).any()
            if self.spec.mesh.file or output.value == "lifetime" or (output.value == "head" and is_inside):
                names.append(name)
        return tuple(names)

    def _thin_layer_contrast(self, sample: Sample) -> float:
        """Return the largest ratio of conductivities in a cell that holds part of a thin layer."""
        mixed = self.materials.mixed_points(sample)
        return mixed.contrast(self.zoning.has_thin_layer(sample)[mixed.layered_rows])

    def _lifetime_cautions(self, samples: Sequence[Sample]) -> Iterator[Caution]:
        """Yield a caution for each lifetime if a thin layer shares cells with another of a very different conductivity.

        The laminate passes the right amount of water, but at one speed for all of its layers.
        """
        lifetimes = [name for name, output in self.spec.outputs.items() if output.value == "lifetime"]
        contrast = _largest_contrast(self._thin_layer_contrast, samples) if lifetimes else 1
        if contrast > _CONTRAST_OF_THIN_LAYER:
            why = f"and the water has one speed in cells whose layers differ in K by a factor of {contrast:.0f}"
            yield from (Cause.MIXED_CELL.caution(name, name=name, why=why) for name in lifetimes)

    def _head_jump_cautions(self, sample: Sample) -> Iterator[Caution]:
        """Yield a caution for each two boundaries that prescribe very different heads at the same node."""
        heads = np.full((len(self.boundaries), len(self.fixed)), np.nan)
        for i, boundary in enumerate(self.boundaries):
            if boundary.spec.head:
                heads[i, boundary.nodes] = boundary.points(boundary.spec.head, sample)
        for first, second in combinations(range(len(heads)), 2):
            whole_drop = np.nanmax(heads) - np.nanmin(heads)
            jumps = np.abs(heads[first] - heads[second]) > _HEAD_JUMP * whole_drop
            if jumps.any():
                x, y = self.mesh.points[jumps.argmax()]
                caution = Cause.HEADS_DIFFER.caution(first=first + 1, second=second + 1, x=x, y=y)
                yield caution.replaced(affects=self._discharges_at(np.array([x, y])))

    def _discharges_at(self, point: Array) -> tuple[str, ...]:
        """Return the names of the discharges whose lines include a node at this point."""
        distances = {name: np.abs(self.output_points[name] - point).max(axis=1) for name in self._line_end_cells}
        return tuple(name for name in distances if distances[name].min() <= self.mesh.tolerance)

    # Describing the model

    def round_off(self, sample: Sample) -> dict[str, float]:
        """Return each output's round-off error, as a share of the largest nodal value of its quantity in this run."""
        nodal = self.response(sample).nodal
        return {
            name: _ROUND_OFF * abs(output.scale) * np.abs(nodal[output.value]).max()
            for name, output in self.spec.outputs.items()
        }

    def _water_balance(self, sample: Sample, response: Response) -> list[Resultant]:
        """Return the water that enters through each boundary, which is negative where it leaves.

        An edge or a node that several heads share is counted for the last of them, which holds there.
        """
        node_count = len(self.fixed)
        last_first = list(enumerate(self.boundaries))[::-1]
        masks = [np.isin(np.arange(node_count), boundary.nodes) for _, boundary in last_first]
        wells_by_boundary = split_by_support(masks, np.where(self._is_off_head_edges(), 1.0, 0))
        counted_edges = self.head_edges[:0]
        resultants = []
        for (i, boundary), wells in zip(last_first, wells_by_boundary, strict=True):
            if boundary.spec.head:
                edges = boundary.rule.facets[~self.mesh.among(boundary.rule.facets, counted_edges)]
                outlet = Outlet(self.body, self.head_edges, edges, everywhere(2), np.ones(node_count), wells)
                water = -outlet(response.flow)
                counted_edges = np.concatenate([counted_edges, edges])
            else:
                water = self._nodal_inflow(boundary, sample).sum()
            resultants.append(Resultant(f"boundary {i + 1}", boundary.rule.size or None, np.array([water])))
        return resultants[::-1]

    def sketch(self, sample: Sample) -> Sketch:
        """Return the mesh with its boundaries, maps of the head and the lifetime, and the water balance in one run."""
        response = self.response(sample)
        lifetime_maps = [
            NodalMap(title="lifetime", values=response.nodal["lifetime"] * output.scale, logarithmic=True, output=name)
            for name, output in self.spec.outputs.items()
            if output.value == "lifetime"
        ]
        return self.geometry_sketch(sample).replaced(
            marks={"given head": np.flatnonzero(self.fixed)},
            maps=[*lifetime_maps[:1], NodalMap(title="head", values=response.nodal["head"])],
            totals=as_totals(["water in"], self._water_balance(sample, response)),
        )
