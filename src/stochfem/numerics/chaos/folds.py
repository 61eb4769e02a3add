"""The choice of the number of terms by k-fold cross-validation."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.chaos.least_squares import ROUND_OFF_ERROR, NestedFits, Selection

# A path adds terms one after another. The function takes the candidates psi, y and the most steps (None for no limit),
# and returns the nested fits along the path with the rows of psi that they use.
PathFitter = Callable[[Array, Array, int | None], tuple[NestedFits, list[int]]]
_FOLDS = 5


def training_masks(runs: int, folds: int) -> list[Array]:
    """Return, for each fold, a mask of the runs that it keeps for fitting. The split is the same at every call."""
    fold_of_run = np.random.default_rng(0).permutation(runs) % folds
    return [fold_of_run != fold for fold in range(min(folds, runs))]


def select_by_folds(psi: Array, y: Array, fit_path: PathFitter) -> Selection:
    """Return the least-squares fit on as many terms of a path as predict best in a five-fold cross-validation.

    The path is traced anew in each fold, so the error includes that of choosing the terms.

    psi holds the candidate terms' values with the shape (terms, runs) and the constant first, and y the runs' values.
    """
    curves = []
    for kept in training_masks(len(y), _FOLDS):
        fits, rows = fit_path(np.compress(kept, psi, axis=1), y[kept], None)
        curves.append(fits.held_out_errors(psi[rows][:, ~kept], y[~kept]))
    # A fold whose path ended early keeps its last fit.
    longest = max(map(len, curves))
    padded = [np.pad(curve, (0, longest - len(curve)), mode="edge") for curve in curves]
    errors = np.sum(padded, axis=0) / len(y)
    steps = int(np.argmin(np.maximum(errors, ROUND_OFF_ERROR)))
    fits, rows = fit_path(psi, y, steps)
    selection = fits.selection(rows, min(fits.size, steps + 1))
    return replace(selection, error=float(errors[steps]))
