"""A fit that uses the runs' gradients, where that predicts better than the values alone."""

from dataclasses import replace
from typing import Literal, TypeVar

import numpy as np

from stochfem.arrays import Array
from stochfem.probability.joint import Joint
from stochfem.surrogates.options import FitOptions
from stochfem.surrogates.scalar import ScalarFit
from stochfem.surrogates.training import Recipe, Trained, has_logarithm
from stochfem.surrogates.vector import Fit, VectorFit

F = TypeVar("F", ScalarFit, VectorFit)
# Fewer runs cannot show whether the gradients help.
_FEWEST = 4
# The fit holds a few arrays of terms by runs.
_MOST = 4000


def _noted(fit: F, use: Literal["used", "no help", "none given", "other method"]) -> F:
    return replace(fit, details=fit.details.replaced(gradients=use))


def with_gradients(plain: Fit, joint: Joint, x: Array, y: Array, gradients: Array, options: FitOptions) -> Fit:
    """`plain` is the fit to the values. `gradients` are shaped like x, with NaN in a run that has none."""
    if isinstance(plain, VectorFit):
        return _noted(plain, "none given")
    if options.method not in ("auto", "bayes"):
        return _noted(plain, "other method")
    rows = np.flatnonzero(np.isfinite(gradients).all(axis=1))[:_MOST]
    if not len(rows):
        return _noted(plain, "none given")
    rows = rows[np.lexsort([y[rows], *x[rows].T[:8]])]
    if len(rows) < _FEWEST or plain.details.method == "constant" or not np.ptp(y[rows]):
        return _noted(plain, "no help")
    logarithms = [False, True][: 1 + has_logarithm(y)] if options.logarithm is None else [options.logarithm]
    recipes = [Recipe("bayes", options.polynomials or "bounded", logarithm) for logarithm in logarithms]
    fits = [Trained(recipe, joint, x[rows], y[rows], options, gradients[rows]) for recipe in recipes]
    best = min(fits, key=lambda fit: fit.left_out().error * (1.2 if fit.recipe.logarithm else 1))
    held_out = best.left_out()
    # The other error is from few runs too, so the gradients must win clearly.
    if not 1.5 * held_out.error < (plain.error.cv or 0):
        return _noted(plain, "no help")
    fit = best.surrogate()
    return _noted(replace(fit, error=replace(fit.error, cross_validate=lambda: held_out)), "used")
