"""The named distributions."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.probability.marginals import Bounded, Marginal, Tabulated


@dataclass(frozen=True)
class Normal(Marginal):
    mean: float
    std: float

    @cached_property
    def moments(self) -> tuple[float, float]:
        return self.mean, self.std

    def tails(self, x: Array) -> tuple[Array, Array]:
        return scipy.special.ndtr((x - self.mean) / self.std), scipy.special.ndtr((self.mean - x) / self.std)

    def ppf(self, p: Array) -> Array:
        return self.from_score(scipy.special.ndtri(p))

    def isf(self, p: Array) -> Array:
        return self.from_score(-scipy.special.ndtri(p))

    def from_score(self, u: Array) -> Array:
        return self.mean + self.std * u

    def to_score(self, x: Array) -> Array:
        return (x - self.mean) / self.std


@dataclass(frozen=True)
class Lognormal(Marginal):
    """log X is normal with mean `log_mean` and standard deviation `log_std`."""

    log_mean: float
    log_std: float

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def tails(self, x: Array) -> tuple[Array, Array]:
        return scipy.special.ndtr(self.to_score(x)), scipy.special.ndtr(-self.to_score(x))

    def ppf(self, p: Array) -> Array:
        return self.from_score(scipy.special.ndtri(p))

    def isf(self, p: Array) -> Array:
        return self.from_score(-scipy.special.ndtri(p))

    def from_score(self, u: Array) -> Array:
        return np.exp(self.log_mean + self.log_std * u)

    def to_score(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return (np.log(x) - self.log_mean) / self.log_std


@dataclass(frozen=True)
class Uniform(Bounded):
    @cached_property
    def moments(self) -> tuple[float, float]:
        return (self.lower + self.upper) / 2, self.width / math.sqrt(12)

    def tails(self, x: Array) -> tuple[Array, Array]:
        return (x - self.lower) / self.width, (self.upper - x) / self.width

    def ppf(self, p: Array) -> Array:
        return self.lower + self.width * p

    def isf(self, p: Array) -> Array:
        return self.upper - self.width * p


@dataclass(frozen=True)
class Triangular(Bounded):
    """The density rises in a straight line from `lower` to `mode`, and falls in one to `upper`."""

    mode: float

    def tails(self, x: Array) -> tuple[Array, Array]:
        with np.errstate(invalid="ignore"):
            below = (x - self.lower) ** 2 / (self.width * (self.mode - self.lower))
            above = (self.upper - x) ** 2 / (self.width * (self.upper - self.mode))
        rising = (x < self.mode) | (self.mode == self.upper)
        return np.where(rising, below, 1 - above), np.where(rising, 1 - below, above)

    def _from_end(self, p: Array, to_mode: float) -> Array:
        """The distance from an end that holds probability p, with the mode `to_mode` away from that end."""
        beyond = self.width - to_mode
        past_mode = self.width * (to_mode + p * beyond) / (self.width + np.sqrt((1 - p) * self.width * beyond))
        return np.where(p * self.width <= to_mode, np.sqrt(p * self.width * to_mode), past_mode)

    def ppf(self, p: Array) -> Array:
        return self.lower + self._from_end(p, self.mode - self.lower)

    def isf(self, p: Array) -> Array:
        return self.upper - self._from_end(p, self.upper - self.mode)


@dataclass(frozen=True)
class Beta(Bounded, Tabulated):
    """Density proportional to (x - lower)^(a - 1) (upper - x)^(b - 1)."""

    a: float
    b: float

    @cached_property
    def moments(self) -> tuple[float, float]:
        total = self.a + self.b
        return self.lower + self.width * self.a / total, self.width * math.sqrt(self.a * self.b / (total + 1)) / total

    def tails(self, x: Array) -> tuple[Array, Array]:
        below = scipy.special.betainc(self.a, self.b, (x - self.lower) / self.width)
        return below, scipy.special.betainc(self.b, self.a, (self.upper - x) / self.width)

    @staticmethod
    def _inverse(a: float, b: float, p: Array) -> Array:
        # Far in the tail SciPy's iteration can give NaN; there the leading term of the series is exact.
        x = scipy.special.betaincinv(a, b, p)
        return np.where(np.isnan(x), np.exp((np.log(p * a) + scipy.special.betaln(a, b)) / a), x)

    def ppf(self, p: Array) -> Array:
        return self.lower + self.width * self._inverse(self.a, self.b, p)

    def isf(self, p: Array) -> Array:
        return self.upper - self.width * self._inverse(self.b, self.a, p)


@dataclass(frozen=True)
class Gamma(Tabulated):
    """Density proportional to x^(shape - 1) exp(-x / scale), for x > 0."""

    shape: float
    scale: float

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    @cached_property
    def moments(self) -> tuple[float, float]:
        return self.shape * self.scale, math.sqrt(self.shape) * self.scale

    def tails(self, x: Array) -> tuple[Array, Array]:
        return scipy.special.gammainc(self.shape, x / self.scale), scipy.special.gammaincc(self.shape, x / self.scale)

    def ppf(self, p: Array) -> Array:
        return self.scale * scipy.special.gammaincinv(self.shape, p)

    def isf(self, p: Array) -> Array:
        return self.scale * scipy.special.gammainccinv(self.shape, p)


@dataclass(frozen=True)
class Gumbel(Tabulated):
    """The law of maxima, F(x) = exp(-exp(-(x - location) / scale))."""

    location: float
    scale: float

    def tails(self, x: Array) -> tuple[Array, Array]:
        rate = np.exp((self.location - x) / self.scale)
        return np.exp(-rate), -np.expm1(-rate)

    def ppf(self, p: Array) -> Array:
        return self.location - self.scale * np.log(-np.log(p))

    def isf(self, p: Array) -> Array:
        return self.location - self.scale * np.log(-np.log1p(-p))


@dataclass(frozen=True)
class Weibull(Marginal):
    """F(x) = 1 - exp(-(x / scale)^shape)."""

    shape: float
    scale: float

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def tails(self, x: Array) -> tuple[Array, Array]:
        rate = (x / self.scale) ** self.shape
        return -np.expm1(-rate), np.exp(-rate)

    def ppf(self, p: Array) -> Array:
        return self.scale * (-np.log1p(-p)) ** (1 / self.shape)

    def isf(self, p: Array) -> Array:
        return self.scale * (-np.log(p)) ** (1 / self.shape)


@dataclass(frozen=True)
class Loguniform(Bounded):
    @property
    def _span(self) -> float:
        return math.log(self.upper) - math.log(self.lower)

    def tails(self, x: Array) -> tuple[Array, Array]:
        inside = np.clip(x, self.lower, self.upper)
        return np.log(inside / self.lower) / self._span, np.log(self.upper / inside) / self._span

    def ppf(self, p: Array) -> Array:
        return np.asarray(self.lower * np.exp(p * self._span))

    def isf(self, p: Array) -> Array:
        return np.asarray(self.upper * np.exp(-p * self._span))


@dataclass(frozen=True)
class Discrete(Marginal):
    """`values` ascend. Each stands for a stretch of scores. Its own is that of the middle of its probability."""

    values: tuple[float, ...]
    probabilities: tuple[float, ...]

    @property
    def support(self) -> tuple[float, float]:
        return self.values[0], self.values[-1]

    @cached_property
    def moments(self) -> tuple[float, float]:
        mean = float(np.dot(self.probabilities, self.values))
        return mean, math.sqrt(np.dot(self.probabilities, (np.array(self.values) - mean) ** 2))

    @property
    def centre(self) -> float:
        return self.values[int(self.nearest(np.array(self.moments[0])))]

    def nearest(self, x: Array) -> Array:
        """The number of the nearest value."""
        values = np.array(self.values)
        return np.asarray(np.searchsorted((values[1:] + values[:-1]) / 2, x))

    def tails(self, x: Array) -> tuple[Array, Array]:
        masses, which = np.array(self.probabilities), self.nearest(x)
        return (np.cumsum(masses) - masses / 2)[which], (np.cumsum(masses[::-1])[::-1] - masses / 2)[which]

    def ppf(self, p: Array) -> Array:
        return np.asarray(np.take(self.values, np.searchsorted(np.cumsum(self.probabilities[:-1]), p)))

    def isf(self, p: Array) -> Array:
        return np.asarray(np.take(self.values[::-1], np.searchsorted(np.cumsum(self.probabilities[:0:-1]), p)))
