"""Darcy flow, discharges and lifetimes against closed forms and the conservation of water."""

import numpy as np
import pytest

from stochfem.numerics.fem.boxes import box_mesh
from stochfem.numerics.fem.conductivity import Laminate, conductivity
from stochfem.numerics.fem.discharge import Crossing, FlowSolution, Outlet
from stochfem.numerics.fem.facets import everywhere
from stochfem.numerics.fem.lifetime import LifetimeEquation
from stochfem.numerics.fem.seepage import Seepage


def channel(x, y, revolved=False):
    """Return a seepage problem on a grid, with prescribed heads on its left and right sides."""
    mesh = box_mesh(x, y)
    return Seepage(mesh, np.isin(mesh.points[:, 0], x[[0, -1]]), revolved)


def solve_unit_drop(body, isotropic_conductivity):
    """Return the head, the flux and the nodal outflow for a head of 1 on the left side and 0 on the right."""
    x = body.mesh.points[:, 0]
    tensor = np.array([[1], [0], [1]]) * isotropic_conductivity * np.ones(len(body.points))
    return body.flow(tensor, 1.0 * (x == x.min()), np.zeros(len(x)))


def no_cells(mesh):
    return np.zeros(len(mesh.cell_boxes), dtype=bool)


def edges_at_x(mesh, edges, x):
    return edges[np.isin(mesh.points[edges, 0], x).all(axis=1) & (np.ptp(mesh.points[edges, 0], axis=1) == 0)]


def test_two_soils_in_series():
    """The resistances of the soils add, so the flux is 1 / (L1 / k1 + L2 / k2)."""
    body = channel(np.array([0, 0.4, 1, 2, 3]), np.array([0, 0.5, 2]))
    _, flux, outflow = solve_unit_drop(body, np.where(body.points[:, 0] < 1, 2, 0.5))
    expected = 1 / (1 / 2 + 2 / 0.5)
    assert flux[0] == pytest.approx(expected)
    assert outflow[body.mesh.groups["right"].nodes].sum() == pytest.approx(2 * expected)


def test_the_flow_to_a_well_converges_to_thiems_formula():
    """The discharge is 2 pi k b (H1 - H2) / ln(r2 / r1), and linear elements reach it with order 2."""
    errors = []
    for cells in (8, 16):
        body = channel(np.geomspace(1, 10, cells + 1), np.array([0.0, 2]), revolved=True)
        _, _, outflow = solve_unit_drop(body, 3)
        errors.append(outflow[body.mesh.groups["right"].nodes].sum() - 2 * np.pi * 3 * 2 / np.log(10))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.02)


def test_every_section_of_a_random_soil_passes_the_same_water():
    """Water is conserved, so what enters on the left crosses each section and leaves on the right."""
    body = channel(np.arange(6.0), np.arange(4.0))
    mesh = body.mesh
    _, flux, outflow = solve_unit_drop(body, np.random.default_rng(0).lognormal(0, 1, len(body.points)))
    flow = FlowSolution(body, flux, outflow)
    entering = -outflow[mesh.groups["left"].nodes].sum()
    head_edges = edges_at_x(mesh, mesh.boundary, [0, 5])
    for x in (1, 3):
        crossing = Crossing(body, head_edges, edges_at_x(mesh, mesh.edges, [x]), everywhere(2), no_cells(mesh))
        assert crossing(flow) - crossing.outlet(flow) == pytest.approx(entering)
    ones = np.ones(len(mesh.points))
    outlet = Outlet(body, head_edges, edges_at_x(mesh, mesh.boundary, [5]), everywhere(2), ones, 0 * ones)
    assert outlet(flow) == pytest.approx(entering)


def test_a_section_that_ends_inside_an_edge():
    """In parallel layers each carries k i times its thickness, here 1 of the first layer and 0.3 of the second."""
    body = channel(np.arange(5.0), np.arange(3.0))
    mesh = body.mesh
    _, flux, outflow = solve_unit_drop(body, np.where(body.points[:, 1] < 1, 1, 10))
    flow = FlowSolution(body, flux, outflow)
    head_edges = edges_at_x(mesh, mesh.boundary, [0, 4])
    box = np.array([[1, 9], [0, 1.3]])
    crossing = Crossing(body, head_edges, edges_at_x(mesh, mesh.edges, [2]), box, no_cells(mesh))
    ones = np.ones(len(mesh.points))
    expected = (1 + 0.3 * 10) / 4
    assert crossing(flow) - crossing.outlet(flow) == pytest.approx(expected)
    assert Outlet(body, head_edges, head_edges, box, ones, 0 * ones)(flow) == pytest.approx(expected)


def test_inclined_layers_have_the_arithmetic_and_the_harmonic_mean():
    """The principal conductivities are the arithmetic mean along the layers, and the harmonic mean across them."""
    tensors = np.array([[1.0, 0, 1], [9, 0, 9]])[..., None]
    tensor = Laminate(tensors, np.array([[0.25], [0.75]]), np.tan(np.radians([[30]]))).conductivity()
    assert tensor[:, 0] == pytest.approx(conductivity(7, 3 / 7, 30))
    xx, xy, yy = tensor[:, 0]
    along = np.array([np.sqrt(3), 1])
    assert np.array([[xx, xy], [xy, yy]]) @ along == pytest.approx(7 * along)


def test_the_lifetime_in_a_column():
    """The equation in one dimension has E(x) = n / q (L - x + a (1 - exp(-x / a))), for the dispersivity a."""
    body = channel(np.linspace(0, 5, 101), np.array([0.0, 1]))
    _, flux, outflow = solve_unit_drop(body, 2)
    transport = np.outer([0.3, 1, 0.1, 0], np.ones(len(body.points)))
    lifetime = LifetimeEquation(body, outflow != 0, no_cells(body.mesh)).solve(flux, outflow, transport)
    x = body.mesh.points[:, 0]
    assert lifetime == pytest.approx(0.3 / 0.4 * (5 - x + 1 - np.exp(-x)), rel=1e-3)


def test_the_adjoint_agrees_with_central_differences():
    """The reference is the difference quotient of two solves, along one random direction of all the arguments."""
    body = channel(np.arange(4.0), np.arange(3.0))
    rng = np.random.default_rng(1)
    tensor = np.array(conductivity(rng.uniform(1, 3, len(body.points)), 0.4, 25))
    d_tensor = rng.standard_normal(tensor.shape)
    heads, d_heads, inflow, d_inflow, head_weights = rng.standard_normal((5, len(body.mesh.points)))
    flux_weights = rng.standard_normal((2, len(body.points)))

    def output(step):
        head, flux, _ = body.flow(tensor + step * d_tensor, heads + step * d_heads, inflow + step * d_inflow)
        return head_weights @ head + np.vdot(flux_weights, flux)

    head, _, _ = body.flow(tensor, heads, inflow)
    wrt_tensor, wrt_heads, wrt_inflow = body.adjoint(tensor, head, head_weights, flux_weights)
    derivative = np.vdot(wrt_tensor, d_tensor) + wrt_heads @ d_heads + wrt_inflow @ d_inflow
    assert derivative == pytest.approx((output(1e-5) - output(-1e-5)) / 2e-5, rel=1e-6)
