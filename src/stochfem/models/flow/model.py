"""A flow model, which is set up once for all its runs."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from stochfem.core.arrays import AXES, Array
from stochfem.core.cautions import Caution
from stochfem.core.errors import RunFailed, within
from stochfem.models.base import Variables, scaled
from stochfem.models.flow.boundaries import Boundaries
from stochfem.models.flow.gradients import add_material_gradient, solve_adjoint
from stochfem.models.flow.layer_cautions import cells_at_rim, layer_cautions
from stochfem.models.flow.lifetimes import has_stagnation, jump_cautions, lies_on_a_wall, weighted_nodes
from stochfem.models.flow.materials import CONDUCTIVITY, TRANSPORT, PorousMaterials
from stochfem.models.flow.outputs import DischargeOperator, NodalOperator, Response
from stochfem.models.flow.saturation import GivenHead, is_level_the_elevation, saturation_check
from stochfem.models.flow.singularities import (
    head_jump_cautions,
    is_free_of_singularities,
    oscillation_cautions,
    pumped_well_cautions,
    thin_head_cautions,
)
from stochfem.models.flow.spec import FlowOutput, FlowSpec
from stochfem.models.layered_model import ModelWithLayers
from stochfem.models.layers import Cut, Layers
from stochfem.models.place_cautions import off_mesh_cautions
from stochfem.models.places import Place
from stochfem.models.protocols import ChecksTheory, HasRoundOff
from stochfem.models.sample import Gradient, Sample, Solved
from stochfem.models.sketch import NodalMap, Sketch
from stochfem.models.supports import as_totals
from stochfem.models.theory import TheoryCheck
from stochfem.numerics.fem.discharge import FlowSolution
from stochfem.numerics.fem.iterative_system import Material
from stochfem.numerics.fem.lifetime import LifetimeEquation
from stochfem.numerics.fem.mesh import Mesh

# The round-off in an output, as a share of the largest nodal value of its quantity.
_ROUND_OFF = 1e-10


class FlowModel(ModelWithLayers, HasRoundOff, ChecksTheory):
    """Steady Darcy flow, followed by the lifetime of the water if an output asks for it."""

    spec: FlowSpec

    def __init__(self, spec: FlowSpec, variables: Variables, mesh: Mesh | None = None) -> None:
        super().__init__(spec, variables, mesh)
        spec.check_formulas(variables, AXES[: self.mesh.axes])
        self.boundaries = Boundaries(self, spec.boundaries)
        self.body = self.boundaries.body
        self.place_materials(self.body)
        for i, boundary in enumerate(spec.boundaries):
            if boundary.pumping and boundary.at.holds_cells(self.mesh):
                self.caution_if_box_cuts_cells(boundary.at, f"boundary {i + 1}")
        self.layers = Layers(self.zoning, self.body)
        self.materials = PorousMaterials(spec.materials, self.zoning, len(self.body.points), self.mesh.axes)
        self._lifetime = None
        if spec.has_lifetime:
            self._lifetime = LifetimeEquation(self.body, self.boundaries.is_open, self.boundaries.cells_inside_heads())
        # For each output that is a discharge, its nodes, and the cells in whose sides it ends between nodes.
        self._discharge_nodes: dict[str, Array] = {}
        self._rim_cells: dict[str, Array] = {}
        self.output_operators = {}
        for name, output in spec.outputs.items():
            with within("outputs", name):
                self.output_operators[name] = self._output_operator(name, output)

    # Setting up

    def _discharge_operator(self, name: str, place: Place) -> DischargeOperator:
        """Return the operator for a discharge, and record its place and the cautions on that."""
        mesh = self.mesh
        on_boundary = place.boundary_rule(mesh)
        inside = place.interior_rule(mesh)
        rule = on_boundary if on_boundary.size else inside
        nodes = self._discharge_nodes[name] = place.nodes_or_empty(mesh)
        self.output_points[name] = np.concatenate([mesh.points[nodes], rule.points])
        self._rim_cells[name] = cells_at_rim(mesh, rule, place)
        self.setup_cautions += off_mesh_cautions(mesh, place, name)
        if on_boundary.size:
            self.caution_if_partly_inside(place, name)
        return self.boundaries.discharge_operator(place, on_boundary, inside)

    def _mean_weights(self, name: str, place: Place) -> Array:
        """Return each node's weight in the mean over a volume, an area or a line. The weights sum to 1."""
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

    def _material(self, sample: Sample) -> Material:
        """Return a run's conductivities, as the solver takes them."""
        return Material(self.materials(sample)[CONDUCTIVITY].T.ravel())

    def _flow(self, sample: Sample) -> Response:
        """Solve the flow of one run, and return its heads, fluxes and outflows."""
        self.give_means_to(self.body.system, sample, self._material)
        properties = self.materials(sample)
        pumped = self.boundaries.pumped(sample, properties)
        inflow = self.boundaries.nodal_inflow(sample) - pumped.sum(axis=0)
        head, flux, outflow = self.body.flow(properties[CONDUCTIVITY], self.boundaries.prescribed_heads(sample), inflow)
        flow = FlowSolution(self.body, flux, outflow + inflow)
        return Response({"head": head, "discharge": outflow}, flow, properties, pumped)

    def response(self, sample: Sample) -> Response:
        """Solve one run, and return its heads, fluxes and outflows, and its lifetimes if an output asks for them."""
        response = self._flow(sample)
        if self._lifetime:
            transport = response.properties[TRANSPORT]
            nodal = response.nodal
            nodal["lifetime"] = self._lifetime.solve(response.flow.flux, nodal["discharge"], transport)
        return response

    def _outputs(self, sample: Sample, response: Response) -> Mapping[str, Any]:
        """Return the scaled outputs of a run that has this response."""
        values = {name: operator(sample, response) for name, operator in self.output_operators.items()}
        return scaled(self.spec.outputs, values)

    def solve(self, sample: Sample) -> Mapping[str, Any]:
        """Return the heads, lifetimes and discharges that the outputs ask for, in one run."""
        return self._outputs(sample, self.response(sample))

    def _gradient(self, name: str, sample: Sample, response: Response) -> Gradient:
        """Return the gradient of one scalar output by the adjoint method, for the run that was solved last."""
        boundaries = self.boundaries
        gradient = Gradient(sample, self.spec.outputs[name].scale)
        d_response = self.output_operators[name].adjoint(gradient, response)
        d_properties, d_prescribed, d_inflow = solve_adjoint(self._lifetime, boundaries.fixed, response, d_response)
        boundaries.add_gradient(gradient, d_prescribed, d_inflow)
        for k, well in enumerate(boundaries.wells):
            d_pumped = -d_inflow if d_response.pumped is None else d_response.pumped[k] - d_inflow
            well.add_gradient(gradient, sample, response.properties, d_pumped, d_properties)
        add_material_gradient(gradient, sample, self.materials, d_properties)
        return gradient

    def solve_with_gradients(self, sample: Sample) -> Solved:
        """Return the outputs of one run, and the adjoint gradient of each scalar output."""
        response = self.response(sample)
        scalars = [name for name, output in self.spec.outputs.items() if not output.along]
        gradients = {name: self._gradient(name, sample, response) for name in scalars}
        return self._outputs(sample, response), gradients

    def is_sure_to_converge(self, output: str, sample: Sample) -> bool:
        """Return whether an output of a solid mesh has a limit as the cells shrink.

        In the plane, the error budget has enough meshes to see that for itself.
        """
        if self.mesh.axes == 2:
            return False
        if any(self.vanishes_at_a_node(material.K, self._variables) for material in self.spec.materials):
            return False
        if not is_free_of_singularities(self.boundaries, self.output_operators[output]):
            return False
        return self.spec.outputs[output].value != "lifetime" or self._is_lifetime_finite(output, sample)

    def _is_lifetime_finite(self, name: str, sample: Sample) -> bool:
        """Return whether a lifetime is not taken on a streamline that may end where the water stands still.

        A single such streamline does not make the mean over a volume or a surface infinite.
        """
        output = self.spec.outputs[name]
        operator = self.output_operators[name]
        assert isinstance(operator, NodalOperator)
        if output.mean and output.mean.holds_cells(self.mesh):
            return True
        nodes = weighted_nodes(operator)
        parts = nodes[None] if output.at else nodes[:, None]
        if output.mean:
            parts = output.mean.mean_rule(self.mesh).facets
        if lies_on_a_wall(self.boundaries, parts):
            return False
        if output.mean and not output.mean.line_rule(self.mesh).size:
            return True
        try:
            return not has_stagnation(self.boundaries, self._flow(sample).flow.flux)
        except RunFailed:
            return False

    # Cautions

    def cautions(self, samples: Sequence[Sample]) -> list[Caution]:
        """Return the cautions of any mesh, and those on heads that jump, on wells, layers, lifetimes and suction."""
        cautions = super().cautions(samples)
        boundaries = self.boundaries
        outputs = self.spec.outputs
        if self._discharge_nodes:
            with suppress(RunFailed):
                cautions += head_jump_cautions(boundaries, samples[0], self._discharge_nodes)
        with suppress(RunFailed):
            cautions += thin_head_cautions(boundaries, outputs, map(self._flow, samples))
        with suppress(RunFailed):
            cautions += pumped_well_cautions(boundaries, self.output_operators, lambda: self._flow(samples[0]))
        lifetimes = [name for name, output in outputs.items() if output.value == "lifetime"]
        cautions += layer_cautions(boundaries, self.materials, samples, self._rim_cells, lifetimes)
        with suppress(RunFailed):
            cautions += self._lifetime_cautions(samples)
        with suppress(RunFailed):
            cautions += self._suction_cautions(samples)
        return cautions

    def _lifetime_cautions(self, samples: Sequence[Sample]) -> Iterator[Caution]:
        """Yield the cautions on lifetimes that swing from node to node in some of these runs."""
        operators = {
            name: operator
            for name, operator in self.output_operators.items()
            if isinstance(operator, NodalOperator) and operator.quantity == "lifetime"
        }
        means = [name for name in operators if self.spec.outputs[name].mean]
        # The outputs that have not drawn each of the two cautions yet.
        nodes = {name: operator.nodes for name, operator in operators.items() if name not in means}
        in_solid = operators if self.mesh.axes == 3 else {}
        for sample in samples:
            if not nodes and not in_solid:
                return
            response = self.response(sample)
            swings = list(oscillation_cautions(self.body, nodes, response))
            jumps = list(jump_cautions(self.body, self.zoning.shares(sample), in_solid, means, response))
            yield from swings + jumps
            nodes = {name: nodes[name] for name in nodes if all(each.about != name for each in swings)}
            in_solid = {name: in_solid[name] for name in in_solid if all(each.about != name for each in jumps)}

    def _suction_cautions(self, samples: Sequence[Sample]) -> list[Caution]:
        """Return a caution for the first of these runs in which water flows above the water table, if there is one."""
        for sample in samples:
            cautions = self.check_theory(sample, samples[0], when="").cautions()
            if cautions:
                return cautions
        return []

    def check_theory(self, sample: Sample, means: Sample, when: str) -> TheoryCheck:
        """Return what follows if water flows above the water table in this run. A plan view is not checked."""
        given_heads = [GivenHead(head.points.points[:, -1], head.values(means)) for head in self.boundaries.heads]
        if not is_level_the_elevation(given_heads, *self.mesh.box[-1]):
            return TheoryCheck()
        response = self._flow(sample)
        discharges = {
            name: self.spec.outputs[name].scale * self.output_operators[name](sample, response)
            for name in self._discharge_nodes
        }
        return saturation_check(self.body, response, discharges, when)

    def _contrast(self, sample: Sample, cuts: list[Cut]) -> float:
        """Return the largest ratio between the conductivities of layers that share these cells."""
        mixed = self.materials.mixed_points(sample)
        cells = np.concatenate([cut.block.first + cut.rows for cut in cuts])
        return float(mixed.contrasts()[np.isin(self.body.cells[mixed.rows], cells)].max(initial=1))

    def _outputs_of_mixed_cells(self, low: Array, high: Array) -> tuple[str, ...]:
        """Return the outputs that suffer if layers are mixed in the cells that span these levels.

        On a grid, level layers pass the right amount of water, so only lifetimes and heads inside those cells do.
        """
        names = []
        for name, output in self.spec.outputs.items():
            levels = self.output_points[name][:, -1, None]
            is_inside = ((levels > low + self.mesh.tolerance) & (levels < high - self.mesh.tolerance)).any()
            if self.spec.mesh.file or output.value == "lifetime" or (output.value == "head" and is_inside):
                names.append(name)
        return tuple(names)

    # Describing the model

    def round_off(self, sample: Sample) -> dict[str, float]:
        """Return each output's round-off error, as a share of the largest nodal value of its quantity in this run."""
        nodal = self.response(sample).nodal
        return {
            name: _ROUND_OFF * abs(output.scale) * np.abs(nodal[output.value]).max()
            for name, output in self.spec.outputs.items()
        }

    def sketch(self, sample: Sample) -> Sketch:
        """Return the mesh with its boundaries, maps of the head and the lifetime, and the water balance in one run."""
        response = self.response(sample)
        lifetime_maps = [
            NodalMap(title="lifetime", values=response.nodal["lifetime"] * output.scale, logarithmic=True, output=name)
            for name, output in self.spec.outputs.items()
            if output.value == "lifetime"
        ]
        marks = {"given head": np.flatnonzero(self.boundaries.fixed)}
        if self.boundaries.wells:
            marks["pumped"] = np.unique(np.concatenate(self.boundaries.well_nodes))
        for number, boundary in enumerate(self.spec.boundaries, 1):
            for rule in (boundary.at.line_rule(self.mesh), self.boundaries.walls.get(number)):
                if rule and rule.size:
                    self.add_sketch_line(f"boundary {number}", rule, boundary.at)
        return self.geometry_sketch(sample).replaced(
            marks=marks,
            maps=[*lifetime_maps[:1], NodalMap(title="head", values=response.nodal["head"])],
            totals=as_totals(["water in"], self.boundaries.water_balance(sample, response), self.sketch_patches),
        )
