"""Meshes on a grid: a line, a rectangle of quadrilaterals or a box of hexahedra, with blocks on its top."""

from dataclasses import replace

import numpy as np

from stochfem.core.arrays import AXES, Array, grid_points
from stochfem.core.errors import InputError
from stochfem.numerics.fem.cell_types import CELL_TYPES
from stochfem.numerics.fem.mesh import Group, Mesh

# The type of a grid's cells, by the number of its axes.
_KINDS = {0: "vertex", 1: "line", 2: "quad", 3: "hexahedron"}
# The names of the groups at the lower and the upper end of each axis, by the number of axes.
_GROUP_NAMES = {
    1: [("left", "right")],
    2: [("left", "right"), ("bottom", "top")],
    3: [("left", "right"), ("front", "back"), ("bottom", "top")],
}


def graded_axis(breaks: list[float], cells: list[int], grading: list[float]) -> Array:
    """Return the coordinates of the nodes along an axis, with `cells[i]` cells between break i and the next.

    In that stretch the cells grow geometrically, so that the last is `grading[i]` times as long as the first.
    """
    nodes = [np.array(breaks[:1], dtype=float)]
    for start, end, count, ratio in zip(breaks, breaks[1:], cells, grading, strict=False):
        cumulative_lengths = np.cumsum(np.geomspace(1, ratio, count))
        inner_nodes = start + (end - start) * cumulative_lengths[:-1] / cumulative_lengths[-1]
        nodes.append(np.r_[inner_nodes, end])
    return np.concatenate(nodes)


def _grid_cells(node_numbers: Array) -> Array:
    """Return the corners of a grid's cells, shape (cells, corners), from node numbers with an index for each axis."""
    corners = []
    for offsets in CELL_TYPES[_KINDS[node_numbers.ndim]].shape.corners:
        corners.append(node_numbers[tuple(slice(1, None) if offset else slice(-1) for offset in offsets)])
    return np.stack(corners, axis=-1).reshape(-1, len(corners))


def _grid_group(node_numbers: Array) -> Group:
    """Return the group of one side of a grid, from the numbers of the nodes on that side."""
    return Group(node_numbers.ravel(), _grid_cells(node_numbers))


def box_mesh(*coordinates: Array) -> Mesh:
    """Return a mesh of linear cells on the grid of these x and perhaps y and z, with a group on each of its sides."""
    shape = [len(values) for values in coordinates]
    numbers = np.arange(np.prod(shape)).reshape(shape)
    groups = {}
    for axis, (lower_name, upper_name) in enumerate(_GROUP_NAMES[len(shape)]):
        groups[lower_name] = _grid_group(np.moveaxis(numbers, axis, 0)[0])
        groups[upper_name] = _grid_group(np.moveaxis(numbers, axis, 0)[-1])
    return Mesh(grid_points(list(coordinates)), {_KINDS[len(shape)]: _grid_cells(numbers)}, {}, groups)


def _nodes_under_block(mesh: Mesh, ranges: list[tuple[float, float]]) -> Array:
    """Return the nodes of a grid's top within a range of each horizontal axis, with an index for each of those axes."""
    nodes = mesh.groups["top"].nodes
    shape = []
    for axis, (lower, upper) in enumerate(ranges):
        name = AXES[axis]
        coordinates = mesh.points[nodes, axis]
        for end in (lower, upper):
            if np.abs(coordinates - end).min() > mesh.tolerance:
                remedy = f"add that value to the breaks of its {name} axis"
                raise InputError(f"the mesh has no node at {name} = {end:g}; {remedy}", name)
        is_under = (coordinates > lower - mesh.tolerance) & (coordinates < upper + mesh.tolerance)
        nodes = nodes[is_under]
        shape.append(len(np.unique(coordinates[is_under])))
    return nodes.reshape(shape)


def with_block(mesh: Mesh, name: str, ranges: list[tuple[float, float]], heights: Array) -> Mesh:
    """Return a grid's mesh with a block, such as a footing, bonded to its top within a range of each horizontal axis.

    `heights` are those of the block's rows of nodes above the top. The block is the region `name`, and its upper face
    is the group `name.top`. Raise an InputError if an end lies at no node, or if the block overlaps another.
    """
    base_nodes = _nodes_under_block(mesh, ranges)
    if not mesh.among(_grid_cells(base_nodes), mesh.boundary).all():
        raise InputError("this block overlaps another; move one of them", "x")
    new_points = mesh.points[base_nodes][..., None, :].repeat(len(heights), axis=-2)
    new_points[..., -1] += heights
    new_nodes = len(mesh.points) + np.arange(base_nodes.size * len(heights)).reshape(new_points.shape[:-1])
    numbers = np.concatenate([base_nodes[..., None], new_nodes], axis=-1)
    kind = _KINDS[mesh.axes]
    old_cells = mesh.cells[kind]
    new_cells = _grid_cells(numbers)
    return replace(
        mesh,
        points=np.concatenate([mesh.points, new_points.reshape(-1, mesh.axes)]),
        cells={kind: np.concatenate([old_cells, new_cells])},
        regions=mesh.regions | {name: len(old_cells) + np.arange(len(new_cells))},
        groups={**mesh.groups, f"{name}.top": _grid_group(numbers[..., -1])},
    )
