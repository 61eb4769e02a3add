"""A source of error as a linear map of the output: the corrected output is offset + gain y + noise.

The fields' map acts first, and the mesh's map on its result. The interval of a corrected answer allows for the scatter
between the runs, by the jackknife, and for each alternative to the changes.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.analyses.error_budget.convergence import least_squares_factor
from stochfem.analyses.error_budget.records import RunChanges
from stochfem.core.arrays import Array

# The jackknife leaves the runs out in at most this many groups, since each costs one evaluation of the answer.
_MOST_JACKKNIFE_GROUPS = 24
# Runs that differ by less than this share of their size differ by round-off, and give no gain.
_ROUND_OFF = 1e-10


@dataclass(frozen=True)
class LinearMap:
    """The map from y to offset + gain y + noise, with values for every component. The default is y itself."""

    offset: Array | float = 0.0
    gain: Array | float = 1.0
    noise_variance: Array | float = 0.0

    @classmethod
    def fit(cls, base: Array, changes: Array) -> "LinearMap":
        """Return the least-squares map from `base` to `base + changes`, for arrays shaped as in `RunChanges`.

        The noise holds the residuals of the line, and the variance between the cases of each run.
        """
        centre = base.mean(axis=0)
        change = changes.mean(axis=0)
        x = np.where(np.ptp(base, axis=0) > _ROUND_OFF * np.abs(centre), base - centre, 0)
        factor = least_squares_factor(change, x)
        residuals = change - change.mean(axis=0) - factor * x
        noise_variance = (residuals**2).sum(axis=0) / max(1, len(base) - 2) + changes.var(axis=0).mean(axis=0)
        return cls(change.mean(axis=0) - factor * centre, 1 + factor, noise_variance)

    def after(self, first: "LinearMap") -> "LinearMap":
        """Return the composed map that applies `first`, and then this one."""
        return LinearMap(
            offset=self.offset + self.gain * first.offset,
            gain=self.gain * first.gain,
            noise_variance=self.gain**2 * first.noise_variance + self.noise_variance,
        )


# A function that gives some statistic of the output after a map.
Statistic = Callable[[LinearMap], Array]


@dataclass(frozen=True)
class Correction:
    """What the mesh and the fields each add to an answer, and the half-width of the 95 % interval of their sum."""

    mesh: Array
    field: Array
    half_width: Array


def fit_map(source: RunChanges | None) -> LinearMap:
    """Return the map that is fitted to a source's changes, or the identity if the source was not measured."""
    return LinearMap.fit(source.base, source.changes) if source else LinearMap()


def _squared_half_widths(source: RunChanges, statistic: Statistic) -> Iterator[Array]:
    """Yield the squared terms of a statistic's 95 % half-width: the jackknife's, and one for each alternative."""
    best = statistic(fit_map(source))
    groups = min(_MOST_JACKKNIFE_GROUPS, len(source.base))
    is_kept = np.arange(len(source.base)) % groups != np.arange(groups)[:, None]
    replicates = np.array([statistic(LinearMap.fit(source.base[rows], source.changes[:, rows])) for rows in is_kept])
    student_factor = scipy.special.stdtrit(max(1, groups - 2), 0.975)
    yield student_factor**2 * (groups - 1) * replicates.var(axis=0)
    for changes in source.alternatives:
        yield (statistic(LinearMap.fit(source.base, changes)) - best) ** 2


def correct_statistic(mesh: RunChanges | None, field: RunChanges | None, statistic: Statistic) -> Correction:
    """Return how much the mesh's map and the fields' map each change a statistic of the output, with an interval."""
    mesh_map = fit_map(mesh)
    field_map = fit_map(field)
    uncorrected = statistic(LinearMap())
    with_mesh = statistic(mesh_map)
    with_both = statistic(mesh_map.after(field_map))
    squares = [np.zeros_like(uncorrected)]
    if mesh:
        squares += _squared_half_widths(mesh, lambda other_map: statistic(other_map.after(field_map)))
    if field:
        squares += _squared_half_widths(field, lambda other_map: statistic(mesh_map.after(other_map)))
    return Correction(with_mesh - uncorrected, with_both - with_mesh, np.sqrt(np.sum(squares, axis=0)))


def correct_moments(mesh: RunChanges | None, field: RunChanges | None, mean: Array, std: Array) -> Correction:
    """Return the corrections of an output's mean and std, as arrays with the shape (2, components)."""

    def mapped_moments(linear_map: LinearMap) -> Array:
        """Return the mean and the std of the output after a map."""
        mapped_mean = linear_map.offset + linear_map.gain * mean
        mapped_std = np.hypot(linear_map.gain * std, linear_map.noise_variance**0.5)
        return np.stack([mapped_mean, mapped_std])

    return correct_statistic(mesh, field, mapped_moments)
