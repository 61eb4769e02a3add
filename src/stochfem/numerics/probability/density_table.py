"""A distribution's tail probabilities and their inverses, found by integrating its density from the far ends.

Each half, from the median to one end, is tabulated by itself. Its coordinate t is the logarithm of the distance from
the median, divided by the distance from the end if that is finite. The table holds the log-odds v = log(inner / outer)
of the probabilities on the two sides of t within the half. Where the density follows a power of the distance, at either
end of the half, v is linear in t. So heavy tails and infinite densities are smooth here, and the table goes on as a
straight line past its ends.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.probability.density_panels import Panel, panels_along
from stochfem.numerics.probability.marginals import Tail

# The first edges of the panels, as distances in t from the quartile, up to the logarithm of the largest float.
_EDGES = np.array([0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 700], dtype=float)
# The table ends at these logarithms of the density: at round-off towards the median, and near u = 35 in the tail.
_LEAST_INNER_LOGARITHM = -36
_LEAST_OUTER_LOGARITHM = -600
# It also ends at this distance from the median, whose square is still a float.
_FARTHEST = 1e150
# It ends at this share of a finite end's value from that end, where the distance has half of its digits left.
_NEAREST_SHARE = 1e-8
_NEAREST_TO_ZERO = 1e-300
# With so many cells in each panel, the cubics of the table are about as accurate as the panel.
_CELLS_PER_PANEL = 128
_GAUSS_POINTS = 6
# A node whose log-odds are closer than this to the last one's is left out, since round-off would bend its cubic.
_LEAST_STEP = 1e-9
# Tail probabilities must be right down to this one, which is that of u = 8, to within the share below.
_LEAST_PROBABILITY = 6e-16
_TAIL_TOLERANCE = 1e-4


class InaccurateDensity(ArithmeticError):
    """The density cannot be evaluated well enough for a table. The message says where it fails."""


@dataclass(frozen=True)
class _Coordinate:
    """The coordinate t of the values z between the `median` and one `end` of the support."""

    median: float
    end: float

    @property
    def side(self) -> int:
        """1 for the upper half, and -1 for the lower half."""
        return 1 if self.end > self.median else -1

    @property
    def limit(self) -> float:
        """The largest t at which the density is evaluated."""
        if math.isinf(self.end):
            return math.log(_FARTHEST)
        return math.log(abs(self.end - self.median)) - math.log(max(_NEAREST_SHARE * abs(self.end), _NEAREST_TO_ZERO))

    def of(self, z: Array) -> Array:
        """Return the coordinate t of the values z."""
        from_median = np.log(np.abs(z - self.median))
        if math.isinf(self.end):
            return np.asarray(from_median)
        return np.asarray(from_median - np.log(np.maximum(self.side * (self.end - z), 0)))

    def value(self, t: Array) -> Array:
        """Return the values z at the coordinates t, each measured from the nearer end of the half."""
        if math.isinf(self.end):
            return np.asarray(self.median + self.side * np.exp(t))
        distance = (self.end - self.median) * scipy.special.expit(-np.abs(t))
        return np.where(t < 0, self.median + distance, self.end - distance)

    def log_derivative(self, t: Array) -> Array:
        """Return the logarithm of |dz/dt|."""
        if math.isinf(self.end):
            return t
        return np.asarray(math.log(abs(self.end - self.median)) - np.logaddexp(0, t) - np.logaddexp(0, -t))


def _cells(panels: list[Panel]) -> tuple[Array, Array, Array]:
    """Return fine nodes t across ascending panels, the density's logarithm at each, and each cell's probability."""
    points, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    nodes: list[Array] = []
    logarithms = []
    masses = []
    for panel in panels:
        edges = np.linspace(min(panel.start, panel.end), max(panel.start, panel.end), _CELLS_PER_PANEL + 1)
        half_width = panel.width / _CELLS_PER_PANEL / 2
        masses.append(np.exp(panel(edges[:-1, None] + half_width * (points + 1))) @ weights * half_width)
        new_edges = edges[1:] if nodes else edges
        nodes.append(new_edges)
        logarithms.append(panel(new_edges))
    return np.concatenate(nodes), np.concatenate(logarithms), np.concatenate(masses)


def _decay_rates(distances: Array, logarithms: Array) -> Array:
    """Return how much a density's logarithm falls over the last unit of t before an end, and over the one before.

    `distances` are those of the nodes from that end, in ascending order.
    """
    return np.diff(np.interp([0, 1, 2], distances, logarithms))


class _Curve:
    """The piecewise cubic with given values and slopes at some nodes, which goes on straight past the last ones."""

    def __init__(self, nodes: Array, values: Array, slopes: Array) -> None:
        self._spline = scipy.interpolate.CubicHermiteSpline(nodes, values, slopes)
        self._ends = nodes[[0, -1]]
        self._end_slopes = slopes[[0, -1]]

    def __call__(self, x: Array) -> Array:
        inside = np.clip(x, *self._ends)
        return np.asarray(self._spline(inside) + (x - inside) * np.where(x < inside, *self._end_slopes))


class Half:
    """The table of the half of a distribution between its median and one end. `mass` is the probability in it."""

    def __init__(self, log_density: Callable[[Array], Array], median: float, quartile: float, end: float) -> None:
        self._coordinate = _Coordinate(median, end)
        nodes, logarithms, masses = _cells(self._panels(log_density, quartile))
        density = np.exp(logarithms)
        inner_rate, _ = _decay_rates(nodes - nodes[0], logarithms)
        self._rate, earlier_rate = _decay_rates(nodes[-1] - nodes[::-1], logarithms[::-1])
        if not (inner_rate > 0 and self._rate > 0):
            raise self._inaccurate(nodes[-1] if inner_rate > 0 else nodes[0])
        inner = np.cumsum(np.r_[density[0] / inner_rate, masses])
        outer = np.cumsum(np.r_[density[-1] / self._rate, masses[::-1]])[::-1]
        # The straight line past the table is as wrong as the rate of decay still changes at its end. That does not
        # matter where all the further values are within round-off of the end.
        continuation_error = outer[-1] * abs(earlier_rate / self._rate - 1)
        is_at_finite_end = math.isfinite(end) and math.isclose(nodes[-1], self._coordinate.limit)
        if continuation_error > _TAIL_TOLERANCE * max(outer[-1], _LEAST_PROBABILITY) and not is_at_finite_end:
            raise self._inaccurate(nodes[-1])
        self.mass = float(inner[0] + outer[0])
        log_odds = np.log(inner) - np.log(outer)
        is_kept = np.diff(log_odds, prepend=-np.inf) > _LEAST_STEP
        self._nodes = nodes[is_kept]
        self._log_odds = log_odds[is_kept]
        self._slopes = (density / inner + density / outer)[is_kept]

    def _inaccurate(self, t: float) -> InaccurateDensity:
        """Return the error for a density that cannot be followed past the coordinate t."""
        where = "upper" if self._coordinate.side > 0 else "lower"
        value = float(self._coordinate.value(np.array(t)))
        return InaccurateDensity(
            f"its density is not accurate in the {where} half, from the standard value {value:.6g}"
        )

    def _panels(self, log_density: Callable[[Array], Array], quartile: float) -> list[Panel]:
        """Return the panels of the density of t, in ascending order. They spread both ways from the quartile."""
        coordinate = self._coordinate

        def log_density_of_t(t: Array) -> Array:
            return np.asarray(log_density(coordinate.value(t)) + coordinate.log_derivative(t))

        start = float(coordinate.of(np.array(quartile)))
        if not -math.inf < start < coordinate.limit:
            raise InaccurateDensity("a quarter of its probability lies within round-off of one value")
        inward = list(panels_along(log_density_of_t, start - _EDGES, _LEAST_INNER_LOGARITHM))
        outward_edges = np.unique(np.minimum(start + _EDGES, coordinate.limit))
        outward = list(panels_along(log_density_of_t, outward_edges, _LEAST_OUTER_LOGARITHM))
        if not (inward and outward):
            raise self._inaccurate(start)
        return inward[::-1] + outward

    @cached_property
    def _log_odds_at(self) -> _Curve:
        """The log-odds v as a function of t."""
        return _Curve(self._nodes, self._log_odds, self._slopes)

    @cached_property
    def _coordinate_at(self) -> _Curve:
        """The coordinate t as a function of the log-odds v."""
        return _Curve(self._log_odds, self._nodes, 1 / self._slopes)

    def share_beyond(self, z: Array) -> Array:
        """Return the share of this half's probability that lies further from the median than each of its values z."""
        return np.asarray(scipy.special.expit(-self._log_odds_at(self._coordinate.of(z))))

    def value_with_share_beyond(self, share: Array) -> Array:
        """Return the values beyond which these shares of this half's probability lie."""
        return self._coordinate.value(self._coordinate_at(-scipy.special.logit(share)))

    @property
    def tail(self) -> Tail | None:
        """How fast the probability falls towards this half's end, or None if that end is finite.

        Far out, v = -log P. If that grows like z^p, then p = (dv/dt) / v. For a lognormal tail this ratio halves while
        v grows fourfold, so it is extrapolated from two such places, which gives 0 for that tail.
        """
        if math.isfinite(self._coordinate.end):
            return None
        # The last nodes are avoided, since their probabilities rest on the continuation.
        places = 0.9 * self._log_odds[-1] * np.array([0.25, 1])
        near, far = np.interp(places, self._log_odds, self._slopes) / places
        # The index is rounded so that a tail with exactly the index 2, say, is not taken for a lighter one.
        return Tail(self._coordinate.side, index=round(float(self._rate), 3), exponent=float(2 * far - near))
