"""Type aliases and small helpers for the arrays that pass between the packages."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
# One number, or one for each run or point.
Quantity: TypeAlias = float | Array
AXES = ("x", "y", "z")


def blocks(count: int, size: int) -> list[slice]:
    """Return consecutive slices of at most `size` items that cover `range(count)`, for work in bounded memory."""
    size = max(1, size)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def grid_points(axes: list[Array]) -> Array:
    """Return every combination of the values on the axes, with shape (points, axes). The last axis varies fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1).reshape(-1, len(axes))


def cross(first: Array, second: Array) -> Array:
    """Return the scalar cross product x1 y2 - y1 x2 of plane vectors, whose components lie along the last axis."""
    return np.asarray(first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0])
