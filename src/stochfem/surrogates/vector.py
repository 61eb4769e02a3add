"""An output with many components, as principal components with a chaos for each.

y = mean + sum over k of score_k(x) modes[k]. With the scores' coefficients as the columns of C, the variance that a
set of terms gives to a component is m^T C^T C m over those terms, where m holds the modes there.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from stochfem.arrays import Array, blocks
from stochfem.chaos.indices import Terms, positions, union
from stochfem.probability.joint import Joint
from stochfem.surrogates.auto import choose, settled
from stochfem.surrogates.fitting import cross_validate, fit_surrogate, in_order, is_constant, predictor
from stochfem.surrogates.options import FitOptions
from stochfem.surrogates.scalar import Errors, Surrogate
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


class VectorSurrogate:
    """Like `Surrogate`, with an array for each of `mean`, `std` and the indices.

    Errors are over the summed variance.
    """

    def __init__(
        self, centre: Array, modes: Array, scores: list[Surrogate], error: Errors, details: dict[str, Any]
    ) -> None:
        self._centre, self._modes, self._scores, self._germs = centre, modes, scores, scores[0]._germs
        self.error, self.details = error, details

    def __repr__(self) -> str:
        return f"<Surrogate: {len(self._centre)} components from {len(self._scores)} principal ones>"

    @property
    def names(self) -> list[str]:
        return self._scores[0].names

    @cached_property
    def _joined(self) -> tuple[Terms, Array]:
        """All the terms but the constant, and their coefficients for each score."""
        terms = union(*(score._expansion.terms for score in self._scores))
        coefficients = np.zeros((len(terms), len(self._scores)))
        for column, score in zip(coefficients.T, self._scores, strict=True):
            column[positions(score._expansion.terms, terms)] = score._expansion.coefficients
        return terms[1:], coefficients[1:]

    def _variance(self, rows: Array | slice) -> Array:
        coefficients = self._joined[1][rows]
        return np.maximum(np.einsum("kn,kn->n", coefficients.T @ coefficients @ self._modes, self._modes), 0)

    @property
    def mean(self) -> Array:
        return self._centre + np.array([score.mean for score in self._scores]) @ self._modes

    @property
    def std(self) -> Array:
        return np.sqrt(self._variance(slice(None)))

    def _combine(self, scores: Array) -> Array:
        return self._centre + scores @ self._modes

    def predict(self, x: Any) -> Array:
        """Shape (points, components)."""
        return self._combine(np.column_stack([score.predict(x) for score in self._scores]))

    def _extreme(self, u: Array, sign: int) -> Array:
        """The largest component at scores u or, for a negative sign, the least."""
        germs = self._germs.from_scores(u)
        scores = np.column_stack([score._expansion(germs) for score in self._scores])
        parts = (self._combine(scores[rows]) for rows in blocks(len(u), 500_000 // len(self._centre)))
        return np.concatenate([part.max(axis=1) if sign > 0 else part.min(axis=1) for part in parts])

    def _partial_variances(self) -> list[dict[str, Array]]:
        joint = self._germs.joint
        involved = membership(self._joined[0], joint)
        alone = involved & (involved.sum(axis=1, keepdims=True) == 1)
        return [dict(zip(joint.groups, map(self._variance, counted.T), strict=True)) for counted in (alone, involved)]

    def sobol(self, aggregated: bool = False) -> SobolIndices:
        """Indices for each component, NaN where it is constant; or `aggregated`, the shares of the summed variance."""
        variance = self.std**2
        found: list[dict[str, Any]] = []
        for parts in self._partial_variances():
            if aggregated:
                found.append(
                    {
                        name: float(part.sum() / variance.sum()) if variance.any() else None
                        for name, part in parts.items()
                    }
                )
            else:
                varying = np.where(variance > 1e-20 * variance.max(), variance, np.nan)
                found.append({name: part / varying for name, part in parts.items()})
        return SobolIndices(found[0], found[1], {})


def vector_predictor(joint: Joint, options: FitOptions, count: int, x: Array, y: Array) -> Callable[[Array], Array]:
    centre, modes, _ = principal_components(y, count)
    functions = [predictor(joint, options, x, scores) for scores in modes @ (y - centre).T]
    return lambda points: centre + np.column_stack([function(points) for function in functions]) @ modes


def fit_vector(joint: Joint, x: Array, y: Array, options: FitOptions, weights: Array | None = None) -> VectorSurrogate:
    """y has shape (runs, components). Under `auto` the first principal component chooses the recipe for all."""
    if weights is None:
        x, y = in_order(x, y)
    if is_constant(y):
        y = np.broadcast_to(y[0], y.shape) * 1.0
    centre, modes, shares = principal_components(y, MAX_COMPONENTS)
    values, options = modes @ (y - centre).T, replace(options, logarithm=False)
    details: dict[str, Any] = {}
    if options.method == "auto" and len(y) >= 8 and np.ptp(values[0]):
        choice = choose(joint, x, values[0], options)
        options, details = settled(options, choice.trained.recipe), {"tried": choice.tried}
    scores, misfit = [], 0.0
    for k, share in enumerate(shares):
        scores.append(fit_surrogate(joint, x, values[k], options, weights))
        error = scores[-1].error
        misfit += share * (error.loo if error.loo is not None else 1 - (error.r2 or 1))
        # Further components are not worth their fits once they hold little beside the error so far.
        if 1 - shares[: k + 1].sum() < max(0.2 * misfit, 1e-12):
            break
    count, lost = len(scores), max(0.0, 1 - float(shares[: len(scores)].sum()))
    details |= {key: scores[0].details.get(key) for key in ("method", "polynomials")}
    details |= {
        "terms": sum(score.details["terms"] for score in scores),
        "degree": max(score.details["degree"] for score in scores),
    }
    details |= {"principal_components": count, "variance_kept": 1 - lost if shares.any() else None}
    sampled = weights is None and shares.any()
    cv = partial(cross_validate, partial(vector_predictor, joint, options, count), x, y) if sampled else lambda: None
    errors = Errors(loo=misfit + lost if scores[0].error.loo is not None else None, _cross_validate=cv)
    return VectorSurrogate(centre, modes[:count], scores, errors, details)
