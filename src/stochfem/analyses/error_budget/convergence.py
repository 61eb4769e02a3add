"""Richardson's extrapolation of runs on ever finer meshes, with the order of convergence that they show.

A refinement sequence is a list of arrays with the shape (runs, components), one for each level and the coarsest first.
A finer level may have only the first of the runs. With the difference d_l between level l and the one before, and the
ratio r = d_l / d_(l-1) = 2^-order, the error that is left on the finest level is d_l r / (1 - r).

The constants below state four rules: when a sequence diverges, how much slower than observed it may converge, when it
is erratic, and when the limit is better taken from quadratic cells.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.linalg import norm

from stochfem.analyses.error_budget.records import MeshChanges
from stochfem.core.arrays import Array

# Rule 1: a sequence diverges if its differences shrink by less than 13 % a level, or ever more slowly.
DIVERGENT_RATIO = 0.87
# No singularity makes differences grow by much over 2. Beyond that, or after a sharp fall, one was small by chance.
_LARGEST_SINGULAR_RATIO = 2.3
_SHARP_FALL = 0.3
# A ratio above this that is still rising tends to 1, as it does near a well that is a point.
_RISING_RATIO = 0.72
# A last difference under this share of the output's scale may go on for ever, and still not matter.
NEGLIGIBLE_DIFFERENCE = 0.005

# Rule 2: the order may fall as the mesh begins to resolve a corner, to about two thirds of itself and at least to 1.3.
_SHARE_OF_ORDER_KEPT = 0.65
_HIGHEST_SURE_ORDER = 1.3
# Even the slowest ratio that is allowed for must leave a finite sum.
_LARGEST_RATIO = 0.9
# Two meshes show no order. The ratio is then taken to be that of order 1.4, and at worst that of order 0.75.
_ASSUMED_RATIO = 0.38
_SLOWEST_ASSUMED_RATIO = 0.6
# Differences that do not shrink leave an error of up to this many times the last one.
_UNSETTLED_ERROR = 4

# Rule 3: a sequence is erratic if its last two differences are not alike over the runs, which is when their
# correlation is below the first number, or if its ratio has changed by more than the second.
_LEAST_CORRELATION = 0.5
_LARGEST_CHANGE_OF_RATIO = 0.25
# The last difference may be small by chance, so this share of the one before it counts as uncertain. A ratio below
# _FAST_RATIO raises that share to _FAST_RATIO itself.
_CHANCE_IF_ERRATIC = 0.4
_CHANCE_IF_REGULAR = 0.05
_FAST_RATIO = 0.15

# Rule 4: quadratic cells give the limit if linear ones are off by over 15 %, or converge more slowly than
# _SLOWEST_ASSUMED_RATIO, or point short of the quadratic value. None of that matters for an error under 0.1 %.
_LARGE_LINEAR_ERROR = 0.15
_NEGLIGIBLE_LINEAR_ERROR = 1e-3
# Quadratic cells on the study's own mesh are taken to leave up to this share of the error. If finer meshes confirm
# that, the linear cells are said to lock.
_LEFT_BY_QUADRATIC_CELLS = 0.3
# Linear cells that show an order below this are locked, and the order of the quadratic ones is reported.
_LOCKED_ORDER = 0.2

# A difference under this share of the output's scale is round-off, and shows no order.
_ROUND_OFF = 1e-9


def quotient(numerator: Array, denominator: Array) -> Array:
    """Return numerator / denominator, with 0 wherever the denominator is 0."""
    zeros = np.zeros(np.broadcast(numerator, denominator).shape)
    return np.asarray(np.divide(numerator, denominator, out=zeros, where=denominator != 0))


def least_squares_factor(y: Array, x: Array) -> Array:
    """Return for each column the factor c that best fits y = c x over the rows, or 0 where x is all zero."""
    return quotient((y * x).sum(axis=0), (x**2).sum(axis=0))


def rms(values: Array) -> Array:
    """Return each component's root mean square over the runs."""
    return np.asarray(np.sqrt(np.mean(values**2, axis=0)))


def _geometric_sum(ratio: Array | float) -> Array:
    """Return r + r^2 + r^3 + ... for the ratio r."""
    return np.asarray(ratio / (1 - ratio))


def error_scales(base: Array) -> Array:
    """Return the scale against which each component's mesh error is judged.

    It is ten standard deviations of the runs, so that a large constant offset hides no error, but between 0.01 % and
    100 % of their size. Where a vector passes through zero, it is 5 % of the scale of the largest component.
    """
    scales = np.clip(10 * base.std(axis=0), 1e-4 * rms(base), rms(base))
    return np.asarray(np.maximum(scales, 0.05 * scales.max()))


@dataclass(frozen=True)
class Convergence:
    """The differences between the levels of a refinement sequence, and how fast they shrink in each component."""

    differences: list[Array]
    """The change in the output from each refinement level to the next, for every run of the first change.

    A change that was not solved is taken as the fitted ratio times the one before it.
    """
    ratio: Array
    """The ratio of the last difference to the one before, by least squares over the runs. It is 0 if there is none."""
    ratio_error: Array
    """The standard error of `ratio`."""
    size_ratio: Array
    """The ratio of the root mean squares of the last two differences. `ratio` is this times their correlation."""
    previous_ratio: Array
    """What `ratio` was one level earlier, or NaN."""

    @classmethod
    def from_sequence(cls, sequence: list[Array]) -> "Convergence":
        """Return the differences and their ratios for a refinement sequence of at least two levels."""
        solved = [fine - coarse[: len(fine)] for coarse, fine in pairwise(sequence)]
        differences = solved[:1]
        components = sequence[0].shape[1]
        ratio = np.full(components, np.nan)
        previous_ratio = ratio
        ratio_error = np.zeros(components)
        size_ratio = np.zeros(components)
        for difference in solved[1:]:
            runs = len(difference)
            previous = differences[-1][:runs]
            previous_ratio = ratio
            ratio = least_squares_factor(difference, previous)
            size_ratio = quotient(rms(difference), rms(previous))
            ratio_error = quotient(rms(difference - ratio * previous), rms(previous)) / np.sqrt(max(1, runs - 1))
            differences.append(np.concatenate([difference, ratio * differences[-1][runs:]]))
        return cls(differences, np.nan_to_num(ratio), ratio_error, size_ratio, previous_ratio)

    @property
    def has_order(self) -> bool:
        """Whether the sequence has the three levels that are needed to observe an order."""
        return len(self.differences) > 1

    def diverges(self, scales: Array) -> Array:
        """Return for each component whether it has no limit, and its last difference is large enough to matter."""
        is_not_shrinking = (self.ratio > DIVERGENT_RATIO) & (self.ratio < _LARGEST_SINGULAR_RATIO)
        is_by_chance = self.previous_ratio < _SHARP_FALL
        is_slowing = (self.previous_ratio > _RISING_RATIO) & (self.ratio > self.previous_ratio) & (self.ratio < 1)
        matters = rms(self.differences[-1]) > NEGLIGIBLE_DIFFERENCE * scales
        return np.asarray(((is_not_shrinking & ~is_by_chance) | is_slowing) & matters)

    def order(self, scales: Array) -> Array:
        """Return each component's observed order, or NaN where its last differences are round-off or not alike."""
        is_seen = (self.size_ratio > 0) & (rms(self.differences[-1]) > _ROUND_OFF * scales)
        are_alike = self.ratio > _LEAST_CORRELATION * self.size_ratio
        return np.where(is_seen & are_alike, -np.log2(np.where(is_seen, self.size_ratio, 1)), np.nan)

    def _slowest_sum(self, observed_sum: Array) -> Array:
        """Return the largest plausible sum of all further differences, as a multiple of the last one (rule 2)."""
        slower_ratio = np.clip(self.size_ratio**_SHARE_OF_ORDER_KEPT, 2**-_HIGHEST_SURE_ORDER, _LARGEST_RATIO)
        slower_sum = _geometric_sum(slower_ratio)
        # Differences that fall as 1 / level^2 look like a low order, but add up to about this.
        algebraic_sum = 1.1 + 2.2 * observed_sum
        is_low_order = observed_sum > 1.5
        return np.where(is_low_order, np.maximum(slower_sum, algebraic_sum), slower_sum)

    def _is_erratic(self) -> Array:
        """Return for each component whether its differences follow no steady ratio (rule 3)."""
        are_unlike = self.ratio < _LEAST_CORRELATION * self.size_ratio
        return np.asarray(are_unlike | (np.abs(self.ratio - self.previous_ratio) > _LARGEST_CHANGE_OF_RATIO))

    def remaining_change(self, is_irregular: bool = False) -> tuple[Array, list[Array]]:
        """Return the change from the finest level to the limit in each run, and a list of its uncertainties.

        The first uncertainty allows for slower convergence. The second, which needs three levels, allows for a last
        difference that is small by chance, and for a ratio that is known from few runs. An output that `is_irregular`
        is treated as erratic, whatever its differences show.
        """
        last = self.differences[-1]
        if not self.has_order:
            assumed_sum = _geometric_sum(_ASSUMED_RATIO)
            return last * assumed_sum, [last * (_geometric_sum(_SLOWEST_ASSUMED_RATIO) - assumed_sum)]
        converges = (self.ratio > 0) & (self.ratio < DIVERGENT_RATIO)
        observed_sum = _geometric_sum(np.where(converges, self.ratio, 0))
        is_erratic = is_irregular | self._is_erratic()
        # An erratic sequence may be off by at least its whole last difference.
        by_slowing = np.maximum(self._slowest_sum(observed_sum) - observed_sum, is_erratic)
        by_slowing = np.where(self.size_ratio < DIVERGENT_RATIO, by_slowing, _UNSETTLED_ERROR)
        by_chance = np.where(self.size_ratio < _FAST_RATIO, _FAST_RATIO, _CHANCE_IF_REGULAR)
        by_chance = np.where(is_erratic, _CHANCE_IF_ERRATIC, by_chance)
        # Two standard errors of the ratio, but no more than 1.
        by_few_runs = 2 * np.minimum(self.ratio_error, 0.5) * (1 + observed_sum)
        return last * observed_sum, [last * by_slowing, self.differences[-2] * (by_chance + by_few_runs)]


def needs_quadratic(linear: list[Array], quadratic: Array) -> bool:
    """Return whether a sequence of linear cells is too far from its limit to be extrapolated (rule 4).

    `quadratic` holds the first runs again, with quadratic cells on the coarsest mesh.
    """
    runs = min(map(len, [*linear, quadratic]))
    base = linear[0][:runs]
    convergence = Convergence.from_sequence([level[:runs] for level in linear])
    differences = convergence.differences
    remaining, uncertainties = convergence.remaining_change()
    to_limit = norm(sum(differences) + remaining)
    to_quadratic = norm(quadratic[:runs] - base)
    if max(to_limit, to_quadratic) < _NEGLIGIBLE_LINEAR_ERROR * norm(base):
        return False
    is_far = to_limit > _LARGE_LINEAR_ERROR * norm(base)
    is_slow = convergence.has_order and norm(differences[-1]) > _SLOWEST_ASSUMED_RATIO * norm(differences[-2])
    points_short = to_quadratic > to_limit + 0.5 * norm(uncertainties[0])
    return bool(is_far or is_slow or points_short)


def extend_to_all_runs(difference: Array, base: Array) -> Array:
    """Return a difference for all the runs of `base`. The unsolved ones get the solved ones' share of the output."""
    solved = len(difference)
    share = least_squares_factor(difference, base[:solved])
    return np.concatenate([difference, share * base[solved:]])


def _as_mesh_changes(
    base: Array, change: Array, uncertainties: list[Array], order: Array, divergent: Array, locks: bool
) -> MeshChanges:
    """Return the record of a change, with an alternative for each uncertainty. Only divergence keeps an order <= 0."""
    return MeshChanges(
        base=base,
        changes=change[None],
        alternatives=[(change + uncertainty)[None] for uncertainty in uncertainties],
        order=np.where((order > 0) | divergent, order, np.nan),
        divergent=divergent.astype(float),
        locks=locks,
    )


def _extrapolate_own_cells(sequence: list[Array], is_irregular: bool) -> MeshChanges:
    """Return the change from the first level of a refinement sequence to its extrapolated limit."""
    convergence = Convergence.from_sequence(sequence)
    scales = error_scales(sequence[0])
    remaining, uncertainties = convergence.remaining_change(is_irregular)
    change = sum(convergence.differences) + remaining
    base = sequence[0][: len(sequence[1])]
    order = convergence.order(scales)
    return _as_mesh_changes(base, change, uncertainties, order, convergence.diverges(scales), locks=False)


def _extrapolate_quadratic_cells(linear: list[Array], quadratic: list[Array], is_irregular: bool) -> MeshChanges:
    """Return the change from the study's linear cells to the limit of quadratic ones.

    The order that it reports is that of the linear cells, unless they lock or the output diverges.
    """
    of_linear = Convergence.from_sequence(linear)
    scales = error_scales(linear[0])
    order = of_linear.order(scales)
    divergent = of_linear.diverges(scales)
    base = quadratic[0][: len(quadratic[1])]
    to_quadratic = quadratic[1] - base
    change = to_quadratic
    uncertainties = [_LEFT_BY_QUADRATIC_CELLS * to_quadratic]
    if len(quadratic) > 2:
        of_quadratic = Convergence.from_sequence(quadratic[1:])
        differences = [extend_to_all_runs(difference, base) for difference in of_quadratic.differences]
        of_quadratic = replace(of_quadratic, differences=differences)
        remaining, uncertainties = of_quadratic.remaining_change(is_irregular)
        change = to_quadratic + sum(differences) + remaining
        if of_quadratic.has_order:
            divergent = of_quadratic.diverges(scales)
        else:
            # Locked cells seem to diverge too, but then the quadratic ones have far smaller differences.
            divergent = divergent & (rms(differences[-1]) > 0.5 * rms(of_linear.differences[-1]))
        order = np.where(divergent | ~(order > _LOCKED_ORDER), of_quadratic.order(scales), order)
    locks = bool(norm(change - to_quadratic) < _LEFT_BY_QUADRATIC_CELLS * norm(change))
    return _as_mesh_changes(base, change, uncertainties, order, divergent, locks)


def extrapolate(
    sequence: list[Array], quadratic: list[Array], is_irregular: bool = False, may_diverge: bool = True
) -> MeshChanges:
    """Return the change of each run from the study's own mesh to the limit of an infinitely fine one.

    `sequence` is the refinement sequence of the model's own cells. If `quadratic` is not empty, the limit is taken from
    it: it starts with the same uncorrected runs, and goes on with quadratic cells on ever finer meshes. An output
    `is_irregular` if its error depends on where in a cell it is taken, and so falls unevenly.
    """
    if quadratic:
        changes = _extrapolate_quadratic_cells(sequence, quadratic, is_irregular)
    else:
        changes = _extrapolate_own_cells(sequence, is_irregular)
    return changes if may_diverge else changes.replaced(divergent=np.zeros_like(changes.divergent))
