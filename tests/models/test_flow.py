"""Darcy flow and the lifetime of water against closed forms, an identity and a finer mesh."""

import numpy as np
import pytest
from helpers import shipped, solve, study_of

from stochfem import InputError
from stochfem.study.built import BuiltProblem


def strip(cells=40, elements="linear", **changes):
    return {
        "kind": "flow",
        "mesh": {"x": {"breaks": [0, 10], "cells": cells}, "y": {"breaks": [0, 2], "cells": 2}, "elements": elements},
        "materials": [{"K": 2, "porosity": 0.3, "dispersivity": 1.5, "diffusion": 0.5}],
        "boundaries": [{"head": 105, "at": "left"}, {"head": 100, "at": "right"}],
        "outputs": {
            "out": {"value": "discharge", "at": "right"},
            "head": {"value": "head", "at": [3.3, 1]},
            "profile": {"value": "lifetime", "along": "bottom"},
            "mean": {"value": "lifetime", "mean": {"x": [0, 10]}, "scale": "1/2"},
        },
    } | changes


def column_lifetime(x):
    """-E' - d E'' = 0.3 with E'(0) = 0 and E + d E' = 0 at 10, for a unit flux."""
    d = 1.5 + 0.3 * 0.5
    return 0.3 * (10 + d - x - d * np.exp(-x / d))


@pytest.mark.parametrize("elements", ["linear", "quadratic"])
def test_a_column_against_its_closed_form(elements):
    found = solve(strip(200, elements))
    x = np.linspace(0, 10, len(found["profile"]))
    assert (found["out"], found["head"]) == pytest.approx((2, 105 - 0.5 * 3.3))
    assert found["profile"] == pytest.approx(column_lifetime(x), rel=1e-4)
    assert 2 * found["mean"] == pytest.approx(np.trapezoid(column_lifetime(x), x) / 10, rel=1e-4)


def test_an_inflow_gives_the_same_column():
    found = solve(strip(boundaries=[{"inflow": 1, "at": "left"}, {"head": 100, "at": "right"}]))
    assert found["profile"] == pytest.approx(solve(strip())["profile"])


def test_a_rotated_tensor_drives_water_across_the_gradient():
    """Under H = -x the flux is the tensor's first column; the top passes q_y and half an edge's q_x at one corner."""
    edges = [{"head": "-x", "at": side} for side in ("left", "right", "top", "bottom")]
    outputs = {
        "up": {"value": "discharge", "at": {"group": "top", "x": [1, 9]}},
        "head": {"value": "head", "mean": {"y": 1}},
    }
    found = solve(
        strip(10, materials=[{"K": 4, "anisotropy": 0.25, "angle": "a"}], boundaries=edges, outputs=outputs), a=30.0
    )
    assert found == pytest.approx({"up": 9 * 3 * np.sin(np.pi / 6) * np.cos(np.pi / 6), "head": -5})


def test_layers_carry_water_side_by_side_wherever_they_meet():
    layers = [{"K": 2, "bottom": "level"}, {"K": 10}]
    found = solve(strip(materials=layers, outputs={"out": {"value": "discharge", "at": "right"}}), level=0.7)
    assert found["out"] == pytest.approx(0.5 * (2 * 1.3 + 10 * 0.7))


def aquifer(refinement):
    study = shipped("aquifer").plain()
    for axis in study["model"]["mesh"].values():
        axis["cells"] = [refinement * cells for cells in axis["cells"]]
    return BuiltProblem(study_of(study))


def test_the_aquifer_converges_to_its_reference():
    problems = map(aquifer, (1, 2, 4))
    coarse, middle, fine = (p.model.solve(p.sample(p.joint.means))["lifetime"] for p in problems)
    assert coarse == pytest.approx(61_700, rel=0.01)
    assert abs(fine - middle) < abs(middle - coarse) / 3 < 0.001 * fine


def test_the_inflow_times_its_lifetime_is_the_pore_volume():
    problem, study = aquifer(1), shipped("aquifer")
    levels = [1040, *(material.bottom({}) for material in study.model.materials[:-1]), 0]
    for x in problem.joint.physical(np.random.default_rng(0).standard_normal((3, 78))):
        found = problem.model.response(problem.sample(x))
        pores = 25_000 * -np.diff(levels) @ x[:15]
        assert np.maximum(-found["discharge"], 0) @ found["lifetime"] == pytest.approx(pores, rel=1e-7)


def test_mistakes():
    with pytest.raises(InputError, match="unless a head is given"):
        solve(strip(boundaries=[{"inflow": 1, "at": "left"}]))
    with pytest.raises(InputError, match="needs 'porosity'"):
        solve(strip(materials=[{"K": 1}]))
