"""A source of error as a map of the output: y becomes y + shift + slope (y - centre) + noise.

The fields' map acts first, and the mesh's on its result. An answer's interval takes in the scatter between the runs,
by the jackknife, and each alternative to the changes.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.analyses.error_budget.convergence import quotient
from stochfem.analyses.error_budget.records import Shift
from stochfem.core.arrays import Array

# Runs are left out in this many groups at most.
_GROUPS = 24


@dataclass(frozen=True)
class Map:
    """y becomes offset + gain y, plus a noise of this variance. Each has a value for every component."""

    offset: Array | float = 0.0
    gain: Array | float = 1.0
    noise: Array | float = 0.0

    @classmethod
    def fitted(cls, base: Array, changes: Array) -> "Map":
        """By least squares, for shapes as in `Shift`."""
        centre, even = base.mean(axis=0), changes.mean(axis=0)
        x = np.where(np.ptp(base, axis=0) > 1e-10 * np.abs(centre), base - centre, 0)
        slope = quotient((x * even).sum(axis=0), (x**2).sum(axis=0))
        residuals = even - even.mean(axis=0) - slope * x
        noise = (residuals**2).sum(axis=0) / max(1, len(base) - 2) + changes.var(axis=0).mean(axis=0)
        return cls(even.mean(axis=0) - slope * centre, 1 + slope, noise)

    def after(self, first: "Map") -> "Map":
        return Map(
            self.offset + self.gain * first.offset, self.gain * first.gain, self.gain**2 * first.noise + self.noise
        )


@dataclass(frozen=True)
class Correction:
    """What each source adds to an answer, and the 95 % half width of their sum."""

    mesh: Array
    field: Array
    reach: Array


def _fitted(shift: Shift | None) -> Map:
    return Map.fitted(shift.base, shift.changes) if shift else Map()


def _squared_reaches(shift: Shift, answer: Callable[[Map], Array]) -> Iterator[Array]:
    best, groups = answer(_fitted(shift)), min(_GROUPS, len(shift.base))
    kept = np.arange(len(shift.base)) % groups != np.arange(groups)[:, None]
    replicates = np.array([answer(Map.fitted(shift.base[rows], shift.changes[:, rows])) for rows in kept])
    yield scipy.special.stdtrit(max(1, groups - 2), 0.975) ** 2 * (groups - 1) * replicates.var(axis=0)
    for changes in shift.alternatives:
        yield (answer(Map.fitted(shift.base, changes)) - best) ** 2


def correction(mesh: Shift | None, field: Shift | None, answer: Callable[[Map], Array]) -> Correction:
    """`answer` gives some statistic of the mapped output."""
    by_mesh, by_field = _fitted(mesh), _fitted(field)
    written, refined, whole = answer(Map()), answer(by_mesh), answer(by_mesh.after(by_field))
    squares = [np.zeros_like(written)]
    if mesh:
        squares += _squared_reaches(mesh, lambda other: answer(other.after(by_field)))
    if field:
        squares += _squared_reaches(field, lambda other: answer(by_mesh.after(other)))
    return Correction(refined - written, whole - refined, np.sqrt(np.sum(squares, axis=0)))


def moment_correction(mesh: Shift | None, field: Shift | None, mean: Array, std: Array) -> Correction:
    """Its arrays have shape (2, components), for the mean and the std."""
    return correction(
        mesh, field, lambda by: np.stack([by.offset + by.gain * mean, np.hypot(by.gain * std, by.noise**0.5)])
    )
