"""Refined meshes, against areas and lengths in closed form."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import solve

from stochfem.core.errors import InputError
from stochfem.numerics.fem.boxes import box_mesh
from stochfem.numerics.fem.elements import Cells
from stochfem.numerics.fem.mesh import Mesh
from stochfem.numerics.fem.refinement import refined


def as_kind(mesh, kind):
    if kind.startswith("triangle"):
        mesh = replace(mesh, cells={"triangle": mesh.triangles()})
    mesh = mesh if kind in ("triangle", "quad") else mesh.quadratic()
    if kind == "quad8":
        cells = mesh.cells["quad9"][:, :8]
        mesh = replace(mesh, points=mesh.points[: cells.max() + 1], cells={kind: cells})
    return mesh


def ring(kind, angles, radii=(1, 1.5, 2)):
    mesh = as_kind(box_mesh(np.array(radii), np.radians(angles)), kind)
    radius, angle = mesh.points.T
    return replace(mesh, points=np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]))


@pytest.mark.parametrize("kind", ["triangle", "quad", "triangle6", "quad8", "quad9"])
def test_a_ring_tends_to_its_circles_and_its_groups_follow(kind):
    mesh = ring(kind, [0, 15, 40, 65, 90])
    for _ in range(3):
        mesh = refined(mesh)
    is_linear = kind in ("triangle", "quad")
    hole = np.linalg.norm(mesh.points[mesh.groups["left"].nodes], axis=1)
    assert hole == pytest.approx(np.ones(33 if is_linear else 65), abs=1e-12 if is_linear else 1e-4)
    assert len(mesh.groups["left"].facets) == 32
    assert not mesh.points[mesh.groups["bottom"].nodes, 1].any()
    assert Cells(mesh).sizes.sum() == pytest.approx(3 * np.pi / 4, rel=5e-4)
    assert len(np.unique(mesh.cells[kind])) == len(mesh.points) == len(np.unique(mesh.points.round(9), axis=0))


def test_sharp_corners_and_the_toe_of_a_gentle_slope_stay():
    octagon = ring("quad", [0, 45, 90, 135])
    slope = box_mesh(np.arange(10.0), np.array([0, 0.5, 1]))
    x, y = slope.points.T
    slope = replace(slope, points=np.column_stack([x, y * (2 + np.clip(x - 3, 0, 3) / 2)]))
    for mesh in (octagon, slope):
        assert Cells(refined(refined(mesh))).sizes.sum() == pytest.approx(Cells(mesh).sizes.sum(), rel=1e-12)
    fine = refined(slope)
    top = fine.points[fine.groups["top"].nodes]
    assert top[:, 1] == pytest.approx(2 + np.clip(top[:, 0] - 3, 0, 3) / 2)


def test_the_line_between_regions_is_rounded_too():
    mesh = replace(ring("quad", np.linspace(0, 90, 5)), regions={"lining": np.arange(4)})
    fine = refined(refined(refined(mesh)))
    cells = Cells(fine)
    assert cells.sizes[np.isin(cells.cells, fine.regions["lining"])].sum() == pytest.approx(1.25 * np.pi / 4, rel=5e-4)


@pytest.mark.parametrize("cells", [[0], [0, 4], [1, 2, 7], [5, 6]])
def test_sets_of_cells_leave_no_flat_in_an_arc(cells):
    mesh = replace(ring("quad", np.linspace(0, 90, 5)), regions={"set": np.array(cells), "lining": np.arange(4)})
    fine = refined(refined(mesh))
    for group, radius in (("left", 1), ("right", 2)):
        assert np.linalg.norm(fine.points[fine.groups[group].nodes], axis=1) == pytest.approx(radius)
    assert np.isclose(np.linalg.norm(fine.points, axis=1), 1.5).sum() == 17


def jacobians(mesh):
    """The Jacobian matrices at all the Gauss points."""
    blocks = Cells(mesh).parts
    matrices = [
        block.cell_type.shapes(block.reference_points)[1] @ block.local_coordinates[:, None] for block in blocks
    ]
    return np.concatenate([matrix.reshape(-1, mesh.axes, mesh.axes) for matrix in matrices])


def test_a_thin_cell_is_not_folded_and_a_collapsed_one_gains_no_node():
    thin = refined(ring("quad", np.linspace(0, 90, 5), (1, 1.001, 2)))
    assert (np.linalg.det(jacobians(thin)) > 0).all()
    wedge = refined(Mesh(np.array([[0.0, 0], [1, 0], [0, 1]]), {"quad": np.array([[0, 1, 2, 2]])}))
    assert (len(wedge.points), Cells(wedge).sizes.sum()) == (7, pytest.approx(0.5))


def footing(cells, **keys):
    mesh = {"x": {"breaks": [0, 4], "cells": [4 * cells]}, "y": {"breaks": [-2, 0], "cells": [2 * cells]}}
    return {
        "kind": "plane",
        "mesh": mesh | {"blocks": {"pad": {"x": [0, 1], "height": 0.5, "cells": cells}}} | keys,
        "materials": [{"E": 1, "nu": 0.3}, {"region": "pad", "E": 9, "nu": 0.2}],
        "supports": [{"at": "bottom", "fix": ["x", "y"]}, {"at": "left", "fix": "x"}],
        "loads": [{"pressure": 1, "at": "pad.top"}, {"pressure": 0.2, "at": "top"}],
        "outputs": {"s": {"displacement": "y", "along": "top"}},
    }


@pytest.mark.parametrize("elements", ["linear", "quadratic"])
def test_refining_a_rectangle_is_giving_it_more_cells(elements):
    assert solve(footing(1, refine=2, elements=elements))["s"] == pytest.approx(
        solve(footing(4, elements=elements))["s"]
    )


def test_too_many_cells_are_refused_at_once():
    with pytest.raises(InputError, match="2,359,296 cells"):
        solve(footing(1, refine=9))
