"""A mesh with every cell cut into four. Its nodes keep their numbers, and cell c becomes the cells 4 c to 4 c + 3."""

from dataclasses import replace

import numpy as np

from stochfem.core.arrays import Array
from stochfem.numerics.fem.curves import bulges
from stochfem.numerics.fem.mesh import CORNERS, Group, Groups, Mesh

# By the number of corners: a cell's corners, mid-sides and centre in its own coordinates, and its children among those.
_PLACES = {
    3: np.array([[0, 0], [2, 0], [0, 2], [1, 0], [1, 1], [0, 1]]) / 2,
    4: np.array([[0, 0], [2, 0], [2, 2], [0, 2], [1, 0], [2, 1], [1, 2], [0, 1], [1, 1]]) / 2,
}
_CHILDREN = {
    3: np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]),
    4: np.array([[0, 4, 8, 7], [4, 1, 5, 8], [8, 5, 2, 6], [7, 8, 6, 3]]),
}


def _shapes(corners: int, places: Array) -> Array:
    """The quadratic shape functions at places of shape (..., 2), along a new last axis."""
    powers = np.array([(i, j) for i in range(3) for j in range(3) if corners == 4 or i + j <= 2])
    at_places, at_nodes = ((at[..., None, :] ** powers).prod(axis=-1) for at in (places, _PLACES[corners]))
    return np.asarray(at_places @ np.linalg.inv(at_nodes)).round(12)


def _with_middles(mesh: Mesh, shifts: Array) -> tuple[Array, Array, dict[str, Array]]:
    """The points with all that are missing, the middle node of each edge, and each cell's nodes as in `_PLACES`."""
    edges, points = mesh.edges, mesh.points
    if edges.shape[1] == 3:
        middles = edges[:, 2]
    else:
        # A side that is collapsed to a point is its own middle.
        long = edges[:, 0] != edges[:, 1]
        middles = np.where(long, len(points) + np.cumsum(long) - 1, edges[:, 0])
        points = np.concatenate([points, (points[edges].mean(axis=1) + shifts)[long]])
    full, sides = {}, middles[mesh.side_edges]
    for kind, cells in mesh.cells.items():
        corners = cells[:, : CORNERS[kind]]
        own, sides = sides[: corners.size].reshape(corners.shape), sides[corners.size :]
        full[kind] = cells if kind == "quad9" else np.hstack([corners, own])
        if kind in ("quad", "quad8"):
            full[kind] = np.column_stack([full[kind], len(points) + np.arange(len(cells))])
            points = np.concatenate([points, 2 * points[own].mean(axis=1) - points[corners].mean(axis=1)])
    return points, middles, full


def _children(full: dict[str, Array]) -> dict[str, Array]:
    return {kind: nodes[:, _CHILDREN[CORNERS[kind]]].reshape(-1, CORNERS[kind]) for kind, nodes in full.items()}


def _folded(points: Array, full: dict[str, Array]) -> Array:
    """Which cells have a child with a corner that turns the wrong way."""
    found = []
    for children in _children(full).values():
        sides = points[np.roll(children, -1, axis=1)] - points[children]
        following = np.roll(sides, -1, axis=1)
        turns = sides[..., 0] * following[..., 1] - sides[..., 1] * following[..., 0]
        found.append((turns < 0).reshape(len(children) // 4, -1).any(axis=1))
    return np.concatenate(found)


def _halved(mesh: Mesh) -> tuple[Array, Array, dict[str, Array]]:
    """As `_with_middles`, along the curves, but where that would fold a thin cell."""
    shifts = bulges(mesh) if mesh.edges.shape[1] == 2 else np.zeros((len(mesh.edges), 2))
    while True:
        points, middles, full = _with_middles(mesh, shifts)
        blamed = mesh.side_edges[_folded(points, full)[mesh.side_cells]]
        if not shifts[blamed].any():
            return points, middles, full
        shifts[blamed] = 0


def _second_order(linear: Mesh, full: dict[str, Array]) -> Mesh:
    """The children with middle nodes, placed by their parents' shape functions."""
    count, sides, cells = len(linear.points) + len(linear.edges), len(linear.points) + linear.side_edges, {}
    for kind, corners in linear.cells.items():
        own, sides = sides[: corners.size].reshape(corners.shape), sides[corners.size :]
        cells[kind] = np.hstack([corners, own])
        if kind == "quad9":
            cells[kind], count = np.column_stack([cells[kind], count + np.arange(len(own))]), count + len(own)
    points = np.concatenate([linear.points, np.empty((count - len(linear.points), 2))])
    for kind, nodes in cells.items():
        n, parents = CORNERS[kind], linear.points[full[kind]]
        ends = _PLACES[n][_CHILDREN[n]]
        places = np.concatenate([(ends + np.roll(ends, -1, axis=1)) / 2, ends.mean(axis=1, keepdims=True)], axis=1)
        shapes = _shapes(n, places[:, : nodes.shape[1] - n])
        offsets = np.einsum("cnk,pkd->pcnd", shapes, parents - parents[:, :1])
        points[nodes[:, n:]] = (parents[:, None, :1] + offsets).reshape(len(nodes), -1, 2)
    return Mesh(points, cells)


def refined(mesh: Mesh) -> Mesh:
    """New nodes follow a second-order side, or the smooth curve through straight ones. Groups and regions follow."""
    points, middles, full = _halved(mesh)
    fine = Mesh(points, _children(full))
    if mesh.edges.shape[1] == 3:
        fine = _second_order(fine, full)

    def followed(name: str) -> Group:
        group = mesh.groups[name]
        held = mesh.among(mesh.edges, group.edges)
        halves = np.concatenate([np.column_stack([mesh.edges[held, end], middles[held]]) for end in (0, 1)])
        # A group with every side of a cell holds all of it.
        filled = np.repeat(np.bincount(mesh.side_cells, ~held[mesh.side_edges]) == 0, 4)
        edges = fine.sides[fine.among(fine.sides, halves) | filled[fine.side_cells]]
        inner = np.split(filled, np.cumsum([len(cells) for cells in fine.cells.values()])[:-1])
        centres = [cells[chosen].ravel() for cells, chosen in zip(fine.cells.values(), inner, strict=True)]
        nodes = np.unique(np.concatenate([group.nodes, edges.ravel(), *centres]))
        return replace(group, nodes=nodes, edges=np.unique(np.sort(edges[:, :2], axis=1), axis=0))

    regions = {name: (4 * cells[:, None] + np.arange(4)).ravel() for name, cells in mesh.regions.items()}
    return Mesh(fine.points, fine.cells, regions, Groups(mesh.groups, followed), mesh.origin)
