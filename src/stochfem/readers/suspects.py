"""Values in a table that are probably no results: markers of a missing one, and plain outliers."""

from collections.abc import Sequence

import numpy as np

from stochfem.core.arrays import Array

_FEWEST = 6
_MOST_OUTLIERS = 3


def markers(values: Array) -> list[float]:
    """Values that stand more than once, and far from the rest.

    That is further than the rest spreads, below 0 where the rest is not, or 0 well clear of it. The rest must vary as
    measurements do, since an output that takes a few values repeats them all.
    """
    found: list[float] = []
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    # Try the ends with most left out first, since one marker may hide another.
    for low, high in ((2, 1), (1, 2), (2, 0), (0, 2), (1, 1), (1, 0), (0, 1)):
        rest, ends = distinct[low : len(distinct) - high], [*range(low), *range(len(distinct) - high, len(distinct))]
        if len(rest) >= _FEWEST and all(counts[k] > 1 and _is_apart(distinct[k], rest) for k in ends):
            found = distinct[ends].tolist()
            break
    return found


def _is_apart(value: float, rest: Array) -> bool:
    gap = max(rest[0] - value, value - rest[-1])
    spread, spacing = np.ptp(rest), np.median(np.diff(rest))
    if value == 0 and gap > max(spread / 4, 6 * spacing):
        return True
    return bool(gap > spread or (value < 0 <= rest[0] and gap > 3 * spacing))


def _left_out_residuals(basis: Array, y: Array) -> tuple[Array, Array]:
    """Each row's residual in a fit without it, and the same over its own standard deviation."""
    q = np.linalg.qr(basis)[0]
    free = np.maximum(1 - (q**2).sum(axis=1), 1e-9)
    residuals = np.abs(y - q @ (q.T @ y))
    return residuals / free, residuals / np.sqrt(free)


def _unexplained(basis: Array, y: Array, factor: float) -> tuple[set[int], float]:
    """The few worst rows, if each misses the fit of the others by `factor` times more than any of those does.

    Also how badly the others fit: their largest miss over their std.
    """
    kept, worst, found, misfit = np.arange(len(y)), list[int](), set[int](), np.inf
    y = (y - np.median(y)) / (np.ptp(y) or 1)
    while len(worst) < _MOST_OUTLIERS and len(kept) > basis.shape[1] + _FEWEST:
        worst.append(int(kept[_left_out_residuals(basis[kept], y[kept])[1].argmax()]))
        kept = kept[kept != worst[-1]]
        if len(np.unique(y[kept])) < _FEWEST:
            break
        misses = np.abs(y[worst] - basis[worst] @ np.linalg.lstsq(basis[kept], y[kept])[0])
        largest, std = _left_out_residuals(basis[kept], y[kept])[0].max(), y[kept].std()
        misfit = largest / std
        if misses.min() > max(factor * largest, std):
            found = set(worst)
    return found, misfit


def outliers(values: Array, scores: Array | None = None, ignored: Sequence[float] = ()) -> Array:
    """The rows whose value is far from the others'. A long tail is told from them by its logarithm.

    Given the `scores` of each row's inputs, shape (rows, inputs), a value is held against a plain fit of the others.
    """
    rows = np.flatnonzero(np.isfinite(values) & ~np.isin(values, ignored))
    y, basis, factor = values[rows], np.ones((len(rows), 1)), 4.0
    if len(rows) <= _FEWEST:
        return rows[:0]
    if scores is not None and scores.shape[1] <= 200:
        for power in (1, 2):
            if len(rows) > 2 * (basis.shape[1] + scores.shape[1]) + _FEWEST:
                basis, factor = np.column_stack([basis, scores[rows] ** power]), 8.0
    found, misfit = _unexplained(basis, y, factor)
    sign = np.sign(np.median(y))
    usual, others = np.flatnonzero(sign * y > 0), set(np.flatnonzero(sign * y <= 0).tolist())
    if others <= found and len(usual) > _FEWEST:
        logarithms = np.log(sign * y[usual])
        doubtful, _ = _unexplained(basis[usual], logarithms, 0.7 * factor)
        found &= others | set(usual[list(doubtful)].tolist())
        # Where the inputs explain the logarithm far better, it shows what the values hide.
        plain, log_misfit = _unexplained(basis[usual], logarithms, factor)
        if log_misfit < min(0.5, misfit):
            found |= set(usual[list(plain)].tolist())
    return rows[sorted(found)]
