"""The surrogate of a vector output: a chaos for each component, or for each principal component of the runs.

The output is y = centre + sum over k of score_k(x) modes[k], where score_k is the k-th principal component score, a
scalar with a chaos of its own. With the scores' coefficients as the columns of C, the variance that a set of terms
gives to a component is m^T C^T C m over those terms, where m holds the modes' values in that component.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks
from stochfem.core.errors import InputError
from stochfem.numerics.chaos.expansion import Expansion, SharedEvaluator
from stochfem.numerics.chaos.indices import Terms, positions, union
from stochfem.numerics.designs.discrete_values import run_weights
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.probability.standardised_variables import StandardisedVariables
from stochfem.numerics.surrogates.auto import FEWEST_RUNS_TO_CHOOSE, choose_recipe
from stochfem.numerics.surrogates.component_groups import ComponentGroups
from stochfem.numerics.surrogates.cross_validation import extreme_components
from stochfem.numerics.surrogates.fitting import (
    FEWEST_RUNS,
    Predictor,
    cross_validate,
    distinct_runs,
    fit_predictor,
    fit_scalar,
    sort_runs,
    tail_factor,
)
from stochfem.numerics.surrogates.measures import component_scales, is_constant, weighted_variance
from stochfem.numerics.surrogates.options import FitOptions
from stochfem.numerics.surrogates.orthonormal_basis import OrthonormalBasis
from stochfem.numerics.surrogates.records import CrossValidation, FitDetails, FitErrors
from stochfem.numerics.surrogates.scalar import ScalarFit
from stochfem.numerics.surrogates.sobol import SobolIndices, involved_groups

# Up to this many components are each fitted as a scalar is, with a recipe of its own.
_MOST_FITTED_SEPARATELY = 6
_MAX_PRINCIPAL_COMPONENTS = 30
# A principal component with less than this share of the largest one's variance is round-off.
_LEAST_EIGENVALUE_SHARE = 1e-14
# Further principal components are not worth their fits once the variance that they hold is below these shares of the
# fits' error so far: in the worst component, and in the mean over the components. Round-off is never worth a fit.
_TRUNCATION_SHARE_OF_WORST = 0.5
_TRUNCATION_SHARE_OF_MEAN = 0.2
_NEGLIGIBLE_TRUNCATION = 1e-12
# A component with less than this share of the largest variance counts as constant, and has no Sobol' indices.
_CONSTANT_VARIANCE_SHARE = 1e-20
# The share of a component's variance that the surrogate misses may belong to any input, and is lacking in the tails.
# Above this share, an index may be wrong in its first digit, and a probability of 0.001 by a factor of about two.
POOR_COMPONENT_ERROR = 0.1
# With more components than this, bounds on groups of them find the extreme one faster than computing them all.
_MANY_COMPONENTS = 2000


def principal_components(y: Array, max_count: int) -> tuple[Array, Array, Array]:
    """Return the mean, at most `max_count` leading modes, and the principal component scores of the runs y.

    y has shape (runs, components), the modes (count, components) and the scores (count, runs), so that y is about
    mean + scores.T @ modes. Each component is first divided by its scale, so that all count alike whatever their size.
    """
    mean = y.mean(axis=0)
    scales = component_scales(y)
    centred = np.subtract(y, mean, dtype=float)
    centred /= scales
    # The eigenproblem is solved over the runs or over the components, whichever are fewer.
    is_wide = y.shape[1] > len(y)
    gram = centred @ centred.T if is_wide else centred.T @ centred
    size = len(gram)
    eigenvalues, eigenvectors = scipy.linalg.eigh(gram, subset_by_index=[max(0, size - max_count), size - 1])
    kept = np.flatnonzero(eigenvalues >= _LEAST_EIGENVALUE_SHARE * eigenvalues[-1])[::-1]
    modes = eigenvectors[:, kept].T @ centred if is_wide else eigenvectors[:, kept].T
    modes /= np.maximum(np.linalg.norm(modes, axis=1, keepdims=True), 1e-300)
    # An eigenvector's sign is arbitrary, so it is fixed by the product with a ramp.
    modes *= np.copysign(1, modes @ np.linspace(2, 1, y.shape[1]))[:, None]
    return mean, modes * scales, modes @ centred.T


def _coefficient_matrix(expansions: list[Expansion]) -> tuple[Terms, Array]:
    """Return the terms of all these expansions, and their coefficients with the shape (terms, expansions)."""
    terms = union(*(expansion.terms for expansion in expansions))
    coefficients = np.zeros((len(terms), len(expansions)))
    for column, expansion in zip(coefficients.T, expansions, strict=True):
        column[positions(expansion.terms, terms)] = expansion.coefficients
    return terms, coefficients


@dataclass(frozen=True, eq=False)
class VectorFit:
    """The surrogate of a vector output, y = centre + sum over k of scores[k](x) modes[k].

    `centre` has shape (components,), and `modes` has shape (scores, components). `scores` holds the scalar fit of each
    principal component score. The errors are relative to the variance summed over the components.
    """

    centre: Array
    modes: Array
    scores: list[ScalarFit]
    error: FitErrors
    details: FitDetails

    @property
    def standardised_variables(self) -> StandardisedVariables:
        """The standardised variables of the first score's fit. All the scores have the same joint distribution."""
        return self.scores[0].standardised_variables

    @cached_property
    def _terms_and_coefficients(self) -> tuple[Terms, Array]:
        """The terms of all the scores but the constant, and the matrix C of coefficients, shape (terms, scores).

        The coefficients are those of orthonormal functions, which the scores in the same polynomials share.
        """
        expansions = [score.expansion for score in self.scores]
        for members in self._sets_of_scores:
            variables = self.scores[members[0]].standardised_variables
            if variables.is_dependent:
                terms, coefficients = _coefficient_matrix([expansions[k] for k in members])
                basis = OrthonormalBasis(variables, terms)
                for k, column in zip(members, basis.coefficients(coefficients).T, strict=True):
                    expansions[k] = Expansion(variables.families, basis.terms, column)
        terms, coefficients = _coefficient_matrix(expansions)
        return terms[1:], coefficients[1:]

    def _variance_from_terms(self, rows: Array | slice) -> Array:
        """Return the variance that the terms in these rows of C give to each component of the output."""
        _, all_coefficients = self._terms_and_coefficients
        coefficients = all_coefficients[rows]
        variances = np.einsum("kn,kn->n", coefficients.T @ coefficients @ self.modes, self.modes)
        return np.asarray(np.maximum(variances, 0))

    @property
    def mean(self) -> Array:
        """The mean of each component."""
        return self._output_from_components(np.array([score.mean for score in self.scores]))

    @property
    def std(self) -> Array:
        """The standard deviation of each component."""
        return np.sqrt(self._variance_from_terms(slice(None)))

    def _output_from_components(self, score_values: Array) -> Array:
        """Return the output vectors centre + score_values @ modes, for values of the principal component scores."""
        return np.asarray(self.centre + score_values @ self.modes)

    def predict(self, x: Array) -> Array:
        """Return the predicted output at the physical points x, shape (points, components)."""
        return self._output_from_components(np.column_stack([score.predict(x) for score in self.scores]))

    @property
    def poor_components(self) -> Array:
        """A mask of the components in which the measured error is too large for indices and probabilities."""
        errors = self.error.components
        return np.zeros(len(self.centre), dtype=bool) if errors is None else errors > POOR_COMPONENT_ERROR

    @cached_property
    def component_groups(self) -> ComponentGroups:
        """The components in groups with bounds, by which a large sample needs only a few of them."""
        return ComponentGroups(self.centre, self.modes, np.array([score.std for score in self.scores]))

    @cached_property
    def _sets_of_scores(self) -> list[list[int]]:
        """The positions of each set of scores that have the same polynomials of the same variables."""
        sets: dict[tuple[str | bool | None, ...], list[int]] = {}
        for k, score in enumerate(self.scores):
            variables = score.standardised_variables
            names = (family.name for family in variables.families)
            sets.setdefault((score.details.polynomials, variables.is_dependent, *names), []).append(k)
        return list(sets.values())

    @cached_property
    def _scores_by_polynomials(self) -> list[tuple[list[int], SharedEvaluator]]:
        """Each set of scores, with the function that evaluates them."""
        sets = self._sets_of_scores
        return [(members, SharedEvaluator([self.scores[k].fitted for k in members])) for members in sets]

    def score_values(self, u: Array) -> Array:
        """Return the principal component scores at the standard normal points u, shape (points, scores)."""
        values = np.empty((len(u), len(self.scores)))
        for members, evaluate in self._scores_by_polynomials:
            values[:, members] = evaluate(self.scores[members[0]].standardised_variables.from_independent_normal(u)).T
        for column, score in zip(values.T, self.scores, strict=True):
            if score.logarithm:
                column[:] = score.logarithm.exponentiate(column)
        return values

    def extreme_component(self, u: Array, sign: int, floor: float = -np.inf) -> Array:
        """Return the largest component of the output at each standard normal point u, or the least if `sign` < 0.

        Where `sign` times that value is below the `floor`, it may be replaced by any other such value or by the floor.
        """
        score_values = self.score_values(u)
        if len(self.centre) > _MANY_COMPONENTS:
            return sign * self.component_groups.largest(score_values, sign, floor)
        extremes = []
        for rows in blocks(len(u), 500_000 // len(self.centre)):
            y = self._output_from_components(score_values[rows])
            extremes.append(y.max(axis=1) if sign > 0 else y.min(axis=1))
        return np.concatenate(extremes)

    def _partial_variances(self) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return the first-order and the total variance that each group of inputs gives to every component."""
        joint = self.standardised_variables.joint
        terms, _ = self._terms_and_coefficients
        is_involved = involved_groups(terms, joint)
        is_alone = is_involved & (is_involved.sum(axis=1, keepdims=True) == 1)
        first = {name: self._variance_from_terms(is_alone[:, k]) for k, name in enumerate(joint.groups)}
        total = {name: self._variance_from_terms(is_involved[:, k]) for k, name in enumerate(joint.groups)}
        return first, total

    def sobol(self, aggregated: bool = False) -> SobolIndices:
        """Return the first-order and total Sobol' indices, as arrays over the components, NaN for a constant one.

        With `aggregated`, each index is instead one share of the variance summed over the components.
        """
        variance = self.std**2
        first, total = self._partial_variances()
        if aggregated:
            return SobolIndices(
                _shares_of_summed_variance(first, variance), _shares_of_summed_variance(total, variance), {}
            )
        divisor = np.where(variance > _CONSTANT_VARIANCE_SHARE * variance.max(), variance, np.nan)
        return SobolIndices(
            first={name: part / divisor for name, part in first.items()},
            total={name: part / divisor for name, part in total.items()},
            modes={},
        )


def _shares_of_summed_variance(parts: dict[str, Array], variance: Array) -> dict[str, float | None]:
    """Return each partial variance over the whole, both summed over the components, or None if nothing varies."""
    return {name: float(part.sum() / variance.sum()) if variance.any() else None for name, part in parts.items()}


def _fit_vector_predictor(joint: Joint, options: FitOptions, count: int, x: Array, y: Array) -> Predictor:
    """Fit `count` principal components of the runs, and return only a function that predicts the vector output."""
    centre, modes, score_values = principal_components(y, count)
    predictors = [fit_predictor(joint, options, x, values) for values in score_values]
    return lambda points: centre + np.column_stack([predict(points) for predict in predictors]) @ modes


def _combined_details(fits: list[ScalarFit]) -> FitDetails:
    """Return one record for several scalar fits: their summed terms, their highest degree, and one method.

    The method is that of the first fit that is not constant.
    """
    first = next((fit for fit in fits if fit.std), fits[0])
    details = FitDetails(
        method=first.details.method,
        polynomials=first.details.polynomials,
        terms=sum(len(fit.fitted.terms) for fit in fits),
        degree=max(fit.fitted.degree for fit in fits),
    )
    if first.details.dependent_variables:
        details = details.replaced(dependent_variables=True)
    return details.replaced(tried=first.details.tried) if first.details.tried else details


def _quick_error(fit: ScalarFit) -> float:
    """Return a fit's relative error without cross-validating it: the leave-one-out error, or else 1 - R^2."""
    return fit.error.loo if fit.error.loo is not None else 1 - (fit.error.r2 or 1)


def _variance_weights(scales: Array) -> Array:
    """Return the components' variances relative to the largest, as weights for averaging their relative errors."""
    return np.asarray((scales / scales.max()) ** 2)


def _combine_cross_validations(fits: list[ScalarFit], y: Array, weights: Array) -> CrossValidation | None:
    """Return the cross-validation of a vector, put together from those of its separately fitted components.

    The folds are the same for every component. The result is None if no component varies, or if one that does has no
    cross-validation.
    """
    solved_columns = {}
    predicted_columns = {}
    errors = np.zeros(y.shape[1])
    for k, fit in enumerate(fits):
        if is_constant(y[:, k]):
            continue
        cv = fit.error.held_out
        if cv is None or cv.solved is None or cv.predicted is None:
            return None
        solved_columns[k] = cv.solved[:, 0]
        predicted_columns[k] = cv.predicted[:, 0]
        errors[k] = cv.error
    if not solved_columns:
        return None
    # A constant component keeps its value in both arrays.
    tested_runs = len(next(iter(solved_columns.values())))
    solved, predicted = np.tile(y[0], (2, tested_runs, 1))
    for k in solved_columns:
        solved[:, k] = solved_columns[k]
        predicted[:, k] = predicted_columns[k]
    # A component that varies by round-off alone has a larger scale than its std, and so a negligible error.
    scales = component_scales(y, weights)
    errors *= weighted_variance((y - y[0]) / scales, weights)
    return CrossValidation(
        error=np.average(errors, weights=_variance_weights(scales)),
        solved=extreme_components(solved),
        predicted=extreme_components(predicted),
        components=errors,
    )


def _tail_share_of_worst(fits: list[ScalarFit]) -> float | None:
    """Return the share of the error that lies in the tails, for the fit with the largest cross-validation error."""
    return max(fits, key=lambda fit: fit.error.cv or 0).error.tail


def _fit_components_separately(
    joint: Joint, x: Array, y: Array, options: FitOptions, weights: Array | None
) -> VectorFit:
    """Return the surrogate of a short vector, in which each component is fitted as a scalar output."""
    if options.logarithm:
        options = replace(options, logarithm=False)
    fits = [fit_scalar(joint, x, column, options, weights) for column in y.T]
    loo = None
    if any(fit.error.loo is not None for fit in fits):
        loo = float(np.average(list(map(_quick_error, fits)), weights=_variance_weights(component_scales(y))))
    errors = FitErrors(
        loo=loo,
        compute_cv=partial(_combine_cross_validations, fits, y, run_weights(joint, x)),
        compute_tail=partial(_tail_share_of_worst, fits),
    )
    details = _combined_details(fits).replaced(principal_components=len(fits), variance_kept=1.0)
    return VectorFit(np.zeros(len(fits)), np.eye(len(fits)), fits, errors, details)


def _has_enough_components(truncated: Array, fit_errors: Array) -> bool:
    """Return whether the variance that the principal components so far leave out is small beside their fits' error.

    Both arrays hold a share of the variance of each component of the output.
    """
    allowed_in_worst = max(_TRUNCATION_SHARE_OF_WORST * fit_errors.max(), _NEGLIGIBLE_TRUNCATION)
    allowed_in_mean = max(_TRUNCATION_SHARE_OF_MEAN * fit_errors.mean(), _NEGLIGIBLE_TRUNCATION)
    return bool(truncated.max() < allowed_in_worst and truncated.mean() < allowed_in_mean)


def _fit_principal_components(
    joint: Joint, x: Array, y: Array, options: FitOptions, weights: Array | None
) -> VectorFit:
    """Return the surrogate of a long or constant vector, with a chaos for each principal component that is worth one.

    Under `auto`, the first principal component chooses the recipe for all.
    """
    is_flat = is_constant(y)
    if is_flat:
        # Round-off is removed, so that it cannot become a principal component.
        y = np.broadcast_to(y[0], y.shape) * 1.0
    centre, modes, score_values = principal_components(y, _MAX_PRINCIPAL_COMPONENTS)
    options = replace(options, logarithm=False)
    choice = None
    if options.method == "auto" and len(y) >= FEWEST_RUNS_TO_CHOOSE and not is_flat:
        choice = choose_recipe(joint, x, score_values[0], options, with_ridge=False)
        options = replace(options, **vars(choice.trained.recipe))

    scales = component_scales(y)
    fits = []
    # For each component, as shares of its variance: what the scores so far leave out, and what their fits miss.
    truncated = np.var((y - centre) / scales, axis=0, ddof=1)
    fit_errors = np.zeros(y.shape[1])
    for mode, values in zip(modes / scales, score_values, strict=True):
        fits.append(fit_scalar(joint, x, values, options, weights))
        shares = np.var(values, ddof=1) * mode**2
        truncated = np.maximum(truncated - shares, 0)
        fit_errors = fit_errors + shares * _quick_error(fits[-1])
        if _has_enough_components(truncated, fit_errors):
            break

    variances = _variance_weights(scales)
    variance_kept = None if is_flat else 1 - np.average(truncated, weights=variances)
    details = _combined_details(fits).replaced(principal_components=len(fits), variance_kept=variance_kept)
    if choice:
        details = details.replaced(tried=choice.tried)
    loo = None if fits[0].error.loo is None else float(np.average(fit_errors + truncated, weights=variances))
    errors = FitErrors(loo=loo)
    if weights is None and not is_flat:
        refit = partial(_fit_vector_predictor, joint, options, len(fits))
        errors = replace(errors, compute_cv=partial(cross_validate, refit, joint, x, y))
    return VectorFit(centre, modes[: len(fits)], fits, errors, details)


def fit_vector(joint: Joint, x: Array, y: Array, options: FitOptions, weights: Array | None = None) -> VectorFit:
    """Return the surrogate of a vector output y, shape (runs, components).

    A few components are fitted separately, and more through their principal components. A request to fit the
    logarithm is ignored, since that option is for scalar outputs.
    """
    if weights is None:
        x, y = sort_runs(x, y)
    if y.shape[1] <= _MOST_FITTED_SEPARATELY and not is_constant(y):
        return _fit_components_separately(joint, x, y, options, weights)
    return _fit_principal_components(joint, x, y, options, weights)


Fit = ScalarFit | VectorFit


def _expected_error(fit: Fit, runs: int) -> float:
    """Return a fit's relative error with what its replicates suggest for the tails, by which two fits are compared."""
    if isinstance(fit, ScalarFit):
        # The method `auto` has made its cross-validation already.
        error = fit.error.cv if fit.details.tried else None
        return (_quick_error(fit) if error is None else error) * tail_factor(fit, runs)
    sizes = np.linalg.norm(fit.modes, axis=1) * [score.std for score in fit.scores]
    if not sizes.any():
        return 0.0
    errors = [_expected_error(score, runs) for score in fit.scores]
    return float(np.average(errors, weights=_variance_weights(sizes))) + max(0, 1 - (fit.details.variance_kept or 1))


def fit_output(joint: Joint, x: Array, y: Array, options: FitOptions, weights: Array | None = None) -> Fit:
    """Return the surrogate of one output: a scalar fit if y has shape (runs,), and otherwise a vector fit.

    Repeated runs count once, except in a projection or where too few would be left.

    With a copula that is not Gaussian, a regression is made twice, and the better is returned. Polynomials of the
    dependent inputs themselves suit a smooth model far better than those of Rosenblatt's variables. But on a rough one
    they can run wild where the inputs' extremes occur together.
    """
    if weights is None and options.method != "projection":
        rows = distinct_runs(joint, x, y)
        if FEWEST_RUNS <= len(rows) < len(y):
            x = x[rows]
            y = y[rows]
    fit = fit_scalar if y.ndim == 1 else fit_vector
    independent = fit(joint, x, y, options, weights)
    dependent_options = options.in_dependent_variables()
    if not joint.copula_blocks or dependent_options is None:
        return independent
    try:
        dependent = fit(joint, x, y, dependent_options, weights)
    except InputError:
        # Under a strong dependence, least squares cannot tell the terms apart.
        return independent
    return min(independent, dependent, key=partial(_expected_error, runs=len(y)))
