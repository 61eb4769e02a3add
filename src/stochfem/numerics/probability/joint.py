"""The joint distribution of all random variables, as a map from independent standard normal variables u."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.probability.dependence import Block, CopulaBlock, GaussianBlock
from stochfem.numerics.probability.distributions import Discrete, Lognormal
from stochfem.numerics.probability.marginals import Marginal

# A standard normal variable exceeds this with a probability below 1e-10, so no sample holds such a value.
_FAR_U = 6.4
# The step in u of the central difference for dx/du.
_DIFFERENCE_STEP = 1e-5
# Bounds that follow from a mean and a std are rounded, so a value may pass them by this share of the range.
_BOUND_TOLERANCE = 1e-12
# A table may hold fewer digits, so a discrete value may be off by this share of the least gap between the values.
_DISCRETE_TOLERANCE = 1e-3


def _correlation_matrix(columns: list[int], pairs: dict[tuple[int, int], float]) -> Array:
    """Return the correlation matrix of these columns. A pair may be listed in either order, or be absent for 0."""
    return np.array([[1.0 if i == j else pairs.get((i, j), pairs.get((j, i), 0)) for j in columns] for i in columns])


def correlated_blocks(pairs: dict[tuple[int, int], float]) -> list[tuple[list[int], Array]]:
    """Return each set of columns that non-zero copula parameters link together, with its correlation matrix.

    `pairs` maps two columns to their copula parameter.
    """
    groups: list[set[int]] = []
    for pair, parameter in pairs.items():
        if parameter:
            overlapping = [group for group in groups if not group.isdisjoint(pair)]
            groups = [group for group in groups if group.isdisjoint(pair)]
            groups.append(set(pair).union(*overlapping))
    return [(columns, _correlation_matrix(columns, pairs)) for columns in sorted(sorted(group) for group in groups)]


@dataclass(frozen=True)
class Joint:
    """A joint distribution: marginals that are coupled by copulas.

    Arrays have one row for each point and one column for each name. `blocks` are the sets of dependent variables, and
    `fields` gives the columns that belong to each random field.
    """

    names: list[str]
    marginals: list[Marginal]
    blocks: list[Block] = field(default_factory=list)
    fields: dict[str, list[int]] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """The number of random variables."""
        return len(self.names)

    @cached_property
    def correlated(self) -> set[int]:
        """The columns of the variables that are correlated with some other variable."""
        return {column for block in self.blocks for column in block.columns}

    @cached_property
    def input_blocks(self) -> list[Block]:
        """The blocks of correlated scalar inputs, without the blocks that link the variables of random fields."""
        field_columns = {column for columns in self.fields.values() for column in columns}
        return [block for block in self.blocks if block.columns[0] not in field_columns]

    @cached_property
    def copula_blocks(self) -> list[CopulaBlock]:
        """The blocks whose copula is not Gaussian."""
        return [block for block in self.blocks if isinstance(block, CopulaBlock)]

    @cached_property
    def field_blocks(self) -> list[tuple[list[str], Array]]:
        """The names in each set of correlated fields, with the Cholesky factor of the set's correlation matrix.

        A field that is correlated with no other forms a set by itself.
        """
        name_by_first_column = {columns[0]: name for name, columns in self.fields.items()}
        sets = []
        for block in self.blocks:
            if isinstance(block, GaussianBlock) and block.columns[0] in name_by_first_column:
                sets.append(([name_by_first_column[i] for i in block.columns], block.factor))
        for column, name in name_by_first_column.items():
            if column not in self.correlated:
                sets.append(([name], np.eye(1)))
        return sets

    @cached_property
    def groups(self) -> dict[str, list[int]]:
        """The columns of each independent source of uncertainty, by its name.

        A source is an input, a field, or a correlated block of either, whose name is then like `c+phi`.
        """
        block_columns = [sorted(block.columns) for block in self.input_blocks]
        groups = {"+".join(self.names[i] for i in columns): columns for columns in block_columns}
        for field_names, _ in self.field_blocks:
            groups["+".join(field_names)] = [i for name in field_names for i in self.fields[name]]
        grouped = {column for columns in groups.values() for column in columns}
        groups |= {name: [i] for i, name in enumerate(self.names) if i not in grouped}
        return dict(sorted(groups.items(), key=lambda item: item[1][0]))

    @property
    def means(self) -> Array:
        """The mean of each variable or, for a discrete variable, its value that is nearest to the mean."""
        return np.array([marginal.centre for marginal in self.marginals])

    @cached_property
    def _usual_range(self) -> Array:
        """The lowest and the highest value of each variable that a sample could hold, shape (2, size).

        These are the values at u = -+`_FAR_U`. A variable that is bounded on both sides gets infinite limits.
        """
        ranges = []
        for marginal in self.marginals:
            is_unbounded = np.isinf(marginal.support).any()
            limits = marginal.from_normal(np.array([-_FAR_U, _FAR_U])) if is_unbounded else np.array([-np.inf, np.inf])
            ranges.append(limits)
        return np.transpose(ranges)

    def far_values(self, x: Array) -> dict[str, float]:
        """Return, by variable name, one value in x that lies so far in a tail that no sample would hold it.

        Other variables are left out. A value exactly on a bound of its distribution is taken to be meant.
        """
        is_far = (x < self._usual_range[0]) | (x > self._usual_range[1])
        examples = {}
        for i in np.flatnonzero(is_far.any(axis=0)):
            values = np.setdiff1d(x[is_far[:, i], i], self.marginals[i].support)
            if len(values):
                examples[self.names[i]] = float(values[0])
        return examples

    def physical(self, u: Array, bulk: bool = False) -> Array:
        """Return the physical values x at the independent standard normal points u.

        `bulk` allows tabulated inverse distribution functions, which are quicker but lose the last digits.
        """
        x = np.array(u, dtype=float, order="F")
        for block in self.blocks:
            x[:, block.columns] = block.to_dependent(x[:, block.columns])
        for i, marginal in enumerate(self.marginals):
            x[:, i] = marginal.from_normal_in_bulk(x[:, i]) if bulk else marginal.from_normal(x[:, i])
        return x

    def to_normal(self, x: Array) -> Array:
        """Return the independent standard normal variables u at the points x (Rosenblatt's transformation)."""
        u = np.array(x, dtype=float, order="F")
        for i, marginal in enumerate(self.marginals):
            u[:, i] = marginal.to_normal(u[:, i])
        for block in self.blocks:
            u[:, block.columns] = block.to_independent(u[:, block.columns])
        return u

    def gradients_by_normal(self, x: Array, gradients: Array) -> Array:
        """Convert an output's gradients dy/dx at the points x into dy/du, by the independent standard normal u."""
        converted = np.array(gradients, dtype=float)
        dependent = np.empty(x.shape, order="F")
        for i, marginal in enumerate(self.marginals):
            z = marginal.to_normal(x[:, i])
            dependent[:, i] = z
            difference = marginal.from_normal(z + _DIFFERENCE_STEP) - marginal.from_normal(z - _DIFFERENCE_STEP)
            converted[:, i] *= difference / (2 * _DIFFERENCE_STEP)
        for block in self.blocks:
            columns = block.columns
            converted[:, columns] = block.gradients_by_independent(dependent[:, columns], converted[:, columns])
        return converted

    def _is_possible(self, x: Array) -> Array:
        """Return, for each entry of x, whether its variable's distribution can take that value."""
        lower, upper = np.array([marginal.support for marginal in self.marginals]).T
        with np.errstate(invalid="ignore"):
            tolerance = np.nan_to_num(_BOUND_TOLERANCE * (upper - lower), posinf=0)
        is_lognormal = np.array([isinstance(marginal, Lognormal) for marginal in self.marginals])
        lowest = np.where(is_lognormal, np.finfo(float).tiny, lower - tolerance)
        is_possible: Array = np.isfinite(x) & (x >= lowest) & (x <= upper + tolerance)
        for i, marginal in enumerate(self.marginals):
            if isinstance(marginal, Discrete):
                nearest = np.take(marginal.values, marginal.nearest_index(x[:, i]))
                is_possible[:, i] = np.abs(x[:, i] - nearest) <= _DISCRETE_TOLERANCE * np.diff(marginal.values).min()
        return is_possible

    def first_impossible_value(self, x: Array) -> tuple[int, str] | None:
        """Return the index of the first row of x with a value that its distribution cannot take, and a message.

        The result is None if every value is possible.
        """
        is_possible = self._is_possible(x)
        if is_possible.all():
            return None
        row, i = np.argwhere(~is_possible)[0]
        entry = f"{self.names[i]} = {x[row, i]:g}"
        if isinstance(self.marginals[i], Discrete):
            return int(row), f"{entry} is none of its 'values'; correct it, or list it there"
        lower, upper = self.marginals[i].support
        return int(row), (
            f"{entry} lies outside its distribution's range ({lower:g} to {upper:g}); "
            "check the unit, or widen the distribution"
        )

    def require_inside(self, x: Array) -> None:
        """Raise an InputError, which names the row, if x holds a value that its distribution cannot take."""
        impossible = self.first_impossible_value(x)
        if impossible:
            row, message = impossible
            raise InputError(f"row {row + 1}: {message}")
