"""A first, coarse mesh of the soil between a ground profile and a level base."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from stochfem.core.arrays import Array, cross
from stochfem.numerics.fem.mesh import Group, Mesh
from stochfem.numerics.limit_analysis.triangles import areas_of, corners_of, cut, triangle_mesh

# The angle between the rays of a fan.
RAY = np.pi / 16


def distances(points: Array, segments: Array) -> Array:
    """Shape (points, segments), for segments of shape (segments, 2, 2)."""
    start, along = segments[:, 0], segments[:, 1] - segments[:, 0]
    offsets = points[:, None] - start
    shares = ((offsets * along).sum(axis=-1) / np.maximum((along**2).sum(axis=-1), 1e-300)).clip(0, 1)
    return np.asarray(np.linalg.norm(offsets - shares[..., None] * along, axis=-1))


def with_sides(mesh: Mesh, heights: tuple[float, float] = (np.inf, np.inf)) -> Mesh:
    """With the groups left, right, bottom and top. Above these heights, the left and the right belong to the top."""
    ends, (across, up) = mesh.points[mesh.boundary], mesh.box
    places = {"left": (0, across[0]), "right": (0, across[1]), "bottom": (1, up[0])}
    found = {name: (np.abs(ends[..., axis] - at) <= mesh.tolerance).all(axis=1) for name, (axis, at) in places.items()}
    for name, height in zip(("left", "right"), heights, strict=True):
        found[name] &= ends[..., 1].mean(axis=1) < height
    found["top"] = ~np.any(list(found.values()), axis=0)
    groups = {name: Group(np.unique(mesh.boundary[rows]), mesh.boundary[rows]) for name, rows in found.items()}
    return Mesh(mesh.points, mesh.cells, mesh.regions, groups)


@dataclass(frozen=True)
class Ground:
    """`profile` runs from left to right. `stretches` are the ranges of x on which a footing or a load stands.

    Cells grow by the share `growth` of their distance from those, and from the slopes.
    """

    profile: Array
    base: float
    stretches: Array
    growth: float

    @cached_property
    def fans(self) -> Array:
        """Where stresses turn about a point: at the ends of the first stretches, and at the sharpest toes."""
        top, steps = self._top, np.diff(self._top, axis=0)
        slopes = np.arctan2(steps[:, 1], steps[:, 0])
        # A face that ends on the base has a toe there.
        turns = np.r_[slopes[0] * (top[0, 1] == self.base), np.diff(slopes), -slopes[-1] * (top[-1, 1] == self.base)]
        # The jitter of a survey makes no toe.
        lengths = np.linalg.norm(steps, axis=1) / (0.02 * self._frame[1])
        turns[1:-1] *= np.minimum(1, np.maximum(lengths[:-1], lengths[1:])) ** 2
        toes = [k for k in np.argsort(-turns.round(6), kind="stable") if turns[k] > 0.2]
        ends = [np.lexsort([-top[:, 1], np.abs(top[:, 0] - x)])[0] for x in self.stretches.ravel()]
        chosen = dict.fromkeys([*(k for k in ends if 0 < k < len(top) - 1)][:6] + toes[:4])
        return np.asarray(top[list(chosen)])

    @cached_property
    def _frame(self) -> tuple[Array, float]:
        return np.array([self.profile[0, 0], self.base]), float(np.ptp(self.profile[:, 0]))

    def _own(self, points: Array) -> Array:
        """In units of the width, and rounded, so that the mesh depends on no unit and no origin."""
        return np.asarray(((points - self._frame[0]) / self._frame[1]).round(9))

    @cached_property
    def _top(self) -> Array:
        """The profile with a point at each end of a stretch."""
        top, (x, y) = self.profile, self.profile.T
        for end in np.unique(self.stretches):
            if x[0] < end < x[-1] and np.abs(top[:, 0] - end).min() > 1e-7 * self._frame[1]:
                top = np.insert(top, np.searchsorted(top[:, 0], end), [end, np.interp(end, x, y)], axis=0)
        return top

    @cached_property
    def _outline(self) -> Array:
        """The segments of the boundary, clockwise from the top left corner."""
        corners = np.concatenate([self._own(self._top), [[1, 0], [0, 0]]])
        corners = corners[(corners != np.roll(corners, 1, axis=0)).any(axis=1)]
        return np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)

    @cached_property
    def _features(self) -> tuple[Array, Array]:
        """The segments about which the ground may fail, and the extent of what each belongs to."""
        top = self._own(self._top)
        segments, rises = np.stack([top[:-1], top[1:]], axis=1), np.diff(top[:, 1])
        is_steep = np.abs(rises) > 0.03 * np.diff(top[:, 0])
        extents = np.where(is_steep, max(np.ptp(top[:, 1]), 0.01), np.inf)
        for low, high in (self.stretches - self._frame[0][0]) / self._frame[1]:
            under = (segments[:, 0, 0] > low - 1e-7) & (segments[:, 1, 0] < high + 1e-7)
            extents[under] = np.minimum(extents[under], min(high, 1) - max(low, 0))
        extents = np.minimum(extents, 1 if np.isinf(extents).all() else np.inf)
        segments, extents = segments[np.isfinite(extents)], extents[np.isfinite(extents)]
        fans = self._own(self.fans)
        nearest = (extents + 10 * distances(fans, segments)).argmin(axis=1)
        return np.r_[segments, fans[:, None].repeat(2, axis=1)], np.r_[extents, 0.1 * extents[nearest]].round(9)

    def _sizes(self, points: Array, share: float) -> Array:
        segments, extents = self._features
        return np.asarray((share * extents + self.growth * distances(points, segments)).min(axis=1))

    def _inside(self, points: Array) -> Array:
        top = self._own(self._top)
        return np.asarray(
            (points > 0).all(axis=1) & (points[:, 0] < 1) & (points[:, 1] < np.interp(points[:, 0], *top.T))
        )

    def _along_outline(self, share: float) -> Array:
        found = []
        for start, end in self._outline:
            steps = (1 - np.cos(np.linspace(0, np.pi, 201))) / 2
            places = start + steps[:, None] * (end - start)
            densities = np.linalg.norm(end - start) / self._sizes((places[1:] + places[:-1]) / 2, share)
            counts = np.r_[0, np.cumsum(densities * np.diff(steps))]
            taken = np.interp(
                np.linspace(0, counts[-1], max(1, round(counts[-1] + 0.01)), endpoint=False), counts, steps
            )
            found.append(start + taken[:, None] * (end - start))
        return np.concatenate(found)

    def _within(self, share: float) -> Array:
        """The centres of a tree of squares, each about as large as the cells there should be."""
        side, found = 2 * max(1.0, self._outline[..., 1].max()), []
        centres = np.array([[side / 2 - 0.0123, side / 2 - 0.0071]])
        while len(centres):
            gaps, sizes = distances(centres, self._outline).min(axis=1), self._sizes(centres, share)
            is_leaf, is_inside = side < 1.4 * sizes, self._inside(centres)
            # Each level leans a little, so that no four points lie on a circle.
            kept = centres[is_leaf & is_inside & (gaps > 0.45 * sizes)]
            found.append(kept + 0.04 * side * np.cos(kept @ [[71, 113], [131, 97]] / side))
            parents, side = centres[~is_leaf & (is_inside | (gaps < side))], side / 2
            centres = (parents[:, None] + side / 2 * np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]])).reshape(-1, 2)
        return np.concatenate(found)

    def _with_fans(self, points: Array, centres: Array, share: float) -> Array:
        """A ring of points about each centre, with none inside it, so that all are joined to the centre."""
        corners = self._outline[:, 0]
        for k in np.unique(np.linalg.norm(corners[:, None] - centres, axis=-1).argmin(axis=0)):
            centre, following, before = corners[k], self._outline[k, 1], self._outline[k - 1, 0]
            others = np.delete(self._outline, [k, k - 1], axis=0)
            radius = min(1.2 * self._sizes(centre[None], share)[0], 0.42 * distances(centre[None], others).min())
            first, last = (np.arctan2(*(point - centre)[::-1]) for point in (before, following))
            turn = (last - first) % (2 * np.pi)
            angles = first + np.linspace(0, turn, int(turn / RAY + 0.5) + 1)
            is_corner = (points[:, None] == corners).all(axis=-1).any(axis=1)
            points = points[is_corner | (np.linalg.norm(points - centre, axis=1) > 1.3 * radius)]
            points = np.concatenate([points, centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])])
        return points

    def _triangulated(self, points: Array) -> Mesh:
        # With four far points no point of the outline lies on the hull, where a line of them gives flat cells.
        reach = 3 * max(1, points.max())
        points = np.concatenate([points, reach * np.array([[-1, -1.1], [1.2, -1], [1, 1.3], [-1.1, 1]])])
        mesh = triangle_mesh(points, scipy.spatial.Delaunay(points).simplices)
        for start, end in self._outline:
            heights = cross(end - start, mesh.points - start) / np.linalg.norm(end - start)
            first, last = mesh.points[mesh.edges].swapaxes(0, 1)
            meets = cross(last - first, start - first) * cross(last - first, end - first) < 0
            mesh = cut(mesh, heights, meets, snap=0)
        kept = mesh.cells["triangle"][self._inside(corners_of(mesh).mean(axis=1)) & (areas_of(mesh) > 0)]
        used, corners = np.unique(kept, return_inverse=True)
        return triangle_mesh(mesh.points[used], corners.reshape(-1, 3))

    def with_sides(self, mesh: Mesh) -> Mesh:
        return with_sides(mesh, (self.profile[0, 1], self.profile[-1, 1]))

    def mesh(self, cells: int) -> Mesh:
        """At most this many cells, if the profile allows."""
        best = None
        for share in 0.5 * 0.85 ** np.arange(40):
            points = np.concatenate([self._along_outline(share), self._within(share)])
            points = self._with_fans(points, self._own(self.fans), share) if len(self.fans) else points
            if best is not None and 1.8 * len(points) > cells:
                break
            best = points
        assert best is not None
        own = self._triangulated(best)
        return self.with_sides(triangle_mesh(self._frame[0] + self._frame[1] * own.points, own.cells["triangle"]))
