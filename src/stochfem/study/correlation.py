"""The `correlation` section, which joins inputs or fields by a Gaussian copula."""

from collections.abc import Collection, Mapping
from itertools import combinations
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from stochfem.core.errors import InputError, suggest, within
from stochfem.core.schema_blocks import Number, Section, Text
from stochfem.numerics.probability.copula import copula_parameter, require_positive_definite
from stochfem.numerics.probability.distributions import Discrete, Normal
from stochfem.numerics.probability.joint import correlated_blocks
from stochfem.numerics.probability.marginals import Marginal

# A correlation coefficient.
Coefficient = Annotated[Number, Field(gt=-1, lt=1)]
# The parameters of a Gaussian copula, each by the indices of the two inputs or fields that it joins.
Links = dict[tuple[int, int], float]
_STANDARD_NORMAL = Normal(0.0, 1.0)


class Correlation(Section):
    """The correlations between inputs, or between fields. They are joined by a Gaussian copula."""

    noun: ClassVar[str] = "the correlation"

    kind: Literal["spearman", "pearson", "copula"]
    """What the values are: rank correlations, linear correlations (Nataf), or the Gaussian copula's parameters."""
    pairs: list[tuple[Text, Text, Coefficient]] = Field(default_factory=list)
    """Entries [first, second, value], each for two inputs or two fields. A pair that is not listed is uncorrelated."""
    among: list[tuple[list[Text], Coefficient]] = Field(default_factory=list)
    """Entries [[names], value], each with one value for every pair of these names, unless `pairs` gives another."""

    @property
    def names(self) -> set[str]:
        """The names that stand in `pairs` or `among`."""
        in_pairs = {name for first, second, _ in self.pairs for name in (first, second)}
        return in_pairs | {name for members, _ in self.among for name in members}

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
