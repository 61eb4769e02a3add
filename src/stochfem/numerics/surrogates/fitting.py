"""Fitting a surrogate to runs, by whichever method the options name."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.chaos.expansion import Expansion
from stochfem.numerics.chaos.indices import hyperbolic_indices
from stochfem.numerics.chaos.projection import project
from stochfem.numerics.probability.germs import Germs
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.probability.laws import Discrete
from stochfem.numerics.surrogates.auto import choose
from stochfem.numerics.surrogates.held_out import held_out_folds, pooled
from stochfem.numerics.surrogates.measures import is_constant, relative_error
from stochfem.numerics.surrogates.options import FitOptions
from stochfem.numerics.surrogates.records import CrossValidation, FitDetails, FitErrors
from stochfem.numerics.surrogates.scalar import ScalarFit
from stochfem.numerics.surrogates.training import Recipe, Trained, sample_germs


def in_order(x: Array, y: Array) -> tuple[Array, Array]:
    """The order in which runs are given must not decide the folds, nor any round-off."""
    order = np.lexsort([y.reshape(len(y), -1)[:, 0], *x.T[:8]])
    return x[order], y[order]


def distinct_runs(joint: Joint, x: Array, y: Array) -> Array:
    """The rows that repeat no earlier run. A copy would predict its twin when that is left out, and hide the error."""
    if all(isinstance(marginal, Discrete) for marginal in joint.marginals):
        return np.arange(len(x))
    runs = np.column_stack([x[:, :50], x.sum(axis=1), y.reshape(len(y), -1).sum(axis=1)])
    return np.sort(np.unique(runs, axis=0, return_index=True)[1])


def cross_validate(
    fit: Callable[[Array, Array], Callable[[Array], Array]], x: Array, y: Array
) -> CrossValidation | None:
    """The error of fits that repeat every choice without the runs that they predict. `fit` returns a predictor."""
    x, y = in_order(x, y)
    try:
        return pooled(held_out_folds(lambda kept: fit(x[kept], y[kept])(x[~kept]), y), y)
    except InputError:
        return None


def _recipe(options: FitOptions) -> Recipe:
    """Too few runs to choose by leave `auto` with LAR."""
    method = "lar" if options.method == "auto" else options.method
    return Recipe(method, options.polynomials or "classical", bool(options.logarithm))


def predictor(joint: Joint, options: FitOptions, x: Array, y: Array) -> Callable[[Array], Array]:
    """As much of a fit as predicting needs."""
    if options.method == "projection" or is_constant(y) or len(y) < 3:
        return fit_scalar(joint, x, y, options).predict
    return Trained(_recipe(options), joint, x, y, options).predict


def _projected(germs: Germs, x: Array, y: Array, options: FitOptions, weights: Array) -> ScalarFit:
    search = options.search
    terms = hyperbolic_indices(germs.joint.size, search.degrees[0], search.qs[0], search.rank)
    values = germs.from_physical(x)
    expansion = project(germs.families, terms, values, y, weights)
    details = FitDetails(
        method="projection",
        polynomials=options.polynomials or "classical",
        terms=len(expansion.terms),
        degree=expansion.degree,
        q=search.qs[0],
        candidates=len(terms),
    )
    return ScalarFit(germs, expansion, FitErrors(r2=1 - (relative_error(expansion(values), y) or 0)), details)


def _tail_share(fit: ScalarFit, runs: int) -> float | None:
    """Of the replicates' mean square, the share that comes from the worst one in `runs` of the inputs."""
    if fit.unit_draws is None:
        return None
    germs = sample_germs(fit.germs, int(np.clip(40_000_000 // len(fit.fitted.terms), 10_000, 50_000)))
    changes = fit.replicated(1e-3 * fit.unit_draws[:20], germs)[1]
    squares = np.sort(np.mean((changes / (np.abs(changes).max() or 1)) ** 2, axis=1))
    return float(squares[-max(1, len(squares) // runs) :].sum() / squares.sum()) if squares.any() else None


def checked(fit: ScalarFit, cv: Callable[[], CrossValidation | None], runs: int) -> ScalarFit:
    """With the errors that are worked out when first read."""
    done: ScalarFit = replace(fit, error=replace(fit.error, cross_validate=cv, locate=lambda: _tail_share(done, runs)))
    return done


def fit_scalar(joint: Joint, x: Array, y: Array, options: FitOptions, weights: Array | None = None) -> ScalarFit:
    """x has shape (runs, variables), in physical units. `weights` are those of a quadrature rule, for a projection."""
    if len(y) < 3 and weights is None:
        raise InputError(f"{len(y)} runs are too few to fit anything; give at least 3")
    options.require_feasible(joint.size, len(y))
    germs = Germs.choose(joint, options.polynomials or "classical")
    if is_constant(y):
        constant = Expansion(germs.families, hyperbolic_indices(joint.size, 0), np.median(y, keepdims=True))
        return ScalarFit(germs, constant, FitErrors(), FitDetails(method="constant", terms=1, degree=0))
    if options.method == "projection" and weights is not None:
        return _projected(germs, x, y, options, weights)
    x, y = in_order(x, y)
    cv: Callable[[], CrossValidation | None] = partial(cross_validate, partial(predictor, joint, options), x, y)
    if options.method == "projection":
        surrogate = _projected(germs, x, y, options, np.full(len(y), 1 / len(y)))
    elif options.method == "auto" and len(y) >= 8:
        choice = choose(joint, x, y, options)
        surrogate, cv = choice.trained.surrogate(), lambda: choice.cv
        surrogate = replace(surrogate, details=surrogate.details.replaced(tried=choice.tried))
    else:
        surrogate = Trained(_recipe(options), joint, x, y, options).surrogate()
    return checked(surrogate, cv, len(y))
