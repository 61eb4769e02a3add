"""Model `formula`: outputs as expressions of the inputs."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from stochfem.core.arrays import Array
from stochfem.core.derivatives import pointwise, pulled_back
from stochfem.core.errors import InputError, RunFailed, within
from stochfem.core.formula import CONSTANTS, Formula
from stochfem.core.schema_blocks import Name, Value
from stochfem.models.base import EXACT_AND_VECTORISED, Model, ModelSpec, Traits, Variables
from stochfem.models.protocols import DependsOnKeyOrder, HasGradients, HasNotes
from stochfem.models.sample import Gradient, Sample, Sites, Solved


class FormulaSpec(ModelSpec, DependsOnKeyOrder, HasNotes):
    noun: ClassVar[str] = "a formula model"

    kind: Literal["formula"]
    define: dict[Name, Value] = Field(default_factory=dict)
    """Named intermediate values. Each may use those before it."""
    outputs: dict[Name, Value] = Field(min_length=1)
    """A formula for each output. Each may use those before it."""

    def order_that_matters(self, variables: Variables) -> list[str]:
        """A name may stand for two values in turn, as when an output takes that of a defined value or of pi.

        Returns, for each formula that uses such a name, which of the values it gets.
        """
        formulas = [(f"define.{name}", name, formula) for name, formula in self.define.items()]
        formulas += [(f"outputs.{name}", name, formula) for name, formula in self.outputs.items()]
        meanings = {name: name for name in CONSTANTS}
        given = [*CONSTANTS, *self.define, *self.outputs]
        uses = []
        for place, name, formula in formulas:
            for used in formula.names:
                if used != name and given.count(used) > 1:
                    uses.append(f"{place} uses {meanings.get(used)}")
            meanings[name] = place
        return sorted(uses)

    def check_names(self, variables: Variables) -> None:
        known = list(variables.input_names)
        fields = {name: len(axes or "x") for name, axes in variables.field_axes.items()}
        for section, formulas in (("define", self.define), ("outputs", self.outputs)):
            for name, formula in formulas.items():
                with within(section, name):
                    formula.check(known, fields)
                    if section == "define" and (name in known or name in fields):
                        raise InputError(f"'{name}' is an input already; give this value another name")
                known.append(name)

    @property
    def traits(self) -> Traits:
        """Exact runs, of which a million take a few seconds."""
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
    """A field at one point, or at a point for each run."""
    points = np.column_stack(np.broadcast_arrays(*coordinates))
    if not np.isfinite(points).all():
        raise RunFailed(f"the point at which {name} is taken is not a number; check its formula")
    if sample.at_means:
        return sample.fields[name].mean(points)
    field = sample.fields[name].at(points)
    gaussian = field.offset + (field.modes * np.ascontiguousarray(sample.values[name])).sum(axis=-1)
    if name in sample.remainders:
        gaussian += sample.remainders[name](points, field)
    return field.physical(gaussian)


class _Step(NamedTuple):
    """`known` are the values before it, since an output may take the name of a defined value."""

    name: str
    formula: Formula
    known: dict[str, Any]
    result: Any


class FormulaModel(Model, HasGradients):
    def __init__(self, spec: FormulaSpec, variables: Variables) -> None:
        self.spec = spec

    def _steps(self, sample: Sample) -> list[_Step]:
        values, steps = dict(sample.values) | {name: partial(_field_value, sample, name) for name in sample.fields}, []
        for name, formula in [*self.spec.define.items(), *self.spec.outputs.items()]:
            steps.append(_Step(name, formula, values, formula(values)))
            values = values | {name: steps[-1].result}
        return steps

    def _outputs(self, steps: list[_Step]) -> dict[str, Any]:
        return {step.name: step.result for step in steps[len(self.spec.define) :]}

    def solve(self, sample: Sample) -> Mapping[str, Any]:
        return self._outputs(self._steps(sample))

    def _gradient(self, output: str, sample: Sample, steps: list[_Step]) -> Gradient:
        gradient, weights = Gradient(sample), {output: np.ones(1)}

        def through_field(name: str, weight: Array, *coordinates: Any) -> list[Array]:
            field, point = sample.fields[name], np.zeros((1, 3))
            point[0, field.axes] = np.concatenate([np.ravel(value) for value in coordinates])
            gradient.add_field(Sites(point), name, weight)
            return pointwise(steps[0].known[name], coordinates, list(field.kernel.lengths))

        for name, formula, known, _ in reversed(steps):
            if name in weights:
                for used, weight in pulled_back(formula, known, weights.pop(name), through_field).items():
                    weights[used] = weights.get(used, 0) + weight
        for name, weight in weights.items():
            gradient.add_named(name, weight.sum())
        return gradient

    def solve_with_gradients(self, sample: Sample) -> Solved:
        outputs = self._outputs(steps := self._steps(sample))
        return outputs, {name: self._gradient(name, sample, steps) for name in outputs}
