"""Finding the cells in which a function has a jump or a narrow feature, by halving them again and again.

A cell is a segment, a quadrilateral or a hexahedron, given by its 2, 4 or 8 corners in order. A triangle or a
tetrahedron repeats some of its corners.

The parts that halving gives are called pieces. A cell is "steep" if the function changes faster than a fourth root in
some small piece of it: if it covers more than s^(1/4) of its range in the cell within a share s of the cell's width.
That is 60 % of the range within an eighth of the width, or 25 % within 1/256.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.fem.cell_types import CELL_TYPES, CellType

# A soil's modulus may grow with a root of the depth, which is no jump. None grows faster than with this power.
_STEEPEST_POWER = 0.25
# A piece is small after so many halvings. The error budget's own halvings show what is wider than that.
_STEEP_HALVINGS = 3
# So many halvings find a feature of 1/50,000 of a cell.
_MOST_HALVINGS = 16
# A narrow feature that is lower than this share of the function's scale cannot change a cell's mean by 1 %.
_LOW_FEATURE = 0.05
# A variation below this share of the function's scale is not followed at all.
_NEGLIGIBLE_VARIATION = 1e-4
# A piece is linear if interpolation misses its probe by less than this share of its range, by the number of axes. A
# jump gives at least the weight of one corner at the probe, which is 0.15 in the plane and 0.067 in space.
_LINEAR = {1: 0.1, 2: 0.1, 3: 0.045}
# The probe's place along each axis of a piece's bounding box. It is off centre, where a symmetric step would pass.
_PROBE = np.array([0.38, 0.41, 0.43])
# A steep cell is done when its unfinished pieces make up less than this share of the feature in it.
_ACCURACY = 0.05
# These limits bound the work: the cells that are halved at all, the pieces of each that are halved at one time, and
# the cells that are examined in one array.
_MOST_CELLS = 5000
_MOST_PIECES = 16
_BLOCK = 50_000
# The type of a cell by the number of its corners.
_TYPES = {2: CELL_TYPES["line"], 4: CELL_TYPES["quad"], 8: CELL_TYPES["hexahedron"]}


@dataclass(frozen=True)
class BoundedFunction:
    """A function of position with bounds on its values in boxes. Points have the shape (axes, ...)."""

    values: Callable[[Array], Array]
    bounds: Callable[[Array, Array], tuple[Array, Array]]
    """The lower and the upper bound in each box, from the lowest and the highest corners of the boxes."""
    is_relative: bool
    """Whether ratios of its values matter, as for a modulus, and not only their differences."""


class SteepCells(NamedTuple):
    """The steep cells by their numbers, with the function's extremes and means in each."""

    cells: Array
    lowest: Array
    highest: Array
    mean: Array
    harmonic_mean: Array
    """It is close to 0 if the function is not positive throughout the cell."""
    steepness: Array
    """The largest share of the cell's range that a small piece covers, over s^(1/4). It is above 1."""
    places: Array
    """A point at which the function is steep, with the shape (cells, axes)."""
    whole_range: float
    """The function's largest value less its smallest, over all the cells."""
    is_complete: bool
    """It is False if the steep cells are too many to examine, so that these are only some of them."""

    @property
    def feature_shares(self) -> Array:
        """The share of each cell that its feature fills. For a jump that is the smaller of its two sides."""
        return _feature_shares(self.lowest, self.mean, self.highest)

    def chosen(self, rows: Array) -> "SteepCells":
        """Return these rows of the cells."""
        return self._replace(**{name: value[rows] for name, value in self._asdict().items() if np.ndim(value)})


def _feature_shares(lowest: Array, mean: Array, highest: Array) -> Array:
    """Return the distance from each mean to the nearer extreme, as a share of the range."""
    return np.asarray(np.minimum(mean - lowest, highest - mean) / (highest - lowest))


def cell_sizes(corners: Array) -> Array:
    """Return the length, area or volume of cells whose corners have the shape (axes, corners, cells).

    It is taken from the Jacobian at the cell's centre, which is exact for all but a distorted hexahedron.
    """
    cell_type = _TYPES[corners.shape[1]]
    derivatives = (2 * cell_type.reference_nodes.T - 1) / 2 ** (cell_type.axes - 1)
    tangents = np.zeros((3, cell_type.axes, corners.shape[2]))
    tangents[: len(corners)] = derivatives @ (corners - corners[:, :1])
    if cell_type.axes == 1:
        return np.asarray(np.linalg.norm(tangents[:, 0], axis=0))
    normals = np.cross(tangents[:, 0], tangents[:, 1], axis=0)
    if cell_type.axes == 2:
        return np.asarray(np.linalg.norm(normals, axis=0))
    return np.asarray(np.abs((normals * tangents[:, 2]).sum(axis=0)))


@cache
def _child_weights(cell_type: CellType) -> Array:
    """Return the corners of a halved cell's parts as weights of its own corners, shape (parts, corners, corners)."""
    offsets = np.array(list(np.ndindex((2,) * cell_type.axes)))
    corners = cell_type.reference_nodes
    positions = (offsets[:, None, None] + corners[:, None]) / 2
    return np.asarray(np.where(corners, positions, 1 - positions).prod(axis=-1))


class _Variation(NamedTuple):
    """How a function varies over the bounding box of each piece."""

    lower: Array
    width: Array
    """The lower bound, and the distance from it to the upper one."""
    hides_feature: Array
    """Whether the bounds reach well beyond the values at the box's corners."""
    is_curved: Array
    """Whether the function is far from linear."""


def _variation(function: BoundedFunction, corners: Array, whole_range: float) -> _Variation:
    """Return how the function varies around each piece, judged against its `whole_range` over all the cells."""
    low = corners.min(axis=1)
    high = corners.max(axis=1)
    axes = len(low)
    fractions = np.array(list(np.ndindex((2,) * axes))).T
    weights = np.where(fractions, _PROBE[:axes, None], 1 - _PROBE[:axes, None]).prod(axis=0)
    at_corners = function.values(np.where(fractions[..., None], high[:, None], low[:, None]))
    at_probe = function.values(low + _PROBE[:axes, None] * (high - low))
    lower, upper = function.bounds(low, high)
    smallest = np.fmin.reduce(at_corners)
    largest = np.fmax.reduce(at_corners)
    scale = np.minimum(whole_range, np.abs(smallest)) if function.is_relative else whole_range
    hides_feature = np.maximum(smallest - lower, upper - largest) > _LOW_FEATURE * scale + 1e-12 * np.abs(largest)
    is_linear = np.abs(at_probe - weights @ at_corners) <= _LINEAR[axes] * (largest - smallest)
    if function.is_relative:
        # The logarithm is far from linear if the value doubles, and a weak seam may then lie within the bounds.
        is_linear &= largest < 2 * smallest
    varies = largest - smallest > _NEGLIGIBLE_VARIATION * scale + 1e-12 * np.abs(largest)
    return _Variation(lower, upper - lower, hides_feature, varies & ~is_linear)


def _cells_to_halve(function: BoundedFunction, corners: Array, whole_range: float) -> Array:
    """Return the numbers of the cells in which the function is not plainly linear, or of those where it varies most."""
    widths = np.zeros(corners.shape[-1])
    for rows in blocks(len(widths), _BLOCK):
        variation = _variation(function, corners[..., rows], whole_range)
        widths[rows] = np.where(variation.hides_feature | variation.is_curved, variation.width, 0)
    cells = np.flatnonzero(widths > 0)
    return np.sort(cells[np.argsort(-widths[cells])[:_MOST_CELLS]])


class _Pieces(NamedTuple):
    """Pieces of cells, ordered by their cells."""

    corners: Array
    """Their shape is (axes, corners, pieces)."""
    cells: Array
    weights: Array
    """The number of pieces like it that each piece stands for."""

    def chosen(self, rows: Array) -> "_Pieces":
        """Return these rows of the pieces."""
        return _Pieces(self.corners[..., rows], self.cells[rows], self.weights[rows])

    def halved(self) -> "_Pieces":
        """Return the parts of each piece when it is halved along each of its axes."""
        axes, count, _ = self.corners.shape
        parts = _child_weights(_TYPES[count])
        # Offsets from the first corner keep a side that is level or vertical exactly so.
        origins = self.corners[:, :1]
        offsets = np.swapaxes(self.corners - origins, 1, 2)[:, None] @ parts.transpose(1, 2, 0)
        corners = (origins[..., None] + offsets).reshape(axes, count, -1)
        return _Pieces(corners, self.cells.repeat(count), self.weights.repeat(count))

    def thinned(self, generator: np.random.Generator) -> "_Pieces":
        """Return a random choice of at most _MOST_PIECES in each cell, weighted to stand for all of that cell's."""
        order = np.argsort(self.cells + generator.random(len(self.cells)))
        ranks = np.arange(len(order)) - np.searchsorted(self.cells, self.cells)
        kept = self.chosen(order[ranks < _MOST_PIECES])
        counts = np.bincount(self.cells)[kept.cells]
        return kept._replace(weights=kept.weights * np.maximum(counts / _MOST_PIECES, 1))


def _integrals(pieces: _Pieces, values: Array) -> Array:
    """Return each piece's size, and the integrals of the function and its inverse, from the values at its corners.

    The shape is (3, pieces). A piece with a value that is not finite counts for nothing.
    """
    sizes = pieces.weights * cell_sizes(pieces.corners)
    means = [np.ones(len(sizes)), values.mean(axis=0), (1 / np.maximum(values, 1e-100)).mean(axis=0)]
    return np.where(np.isfinite(values).all(axis=0), sizes * np.array(means), 0)


def _sums_by_cell(pieces: _Pieces, integrals: Array, count: int) -> Array:
    """Return the sums of the pieces' integrals in each of so many cells, with the shape (3, cells)."""
    return np.array([np.bincount(pieces.cells, row, count) for row in integrals])


@np.errstate(all="ignore")
def steep_cells(function: BoundedFunction, corners: Array) -> SteepCells:
    """Return the cells in which a function has a jump or a narrow feature. `corners` is (axes, corners, cells).

    The bounds show which pieces must be halved, but only values at points inside the cells enter the result.
    """
    at_corners = function.values(corners)
    finite = at_corners[np.isfinite(at_corners)]
    whole_range = float(np.ptp(finite)) if finite.size else 0.0
    cells = _cells_to_halve(function, corners, whole_range)
    count = len(cells)
    pieces = _Pieces(corners[..., cells], np.arange(count), np.ones(count))
    lowest = np.full(count, np.inf)
    highest = np.full(count, -np.inf)
    # In each cell, the largest change within a small piece over s^(1/4), and the centre of a piece that comes near it.
    steepest = np.zeros(count)
    places = np.zeros((count, len(corners)))
    finished = np.zeros((3, count))
    totals = finished
    generator = np.random.default_rng(0)
    for halvings in range(1, _MOST_HALVINGS + 1):
        if not len(pieces.cells):
            break
        pieces = pieces.thinned(generator).halved()
        values = function.values(pieces.corners)
        values = np.where(np.isfinite(values), values, np.nan)
        smallest = np.fmin.reduce(values)
        largest = np.fmax.reduce(values)
        np.fmin.at(lowest, pieces.cells, smallest)
        np.fmax.at(highest, pieces.cells, largest)
        ranges = highest - lowest
        if halvings >= _STEEP_HALVINGS:
            steepness = (largest - smallest) * 2 ** (halvings * _STEEPEST_POWER)
            np.fmax.at(steepest, pieces.cells, steepness)
            is_steepest = steepness > steepest[pieces.cells] / 2
            places[pieces.cells[is_steepest]] = pieces.corners[..., is_steepest].mean(axis=1).T
        is_steep = steepest > ranges
        variation = _variation(function, pieces.corners, whole_range)
        is_open = variation.is_curved & (variation.width > ranges[pieces.cells] / 2**_STEEP_HALVINGS)
        if function.is_relative:
            # The harmonic mean of a steep cell depends on its smallest values, however little they differ.
            is_open |= is_steep[pieces.cells] & (variation.width > np.abs(variation.lower))
        integrals = _integrals(pieces, values)
        totals = finished + _sums_by_cell(pieces, integrals, count)
        feature_sizes = totals[0] * _feature_shares(lowest, totals[1] / totals[0], highest)
        open_sizes = np.bincount(pieces.cells, integrals[0] * is_open, count)
        is_accurate = is_steep & (open_sizes < _ACCURACY * feature_sizes)
        is_open = variation.hides_feature | (is_open & ~is_accurate[pieces.cells])
        finished = finished + _sums_by_cell(pieces, integrals * ~is_open, count)
        pieces = pieces.chosen(np.flatnonzero(is_open))
    is_steep = (steepest > highest - lowest) & (totals[0] > 0)
    sizes, integral, inverse_integral = totals[:, is_steep]
    return SteepCells(
        cells=cells[is_steep],
        lowest=lowest[is_steep],
        highest=highest[is_steep],
        mean=integral / sizes,
        harmonic_mean=sizes / inverse_integral,
        steepness=(steepest / (highest - lowest))[is_steep],
        places=places[is_steep],
        whole_range=float(np.max(highest - lowest, initial=whole_range, where=is_steep)),
        is_complete=count < _MOST_CELLS or is_steep.mean() < 0.5,
    )
