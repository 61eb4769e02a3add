"""k-fold cross-validation along a path of selected terms."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.chaos.least_squares import EXACT, NestedFits, Selection

# From the candidates, y and the most steps: the fits along a path, and their rows.
Path = Callable[[Array, Array, int | None], tuple[NestedFits, list[int]]]


def training_masks(runs: int, folds: int) -> list[Array]:
    """For each fold, which runs it keeps for fitting. The split is the same at every call."""
    fold_of_run = np.random.default_rng(0).permutation(runs) % folds
    return [fold_of_run != fold for fold in range(min(folds, runs))]


def best_prefix_by_folds(psi: Array, y: Array, path: Path) -> Selection:
    """Least squares on as many terms of the path as predict best, the path being traced anew in each of five folds."""
    curves = []
    for kept in training_masks(len(y), 5):
        fits, rows = path(np.compress(kept, psi, axis=1), y[kept], None)
        curves.append(fits.held_out_errors(psi[rows][:, ~kept], y[~kept]))
    # A fold whose path ended early keeps its last fit.
    longest = max(map(len, curves))
    errors = np.sum([np.pad(curve, (0, longest - len(curve)), mode="edge") for curve in curves], axis=0) / len(y)
    steps = int(np.argmin(np.maximum(errors, EXACT)))
    fits, rows = path(psi, y, steps)
    return replace(fits.selection(rows, min(fits.size, steps + 1)), score=float(errors[steps]))
