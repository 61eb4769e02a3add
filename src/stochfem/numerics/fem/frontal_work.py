"""The time and the memory of a multifrontal factorisation, counted from the sizes of its fronts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from math import prod


@dataclass(frozen=True)
class FrontalWork:
    """The counts of a front together with all the earlier ones on which it depends."""

    fronts: float
    entries: float
    """The number of entries in the factor."""
    operations: float
    """The number of additions and multiplications."""
    passed_entries: float
    """The number of entries in all the updates that pass from front to front."""
    last_update: float
    """The number of entries in the update of the last front."""
    peak_bytes: float
    """The most memory that the factor so far, the frontal matrix and the waiting updates take together."""

    @classmethod
    def of_front(cls, pivots: float, boundary: float, children: Sequence["FrontalWork"]) -> "FrontalWork":
        """Return the counts for a front of so many pivots and boundary equations, with those of its children."""
        entries = pivots * (pivots + 1) / 2 + pivots * boundary
        operations = pivots**3 / 3 + pivots * boundary * (pivots + boundary)
        held_bytes = 0.0
        peak_bytes = 0.0
        for child in children:
            peak_bytes = max(peak_bytes, held_bytes + child.peak_bytes)
            held_bytes += child.factor_bytes + 8 * child.last_update
        return cls(
            fronts=1 + sum(child.fronts for child in children),
            entries=entries + sum(child.entries for child in children),
            operations=operations + sum(child.operations for child in children),
            passed_entries=boundary**2 + sum(child.passed_entries for child in children),
            last_update=boundary**2,
            peak_bytes=max(peak_bytes, held_bytes + 8 * (pivots**2 + pivots * boundary + boundary**2)),
        )

    @property
    def factor_bytes(self) -> float:
        """The memory of the factor, which is stored in single precision."""
        return 4 * self.entries

    @property
    def factorisation_seconds(self) -> float:
        """The time of a factorisation on one usual core, with that of the elements' matrices."""
        return 5e-4 * self.fronts + 1.8e-11 * self.operations + 4e-9 * self.passed_entries

    @property
    def solve_seconds(self) -> float:
        """The time of a solve with the factor on one usual core, which the speed of the memory limits."""
        return 1e-5 * self.fronts + 3e-10 * self.entries


def grid_work(intervals: Sequence[float], per_node: float, fewest_pivots: int) -> FrontalWork:
    """Return the counts for the nested dissection of a regular grid, with so many intervals along each axis.

    `per_node` is the number of unknowns at a node. No part with under three times the `fewest_pivots` is divided.
    """

    @cache
    def work(sides: tuple[tuple[float, int], ...]) -> FrontalWork:
        """Return the counts for a box that has, along each axis, so many intervals and so many ends on separators."""
        interior = per_node * prod(length + 1 - ends for length, ends in sides)
        boundary = per_node * prod(length + 1 for length, _ in sides) - interior
        (length, ends), *others = sorted(sides, reverse=True)
        if interior <= 3 * fewest_pivots or length <= 2:
            return FrontalWork.of_front(interior, boundary, [])
        halves = [work(((length / 2, 1 + (ends > half)), *others)) for half in (0, 1)]
        return FrontalWork.of_front(interior / (length + 1 - ends), boundary, halves)

    return work(tuple((max(1, length), 0) for length in intervals))
