"""Refined solid meshes, against volumes, areas and the meshes of finer grids."""

from dataclasses import replace

import numpy as np
import pytest
from solid_meshes import SOLID_KINDS, as_solid_kind, cube

from stochfem.numerics.fem.boxes import box_mesh
from stochfem.numerics.fem.elements import Cells
from stochfem.numerics.fem.mesh import Group, Mesh
from stochfem.numerics.fem.refinement import refined, with_linear_cells, with_quadratic_cells


def places(points):
    return sorted(map(tuple, points.round(9)))


def corner_jacobians(mesh):
    [block] = Cells(mesh).parts
    derivatives = block.cell_type.shapes(block.cell_type.reference_nodes)[1]
    return np.linalg.det(derivatives @ block.local_coordinates[:, None])


@pytest.mark.parametrize("kind", SOLID_KINDS)
def test_a_refined_cube_has_the_nodes_and_groups_of_a_finer_one(kind):
    fine, expected = refined(cube(kind, 2)), cube(kind, 4)
    assert (corner_jacobians(fine) > 0).all()
    assert len(fine.points) == len(expected.points) == len(set(places(fine.points)))
    assert len(fine.boundary) == len(expected.boundary)
    for name, group in expected.groups.items():
        assert places(fine.points[fine.groups[name].nodes]) == places(expected.points[group.nodes])
        assert fine.among(fine.boundary, fine.groups[name].facets).sum() == len(group.facets)


@pytest.mark.parametrize("kind", SOLID_KINDS)
def test_regions_lines_and_surrounded_cells_follow(kind):
    mesh = cube(kind, 2, distortion=0.2)
    on_axis = np.flatnonzero((mesh.points[:, :2] == 0).all(axis=1))
    corners = mesh.side_type.corner_count
    groups = {
        "axis": Group(
            on_axis, mesh.facets[:0, :corners], lines=mesh.edges[np.isin(mesh.edges, on_axis).all(axis=1), :2]
        ),
        "cell": Group(mesh.cells[kind][3], mesh.sides[mesh.side_cells == 3, :corners]),
    }
    mesh = replace(mesh, groups=groups, regions={"cell": np.array([3])})
    fine = refined(refined(mesh))
    assert len(fine.groups["axis"].lines) == 8
    assert np.array_equal(fine.groups["axis"].nodes, np.flatnonzero(np.abs(fine.points[:, :2]).max(axis=1) < 1e-12))
    assert np.array_equal(fine.groups["cell"].nodes, np.unique(fine.cells[kind][fine.regions["cell"]]))


@pytest.mark.parametrize("kind", ["tetra10", "hexahedron20", "hexahedron27"])
def test_new_nodes_lie_on_the_curved_faces(kind):
    """The cells hold a quadratic map exactly, so it does not matter whether the mesh is bent or refined first."""

    def bent(mesh):
        return replace(mesh, points=mesh.points + 0.1 * mesh.points[:, [1, 2, 0]] ** 2)

    fine = refined(bent(cube(kind, 1)))
    expected = bent(cube(kind, 2))
    top = places(fine.points[fine.groups["top"].nodes])
    assert np.array(top) == pytest.approx(np.array(places(expected.points[expected.groups["top"].nodes])))


@pytest.mark.parametrize("seed", range(5))
def test_tetrahedra_do_not_flatten(seed):
    """The worst ratio of the volume to the cubed edges settles, and the children fill their parent."""
    points = np.random.default_rng(seed).normal(size=(4, 3))
    points[:, 0] *= np.sign(np.linalg.det(points[1:] - points[0]))
    mesh = Mesh(points, {"tetra": np.array([[0, 1, 2, 3]])})
    worst = []
    for _ in range(4):
        mesh = refined(mesh)
        corners = mesh.points[mesh.cells["tetra"]]
        volumes = np.linalg.det(corners[:, 1:] - corners[:, :1])
        assert volumes == pytest.approx(np.linalg.det(points[1:] - points[0]) / len(volumes))
        worst.append((volumes / ((corners[:, None] - corners[:, :, None]) ** 2).sum(axis=(1, 2, 3)) ** 1.5).min())
    assert worst[-1] >= 0.999 * worst[0]


def test_a_hexahedron_that_is_collapsed_to_a_wedge_gains_no_double_node():
    box = as_solid_kind(box_mesh(*[np.array([0.0, 1])] * 3), "hexahedron")
    wedge = refined(Mesh(box.points[:6], {"hexahedron": np.array([[0, 4, 2, 2, 1, 5, 3, 3]])}))
    assert len(wedge.points) == len(set(places(wedge.points))) == 21
    assert Cells(wedge).sizes.sum() == pytest.approx(0.5)


def mapped(kind, mapping, *coordinates):
    mesh = as_solid_kind(box_mesh(*map(np.array, coordinates)), kind)
    return replace(mesh, points=np.column_stack(mapping(*mesh.points.T)))


def tube(kind, height=1.0, radii=(1, 1.5, 2), angles=(0, 15, 40, 65, 90)):
    heights = np.linspace(0, height, 4)
    return mapped(kind, lambda r, a, z: (r * np.cos(a), r * np.sin(a), z), radii, np.radians(angles), heights)


@pytest.mark.parametrize("kind", ["tetra", "hexahedron"])
@pytest.mark.parametrize("height", [0.01, 1, 100])
def test_a_faceted_tube_becomes_round_and_its_cut_faces_stay_flat(kind, height):
    for fine in (refined(refined(tube(kind, height))), with_quadratic_cells(tube(kind, height))):
        assert np.linalg.norm(fine.points[fine.groups["left"].nodes, :2], axis=1) == pytest.approx(1, abs=1e-5)
        assert fine.points[fine.groups["front"].nodes, 1] == pytest.approx(0, abs=1e-9)
        assert fine.points[fine.groups["top"].nodes, 2] == pytest.approx(height, rel=1e-9)


@pytest.mark.parametrize("kind", ["tetra", "hexahedron"])
def test_a_faceted_sphere_becomes_round(kind):
    """The centres of the flat faces lie 0.026 inside the sphere."""

    def shell(radius, u, v):
        return radius * np.array([np.ones_like(u), u, v]) / np.sqrt(1 + u**2 + v**2)

    fine = refined(mapped(kind, shell, [1, 1.5, 2], np.linspace(0, 1, 4), np.linspace(0, 1, 4)))
    assert np.linalg.norm(fine.points[fine.groups["left"].nodes], axis=1) == pytest.approx(1, abs=1e-3)
    assert fine.points[fine.groups["front"].nodes, 1] == pytest.approx(0, abs=1e-9)


def test_the_surface_between_regions_is_rounded_and_sets_of_cells_leave_no_flat():
    mesh = replace(tube("hexahedron"), regions={"lining": np.arange(12), "set": np.array([1, 2, 7, 19])})
    radii = np.linalg.norm(refined(mesh).points[:, :2], axis=1)
    assert [np.isclose(radii, radius, atol=1e-5).sum() for radius in (1, 1.5, 2)] == [9 * 7] * 3


@pytest.mark.parametrize("kind", ["tetra", "hexahedron"])
@pytest.mark.parametrize("heights", [[0, 0, 0, 0.5, 1, 1.5, 1.5, 1.5], [0, 0, 0, 0.4, 0.4, 0.4, 0, 0], [0, 0.3, 0]])
def test_gentle_slopes_and_sharp_edges_stay(kind, heights):
    x = np.arange(len(heights), dtype=float)
    slope = mapped(kind, lambda u, v, w: (u, v, w * (2 + np.interp(u, x, heights))), x, [0, 1, 2.5], [0, 1])
    for mesh in (slope, tube(kind, angles=(0, 45, 90, 135))):
        assert Cells(refined(mesh)).sizes.sum() == pytest.approx(Cells(mesh).sizes.sum(), rel=1e-9)


@pytest.mark.parametrize("kind", ["tetra", "hexahedron"])
def test_thin_cells_are_not_folded(kind):
    mesh = tube(kind, radii=(1, 1.001, 2))
    assert (corner_jacobians(refined(mesh)) > 0).all()
    assert (corner_jacobians(with_quadratic_cells(mesh)) > 0).all()


@pytest.mark.parametrize("kind", ["tetra10", "hexahedron20", "hexahedron27"])
def test_the_linear_meshes_under_a_quadratic_one(kind):
    for mesh, cells in ((with_linear_cells(cube(kind, 2)), 2), (refined(cube(kind, 2), linear=True), 4)):
        expected = cube(kind[:-2], cells)
        assert (list(mesh.cells), places(mesh.points)) == ([kind[:-2]], places(expected.points))
        assert places(mesh.points[mesh.groups["top"].nodes]) == places(expected.points[expected.groups["top"].nodes])
        assert mesh.among(mesh.boundary, mesh.groups["top"].facets).sum() == len(expected.groups["top"].facets)
