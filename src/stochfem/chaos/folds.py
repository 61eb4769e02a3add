"""k-fold cross-validation along a path of selected terms."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from stochfem.arrays import Array
from stochfem.chaos.least_squares import EXACT, Selection, follow


def training_masks(runs: int, folds: int) -> list[Array]:
    """For each fold, which runs it keeps for fitting. The split is the same at every call."""
    fold_of_run = np.random.default_rng(0).permutation(runs) % folds
    return [fold_of_run != fold for fold in range(min(folds, runs))]


def best_prefix_by_folds(psi: Array, y: Array, order: Callable[[Array, Array], Iterator[int]]) -> Selection:
    """Least squares on as many terms of the path as predict best, the path being traced anew in each of five folds."""
    curves = []
    for kept in training_masks(len(y), 5):
        training = np.ascontiguousarray(psi[:, kept])
        fits, rows = follow(training, y[kept], order(training, y[kept]))
        curves.append(fits.held_out_errors(psi[rows][:, ~kept], y[~kept]))
    # A fold whose path ended early keeps its last fit.
    longest = max(map(len, curves))
    errors = np.sum([np.pad(curve, (0, longest - len(curve)), mode="edge") for curve in curves], axis=0) / len(y)
    steps = int(np.argmin(np.maximum(errors, EXACT)))
    fits, rows = follow(psi, y, islice(order(psi, y), steps))
    return replace(fits.selection(rows, min(fits.size, steps + 1)), score=float(errors[steps]))
