"""A Gaussian prior on all the coefficients of a chaos, whose covariance needs no list of terms.

The coefficient of alpha has the prior variance: product, over the variables with alpha_i > 0, of

    p_i(d) = w_i r_i^(d - 1) / d!^gamma,   d = alpha_i.

The response then has the covariance K(t, t') = product over i of (1 + sum over d of p_i(d) psi_d(t_i) psi_d(t'_i)),
an N x N matrix whatever the number of terms. Among many variables, the weak ones share a single factor: they then
interact with the others but not with each other, and cost one matrix product between them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.chaos.indices import Terms
from stochfem.numerics.probability.polynomials import Family

# Relative to the diagonal: enough to outweigh the round-off in the covariance.
JITTER = 1e-13


@dataclass(frozen=True)
class Features:
    """The univariate polynomials of the prior.

    Feature k has `variables[k]` and `degrees[k]`; `factors` are slices of them.
    """

    families: Sequence[Family]
    variables: Array
    degrees: Array
    factors: list[slice]

    @classmethod
    def of(cls, families: Sequence[Family], strong: dict[int, int], weak: dict[int, int]) -> "Features":
        """`strong` and `weak` give the highest degree of each variable."""
        degrees = strong | weak
        sizes = list(strong.values())
        if weak:
            sizes.append(sum(weak.values()))
        ends = np.cumsum([0, *sizes]).tolist()
        return cls(
            families,
            np.repeat(list(degrees), list(degrees.values())),
            np.concatenate([np.arange(1, degree + 1) for degree in degrees.values()]),
            list(map(slice, ends, ends[1:])),
        )

    def table(self, germs: Array) -> Array:
        """Shape (features, points)."""
        last = np.flatnonzero(np.r_[self.degrees[1:] == 1, True])
        return np.concatenate(
            [self.families[i].table(germs[i], d) for i, d in zip(self.variables[last], self.degrees[last], strict=True)]
        )

    def covariance(self, priors: Array, first: Array, second: Array) -> Array:
        """Between the points of two tables."""
        matrix = np.ones((first.shape[1], second.shape[1]))
        for part in self.factors:
            factor = (first[part] * priors[part, None]).T @ second[part]
            factor += 1
            matrix *= factor
        return matrix

    def leading_terms(self, priors: Array, count: int) -> tuple[Terms, Array]:
        """The terms with the largest prior variances, the constant first, and those variances."""
        variances, chosen = np.ones(1), np.zeros((1, 0), dtype=np.int32)
        for part in self.factors:
            options = np.r_[-1, part.start + np.argsort(-priors[part], kind="stable")]
            # With both lists descending, the j-th option can be among the leaders only with the first count / j terms.
            order, reach = (
                np.argsort(-variances, kind="stable"),
                np.minimum(len(variances), count // np.r_[1, 1 : len(options)] + 1),
            )
            earlier, option = np.concatenate([order[:n] for n in reach]), np.repeat(options, reach)
            products = variances[earlier] * np.r_[priors, 1][option]
            constant = (earlier == 0) & (option == -1)
            if not constant.any():
                earlier, option, products, constant = (
                    np.r_[0, earlier],
                    np.r_[-1, option],
                    np.r_[1, products],
                    np.r_[True, constant],
                )
            kept = np.argsort(-np.where(constant, np.inf, products), kind="stable")[:count]
            chosen = -np.sort(-np.column_stack([chosen[earlier[kept]], option[kept]]), axis=1)
            variances, chosen = products[kept], chosen[:, (chosen >= 0).any(axis=0)]
        variables = np.where(chosen >= 0, self.variables[chosen], len(self.families))
        order = np.argsort(variables, axis=1)
        degrees = np.take_along_axis(np.where(chosen >= 0, self.degrees[chosen], 0), order, axis=1)
        return Terms(np.take_along_axis(variables, order, axis=1) * (degrees > 0), degrees), variances


class Evidence:
    """Minus the log posterior of the prior's parameters, with the overall scale profiled out.

    The parameters are log w and log r for each variable, gamma, and the log of a noise variance. Weak priors draw
    each log w and log r towards their means, which keeps a small design from deciding too much.
    """

    W_SPREAD, R_SPREAD = 4.0, 3.0

    def __init__(self, features: Features, table: Array, y: Array) -> None:
        self.features, self.table, self.y = features, table, y
        self.variables, self._owner = np.unique(features.variables, return_inverse=True)
        self._log_factorials = scipy.special.gammaln(features.degrees + 1)
        # Strips of the upper triangle, each small enough for the processor's cache, with its factors.
        self._strips = [
            (
                rows,
                slice(rows.start, None),
                np.empty((len(features.factors), rows.stop - rows.start, len(y) - rows.start)),
            )
            for rows in blocks(len(y), 64)
        ]

    def split(self, parameters: Array) -> tuple[Array, float]:
        """The prior variance of each feature, and the noise."""
        log_w, log_r = parameters[:-2].reshape(2, -1)[:, self._owner]
        log_priors = log_w + (self.features.degrees - 1) * log_r - parameters[-2] * self._log_factorials
        return np.exp(np.maximum(log_priors, -80)), float(np.exp(parameters[-1]))

    def __call__(self, parameters: Array) -> tuple[float, Array]:
        (priors, noise), runs, lapack = self.split(parameters), len(self.y), scipy.linalg.lapack
        scaled = self.table * np.sqrt(priors)[:, None]
        tables = [np.vstack([scaled[part], np.ones(runs)]) for part in self.features.factors]
        covariance = np.zeros((runs, runs))
        for rows, columns, factors in self._strips:
            for factor, table in zip(factors, tables, strict=True):
                # The copy makes this a general product, which is quicker here than the symmetric one.
                np.matmul(table[:, rows].T.copy(), table[:, columns], out=factor)
            covariance[rows, columns] = factors.prod(axis=0)
        cholesky = factorise(covariance, noise)
        weights = lapack.dpotrs(cholesky, self.y, lower=1)[0]
        scale = self.y @ weights / runs
        # The derivative of the objective by each entry of the upper triangle.
        inverse = lapack.dpotri(cholesky, lower=1)[0]
        slopes = scipy.linalg.blas.dsyr(-1 / scale, weights, lower=1, a=inverse, overwrite_a=1).T
        by_noise = noise * np.trace(slopes) / 2
        slopes[np.diag_indices(runs)] *= (1 + JITTER) / 2
        by_feature = np.zeros(len(priors))
        for rows, columns, factors in self._strips:
            np.divide(slopes[rows, columns] * covariance[rows, columns], factors, out=factors)
            for factor, part in zip(factors, self.features.factors, strict=True):
                by_feature[part] += np.vecdot(scaled[part, rows] @ factor, scaled[part, columns])
        offsets = parameters[:-2].reshape(2, -1)
        offsets = offsets - offsets.mean(axis=1, keepdims=True)
        pulls = offsets / np.array([[self.W_SPREAD], [self.R_SPREAD]]) ** 2
        value = runs / 2 * np.log(scale) + np.log(cholesky.diagonal()).sum() + (pulls * offsets).sum() / 2
        by_variable = [np.bincount(self._owner, by_feature * factor) for factor in (1, self.features.degrees - 1)]
        return value, np.r_[(by_variable + pulls).ravel(), -by_feature @ self._log_factorials, by_noise]

    def maximise(self, shares: Array) -> Array:
        """`shares` is a first guess at each variable's share of the variance."""
        count = len(self.variables)
        starts = [
            np.r_[np.log(size * (shares[self.variables] + 0.01 / count)), np.full(count, decay), 0.3, noise]
            for size, decay, noise in ((0.02, -3.5, -18), (0.05, -2.5, -10), (0.5, -1, -10), (0.3, -1.5, -3))
        ]
        start = min(starts, key=lambda parameters: self(parameters)[0])
        bounds = [(-25, 3)] * count + [(-14, 1)] * count + [(-1, 3), (-34, 3)]
        # The first step of L-BFGS-B is the whole gradient, so the objective is scaled to make that a modest one.
        scale = max(1, np.abs(self(start)[1]).max())

        def scaled(parameters: Array) -> tuple[float, Array]:
            value, gradient = self(parameters)
            return value / scale, gradient / scale

        return np.asarray(
            scipy.optimize.minimize(
                scaled,
                start,
                jac=True,
                method="L-BFGS-B",
                bounds=bounds,
                options={"maxiter": 100, "maxfun": 150, "ftol": 1e-3 / scale, "gtol": 0.05 / scale, "maxcor": 20},
            ).x
        )


def factorise(covariance: Array, noise: float) -> Array:
    """The lower Cholesky factor of the covariance with its noise, which is raised if round-off demands it.

    Only the upper triangle is read.
    """
    for boost in 30.0 ** np.arange(10):
        matrix = covariance.copy()
        matrix[np.diag_indices(len(matrix))] += boost * (noise + JITTER * np.abs(covariance.diagonal()))
        cholesky, failed = scipy.linalg.lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
        if not failed:
            break
    return np.asarray(cholesky)


def left_out(cholesky: Array, weights: Array) -> Array:
    """The leave-one-out residuals of a Gaussian process, from the factor of its covariance and K^-1 y."""
    inverse = scipy.linalg.lapack.dtrtri(cholesky, lower=1)[0]
    return np.asarray(weights / np.einsum("ij,ij->j", inverse, inverse))
