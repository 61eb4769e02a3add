"""The LASSO path: least angle regression in which a term leaves when its coefficient crosses zero.

See Efron et al. (2004), and `lar.py` for the symbols C, c_j and a_j.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.chaos.active_set import ActiveSet
from stochfem.numerics.chaos.least_squares import ROUND_OFF_ERROR, NestedFits, Selection, lookahead_terms, max_terms

# The path ends once C has fallen to this share of its first value, which is round-off.
_END_OF_PATH = 1e-14
# A candidate whose gap to C closes at a lower rate than this moves with the active ones, and never enters.
_LEAST_CLOSING_RATE = 1e-9


def lasso_path(psi: Array, y: Array) -> Iterator[list[int]]:
    """Yield the list of active rows of psi each time that a term enters or leaves the LASSO path."""
    active = ActiveSet(psi, y)
    correlations = active.correlations.copy()
    is_free = active.usable.copy()
    # These are C and the a_j.
    level = float(np.abs(correlations).max())
    decay_rates = np.zeros_like(correlations)
    final_level = _END_OF_PATH * level
    coefficients = np.zeros(0)
    direction = np.zeros(0)
    while not active.full:
        closing_rates = np.array([1 - decay_rates, 1 + decay_rates])
        can_enter = is_free & (closing_rates > _LEAST_CLOSING_RATE)
        with np.errstate(divide="ignore", invalid="ignore"):
            gaps = np.maximum([level - correlations, level + correlations], 0)
            steps_to_enter = np.where(can_enter, gaps / closing_rates, np.inf).min(axis=0)
            steps_to_leave = np.where(coefficients * direction < 0, -coefficients / direction, np.inf)
        row = int(steps_to_enter.argmin())
        step = min(steps_to_enter.min(), steps_to_leave.min(initial=np.inf))
        if step >= level - final_level:
            return
        level -= step
        correlations -= step * decay_rates
        coefficients = coefficients + step * direction
        if step < steps_to_enter[row]:
            position = int(steps_to_leave.argmin())
            is_free[active.rows[position]] = True
            active.remove(position)
            coefficients = np.delete(coefficients, position)
        else:
            is_free[row] = False
            if active.add(row, merit=-np.minimum(steps_to_enter, 1e300)) is None:
                continue
            coefficients = np.append(coefficients, 0)
        direction, decay_rates = _equiangular_direction(active, correlations)
        yield list(active.rows)


def _equiangular_direction(active: ActiveSet, correlations: Array) -> tuple[Array, Array]:
    """Return the change in the active coefficients that lowers all their absolute correlations by 1.

    The second result holds the a_j, by which that change lowers the correlation of every candidate.
    """
    overlaps = active.overlaps[: len(active.rows)]
    triangle = overlaps[:, active.rows]
    signs = np.sign(correlations[active.rows])
    in_basis = scipy.linalg.solve_triangular(triangle, signs, trans="T", check_finite=False)
    direction = scipy.linalg.solve_triangular(triangle, in_basis, check_finite=False)
    return direction, in_basis @ overlaps


def lasso(psi: Array, y: Array) -> Selection:
    """Return the least-squares fit on the set along the LASSO path with the least corrected leave-one-out error.

    psi holds the candidate terms' values with the shape (terms, runs) and the constant first, and y the runs' values.
    The search ends once the error has not improved for a while.
    """
    fits = NestedFits(y, max_terms(psi))
    fits.extend(psi[:1])
    rows = [0]
    best = fits.selection(rows, 1)
    steps_since_best = 0
    for active_rows in lasso_path(psi, y):
        previous = rows
        rows = [0, *active_rows]
        if len(rows) < len(previous):
            # The terms that came after the one that has left must be fitted again.
            first_changed = next(i for i, row in enumerate(previous) if i == len(rows) or row != rows[i])
            fits.truncate(first_changed)
        if fits.size < len(rows) and not fits.extend(psi[rows[fits.size :]]):
            break
        steps_since_best += 1
        if fits.corrected_loo[len(rows) - 1] < best.corrected_loo:
            best = fits.selection(rows, len(rows))
            steps_since_best = 0
        # Steps also remove terms, so twice as many are allowed as on a path that only adds them.
        if steps_since_best > 2 * lookahead_terms(len(best.rows)) or best.corrected_loo <= ROUND_OFF_ERROR:
            break
    return best
