"""Beams, frames and trusses against the closed forms of structural analysis."""

import numpy as np
import pytest

from stochfem.core.errors import InputError
from stochfem.numerics.fem.bending import Bending
from stochfem.numerics.fem.flexibility import MemberValues, integrate_member
from stochfem.numerics.fem.frame import Frame
from stochfem.numerics.fem.panels import Panels, even_edges

LENGTH = 4.0
EI = 3.0
NODES = np.array([0, 0.5, 1.5, 2, 3.2, LENGTH])


def beam_fixed_at(*dofs):
    """Return a beam on the uneven NODES, with these unknowns fixed."""
    fixed = np.zeros(2 * len(NODES), dtype=bool)
    fixed[list(dofs)] = True
    return Bending(NODES, fixed.reshape(-1, 2))


def test_a_cantilever_with_a_tip_load_is_exact_between_the_nodes():
    """The deflection P x^2 (3 L - x) / (6 EI) is a cubic, which Hermite elements contain."""
    beam = beam_fixed_at(0, 1)
    load = beam.interpolation(np.array([LENGTH])).toarray()[0]
    solution = beam.system.solve(np.full(5, EI), load)
    x = np.array([0.3, 1.7, 3.9])
    assert beam.interpolation(x) @ solution == pytest.approx(x**2 * (3 * LENGTH - x) / (6 * EI))
    assert beam.interpolation(x, slope=True) @ solution == pytest.approx(x * (2 * LENGTH - x) / (2 * EI))


def test_a_simply_supported_beam_under_a_uniform_load():
    """The deflection at midspan is 5 q L^4 / (384 EI), and the rotation at an end is q L^3 / (24 EI)."""
    beam = beam_fixed_at(0, -2)
    x, weights = beam.gauss_rule(0, LENGTH)
    solution = beam.system.solve(np.full(5, EI), weights @ beam.interpolation(x))
    assert solution[6] == pytest.approx(5 * LENGTH**4 / (384 * EI))
    assert solution[1] == pytest.approx(LENGTH**3 / (24 * EI))


def test_a_beam_on_one_pin_is_refused():
    """The beam can rotate about the pin as a rigid body."""
    with pytest.raises(InputError, match="mechanism"):
        beam_fixed_at(0)


def inclined_cantilever():
    """Return a frame of one member of length 5 along (3, 4), which is clamped at its first node."""
    fixed = np.array([[True] * 3, [False] * 3])
    return Frame(np.array([[0.0, 0], [3, 4]]), np.array([[0, 1]]), np.array([True]), fixed)


@pytest.mark.parametrize("shear_stiffness", [np.inf, 2.0])
def test_an_inclined_timoshenko_cantilever(shear_stiffness):
    """The tip moves by N L / EA along the member and by V (L^3 / (3 EI) + L / GAs) across it. Statics gives M = V L."""
    frame = inclined_cantilever()
    stiffnesses = frame.stiffnesses(*np.reshape([7, EI, shear_stiffness], (3, 1, 1)))
    along, across = np.array([[0.6, 0.8], [-0.8, 0.6]])
    loads = np.zeros((1, 2, 3))
    loads[0, 1, :2] = 2 * along + across
    displacements = frame.solve(stiffnesses, loads)
    assert displacements[0, 1, :2] @ along == pytest.approx(2 * 5 / 7)
    assert displacements[0, 1, :2] @ across == pytest.approx(5**3 / (3 * EI) + 5 / shear_stiffness)
    assert np.ravel(frame.end_forces(0, stiffnesses, displacements)) == pytest.approx([2, -5, 0], abs=1e-10)
    assert frame.internal_forces(stiffnesses[0], displacements[0])[0] == pytest.approx([*-loads[0, 1, :2], -5])


def test_the_fixed_end_forces_of_a_triangular_load():
    """The tables give the forces 3 q L / 20 and 7 q L / 20, and the moments q L^2 / 30 and q L^2 / 20."""
    panels = Panels.between(even_edges(3))
    values = MemberValues(*panels.evaluate(lambda t: [1 / 7, 1 / EI, 0, t]))
    _, reactions, moments = integrate_member(5, panels, values, runs=1)
    assert (reactions + (moments - moments[::-1]) / 5)[:, 0] == pytest.approx([3 * 5 / 20, 7 * 5 / 20])
    assert moments[:, 0] == pytest.approx([5**2 / 30, 5**2 / 20])


def test_a_square_truss_needs_its_diagonal():
    """The top sways without the diagonal, whose tension is sqrt(2) times the load by the method of joints."""
    points = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
    bars = np.array([[1, 2], [2, 3], [3, 0], [0, 2]])
    fixed = np.zeros((4, 3), dtype=bool)
    fixed[:2, :2] = True
    assert Frame(points, bars[:3], np.zeros(3, dtype=bool), fixed).mechanism() in [(2, "x"), (3, "x")]

    truss = Frame(points, bars, np.zeros(4, dtype=bool), fixed)
    assert truss.mechanism() is None
    stiffnesses = truss.stiffnesses(np.ones((1, 4)), np.zeros((1, 4)), np.full((1, 4), np.inf))
    loads = np.zeros((1, 4, 3))
    loads[0, 3, 0] = 1
    tension, _, _ = truss.end_forces(3, stiffnesses, truss.solve(stiffnesses, loads))
    assert tension == pytest.approx([np.sqrt(2)])
