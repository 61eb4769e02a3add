"""The places where the boundary of a plane mesh touches or passes through itself.

The boundary is taken as straight segments from node to node, with the cells on their left.
"""

import numpy as np
import scipy

from stochfem.core.arrays import Array, blocks, cross
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.mesh_locations import PARALLEL_SINE, TOUCHING, Joints, MeshLocations

# Winding numbers are computed for this many pairs of a point and a segment at a time, which bounds the memory.
_BATCH_PAIRS = 1_000_000


class _Boundary:
    """The boundary of a mesh as straight segments. A side with a middle node gives two segments.

    Each segment has two `nodes`, one of the `cells`, and `ends` that are measured from the mesh's lower left corner.
    """

    def __init__(self, mesh: Mesh) -> None:
        sides = mesh.boundary
        self.nodes = sides
        self.cells = mesh.side_cells[mesh.boundary_sides]
        if sides.shape[1] == 3:
            self.nodes = np.concatenate([sides[:, [0, 2]], sides[:, [2, 1]]])
            self.cells = np.tile(self.cells, 2)
        self._origin = mesh.box[:, 0]
        self._tolerance = mesh.tolerance
        self.is_corner = np.isin(self.nodes, sides[:, :2])
        self.ends = mesh.points[self.nodes] - self._origin
        self.vectors = self.ends[:, 1] - self.ends[:, 0]
        self.lengths = np.maximum(np.linalg.norm(self.vectors, axis=1), 1e-300)
        # A segment's local size is the shortest of its own and its neighbours' lengths, so that the two ends of a tiny
        # segment do not count as touching.
        shortest_at_node = np.full(len(mesh.points), np.inf)
        np.minimum.at(shortest_at_node, self.nodes, self.lengths[:, None])
        self._local_sizes = shortest_at_node[self.nodes].min(axis=1)

    def _nearby_pairs(self) -> tuple[Array, Array]:
        """Return two arrays of segment numbers: the pairs from different cells that may touch, in both orders."""
        midpoints = self.ends.mean(axis=1)
        neighbours = scipy.spatial.KDTree(midpoints).query_ball_point(midpoints, 1.01 * self.lengths + self._tolerance)
        first = np.repeat(np.arange(len(neighbours)), [len(segments) for segments in neighbours])
        second = np.concatenate(list(neighbours))
        cells_differ = self.cells[first] != self.cells[second]
        first = first[cells_differ]
        second = second[cells_differ]
        return np.r_[first, second], np.r_[second, first]

    def contacts(self) -> tuple[MeshLocations, MeshLocations, MeshLocations]:
        """Return the places where the boundary meets itself: with mismatched nodes, doubled nodes, and at one point.

        In each pair of nearby segments, both ends of the `other` are located along and across the `base`.
        """
        base, other = self._nearby_pairs()
        sizes = np.minimum(self._local_sizes[base], self._local_sizes[other])
        tolerance = (TOUCHING * sizes + self._tolerance)[:, None]
        length = self.lengths[base, None]
        direction = self.vectors[base] / length
        offsets = self.ends[other] - self.ends[base, :1]
        along = np.einsum("pek,pk->pe", offsets, direction)
        across = cross(direction[:, None], offsets)
        is_on_line = np.abs(across) <= tolerance

        # A node hangs if it lies inside the base, or if a corner node and a mid-side node coincide.
        is_hanging = is_on_line & (along > tolerance) & (along < length - tolerance)
        is_doubled = np.zeros(along.shape, dtype=bool)
        for end, position in ((0, 0), (1, length)):
            is_another_node = self.nodes[other] != self.nodes[base, end, None]
            coincides = is_on_line & (np.abs(along - position) <= tolerance) & is_another_node
            is_same_kind = self.is_corner[other] == self.is_corner[base, end, None]
            is_doubled |= coincides & is_same_kind
            is_hanging |= coincides & ~is_same_kind
        is_parallel = (np.abs(across[:, 1] - across[:, 0]) < PARALLEL_SINE * self.lengths[other])[:, None]

        # The segments cross if the ends of the other lie on opposite sides, and it meets the base between its ends.
        crosses = ~is_on_line.any(axis=1) & (across.prod(axis=1) < 0)
        fraction = across[:, 0] / np.where(crosses, across[:, 0] - across[:, 1], 1)
        meets_at = along[:, 0] + fraction * (along[:, 1] - along[:, 0])
        crosses &= (meets_at > tolerance[:, 0]) & (meets_at < (length - tolerance)[:, 0])
        meeting_points = self.ends[base, 0] + meets_at[:, None] * direction + self._origin
        crossings = MeshLocations(meeting_points[crosses], sizes[crosses])

        other_ends = MeshLocations(self.ends[other] + self._origin, np.repeat(sizes[:, None], 2, axis=1))
        mismatched = other_ends[is_hanging & is_parallel] + crossings
        doubled = other_ends[is_doubled]
        pointwise = other_ends[is_hanging & ~is_parallel]
        return mismatched.distinct(), doubled.distinct(), pointwise.distinct()

    def segments_inside_other_cells(self, locations: MeshLocations) -> MeshLocations:
        """Return the midpoints of the segments that have an end at one of the locations and lie inside another cell.

        That happens where a finely meshed arc passes beyond the chord of a coarsely meshed one.
        """
        if not len(locations):
            return locations
        distances = np.min(scipy.spatial.KDTree(locations.points - self._origin).query(self.ends)[0], axis=1)
        segments = np.flatnonzero(distances <= TOUCHING * self.lengths)
        midpoints = self.ends[segments].mean(axis=1) + self._origin
        inward_steps = 2 * TOUCHING * self.vectors[segments, ::-1] * [-1, 1]
        is_covered_twice = self.winding_numbers(midpoints + inward_steps) > 1.5
        return MeshLocations(midpoints, self.lengths[segments])[is_covered_twice].distinct()

    def winding_numbers(self, points: Array) -> Array:
        """Return the winding number of the boundary about each point, which is the number of cells that cover it."""
        numbers = []
        for rows in blocks(len(points), _BATCH_PAIRS // len(self.ends)):
            offsets = self.ends - (points[rows] - self._origin)[:, None, None]
            to_start = offsets[:, :, 0]
            to_end = offsets[:, :, 1]
            angles = np.arctan2(cross(to_start, to_end), (to_start * to_end).sum(axis=-1))
            numbers.append(angles.sum(axis=1) / (2 * np.pi))
        return np.concatenate(numbers)


def _covered_pieces(mesh: Mesh, boundary: _Boundary, piece_labels: Array) -> MeshLocations:
    """Return one location in each piece of the mesh that lies within another piece: the centre of its first cell."""
    first_cells = np.unique(piece_labels, return_index=True)[1]
    is_chosen = np.isin(mesh.side_cells, first_cells)
    corners = mesh.points[mesh.sides[is_chosen, 0]]
    sums = [np.bincount(mesh.side_cells[is_chosen], coordinates)[first_cells] for coordinates in corners.T]
    centres = np.column_stack(sums) / np.bincount(mesh.side_cells)[first_cells, None]
    sizes = np.diff(mesh.cell_boxes[first_cells]).min(axis=(1, 2))
    return MeshLocations(centres, sizes)[boundary.winding_numbers(centres) > 1.5]


def with_plane_contacts(mesh: Mesh, joints: Joints, piece_labels: Array) -> Joints:
    """Return the joints with the places added where a plane mesh's boundary meets itself, or lies within the mesh."""
    boundary = _Boundary(mesh)
    mismatched, doubled, pointwise = boundary.contacts()
    mismatched += joints.mismatched
    pointwise += joints.pointwise
    overlapping = _covered_pieces(mesh, boundary, piece_labels)
    if not len(mismatched) and not len(overlapping):
        mismatched = boundary.segments_inside_other_cells(doubled + pointwise)
    return Joints(mismatched, overlapping, doubled, pointwise)
