"""The blocks of Vecchia's (1988) approximation, which makes the likelihood of many points affordable.

The points are divided into small blocks, and each block is conditioned on a few points that come before it. They are
taken in levels from coarse to fine: a thin sample of all of them comes first, and each later level has four times as
many. So the points on which a block is conditioned cover the long distances as well as the short ones.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from stochfem.core.arrays import Array

# The first level is one block of at most this many points, so the likelihood of no more than these is exact.
MAX_EXACT_POINTS = 400
# A later block has this many points of its own and this many conditioning points, which keeps its matrix cheap.
_BLOCK_SIZE = 16
_CONDITIONING_SIZE = 24
# This many of the conditioning points are the last ones of the previous block, which are neighbours on the same level.
_FROM_PREVIOUS_BLOCK = 4


@dataclass(frozen=True)
class Blocks:
    """Blocks of equal size. Each row of `members` lists one block's conditioning points and then its own points."""

    members: Array
    conditioning_count: int


def _spatial_order(points: Array, rows: Array) -> Array:
    """Return these row numbers of `points`, reordered so that points that lie close together stay close in the order.

    The rows are halved recursively, at a gap near the middle of their widest axis.
    """
    coordinates = points[rows, np.ptp(points[rows], axis=0).argmax()]
    order = np.argsort(coordinates, kind="stable")
    rows = rows[order]
    is_on_one_line = np.count_nonzero(np.ptp(points[rows], axis=0)) < 2
    if len(rows) <= _BLOCK_SIZE or is_on_one_line:
        return rows
    smaller_half_sizes = np.minimum(np.arange(1, len(rows)), np.arange(len(rows) - 1, 0, -1))
    weighted_gaps = np.diff(coordinates[order]) * smaller_half_sizes**2
    halves = np.split(rows, [weighted_gaps.argmax() + 1])
    return np.concatenate([_spatial_order(points, half) for half in halves])


def _add_conditioning_points(points: Array, own_rows: Array, earlier_rows: Array) -> Blocks:
    """Return blocks of the points `own_rows`, shape (blocks, points), each with the points on which it is conditioned.

    These are the last points of the previous block, and the nearest among the `earlier_rows` of the coarser levels.
    """
    tree = scipy.spatial.KDTree(points[earlier_rows])
    distances, neighbours = map(np.asarray, tree.query(points[own_rows], k=_CONDITIONING_SIZE))
    members = np.empty((len(own_rows), _CONDITIONING_SIZE + own_rows.shape[1]), dtype=int)
    for k in range(len(own_rows)):
        nearest_first = earlier_rows[neighbours[k].ravel()[np.argsort(distances[k].ravel(), kind="stable")]]
        from_previous = own_rows[k - 1, -_FROM_PREVIOUS_BLOCK:].tolist() if k else []
        candidates = list(dict.fromkeys(from_previous + nearest_first.tolist()))
        members[k] = [*candidates[:_CONDITIONING_SIZE], *own_rows[k]]
    return Blocks(members, _CONDITIONING_SIZE)


def vecchia_blocks(points: Array) -> list[Blocks]:
    """Divide the points into blocks with their conditioning points, and return these from coarse to fine.

    The points should be scaled by the correlation lengths, so that the nearest points are the most correlated.
    """
    positions = np.arange(len(points))
    order = _spatial_order(points, positions)
    stride = 1
    while len(order[::stride]) > MAX_EXACT_POINTS:
        stride *= 2
    levels = [Blocks(order[None, ::stride], 0)]
    while stride > 1:
        finer_stride = max(1, stride // 4)
        new_rows = order[(positions % finer_stride == 0) & (positions % stride > 0)]
        in_full_blocks = len(new_rows) // _BLOCK_SIZE * _BLOCK_SIZE
        full_blocks = new_rows[:in_full_blocks].reshape(-1, _BLOCK_SIZE)
        last_block = new_rows[None, in_full_blocks:]
        for own_rows in (full_blocks, last_block):
            if own_rows.size:
                levels.append(_add_conditioning_points(points, own_rows, order[::stride]))
        stride = finer_stride
    return levels


def thin_blocks(levels: list[Blocks], max_blocks: int) -> list[Blocks]:
    """Return at most `max_blocks` evenly spread blocks of each level.

    They still give a valid likelihood, which is cheaper and says less about the finest scales.
    """
    thinned = []
    for level in levels:
        stride = math.ceil(len(level.members) / max_blocks)
        thinned.append(Blocks(level.members[::stride], level.conditioning_count))
    return thinned
