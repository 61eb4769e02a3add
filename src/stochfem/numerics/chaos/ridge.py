"""Kriging with one oblique direction, and its exact projection on Hermite polynomials.

A resonance is a narrow ridge along some combination of the inputs. A polynomial that is fitted to follow it grows
without bound past the last run. Kriging levels off there, and the projection of a function is no further from it than
zero is.

The kernel is a constant plus three Gaussians, 1 + sum over k of share_k exp(-rate_k |A (t - t')|^2 / 2), which is close
to Matern's 5/2. The matrix A, called the metric, has a diagonal row for each variable and one full row for the ridge.
The parameters are the logarithms of A's diagonal, its last row if it has one, and the logarithm of a noise variance.

y has mean 0 and unit variance. `points` are standard normal variables t, shape (variables, points).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.chaos.expansion import Expansion
from stochfem.numerics.chaos.gaussian_process import loo_residuals, noisy_cholesky, scale_to_unit_error, subset_of_runs
from stochfem.numerics.chaos.indices import Terms
from stochfem.numerics.probability.polynomials import HERMITE

# Beyond these sizes the projection takes too long.
MAX_VARIABLES = 20
MAX_RUNS = 1500
# The shares and the rates of the kernel's Gaussians. `_kernel` relies on each rate being four times the last.
_SHARES = np.array([0.5, 0.4, 0.1])
_RATES = np.array([0.5, 2, 8])
# So many runs are enough to choose the parameters.
_RUNS_FOR_PARAMETERS = 300
# The optimiser's first values and bounds. A diagonal entry of A is one over a correlation length.
_FIRST_LOG_DIAGONAL = -1.5
_FIRST_LOG_NOISE = -5
_LOG_DIAGONAL_BOUNDS = (-7, 1.5)
_RIDGE_BOUNDS = (-5, 5)
_LOG_NOISE_BOUNDS = (-16, 2)
# The most terms of one total degree from which those of the next are built, and the most terms that are kept in all.
_MAX_TERMS_PER_DEGREE = 2000
_MAX_TERMS = 3000
# The projection ends when two further degrees add less variance than this share of the leave-one-out error.
_PROJECTION_TOLERANCE = 0.02


def _kernel(first: Array, second: Array) -> tuple[Array, Array]:
    """Return the kernel matrix between two sets of points A t, and its derivative by -(squared distance) / 2."""
    gaussian = np.exp(-_RATES[0] / 2 * scipy.spatial.distance.cdist(first.T, second.T, "sqeuclidean"))
    values = np.ones_like(gaussian)
    derivatives = np.zeros_like(gaussian)
    for share, rate in zip(_SHARES, _RATES, strict=True):
        values += share * gaussian
        derivatives += share * rate * gaussian
        # The next Gaussian is the fourth power of this one. The floor avoids underflow.
        gaussian = np.square(np.square(np.maximum(gaussian, 1e-30)))
    return values, derivatives


def _metric(parameters: Array, variables: int) -> Array:
    """Return the matrix A that the parameters give: a diagonal matrix, with the ridge's row, if any, below it."""
    diagonal = np.diag(np.exp(parameters[:variables]))
    return np.vstack([diagonal, parameters[variables:-1].reshape(-1, variables)])


def _negative_log_posterior(parameters: Array, points: Array, y: Array) -> tuple[float, Array]:
    """Return minus the log posterior density of the kernel's parameters, and its gradient.

    The variance of the process is set to its most likely value.
    """
    variables, runs = points.shape
    log_diagonal = parameters[:variables]
    ridge = parameters[variables:-1]
    noise = float(np.exp(parameters[-1]))
    mapped = _metric(parameters, variables) @ points
    covariance, kernel_derivatives = _kernel(mapped, mapped)
    cholesky = noisy_cholesky(covariance, noise)
    lower_inverse = scipy.linalg.lapack.dpotri(cholesky, lower=1)[0]
    inverse = lower_inverse + np.tril(lower_inverse, -1).T
    weights = inverse @ y
    variance = y @ weights / runs

    # Weak normal priors: log_diagonal is -2 +- 2, for lengths of about e^2, and a component of the ridge is 0 +- 1/2.
    offsets = log_diagonal + 2
    negative_log_likelihood = runs / 2 * np.log(variance) + np.log(cholesky.diagonal()).sum()
    value = negative_log_likelihood + offsets @ offsets / 8 + 2 * ridge @ ridge

    # Each `by_` array is a derivative of the value, starting with that by the entries of the covariance matrix.
    by_entry = (inverse - np.outer(weights, weights / variance)) / 2
    by_distance = np.multiply(kernel_derivatives, by_entry, out=kernel_derivatives)
    by_metric = 2 * (mapped @ by_distance - mapped * by_distance.sum(axis=1)) @ points.T
    by_log_diagonal = by_metric.diagonal() * np.exp(log_diagonal) + offsets / 4
    by_ridge = by_metric[variables:].ravel() + 4 * ridge
    return value, np.r_[by_log_diagonal, by_ridge, noise * np.trace(by_entry)]


def _most_probable_parameters(start: Array, points: Array, y: Array, steps: int) -> Array:
    """Return the kernel's parameters with the highest posterior density, after at most `steps` steps of L-BFGS-B."""
    variables = len(points)
    ridge_size = len(start) - variables - 1
    result = scipy.optimize.minimize(
        _negative_log_posterior,
        start,
        args=(points, y),
        method="L-BFGS-B",
        jac=True,
        bounds=[_LOG_DIAGONAL_BOUNDS] * variables + [_RIDGE_BOUNDS] * ridge_size + [_LOG_NOISE_BOUNDS],
        options={"maxiter": steps, "ftol": 1e-3},
    )
    return np.asarray(result.x)


def _as_terms(alphas: Array) -> Terms:
    """Return the sparse `Terms` of the dense multi-indices `alphas`, shape (terms, variables)."""
    variables = np.argsort(alphas == 0, axis=1, kind="stable")
    degrees = np.take_along_axis(alphas, variables, axis=1)
    padded = Terms((variables * (degrees > 0)).astype(np.int32), degrees.astype(np.int32))
    # Indexing drops the columns that hold only padding.
    return padded[:]


def _find_rows(wanted: Array, alphas: Array) -> Array:
    """Return the row of `alphas` that equals each multi-index in `wanted`, or -1 where there is none."""
    # A random linear hash turns each multi-index into one integer.
    multipliers = np.random.default_rng(0).integers(2**56, size=alphas.shape[1])
    codes = alphas @ multipliers
    wanted_codes = wanted @ multipliers
    order = np.argsort(codes)
    rows = order[np.minimum(np.searchsorted(codes, wanted_codes, sorter=order), len(order) - 1)]
    return np.where(codes[rows] == wanted_codes, rows, -1)


def _next_multi_indices(alphas: Array, rank: int) -> tuple[Array, Array, Array]:
    """Return the multi-indices of the next total degree whose lower neighbours are all among `alphas`.

    They involve at most `rank` variables. The second and third results give, for each, the variable i of its highest
    degree, and the row of `alphas` that becomes it when e_i is added.
    """
    identity = np.eye(alphas.shape[1], dtype=int)
    raised = np.unique((alphas[:, None] + identity).reshape(-1, len(identity)), axis=0)
    neighbours = _find_rows(raised[:, None] - identity, alphas)
    has_all_neighbours = ((neighbours >= 0) | (raised == 0)).all(axis=1)
    is_admitted = has_all_neighbours & (np.count_nonzero(raised, axis=1) <= rank)
    raised = raised[is_admitted]
    i = raised.argmax(axis=1)
    return raised, i, neighbours[is_admitted][np.arange(len(raised)), i]


@dataclass(frozen=True)
class Ridge:
    """A kriging with one oblique direction that is fitted to runs. Calling it gives its prediction.

    `metric` is A, and `run_points` has shape (variables, runs). `cholesky` is the lower factor of the runs' covariance
    matrix K with its noise, and `weights` is K^-1 y.
    """

    metric: Array
    run_points: Array
    cholesky: Array
    weights: Array

    @classmethod
    def from_parameters(cls, parameters: Array, points: Array, y: Array) -> "Ridge":
        """Return the kriging of the runs under a kernel with exactly these parameters."""
        metric = _metric(parameters, len(points))
        mapped = metric @ points
        covariance, _ = _kernel(mapped, mapped)
        cholesky = noisy_cholesky(covariance, np.exp(parameters[-1]))
        return cls(metric, points, cholesky, scipy.linalg.cho_solve((cholesky, True), y))

    @classmethod
    def fit(cls, points: Array, y: Array) -> "Ridge":
        """Return the kriging of the runs with the most probable correlation lengths, ridge direction and noise.

        The search for the ridge starts along the direction in which a first fit without one is steepest.
        """
        variables = len(points)
        subset = subset_of_runs(len(y), _RUNS_FOR_PARAMETERS)
        subset_points = points[:, subset]
        subset_y = y[subset]
        start = np.r_[np.full(variables, _FIRST_LOG_DIAGONAL), _FIRST_LOG_NOISE]
        parameters = _most_probable_parameters(start, subset_points, subset_y, steps=15)
        first_fit = cls.from_parameters(parameters, subset_points, subset_y)
        moved = np.array([first_fit(subset_points + step[:, None]) for step in 1e-3 * np.eye(variables)])
        differences = moved - first_fit(subset_points)
        steepest = np.linalg.eigh(differences @ differences.T).eigenvectors[:, -1]
        # The ridge starts with the shortest length of the first fit, and the variables with somewhat longer ones.
        log_diagonal = parameters[:-1]
        start = np.r_[log_diagonal - 0.5, steepest * np.exp(log_diagonal.max()), parameters[-1]]
        parameters = _most_probable_parameters(start, subset_points, subset_y, steps=40)
        return cls.from_parameters(parameters, points, y)

    def __call__(self, points: Array) -> Array:
        """Return the kriging's prediction at standard normal points, shape (variables, points)."""
        mapped_runs = self.metric @ self.run_points
        predictions = []
        for part in blocks(points.shape[1], 50_000 // len(self.weights)):
            covariance, _ = _kernel(self.metric @ points[:, part], mapped_runs)
            predictions.append(covariance @ self.weights)
        return np.concatenate(predictions)

    def loo_residuals(self) -> Array:
        """Return the leave-one-out residual of each run, with the kernel's parameters fixed."""
        return loo_residuals(self.cholesky, self.weights)

    def _gaussian_product_means(self, first_precision: Array, second_precision: Array) -> Array:
        """Return the mean, over standard normal t, of a Gaussian about one run times a Gaussian about another.

        The Gaussian about the run c is exp(-(t - c)^T P (t - c) / 2), for a precision matrix P. The result has an
        entry for each pair of runs.
        """
        runs = self.run_points
        covariance = np.linalg.inv(np.eye(len(runs)) + first_precision + second_precision)
        first = first_precision @ runs
        second = second_precision @ runs
        first_exponents = (first * (covariance @ first - runs)).sum(axis=0) / 2
        second_exponents = (second * (covariance @ second - runs)).sum(axis=0) / 2
        exponents = first.T @ covariance @ second + first_exponents[:, None] + second_exponents
        return np.asarray(np.exp(exponents) * np.sqrt(np.linalg.det(covariance)))

    def mean_square(self) -> float:
        """Return the mean of the squared prediction over standard normal variables, in closed form."""
        # The kernel's constant is a Gaussian with the share 1 and the rate 0.
        precisions = np.r_[0, _RATES][:, None, None] * (self.metric.T @ self.metric)
        gaussians = list(zip([1, *_SHARES], precisions, strict=True))
        total = 0.0
        for (first_share, first_precision), (second_share, second_precision) in product(gaussians, repeat=2):
            means = self._gaussian_product_means(first_precision, second_precision)
            total += first_share * second_share * self.weights @ means @ self.weights
        return float(total)

    def _kernel_coefficients_by_degree(self, degree: int, rank: int) -> Iterator[tuple[Array, Array]]:
        """Yield, for each total degree from 0, its multi-indices and their Hermite coefficients in the kernel.

        The kernel is centred on each run in turn, so the coefficients have shape (terms, runs).

        A Gaussian times the standard normal density is a multiple of a normal density with some mean m and covariance
        S. Under that, h(alpha) = E He_alpha obeys

            h(alpha + e_i) = m_i h(alpha) + sum over j of (S - I)_ij alpha_j h(alpha - e_j).

        The code applies this to the normalised polynomials, with an array h of shape (terms, Gaussians, runs).
        """
        identity = np.eye(len(self.run_points), dtype=int)
        precisions = _RATES[:, None, None] * (self.metric.T @ self.metric)
        s_minus_identity = np.linalg.inv(identity + precisions) - identity
        means = -s_minus_identity @ self.run_points
        determinants = np.linalg.det(identity + precisions)
        integrals = np.exp(-(means * self.run_points).sum(axis=1) / 2) / np.sqrt(determinants)[:, None]
        alphas = np.zeros_like(identity[:1])
        h = (_SHARES[:, None] * integrals)[None]
        yield alphas, h.sum(axis=1) + 1
        previous_alphas = alphas
        previous_h = h
        for _ in range(degree):
            next_alphas, i, parents = _next_multi_indices(alphas, rank)
            if not len(next_alphas):
                return
            next_h = h[parents] * means.swapaxes(0, 1)[i]
            for j, e_j in enumerate(identity):
                rows = np.flatnonzero(alphas[parents, j])
                parent_alphas = alphas[parents[rows]]
                factors = s_minus_identity[:, i[rows], j].T * np.sqrt(parent_alphas[:, j, None])
                next_h[rows] += factors[:, :, None] * previous_h[_find_rows(parent_alphas - e_j, previous_alphas)]
            next_h /= np.sqrt(next_alphas.max(axis=1))[:, None, None]
            coefficients = next_h.sum(axis=1)
            yield next_alphas, coefficients
            kept = np.argsort(-np.vecdot(coefficients, coefficients), kind="stable")[:_MAX_TERMS_PER_DEGREE]
            previous_alphas = alphas
            previous_h = h
            alphas = next_alphas[kept]
            h = next_h[kept]

    def projection(self, degree: int, rank: int | None) -> tuple[Expansion, Array]:
        """Return the largest terms of the kriging's Hermite expansion, and the matrix from `weights` to coefficients.

        The terms have at most this total `degree` and `rank` variables. The matrix has shape (terms, runs).
        """
        variables, runs = self.run_points.shape
        tolerance = _PROJECTION_TOLERANCE * float(np.mean(self.loo_residuals() ** 2))
        alphas = np.zeros((0, variables), dtype=int)
        to_coefficients = np.zeros((0, runs))
        variance_by_degree = []
        for new_alphas, new_rows in self._kernel_coefficients_by_degree(degree, rank or variables):
            alphas = np.vstack([alphas, new_alphas])
            to_coefficients = np.vstack([to_coefficients, new_rows])
            squares = (to_coefficients @ self.weights) ** 2
            variance_by_degree.append(squares[-len(new_alphas) :].sum())
            largest_first = 1 + np.argsort(-squares[1:], kind="stable")
            # The variance that is lost by dropping each term together with all the smaller ones.
            truncated_variance = np.cumsum(squares[largest_first[::-1]])[::-1]
            kept = np.r_[0, largest_first[truncated_variance > tolerance / 10][: _MAX_TERMS - 1]]
            alphas = alphas[kept]
            to_coefficients = to_coefficients[kept]
            # Two degrees are judged together, since an even or an odd function lacks every other one.
            if len(variance_by_degree) > 4 and sum(variance_by_degree[-2:]) < tolerance:
                break
        return Expansion([HERMITE] * variables, _as_terms(alphas), to_coefficients @ self.weights), to_coefficients

    def draws(self, to_coefficients: Array, count: int, rng: np.random.Generator) -> Array:
        """Return random changes of the expansion's coefficients by a wild bootstrap, shape (count, terms).

        `to_coefficients` is the matrix from `projection`. The changes are scaled to a mean squared error of 1.
        """
        noise = self.loo_residuals()[:, None] * rng.standard_normal((len(self.weights), count))
        changes = to_coefficients @ scipy.linalg.cho_solve((self.cholesky, True), noise)
        return scale_to_unit_error(changes.T)
