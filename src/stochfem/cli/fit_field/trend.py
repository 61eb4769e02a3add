"""The terms of a linear trend, in the coordinates or in the depth below an uneven ground."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.readers.site.readings import Readings

DEPTH = "depth"


@dataclass(frozen=True)
class Trend:
    """Its columns are those of `names`, less `centres`, over `spans`. A study writes them as `formulas`."""

    names: list[str]
    formulas: list[str]
    centres: Array
    spans: Array
    basis: Array
    """Those columns at the readings, after one of ones."""

    def misfit(self, values: Array) -> Array:
        return np.asarray(values - self.basis @ np.linalg.lstsq(self.basis, values)[0])


def _levels(readings: Readings, axes: list[str]) -> Array | None:
    """That of the ground above each reading, if depth says more than the last axis does."""
    if DEPTH not in readings.columns or axes[-1] == "x":
        return None
    levels = readings.columns[axes[-1]] + readings.columns[DEPTH]
    return levels if np.ptp(levels) > 1e-3 * np.ptp(readings.columns[DEPTH]) else None


def _depth(readings: Readings, axes: list[str], levels: Array) -> tuple[str, Array]:
    """As a formula, and at the readings. The ground runs straight from hole to hole, and is level beyond them."""
    up = axes[-1]
    if len(axes) == 1:
        return f"({levels.mean():.6g} - {up})", readings.columns[DEPTH]
    if axes[:-1] != ["x"]:
        raise InputError("--trend depth: the ground's level is followed only along x; give a --section, or name axes")
    x, holes = np.unique(readings.columns["x"].round(3), return_inverse=True)
    if len(x) > 200:
        raise InputError("--trend depth: the readings lie at over 200 values of x; place the holes by --hole NAME=X")
    ground = np.bincount(holes, levels) / np.bincount(holes)
    text = f"{ground[0]:.7g}"
    for (start, end), rise in zip(pairwise(x), np.diff(ground).round(6), strict=True):
        if rise:
            text += f" {'-' if rise < 0 else '+'} {abs(rise):.6g}*clip((x - {start:.10g})/{end - start:.7g}, 0, 1)"
    return f"({text} - {up})".replace("- -", "+ "), ground[holes] - readings.columns[up]


def trend_of(words: list[str], readings: Readings, axes: list[str]) -> Trend:
    asked, levels = set(re.findall(rf"{DEPTH}|[^, ]", " ".join(words))), _levels(readings, axes)
    terms = {axis: (axis, readings.columns[axis]) for axis in axes}
    if DEPTH in asked and levels is None:
        asked = asked - {DEPTH} | {axes[-1]}
    elif DEPTH in asked and levels is not None:
        terms[DEPTH] = _depth(readings, axes, levels)
    for axis in asked - set(terms):
        raise InputError(f"--trend {axis}: the readings vary only along {' and '.join(axes)}; name one of those")
    names = [name for name in terms if name in asked]
    columns = np.array([terms[name][1] for name in names]).reshape(len(names), len(readings.lines)).T
    centres, spans = columns.mean(axis=0), np.ptp(columns, axis=0)
    if not spans.all():
        raise InputError("--trend depth: every reading has one depth; leave it out")
    basis = np.column_stack([np.ones(len(columns)), (columns - centres) / spans])
    if np.linalg.matrix_rank(basis, tol=1e-6) < basis.shape[1]:
        raise InputError("--trend: at the readings, one of these follows from the others; leave one out")
    return Trend(names, [terms[name][0] for name in names], centres, spans, basis)


def follows_depth(trend: Trend, readings: Readings, axes: list[str]) -> bool:
    """Whether depth, which the trend lacks, would explain the readings far better."""
    if DEPTH in trend.names or _levels(readings, axes) is None:
        return False
    values = readings.columns["value"]
    left, depths = trend.misfit(values), trend.misfit(readings.columns[DEPTH])
    is_new = depths.std() > 1e-3 * readings.columns[DEPTH].std()
    return bool(is_new and np.corrcoef(left, depths)[0, 1] ** 2 > max(0.4, 10 / len(values)))
