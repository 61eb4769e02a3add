"""Model `beam`: a straight Euler-Bernoulli beam along x, with y upwards.

Each node has two unknowns, its deflection and its rotation, so an element has four end forces: the force and the
moment at its start, and then those at its end.
"""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from stochfem.core.arrays import Array, Quantity
from stochfem.core.errors import InputError, within
from stochfem.core.formula import Formula
from stochfem.core.schema_blocks import Count, Interval, Name, Number, Positive, Section, Value, one_or_more
from stochfem.models.base import Model, ModelSpec, Output, Variables, scaled
from stochfem.models.protocols import (
    Effort,
    HasDomain,
    HasGradients,
    HasLocations,
    HasMeshError,
    HasRoundOff,
    HasSketch,
    Refinable,
)
from stochfem.models.sample import EvaluationPoints, Gradient, Sample, Solved, require_between
from stochfem.models.sketch import Location, MaterialExtent, Sketch
from stochfem.models.supports import Resultant, as_totals, split_by_support, support_marks

Direction = Literal["y", "rotation"]
# Hermite elements lose a digit for each doubling of their number.
MAX_CELLS = 2000
# An element shorter than the beam's length over this number would leave no digits for the others.
_MAX_LENGTH_RATIO = 2 * MAX_CELLS
# An evenly spaced node within this share of an element from a required node is dropped, to avoid a short element.
_SNAP_DISTANCE = 0.25


class BeamSupport(Section):
    """A support at one point of a beam."""

    noun: ClassVar[str] = "a support"

    at: Number
    """The x of the support."""
    fix: Annotated[list[Direction], one_or_more(Direction)]
    """The directions in which the beam cannot move there."""


class BeamLoad(Section):
    """A pressure on a stretch of a beam, or a force or a moment at a point."""

    noun: ClassVar[str] = "a load"

    pressure: Value | None = None
    """A force per length, positive downwards."""
    force: Value | None = None
    """A force along y, so negative downwards."""
    moment: Value | None = None
    """A moment, positive anticlockwise."""
    at: Annotated[list[Number], one_or_more(float)] | None = None
    """The x of a force or a moment, or the [start, end] of a pressure, which by default covers the whole beam."""

    @model_validator(mode="after")
    def _check_kind_and_place(self) -> Self:
        """Raise an InputError unless the load is a pressure on a stretch, or a force or a moment at a point."""
        is_distributed = self.one_of("pressure", "force", "moment") == "pressure"
        if is_distributed and self.at is not None and (len(self.at) != 2 or self.at[0] >= self.at[1]):
            raise InputError("a pressure acts on a stretch; give [start, end] with the lower end first", "at")
        if not is_distributed and len(self.at or []) != 1:
            raise InputError("a force or a moment acts at a point; give 'at' with one number", "at")
        return self

    @property
    def formula(self) -> Formula:
        """The formula of the pressure, the force or the moment, whichever is given."""
        formula = self.pressure or self.force or self.moment
        assert formula is not None
        return formula


class BeamOutput(Output):
    """A displacement or an internal force of a beam."""

    displacement: Literal["y", "-y", "rotation", "-rotation"] | None = None
    """The direction of a displacement. A rotation is positive anticlockwise."""
    force: Literal["shear", "moment"] | None = None
    """The sagging moment, or the shear, which is its derivative. It is taken just left of `at`, or just right of 0."""
    at: Number | None = None
    """The x at which the value is taken."""
    mean: Interval | None = None
    """A stretch over which a displacement is averaged."""
    along: Interval | None = None
    """A stretch at whose nodes a displacement is taken as a vector."""

    @model_validator(mode="after")
    def _check_quantity_and_place(self) -> Self:
        """Raise an InputError unless the output has one quantity and one place, which for a force is a point."""
        quantity = self.one_of("displacement", "force")
        place = self.one_of("at", "mean", "along")
        if quantity == "force" and place != "at":
            raise InputError("a force is taken at a point; give 'at'", place)
        return self


class _Position(NamedTuple):
    """The x coordinates that a support, a load or an output names, with its keys in the study."""

    keys: tuple[str | int, ...]
    coordinates: Any
    needs_node: bool


class BeamSpec(ModelSpec, Refinable):
    """A straight Euler-Bernoulli beam along x, with y upwards."""

    noun: ClassVar[str] = "a beam model"
    axes: ClassVar[int] = 1

    kind: Literal["beam"]
    length: Positive
    """The length of the beam, which starts at x = 0."""
    cells: Annotated[Count, Field(le=MAX_CELLS)] = 100
    """The number of equal elements. Supports, point loads and outputs of a force add nodes where they need one."""
    E: Value
    """Young's modulus, taken at the centre of each element."""
    I: Value
    """The second moment of area, taken at the centre of each element."""
    supports: list[BeamSupport]
    loads: list[BeamLoad] = Field(min_length=1)
    outputs: dict[Name, BeamOutput] = Field(min_length=1)

    def refined(self, refinements: int, quadratic: bool) -> "BeamSpec":
        """Return a copy of the settings with the number of elements doubled so many times. `quadratic` is ignored."""
        return self.model_copy(update={"cells": self.cells * 2**refinements})

    def refinement_advice(self, refinements: int) -> str:
        """Return the text that tells a user which `cells` halves the elements so many times, up to the limit."""
        return f"'cells: {min(MAX_CELLS, self.cells * 2**refinements)}' under 'model'"

    def _positions(self) -> list[_Position]:
        """Return the position on the beam of every support, load and output."""
        positions = [_Position(("supports", i), [support.at], True) for i, support in enumerate(self.supports)]
        for i, load in enumerate(self.loads):
            positions.append(_Position(("loads", i), load.at or [], needs_node=load.pressure is None))
        for name, output in self.outputs.items():
            coordinates = output.mean or output.along or [output.at]
            positions.append(_Position(("outputs", name), coordinates, needs_node=output.force is not None))
        return positions

    def _required_nodes(self) -> Array:
        """Return the sorted x of the beam's ends, and of its supports, point loads and outputs of a force.

        It raises an InputError if a position lies outside the beam, or if two of these nodes are too close.
        """
        positions = self._positions()
        for position in positions:
            if not all(0 <= x <= self.length for x in position.coordinates):
                raise InputError(f"this lies outside the beam; give x from 0 to {self.length:g}", *position.keys)
        at_nodes = [position for position in positions if position.needs_node]
        nodes = np.unique([0, self.length, *(x for position in at_nodes for x in position.coordinates)])
        too_close = np.flatnonzero(np.diff(nodes) < self.length / _MAX_LENGTH_RATIO)
        if len(too_close):
            left, right = nodes[too_close[0] : too_close[0] + 2].tolist()
            involved = [position for position in at_nodes if set(position.coordinates) & {left, right}]
            raise InputError(
                f"x = {left} and x = {right} are too close for an element between them; make them equal",
                *involved[-1].keys,
            )
        return nodes

    def nodes(self) -> Array:
        """Return the x of the nodes: evenly spaced, but with one moved to, or added at, each point that needs it."""
        required = self._required_nodes()
        even = np.linspace(0, self.length, self.cells + 1)
        distances = np.abs(even[:, None] - required).min(axis=1)
        return np.union1d(required, even[distances > _SNAP_DISTANCE * self.length / self.cells])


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


class BeamModel(Model, HasGradients, HasSketch, HasLocations, HasRoundOff, HasDomain, HasMeshError):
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

    def is_sure_to_converge(self, output: str) -> bool:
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
