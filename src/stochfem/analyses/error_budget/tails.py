"""How a remainder's noise departs from one normal law, which matters in a far tail.

Its variance may change with the output, and it may have long tails, as when a lognormal field is large in one place.
"""

from dataclasses import dataclass

import numpy as np

from stochfem.core.arrays import Array

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


def _shrunk(estimate: Array, variance: Array) -> Array:
    """What the runs do not show clearly is taken to be absent."""
    return np.asarray(estimate * np.maximum(0, 1 - 1.5 * variance / np.maximum(estimate**2, 1e-300)))


def _terms(scores: Array) -> Array:
    return np.column_stack([scores, scores**2 - 1])


def _trend(scores: Array, values: Array) -> Array:
    """The coefficients of `_terms`, with errors that allow for an uneven scatter."""
    design = np.column_stack([np.ones(len(scores)), _terms(scores)])
    solve = np.linalg.pinv(design)
    found = solve @ values
    return _shrunk(found, solve**2 @ (values - design @ found) ** 2)[1:]


@dataclass(frozen=True)
class Noise:
    """As functions of the output's normal score: a further bias, and the factor on the variance."""

    bias_trend: Array
    variance_trend: Array
    log_std: float
    """The noise is normal, with a std that is itself lognormal."""

    @classmethod
    def fitted(cls, scores: Array, residuals: Array) -> "Noise":
        """`residuals` from a straight map have shape (2, runs)."""
        squares = (residuals**2).mean(axis=0) / (np.mean(residuals**2) or 1)
        noise = cls(_trend(scores, residuals.mean(axis=0)), _trend(scores, squares), 0.0)
        squares = squares / noise.variance(scores)
        excess = _shrunk(np.mean(squares**2) / (np.mean(squares) ** 2 or 1) - 3, np.array(24 / len(scores)))
        return cls(noise.bias_trend, noise.variance_trend, float(np.sqrt(np.log1p(max(0.0, float(excess)) / 3) / 4)))

    def bias(self, scores: Array) -> Array:
        return np.asarray(_terms(scores.clip(-3, 3)) @ self.bias_trend)

    def variance(self, scores: Array) -> Array:
        return np.asarray(np.maximum(1 + _terms(scores.clip(-5, 5)) @ self.variance_trend, 0.2))

    def mixture(self) -> tuple[Array, Array]:
        """Factors on the variance, and their weights."""
        return np.exp(2 * self.log_std * _NODES - 2 * self.log_std**2), _WEIGHTS / _WEIGHTS.sum()


PLAIN = Noise(np.zeros(2), np.zeros(2), 0.0)
