"""Exact integrals over the part of a cell that lies above a boundary.

A boundary is given by the `heights` of a cell's nodes above it, and is flat within each triangle or tetrahedron between
those nodes. A function in the cell is the polynomial through its values at the Gauss points. With L_g for the
polynomial that is 1 at Gauss point g and 0 at the others, and w_g for that point's weight, the "share matrix" of a part
is

    P_gh = integral over the part of L_g L_h / sqrt(w_g w_h).

It is the identity for the whole cell, so the share matrices of a cell's layers add up to that. It is found from the
part's moments, which are the integrals of the monomials over it.
"""

from functools import cached_property
from itertools import combinations, permutations
from math import factorial
from typing import NamedTuple

import numpy as np
import scipy

from stochfem.core.arrays import Array
from stochfem.numerics.fem.cell_types import CELL_TYPES, SUBTRIANGLES
from stochfem.numerics.fem.simplices import Monomials, tip_pieces

# The tetrahedra between the nodes of a tetrahedron: a quadratic one has four at its corners and four in its middle.
_SUBTETRAHEDRA = {
    "tetra": [(0, 1, 2, 3)],
    "tetra10": [(0, 4, 6, 7), (1, 4, 5, 8), (2, 5, 6, 9), (3, 7, 8, 9)]
    + [(4, 9, *pair) for pair in ((5, 6), (6, 7), (7, 8), (8, 5))],
}


def _simplices(kind: str) -> tuple[Array, Array]:
    """Return the vertices of the simplices that fill a cell, and each vertex as weights of the cell's nodes.

    The vertices are the nodes. The hexahedron with 20 nodes also has the centres of its faces and of itself, as the
    means of the nearest nodes. A hexahedron has six tetrahedra around its diagonal, or around each half diagonal.
    """
    cell_type = CELL_TYPES[kind]
    nodes = cell_type.reference_nodes
    if cell_type.axes == 2 or cell_type.is_simplex:
        return np.array((SUBTRIANGLES | _SUBTETRAHEDRA)[kind]), np.eye(len(nodes))
    vertices = nodes if cell_type.is_linear else CELL_TYPES[cell_type.quadratic_kind].reference_nodes
    diagonals = [(nodes[0], nodes[6])] if cell_type.is_linear else [(corner, vertices[-1]) for corner in nodes[:8]]
    paths = [
        np.cumsum([start, *np.diag(end - start)[list(order)]], axis=0)
        for start, end in diagonals
        for order in permutations(range(3))
    ]
    distances = scipy.spatial.distance.cdist(vertices, nodes)
    is_nearest = np.isclose(distances, distances.min(axis=1, keepdims=True))
    simplices = (np.array(paths)[:, :, None] == vertices).all(axis=3).argmax(axis=2)
    return simplices, is_nearest / is_nearest.sum(axis=1, keepdims=True)


def _powers(axes: int, degree: int, is_simplex: bool) -> Array:
    """Return the powers of the monomials up to a degree: in total for a simplex, and else along each axis."""
    powers = np.indices([degree + 1] * axes).reshape(axes, -1).T
    return powers[powers.sum(axis=1) <= degree] if is_simplex else powers


def _sums(rows: Array, values: Array, count: int) -> Array:
    """Return `count` rows, each the sum of those rows of `values` that `rows` assigns to it."""
    width = values.shape[1]
    indices = width * rows[:, None] + np.arange(width)
    return np.bincount(indices.ravel(), values.ravel(), count * width).reshape(count, width)


class _Pieces(NamedTuple):
    """The simplices that a boundary cuts off those of some cells, on the side that has fewer of their vertices."""

    cells: Array
    ends: Array
    """The two vertices between which each corner lies, shape (2, pieces, corners)."""
    fractions: Array
    """How far each corner lies from the first of those towards the second."""
    corners: Array
    """The coordinates of the corners, shape (pieces, corners, axes)."""
    volumes: Array
    """The volume of each piece, which is negative if it lies below the boundary."""
    face_weights: Array
    """The size of the face opposite the first corner, divided by the number of axes and by the gradient of the height.
    It is 0 unless that face lies on the boundary."""


class ReferenceCell:
    """The polynomials and the share matrices of one type of cell, for a Gauss rule of its reference cell."""

    def __init__(self, kind: str, gauss_points: Array, gauss_weights: Array) -> None:
        cell_type = CELL_TYPES[kind]
        self.nodes = cell_type.reference_nodes
        self._cell_type = cell_type
        self._simplices, self._vertex_weights = _simplices(kind)
        # Coordinates are taken from the cell's centre, where monomials lose the fewest digits.
        self._centre = self.nodes.mean(axis=0)
        self._vertices = self._vertex_weights @ self.nodes - self._centre
        corners = self._vertices[self._simplices]
        self._volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / factorial(cell_type.axes)
        counts = [len(_powers(cell_type.axes, degree, cell_type.is_simplex)) for degree in range(3)]
        degree = counts.index(len(gauss_points))
        self._monomials = Monomials(_powers(cell_type.axes, degree, cell_type.is_simplex))
        self._products = Monomials(_powers(cell_type.axes, 2 * degree, cell_type.is_simplex))
        self._root_weights = np.sqrt(gauss_weights)
        self._gauss_monomials = self._monomials(gauss_points - self._centre) * self._root_weights[:, None]
        self._coefficients = np.linalg.inv(self._gauss_monomials)
        powers = self._monomials.powers
        is_product = (self._products.powers[:, None, None] == powers[:, None] + powers).all(axis=3)
        # The share matrix that a unit value of each moment gives.
        self._moment_shares = self._coefficients.T @ is_product @ self._coefficients
        self._simplex_moments = self._volumes[:, None] * self._products.means(corners)

    def interpolation(self, points: Array) -> Array:
        """Return the weights L_g that turn values at the Gauss points into values at these reference points."""
        return np.asarray(self._monomials(points - self._centre) @ self._coefficients * self._root_weights)

    @cached_property
    def lines(self) -> Array:
        """The pairs of nodes that an edge of one of the simplices joins, shape (2, lines)."""
        edges = self._simplices[:, list(combinations(range(self._simplices.shape[1]), 2))].reshape(-1, 2)
        return np.unique(np.sort(edges[edges.max(axis=1) < len(self.nodes)]), axis=0).T

    @cached_property
    def projections(self) -> Array:
        """For each reference axis, the projection on the polynomials that a derivative along that axis can be."""
        cell_type = self._cell_type
        powers = self._monomials.powers
        projections = []
        for axis in range(cell_type.axes):
            degrees = powers.sum(axis=1) if cell_type.is_simplex else powers[:, axis]
            orthonormal, _ = np.linalg.qr(self._gauss_monomials[:, degrees < (1 if cell_type.is_linear else 2)])
            projections.append(orthonormal @ orthonormal.T)
        return np.array(projections)

    def _cut(self, heights: Array) -> tuple[Array, _Pieces]:
        """Return a mask of each cell's simplices that lie mostly above the boundary, and the pieces that it cuts off.

        A vertex on the boundary counts as below it.
        """
        heights = heights @ self._vertex_weights.T
        corner_count = self._simplices.shape[1]
        is_above = (heights > 0)[:, self._simplices]
        is_mostly_above = 2 * is_above.sum(axis=2) > corner_count
        is_tip = is_above != is_mostly_above[..., None]
        tip_counts = is_tip.sum(axis=2)
        parts = []
        for tip_count in range(1, corner_count // 2 + 1):
            cells, simplices = np.nonzero(tip_counts == tip_count)
            vertices = self._simplices[simplices[:, None], np.argsort(~is_tip[cells, simplices], axis=1)]
            parts += [(cells, simplices, vertices[:, piece]) for piece in tip_pieces(tip_count, corner_count)]
        cells, simplices, vertices = map(np.concatenate, zip(*parts, strict=True))
        tips, others, added = vertices.transpose(2, 0, 1)
        tip_heights = heights[cells[:, None], tips]
        drops = np.where(tips == others, np.inf, tip_heights - heights[cells[:, None], others])
        fractions = tip_heights / drops
        corners = self._vertices[tips] + fractions[..., None] * (self._vertices[others] - self._vertices[tips])
        factors = np.where(added == tips, 1 - fractions, fractions)
        bases = self._volumes[simplices] * factors[:, 2:].prod(axis=1)
        volumes = np.where(tip_heights[:, 0] > 0, bases, -bases) * factors[:, 1]
        pieces = _Pieces(cells, np.array([tips, others]), fractions, corners, volumes, bases / np.abs(drops[:, 1]))
        return is_mostly_above, pieces

    def _moments(self, heights: Array) -> Array:
        """Return the moments of each cell's part above the boundary, shape (cells, moments)."""
        is_mostly_above, pieces = self._cut(heights)
        piece_moments = pieces.volumes[:, None] * self._products.means(pieces.corners)
        return np.asarray(is_mostly_above @ self._simplex_moments + _sums(pieces.cells, piece_moments, len(heights)))

    def moment_derivatives(self, heights: Array) -> Array:
        """Return the derivatives of the moments by the `heights`, with the shape (cells, nodes, moments).

        Raising a node's height moves the boundary, so each derivative is an integral over the boundary. On a face, the
        mean weighted by one corner's linear shape function is the mean over the simplex that has that corner twice.
        """
        _, pieces = self._cut(heights)
        faces = np.flatnonzero(pieces.face_weights)
        axes = self._cell_type.axes
        corners = pieces.corners[faces, 1:]
        doubled = np.concatenate([corners.repeat(axes, axis=0), corners.reshape(-1, 1, axes)], axis=1)
        integrals = pieces.face_weights[faces].repeat(axes)[:, None] * self._products.means(doubled)
        vertex_count = len(self._vertices)
        tips, others = (vertex_count * pieces.cells[faces, None] + pieces.ends[:, faces, 1:]).reshape(2, -1)
        fractions = pieces.fractions[faces, 1:].reshape(-1, 1)
        count = len(heights) * vertex_count
        by_vertex = _sums(tips, (1 - fractions) * integrals, count) + _sums(others, fractions * integrals, count)
        return np.asarray(self._vertex_weights.T @ by_vertex.reshape(len(heights), vertex_count, -1))

    def shares_above(self, heights: Array) -> Array:
        """Return the share matrix of each cell's part above the boundary, for `heights` of the shape (cells, nodes).

        An imaginary part of the heights is taken as infinitesimal, for derivatives by the complex step.
        """
        if np.iscomplexobj(heights):
            distinct, rows = np.unique(heights.real, axis=0, return_inverse=True)
            changes = heights.imag[:, None] @ self.moment_derivatives(distinct)[rows]
            moments = self._moments(distinct)[rows] + 1j * changes[:, 0]
        else:
            moments = self._moments(heights)
        return np.tensordot(moments, self._moment_shares, axes=1)

    def height_derivatives(self, moment_derivatives: Array, d_shares: Array) -> Array:
        """Return an output's derivatives by the heights, given those by the result of `shares_above`."""
        d_moments = np.tensordot(d_shares, self._moment_shares, axes=([1, 2], [1, 2]))
        return np.asarray((moment_derivatives @ d_moments[..., None])[..., 0])
