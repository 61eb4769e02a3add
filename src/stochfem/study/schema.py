"""The top level of a study file's schema. Running this module prints it as a JSON Schema."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from stochfem.analyses.interface import Analysis, Setup, require_solvable
from stochfem.analyses.table import ANALYSES, AnalysisKeys
from stochfem.core.digests import short_hash
from stochfem.core.errors import InputError, suggest, within
from stochfem.core.records import SchemaWithDocstrings, descendants
from stochfem.core.schema_blocks import Name, Section, Text, formulas_in, section_by_key
from stochfem.models.base import Model, ModelSpec
from stochfem.models.external.spec import RunsUserCode
from stochfem.models.kinds import KINDS, build_model, spec_class
from stochfem.models.protocols import DependsOnKeyOrder, ReadsFieldsAtPoints, why_no_gradients
from stochfem.numerics.probability.joint import Joint
from stochfem.study.comparison import Comparison
from stochfem.study.correlation import Links
from stochfem.study.design import Design, Validation
from stochfem.study.fields.spec import FieldSpec
from stochfem.study.parameter_formulas import FIELD_KEYS, ParameterScope, constants_in_parameters
from stochfem.study.resources import Resources
from stochfem.study.scalar_inputs import ScalarInputs
from stochfem.study.surrogate import SurrogateSpec
from stochfem.study.validation import validate

# The most combinations of the discrete inputs' values that a grid may take at each node.
_MOST_COMBINATIONS = 1000
_VALIDATE_MODEL, _DUMP_MODEL = section_by_key("kind", {name: kind.spec for name, kind in KINDS.items()}, spec_class)


class Problem(ScalarInputs):
    """The part of a study that decides the result of a run."""

    fields: dict[Name, FieldSpec] = Field(default_factory=dict)
    """The random fields, each under the name by which the model uses it."""
    model: Annotated[ModelSpec, _VALIDATE_MODEL, _DUMP_MODEL]
    """The model that computes the outputs from the inputs and the fields. Its `kind` decides its other keys."""

    @field_validator("fields", mode="before")
    @classmethod
    def _evaluate_field_parameters(cls, fields: Any, info: ValidationInfo) -> Any:
        """Return the data of the fields with the formulas of their parameters evaluated."""
        if not isinstance(fields, Mapping):
            return fields
        inputs = info.data.get("inputs", {})
        constants = {name: entry.value for name, entry in inputs.items() if entry.value is not None}
        scope = ParameterScope(constants, {*inputs, *fields} - set(constants))
        evaluated = {}
        for name, field in fields.items():
            with within(str(name)):
                evaluated[name] = scope.evaluated(field, FIELD_KEYS)
        return evaluated

    @model_validator(mode="after")
    def _check_problem_names(self) -> Self:
        """Raise an InputError if inputs, fields and outputs share a name, or the model uses an unknown name."""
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
    def names_used_by_fields(self) -> set[str]:
        """The names that stand in the fields' own formulas, such as a mean's."""
        names = {name for _, formula in formulas_in(self.fields) for name in formula.names}
        return names | constants_in_parameters(self.fields)

    @property
    def names_used_by_inputs(self) -> set[str]:
        """The names that stand in the formulas of the random inputs' parameters, or in the transforms of their data."""
        return constants_in_parameters(self.inputs).union(*(data.constants for data in self.data_inputs.values()))

    @property
    def field_axes(self) -> dict[str, list[int] | None]:
        """The numbers of each field's axes (0 for x), or None where the study leaves them to the model."""
        return {name: field.stated_axes for name, field in self.fields.items()}

    def field_links(self) -> Links:
        """Return the Gaussian copula's parameter for each pair of correlated fields, by the fields' indices."""
        if not self.correlation or not self.fields:
            return {}
        marginals = {}
        for name, field in self.fields.items():
            with within("fields", name):
                is_needed = self.correlation.kind == "pearson"
                marginals[name] = field.representative_marginal(self.constants) if is_needed else None
        with within("correlation"):
            return self.correlation.copula_parameters(marginals, self.random_inputs)

    def problem(self) -> dict[str, Any]:
        """Return the inputs, dependence, fields and model as JSON data, from which a `Problem` can be validated."""
        return {key: value for key, value in self.plain().items() if key in Problem.model_fields}

    def changed_constants(self, given: Mapping[str, float]) -> dict[str, float]:
        """Return those of some given values that are of constants, and differ from the study's own."""
        return {name: value for name, value in given.items() if self.constants.get(name, value) != value}

    def with_constants(self, constants: Mapping[str, float]) -> "Problem":
        """Return the problem with other values of some constants, or raise an InputError if it cannot have them."""
        for name in constants:
            if name not in self.constants:
                raise InputError(f"'{name}' is not a constant; {suggest(name, self.constants)}")
            if name in self.names_used_by_fields:
                raise InputError(f"a field uses '{name}', and the fields must be the same in every run")
            if name in self.names_used_by_inputs:
                raise InputError(f"a random input's distribution uses '{name}', and must be the same in every run")
        data = self.problem()
        return validate(Problem, data | {"inputs": data["inputs"] | dict(constants)})

    def tables(self) -> list[Path]:
        """Return the paths of the files that hold the fields' observations and the points that the model reads."""
        observed = [path for field in self.fields.values() if field.observations for path in field.observations.file]
        return observed + (self.model.point_files() if isinstance(self.model, ReadsFieldsAtPoints) else [])

    def key(self) -> str:
        """Return a short hash of the fingerprint, which is equal for problems that give the same runs."""
        return short_hash(self.fingerprint())

    def fingerprint(self, with_readings: bool = True) -> str:
        """Return a text that holds everything in the study that decides the outputs of a run.

        If `with_readings` is false, the keys that say how outputs are read from an external solver's files are left
        out. The text then holds what decides those files.
        """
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
        """Return the model that the `model` section describes, ready to be solved."""
        with within("model"):
            return build_model(self.model, self)


class Study(AnalysisKeys, Problem):
    """A whole study, or one of its variants. Each analysis adds its own keys to those below."""

    title: Text | None = None
    """The heading of the report."""
    description: Text | None = None
    """A paragraph for the report on what is studied."""
    units: dict[Text, Text] = Field(default_factory=dict)
    """The unit of each output, as a label for figures and tables. Nothing is converted."""
    design: Design = Design()
    """The points at which the model is run. Default: 200 points of a Sobol' sequence."""
    surrogate: SurrogateSpec = SurrogateSpec()
    """How the surrogate is fitted to the runs. Default: several methods are tried, and the best is taken."""
    validation: Validation = Validation()
    """Further runs on which the surrogate's error is measured. Default: none."""
    failed_runs: Literal["stop", "drop"] = "stop"
    """Whether the study stops if runs fail, or drops those runs and warns that the answers may be biased."""
    resources: Resources = Resources()
    """The memory, time and threads that the jobs ask of a cluster."""
    compare: dict[Name, Comparison] = Field(default_factory=dict)
    """The figures that compare variants, by name. Default: the densities and Sobol' indices of the first 8 cases."""

    @model_validator(mode="after")
    def _check_sections_agree(self) -> Self:
        """Raise an InputError where one section of the study contradicts another."""
        outputs = self.model.output_names
        for name in self.units:
            if name not in outputs:
                raise InputError(f"'{name}' is not an output; {suggest(name, outputs)}", "units", name)
        self._check_narx()
        for analysis in self.analyses():
            analysis.check()
        self._check_design()
        self._check_surrogate()
        return self

    def _check_narx(self) -> None:
        """Raise an InputError if a NARX model names an unknown history, or has no validation runs."""
        if self.surrogate.narx is None:
            return
        with within("surrogate", "narx"):
            self.surrogate.narx.check_names(self.model.output_names, self.random_inputs)
        if self.validation.size < 2:
            raise InputError(
                "a NARX model is judged on validation runs; add 'validation: {size: 100}'", "surrogate", "method"
            )

    def _check_design(self) -> None:
        """Raise an InputError if the model or the inputs cannot give the runs that the design asks for."""
        if self.design.level or self.design.target_error:
            require_solvable(self.model, "design")
        if self.validation.size:
            require_solvable(self.model, "validation")
        if self.design.gradients and self.discrete:
            name = next(iter(self.discrete))
            raise InputError(
                f"'{name}' is discrete, so there is no derivative by it; remove this key", "design", "gradients"
            )
        combinations = math.prod(map(len, self.discrete.values()))
        if self.design.level and combinations > _MOST_COMBINATIONS:
            problem = f"a grid takes all {combinations:,} combinations of the discrete inputs at every node; use sobol"
            raise InputError(problem, "design", "method")
        reason = why_no_gradients(self.model, self) if self.design.gradients else None
        if reason:
            raise InputError(f"{reason}, or remove this key", "design", "gradients")

    def _check_surrogate(self) -> None:
        """Raise an InputError if the surrogate's method cannot work with the design."""
        if self.surrogate.method in ("none", "narx") and self.design.level:
            raise InputError("the nodes of a grid are not a sample; use method: projection", "surrogate", "method")
        if self.design.target_error and self.surrogate.method in ("none", "narx", "projection"):
            raise InputError(
                "a growing design needs a regression's error; use method: lar or auto", "surrogate", "method"
            )
        with within("surrogate"):
            self.surrogate.options(self.design.level)

    def check_variables(self, joint: Joint, table_runs: int | None = None) -> None:
        """Raise an InputError for a design or a basis that is too large for this many variables, or too few runs.

        `table_runs` is the number of rows, if the model is a table of runs.
        """
        with within("design"):
            self.design.require_feasible(joint.size)
        with within("validation"):
            Design(size=max(3, self.validation.size)).require_feasible(joint.size)
        for analysis in self.analyses():
            analysis.check_variables(joint)
        options = self.surrogate.options(self.design.level)
        with within("surrogate"):
            for largest in (False, True):
                options.require_feasible(joint.size, table_runs or self.design.count(joint.size, largest))

    def check_outputs(self, lengths: Mapping[str, int]) -> None:
        """Raise an InputError for a mistake that shows only once the number of each output's components is known."""
        for analysis in self.analyses():
            analysis.check_outputs(lengths)

    @property
    def stop_on(self) -> Literal["loo", "cv"]:
        """The measure of error on which a growing design stops. `auto` compares its candidates by cross-validation."""
        return "cv" if self.design.target_error and self.surrogate.method == "auto" else "loo"

    def setup(self) -> Setup:
        """Return what an analysis may know of this study beside its own keys."""
        narx = self.surrogate.narx
        return Setup(
            model=self.model,
            random_inputs=list(self.random_inputs),
            discrete_inputs=list(self.discrete),
            discrete_values=self.discrete,
            constants=self.constants,
            constants_in_distributions=self.names_used_by_fields | self.names_used_by_inputs,
            data_inputs=list(self.data_inputs),
            has_correlation=self.correlation is not None,
            copula_families=[copula.family for copula in self.copulas if not copula.is_independence],
            fields=list(self.fields),
            has_observations=any(field.observations for field in self.fields.values()),
            fields_by_variance=[name for name, field in self.fields.items() if field.variance],
            units=self.all_units,
            design_size=None if self.design.level else self.design.size,
            has_gradients=self.design.gradients,
            target_error=self.design.target_error,
            stop_on=self.stop_on,
            surrogate_method=self.surrogate.method,
            narx_peaks=list(narx.peaks) if narx else None,
            narx_samples=narx.samples if narx else 0,
            finer_models=len(self.finer_overrides),
        )

    def analyses(self) -> list[Analysis[Any]]:
        """Return every analysis of the table, set up for this study."""
        setup = self.setup()
        return [analysis(self, setup) for analysis in ANALYSES]

    @property
    def all_units(self) -> dict[str, str]:
        """The unit of each input, field and output that has one, by its name."""
        labelled = {**self.inputs, **self.fields}
        return {name: section.unit for name, section in labelled.items() if section.unit} | self.units


class StudyFile(Study):
    """A study file: what is uncertain, what the model is, what is asked, and any variants."""

    variants: dict[Text, dict[str, Any] | None] = Field(default_factory=dict, max_length=500)
    """Further cases by name, each of which overrides part of the study: maps merge, lists replace, null deletes."""


def json_schema() -> dict[str, Any]:
    """Return the JSON Schema of a study file, for editors. A section that has a short form also admits that form."""
    schema = StudyFile.model_json_schema(schema_generator=SchemaWithDocstrings)
    with_short_form = {section.__name__ for section in descendants(Section) if "expand" in vars(section)}
    for name in with_short_form & set(schema["$defs"]):
        schema["$defs"][name] = {"anyOf": [schema["$defs"][name], {"type": ["string", "number", "array"]}]}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=1))
