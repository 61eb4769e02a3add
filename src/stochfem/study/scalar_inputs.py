"""The scalar inputs of a study with their dependence, and the joint distribution that they define."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, field_validator

from stochfem.core.errors import InputError, within
from stochfem.core.schema_blocks import Name, Section
from stochfem.numerics.inference.fitting import DataFit
from stochfem.numerics.probability.dependence import Block, GaussianBlock
from stochfem.numerics.probability.distributions import Normal
from stochfem.numerics.probability.joint import Joint, correlated_blocks
from stochfem.numerics.probability.marginals import Marginal
from stochfem.study.copulas import CopulaSpec, copula_blocks
from stochfem.study.correlation import Correlation, Links
from stochfem.study.fitted_data import FittedData
from stochfem.study.input_data import DataSpec
from stochfem.study.inputs import Input
from stochfem.study.parameter_formulas import INPUT_KEYS, ParameterScope
from stochfem.study.validation import validate

# The most random variables of a study, counting the random inputs and the terms of all the fields.
MAX_VARIABLES = 5000
_STANDARD_NORMAL = Normal(0.0, 1.0)


def _cholesky_blocks(links: Links) -> list[GaussianBlock]:
    """Return a block for each group of correlated variables, with the Cholesky factor of its correlation matrix."""
    return [GaussianBlock(columns, np.linalg.cholesky(matrix)) for columns, matrix in correlated_blocks(links)]


def _mode_blocks(field_links: Links, field_columns: list[list[int]]) -> list[Block]:
    """Return one block for each mode of correlated fields, which joins that mode's variables as the fields are joined.

    `field_columns` holds the columns of each field's variables in the joint distribution.
    """
    blocks: list[Block] = []
    for group in _cholesky_blocks(field_links):
        for mode_columns in zip(*(field_columns[i] for i in group.columns), strict=True):
            blocks.append(GaussianBlock(list(mode_columns), group.factor))
    return blocks


def _with_evaluated_parameters(inputs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return the data of the inputs, with the value of each formula that stands for a distribution's parameter."""
    random_names = {name for name, entry in inputs.items() if isinstance(entry, Mapping) and "distribution" in entry}
    constants = {}
    for name in inputs:
        if name not in random_names:
            with within(str(name)):
                value = validate(Input, inputs[name]).value
            if value is None:
                random_names.add(name)
            else:
                constants[name] = value
    scope = ParameterScope(constants, random_names)
    evaluated = {}
    for name, entry in inputs.items():
        with within(str(name)):
            evaluated[name] = scope.evaluated(entry, INPUT_KEYS)
    return evaluated


def _with_fitted_data(inputs: dict[str, Input]) -> dict[str, Input]:
    """Return the inputs with all their `data` read and fitted. Those that come from the store are fitted already."""
    constants = {name: entry.value for name, entry in inputs.items() if entry.value is not None}
    fits = {}
    rows = {}
    for name, entry in inputs.items():
        if isinstance(entry.data, DataSpec):
            with within(name, "data"):
                sample = entry.data.read(name, entry.unit, constants)
            with within(name):
                fit = entry.fitted_to(sample)
            in_transform = entry.data.transform.names if entry.data.transform else ()
            fits[name] = fit.replaced(constants=[constant for constant in constants if constant in in_transform])
            rows[name] = set(sample.rows)
    inputs = dict(inputs)
    for name, fit in fits.items():
        paired = [other for other in fits if other != name and not rows[name].isdisjoint(rows[other])]
        inputs[name] = inputs[name].model_copy(update={"data": fit.replaced(paired_with=paired)})
    return inputs


class ScalarInputs(Section):
    """The part of a study that gives its scalar inputs and their correlation."""

    noun: ClassVar[str] = "a study"

    inputs: dict[Name, Input] = Field(default_factory=dict, max_length=MAX_VARIABLES)
    """The random inputs and the constants, each under the name by which the model uses it."""
    correlation: Correlation | None = None
    """The correlations between inputs, or between fields. Default: all are independent."""
    copulas: list[CopulaSpec] = Field(default_factory=list)
    """The sets of inputs that are joined by a copula of a stated family, such as one whose extremes occur together."""

    @field_validator("inputs", mode="before")
    @classmethod
    def _evaluate_input_parameters(cls, inputs: Any) -> Any:
        """Return the data of the inputs with the formulas of their parameters evaluated."""
        return _with_evaluated_parameters(inputs) if isinstance(inputs, Mapping) else inputs

    @field_validator("inputs")
    @classmethod
    def _fit_data(cls, inputs: dict[str, Input]) -> dict[str, Input]:
        """Return the inputs with the distribution of each that has `data` fitted."""
        return _with_fitted_data(inputs)

    @property
    def input_names(self) -> list[str]:
        """The names of all the inputs, both random and constant."""
        return list(self.inputs)

    @property
    def constants(self) -> dict[str, float]:
        """The value of each constant input, by its name."""
        return {name: entry.value for name, entry in self.inputs.items() if entry.value is not None}

    @property
    def random_inputs(self) -> list[str]:
        """The names of the inputs that have a distribution."""
        return [name for name, entry in self.inputs.items() if entry.value is None]

    @property
    def discrete(self) -> dict[str, list[float]]:
        """The possible values of each discrete input, by its name."""
        return {name: entry.values for name, entry in self.inputs.items() if entry.values}

    @property
    def data_inputs(self) -> dict[str, FittedData]:
        """The data of each input that is fitted to some, by its name."""
        return {name: entry.fitted for name, entry in self.inputs.items() if entry.fitted}

    @property
    def data_fits(self) -> dict[str, DataFit]:
        """The fit of each input that has data, with its likelihood. Its marginal is exactly that of the runs."""
        return {
            name: replace(data.fit_again(), stated=data.stated, marginal=self.inputs[name].marginal())
            for name, data in self.data_inputs.items()
        }

    @property
    def paired_data(self) -> list[set[str]]:
        """The sets of two or more inputs that are read from the same rows of one table, and so from the same tests."""
        groups: list[set[str]] = []
        for name, data in self.data_inputs.items():
            group = {name, *data.paired_with}
            apart = [other for other in groups if other.isdisjoint(group)]
            groups = [*apart, group.union(*(other for other in groups if other not in apart))]
        return [group for group in groups if len(group) > 1]

    def field_links(self) -> Links:
        """Return the copula's parameters between fields. There are none here; `Problem` overrides this."""
        return {}

    def joint(self, field_terms: Mapping[str, int] | None = None, field_links: Links | None = None) -> Joint:
        """Return the joint distribution of the random inputs, in their order, followed by the variables of each field.

        `field_terms` gives each field's number of standard normal variables. `field_links` replaces the study's own
        correlations between the fields.
        """
        field_terms = field_terms or {}
        marginals: dict[str, Marginal] = {}
        for name, entry in self.inputs.items():
            if entry.distribution:
                with within("inputs", name):
                    marginals[name] = entry.marginal()
        blocks: list[Block] = []
        if self.correlation:
            with within("correlation"):
                blocks += _cholesky_blocks(self.correlation.copula_parameters(marginals, field_terms))
        with within("copulas"):
            correlated = self.correlation.names if self.correlation else set()
            blocks += copula_blocks(self.copulas, marginals, self.constants, field_terms, correlated)
        field_columns = {}
        for name, terms in field_terms.items():
            field_columns[name] = list(range(len(marginals), len(marginals) + terms))
            marginals |= {f"{name}[{k + 1}]": _STANDARD_NORMAL for k in range(terms)}
        if field_links is None:
            field_links = self.field_links()
        blocks += _mode_blocks(field_links, list(field_columns.values()))
        if not marginals:
            raise InputError("nothing is random; give an input a 'distribution', or add a field", "inputs")
        if len(marginals) > MAX_VARIABLES:
            raise InputError(
                f"{len(marginals):,} variables are over the limit of {MAX_VARIABLES:,}; keep fewer terms", "fields"
            )
        return Joint(list(marginals), list(marginals.values()), blocks, field_columns)
