"""The integrals over a part of a cell, against closed forms and differences."""

import numpy as np
import pytest
from skfem.quadrature import get_quadrature_tet
from solid_meshes import SOLID_KINDS, cube

from stochfem.numerics.fem.elements import Cells
from stochfem.numerics.fem.simplices import Monomials


def test_the_means_of_monomials_over_tetrahedra_are_those_of_a_gauss_rule():
    monomials = Monomials(np.indices((3, 3, 3)).reshape(3, -1).T)
    corners = np.random.default_rng(0).normal(size=(300, 4, 3))
    points, weights = get_quadrature_tet(7)
    values = monomials(corners[:, :1] + points.T @ (corners[:, 1:] - corners[:, :1]))
    assert monomials.means(corners) == pytest.approx(6 * weights @ values, abs=1e-10)


@pytest.mark.parametrize("kind", SOLID_KINDS)
def test_the_part_below_a_plane_has_the_volume_of_the_closed_form(kind):
    """The tetrahedron under a . x = 1 has the volume 1 / (6 a1 a2 a3). Its tips beyond the cube are similar."""
    mesh = cube(kind, cells=1)
    block = Cells(mesh).parts[0]
    normal = np.array([0.7, 0.8, 1.6])
    shares = block.reference.shares_above(1 - mesh.points[block.nodes] @ normal)
    roots = np.sqrt(block.dx)
    volume = np.einsum("cg,cgh,ch->", roots, shares, roots)
    assert volume == pytest.approx((1 - 0.3**3 - 0.2**3) / (6 * normal.prod()))


@pytest.mark.parametrize("kind", SOLID_KINDS)
def test_the_two_sides_of_any_boundary_make_the_whole_cell_and_derivatives_are_differences(kind):
    reference = Cells(cube(kind, cells=1)).parts[0].reference
    heights, direction = np.random.default_rng(1).normal(size=(2, 20, len(reference.nodes)))
    above = reference.shares_above(heights)
    assert np.abs(above + reference.shares_above(-heights) - np.eye(above.shape[1])).max() < 1e-11
    assert np.linalg.eigvalsh(above).min() > -1e-11
    difference = reference.shares_above(heights + 1e-6 * direction) - reference.shares_above(heights - 1e-6 * direction)
    assert np.abs(reference.shares_above(heights + 1j * direction).imag - difference / 2e-6).max() < 1e-5
