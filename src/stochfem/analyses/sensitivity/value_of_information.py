"""Where one more exact measurement of a field would remove the most of an output's variance.

A measurement is a standard normal variable z = l . u + noise, where u holds the field's variables and l their loadings.
It removes the variance of E[y | z], which follows from the chaos as the effect of a correlated input does. For the
modes M and the variance C of the standardised Gaussian field at a point, l = M / sqrt(C). A borehole is taken as the
one combination of its readings that tells the most about the linear terms of the chaos.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Self

import numpy as np

from stochfem.analyses.context import Context, Fits
from stochfem.analyses.sensitivity.effects import root_multinomials
from stochfem.analyses.statistics.records import Borehole, InformationMap, NextObservation
from stochfem.core.arrays import AXES, Array, blocks, grid_points
from stochfem.models.kinds import supports
from stochfem.models.protocols import HasMesh
from stochfem.numerics.fields.field import RandomField
from stochfem.numerics.probability.joint import Joint
from stochfem.numerics.surrogates.scalar import ScalarFit

# The points along each axis of the grid that is searched, by the field's number of axes, and along each axis of the
# finer grid around its best point.
_GRID_POINTS = {1: [401], 2: [61, 61], 3: [15, 15, 21]}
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

    @classmethod
    def on_grid(cls, field: RandomField, is_soil: Callable[[Array], Array], box: Array, counts: list[int]) -> Self:
        """Return the candidates on an even grid over a box, with so many points along each axis."""
        grid = [np.linspace(ends[0], ends[1], count) for ends, count in zip(box, counts, strict=True)]
        points = grid_points(grid)
        _, modes = field.unit_modes(points)
        variances = np.where(is_soil(points), field.exact_variance(points), np.nan)
        return cls(field, is_soil, grid, points, modes, variances)

    @property
    def loadings(self) -> Array:
        """The correlation of a measurement at each point with each of the field's variables, or 0 if it is useless."""
        variances = np.maximum(self.variances, (self.modes**2).sum(axis=1))
        return np.asarray(self.modes / np.sqrt(np.where(variances > _LEAST_VARIANCE, variances, np.inf))[:, None])

    def refined_around(self, row: int) -> Self:
        """Return the candidates on a finer grid that reaches from one of the points to its neighbours."""
        offsets = np.array([[-1, 1]]) * [[axis[1] - axis[0]] for axis in self.grid]
        box = (self.points[row, :, None] + offsets).clip(*self.field.box.T[..., None])
        return self.on_grid(self.field, self.is_soil, box, [_FINER_GRID_POINTS] * len(box))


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
        terms = fit.expansion.terms
        modes, weights = _modes_and_weights(joint, field)
        total_degrees = terms.degrees.sum(axis=1)
        factors = root_multinomials(terms.degrees) * (weights[terms.variables] ** terms.degrees).prod(axis=1)
        factors *= fit.expansion.coefficients / fit.std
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
    """Return for each x the loadings of the sum of weighted borehole readings that best predicts the linear terms."""
    boreholes = len(candidates.grid[0])
    loadings = np.zeros((boreholes, len(linear)))
    for k, all_rows in enumerate(np.arange(len(candidates.points)).reshape(boreholes, -1)):
        rows = all_rows[candidates.variances[all_rows] > _LEAST_VARIANCE]
        if not len(rows):
            continue
        modes = candidates.modes[rows]
        covariance = candidates.field.covariance(candidates.points[rows])
        weights = np.linalg.solve(covariance + _LEAST_VARIANCE * np.eye(len(rows)), modes @ linear)
        covariances_with_modes = weights @ modes
        variance = max(covariances_with_modes @ linear, covariances_with_modes @ covariances_with_modes)
        loadings[k] = covariances_with_modes / (np.sqrt(variance) or 1)
    return loadings


def next_observation(fit: ScalarFit, field: str, candidates: Candidates) -> tuple[NextObservation, InformationMap]:
    """Return the best place to measure a field for one output, and the variance removed at every candidate.

    For a field in x and y, both also cover boreholes.
    """
    variance_removed = _VarianceRemoved(fit, field)
    shares = np.where(np.isnan(candidates.variances), np.nan, variance_removed(candidates.loadings))
    nearby = candidates.refined_around(int(np.nanargmax(shares)))
    nearby_shares = variance_removed(nearby.loadings)
    best = NextObservation(at=nearby.points[nearby_shares.argmax()].tolist(), variance_removed=nearby_shares.max())
    axes = [AXES[axis] for axis in candidates.field.axes]
    information = InformationMap(axes=axes, grid=candidates.grid, shares=shares)
    if candidates.field.axes != [0, 1]:
        return best, information
    # A borehole removes at least as much as the best single point in it.
    x = candidates.grid[0]
    by_combination = variance_removed(_borehole_loadings(candidates, variance_removed.linear))
    by_best_point = np.nan_to_num(shares).reshape(len(x), -1).max(axis=1)
    borehole_shares = np.maximum(by_combination, by_best_point)
    borehole = Borehole(x=x[borehole_shares.argmax()], variance_removed=borehole_shares.max())
    if best.variance_removed > borehole.variance_removed:
        borehole = Borehole(x=best.at[0], variance_removed=best.variance_removed)
    return best.replaced(borehole=borehole), information.replaced(boreholes=borehole_shares)


def _field_candidates(context: Context, name: str) -> Candidates:
    """Return the places at which a field could be measured. One over a plane mesh can be measured only inside it."""
    field = context.problem.fields[name]
    counts = _GRID_POINTS[len(field.box)]
    if len(field.axes) != 2 or not supports(context.spec, HasMesh):
        return Candidates.on_grid(field, lambda points: np.ones(len(points), dtype=bool), field.box, counts)
    model = context.problem.model
    assert isinstance(model, HasMesh)
    if model.axes == 3:
        return Candidates.on_grid(field, lambda points: np.ones(len(points), dtype=bool), field.box, counts)
    return Candidates.on_grid(
        field, lambda points: model.contains(points[:, np.argsort(field.axes)]), field.box, counts
    )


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
