"""Solid meshes that follow the boundaries between layers, against the volumes and the areas that they must keep."""

from dataclasses import replace

import numpy as np
import pytest
from solid_meshes import SOLID_KINDS, cube

from stochfem.numerics.fem.cell_types import CORNERS
from stochfem.numerics.fem.elements import Cells
from stochfem.numerics.fem.facets import facet_rule
from stochfem.numerics.fem.layer_rows import rows_along_boundaries
from stochfem.numerics.fem.mesh import Group
from stochfem.numerics.fem.solid_splitting import mesh_of_pieces, split_tetrahedra


def heights_above(mesh, *levels):
    """Each level is a function of a corner's x and y, and of the x of its cell's centre."""
    [(kind, cells)] = mesh.cells.items()
    x, y, z = np.moveaxis(mesh.points[cells[:, : CORNERS[kind]]], 2, 0)
    heights = [z - level(x, y, x.mean(axis=1, keepdims=True)) for level in levels]
    return np.maximum.accumulate(heights).swapaxes(0, 1)


def pieces_of(mesh, heights, zones=None):
    if mesh.side_type.is_simplex:
        return split_tetrahedra(mesh, heights)
    return rows_along_boundaries(mesh, heights, np.zeros(len(heights)) if zones is None else zones, np.zeros(0))


def layer_volumes(split, pieces, heights):
    cells = Cells(split)
    return np.bincount((pieces.heights(heights).mean(axis=2) <= 0).sum(axis=1)[cells.cells], cells.sizes)


def area(mesh, facets):
    return facet_rule(mesh, facets).weights.sum()


@pytest.mark.parametrize("kind", SOLID_KINDS)
@pytest.mark.parametrize(
    ("levels", "volumes"),
    [
        ([lambda x, y, _: 0.9 - 0.5 * x - 0.2 * y, lambda x, y, _: 0.89 - 0.5 * x - 0.2 * y], [0.45, 0.01, 0.54]),
        ([lambda x, y, centre: np.where(centre < 1 / 3, 0.4, 0.55) + 0 * x], [0.5, 0.5]),
        ([lambda x, y, _: 1.3 - 0.9 * y, lambda x, y, _: 0.7 + 0 * x], [0.2, 0.15, 0.65]),
    ],
    ids=["seam", "step", "outcrop and crossing"],
)
def test_the_pieces_leave_no_gap_and_have_the_layers_volumes(kind, levels, volumes):
    mesh = cube(kind, cells=3)
    heights = heights_above(mesh, *levels)
    pieces = pieces_of(mesh, heights)
    split = mesh_of_pieces(mesh, pieces)
    assert layer_volumes(split, pieces, heights) == pytest.approx(volumes, abs=1e-4)
    assert area(split, split.boundary) == pytest.approx(6)
    for name, axis, value in (("left", 0, 0), ("back", 1, 1), ("top", 2, 1)):
        group = split.groups[name]
        assert np.array_equal(group.nodes, np.flatnonzero(np.abs(split.points[:, axis] - value) < 1e-12))
        assert area(split, split.boundary[split.among(split.boundary, group.facets)]) == pytest.approx(1)


@pytest.mark.parametrize("kind", ["tetra10", "hexahedron20", "hexahedron27"])
def test_the_pieces_keep_curved_sides_lines_points_and_regions(kind):
    """The map x -> x (1 + y) + y^2 is quadratic, and makes the volume 1.5."""
    mesh = cube(kind, cells=3)
    x, y, z = mesh.points.T
    on_line = np.flatnonzero((x == 0) & (y == 0))
    groups = {
        "line": Group(on_line, np.zeros((0, 4), dtype=int), lines=mesh.edges[np.isin(mesh.edges, on_line).all(1), :2]),
        "point": Group(np.flatnonzero((x == 1) & (y == 0) & (z == 1)), np.zeros((0, 4), dtype=int)),
    }
    is_in_region = (mesh.cell_boxes[:, [0, 2], 0] > 0.5).all(axis=1)
    heights = heights_above(mesh, lambda x, y, _: 0.8 - 0.7 * x) * ~is_in_region[:, None, None]
    points = np.column_stack([x * (1 + y) + y**2, y, z])
    mesh = replace(mesh, points=points, groups=groups, regions={"block": np.flatnonzero(is_in_region)})
    split = mesh_of_pieces(mesh, pieces_of(mesh, heights, is_in_region))
    cells = Cells(split)
    assert cells.sizes.sum() == pytest.approx(1.5)
    assert cells.sizes[np.isin(cells.cells, split.regions["block"])].sum() == pytest.approx(1.5 / 9)
    assert np.array_equal(split.groups["line"].nodes, np.flatnonzero(np.abs(split.points[:, :2]).max(axis=1) < 1e-12))
    assert split.points[split.groups["point"].nodes] == pytest.approx(np.array([[1, 0, 1]]))


def test_hexahedra_that_are_not_in_columns_have_no_rows():
    mesh = cube("hexahedron", distortion=0.2)
    assert pieces_of(mesh, heights_above(mesh, lambda x, y, _: 0.3 + 0 * x)) is None
