"""Finding the pairs of columns that depend on each other, and the sets of columns that they link."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from stochfem.cli.fit_inputs.columns import FittedColumn
from stochfem.core.arrays import Array
from stochfem.numerics.inference.copula_fitting import (
    CopulaFit,
    holm_significant,
    kendall_test,
    ranked_copulas,
    valid_correlations,
)
from stochfem.numerics.inference.fitting import SIMILAR_AIC

SIGNIFICANCE = 0.05
"""The chance that any pair of independent columns is taken as dependent."""
# With fewer rows not even a tau of 1 is significant.
_FEWEST_ROWS = 5


@dataclass(frozen=True, eq=False)
class Pair:
    """Two columns with the rows in which both were measured."""

    names: tuple[str, str]
    values: Array
    bound_count: int
    """The number of further rows in which either is only a bound."""
    tau: float
    p_value: float
    is_dependent: bool = False
    """Whether tau is significant, allowing for the number of pairs that were tested."""

    @property
    def title(self) -> str:
        """The two names in words."""
        return " and ".join(self.names)

    @cached_property
    def copulas(self) -> list[CopulaFit]:
        """The fit of each copula, the best first."""
        return ranked_copulas(self.values)

    @property
    def plausible(self) -> list[CopulaFit]:
        """The copulas that are about as good as the best."""
        return [fit for fit in self.copulas if fit.aic <= self.copulas[0].aic + SIMILAR_AIC]


def _pair(first: FittedColumn, second: FittedColumn) -> Pair | None:
    """Return two columns as a pair, or None if too few rows have both, or if either is constant in those."""
    index_in_second = {row: i for i, row in enumerate(second.sample.rows)}
    shared = [(i, index_in_second[row]) for i, row in enumerate(first.sample.rows) if row in index_in_second]
    left, right = np.array(shared, dtype=int).reshape(-1, 2).T
    is_measured = (first.sample.sides[left] == 0) & (second.sample.sides[right] == 0)
    values = np.column_stack([first.sample.values[left], second.sample.values[right]])[is_measured]
    if len(values) < _FEWEST_ROWS or not np.ptp(values, axis=0).all():
        return None
    return Pair((first.name, second.name), values, len(shared) - len(values), *kendall_test(values))


def tested_pairs(columns: list[FittedColumn]) -> list[Pair]:
    """Return every pair of columns that shares enough rows, the most significant first."""
    pairs = [pair for first, second in combinations(columns, 2) if (pair := _pair(first, second))]
    pairs.sort(key=lambda pair: pair.p_value)
    verdicts = holm_significant(np.array([pair.p_value for pair in pairs]), SIGNIFICANCE)
    return [replace(pair, is_dependent=bool(verdict)) for pair, verdict in zip(pairs, verdicts, strict=True)]


@dataclass(frozen=True)
class LinkedSet:
    """Columns that are linked by dependent pairs, directly or through each other."""

    names: list[str]
    pairs: list[Pair]
    """All the tested pairs among them, dependent or not."""

    @cached_property
    def estimates(self) -> Array:
        """The Gaussian copula's parameter sin(pi tau / 2) for each two columns, or NaN if they were not tested."""
        matrix = np.where(np.eye(len(self.names)), 1, np.nan)
        for pair in self.pairs:
            i, j = map(self.names.index, pair.names)
            matrix[i, j] = matrix[j, i] = np.sin(np.pi * pair.tau / 2)
        return matrix

    @cached_property
    def correlations(self) -> Array:
        """The positive definite matrix that is made of the `estimates`."""
        return valid_correlations(self.estimates)


def linked_sets(names: list[str], pairs: list[Pair]) -> list[LinkedSet]:
    """Return the sets of two or more columns that the dependent pairs link, each in the order of `names`."""
    members = {name: frozenset([name]) for name in names}
    for pair in pairs:
        if pair.is_dependent:
            joined = members[pair.names[0]] | members[pair.names[1]]
            members |= dict.fromkeys(joined, joined)
    return [
        LinkedSet([name for name in names if name in group], [pair for pair in pairs if group >= set(pair.names)])
        for group in dict.fromkeys(members.values())
        if len(group) > 1
    ]
