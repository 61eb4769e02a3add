"""Meshes, their refinement and their joints against elementary geometry."""

from dataclasses import replace

import numpy as np
import pytest

from stochfem.numerics.fem.boxes import box_mesh, graded_axis
from stochfem.numerics.fem.elements import Cells
from stochfem.numerics.fem.facets import edge_rule
from stochfem.numerics.fem.joints import find_joints
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.refinement import refined
from stochfem.numerics.fem.sections import size_through_cells

SQUARE = box_mesh(np.linspace(0, 1, 3), np.linspace(0, 1, 3))


def quarter_ring():
    """Return a mesh of straight-sided cells between the radii 1 and 2, whose group "left" is the inner arc."""
    mesh = box_mesh(np.linspace(1, 2, 3), np.linspace(0, np.pi / 2, 7))
    radii, angles = mesh.points.T
    return replace(mesh, points=np.column_stack([radii * np.cos(angles), radii * np.sin(angles)]))


def test_a_graded_axis_is_a_geometric_series():
    """Three cells that grow fourfold in all have the lengths 1, 2 and 4."""
    assert graded_axis([0, 7, 9], [3, 2], [4, 1]) == pytest.approx([0, 1, 3, 7, 8, 9])


def test_refinement_keeps_a_circle_round():
    """New nodes lie on the circle, so the area is that of a polygon of n chords, 3 n sin(pi / (2 n)) / 2."""
    fine = refined(refined(quarter_ring()))
    inner_arc = fine.points[fine.groups["left"].nodes]
    assert np.linalg.norm(inner_arc, axis=1) == pytest.approx(np.ones(25))
    assert Cells(fine).sizes.sum() == pytest.approx(3 * 24 * np.sin(np.pi / 48) / 2)


@pytest.mark.parametrize("is_quadratic", [False, True])
def test_the_divergence_theorem(is_quadratic):
    """The integral of x . n around the boundary is twice the area, also where the sides are curved."""
    mesh = quarter_ring()
    if is_quadratic:
        mesh = mesh.quadratic()
        mesh = replace(mesh, points=mesh.points + 0.05 * mesh.points[:, ::-1] ** 2)
    rule = edge_rule(mesh, mesh.boundary)
    assert rule.weights @ (rule.points * rule.normals).sum(axis=1) == pytest.approx(2 * Cells(mesh).sizes.sum())


def test_a_box_that_ends_inside_facets():
    """The bottom from x = 0.2 to 0.9 has the length 0.7, and sweeps a ring of area pi (0.9^2 - 0.2^2)."""
    rule = edge_rule(SQUARE, SQUARE.boundary, np.array([[0.2, 0.9], [0, 0]]))
    assert rule.size == pytest.approx(0.7)
    assert rule.load_matrix(True).sum() == pytest.approx(np.pi * (0.9**2 - 0.2**2))


@pytest.mark.parametrize(("x", "length"), [(0.3, 0.8), (0.5, 0)])
def test_the_length_of_a_line_through_cells(x, length):
    """From y = 0.2 upwards, a vertical line has 0.8 in the square, unless it follows the sides at x = 0.5."""
    assert size_through_cells(SQUARE, np.array([[x, x], [0.2, 5]])) == pytest.approx(length)


@pytest.mark.parametrize(
    ("scale", "shift", "faults"),
    [
        (1, [2, 0], set()),
        (1, [1, 0], {"doubled"}),
        (1, [1, 0.2], {"mismatched"}),
        (0.2, [0.1, 0.1], {"overlapping"}),
    ],
)
def test_two_squares_that_share_no_nodes(scale, shift, faults):
    """The second square is placed apart, flush with the first, offset along its side, or inside it."""
    points = np.concatenate([SQUARE.points, scale * SQUARE.points + shift])
    cells = np.concatenate([SQUARE.cells["quad"], SQUARE.cells["quad"] + len(SQUARE.points)])
    joints = find_joints(Mesh(points, {"quad": cells}))
    assert {kind for kind in ("mismatched", "overlapping", "doubled") if len(getattr(joints, kind))} == faults
