"""Plane elasticity against the patch test, rigid-body modes, Lame's cylinder and scikit-fem."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from skfem.models.elasticity import linear_elasticity

from stochfem.core.errors import InputError, RunFailed
from stochfem.numerics.fem import system
from stochfem.numerics.fem.boxes import box_mesh
from stochfem.numerics.fem.elasticity import ElasticBody, lame, require_supported, stresses
from stochfem.numerics.fem.facets import edge_rule
from stochfem.numerics.fem.mesh import Mesh

KINDS = ["triangle", "triangle6", "quad", "quad8", "quad9"]
YOUNG = 10.0
POISSON = 0.3
LAM, MU = lame(YOUNG, POISSON, plane_stress=False)


def distorted_square(kind, cells=3):
    """Return a mesh of the unit square with this type of cell, whose inner corner nodes are moved at random."""
    mesh = box_mesh(np.linspace(0, 1, cells + 1), np.linspace(0, 1, cells + 1))
    is_inner = ((mesh.points > 0) & (mesh.points < 1)).all(axis=1)
    shifts = np.random.default_rng(0).uniform(-0.2, 0.2, mesh.points.shape) / cells
    mesh = replace(mesh, points=mesh.points + shifts * is_inner[:, None])
    if kind.startswith("triangle"):
        mesh = Mesh(mesh.points, {"triangle": mesh.triangles()})
    if kind[-1].isdigit():
        mesh = mesh.quadratic()
    if kind == "quad8":
        nodes = mesh.cells["quad9"][:, :8]
        mesh = Mesh(mesh.points[: nodes.max() + 1], {"quad8": nodes})
    return mesh


def rule_at_x(mesh, x):
    """Return the Gauss rule along the part of the boundary that lies at this x."""
    return edge_rule(mesh, mesh.boundary, np.array([[x, x], [-np.inf, np.inf]]))


def clamped_at_bottom(mesh):
    return np.repeat(mesh.points[:, [1]] == 0, 2, axis=1)


@pytest.mark.parametrize("kind", KINDS)
def test_the_patch_test(kind):
    """A unit tension in plane stress gives u = x / E and v = -nu y / E exactly, on any mesh."""
    mesh = distorted_square(kind)
    body = ElasticBody(mesh, mesh.points == 0)
    rule = rule_at_x(mesh, 1)
    lam, mu = lame(YOUNG, POISSON, plane_stress=True)
    displacements = body.solve(lam, mu, rule.integrals @ rule.normals)
    assert displacements == pytest.approx(mesh.points * [1, -POISSON] / YOUNG, abs=1e-12)

    operators = body.operators_at_point(np.array([0.4, 0.7]))
    gradient = np.stack([operators.derivatives[0] @ displacements, operators.derivatives[1] @ displacements], axis=1)
    stress = stresses(gradient, 0, lam, mu, plane_stress=True)
    assert [stress[key][0] for key in ("xx", "yy", "xy", "mises")] == pytest.approx([1, 0, 0, 1], abs=1e-10)


@pytest.mark.parametrize("kind", KINDS)
def test_a_rigid_body_motion_needs_no_forces(kind):
    """A translation and a small rotation strain nothing."""
    mesh = distorted_square(kind)
    motion = [0.3, -0.2] + mesh.points[:, ::-1] * [-1, 1]
    forces = ElasticBody(mesh, mesh.points == 0).internal_forces(LAM, MU, motion)
    assert forces == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("widest_band", [0, 1000], ids=["supernodes", "band"])
def test_both_factorisations_agree_with_scikit_fem(monkeypatch, widest_band):
    """The reference is scikit-fem's own assembly, solved by SciPy's sparse LU."""
    monkeypatch.setattr(system, "WIDEST_BAND", widest_band)
    mesh = distorted_square("triangle", cells=12)
    fixed = clamped_at_bottom(mesh)
    forces = np.random.default_rng(1).standard_normal(mesh.points.shape)
    their_mesh = skfem.MeshTri(mesh.points.T.copy(), mesh.cells["triangle"].T.copy())
    stiffness = linear_elasticity(LAM, MU).assemble(skfem.Basis(their_mesh, skfem.ElementVector(skfem.ElementTriP1())))
    expected = skfem.solve(*skfem.condense(stiffness, forces.ravel(), D=np.flatnonzero(fixed)))

    body = ElasticBody(mesh, fixed)
    assert body.solve(LAM, MU, forces).ravel() == pytest.approx(expected, abs=1e-10)
    assert body.system.solve_again(2 * forces.ravel()) == pytest.approx(2 * expected, abs=1e-10)


@pytest.mark.parametrize(("is_quadratic", "order"), [(False, 2), (True, 4)])
def test_a_thick_cylinder_converges_to_lames_solution(is_quadratic, order):
    """Under a unit pressure in plane strain, u(a) = (1 + nu) a ((1 - 2 nu) a^2 + b^2) / (E (b^2 - a^2)).

    The displacement under the load measures the energy, whose error has twice the degree of the elements as its order.
    """
    exact = (1 + POISSON) * (1 - 2 * POISSON + 4) / (3 * YOUNG)
    errors = []
    for cells in (8, 16):
        mesh = box_mesh(np.linspace(1, 2, cells + 1), np.array([0, 0.1]))
        mesh = mesh.quadratic() if is_quadratic else mesh
        body = ElasticBody(mesh, np.tile([False, True], (len(mesh.points), 1)), revolved=True)
        bore = rule_at_x(mesh, 1)
        errors.append(exact - body.solve(LAM, MU, -bore.load_matrix(True) @ bore.normals)[0, 0])
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.05)


def test_reciprocity_and_equilibrium_in_a_random_material():
    """Betti's theorem gives f . u(g) = g . u(f), and K u returns the loads at the free unknowns."""
    mesh = distorted_square("quad9")
    fixed = clamped_at_bottom(mesh)
    body = ElasticBody(mesh, fixed)
    rng = np.random.default_rng(2)
    lam, mu = rng.uniform(1, 5, (2, len(body.points)))
    f, g = rng.standard_normal((2, *mesh.points.shape))
    under_f = body.solve(lam, mu, f)
    assert np.vdot(g, under_f) == pytest.approx(np.vdot(f, body.solve(lam, mu, g)))
    assert body.internal_forces(lam, mu, under_f)[~fixed] == pytest.approx(f[~fixed])


def test_the_adjoint_agrees_with_central_differences():
    """The reference is the difference quotient of two solves, along one random direction of all the arguments."""
    mesh = distorted_square("quad")
    body = ElasticBody(mesh, clamped_at_bottom(mesh))
    rng = np.random.default_rng(3)
    lam, mu, d_lam, d_mu = rng.uniform(1, 5, (4, len(body.points)))
    forces, d_forces, weights = rng.standard_normal((3, *mesh.points.shape))

    def output(step):
        return np.vdot(weights, body.solve(lam + step * d_lam, mu + step * d_mu, forces + step * d_forces))

    wrt_forces, wrt_lam, wrt_mu = body.adjoint(body.solve(lam, mu, forces), weights)
    derivative = np.vdot(wrt_forces, d_forces) + wrt_lam @ d_lam + wrt_mu @ d_mu
    assert derivative == pytest.approx((output(1e-5) - output(-1e-5)) / 2e-5, rel=1e-6)


@pytest.mark.parametrize(
    ("dofs", "motion"), [([1, 25], "slide along x"), ([0, 6], "slide along y"), ([0, 1], "rotate")]
)
def test_supports_that_leave_a_rigid_body_mode_are_refused(dofs, motion):
    """Two parallel rollers let a body slide, and one pin lets it rotate. Its stiffness matrix is then singular."""
    mesh = distorted_square("quad")
    fixed = np.isin(np.arange(mesh.points.size), dofs).reshape(-1, 2)
    with pytest.raises(InputError, match=f"can {motion}"):
        require_supported(mesh, fixed, revolved=False)
    with pytest.raises(RunFailed, match="singular"):
        ElasticBody(mesh, fixed).solve(LAM, MU, np.ones(mesh.points.shape))
