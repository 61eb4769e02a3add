"""Exact integrals over the part of a cell that lies above a boundary.

A boundary is given by the `heights` of a cell's nodes above it, and is straight within each triangle between those
nodes. A function in the cell is the polynomial through its values at the Gauss points. With L_g for the polynomial
that is 1 at Gauss point g and 0 at the others, and w_g for that point's weight, the "share matrix" of a part is

    P_gh = integral over the part of L_g L_h / sqrt(w_g w_h).

It is the identity for the whole cell, so the share matrices of a cell's layers add up to that.
Heights may be complex, for derivatives by the complex step.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from stochfem.core.arrays import Array, cross
from stochfem.numerics.fem.cell_types import CELL_TYPES, CORNERS, SUBTRIANGLES


class _Crossings(NamedTuple):
    """The triangles that a boundary crosses. It cuts a smaller triangle off one corner of each, the tip."""

    cells: Array
    nodes: Array
    """The three nodes of each triangle, the tip first."""
    heights: Array
    """The heights of those nodes above the boundary."""
    double_areas: Array
    """Twice the area of each whole triangle."""

    @property
    def fractions(self) -> Array:
        """How far from the tip the boundary crosses the two sides there, as fractions of their lengths."""
        return np.asarray(self.heights[:, :1] / (self.heights[:, :1] - self.heights[:, 1:]))


class ReferenceCell:
    """The polynomials and the share matrices of one type of cell, for a Gauss rule of its reference cell."""

    def __init__(self, kind: str, gauss_points: Array, gauss_weights: Array) -> None:
        from skfem.quadrature import get_quadrature_line, get_quadrature_tri

        self.nodes = CELL_TYPES[kind].reference_nodes
        self.triangles = np.array(SUBTRIANGLES[kind])
        self._is_triangle = CORNERS[kind] == 3
        self._degree = 1 if len(self.nodes) == CORNERS[kind] else 2
        powers = np.indices((self._degree + 1, self._degree + 1)).reshape(2, -1).T
        self._powers = powers[powers.sum(axis=1) <= self._degree] if self._is_triangle else powers
        self._root_weights = np.sqrt(gauss_weights)
        self._gauss_monomials = self._monomials(gauss_points) * self._root_weights[:, None]
        self._coefficients = np.linalg.inv(self._gauss_monomials)
        product_degree = 2 * int(self._powers.sum(axis=1).max())
        self._triangle_rule = get_quadrature_tri(product_degree)
        self._line_rule = get_quadrature_line(product_degree + 1)
        sides = self.nodes[self.triangles[:, 1:]] - self.nodes[self.triangles[:, :1]]
        self._double_areas = cross(sides[:, 0], sides[:, 1])

    def _monomials(self, points: Array) -> Array:
        """Return the monomials, along a new last axis, at reference points of the shape (..., 2)."""
        powers = np.stack([np.ones_like(points), points, points * points], axis=-1)
        return np.asarray(powers[..., 0, self._powers[:, 0]] * powers[..., 1, self._powers[:, 1]])

    def _scaled_polynomials(self, points: Array) -> Array:
        """Return L_g / sqrt(w_g) at reference points, with g along the last axis."""
        return np.asarray(self._monomials(points) @ self._coefficients)

    def interpolation(self, points: Array) -> Array:
        """Return the weights L_g that turn values at the Gauss points into values at these reference points."""
        return np.asarray(self._scaled_polynomials(points) * self._root_weights)

    @cached_property
    def projections(self) -> Array:
        """For each reference axis, the projection on the polynomials that a derivative along that axis can be."""
        projections = []
        for axis in range(2):
            degrees = self._powers.sum(axis=1) if self._is_triangle else self._powers[:, axis]
            orthonormal, _ = np.linalg.qr(self._gauss_monomials[:, degrees < self._degree])
            projections.append(orthonormal @ orthonormal.T)
        return np.array(projections)

    def _triangle_shares(self, corners: Array, double_areas: Array) -> Array:
        """Return the share matrices of triangles with these reference corners, shape (triangles, 3, 2)."""
        points, weights = self._triangle_rule
        values = self._scaled_polynomials(corners[:, :1] + points.T @ (corners[:, 1:] - corners[:, :1]))
        weighted = values * (double_areas[:, None] * weights)[..., None]
        return np.asarray(weighted.swapaxes(1, 2) @ values)

    @cached_property
    def _whole_triangle_shares(self) -> Array:
        """The share matrix of each triangle between the nodes."""
        return self._triangle_shares(self.nodes[self.triangles], self._double_areas)

    def _crossings(self, heights: Array) -> _Crossings:
        """Return the triangles that the boundary crosses. A node on the boundary counts as below it."""
        is_above = heights.real[:, self.triangles] > 0
        counts = is_above.sum(axis=2)
        cells, triangles = np.nonzero(counts % 3)
        tips = (is_above[cells, triangles] == (counts[cells, triangles, None] == 1)).argmax(axis=1)
        nodes = self.triangles[triangles[:, None], (tips[:, None] + np.arange(3)) % 3]
        return _Crossings(cells, nodes, heights[cells[:, None], nodes], self._double_areas[triangles])

    def _tip_corners(self, crossings: _Crossings) -> Array:
        """Return the reference corners of the triangles that are cut off: the tip, and two points on the boundary."""
        tips = self.nodes[crossings.nodes[:, :1]]
        ends = tips + crossings.fractions[..., None] * (self.nodes[crossings.nodes[:, 1:]] - tips)
        return np.concatenate([tips, ends], axis=1)

    def shares_above(self, heights: Array) -> Array:
        """Return the share matrix of each cell's part above the boundary, for `heights` of the shape (cells, nodes)."""
        is_mostly_above = (heights.real[:, self.triangles] > 0).sum(axis=2) >= 2
        shares = np.tensordot(is_mostly_above.astype(heights.dtype), self._whole_triangle_shares, axes=1)
        crossings = self._crossings(heights)
        # A tip above the boundary is added, and one below it is taken from the whole triangle.
        signs = np.where(crossings.heights[:, 0].real > 0, 1, -1)
        double_areas = signs * crossings.double_areas * crossings.fractions.prod(axis=1)
        np.add.at(shares, crossings.cells, self._triangle_shares(self._tip_corners(crossings), double_areas))
        return shares

    def height_derivatives(self, heights: Array, d_shares: Array) -> Array:
        """Return an output's derivatives by the `heights`, given those by the result of `shares_above`.

        Raising a node's height moves the boundary, so each derivative is an integral along the boundary.
        """
        crossings = self._crossings(heights)
        (positions,), weights = self._line_rule
        along = np.column_stack([1 - positions, positions])
        values = self._scaled_polynomials(along @ self._tip_corners(crossings)[:, 1:])
        integrand = ((values @ d_shares[crossings.cells]) * values).sum(axis=2) * weights
        tip_heights = crossings.heights[:, :1]
        # This is the boundary's length divided by the gradient of the height.
        lengths = crossings.double_areas * np.abs(tip_heights[:, 0]) / (tip_heights - crossings.heights[:, 1:]).prod(1)
        d_others = integrand @ along * crossings.fractions
        d_tips = integrand.sum(axis=1) - d_others.sum(axis=1)
        d_heights = np.zeros(heights.shape)
        d_corners = lengths[:, None] * np.column_stack([d_tips, d_others])
        np.add.at(d_heights, (crossings.cells[:, None], crossings.nodes), d_corners)
        return d_heights
