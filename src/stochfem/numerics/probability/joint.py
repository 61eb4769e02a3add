"""The joint distribution of all random variables, as a map from independent standard normal scores."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.probability.laws import Discrete, Lognormal
from stochfem.numerics.probability.marginals import Marginal


@dataclass(frozen=True)
class Block:
    """Correlated variables: their columns, and the lower Cholesky factor of their copula's matrix."""

    columns: list[int]
    factor: Array


def correlated_blocks(pairs: dict[tuple[int, int], float]) -> list[tuple[list[int], Array]]:
    """The sets of columns that non-zero copula parameters link, each with its matrix."""
    linked: list[set[int]] = []
    for pair in (set(pair) for pair, value in pairs.items() if value):
        linked = [group for group in linked if not group & pair] + [pair.union(*(g for g in linked if g & pair))]
    return [
        (
            columns,
            np.array([[1.0 if i == j else pairs.get((i, j), pairs.get((j, i), 0)) for j in columns] for i in columns]),
        )
        for columns in sorted(sorted(group) for group in linked)
    ]


@dataclass(frozen=True)
class Joint:
    """Marginals under a Gaussian copula. Arrays have one row per point and one column per name.

    `fields` gives the columns that belong to each random field.
    """

    names: list[str]
    marginals: list[Marginal]
    blocks: list[Block] = field(default_factory=list)
    fields: dict[str, list[int]] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(self.names)

    @cached_property
    def correlated(self) -> set[int]:
        return {column for block in self.blocks for column in block.columns}

    @cached_property
    def input_blocks(self) -> list[Block]:
        of_fields = {column for columns in self.fields.values() for column in columns}
        return [block for block in self.blocks if block.columns[0] not in of_fields]

    @cached_property
    def field_blocks(self) -> list[tuple[list[str], Array]]:
        """Each set of correlated fields with its Cholesky factor. A field by itself is such a set."""
        names = {columns[0]: name for name, columns in self.fields.items()}
        linked = [([names[i] for i in b.columns], b.factor) for b in self.blocks if b.columns[0] in names]
        return linked + [([name], np.eye(1)) for first, name in names.items() if first not in self.correlated]

    @cached_property
    def groups(self) -> dict[str, list[int]]:
        """The columns of each independent source of uncertainty: an input, a field, or a correlated block of either."""
        groups = {"+".join(self.names[i] for i in block.columns): block.columns for block in self.input_blocks}
        groups |= {"+".join(names): [i for name in names for i in self.fields[name]] for names, _ in self.field_blocks}
        grouped = {column for columns in groups.values() for column in columns}
        groups |= {name: [i] for i, name in enumerate(self.names) if i not in grouped}
        return dict(sorted(groups.items(), key=lambda item: item[1][0]))

    @property
    def means(self) -> Array:
        return np.array([marginal.centre for marginal in self.marginals])

    @cached_property
    def _usual_range(self) -> Array:
        """Shape (2, size). Less than 1e-10 of an unbounded law lies beyond either end."""
        scores, whole = np.array([-6.4, 6.4]), np.array([-np.inf, np.inf])
        return np.transpose(
            [law.from_score(scores) if np.isinf(law.support).any() else whole for law in self.marginals]
        )

    def far_values(self, x: Array) -> dict[str, float]:
        """By name, a value that no sample would hold. One on a bound of its law is taken to be meant."""
        far, found = (x < self._usual_range[0]) | (x > self._usual_range[1]), {}
        for i in np.flatnonzero(far.any(axis=0)):
            if len(values := np.setdiff1d(x[far[:, i], i], self.marginals[i].support)):
                found[self.names[i]] = float(values[0])
        return found

    def physical(self, u: Array, bulk: bool = False) -> Array:
        """Physical values from independent scores. `bulk` allows the quicker tabulated inverses."""
        x = np.array(u, dtype=float, order="F")
        for block in self.blocks:
            x[:, block.columns] = x[:, block.columns] @ block.factor.T
        for i, marginal in enumerate(self.marginals):
            x[:, i] = marginal.from_many_scores(x[:, i]) if bulk else marginal.from_score(x[:, i])
        return x

    def scores(self, x: Array) -> Array:
        """Independent scores from physical values."""
        u = np.array(x, dtype=float, order="F")
        for i, marginal in enumerate(self.marginals):
            u[:, i] = marginal.to_score(u[:, i])
        for block in self.blocks:
            u[:, block.columns] = np.linalg.solve(block.factor, u[:, block.columns].T).T
        return u

    def by_scores(self, x: Array, slopes: Array) -> Array:
        """From slopes by the physical values at these points, those by the independent scores."""
        found = np.array(slopes, dtype=float)
        for i, marginal in enumerate(self.marginals):
            score = marginal.to_score(x[:, i])
            found[:, i] *= (marginal.from_score(score + 1e-5) - marginal.from_score(score - 1e-5)) / 2e-5
        for block in self.blocks:
            found[:, block.columns] = found[:, block.columns] @ block.factor
        return found

    def outside(self, x: Array) -> tuple[int, str] | None:
        """The first row with a value that its distribution cannot take, and what is wrong with it."""
        lower, upper = np.array([marginal.support for marginal in self.marginals]).T
        with np.errstate(invalid="ignore"):
            # Bounds that follow from a mean and a std are rounded.
            slack = np.nan_to_num(1e-12 * (upper - lower), posinf=0)
        lognormal = np.array([isinstance(marginal, Lognormal) for marginal in self.marginals])
        lowest = np.where(lognormal, np.finfo(float).tiny, lower - slack)
        inside = np.isfinite(x) & (x >= lowest) & (x <= upper + slack)
        for i, law in enumerate(self.marginals):
            if isinstance(law, Discrete):
                # A table may hold fewer digits.
                nearest = np.take(law.values, law.nearest(x[:, i]))
                inside[:, i] = np.abs(x[:, i] - nearest) <= 1e-3 * np.diff(law.values).min()
        if inside.all():
            return None
        row, i = np.argwhere(~inside)[0]
        if isinstance(self.marginals[i], Discrete):
            return int(row), f"{self.names[i]} = {x[row, i]:g} is none of its 'values'; correct it, or list it there"
        return int(row), (
            f"{self.names[i]} = {x[row, i]:g} lies outside its distribution's range ({lower[i]:g} to {upper[i]:g}); "
            "check the unit, or widen the distribution"
        )

    def require_inside(self, x: Array) -> None:
        if found := self.outside(x):
            raise InputError(f"row {found[0] + 1}: {found[1]}")
