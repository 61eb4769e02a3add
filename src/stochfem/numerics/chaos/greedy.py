"""Orthogonal matching pursuit and forward-backward stepwise regression.

Both choose terms by the residual that the leave-one-out error then measures, which drives that error to zero whatever
the truth. Their number of terms is therefore chosen by k-fold cross-validation.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.chaos.active_set import ActiveSet
from stochfem.numerics.chaos.folds import Path, best_prefix_by_folds
from stochfem.numerics.chaos.least_squares import NestedFits, Selection, follow


def greedy_order(psi: Array, y: Array, by_gain: bool = False) -> Iterator[int]:
    """Rows of psi, each the best correlated with the least-squares residual, or the one that raises R^2 the most."""
    active = ActiveSet(psi, y)
    c, free, outside = active.correlations.copy(), active.usable.copy(), np.ones(len(psi))
    while not active.full:
        merit = free * c**2 / (np.maximum(outside, 1e-8) if by_gain else 1)
        row = int(merit.argmax())
        if merit[row] <= 0:
            return
        free[row] = False
        if (overlap := active.add(row, merit)) is not None:
            c -= overlap * (c[row] / overlap[row])
            outside -= overlap**2
            yield row


def _along(order: Callable[[Array, Array], Iterator[int]]) -> Path:
    return lambda psi, y, most: follow(psi, y, islice(order(psi, y), most))


def omp(psi: Array, y: Array) -> Selection:
    """Orthogonal matching pursuit on psi, shape (candidates, runs), cut where five folds predict best."""
    return best_prefix_by_folds(psi, y, _along(greedy_order))


def _backward_order(fits: NestedFits, size: int) -> list[int]:
    """Positions 1 to size - 1, from the last to the first that backward elimination would drop.

    Dropping term j raises the residual sum of squares by a_j^2 / C_jj, where C = (Psi^T Psi)^-1.
    """
    inverse = fits.inverse[:size, :size]
    covariance, coefficients = inverse.T @ inverse, fits.projections[:size] @ inverse
    remaining, dropped = list(range(1, size)), []
    while remaining:
        losses = coefficients[remaining] ** 2 / np.maximum(covariance.diagonal()[remaining], 1e-300)
        j = remaining.pop(int(losses.argmin()))
        shares = covariance[j] / covariance[j, j]
        coefficients -= shares * coefficients[j]
        covariance -= np.outer(shares, covariance[j])
        dropped.append(j)
    return dropped[::-1]


def stepwise_order(psi: Array, y: Array) -> Iterator[int]:
    """Add the terms that raise R^2 the most, then rank them by dropping those that lower it the least."""
    # Past two thirds of the runs a forward sweep only fits the residual's noise.
    fits, rows = follow(psi, y, islice(greedy_order(psi, y, by_gain=True), max(1, 2 * len(y) // 3)))
    return (rows[position] for position in _backward_order(fits, fits.best_size()))


def stepwise(psi: Array, y: Array) -> Selection:
    """The forward and backward sweeps of Blatman and Sudret (2008), ended by cross-validation and not by thresholds."""
    return best_prefix_by_folds(psi, y, _along(stepwise_order))
