"""Model `formula`: outputs as expressions of the inputs."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from stochfem.arrays import Array
from stochfem.errors import InputError, RunFailed, within
from stochfem.models.base import Gradient, Model, ModelSpec, Sample, Sites, Solved, Variables
from stochfem.sections import Name, Value
from stochfem.slopes import pointwise, pulled_back


class FormulaSpec(ModelSpec):
    noun: ClassVar[str] = "a formula model"
    exact: ClassVar[bool] = True

    kind: Literal["formula"]
    define: dict[Name, Value] = Field(default_factory=dict)
    """Named intermediate values. Each may use those before it."""
    outputs: dict[Name, Value] = Field(min_length=1)
    """A formula for each output. Each may use those before it."""

    @property
    def vectorised(self) -> bool:
        return True

    @property
    def bulk_samples(self) -> int:
        return 1_000_000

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


def _field_value(sample: Sample, name: str, *coordinates: Any) -> Array:
    """A field at one point, or at a point for each run."""
    points = np.column_stack(np.broadcast_arrays(*coordinates))
    if not np.isfinite(points).all():
        raise RunFailed(f"the point at which {name} is taken is not a number; check its formula")
    field = sample.fields[name].at(points)
    gaussian = field.offset + (field.modes * np.ascontiguousarray(sample.values[name])).sum(axis=-1)
    if name in sample.remainders:
        gaussian += sample.remainders[name](points, field)
    return field.physical(gaussian)


class FormulaModel(Model):
    def __init__(self, spec: FormulaSpec, variables: Variables) -> None:
        self.spec = spec

    def _values(self, sample: Sample) -> dict[str, Any]:
        values = dict(sample.values) | {name: partial(_field_value, sample, name) for name in sample.fields}
        for name, formula in [*self.spec.define.items(), *self.spec.outputs.items()]:
            values[name] = formula(values)
        return values

    def solve(self, sample: Sample) -> Mapping[str, Any]:
        values = self._values(sample)
        return {name: values[name] for name in self.spec.outputs}

    def _gradient(self, output: str, sample: Sample, values: dict[str, Any]) -> Gradient:
        gradient, weights = Gradient(sample), {output: np.ones(1)}

        def through_field(name: str, weight: Array, *coordinates: Any) -> list[Array]:
            field, point = sample.fields[name], np.zeros((1, 3))
            point[0, field.axes] = np.concatenate([np.ravel(value) for value in coordinates])
            gradient.add_field(Sites(point), name, weight)
            return pointwise(values[name], coordinates, list(field.kernel.lengths))

        for name, formula in reversed([*self.spec.define.items(), *self.spec.outputs.items()]):
            if name in weights:
                for used, weight in pulled_back(formula, values, weights.pop(name), through_field).items():
                    weights[used] = weights.get(used, 0) + weight
        for name, weight in weights.items():
            gradient.add_named(name, weight.sum())
        return gradient

    def solve_with_gradients(self, sample: Sample) -> Solved:
        values = self._values(sample)
        outputs = {name: values[name] for name in self.spec.outputs}
        return outputs, {name: self._gradient(name, sample, values) for name in outputs}
