"""A fit that uses the runs' gradients, where that predicts better than the values alone."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.chaos.with_gradients import MOST_TESTED
from stochfem.numerics.designs.sampling import stream
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.surrogates.fitting import checked, distinct_runs
from stochfem.numerics.surrogates.options import FitOptions
from stochfem.numerics.surrogates.records import GradientUse
from stochfem.numerics.surrogates.scalar import ScalarFit
from stochfem.numerics.surrogates.training import Recipe, Trained, has_logarithm
from stochfem.numerics.surrogates.vector import Fit, VectorFit

F = TypeVar("F", ScalarFit, VectorFit)
# Fewer runs cannot show whether the gradients help.
_FEWEST = 4
# The fit holds a few arrays of terms by runs.
_MOST = 4000
_EXACT = 1e-14


def _noted(fit: F, use: GradientUse) -> F:
    return replace(fit, details=fit.details.replaced(gradients=use))


def with_gradients(plain: Fit, joint: Joint, x: Array, y: Array, gradients: Array, options: FitOptions) -> Fit:
    """`plain` is the fit to the values. `gradients` are shaped like x, with NaN in a run that has none."""
    if isinstance(plain, VectorFit):
        return _noted(plain, "none given")
    if options.method not in ("auto", "bayes"):
        return _noted(plain, "other method")
    if not (given := np.isfinite(gradients.sum(axis=1))).any():
        return _noted(plain, "none given")
    if plain.details.method == "constant" or (plain.error.cv is not None and plain.error.cv < _EXACT):
        return _noted(plain, "not needed")
    # The first runs are tested, so they are shuffled, and in a way that the order of a table's rows does not change.
    rows = distinct_runs(joint, x, y)[:_MOST]
    rows = rows[np.lexsort([y[rows], *x[rows].T[:8]])][stream(0, "tested").permutation(len(rows))]
    if given[rows[:MOST_TESTED]].sum() < _FEWEST or not np.ptp(y[rows]):
        return _noted(plain, "no help")
    logarithms = [False, True][: 1 + has_logarithm(y)] if options.logarithm is None else [options.logarithm]
    recipes = [Recipe("bayes", options.polynomials or "bounded", logarithm) for logarithm in logarithms]
    # Slopes so steep that their squares overflow are no better than none.
    if np.abs(gradients[given]).max(axis=0) @ np.ptp(x, axis=0) > 1e50 * np.ptp(y):
        return _noted(plain, "no help")
    fits = [Trained(recipe, joint, x[rows], y[rows], options, gradients[rows]) for recipe in recipes]
    best = min(fits, key=lambda fit: fit.left_out().error * (1.2 if fit.recipe.logarithm else 1))
    held_out = best.left_out()
    # The other error is from few runs too, so the gradients must win clearly.
    if not 1.5 * held_out.error < (plain.error.cv or 0):
        return _noted(plain, "no help")
    fit = best.surrogate()
    details = fit.details.replaced(gradients="used", gradients_missing=int(np.sum(~given)) or None)
    return checked(replace(fit, details=details), lambda: held_out, len(rows))
