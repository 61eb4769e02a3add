"""What the Bayesian chaos, the ridge and the fit with gradients have in common as Gaussian processes."""

import numpy as np
import scipy

from stochfem.core.arrays import Array

# This share of the diagonal is added to a covariance matrix, which is enough to outweigh its round-off.
JITTER = 1e-13


def noisy_cholesky(covariance: Array, noise: float) -> Array:
    """Return the lower Cholesky factor of a covariance matrix with the variance `noise` added to its diagonal.

    If round-off makes the factorisation fail, the noise is raised until it succeeds. Only the upper triangle is read.
    """
    for boost in 30.0 ** np.arange(10):
        matrix = covariance.copy()
        matrix[np.diag_indices(len(matrix))] += boost * (noise + JITTER * np.abs(covariance.diagonal()))
        cholesky, failed = scipy.linalg.lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
        if not failed:
            break
    return np.asarray(cholesky)


def loo_residuals(cholesky: Array, weights: Array) -> Array:
    """Return the leave-one-out residuals of a Gaussian process, weights_i / (K^-1)_ii.

    `cholesky` is the lower factor of the runs' covariance matrix K, and `weights` is K^-1 y.
    """
    inverse = scipy.linalg.lapack.dtrtri(cholesky, lower=1)[0]
    return np.asarray(weights / np.einsum("ij,ij->j", inverse, inverse))


def scale_to_unit_error(draws: Array) -> Array:
    """Return random changes of the coefficients, shape (draws, terms), scaled to a mean sum of squares of 1.

    The terms are orthonormal, so a draw's sum of squares is the mean squared change that it makes to the output.
    """
    root_mean_square = np.sqrt(np.mean(np.sum(draws**2, axis=1)))
    return np.asarray(draws / (root_mean_square or 1))


def subset_of_runs(runs: int, count: int) -> Array:
    """Return the ascending indices of at most `count` of the runs, chosen at random but alike at every call."""
    return np.sort(np.random.default_rng(0).permutation(runs)[:count])
