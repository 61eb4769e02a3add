"""Refined solid meshes, against volumes, areas and the meshes of finer grids."""

from dataclasses import replace

import numpy as np
import pytest
from solid_meshes import SOLID_KINDS, as_solid_kind, cube

from stochfem.numerics.fem.boxes import box_mesh
from stochfem.numerics.fem.elements import Cells
from stochfem.numerics.fem.mesh import Group, Mesh
from stochfem.numerics.fem.refinement import refined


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
