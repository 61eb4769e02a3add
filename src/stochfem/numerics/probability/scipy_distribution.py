"""Any continuous distribution of `scipy.stats` as a marginal."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.probability.marginals import Tabulated
from stochfem.numerics.probability.scipy_families import continuous_families


@dataclass(frozen=True)
class ScipyDistribution(Tabulated):
    """The distribution of loc + scale Z, where Z has the family `name` of `scipy.stats` with these `shapes`."""

    name: str
    shapes: tuple[float, ...]
    loc: float
    scale: float

    @property
    def _family(self) -> Any:
        return continuous_families()[self.name]

    @property
    def support(self) -> tuple[float, float]:
        lower, upper = self._family.support(*self.shapes, self.loc, self.scale)
        return float(lower), float(upper)

    def tails(self, x: Array) -> tuple[Array, Array]:
        """Return P(X <= x) and P(X > x)."""
        arguments = (*self.shapes, self.loc, self.scale)
        return self._family.cdf(x, *arguments), self._family.sf(x, *arguments)

    def ppf(self, p: Array) -> Array:
        """Return the value x with P(X <= x) = p."""
        return np.asarray(self._family.ppf(p, *self.shapes, self.loc, self.scale))

    def isf(self, p: Array) -> Array:
        """Return the value x with P(X > x) = p."""
        return np.asarray(self._family.isf(p, *self.shapes, self.loc, self.scale))
