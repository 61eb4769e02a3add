"""A polynomial chaos expansion, and the values of its terms.

`points` are values of the standardised variables, shape (variables, points). Work is done in blocks whose arrays fit
in the processor's cache.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.chaos.indices import Terms, positions, union
from stochfem.numerics.probability.polynomials import Family


class Factors:
    """The polynomials of one variable that a set of terms needs, laid out as the rows of one table.

    The table has `size` rows, and row 0 is the constant. Factor k of term j is in row `rows[j, k]`. `active` lists the
    variables that some term involves.
    """

    def __init__(self, families: Sequence[Family], terms: Terms) -> None:
        highest = terms.highest_degrees(len(families))
        self.active = np.flatnonzero(highest)
        # Variables with the same family and highest degree form a batch, which shares the calls of the recurrence.
        batches: dict[tuple[Family, int], list[int]] = {}
        for position, variable in enumerate(self.active.tolist()):
            batches.setdefault((families[variable], int(highest[variable])), []).append(position)
        self._batches = [(family, degree, np.array(members)) for (family, degree), members in batches.items()]
        # For each variable: the row of its polynomial of degree 1, and the number of rows from one degree to the next.
        first_row = np.zeros_like(highest)
        stride = np.zeros_like(highest)
        self.size = 1
        for _, degree, members in self._batches:
            first_row[self.active[members]] = self.size + np.arange(len(members))
            stride[self.active[members]] = len(members)
            self.size += degree * len(members)
        rows = first_row[terms.variables] + (terms.degrees - 1) * stride[terms.variables]
        self.rows = np.where(terms.degrees > 0, rows, 0)

    def table(self, active_points: Array) -> Array:
        """Return the values of all the polynomials, shape (size, points), at points of the `active` variables alone."""
        table = np.empty((self.size, active_points.shape[1]))
        table[0] = 1
        start = 1
        for family, degree, members in self._batches:
            end = start + degree * len(members)
            family.table(active_points[members].ravel(), degree, out=table[start:end].reshape(degree, -1))
            start = end
        return table


def term_values(families: Sequence[Family], terms: Terms, points: Array) -> Array:
    """Return the matrix Psi of the value of every term at every standardised point, shape (terms, points)."""
    factors = Factors(families, terms)
    table = factors.table(points[factors.active])
    ranks = terms.ranks
    values = np.empty((len(terms), points.shape[1]))
    for part in blocks(len(terms), 32_000 // max(1, points.shape[1])):
        np.take(table, factors.rows[part, 0], axis=0, out=values[part], mode="clip")
        for k in range(1, ranks[part].max()):
            values[part] *= table[factors.rows[part, k]]
    return values


class _Evaluator:
    """A function that evaluates an expansion quickly.

    Each term with several variables is split into its last factor and a prefix, the product of its other factors. Many
    terms share a prefix or a last factor, so most of the work becomes one matrix product.
    """

    def __init__(self, factors: Factors, coefficients: Array) -> None:
        self.factors = factors
        ranks = np.count_nonzero(factors.rows, axis=1)
        is_additive = ranks <= 1
        # For each row of the table, the coefficient of the term that consists of that polynomial alone.
        self._additive = np.bincount(factors.rows[is_additive, 0], coefficients[is_additive], minlength=factors.size)
        # An interaction, like a prefix, is a tuple of rows of the table.
        padded = factors.rows[~is_additive].tolist()
        interactions = [tuple(rows[:rank]) for rows, rank in zip(padded, ranks[~is_additive], strict=True)]
        distinct_prefixes = {rows[:length] for rows in interactions for length in range(1, len(rows))}
        prefixes = sorted(distinct_prefixes, key=lambda prefix: (len(prefix), prefix))
        prefix_index = {prefix: i for i, prefix in enumerate(prefixes)}
        # For each length of prefix: the shorter prefix that each one extends, and the row of the factor that it adds.
        self._prefixes_by_length = []
        for length in range(1, ranks.max()):
            of_this_length = [prefix for prefix in prefixes if len(prefix) == length]
            parents = np.array([prefix_index.get(prefix[:-1], 0) for prefix in of_this_length])
            added_rows = np.array([prefix[-1] for prefix in of_this_length])
            self._prefixes_by_length.append((parents, added_rows))
        last_rows = np.array([rows[-1] for rows in interactions], dtype=int)
        self._last_rows, last_of_term = np.unique(last_rows, return_inverse=True)
        prefix_of_term = [prefix_index[rows[:-1]] for rows in interactions]
        # The coefficient of each last factor times each prefix.
        self._interactions = np.zeros((len(self._last_rows), len(prefixes)))
        self._interactions[last_of_term, prefix_of_term] = coefficients[~is_additive]

    def _prefix_values(self, table: Array) -> Array:
        """Return the value of every prefix, shape (prefixes, points), from the table of the factors' values."""
        values = np.empty((self._interactions.shape[1], table.shape[1]))
        start = 0
        for parents, added_rows in self._prefixes_by_length:
            end = start + len(added_rows)
            products = np.take(table, added_rows, axis=0, out=values[start:end], mode="clip")
            if start:
                products *= values[parents]
            start = end
        return values

    def __call__(self, active_points: Array) -> Array:
        """Return the expansion's values at standardised points of its active variables alone."""
        y = np.empty(active_points.shape[1])
        numbers_per_point = self.factors.size + self._interactions.shape[1]
        for part in blocks(len(y), max(256, 200_000 // numbers_per_point)):
            y[part] = self.from_table(self.factors.table(active_points[:, part]))
        return y

    def from_table(self, table: Array) -> Array:
        """Return the expansion's values from the table of its factors' values."""
        y: Array = self._additive @ table
        if self._prefixes_by_length:
            y += np.einsum("ij,ij->j", self._interactions @ self._prefix_values(table), table[self._last_rows])
        return y


@dataclass(frozen=True)
class Expansion:
    """A polynomial chaos expansion, y = sum over j of coefficients[j] times term j. The first term is the constant."""

    families: Sequence[Family]
    terms: Terms
    coefficients: Array

    @property
    def mean(self) -> float:
        """The mean of y, which is the coefficient of the constant."""
        return float(self.coefficients[0])

    @property
    def std(self) -> float:
        """The standard deviation of y: the norm of all coefficients but the first, since the terms are orthonormal."""
        # Scaling keeps the squares from overflowing.
        scale = np.abs(self.coefficients[1:]).max(initial=0)
        return float(scale * np.linalg.norm(self.coefficients[1:] / scale)) if scale else 0.0

    @property
    def degree(self) -> int:
        """The highest total degree of any term."""
        return int(self.terms.degrees.sum(axis=1).max())

    @property
    def active(self) -> list[int]:
        """The indices of the variables on which the expansion depends."""
        return self.evaluate_active.factors.active.tolist()

    @cached_property
    def evaluate_active(self) -> _Evaluator:
        """A function that evaluates the expansion at standardised points of its `active` variables alone."""
        return _Evaluator(Factors(self.families, self.terms), self.coefficients)

    def __call__(self, points: Array) -> Array:
        """Return the expansion's values at standardised points, shape (variables, points)."""
        return self.evaluate_active(points if len(self.active) == len(points) else points[self.active])

    def variance_by_variable(self) -> Array:
        """Return, for each variable, the summed variance of all the terms that involve it."""
        variances = (self.terms.degrees > 0) * self.coefficients[:, None] ** 2
        return np.bincount(self.terms.variables.ravel(), variances.ravel(), minlength=len(self.families))


class SharedEvaluator:
    """A function that evaluates several expansions with the same families, from one table of their polynomials."""

    def __init__(self, expansions: Sequence[Expansion]) -> None:
        terms = union(*(expansion.terms for expansion in expansions))
        self._factors = Factors(expansions[0].families, terms)
        self._evaluators = []
        for expansion in expansions:
            factors = copy(self._factors)
            factors.rows = factors.rows[positions(expansion.terms, terms)]
            self._evaluators.append(_Evaluator(factors, expansion.coefficients))

    def __call__(self, points: Array) -> Array:
        """Return the values, shape (expansions, points), at standardised points with the shape (variables, points)."""
        y = np.empty((len(self._evaluators), points.shape[1]))
        for part in blocks(points.shape[1], max(256, 100_000 // self._factors.size)):
            table = self._factors.table(points[self._factors.active, part])
            y[:, part] = [evaluator.from_table(table) for evaluator in self._evaluators]
        return y
