"""The terms of a linear trend, in the coordinates or in the depth below an uneven ground."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.numerics.fields.candidates import independent_variance
from stochfem.numerics.fields.estimation import FieldData
from stochfem.readers.site.readings import Readings

DEPTH = "depth"
# A variation below this fraction of the depths' own comes from rounding in the file, and counts as none.
_NEGLIGIBLE_VARIATION = 1e-3
# The ground's formula has a term for each hole, and would become unreadable with more.
_MAX_HOLES = 200
# Holes that spread less than this share across a line as along it say too little of the ground's gradient across it,
# which is then taken as 0.
_NARROW_SPREAD = 0.2
# The scaled terms count as linearly dependent if a singular value of the basis is below this.
_RANK_TOLERANCE = 1e-6
# A trend in depth is suggested if it explains more than this fraction of the remaining variance, and more than this
# many times the fraction 1/n that it would explain among n readings by chance.
_MIN_EXPLAINED_FRACTION = 0.4
_CHANCE_MULTIPLE = 10


@dataclass(frozen=True)
class Trend:
    """The terms of a linear trend in the mean. Each is a coordinate or the depth, as (term - centre) / span."""

    names: list[str]
    """The names of the terms: x, y, z or depth."""
    formulas: list[str]
    """Each term as a formula of the coordinates, for the study file."""
    centres: Array
    """The mean of each term over the readings."""
    spans: Array
    """The range of each term over the readings."""
    basis: Array
    """A column of ones and then the scaled terms, with shape (readings, 1 + terms)."""

    def residuals(self, values: Array) -> Array:
        """Return the values less their least-squares fit by this trend."""
        return np.asarray(values - self.basis @ np.linalg.lstsq(self.basis, values)[0])


def _uneven_ground_levels(readings: Readings, axes: list[str]) -> Array | None:
    """Return the ground level above each reading, or None if the ground is level or there is no depth and level.

    Only under an uneven ground does a trend in depth differ from one in the vertical coordinate.
    """
    if DEPTH not in readings.columns or axes[-1] == "x":
        return None
    depths = readings.columns[DEPTH]
    levels = readings.columns[axes[-1]] + depths
    return levels if np.ptp(levels) > _NEGLIGIBLE_VARIATION * np.ptp(depths) else None


def _signed(coefficient: float, digits: int) -> str:
    """Return a coefficient as it follows another term of a sum, such as ` - 0.25`."""
    return f" {'-' if coefficient < 0 else '+'} {abs(coefficient):.{digits}g}"


def _ground_line(axis: str, places: Array, levels: Array) -> str:
    """Return the formula of a ground that runs straight from hole to hole along one axis, and is level beyond them."""
    formula = f"{levels[0]:.7g}"
    for (start, end), rise in zip(pairwise(places), np.diff(levels).round(6), strict=True):
        if rise:
            formula += f"{_signed(rise, 6)}*clip(({axis} - {start:.10g})/{end - start:.7g}, 0, 1)"
    return formula


def _ground_surface(places: Array, levels: Array) -> str:
    """Return the formula of a ground in plan that passes through the top of every hole.

    It is the plane that fits them best, plus what is left, weighted by the inverse squares of the distances (Shepard).
    """
    centre = places.mean(axis=0)
    gradients = np.linalg.lstsq(places - centre, levels - levels.mean(), rcond=_NARROW_SPREAD)[0]
    formula = f"{levels.mean():.7g}"
    for axis, middle, gradient in zip("xy", centre, gradients.round(9), strict=True):
        formula += f"{_signed(gradient, 6)}*({axis} - {middle:.10g})"
    residuals = (levels - levels.mean() - (places - centre) @ gradients).round(3)
    if not residuals.any():
        return formula
    # The small term keeps a weight finite at its own hole.
    squares = [f"((x - {x:.10g})**2 + (y - {y:.10g})**2 + 1e-6)" for x, y in places]
    weighted = "".join(f"{_signed(left, 6)}/{square}" for left, square in zip(residuals, squares, strict=True))
    return f"{formula} + (0{weighted})/({' + '.join(f'1/{square}' for square in squares)})"


def _depth_term(readings: Readings, axes: list[str], ground_levels: Array) -> tuple[str, Array]:
    """Return the depth below the ground as a formula of the coordinates, and its value at each reading.

    The ground passes through the top of each hole. Without a horizontal axis, the formula uses the mean ground level.
    """
    *in_plan, vertical = axes
    if not in_plan:
        return f"({ground_levels.mean():.6g} - {vertical})", readings.columns[DEPTH]
    places, holes = np.unique(readings.points(in_plan).round(3), axis=0, return_inverse=True)
    if len(places) > _MAX_HOLES:
        raise InputError(
            f"--trend depth: the readings lie at over {_MAX_HOLES} values of {' and '.join(in_plan)}; place the holes "
            f"by --hole NAME={','.join(in_plan).upper()}"
        )
    holes = holes.ravel()
    levels = np.bincount(holes, ground_levels) / np.bincount(holes)
    ground = _ground_line(in_plan[0], places[:, 0], levels) if len(in_plan) == 1 else _ground_surface(places, levels)
    return f"({ground} - {vertical})".replace("- -", "+ "), levels[holes] - readings.columns[vertical]


def build_trend(words: list[str], readings: Readings, axes: list[str]) -> Trend:
    """Return the trend with the terms that --trend names in `words`, such as `x`, `xy` or `depth`.

    Under a level ground, `depth` stands for the last axis. A term that the readings cannot determine raises an
    InputError.
    """
    requested = set(re.findall(rf"{DEPTH}|[^, ]", " ".join(words)))
    formulas = {axis: axis for axis in axes}
    values = {axis: readings.columns[axis] for axis in axes}
    if DEPTH in requested:
        ground_levels = _uneven_ground_levels(readings, axes)
        if ground_levels is None:
            requested.remove(DEPTH)
            requested.add(axes[-1])
        else:
            formulas[DEPTH], values[DEPTH] = _depth_term(readings, axes, ground_levels)
    unknown = sorted(requested - set(formulas))
    if unknown:
        raise InputError(f"--trend {unknown[0]}: the readings vary only along {' and '.join(axes)}; name one of those")
    names = [name for name in formulas if name in requested]
    columns = np.array([values[name] for name in names]).reshape(len(names), len(readings.lines)).T
    centres = columns.mean(axis=0)
    spans = np.ptp(columns, axis=0)
    if not spans.all():
        raise InputError("--trend depth: every reading has one depth; leave it out")
    basis = np.column_stack([np.ones(len(columns)), (columns - centres) / spans])
    if np.linalg.matrix_rank(basis, tol=_RANK_TOLERANCE) < basis.shape[1]:
        raise InputError("--trend: at the readings, one of these follows from the others; leave one out")
    if np.linalg.matrix_rank(basis[readings.sides == 0], tol=_RANK_TOLERANCE) < basis.shape[1]:
        raise InputError("--trend: only bounds show how the values change along one of these; leave it out")
    return Trend(names, [formulas[name] for name in names], centres, spans, basis)


def needs_depth_term(trend: Trend, readings: Readings, axes: list[str]) -> bool:
    """Return whether the depth below an uneven ground, which the trend lacks, would explain the values far better."""
    if DEPTH in trend.names or _uneven_ground_levels(readings, axes) is None:
        return False
    values = readings.columns["value"]
    depths = readings.columns[DEPTH]
    depth_residuals = trend.residuals(depths)
    if depth_residuals.std() <= _NEGLIGIBLE_VARIATION * depths.std():
        return False
    is_measured = readings.sides == 0
    extended = np.column_stack([trend.basis, depth_residuals / np.ptp(depth_residuals)])
    if is_measured.all():
        explained_fraction = np.corrcoef(trend.residuals(values), depth_residuals)[0, 1] ** 2
    elif np.linalg.matrix_rank(extended[is_measured], tol=_RANK_TOLERANCE) < extended.shape[1]:
        return False
    else:
        data = FieldData(readings.points(axes), values, trend.basis, sides=readings.sides)
        explained_fraction = 1 - independent_variance(replace(data, trend=extended)) / independent_variance(data)
    return bool(explained_fraction > max(_MIN_EXPLAINED_FRACTION, _CHANCE_MULTIPLE / len(values)))
