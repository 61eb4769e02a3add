"""Meshes of straight triangles, and the ways to divide them. Every cell keeps its regions."""

import numpy as np
import scipy

from stochfem.core.arrays import Array, cross
from stochfem.numerics.fem.mesh import CORNERS, Mesh

# A line that passes a node closer than this share of an edge counts as passing through it.
_SNAP = 1e-3


def triangle_mesh(points: Array, corners: Array, parent: Mesh | None = None, owners: Array | None = None) -> Mesh:
    """`owners` are the cells of the parent in which the triangles lie."""
    regions = {}
    if parent and owners is not None:
        regions = {name: np.flatnonzero(np.isin(owners, cells)) for name, cells in parent.regions.items()}
    return Mesh(points, {"triangle": corners}, regions)


def corners_of(mesh: Mesh) -> Array:
    """Shape (cells, 3, 2)."""
    return np.asarray(mesh.points[mesh.cells["triangle"]])


def areas_of(mesh: Mesh) -> Array:
    a, b, c = corners_of(mesh).swapaxes(0, 1)
    return cross(b - a, c - a) / 2


def shape_slopes(mesh: Mesh) -> Array:
    """The gradient of each corner's linear shape function, shape (cells, 3, 2)."""
    corners = corners_of(mesh)
    opposite = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)
    return np.asarray(opposite[..., ::-1] * [-1, 1] / (2 * areas_of(mesh))[:, None, None])


def crossed(mesh: Mesh) -> Mesh:
    """Each quadrilateral as four triangles about the crossing of its diagonals, where they lock the least."""
    points, triangles, owners, first = [mesh.points], [], [], 0
    for kind, cells in mesh.cells.items():
        corners, numbers = cells[:, : CORNERS[kind]], first + np.arange(len(cells))
        first += len(cells)
        if CORNERS[kind] == 4:
            a, b, c, d = mesh.points[corners].swapaxes(0, 1)
            share = cross(b - a, d - b) / cross(c - a, d - b)
            is_convex = (np.abs(share - 0.5) < 0.4) & (np.abs(cross(c - a, b - a) / cross(c - a, b - d) - 0.5) < 0.4)
            centres = sum(map(len, points)) + np.arange(len(cells)).repeat(4)
            points.append(np.where(is_convex[:, None], a + share[:, None] * (c - a), (a + b + c + d) / 4))
            corners = np.column_stack([corners.ravel(), np.roll(corners, -1, axis=1).ravel(), centres])
            numbers = numbers.repeat(4)
        whole = corners[:, 0] != corners[:, 1]
        triangles.append(corners[whole])
        owners.append(numbers[whole])
    used, corners = np.unique(np.concatenate(triangles), return_inverse=True)
    return triangle_mesh(np.concatenate(points)[used], corners.reshape(-1, 3), mesh, np.concatenate(owners))


def _lengths(points: Array, starts: Array, ends: Array) -> Array:
    """Their logarithms, rounded so that equal edges stay equal in any unit."""
    lengths = np.linalg.norm(points[starts] - points[ends], axis=-1)
    return np.asarray(np.log(lengths / np.ptp(points)).round(4))


def _split(mesh: Mesh, chosen: Array, shares: Array | float = 0.5) -> tuple[Mesh, Array]:
    start, end = mesh.points[mesh.edges].swapaxes(0, 1)
    points = np.concatenate([mesh.points, (start + np.reshape(shares, (-1, 1)) * (end - start))[chosen]])
    middles = np.where(chosen, len(mesh.points) + np.cumsum(chosen) - 1, -1)[mesh.side_edges].reshape(-1, 3)
    # Each cell is turned so that its divided sides come first.
    turns = ((middles >= 0) & (np.roll(middles, 1, axis=1) < 0)).argmax(axis=1)
    order, counts = (turns[:, None] + np.arange(3)) % 3, (middles >= 0).sum(axis=1)
    a, b, c = np.take_along_axis(mesh.cells["triangle"], order, axis=1).T
    ab, bc, ca = np.take_along_axis(middles, order, axis=1).T
    from_a = np.zeros(len(a), dtype=bool)
    if (two := counts == 2).any():
        from_a[two] = _lengths(points, a[two], bc[two]) < _lengths(points, ab[two], c[two])
    patterns = [
        (counts == 0, [(a, b, c)]),
        (counts == 1, [(a, ab, c), (ab, b, c)]),
        (two & from_a, [(ab, b, bc), (a, ab, bc), (a, bc, c)]),
        (two & ~from_a, [(ab, b, bc), (a, ab, c), (ab, bc, c)]),
        (counts == 3, [(a, ab, ca), (ab, b, bc), (ca, bc, c), (ab, bc, ca)]),
    ]
    triangles = [np.column_stack(child)[rows] for rows, children in patterns for child in children]
    owners = np.concatenate([np.flatnonzero(rows) for rows, children in patterns for _ in children])
    return triangle_mesh(points, np.concatenate(triangles), mesh, owners), owners


def split(mesh: Mesh, chosen: Array, shares: Array | float = 0.5) -> Mesh:
    """With a node on each chosen edge, at that share of its length. Two new nodes of a cell are always joined."""
    return _split(mesh, chosen, shares)[0] if chosen.any() else mesh


def halved(mesh: Mesh) -> Mesh:
    return split(mesh, np.ones(len(mesh.edges), dtype=bool))


def cut(mesh: Mesh, heights: Array, among: Array | bool = True, snap: float = _SNAP) -> Mesh:
    """With edges along the line where the nodes' `heights` pass zero, as far as it crosses edges `among` these."""
    first, last = np.where(np.abs(heights) > 0.1 * mesh.tolerance, heights, 0)[mesh.edges].T
    shares = np.divide(first, first - last, out=np.zeros(len(first)), where=first * last < 0)
    return split(mesh, (shares > snap) & (shares < 1 - snap) & among, shares)


def turns_of(mesh: Mesh) -> Array:
    """At each node, the angle by which the boundary turns away from the soil."""
    starts, ends = mesh.boundary.T
    along, turns = mesh.points[ends] - mesh.points[starts], np.zeros(len(mesh.points))
    turns[ends] += np.arctan2(along[:, 1], along[:, 0])
    turns[starts] -= np.arctan2(along[:, 1], along[:, 0])
    return np.asarray(((turns + np.pi) % (2 * np.pi) - np.pi).round(6))


def fanned(mesh: Mesh, centres: Array, widest: float) -> Mesh:
    """No cell has an angle over `widest` at the nodes that lie at these points, about which stresses turn."""
    for _ in range(6 if len(centres) else 0):
        is_centre = np.asarray(scipy.spatial.KDTree(centres).query(mesh.points)[0]) <= mesh.tolerance
        cells, places = np.nonzero(is_centre[mesh.cells["triangle"]])
        at, first, last = (corners_of(mesh)[cells, (places + k) % 3] for k in range(3))
        angles = np.arctan2(cross(first - at, last - at), ((first - at) * (last - at)).sum(axis=1))
        chosen = np.zeros(len(mesh.edges), dtype=bool)
        chosen[mesh.side_edges[3 * cells + (places + 1) % 3][angles > widest]] = True
        if not chosen.any():
            break
        mesh = split(mesh, chosen)
    return mesh


def _to_bisect(mesh: Mesh, shares: Array, cells: float) -> Array:
    """The longest side of the cells with the largest shares, and of each cell that these reach, up to so many cells."""
    sides = mesh.side_edges.reshape(-1, 3)
    longest = sides[np.arange(len(sides)), _lengths(mesh.points, *mesh.sides.T).reshape(-1, 3).argmax(axis=1)]
    ranks, chosen = np.log(np.maximum(shares / shares.max(), 1e-12)).round(2), np.zeros(len(mesh.edges), dtype=bool)
    for rank in np.unique(ranks)[::-1]:
        chosen[longest[ranks == rank]] = True
        while not chosen[reached := longest[chosen[sides].any(axis=1)]].all():
            chosen[reached] = True
        if len(sides) + chosen[sides].sum() >= cells:
            break
    return chosen


def adapted(mesh: Mesh, shares: Array, cells: float) -> Mesh:
    """About this many cells, by dividing those with the largest shares, up to three times."""
    densities = shares / areas_of(mesh)
    for target in np.geomspace(len(shares), cells, 4)[1:] if cells > len(shares) else []:
        areas = areas_of(mesh)
        mesh, owners = _split(mesh, _to_bisect(mesh, densities * areas * (areas > (30 * mesh.tolerance) ** 2), target))
        densities = densities[owners]
    return mesh
