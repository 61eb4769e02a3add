"""The strict bounds of a collapse model where a mesh approaches the truth slowly, or the data vary within a cell."""

import numpy as np
import pytest
from helpers import model_of

from stochfem.core.activity import listening
from stochfem.models.collapse import bounds
from stochfem.models.sample import Sample

GROUND = [[0, 4], [8, 4], [16, 0], [24, 0]]
LEVEL = {"ground": [[-8, 0], [8, 0]], "base": -4, "cells": 300}
MEANS = Sample({})


def collapse(mesh, material, value="safety", **keys):
    model = {"kind": "collapse", "mesh": mesh, "materials": [material], "outputs": {"y": {"value": value}}}
    return model_of(model | keys)


@pytest.mark.parametrize(
    ("water", "pore_pressure_ratio"),
    [
        ({"level": GROUND}, 9.81 / 20),
        pytest.param({"level": [[0, 3], [13, 1.5], [16, 0]]}, 9.81 / 20, marks=pytest.mark.slow),
        pytest.param(None, 0, marks=pytest.mark.slow),
    ],
)
def test_a_slope_of_sand_gets_the_infinite_slopes_factor_in_a_few_rounds(water, pore_pressure_ratio):
    """F = (1 - r_u / cos(beta)^2) tan(phi) / tan(beta) (Bishop and Morgenstern), also where water only seeps out."""
    exact = (1 - pore_pressure_ratio / 0.8) * np.tan(np.radians(35)) / 0.5
    model = collapse({"ground": GROUND, "base": -3, "cells": 300}, {"phi": 35, "weight": 20}, water=water)
    activities = []
    with listening(activities.append):
        result = model.strict_bounds(MEANS)["y"]
    assert result.upper == pytest.approx(exact, rel=1e-6)
    assert 0.97 * exact < result.lower <= exact
    rounds = [text for text in activities if text]
    assert "lower bound on the factor of safety (round 1" in rounds[0]
    assert len(rounds) < 8


def test_the_work_of_the_bounds_is_limited(monkeypatch):
    monkeypatch.setattr(bounds, "_MOST_WORK", 1)
    model = collapse(LEVEL, {"phi": 30, "weight": 1}, "bearing", footing={"x": [-1, 1]})
    result = model.strict_bounds(MEANS)["y"]
    # Martin's N_gamma for a rough footing is 14.75.
    assert result.lower < 14.75 < result.upper
    assert result.upper > 1.1 * result.lower


@pytest.mark.slow
def test_bounds_on_a_strength_that_grows_with_depth(monkeypatch):
    """A rough footing carries 7.60 c0 if the strength grows by 2 c0 over a depth of its width (Davis and Booker)."""
    monkeypatch.setattr(bounds, "_MOST_CELLS", 1200)
    result = collapse(LEVEL, {"c": "1 - y"}, "bearing", footing={"x": [-1, 1]}).strict_bounds(MEANS)["y"]
    assert 0.9 * 7.6 < result.lower < 7.6 < result.upper < 1.1 * 7.6


@pytest.mark.slow
def test_bounds_on_a_load_that_peaks_between_two_nodes(monkeypatch):
    """Vertical stresses alone carry a peak of 2 c, and Prandtl's mechanism fails at a mean pressure of (2 + pi) c.

    The load is nearly 0 at every node of the given mesh, so there the ground seems to carry 500 times as much.
    """
    monkeypatch.setattr(bounds, "_MOST_CELLS", 100)
    mesh = {"x": {"breaks": [-3, 3], "cells": 3}, "y": {"breaks": [-2, 0], "cells": 1}}
    loads = [{"pressure": "0.01 + (1 - x**2)", "at": {"y": 0, "x": [-1, 1]}}]
    result = collapse(mesh, {"c": 1}, loads=loads).strict_bounds(MEANS)["y"]
    # The load's mean is 0.677, and its peak is 1.01.
    assert result.lower < (2 + np.pi) / 0.677
    assert result.upper > 2 / 1.01


def test_water_in_an_undrained_soil_changes_nothing_unless_it_ponds():
    mesh = {"ground": GROUND, "base": -3, "cells": 200}
    weightless_water = collapse(mesh, {"c": 20, "weight": 20}, water={"level": GROUND, "weight": 1e-9}).solve(MEANS)
    water = collapse(mesh, {"c": 20, "weight": 20}, water={"level": GROUND}).solve(MEANS)
    assert water["y"] == pytest.approx(weightless_water["y"], rel=0.01)
