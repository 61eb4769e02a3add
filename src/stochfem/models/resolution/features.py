"""The jumps and narrow features that one formula has within the cells of a model, in one run."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from stochfem.core.arrays import AXES, Array
from stochfem.core.formula_bounds import Bounds, formula_bounds
from stochfem.models.resolution.uses import Averaging, FormulaUse, IntegrationRule, varying_means
from stochfem.models.sample import EvaluationPoints, Sample
from stochfem.numerics.fem.subdivision import BoundedFunction, SteepCells, steep_cells

# Each cell is shrunk by this share, so that a jump on a line of the mesh lies in neither of the cells beside it.
_MARGIN = 1e-5
# A jump that misses a line of the mesh by less than this share of the cells on both sides counts as lying on it.
_NEARLY_ON_LINE = 0.01
# Two values lie on the same side of a jump if they differ by less than this share of it.
_SAME_SIDE = 0.1
# A kink near a cell's side is steep too, but is no jump. It spans less than the first of these shares of the formula's
# whole range, and less than the second if it has the steepness of a change within a sixteenth of the cell.
_HEIGHT_OF_KINK = 0.2
_HEIGHT_OF_ABRUPT_KINK = 0.06
_ABRUPT = 2
# Two points are the same if they differ by less than this share of their coordinates, which is round-off.
_SAME_POINT = 1e-12


def _function_of_position(use: FormulaUse, sample: Sample) -> BoundedFunction:
    """Return a formula in one run as a function of position alone, without the random variation of its fields.

    The error budget measures that variation. So a field stands here as its mean if that varies, and else as its value
    at one point.
    """
    formula = use.formula.substituted(varying_means(use.formula, sample))
    arguments = EvaluationPoints(use.rule.points[:1]).arguments(formula, sample)
    known = {name: float(np.squeeze(arguments[name])) for name in formula.names if name in sample.values}
    known_limits = {name: Bounds(value, value) for name, value in known.items()}

    def values(points: Array) -> Array:
        """Return the formula's values at points of the shape (axes, ...)."""
        return np.broadcast_to(formula(dict(zip(AXES, points, strict=False)) | known), points.shape[1:])

    def bounds(low: Array, high: Array) -> Bounds:
        """Return bounds on the formula in the boxes that have these lowest and highest corners."""
        return formula_bounds(formula, dict(zip(AXES, map(Bounds, low, high), strict=False)) | known_limits)

    return BoundedFunction(values, bounds, use.averaging.is_relative)


def _neighbours(nodes: Array, cells: Array) -> tuple[Array, Array]:
    """Return the pairs of an index into `cells` and the number of a cell that shares a node with that one."""
    rows = np.arange(len(nodes)).repeat(nodes.shape[1])
    incidence = scipy.sparse.csr_array((np.ones(nodes.size), (rows, nodes.ravel())))
    pairs = (incidence[cells] @ incidence.T).tocoo()
    return pairs.row, pairs.col


def _is_nearly_on_line(rule: IntegrationRule, steep: SteepCells, at_points: Array) -> Array:
    """Return for each steep cell whether all that its points miss is a sliver of what fills a neighbouring cell.

    That is so where a coordinate has been rounded, or where a jump is written as a very steep ramp.
    """
    sizes = np.bincount(rule.cells, rule.weights)
    seen_means = np.bincount(rule.cells, rule.weights * at_points) / sizes
    seen = seen_means[steep.cells]
    jumps = steep.highest - steep.lowest
    missed = np.where(seen - steep.lowest > jumps / 2, steep.lowest, steep.highest)
    sees_one_side = np.abs(missed - seen) > (1 - _SAME_SIDE) * jumps
    sliver_sizes = sizes[steep.cells] * np.abs(steep.mean - seen) / jumps
    rows, neighbours = _neighbours(rule.nodes, steep.cells)
    holds_missed_value = np.abs(seen_means[neighbours] - missed[rows]) < _SAME_SIDE * jumps[rows]
    # The neighbours on one side reach along two or three times the cell's length.
    neighbour_sizes = np.bincount(rows, sizes[neighbours] * holds_missed_value, len(steep.cells)) / 2
    is_sliver = sliver_sizes < _NEARLY_ON_LINE * np.minimum(sizes[steep.cells], neighbour_sizes)
    return np.asarray(sees_one_side & is_sliver)


def _enclosing_cells(corners: Array, points: Array) -> Array:
    """Return for each point the index of a cell whose bounding box holds it, or -1 if there is none."""
    cells = np.full(len(points), -1)
    tree = scipy.spatial.KDTree(points)
    for i, (low, high) in enumerate(zip(corners.min(axis=1).T, corners.max(axis=1).T, strict=True)):
        rows = np.array(tree.query_ball_point((low + high) / 2, (high - low).max(), p=np.inf), dtype=int)
        cells[rows[((points[rows] >= low) & (points[rows] <= high)).all(axis=1)]] = i
    return cells


@dataclass(frozen=True)
class Features:
    """The cells in which a formula has a jump or a narrow feature in one run, and what the model sees of it."""

    use: FormulaUse
    sample: Sample
    steep: SteepCells
    at_points: Array
    """The formula's values at all the integration points."""

    @classmethod
    def find(cls, use: FormulaUse, sample: Sample) -> "Features":
        """Return the features of a formula in one run, without the jumps that lie on lines of the mesh."""
        rule = use.rule
        function = _function_of_position(use, sample)
        margin = 0 if rule.is_nodal else _MARGIN
        steep = steep_cells(function, rule.corners + margin * (rule.corners.mean(axis=1, keepdims=True) - rule.corners))
        at_points = function.values(rule.points.T)
        if len(steep.cells):
            with np.errstate(invalid="ignore"):
                steep = steep.chosen(~_is_nearly_on_line(rule, steep, at_points))
        return cls(use, sample, steep, at_points)

    @property
    def jumps(self) -> SteepCells:
        """The steep cells that hold a jump or a peak, and no mere kink."""
        steep = self.steep
        least_heights = np.where(steep.steepness > _ABRUPT, _HEIGHT_OF_ABRUPT_KINK, _HEIGHT_OF_KINK)
        return steep.chosen(steep.highest - steep.lowest > least_heights * steep.whole_range)

    def _uniform_values(self, statistic: str) -> Array:
        """Return at each integration point a statistic of its cell if that is steep, and else the formula's value."""
        by_cell = np.full(len(self.use.rule.nodes), np.nan)
        by_cell[self.steep.cells] = getattr(self.steep, statistic)
        values = by_cell[self.use.rule.cells]
        return np.where(np.isnan(values), self.at_points, values)

    def _changed_points(self, statistic: str | None) -> tuple[Array, Array]:
        """Return the integration points of the steep cells, and their values for a statistic or, for None, as seen.

        A node that several cells share gets their weighted mean, which keeps the integral.
        """
        rule = self.use.rule
        values = self._uniform_values(statistic) if statistic else self.at_points
        is_in_steep_cell = np.isin(rule.cells, self.steep.cells)
        if not rule.is_nodal:
            return rule.points[is_in_steep_cell], values[is_in_steep_cell]
        points, nodes = np.unique(rule.points, axis=0, return_inverse=True)
        at_nodes = np.bincount(nodes, rule.weights * values) / np.bincount(nodes, rule.weights)
        changed = np.unique(nodes[is_in_steep_cell])
        return points[changed], at_nodes[changed]

    def trial_values(self, statistic: str | None, points: Array, values: Any) -> Array:
        """Return the formula's `values` at some points, but with each steep cell uniform at a statistic of it.

        For None, the steep cells get the values from which the statistics were taken. They differ if there are fields.
        """
        if self.use.averaging is Averaging.GEOMETRY:
            # Each model reads a layer's bottom at points of its own, so any point in a steep cell is changed.
            cells = _enclosing_cells(self.use.rule.corners[..., self.steep.cells], points)
            if statistic:
                return np.asarray(np.where(cells >= 0, getattr(self.steep, statistic)[cells], values))
            return np.where(cells >= 0, _function_of_position(self.use, self.sample).values(points.T), values)
        changed_points, changed_values = self._changed_points(statistic)
        round_off = _SAME_POINT * np.abs(self.use.rule.points).max()
        distances, rows = scipy.spatial.KDTree(changed_points).query(points, distance_upper_bound=round_off)
        return np.where(np.isfinite(distances), np.take(changed_values, rows, mode="clip"), values)

    def worst_cell(self, statistic: str) -> int:
        """Return the index of the steep cell whose points are furthest, in their integral, from a statistic of it."""
        rule = self.use.rule
        differences = np.nan_to_num(self._uniform_values(statistic) - self.at_points)
        errors = np.bincount(rule.cells, rule.weights * differences)
        return int(np.abs(errors[self.steep.cells]).argmax())

    def seen_range(self, index: int) -> tuple[float, float]:
        """Return the smallest and the largest value at the points of the steep cell that has this index."""
        values = self.at_points[self.use.rule.cells == self.steep.cells[index]]
        return float(values.min()), float(values.max())

    def has_jump_at(self, points: Array) -> bool:
        """Return whether one of the points lies in the bounding box of a cell that holds a jump."""
        return bool((_enclosing_cells(self.use.rule.corners[..., self.jumps.cells], points) >= 0).any())
