"""Many points as small blocks, each to be conditioned on a few points before it (Vecchia, 1988).

The points are taken from coarse to fine: a thin sample of all comes first, and each later level has four times as many.
So a block's neighbours hold the long range as well as the short.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.core.arrays import Array

# The first level has at most this many points, in one block. The others have `_NEW` and their `_GIVEN` neighbours.
WHOLE, _NEW, _GIVEN = 400, 16, 24


@dataclass(frozen=True)
class Blocks:
    """Rows of numbers of points, of which the first `given` in each are only conditions."""

    members: Array
    given: int


def _in_order(points: Array, rows: Array) -> Array:
    """Neighbours stay together: the rows are halved again and again, at a gap near the middle of their widest axis."""
    along = points[rows, np.ptp(points[rows], axis=0).argmax()]
    rows, along = rows[order := np.argsort(along, kind="stable")], along[order]
    if len(rows) <= _NEW or np.count_nonzero(np.ptp(points[rows], axis=0)) < 2:
        return rows
    gaps = np.diff(along) * np.minimum(np.arange(1, len(rows)), np.arange(len(rows) - 1, 0, -1)) ** 2
    return np.concatenate([_in_order(points, half) for half in np.split(rows, [gaps.argmax() + 1])])


def _conditioned(points: Array, new: Array, earlier: Array) -> Blocks:
    """`new` has shape (blocks, points). A block gets the points nearest to its own, and the last before it."""
    distances, nearest = map(np.asarray, scipy.spatial.KDTree(points[earlier]).query(points[new], k=_GIVEN))
    members = np.empty((len(new), _GIVEN + new.shape[1]), dtype=int)
    for k, (own, gaps, found) in enumerate(zip(new, distances, nearest, strict=True)):
        ranked = earlier[found.ravel()[np.argsort(gaps.ravel(), kind="stable")]]
        before = new[k - 1, -_GIVEN // 6 :].tolist() if k else []
        members[k] = [*list(dict.fromkeys(before + ranked.tolist()))[:_GIVEN], *own]
    return Blocks(members, _GIVEN)


def blocks_of(points: Array) -> list[Blocks]:
    """For points that are scaled by the correlation lengths."""
    order, stride = _in_order(points, np.arange(len(points))), 1
    while len(order[::stride]) > WHOLE:
        stride *= 2
    found = [Blocks(order[None, ::stride], 0)]
    while stride > 1:
        finer, places = max(1, stride // 4), np.arange(len(order))
        new = order[(places % finer == 0) & (places % stride > 0)]
        whole = len(new) // _NEW * _NEW
        parts = new[:whole].reshape(-1, _NEW), new[None, whole:]
        found += [_conditioned(points, part, order[::stride]) for part in parts if part.size]
        stride = finer
    return found


def thinned(blocks: list[Blocks], most: int) -> list[Blocks]:
    """At most this many of each level. Their likelihood is a fair one, which says less of the finest scales."""
    return [Blocks(one.members[:: -(-len(one.members) // most)], one.given) for one in blocks]
