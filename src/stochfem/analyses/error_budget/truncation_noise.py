"""How the noise from the fields' truncated part departs from one normal distribution, which matters in a far tail.

Its mean and its variance may change with the output. It may also have long tails, as when a lognormal field is large in
one place. One rule keeps few runs from inventing such features: an estimate is shrunk towards zero by its own variance.
Throughout, u is the standard normal variable at which the output's distribution has a given value.
"""

from dataclasses import dataclass

import numpy as np

from stochfem.core.arrays import Array

# The Gauss-Hermite rule that integrates over the noise's random standard deviation.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
# An estimate is taken to be zero unless its square is over this many times its variance.
_SHRINKAGE = 1.5
# The trends are polynomials, which cannot be trusted far from the runs. So they stay constant beyond these |u|, and
# the variance never falls below this share of its mean.
_LARGEST_U_FOR_BIAS = 3
_LARGEST_U_FOR_VARIANCE = 5
_LEAST_VARIANCE_FACTOR = 0.2


def _shrink_to_zero(estimate: Array, variance: Array) -> Array:
    """Return an estimate shrunk towards zero, and zero itself if it is not clearly larger than its standard error."""
    return np.asarray(estimate * np.maximum(0, 1 - _SHRINKAGE * variance / np.maximum(estimate**2, 1e-300)))


def _hermite_terms(u: Array) -> Array:
    """Return the two columns u and u^2 - 1, of which a trend is a combination."""
    return np.column_stack([u, u**2 - 1])


def _fit_trend(u: Array, values: Array) -> Array:
    """Return the shrunk least-squares coefficients of u and u^2 - 1 in the values. A constant is fitted, and dropped.

    The variances of the coefficients allow for a scatter that differs from run to run.
    """
    design = np.column_stack([np.ones(len(u)), _hermite_terms(u)])
    pseudo_inverse = np.linalg.pinv(design)
    coefficients = pseudo_inverse @ values
    variances = pseudo_inverse**2 @ (values - design @ coefficients) ** 2
    return _shrink_to_zero(coefficients, variances)[1:]


@dataclass(frozen=True)
class NoiseShape:
    """The bias, the variance and the tails of a linear map's noise. Each trend holds the factors of u and u^2 - 1."""

    bias_trend: Array
    variance_trend: Array
    log_std: float
    """The noise is normal with a std that is itself lognormal. This is the std of that std's logarithm."""

    @classmethod
    def fit(cls, u: Array, residuals: Array) -> "NoiseShape":
        """Return the shape that a linear map's residuals show. They have the shape (2, runs), and u has (runs,)."""
        bias_trend = _fit_trend(u, residuals.mean(axis=0))
        squares = (residuals**2).mean(axis=0) / (np.mean(residuals**2) or 1)
        variance_trend = _fit_trend(u, squares)
        squares = squares / cls(bias_trend, variance_trend, 0.0).variance_factor(u)
        kurtosis = np.mean(squares**2) / (np.mean(squares) ** 2 or 1)
        # The kurtosis of n normal values has the variance 24 / n, and that of this noise is 3 exp(4 log_std^2).
        excess = _shrink_to_zero(kurtosis - 3, np.array(24 / len(u)))
        log_std = np.sqrt(np.log1p(max(0.0, float(excess)) / 3) / 4)
        return cls(bias_trend, variance_trend, float(log_std))

    def bias(self, u: Array) -> Array:
        """Return the mean of the noise at each u."""
        return np.asarray(_hermite_terms(u.clip(-_LARGEST_U_FOR_BIAS, _LARGEST_U_FOR_BIAS)) @ self.bias_trend)

    def variance_factor(self, u: Array) -> Array:
        """Return the variance of the noise at each u, as a multiple of its overall variance."""
        terms = _hermite_terms(u.clip(-_LARGEST_U_FOR_VARIANCE, _LARGEST_U_FOR_VARIANCE))
        return np.asarray(np.maximum(1 + terms @ self.variance_trend, _LEAST_VARIANCE_FACTOR))

    def mixture(self) -> tuple[Array, Array]:
        """Return the factors on the variance, and the weights, of normal distributions that mix to the long tails."""
        factors = np.exp(2 * self.log_std * _NODES - 2 * self.log_std**2)
        return factors, _WEIGHTS / _WEIGHTS.sum()


# A normal noise with no bias and a constant variance.
NORMAL_NOISE = NoiseShape(np.zeros(2), np.zeros(2), 0.0)
