"""Values in a table that are probably not real: markers of a missing value, such as -999, and gross outliers.

The tests are heuristics that lead only to cautions. Their thresholds are wide, so that sound data seldom draw one.
"""

from collections.abc import Sequence

import numpy as np

from stochfem.core.arrays import Array

# Fewer values than this say too little about what is usual.
_MIN_VALUES = 6
# How many of the lowest and of the highest distinct values are tried as markers. The most come first, since one marker
# may hide another.
_MARKER_COUNTS = ((2, 1), (1, 2), (2, 0), (0, 2), (1, 1), (1, 0), (0, 1))
# Zero and negative numbers are common markers, so a gap of this many median spacings is enough to suspect them.
_ZERO_GAP_SPACINGS = 6
_NEGATIVE_GAP_SPACINGS = 3
# Zero is also a common result, so its gap must exceed this fraction of the range of the other values as well.
_ZERO_GAP_FRACTION = 0.25

# A cap holds at least this many values, and this many times more than any value between the ends. Whole numbers repeat
# anyway, but most often in the middle.
_LEAST_AT_CAP = 5
_FACTOR_AT_CAP = 3

# More far values than this are taken for a feature of the data, not for mistakes.
_MAX_OUTLIERS = 3
# An outlier misses the fit of the other rows by this many times their largest miss. A regression on the inputs leaves
# smaller and less even misses than the mean does, so its factor is larger.
_FACTOR_FOR_MEAN = 4.0
_FACTOR_FOR_REGRESSION = 8.0
# The logarithm has only to confirm an outlier, for which this fraction of the factor is enough.
_CONFIRMATION_FRACTION = 0.7
# A fit of the logarithm counts as good if its largest miss is below this many standard deviations.
_GOOD_MISFIT = 0.5
# With more inputs than this the regression is too slow for a mere check.
_MAX_INPUTS = 200


def find_missing_markers(values: Array) -> list[float]:
    """Return the values that probably stand for a missing result: they are repeated, and lie far from all the others.

    The others must vary as measurements do, since an output that takes only a few values repeats them all.
    """
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    for low_count, high_count in _MARKER_COUNTS:
        high_start = len(distinct) - high_count
        others = distinct[low_count:high_start]
        extremes = [*range(low_count), *range(high_start, len(distinct))]
        if len(others) >= _MIN_VALUES and all(counts[k] > 1 and _is_far_from(distinct[k], others) for k in extremes):
            return list(distinct[extremes].tolist())
    return []


def find_cap(values: Array) -> float | None:
    """Return the largest or the smallest value if it is repeated far more often than any other, and else None.

    A cap at 0 is left out, since many quantities truly end there.
    """
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(distinct) < _MIN_VALUES + 2:
        return None
    least_count = max(_LEAST_AT_CAP, _FACTOR_AT_CAP * counts[1:-1].max())
    caps = [float(distinct[end]) for end in (-1, 0) if counts[end] >= least_count and distinct[end] != 0]
    return caps[0] if caps else None


def _is_far_from(value: float, others: Array) -> bool:
    """Return whether a value lies far enough outside the sorted, distinct `others` to be a marker.

    The gap must exceed their range. A smaller gap is enough for 0, and for a negative value if they have none.
    """
    gap = max(others[0] - value, value - others[-1])
    spread = np.ptp(others)
    spacing = np.median(np.diff(others))
    if value == 0 and gap > max(_ZERO_GAP_FRACTION * spread, _ZERO_GAP_SPACINGS * spacing):
        return True
    is_only_negative = value < 0 <= others[0]
    return bool(gap > spread or (is_only_negative and gap > _NEGATIVE_GAP_SPACINGS * spacing))


def _leave_one_out_residuals(basis: Array, y: Array) -> tuple[Array, Array]:
    """Return the absolute leave-one-out residuals of a least-squares fit, and the standardised residuals.

    With the residual r and the leverage h of a row, they are |r| / (1 - h) and |r| / sqrt(1 - h).
    """
    orthonormal, _ = np.linalg.qr(basis)
    leverage = (orthonormal**2).sum(axis=1)
    one_minus_leverage = np.maximum(1 - leverage, 1e-9)
    residuals = np.abs(y - orthonormal @ (orthonormal.T @ y))
    return residuals / one_minus_leverage, residuals / np.sqrt(one_minus_leverage)


def _regression_outliers(basis: Array, y: Array, factor: float) -> tuple[set[int], float]:
    """Return the rows that a least-squares fit of the other rows misses grossly, and the misfit of those others.

    The worst rows are removed one at a time, up to `_MAX_OUTLIERS`. The removed rows are outliers if the fit misses
    each by more than the standard deviation of the kept rows, and by more than `factor` times their largest
    leave-one-out residual. The misfit is that residual over that standard deviation, after the last removal.
    """
    y = (y - np.median(y)) / (np.ptp(y) or 1)
    kept = np.arange(len(y))
    removed: list[int] = []
    outliers: set[int] = set()
    misfit = np.inf
    while len(removed) < _MAX_OUTLIERS and len(kept) > basis.shape[1] + _MIN_VALUES:
        _, standardised = _leave_one_out_residuals(basis[kept], y[kept])
        worst = int(kept[standardised.argmax()])
        removed.append(worst)
        kept = kept[kept != worst]
        if len(np.unique(y[kept])) < _MIN_VALUES:
            break
        coefficients = np.linalg.lstsq(basis[kept], y[kept])[0]
        misses = np.abs(y[removed] - basis[removed] @ coefficients)
        kept_residuals, _ = _leave_one_out_residuals(basis[kept], y[kept])
        largest_residual = kept_residuals.max()
        std = y[kept].std()
        misfit = largest_residual / std
        if misses.min() > max(factor * largest_residual, std):
            outliers = set(removed)
    return outliers, misfit


def _regression_basis(rows: Array, u: Array | None) -> Array:
    """Return the basis for these rows: ones, then the inputs u and then their squares, as far as the rows suffice."""
    basis = np.ones((len(rows), 1))
    if u is not None and u.shape[1] <= _MAX_INPUTS:
        for power in (1, 2):
            if len(rows) > 2 * (basis.shape[1] + u.shape[1]) + _MIN_VALUES:
                basis = np.column_stack([basis, u[rows] ** power])
    return basis


def find_outliers(values: Array, u: Array | None = None, ignored: Sequence[float] = ()) -> Array:
    """Return the indices of the few values that lie far from the others. Values in `ignored` are passed over.

    If `u` gives each row's inputs as standard normal variables, with shape (rows, inputs), a value is compared with a
    simple regression of the others. A long tail is told from outliers by repeating the test on the logarithms.
    """
    rows = np.flatnonzero(np.isfinite(values) & ~np.isin(values, ignored))
    if len(rows) <= _MIN_VALUES:
        return rows[:0]
    y = values[rows]
    basis = _regression_basis(rows, u)
    is_regression = basis.shape[1] > 1
    factor = _FACTOR_FOR_REGRESSION if is_regression else _FACTOR_FOR_MEAN
    outliers, misfit = _regression_outliers(basis, y, factor)
    sign = np.sign(np.median(y))
    usual_sign = np.flatnonzero(sign * y > 0)
    other_sign = set(np.flatnonzero(sign * y <= 0).tolist())
    if other_sign <= outliers and len(usual_sign) > _MIN_VALUES:
        logarithms = np.log(sign * y[usual_sign])
        confirmed, _ = _regression_outliers(basis[usual_sign], logarithms, _CONFIRMATION_FRACTION * factor)
        outliers &= other_sign | set(usual_sign[list(confirmed)].tolist())
        # Where the inputs explain the logarithm far better than the value, it shows outliers that the values hide.
        log_outliers, log_misfit = _regression_outliers(basis[usual_sign], logarithms, factor)
        if log_misfit < min(_GOOD_MISFIT, misfit):
            outliers |= set(usual_sign[list(log_outliers)].tolist())
    return rows[sorted(outliers)]
