"""Meshes of the ground and their refinement, against the area and the perimeter of the polygon that they fill."""

from dataclasses import replace

import numpy as np
import pytest

from stochfem.numerics.fem.facets import edge_rule
from stochfem.numerics.limit_analysis import triangles
from stochfem.numerics.limit_analysis.ground import Ground
from stochfem.numerics.limit_analysis.triangles import triangle_areas, triangle_corners

# A slope of height 3 and length 5, on a layer of depth 2, with a load from x = 2 to 4 behind its crest.
PROFILE = np.array([[0.0, 3], [5, 3], [9, 0], [12, 0]])
LOADED = np.array([[2.0, 4]])
TOE = PROFILE[[2]]
AREA = 12 * 2 + 5 * 3 + 4 * 3 / 2
PERIMETER = 5 + 5 + 3 + 2 + 12 + 5


@pytest.fixture(scope="module")
def mesh():
    return Ground(PROFILE, -2, LOADED, 0.4).mesh(200)


def assert_fills_the_polygon(mesh):
    """Check that the cells are anticlockwise and cover the polygon. A hanging node would lengthen the boundary."""
    assert triangle_areas(mesh).min() > 0
    assert triangle_areas(mesh).sum() == pytest.approx(AREA)
    assert edge_rule(mesh, mesh.boundary).size == pytest.approx(PERIMETER)


def test_the_first_mesh_fills_the_ground(mesh):
    """The area and the perimeter are those of the polygon, and the top is as long as the profile."""
    assert_fills_the_polygon(mesh)
    assert edge_rule(mesh, mesh.groups["top"].facets).size == pytest.approx(13)


def test_the_mesh_depends_on_neither_the_units_nor_the_origin(mesh):
    """The same ground in feet and map coordinates must give a similar figure."""
    other = Ground(PROFILE / 0.3048 + 5e5, -2 / 0.3048 + 5e5, LOADED / 0.3048 + 5e5, 0.4).mesh(200)
    assert np.array_equal(other.cells["triangle"], mesh.cells["triangle"])
    assert (other.points - 5e5) * 0.3048 == pytest.approx(mesh.points, abs=1e-7)


def test_the_turning_angles_of_the_boundary(mesh):
    """A closed polygon turns by 2 pi in all, and the toe of a 3 in 4 slope turns the other way by arctan(3 / 4)."""
    angles = triangles.boundary_turning_angles(mesh)
    assert angles.sum() == pytest.approx(-2 * np.pi, abs=1e-4)
    assert mesh.points[[angles.argmax()]] == pytest.approx(TOE, abs=1e-7)
    assert angles.max() == pytest.approx(np.arctan(3 / 4), abs=1e-5)


def test_uniform_refinement_quarters_every_cell(mesh):
    """Joining the midpoints of a triangle's sides gives four triangles of equal area."""
    fine = triangles.refine_uniformly(mesh)
    assert_fills_the_polygon(fine)
    assert np.sort(triangle_areas(fine)) == pytest.approx(np.sort(triangle_areas(mesh)).repeat(4) / 4)


def test_a_cut_along_a_level_separates_the_layers(mesh):
    """The cells below y = -0.7 then fill a rectangle of 12 by 1.3."""
    layered = triangles.cut_along_contour(mesh, mesh.points[:, 1] + 0.7, snap=0)
    assert_fills_the_polygon(layered)
    is_below = triangle_corners(layered)[..., 1].mean(axis=1) < -0.7
    assert triangle_areas(layered)[is_below].sum() == pytest.approx(12 * 1.3)


def test_a_fan_has_enough_rays(mesh):
    """The soil at the toe spans pi + arctan(3 / 4), so it needs at least that over the widest angle in cells."""
    refine_fans = triangles.refine_fans(mesh, TOE, 0.08)
    assert_fills_the_polygon(refine_fans)
    touches_toe = np.linalg.norm(triangle_corners(refine_fans) - TOE, axis=-1).min(axis=1) < 1e-6
    assert touches_toe.sum() >= (np.pi + np.arctan(3 / 4)) / 0.08


def test_adaptive_refinement_divides_the_marked_region_and_keeps_its_area(mesh):
    """Dividing cells cannot change the area of a region, and most new cells must go where the indicators are."""
    areas = triangle_areas(mesh)
    is_marked = triangle_corners(mesh)[..., 0].mean(axis=1) > 8
    marked = replace(mesh, regions={"marked": np.flatnonzero(is_marked)})
    fine = triangles.refine_adaptively(marked, areas * is_marked, 2 * len(areas))
    assert_fills_the_polygon(fine)
    assert len(fine.cells["triangle"]) == pytest.approx(2 * len(areas), rel=0.1)
    assert triangle_areas(fine)[fine.regions["marked"]].sum() == pytest.approx(areas[is_marked].sum())
    assert len(fine.regions["marked"]) - is_marked.sum() > len(areas) / 2
