"""The LASSO path: LAR in which a term leaves when its coefficient crosses zero (Efron et al., 2004)."""

from collections.abc import Iterator

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.chaos.active_set import ActiveSet
from stochfem.numerics.chaos.least_squares import EXACT, NestedFits, Selection, capacity, patience


def lasso_path(psi: Array, y: Array) -> Iterator[list[int]]:
    """The active rows of psi at each knot of the path."""
    active = ActiveSet(psi, y)
    c, free = active.correlations.copy(), active.usable.copy()
    correlation = float(np.abs(c).max())
    floor = 1e-14 * correlation
    coefficients, direction, slopes = np.zeros(0), np.zeros(0), np.zeros_like(c)
    while not active.full:
        rates = np.array([1 - slopes, 1 + slopes])
        with np.errstate(divide="ignore", invalid="ignore"):
            gaps = np.maximum([correlation - c, correlation + c], 0)
            joins = np.where(free & (rates > 1e-9), gaps / rates, np.inf).min(axis=0)
            leaves = np.where(coefficients * direction < 0, -coefficients / direction, np.inf)
        row, step = int(joins.argmin()), min(joins.min(), leaves.min(initial=np.inf))
        if step >= correlation - floor:
            return
        correlation -= step
        c -= step * slopes
        coefficients = coefficients + step * direction
        if step < joins[row]:
            position = int(leaves.argmin())
            free[active.rows[position]] = True
            active.remove(position)
            coefficients = np.delete(coefficients, position)
        else:
            free[row] = False
            if active.add(row, -np.minimum(joins, 1e300)) is None:
                continue
            coefficients = np.append(coefficients, 0)
        overlaps = active.overlaps[: len(active.rows)]
        triangle = overlaps[:, active.rows]
        along = scipy.linalg.solve_triangular(triangle, np.sign(c[active.rows]), trans="T", check_finite=False)
        direction, slopes = scipy.linalg.solve_triangular(triangle, along, check_finite=False), along @ overlaps
        yield list(active.rows)


def lasso(psi: Array, y: Array) -> Selection:
    """Least squares on the set along the path with the least corrected leave-one-out error."""
    fits, rows = NestedFits(y, capacity(psi)), [0]
    fits.extend(psi[:1])
    best, since = fits.selection(rows, 1), 0
    for chosen in lasso_path(psi, y):
        previous, rows = rows, [0, *chosen]
        if len(rows) < len(previous):
            fits.truncate(next(i for i, row in enumerate(previous) if i == len(rows) or row != rows[i]))
        if fits.size < len(rows) and not fits.extend(psi[rows[fits.size :]]):
            break
        since += 1
        if fits.corrected_loo[len(rows) - 1] < best.corrected_loo:
            best, since = fits.selection(rows, len(rows)), 0
        if since > 2 * patience(len(best.rows)) or best.corrected_loo <= EXACT:
            break
    return best
