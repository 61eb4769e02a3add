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
    """Sobol' indices by the name of the input: shares of the variance, each None when the output is constant.

    A field counts as one input, and so does a block of correlated inputs, named like `c+phi`. `interactions` holds
    the share of every set of two or more inputs that has one, and `modes` the total index of each field variable.
    Correlated fields share their modes, and each of them gets an equal part of such a mode's index.
    """

    first: dict[str, Any]
    total: dict[str, Any]
    modes: dict[str, float | None]
    interactions: dict[tuple[str, ...], float] = field(default_factory=dict)

    @property
    def second(self) -> dict[tuple[str, ...], float]:
        """The second-order indices: the share of the variance of each pair of inputs that interacts."""
        return {names: share for names, share in self.interactions.items() if len(names) == 2}

    def group(self, names: Iterable[str]) -> tuple[float | None, float | None]:
        """Return the first-order (closed) index and the total index of several inputs taken as one."""
        members = set(names)
        for name in members:
            if name not in self.first:
                raise InputError(f"'{name}' has no index of its own; {suggest(name, self.first)}")
        if None in self.first.values():
            return None, None
        shares = {(name,): share or 0.0 for name, share in self.first.items()} | self.interactions
        closed = sum((share for inputs, share in shares.items() if members.issuperset(inputs)), 0.0)
        total = sum((share for inputs, share in shares.items() if not members.isdisjoint(inputs)), 0.0)
        return closed, total


def _group_of_each_variable(joint: Joint) -> Array:
    """Return, for each variable, the position of its group in `joint.groups`."""
    groups = np.empty(joint.size, dtype=int)
    for k, columns in enumerate(joint.groups.values()):
        groups[columns] = k
    return groups


def involved_groups(terms: Terms, joint: Joint) -> Array:
    """Return a mask, shape (terms, groups), of the independent groups of inputs that each term involves."""
    involved = np.zeros((len(terms), len(joint.groups)), dtype=bool)
    rows, places = np.nonzero(terms.degrees)
    involved[rows, _group_of_each_variable(joint)[terms.variables[rows, places]]] = True
    return involved


def _mode_columns(joint: Joint) -> list[list[int]]:
    """Return the columns of each mode of the fields. A mode of correlated fields has one for each field.

    How a mode's variance is split among those columns depends on the order of the fields, so only their sum counts.
    """
    modes: list[list[int]] = []
    for names, _ in joint.field_blocks:
        modes += map(list, zip(*(joint.fields[name] for name in names), strict=True))
    return sorted(modes)


def sobol_indices(expansion: Expansion, joint: Joint) -> SobolIndices:
    """Return the Sobol' indices of an expansion, for the independent groups of inputs of the joint distribution.

    The index of a set of groups is the sum of the squared coefficients of the terms in exactly those groups, divided
    by the variance.
    """
    names = list(joint.groups)
    modes = _mode_columns(joint)
    field_variables = {joint.names[column]: k for k, columns in enumerate(modes) for column in columns}
    if expansion.std == 0:
        return SobolIndices(dict.fromkeys(names), dict.fromkeys(names), dict.fromkeys(field_variables))
    group_of_variable = _group_of_each_variable(joint).tolist()
    terms = expansion.terms[1:]
    shares = (expansion.coefficients[1:] / expansion.std) ** 2
    by_set: dict[tuple[int, ...], float] = defaultdict(float)
    total = np.zeros(len(names))
    mode_of_variable = {column: k for k, columns in enumerate(modes) for column in columns}
    by_mode = [0.0] * len(modes)
    for variables, rank, share in zip(terms.variables.tolist(), terms.ranks, shares.tolist(), strict=True):
        members = sorted({group_of_variable[variable] for variable in variables[:rank]})
        by_set[tuple(members)] += share
        total[members] += share
        for mode in {mode_of_variable[variable] for variable in variables[:rank] if variable in mode_of_variable}:
            by_mode[mode] += share
    interactions = {}
    for groups, share in sorted(by_set.items(), key=lambda item: -item[1]):
        if len(groups) > 1:
            interactions[tuple(names[k] for k in groups)] = share
    return SobolIndices(
        first={name: min(1.0, by_set.get((k,), 0.0)) for k, name in enumerate(names)},
        total=dict(zip(names, np.minimum(total, 1).tolist(), strict=True)),
        modes={name: by_mode[k] / len(modes[k]) for name, k in field_variables.items()},
        interactions=interactions,
    )
