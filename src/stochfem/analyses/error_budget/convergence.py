"""Richardson's extrapolation of runs on ever finer meshes, with the order that they show.

With differences d_l between one mesh and the next, and r = d_l / d_(l-1) = 2^-order, the rest is d_l r / (1 - r).
A ladder is a list of arrays (runs, components), coarsest first. A finer rung may have only the first of the runs.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from stochfem.analyses.error_budget.records import MeshShift
from stochfem.core.arrays import Array

# Differences that shrink by less than this never end. No singularity makes them grow by over 2.
_ENDLESS = (0.87, 2.3)
# A last difference under this share of the output's size may go on for ever, and still not matter.
_SLIGHT = 0.005
# Nor do those whose ratio is over this and still rising, as near a well that is a point.
_CREEPING = 0.72
_ROUND_OFF = 1e-9
# Where two meshes cannot show the order: the ratio for an order of 1.4, and for one of 0.75.
_USUAL, _SLOWEST = 0.38, 0.6


def quotient(above: Array, below: Array) -> Array:
    """0 where there is nothing below."""
    return np.asarray(np.divide(above, below, out=np.zeros(np.broadcast(above, below).shape), where=below != 0))


def _size(values: Array) -> Array:
    return np.asarray(np.sqrt(np.mean(values**2, axis=0)))


def _scales(base: Array) -> Array:
    """An offset says nothing of what is small. Where a vector passes through zero, its neighbours do."""
    sizes = np.clip(10 * base.std(axis=0), 1e-4 * _size(base), _size(base))
    return np.asarray(np.maximum(sizes, 0.05 * sizes.max()))


@dataclass(frozen=True)
class Steps:
    """The differences of a ladder at all its runs. One that was not solved is `ratio` times the one before it.

    Of the last two: `ratio` is by least squares, with its standard error, and `shrinking` is that of their sizes.
    """

    differences: list[Array]
    ratio: Array
    ratio_error: Array
    shrinking: Array
    earlier: Array
    """The ratio before the last, or NaN."""

    @classmethod
    def of(cls, ladder: list[Array]) -> "Steps":
        solved = [fine - coarse[: len(fine)] for coarse, fine in pairwise(ladder)]
        filled, (ratio, error, shrinking) = solved[:1], np.zeros((3, ladder[0].shape[1]))
        earlier = ratio = ratio + np.nan
        for step in solved[1:]:
            before, earlier = filled[-1][: len(step)], ratio
            ratio = quotient((step * before).sum(axis=0), (before**2).sum(axis=0))
            shrinking = quotient(_size(step), _size(before))
            error = quotient(_size(step - ratio * before), _size(before)) / np.sqrt(max(1, len(step) - 1))
            filled.append(np.concatenate([step, ratio * filled[-1][len(step) :]]))
        return cls(filled, np.nan_to_num(ratio), error, shrinking, earlier)

    @property
    def has_order(self) -> bool:
        return len(self.differences) > 1

    def endless(self, scales: Array) -> Array:
        growing = (self.ratio > _ENDLESS[0]) & (self.ratio < _ENDLESS[1]) & ~(self.earlier < 0.3)
        growing |= (self.earlier > _CREEPING) & (self.ratio > self.earlier) & (self.ratio < 1)
        return np.asarray(growing & (_size(self.differences[-1]) > _SLIGHT * scales))

    def order(self, scales: Array) -> Array:
        seen = (self.shrinking > 0) & (_size(self.differences[-1]) > _ROUND_OFF * scales)
        return np.where(seen & (self.ratio > 0.5 * self.shrinking), -np.log2(np.where(seen, self.shrinking, 1)), np.nan)

    def rest(self, is_rough: bool = False) -> tuple[Array, list[Array]]:
        """What lies beyond the finest mesh, and by how much that may be off for each of several reasons."""
        last = self.differences[-1]
        if not self.has_order:
            return last * _sum(_USUAL), [last * (_sum(_SLOWEST) - _sum(_USUAL))]
        settling = (self.ratio > 0) & (self.ratio < _ENDLESS[0])
        beyond = _sum(np.where(settling, self.ratio, 0))
        # An order falls as the mesh begins to feel a corner, so allow for two thirds of it, and for 1.3 at most.
        slower = np.clip(self.shrinking**0.65, 2**-1.3, 0.9)
        # Differences that fall as 1 / level^2 look like a low order, and add up to more.
        slowest = np.where(beyond > 1.5, np.maximum(_sum(slower), 1.1 + 2.2 * beyond), _sum(slower))
        erratic = is_rough | (self.ratio < 0.5 * self.shrinking) | (np.abs(self.ratio - self.earlier) > 0.25)
        slack = np.where(self.shrinking < _ENDLESS[0], np.maximum(slowest - beyond, erratic), 4)
        # The last difference may be small by chance, and the ratio is known from few runs.
        chance = np.where(erratic, 0.4, np.where(self.shrinking < 0.15, 0.15, 0.05))
        chance = chance + 2 * np.minimum(self.ratio_error, 0.5) * (1 + beyond)
        return last * beyond, [last * slack, self.differences[-2] * chance]


def _sum(ratio: Array | float) -> Array:
    """r + r^2 + ..."""
    return np.asarray(ratio / (1 - ratio))


def _at_all_runs(step: Array, base: Array) -> Array:
    """Where it was not solved, a step is the same share of the output as where it was."""
    own = base[: len(step)]
    return np.concatenate([step, quotient((step * own).sum(axis=0), (own**2).sum(axis=0)) * base[len(step) :]])


def needs_quadratic(linear: list[Array], quadratic: Array) -> bool:
    """Whether linear cells are too far from their limit to point to it. `quadratic` is on the first mesh."""
    runs = min(map(len, [*linear, quadratic]))
    base, steps = linear[0][:runs], Steps.of([rung[:runs] for rung in linear])
    rest, slacks = steps.rest()
    change, other = sum(steps.differences) + rest, quadratic[:runs] - base
    size, whole, norm = np.linalg.norm(base), np.linalg.norm(change), np.linalg.norm
    if max(whole, norm(other)) < 1e-3 * size:
        return False
    is_slow = steps.has_order and norm(steps.differences[-1]) > 0.6 * norm(steps.differences[-2])
    return bool(whole > 0.15 * size or is_slow or norm(other) > whole + 0.5 * norm(slacks[0]))


def extrapolated(
    ladder: list[Array], quadratic: list[Array], is_rough: bool = False, may_diverge: bool = True
) -> MeshShift:
    """`ladder` has the model's own cells. A `quadratic` one, which starts with the same rung, gives the limit.

    The error of a rough output depends on where in a cell it is taken, and so falls unevenly.
    """
    own, scales = Steps.of(ladder), _scales(ladder[0])
    order, endless = own.order(scales), own.endless(scales)
    if not quadratic:
        base, (rest, slacks), locks = ladder[0][: len(ladder[1])], own.rest(is_rough), False
        change = sum(own.differences) + rest
    else:
        base = quadratic[0][: len(quadratic[1])]
        change = first = quadratic[1] - base
        slacks = [0.3 * first]
        if len(quadratic) > 2:
            steps = Steps.of(quadratic[1:])
            steps = replace(steps, differences=[_at_all_runs(step, base) for step in steps.differences])
            rest, slacks = steps.rest(is_rough)
            change = first + sum(steps.differences) + rest
            # Locked cells do not settle either, but then quadratic ones have far smaller steps.
            as_large = _size(steps.differences[-1]) > 0.5 * _size(own.differences[-1])
            endless = steps.endless(scales) if steps.has_order else endless & as_large
            order = np.where(endless | ~(order > 0.2), steps.order(scales), order)
        locks = bool(np.linalg.norm(change - first) < 0.3 * np.linalg.norm(change))
    return MeshShift(
        base=base,
        changes=change[None],
        alternatives=[(change + slack)[None] for slack in slacks],
        order=np.where((order > 0) | endless, order, np.nan),
        endless=(endless & may_diverge).astype(float),
        locks=locks,
    )
