"""Sobol' indices, read from the coefficients of a chaos (Sudret, 2008)."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError, suggest
from stochfem.numerics.chaos.expansion import Expansion
from stochfem.numerics.chaos.indices import Terms
from stochfem.numerics.probability.joint import Joint


@dataclass(frozen=True)
class SobolIndices:
    """Shares of the variance, each None when the output is constant.

    A field counts as one input, and so does a block of correlated inputs, named like `c+phi`. `interactions` holds
    the share of every set of two or more inputs that has one, and `modes` the total index of each field variable.
    """

    first: dict[str, Any]
    total: dict[str, Any]
    modes: dict[str, float | None]
    interactions: dict[tuple[str, ...], float] = field(default_factory=dict)

    @property
    def second(self) -> dict[tuple[str, ...], float]:
        return {names: share for names, share in self.interactions.items() if len(names) == 2}

    def group(self, names: Iterable[str]) -> tuple[float | None, float | None]:
        """The first-order (closed) and the total index of several inputs taken as one."""
        members = set(names)
        for name in members:
            if name not in self.first:
                raise InputError(f"'{name}' has no index of its own; {suggest(name, self.first)}")
        if None in self.first.values():
            return None, None
        shares = {(name,): share or 0.0 for name, share in self.first.items()} | self.interactions
        return (
            sum((share for inputs, share in shares.items() if members.issuperset(inputs)), 0.0),
            sum((share for inputs, share in shares.items() if not members.isdisjoint(inputs)), 0.0),
        )


def membership(terms: Terms, joint: Joint) -> Array:
    """Which of the joint distribution's groups each term involves, shape (terms, groups)."""
    owner = np.empty(joint.size, dtype=int)
    for k, columns in enumerate(joint.groups.values()):
        owner[columns] = k
    involved = np.zeros((len(terms), len(joint.groups)), dtype=bool)
    rows, places = np.nonzero(terms.degrees)
    involved[rows, owner[terms.variables[rows, places]]] = True
    return involved


def sobol_indices(expansion: Expansion, joint: Joint) -> SobolIndices:
    """The index of a set of inputs is the sum of the squared coefficients of the terms in exactly those, over the
    variance.
    """
    names = list(joint.groups)
    field_columns = [column for columns in joint.fields.values() for column in columns]
    if expansion.std == 0:
        return SobolIndices(dict.fromkeys(names), dict.fromkeys(names), {joint.names[i]: None for i in field_columns})
    owner = {column: k for k, columns in enumerate(joint.groups.values()) for column in columns}
    terms, shares = expansion.terms[1:], (expansion.coefficients[1:] / expansion.std) ** 2
    by_set: dict[tuple[int, ...], float] = defaultdict(float)
    total, by_variable = np.zeros(len(names)), np.zeros(joint.size)
    for variables, rank, share in zip(terms.variables.tolist(), terms.ranks, shares.tolist(), strict=True):
        members = sorted({owner[variable] for variable in variables[:rank]})
        by_set[tuple(members)] += share
        total[members] += share
        by_variable[variables[:rank]] += share
    return SobolIndices(
        first={name: min(1.0, by_set.get((k,), 0.0)) for k, name in enumerate(names)},
        total=dict(zip(names, np.minimum(total, 1).tolist(), strict=True)),
        modes={joint.names[i]: float(by_variable[i]) for i in field_columns},
        interactions={
            tuple(names[k] for k in members): share
            for members, share in sorted(by_set.items(), key=lambda item: -item[1])
            if len(members) > 1
        },
    )
