"""A Bayesian chaos from values and gradients. y has mean 0 and unit variance.

A derivative is one more linear observation of the coefficients, and involves only the terms that have its variable. So
the normal equations come from small blocks, however many variables there are. A linear term has a wide prior. Any
other has the prior variance

    exp(s + k [it has one variable] + sum over its variables of (w_i + (alpha_i - 1) r_i - gamma log alpha_i!)),

and the values and each variable's derivatives have a noise of their own. MacKay's fixed point finds all those, and in
each round the terms are those of largest prior variance.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.chaos.expansion import Expansion
from stochfem.numerics.chaos.indices import Terms, hyperbolic_indices, union
from stochfem.numerics.chaos.product_prior import Features
from stochfem.numerics.probability.polynomials import Family

# The terms of each round, besides the linear ones.
_ROUNDS = (400, 400, 600, 600, 900, 900, 1400)
MOST_TESTED = 100
# How far each w and r may stray from its first guess, as standard deviations.
_W_SPREAD, _R_SPREAD = 1.5, 1.5
_LEAST_NOISE = 1e-14


@dataclass(frozen=True)
class _Rows:
    """The terms at the runs, shape (terms, runs); and for each variable, its terms and their derivatives."""

    values: Array
    blocks: list[tuple[Array, Array]]

    @classmethod
    def of(cls, tables: Array, slopes: Array, terms: Terms) -> "_Rows":
        """`tables` and `slopes` have shape (variables, degrees from 0, runs)."""
        factors, width = tables[terms.variables, terms.degrees], terms.degrees.shape[1]
        derived = np.stack([np.delete(factors, k, axis=1).prod(axis=1) for k in range(width)], axis=1)
        derived *= slopes[terms.variables, terms.degrees]
        rows, places = np.nonzero(terms.degrees)
        order = np.argsort(owners := terms.variables[rows, places], kind="stable")
        parts = np.split(order, np.cumsum(np.bincount(owners, minlength=len(tables)))[:-1])
        return cls(factors.prod(axis=1), [(rows[part], derived[rows[part], places[part]]) for part in parts])

    def each(self) -> list[tuple[Array, Array]]:
        """The values first, like a block that has every term."""
        return [(np.arange(len(self.values)), self.values), *self.blocks]


class _Prior:
    """Its parameters are w and r for each variable, then s, k, gamma and the r that all share."""

    def __init__(self, families: Sequence[Family], spreads: Array, degree: int) -> None:
        """`spreads` are the variances of the derivatives, which show how far each variable is from linear."""
        count, total = len(families), spreads.sum()
        self._families, self._degree = families, degree
        self._centre = np.r_[np.log(0.1 * spreads / total), np.zeros(count), np.log(50 * total), -1, 0.3, -2.5]
        self._pulls = np.r_[np.full(count, _W_SPREAD), np.full(count, _R_SPREAD), 10, 3, 1, 3] ** -2.0
        self.parameters = self._centre.copy()

    def design(self, terms: Terms) -> Any:
        """The sparse matrix that takes the parameters to the terms' log variances."""
        count, (rows, places) = len(self._families), np.nonzero(terms.degrees)
        variables, above = terms.variables[rows, places], terms.degrees[rows, places] - 1.0
        own = scipy.sparse.coo_array(
            (np.r_[np.ones(len(rows)), above], (np.r_[rows, rows], np.r_[variables, count + variables])),
            shape=(len(terms), 2 * count),
        )
        factorials = scipy.special.gammaln(terms.degrees + 1).sum(axis=1)
        shared = np.column_stack([np.ones(len(terms)), terms.ranks == 1, -factorials, np.bincount(rows, above)])
        return scipy.sparse.hstack([own, scipy.sparse.coo_array(shared)], format="csr")

    def leading(self, count: int) -> Terms:
        """The terms of largest variance that are not linear."""
        w, r = self.parameters[:-4].reshape(2, -1)
        highest = dict.fromkeys(np.argsort(-w, kind="stable").tolist(), self._degree)
        features = Features.of(self._families, highest, {})
        variables, degrees = features.variables, features.degrees
        logs = w[variables] + (degrees - 1) * (r[variables] + self.parameters[-1])
        logs -= self.parameters[-2] * scipy.special.gammaln(degrees + 1)
        alone = Terms(variables[:, None].astype(np.int32), degrees[:, None].astype(np.int32))
        terms = union(features.leading_terms(np.exp(logs.clip(-80, 2)), count + 2 * len(w))[0], alone)
        terms = terms[terms.degrees.sum(axis=1) > 1]
        return terms[np.argsort(-self.design(terms) @ self.parameters, kind="stable")[:count]]

    def update(self, design: Any, squares: Array, shown: Array) -> None:
        """`shown` is how far the data, and not the prior, have settled each coefficient."""
        for _ in range(4):
            ratios = squares / _variances(design, self.parameters)
            slope = design.T @ (ratios - shown) / 2 - self._pulls * (self.parameters - self._centre)
            curvature = (design.T @ (design * np.maximum(ratios, shown)[:, None])).toarray() / 2 + np.diag(self._pulls)
            step = np.linalg.solve(curvature, slope)
            self.parameters += step / max(1, np.abs(step).max() / 1.5)


def _variances(design: Any, parameters: Array) -> Array:
    return np.asarray(np.exp(np.clip(design @ parameters, -60, 3)))


def _posterior(rows: _Rows, data: Array, priors: Array, noises: Array) -> tuple[Array, Array]:
    """The mean, and a lower triangle T whose T^T T is the covariance."""
    matrix, right = np.diag(1 / priors), np.zeros(len(priors))
    for (chosen, block), observed, noise in zip(rows.each(), data, noises, strict=True):
        matrix[np.ix_(chosen, chosen) if len(chosen) < len(priors) else ...] += (block / noise) @ block.T
        right[chosen] += block @ observed / noise
    scales = matrix.diagonal() ** -0.5
    matrix *= np.outer(scales, scales)
    for jitter in 1e-14 * 100.0 ** np.arange(7):
        factor, failed = scipy.linalg.lapack.dpotrf(matrix.T + jitter * np.eye(len(matrix)), lower=1, overwrite_a=1)
        if not failed:
            break
    mean = scales * scipy.linalg.lapack.dpotrs(factor, scales * right, lower=1)[0]
    return mean, scipy.linalg.lapack.dtrtri(factor, lower=1, overwrite_c=1)[0] * scales


def _noises(rows: _Rows, data: Array, mean: Array, root: Array, noises: Array, counts: Array) -> Array:
    """Each residual sum of squares, over the observations that the fit has not used up."""
    covariance, found = root.T @ root, []
    for (chosen, block), observed, noise, count in zip(rows.each(), data, noises, counts, strict=True):
        own = covariance[np.ix_(chosen, chosen)] if len(chosen) < len(mean) else covariance
        free = max(count - np.sum(block * (own @ block)) / noise, 0)
        # One further observation's worth keeps a noise from collapsing.
        found.append((np.sum((observed - mean[chosen] @ block) ** 2) + 0.5 * noise) / (free + 1))
    return np.maximum(found, _LEAST_NOISE)


@dataclass(frozen=True)
class GradientFit:
    """`left_out`, shape (1 + variables, runs), has the first runs' residuals, each from a fit without that run."""

    expansion: Expansion
    root: Array
    left_out: Array
    given: Array
    """Which of those runs have a gradient."""
    leaning: Array
    """A unit vector over the terms: how the values' residuals correlate with the linear ones."""

    @classmethod
    def of(cls, families: Sequence[Family], germs: Array, y: Array, gradients: Array, degree: int) -> "GradientFit":
        """`germs` and `gradients` have shape (variables, runs), with NaN in a run that has no gradient.

        `degree` limits each variable's own.
        """
        count, given = len(families), np.isfinite(gradients.sum(axis=0))
        data, counts = np.vstack([y, np.where(given, gradients, 0)]), np.r_[len(y), np.full(count, given.sum())]
        degree = max(2, min(degree, 16 if count <= 3 else 10 if count <= 24 else 6))
        tables, slopes = np.ones((count, degree + 1, len(y))), np.zeros((count, degree + 1, len(y)))
        for i, family in enumerate(families):
            slopes[i, 1:] = family.slopes(germs[i], family.table(germs[i], degree, out=tables[i, 1:]))
        # A row of zeros observes nothing.
        slopes, gradients = slopes * given, gradients[:, given]
        spreads = gradients.var(axis=1)
        spreads = spreads + 1e-9 * spreads.max() + 1e-20
        prior, linear = _Prior(families, spreads, degree), hyperbolic_indices(count, 1)
        noises = np.maximum(0.03 * np.r_[spreads.sum() / 2, spreads], _LEAST_NOISE)
        for size in _ROUNDS:
            others = prior.leading(min(size, 2 * data.size))
            terms, design = union(linear, others), prior.design(others)
            variances = _variances(design, prior.parameters)
            rows = _Rows.of(tables, slopes, terms)
            priors = np.r_[100, np.mean(gradients**2, axis=1) + 1e-20, variances]
            mean, root = _posterior(rows, data, priors, noises)
            if size != _ROUNDS[-1]:
                unsettled = np.einsum("ij,ij->j", root, root)[len(linear) :] / variances
                prior.update(design, mean[len(linear) :] ** 2, np.maximum(1 - unsettled, 0))
                noises = _noises(rows, data, mean, root, noises, counts)
        left_out = _left_out(rows, data, mean, root, noises)
        tested, leaning = slice(left_out.shape[1]), np.zeros(len(terms))
        leaning[1 : len(linear)] = rows.values[1 : len(linear), tested] @ left_out[0]
        leaning /= np.linalg.norm(leaning) or 1
        return cls(Expansion(families, terms, mean), root, left_out, given[tested], leaning)

    @property
    def contradicted(self) -> float:
        """The share of the values' residual that the gradients do not show.

        By Poincare's inequality a function's variance is at most about the mean square of its gradient. Any more comes
        from noise, a jump, or gradients that are not those of the values.
        """
        values, slopes = np.mean(self.left_out[0] ** 2), np.mean(self.left_out[1:, self.given] ** 2, axis=1).sum()
        return float(1 - slopes / values) if values > slopes else 0.0

    def trimmed(self, tolerance: float, count: int, rng: np.random.Generator) -> tuple[Expansion, Callable[[], Array]]:
        """Without the least terms, whose squares sum to `tolerance`; and draws of the rest, scaled to an error of 1."""
        whole = self.expansion
        order = 1 + np.argsort(np.abs(whole.coefficients[1:]), kind="stable")
        kept = np.r_[0, order[np.cumsum(whole.coefficients[order] ** 2) > tolerance][::-1]]

        def draws() -> Array:
            found = rng.standard_normal((count, len(self.root))) @ self.root[:, kept]
            found /= np.sqrt(np.mean(np.sum(found**2, axis=1))) or 1
            # Wrong gradients scale the whole, or tilt it the way that the values' residuals lean.
            ways = np.array([whole.coefficients / (whole.std or 1), self.leaning])[:, kept[1:]]
            found[:, 1:] += np.sqrt(self.contradicted / 2) * rng.standard_normal((count, 2)) @ ways
            return np.asarray(found)

        return Expansion(whole.families, whole.terms[kept], whole.coefficients[kept]), draws


def _left_out(rows: _Rows, data: Array, mean: Array, root: Array, noises: Array) -> Array:
    """(I - A C A^T N^-1)^-1 r, for a run's rows A, noises N and residuals r, and the posterior's covariance C."""
    parts, stds, covariance = rows.each(), np.sqrt(noises), root.T @ root
    columns, ends = (
        np.concatenate([chosen for chosen, _ in parts]),
        np.cumsum([0, *(len(chosen) for chosen, _ in parts)]),
    )
    entries, found = np.concatenate([block / std for (_, block), std in zip(parts, stds, strict=True)]), []
    for run in range(min(data.shape[1], MOST_TESTED)):
        own = scipy.sparse.csr_array((entries[:, run], columns, ends), shape=(len(parts), len(mean)))
        kept = (1 + 1e-12) * np.eye(len(parts)) - own @ (own @ covariance).T
        found.append(stds * np.linalg.solve(kept, data[:, run] / stds - own @ mean))
    return np.array(found).T
