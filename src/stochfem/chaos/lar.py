"""Least angle regression (Efron, Hastie, Johnstone and Tibshirani, 2004), used to choose terms for least squares.

All active candidates keep the same absolute correlation C with the residual. Moving by gamma along their equiangular
direction lowers C by gamma and candidate j's correlation c_j by gamma a_j, until another candidate's catches up.
"""

from collections.abc import Iterator

import numpy as np

from stochfem.arrays import Array
from stochfem.chaos.active_set import ActiveSet
from stochfem.chaos.folds import best_prefix_by_folds
from stochfem.chaos.least_squares import Selection, best_prefix


def lar_order(psi: Array, y: Array) -> Iterator[int]:
    """The rows of psi, shape (candidates, runs), in the order in which they enter."""
    active = ActiveSet(psi, y)
    count, correlation = len(psi), float(np.abs(active.correlations).max())
    floor = 1e-15 * correlation
    # For each candidate and sign: the gap C -+ c_j, and the rate 1 -+ a_j at which it closes.
    gaps = np.where(active.usable, correlation - np.array([active.correlations, -active.correlations]), np.inf)
    rates, urgency = np.ones_like(gaps), np.empty_like(gaps)
    plus, minus = rates
    while not active.full:
        np.divide(rates, np.maximum(gaps, 1e-200, out=urgency), out=urgency)
        side, row = divmod(int(urgency.argmax()), count)
        if urgency[side, row] * (correlation - floor) <= 1:
            return
        step = 1 / urgency[side, row]
        correlation -= step
        gaps -= step * rates
        overlap = active.add(row, urgency.max(axis=0) if active.missing(row) else plus)
        gaps[:, row] = np.inf
        if overlap is not None:
            change = overlap * (rates[side, row] * (1 - 2 * side) / overlap[row])
            plus -= change
            minus += change
            yield row


def lar(psi: Array, y: Array) -> Selection:
    """Hybrid LAR: least squares on the prefix of the path with the least corrected leave-one-out error."""
    return best_prefix(psi, y, lar_order(psi, y))


def lar_by_folds(psi: Array, y: Array) -> Selection:
    """Hybrid LAR whose number of steps is chosen by k-fold cross-validation."""
    return best_prefix_by_folds(psi, y, lar_order)
