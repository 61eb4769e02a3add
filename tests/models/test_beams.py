"""Beams and frames against the closed forms of beam theory."""

import numpy as np
import pytest
from helpers import shipped, solve
from scipy import integrate

from stochfem.core.errors import InputError, RunFailed

CLAMPED = [{"at": 0, "fix": ["y", "rotation"]}]


def beam(supports, loads, outputs, **more):
    return {
        "kind": "beam",
        "length": 4,
        "cells": 7,
        "E": 2,
        "I": 3,
        "supports": supports,
        "loads": loads,
        "outputs": outputs,
    } | more


def test_the_published_beam_with_a_uniform_modulus():
    assert solve(shipped("beam").model.plain(), E=210e9)["deflection"] == pytest.approx(
        5 * 13e3 * 27 / (384 * 210e9 * 8e-6)
    )


def test_cantilever_under_each_kind_of_load():
    outputs = {
        "tip": {"displacement": "-y", "at": 4},
        "turn": {"displacement": "-rotation", "at": 4},
        **{f"{force}{x}": {"force": force, "at": x} for force in ("moment", "shear") for x in (0, 1, 3)},
    }
    results = solve(beam(CLAMPED, [{"pressure": 5}, {"force": -7, "at": 3}, {"moment": 2, "at": 3}], outputs))
    assert results["tip"] == pytest.approx((5 * 4**4 / 8 + 7 * 9 * (12 - 3) / 6 - 2 * 3 * (4 - 1.5)) / 6)
    assert results["turn"] == pytest.approx((5 * 4**3 / 6 + 7 * 9 / 2 - 2 * 3) / 6)
    for x in (0, 1, 3):
        assert results[f"moment{x}"] == pytest.approx(-5 * (4 - x) ** 2 / 2 - 7 * (3 - x) + 2)
        assert results[f"shear{x}"] == pytest.approx(5 * (4 - x) + 7)


def test_a_pressure_on_part_of_the_beam_and_a_mean():
    results = solve(beam(CLAMPED, [{"pressure": "x", "at": [0.3, 2.1]}], {"tip": {"displacement": "-y", "at": 4}}))
    assert results["tip"] == pytest.approx(integrate.quad(lambda x: x**3 * (12 - x) / 36, 0.3, 2.1)[0])
    results = solve(beam(CLAMPED, [{"moment": 6, "at": 4}], {"mean": {"displacement": "y", "mean": [1, 4]}}))
    assert results["mean"] == pytest.approx(63 / 18)


def test_hermite_elements_converge_at_order_four_and_a_stepped_modulus_at_two():
    x = np.linspace(0.1, 3.9, 97)
    outputs = {f"w{i}": {"displacement": "-y", "at": at} for i, at in enumerate(x.tolist())}
    uniform = [np.array([*solve(beam(CLAMPED, [{"pressure": 1}], outputs, cells=n)).values()]) for n in (4, 8)]
    errors = [np.linalg.norm(w - x**2 * (96 - 16 * x + x**2) / 144) for w in uniform]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.1)
    exact = integrate.quad(lambda s: (4 - s) ** 2 / (3 * np.exp(s)), 0, 4)[0]
    tip = {"w": {"displacement": "y", "at": 4}}
    errors = [solve(beam(CLAMPED, [{"force": 1, "at": 4}], tip, cells=n, E="exp(x)"))["w"] - exact for n in (16, 32)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


def test_a_beam_on_one_pin_is_a_mechanism():
    with pytest.raises(InputError, match="mechanism"):
        solve(beam([{"at": 0, "fix": "y"}], [{"pressure": 1}], {"w": {"displacement": "y", "at": 1}}))


def frame(nodes, section, supports, loads, outputs):
    return {
        "kind": "frame",
        "nodes": nodes,
        "sections": {"s": section},
        "supports": supports,
        "loads": loads,
        "outputs": outputs,
    }


@pytest.mark.parametrize("theory", ["euler-bernoulli", "timoshenko"])
@pytest.mark.parametrize("members", [[["a", "b", "c"]], [["c", "b"], ["b", "a"]]])
def test_an_inclined_cantilever(theory, members):
    along = np.array([0.6, 0.8])
    across = np.array([-0.8, 0.6])
    section = {"theory": theory, "E": 200, "A": 0.5, "I": 3, "members": members} | (
        {"nu": 0.25} if theory == "timoshenko" else {}
    )
    outputs = {axis: {"displacement": axis, "at": "c"} for axis in "xy"}
    outputs |= {force: {"force": force, "at": ["a", "b"]} for force in ("axial", "shear", "moment")}
    outputs["far"] = {"force": "moment", "at": ["b", "a"]}
    loads = [{"force": (7 * along - 2 * across).tolist(), "at": "c"}, {"pressure": 3, "at": ["a", "b", "c"]}]
    nodes = {"a": [0, 0], "b": [1.2, 1.6], "c": [3, 4]}
    results = solve(frame(nodes, section, [{"at": "a", "fix": ["x", "y", "rotation"]}], loads, outputs))
    bending = (2 * 5**3 / 3 + 3 * 5**4 / 8) / 600
    shear = (2 * 5 + 3 * 25 / 2) / (5 / 6 * 0.5 * 80) if theory == "timoshenko" else 0
    assert [results["x"], results["y"]] == pytest.approx(7 * 5 / 100 * along - (bending + shear) * across)
    assert [results[key] for key in ("axial", "shear", "moment", "far")] == pytest.approx([7, 17, -47.5, 19.5])


def test_the_published_truss_and_frame_at_their_means():
    truss = shipped("truss")
    building = shipped("frame")
    means = {name: distribution.mean for name, distribution in truss.inputs.items()}
    assert solve(truss.model.plain(), **means)["deflection"] == pytest.approx(77.83612e-3, rel=1e-5)
    model = building.model.plain()
    means = {name: distribution.mean for name, distribution in building.inputs.items()}
    assert solve(model, **means)["sway"] == pytest.approx(20.09363e-3, rel=1e-5)
    for section in model["sections"].values():
        section |= {"theory": "euler-bernoulli", "nu": None}
    assert solve(model, **means)["sway"] == pytest.approx(19.15708e-3, rel=1e-5)


def test_a_two_bar_truss_and_its_mechanism():
    section = {"theory": "bar", "E": "E", "A": 2, "members": [["a", "top", "b"]]}
    outputs = {"down": {"displacement": "-y", "at": "top"}, "N": {"force": "axial", "at": ["top", "a"]}}
    nodes = {"a": [0, 0], "top": [4, 3], "b": [8, 0]}
    loads = [{"force": [0, -6], "at": "top"}]
    results = solve(frame(nodes, section, [{"at": ["a", "b"], "fix": ["x", "y"]}], loads, outputs), E=10.0)
    assert results == pytest.approx({"N": -5, "down": 2 * 5 * (5 / 6) * 5 / 20})
    with pytest.raises(InputError, match="mechanism: node 'b' can move freely in x"):
        solve(frame(nodes, section, [{"at": "a", "fix": ["x", "y"]}, {"at": "b", "fix": "y"}], loads, outputs), E=10.0)


def test_two_points_that_round_off_cannot_tell_apart_are_refused():
    outputs = {"m": {"force": "moment", "at": 1.33333}}
    with pytest.raises(InputError, match="too close"):
        solve(beam(CLAMPED, [{"force": "P", "at": 1.3333}], outputs), P=1)


def column(section, chain, pressure, outputs):
    """Clamped at a, and propped at z."""
    return {
        "kind": "frame",
        "nodes": {name: [0, 6 * i / (len(chain) - 1)] for i, name in enumerate(sorted(chain))},
        "sections": {"s": {"E": 2, "A": 1, "I": 3, "members": [chain]} | section},
        "supports": [{"at": "a", "fix": ["x", "y", "rotation"]}, {"at": "z", "fix": "x"}],
        "loads": [{"pressure": pressure, "at": sorted(chain)}],
        "outputs": outputs,
    }


@pytest.mark.parametrize("chain", ["az", "za", "abcz", "zcba"])
@pytest.mark.parametrize(
    "section", [{"theory": "euler-bernoulli"}, {"theory": "timoshenko", "nu": 0.25, "shear_factor": 1}]
)
def test_a_propped_wall_under_a_triangular_pressure(chain, section):
    first = sorted(chain)[:2]
    last = sorted(chain)[:-3:-1]
    outputs = {
        "m": {"force": "moment", "at": first},
        "v": {"force": "shear", "at": first},
        "r": {"force": "shear", "at": last},
    }
    results = solve(column(section, list(chain), "q*(6 - y)/6", outputs), q=1)
    # The prop undoes the free tip's deflection, q L^4 / 30 EI + q L^2 / 6 G A.
    shear = 1 / 0.8 if "nu" in section else 0
    prop = (6**4 / 30 / 6 + 6 * shear) / (6**3 / 3 / 6 + 6 * shear)
    assert results == pytest.approx({"m": 6 * prop - 6, "v": 3 - prop, "r": -prop})


def test_a_member_too_rigid_for_round_off_fails_its_run():
    model = {
        "kind": "frame",
        "nodes": {"a": [0, 0], "b": [0, 4], "c": [4, 4], "d": [4, 0]},
        "sections": {"s": {"theory": "euler-bernoulli", "E": 2.1e11, "A": "A", "I": 1e-4, "members": [list("abcd")]}},
        "supports": [{"at": ["a", "d"], "fix": ["x", "y", "rotation"]}],
        "loads": [{"force": [1, 0], "at": "b"}],
        "outputs": {"m": {"force": "moment", "at": ["a", "b"]}},
    }
    assert solve(model, A=1e3)["m"] == pytest.approx(-8 / 7, rel=1e-5)
    with pytest.raises(RunFailed, match="round-off"):
        solve(model, A=1e12)
