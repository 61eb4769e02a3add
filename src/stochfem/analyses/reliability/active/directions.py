"""The few directions that matter among many variables, from the design's gradients or from a chaos of its runs."""

from collections.abc import Mapping

import numpy as np

from stochfem.analyses.reliability.active.coordinates import FEW_VARIABLES
from stochfem.analyses.reliability.active.events import SolvedRuns
from stochfem.analyses.reliability.records import Mode
from stochfem.core.arrays import Array
from stochfem.numerics.chaos.adaptive import Search
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.surrogates.fitting import fit_scalar
from stochfem.numerics.surrogates.options import FitOptions

# The directions must hold this share of the gradients' squares. Each costs a correlation length, so there are few.
_SHARE_KEPT = 0.995
_MOST_DIRECTIONS = 6
# A chaos of fewer runs, or with a larger cross-validation error, points nowhere in particular.
_FEWEST_CHAOS_RUNS = 8
_LARGEST_CHAOS_ERROR = 0.2
# The gradients of a chaos are taken at this many random points, by central differences with this step.
_GRADIENT_POINTS = 40
_STEP = 0.05


def _principal_directions(gradients: Array) -> Array:
    """Return the leading right singular vectors of the normalised gradients, as up to six unit rows.

    `gradients` has the shape (points, variables). Enough rows are kept to hold 99.5 % of their squares.
    """
    lengths = np.maximum(np.linalg.norm(gradients, axis=1, keepdims=True), 1e-300)
    _, singular_values, directions = np.linalg.svd(gradients / lengths, full_matrices=False)
    shares = np.cumsum(singular_values**2) / (np.sum(singular_values**2) or 1)
    count = min(_MOST_DIRECTIONS, 1 + np.searchsorted(shares, _SHARE_KEPT))
    return np.asarray(directions[:count])


def _chaos_gradients(runs: SolvedRuns, y: Array) -> Array:
    """Fit a polynomial chaos to y, and return rows proportional to its gradients at random standard normal points.

    There are no rows if too few runs have a result, or if the chaos fits poorly.
    """
    joint = runs.joint
    has_result = np.isfinite(y)
    if has_result.sum() < _FEWEST_CHAOS_RUNS:
        return np.zeros((0, joint.size))
    options = FitOptions("auto", Search([1, 2, 3], [1.0], adaptive=True))
    fit = fit_scalar(joint, joint.physical(runs.u[has_result]), y[has_result], options)
    if fit.error.cv is None or fit.error.cv > _LARGEST_CHAOS_ERROR:
        return np.zeros((0, joint.size))
    points = stream(0, "directions").standard_normal((_GRADIENT_POINTS, len(fit.active)))
    steps = _STEP * np.eye(len(fit.active))
    gradients = np.zeros((_GRADIENT_POINTS, joint.size))
    for i, u in enumerate(points):
        gradients[i, fit.active] = fit.predict_from_normal(u + steps) - fit.predict_from_normal(u - steps)
    return gradients


def _mode_gradients(runs: SolvedRuns, mode: Mode, physical_gradients: Mapping[str, Array] | None) -> Array:
    """Return gradients of a mode's output by the standard normal variables: the runs' own, or else those of a chaos."""
    if physical_gradients:
        gradients = physical_gradients[mode.output]
        rows = np.isfinite(gradients).all(axis=1)
        if rows.any():
            return runs.joint.gradients_by_normal(runs.joint.physical(runs.u[rows]), gradients[rows])
    return _chaos_gradients(runs, runs.response(mode))


def important_directions(runs: SolvedRuns, modes: list[Mode], physical_gradients: Mapping[str, Array] | None) -> Array:
    """Return the directions of the standard normal space along which the modes' outputs change most, as unit rows.

    There are no rows if the variables are few, or if any output shows no directions. `physical_gradients` are the
    gradients of the design's runs by the physical variables, if it has them.
    """
    no_directions = np.zeros((0, runs.joint.size))
    if runs.joint.size <= FEW_VARIABLES:
        return no_directions
    gradients = [_mode_gradients(runs, mode, physical_gradients) for mode in modes]
    if not gradients or not all(len(rows) for rows in gradients):
        return no_directions
    return _principal_directions(np.concatenate(gradients))
