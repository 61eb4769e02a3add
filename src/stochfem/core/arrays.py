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


def point_text(point: Array, digits: int = 8) -> str:
    """Return a point's coordinates as a message shows them, such as '(1, -2.5)'."""
    return f"({', '.join(f'{value + 0.0:.{digits}g}' for value in point)})"


def box_text(box: Array) -> str:
    """Return the limits along each axis as a message shows them, such as 'x from 0 to 1 and y from -2 to 0'."""
    *others, last = (f"{axis} from {low:.10g} to {high:.10g}" for axis, (low, high) in zip(AXES, box, strict=False))
    return f"{', '.join(others)} and {last}" if others else last


def grid_points(axes: list[Array]) -> Array:
    """Return every combination of the values on the axes, with shape (points, axes). The last axis varies fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1).reshape(-1, len(axes))


def cross(first: Array, second: Array) -> Array:
    """Return the scalar cross product x1 y2 - y1 x2 of plane vectors, whose components lie along the last axis."""
    return np.asarray(first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0])
