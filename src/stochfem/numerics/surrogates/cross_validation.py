"""Ten-fold cross-validation, in which each run is predicted by a fit that never saw it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.chaos.folds import training_masks
from stochfem.numerics.surrogates.measures import component_errors, component_scales, summed_variance
from stochfem.numerics.surrogates.records import CrossValidation

_FOLDS = 10
# On a large design the first few folds, with this many runs between them, tell as much as all.
_ENOUGH_TESTED_RUNS = 300


@dataclass(frozen=True)
class Fold:
    """The runs that one fold leaves out: their solved outputs, their predictions, and their squared errors.

    The `errors` are divided by the variance of all the runs, and multiplied by the runs' `weights`.
    """

    solved: Array
    predicted: Array
    errors: Array
    weights: Array

    @classmethod
    def from_predictions(cls, y: Array, tested: Array | slice, predicted: Array, weights: Array) -> "Fold":
        """Return the fold that predicts the `tested` ones among all the runs y, whose weights have the mean 1."""
        solved = y[tested]
        scale = np.ptp(y, axis=0).max()
        squares = (((predicted - solved) / scale) ** 2).reshape(len(solved), -1)
        errors = weights[tested] * squares.sum(axis=1) / summed_variance(y, scale, weights)
        return cls(solved, predicted, errors, weights[tested])


def held_out_folds(predict_left_out: Callable[[Array], Array], y: Array, weights: Array) -> list[Fold]:
    """Run a ten-fold cross-validation and return its folds. On a large design it stops once enough runs are tested.

    `predict_left_out` takes the mask of the runs that are kept for fitting, and returns predictions of the others.
    """
    folds = []
    for kept in training_masks(len(y), _FOLDS):
        folds.append(Fold.from_predictions(y, ~kept, predict_left_out(kept), weights))
        if sum(len(fold.solved) for fold in folds) >= _ENOUGH_TESTED_RUNS:
            break
    return folds


def extreme_components(y: Array) -> Array:
    """Return the least and the largest component of each run, shape (runs, 2). For a scalar, both are its value."""
    values = y.reshape(len(y), -1)
    return np.column_stack([values.min(axis=1), values.max(axis=1)])


def pool_folds(folds: list[Fold], y: Array, weights: Array) -> CrossValidation:
    """Return the record of a cross-validation, with the mean error over the runs of all these folds."""
    solved = np.concatenate([fold.solved for fold in folds])
    predicted = np.concatenate([fold.predicted for fold in folds])
    components = None
    if y.ndim > 1:
        tested_weights = np.concatenate([fold.weights for fold in folds])
        components = component_errors(predicted, solved, component_scales(y, weights), tested_weights)
    return CrossValidation(
        error=np.concatenate([fold.errors for fold in folds]).mean(),
        solved=extreme_components(solved),
        predicted=extreme_components(predicted),
        components=components,
    )
