"""Newton's method for the maxima of many log-likelihoods at once, with a verdict on each.

The derivatives are central differences along axes that are one standard error long. The axes are renewed in each
iteration, so that neither the parameters' sizes nor their correlation matters.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from stochfem.core.arrays import Array

Objective = Callable[[Array, Array], Array]
"""Maps points (searches, points, coordinates) and the indices of those searches to values (searches, points)."""

_MAX_ITERATIONS = 80
# The step of the differences, in standard errors. It puts the maximum within about 1e-5 of a standard error.
_DIFFERENCE_STEP = 0.01
# A search has converged when Newton's step promises less than this rise of the log-likelihood.
_CONVERGED_RISE = 1e-9
# A promised rise below this is accepted where no step gains anything: at a kink, or on a level ridge.
_NEGLIGIBLE_RISE = 1e-3
# Curvatures along the axes are 1 when the axes are right. Within this factor of 1, the differences are believed.
_CURVATURE_FACTOR = 10
# The coordinates are logarithms or standardised values. One with a larger standard error is not determined at all.
_LARGEST_ERROR = 30
_LONGEST_STEP = 2
_STEP_FACTORS = np.array([1, 2, 0.5, 0.2, 0.05, 1e-2, 1e-3])


@dataclass(frozen=True)
class Maxima:
    """Where each search ended."""

    points: Array
    values: Array
    is_maximum: Array
    """Whether the function falls in every direction from the point."""
    is_level: Array
    """Whether the search ended on a ridge that is level, or that rises ever more slowly without end."""


@cache
def _stencil(size: int) -> tuple[Array, Array]:
    """Return the offsets of the central differences, and the matrix that maps their values to the derivatives.

    The first offset is zero. The matrix has a column for each entry of the gradient, and then of the Hessian.
    """
    unit = np.eye(size)
    diagonals = [unit[i] + unit[j] for i, j in itertools.combinations(range(size), 2)]
    forward = _DIFFERENCE_STEP * np.array([*unit, *diagonals])
    offsets = np.vstack([np.zeros(size), forward, -forward])
    quadratic = np.einsum("pi,pj->pij", forward, forward).reshape(len(forward), -1)
    to_gradient = np.eye(len(forward), size) / (2 * _DIFFERENCE_STEP)
    to_hessian = np.linalg.pinv(quadratic).T
    weights = np.block([[to_gradient, to_hessian], [-to_gradient, to_hessian]])
    return offsets, np.vstack([-weights.sum(axis=0), weights])


def _newton_step(values: Array, axes: Array) -> tuple[Array, Array, Array, Array]:
    """Return Newton's step, the rise that it promises, whether the curvatures are near 1, and the renewed axes.

    `values` are those at the stencil's points, and the axes are the columns of each matrix of `axes`.
    """
    size = axes.shape[1]
    is_finite = np.asarray(np.isfinite(values).all(axis=1))
    differences = np.where(is_finite[:, None], values - values[:, :1], 0)
    derivatives = np.nan_to_num(differences @ _stencil(size)[1])
    curvatures, directions = np.linalg.eigh(-derivatives[:, size:].reshape(-1, size, size))
    is_settled = (curvatures > 1 / _CURVATURE_FACTOR).all(axis=1) & (curvatures < _CURVATURE_FACTOR).all(axis=1)
    # Where the stencil reaches impossible parameters, the axes are shortened.
    curvatures = np.where(is_finite[:, None], np.maximum(np.abs(curvatures), _CURVATURE_FACTOR**-2), 100)
    gradient = np.einsum("si,sij->sj", derivatives[:, :size], directions)
    axes = axes @ directions
    step = np.einsum("sij,sj->si", axes, gradient / curvatures)
    step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
    rise = np.where(is_finite, (gradient**2 / curvatures).sum(axis=1) / 2, np.inf)
    axes = axes / np.sqrt(np.minimum(curvatures, _DIFFERENCE_STEP**-2))[:, None, :]
    axes /= np.maximum(np.abs(axes).max(axis=1, keepdims=True) / (2 * _LARGEST_ERROR), 1)
    return step, rise, np.asarray(is_settled), axes


def maximise(objective: Objective, starts: Array, error: float) -> Maxima:
    """Return the local maximum that is reached from each row of `starts`.

    `error` is a guess at the standard error of the coordinates.
    """
    count, size = starts.shape
    result = Maxima(starts.copy(), np.full(count, -np.inf), np.zeros(count, bool), np.zeros(count, bool))
    active = np.arange(count)
    axes = np.tile(error * np.eye(size), (count, 1, 1))
    with np.errstate(all="ignore"):
        for _ in range(_MAX_ITERATIONS):
            points = result.points[active]
            values = objective(points[:, None] + _stencil(size)[0] @ axes.transpose(0, 2, 1), active)
            result.values[active] = values[:, 0]
            step, rise, is_settled, axes = _newton_step(values, axes)
            is_stuck = rise < _CONVERGED_RISE
            if not is_stuck.all():
                is_stuck |= ~_advance(objective, result, active, np.where(is_stuck[:, None], 0, step))
            is_level = (rise < _NEGLIGIBLE_RISE) & (np.abs(axes).max(axis=(1, 2)) > _LARGEST_ERROR)
            is_maximum = (rise < _NEGLIGIBLE_RISE) & is_stuck & is_settled & ~is_level
            result.is_level[active] = is_level
            result.is_maximum[active] = is_maximum
            goes_on = ~is_level & ~is_maximum & np.isfinite(values[:, 0])
            active = active[goes_on]
            axes = axes[goes_on]
            if not len(active):
                break
    return result


def _advance(objective: Objective, result: Maxima, active: Array, step: Array) -> Array:
    """Move each active search to the best point along its step, and return whether it gained anything."""
    trials = result.points[active, None] + _STEP_FACTORS[:, None] * step[:, None]
    values = objective(trials, active)
    best = values.argmax(axis=1)
    rows = np.arange(len(active))
    has_gained = values[rows, best] > result.values[active] + _CONVERGED_RISE / 2
    result.points[active[has_gained]] = trials[rows, best][has_gained]
    result.values[active[has_gained]] = values[rows, best][has_gained]
    return np.asarray(has_gained)
