"""Where one more exact measurement of a field would remove the most of an output's variance.

A measurement is a standard normal variable z = l . u + noise, where u holds the field's variables and l their loadings.
It removes the variance of E[y | z], which follows from the chaos as the effect of a correlated input does. For the
modes M and the variance C of the standardised Gaussian field at a point, l = M / sqrt(C). A borehole is taken as the
one combination of its readings that tells the most about the linear terms of the chaos.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Self

import numpy as np

from stochfem.analyses.context import Context, Fits
from stochfem.analyses.sensitivity.effects import root_multinomials
from stochfem.analyses.statistics.records import Borehole, InformationMap, NextObservation
from stochfem.core.arrays import AXES, Array, blocks, grid_points
from stochfem.models.kinds import supports
from stochfem.models.protocols import HasMesh
from stochfem.numerics.fem.projection import projection_contains
from stochfem.numerics.fields.field import RandomField
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.surrogates.scalar import ScalarFit

# The points along each axis of the grid that is searched, by the field's number of axes and with the vertical one
# last, and along each axis of the finer grid around its best point.
_GRID_POINTS = {1: [401], 2: [61, 61], 3: [21, 21, 31]}
_FINER_GRID_POINTS = 9
# Where observations leave less variance than this, there is nothing to measure.
_LEAST_VARIANCE = 1e-6
# The most products of loadings that are held in memory at once.
_MOST_PRODUCTS = 1_000_000


@dataclass(frozen=True)
class Candidates:
    """A grid of points at which a field could be measured."""

    field: RandomField
    is_soil: Callable[[Array], Array]
    """A function that returns for each of some points whether a measurement is possible there."""
    grid: list[Array]
    points: Array
    modes: Array
    """The modes of the standardised Gaussian field, with the shape (points, terms)."""
    variances: Array
    """The variance of that field at each point, given any observations. It is NaN outside the soil."""
    vertical: int
    """The number of the model's axis that points upwards, which need not be one of the field's."""

    @classmethod
    def on_grid(
        cls, field: RandomField, is_soil: Callable[[Array], Array], box: Array, counts: list[int], vertical: int = 1
    ) -> Self:
        """Return the candidates on an even grid over a box, with so many points along each axis."""
        grid = [np.linspace(ends[0], ends[1], count) for ends, count in zip(box, counts, strict=True)]
        points = grid_points(grid)
        _, modes = field.unit_modes(points)
        variances = np.where(is_soil(points), field.exact_variance(points), np.nan)
        return cls(field, is_soil, grid, points, modes, variances, vertical)

    @property
    def loadings(self) -> Array:
        """The correlation of a measurement at each point with each of the field's variables, or 0 if it is useless."""
        variances = np.maximum(self.variances, (self.modes**2).sum(axis=1))
        return np.asarray(self.modes / np.sqrt(np.where(variances > _LEAST_VARIANCE, variances, np.inf))[:, None])

    @property
    def is_vertical(self) -> Array:
        """A mask of the field's axes that holds for the vertical one."""
        return np.isin(self.field.axes, self.vertical)

    @cached_property
    def boreholes(self) -> Array:
        """The rows of the points on each vertical line of the grid, with the shape (lines, points on a line)."""
        rows = np.arange(len(self.points)).reshape([len(axis) for axis in self.grid])
        rows = np.moveaxis(rows, self.field.axes.index(self.vertical), -1)
        return rows.reshape(-1, rows.shape[-1])

    @cached_property
    def borehole_readings(self) -> list[tuple[Array, Array]]:
        """For each borehole, the rows of the points at which something can be learnt, and their covariance matrix."""
        readings = []
        for all_rows in self.boreholes:
            rows = all_rows[self.variances[all_rows] > _LEAST_VARIANCE]
            readings.append((rows, self.field.covariance(self.points[rows]) if len(rows) else np.zeros((0, 0))))
        return readings

    def refined_around(self, row: int, keeps_depths: bool = False) -> Self:
        """Return the candidates on a finer grid that reaches from one of the points to its neighbours.

        With `keeps_depths`, the grid is finer only in plan, and keeps all its points along the vertical axis.
        """
        offsets = np.array([[-1, 1]]) * [[axis[1] - axis[0]] for axis in self.grid]
        box = (self.points[row, :, None] + offsets).clip(*self.field.box.T[..., None])
        is_kept = self.is_vertical & keeps_depths
        counts = np.where(is_kept, [len(axis) for axis in self.grid], _FINER_GRID_POINTS).tolist()
        box[is_kept] = self.field.box[is_kept]
        return self.on_grid(self.field, self.is_soil, box, counts, self.vertical)


def _modes_and_weights(joint: Joint, field: str) -> tuple[Array, Array]:
    """Return for each independent variable the mode of a field that it enters, and its weight there, which may be 0.

    The variables of other fields enter too, if those are correlated with this one.
    """
    modes = np.zeros(joint.size, dtype=int)
    weights = np.zeros(joint.size)
    names, factor = next(block for block in joint.field_blocks if field in block[0])
    for name, weight in zip(names, factor[names.index(field)], strict=True):
        columns = joint.fields[name]
        modes[columns] = np.arange(len(columns))
        weights[columns] = weight
    return modes, weights


class _VarianceRemoved:
    """The share of an output's variance that a measurement of one field removes, as a function of its loadings.

    `linear` holds the coefficient of each of the field's modes in the linear terms of the chaos, over the output's std.
    """

    def __init__(self, fit: ScalarFit, field: str) -> None:
        joint = fit.standardised_variables.joint
        terms = fit.orthonormal.terms
        modes, weights = _modes_and_weights(joint, field)
        total_degrees = terms.degrees.sum(axis=1)
        factors = root_multinomials(terms.degrees) * (weights[terms.variables] ** terms.degrees).prod(axis=1)
        factors *= fit.orthonormal.coefficients / fit.std
        is_kept = (factors != 0) & (total_degrees > 0)
        self._modes = modes[terms.variables[is_kept]]
        self._degrees = terms.degrees[is_kept]
        # Each kept term has its factor in the column of its total degree.
        has_degree = total_degrees[is_kept, None] == np.arange(1, total_degrees.max() + 1)
        self._factors_by_degree = factors[is_kept, None] * has_degree
        is_linear = total_degrees[is_kept] == 1
        self.linear = np.bincount(self._modes[is_linear, 0], factors[is_kept][is_linear], len(joint.fields[field]))

    def __call__(self, loadings: Array) -> Array:
        """Return Var E[y | z] / Var y for each measurement z, given their loadings with the shape (points, modes)."""
        shares = np.zeros(len(loadings))
        for rows in blocks(len(loadings), 1 + _MOST_PRODUCTS // max(1, self._degrees.size)):
            # Each term's product l^alpha is built up by one factor at a time.
            products = np.ones((rows.stop - rows.start, len(self._degrees)))
            for modes, degrees in zip(self._modes.T, self._degrees.T, strict=True):
                for power in range(degrees.max(initial=0)):
                    products[:, degrees > power] *= loadings[rows][:, modes[degrees > power]]
            shares[rows] = ((products @ self._factors_by_degree) ** 2).sum(axis=1)
        return shares.clip(0, 1)


def _borehole_loadings(candidates: Candidates, linear: Array) -> Array:
    """Return for each borehole the loadings of the weighted sum of its readings that best predicts the linear terms."""
    loadings = np.zeros((len(candidates.boreholes), len(linear)))
    for k, (rows, covariance) in enumerate(candidates.borehole_readings):
        if not len(rows):
            continue
        modes = candidates.modes[rows]
        weights = np.linalg.solve(covariance + _LEAST_VARIANCE * np.eye(len(rows)), modes @ linear)
        covariances_with_modes = weights @ modes
        variance = max(covariances_with_modes @ linear, covariances_with_modes @ covariances_with_modes)
        loadings[k] = covariances_with_modes / (np.sqrt(variance) or 1)
    return loadings


def _borehole_shares(candidates: Candidates, variance_removed: _VarianceRemoved, point_shares: Array) -> Array:
    """Return the share of the variance that each borehole removes, which is at least that of its best point."""
    by_combination = variance_removed(_borehole_loadings(candidates, variance_removed.linear))
    return np.asarray(np.maximum(by_combination, np.nan_to_num(point_shares)[candidates.boreholes].max(axis=1)))


def _borehole_through(candidates: Candidates, point: Array | list[float], share: float) -> Borehole:
    """Return the record of the borehole through a point, which is given along the field's axes."""
    axes = candidates.field.axes
    in_plan = {AXES[axis]: at for axis, at in zip(axes, point, strict=True) if axis != candidates.vertical}
    return Borehole(**in_plan, variance_removed=share)


def next_observation(fit: ScalarFit, field: str, candidates: Candidates) -> tuple[NextObservation, InformationMap]:
    """Return the best place to measure a field for one output, and the variance removed at every candidate.

    For a field that varies in plan and with depth, both also cover boreholes. For one that varies over the plan of a
    solid alone, such as the bottom of a layer, the best point is the best borehole.
    """
    variance_removed = _VarianceRemoved(fit, field)
    shares = np.where(np.isnan(candidates.variances), np.nan, variance_removed(candidates.loadings))
    nearby = candidates.refined_around(int(np.nanargmax(shares)))
    nearby_shares = variance_removed(nearby.loadings)
    best = NextObservation(at=nearby.points[nearby_shares.argmax()].tolist(), variance_removed=nearby_shares.max())
    axes = [AXES[axis] for axis in candidates.field.axes]
    information = InformationMap(axes=axes, grid=candidates.grid, shares=shares)
    if len(axes) == 1:
        return best, information
    through_best_point = _borehole_through(candidates, best.at, best.variance_removed)
    if not candidates.is_vertical.any():
        return best.replaced(borehole=through_best_point), information
    borehole_shares = _borehole_shares(candidates, variance_removed, shares)
    searched = candidates
    searched_shares = borehole_shares
    if len(axes) == 3:
        # The grid of a solid is too coarse in plan to place a borehole by.
        searched = candidates.refined_around(candidates.boreholes[borehole_shares.argmax(), 0], keeps_depths=True)
        searched_shares = _borehole_shares(searched, variance_removed, variance_removed(searched.loadings))
        borehole_shares = np.where(np.isnan(shares[candidates.boreholes]).all(axis=1), np.nan, borehole_shares)
    top_row = searched.boreholes[searched_shares.argmax(), 0]
    borehole = _borehole_through(searched, searched.points[top_row], searched_shares.max())
    if best.variance_removed > borehole.variance_removed:
        borehole = through_best_point
    return best.replaced(borehole=borehole), information.replaced(boreholes=borehole_shares)


def _field_candidates(context: Context, name: str) -> Candidates:
    """Return the places at which a field could be measured. One over a mesh can be measured only inside it."""
    problem = context.problem
    field = problem.fields[name]
    order = np.argsort(field.axes)
    counts = np.array(_GRID_POINTS[len(order)])[np.argsort(order)].tolist()
    if len(order) == 1 or not supports(context.spec, HasMesh):
        vertical = max(1, *field.axes)
        return Candidates.on_grid(field, lambda points: np.ones(len(points), dtype=bool), field.box, counts, vertical)
    model = problem.model
    assert isinstance(model, HasMesh)
    contains = model.contains
    if len(order) < model.axes:
        contains = partial(projection_contains, model.mesh_of_run(problem.at_means()), sorted(field.axes))
    return Candidates.on_grid(field, lambda points: contains(points[:, order]), field.box, counts, model.axes - 1)


def next_observations(
    context: Context, fits: Fits
) -> dict[str, tuple[dict[str, NextObservation], dict[str, InformationMap]]]:
    """Return for each scalar output where to measure each field next, and the map of every place's value.

    An output is left out unless its chaos has Hermite polynomials of the fields' variables, which the formula needs.
    """
    candidates = cache(partial(_field_candidates, context))
    columns = [column for field_columns in context.problem.joint.fields.values() for column in field_columns]
    results = {}
    for output, fit in fits.outputs.items():
        if not columns or not isinstance(fit, ScalarFit) or not fit.std:
            continue
        if any(fit.standardised_variables.families[column].name != "hermite" for column in columns):
            continue
        places = {}
        maps = {}
        for name in context.problem.fields:
            if not np.isnan(candidates(name).variances).all():
                places[name], maps[name] = next_observation(fit, name, candidates(name))
        results[output] = places, maps
    return results
