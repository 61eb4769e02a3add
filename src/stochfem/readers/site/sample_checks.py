"""Signs that the rows of a sample are not separate tests: a mean below them, a repeated file, serial correlation."""

from decimal import Decimal
from itertools import permutations

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.core.cautions import Cause, Caution
from stochfem.core.errors import named_rows
from stochfem.readers.site.selection import Selection, meets_condition
from stochfem.readers.site.site_table import SiteTable

# Fewer values than this may agree with others by chance.
_MIN_VALUES = 5
# The most rows of statistics that are looked for at the foot of a column.
_MAX_FOOT_ROWS = 5
# A value that is this near the mean, in standard deviations, is not there by chance.
_NEAR_MEAN = 1e-4
# With this correlation between neighbours, n values tell as much of their mean as about n/2 independent ones.
_HARMFUL_CORRELATION = 0.3
# Independent values exceed this many standard errors of that correlation once in a thousand samples.
_CLEAR_SCORE = 3.09
# Values count as sorted, perhaps group by group, if no more than this share of their steps go the other way.
_SORTED_SHARE = 0.1


def _last_digit(value: float) -> float:
    """Return the size of the last decimal place that a number needs, which is 1 for a whole number."""
    return 10.0 ** min(int(Decimal(repr(float(value))).normalize().as_tuple().exponent), 0)


def _is_mean_of(candidate: float, values: Array) -> bool:
    """Return whether a number is the mean of the values, with so many digits that a test would not give it."""
    distinct = np.unique(values)
    if len(distinct) < 2:
        return False
    # Rounded results that were converted to another unit have many digits, but still lie whole steps apart.
    steps = (candidate - distinct[0]) / np.diff(distinct).min()
    if np.isclose(steps, round(steps), rtol=0):
        return False
    digit = _last_digit(candidate)
    distance = abs(candidate - values.mean())
    if distance <= _NEAR_MEAN * values.std() and digit <= _NEAR_MEAN * values.std():
        return True
    return bool(distance <= 0.51 * digit and digit < min(map(_last_digit, values)))


def _statistic_name(candidate: float, values: Array) -> str | None:
    """Return the name of the statistic of the values that a number is, if a test would not give that number."""
    if _is_mean_of(candidate, values):
        return "mean"
    # A number that is farther from the values than they are from each other is unlikely to be one of them.
    if values.min() - np.ptp(values) <= candidate <= values.max() + np.ptp(values):
        return None
    statistics = (("std", values.std(ddof=1)), ("std", values.std()), ("sum", values.sum()), ("count", len(values)))
    tolerance = 0.51 * _last_digit(candidate)
    matches = (name for name, value in statistics if abs(candidate - value) <= max(tolerance, _NEAR_MEAN * abs(value)))
    return next(matches, None) if abs(candidate) > 2 * tolerance else None


def summary_row_cautions(table: SiteTable, heading: str, about: str | None) -> list[Caution]:
    """Return a caution if rows are unlike the tests, or if one of the last values is a statistic of those above."""
    place = {"file": table.path.name, "column": heading}
    unlike = sorted(set(table.unlike_lines) & set(table.lines))
    if unlike:
        reason = "the labels or the blank cells there are unlike those of the other rows"
        return [Cause.SUMMARY_ROW.caution(about, rows=named_rows(unlike), reason=reason, **place)]
    values = table.columns["value"]
    for start in range(max(_MIN_VALUES, len(values) - _MAX_FOOT_ROWS), len(values)):
        for row in range(start, min(start + 2, len(values))):
            name = _statistic_name(values[row], values[:start])
            if name:
                reason = f"{values[row]:g} is the {name} of the values above"
                return [Cause.SUMMARY_ROW.caution(about, rows=named_rows(table.lines[start:]), reason=reason, **place)]
    return []


def blank_label_cautions(table: SiteTable, selection: Selection, about: str | None) -> list[Caution]:
    """Return a caution if `where` would take more values if each label held for the blank cells below it.

    That may be meant if a column starts with a label, and has more blanks than labels that repeat the one above.
    """
    is_taken = ~np.isnan(table.columns["value"])
    blanks = {}
    for key, condition in selection.where.items():
        cells = (table.texts | table.columns)[key]
        is_blank = np.isin(cells.astype(str), ("", "nan"))
        if not is_blank[0] and is_blank.sum() > np.sum((cells[1:] == cells[:-1]) & ~is_blank[1:]):
            cells = cells[np.maximum.accumulate(np.arange(len(cells)) * ~is_blank)]
            blanks[key] = is_blank
        is_taken = is_taken & (False if is_blank.all() else meets_condition(key, cells, condition))
    for key, is_blank in blanks.items():
        lost = np.array(table.lines)[is_taken & is_blank]
        if len(lost):
            place = {"file": table.path.name, "column": key, "rows": named_rows(lost)}
            return [Cause.BLANK_LABELS.caution(about, count=len(lost), **place)]
    return []


def repeated_test_cautions(tables: list[SiteTable], about: str | None) -> list[Caution]:
    """Return a caution if all the values of a hole or a table stand in another table too, in the same order."""
    whole = [table.columns["value"].tobytes() for table in tables]
    for own, other in permutations(range(len(tables)), 2):
        table = tables[own]
        for hole in dict.fromkeys(table.texts["hole"]):
            in_hole = table.texts["hole"] == hole
            values = table.columns["value"][in_hole]
            if len(set(values)) >= _MIN_VALUES and values.tobytes() in whole[other]:
                file, other_file = (f"{each.path.name} {each.sheet}".strip() for each in (table, tables[other]))
                rows = named_rows(np.array(table.lines)[in_hole])
                return [Cause.REPEATED_TESTS.caution(about, file=file, rows=rows, other=other_file)]
    return []


def serial_correlation(values: Array) -> float | None:
    """Return the correlation between neighbouring values if it is both clear and harmful, and otherwise None.

    It is that of their normal scores, less any trend from the first to the last. A trend does not make the sample's
    mean less certain, and sorting by another column gives one. Values that are themselves sorted give None.
    """
    count = len(values)
    steps = np.diff(values)
    if min(np.sum(steps > 0), np.sum(steps < 0)) <= _SORTED_SHARE * np.count_nonzero(steps):
        return None
    _, groups, sizes = np.unique(values, return_inverse=True, return_counts=True)
    scores = scipy.special.ndtri((np.cumsum(sizes) - sizes / 2)[groups] / count)
    places = (np.arange(count) + 0.5) / count
    trends = np.column_stack([np.ones(count), places, scipy.special.ndtri(places)])
    if count <= trends.shape[1] + _MIN_VALUES:
        return None
    residuals = scores - trends @ np.linalg.lstsq(trends, scores)[0]
    correlation = float(residuals[1:] @ residuals[:-1] / (residuals @ residuals))
    # For independent values it has the std 1/sqrt(n), and each fitted term lowers its mean by about 1/n.
    score = (correlation + trends.shape[1] / count) * np.sqrt(count)
    return correlation if correlation > _HARMFUL_CORRELATION and score > _CLEAR_SCORE else None


def correlation_cautions(values: Array, source: str, about: str | None) -> list[Caution]:
    """Return a caution if neighbouring values are correlated. `source` names them in words."""
    correlation = serial_correlation(values)
    if correlation is None:
        return []
    # This is the effective size of a first-order autoregressive series, for its mean.
    effective = max(2, round(len(values) * (1 - correlation) / (1 + correlation)))
    numbers = {"correlation": correlation, "count": len(values), "effective": effective}
    return [Cause.CORRELATED_VALUES.caution(about, source=source, **numbers)]
