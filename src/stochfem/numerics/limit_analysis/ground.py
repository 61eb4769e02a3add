"""A first, coarse mesh of triangles for the soil between a ground profile and a level base.

Points are spread along the outline and through the interior, more densely near the slopes and the loads, and are then
joined by a Delaunay triangulation. This is done in scaled coordinates, whose origin is the lower left corner and whose
unit is the width of the ground, so that the mesh depends on neither the user's units nor the user's origin.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from stochfem.core.arrays import Array, cross
from stochfem.numerics.fem.mesh import Group, Mesh
from stochfem.numerics.limit_analysis.triangles import (
    cut_along_contour,
    triangle_areas,
    triangle_corners,
    triangle_mesh,
)

# The angle between neighbouring rays of a fan, which is a ring of thin cells about a point where the stresses turn.
FAN_ANGLE = np.pi / 16
# Fans cost many cells, so only this many ends of loaded stretches, and this many toes, get one.
_MAX_LOAD_FANS = 6
_MAX_TOE_FANS = 4
# The profile has a toe where it turns upwards by more than this angle, in radians.
_TOE_ANGLE = 0.2
# A turn between segments shorter than this fraction of the width is discounted as the jitter of a survey.
_SHORT_SEGMENT = 0.02
# Points that are closer than this fraction of the width are the same point.
_TOLERANCE = 1e-7
# A segment of the profile with a gradient above this is a slope, near which the ground may fail.
_STEEP_GRADIENT = 0.03
# A slope counts as at least this fraction of the width high, so that a small step does not draw tiny cells.
_LEAST_SLOPE_HEIGHT = 0.01
# The cells at the centre of a fan are this fraction of the size of those along the nearest slope or load.
_FAN_SIZE_RATIO = 0.1
# A square of the quadtree is divided until its side is under this multiple of the cell size, which is about the root of
# 2, so that the sides scatter evenly about that size.
_LARGEST_SQUARE = 1.4
# An interior point keeps this fraction of the cell size away from the outline, which avoids flat cells.
_OUTLINE_CLEARANCE = 0.45
# A fan's radius is this multiple of the cell size, but at most this fraction of the distance to the rest of the
# outline, so that two fans do not meet. Other points are removed up to the last multiple of the radius.
_FAN_RADIUS = 1.2
_MAX_FAN_REACH = 0.42
_FAN_CLEARANCE = 1.3
# The relative cell sizes that are tried, from coarse to fine, until the mesh would have too many cells.
_RELATIVE_SIZES = 0.5 * 0.85 ** np.arange(40)
# A triangulation has a little under two cells for each point, because some points lie on the outline.
_CELLS_PER_POINT = 1.8


def distances_to_segments(points: Array, segments: Array) -> Array:
    """Return the distance from each point to each line segment, shape (points, segments).

    `segments` holds the coordinates of both ends, shape (segments, 2, 2).
    """
    starts = segments[:, 0]
    vectors = segments[:, 1] - starts
    offsets = points[:, None] - starts
    fractions = ((offsets * vectors).sum(axis=-1) / np.maximum((vectors**2).sum(axis=-1), 1e-300)).clip(0, 1)
    return np.asarray(np.linalg.norm(offsets - fractions[..., None] * vectors, axis=-1))


def with_side_groups(mesh: Mesh, heights: tuple[float, float] = (np.inf, np.inf)) -> Mesh:
    """Return the mesh with its boundary divided into the groups left, right, bottom and top.

    The first three lie on the bounding box, and the top is the rest. Above the two `heights`, the left and the right
    side are vertical faces of the ground, and belong to the top.
    """
    ends = mesh.points[mesh.boundary]
    (x_min, x_max), (y_min, _) = mesh.box
    mean_heights = ends[..., 1].mean(axis=1)

    def lies_at(axis: int, coordinate: float) -> Array:
        """Return a mask of the boundary edges that have both ends at this coordinate along the axis."""
        return np.asarray((np.abs(ends[..., axis] - coordinate) <= mesh.tolerance).all(axis=1))

    masks = {
        "left": lies_at(0, x_min) & (mean_heights < heights[0]),
        "right": lies_at(0, x_max) & (mean_heights < heights[1]),
        "bottom": lies_at(1, y_min),
    }
    masks["top"] = ~(masks["left"] | masks["right"] | masks["bottom"])
    groups = {name: Group(np.unique(mesh.boundary[mask]), mesh.boundary[mask]) for name, mask in masks.items()}
    return Mesh(mesh.points, mesh.cells, mesh.regions, groups)


@dataclass(frozen=True)
class Ground:
    """The geometry of the soil under a ground profile, which can mesh itself.

    The cell size at a point is `relative_size` times the extent of a slope or a load, plus `growth` times the distance
    from it, for whichever of them gives the smallest size. `mesh` chooses the relative size.
    """

    profile: Array
    """The points of the ground surface from left to right, shape (points, 2)."""
    base: float
    """The level of the bottom of the mesh."""
    stretches: Array
    """The ranges of x on which a footing or a load stands, shape (stretches, 2)."""
    growth: float
    """The increase of the cell size per unit of distance from the slopes and the loaded stretches."""

    @cached_property
    def _origin(self) -> Array:
        """The lower left corner of the ground."""
        return np.array([self.profile[0, 0], self.base])

    @cached_property
    def _width(self) -> float:
        return float(np.ptp(self.profile[:, 0]))

    def _scaled(self, points: Array) -> Array:
        """Return points in the scaled coordinates, rounded so that the units and the origin leave no trace."""
        return np.asarray(((points - self._origin) / self._width).round(9))

    @cached_property
    def _surface(self) -> Array:
        """The points of the profile, with one added at each end of a loaded stretch."""
        surface = self.profile
        x, y = self.profile.T
        for end in np.unique(self.stretches):
            if x[0] < end < x[-1] and np.abs(surface[:, 0] - end).min() > _TOLERANCE * self._width:
                surface = np.insert(surface, np.searchsorted(surface[:, 0], end), [end, np.interp(end, x, y)], axis=0)
        return surface

    def _toes(self) -> list[int]:
        """Return the indices of the points of the surface at which it turns upwards, with the sharpest turn first."""
        surface = self._surface
        steps = np.diff(surface, axis=0)
        inclinations = np.arctan2(steps[:, 1], steps[:, 0])
        # A face that ends on the base has a toe there.
        left_turn = inclinations[0] * (surface[0, 1] == self.base)
        right_turn = -inclinations[-1] * (surface[-1, 1] == self.base)
        turns = np.r_[left_turn, np.diff(inclinations), right_turn]
        relative_lengths = np.linalg.norm(steps, axis=1) / (_SHORT_SEGMENT * self._width)
        turns[1:-1] *= np.minimum(1, np.maximum(relative_lengths[:-1], relative_lengths[1:])) ** 2
        return [k for k in np.argsort(-turns.round(6), kind="stable") if turns[k] > _TOE_ANGLE]

    @cached_property
    def fans(self) -> Array:
        """The points that get a fan of cells: the ends of the first loaded stretches, and the sharpest toes."""
        surface = self._surface
        x, y = surface.T
        # On a vertical face, the highest of the points nearest to a stretch's end is taken.
        load_ends = [np.lexsort([-y, np.abs(x - end)])[0] for end in self.stretches.ravel()]
        inner_load_ends = [k for k in load_ends if 0 < k < len(surface) - 1]
        chosen = dict.fromkeys(inner_load_ends[:_MAX_LOAD_FANS] + self._toes()[:_MAX_TOE_FANS])
        return np.asarray(surface[list(chosen)])

    @cached_property
    def _outline(self) -> Array:
        """The scaled segments of the boundary, clockwise from the top left corner, shape (segments, 2, 2)."""
        corners = np.concatenate([self._scaled(self._surface), [[1, 0], [0, 0]]])
        corners = corners[(corners != np.roll(corners, 1, axis=0)).any(axis=1)]
        return np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)

    @cached_property
    def _features(self) -> tuple[Array, Array]:
        """The scaled segments near which the ground may fail, and the extent that sets the cell size at each.

        The extent of a slope is the height of the profile, and that of a loaded stretch is its width. The centre of a
        fan is listed as a segment of zero length.
        """
        surface = self._scaled(self._surface)
        segments = np.stack([surface[:-1], surface[1:]], axis=1)
        is_steep = np.abs(np.diff(surface[:, 1])) > _STEEP_GRADIENT * np.diff(surface[:, 0])
        extents = np.where(is_steep, max(np.ptp(surface[:, 1]), _LEAST_SLOPE_HEIGHT), np.inf)
        for low, high in (self.stretches - self._origin[0]) / self._width:
            is_loaded = (segments[:, 0, 0] > low - _TOLERANCE) & (segments[:, 1, 0] < high + _TOLERANCE)
            extents[is_loaded] = np.minimum(extents[is_loaded], min(high, 1) - max(low, 0))
        if np.isinf(extents).all():
            # On level ground without loads, the whole surface counts.
            extents[:] = 1
        is_feature = np.isfinite(extents)
        segments = segments[is_feature]
        extents = extents[is_feature]
        # A fan takes its extent from a feature that is near, and among those from the smallest.
        centres = self._scaled(self.fans)
        nearest = (extents + 10 * distances_to_segments(centres, segments)).argmin(axis=1)
        all_segments = np.r_[segments, centres[:, None].repeat(2, axis=1)]
        all_extents = np.r_[extents, _FAN_SIZE_RATIO * extents[nearest]]
        return all_segments, all_extents.round(9)

    def _cell_sizes(self, points: Array, relative_size: float) -> Array:
        """Return the size that the cells should have at these scaled points."""
        segments, extents = self._features
        return np.asarray((relative_size * extents + self.growth * distances_to_segments(points, segments)).min(axis=1))

    def _is_in_soil(self, points: Array) -> Array:
        """Return a mask of the scaled points that lie strictly inside the soil."""
        x, y = points.T
        surface_levels = np.interp(x, *self._scaled(self._surface).T)
        return np.asarray((x > 0) & (x < 1) & (y > 0) & (y < surface_levels))

    def _outline_points(self, relative_size: float) -> Array:
        """Return scaled points along the outline, with its corners among them, spaced by the local cell size."""
        # The number of cells along a segment is integrated over samples that are closest near its ends.
        samples = (1 - np.cos(np.linspace(0, np.pi, 201))) / 2
        points = []
        for start, end in self._outline:
            sample_points = start + samples[:, None] * (end - start)
            sizes = self._cell_sizes((sample_points[1:] + sample_points[:-1]) / 2, relative_size)
            cumulative_cells = np.r_[0, np.cumsum(np.linalg.norm(end - start) / sizes * np.diff(samples))]
            # The small addition keeps round-off from deciding a count that lies halfway between two whole numbers.
            cell_count = max(1, round(cumulative_cells[-1] + 0.01))
            equal_steps = np.linspace(0, cumulative_cells[-1], cell_count, endpoint=False)
            fractions = np.interp(equal_steps, cumulative_cells, samples)
            points.append(start + fractions[:, None] * (end - start))
        return np.concatenate(points)

    def _interior_points(self, relative_size: float) -> Array:
        """Return scaled points inside the soil: the centres of a quadtree whose squares have the local cell size."""
        side = 2 * max(1.0, self._outline[..., 1].max())
        # The arbitrary offset keeps the centres off round coordinates, at which the outline tends to lie.
        centres = np.array([[side / 2 - 0.0123, side / 2 - 0.0071]])
        points = []
        while len(centres):
            clearances = distances_to_segments(centres, self._outline).min(axis=1)
            sizes = self._cell_sizes(centres, relative_size)
            is_leaf = side < _LARGEST_SQUARE * sizes
            is_in_soil = self._is_in_soil(centres)
            kept = centres[is_leaf & is_in_soil & (clearances > _OUTLINE_CLEARANCE * sizes)]
            # Small irregular shifts leave no four points on a circle, which would make the triangulation ambiguous.
            points.append(kept + 0.04 * side * np.cos(kept @ [[71, 113], [131, 97]] / side))
            parents = centres[~is_leaf & (is_in_soil | (clearances < side))]
            side = side / 2
            centres = (parents[:, None] + side / 2 * np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]])).reshape(-1, 2)
        return np.concatenate(points)

    def _add_fan_points(self, points: Array, relative_size: float) -> Array:
        """Return the scaled points with an arc of points added about each fan's centre, and those inside it removed.

        The triangulation then joins every point of the arc to the centre.
        """
        corners = self._outline[:, 0]
        fan_corners = np.linalg.norm(corners[:, None] - self._scaled(self.fans), axis=-1).argmin(axis=0)
        for k in np.unique(fan_corners):
            centre = corners[k]
            other_segments = np.delete(self._outline, [k, k - 1], axis=0)
            radius = min(
                _FAN_RADIUS * self._cell_sizes(centre[None], relative_size)[0],
                _MAX_FAN_REACH * distances_to_segments(centre[None], other_segments).min(),
            )
            to_previous = self._outline[k - 1, 0] - centre
            to_next = self._outline[k, 1] - centre
            first_angle = np.arctan2(to_previous[1], to_previous[0])
            opening = (np.arctan2(to_next[1], to_next[0]) - first_angle) % (2 * np.pi)
            angles = first_angle + np.linspace(0, opening, int(opening / FAN_ANGLE + 0.5) + 1)
            arc = centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])
            is_corner = (points[:, None] == corners).all(axis=-1).any(axis=1)
            is_clear = np.linalg.norm(points - centre, axis=1) > _FAN_CLEARANCE * radius
            points = np.concatenate([points[is_corner | is_clear], arc])
        return points

    def _mesh_points(self, relative_size: float) -> Array:
        """Return all the scaled points of a mesh: those on the outline, in the interior and in the fans."""
        points = np.concatenate([self._outline_points(relative_size), self._interior_points(relative_size)])
        return self._add_fan_points(points, relative_size) if len(self.fans) else points

    def _triangulate(self, points: Array) -> Mesh:
        """Return the Delaunay triangulation of the scaled points, cut along the outline and limited to the soil."""
        # With four far points no point of the outline lies on the convex hull, where a line of them gives flat cells.
        far_points = 3 * max(1, points.max()) * np.array([[-1, -1.1], [1.2, -1], [1, 1.3], [-1.1, 1]])
        points = np.concatenate([points, far_points])
        mesh = triangle_mesh(points, scipy.spatial.Delaunay(points).simplices)
        for start, end in self._outline:
            signed_distances = cross(end - start, mesh.points - start) / np.linalg.norm(end - start)
            first, last = mesh.points[mesh.edges].swapaxes(0, 1)
            separates_ends = cross(last - first, start - first) * cross(last - first, end - first) < 0
            mesh = cut_along_contour(mesh, signed_distances, separates_ends, snap=0)
        is_kept = self._is_in_soil(triangle_corners(mesh).mean(axis=1)) & (triangle_areas(mesh) > 0)
        used_nodes, corners = np.unique(mesh.cells["triangle"][is_kept], return_inverse=True)
        return triangle_mesh(mesh.points[used_nodes], corners.reshape(-1, 3))

    def with_side_groups(self, mesh: Mesh) -> Mesh:
        """Return a mesh of this ground with the groups left, right, bottom and top, where the top is the profile."""
        return with_side_groups(mesh, (self.profile[0, 1], self.profile[-1, 1]))

    def mesh(self, cells: int) -> Mesh:
        """Return a graded mesh of triangles for the soil, with at most about this many cells if the profile allows."""
        points = self._mesh_points(_RELATIVE_SIZES[0])
        for relative_size in _RELATIVE_SIZES[1:]:
            finer_points = self._mesh_points(relative_size)
            if _CELLS_PER_POINT * len(finer_points) > cells:
                break
            points = finer_points
        scaled = self._triangulate(points)
        mesh = triangle_mesh(self._origin + self._width * scaled.points, scaled.cells["triangle"])
        return self.with_side_groups(mesh)
