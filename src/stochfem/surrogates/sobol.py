"""Sobol' indices and univariate effects, read from the coefficients of a chaos (Sudret, 2008)."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import scipy

from stochfem.arrays import Array
from stochfem.chaos.expansion import Expansion
from stochfem.chaos.indices import Terms
from stochfem.errors import InputError, suggest, within
from stochfem.probability.germs import Germs
from stochfem.probability.joint import Joint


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
        for name in members - set(self.first):
            raise InputError(f"'{name}' has no index of its own; {suggest(name, self.first)}")
        if None in self.first.values():
            return None, None
        shares = {(name,): share or 0.0 for name, share in self.first.items()} | self.interactions
        return (
            sum((share for inputs, share in shares.items() if members.issuperset(inputs)), 0.0),
            sum((share for inputs, share in shares.items() if not members.isdisjoint(inputs)), 0.0),
        )


def group_members(joint: Joint, groups: dict[str, list[str]]) -> dict[str, list[str]]:
    """Each group as the independent sources of uncertainty that it holds."""
    owner = {
        joint.names[i]: name for name, columns in joint.groups.items() for i in columns if name not in joint.fields
    }
    owner |= {name: name for name in joint.fields}
    found = {}
    for group, patterns in groups.items():
        with within("groups", group):
            names = {name for name in owner for pattern in patterns if fnmatchcase(name, pattern)}
            for pattern in patterns:
                if not any(fnmatchcase(name, pattern) for name in names):
                    raise InputError(f"'{pattern}' is not a random input or a field; {suggest(pattern, owner)}")
            found[group] = sorted({owner[name] for name in names})
            if split := [name for name in owner if owner[name] in found[group] and name not in names]:
                raise InputError(f"'{split[0]}' is correlated with an input of this group; add it to the group")
    return found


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


def effect_coefficients(expansion: Expansion, joint: Joint, variable: int) -> Array:
    """E[Y | X_i] - E[Y] in variable i's own polynomials of degree 1, 2, ...

    A correlated input has the score z = l . u, and E[Psi_alpha(u) | z] = sqrt(|alpha|! / alpha!) l^alpha
    psi_|alpha|(z).
    """
    loadings = np.zeros(joint.size)
    loadings[variable] = 1
    for block in joint.blocks:
        if variable in block.columns:
            loadings[block.columns] = block.factor[block.columns.index(variable)]
    degrees = expansion.terms.degrees
    totals = degrees.sum(axis=1)
    multinomial = np.exp((scipy.special.gammaln(totals + 1) - scipy.special.gammaln(degrees + 1).sum(axis=1)) / 2)
    weights = multinomial * (loadings[expansion.terms.variables] ** degrees).prod(axis=1)
    return np.bincount(totals, weights * expansion.coefficients)[1:]


def univariate_effects(expansion: Expansion, germs: Germs, most: int = 12) -> dict[str, tuple[Array, Array]]:
    """x and E[Y | X_i = x] - E[Y] over the central 99.8 % of each of the inputs whose effects are largest."""
    joint = germs.joint
    candidates = sorted({*expansion.active, *joint.correlated})
    coefficients = {i: effect_coefficients(expansion, joint, i) for i in candidates}
    sizes = {i: math.hypot(*values) for i, values in coefficients.items()}
    leading = sorted((i for i in candidates if sizes[i] > 1e-6 * expansion.std), key=lambda i: -sizes[i])[:most]
    u, effects = np.linspace(-3.09, 3.09, 121), {}
    for i in leading:
        table = germs.families[i].table(germs.from_scores(u[:, None], [i])[0], len(coefficients[i]))
        effects[joint.names[i]] = joint.marginals[i].from_score(u), coefficients[i] @ table
    return effects
