"""Dense readings of a field of unit variance, as averages over cells that are small beside its correlation lengths."""

from dataclasses import dataclass

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.fields.kernels import Kernel

# Up to this many readings are always taken one by one.
MANY = 200
# Cells start at this share of a length, or a third of it for a rough field. They grow up to the second
# share to become `_FEW`, and beyond it while they are over `_MOST`.
_FINEST, _WIDEST = 0.05, 0.25
_FEW, _MOST = 1000, 4000


@dataclass(frozen=True)
class Averages:
    """`cells` has the average that each reading joined."""

    points: Array
    values: Array
    errors: Array
    cells: Array


def _cells(kernel: Kernel, points: Array) -> Array:
    scaled, share = (points - points.min(axis=0)) / kernel.lengths, _FINEST / (3 if kernel.name == "exponential" else 1)
    while True:
        cells = np.unique(np.floor(scaled / share + 1e-6).astype(np.int64), axis=0, return_inverse=True)[1].ravel()
        if cells.max() < (_FEW if share < _WIDEST else _MOST):
            return cells
        share *= 1.3


def averaged(kernel: Kernel, points: Array, values: Array, errors: Array) -> Averages:
    """An average stands at the centre of its readings. Its error is what the field and the noise make it differ by.

    The noise is the larger of that stated and that which the scatter inside the cells shows.
    """
    count = len(values)
    cells = _cells(kernel, points) if count > MANY else np.arange(count)
    has_repeats = count > MANY and not errors.all() and len(np.unique(points, axis=0)) < count
    if 2 * (cells.max() + 1) > count and count <= 5000 and not has_repeats:
        return Averages(points, values, errors, np.arange(count))
    sizes = np.bincount(cells)
    means, stated, *axes = (np.bincount(cells, column) / sizes for column in (values, errors**2, *points.T))
    centres, within, to_centre = np.column_stack(axes), np.ones(len(sizes)), np.ones(len(sizes))
    for k, members in enumerate(np.split(np.argsort(cells, kind="stable"), np.cumsum(sizes)[:-1])):
        some = points[members[:: -(-len(members) // 100)]]
        within[k], to_centre[k] = kernel(some, some).mean(), kernel(some, centres[[k]]).mean()
    scatter = np.sum((values - means[cells]) ** 2) - sizes @ (1 - within)
    noise = np.maximum(stated, scatter / max(1, count - len(sizes)))
    return Averages(centres, means, np.sqrt(np.maximum(1 - 2 * to_centre + within + noise / sizes, 1e-8)), cells)
