"""The posterior of a chaos under the product prior, and its mean as an ordinary expansion.

With weights a = (K + noise)^-1 y, the posterior mean of a coefficient is its prior variance times the sum over the
runs of a_n Psi_alpha(t_n). y has mean 0 and unit variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.chaos.expansion import Expansion, term_values
from stochfem.numerics.chaos.indices import Terms, hyperbolic_indices
from stochfem.numerics.chaos.lar import lar
from stochfem.numerics.chaos.product_prior import JITTER, Evidence, Features, factorise, left_out
from stochfem.numerics.probability.polynomials import Family

MAX_RUNS = 6000
MAX_TERMS = 6000
# Variables with a factor of their own.
STRONG = 24


def _shares(families: Sequence[Family], germs: Array, y: Array) -> Array:
    """Each variable's share of the variance in a quick additive fit."""
    terms = hyperbolic_indices(len(families), 2, rank=1)
    chosen = lar(term_values(families, terms, germs), y)
    shares = Expansion(families, terms[chosen.rows], chosen.coefficients).variance_by_variable()
    return np.minimum(shares, 1) + min(1, chosen.corrected_loo) / len(families)


def _features(families: Sequence[Family], shares: Array, degree: int) -> Features:
    order = np.argsort(-shares, kind="stable").tolist()
    count = len(order) if len(order) <= STRONG else STRONG // 2
    highest = min(degree, 20 if len(order) <= 3 else 10)
    return Features.of(families, dict.fromkeys(order[:count], highest), dict.fromkeys(order[count:], min(2, highest)))


@dataclass(frozen=True)
class Posterior:
    """`cholesky` factors K + noise, shape (runs, runs), and `germs` are the runs', shape (variables, runs)."""

    features: Features
    priors: Array
    germs: Array
    cholesky: Array
    weights: Array

    @classmethod
    def fit(cls, families: Sequence[Family], germs: Array, y: Array, degree: int) -> "Posterior":
        """`degree` limits each variable's own. A few hundred runs are enough to settle the prior."""
        shares = _shares(families, germs, y)
        features = _features(families, shares, degree)
        table = features.table(germs)
        some = np.sort(np.random.default_rng(0).permutation(len(y))[: int(np.clip(2 * len(families), 400, 800))])
        evidence = Evidence(features, np.ascontiguousarray(table[:, some]), y[some])
        priors, noise = evidence.split(evidence.maximise(shares))
        cholesky = factorise(features.covariance(priors, table, table), noise)
        return cls(features, priors, germs, cholesky, scipy.linalg.cho_solve((cholesky, True), y))

    def __call__(self, germs: Array) -> Array:
        table, y = self.features.table(self.germs), np.empty(germs.shape[1])
        for part in blocks(len(y), 100_000 // len(self.weights)):
            y[part] = self.features.covariance(self.priors, self.features.table(germs[:, part]), table) @ self.weights
        return y

    def left_out(self) -> Array:
        """The leave-one-out residuals, with the prior held fixed."""
        return left_out(self.cholesky, self.weights)

    def _sums(self, terms: Terms) -> Array:
        """Psi @ weights, a block of terms at a time."""
        parts = blocks(len(terms), 2_000_000 // len(self.weights))
        return np.concatenate(
            [term_values(self.features.families, terms[part], self.germs) @ self.weights for part in parts]
        )

    def expansion(self, probes: Array, tolerance: float) -> tuple[Expansion, Array]:
        """The largest terms of the mean, and their prior variances. What is dropped has a mean square near `tolerance`,
        as measured at the germs `probes`.
        """
        exact = self(probes)
        for count in (1000, 4000, 16_000, 64_000):
            terms, variances = self.features.leading_terms(self.priors, count)
            coefficients = variances * self._sums(terms)
            order = 1 + np.argsort(-np.abs(coefficients[1:]), kind="stable")
            dropped = np.cumsum(coefficients[order[::-1]] ** 2)[::-1]
            kept = np.r_[0, order[dropped > tolerance / 2][:MAX_TERMS]]
            expansion = Expansion(self.features.families, terms[kept], coefficients[kept])
            if len(terms) < count or np.mean((expansion(probes) - exact) ** 2) <= tolerance:
                break
        return expansion, variances[kept]

    def draws(self, terms: Terms, variances: Array, count: int, rng: np.random.Generator) -> Array:
        """Draws of the terms' coefficients about their mean, shape (count, terms), scaled to an error of 1."""
        psi = term_values(self.features.families, terms, self.germs) * np.sqrt(variances)[:, None]
        # Matheron's rule: a draw from the prior, less its own posterior mean. The other terms and the noise are drawn
        # together at the runs.
        rest = self.cholesky @ self.cholesky.T
        floor = JITTER * rest.diagonal().mean()
        rest -= psi.T @ psi
        prior = rng.standard_normal((len(terms), count))
        at_runs = psi.T @ prior + factorise(rest, 0.01 * floor) @ rng.standard_normal((len(rest), count))
        draws = (prior - psi @ scipy.linalg.cho_solve((self.cholesky, True), at_runs)).T * np.sqrt(variances)
        return np.asarray(draws / (np.sqrt(np.mean(np.sum(draws**2, axis=1))) or 1))
