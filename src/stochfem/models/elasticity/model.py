"""An elastic model, plane or solid. It is set up once, so that a run only assembles and solves its equations."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import AXES, Array, point_text
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import InputError, RunFailed, within
from stochfem.models.base import Variables, scaled
from stochfem.models.elasticity.likely_mistakes import (
    largest_displacement_cautions,
    settlement_along_y_cautions,
    thickness_cautions,
)
from stochfem.models.elasticity.loads import LoadOperator
from stochfem.models.elasticity.material_cautions import material_cautions
from stochfem.models.elasticity.materials import ElasticValues, Materials
from stochfem.models.elasticity.mixing import boundary_stress_cautions, largest_contrast, mixing_cautions
from stochfem.models.elasticity.outputs import DisplacementOperator, Solution, StressOperator, tilt_operator
from stochfem.models.elasticity.regular_points import is_regular_point
from stochfem.models.elasticity.second_order import second_order_check
from stochfem.models.elasticity.spec import ElasticLoad, ElasticOutput, ElasticSpec
from stochfem.models.layered_model import ModelWithLayers
from stochfem.models.layers import Cut, Layers
from stochfem.models.place_cautions import constraint_cautions, off_mesh_cautions
from stochfem.models.places import Place
from stochfem.models.protocols import ChecksTheory, HasRoundOff
from stochfem.models.sample import EvaluationPoints, Gradient, Sample, Solved
from stochfem.models.sketch import Sketch
from stochfem.models.supports import Resultant, as_totals, split_by_support, support_marks
from stochfem.models.theory import AT_THE_MEANS, TheoryCheck
from stochfem.models.zones import LAYERED, Zoning
from stochfem.numerics.fem.elasticity import ElasticBody, lame, require_supported
from stochfem.numerics.fem.elements import OutputOperators
from stochfem.numerics.fem.iterative_system import Material
from stochfem.numerics.fem.laminate import LayeredCells
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.pressure_smoothing import smoothing_matrix

# A nodal force below this share of the others is round-off.
_NEGLIGIBLE_FORCE = 1e-6
# A point within so many of the mesh's tolerances from a node counts as that node, where a stress may be singular.
_TOLERANCES_TO_NODE = 100
# The round-off in an output, as a share of a typical displacement or stress.
_ROUND_OFF = 1e-8


class ElasticModel(ModelWithLayers, HasRoundOff, ChecksTheory):
    """A linear elastic body in three dimensions, in plane strain, in plane stress, or with axial symmetry."""

    spec: ElasticSpec

    def __init__(self, spec: ElasticSpec, variables: Variables, mesh: Mesh | None = None) -> None:
        super().__init__(spec, variables, mesh)
        self._directions = AXES[: self.mesh.axes]
        if self.is_axisymmetric and spec.thickness != 1:
            raise InputError(
                "an axisymmetric model is a full circle, and has no thickness; remove this key", "thickness"
            )
        self.is_plane_stress = self.analysis == "stress"
        # Masks of the fixed unknowns, with the shapes (supports, nodes, axes) and (nodes, axes).
        self.fixed_by_support = self._support_masks()
        self.fixed = self.fixed_by_support.sum(axis=0) > 0
        self._check_supports()
        with within("mesh"):
            self.body = ElasticBody(self.mesh, self.fixed, self.is_axisymmetric)
        self.place_materials(self.body)
        self.body.ratios = self._constant_lame_ratios()
        has_firm_base = any(material.bottom for material in spec.materials) and self.body.has_firm_base()
        self.layers = Layers(self.zoning, self.body, has_firm_base)
        self.materials = Materials(spec.materials, self.zoning, self.layers, self.body.cells, self.is_plane_stress)
        self._has_weight = any(material.weight for material in spec.materials)
        self.loads: list[LoadOperator] = []
        # The length or the area of the boundary on which each distributed load acts, by its label.
        self._loaded_sizes: dict[str, float] = {}
        for i, load in enumerate(spec.loads):
            with within("loads", i, "at"):
                self.loads.append(self._load_operator(f"load {i + 1}", load))
        self.output_operators: dict[str, DisplacementOperator | StressOperator] = {}
        # The nodes among which each `largest` output is sought.
        self._searched_nodes: dict[str, Array] = {}
        for name, output in spec.outputs.items():
            with within("outputs", name):
                build_operator = self._stress_operator if output.stress else self._displacement_operator
                self.output_operators[name] = build_operator(name, output)

    # Setting up

    def _support_masks(self) -> Array:
        """Return which unknowns each support fixes, with the shape (supports, nodes, axes)."""
        masks = np.zeros((len(self.spec.supports), *self.mesh.points.shape), dtype=bool)
        for i, support in enumerate(self.spec.supports):
            with within("supports", i, "at"):
                masks[i, support.at.nodes_on_this_side(self.mesh)] = np.isin(self._directions, support.fix)
        return masks

    def _check_supports(self) -> None:
        """Record cautions for supports that do not match the mesh, and raise an InputError for a mechanism."""
        for i, support in enumerate(self.spec.supports):
            directions = self.fixed_by_support[i].any(axis=0)
            is_fixed_alike = self.fixed[:, directions].all(axis=1)
            self.setup_cautions += constraint_cautions(self.mesh, support.at, f"support {i + 1}", is_fixed_alike)
        with within("supports"):
            require_supported(self.mesh, self.fixed, self.is_axisymmetric)

    def _constant_lame_ratios(self) -> Array | None:
        """Return lambda / mu at the Gauss points if that is sure to be the same in every run, and else None."""
        materials = self.spec.materials
        layers_differ = len({material.nu for material in materials if not material.region}) > 1
        if layers_differ or any(material.nu.names for material in materials):
            return None
        poisson = np.empty(len(self.body.points))
        for i, material in enumerate(materials):
            nu = material.nu({})
            if not -1 < nu < 0.5:
                remedy = "for undrained soil take 0.49, on quadratic elements"
                raise InputError(f"Poisson's ratio must lie between -1 and 0.5; {remedy}", "materials", i, "nu")
            poisson[self.zoning.rows[i if material.region else LAYERED]] = nu
        lam, mu = lame(np.ones(1), poisson, self.is_plane_stress)
        return np.asarray(lam / mu)

    def _load_operator(self, label: str, load: ElasticLoad) -> LoadOperator:
        """Return the operator that gives a load's nodal forces, and record a distributed load for the sketch."""
        if load.force:
            point = load.at.point(self.mesh)
            to_nodes = self.body.shapes_at(point)[:, None] / self.spec.thickness
            return LoadOperator(load, EvaluationPoints(point[None]), to_nodes, normals=np.zeros((1, len(point))))
        rule = self.add_loaded_boundary(load.at, label, self.fixed[:, -1])
        self._loaded_sizes[label] = rule.size
        return LoadOperator(load, EvaluationPoints(rule.points), rule.load_matrix(self.is_axisymmetric), rule.normals)

    def _add_search_place(self, name: str, place: Place) -> tuple[Array, Array]:
        """Record the place in which an output's largest value is sought, and return its nodes and the cells to use."""
        mesh = self.mesh
        if place.holds_cells(mesh):
            self.caution_if_box_cuts_cells(place, name)
            is_inside = place.cell_mask(mesh)
            cells = np.flatnonzero(is_inside)
            nodes_by_cell_type = []
            for part in self.body.parts:
                is_part_inside = is_inside[part.first : part.first + len(part.nodes)]
                nodes_by_cell_type.append(part.nodes[is_part_inside].ravel())
            nodes = np.unique(np.concatenate(nodes_by_cell_type))
        else:
            self.setup_cautions += off_mesh_cautions(mesh, place, name)
            nodes = place.nodes_on_this_side(mesh)
            cells = np.arange(len(mesh.cell_boxes))
        self._searched_nodes[name] = nodes
        self.output_points[name] = mesh.points[nodes]
        return nodes, cells

    def _displacement_operator(self, name: str, output: ElasticOutput) -> DisplacementOperator:
        """Return the operator that computes a displacement or a tilt, and record the points from which it is read."""
        if output.tilt and output.mean:
            operator = tilt_operator(self.mesh, self.mean_rule(output.mean, name), AXES.index(output.tilt))
            self.output_points[name] = self.mesh.points[operator.nodes]
            return operator
        direction = str(output.displacement)
        sign = -1 if direction.startswith("-") else 1
        axis = AXES.index(direction[-1])
        if output.along:
            nodes = output.along.ordered_nodes(self.mesh)
            self.output_points[name] = self.mesh.points[nodes]
            return DisplacementOperator(nodes, axis, np.full(len(nodes), sign), is_vector=True)
        if output.largest:
            nodes, _ = self._add_search_place(name, output.largest)
            return DisplacementOperator(nodes, axis, np.full(len(nodes), sign), extreme=np.sign(output.scale))
        if output.mean:
            weights = self.mean_weights(output.mean, name)
        elif output.at:
            weights = self.body.shapes_at(output.at.point(self.mesh))
        nodes = np.flatnonzero(weights)
        self.output_points[name] = output.at.point(self.mesh)[None] if output.at else self.mesh.points[nodes]
        return DisplacementOperator(nodes, axis, sign * weights[nodes] / weights.sum())

    def _hoop_matrix(self, interpolation: OutputOperators) -> Any:
        """Return the matrix that turns the nodes' radial displacements u into the hoop strains at some points.

        The hoop strain is u / x, which tends to du/dx on the axis. The matrix is zero unless the model is axisymmetric.
        """
        if not self.is_axisymmetric:
            return 0 * interpolation.values
        radii = interpolation.points[:, 0]
        is_on_axis = radii <= self.mesh.tolerance
        off_axis = scipy.sparse.diags_array(~is_on_axis / np.maximum(radii, self.mesh.tolerance))
        on_axis = scipy.sparse.diags_array(1.0 * is_on_axis)
        return off_axis @ interpolation.values + on_axis @ interpolation.derivatives[0]

    def _stress_operator(self, name: str, output: ElasticOutput) -> StressOperator:
        """Return the operator that computes a stress output, and record the points from which it is read."""
        if output.largest:
            nodes, cells = self._add_search_place(name, output.largest)
            interpolation = self.body.operators_at_nodes(nodes, cells)
            if not len(interpolation.points):
                raise InputError("the cells here are collapsed, and have no stress; name a larger place", "largest")
        elif output.at:
            point = output.at.point(self.mesh)
            # This call raises an InputError for a point on a gap.
            self.body.shapes_at(point)
            self.output_points[name] = point[None]
            interpolation = self.body.operators_at_point(point)
        zoning = Zoning(self.spec.materials, self.mesh, interpolation.points, interpolation.cells)
        materials = Materials(self.spec.materials, zoning, self.layers, interpolation.cells, self.is_plane_stress)
        extreme = np.sign(output.scale) if output.largest else 0
        hoop_matrix = self._hoop_matrix(interpolation)
        smoothing = smoothing_matrix(self.body, interpolation)
        return StressOperator(
            str(output.stress), interpolation, hoop_matrix, smoothing, materials, self.materials, extreme
        )

    # Solving

    def _weight_forces(self, unit_weight: Array) -> Array | float:
        """Return the nodal forces of the self-weight from the unit weight at the Gauss points, or 0.0 if it is zero."""
        downwards = -np.eye(self.mesh.axes)[-1]
        return np.outer(self.body.load_matrix @ unit_weight, downwards) if unit_weight.any() else 0.0

    def _applied_forces(self, sample: Sample) -> Array:
        """Return the nodal forces of all the loads, without the self-weight, with the shape (nodes, axes)."""
        return sum((load(sample) for load in self.loads), np.zeros(self.mesh.points.shape))

    def _layered_cells(self, sample: Sample) -> list[LayeredCells]:
        """Return the cells that hold several layers in this run."""
        return [self.materials.layered_cells(sample, cut) for cut in self.layers(sample).cuts]

    def _material(self, sample: Sample) -> Material:
        """Return the stiffness of a run's materials, as the solver takes it."""
        lam, mu, _ = self.materials(sample)
        return self.body.material(lam, mu, self._layered_cells(sample))

    def solution(self, sample: Sample) -> Solution:
        """Solve one run under the loads and the self-weight."""
        self.give_means_to(self.body.system, sample, self._material)
        materials = self.materials(sample)
        layered = self._layered_cells(sample)
        if self._has_weight:
            for cells in layered:
                materials.weight[cells.gauss_points] = cells.equivalent_weight()
        forces = self._applied_forces(sample) + self._weight_forces(materials.weight)
        return Solution(sample, materials, layered, self.body.solve(materials.lam, materials.mu, forces, layered))

    def _internal_forces(self, solution: Solution) -> Array:
        """Return the nodal forces K u of a run, which equal the loads plus the reactions."""
        lam, mu, _ = solution.materials
        return self.body.internal_forces(lam, mu, solution.displacements, solution.layered)

    def _outputs(self, solution: Solution) -> Mapping[str, Any]:
        """Return the scaled outputs of a run."""
        return scaled(self.spec.outputs, {name: operator(solution) for name, operator in self.output_operators.items()})

    def solve(self, sample: Sample) -> Mapping[str, Any]:
        """Return the displacements and stresses that the outputs ask for, in one run."""
        return self._outputs(self.solution(sample))

    def _gradient(self, name: str, solution: Solution) -> Gradient:
        """Return the gradient of one scalar output by the adjoint method, for the run that was solved last."""
        sample, materials, layered, displacements = solution
        gradient = Gradient(sample, self.spec.outputs[name].scale)
        d_displacements = self.output_operators[name].adjoint(gradient, solution)
        d_forces, d_lam, d_mu = self.body.adjoint(displacements, d_displacements)
        d_weight = -d_forces[:, -1] @ self.body.load_matrix if self._has_weight else np.zeros(len(d_mu))
        self.materials.add_gradient(gradient, sample, materials, ElasticValues(d_lam, d_mu, d_weight))
        for cut, cells in zip(self.layers(sample).cuts, layered, strict=True):
            d_layers = cells.derivatives(
                -d_forces[cells.nodes], displacements[cells.nodes], d_weight[cells.gauss_points]
            )
            self.materials.add_layer_gradient(gradient, sample, cut, d_layers)
        for load in self.loads:
            load.add_gradient(gradient, d_forces)
        return gradient

    def solve_with_gradients(self, sample: Sample) -> Solved:
        """Return the outputs of one run, and the adjoint gradient of each scalar output."""
        solution = self.solution(sample)
        scalars = [name for name, output in self.spec.outputs.items() if not output.along]
        gradients = {name: self._gradient(name, solution) for name in scalars}
        return self._outputs(solution), gradients

    # Cautions

    def cautions(self, samples: Sequence[Sample]) -> list[Caution]:
        """Return the cautions of any mesh, and those on the thickness, the materials, cut cells and stresses."""
        cautions = super().cautions(samples)
        cautions += thickness_cautions(self.spec, self.mesh, self.is_axisymmetric)
        may_lock = self.mesh.is_linear and not self.is_plane_stress
        cautions += material_cautions(self.materials, samples, may_lock)
        with suppress(RunFailed):
            cautions += mixing_cautions(self, samples)
        with suppress(RunFailed):
            cautions += largest_displacement_cautions(self.spec, self, samples[0])
            if self.axes == 3 and any(output.displacement == "-y" for output in self.spec.outputs.values()):
                cautions += settlement_along_y_cautions(self.spec, self.solution(samples[0]).displacements)
            cautions += self.check_theory(samples[0], samples[0], AT_THE_MEANS).cautions()
            cautions += self._singular_stress_cautions(samples[0])
            cautions += boundary_stress_cautions(self, samples)
        return cautions

    def _contrast(self, sample: Sample, cuts: list[Cut]) -> float:
        """Return the largest ratio between the moduli of layers that share these cells."""
        return largest_contrast(self, sample, cuts)

    def check_theory(self, sample: Sample, means: Sample, when: str) -> TheoryCheck:
        """Return what the stresses and the stretching of a slender body add to the outputs in this run."""
        return second_order_check(self.body, self.solution(sample), self.output_operators, self.spec.outputs, when)

    def _is_concentrated(self, fixed: Array) -> bool:
        """Return whether a support, given by its mask of fixed unknowns, fixes no whole facet, but points or a line."""
        corners = self.mesh.facets[:, : self.mesh.side_type.corner_count]
        return not np.isin(corners, np.nonzero(fixed)[0]).all(axis=1).any()

    def _concentrated_forces(self, sample: Sample) -> dict[tuple[float, ...], Array]:
        """Return the nodes that take each point force and each concentrated reaction, by the point's coordinates.

        A support that only keeps the body from drifting bears nothing in this run, and is left out.
        """
        solution = self.solution(sample)
        internal = self._internal_forces(solution)
        reactions = internal - self._applied_forces(sample) - self._weight_forces(solution.materials.weight)
        bears_load = np.abs(reactions) > _NEGLIGIBLE_FORCE * np.abs(internal).sum()
        fixed_on_facets = np.zeros_like(self.fixed)
        for fixed in self.fixed_by_support:
            if not self._is_concentrated(fixed):
                fixed_on_facets |= fixed
        pins = np.flatnonzero((bears_load & self.fixed & ~fixed_on_facets).any(axis=1))
        nodes_by_point = {tuple(self.mesh.points[node]): np.array([node]) for node in pins}
        for load in self.loads:
            if load.spec.force:
                weights = np.abs(load.to_nodes)
                point = tuple(load.points.points[0])
                nodes_by_point[point] = np.flatnonzero(weights > _NEGLIGIBLE_FORCE * weights.max())
        return nodes_by_point

    def _singular_stress_cautions(self, sample: Sample) -> Iterator[Caution]:
        """Yield a caution for each largest stress whose place holds a point force or a concentrated support.

        The stress there has no limit, but a smooth peak elsewhere can hide that from the error budget.
        """
        names = [name for name, output in self.spec.outputs.items() if output.stress and output.largest]
        if not names:
            return
        nodes_by_point = self._concentrated_forces(sample)
        for name in names:
            for point, nodes in nodes_by_point.items():
                if np.isin(nodes, self._searched_nodes[name]).all():
                    yield Cause.POINT_IN_PLACE.caution(name, name=name, point=point_text(np.array(point)))
                    break

    # Describing the model

    def _may_bear_on_pins(self, sample: Sample) -> bool:
        """Return whether a concentrated support may bear load. In the plane, the error budget finds that out itself."""
        has_pins = any(map(self._is_concentrated, self.fixed_by_support))
        return has_pins and (self.mesh.axes == 2 or bool(self._concentrated_forces(sample)))

    def is_sure_to_converge(self, output: str, sample: Sample) -> bool:
        """Return whether an output is free of singularities, so that it has a limit as the cells shrink.

        A displacement can diverge only if the model has a point force or a concentrated support, or if a modulus falls
        to 0 at a node. A stress can be singular only at a point force, or where cells meet: at a node in the plane, and
        on an edge in a solid, unless the geometry there rules that out.
        """
        if any(self.vanishes_at_a_node(material.E, self._variables) for material in self.spec.materials):
            return False
        force_points = [load.at.point(self.mesh) for load in self.spec.loads if load.force]
        if not self.spec.outputs[output].stress:
            return not force_points and not self._may_bear_on_pins(sample)
        if self.spec.outputs[output].largest:
            return False
        operator = self.output_operators[output]
        assert isinstance(operator, StressOperator)
        corners = self.mesh.points
        nodes = np.flatnonzero(np.abs(operator.interpolation.values[[0]].toarray()) > _NEGLIGIBLE_FORCE)
        if self.mesh.axes == 3 and len(nodes) <= self.mesh.edges.shape[1]:
            if not is_regular_point(self.spec, self.mesh, self.zoning, self.fixed_by_support, nodes):
                return False
            corners = corners[:0]
        distances = np.linalg.norm(np.vstack([corners, *force_points]) - self.output_points[output], axis=1)
        return bool(distances.min(initial=np.inf) > _TOLERANCES_TO_NODE * self.mesh.tolerance)

    def round_off(self, sample: Sample) -> dict[str, float]:
        """Return each output's round-off error, as a share of this run's largest displacement or a typical stress."""
        solution = self.solution(sample)
        displacement = np.abs(solution.displacements).max()
        mu = np.full(len(self.body.points), solution.materials.mu)
        for cells in solution.layered:
            mu[cells.gauss_points] = np.einsum("clgg,clg->cg", cells.shares, cells.mu)
        stress = displacement * np.median(mu) / np.diff(self.mesh.box).max()
        errors = {}
        for name, operator in self.output_operators.items():
            size = stress if isinstance(operator, StressOperator) else displacement / operator.length
            errors[name] = _ROUND_OFF * abs(self.spec.outputs[name].scale) * size
        return errors

    def _resultants(self, solution: Solution) -> list[Resultant]:
        """Return the total force along each axis of each load, of the self-weight, and of each support's reactions."""
        nodal_forces = {f"load {i + 1}": load(solution.sample) for i, load in enumerate(self.loads)}
        if solution.materials.weight.any():
            nodal_forces["weight"] = np.asarray(self._weight_forces(solution.materials.weight))
        reactions = self._internal_forces(solution) - sum(nodal_forces.values())
        for i, forces in enumerate(split_by_support(list(self.fixed_by_support), reactions)):
            nodal_forces[f"support {i + 1}"] = forces
        return [
            Resultant(label, self._loaded_sizes.get(label), self.spec.thickness * forces.sum(axis=0))
            for label, forces in nodal_forces.items()
        ]

    def sketch(self, sample: Sample) -> Sketch:
        """Return the mesh with its supports, loads, displacements and resultants in one run."""
        solution = self.solution(sample)
        extreme_points = {
            f"{name}, largest here": operator.extreme_point(self.mesh.points, solution)
            for name, operator in self.output_operators.items()
            if operator.extreme
        }
        return self.geometry_sketch(sample).replaced(
            outputs=self.output_points | extreme_points,
            marks=support_marks(self.fixed, self._directions),
            loads=self._applied_forces(sample),
            displacements=solution.displacements,
            totals=as_totals(
                [f"force {axis}" for axis in self._directions], self._resultants(solution), self.sketch_patches
            ),
        )
