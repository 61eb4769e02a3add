"""The `inputs` and `correlation` sections, and the joint distribution that they define."""

from collections.abc import Collection, Mapping
from itertools import combinations
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, SerializationInfo, model_serializer, model_validator

from stochfem.core.errors import InputError, suggest, within
from stochfem.core.schema_blocks import Name, Number, Positive, Section, Text
from stochfem.numerics.probability.copula import copula_parameter, require_positive_definite
from stochfem.numerics.probability.distributions import Discrete, Normal
from stochfem.numerics.probability.joint import Block, Joint, correlated_blocks
from stochfem.numerics.probability.marginals import Marginal
from stochfem.numerics.probability.parameters import DISTRIBUTIONS, marginal, truncated

# The most random variables of a study, counting the random inputs and the terms of all the fields.
MAX_VARIABLES = 5000
_PARAMETERS = ("mean", "std", "cov", "lower", "mode", "upper", "values", "probabilities")
# A correlation coefficient.
Coefficient = Annotated[Number, Field(gt=-1, lt=1)]
# The parameters of a Gaussian copula, each by the indices of the two inputs or fields that it joins.
Links = dict[tuple[int, int], float]
_STANDARD_NORMAL = Normal(0.0, 1.0)


class Labelled(Section):
    """A section that may have a unit and a description. These are labels, and change no result."""

    unit: Text | None = None
    """The unit, as a label for figures and tables. Nothing is converted."""
    description: Text | None = None
    """A few words for the report on what this quantity is."""

    @model_serializer(mode="wrap")
    def _dump_without_labels_in_identity(self, dump: Any, info: SerializationInfo) -> Any:
        """Return the section as data. For `Section.identity` the labels are left out, so they affect no stored run."""
        data = dump(self)
        is_identity = bool(info.context)
        return {key: value for key, value in data.items() if not (is_identity and key in Labelled.model_fields)}


class Input(Labelled):
    """A random input, or a constant. The short form of a constant is its number."""

    noun: ClassVar[str] = "an input"

    distribution: Annotated[str, Field(json_schema_extra={"enum": list(DISTRIBUTIONS)})] | None = None
    """The probability distribution of a random input. It decides which of the other keys are needed."""
    value: Number | None = None
    """The value of a constant, in place of a distribution."""
    mean: Number | None = None
    """The mean of the quantity itself, never of its logarithm."""
    std: Positive | None = None
    """The standard deviation of the quantity itself, never of its logarithm."""
    cov: Positive | None = None
    """The coefficient of variation, std over the absolute mean, in place of `std`. Write 0.1 for 10 %."""
    lower: Number | None = None
    """The lower end of a uniform, loguniform, triangular or beta distribution."""
    mode: Number | None = None
    """The most likely value of a triangular distribution."""
    upper: Number | None = None
    """The upper end of a uniform, loguniform, triangular or beta distribution."""
    values: Annotated[list[Number], Field(min_length=2, max_length=1000)] | None = None
    """The values that a discrete input can take."""
    probabilities: list[Annotated[Number, Field(ge=0)]] | None = None
    """The probability of each of the `values` of a discrete input. Default: all are equally likely."""
    truncate: tuple[Number | None, Number | None] | None = None
    """The limits [lower, upper] at which the distribution is cut off; either may be null. The other parameters
    describe the distribution before the cut.
    """

    @classmethod
    def expand(cls, data: Any) -> Any:
        """Return the section in full form, in which a bare number stands under `value`."""
        return data if isinstance(data, Mapping) or data is None else {"value": data}

    @classmethod
    def known_keys(cls, data: Mapping[str, Any]) -> tuple[str, list[str]]:
        """Return what messages call this input, and the keys that a constant or its distribution accepts."""
        name = data.get("distribution")
        if name is None and "value" in data:
            return "a constant", ["value", *Labelled.model_fields]
        if name is None:
            return super().known_keys(data)
        if str(name) not in DISTRIBUTIONS:
            raise InputError(f"'{name}' is not a known distribution; {suggest(name, DISTRIBUTIONS)}", "distribution")
        parameters = list(dict.fromkeys(key for form in DISTRIBUTIONS[name].forms for key in form))
        if "std" in parameters:
            parameters.append("cov")
        return f"a {name} input", [*parameters, "truncate", "distribution", *Labelled.model_fields]

    @model_validator(mode="after")
    def _require_value_or_distribution(self) -> Self:
        """Raise an InputError if the input has neither a value nor a distribution."""
        if self.value is None and self.distribution is None:
            raise InputError(f"'distribution' is missing; add one of {', '.join(DISTRIBUTIONS)}")
        return self

    def marginal(self) -> Marginal:
        """Return the distribution of a random input, after any truncation."""
        parameters = {key: getattr(self, key) for key in self.given(*_PARAMETERS)}
        try:
            distribution = marginal(str(self.distribution), parameters)
        except ArithmeticError:
            raise InputError("these parameters are too far apart to compute with; check their units") from None
        return truncated(distribution, *self.truncate) if self.truncate else distribution


class Correlation(Section):
    """The correlations between inputs, or between fields. They are joined by a Gaussian copula."""

    noun: ClassVar[str] = "the correlation"

    kind: Literal["spearman", "pearson", "copula"]
    """What the values are: rank correlations, linear correlations (Nataf), or the Gaussian copula's parameters."""
    pairs: list[tuple[Text, Text, Coefficient]] = Field(default_factory=list)
    """Entries [first, second, value], each for two inputs or two fields. A pair that is not listed is uncorrelated."""
    among: list[tuple[list[Text], Coefficient]] = Field(default_factory=list)
    """Entries [[names], value], each with one value for every pair of these names, unless `pairs` gives another."""

    def copula_parameters(self, marginals: Mapping[str, Marginal | None], others: Collection[str]) -> Links:
        """Return the Gaussian copula's parameter for each correlated pair, by the pair's indices in `marginals`.

        `marginals` are those of the inputs, or those of the fields. `others` are the names of the other kind, whose
        entries are skipped.
        """
        names = list(marginals)
        parameters: Links = {}
        pair_entries = [([first, second], value) for first, second, value in self.pairs]
        for key, entries in (("among", self.among), ("pairs", pair_entries)):
            listed_pairs = set()
            for i, (members, value) in enumerate(entries):
                if set(members) <= set(others):
                    continue
                with within(key, i):
                    _require_correlatable(members, marginals, others)
                    for low, high in combinations(sorted(map(names.index, members)), 2):
                        if low == high or (low, high) in listed_pairs:
                            raise InputError(f"'{names[low]}' is paired with '{names[high]}' again; list a pair once")
                        listed_pairs.add((low, high))
                        parameters[low, high] = self._to_copula(value, marginals[names[low]], marginals[names[high]])
        for _, matrix in correlated_blocks(parameters):
            with within("pairs"):
                require_positive_definite(matrix)
        return parameters

    def _to_copula(self, value: float, first: Marginal | None, second: Marginal | None) -> float:
        """Return the copula's parameter for a correlation of this section's kind between two distributions.

        Only a Pearson correlation depends on the distributions, so for the other kinds they may be None.
        """
        if self.kind == "pearson" and not (first and second):
            raise InputError(
                "this field's distribution changes its shape from place to place; use kind: spearman or copula"
            )
        return copula_parameter(self.kind, value, first or _STANDARD_NORMAL, second or _STANDARD_NORMAL)


def _require_correlatable(
    members: list[str], marginals: Mapping[str, Marginal | None], others: Collection[str]
) -> None:
    """Raise an InputError unless every name in `members` is a continuous variable among the `marginals`."""
    for name in members:
        if name in others:
            raise InputError(
                "a field can be correlated only with a field, and an input with an input; remove this, or make the "
                "input a field of the same kernel"
            )
        if name not in marginals:
            raise InputError(f"'{name}' is not a random input; {suggest(name, [*marginals, *others])}")
        if isinstance(marginals[name], Discrete):
            raise InputError(f"'{name}' is discrete, and a copula joins only continuous inputs; remove it")


def _cholesky_blocks(links: Links) -> list[Block]:
    """Return a block for each group of correlated variables, with the Cholesky factor of its correlation matrix."""
    return [Block(columns, np.linalg.cholesky(matrix)) for columns, matrix in correlated_blocks(links)]


def _mode_blocks(field_links: Links, field_columns: list[list[int]]) -> list[Block]:
    """Return one block for each mode of correlated fields, which joins that mode's variables as the fields are joined.

    `field_columns` holds the columns of each field's variables in the joint distribution.
    """
    blocks = []
    for group in _cholesky_blocks(field_links):
        for mode_columns in zip(*(field_columns[i] for i in group.columns), strict=True):
            blocks.append(Block(list(mode_columns), group.factor))
    return blocks


class ScalarInputs(Section):
    """The part of a study that gives its scalar inputs and their correlation."""

    noun: ClassVar[str] = "a study"

    inputs: dict[Name, Input] = Field(default_factory=dict, max_length=MAX_VARIABLES)
    """The random inputs and the constants, each under the name by which the model uses it."""
    correlation: Correlation | None = None
    """The correlations between inputs, or between fields. Default: all are independent."""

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
        blocks = []
        if self.correlation:
            with within("correlation"):
                blocks = _cholesky_blocks(self.correlation.copula_parameters(marginals, field_terms))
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
