"""Least angle regression, or LAR (Efron, Hastie, Johnstone and Tibshirani, 2004), to choose terms for least squares.

All active candidates keep the same absolute correlation C with the residual, called `level` in the code. A step gamma
along their equiangular direction lowers C by gamma, and candidate j's correlation c_j by gamma a_j. The a_j are called
`decay_rates`. When another candidate's |c_j| catches up with C, it enters the active set: that is a knot of the path.

Among many candidates, each segment of the path follows only those that are nearest to entering. One that was
overlooked enters at the start of the next segment, and its correlation then falls in proportion to C.

`psi` holds the candidate terms at the runs, shape (candidates, runs), with the constant first.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.chaos.active_set import DEPENDENCE_TOLERANCE, normalisation
from stochfem.numerics.chaos.folds import select_by_folds
from stochfem.numerics.chaos.least_squares import NestedFits, Selection, max_terms

# Up to this many candidates, following all of them is quick enough.
_MOST_UNSCREENED = 320
# The path ends once C has fallen to this share of its first value, which is round-off.
_END_OF_PATH = 1e-15
# C falls by at most this factor in a screened segment: the first if over a tenth of the candidates are followed, and
# else the second. The fewer are followed, the sooner others matter, and overlooking many gives a longer and worse fit.
_LONG_FALL = 3
_SHORT_FALL = 1.8


class _Knot(NamedTuple):
    """A point of the path at which a candidate enters the active set.

    `level` is C there. The candidate adds one orthonormal vector to the active ones, and `weight` is the component of
    the equiangular direction along that vector.
    """

    row: int
    level: float
    weight: float


def _knots(gram: Array, correlations: Array, decay_rates: Array, level: float, end_level: float) -> Iterator[_Knot]:
    """Yield the knots of the LAR path, at each of which a candidate enters, while C falls from `level` to `end_level`.

    `gram` holds the inner products of the candidates, after their parts along the active terms are taken out.
    """
    count = len(gram)
    entered = 0
    # Each candidate has two entries, one for each sign: the gap C -+ c_j, and the rate 1 -+ a_j at which it closes.
    gaps = np.concatenate([level - correlations, level + correlations])
    closing_rates = np.concatenate([1 - decay_rates, 1 + decay_rates])
    positive_rates = closing_rates[:count]
    negative_rates = closing_rates[count:]
    inverse_steps = np.empty(2 * count)
    cholesky = np.empty((count, count))
    # Candidates that an earlier segment overlooked have passed C already. They enter first, the furthest ahead first.
    overlooked = sorted(np.flatnonzero(gaps < 0).tolist(), key=lambda entry: -gaps[entry])
    while entered < count:
        if overlooked:
            entry = overlooked.pop()
        else:
            np.maximum(gaps, 1e-200, out=inverse_steps)
            np.divide(closing_rates, inverse_steps, out=inverse_steps)
            entry = int(inverse_steps.argmax())
            if inverse_steps.item(entry) * (level - end_level) <= 1:
                return
            step = 1 / inverse_steps.item(entry)
            level -= step
            gaps -= step * closing_rates
        row = entry % count
        # The new direction must make up this rate, for the candidate's correlation to fall in proportion to C.
        missing_rate = closing_rates.item(entry) - gaps.item(entry) / level
        gaps[row] = gaps[row + count] = np.inf
        overlap = np.subtract(gram[row], cholesky[:entered, row] @ cholesky[:entered], out=cholesky[entered])
        square = overlap.item(row)
        if square > DEPENDENCE_TOLERANCE:
            overlap *= square**-0.5
            weight = (missing_rate if entry < count else -missing_rate) * square**-0.5
            change = weight * overlap
            positive_rates -= change
            negative_rates += change
            entered += 1
            yield _Knot(row, level, weight)


def lar_order(psi: Array, y: Array) -> Iterator[int]:
    """Return an iterator over the row numbers of psi, in the order in which they enter the exact LAR path.

    All candidates are followed along the whole path, so this suits a small psi.
    """
    _, scales = normalisation(psi)
    normalised = (psi - psi.mean(axis=1, keepdims=True)) * scales[:, None]
    correlations = normalised @ (y - y.mean())
    level = float(np.abs(correlations).max())
    knots = _knots(normalised @ normalised.T, correlations, np.zeros(len(psi)), level, _END_OF_PATH * level)
    return islice((knot.row for knot in knots), max_terms(psi) - 1)


def _nearest_to_entering(correlations: Array, decay_rates: Array, level: float, count: int) -> tuple[Array, float]:
    """Return the indices of the `count` candidates to follow in the next segment, and the C at which it ends."""
    # If the direction stayed the same, candidate j's correlation at C would be at_zero + C a_j.
    at_zero = correlations - level * decay_rates
    entry_levels = np.abs(at_zero) / np.maximum(1 - np.sign(at_zero) * decay_rates, 1e-200)
    first_level = min(level, float(entry_levels.max()))
    fall = _LONG_FALL if 10 * count > len(correlations) else _SHORT_FALL
    end_level = first_level / fall
    # The direction changes on the way, so candidates that are near at the start count too.
    at_start = np.abs(at_zero + first_level * decay_rates)
    at_end = np.abs(at_zero + end_level * decay_rates)
    nearness = np.maximum(at_start, fall * at_end)
    return np.sort(np.argpartition(nearness, -count)[-count:]), end_level


def _products_with_rows(psi: Array, vectors: Array) -> Array:
    """Return vectors @ psi.T for a few vectors, computed in a single pass through the memory of psi."""
    parts = blocks(len(psi), 50_000 // psi.shape[1])
    return np.concatenate([[psi[part] @ vector for vector in vectors] for part in parts], axis=1)


def _entering_batches(psi: Array, fits: NestedFits) -> Iterator[tuple[Array, Array]]:
    """Yield batches of the row numbers of psi that enter the LAR path, each with those rows' products with `fits.q`.

    The caller must add each batch to `fits` before it asks for the next.
    """
    _, scales = normalisation(psi)
    is_free = scales > 0
    level = float(np.abs(psi @ fits.residual * scales).max())
    final_level = _END_OF_PATH * level
    # The components of the equiangular direction along the rows of fits.q, of which the first is the constant.
    weights = [0.0]
    while level > final_level:
        basis = fits.q[: fits.size]
        direction = np.array(weights) @ basis
        # LAR's residual is that of least squares plus the step that is still to go along the direction.
        residual = fits.residual + level * direction
        followed = np.flatnonzero(is_free)
        products = (_products_with_rows(psi, np.array([residual, direction])) * scales)[:, followed]
        batch_size = max(32, min(128, fits.size // 6))
        end_level = final_level
        is_screened = len(followed) > _MOST_UNSCREENED
        if is_screened:
            count = max(128, 5 * batch_size // 2)
            nearest, end_level = _nearest_to_entering(products[0], products[1], level, count)
            followed = followed[nearest]
            products = products[:, nearest]
        correlations, decay_rates = products
        scaled = psi[followed]
        scaled *= scales[followed, None]
        in_basis = scaled @ basis.T
        gram = scaled @ scaled.T - in_basis @ in_basis.T
        knots = _knots(gram, correlations, decay_rates, level, max(end_level, final_level))
        level = end_level
        while True:
            batch = list(islice(knots, batch_size))
            if not batch:
                break
            positions = [knot.row for knot in batch]
            rows = followed[positions]
            is_free[rows] = False
            weights += [knot.weight for knot in batch]
            yield rows, in_basis[positions] / scales[rows, None]
            if is_screened and len(batch) == batch_size:
                # A full batch has changed the direction so much that the candidates are screened again.
                level = batch[-1].level
                break


def lar_fits(psi: Array, y: Array, max_steps: int | None = None) -> tuple[NestedFits, list[int]]:
    """Return the nested least-squares fits along the LAR path, and the rows of psi that they use.

    The constant comes first. At most `max_steps` rows follow it, and fewer if the error has not improved for a while.
    """
    capacity = max_terms(psi)
    max_size = capacity if max_steps is None else min(capacity, max_steps + 1)
    fits = NestedFits(y, capacity)
    fits.extend(psi[:1])
    rows = [0]
    if max_size > 1:
        for new_rows, known_products in _entering_batches(psi, fits):
            wanted = slice(max_size - fits.size)
            rows += new_rows[wanted].tolist()
            all_added = fits.extend(psi[new_rows[wanted]], known_products[wanted])
            if not all_added or fits.size == max_size or fits.has_passed_best():
                break
    return fits, rows[: fits.size]


def lar(psi: Array, y: Array) -> Selection:
    """Return the hybrid LAR fit: least squares on the first terms of the LAR path.

    Their number is the one with the least corrected leave-one-out error.

    psi holds the candidate terms' values with the shape (terms, runs) and the constant first, and y the runs' values.
    """
    fits, rows = lar_fits(psi, y)
    return fits.selection(rows, fits.best_size())


def lar_by_folds(psi: Array, y: Array) -> Selection:
    """Return the hybrid LAR fit whose number of terms is chosen by k-fold cross-validation.

    psi holds the candidate terms' values with the shape (terms, runs) and the constant first, and y the runs' values.
    """
    return select_by_folds(psi, y, lar_fits)
