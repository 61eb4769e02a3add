"""A polynomial chaos expansion, and the values of its terms. Germs have shape (variables, points)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.chaos.indices import Terms
from stochfem.numerics.probability.polynomials import Family


class Factors:
    """The univariate polynomials that a set of terms needs, as the rows of one table whose row 0 is the constant."""

    def __init__(self, families: Sequence[Family], terms: Terms) -> None:
        highest = terms.highest_degrees(len(families))
        self.active = np.flatnonzero(highest)
        # Variables of one family and degree share the calls of the recurrence.
        alike: dict[tuple[Family, int], list[int]] = {}
        for position, variable in enumerate(self.active.tolist()):
            alike.setdefault((families[variable], int(highest[variable])), []).append(position)
        self._alike = [(family, degree, np.array(positions)) for (family, degree), positions in alike.items()]
        first, stride, self.size = np.zeros_like(highest), np.zeros_like(highest), 1
        for _, degree, positions in self._alike:
            first[self.active[positions]] = self.size + np.arange(len(positions))
            stride[self.active[positions]] = len(positions)
            self.size += degree * len(positions)
        rows = first[terms.variables] + (terms.degrees - 1) * stride[terms.variables]
        self.rows = np.where(terms.degrees > 0, rows, 0)

    def table(self, active_germs: Array) -> Array:
        table, row = np.empty((self.size, active_germs.shape[1])), 1
        table[0] = 1
        for family, degree, positions in self._alike:
            end = row + degree * len(positions)
            family.table(active_germs[positions].ravel(), degree, out=table[row:end].reshape(degree, -1))
            row = end
        return table


def term_values(families: Sequence[Family], terms: Terms, germs: Array) -> Array:
    """Psi, the value of every term at every point, shape (terms, points)."""
    factors = Factors(families, terms)
    table, ranks = factors.table(germs[factors.active]), terms.ranks
    values = np.empty((len(terms), germs.shape[1]))
    for part in blocks(len(terms), 32_000 // max(1, germs.shape[1])):
        np.take(table, factors.rows[part, 0], axis=0, out=values[part], mode="clip")
        for k in range(1, ranks[part].max()):
            values[part] *= table[factors.rows[part, k]]
    return values


class _Evaluator:
    """Sums the terms as prefix times last factor, which turns most of the work into one matrix product."""

    def __init__(self, factors: Factors, coefficients: Array) -> None:
        ranks = np.count_nonzero(factors.rows, axis=1)
        alone = ranks <= 1
        self.factors = factors
        self.additive = np.bincount(factors.rows[alone, 0], coefficients[alone], minlength=factors.size)
        rows = [tuple(row[:rank]) for row, rank in zip(factors.rows[~alone].tolist(), ranks[~alone], strict=True)]
        prefixes = sorted({row[:length] for row in rows for length in range(1, len(row))}, key=lambda p: (len(p), p))
        position = {prefix: i for i, prefix in enumerate(prefixes)}
        self.levels = [
            (np.array([position.get(p[:-1], 0) for p in level]), np.array([p[-1] for p in level]))
            for length in range(1, ranks.max())
            for level in [[p for p in prefixes if len(p) == length]]
        ]
        self.last, column = np.unique(np.array([row[-1] for row in rows], dtype=int), return_inverse=True)
        self.mixed = np.zeros((len(self.last), len(prefixes)))
        self.mixed[column, [position[row[:-1]] for row in rows]] = coefficients[~alone]

    def __call__(self, active_germs: Array) -> Array:
        y = np.empty(active_germs.shape[1])
        for part in blocks(len(y), max(256, 200_000 // (self.factors.size + self.mixed.shape[1]))):
            table = self.factors.table(active_germs[:, part])
            y[part] = self.additive @ table
            if self.levels:
                prefixes, row = np.empty((self.mixed.shape[1], table.shape[1])), 0
                for parents, rows in self.levels:
                    level = np.take(table, rows, axis=0, out=prefixes[row : row + len(rows)], mode="clip")
                    if row:
                        level *= prefixes[parents]
                    row += len(rows)
                y[part] += np.einsum("ij,ij->j", self.mixed @ prefixes, table[self.last])
        return y


@dataclass(frozen=True)
class Expansion:
    """y = sum of coefficients[j] times term j. The first term is the constant."""

    families: Sequence[Family]
    terms: Terms
    coefficients: Array

    @property
    def mean(self) -> float:
        return float(self.coefficients[0])

    @property
    def std(self) -> float:
        """The root of the sum of the squared coefficients but the first, since the terms are orthonormal."""
        scale = np.abs(self.coefficients[1:]).max(initial=0)
        return float(scale * np.linalg.norm(self.coefficients[1:] / scale)) if scale else 0.0

    @property
    def degree(self) -> int:
        return int(self.terms.degrees.sum(axis=1).max())

    @property
    def active(self) -> list[int]:
        """The variables on which the expansion depends."""
        return self.evaluate_active.factors.active.tolist()

    @cached_property
    def evaluate_active(self) -> _Evaluator:
        """The expansion as a function of the germs of its active variables alone."""
        return _Evaluator(Factors(self.families, self.terms), self.coefficients)

    def __call__(self, germs: Array) -> Array:
        return self.evaluate_active(germs if len(self.active) == len(germs) else germs[self.active])

    def variance_by_variable(self) -> Array:
        """The variance of all the terms that involve each variable."""
        shares = (self.terms.degrees > 0) * self.coefficients[:, None] ** 2
        return np.bincount(self.terms.variables.ravel(), shares.ravel(), minlength=len(self.families))
