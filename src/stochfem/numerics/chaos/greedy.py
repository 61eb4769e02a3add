"""Orthogonal matching pursuit and forward-backward stepwise regression.

Both choose terms by the residual that the leave-one-out error then measures, which drives that error to zero whatever
the truth. Their number of terms is therefore chosen by k-fold cross-validation. `psi` holds the candidate terms at the
runs, shape (candidates, runs).
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.chaos.active_set import ActiveSet
from stochfem.numerics.chaos.folds import PathFitter, select_by_folds
from stochfem.numerics.chaos.least_squares import NestedFits, Selection, fit_in_order

# This floor on a candidate's squared norm outside the active terms keeps round-off from looking like a large gain.
_LEAST_SQUARE_OUTSIDE = 1e-8


def greedy_order(psi: Array, y: Array, by_gain: bool = False) -> Iterator[int]:
    """Yield row numbers of psi, each time the row that is best correlated with the current least-squares residual.

    With `by_gain`, it is instead the row that raises R^2 the most.
    """
    active = ActiveSet(psi, y)
    correlations = active.correlations.copy()
    is_free = active.usable.copy()
    # The squared norm of the part of each normalised candidate that is orthogonal to the active ones.
    squares_outside = np.ones(len(psi))
    while not active.full:
        divisor = np.maximum(squares_outside, _LEAST_SQUARE_OUTSIDE) if by_gain else 1
        merit = is_free * correlations**2 / divisor
        row = int(merit.argmax())
        if merit[row] <= 0:
            return
        is_free[row] = False
        overlap = active.add(row, merit)
        if overlap is not None:
            correlations -= overlap * (correlations[row] / overlap[row])
            squares_outside -= overlap**2
            yield row


def _path_fitter(order: Callable[[Array, Array], Iterator[int]]) -> PathFitter:
    """Return a function that fits y on the rows of psi as `order(psi, y)` yields them, up to a number of steps."""
    return lambda psi, y, max_steps: fit_in_order(psi, y, islice(order(psi, y), max_steps))


def omp(psi: Array, y: Array) -> Selection:
    """Return the sparse fit by orthogonal matching pursuit, with its number of terms chosen by cross-validation.

    psi holds the candidate terms' values with the shape (terms, runs) and the constant first, and y the runs' values.
    """
    return select_by_folds(psi, y, _path_fitter(greedy_order))


def _backward_order(fits: NestedFits, size: int) -> list[int]:
    """Return the positions 1 to size - 1 of a fit's terms, ranked by backward elimination, the most important first.

    Dropping term j, with the coefficient a_j, raises the residual sum of squares by a_j^2 / C_jj, where
    C = (Psi^T Psi)^-1. The constant, at position 0, is never dropped.
    """
    inverse = fits.inverse[:size, :size]
    covariance = inverse.T @ inverse
    coefficients = fits.projections[:size] @ inverse
    remaining = list(range(1, size))
    dropped = []
    while remaining:
        losses = coefficients[remaining] ** 2 / np.maximum(covariance.diagonal()[remaining], 1e-300)
        j = remaining.pop(int(losses.argmin()))
        shares = covariance[j] / covariance[j, j]
        coefficients -= shares * coefficients[j]
        covariance -= np.outer(shares, covariance[j])
        dropped.append(j)
    return dropped[::-1]


def stepwise_order(psi: Array, y: Array) -> Iterator[int]:
    """Return an iterator over the rows of psi that stepwise regression selects, the most important first.

    A forward sweep adds the terms that raise R^2 the most. A backward sweep then ranks them, by dropping each time the
    term that lowers R^2 the least.
    """
    # Past two thirds of the runs a forward sweep only fits the residual's noise.
    max_steps = max(1, 2 * len(y) // 3)
    fits, rows = fit_in_order(psi, y, islice(greedy_order(psi, y, by_gain=True), max_steps))
    return (rows[position] for position in _backward_order(fits, fits.best_size()))


def stepwise(psi: Array, y: Array) -> Selection:
    """Return the sparse fit by the forward and backward sweeps of Blatman and Sudret (2008).

    The number of terms is chosen by cross-validation, and not by their thresholds.

    psi holds the candidate terms' values with the shape (terms, runs) and the constant first, and y the runs' values.
    """
    return select_by_folds(psi, y, _path_fitter(stepwise_order))
