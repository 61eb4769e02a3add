"""Triangles in space as seen from one direction: the nearest one at each pixel, and the points that they cover."""

from typing import NamedTuple

import numpy as np

from stochfem.core.arrays import Array, blocks
from stochfem.numerics.fem.mesh import Mesh

# A point counts as lying in a triangle if none of its barycentric coordinates is further below 0 than this.
_MARGIN = 1e-7
# Points are compared with triangles in this many pairs at a time, which bounds the memory.
_BATCH_PAIRS = 1_000_000


class Raster(NamedTuple):
    """What each pixel of an image shows. The arrays have the shape (rows, columns), and row 0 is the lowest."""

    triangles: Array
    """The index of the nearest triangle, or -1 where there is none."""
    weights: Array
    """The barycentric coordinates of the pixel in that triangle, along a further axis."""
    nearness: Array
    """The coordinate of that triangle towards the viewer, or -inf where there is none."""


def _barycentric_maps(corners: Array) -> tuple[Array, Array]:
    """Return the indices of the plane triangles that have an area, and their maps from (x, y, 1) to barycentrics."""
    sides = corners[:, 1:] - corners[:, :1]
    rows = np.flatnonzero(np.abs(np.linalg.det(sides)) > _MARGIN * (sides**2).sum(axis=(1, 2)))
    return rows, np.linalg.inv(np.concatenate([corners[rows], np.ones((len(rows), 3, 1))], axis=2))


def _integers_between(lower: Array, upper: Array, count: int) -> tuple[Array, Array]:
    """Return the integers from 0 to count - 1 in each of some intervals: the interval's index, and the integer."""
    first = np.ceil(lower.clip(0, count)).astype(int)
    counts = np.maximum(np.floor(upper.clip(-1, count - 1)).astype(int) + 1 - first, 0)
    intervals = np.repeat(np.arange(len(counts)), counts)
    return intervals, np.arange(len(intervals)) + (first + counts - np.cumsum(counts))[intervals]


def rasterise(triangles: Array, shape: tuple[int, int]) -> Raster:
    """Return the nearest triangle at each pixel of an image, by the z-buffer method.

    The triangles have the shape (triangles, 3, 3). A corner is given by its column, its row and its nearness to the
    viewer. The centres of the pixels have whole numbers.
    """
    kept, maps = _barycentric_maps(triangles[..., :2])
    heights = triangles[kept, :, 1]
    owners, rows = _integers_between(heights.min(axis=1), heights.max(axis=1), shape[0])
    # Along a row, each barycentric coordinate is linear in the column, and limits the triangle on one side.
    gradients = maps[owners, 0]
    offsets = maps[owners, 1] * rows[:, None] + maps[owners, 2]
    limits = -(offsets + _MARGIN) / np.where(gradients == 0, 1, gradients)
    left = np.where(gradients > 0, limits, -np.inf).max(axis=1)
    right = np.where(gradients < 0, limits, np.inf).min(axis=1)
    spans, columns = _integers_between(left, right, shape[1])
    weights = gradients[spans] * columns[:, None] + offsets[spans]
    indices = kept[owners[spans]]
    nearness = np.einsum("pc,pc->p", weights, triangles[indices, :, 2])
    raster = Raster(np.full(shape, -1), np.zeros((*shape, 3)), np.full(shape, -np.inf))
    rows = rows[spans]
    np.maximum.at(raster.nearness.ravel(), rows * shape[1] + columns, nearness)
    nearest = np.flatnonzero(nearness == raster.nearness[rows, columns])
    raster.triangles[rows[nearest], columns[nearest]] = indices[nearest]
    raster.weights[rows[nearest], columns[nearest]] = weights[nearest]
    return raster


def projection_contains(mesh: Mesh, axes: list[int], points: Array) -> Array:
    """Return a mask of the points, given along two axes, that lie in a solid mesh's projection along the third."""
    origin = mesh.box[axes, 0]
    corners = mesh.points[:, axes][mesh.triangles()] - origin
    # The triangles of a closed surface that face one way cover its projection.
    _, maps = _barycentric_maps(corners[np.linalg.det(corners[:, 1:] - corners[:, :1]) > 0])
    homogeneous = np.column_stack([points - origin, np.ones(len(points))])
    is_inside = np.zeros(len(points), dtype=bool)
    for rows in blocks(len(points), _BATCH_PAIRS // len(maps)):
        is_inside[rows] = ((homogeneous[rows] @ maps).min(axis=2) >= -_MARGIN).any(axis=0)
    return is_inside
