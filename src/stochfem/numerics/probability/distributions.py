"""The distributions that a study can name. `Marginal` says what their methods mean."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.probability.marginals import Bounded, Marginal, Tabulated, TransformedNormal


@dataclass(frozen=True)
class Normal(TransformedNormal):
    """The normal distribution."""

    mean: float
    std: float

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation."""
        return self.mean, self.std

    def from_normal(self, u: Array) -> Array:
        """Return the physical values x = mean + std u of the standard normal values u."""
        return self.mean + self.std * u

    def to_normal(self, x: Array) -> Array:
        """Return the standard normal values u = (x - mean) / std of the physical values x."""
        return (x - self.mean) / self.std


@dataclass(frozen=True)
class Lognormal(TransformedNormal):
    """The distribution of an X whose logarithm is normal, with mean `log_mean` and standard deviation `log_std`."""

    log_mean: float
    log_std: float

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def from_normal(self, u: Array) -> Array:
        """Return the physical values x = exp(log_mean + log_std u) of the standard normal values u."""
        return np.exp(self.log_mean + self.log_std * u)

    def to_normal(self, x: Array) -> Array:
        """Return the standard normal values u = (log x - log_mean) / log_std of the physical values x."""
        with np.errstate(divide="ignore"):
            return (np.log(x) - self.log_mean) / self.log_std


@dataclass(frozen=True)
class Uniform(Bounded):
    """The uniform distribution between `lower` and `upper`."""

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation."""
        return (self.lower + self.upper) / 2, self.width / math.sqrt(12)

    def tails(self, x: Array) -> tuple[Array, Array]:
        """Return P(X <= x) and P(X > x)."""
        return (x - self.lower) / self.width, (self.upper - x) / self.width

    def ppf(self, p: Array) -> Array:
        """Return the value x with P(X <= x) = p."""
        return self.lower + self.width * p

    def isf(self, p: Array) -> Array:
        """Return the value x with P(X > x) = p."""
        return self.upper - self.width * p


@dataclass(frozen=True)
class Triangular(Bounded):
    """The distribution whose density rises linearly from `lower` to `mode`, and falls linearly to `upper`."""

    mode: float

    def tails(self, x: Array) -> tuple[Array, Array]:
        """Return P(X <= x) and P(X > x)."""
        with np.errstate(invalid="ignore"):
            below = (x - self.lower) ** 2 / (self.width * (self.mode - self.lower))
            above = (self.upper - x) ** 2 / (self.width * (self.upper - self.mode))
        rising = (x < self.mode) | (self.mode == self.upper)
        return np.where(rising, below, 1 - above), np.where(rising, 1 - below, above)

    def _distance_from_bound(self, p: Array, to_mode: float) -> Array:
        """Return the distance from one bound within which the probability is p.

        `to_mode` is the distance from that bound to the mode.
        """
        beyond = self.width - to_mode
        past_mode = self.width * (to_mode + p * beyond) / (self.width + np.sqrt((1 - p) * self.width * beyond))
        return np.where(p * self.width <= to_mode, np.sqrt(p * self.width * to_mode), past_mode)

    def ppf(self, p: Array) -> Array:
        """Return the value x with P(X <= x) = p."""
        return self.lower + self._distance_from_bound(p, self.mode - self.lower)

    def isf(self, p: Array) -> Array:
        """Return the value x with P(X > x) = p."""
        return self.upper - self._distance_from_bound(p, self.upper - self.mode)


@dataclass(frozen=True)
class Beta(Bounded, Tabulated):
    """The beta distribution, whose density is proportional to (x - lower)^(a - 1) (upper - x)^(b - 1)."""

    a: float
    b: float

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation."""
        total = self.a + self.b
        mean = self.lower + self.width * self.a / total
        std = self.width * math.sqrt(self.a * self.b / (total + 1)) / total
        return mean, std

    def tails(self, x: Array) -> tuple[Array, Array]:
        """Return P(X <= x) and P(X > x)."""
        below = scipy.special.betainc(self.a, self.b, (x - self.lower) / self.width)
        above = scipy.special.betainc(self.b, self.a, (self.upper - x) / self.width)
        return below, above

    @staticmethod
    def _unit_quantile(a: float, b: float, p: Array) -> Array:
        """Return the p-quantile of the beta distribution on [0, 1] with the shapes a and b."""
        # Far in the tail SciPy's iteration can give NaN; there the leading term of the series is exact.
        x = scipy.special.betaincinv(a, b, p)
        return np.where(np.isnan(x), np.exp((np.log(p * a) + scipy.special.betaln(a, b)) / a), x)

    def ppf(self, p: Array) -> Array:
        """Return the value x with P(X <= x) = p."""
        return self.lower + self.width * self._unit_quantile(self.a, self.b, p)

    def isf(self, p: Array) -> Array:
        """Return the value x with P(X > x) = p."""
        return self.upper - self.width * self._unit_quantile(self.b, self.a, p)


@dataclass(frozen=True)
class Gamma(Tabulated):
    """The gamma distribution, whose density is proportional to x^(shape - 1) exp(-x / scale) for x > 0."""

    shape: float
    scale: float

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation."""
        return self.shape * self.scale, math.sqrt(self.shape) * self.scale

    def tails(self, x: Array) -> tuple[Array, Array]:
        """Return P(X <= x) and P(X > x)."""
        return scipy.special.gammainc(self.shape, x / self.scale), scipy.special.gammaincc(self.shape, x / self.scale)

    def ppf(self, p: Array) -> Array:
        """Return the value x with P(X <= x) = p."""
        return self.scale * scipy.special.gammaincinv(self.shape, p)

    def isf(self, p: Array) -> Array:
        """Return the value x with P(X > x) = p."""
        return self.scale * scipy.special.gammainccinv(self.shape, p)


@dataclass(frozen=True)
class Gumbel(Tabulated):
    """The Gumbel distribution of maxima, F(x) = exp(-exp(-(x - location) / scale))."""

    location: float
    scale: float

    def tails(self, x: Array) -> tuple[Array, Array]:
        """Return P(X <= x) and P(X > x)."""
        rate = np.exp((self.location - x) / self.scale)
        return np.exp(-rate), -np.expm1(-rate)

    def ppf(self, p: Array) -> Array:
        """Return the value x with P(X <= x) = p."""
        return self.location - self.scale * np.log(-np.log(p))

    def isf(self, p: Array) -> Array:
        """Return the value x with P(X > x) = p."""
        return self.location - self.scale * np.log(-np.log1p(-p))


@dataclass(frozen=True)
class Weibull(Marginal):
    """The Weibull distribution, F(x) = 1 - exp(-(x / scale)^shape)."""

    shape: float
    scale: float

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def tails(self, x: Array) -> tuple[Array, Array]:
        """Return P(X <= x) and P(X > x)."""
        rate = (x / self.scale) ** self.shape
        return -np.expm1(-rate), np.exp(-rate)

    def ppf(self, p: Array) -> Array:
        """Return the value x with P(X <= x) = p."""
        return self.scale * (-np.log1p(-p)) ** (1 / self.shape)

    def isf(self, p: Array) -> Array:
        """Return the value x with P(X > x) = p."""
        return self.scale * (-np.log(p)) ** (1 / self.shape)


@dataclass(frozen=True)
class Loguniform(Bounded):
    """The distribution of an X whose logarithm is uniform between log `lower` and log `upper`."""

    @property
    def _log_width(self) -> float:
        """The distance between the logarithms of the bounds."""
        return math.log(self.upper) - math.log(self.lower)

    def tails(self, x: Array) -> tuple[Array, Array]:
        """Return P(X <= x) and P(X > x)."""
        inside = np.clip(x, self.lower, self.upper)
        return np.log(inside / self.lower) / self._log_width, np.log(self.upper / inside) / self._log_width

    def ppf(self, p: Array) -> Array:
        """Return the value x with P(X <= x) = p."""
        return np.asarray(self.lower * np.exp(p * self._log_width))

    def isf(self, p: Array) -> Array:
        """Return the value x with P(X > x) = p."""
        return np.asarray(self.upper * np.exp(-p * self._log_width))


@dataclass(frozen=True)
class Discrete(Marginal):
    """A distribution on a few ascending `values`, with their `probabilities`.

    A whole interval of the standard normal variable u maps to each value. The value maps back to the u that halves
    the probability of that interval.
    """

    values: tuple[float, ...]
    probabilities: tuple[float, ...]

    @property
    def support(self) -> tuple[float, float]:
        return self.values[0], self.values[-1]

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation."""
        mean = float(np.dot(self.probabilities, self.values))
        return mean, math.sqrt(np.dot(self.probabilities, (np.array(self.values) - mean) ** 2))

    @property
    def centre(self) -> float:
        """The one of `values` that is nearest to the mean."""
        return self.values[int(self.nearest_index(np.array(self.moments[0])))]

    def nearest_index(self, x: Array) -> Array:
        """Return the index in `values` of the value that is nearest to each x."""
        values = np.array(self.values)
        return np.asarray(np.searchsorted((values[1:] + values[:-1]) / 2, x))

    def tails(self, x: Array) -> tuple[Array, Array]:
        """Return the probabilities below and above the value nearest to x, each with half of that value's own."""
        masses = np.array(self.probabilities)
        below = np.cumsum(masses) - masses / 2
        above = np.cumsum(masses[::-1])[::-1] - masses / 2
        index = self.nearest_index(x)
        return below[index], above[index]

    def ppf(self, p: Array) -> Array:
        """Return the value x with P(X <= x) = p."""
        cumulative = np.cumsum(self.probabilities[:-1])
        return np.asarray(np.take(self.values, np.searchsorted(cumulative, p)))

    def isf(self, p: Array) -> Array:
        """Return the value x with P(X > x) = p."""
        cumulative_from_top = np.cumsum(self.probabilities[:0:-1])
        return np.asarray(np.take(self.values[::-1], np.searchsorted(cumulative_from_top, p)))
