"""A Bayesian chaos from the values and the gradients of the runs. y has mean 0 and unit variance.

A derivative is one more linear observation of the coefficients, and involves only the terms that have its variable. So
the normal equations come from small blocks, however many variables there are. A linear term has a wide prior. Any
other has the prior variance

    exp(s + k [it has one variable] + sum over its variables of (w_i + (alpha_i - 1) r_i - gamma log alpha_i!)),

and the values and each variable's derivatives have a noise variance of their own. MacKay's fixed-point iteration finds
all those, and in each round the terms are those of largest prior variance.

The observations form 1 + variables blocks: first the values, and then the derivatives by each variable.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.chaos.expansion import Expansion
from stochfem.numerics.chaos.gaussian_process import scale_to_unit_error
from stochfem.numerics.chaos.indices import Terms, hyperbolic_indices, union
from stochfem.numerics.chaos.product_prior import Features
from stochfem.numerics.probability.polynomials import Family

# The number of terms in each round, besides the linear ones. Early rounds only tune the prior, and need fewer.
_TERMS_PER_ROUND = (400, 400, 600, 600, 900, 900, 1400)
# Leaving out a run costs a solve with all its derivatives, so only so many of the first runs are tested.
MAX_TESTED_RUNS = 100
# The prior variance of the constant, which is wide beside the unit variance of y.
_CONSTANT_VARIANCE = 100
# The first noise variance of a block is this share of the variance that a linear fit would leave in it.
_FIRST_NOISE_SHARE = 0.03
# This floor on a noise variance keeps the normal equations solvable when the fit is exact.
_LEAST_NOISE = 1e-14
# How far the prior's parameters may stray from their first guesses, as standard deviations: each w, each r, and then
# s, k, gamma and the part of r that all variables share.
_W_STD = 1.5
_R_STD = 1.5
_SHARED_STDS = (10, 3, 1, 3)
# The first guesses at k, gamma and the shared part of r.
_FIRST_SHARED = (-1, 0.3, -2.5)
# In each round the parameters take this many Newton steps, none of which changes one by more than the limit.
_NEWTON_STEPS = 4
_LONGEST_STEP = 1.5


class _Block(NamedTuple):
    """One block of observations: the values of y at the runs, or its derivatives by one variable.

    `terms` lists the rows of the terms that contribute, and `matrix` holds their values or their derivatives at the
    runs, shape (those terms, runs).
    """

    terms: Array
    matrix: Array
    observed: Array


def _polynomial_tables(families: Sequence[Family], points: Array, degree: int) -> tuple[Array, Array]:
    """Return the values and derivatives of each variable's polynomials, both shape (variables, degree + 1, runs)."""
    shape = (len(families), degree + 1, points.shape[1])
    values = np.ones(shape)
    derivatives = np.zeros(shape)
    for i, family in enumerate(families):
        family.table(points[i], degree, out=values[i, 1:])
        derivatives[i, 1:] = family.derivatives(points[i], values[i, 1:])
    return values, derivatives


def _observation_blocks(terms: Terms, values: Array, derivatives: Array, observed: Array) -> list[_Block]:
    """Return the block of the values, and then the block of the derivatives by each variable, for these terms.

    `values` and `derivatives` come from `_polynomial_tables`. `observed` has shape (1 + variables, runs).
    """
    factors = values[terms.variables, terms.degrees]
    # The derivative of a term by its k-th variable is that factor's derivative times all the other factors.
    width = terms.degrees.shape[1]
    term_derivatives = np.stack([np.delete(factors, k, axis=1).prod(axis=1) for k in range(width)], axis=1)
    term_derivatives *= derivatives[terms.variables, terms.degrees]
    rows, columns = np.nonzero(terms.degrees)
    variables = terms.variables[rows, columns]
    ends = np.cumsum(np.bincount(variables, minlength=len(values)))
    entries_by_variable = np.split(np.argsort(variables, kind="stable"), ends[:-1])
    blocks = [_Block(np.arange(len(terms)), factors.prod(axis=1), observed[0])]
    for i, entries in enumerate(entries_by_variable):
        blocks.append(_Block(rows[entries], term_derivatives[rows[entries], columns[entries]], observed[1 + i]))
    return blocks


class _Prior:
    """The prior variances of the terms that are not linear, with the parameters that the runs tune.

    The `parameters` are w for each variable, r for each variable, and then s, k, gamma and a part of r that all share.
    """

    def __init__(self, families: Sequence[Family], derivative_variances: Array, degree: int) -> None:
        """Make a first guess from the variance of each derivative, which shows how far its variable is from linear."""
        self._families = families
        self._degree = degree
        count = len(families)
        total = derivative_variances.sum()
        first_w = np.log(0.1 * derivative_variances / total)
        first_s = np.log(50 * total)
        self._first_guess = np.r_[first_w, np.zeros(count), first_s, _FIRST_SHARED]
        self._precisions = np.r_[np.full(count, _W_STD), np.full(count, _R_STD), _SHARED_STDS] ** -2.0
        self.parameters = self._first_guess.copy()

    def log_variance_matrix(self, terms: Terms) -> Any:
        """Return the sparse matrix whose product with the parameters gives the terms' log prior variances."""
        count = len(self._families)
        rows, columns = np.nonzero(terms.degrees)
        variables = terms.variables[rows, columns]
        degrees_above_one = terms.degrees[rows, columns] - 1.0
        entries = np.r_[np.ones(len(rows)), degrees_above_one]
        places = (np.r_[rows, rows], np.r_[variables, count + variables])
        for_w_and_r = scipy.sparse.coo_array((entries, places), shape=(len(terms), 2 * count))
        log_factorials = scipy.special.gammaln(terms.degrees + 1).sum(axis=1)
        for_shared = np.column_stack(
            [np.ones(len(terms)), terms.ranks == 1, -log_factorials, np.bincount(rows, degrees_above_one)]
        )
        return scipy.sparse.hstack([for_w_and_r, scipy.sparse.coo_array(for_shared)], format="csr")

    def variances(self, log_variance_matrix: Any) -> Array:
        """Return the prior variances of the terms for which `log_variance_matrix` was built."""
        return np.asarray(np.exp(np.clip(log_variance_matrix @ self.parameters, -60, 3)))

    def leading_terms(self, count: int) -> Terms:
        """Return at most `count` terms of total degree 2 or more that have the largest prior variances."""
        w, r = self.parameters[:-4].reshape(2, -1)
        gamma, shared_r = self.parameters[-2:]
        ranked_variables = np.argsort(-w, kind="stable").tolist()
        features = Features.from_degrees(self._families, dict.fromkeys(ranked_variables, self._degree), {})
        variables = features.variables
        degrees = features.degrees
        log_priors = w[variables] + (degrees - 1) * (r[variables] + shared_r)
        log_priors -= gamma * scipy.special.gammaln(degrees + 1)
        products, _ = features.leading_terms(np.exp(log_priors.clip(-80, 2)), count + 2 * len(w))
        # That search knows nothing of k, so all the terms in one variable are candidates as well.
        in_one_variable = Terms(variables[:, None].astype(np.int32), degrees[:, None].astype(np.int32))
        terms = union(products, in_one_variable)
        terms = terms[terms.degrees.sum(axis=1) > 1]
        largest_first = np.argsort(-self.log_variance_matrix(terms) @ self.parameters, kind="stable")
        return terms[largest_first[:count]]

    def update(self, log_variance_matrix: Any, squares: Array, determined: Array) -> None:
        """Move the parameters by a few Newton steps, so that the prior variances match the fitted coefficients.

        `squares` are the coefficients' squared posterior means. `determined` says, from 0 to 1, how far the data and
        not the prior have set each one. At MacKay's fixed point, a prior variance is about square / determined.
        """
        matrix = log_variance_matrix
        for _ in range(_NEWTON_STEPS):
            ratios = squares / self.variances(matrix)
            gradient = matrix.T @ (ratios - determined) / 2 - self._precisions * (self.parameters - self._first_guess)
            weighted = matrix * np.maximum(ratios, determined)[:, None]
            curvature = (matrix.T @ weighted).toarray() / 2 + np.diag(self._precisions)
            step = np.linalg.solve(curvature, gradient)
            self.parameters += step / max(1, np.abs(step).max() / _LONGEST_STEP)


def _posterior(blocks: list[_Block], prior_variances: Array, noises: Array) -> tuple[Array, Array]:
    """Return the posterior mean of the coefficients, and a lower triangular T for which T^T T is their covariance.

    `noises` holds the noise variance of each block.
    """
    lapack = scipy.linalg.lapack
    size = len(prior_variances)
    precision = np.diag(1 / prior_variances)
    right_side = np.zeros(size)
    for block, noise in zip(blocks, noises, strict=True):
        entries = np.ix_(block.terms, block.terms) if len(block.terms) < size else ...
        precision[entries] += (block.matrix / noise) @ block.matrix.T
        right_side[block.terms] += block.matrix @ block.observed / noise
    # The matrix is scaled to a unit diagonal, to which just enough is added for round-off not to spoil the factor.
    scales = precision.diagonal() ** -0.5
    precision *= np.outer(scales, scales)
    for jitter in 1e-14 * 100.0 ** np.arange(7):
        factor, failed = lapack.dpotrf(precision.T + jitter * np.eye(size), lower=1, overwrite_a=1)
        if not failed:
            break
    mean = scales * lapack.dpotrs(factor, scales * right_side, lower=1)[0]
    return mean, lapack.dtrtri(factor, lower=1, overwrite_c=1)[0] * scales


def _updated_noises(blocks: list[_Block], mean: Array, covariance_root: Array, noises: Array, counts: Array) -> Array:
    """Return a new noise variance for each block: its residual sum of squares over its remaining degrees of freedom.

    `counts` holds the number of observations in each block, of which the fit has used some up.
    """
    covariance = covariance_root.T @ covariance_root
    updated = []
    for block, noise, count in zip(blocks, noises, counts, strict=True):
        block_covariance = covariance[np.ix_(block.terms, block.terms)] if len(block.terms) < len(mean) else covariance
        used_up = np.sum(block.matrix * (block_covariance @ block.matrix)) / noise
        sum_of_squares = np.sum((block.observed - mean[block.terms] @ block.matrix) ** 2)
        # One further observation, with half the present noise, keeps a noise from collapsing to zero.
        updated.append((sum_of_squares + 0.5 * noise) / (max(count - used_up, 0) + 1))
    return np.maximum(updated, _LEAST_NOISE)


def _loo_residuals(blocks: list[_Block], mean: Array, covariance_root: Array, noises: Array) -> Array:
    """Return the residuals of the first runs when each is left out with its gradient, shape (1 + variables, runs).

    They are (I - A C A^T N^-1)^-1 r, for a run's rows A, noises N and residuals r, and the posterior covariance C.
    """
    covariance = covariance_root.T @ covariance_root
    stds = np.sqrt(noises)
    observed = np.array([block.observed for block in blocks])
    # For one run, N^(-1/2) A is a sparse matrix with a row for each block.
    entries = np.concatenate([block.matrix / std for block, std in zip(blocks, stds, strict=True)])
    columns = np.concatenate([block.terms for block in blocks])
    row_ends = np.cumsum([0, *(len(block.terms) for block in blocks)])
    residuals = []
    for run in range(min(observed.shape[1], MAX_TESTED_RUNS)):
        rows = scipy.sparse.csr_array((entries[:, run], columns, row_ends), shape=(len(blocks), len(mean)))
        one_minus_leverage = (1 + 1e-12) * np.eye(len(blocks)) - rows @ (rows @ covariance).T
        residuals.append(stds * np.linalg.solve(one_minus_leverage, observed[:, run] / stds - rows @ mean))
    return np.array(residuals).T


def _degree_limit(variables: int) -> int:
    """Return the highest degree to offer in one variable, which is lower the more variables there are."""
    if variables <= 3:
        return 16
    return 10 if variables <= 24 else 6


def _residual_trend(psi: Array, variables: int, residuals: Array) -> Array:
    """Return a unit vector over the terms, with each linear term's product with the residuals and 0 for the others.

    `psi` holds the terms at the runs, the constant and the linear ones first. `residuals` are those of the first runs.
    """
    linear = slice(1, 1 + variables)
    trend = np.zeros(len(psi))
    trend[linear] = psi[linear, : len(residuals)] @ residuals
    return np.asarray(trend / (np.linalg.norm(trend) or 1))


@dataclass(frozen=True)
class GradientFit:
    """A Bayesian chaos that is fitted to values and gradients. The first `MAX_TESTED_RUNS` runs are the tested ones."""

    expansion: Expansion
    """The posterior mean."""
    covariance_root: Array
    """A lower triangular T for which T^T T is the posterior covariance of the coefficients."""
    loo_residuals: Array
    """The leave-one-out residuals of the value and of each derivative, shape (1 + variables, tested runs)."""
    has_gradient: Array
    """A mask of the tested runs that have a gradient."""
    residual_trend: Array
    """A unit vector over the terms, which says how the values' residuals correlate with the linear terms."""

    @classmethod
    def fit(cls, families: Sequence[Family], points: Array, y: Array, gradients: Array, degree: int) -> "GradientFit":
        """Return the chaos that is fitted to the values y and their gradients by the standardised variables.

        `points` and `gradients` have shape (variables, runs), with NaN in a run that has no gradient. `degree` limits
        the degree in each single variable.
        """
        variables = len(families)
        has_gradient = np.isfinite(gradients.sum(axis=0))
        degree = max(2, min(degree, _degree_limit(variables)))
        values, derivatives = _polynomial_tables(families, points, degree)
        # A run without a gradient gets zeros on both sides of its equations, which then observe nothing.
        derivatives = derivatives * has_gradient
        observed = np.vstack([y, np.where(has_gradient, gradients, 0)])
        counts = np.r_[len(y), np.full(variables, has_gradient.sum())]

        # The small additions keep every variance positive, even that of a variable which has no effect.
        known_gradients = gradients[:, has_gradient]
        linear_variances = np.mean(known_gradients**2, axis=1) + 1e-20
        derivative_variances = known_gradients.var(axis=1)
        derivative_variances = derivative_variances + 1e-9 * derivative_variances.max() + 1e-20
        nonlinear_variances = np.r_[derivative_variances.sum() / 2, derivative_variances]
        noises = np.maximum(_FIRST_NOISE_SHARE * nonlinear_variances, _LEAST_NOISE)
        prior = _Prior(families, derivative_variances, degree)

        linear = hyperbolic_indices(variables, 1)
        for size in _TERMS_PER_ROUND:
            nonlinear = prior.leading_terms(min(size, 2 * observed.size))
            terms = union(linear, nonlinear)
            log_variance_matrix = prior.log_variance_matrix(nonlinear)
            variances = prior.variances(log_variance_matrix)
            blocks = _observation_blocks(terms, values, derivatives, observed)
            mean, root = _posterior(blocks, np.r_[_CONSTANT_VARIANCE, linear_variances, variances], noises)
            if size != _TERMS_PER_ROUND[-1]:
                posterior_variances = np.einsum("ij,ij->j", root, root)[len(linear) :]
                determined = np.maximum(1 - posterior_variances / variances, 0)
                prior.update(log_variance_matrix, mean[len(linear) :] ** 2, determined)
                noises = _updated_noises(blocks, mean, root, noises, counts)

        residuals = _loo_residuals(blocks, mean, root, noises)
        trend = _residual_trend(blocks[0].matrix, variables, residuals[0])
        return cls(Expansion(families, terms, mean), root, residuals, has_gradient[:MAX_TESTED_RUNS], trend)

    @property
    def inconsistent_share(self) -> float:
        """The share of the values' mean squared residual that the residuals of the gradients cannot account for.

        By Poincare's inequality a function's variance is at most about the mean square of its gradient. Any more comes
        from noise, a jump, or gradients that are not those of the values.
        """
        in_values = np.mean(self.loo_residuals[0] ** 2)
        in_gradients = np.mean(self.loo_residuals[1:, self.has_gradient] ** 2, axis=1).sum()
        return float(1 - in_gradients / in_values) if in_values > in_gradients else 0.0

    def trimmed(self, tolerance: float, count: int, rng: np.random.Generator) -> tuple[Expansion, Callable[[], Array]]:
        """Return the expansion without its smallest terms, and a function that draws changes of its coefficients.

        The squares of the dropped coefficients sum to at most `tolerance`.
        """
        full = self.expansion
        smallest_first = 1 + np.argsort(np.abs(full.coefficients[1:]), kind="stable")
        is_needed = np.cumsum(full.coefficients[smallest_first] ** 2) > tolerance
        kept = np.r_[0, smallest_first[is_needed][::-1]]
        expansion = Expansion(full.families, full.terms[kept], full.coefficients[kept])
        return expansion, lambda: self._draws(kept, count, rng)

    def _draws(self, kept: Array, count: int, rng: np.random.Generator) -> Array:
        """Return random changes of the `kept` coefficients, shape (count, kept).

        They are posterior draws, scaled to a mean squared error of 1, plus an allowance for wrong gradients.
        """
        root = self.covariance_root
        draws = scale_to_unit_error(rng.standard_normal((count, len(root))) @ root[:, kept])
        # Wrong gradients scale the whole expansion, or tilt it along the trend of the values' residuals.
        scaling = self.expansion.coefficients / (self.expansion.std or 1)
        directions = np.array([scaling, self.residual_trend])[:, kept[1:]]
        draws[:, 1:] += np.sqrt(self.inconsistent_share / 2) * rng.standard_normal((count, 2)) @ directions
        return draws
