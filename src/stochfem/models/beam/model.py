"""A beam model, which is set up once for all its runs.

Each node has two unknowns, its deflection and its rotation, so an element has four end forces: the force and the
moment at its start, and then those at its end.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from stochfem.core.arrays import Array, Quantity
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import RunFailed, within
from stochfem.models.base import Model, Variables, scaled
from stochfem.models.beam.spec import MAX_CELLS, BeamLoad, BeamOutput, BeamSpec
from stochfem.models.linear_theory import LARGE_ROTATION, is_normalised
from stochfem.models.protocols import (
    ChecksTheory,
    Effort,
    HasCautions,
    HasDomain,
    HasGradients,
    HasLocations,
    HasMeshError,
    HasRoundOff,
    HasSketch,
)
from stochfem.models.resolution.check import unresolved_formula_cautions, unresolved_shares
from stochfem.models.resolution.uses import (
    Averaging,
    FormulaUse,
    IntegrationRule,
    rule_on_segments,
    varies_with_position,
)
from stochfem.models.sample import EvaluationPoints, Gradient, Sample, Solved, require_between
from stochfem.models.sketch import Location, MaterialExtent, Sketch
from stochfem.models.supports import Resultant, as_totals, split_by_support, support_marks
from stochfem.models.theory import AT_THE_MEANS, TheoryCheck


class _PlacedLoad(NamedTuple):
    """A load with the points at which its formula is evaluated."""

    spec: BeamLoad
    points: EvaluationPoints
    elements: Array
    """The element that holds each point."""
    unit_forces: Array
    """The four end forces that a unit value at each point puts on its element."""


class _Response(NamedTuple):
    """The solution of one run."""

    rigidity: Array
    """The product EI of each element."""
    forces: Array
    """The load vector of each element, with the shape (elements, 4)."""
    unknowns: Array
    """The deflection and the rotation of each node in turn."""


class BeamModel(
    Model, HasGradients, HasCautions, ChecksTheory, HasSketch, HasLocations, HasRoundOff, HasDomain, HasMeshError
):
    """A beam of Hermite elements, each of which has a constant rigidity."""

    def __init__(self, spec: BeamSpec, variables: Variables) -> None:
        from stochfem.numerics.fem.bending import Bending

        self.spec = spec
        nodes = spec.nodes()
        self.fixed_by_support = np.zeros((len(spec.supports), len(nodes), 2), dtype=bool)
        for fixed, support in zip(self.fixed_by_support, spec.supports, strict=True):
            fixed[np.searchsorted(nodes, support.at)] = ["y" in support.fix, "rotation" in support.fix]
        self.fixed = self.fixed_by_support.sum(axis=0) > 0
        with within("supports"):
            self.beam = Bending(nodes, self.fixed)
        self.centres = EvaluationPoints(((nodes[1:] + nodes[:-1]) / 2)[:, None])
        self.loads = [self._place_load(load) for load in spec.loads]
        self.displacement_operators = {
            name: self._displacement_operator(output) for name, output in spec.outputs.items() if output.displacement
        }

    def _place_load(self, load: BeamLoad) -> _PlacedLoad:
        """Return a load with its point or, for a pressure, its Gauss points, and the forces of a unit value there."""
        if load.pressure:
            x, lengths = self.beam.gauss_rule(*(load.at or (0, self.spec.length)))
            # A pressure is positive downwards.
            weights = -lengths
        else:
            x = np.array(load.at)
            weights = np.ones(1)
        shapes = self.beam.shapes(x, load.moment is not None)
        return _PlacedLoad(load, EvaluationPoints(x[:, None]), self.beam.element_at(x), weights[:, None] * shapes)

    def _points_in_stretch(self, stretch: tuple[float, float]) -> Array:
        """Return the x of a stretch's two ends and of the nodes between them, ascending."""
        return np.unique(np.clip(self.beam.nodes, *stretch))

    def _displacement_operator(self, output: BeamOutput) -> Any:
        """Return the row, or for a vector output the matrix, whose product with the unknowns is that displacement."""
        direction = str(output.displacement)
        sign = -1 if direction.startswith("-") else 1
        is_rotation = direction.endswith("rotation")
        if output.along:
            return sign * self.beam.interpolation(self._points_in_stretch(output.along), is_rotation)
        if output.mean:
            x, weights = self.beam.gauss_rule(*output.mean)
        else:
            x = np.array([output.at])
            weights = np.ones(1)
        return sign * weights / weights.sum() @ self.beam.interpolation(x, is_rotation)

    # Solving

    def _element_loads(self, sample: Sample) -> Array:
        """Return each load's vector on each element, with the shape (loads, elements, 4)."""
        forces = np.zeros((len(self.loads), *self.beam.dofs.shape))
        for i, load in enumerate(self.loads):
            values = load.points(load.spec.formula, sample)
            np.add.at(forces[i], load.elements, load.unit_forces * np.reshape(values, (-1, 1)))
        return forces

    def _assemble(self, element_vectors: Array) -> Array:
        """Return the elements' vectors added up as a force and a moment at each node, with the shape (nodes, 2)."""
        return np.bincount(self.beam.dofs.ravel(), element_vectors.ravel()).reshape(-1, 2)

    def _response(self, sample: Sample) -> _Response:
        """Solve one run, and return the elements' rigidities and load vectors, and the nodal unknowns."""
        rigidity = np.ones(len(self.centres.points))
        for key, formula in (("E", self.spec.E), ("I", self.spec.I)):
            values = self.centres(formula, sample)
            require_between(key, formula, values, sample, 0)
            rigidity *= values
        forces = self._element_loads(sample).sum(axis=0)
        unknowns = self.beam.system.solve(rigidity, self._assemble(forces).ravel())
        return _Response(rigidity, forces, unknowns)

    def _point_loads_at(self, x: float | None) -> list[_PlacedLoad]:
        """Return the forces and moments that are applied exactly at x."""
        return [load for load in self.loads if load.spec.at == [x]]

    def _internal_force(self, output: BeamOutput, sample: Sample, response: _Response) -> Quantity:
        """Return the shear or the sagging moment that an output asks for, just left of its point, or right of x = 0.

        It comes from the end forces of the element there. Those are exact at the nodes, which a second derivative of
        the deflection is not.
        """
        element = int(self.beam.element_at(np.array(output.at)))
        stiffness = response.rigidity[element] * self.beam.matrices[element]
        end_forces = stiffness @ response.unknowns[self.beam.dofs[element]] - response.forces[element]
        at_start = output.at == 0
        force, moment = end_forces[:2] if at_start else end_forces[2:]
        # The element's load vector holds the point loads on this node, but they act outside the section.
        for load in self._point_loads_at(output.at):
            force += np.sum(load.points(load.spec.force, sample)) if load.spec.force else 0
            moment += np.sum(load.points(load.spec.moment, sample)) if load.spec.moment else 0
        shear, sagging = (force, -moment) if at_start else (-force, moment)
        result: Quantity = sagging if output.force == "moment" else shear
        return result

    def _outputs(self, sample: Sample, response: _Response) -> Mapping[str, Any]:
        """Return the scaled outputs of a run that has been solved."""
        results = {name: operator @ response.unknowns for name, operator in self.displacement_operators.items()}
        for name, output in self.spec.outputs.items():
            if output.force:
                results[name] = self._internal_force(output, sample, response)
        return scaled(self.spec.outputs, results)

    def solve(self, sample: Sample) -> Mapping[str, Any]:
        """Return the displacements and internal forces that the outputs ask for, in one run."""
        return self._outputs(sample, self._response(sample))

    def _gradient(self, name: str, sample: Sample, response: _Response) -> Gradient:
        """Return the gradient of one scalar output by the adjoint method, for the run that was solved last."""
        output = self.spec.outputs[name]
        beam = self.beam
        rigidity, _, unknowns = response
        gradient = Gradient(sample, output.scale)
        d_end_forces = np.zeros(beam.dofs.shape)
        if output.force:
            # The output is one of an element's end forces, with the sign that `_internal_force` gives it.
            element = int(beam.element_at(np.array(output.at)))
            is_moment = output.force == "moment"
            at_start = output.at == 0
            sign = 1 if is_moment != at_start else -1
            d_end_forces[element, (0 if at_start else 2) + is_moment] = sign
            d_element_unknowns = rigidity[element] * d_end_forces[element] @ beam.matrices[element]
            d_unknowns = np.bincount(beam.dofs[element], d_element_unknowns, len(unknowns))
            for load in self._point_loads_at(output.at):
                gradient.add_formula(load.points, load.spec.moment if is_moment else load.spec.force, sign)
        else:
            d_unknowns = self.displacement_operators[name]
        d_forces = beam.system.solve_again(d_unknowns)[beam.dofs] - d_end_forces
        d_log_rigidity = -rigidity * np.einsum("ei,eij,ej->e", d_forces, beam.matrices, unknowns[beam.dofs])
        for formula in (self.spec.E, self.spec.I):
            if formula.names:
                gradient.add_formula(self.centres, formula, d_log_rigidity / self.centres(formula, sample))
        for load in self.loads:
            if load.spec.formula.names:
                d_values = (load.unit_forces * d_forces[load.elements]).sum(axis=1)
                gradient.add_formula(load.points, load.spec.formula, d_values)
        return gradient

    def solve_with_gradients(self, sample: Sample) -> Solved:
        """Return the outputs of one run, and the adjoint gradient of each scalar output."""
        response = self._response(sample)
        scalars = [name for name, output in self.spec.outputs.items() if not output.along]
        gradients = {name: self._gradient(name, sample, response) for name in scalars}
        return self._outputs(sample, response), gradients

    # Cautions

    def _rule(self, stretch: tuple[float, float], points: Array, weights: Array) -> IntegrationRule:
        """Return the rule that integrates over a stretch of the beam with these values of x and these weights."""
        x = self._points_in_stretch(stretch)
        nodes = np.add.outer(np.arange(len(x) - 1), [0, 1])
        return rule_on_segments(x[nodes][..., None], nodes, points[:, None], weights)

    def _formula_uses(self, sample: Sample) -> Iterator[FormulaUse]:
        """Yield each formula that varies along the beam, with the points at which it is read."""
        whole = (0, self.spec.length)
        for key, formula in (("E", self.spec.E), ("I", self.spec.I)):
            if varies_with_position(formula, sample):
                rule = self._rule(whole, self.centres.points[:, 0], self.beam.lengths)
                yield FormulaUse(f"'{key}'", formula, Averaging.RIGIDITY, rule)
        for i, load in enumerate(self.spec.loads):
            if load.pressure and varies_with_position(load.pressure, sample):
                start, end = load.at or whole
                rule = self._rule((start, end), *self.beam.gauss_rule(start, end))
                yield FormulaUse(f"the pressure of load {i + 1}", load.pressure, Averaging.AMOUNT, rule)

    def cautions(self, samples: Sequence[Sample]) -> list[Caution]:
        """Return the cautions on formulas that have a jump or a narrow feature within an element, and on rotations."""
        uses = self._formula_uses(samples[0])
        cautions = unresolved_formula_cautions(self, uses, samples, self.spec.output_names, stress_points={})
        with suppress(RunFailed):
            cautions += self.check_theory(samples[0], samples[0], AT_THE_MEANS).cautions()
        return cautions

    def unresolved_shares(self, means: Sample) -> dict[str, float]:
        """Return the share of each output by which jumps of formulas within the elements can change it."""
        return unresolved_shares(self, self._formula_uses(means), means)

    def check_theory(self, sample: Sample, means: Sample, when: str) -> TheoryCheck:
        """Return a breach if the beam turns too far for linear theory in this run."""
        # The slope at the centres counts too, since the only nodes of a short span may be kept from turning.
        x = np.concatenate([self.beam.nodes, self.centres.points[:, 0]])
        rotations = np.abs(self.beam.interpolation(x, slope=True) @ self._response(sample).unknowns)
        if rotations.max() > LARGE_ROTATION and not is_normalised([self.spec.E], self.centres, means):
            finding = f"the beam turns by {rotations.max():.3g} radians at x = {x[rotations.argmax()]:.4g}"
            return TheoryCheck([Cause.LARGE_DISPLACEMENT.caution(finding=finding, when=when)])
        return TheoryCheck()

    # Describing the model

    def locations(self) -> dict[str, Location]:
        """Return the points on the beam at which each `along` output is taken."""
        return {
            name: Location(points=self._output_points(output))
            for name, output in self.spec.outputs.items()
            if output.along
        }

    def _output_points(self, output: BeamOutput) -> Array:
        """Return the points (x, 0) from which an output is read."""
        stretch = output.along or output.mean
        x = self._points_in_stretch(stretch) if stretch else np.array([output.at])
        return np.outer(x, [1, 0])

    def _resultant(self, nodal_loads: Array) -> Array:
        """Return the total force, and the moment about x = 0, of forces and moments with the shape (nodes, 2)."""
        return np.asarray(nodal_loads.sum(axis=0) + np.array([0, self.beam.nodes @ nodal_loads[:, 0]]))

    def sketch(self, sample: Sample) -> Sketch:
        """Return the beam with its supports, loads, deflections and resultants in one run."""
        spec = self.spec
        rigidity, forces, unknowns = self._response(sample)
        resultants = []
        lines = {}
        for i, (load, element_loads) in enumerate(zip(spec.loads, self._element_loads(sample), strict=True)):
            label = f"load {i + 1}"
            ends = load.at or [0, spec.length]
            length = ends[-1] - ends[0]
            resultants.append(Resultant(label, length or None, self._resultant(self._assemble(element_loads))))
            if load.force is None:
                lines[label] = np.array([[[ends[0], 0], [ends[-1], 0]]], dtype=float)
        elastic_forces = rigidity[:, None] * np.einsum("eij,ej->ei", self.beam.matrices, unknowns[self.beam.dofs])
        reactions = self._assemble(elastic_forces - forces)
        for i, support_forces in enumerate(split_by_support(list(self.fixed_by_support), reactions)):
            resultants.append(Resultant(f"support {i + 1}", None, self._resultant(support_forces)))
        return Sketch(
            points=self.beam.nodes[:, None] * [1, 0],
            edges=np.arange(len(self.beam.lengths))[:, None] + [0, 1],
            marks=support_marks(self.fixed, ("y", "rotation")),
            loads=self._assemble(forces)[:, :1] * [0, 1],
            displacements=unknowns[::2, None] * [0, 1],
            totals=as_totals(("force y", "moment about x = 0"), resultants),
            fillings=[MaterialExtent(material="beam", length=spec.length)],
            lines=lines,
            outputs={name: self._output_points(output) for name, output in spec.outputs.items()},
        )

    def is_sure_to_converge(self, output: str, sample: Sample) -> bool:
        """Return True, since no output of a beam is singular."""
        return True

    def round_off(self, sample: Sample) -> dict[str, float]:
        """Return each output's round-off error, as a share of a typical size of its quantity in this run.

        That share grows with the fourth power of the number of elements, up to 1e-5.
        """
        rigidity, _, unknowns = self._response(sample)
        length = self.spec.length
        share = min(1e-12 + 1e-16 * len(rigidity) ** 4, 1e-5)
        rotation = np.abs(unknowns[1::2]).max()
        # Each derivative along the beam is taken to multiply a size by 10 / length.
        moment = 10 * np.median(rigidity) * rotation / length
        sizes = {"y": rotation * length, "rotation": rotation, "moment": moment, "shear": 10 * moment / length}
        errors = {}
        for name, output in self.spec.outputs.items():
            quantity = output.force or str(output.displacement).lstrip("-")
            errors[name] = share * abs(output.scale) * sizes[quantity]
        return errors

    def effort(self, refinements: int = 0, quadratic: bool = False) -> Effort | None:
        """Return the estimated work with these refinements, or None for too many elements or for `quadratic`."""
        cells = self.spec.cells * 2**refinements
        if quadratic or cells > MAX_CELLS:
            return None
        return Effort(setup=0.01, run=2e-4 + 1e-6 * cells, points=2 * cells)

    def field_box(self, name: str) -> Array:
        """Return the beam's range of x, with the shape (1, 2)."""
        return np.array([[0, self.spec.length]])

    def cell_sizes(self, name: str) -> Array:
        """Return the length of the longest element, as an array of one value."""
        return np.asarray(self.beam.lengths.max(keepdims=True))
