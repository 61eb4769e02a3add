"""The Bayesian chaos: the posterior under the prior of `product_prior.py`, and its mean as an ordinary expansion.

With the weights a = (K + noise)^-1 y, the posterior mean of the coefficient of alpha is its prior variance times the
sum over the runs of a_n Psi_alpha(t_n). y has mean 0 and unit variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.chaos.expansion import Expansion, term_values
from stochfem.numerics.chaos.gaussian_process import (
    JITTER,
    loo_residuals,
    noisy_cholesky,
    scale_to_unit_error,
    subset_of_runs,
)
from stochfem.numerics.chaos.indices import Terms, hyperbolic_indices
from stochfem.numerics.chaos.lar import lar
from stochfem.numerics.chaos.product_prior import Evidence, Features
from stochfem.numerics.probability.polynomials import Family

# The fit factorises a matrix of runs by runs, which limits their number.
MAX_RUNS = 6000
# The most terms, besides the constant, that the expansion of the posterior mean keeps.
_MAX_TERMS = 6000
# The numbers of candidate terms that are tried in turn for that expansion.
_CANDIDATE_COUNTS = (1000, 4000, 16_000, 64_000)
# Each factor of the covariance costs a matrix product, so at most this many variables have one of their own.
_MAX_STRONG_VARIABLES = 24
# A few hundred runs are enough to choose the prior's parameters. Within these limits, two are used for each variable.
_RUNS_FOR_PRIOR = (400, 800)


def _first_variance_shares(families: Sequence[Family], points: Array, y: Array) -> Array:
    """Return a first guess at each variable's share of the variance, from a quick additive fit of degree 2.

    The variance that this fit leaves unexplained is shared equally among the variables.
    """
    terms = hyperbolic_indices(len(families), 2, rank=1)
    selection = lar(term_values(families, terms, points), y)
    shares = Expansion(families, terms[selection.rows], selection.coefficients).variance_by_variable()
    return np.minimum(shares, 1) + min(1, selection.corrected_loo) / len(families)


def _choose_features(families: Sequence[Family], shares: Array, degree: int) -> Features:
    """Return the polynomials of the prior, given each variable's share of the variance and the highest degree allowed.

    Degrees go to 10, or to 20 with up to three variables. With more than `_MAX_STRONG_VARIABLES`, only half that number
    are strong. The others go to degree 2 and do not interact with each other.
    """
    ranked = np.argsort(-shares, kind="stable").tolist()
    strong_count = len(ranked) if len(ranked) <= _MAX_STRONG_VARIABLES else _MAX_STRONG_VARIABLES // 2
    highest = min(degree, 20 if len(ranked) <= 3 else 10)
    strong = dict.fromkeys(ranked[:strong_count], highest)
    weak = dict.fromkeys(ranked[strong_count:], min(2, highest))
    return Features.from_degrees(families, strong, weak)


@dataclass(frozen=True)
class Posterior:
    """A Bayesian chaos that is fitted to runs. Calling it gives the posterior mean.

    `priors` holds each feature's prior variance, and `run_points` the standardised runs, shape (variables, runs).
    `cholesky` is the lower factor of K + noise, shape (runs, runs), and `weights` is (K + noise)^-1 y.
    """

    features: Features
    priors: Array
    run_points: Array
    cholesky: Array
    weights: Array

    @classmethod
    def fit(cls, families: Sequence[Family], points: Array, y: Array, degree: int) -> "Posterior":
        """Choose the prior's parameters from the runs, and return the posterior given all of them.

        `degree` limits the degree in each single variable.
        """
        shares = _first_variance_shares(families, points, y)
        features = _choose_features(families, shares, degree)
        table = features.table(points)
        subset = subset_of_runs(len(y), int(np.clip(2 * len(families), *_RUNS_FOR_PRIOR)))
        evidence = Evidence(features, np.ascontiguousarray(table[:, subset]), y[subset])
        priors, noise = evidence.priors_and_noise(evidence.most_probable_parameters(shares))
        cholesky = noisy_cholesky(features.covariance(priors, table, table), noise)
        return cls(features, priors, points, cholesky, scipy.linalg.cho_solve((cholesky, True), y))

    def __call__(self, points: Array) -> Array:
        """Return the posterior mean of y at standardised points, shape (variables, points)."""
        run_table = self.features.table(self.run_points)
        y = np.empty(points.shape[1])
        for part in blocks(len(y), 100_000 // len(self.weights)):
            table = self.features.table(points[:, part])
            y[part] = self.features.covariance(self.priors, table, run_table) @ self.weights
        return y

    def loo_residuals(self) -> Array:
        """Return the leave-one-out residual of each run, with the prior's parameters fixed."""
        return loo_residuals(self.cholesky, self.weights)

    def _weighted_term_sums(self, terms: Terms) -> Array:
        """Return Psi @ weights, where Psi holds these terms at the runs. It is built a block of terms at a time."""
        families = self.features.families
        parts = blocks(len(terms), 2_000_000 // len(self.weights))
        return np.concatenate([term_values(families, terms[part], self.run_points) @ self.weights for part in parts])

    def expansion(self, test_points: Array, tolerance: float) -> tuple[Expansion, Array]:
        """Return the posterior mean as an expansion of its largest terms, and the prior variances of those terms.

        More candidate terms are tried until the mean square of what is dropped, measured at the standardised
        `test_points`, is within `tolerance`, or until the limits on the number of terms are reached.
        """
        exact = self(test_points)
        for count in _CANDIDATE_COUNTS:
            terms, variances = self.features.leading_terms(self.priors, count)
            coefficients = variances * self._weighted_term_sums(terms)
            largest_first = 1 + np.argsort(-np.abs(coefficients[1:]), kind="stable")
            # The variance that is lost by dropping each term together with all the smaller ones.
            truncated_variance = np.cumsum(coefficients[largest_first[::-1]] ** 2)[::-1]
            kept = np.r_[0, largest_first[truncated_variance > tolerance / 2][:_MAX_TERMS]]
            expansion = Expansion(self.features.families, terms[kept], coefficients[kept])
            if len(terms) < count or np.mean((expansion(test_points) - exact) ** 2) <= tolerance:
                break
        return expansion, variances[kept]

    def draws(self, terms: Terms, variances: Array, count: int, rng: np.random.Generator) -> Array:
        """Return posterior draws of the terms' coefficients, less their mean, shape (count, terms).

        `variances` are the terms' prior variances. The draws are scaled to a mean squared error of 1.
        """
        psi = term_values(self.features.families, terms, self.run_points) * np.sqrt(variances)[:, None]
        # Matheron's rule: a draw from the prior, less its own posterior mean. All the other terms and the noise are
        # drawn together at the runs, from the covariance that these terms leave over.
        other_covariance = self.cholesky @ self.cholesky.T
        round_off = JITTER * other_covariance.diagonal().mean()
        other_covariance -= psi.T @ psi
        prior_draws = rng.standard_normal((len(terms), count))
        other_factor = noisy_cholesky(other_covariance, 0.01 * round_off)
        at_runs = psi.T @ prior_draws + other_factor @ rng.standard_normal((len(other_covariance), count))
        posterior_means = psi @ scipy.linalg.cho_solve((self.cholesky, True), at_runs)
        return scale_to_unit_error((prior_draws - posterior_means).T * np.sqrt(variances))
