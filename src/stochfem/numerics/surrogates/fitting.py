"""Fitting a surrogate for a scalar output to runs, by whichever method the options name."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.chaos.adaptive import existing_terms
from stochfem.numerics.chaos.expansion import Expansion, term_values
from stochfem.numerics.chaos.indices import hyperbolic_indices
from stochfem.numerics.chaos.projection import project
from stochfem.numerics.designs.discrete_values import run_weights
from stochfem.numerics.probability.distributions import Discrete
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.probability.polynomials import determinable_families
from stochfem.numerics.probability.standardised_variables import StandardisedVariables
from stochfem.numerics.surrogates.auto import FEWEST_RUNS_TO_CHOOSE, choose_recipe
from stochfem.numerics.surrogates.cross_validation import held_out_folds, pool_folds
from stochfem.numerics.surrogates.measures import is_constant, relative_error
from stochfem.numerics.surrogates.options import FitOptions
from stochfem.numerics.surrogates.orthonormal_basis import OrthonormalBasis
from stochfem.numerics.surrogates.records import CrossValidation, FitDetails, FitErrors
from stochfem.numerics.surrogates.scalar import ScalarFit
from stochfem.numerics.surrogates.training import Recipe, TrainedRecipe, sample_standardised

# A predictor takes physical points, shape (points, variables), and returns the output there.
Predictor = Callable[[Array], Array]
# A fit of the constant alone needs this many runs to have a leave-one-out error.
FEWEST_RUNS = 3
# The share of the error in the tails is estimated from so many replicates, shrunk so that they act linearly.
_TAIL_REPLICATES = 20
_TAIL_REPLICATE_SCALE = 1e-3
# The error among the points that the runs cover is estimated at so many points.
_COVERED_POINTS = 2000


def canonical_order(x: Array, y: Array) -> Array:
    """Return the indices that sort the runs by their first few inputs, and then by their output."""
    return np.asarray(np.lexsort([y.reshape(len(y), -1)[:, 0], *x.T[:8]]))


def sort_runs(x: Array, y: Array) -> tuple[Array, Array]:
    """Return x and y sorted, so that the order in which the runs came decides neither the folds nor any round-off."""
    order = canonical_order(x, y)
    return x[order], y[order]


def distinct_runs(joint: Joint, x: Array, y: Array) -> Array:
    """Return the indices of the runs that repeat no earlier run, or of all the runs if every input is discrete.

    A copy would predict its twin when that is left out, and so hide the error.
    """
    if all(isinstance(marginal, Discrete) for marginal in joint.marginals):
        return np.arange(len(x))
    # The first inputs, the sum of all inputs and the sum of the outputs are enough to tell runs apart.
    fingerprints = np.column_stack([x[:, :50], x.sum(axis=1), y.reshape(len(y), -1).sum(axis=1)])
    _, first_rows = np.unique(fingerprints, axis=0, return_index=True)
    return np.sort(first_rows)


def cross_validate(
    fit: Callable[[Array, Array], Predictor], joint: Joint, x: Array, y: Array
) -> CrossValidation | None:
    """Return the cross-validation of a way to fit, or None if the runs of some fold cannot be fitted.

    `fit(x, y)` returns a predictor. It is called anew in each fold, so that it makes every choice without the runs that
    it then predicts.
    """
    x, y = sort_runs(x, y)
    weights = run_weights(joint, x)

    def predict_left_out(kept: Array) -> Array:
        """Fit the runs in the mask `kept`, and return the predictions of the others."""
        predict = fit(x[kept], y[kept])
        return predict(x[~kept])

    try:
        return pool_folds(held_out_folds(predict_left_out, y, weights), y, weights)
    except InputError:
        return None


def _stated_recipe(options: FitOptions) -> Recipe:
    """Return the recipe that the options state. `auto` becomes LAR, for when the runs are too few to choose by."""
    method = "lar" if options.method == "auto" else options.method
    return Recipe(method, options.polynomials or "classical", bool(options.logarithm))


def fit_predictor(joint: Joint, options: FitOptions, x: Array, y: Array) -> Predictor:
    """Fit the runs and return only a function that predicts, which saves the further work of a whole surrogate."""
    if options.method == "projection" or is_constant(y) or len(y) < FEWEST_RUNS:
        return fit_scalar(joint, x, y, options).predict
    return TrainedRecipe(_stated_recipe(options), joint, x, y, options).predict


def _fit_by_projection(
    variables: StandardisedVariables, x: Array, y: Array, options: FitOptions, weights: Array
) -> ScalarFit:
    """Return the surrogate whose coefficients are projections, computed with these quadrature weights of the runs."""
    search = options.search
    points = variables.from_physical(x)
    terms = hyperbolic_indices(variables.joint.size, search.degrees[0], search.qs[0], search.rank)
    terms = existing_terms(terms, determinable_families(variables.families, points))
    expansion = project(variables.families, terms, points, y, weights)
    details = FitDetails(
        method="projection",
        polynomials=options.polynomials or "classical",
        terms=len(expansion.terms),
        degree=expansion.degree,
        q=search.qs[0],
        candidates=len(terms),
    )
    r2 = 1 - (relative_error(expansion(points), y) or 0)
    return ScalarFit(variables, expansion, FitErrors(r2=r2), details)


def _error_share_in_tails(fit: ScalarFit, runs: int) -> float | None:
    """Return the share of the fit's expected squared error that comes from the worst one in `runs` of the input points.

    The expected error at a point is the mean squared change among the replicates. Without any, the result is None.
    """
    if fit.unit_draws is None:
        return None
    count = int(np.clip(40_000_000 // len(fit.fitted.terms), 10_000, 50_000))
    points = sample_standardised(fit.standardised_variables, count)
    _, changes = fit.values_and_changes(_TAIL_REPLICATE_SCALE * fit.unit_draws[:_TAIL_REPLICATES], points)
    scaled_changes = changes / (np.abs(changes).max() or 1)
    squares = np.sort(np.mean(scaled_changes**2, axis=1))
    if not squares.any():
        return None
    worst_count = max(1, len(squares) // runs)
    return float(squares[-worst_count:].sum() / squares.sum())


def tail_factor(fit: ScalarFit, runs: int) -> float:
    """Return how many times the fit's expected squared error exceeds that among the points which so many runs cover.

    The first is the replicates' exact mean square, and the second their mean square on a sample without its worst one
    in `runs`. Without replicates the result is 1.
    """
    if fit.unit_draws is None:
        return 1.0
    variables = fit.standardised_variables
    terms = fit.fitted.terms
    draws = fit.unit_draws[:_TAIL_REPLICATES].astype(float) / (np.abs(fit.unit_draws).max() or 1)
    whole = np.sum(OrthonormalBasis(variables, terms).coefficients(draws.T) ** 2)
    changes = draws @ term_values(variables.families, terms, sample_standardised(variables, _COVERED_POINTS))
    squares = np.sort(np.sum(changes**2, axis=0))
    covered = squares[: -max(1, len(squares) // runs)].mean()
    return float(max(1, whole / covered)) if covered else 1.0


def with_lazy_errors(fit: ScalarFit, compute_cv: Callable[[], CrossValidation | None], runs: int) -> ScalarFit:
    """Return a copy of the fit whose cross-validation, and share of the error in the tails, are computed when read."""
    errors = replace(fit.error, compute_cv=compute_cv, compute_tail=lambda: _error_share_in_tails(result, runs))
    result: ScalarFit = replace(fit, error=errors)
    return result


def fit_scalar(joint: Joint, x: Array, y: Array, options: FitOptions, weights: Array | None = None) -> ScalarFit:
    """Return the surrogate of a scalar output y, fitted by the method that the options name.

    x has shape (runs, variables), in physical units. `weights` are those of a quadrature rule, for a projection.
    """
    runs = len(y)
    if runs < FEWEST_RUNS and weights is None:
        raise InputError(f"{runs} runs are too few to fit anything; give at least {FEWEST_RUNS}")
    options.require_feasible(joint.size, runs)
    variables = StandardisedVariables.choose(joint, options.polynomials or "classical", options.dependent)
    if is_constant(y):
        constant = Expansion(variables.families, hyperbolic_indices(joint.size, 0), np.median(y, keepdims=True))
        return ScalarFit(variables, constant, FitErrors(), FitDetails(method="constant", terms=1, degree=0))
    if options.method == "projection" and weights is not None:
        return _fit_by_projection(variables, x, y, options, weights)
    x, y = sort_runs(x, y)
    if options.method == "auto" and runs >= FEWEST_RUNS_TO_CHOOSE:
        choice = choose_recipe(joint, x, y, options)
        fit = choice.trained.surrogate()
        fit = replace(fit, details=fit.details.replaced(tried=choice.tried))
        return with_lazy_errors(fit, lambda: choice.cv, runs)
    if options.method == "projection":
        fit = _fit_by_projection(variables, x, y, options, np.full(runs, 1 / runs))
    else:
        fit = TrainedRecipe(_stated_recipe(options), joint, x, y, options).surrogate()
    refit = partial(fit_predictor, joint, options)
    return with_lazy_errors(fit, partial(cross_validate, refit, joint, x, y), runs)
