"""A problem as objects: its model, its discretised fields and its joint distribution."""

from functools import cached_property
from typing import Any

from stochfem.arrays import Array
from stochfem.errors import within
from stochfem.fields.field import RandomField
from stochfem.models.base import Model, Sample
from stochfem.models.table import TableSpec
from stochfem.probability.joint import Joint
from stochfem.sections import formulas_in
from stochfem.study.observations import Observations
from stochfem.study.schema import Problem
from stochfem.study.table_runs import TableRuns, read_runs


class BuiltProblem:
    """Each part is built when it is first needed."""

    def __init__(self, spec: Problem) -> None:
        self.spec = spec

    @cached_property
    def model(self) -> Model:
        return self.spec.build_model()

    @cached_property
    def discretised(self) -> dict[str, tuple[RandomField, Observations | None]]:
        found = {}
        for name, field in self.spec.fields.items():
            with within("fields", name):
                found[name] = field.build(name, self.model, self.spec.constants)
        return found

    @cached_property
    def fields(self) -> dict[str, RandomField]:
        return {name: field for name, (field, _) in self.discretised.items()}

    @cached_property
    def terms(self) -> dict[str, int]:
        return {name: field.terms for name, field in self.fields.items()}

    @cached_property
    def joint(self) -> Joint:
        return self.spec.joint(self.terms)

    @cached_property
    def table_runs(self) -> TableRuns:
        return read_runs(self.spec, self.joint)

    @property
    def warnings(self) -> list[str]:
        found = self.model.warnings() + (self.table_runs.warnings if isinstance(self.spec.model, TableSpec) else [])
        for name, (field, observed) in self.discretised.items():
            found += self.spec.fields[name].warnings(name, field, observed, self.model)
        used = {name for _, formula in formulas_in(self.spec) for name in (*formula.names, *dict(formula.calls))}
        for name, given in {**self.spec.inputs, **self.spec.fields}.items():
            if name not in used and not (self.spec.model.external or isinstance(self.spec.model, TableSpec)):
                found.append(f"The model does not use {name}.")
            if (cov := getattr(given, "cov", None) or 0) >= 3:
                found.append(
                    f"{name} has a cov of {cov:g}, which is {100 * cov:g} %. For {cov:g} %, write {cov / 100:g}."
                )
        return found

    def sample(self, x: Array, seeds: Any = 0) -> Sample:
        """For one physical point of shape (variables,), or for several."""
        joint = self.joint
        scalars = joint.size - sum(self.terms.values())
        values: dict[str, Any] = self.spec.constants | dict(zip(joint.names[:scalars], x.T, strict=False))
        values |= {name: x[..., columns[0] : columns[-1] + 1] for name, columns in joint.fields.items()}
        return Sample(values, self.fields, len(x) if x.ndim == 2 else None, seeds)
