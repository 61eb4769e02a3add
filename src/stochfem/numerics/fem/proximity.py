"""Which boxes overlap, and how far points lie from segments and from triangles, for many of them at once."""

from collections.abc import Iterator

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks

# This many pairs of boxes are compared at a time, which bounds the memory.
_BATCH_PAIRS = 50_000


def bounding_boxes(corners: Array, margins: Array | float = 0.0) -> Array:
    """Return the boxes (things, axes, 2) around the corners (things, corners, axes), each widened by its margin."""
    widths = np.reshape(margins, (-1, 1))
    return np.stack([corners.min(axis=1) - widths, corners.max(axis=1) + widths], axis=-1)


def _hierarchy(boxes: Array, depth: int) -> tuple[Array, list[Array]]:
    """Return a binary tree of boxes: the given box at each of its 2**depth leaves, and the boxes of each level.

    The box i of a level encloses the boxes 2 i and 2 i + 1 of the next. A level has the shape (axes, 2, boxes), and a
    leaf that is not needed has an empty box.
    """
    order = scipy.spatial.KDTree(boxes[..., 0], leafsize=1, compact_nodes=True).indices
    leaves = np.arange(len(boxes)) * 2**depth // len(boxes)
    numbers = np.zeros(2**depth, dtype=int)
    numbers[leaves] = order
    level = np.empty((boxes.shape[1], 2, 2**depth))
    level[:] = [[np.inf], [-np.inf]]
    level[..., leaves] = np.moveaxis(boxes[order], 0, -1)
    levels = [level]
    for _ in range(depth):
        lower = np.minimum(level[:, 0, ::2], level[:, 0, 1::2])
        upper = np.maximum(level[:, 1, ::2], level[:, 1, 1::2])
        level = np.stack([lower, upper], axis=1)
        levels.insert(0, level)
    return numbers, levels


def overlapping_boxes(first: Array, second: Array) -> Iterator[tuple[Array, Array]]:
    """Yield, in batches, the numbers of a first and a second box for every such pair that overlaps.

    Boxes have the shape (boxes, axes, 2), and may differ widely in size. Their upper limits may be infinite.
    """
    if not len(first) or not len(second):
        return
    depth = max(len(first), len(second)).bit_length()
    first_numbers, first_levels = _hierarchy(first, depth)
    second_numbers, second_levels = _hierarchy(second, depth)
    pending = [(0, np.zeros(1, dtype=int), np.zeros(1, dtype=int))]
    while pending:
        level, i, j = pending.pop()
        for (lower, upper), (other_lower, other_upper) in zip(first_levels[level], second_levels[level], strict=True):
            # An empty box has its limits the wrong way round, so the two have nothing in common.
            overlaps = np.maximum(lower[i], other_lower[j]) <= np.minimum(upper[i], other_upper[j])
            i = i[overlaps]
            j = j[overlaps]
        if level == depth:
            yield first_numbers[i], second_numbers[j]
            continue
        i = np.concatenate([2 * i, 2 * i, 2 * i + 1, 2 * i + 1])
        j = np.concatenate([2 * j, 2 * j + 1, 2 * j, 2 * j + 1])
        pending += [(level + 1, i[rows], j[rows]) for rows in blocks(len(i), _BATCH_PAIRS)]


def dot(first: Array, second: Array) -> Array:
    """Return the scalar products of vectors whose components lie along the last axis."""
    return np.asarray(np.einsum("...k,...k->...", first, second))


def unit_normals(triangles: Array) -> Array:
    """Return the unit normal on the anticlockwise side of each triangle (..., 3, 3), or 0 if it has no area."""
    normals = np.cross(triangles[..., 1, :] - triangles[..., 0, :], triangles[..., 2, :] - triangles[..., 0, :])
    return np.asarray(normals / np.maximum(np.linalg.norm(normals, axis=-1, keepdims=True), 1e-300))


def depths_in_triangles(points: Array, triangles: Array) -> Array:
    """Return how far within each edge of a triangle (n, 3, 3) its points (n, points, 3) lie, seen along its normal.

    The result has the shape (n, points, edges), and is negative beyond an edge.
    """
    edges = np.roll(triangles, -1, axis=1) - triangles
    inward = np.cross(unit_normals(triangles)[:, None], edges)
    inward /= np.maximum(np.linalg.norm(inward, axis=-1, keepdims=True), 1e-300)
    return dot(points[:, :, None] - triangles[:, None], inward[:, None])


def distances_to_segments(points: Array, starts: Array, ends: Array) -> Array:
    """Return the distance of each point from its segment, which may have no length. The arrays are broadcast."""
    chords = ends - starts
    fractions = (dot(points - starts, chords) / np.maximum(dot(chords, chords), 1e-300)).clip(0, 1)
    return np.asarray(np.linalg.norm(starts + fractions[..., None] * chords - points, axis=-1))


def distances_to_triangles(points: Array, triangles: Array) -> Array:
    """Return the distances (n, points) of points (n, points, axes) from their triangle (n, 3, axes).

    A triangle may repeat a corner, and so be a segment or a point. In the plane it must.
    """
    ends = np.roll(triangles, -1, axis=1)
    distances = distances_to_segments(points[:, :, None], triangles[:, None], ends[:, None]).min(axis=2)
    if points.shape[-1] == 2:
        return np.asarray(distances)
    heights = dot(points - triangles[:, :1], unit_normals(triangles)[:, None])
    return np.where((depths_in_triangles(points, triangles) > 0).all(axis=2), np.abs(heights), distances)
