"""An output with several components: a chaos for each, or for each principal component of the standardised runs.

y = mean + sum over k of score_k(x) modes[k]. With the scores' coefficients as the columns of C, the variance that a
set of terms gives to a component is m^T C^T C m over those terms, where m holds the modes there.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.chaos.indices import Terms, positions, union
from stochfem.numerics.probability.germs import Germs
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.surrogates.auto import choose, settled
from stochfem.numerics.surrogates.fitting import cross_validate, distinct_runs, fit_scalar, in_order, predictor
from stochfem.numerics.surrogates.held_out import Fold, pooled
from stochfem.numerics.surrogates.measures import component_scales, is_constant
from stochfem.numerics.surrogates.options import FitOptions
from stochfem.numerics.surrogates.records import CrossValidation, FitDetails, FitErrors
from stochfem.numerics.surrogates.scalar import ScalarFit
from stochfem.numerics.surrogates.sobol import SobolIndices, membership

MAX_COMPONENTS = 30
# So few components are each fitted as a scalar is, with a recipe of its own.
_FITTED_APART = 6


def principal_components(y: Array, most: int) -> tuple[Array, Array, Array]:
    """The mean, the leading modes as rows, and the scores as rows. Every component counts alike, whatever its size."""
    mean, scales = y.mean(axis=0), component_scales(y)
    centred = (y - mean) / scales
    wide = y.shape[1] > len(y)
    gram = centred @ centred.T if wide else centred.T @ centred
    values, vectors = scipy.linalg.eigh(gram, subset_by_index=[max(0, len(gram) - most), len(gram) - 1])
    sound = np.flatnonzero(values >= 1e-14 * values[-1])[::-1]
    modes = vectors[:, sound].T @ centred if wide else vectors[:, sound].T
    modes /= np.maximum(np.linalg.norm(modes, axis=1, keepdims=True), 1e-300)
    modes *= np.copysign(1, modes @ np.linspace(2, 1, y.shape[1]))[:, None]
    return mean, modes * scales, modes @ centred.T


@dataclass(frozen=True, eq=False)
class VectorFit:
    """Like `ScalarFit`, with an array for each of `mean`, `std` and the indices. Errors are over the summed variance.

    `centre` has shape (components,), and `modes` has shape (scores, components).
    """

    centre: Array
    modes: Array
    scores: list[ScalarFit]
    error: FitErrors
    details: FitDetails

    @property
    def germs(self) -> Germs:
        return self.scores[0].germs

    @cached_property
    def _joined(self) -> tuple[Terms, Array]:
        """All the terms but the constant, and their coefficients for each score."""
        terms = union(*(score.expansion.terms for score in self.scores))
        coefficients = np.zeros((len(terms), len(self.scores)))
        for column, score in zip(coefficients.T, self.scores, strict=True):
            column[positions(score.expansion.terms, terms)] = score.expansion.coefficients
        return terms[1:], coefficients[1:]

    def _variance(self, rows: Array | slice) -> Array:
        coefficients = self._joined[1][rows]
        return np.asarray(np.maximum(np.einsum("kn,kn->n", coefficients.T @ coefficients @ self.modes, self.modes), 0))

    @property
    def mean(self) -> Array:
        return np.asarray(self.centre + np.array([score.mean for score in self.scores]) @ self.modes)

    @property
    def std(self) -> Array:
        return np.sqrt(self._variance(slice(None)))

    def _combine(self, scores: Array) -> Array:
        return np.asarray(self.centre + scores @ self.modes)

    def predict(self, x: Array) -> Array:
        """Shape (points, components)."""
        return self._combine(np.column_stack([score.predict(x) for score in self.scores]))

    def extreme(self, u: Array, sign: int) -> Array:
        """The largest component at scores u or, for a negative sign, the least."""
        distinct = {tuple(score.germs.families): score.germs for score in self.scores}
        germs = {families: own.from_scores(u) for families, own in distinct.items()}
        scores = np.column_stack([(s.logarithm or s.expansion)(germs[tuple(s.germs.families)]) for s in self.scores])
        parts = (self._combine(scores[rows]) for rows in blocks(len(u), 500_000 // len(self.centre)))
        return np.concatenate([part.max(axis=1) if sign > 0 else part.min(axis=1) for part in parts])

    def _partial_variances(self) -> list[dict[str, Array]]:
        joint = self.germs.joint
        involved = membership(self._joined[0], joint)
        alone = involved & (involved.sum(axis=1, keepdims=True) == 1)
        return [dict(zip(joint.groups, map(self._variance, counted.T), strict=True)) for counted in (alone, involved)]

    def sobol(self, aggregated: bool = False) -> SobolIndices:
        """Indices for each component, NaN where it is constant; or `aggregated`, the shares of the summed variance."""
        variance = self.std**2
        first, total = self._partial_variances()
        if aggregated:
            return SobolIndices(_summed_shares(first, variance), _summed_shares(total, variance), {})
        varying = np.where(variance > 1e-20 * variance.max(), variance, np.nan)
        return SobolIndices(
            {name: part / varying for name, part in first.items()},
            {name: part / varying for name, part in total.items()},
            {},
        )


def _summed_shares(parts: dict[str, Array], variance: Array) -> dict[str, float | None]:
    return {name: float(part.sum() / variance.sum()) if variance.any() else None for name, part in parts.items()}


def vector_predictor(joint: Joint, options: FitOptions, count: int, x: Array, y: Array) -> Callable[[Array], Array]:
    """As much of a fit of `count` principal components as predicting needs."""
    centre, modes, values = principal_components(y, count)
    functions = [predictor(joint, options, x, scores) for scores in values]
    return lambda points: centre + np.column_stack([function(points) for function in functions]) @ modes


def _details(scores: list[ScalarFit]) -> FitDetails:
    """The method is that of the first fit that has one."""
    first = next((score for score in scores if score.std), scores[0])
    details = FitDetails(
        method=first.details.method,
        polynomials=first.details.polynomials,
        terms=sum(len(score.fitted.terms) for score in scores),
        degree=max(score.fitted.degree for score in scores),
    )
    return details.replaced(tried=first.details.tried) if first.details.tried else details


def _misfit(score: ScalarFit) -> float:
    return score.error.loo if score.error.loo is not None else 1 - (score.error.r2 or 1)


def _pooled_apart(scores: list[ScalarFit], y: Array) -> CrossValidation | None:
    """The folds are the same for every component."""
    tested = [(k, score.error.held_out) for k, score in enumerate(scores) if not is_constant(y[:, k])]
    columns = {k: (h.solved, h.predicted) for k, h in tested if h and h.solved is not None and h.predicted is not None}
    if not tested or len(columns) < len(tested):
        return None
    solved, predicted = np.tile(y[0], (2, len(columns[tested[0][0]][0]), 1))
    for k, (own_solved, own_predicted) in columns.items():
        solved[:, k], predicted[:, k] = own_solved[:, 0], own_predicted[:, 0]
    found, own = pooled([Fold.of(solved, predicted, y)], y), np.zeros(y.shape[1])
    # A component's own error also has what its expansion loses.
    own[[k for k, _ in tested]] = [held_out.error if held_out else 0 for _, held_out in tested]
    scales = component_scales(y)
    own *= np.var((y - y[0]) / scales, axis=0)
    error = max(found.error, float(np.average(own, weights=(scales / scales.max()) ** 2)))
    return found.replaced(error=error, components=np.maximum(own, 0 if found.components is None else found.components))


def _tail_of_worst(scores: list[ScalarFit]) -> float | None:
    return max(scores, key=lambda score: score.error.cv or 0).error.tail


def _fit_apart(joint: Joint, x: Array, y: Array, options: FitOptions, weights: Array | None) -> VectorFit:
    options = replace(options, logarithm=False) if options.logarithm else options
    scores = [fit_scalar(joint, x, column, options, weights) for column in y.T]
    variances, loo = (component_scales(y) / component_scales(y).max()) ** 2, None
    if any(score.error.loo is not None for score in scores):
        loo = float(np.average(list(map(_misfit, scores)), weights=variances))
    details = _details(scores).replaced(principal_components=len(scores), variance_kept=1.0)
    errors = FitErrors(
        loo=loo, cross_validate=partial(_pooled_apart, scores, y), locate=partial(_tail_of_worst, scores)
    )
    return VectorFit(np.zeros(len(scores)), np.eye(len(scores)), scores, errors, details)


def fit_vector(joint: Joint, x: Array, y: Array, options: FitOptions, weights: Array | None = None) -> VectorFit:
    """y has shape (runs, components). `logarithm` is for scalars alone.

    A few components are fitted apart. Of more, the first principal component chooses the recipe for all under `auto`.
    """
    if weights is None:
        x, y = in_order(x, y)
    if flat := is_constant(y):
        y = np.broadcast_to(y[0], y.shape) * 1.0
    elif y.shape[1] <= _FITTED_APART:
        return _fit_apart(joint, x, y, options, weights)
    centre, modes, values = principal_components(y, MAX_COMPONENTS)
    options, choice = replace(options, logarithm=False), None
    if options.method == "auto" and len(y) >= 8 and not flat:
        choice = choose(joint, x, values[0], options, with_ridge=False)
        options = settled(options, choice.trained.recipe)
    scales, scores = component_scales(y), []
    # For each component, as shares of its variance: what the scores so far leave out, and what their fits miss.
    lost, misfit = np.var((y - centre) / scales, axis=0, ddof=1), np.zeros(y.shape[1])
    for mode, score in zip(modes / scales, values, strict=True):
        scores.append(fit_scalar(joint, x, score, options, weights))
        shares = np.var(score, ddof=1) * mode**2
        lost, misfit = np.maximum(lost - shares, 0), misfit + shares * _misfit(scores[-1])
        # Further components are not worth their fits once they hold little beside the error so far.
        if lost.max() < max(0.5 * misfit.max(), 1e-12) and lost.mean() < max(0.2 * misfit.mean(), 1e-12):
            break
    count, variances = len(scores), (scales / scales.max()) ** 2
    kept = None if flat else 1 - np.average(lost, weights=variances)
    details = _details(scores).replaced(principal_components=count, variance_kept=kept)
    if choice:
        details = details.replaced(tried=choice.tried)
    sampled = weights is None and not flat
    cv = partial(cross_validate, partial(vector_predictor, joint, options, count), x, y) if sampled else lambda: None
    loo = None if scores[0].error.loo is None else float(np.average(misfit + lost, weights=variances))
    return VectorFit(centre, modes[:count], scores, FitErrors(loo=loo, cross_validate=cv), details)


Fit = ScalarFit | VectorFit


def fit_output(joint: Joint, x: Array, y: Array, options: FitOptions, weights: Array | None = None) -> Fit:
    """A scalar or a vector, by the shape of y."""
    if weights is None and options.method != "projection" and 3 <= len(rows := distinct_runs(joint, x, y)) < len(y):
        x, y = x[rows], y[rows]
    return (fit_scalar if y.ndim == 1 else fit_vector)(joint, x, y, options, weights)
