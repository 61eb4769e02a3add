"""The logarithm of a density as piecewise Chebyshev polynomials, as far into a tail as it can be evaluated."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from stochfem.core.arrays import Array

_DEGREE = 16
# A panel is halved until its error, as a share of the probability near it, is below this.
_TARGET_ERROR = 1e-11
# Where noise in the density leaves a larger error than this, the panels end.
_LARGEST_ERROR = 1e-5
# A kink spoils one half of a panel, and noise spoils both. After so many halvings that spoil both, it is noise.
_MOST_FUTILE_HALVINGS = 4
# The place at which the density can no longer be evaluated is found to within this width.
_LEAST_WIDTH = 1e-4
# Below this logarithm, a density loses digits to underflow.
_UNDERFLOW = -700

LogDensity = Callable[[Array], Array]


@cache
def _interpolation() -> tuple[Array, Array]:
    """Return the Chebyshev points on [-1, 1] with both ends, and the matrix from values there to coefficients."""
    points = chebyshev.chebpts2(_DEGREE + 1)
    return points, np.linalg.inv(chebyshev.chebvander(points, _DEGREE))


@dataclass(frozen=True)
class Panel:
    """The polynomial through the logarithm of a density between `start` and `end`, which may be in either order."""

    start: float
    end: float
    values: Array
    """The logarithm at the Chebyshev points, from `start` to `end`."""

    @classmethod
    def through(cls, log_density: LogDensity, start: float, end: float) -> "Panel":
        """Return the panel that interpolates a function between these two places."""
        points, _ = _interpolation()
        return cls(start, end, log_density(start + (end - start) * (points + 1) / 2))

    @property
    def width(self) -> float:
        """The distance between the ends."""
        return abs(self.end - self.start)

    @property
    def is_defined(self) -> bool:
        """Whether the density could be evaluated at every point."""
        return bool(np.all((self.values > _UNDERFLOW) & np.isfinite(self.values)))

    @property
    def coefficients(self) -> Array:
        """The coefficients of the Chebyshev polynomials."""
        return _interpolation()[1] @ self.values

    @property
    def error(self) -> float:
        """An estimate of the error, from the last coefficients. A narrow panel holds little, and so counts less."""
        return float(np.abs(self.coefficients[-3:]).max() * min(self.width, 1)) if self.is_defined else np.inf

    def __call__(self, places: Array) -> Array:
        """Return the logarithm of the density at places within the panel."""
        return np.asarray(chebyshev.chebval(2 * (places - self.start) / (self.end - self.start) - 1, self.coefficients))


def _refined(log_density: LogDensity, panel: Panel, futile_halvings: int = 0) -> Iterator[Panel]:
    """Yield the panel or its parts, in order, halved until each is accurate or halving is of no more use."""
    is_at_edge = not panel.is_defined and panel.width < _LEAST_WIDTH
    if panel.error < _TARGET_ERROR or futile_halvings == _MOST_FUTILE_HALVINGS or is_at_edge:
        yield panel
        return
    middle = (panel.start + panel.end) / 2
    halves = [Panel.through(log_density, panel.start, middle), Panel.through(log_density, middle, panel.end)]
    is_futile = all(_TARGET_ERROR <= half.error < np.inf for half in halves)
    for half in halves:
        yield from _refined(log_density, half, futile_halvings + is_futile)


def panels_along(log_density: LogDensity, edges: Iterable[float], least: float) -> Iterator[Panel]:
    """Yield accurate panels from the first of the `edges` towards the last.

    They end early where the density's logarithm has fallen below `least`, or where the density is noise or undefined.
    """
    for start, end in pairwise(edges):
        for panel in _refined(log_density, Panel.through(log_density, start, end)):
            if panel.error > _LARGEST_ERROR:
                return
            yield panel
            if panel.values[-1] < least:
                return
