"""What every reliability method is given, and what it returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy

from stochfem.analyses.reliability.doubts import Doubt, StatedDoubt
from stochfem.core.arrays import Array

# The gradient at one point, or None where there is none.
Slope = Callable[[Array], Array | None]


class Response:
    """A function of scores, shape (points, variables), that fails above a threshold. It counts its calls.

    A run without a result is +inf, so that it never counts as safe. Single points are remembered, which lets
    thresholds and methods share them.
    """

    def __init__(
        self, function: Callable[[Array], Array], variables: int, sign: float = 1, slope: Slope | None = None
    ) -> None:
        self._function, self._sign, self._slope = function, sign, slope
        self.variables = variables
        self.calls = self.undefined = 0
        self._seen: dict[bytes, float] = {}

    def __call__(self, u: Array) -> Array:
        y = self._sign * self._function(u) if len(u) else np.zeros(0)
        undefined = ~np.isfinite(y)
        self.calls += len(u)
        self.undefined += int(undefined.sum())
        return np.where(undefined, np.inf, y)

    def gradient(self, u: Array) -> Array | None:
        """It comes with the run at that point, and so is no further call."""
        found = self._slope(u) if self._slope else None
        return None if found is None else self._sign * found

    def remembered(self, u: Array) -> Array:
        """The same, without solving a point twice. Every point asked for still counts as a call."""
        keys = [row.tobytes() for row in u]
        new = [i for i, key in enumerate(keys) if key not in self._seen]
        self._seen.update(zip([keys[i] for i in new], self(u[new]).tolist(), strict=True))
        self.calls += len(keys) - len(new)
        return np.array([self._seen[key] for key in keys])


@dataclass(frozen=True)
class Settings:
    samples: int
    rng: np.random.Generator


@dataclass(frozen=True)
class SecondOrder:
    """What SORM adds: pf by both formulas, and the principal curvatures at the nearest point."""

    breitung: float
    hohenbichler: float
    curvatures: list[float]


@dataclass(frozen=True)
class Estimate:
    """A failure probability with its reliability index, beta = -Phi^-1(pf).

    `interval` is the 95 % interval of a sampling method. `doubts` are reasons not to trust the result.
    """

    pf: float | None
    beta: float | None
    calls: int
    cov: float | None = None
    interval: tuple[float, float] | None = None
    converged: bool = True
    doubts: list[StatedDoubt] = field(default_factory=list)
    failures: int | None = None
    second_order: SecondOrder | None = None

    @classmethod
    def of(cls, pf: float, calls: int, **more: Any) -> "Estimate":
        return cls(pf, float(-scipy.special.ndtri(pf)) + 0.0 if 0 < pf < 1 else None, calls, **more)

    @classmethod
    def sampled(cls, pf: float, cov: float, calls: int, doubts: list[StatedDoubt]) -> "Estimate":
        """With a lognormal interval, which suits a product of estimates or a sum of skewed weights."""
        spread = math.exp(1.96 * math.sqrt(math.log1p(cov**2)))
        if cov > 0.3:
            doubts = [*doubts, Doubt.LARGE_SAMPLING_ERROR.stated(cov=cov)]
        return cls.of(min(pf, 1.0), calls, cov=cov, interval=(pf / spread, min(1.0, pf * spread)), doubts=doubts)

    def complement(self) -> "Estimate":
        """From the probability of not failing, which keeps its digits when pf is near 1."""
        if self.pf is None:
            return self
        return replace(
            self,
            pf=1 - self.pf,
            beta=None if self.beta is None else -self.beta,
            cov=self.cov * self.pf / (1 - self.pf) if self.cov is not None and self.pf < 1 else None,
            interval=(1 - self.interval[1], 1 - self.interval[0]) if self.interval else None,
        )
