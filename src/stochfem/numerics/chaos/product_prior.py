"""A Gaussian prior on all the coefficients of a chaos, whose covariance needs no list of terms.

The prior variance of the coefficient of alpha is the product, over the variables with alpha_i > 0, of

    p_i(d) = w_i r_i^(d - 1) / d!^gamma,   d = alpha_i.

The response then has the covariance K(t, t') = product over i of (1 + sum over d of p_i(d) psi_d(t_i) psi_d(t'_i)),
an N x N matrix for N runs, whatever the number of terms. Among many variables, the weak ones share a single factor of
this product. They then interact with the others but not with each other, and cost one matrix product between them.

A feature is one polynomial psi_d of one variable i, and an array named `priors` holds p_i(d) for each feature.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.chaos.gaussian_process import JITTER, noisy_cholesky
from stochfem.numerics.chaos.indices import Terms
from stochfem.numerics.probability.polynomials import Family

# In a list of a term's features, this stands for none.
_NO_FEATURE = -1
# The standard deviations of the weak priors that draw each log w and each log r towards their means.
_LOG_W_STD = 4.0
_LOG_R_STD = 3.0
# This floor on the logarithm of a prior variance keeps it from underflowing.
_LEAST_LOG_PRIOR = -80
# Starting points of the optimiser, from a nearly linear and exact response to a rough and noisy one. Each has the ratio
# of w to the variable's share of the variance, log r, and the logarithm of the noise.
_STARTS = ((0.02, -3.5, -18), (0.05, -2.5, -10), (0.5, -1, -10), (0.3, -1.5, -3))
_FIRST_GAMMA = 0.3
# The optimiser's bounds, which keep the covariance matrix within the range and the precision of floating point.
_LOG_W_BOUNDS = (-25, 3)
_LOG_R_BOUNDS = (-14, 1)
_GAMMA_BOUNDS = (-1, 3)
_LOG_NOISE_BOUNDS = (-34, 3)


@dataclass(frozen=True)
class Features:
    """The polynomials of one variable from which the prior builds its terms.

    Feature k has the degree `degrees[k]` in the variable `variables[k]`. Each slice in `factors` holds the features of
    one factor of the covariance, and a term takes at most one feature from each.
    """

    families: Sequence[Family]
    variables: Array
    degrees: Array
    factors: list[slice]

    @classmethod
    def from_degrees(cls, families: Sequence[Family], strong: dict[int, int], weak: dict[int, int]) -> "Features":
        """Return the features of the variables in `strong` and `weak`, which map each to its highest degree.

        Each strong variable has a factor of its own, and all the weak ones share one.
        """
        highest = strong | weak
        sizes = list(strong.values())
        if weak:
            sizes.append(sum(weak.values()))
        ends = np.cumsum([0, *sizes]).tolist()
        return cls(
            families,
            variables=np.repeat(list(highest), list(highest.values())),
            degrees=np.concatenate([np.arange(1, degree + 1) for degree in highest.values()]),
            factors=list(map(slice, ends, ends[1:])),
        )

    def table(self, points: Array) -> Array:
        """Return the value of every feature at the standardised points, shape (features, points)."""
        last_of_variable = np.flatnonzero(np.r_[self.degrees[1:] == 1, True])
        highest = zip(self.variables[last_of_variable], self.degrees[last_of_variable], strict=True)
        return np.concatenate([self.families[i].table(points[i], degree) for i, degree in highest])

    def covariance(self, priors: Array, first: Array, second: Array) -> Array:
        """Return the prior covariance K of the response between two sets of points, each given by its `table`."""
        matrix = np.ones((first.shape[1], second.shape[1]))
        for part in self.factors:
            factor = (first[part] * priors[part, None]).T @ second[part]
            factor += 1
            matrix *= factor
        return matrix

    def leading_terms(self, priors: Array, count: int) -> tuple[Terms, Array]:
        """Return at most `count` terms with the largest prior variances, the constant first, and those variances."""
        # The terms grow from the constant, one factor at a time. A row of `term_features` lists a term's features.
        term_features = np.zeros((1, 0), dtype=np.int32)
        variances = np.ones(1)
        for part in self.factors:
            parents, added, variances = _leading_extensions(variances, priors, part, count)
            extended = np.column_stack([term_features[parents], added])
            # A descending sort moves the padding to the last columns, which are dropped if they hold nothing else.
            extended = -np.sort(-extended, axis=1)
            term_features = extended[:, (extended != _NO_FEATURE).any(axis=0)]
        return self._as_terms(term_features), variances

    def _as_terms(self, term_features: Array) -> Terms:
        """Return the terms that are the products of the features listed in each row."""
        is_feature = term_features != _NO_FEATURE
        variables = np.where(is_feature, self.variables[term_features], len(self.families))
        degrees = np.where(is_feature, self.degrees[term_features], 0)
        order = np.argsort(variables, axis=1)
        variables = np.take_along_axis(variables, order, axis=1)
        degrees = np.take_along_axis(degrees, order, axis=1)
        return Terms(variables * (degrees > 0), degrees)


def _leading_extensions(variances: Array, priors: Array, factor: slice, count: int) -> tuple[Array, Array, Array]:
    """Return the `count` products of an existing term and at most one feature of `factor` with the largest variances.

    `variances` are those of the existing terms. The three results give, for each product, the index of its existing
    term, its added feature or `_NO_FEATURE`, and its prior variance. The constant stays first.
    """
    options = np.r_[_NO_FEATURE, factor.start + np.argsort(-priors[factor], kind="stable")]
    ranked_terms = np.argsort(-variances, kind="stable")
    # With both lists descending, the j-th option can be among the largest only with the first count / j terms.
    terms_per_option = np.minimum(len(variances), count // np.r_[1, 1 : len(options)] + 1)
    parents = np.concatenate([ranked_terms[:size] for size in terms_per_option])
    added = np.repeat(options, terms_per_option)
    # The index _NO_FEATURE picks the 1 that is appended here.
    products = variances[parents] * np.r_[priors, 1][added]
    is_constant = (parents == 0) & (added == _NO_FEATURE)
    if not is_constant.any():
        parents = np.r_[0, parents]
        added = np.r_[_NO_FEATURE, added]
        products = np.r_[1, products]
        is_constant = np.r_[True, is_constant]
    kept = np.argsort(-np.where(is_constant, np.inf, products), kind="stable")[:count]
    return parents[kept], added[kept], products[kept]


class Evidence:
    """The objective that chooses the prior's parameters: minus their log posterior density, given the runs.

    The parameters are log w for each variable, log r for each variable, gamma, and the logarithm of a noise variance.
    The overall scale of the covariance is set to its most likely value. Weak priors draw each log w and log r towards
    their means, which keeps a small design from deciding too much. `table` holds the features at the runs.
    """

    def __init__(self, features: Features, table: Array, y: Array) -> None:
        self.features = features
        self.table = table
        self.y = y
        self.variables, self._variable_of_feature = np.unique(features.variables, return_inverse=True)
        self._log_factorials = scipy.special.gammaln(features.degrees + 1)
        # The upper triangle of K is worked through in strips that are small enough for the processor's cache. Each has
        # its rows, its columns, and a buffer for the values of every factor there.
        self._strips = []
        for rows in blocks(len(y), 64):
            buffer = np.empty((len(features.factors), rows.stop - rows.start, len(y) - rows.start))
            self._strips.append((rows, slice(rows.start, None), buffer))

    def priors_and_noise(self, parameters: Array) -> tuple[Array, float]:
        """Return the prior variance of each feature and the noise variance that these parameters give."""
        log_w, log_r = parameters[:-2].reshape(2, -1)[:, self._variable_of_feature]
        gamma, log_noise = parameters[-2:]
        log_priors = log_w + (self.features.degrees - 1) * log_r - gamma * self._log_factorials
        return np.exp(np.maximum(log_priors, _LEAST_LOG_PRIOR)), float(np.exp(log_noise))

    def _upper_covariance(self, scaled_table: Array) -> Array:
        """Return the upper triangle of K at the runs, and leave the values of its factors in the strips' buffers.

        `scaled_table` holds each feature at the runs times the square root of its prior variance.
        """
        runs = len(self.y)
        tables = [np.vstack([scaled_table[part], np.ones(runs)]) for part in self.features.factors]
        covariance = np.zeros((runs, runs))
        for rows, columns, factors in self._strips:
            for factor, table in zip(factors, tables, strict=True):
                # The copy makes this a general product, which is quicker here than the symmetric one.
                np.matmul(table[:, rows].T.copy(), table[:, columns], out=factor)
            covariance[rows, columns] = factors.prod(axis=0)
        return covariance

    def _derivatives_by_log_priors(self, scaled_table: Array, covariance: Array, by_entry: Array) -> Array:
        """Return the objective's derivative by the logarithm of each feature's prior variance.

        `by_entry` is its derivative by each entry of the upper triangle of K. This must follow `_upper_covariance`,
        whose buffers it reads and overwrites.
        """
        derivatives = np.zeros(len(scaled_table))
        for rows, columns, factors in self._strips:
            np.divide(by_entry[rows, columns] * covariance[rows, columns], factors, out=factors)
            for factor, part in zip(factors, self.features.factors, strict=True):
                derivatives[part] += np.vecdot(scaled_table[part, rows] @ factor, scaled_table[part, columns])
        return derivatives

    def __call__(self, parameters: Array) -> tuple[float, Array]:
        """Return minus the log posterior density of the parameters, and its gradient."""
        lapack = scipy.linalg.lapack
        runs = len(self.y)
        priors, noise = self.priors_and_noise(parameters)
        scaled_table = self.table * np.sqrt(priors)[:, None]
        covariance = self._upper_covariance(scaled_table)
        cholesky = noisy_cholesky(covariance, noise)
        weights = lapack.dpotrs(cholesky, self.y, lower=1)[0]
        scale = self.y @ weights / runs

        # The weak priors add a penalty on the offsets of log w and log r from their means.
        log_w_and_r = parameters[:-2].reshape(2, -1)
        offsets = log_w_and_r - log_w_and_r.mean(axis=1, keepdims=True)
        penalty_gradient = offsets / np.array([[_LOG_W_STD], [_LOG_R_STD]]) ** 2
        penalty = (penalty_gradient * offsets).sum() / 2
        value = runs / 2 * np.log(scale) + np.log(cholesky.diagonal()).sum() + penalty

        # Each `by_` array is a derivative of the value. By an entry of the upper triangle of K, it is that entry of
        # K^-1 - weights weights^T / scale, halved on the diagonal.
        inverse = lapack.dpotri(cholesky, lower=1)[0]
        by_entry = scipy.linalg.blas.dsyr(-1 / scale, weights, lower=1, a=inverse, overwrite_a=1).T
        by_log_noise = noise * np.trace(by_entry) / 2
        by_entry[np.diag_indices(runs)] *= (1 + JITTER) / 2
        by_feature = self._derivatives_by_log_priors(scaled_table, covariance, by_entry)
        by_log_w = np.bincount(self._variable_of_feature, by_feature)
        by_log_r = np.bincount(self._variable_of_feature, by_feature * (self.features.degrees - 1))
        by_log_w_and_r = np.array([by_log_w, by_log_r]) + penalty_gradient
        by_gamma = -by_feature @ self._log_factorials
        return value, np.r_[by_log_w_and_r.ravel(), by_gamma, by_log_noise]

    def most_probable_parameters(self, shares: Array) -> Array:
        """Return the parameters with the highest posterior density, found by L-BFGS-B from the best of a few starts.

        `shares` is a first guess at each variable's share of the variance.
        """
        count = len(self.variables)
        positive_shares = shares[self.variables] + 0.01 / count
        starts = [
            np.r_[np.log(ratio * positive_shares), np.full(count, log_r), _FIRST_GAMMA, log_noise]
            for ratio, log_r, log_noise in _STARTS
        ]
        start = min(starts, key=lambda parameters: self(parameters)[0])
        # The first step of L-BFGS-B is the whole gradient, so the objective is scaled to make that a modest one.
        scale = max(1, np.abs(self(start)[1]).max())

        def scaled_objective(parameters: Array) -> tuple[float, Array]:
            """Return the objective and its gradient, both divided by `scale`."""
            value, gradient = self(parameters)
            return value / scale, gradient / scale

        result = scipy.optimize.minimize(
            scaled_objective,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=[_LOG_W_BOUNDS] * count + [_LOG_R_BOUNDS] * count + [_GAMMA_BOUNDS, _LOG_NOISE_BOUNDS],
            options={"maxiter": 100, "maxfun": 150, "ftol": 1e-3 / scale, "gtol": 0.05 / scale, "maxcor": 20},
        )
        return np.asarray(result.x)
