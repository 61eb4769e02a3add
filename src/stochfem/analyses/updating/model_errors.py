"""How large the errors of the mesh and of the fields' truncation are at the readings, and what they do to the answers.

The error budget gives the change of each output in some runs. A straight line of that change against the output's value
gives the error at a reading, or at an event's threshold.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from stochfem.analyses.error_budget.evidence import Evidence
from stochfem.analyses.error_budget.linear_maps import LinearMap, correct_statistic, fit_map
from stochfem.analyses.error_budget.records import OutputChanges, RunChanges
from stochfem.analyses.reliability.estimate import STANDARD_ERRORS_95
from stochfem.analyses.reliability.records import Mode, failure_sign
from stochfem.analyses.updating.records import ComparedReading
from stochfem.core.arrays import Array

Source = Literal["mesh", "field"]
SOURCES: tuple[Source, ...] = ("mesh", "field")
# Given values that make a quantity this many times larger than in any run bring a load that the runs did not have.
_FARTHEST_SCALING = 100


@dataclass(frozen=True)
class Site:
    """A value of one quantity, at which the model's error is wanted."""

    output: str
    value: float
    component: int | None = None
    """The component of a vector, counted from 0."""
    sign: int = 1
    """Without a component: 1 for a vector's largest one, and -1 for its least."""
    has_given: bool = False
    """Whether it is for given values, at which the error budget made no run."""

    @classmethod
    def of_reading(cls, reading: ComparedReading) -> "Site":
        """Return the site of a reading: the posterior mean of the model's value, or the value of a bound."""
        component = None if reading.component is None else reading.component - 1
        if reading.side is None:
            return cls(reading.output, reading.mean, component, has_given=bool(reading.given))
        return cls(reading.output, reading.value, component, -failure_sign(reading.side), bool(reading.given))

    @classmethod
    def of_mode(cls, mode: Mode) -> "Site":
        """Return the site of a failure mode: its threshold, in the component that fails first."""
        return cls(mode.output, mode.threshold, sign=mode.sign)


def _column(changes: OutputChanges, component: int) -> int | None:
    """Return the column in which the changes of a component are kept, or None if they are not."""
    if changes.components is None:
        return component
    return next(iter(np.flatnonzero(changes.components == component).tolist()), None)


def is_divergent(site: Site, evidence: Evidence) -> bool:
    """Return whether the quantity at a site has no limit as the cells shrink."""
    changes = evidence.measured.outputs.get(site.output, OutputChanges())
    if site.component is None:
        return changes.for_events().is_divergent
    column = _column(changes, site.component)
    return bool(changes.mesh and column is not None and changes.mesh.divergent[column])


def _changes_at(site: Site, source: Source, evidence: Evidence) -> RunChanges | None:
    """Return the changes of the one quantity at a site, or None if the error budget has not measured them."""
    changes = evidence.measured.outputs.get(site.output, OutputChanges())
    whole: RunChanges | None = getattr(changes.for_events() if site.component is None else changes, source)
    column = None if site.component is None else _column(changes, site.component)
    if whole is None or (site.component is not None and column is None):
        return None

    def quantity(y: Array) -> Array:
        """Return the site's component, or the extreme one, with a last axis of length 1."""
        return site.sign * (site.sign * y).max(axis=-1, keepdims=True) if column is None else y[..., [column]]

    base = quantity(whole.base)
    return RunChanges(
        base=base,
        changes=quantity(whole.base + whole.changes) - base,
        alternatives=[quantity(whole.base + other) - base for other in whole.alternatives],
    )


@dataclass(frozen=True)
class SiteErrors:
    """What one source of error would add to the model's value at some sites. Each array has an item for each site."""

    bias: Array
    """The expected change."""
    scatter: Array
    """The std by which the change in one run differs from that."""
    doubt: Array
    """The standard error of the bias."""
    quantity: Array
    """A number that is the same for the sites of one quantity."""
    is_measured: Array
    """Whether the error is known. Where the error budget has no runs for it, the other arrays have 0."""


def _errors_along_line(changes: RunChanges, values: Array, has_given: Array) -> tuple[Array, float, Array]:
    """Return the bias at some values of one quantity, the scatter about it, and the standard error of the bias."""

    def bias_of(line: LinearMap) -> Array:
        """Return the change that a line gives at the values."""
        return np.asarray(line.offset + (line.gain - 1) * values)

    line = fit_map(changes)
    bias = bias_of(line)
    doubt = correct_statistic(changes, None, bias_of).half_width / STANDARD_ERRORS_95
    # At another load or time the error may follow the line, or may keep its share of the value.
    share = float(np.sum(changes.changes.mean(axis=0) * changes.base) / (np.sum(changes.base**2) or 1))
    doubt = np.hypot(doubt, np.where(has_given, share * values - bias, 0))
    return bias, float(np.sqrt(np.sum(line.noise_variance))), doubt


def _sites_by_quantity(sites: Sequence[Site]) -> Iterator[list[int]]:
    """Yield the indices of the sites of each quantity."""
    groups: dict[tuple[str, int | None, int], list[int]] = {}
    for i, site in enumerate(sites):
        groups.setdefault((site.output, site.component, site.sign if site.component is None else 1), []).append(i)
    yield from groups.values()


def errors_at(sites: Sequence[Site], source: Source, evidence: Evidence) -> SiteErrors:
    """Return the errors that one source causes at some sites. A source that the model does not have causes none."""
    bias, scatter, doubt, quantity = np.zeros((4, len(sites)))
    is_measured = np.full(len(sites), not getattr(evidence.sources, source))
    for number, rows in enumerate(_sites_by_quantity(sites)):
        quantity[rows] = number
        changes = _changes_at(sites[rows[0]], source, evidence)
        values = np.array([sites[i].value for i in rows])
        if changes and np.isfinite(changes.changes).all() and np.isfinite(values).all():
            has_given = np.array([sites[i].has_given for i in rows])
            bias[rows], scatter[rows], doubt[rows] = _errors_along_line(changes, values, has_given)
            is_measured[rows] = ~has_given | (np.abs(values) <= _FARTHEST_SCALING * np.abs(changes.base).max())
    return SiteErrors(bias, scatter, doubt, quantity, is_measured)


def _weight(reading: ComparedReading, size: float) -> float:
    """Return 1 / error**2 for a reading. A bound counts as a reading with the posterior's spread, if it is near."""
    if reading.side is None:
        return reading.error**-2
    variance = reading.std**2 + reading.error**2
    if not variance > 0:
        return 0.0
    gap = max(0.0, abs(reading.mean - reading.value) - size)
    # A normal variable that is cut off so many stds from its mean follows the cut by about this share.
    return min(1.0, math.exp((1 - gap**2 / variance) / 2)) / variance


def posterior_shift(readings: Sequence[ComparedReading], sizes: Array) -> float:
    """Return how far errors d of these sizes in the model's values can move a posterior mean, in posterior stds.

    A mean moves by its covariance with sum(d y / e**2), where y is the model's value and e the reading's error. The std
    of that sum is at most sum(d std(y) / e**2). In a linear model it is also at most sqrt(sum(d**2 / e**2)). So n equal
    readings that decide their quantity give d sqrt(n) / e, and readings that tell little give little.
    """
    weights = np.array([_weight(reading, size) for reading, size in zip(readings, sizes, strict=True)])
    stds = np.nan_to_num([reading.std for reading in readings])
    return float(min(np.sum(sizes * stds * weights), np.sqrt(np.sum(sizes**2 * weights))))


def posterior_scatter(readings: Sequence[ComparedReading], errors: SiteErrors) -> float:
    """Return the largest `posterior_shift` that the scatter of one quantity causes.

    The readings of one quantity share that scatter. Those of different quantities do not, so it does not add up.
    """
    groups = [np.flatnonzero(errors.quantity == number).tolist() for number in np.unique(errors.quantity)]
    return max(posterior_shift([readings[i] for i in rows], errors.scatter[rows]) for rows in groups)
