"""Adaptive Gauss quadrature on the interval from 0 to 1, for many runs at a time.

The interval is divided into panels at its `edges`, an array with a row for each run, or with one row that all runs
share. A row rises from 0 to 1, and one that needs fewer panels than the others ends in panels of no width.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stochfem.core.arrays import Array

# The number of Gauss points in a panel. They integrate a polynomial of degree 15 exactly.
ORDER = 8
# A function is evaluated this far inside the end of a panel, so that it takes the panel's side of a jump.
INSET = 1e-10
# Edges that are closer than this are one edge. It leaves room for the inset on both sides.
SAME_EDGE = 10 * INSET
# The points of a panel of no width count for nothing. They lie here, where no formula is likely to be singular.
_UNUSED_POSITION = np.sqrt(2) - 1

# The Gauss points and weights on a panel from -1 to 1, and on one from 0 to 1.
_CENTRED_NODES, _CENTRED_WEIGHTS = np.polynomial.legendre.leggauss(ORDER)
_NODES = (1 + _CENTRED_NODES) / 2
_WEIGHTS = _CENTRED_WEIGHTS / 2
# The values at the Gauss points, times these matrices, give their polynomial's coefficients and its values at the ends.
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_CENTRED_NODES, increasing=True)).T
_TO_ENDS = np.polynomial.polynomial.polyval(np.array([-1, 1]), _TO_COEFFICIENTS.T)

# A function of positions, shaped (1 or runs, points). Its values broadcast to the shape (runs, points).
Function = Callable[[Array], Array]
Functions = Callable[[Array], Sequence[Array]]


def _integration_matrix(times: int) -> Array:
    """Return the matrix that maps the values at the Gauss points to their repeated integral from 0 to those points."""
    coefficients = np.polynomial.polynomial.polyint(_TO_COEFFICIENTS.T, times, lbnd=-1, scl=0.5)
    return np.asarray(np.polynomial.polynomial.polyval(_CENTRED_NODES, coefficients))


_INTEGRATE_ONCE = _integration_matrix(1)
_INTEGRATE_TWICE = _integration_matrix(2)


def _times(values: Array, matrix: Array) -> Array:
    """Return `values @ matrix` as one product of matrices, which is much faster than a product for each run."""
    product = values.reshape(-1, values.shape[-1]) @ matrix
    return np.asarray(product.reshape(*values.shape[:-1], *matrix.shape[1:]))


class Accuracy(NamedTuple):
    """The limits at which the halving of panels ends."""

    tolerance: float
    """The error that one panel may have, as a share of the integral of the function's absolute value."""
    narrowest: float
    """The width under which a panel is not halved."""
    most_panels: int
    """The most panels that halving may add."""


class Panels:
    """Panels with their left ends and their widths, each shaped (1 or runs, panels).

    Values at their Gauss points have the shape (1 or runs, panels, ORDER).
    """

    def __init__(self, lefts: Array, widths: Array) -> None:
        self.lefts = lefts
        self.widths = widths

    @classmethod
    def between(cls, edges: Array) -> "Panels":
        """Return the panels between these edges."""
        return cls(edges[:, :-1], np.diff(edges))

    def _positions_at(self, shares: Array, insets: Array | float) -> Array:
        """Return the positions at these shares of each panel's width, moved by the insets."""
        lefts = np.where(self.widths > 0, self.lefts, _UNUSED_POSITION)
        return np.asarray(lefts[..., None] + (self.widths[..., None] * shares + insets))

    @cached_property
    def positions(self) -> Array:
        """The positions of the Gauss points."""
        return self._positions_at(_NODES, 0)

    def evaluate(self, functions: Functions) -> list[Array]:
        """Return the values of each function at the Gauss points."""
        return _evaluate(functions, self.positions)

    def integrals(self, values: Array) -> Array:
        """Return the integral over each panel, shaped (runs, panels), from the values at the Gauss points."""
        return np.asarray(_times(values, _WEIGHTS) * self.widths)

    def integral(self, values: Array) -> Array:
        """Return the integral over all the panels, shaped (runs, 1, 1), from the values at the Gauss points."""
        return np.asarray(self.integrals(values).sum(axis=1)[:, None, None])

    def antiderivatives(self, values: Array) -> tuple[Array, Array]:
        """Return the integral from 0 to each Gauss point, and the integral of that integral."""
        widths = self.widths[..., None]
        first_at_lefts = _sums_before(self.integrals(values))
        first = first_at_lefts + widths * _times(values, _INTEGRATE_ONCE)
        within_panels = widths * (first_at_lefts * _NODES + widths * _times(values, _INTEGRATE_TWICE))
        return first, _sums_before(self.integrals(first)) + within_panels

    def errors(self, functions: Functions, values: Sequence[Array]) -> list[Array]:
        """Return for each function an estimate of each panel's error, given its values at the Gauss points.

        The estimate is the panel's width times the amount by which the polynomial through those values misses the
        function at the panel's ends. It therefore sees a narrow peak at an edge.
        """
        at_ends = _evaluate(functions, self._positions_at(np.array([0, 1]), np.array([INSET, -INSET])))
        misfits = [np.abs(ends - _times(inside, _TO_ENDS)) for ends, inside in zip(at_ends, values, strict=True)]
        return [self.widths * np.maximum(misfit[..., 0], misfit[..., 1]) for misfit in misfits]

    def halves(self, chosen: Array) -> "Panels":
        """Return the left halves of the chosen panels, followed by their right halves."""
        columns = np.argsort(~chosen, axis=1, kind="stable")[:, : chosen.sum(axis=1).max()]
        widths = np.take_along_axis(self.widths * chosen, columns, axis=1) / 2
        lefts = np.take_along_axis(self.lefts, columns, axis=1)
        return Panels(np.hstack([lefts, lefts + widths]), np.hstack([widths, widths]))


def _evaluate(functions: Functions, positions: Array) -> list[Array]:
    """Return the values of each function at positions that have the shape (1 or runs, panels, points)."""
    flat = positions.reshape(len(positions), -1)
    results = [np.atleast_2d(values) for values in functions(flat)]
    full = [np.broadcast_to(values, (len(values), flat.shape[1])) for values in results]
    return [values.reshape(len(values), *positions.shape[1:]) for values in full]


def _sums_before(integrals: Array) -> Array:
    """Return the sum of the integrals over all earlier panels, shaped (runs, panels, 1)."""
    return np.asarray((np.cumsum(integrals, axis=1) - integrals)[..., None])


def even_edges(count: int) -> Array:
    """Return the edges of so many equal panels, which all runs share."""
    return np.linspace(0, 1, count + 1)[None]


def side_by_side(*parts: Array) -> Array:
    """Return the columns of several arrays in one, where an array with a single row holds for all rows."""
    rows = max(len(part) for part in parts)
    return np.hstack([np.broadcast_to(part, (rows, part.shape[1])) for part in parts])


def with_edges(edges: Array, positions: Array) -> Array:
    """Return the edges with further ones at these positions. A position of 1 adds nothing to its row."""
    if not (positions < 1).any():
        return edges
    merged = np.sort(side_by_side(edges, positions), axis=1)
    is_repeated = np.diff(merged, prepend=-1) < SAME_EDGE
    merged[is_repeated | (merged > 1 - SAME_EDGE)] = 1
    merged.sort(axis=1)
    return merged[:, : (merged < 1).sum(axis=1).max() + 1]


def refined(edges: Array, functions: Functions, accuracy: Accuracy) -> tuple[Array, list[Array]]:
    """Halve the panels until each integrates the functions well, and return the edges and the values between them.

    Runs that share their edges go on sharing them, so a panel is then halved if any run needs that.
    """
    most_edges = edges.shape[1] + accuracy.most_panels
    panels = Panels.between(edges)
    first_values = panels.evaluate(functions)
    values = first_values
    # The integral of each function's absolute value over the panels that are finished.
    finished_sizes = [np.zeros((1, 1))] * len(values)
    while edges.shape[1] < most_edges:
        sizes = [panels.integrals(np.abs(function_values)) for function_values in values]
        is_coarse = np.zeros(panels.widths.shape, dtype=bool)
        for errors, size, finished in zip(panels.errors(functions, values), sizes, finished_sizes, strict=True):
            is_wrong = errors > accuracy.tolerance * (finished + size.sum(axis=1, keepdims=True))
            is_coarse |= is_wrong.any(axis=0) if len(edges) == 1 else is_wrong
        is_coarse &= panels.widths > accuracy.narrowest
        if not is_coarse.any():
            break
        finished_sizes = [
            finished + (size * ~is_coarse).sum(axis=1, keepdims=True)
            for finished, size in zip(finished_sizes, sizes, strict=True)
        ]
        edges = with_edges(edges, np.where(is_coarse, panels.lefts + panels.widths / 2, 1))
        panels = panels.halves(is_coarse)
        values = panels.evaluate(functions)
    return edges, first_values if values is first_values else Panels.between(edges).evaluate(functions)


class PiecewisePolynomial:
    """The polynomials through values at the Gauss points of panels that all runs share."""

    def __init__(self, edges: Array, values: Array) -> None:
        self._edges = edges[0]
        self._values = values
        self._own_positions = Panels.between(edges).positions.reshape(1, -1)

    @cached_property
    def _coefficients(self) -> Array:
        """The coefficients, shaped (ORDER, runs, panels), from that of the highest power down."""
        return np.ascontiguousarray(np.moveaxis(_times(self._values, _TO_COEFFICIENTS), -1, 0)[::-1])

    def __call__(self, positions: Array) -> Array:
        """Return the values at positions that have the shape (1 or runs, points)."""
        runs, count, _ = self._values.shape
        if np.array_equal(positions, self._own_positions):
            return self._values.reshape(runs, -1)
        panels = np.searchsorted(self._edges[1:-1], positions)
        centred = 2 * (positions - self._edges[panels]) / np.diff(self._edges)[panels] - 1
        indices = panels + count * np.arange(runs)[:, None]
        result = np.zeros(indices.shape)
        for coefficients in self._coefficients:
            result *= centred
            result += coefficients.take(indices)
        return result
