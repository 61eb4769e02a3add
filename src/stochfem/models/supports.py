"""The resultants of loads and reactions that a sketch lists, and the marks by which it draws supports."""

from collections.abc import Container, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from stochfem.core.arrays import Array
from stochfem.models.sketch import Total

# An amount below this share of the largest is round-off, and is shown as 0.
_ROUND_OFF = 1e-9


class Resultant(NamedTuple):
    """The sum of one load, of one support's reactions, or of the water that passes one boundary."""

    label: str
    size: float | None
    """The length or the area on which it acts, where it has one."""
    amounts: Array


def as_totals(headings: Sequence[str], resultants: Sequence[Resultant], patches: Container[str] = ()) -> list[Total]:
    """Return the resultants as records, with their amounts named by `headings` and round-off replaced by 0.

    The size of a resultant is an area if its label is among the `patches`, and otherwise a length.
    """
    threshold = _ROUND_OFF * max(np.abs(resultant.amounts).max() for resultant in resultants)
    totals = []
    for label, size, amounts in resultants:
        cleaned = np.where(np.abs(amounts) > threshold, amounts, 0)
        total = Total(what=label, amounts=dict(zip(headings, cleaned, strict=True)))
        totals.append(total.replaced(area=size) if label in patches else total.replaced(length=size))
    return totals


def split_by_support(fixed_by_support: Sequence[Array], reactions: Array) -> list[Array]:
    """Return for each support the nodal reactions at the unknowns that its mask fixes, with zeros elsewhere.

    The reaction at an unknown that several supports fix goes to the first of them.
    """
    unassigned = np.ones(reactions.shape, dtype=bool)
    parts = []
    for fixed in fixed_by_support:
        parts.append(np.where(fixed & unassigned, reactions, 0))
        unassigned &= ~fixed
    return parts


def support_marks(fixed: Array, directions: Sequence[str]) -> dict[str, Array]:
    """Return the numbers of the supported nodes, grouped under labels that name their fixed directions.

    `fixed` is a mask with the shape (nodes, directions). The labels are stored, and choose the figure's markers.
    """
    marks = {}
    for combination in np.unique(fixed[fixed.any(axis=1)], axis=0):
        label = f"fixed in {', '.join(compress(directions, combination))}"
        marks[label] = np.flatnonzero((fixed == combination).all(axis=1))
    return marks
