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

MAX_VARIABLES = 5000
_PARAMETERS = ("mean", "std", "cov", "lower", "mode", "upper", "values", "probabilities")
Coefficient = Annotated[Number, Field(gt=-1, lt=1)]
# The parameters of a copula, by the numbers of the two that each joins.
Links = dict[tuple[int, int], float]
_STANDARD = Normal(0.0, 1.0)


class Labelled(Section):
    """A section with labels, which change no number."""

    unit: Text | None = None
    """A label for figures and tables. Nothing is converted."""
    description: Text | None = None

    @model_serializer(mode="wrap")
    def _without_labels(self, dump: Any, info: SerializationInfo) -> Any:
        return {key: value for key, value in dump(self).items() if not (info.context and key in Labelled.model_fields)}


class Input(Labelled):
    """A random input, or a constant. A constant is written in short as its number."""

    noun: ClassVar[str] = "an input"

    distribution: Annotated[str, Field(json_schema_extra={"enum": list(DISTRIBUTIONS)})] | None = None
    value: Number | None = None
    """The value of a constant."""
    mean: Number | None = None
    std: Positive | None = None
    cov: Positive | None = None
    """The coefficient of variation: std over the absolute mean."""
    lower: Number | None = None
    mode: Number | None = None
    upper: Number | None = None
    values: Annotated[list[Number], Field(min_length=2, max_length=1000)] | None = None
    """Those that a discrete input can take."""
    probabilities: list[Annotated[Number, Field(ge=0)]] | None = None
    """One for each value. Default: equal."""
    truncate: tuple[Number | None, Number | None] | None = None
    """[lower, upper], either of which may be null. The other parameters hold before truncation."""

    @classmethod
    def expand(cls, data: Any) -> Any:
        return data if isinstance(data, Mapping) or data is None else {"value": data}

    @classmethod
    def known_keys(cls, data: Mapping[str, Any]) -> tuple[str, list[str]]:
        name = data.get("distribution")
        if name is None:
            return ("a constant", ["value", *Labelled.model_fields]) if "value" in data else super().known_keys(data)
        if str(name) not in DISTRIBUTIONS:
            raise InputError(f"'{name}' is not a known distribution; {suggest(name, DISTRIBUTIONS)}", "distribution")
        parameters = list(dict.fromkeys(key for form in DISTRIBUTIONS[name].forms for key in form))
        if "std" in parameters:
            parameters.append("cov")
        return f"a {name} input", [*parameters, "truncate", "distribution", *Labelled.model_fields]

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.value is None and self.distribution is None:
            raise InputError(f"'distribution' is missing; add one of {', '.join(DISTRIBUTIONS)}")
        return self

    def marginal(self) -> Marginal:
        given = {key: getattr(self, key) for key in self.given(*_PARAMETERS)}
        try:
            law = marginal(str(self.distribution), given)
        except ArithmeticError:
            raise InputError("these parameters are too far apart to compute with; check their units") from None
        return truncated(law, *self.truncate) if self.truncate else law


class Correlation(Section):
    noun: ClassVar[str] = "the correlation"

    kind: Literal["spearman", "pearson", "copula"]
    """What the values are: rank correlations, linear correlations (Nataf), or the Gaussian copula's parameters."""
    pairs: list[tuple[Text, Text, Coefficient]] = Field(default_factory=list)
    """[first, second, value], for two inputs or two fields. A pair that is not listed is uncorrelated."""
    among: list[tuple[list[Text], Coefficient]] = Field(default_factory=list)
    """[inputs, value]: one value for every pair of these inputs, unless `pairs` gives another."""

    def parameters(self, marginals: Mapping[str, Marginal | None], others: Collection[str]) -> Links:
        """Those of the copula between the inputs, or between the fields. `others` are the names of the other kind."""
        names = list(marginals)
        parameters: Links = {}
        for key, entries in (("among", self.among), ("pairs", [([a, b], value) for a, b, value in self.pairs])):
            seen = set()
            for i, (members, value) in enumerate(entries):
                if set(members) <= set(others):
                    continue
                with within(key, i):
                    _require_continuous(members, marginals, others)
                    for low, high in combinations(sorted(map(names.index, members)), 2):
                        if low == high or (low, high) in seen:
                            raise InputError(f"'{names[low]}' is paired with '{names[high]}' again; list a pair once")
                        seen.add((low, high))
                        parameters[low, high] = self._parameter(value, marginals[names[low]], marginals[names[high]])
        for _, matrix in correlated_blocks(parameters):
            with within("pairs"):
                require_positive_definite(matrix)
        return parameters

    def _parameter(self, value: float, first: Marginal | None, second: Marginal | None) -> float:
        if self.kind == "pearson" and not (first and second):
            raise InputError("this field's law changes its shape from place to place; use kind: spearman or copula")
        return copula_parameter(self.kind, value, first or _STANDARD, second or _STANDARD)


def _require_continuous(members: list[str], marginals: Mapping[str, Marginal | None], others: Collection[str]) -> None:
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


def _blocks(links: Links) -> list[Block]:
    return [Block(columns, np.linalg.cholesky(matrix)) for columns, matrix in correlated_blocks(links)]


class Uncertain(Section):
    """The part of a study that gives its scalar inputs."""

    noun: ClassVar[str] = "a study"

    inputs: dict[Name, Input] = Field(default_factory=dict, max_length=MAX_VARIABLES)
    correlation: Correlation | None = None

    @property
    def input_names(self) -> list[str]:
        return list(self.inputs)

    @property
    def constants(self) -> dict[str, float]:
        return {name: given.value for name, given in self.inputs.items() if given.value is not None}

    @property
    def random_inputs(self) -> list[str]:
        return [name for name, given in self.inputs.items() if given.value is None]

    @property
    def discrete(self) -> dict[str, list[float]]:
        """The values of each such input."""
        return {name: given.values for name, given in self.inputs.items() if given.values}

    def field_links(self) -> Links:
        return {}

    def joint(self, field_terms: Mapping[str, int] | None = None, field_links: Links | None = None) -> Joint:
        """The random inputs in the order given, then the variables of each field.

        Correlated fields have the same modes, and the variables of each mode are correlated as the fields are.
        """
        marginals: dict[str, Marginal] = {}
        for name, given in self.inputs.items():
            if given.distribution:
                with within("inputs", name):
                    marginals[name] = given.marginal()
        with within("correlation"):
            blocks = _blocks(self.correlation.parameters(marginals, field_terms or {})) if self.correlation else []
        fields = {}
        for name, terms in (field_terms or {}).items():
            fields[name] = list(range(len(marginals), len(marginals) + terms))
            marginals |= dict.fromkeys((f"{name}[{k + 1}]" for k in range(terms)), _STANDARD)
        for linked in _blocks(self.field_links() if field_links is None else field_links):
            columns = zip(*(list(fields.values())[i] for i in linked.columns), strict=True)
            blocks += [Block(list(mode), linked.factor) for mode in columns]
        if not marginals:
            raise InputError("nothing is random; give an input a 'distribution', or add a field", "inputs")
        if len(marginals) > MAX_VARIABLES:
            raise InputError(
                f"{len(marginals):,} variables are over the limit of {MAX_VARIABLES:,}; keep fewer terms", "fields"
            )
        return Joint(list(marginals), list(marginals.values()), blocks, fields)
