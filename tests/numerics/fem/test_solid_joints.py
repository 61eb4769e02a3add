"""Solid meshes that are built with a known fault in their joints, or with none."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation
from solid_meshes import SOLID_KINDS, as_solid_kind, joined, stacked_boxes

from stochfem.numerics.fem.boxes import box_mesh
from stochfem.numerics.fem.joints import find_joints
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.proximity import overlapping_boxes
from stochfem.readers.cell_checks import oriented_cells


def faults(mesh):
    return {kind for kind, spots in vars(find_joints(mesh)).items() if len(spots)}


def block(kind, lower, upper, cells=2):
    axes = map(np.linspace, np.broadcast_to(lower, 3), np.broadcast_to(upper, 3), np.broadcast_to(cells, 3) + 1)
    return as_solid_kind(box_mesh(*axes), kind)


def on_a_map(mesh):
    """The mesh in an oblique position, at coordinates such as a national grid has."""
    return replace(mesh, points=Rotation.from_rotvec([0.3, -0.5, 0.8]).apply(mesh.points) + np.array([5e5, 6e6, 200]))


def bent(mesh):
    """The mesh with x as the radius and y as the angle about the z axis."""
    radius, angle, z = mesh.points.T
    return replace(mesh, points=np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z]))


@pytest.mark.parametrize("kind", SOLID_KINDS)
def test_sound_meshes_have_no_faults(kind):
    steep = np.r_[0, np.geomspace(1e-3, 50, 5)]
    graded = as_solid_kind(box_mesh(steep, steep, steep), kind)
    thin_tube = joined(bent(block(kind, [1, 0, 0], [1.001, 2 * np.pi, 1], [2, 12, 2])), merge=True)
    narrow_slot = joined(block(kind, 0, 1), block(kind, [0, 0, 1.003], [1, 1, 2], 3))
    lens = block(kind, 0, 1, 3)
    lens = replace(
        lens, points=lens.points * [1, 1, 0] + np.outer(lens.points[:, 2] * (1e-4 + lens.points[:, 0]), [0, 0, 0.02])
    )
    for mesh in (graded, thin_tube, narrow_slot, lens):
        assert faults(mesh) == faults(on_a_map(mesh)) == set()


def test_a_thin_warped_wall_and_random_slivers_have_no_faults():
    wall = block("hexahedron", 0, [1, 1, 1e-3], 3)
    x, y, z = wall.points.T
    assert faults(replace(wall, points=np.column_stack([x, y, z + x * y]))) == set()
    for seed in range(5):
        points = np.random.default_rng(seed).uniform(size=(300, 3))
        assert faults(Mesh(points, {"tetra": oriented_cells(points, "tetra", Delaunay(points).simplices)})) == set()


@pytest.mark.parametrize("kind", ["tetra", "tetra10", "hexahedron", "hexahedron20"])
@pytest.mark.parametrize(
    ("lower", "upper", "cells", "merge", "expected"),
    [
        pytest.param([0, 0, 1], [1, 1, 2], 2, True, None, id="joined"),
        pytest.param([0, 0, 1], [1, 1, 2], 2, False, "doubled", id="coincident nodes"),
        pytest.param([0, 0, 1], [1, 1, 2], 3, False, "mismatched", id="other cells"),
        pytest.param([0, 0, 1], [1, 1, 2], 4, True, "mismatched", id="hanging nodes"),
        pytest.param([0.1, 0.15, 1], [0.2, 0.2, 2], 1, False, "mismatched", id="a small block on a face"),
        pytest.param([0.1, -7, 1], [0.15, 9, 2], 1, False, "mismatched", id="a bar laid across"),
        pytest.param([0.1, -7, 0.1], [0.11, 29, 0.11], 1, False, "mismatched", id="a bar pushed through"),
        pytest.param([0.4, 0.3, 0.6], 2, 3, False, "overlapping", id="overlap"),
        pytest.param(0.3, 0.4, 1, False, "overlapping", id="one inside another"),
        pytest.param(0, 1, 2, False, "overlapping", id="meshed twice"),
        pytest.param([1, 0, 1], [2, 1, 2], 2, True, "pointwise", id="a shared edge"),
        pytest.param([1, 0.1, 1], [2, 0.7, 2], 1, False, "pointwise", id="edges that touch"),
        pytest.param(1, 2, 2, True, "pointwise", id="a shared corner"),
    ],
)
def test_two_blocks(kind, lower, upper, cells, merge, expected):
    mesh = joined(block(kind, 0, 1), block(kind, lower, upper, cells), merge=merge)
    for found in (faults(mesh), faults(on_a_map(mesh))):
        if expected == "mismatched":
            found -= {"doubled", "pointwise"}
        assert found == {expected} - {None}


@pytest.mark.parametrize("warp", [0, 0.1, -0.1])
@pytest.mark.parametrize("kind", ["tetra", "tetra10"])
def test_faces_that_are_split_along_different_diagonals(kind, warp):
    """On a warped interface they leave a cavity, or overlap."""
    upper = block("tetra", [0, 0, 1], [1, 1, 2])
    points = upper.points * [-1, 1, 1] + [1, 0, 0]
    upper = Mesh(points, {"tetra": oriented_cells(points, "tetra", upper.cells["tetra"])})
    mesh = joined(block("tetra", 0, 1), upper, merge=True)
    x, y, z = mesh.points.T
    mesh = replace(mesh, points=np.column_stack([x, y, z + warp * x * y]))
    assert "mismatched" in faults(mesh if kind == "tetra" else mesh.quadratic())


@pytest.mark.parametrize("kind", SOLID_KINDS)
@pytest.mark.parametrize(("inner", "outer"), [(5, 7), (7, 5), (8, 4), (40, 41)])
def test_a_curved_interface_that_does_not_match(kind, inner, outer):
    core = bent(block(kind, [1, 0, 0], [2, 1.5, 1], [1, inner, 1]))
    ring = bent(block(kind, [2, 0, 0], [3, 1.5, 1], [1, outer, 1]))
    assert "mismatched" in faults(joined(core, ring, merge=True))


def test_nodes_that_were_rounded_to_six_digits_coincide():
    mesh = stacked_boxes("tetra", merge=False)
    noise = np.random.default_rng(0).uniform(-5e-6, 5e-6, mesh.points.shape)
    assert faults(replace(mesh, points=mesh.points + noise)) == {"doubled"}


def test_a_middle_node_that_two_cells_do_not_share():
    mesh = block("hexahedron27", 0, 1, [2, 1, 1])
    cells = mesh.cells["hexahedron27"].copy()
    points = np.vstack([mesh.points, mesh.points[cells[0, 21]]])
    cells[0, 21] = len(mesh.points)
    assert find_joints(Mesh(points, {"hexahedron27": cells})).mismatched.points.tolist() == [[0.5, 0.5, 0.5]]


def test_one_inverted_cell_among_good_ones():
    mesh = block("tetra", 0, 1, 4)
    points = mesh.points.copy()
    points[(points == 0.5).all(axis=1)] += [0.3, 0.04, 0.09]
    spots = find_joints(Mesh(points, {"tetra": oriented_cells(points, "tetra", mesh.cells["tetra"])})).overlapping
    assert len(spots)
    assert np.abs(spots.points - 0.5).max() < 0.35


@pytest.mark.parametrize("counts", [(1, 1), (1, 70), (300, 64)])
def test_overlapping_boxes_against_a_comparison_of_all_pairs(counts):
    rng = np.random.default_rng(0)
    first, second = (np.cumsum(rng.uniform(size=(count, 3, 2)) ** [1, 2], axis=2) for count in counts)
    overlaps = (first[:, None, :, 0] <= second[..., 1]) & (first[:, None, :, 1] >= second[..., 0])
    pairs = [pair for batch in overlapping_boxes(first, second) for pair in zip(*batch, strict=True)]
    assert sorted(pairs) == sorted(zip(*np.nonzero(overlaps.all(axis=2)), strict=True))
