"""Conditioning a field on observations by the two-step kriging correction (Schobi and Sudret, 2015, section 2.2.3).

A realisation G0 of the unconditional field becomes G0(x) + k(x) (g - G0(observed points)), where g holds the observed
values and k the kriging weights of the full kernel. It passes through exact observations however few terms G0 has.
With a measurement error the modes take the reduced gain of a square-root filter, which gives the exact conditional
covariance without any further random variable.

Below, rho is the kernel, and S is the correlation matrix of the observations with their error variances added.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks
from stochfem.core.errors import InputError
from stochfem.numerics.fields.kernels import Kernel
from stochfem.numerics.fields.modes import Modes

# This times the number of observations is added to the diagonal of S. It lets a smooth kernel take close points,
# provided that their values agree with it.
_NUGGET = 1e-14
# If the kriged field misses an observation by more than this many standard deviations, the nugget has taken over.
_MAX_MISFIT = 1e-5
# Correlations are computed for this many pairs of points at a time, which bounds the memory.
_BATCH_PAIRS = 1_000_000


@dataclass(frozen=True)
class Conditioning:
    """The kriging terms that condition a unit-variance Gaussian field on observations at `points`.

    The conditional field has the mean rho(x, points) @ shift and the modes mode(x) - rho(x, points) @ correction.
    `factor` is the lower Cholesky factor of S.
    """

    points: Array
    shift: Array
    correction: Array
    factor: Array

    def variance(self, kernel: Kernel, points: Array) -> Array:
        """Return the exact variance that the observations leave at the points, 1 - rho^T S^-1 rho."""
        variance = np.ones(len(points))
        for rows in blocks(len(points), _BATCH_PAIRS // len(self.points)):
            whitened = scipy.linalg.solve_triangular(self.factor, kernel(self.points, points[rows]), lower=True)
            variance[rows] -= (whitened**2).sum(axis=0)
        return np.maximum(variance, 0)

    def correction_for(self, mode_values: Array) -> Array:
        """Return the kriging `correction` of a further mode, which has these values at the observed points."""
        diagonal = (self.factor**2).sum(axis=1)
        errors = np.sqrt(np.maximum(diagonal - 1 - _NUGGET * len(self.points), 0))
        return _mode_correction(self.factor, errors, mode_values)


def _mode_correction(factor: Array, errors: Array, mode_values: Array) -> Array:
    """Return the weights of the kriging correction for modes that have these values at the observed points.

    They are L^-T (L + diag(errors))^-1 mode_values for the factor L of S, which is S^-1 mode_values without errors.
    """
    reduced = scipy.linalg.solve_triangular(factor + np.diag(errors), mode_values, lower=True)
    return scipy.linalg.solve_triangular(factor.T, reduced)


def leave_one_out_residuals(kernel: Kernel, points: Array, values: Array, errors: Array) -> tuple[Array, float]:
    """Return each observation's standardised residual when it is kriged from the others, and a chi-squared statistic.

    For observed values g of the unit-variance field, the residuals are (S^-1 g)_i / sqrt(S^-1_ii). The statistic is
    g^T S^-1 g, which has one degree of freedom per observation if the kernel is right.
    """
    correlation = kernel(points, points) + np.diag(errors**2 + _NUGGET * len(points))
    inverse_factor = scipy.linalg.solve_triangular(np.linalg.cholesky(correlation), np.eye(len(points)), lower=True)
    whitened = inverse_factor @ values
    inverse_diagonal = (inverse_factor**2).sum(axis=0)
    return inverse_factor.T @ whitened / np.sqrt(inverse_diagonal), float(whitened @ whitened)


def condition(kernel: Kernel, modes: Modes, points: Array, values: Array, errors: Array) -> Conditioning:
    """Return the kriging terms that condition a unit-variance Gaussian field on the values observed at the points.

    `errors` are the standard deviations of the measurement errors, in the same units. Raise an InputError if the kernel
    is too smooth to pass through the observations.
    """
    correlation = kernel(points, points) + np.diag(errors**2)
    factor = np.linalg.cholesky(correlation + _NUGGET * len(points) * np.eye(len(points)))
    shift = scipy.linalg.cho_solve((factor, True), values)
    misfit = np.abs(correlation @ shift - values)
    if misfit.max() > _MAX_MISFIT:
        worst = ", ".join(f"{coordinate:.10g}" for coordinate in points[misfit.argmax()])
        raise InputError(
            f"the {kernel.name} kernel of this length is too smooth to pass through the observations near ({worst}); "
            "give a measurement 'error', a shorter length or a rougher kernel"
        )
    return Conditioning(points, shift, _mode_correction(factor, errors, modes(points)), factor)
