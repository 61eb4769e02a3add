"""Any continuous distribution of `scipy.stats` as a marginal.

Many of SciPy's families compute the upper tail as 1 - F, which has no digits past 1e-16, or invert F by a slow search.
So only a family's density and its quartiles are used, and the rest is read from a table of the density's integral.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.probability.density_table import Half, InaccurateDensity
from stochfem.numerics.probability.marginals import Marginal, Tail
from stochfem.numerics.probability.scipy_families import PREFIX, continuous_families, shape_names, standard_support

# The density must put a probability of 1/2 on each side of SciPy's own median, to within this.
_MASS_TOLERANCE = 1e-6
# A table takes about 1 MB, and a fit to data may try many shapes.
_MOST_TABLES = 128


@dataclass(frozen=True)
class _Table:
    """The two halves of a family's standard distribution, which has loc = 0 and scale = 1."""

    median: float
    lower: Half
    upper: Half


def _integrate(name: str, shapes: tuple[float, ...]) -> _Table:
    """Return the table of a family's standard distribution, or raise an ArithmeticError if it would be inaccurate."""
    family = continuous_families()[name]

    def log_density(z: Array) -> Array:
        try:
            return np.asarray(family.logpdf(z, *shapes))
        except OverflowError:
            return np.full(z.shape, np.nan)

    lower_end, upper_end = standard_support(name, shapes)
    lower_quartile, median, upper_quartile = family.ppf([0.25, 0.5, 0.75], *shapes).tolist()
    if not lower_end < lower_quartile < median < upper_quartile < upper_end:
        raise InaccurateDensity("its quartiles cannot be told from each other or from its ends")
    lower = Half(log_density, median, lower_quartile, lower_end)
    upper = Half(log_density, median, upper_quartile, upper_end)
    if not max(abs(lower.mass - 0.5), abs(upper.mass - 0.5)) < _MASS_TOLERANCE:
        raise InaccurateDensity(
            f"its density gives the two sides of its median the probabilities {lower.mass:.7g} and {upper.mass:.7g}"
        )
    return _Table(median, lower, upper)


@lru_cache(_MOST_TABLES)
def _checked_table(name: str, shapes: tuple[float, ...]) -> _Table:
    """Return the table of a family's standard distribution, or raise an InputError if it would be inaccurate."""
    try:
        # The density is followed until it fails, so SciPy's warnings about that say nothing to the user.
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return _integrate(name, shapes)
    except (ArithmeticError, ValueError, RuntimeError) as error:
        raise InputError(
            f"SciPy cannot compute {PREFIX}{name} with these parameters well enough for small probabilities: {error}; "
            "choose another family of a similar shape",
            "distribution",
        ) from None


@dataclass(frozen=True)
class ScipyDistribution(Marginal):
    """The distribution of loc + scale Z, where Z has the family `name` of `scipy.stats` with these `shapes`.

    The table is built at the first use, which raises an InputError if the family's density is too inaccurate for it.
    """

    name: str
    shapes: tuple[float, ...]
    loc: float
    scale: float

    def __reduce__(self) -> tuple[type["ScipyDistribution"], tuple[object, ...]]:
        """Return what a pickle holds, which leaves out the table."""
        return ScipyDistribution, (self.name, self.shapes, self.loc, self.scale)

    @cached_property
    def _table(self) -> _Table:
        return _checked_table(self.name, self.shapes)

    @property
    def parameters(self) -> dict[str, float]:
        """All the parameters, by SciPy's names."""
        return dict(zip(shape_names(self.name), self.shapes, strict=True)) | {"loc": self.loc, "scale": self.scale}

    @cached_property
    def support(self) -> tuple[float, float]:
        lower, upper = standard_support(self.name, self.shapes)
        return self.loc + self.scale * lower, self.loc + self.scale * upper

    @property
    def measured_tails(self) -> list[Tail]:
        return [half.tail for half in (self._table.lower, self._table.upper) if half.tail]

    def tails(self, x: Array) -> tuple[Array, Array]:
        """Return P(X <= x) and P(X > x)."""
        table = self._table
        z = np.asarray((x - self.loc) / self.scale)
        is_lower = z < table.median
        beyond = np.empty(z.shape)
        with np.errstate(divide="ignore", over="ignore"):
            beyond[is_lower] = table.lower.share_beyond(z[is_lower]) / 2
            beyond[~is_lower] = table.upper.share_beyond(z[~is_lower]) / 2
        return np.where(is_lower, beyond, 1 - beyond), np.where(is_lower, 1 - beyond, beyond)

    def _value_with_tail(self, p: Array, near: Half, far: Half) -> Array:
        """Return the values that leave the probabilities p towards the end of the half `near`."""
        p = np.asarray(p, dtype=float)
        is_near = p <= 0.5
        z = np.empty(p.shape)
        with np.errstate(over="ignore"):
            z[is_near] = near.value_with_share_beyond(2 * p[is_near])
            z[~is_near] = far.value_with_share_beyond(2 * (1 - p[~is_near]))
            return self.loc + self.scale * z

    def ppf(self, p: Array) -> Array:
        """Return the value x with P(X <= x) = p."""
        return self._value_with_tail(p, self._table.lower, self._table.upper)

    def isf(self, p: Array) -> Array:
        """Return the value x with P(X > x) = p."""
        return self._value_with_tail(p, self._table.upper, self._table.lower)
