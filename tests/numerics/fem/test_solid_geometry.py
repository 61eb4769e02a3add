"""Integration over the faces and sections of solid meshes, against areas and integrals in closed form."""

from dataclasses import replace

import numpy as np
import pytest
from solid_meshes import SOLID_KINDS, cube

from stochfem.numerics.fem.boxes import box_mesh, with_block
from stochfem.numerics.fem.elements import Cells
from stochfem.numerics.fem.facets import facet_rule
from stochfem.numerics.fem.sections import contains, size_through_cells


@pytest.mark.parametrize("kind", SOLID_KINDS)
def test_the_divergence_theorem_on_a_bent_cube(kind):
    """The integral of x . n over the surface is three times the volume, and that of n is zero."""
    mesh = cube(kind, distortion=0.2)
    mesh = replace(mesh, points=mesh.points + 0.1 * mesh.points[:, [1, 2, 0]] ** 2)
    rule = facet_rule(mesh, mesh.boundary)
    assert rule.weights @ rule.normals == pytest.approx(0, abs=1e-12)
    volume = Cells(mesh).sizes.sum()
    assert rule.weights @ (rule.points * rule.normals).sum(axis=1) == pytest.approx(3 * volume, rel=1e-5)


@pytest.mark.parametrize("kind", SOLID_KINDS)
def test_a_patch_that_ends_inside_faces_has_its_area_and_centroid(kind):
    mesh = cube(kind, cells=3, distortion=0.25)
    for ranges in np.sort(np.random.default_rng(1).uniform(0, 1, (5, 2, 2))):
        rule = facet_rule(mesh, mesh.boundary, np.vstack([ranges, [1, 1]]))
        area = np.diff(ranges).prod()
        assert rule.size == pytest.approx(area, rel=1e-10)
        assert rule.integrals.sum(axis=1) @ mesh.points == pytest.approx(area * np.r_[ranges.mean(axis=1), 1], rel=1e-9)
        assert rule.normals == pytest.approx(np.tile([0, 0, 1], (len(rule.points), 1)))


@pytest.mark.parametrize("kind", SOLID_KINDS)
def test_a_plane_runs_through_cells_unless_it_lies_between_them(kind):
    mesh = cube(kind)
    assert size_through_cells(mesh, np.array([[0.1, 0.8], [0.3, 0.3], [-np.inf, 0.6]])) == pytest.approx(0.42)
    assert size_through_cells(mesh, np.array([[0.1, 0.8], [0.5, 0.5], [-np.inf, 0.6]])) == 0


def test_the_points_in_a_box_with_a_block_include_its_boundary():
    grid = np.arange(4.0)
    mesh = with_block(box_mesh(grid, grid, grid), "pad", [(1, 2), (0, 2)], np.array([1.0]))
    points = np.random.default_rng(2).integers(-1, 10, (500, 3)) / 2
    in_box = ((points >= 0) & (points <= 3)).all(axis=1)
    in_block = ((points >= [1, 0, 3]) & (points <= [2, 2, 4])).all(axis=1)
    assert (contains(mesh, points) == (in_box | in_block)).all()
