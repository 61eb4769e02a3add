"""An output with many components, as principal components with a chaos for each.

y = mean + sum over k of score_k(x) modes[k]. With the scores' coefficients as the columns of C, the variance that a
set of terms gives to a component is m^T C^T C m over those terms, where m holds the modes there.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy

from stochfem.arrays import Array, blocks
from stochfem.chaos.indices import Terms, positions, union
from stochfem.probability.germs import Germs
from stochfem.probability.joint import Joint
from stochfem.surrogates.auto import choose, settled
from stochfem.surrogates.fitting import cross_validate, fit_scalar, in_order, predictor
from stochfem.surrogates.measures import is_constant
from stochfem.surrogates.options import FitOptions
from stochfem.surrogates.records import FitDetails, FitErrors
from stochfem.surrogates.scalar import ScalarFit
from stochfem.surrogates.sobol import SobolIndices, membership

MAX_COMPONENTS = 30


def principal_components(y: Array, most: int) -> tuple[Array, Array, Array]:
    """The mean, the leading modes as unit rows, and each one's share of the variance."""
    mean = y.mean(axis=0)
    centred = (y - mean) / (np.ptp(y, axis=0).max() or 1)
    wide = y.shape[1] > len(y)
    gram = centred @ centred.T if wide else centred.T @ centred
    values, vectors = scipy.linalg.eigh(gram, subset_by_index=[max(0, len(gram) - most), len(gram) - 1])
    sound = np.flatnonzero(values >= 1e-14 * values[-1])[::-1]
    modes = vectors[:, sound].T @ centred if wide else vectors[:, sound].T
    modes /= np.maximum(np.linalg.norm(modes, axis=1, keepdims=True), 1e-300)
    signs = np.copysign(1, modes @ np.linspace(2, 1, y.shape[1]))
    return mean, modes * signs[:, None], values[sound] / (np.trace(gram) or 1)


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
        germs = self.germs.from_scores(u)
        scores = np.column_stack([score.expansion(germs) for score in self.scores])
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
    centre, modes, _ = principal_components(y, count)
    functions = [predictor(joint, options, x, scores) for scores in modes @ (y - centre).T]
    return lambda points: centre + np.column_stack([function(points) for function in functions]) @ modes


def fit_vector(joint: Joint, x: Array, y: Array, options: FitOptions, weights: Array | None = None) -> VectorFit:
    """y has shape (runs, components). Under `auto` the first principal component chooses the recipe for all."""
    if weights is None:
        x, y = in_order(x, y)
    if is_constant(y):
        y = np.broadcast_to(y[0], y.shape) * 1.0
    centre, modes, shares = principal_components(y, MAX_COMPONENTS)
    values, options = modes @ (y - centre).T, replace(options, logarithm=False)
    choice = None
    if options.method == "auto" and len(y) >= 8 and np.ptp(values[0]):
        choice = choose(joint, x, values[0], options)
        options = settled(options, choice.trained.recipe)
    scores, misfit = [], 0.0
    for k, share in enumerate(shares):
        scores.append(fit_scalar(joint, x, values[k], options, weights))
        error = scores[-1].error
        misfit += share * (error.loo if error.loo is not None else 1 - (error.r2 or 1))
        # Further components are not worth their fits once they hold little beside the error so far.
        if 1 - shares[: k + 1].sum() < max(0.2 * misfit, 1e-12):
            break
    count, lost = len(scores), max(0.0, 1 - float(shares[: len(scores)].sum()))
    details = FitDetails(
        method=scores[0].details.method,
        polynomials=scores[0].details.polynomials,
        terms=sum(len(score.fitted.terms) for score in scores),
        degree=max(score.fitted.degree for score in scores),
        principal_components=count,
        variance_kept=1 - lost if shares.any() else None,
    )
    if choice:
        details = details.replaced(tried=choice.tried)
    sampled = weights is None and shares.any()
    cv = partial(cross_validate, partial(vector_predictor, joint, options, count), x, y) if sampled else lambda: None
    errors = FitErrors(loo=misfit + lost if scores[0].error.loo is not None else None, cross_validate=cv)
    return VectorFit(centre, modes[:count], scores, errors, details)


Fit = ScalarFit | VectorFit


def fit_output(joint: Joint, x: Array, y: Array, options: FitOptions, weights: Array | None = None) -> Fit:
    """A scalar or a vector, by the shape of y."""
    return (fit_scalar if y.ndim == 1 else fit_vector)(joint, x, y, options, weights)
