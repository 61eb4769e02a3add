"""Bodies of revolution against closed forms."""

import numpy as np
import pytest
from helpers import model_of, solve

from stochfem import InputError
from stochfem.models.sample import Sample


def tube(cells=8, inner=1, elements="quadratic", **changes):
    return {
        "kind": "plane",
        "analysis": "axisymmetric",
        "mesh": {
            "x": {"breaks": [inner, 2], "cells": cells},
            "y": {"breaks": [0, 1], "cells": 2},
            "elements": elements,
        },
        "materials": [{"E": 200, "nu": 0.3}],
        "supports": [{"at": "bottom", "fix": "y"}],
        "loads": [{"pressure": 10, "at": "left"}],
        "outputs": {"u": {"displacement": "x", "at": [1, 0.5]}},
    } | changes


# Lame's tube with open ends: the radial and the hoop stress are A -+ B / r^2.
A = 10 / 3
B = 40 / 3
BULGE = (0.7 * A + 1.3 * B) / 200


def test_lames_tube():
    outputs = {key: {"stress": key, "at": [1.4, 0.3]} for key in ("xx", "yy", "zz")} | tube()["outputs"]
    expected = {"xx": A - B / 1.96, "yy": 0, "zz": A + B / 1.96, "u": BULGE}
    assert solve(tube(32, outputs=outputs)) == pytest.approx(expected, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize(("elements", "order"), [("linear", 2), ("quadratic", 4)])
def test_the_bulge_converges_at_its_order(elements, order):
    coarse, fine = (abs(solve(tube(cells, elements=elements))["u"] - BULGE) for cells in (8, 16))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.3)


def test_a_solid_cylinder_has_its_hoop_stress_on_the_axis_too():
    outputs = {"zz": {"stress": "zz", "at": [0, 0.4]}, "u": {"displacement": "x", "at": [2, 1]}}
    results = solve(tube(inner=0, loads=[{"pressure": 10, "at": "right"}], outputs=outputs))
    assert results == pytest.approx({"zz": -10, "u": -10 * 0.7 * 2 / 200})


def test_forces_and_reactions_are_totals_over_the_circle():
    loads = [{"pressure": 10, "at": {"group": "top", "x": [1, 1.7]}}, {"force": [0, -7], "at": [2, 1]}]
    totals = model_of(tube(loads=loads, materials=[{"E": 200, "nu": 0.3, "weight": 2}])).sketch(Sample({})).totals
    expected = [-10 * np.pi * (1.7**2 - 1), -7, -2 * np.pi * 3]
    assert [total.amounts["force y"] for total in totals] == pytest.approx([*expected, -sum(expected)])


def test_a_mean_is_over_the_swept_surface():
    # Under an axial stress s the radial displacement is -nu s r / E, and the mean of r over a disc is 2 R / 3.
    model = tube(inner=0, loads=[{"pressure": 10, "at": "top"}], outputs={"u": {"displacement": "x", "mean": "top"}})
    assert solve(model)["u"] == pytest.approx(0.3 * 10 / 200 * 4 / 3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inner": -1}, "x is the radius"),
        ({"inner": 0}, "lies on the axis"),
        ({"thickness": 2}, "has no thickness"),
        ({"supports": [{"at": "right", "fix": "x"}]}, "slide along y"),
    ],
)
def test_mistakes(changes, message):
    with pytest.raises(InputError, match=message):
        solve(tube(**changes))
