"""Where one more exact measurement of a field would remove the most of an output's variance.

A measurement with the score z = l . u + noise leaves E[y | z], whose variance follows from the chaos as for a
correlated input. For the modes M and the variance C at a point, l = M / sqrt(C). A borehole is taken as the one
combination of its readings that says the most of the linear terms.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import scipy

from stochfem.analyses.context import Context, Fits
from stochfem.analyses.statistics.records import Borehole, NextObservation, WorthMap
from stochfem.core.arrays import AXES, Array, blocks, grid_points
from stochfem.models.kinds import supports
from stochfem.models.protocols import HasPlaneMesh
from stochfem.numerics.fields.field import RandomField
from stochfem.numerics.surrogates.scalar import ScalarFit

_COUNTS = {1: [401], 2: [61, 61], 3: [15, 15, 21]}
# Where observations leave less variance than this, there is nothing to measure.
_KNOWN = 1e-6


@dataclass(frozen=True)
class Candidates:
    """Points on a grid, with the modes and the variance of the unit field there. That is NaN outside the soil."""

    field: RandomField
    is_soil: Callable[[Array], Array]
    grid: list[Array]
    points: Array
    modes: Array
    variances: Array

    @classmethod
    def of(cls, field: RandomField, is_soil: Callable[[Array], Array], box: Array | None = None) -> "Candidates":
        """On the field's own box, or on a few points of a small one."""
        counts = _COUNTS[len(field.box)] if box is None else [9] * len(box)
        grid = [
            np.linspace(ends[0], ends[1], n) for ends, n in zip(field.box if box is None else box, counts, strict=True)
        ]
        points = grid_points(grid)
        modes, variances = field.unit_modes(points)[1], field.exact_variance(points)
        return cls(field, is_soil, grid, points, modes, np.where(is_soil(points), variances, np.nan))

    @property
    def loadings(self) -> Array:
        """0 where nothing can be learnt."""
        variances = np.maximum(self.variances, (self.modes**2).sum(axis=1))
        return np.asarray(self.modes / np.sqrt(np.where(variances > _KNOWN, variances, np.inf))[:, None])

    def about(self, row: int) -> "Candidates":
        reach = np.array([[-1, 1]]) * [[axis[1] - axis[0]] for axis in self.grid]
        return Candidates.of(
            self.field, self.is_soil, (self.points[row, :, None] + reach).clip(*self.field.box.T[..., None])
        )


class _Explained:
    """The share of the variance that a score with loadings on one field's modes explains."""

    def __init__(self, fit: ScalarFit, name: str) -> None:
        joint, terms = fit.standardised_variables.joint, fit.expansion.terms
        # For each variable, the mode of this field that it belongs to, and its weight there.
        self._modes, weights = np.zeros(joint.size, dtype=int), np.zeros(joint.size)
        names, factor = next(block for block in joint.field_blocks if name in block[0])
        for other, weight in zip(names, factor[names.index(name)], strict=True):
            self._modes[joint.fields[other]], weights[joint.fields[other]] = np.arange(len(joint.fields[other])), weight
        orders = terms.degrees.sum(axis=1)
        logarithms = scipy.special.gammaln(orders + 1) - scipy.special.gammaln(terms.degrees + 1).sum(axis=1)
        shares = np.exp(logarithms / 2) * (weights[terms.variables] ** terms.degrees).prod(axis=1)
        shares *= fit.expansion.coefficients / fit.std
        kept = (shares != 0) & (orders > 0)
        self._variables, self._degrees = self._modes[terms.variables[kept]], terms.degrees[kept]
        self._by_order = shares[kept, None] * (orders[kept, None] == np.arange(1, orders.max() + 1))
        first = orders[kept] == 1
        self.linear = np.bincount(self._variables[first, 0], shares[kept][first], len(joint.fields[name]))

    def __call__(self, loadings: Array) -> Array:
        found = np.zeros(len(loadings))
        for rows in blocks(len(loadings), 1 + 1_000_000 // max(1, self._degrees.size)):
            products = np.ones((rows.stop - rows.start, len(self._degrees)))
            for variables, degrees in zip(self._variables.T, self._degrees.T, strict=True):
                for power in range(degrees.max(initial=0)):
                    products[:, degrees > power] *= loadings[rows][:, variables[degrees > power]]
            found[rows] = ((products @ self._by_order) ** 2).sum(axis=1)
        return found.clip(0, 1)


def _boreholes(candidates: Candidates, linear: Array) -> Array:
    """For each x, the loadings of the best combination of the points below one another."""
    found = np.zeros((len(candidates.grid[0]), len(linear)))
    for k, rows in enumerate(np.arange(len(candidates.points)).reshape(len(found), -1)):
        if len(rows := rows[candidates.variances[rows] > _KNOWN]):
            modes, covariance = candidates.modes[rows], candidates.field.covariance(candidates.points[rows])
            weights = np.linalg.solve(covariance + _KNOWN * np.eye(len(rows)), modes @ linear)
            loadings = weights @ modes
            found[k] = loadings / (np.sqrt(max(weights @ modes @ linear, loadings @ loadings)) or 1)
    return found


def next_observation(fit: ScalarFit, name: str, candidates: Candidates) -> tuple[NextObservation, WorthMap]:
    explained = _Explained(fit, name)
    shares = np.where(np.isnan(candidates.variances), np.nan, explained(candidates.loadings))
    near = candidates.about(int(np.nanargmax(shares)))
    finer = explained(near.loadings)
    best = NextObservation(at=near.points[finer.argmax()].tolist(), variance_removed=finer.max())
    drawn = WorthMap(axes=[AXES[axis] for axis in candidates.field.axes], grid=candidates.grid, shares=shares)
    if candidates.field.axes != [0, 1]:
        return best, drawn
    x = candidates.grid[0]
    holes = np.maximum(
        explained(_boreholes(candidates, explained.linear)), np.nan_to_num(shares).reshape(len(x), -1).max(axis=1)
    )
    hole = Borehole(x=x[holes.argmax()], variance_removed=holes.max())
    if best.variance_removed > hole.variance_removed:
        hole = Borehole(x=best.at[0], variance_removed=best.variance_removed)
    return best.replaced(borehole=hole), drawn.replaced(boreholes=holes)


def _candidates_for(context: Context, name: str) -> Candidates:
    """Return the places at which a field could be measured. One over a plane mesh can be measured only inside it."""
    field = context.problem.fields[name]
    if len(field.axes) != 2 or not supports(context.spec, HasPlaneMesh):
        return Candidates.of(field, lambda points: np.ones(len(points), dtype=bool))
    model = context.problem.model
    assert isinstance(model, HasPlaneMesh)
    return Candidates.of(field, lambda points: model.contains(points[:, np.argsort(field.axes)]))


def next_observations(
    context: Context, fits: Fits
) -> dict[str, tuple[dict[str, NextObservation], dict[str, WorthMap]]]:
    """Return for each scalar output where to measure each field next, and the map of every place's value.

    An output is left out unless its chaos has Hermite polynomials of the fields' variables, which the formula needs.
    """
    candidates = cache(partial(_candidates_for, context))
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
