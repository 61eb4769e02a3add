"""A fit that uses the runs' gradients, where that predicts better than the values alone."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.chaos.gradient_enhanced import MAX_TESTED_RUNS
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.surrogates.auto import LOGARITHM_HANDICAP, logarithm_choices
from stochfem.numerics.surrogates.fitting import canonical_order, distinct_runs, tail_factor, with_lazy_errors
from stochfem.numerics.surrogates.options import FitOptions
from stochfem.numerics.surrogates.records import GradientUse
from stochfem.numerics.surrogates.scalar import ScalarFit
from stochfem.numerics.surrogates.training import Recipe, TrainedRecipe
from stochfem.numerics.surrogates.vector import Fit, VectorFit

F = TypeVar("F", ScalarFit, VectorFit)
# Fewer runs with a gradient cannot show whether the gradients help.
_FEWEST_GRADIENTS = 4
# The fit holds a few arrays of terms by runs in memory, which limits the number of runs.
_MAX_RUNS = 4000
# A fit to the values with an error below this is exact, and needs no gradients.
_EXACT_ERROR = 1e-14
# Gradients that imply this many times the output's range would overflow when squared, and are no better than none.
_TOO_STEEP = 1e50
# The error of the fit to the values comes from few runs too, so the gradients must win by this factor.
_CLEAR_GAIN = 1.5


def _record_gradient_use(fit: F, use: GradientUse) -> F:
    """Return a copy of the fit whose details say what became of the gradients."""
    return replace(fit, details=fit.details.replaced(gradients=use))


def _shuffled_runs(joint: Joint, x: Array, y: Array) -> Array:
    """Return the indices of at most `_MAX_RUNS` distinct runs, in a random order.

    Only the first runs are tested, so they are shuffled, and in a way that the order of a table's rows does not change.
    """
    rows = distinct_runs(joint, x, y)[:_MAX_RUNS]
    rows = rows[canonical_order(x[rows], y[rows])]
    return np.asarray(rows[stream(0, "tested").permutation(len(rows))])


def _error_with_tails(trained: TrainedRecipe, runs: int) -> float:
    """Return the cross-validation error of a fit with gradients. Under a copula, it is raised for the tails."""
    error = trained.gradient_cross_validation().error
    if not trained.standardised_variables.joint.copula_blocks:
        return error
    return error * tail_factor(trained.surrogate(), runs)


def _ranking_error(trained: TrainedRecipe, runs: int) -> float:
    """Return the error of a fit with gradients, raised by the handicap if it fits the logarithm."""
    return _error_with_tails(trained, runs) * (LOGARITHM_HANDICAP if trained.recipe.logarithm else 1)


def refit_with_gradients(plain: Fit, joint: Joint, x: Array, y: Array, gradients: Array, options: FitOptions) -> Fit:
    """Return a fit to the values and the gradients if it is clearly better than `plain`, and otherwise `plain`.

    `plain` is the fit to the values alone. `gradients` is shaped like x, with NaN in a run that has none. Either way,
    the result's `details.gradients` says whether they were used and, if not, why.
    """
    if isinstance(plain, VectorFit):
        return _record_gradient_use(plain, "none given")
    if options.method not in ("auto", "bayes"):
        return _record_gradient_use(plain, "other method")
    has_gradient = np.isfinite(gradients.sum(axis=1))
    if not has_gradient.any():
        return _record_gradient_use(plain, "none given")
    if plain.details.method == "constant" or (plain.error.cv is not None and plain.error.cv < _EXACT_ERROR):
        return _record_gradient_use(plain, "not needed")
    rows = _shuffled_runs(joint, x, y)
    if has_gradient[rows[:MAX_TESTED_RUNS]].sum() < _FEWEST_GRADIENTS or not np.ptp(y[rows]):
        return _record_gradient_use(plain, "no help")
    implied_range = np.abs(gradients[has_gradient]).max(axis=0) @ np.ptp(x, axis=0)
    if implied_range > _TOO_STEEP * np.ptp(y):
        return _record_gradient_use(plain, "no help")

    polynomials = options.polynomials or "bounded"
    recipes = [Recipe("bayes", polynomials, logarithm) for logarithm in logarithm_choices(y, options)]
    fits = [TrainedRecipe(recipe, joint, x[rows], y[rows], options, gradients[rows]) for recipe in recipes]
    dependent_options = options.in_dependent_variables()
    if joint.copula_blocks and dependent_options:
        recipe = Recipe("bayes", polynomials)
        fits.append(TrainedRecipe(recipe, joint, x[rows], y[rows], dependent_options, gradients[rows]))
    best = min(fits, key=lambda trained: _ranking_error(trained, len(rows)))
    cv = best.gradient_cross_validation()
    plain_error = (plain.error.cv or 0) * (tail_factor(plain, len(rows)) if joint.copula_blocks else 1)
    is_clearly_better = _CLEAR_GAIN * _error_with_tails(best, len(rows)) < plain_error
    if not is_clearly_better:
        return _record_gradient_use(plain, "no help")
    fit = best.surrogate()
    details = fit.details.replaced(gradients="used", gradients_missing=int(np.sum(~has_gradient)) or None)
    return with_lazy_errors(replace(fit, details=details), lambda: cv, len(rows))
