"""Fitting a surrogate to runs, by whichever method the options name."""

from functools import partial

import numpy as np

from stochfem.analysis.options import FitOptions
from stochfem.analysis.surrogate import Errors, Surrogate, relative_error
from stochfem.arrays import Array
from stochfem.chaos.adaptive import SOLVERS, regress, require_feasible
from stochfem.chaos.expansion import Expansion
from stochfem.chaos.folds import training_masks
from stochfem.chaos.indices import count_terms, hyperbolic_indices
from stochfem.chaos.lar import lar_by_folds
from stochfem.chaos.projection import project
from stochfem.errors import InputError
from stochfem.probability.germs import Germs
from stochfem.probability.joint import Joint


def is_constant(y: Array) -> bool:
    """Whether the values differ by round-off alone, in whatever unit."""
    return bool(np.ptp(y) <= 32 * np.finfo(float).eps * np.abs(y).max())


def _in_order(x: Array, y: Array) -> tuple[Array, Array]:
    """The order in which runs are given must not decide the folds, nor any round-off."""
    order = np.lexsort([y, *x.T[:8]])
    return x[order], y[order]


def cross_validate(joint: Joint, x: Array, y: Array, options: FitOptions) -> float | None:
    """The error of fits that repeat every choice without the runs that they predict.

    There are ten folds. On a large design the first few, with 300 runs between them, tell as much as all.
    """
    x, y = _in_order(x, y)
    predicted = np.full(len(y), np.nan)
    for kept in training_masks(len(y), 10):
        try:
            predicted[~kept] = fit_surrogate(joint, x[kept], y[kept], options).predict(x[~kept])
        except InputError:
            return None
        if np.sum(tested := ~np.isnan(predicted)) >= 300:
            break
    scale = np.ptp(y)
    return float(np.mean(((predicted - y)[tested] / scale) ** 2) / np.var(y / scale, ddof=1))


def _projected(germs: Germs, x: Array, y: Array, options: FitOptions, weights: Array | None) -> Surrogate:
    search = options.search
    terms = hyperbolic_indices(germs.joint.size, search.degrees[0], search.qs[0], search.rank)
    values = germs.from_physical(x)
    expansion = project(germs.families, terms, values, y, np.full(len(y), 1 / len(y)) if weights is None else weights)
    error = Errors(
        r2=1 - (relative_error(expansion(values), y) or 0),
        _cross_validate=partial(cross_validate, germs.joint, x, y, options) if weights is None else lambda: None,
    )
    return Surrogate(germs, expansion, error, {"method": "projection", "q": search.qs[0], "candidates": len(terms)})


def _regressed(germs: Germs, x: Array, y: Array, options: FitOptions) -> Surrogate:
    method = "lar" if options.method == "auto" else options.method
    values, mean = germs.from_physical(x), y.mean()
    scale = np.ptp(y) * np.std((y - mean) / np.ptp(y), ddof=1)
    solver = lar_by_folds if options.by_folds else SOLVERS[method]
    best = regress(germs.families, values, (y - mean) / scale, solver, options.search)
    coefficients = best.expansion.coefficients * scale
    coefficients[0] += mean
    expansion = Expansion(germs.families, best.expansion.terms, coefficients)
    error = Errors(
        loo=best.selection.corrected_loo,
        r2=1 - (relative_error(expansion(values), y) or 0),
        q2=1 - best.selection.loo,
        _cross_validate=partial(cross_validate, germs.joint, x, y, options),
    )
    # The indices of sparsity of Blatman and Sudret (2011), equations 51 and 52.
    sparsity = {
        "truncation": best.candidates / count_terms(germs.joint.size, best.degree),
        "selection": len(expansion.terms) / best.candidates,
    }
    details = {"method": method, "q": best.q, "candidate_degree": best.degree, "candidates": best.candidates}
    return Surrogate(germs, expansion, error, details | {"sparsity": sparsity})


def fit_surrogate(joint: Joint, x: Array, y: Array, options: FitOptions, weights: Array | None = None) -> Surrogate:
    """x has shape (runs, variables), in physical units. `weights` are those of a quadrature rule, for a projection."""
    if len(y) < 3 and weights is None:
        raise InputError(f"{len(y)} runs are too few to fit anything; give at least 3")
    require_feasible(options.method, options.search, joint.size, len(y))
    germs = Germs.choose(joint, options.polynomials or "classical")
    if weights is None:
        x, y = _in_order(x, y)
    if is_constant(y):
        constant = Expansion(germs.families, hyperbolic_indices(joint.size, 0), np.median(y, keepdims=True))
        return Surrogate(germs, constant, Errors(), {"method": "constant"})
    if options.method == "projection":
        return _projected(germs, x, y, options, weights)
    return _regressed(germs, x, y, options)
