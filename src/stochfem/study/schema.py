"""The one schema of a study file."""

import json
import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from stochfem.core.digests import key_of
from stochfem.core.errors import InputError, suggest, within
from stochfem.core.records import Described, descendants
from stochfem.core.schema_blocks import Name, Section, Share, Text, by_key, one_or_more
from stochfem.models.base import Model, ModelSpec
from stochfem.models.external.spec import RunsUserCode
from stochfem.models.kinds import KINDS, build_model
from stochfem.models.protocols import DependsOnKeyOrder, HasRunTable, ReadsFieldsAtPoints, Refinable, why_no_gradients
from stochfem.study.design import MAX_DESIGN_VALUES, Design, Validation
from stochfem.study.error_budget import BudgetOrOff, ErrorBudget
from stochfem.study.fields.spec import FieldSpec
from stochfem.study.inputs import Links, Uncertain
from stochfem.study.questions import Comparison, Reliability, Sensitivity
from stochfem.study.resources import Resources
from stochfem.study.surrogate import SurrogateSpec

_VALIDATE_MODEL, _DUMP_MODEL = by_key("kind", {name: kind.spec for name, kind in KINDS.items()})


class Problem(Uncertain):
    """The part of a study that decides the result of a run."""

    fields: dict[Name, FieldSpec] = Field(default_factory=dict)
    model: Annotated[ModelSpec, _VALIDATE_MODEL, _DUMP_MODEL]

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        for name in self.fields:
            if name in self.inputs:
                raise InputError(f"'{name}' is an input already; give the field another name", "fields", name)
        for name in self.model.output_names:
            if name in self.inputs or name in self.fields:
                raise InputError(
                    f"'{name}' is an input already; give the output another name", "model", "outputs", name
                )
        with within("model"):
            self.model.check_names(self)
        return self

    @property
    def field_axes(self) -> dict[str, list[int] | None]:
        return {name: field.stated_axes for name, field in self.fields.items()}

    def field_links(self) -> Links:
        if not self.correlation or not self.fields:
            return {}
        laws = {}
        for name, field in self.fields.items():
            with within("fields", name):
                laws[name] = field.shape(self.constants) if self.correlation.kind == "pearson" else None
        with within("correlation"):
            return self.correlation.parameters(laws, self.random_inputs)

    def problem(self) -> dict[str, Any]:
        return {key: value for key, value in self.plain().items() if key in Problem.model_fields}

    def tables(self) -> list[Path]:
        observed = [path for field in self.fields.values() if field.observations for path in field.observations.file]
        return observed + (self.model.point_files() if isinstance(self.model, ReadsFieldsAtPoints) else [])

    def key(self) -> str:
        return key_of(self.fingerprint())

    def fingerprint(self, with_readings: bool = True) -> str:
        """All in the study that decides a run's outputs; without its readings, all that decides a solver's files."""
        identity = {key: value for key, value in self.identity().items() if key in Problem.model_fields}
        if not with_readings and isinstance(self.model, RunsUserCode):
            for key in self.model.reading_keys:
                identity["model"].pop(key, None)
        # The order of the variables decides which column of a design each one takes.
        order = [*self.random_inputs, *self.fields]
        return json.dumps([identity, order, self.model.revision], sort_keys=True) + self.order_suffix()

    def order_suffix(self) -> str:
        """Return the end of the fingerprint for a model that depends on the order of its keys, and else nothing."""
        order = self.model.order_that_matters(self) if isinstance(self.model, DependsOnKeyOrder) else []
        return f" in the order {json.dumps(order)}" if order else ""

    def build_model(self) -> Model:
        with within("model"):
            return build_model(self.model, self)


class Study(Problem):
    title: Text | None = None
    description: Text | None = None
    units: dict[Text, Text] = Field(default_factory=dict)
    """A label for the unit of each output."""
    design: Design = Design()
    surrogate: SurrogateSpec = SurrogateSpec()
    validation: Validation = Validation()
    quantiles: Annotated[list[Share], one_or_more(float)] = [0.01, 0.025, 0.05, 0.5, 0.95, 0.975, 0.99]  # noqa: RUF012
    reliability: Annotated[list[Reliability], one_or_more(Reliability)] = Field(default_factory=list)
    sensitivity: Sensitivity | None = None
    """Sobol' indices by sampling the model itself, as a check on the surrogate's."""
    groups: dict[Text, Annotated[list[Text], Field(min_length=1), one_or_more(str)]] = Field(default_factory=dict)
    """Sets of inputs that also get Sobol' indices as one. A name may hold the wildcard *."""
    error_budget: BudgetOrOff = ErrorBudget()
    """The errors of the mesh and of the cut fields, from a few further runs. `false` turns it off."""
    failed_runs: Literal["stop", "drop"] = "stop"
    """Whether a study with failed runs stops, or goes on without them and warns."""
    resources: Resources = Resources()
    compare: dict[Name, Comparison] = Field(default_factory=dict)
    """Figures that compare variants. Default: the densities and total indices of the first eight cases."""

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        outputs = self.model.output_names
        for name in self.units:
            if name not in outputs:
                raise InputError(f"'{name}' is not an output; {suggest(name, outputs)}", "units", name)
        runs_alone, narx = self.surrogate.method in ("none", "narx"), self.surrogate.narx
        if narx:
            with within("surrogate", "narx"):
                narx.check_names(outputs, self.random_inputs)
            if self.validation.size < 2:
                raise InputError(
                    "a NARX model is judged by its free runs; add 'validation: {size: 100}'", "surrogate", "method"
                )
        for i, entry in enumerate(self.reliability):
            for k, mode in enumerate(entry.modes):
                if mode.output not in outputs:
                    place = ("reliability", i, entry.join, k) if entry.join else ("reliability", i)
                    raise InputError(
                        f"'{mode.output}' is not an output; {suggest(mode.output, outputs)}", *place, "output"
                    )
            if entry.name in outputs:
                raise InputError("an output has this name; give the system another", "reliability", i, "name")
            alike = [other for other in self.reliability[:i] if entry.name and other.name == entry.name]
            if any((other.join, other.modes) != (entry.join, entry.modes) for other in alike):
                raise InputError("another system has this name; choose a new one", "reliability", i, "name")
            if runs_alone and "surrogate" in entry.using and set(entry.sampled_methods) - {"mc"}:
                raise InputError(
                    "without a chaos there is only mc; use that, or add 'using: [model]'", "reliability", i, "methods"
                )
            if (
                self.model.traits.is_noisy
                and ("model" in entry.using or "active" in entry.methods)
                and entry.methods != ["mc"]
            ):
                raise InputError(
                    "each run of this model has noise of its own, which only mc can follow; use that",
                    "reliability",
                    i,
                    "methods",
                )
            measures = [*self.random_inputs, *(narx.peaks if narx else outputs)]
            if entry.against not in (None, *measures):
                raise InputError(
                    f"'{entry.against}' cannot be a measure; {suggest(entry.against, measures)}",
                    "reliability",
                    i,
                    "against",
                )
            if narx and "surrogate" in entry.using and any(m.output not in narx.peaks for m in entry.modes):
                raise InputError(
                    "a NARX model gives probabilities of its 'peaks'; list this output there",
                    "reliability",
                    i,
                    "output",
                )
        needs_model = {
            "design": self.design.level or self.design.target_error,
            "validation": self.validation.size,
            "sensitivity": self.sensitivity,
            "error_budget": self.error_budget and self.error_budget.finer,
            "reliability": any("model" in entry.using or "active" in entry.methods for entry in self.reliability),
        }
        for key, asked in needs_model.items():
            if asked and isinstance(self.model, HasRunTable):
                raise InputError(
                    "this needs further runs, and a table has only its own; remove what asks for them", key
                )
        self._refuse_what_needs_a_smooth_map()
        if self.design.gradients and (reason := why_no_gradients(self.model, self)):
            raise InputError(f"{reason}, or remove this key", "design", "gradients")
        if runs_alone and self.design.level:
            raise InputError("the nodes of a grid are not a sample; use method: projection", "surrogate", "method")
        if self.design.target_error and self.surrogate.method in ("none", "narx", "projection"):
            raise InputError(
                "a growing design needs a regression's error; use method: lar or auto", "surrogate", "method"
            )
        with within("surrogate"):
            self.surrogate.options(self.design.level)
        return self

    def _refuse_what_needs_a_smooth_map(self) -> None:
        if not (name := next(iter(self.discrete), None)):
            return
        if self.design.gradients:
            raise InputError(
                f"'{name}' is discrete, so there is no slope by it; remove this key", "design", "gradients"
            )
        for i, entry in enumerate(self.reliability):
            if method := next((method for method in entry.methods if method in ("form", "sorm", "importance")), None):
                problem = f"{method} follows slopes, and '{name}' is discrete; use mc, subset or active"
                raise InputError(problem, "reliability", i, "methods")
        if self.design.level and (count := math.prod(map(len, self.discrete.values()))) > 1000:
            problem = f"a grid takes all {count:,} combinations of the discrete inputs at every node; use sobol"
            raise InputError(problem, "design", "method")

    @property
    def has_budget_runs(self) -> bool:
        """A user's own solver is never spent unasked."""
        if not self.error_budget:
            return False
        if self.error_budget.finer is not None:
            return bool(self.error_budget.finer or self.fields or isinstance(self.model, Refinable))
        return isinstance(self.model, Refinable) or (self.model.traits.is_cheap and bool(self.fields))

    @property
    def has_own_budget(self) -> bool:
        """Whether the study says which runs its budget has, so that their work is not counted."""
        return bool(self.error_budget and self.error_budget.finer) or not (
            isinstance(self.model, Refinable) or self.model.traits.is_cheap
        )

    @property
    def all_units(self) -> dict[str, str]:
        """Those of the inputs, the fields and the outputs."""
        labelled = {**self.inputs, **self.fields}
        return {name: given.unit for name, given in labelled.items() if given.unit} | self.units

    def require_feasible(self, variables: int, table_runs: int | None = None) -> None:
        """Refuse a design or a basis that is too large, or too few runs for least squares."""
        with within("design"):
            self.design.require_feasible(variables)
        with within("validation"):
            Design(size=max(3, self.validation.size)).require_feasible(variables)
        with within("sensitivity"):
            Design(size=self.sensitivity.rounded if self.sensitivity else 3).require_feasible(2 * variables)
        for i, entry in enumerate(self.reliability):
            # Unlike the other methods, it holds a whole level in memory, with some five numbers beside each point.
            most = MAX_DESIGN_VALUES // (variables + 5)
            if "subset" in entry.methods and (entry.samples or 0) > most:
                raise InputError(
                    f"subset simulation keeps a level in memory, which holds {most:,} samples of {variables} "
                    f"variables; give fewer, such as 10000, and mc an entry of its own",
                    "reliability",
                    i,
                    "samples",
                )
        options = self.surrogate.options(self.design.level)
        with within("surrogate"):
            for largest in (False, True):
                options.require_feasible(variables, table_runs or self.design.count(variables, largest))


class StudyFile(Study):
    variants: dict[Text, dict[str, Any] | None] = Field(default_factory=dict, max_length=500)
    """Each overrides part of the study: maps merge, lists replace, and null deletes a key."""


def json_schema() -> dict[str, Any]:
    """For editors. A section that has a short form also admits that."""
    schema = StudyFile.model_json_schema(schema_generator=Described)
    short = {section.__name__ for section in descendants(Section) if "expand" in vars(section)}
    for name in short & set(schema["$defs"]):
        schema["$defs"][name] = {"anyOf": [schema["$defs"][name], {"type": ["string", "number", "array"]}]}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=1))
