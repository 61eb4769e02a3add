"""Least angle regression (Efron, Hastie, Johnstone and Tibshirani, 2004), used to choose terms for least squares.

All active candidates keep the same absolute correlation C with the residual. Moving by gamma along their equiangular
direction lowers C by gamma and candidate j's correlation c_j by gamma a_j, until another candidate's catches up.

Among many candidates, a stretch of the path follows only those that are nearest to catching up. One that was
overlooked enters at the start of the next stretch, and its correlation then falls in proportion to C.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.chaos.active_set import standardising
from stochfem.numerics.chaos.folds import best_prefix_by_folds
from stochfem.numerics.chaos.least_squares import NestedFits, Selection, capacity

# Up to this many candidates are all followed.
_FEW = 320


class _Knot(NamedTuple):
    """Where a candidate enters: C there, and the weight in the direction of the unit vector that it adds."""

    row: int
    level: float
    weight: float


def _knots(products: Array, correlations: Array, slopes: Array, level: float, floor: float) -> Iterator[_Knot]:
    """From C = `level` down to `floor`. `products` are those of the candidates' parts outside the active ones."""
    count, taken = len(products), 0
    # For each sign and candidate: the gap C -+ c_j, and the rate 1 -+ a_j at which it closes.
    gaps = np.concatenate([level - correlations, level + correlations])
    rates, urgency, factor = np.concatenate([1 - slopes, 1 + slopes]), np.empty(2 * count), np.empty((count, count))
    plus, minus = rates[:count], rates[count:]
    late = sorted(np.flatnonzero(gaps < 0).tolist(), key=lambda place: -gaps[place])
    while taken < count:
        if late:
            place = late.pop()
        else:
            np.divide(rates, np.maximum(gaps, 1e-200, out=urgency), out=urgency)
            place = int(urgency.argmax())
            if urgency.item(place) * (level - floor) <= 1:
                return
            step = 1 / urgency.item(place)
            level -= step
            gaps -= step * rates
        row, excess = place % count, rates.item(place) - gaps.item(place) / level
        gaps[row] = gaps[row + count] = np.inf
        overlap = np.subtract(products[row], factor[:taken, row] @ factor[:taken], out=factor[taken])
        if (square := overlap.item(row)) > 1e-10:
            overlap *= square**-0.5
            weight = (excess if place < count else -excess) * square**-0.5
            change = weight * overlap
            plus -= change
            minus += change
            taken += 1
            yield _Knot(row, level, weight)


def lar_order(psi: Array, y: Array) -> Iterator[int]:
    """The whole path over a few rows of psi, shape (candidates, runs): the rows in the order in which they enter."""
    unit = (psi - psi.mean(axis=1, keepdims=True)) * standardising(psi)[1][:, None]
    correlations = unit @ (y - y.mean())
    level = float(np.abs(correlations).max())
    knots = _knots(unit @ unit.T, correlations, np.zeros(len(psi)), level, 1e-15 * level)
    return islice((knot.row for knot in knots), capacity(psi) - 1)


def _nearest(correlations: Array, slopes: Array, level: float, count: int) -> tuple[Array, float]:
    """The candidates to follow in the next stretch, and the C at which it ends."""
    at_zero = correlations - level * slopes
    meetings = np.abs(at_zero) / np.maximum(1 - np.sign(at_zero) * slopes, 1e-200)
    first = min(level, float(meetings.max()))
    # The fewer of the candidates are followed, the sooner others matter. Overlooking many gives a longer and worse fit.
    fall = 3 if 10 * count > len(correlations) else 1.8
    end = first / fall
    # The direction changes on the way, so those that are near at the start count too.
    nearness = np.maximum(np.abs(at_zero + first * slopes), fall * np.abs(at_zero + end * slopes))
    return np.sort(np.argpartition(nearness, -count)[-count:]), end


def _products(psi: Array, vectors: Array) -> Array:
    """Those of each of a few vectors with every row, in one pass through memory."""
    parts = blocks(len(psi), 50_000 // psi.shape[1])
    return np.concatenate([[psi[part] @ vector for vector in vectors] for part in parts], axis=1)


def _stretches(psi: Array, fits: NestedFits) -> Iterator[tuple[Array, Array]]:
    """The rows that enter, some at a time, with their products with `fits.q`. The caller adds each lot to `fits`."""
    scales, weights = standardising(psi)[1], [0.0]
    is_free, level = scales > 0, float(np.abs(psi @ fits.residual * scales).max())
    floor = 1e-15 * level
    while level > floor:
        watched, basis, end = np.flatnonzero(is_free), fits.q[: fits.size], floor
        direction, length = np.array(weights) @ basis, max(32, min(128, fits.size // 6))
        found = (_products(psi, np.array([fits.residual + level * direction, direction])) * scales)[:, watched]
        if is_screened := len(watched) > _FEW:
            near, end = _nearest(found[0], found[1], level, max(128, 5 * length // 2))
            watched, found = watched[near], found[:, near]
        unit = psi[watched]
        unit *= scales[watched, None]
        inside = unit @ basis.T
        knots, level = _knots(unit @ unit.T - inside @ inside.T, found[0], found[1], level, max(end, floor)), end
        while stretch := list(islice(knots, length)):
            taken = [knot.row for knot in stretch]
            is_free[watched[taken]] = False
            weights += [knot.weight for knot in stretch]
            yield watched[taken], inside[taken] / scales[watched[taken], None]
            if is_screened and len(stretch) == length:
                level = stretch[-1].level
                break


def lar_fits(psi: Array, y: Array, most: int | None = None) -> tuple[NestedFits, list[int]]:
    """Fit the constant and then at most so many rows along the path, until the error has not improved for a while."""
    fits, rows = NestedFits(y, capacity(psi)), [0]
    room = capacity(psi) if most is None else min(capacity(psi), most + 1)
    fits.extend(psi[:1])
    for new, known in _stretches(psi, fits) if room > 1 else ():
        wanted = slice(room - fits.size)
        rows += new[wanted].tolist()
        if not fits.extend(psi[new[wanted]], known[wanted]) or fits.size == room or fits.has_passed_best():
            break
    return fits, rows[: fits.size]


def lar(psi: Array, y: Array) -> Selection:
    """Hybrid LAR: least squares on the prefix of the path with the least corrected leave-one-out error."""
    fits, rows = lar_fits(psi, y)
    return fits.selection(rows, fits.best_size())


def lar_by_folds(psi: Array, y: Array) -> Selection:
    """Hybrid LAR whose number of steps is chosen by k-fold cross-validation."""
    return best_prefix_by_folds(psi, y, lar_fits)
