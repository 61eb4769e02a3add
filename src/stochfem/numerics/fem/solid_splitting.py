"""A solid mesh whose cells are divided along the boundaries between layers, so that each holds a single layer.

Tetrahedra are divided here, and hexahedra in `layer_rows.py`. The pieces are cells of the mesh's own type.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.fem.cell_types import CELL_TYPES, CellType
from stochfem.numerics.fem.mesh import Group, Groups, Mesh

# A corner that is nearer to a boundary than this share of its cell's height counts as on it. A thinner piece would make
# the equations ill-conditioned.
THINNEST_PIECE = 1e-4
# A weight under this is round-off.
_ROUND_OFF = 1e-9
_LINEAR_KINDS = {4: "tetra", 8: "hexahedron"}


class Pieces(NamedTuple):
    """The cells that take the place of a mesh's own. Each is derived from one of those, its parent."""

    parents: Array
    corners: Array
    """The numbers of the corners. The new ones come after the mesh's nodes."""
    weights: Array
    """Each corner as weights of the parent's corners, shape (pieces, corners, parent's corners)."""

    @classmethod
    def undivided(cls, mesh: Mesh) -> "Pieces":
        """Return the mesh's own cells."""
        [(kind, cells)] = mesh.cells.items()
        count = CELL_TYPES[kind].corner_count
        return cls(np.arange(len(cells)), cells[:, :count], np.tile(np.eye(count), (len(cells), 1, 1)))

    @classmethod
    def joined(cls, *parts: "Pieces") -> "Pieces":
        """Return the pieces of all the parts."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def select(self, rows: Array) -> "Pieces":
        """Return a copy of these pieces."""
        return Pieces(self.parents[rows], self.corners[rows], self.weights[rows])

    def heights(self, parent_heights: Array) -> Array:
        """Return the corners' heights above each boundary, shape (pieces, boundaries, corners), from the parents'."""
        return np.asarray(parent_heights[self.parents] @ self.weights.swapaxes(1, 2))


def _bisected(pieces: Pieces, edges: Array, fractions: Array) -> Pieces:
    """Return tetrahedra with a new node on each of these edges, at a fraction of the way from its first end.

    Each tetrahedron is halved on one such edge at a time, in the same order as its neighbours, so their faces match.
    """
    first_node = pieces.corners.max() + 1
    digits = np.array([first_node + len(edges), 1])
    keys, distinct = np.unique(edges @ digits, return_index=True)
    local_edges = CELL_TYPES["tetra"].edges
    finished = []
    while len(pieces.parents):
        own_keys = np.sort(pieces.corners[:, local_edges]) @ digits
        ranks = np.where(np.isin(own_keys, keys), keys.searchsorted(own_keys), len(keys))
        is_halved = ranks.min(axis=1) < len(keys)
        finished.append(pieces.select(~is_halved))
        pieces = pieces.select(is_halved)
        ranks = ranks[is_halved]
        rows = np.arange(len(ranks))
        ends = local_edges[ranks.argmin(axis=1)].T
        starts, stops = np.where(np.less(*pieces.corners[rows, ends]), ends, ends[::-1])
        along = fractions[distinct[ranks.min(axis=1)], None]
        weights = (1 - along) * pieces.weights[rows, starts] + along * pieces.weights[rows, stops]
        halves = [pieces.select(rows), pieces.select(rows)]
        for half, replaced in zip(halves, ends, strict=True):
            half.corners[rows, replaced] = first_node + ranks.min(axis=1)
            half.weights[rows, replaced] = weights
        pieces = Pieces.joined(*halves)
    return Pieces.joined(*finished)


def split_tetrahedra(mesh: Mesh, heights: Array) -> Pieces:
    """Return the pieces into which boundaries divide tetrahedra whose corners have these heights above them.

    `heights` has the shape (cells, boundaries, corners), and is 0 in cells without layers.
    """
    pieces = Pieces.undivided(mesh)
    tolerances = THINNEST_PIECE * np.diff(mesh.cell_boxes[:, -1])
    local_edges = CELL_TYPES["tetra"].edges
    for boundary in range(heights.shape[1]):
        # Where a boundary has a step, two cells divide their common edge at different places, one after the other.
        while True:
            own = pieces.heights(heights)[:, boundary]
            own[np.abs(own) < tolerances[pieces.parents]] = 0
            is_crossed = own[:, local_edges].prod(axis=2) < 0
            if not is_crossed.any():
                break
            edges = pieces.corners[:, local_edges][is_crossed]
            first, second = np.take_along_axis(own[:, local_edges][is_crossed], edges.argsort(), axis=1).T
            pieces = _bisected(pieces, np.sort(edges), first / (first - second))
    return pieces


def _inherited(pieces: Pieces, parts: Array, is_marked: Array) -> Array:
    """Return the corners of those sides, edges or corners of the pieces that lie on a marked one of their parent.

    `parts` lists each such part of a cell by its corners, and `is_marked` has the shape (parents, parts).
    """
    rows = np.flatnonzero(is_marked[pieces.parents].any(axis=1))
    # A set of a parent's corners is written as the bits of a number.
    bits = 1 << np.arange(pieces.corners.shape[1])
    involved = np.bitwise_or.reduce(((np.abs(pieces.weights[rows]) > _ROUND_OFF) @ bits)[:, parts], axis=2)
    lies_on = involved[..., None] == bits[parts].sum(axis=1)
    return np.asarray(pieces.corners[rows][:, parts][(lies_on & is_marked[pieces.parents[rows], None]).any(axis=2)])


def _divided_group(mesh: Mesh, pieces: Pieces, linear_type: CellType, group: Group) -> Group:
    """Return a group of the mesh in terms of the pieces' corners."""
    [cells] = mesh.cells.values()
    is_in_group = np.isin(cells, group.nodes)
    corners = np.arange(linear_type.corner_count)
    is_line = mesh.edges_among(cells[:, linear_type.edges].reshape(-1, 2), group.lines).reshape(len(cells), -1)
    lines = _inherited(pieces, linear_type.edges, is_line)
    facets = _inherited(pieces, linear_type.sides, mesh.among(mesh.sides, group.facets).reshape(len(cells), -1))
    old_nodes = _inherited(pieces, corners[:, None], is_in_group[:, corners])
    inner_nodes = pieces.corners[is_in_group[pieces.parents].all(axis=1)]
    nodes = np.unique(np.concatenate([part.ravel() for part in (lines, facets, old_nodes, inner_nodes)]))
    facets = facets[np.unique(np.sort(facets), axis=0, return_index=True)[1]]
    return replace(group, nodes=nodes, facets=facets, lines=np.unique(np.sort(lines), axis=0))


def mesh_of_pieces(mesh: Mesh, pieces: Pieces) -> Mesh:
    """Return the mesh that the pieces make, with the curved sides, the regions and the groups of the given one."""
    [(kind, old_cells)] = mesh.cells.items()
    cell_type = CELL_TYPES[kind]
    linear_kind = _LINEAR_KINDS[cell_type.corner_count]
    linear_type = CELL_TYPES[linear_kind]
    kept, corners = np.unique(pieces.corners, return_inverse=True)
    pieces = pieces._replace(corners=corners.reshape(pieces.corners.shape))
    numbered = Mesh(np.zeros((len(kept), 3)), {linear_kind: pieces.corners})
    [cells] = (numbered if cell_type.is_linear else numbered.quadratic()).cells.values()
    cells = cells[:, : cell_type.node_count]
    # Each node is placed by the shape functions of the parent of one piece that has it.
    rows, columns = np.unravel_index(np.unique(cells, return_index=True)[1], cells.shape)
    between_corners, _ = linear_type.shapes(cell_type.reference_nodes)
    shapes, _ = cell_type.shapes(between_corners[columns, None] @ pieces.weights[rows] @ linear_type.reference_nodes)
    points = (shapes @ mesh.points[old_cells[pieces.parents[rows]]])[:, 0]
    regions = {name: np.flatnonzero(np.isin(pieces.parents, members)) for name, members in mesh.regions.items()}
    divided = Mesh(points, {kind: cells}, regions, origin=mesh.origin)

    def new_group(name: str) -> Group:
        """Return a group of the old mesh as one of the new."""
        return divided.with_all_its_nodes(_divided_group(mesh, pieces, linear_type, mesh.groups[name]))

    return replace(divided, groups=Groups(mesh.groups, new_group))
