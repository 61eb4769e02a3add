"""Conditioning on observations by the two-step kriging correction (Schobi and Sudret, 2015, section 2.2.3).

A realisation G0 of the unconditional field becomes G0(x) + k(x) (g - G0(observed points)), where k holds the kriging
weights of the full kernel. It passes through exact observations however few terms G0 has. With a measurement error
the modes take the reduced gain of a square-root filter, which gives the exact conditional covariance without any
further random variable.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks
from stochfem.core.errors import InputError
from stochfem.numerics.fields.kernels import Kernel
from stochfem.numerics.fields.modes import Modes

# It lets a smooth kernel take close points, provided that their values agree with it.
_NUGGET = 1e-14


@dataclass(frozen=True)
class Conditioning:
    """The conditional field has the mean rho(x, points) @ shift and the modes mode(x) - rho(x, points) @ correction."""

    points: Array
    shift: Array
    correction: Array
    factor: Array

    def variance(self, kernel: Kernel, points: Array) -> Array:
        """The exact conditional variance, 1 - rho^T S^-1 rho, where S = factor factor^T."""
        variance = np.ones(len(points))
        for rows in blocks(len(points), 1_000_000 // len(self.points)):
            whitened = scipy.linalg.solve_triangular(self.factor, kernel(self.points, points[rows]), lower=True)
            variance[rows] -= (whitened**2).sum(axis=0)
        return np.maximum(variance, 0)

    def gain(self, values: Array) -> Array:
        """The `correction` of a further mode that has these values at the points."""
        errors = np.sqrt(np.maximum((self.factor**2).sum(axis=1) - 1 - _NUGGET * len(self.points), 0))
        return _gain(self.factor, errors, values)


def _gain(factor: Array, errors: Array, values: Array) -> Array:
    reduced = scipy.linalg.solve_triangular(factor + np.diag(errors), values, lower=True)
    return scipy.linalg.solve_triangular(factor.T, reduced)


def surprises(kernel: Kernel, points: Array, values: Array, errors: Array) -> tuple[Array, float]:
    """How well observations of the unit field g agree with its correlation S, which includes their errors.

    Returns each one's residual when it is kriged from the others, in standard deviations, (S^-1 g)_i / sqrt(S^-1_ii);
    and g^T S^-1 g, which has the chi-squared law with a degree of freedom for each.
    """
    correlation = kernel(points, points) + np.diag(errors**2 + _NUGGET * len(points))
    whitening = scipy.linalg.solve_triangular(np.linalg.cholesky(correlation), np.eye(len(points)), lower=True)
    whitened, diagonal = whitening @ values, (whitening**2).sum(axis=0)
    return whitening.T @ whitened / np.sqrt(diagonal), float(whitened @ whitened)


def condition(kernel: Kernel, modes: Modes, points: Array, values: Array, errors: Array) -> Conditioning:
    """`values` and the standard deviations `errors` are those of the Gaussian field of unit variance."""
    correlation = kernel(points, points) + np.diag(errors**2)
    factor = np.linalg.cholesky(correlation + _NUGGET * len(points) * np.eye(len(points)))
    shift = scipy.linalg.cho_solve((factor, True), values)
    misfit = np.abs(correlation @ shift - values)
    if misfit.max() > 1e-5:
        worst = ", ".join(f"{coordinate:.10g}" for coordinate in points[misfit.argmax()])
        raise InputError(
            f"the {kernel.name} kernel of this length is too smooth to pass through the observations near ({worst}); "
            "give a measurement 'error', a shorter length or a rougher kernel"
        )
    return Conditioning(points, shift, _gain(factor, errors, modes(points)), factor)
