"""The Clayton, Gumbel and Frank copulas of two or more variables, with their Rosenblatt transformations.

Such a copula is C(p) = psi(t_1 + ... + t_d), where t_i = psi^-1(p_i). Given m variables, whose t add up to s, the next
one has the conditional distribution psi^(m)(s + t) / psi^(m)(s), with the m-th derivative of psi (Nelsen, 2006).

A probability p is carried as its exponent e = -log p, which keeps its digits both near p = 0 and near p = 1. Each
conditional exponent is written as a sum of positive terms, so that no digits cancel. Arrays have a row for each
variable, and hold standard normal values: z are dependent, and u independent.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy

from stochfem.core.arrays import Array

# The least exponent, which is about that of z = 37. A smaller one has underflowed.
_LEAST_EXPONENT = 1e-300
# Newton's method converges quadratically, so after a relative step of this size only round-off is left.
_LAST_STEP = 1e-9
_MOST_STEPS = 100
# Below this parameter, the closed form of Frank's tau loses more digits than three terms of its series leave out.
_FRANK_SERIES_END = 0.1


def _exponent(z: Array) -> Array:
    """Return e = -log Phi(z)."""
    return np.asarray(-scipy.special.log_ndtr(z))


def _normal(exponent: Array) -> Array:
    """Return the standard normal value z with Phi(z) = exp(-exponent)."""
    return np.asarray(scipy.special.ndtri_exp(-np.maximum(exponent, _LEAST_EXPONENT)))


def _log_expm1(x: Array) -> Array:
    """Return log(exp(x) - 1) for x > 0, without overflow."""
    return np.asarray(x + np.log(-np.expm1(-x)))


def _log1p_exp(x: Array) -> Array:
    """Return log(1 + exp(x)), without overflow."""
    return np.asarray(np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))))


def _mixture_exponent(weights: Array, x: Array) -> tuple[Array, Array]:
    """Return -log(sum of w_k exp(-k x)) over k = 0, 1, ..., and its derivative by x.

    The w_k are the rows of `weights`, scaled to a sum of 1.
    """
    if len(weights) == 1:
        return np.zeros_like(x), np.zeros_like(x)
    k = np.arange(len(weights))
    terms = weights * np.exp(-k[:, None] * x)
    remaining = terms.sum(axis=0)
    lost = -(weights * np.expm1(-k[:, None] * x)).sum(axis=0)
    return np.log1p(lost / remaining), k @ terms / remaining


def _solve(function: Callable[[Array], tuple[Array, Array]], target: Array, low: Array, high: Array) -> Array:
    """Return the x between the positive bounds at which an increasing function has the value `target`.

    The function returns its value and its derivative. A step of Newton's method that would leave the bounds is replaced
    by their geometric mean.
    """
    x = high
    for _ in range(_MOST_STEPS):
        value, derivative = function(x)
        low = np.where(value < target, x, low)
        high = np.where(value > target, x, high)
        step = (target - value) / derivative
        is_open = np.abs(step) > _LAST_STEP * x
        x = x + step
        if not is_open.any():
            break
        is_outside = is_open & ((x < low * (1 - _LAST_STEP)) | (x > high))
        x = np.where(is_outside, np.sqrt(low) * np.sqrt(high), x)
    return x


@dataclass(frozen=True)
class Clayton:
    """The Clayton copula, psi(s) = (1 + s)^(-1/theta) for theta > 0. Low values occur together."""

    theta: float

    @classmethod
    def from_tau(cls, tau: float) -> "Clayton":
        """Return the copula with this positive Kendall's tau."""
        return cls(2 * tau / (1 - tau))

    def to_dependent(self, u: Array) -> Array:
        """Return the dependent variables z at the independent ones u."""
        z = u.copy()
        # This is log(1 + s), to which each variable adds its conditional exponent divided by 1/theta + m.
        log_sum = self.theta * _exponent(u[0])
        for m in range(1, len(u)):
            increase = _exponent(u[m]) / (1 / self.theta + m)
            z[m] = _normal(_log1p_exp(log_sum + _log_expm1(increase)) / self.theta)
            log_sum = log_sum + increase
        return z

    def to_independent(self, z: Array) -> Array:
        """Return the independent variables u at the dependent ones z."""
        u = z.copy()
        log_sum = self.theta * _exponent(z[0])
        for m in range(1, len(z)):
            increase = _log1p_exp(_log_expm1(self.theta * _exponent(z[m])) - log_sum)
            u[m] = _normal((1 / self.theta + m) * increase)
            log_sum = log_sum + increase
        return u

    def log_density(self, z: Array) -> Array:
        """Return the logarithm of the copula's density."""
        powers = self.theta * _exponent(z)
        largest = powers.max(axis=0)
        scaled_sum = -(np.exp(powers - largest) * np.expm1(-powers)).sum(axis=0)
        log_sum = largest + np.log1p(scaled_sum + np.expm1(-largest))
        constant = np.log1p(self.theta * np.arange(len(z))).sum()
        return np.asarray(constant + (1 / self.theta + 1) * powers.sum(axis=0) - (1 / self.theta + len(z)) * log_sum)


@dataclass(frozen=True)
class Gumbel:
    """The Gumbel copula, psi(s) = exp(-x) with x = s^(1/theta) and theta > 1. High values occur together.

    Its derivatives are |psi^(m)(s)| = exp(-x) x^(1 - m theta) P_m(x), where the polynomial P_m has the degree m - 1. A
    further variable multiplies x by exp(r).
    """

    theta: float

    @classmethod
    def from_tau(cls, tau: float) -> "Gumbel":
        """Return the copula with this positive Kendall's tau."""
        return cls(1 / (1 - tau))

    def _polynomial(self, m: int) -> Array:
        """Return the coefficients of P_m, which are all positive, with the highest power first."""
        coefficients = np.array([1 / self.theta])
        for order in range(1, m):
            factors = order - np.arange(order, 0, -1) / self.theta
            coefficients = np.append(coefficients / self.theta, 0) + np.append(0, factors * coefficients)
        return coefficients

    def _conditional(self, m: int, x: Array) -> Callable[[Array], tuple[Array, Array]]:
        """Return the function of r that gives the conditional exponent after m variables, and its derivative."""
        terms = self._polynomial(m)[:, None] * x ** np.arange(m - 1, -1, -1)[:, None]
        # A term that has underflowed would leave nothing of the sum at a large r.
        terms = np.maximum(terms, _LEAST_EXPONENT * terms.max(axis=0))
        rate = m * (self.theta - 1)

        def exponent(r: Array) -> tuple[Array, Array]:
            """Return the conditional exponent and its derivative by r."""
            mixture, derivative = _mixture_exponent(terms, r)
            increase = x * np.expm1(r)
            return increase + rate * r + mixture, x + increase + rate + derivative

        return exponent

    def to_dependent(self, u: Array) -> Array:
        """Return the dependent variables z at the independent ones u."""
        z = u.copy()
        x = _exponent(u[0])
        for m in range(1, len(u)):
            target = _exponent(u[m])
            # At the root, neither part of the exponent exceeds the target, and one of them is at least half of it.
            high = np.minimum(np.log1p(target / x), target / (m * (self.theta - 1)))
            low = np.minimum(np.log1p(target / x / 2), target / (m * self.theta - 1) / 2)
            r = _solve(self._conditional(m, x), target, low, high)
            x = x * np.exp(r)
            z[m] = _normal(x * (-np.expm1(-self.theta * r)) ** (1 / self.theta))
        return z

    def to_independent(self, z: Array) -> Array:
        """Return the independent variables u at the dependent ones z."""
        u = z.copy()
        x = _exponent(z[0])
        for m in range(1, len(z)):
            r = _log1p_exp(self.theta * np.log(_exponent(z[m]) / x)) / self.theta
            u[m] = _normal(self._conditional(m, x)(r)[0])
            x = x * np.exp(r)
        return u

    def log_density(self, z: Array) -> Array:
        """Return the logarithm of the copula's density."""
        size = len(z)
        exponents = _exponent(z)
        logs = np.log(exponents)
        largest = logs.max(axis=0)
        log_x = largest + np.log(np.exp(self.theta * (logs - largest)).sum(axis=0)) / self.theta
        x = np.exp(log_x)
        log_derivative = np.log(np.polyval(self._polynomial(size), x)) + (1 - size * self.theta) * log_x - x
        log_jacobian = size * math.log(self.theta) + ((self.theta - 1) * logs + exponents).sum(axis=0)
        return np.asarray(log_derivative + log_jacobian)


def _frank_tau(theta: float) -> float:
    """Return Kendall's tau of the Frank copula, 1 - 4 (1 - D) / theta, where D is the first Debye function."""
    if theta < _FRANK_SERIES_END:
        return theta / 9 - theta**3 / 900 + theta**5 / 52920
    c = -math.expm1(-theta)
    debye = (math.pi**2 / 6 + theta * math.log(c) - scipy.special.spence(c)) / theta
    return float(1 - 4 * (1 - debye) / theta)


def _eulerian_numbers(m: int) -> Array:
    """Return the coefficients of the polynomial A_m in the m-th derivative of Frank's psi. They are symmetric."""
    numbers = np.ones(1)
    for count in range(2, m):
        rising = np.arange(1, count) * numbers
        numbers = np.append(rising, 0) + np.append(0, rising[::-1])
    return numbers


@dataclass(frozen=True)
class Frank:
    """The Frank copula, psi(s) = -log(1 - y) / theta with y = c exp(-s), c = 1 - exp(-theta) and theta > 0.

    Neither high nor low extremes occur together. Its derivatives are |psi^(m)(s)| = y A_m(y) / (theta (1 - y)^m).
    """

    theta: float

    @classmethod
    def from_tau(cls, tau: float) -> "Frank":
        """Return the copula with this positive Kendall's tau."""
        # The bounds follow from tau <= theta / 9 and tau >= 1 - 4 / theta.
        theta = scipy.optimize.brentq(lambda theta: _frank_tau(theta) - tau, 8 * tau, 5 / (1 - tau), xtol=1e-14 * tau)
        return cls(theta)

    @property
    def _c(self) -> float:
        return -math.expm1(-self.theta)

    def _y_and_complement(self, s: Array) -> tuple[Array, Array]:
        """Return y and 1 - y, each with all its digits."""
        return self._c * np.exp(-s), math.exp(-self.theta) - self._c * np.expm1(-s)

    @staticmethod
    def _tails(z: Array) -> tuple[Array, Array]:
        """Return Phi(z) and Phi(-z), each with all its digits."""
        smaller = scipy.special.ndtr(-np.abs(z))
        return np.where(z < 0, smaller, 1 - smaller), np.where(z < 0, 1 - smaller, smaller)

    def _generator(self, below: Array, above: Array) -> Array:
        """Return t = psi^-1(p) for the probability p = `below` = 1 - `above`."""
        return np.asarray(np.log1p(-np.expm1(-self.theta * above) / np.expm1(self.theta * below)))

    def _from_generator(self, t: Array) -> Array:
        """Return the standard normal value z with Phi(z) = psi(t)."""
        y, complement = self._y_and_complement(t)
        below = np.log1p(y / complement) / self.theta
        above = np.log1p(-math.expm1(self.theta) * np.expm1(-t)) / self.theta
        return np.asarray(np.copysign(scipy.special.ndtri(np.minimum(below, above)), below - above))

    def _conditional(self, m: int, s: Array, t: Array) -> tuple[Array, Array]:
        """Return the conditional exponent after m variables, and its derivative by t."""
        y, complement = self._y_and_complement(s)
        numbers = _eulerian_numbers(m)
        mixture, derivative = _mixture_exponent(numbers[:, None] * y ** np.arange(len(numbers))[:, None], t)
        decrease = -y * np.expm1(-t)
        exponent = t + m * np.log1p(decrease / complement) + mixture
        return exponent, 1 + m * (y - decrease) / (complement + decrease) + derivative

    def _conditional_by_first(self, m: int, s: Array, first: Array) -> tuple[Array, Array]:
        """Return the conditional exponent, and its derivative, as a function of the exponent that m = 1 would give."""
        t = self._invert_first(s, first)
        exponent, derivative = self._conditional(m, s, t)
        return exponent, derivative * self._y_and_complement(s + t)[1]

    def _invert_first(self, s: Array, exponent: Array) -> Array:
        """Return the t that has this conditional exponent for m = 1."""
        return np.asarray(np.log1p(self._y_and_complement(s)[1] * np.expm1(exponent)))

    def to_dependent(self, u: Array) -> Array:
        """Return the dependent variables z at the independent ones u."""
        z = u.copy()
        s = self._generator(*self._tails(u[0]))
        for m in range(1, len(u)):
            exponent = _exponent(u[m])
            if m > 1:
                exponent = _solve(partial(self._conditional_by_first, m, s), exponent, exponent / m, exponent)
            t = self._invert_first(s, exponent)
            z[m] = self._from_generator(t)
            s = s + t
        return z

    def to_independent(self, z: Array) -> Array:
        """Return the independent variables u at the dependent ones z."""
        u = z.copy()
        t = self._generator(*self._tails(z))
        for m in range(1, len(z)):
            u[m] = _normal(self._conditional(m, t[:m].sum(axis=0), t[m])[0])
        return u

    def log_density(self, z: Array) -> Array:
        """Return the logarithm of the copula's density."""
        size = len(z)
        below, above = self._tails(z)
        y, complement = self._y_and_complement(self._generator(below, above).sum(axis=0))
        log_derivative = np.log(np.polyval(_eulerian_numbers(size), y)) - size * np.log(complement)
        return np.asarray((size - 1) * math.log(self.theta / self._c) - self.theta * below.sum(axis=0) + log_derivative)
