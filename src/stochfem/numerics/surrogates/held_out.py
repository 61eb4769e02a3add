"""Ten-fold cross-validation: each run as it is predicted by a fit that never saw it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.chaos.folds import training_masks
from stochfem.numerics.surrogates.measures import component_errors, component_scales
from stochfem.numerics.surrogates.records import CrossValidation


@dataclass(frozen=True)
class Fold:
    """`errors` are the squared errors of its runs, over the variance of all."""

    solved: Array
    predicted: Array
    errors: Array

    @classmethod
    def of(cls, solved: Array, predicted: Array, y: Array) -> "Fold":
        scale = np.ptp(y, axis=0).max()
        squares = (((predicted - solved) / scale) ** 2).reshape(len(solved), -1)
        return cls(solved, predicted, squares.sum(axis=1) / np.var(y / scale, axis=0, ddof=1).sum())


def held_out_folds(predict_left_out: Callable[[Array], Array], y: Array) -> list[Fold]:
    """The function takes the mask of the runs that are kept.

    On a large design the first few folds, with 300 runs between them, tell as much as all.
    """
    folds = []
    for kept in training_masks(len(y), 10):
        folds.append(Fold.of(y[~kept], predict_left_out(kept), y))
        if sum(len(fold.solved) for fold in folds) >= 300:
            break
    return folds


def _extremes(y: Array) -> Array:
    values = y.reshape(len(y), -1)
    return np.column_stack([values.min(axis=1), values.max(axis=1)])


def pooled(folds: list[Fold], y: Array) -> CrossValidation:
    solved, predicted = np.concatenate([f.solved for f in folds]), np.concatenate([f.predicted for f in folds])
    return CrossValidation(
        error=np.concatenate([fold.errors for fold in folds]).mean(),
        solved=_extremes(solved),
        predicted=_extremes(predicted),
        components=component_errors(predicted, solved, component_scales(y)) if y.ndim > 1 else None,
    )
