"""The largest component of a long vector, and how often each passes a threshold, without computing all of them.

The vector is y = centre + scores @ modes. Components with nearly the same centre and modes, which on a mesh are
neighbours, form a group. If these lie within middle +- half_width, none of the group's components exceeds

    [1, scores] @ middle + |[1, scores]| @ half_width.

A group is computed only for the samples in which that bound matters, so the results are those of the whole product.
"""

import numpy as np

from stochfem.core.arrays import Array, blocks

# Smaller groups have closer bounds, but the bounds of more groups take longer.
_GROUP_SIZE = 256
# Samples are taken so many at a time, which keeps the values of one group in the processor's cache.
_BLOCK_SAMPLES = 4000
# The bounds are widened by this share of their terms, so that round-off cannot put a component above its bound.
_ROUND_OFF = 1e-13


def _similar_columns(table: Array, columns: Array) -> list[Array]:
    """Split some columns of a table into groups, by halving them again and again along the row that varies most."""
    if len(columns) <= _GROUP_SIZE:
        return [columns]
    values = table[:, columns]
    ordered = columns[np.argsort(values[np.ptp(values, axis=1).argmax()], kind="stable")]
    return [group for half in np.array_split(ordered, 2) for group in _similar_columns(table, half)]


class ComponentGroups:
    """The components of y = centre + scores @ modes, in groups. `score_stds` are the usual sizes of the scores."""

    def __init__(self, centre: Array, modes: Array, score_stds: Array) -> None:
        table = np.vstack([centre, modes])
        self._count = len(centre)
        self._members = _similar_columns(table * np.r_[1, score_stds][:, None], np.arange(len(centre)))
        self._tables = [table[:, members] for members in self._members]
        lower = np.array([part.min(axis=1) for part in self._tables])
        upper = np.array([part.max(axis=1) for part in self._tables])
        half_widths = (upper - lower) / 2 + _ROUND_OFF * (np.abs(lower) + np.abs(upper))
        self._middles_and_half_widths = np.hstack([(lower + upper) / 2, half_widths])

    def _factors_and_bounds(self, scores: Array, sign: int) -> tuple[Array, Array]:
        """Return sign * [1, scores], and the upper bounds of sign * y, shape (groups, samples)."""
        factors = sign * np.column_stack([np.ones(len(scores)), scores])
        return factors, self._middles_and_half_widths @ np.hstack([factors, np.abs(factors)]).T

    def _raise_to_largest(self, largest: Array, factors: Array, is_computed: Array) -> None:
        """Raise each sample's `largest` value to that of the groups that a mask, shape (groups, samples), selects."""
        for group in np.flatnonzero(is_computed.any(axis=1)):
            rows = np.flatnonzero(is_computed[group])
            largest[rows] = np.maximum(largest[rows], (factors[rows] @ self._tables[group]).max(axis=1))

    def largest(self, scores: Array, sign: int, floor: float = -np.inf) -> Array:
        """Return the largest component of sign * y for each row of scores, or the `floor` if that is larger."""
        largest = np.full(len(scores), floor)
        for rows in blocks(len(scores), _BLOCK_SAMPLES):
            factors, bounds = self._factors_and_bounds(scores[rows], sign)
            highest = bounds.max(axis=0)
            # The group with the highest bound comes first, since its values rule most of the others out.
            self._raise_to_largest(largest[rows], factors, (bounds == highest) & (highest > floor))
            self._raise_to_largest(largest[rows], factors, (bounds > largest[rows]) & (bounds < highest))
            largest[rows][np.isnan(highest)] = np.nan
        return largest

    def components_to_compute(self, scores: Array, sign: int, threshold: float) -> float:
        """Return how many components of sign * y may exceed a threshold by their bounds, on average over the scores."""
        _, bounds = self._factors_and_bounds(scores[:_BLOCK_SAMPLES], sign)
        return float(self._count * np.mean(bounds > threshold))

    def counts_above(self, scores: Array, sign: int, thresholds: Array) -> Array:
        """Return in how many samples sign * y exceeds each threshold, shape (thresholds, components)."""
        counts = np.zeros((len(thresholds), self._count), dtype=int)
        for rows in blocks(len(scores), _BLOCK_SAMPLES):
            factors, bounds = self._factors_and_bounds(scores[rows], sign)
            may_exceed = bounds > thresholds.min()
            for group in np.flatnonzero(may_exceed.any(axis=1)):
                values = factors[may_exceed[group]] @ self._tables[group]
                for row, threshold in zip(counts, thresholds, strict=True):
                    row[self._members[group]] += (values > threshold).sum(axis=0, dtype=np.int32)
        return counts
