"""Model `formula`: outputs as expressions of the inputs."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.derivatives import central_differences, formula_adjoints
from stochfem.core.errors import InputError, RunFailed, within
from stochfem.core.formula import CONSTANTS, Formula
from stochfem.core.schema_blocks import Name, Value
from stochfem.models.base import EXACT_AND_VECTORISED, Model, ModelSpec, Traits, Variables
from stochfem.models.protocols import DependsOnKeyOrder, HasCautions, HasGradients, HasNotes
from stochfem.models.sample import EvaluationPoints, Gradient, Sample, Solved

# A field's modes are still nearly right this share of a correlation length outside its domain.
_DOMAIN_MARGIN = 0.02


class FormulaSpec(ModelSpec, DependsOnKeyOrder, HasNotes):
    """A model whose outputs are formulas of the inputs."""

    noun: ClassVar[str] = "a formula model"

    kind: Literal["formula"]
    define: dict[Name, Value] = Field(default_factory=dict)
    """Named intermediate values. Each formula may use the values that are defined above it."""
    outputs: dict[Name, Value] = Field(min_length=1)
    """A formula for each output. It may use the defined values and the outputs above it."""

    def order_that_matters(self, variables: Variables) -> list[str]:
        """Return lines such as 'outputs.b uses define.a', one for each use of a name that has several meanings.

        An output may take the name of a defined value, or of a constant such as pi. The order of the formulas then
        decides which of the two values another formula gets.
        """
        formulas = [(f"define.{name}", name, formula) for name, formula in self.define.items()]
        formulas += [(f"outputs.{name}", name, formula) for name, formula in self.outputs.items()]
        meanings = {name: name for name in CONSTANTS}
        all_names = [*CONSTANTS, *self.define, *self.outputs]
        uses = []
        for place, name, formula in formulas:
            for used in formula.names:
                if used != name and all_names.count(used) > 1:
                    uses.append(f"{place} uses {meanings.get(used)}")
            meanings[name] = place
        return sorted(uses)

    def check_names(self, variables: Variables) -> None:
        """Raise an InputError if a formula uses a name not yet defined, or a defined value has an input's name."""
        known = list(variables.input_names)
        field_dimensions = {name: len(axes) if axes else 1 for name, axes in variables.field_axes.items()}
        for section, formulas in (("define", self.define), ("outputs", self.outputs)):
            for name, formula in formulas.items():
                with within(section, name):
                    formula.check(known, field_dimensions)
                    if section == "define" and (name in known or name in field_dimensions):
                        raise InputError(f"'{name}' is an input already; give this value another name")
                known.append(name)

    @property
    def traits(self) -> Traits:
        """The traits of exact, vectorised runs, of which a million take a few seconds."""
        return replace(EXACT_AND_VECTORISED, bulk_samples=1_000_000)

    def notes(self) -> list[str]:
        """Return a note for each output that is a minimum or a maximum, and so may hide a system of failure modes."""
        notes = []
        for name, formula in self.outputs.items():
            kind, function, _ = formula.steps[-1]
            if kind == "call" and function in ("min", "minimum", "max", "maximum"):
                notes.append(
                    f"{name} is a {function} of several values. If those are ways to fail, make each an output and "
                    "join their events with 'any' or 'all', so that none hides another."
                )
        return notes


def _field_value(sample: Sample, name: str, *coordinates: Any) -> Array:
    """Return the named field's value in each run at a point, whose coordinates may differ from run to run."""
    points = np.column_stack(np.broadcast_arrays(*coordinates))
    if not np.isfinite(points).all():
        raise RunFailed(f"the point at which {name} is taken is not a number; check its formula")
    if sample.at_means:
        return sample.fields[name].mean(points)
    expansion = sample.fields[name].at(points)
    gaussian = expansion.offset + (expansion.modes * np.ascontiguousarray(sample.values[name])).sum(axis=-1)
    if name in sample.truncated_parts:
        gaussian += sample.truncated_parts[name](points, expansion)
    return expansion.physical(gaussian)


class _Step(NamedTuple):
    """The evaluation of one defined value or output."""

    name: str
    formula: Formula
    arguments: dict[str, Any]
    """The values of all names before this step. Each step keeps them, since an output may reuse a defined name."""
    result: Any


class FormulaModel(Model, HasGradients, HasCautions):
    """A model that evaluates its formulas in their order, for many runs at once."""

    def __init__(self, spec: FormulaSpec, variables: Variables) -> None:
        self.spec = spec

    def _evaluate(self, sample: Sample, field_value: Callable[..., Array] = _field_value) -> list[_Step]:
        """Evaluate the defined values and then the outputs, and return one step for each."""
        # A formula calls a field like a function of the coordinates.
        values = dict(sample.values) | {name: partial(field_value, sample, name) for name in sample.fields}
        steps = []
        for name, formula in [*self.spec.define.items(), *self.spec.outputs.items()]:
            result = formula(values)
            steps.append(_Step(name, formula, values, result))
            values = values | {name: result}
        return steps

    def _outputs(self, steps: list[_Step]) -> dict[str, Any]:
        """Return by name the results of those steps that are outputs."""
        return {step.name: step.result for step in steps[len(self.spec.define) :]}

    def solve(self, sample: Sample) -> Mapping[str, Any]:
        """Return the value of each output's formula."""
        return self._outputs(self._evaluate(sample))

    def cautions(self, samples: Sequence[Sample]) -> list[Caution]:
        """Return a caution for each field that a formula takes outside its domain, in one of these runs."""
        cautions: dict[str, Caution] = {}

        def checked_field_value(sample: Sample, name: str, *coordinates: Any) -> Array:
            """Return a field's value at a point, and record a caution if that lies outside its domain."""
            field = sample.fields[name]
            point = np.concatenate([np.ravel(value) for value in coordinates])
            distances = np.maximum(field.box[:, 0] - point, point - field.box[:, 1])
            if name not in cautions and (distances > _DOMAIN_MARGIN * np.asarray(field.kernel.lengths)).any():
                shown_point = point.round(6).tolist()
                cautions[name] = Cause.OUTSIDE_DOMAIN.caution(
                    name, name=name, point=shown_point, box=field.box.tolist()
                )
            return _field_value(sample, name, *coordinates)

        for sample in samples:
            with suppress(RunFailed):
                self._evaluate(sample, checked_field_value)
        return list(cautions.values())

    def _gradient(self, output: str, sample: Sample, steps: list[_Step]) -> Gradient:
        """Return one output's gradient, by applying the chain rule from the last step back to the first."""
        gradient = Gradient(sample)

        def differentiate_field_call(name: str, d_value: Array, *coordinates: Any) -> list[Array]:
            """Add a field's variables to the gradient, and return the field's derivatives by the coordinates."""
            field = sample.fields[name]
            point = np.zeros((1, 3))
            point[0, field.axes] = np.concatenate([np.ravel(value) for value in coordinates])
            gradient.add_field(EvaluationPoints(point), name, d_value)
            return central_differences(steps[0].arguments[name], coordinates, list(field.kernel.lengths))

        derivatives = {output: np.ones(1)}
        for step in reversed(steps):
            if step.name in derivatives:
                d_result = derivatives.pop(step.name)
                d_arguments = formula_adjoints(step.formula, step.arguments, d_result, differentiate_field_call)
                for name, derivative in d_arguments.items():
                    derivatives[name] = derivatives.get(name, 0) + derivative
        for name, derivative in derivatives.items():
            gradient.add_named(name, derivative.sum())
        return gradient

    def solve_with_gradients(self, sample: Sample) -> Solved:
        """Return the outputs of one run, and the gradient of each by the chain rule."""
        steps = self._evaluate(sample)
        outputs = self._outputs(steps)
        return outputs, {name: self._gradient(name, sample, steps) for name in outputs}
