"""Where to drill next in three dimensions, against closed forms for linear functionals of a Gaussian field."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import NORMAL, fit_of, study_of

from stochfem.analyses.sensitivity.information_figure import describe_next_observation, information_plot
from stochfem.analyses.sensitivity.value_of_information import next_observations
from stochfem.core.figures import render
from stochfem.study.built import BuiltProblem

BOX = {"x": [0, 10], "y": [0, 8], "z": [-6, 0]}
LENGTHS = {"x": 8, "y": 7, "z": 4}
GROUND = {
    "kind": "solid",
    "mesh": {axis: {"breaks": ends, "cells": 2} for axis, ends in BOX.items()},
    "materials": [{"E": "100 + G", "nu": 0}],
    "supports": [{"at": "bottom", "fix": ["x", "y", "z"]}],
    "loads": [{"pressure": 1, "at": "top"}],
    "outputs": {"w": {"displacement": "z", "mean": "top"}},
}


def where_to_drill(axes, points, shear=0.0):
    """The advice for the sum of a field's values at some points, in a block whose x is sheared along y."""
    field = NORMAL | {"kernel": "gaussian", "length": [LENGTHS[axis] for axis in axes], "axes": list(axes)}
    study = study_of({"fields": {"G": field | {"variance": 0.9999}}, "model": GROUND})
    problem = BuiltProblem(study)
    modes = problem.fields["G"].at(np.array([[point[axis] for axis in axes] for point in points])).modes
    u = np.random.default_rng(0).standard_normal((2 * problem.joint.size, problem.joint.size))
    fit = fit_of(problem.joint, u, u @ modes.sum(axis=0), method="ols", degree=1)
    problem.model.mesh.points[:, 0] += shear * problem.model.mesh.points[:, 1]
    context = SimpleNamespace(problem=problem, spec=study.model)
    places, maps = next_observations(context, SimpleNamespace(outputs={"w": fit}))["w"]
    return places["G"], maps["G"]


# The corners of a rectangle in a vertical plane, whose middle is (4.2, 3.3, -3).
CORNERS = [{"x": x, "y": 3.3, "z": z} for x in (2.2, 6.2) for z in (-1.5, -4.5)]


def share_of_the_middle(half_distance, length):
    """The share of the variance of G(-h) + G(h) that G(0) removes, for a gaussian kernel."""
    correlation = np.exp(-((half_distance / length) ** 2))
    return 2 * correlation**2 / (1 + correlation**4)


@pytest.mark.parametrize("axes", ["xyz", *(pytest.param(axes, marks=pytest.mark.slow) for axes in ("zyx", "xz"))])
def test_the_best_point_and_the_best_borehole(axes):
    """The kernel is a product over the axes, so the shares are too. A borehole knows all that varies along z."""
    best, information = where_to_drill(axes, CORNERS)
    assert best.at == pytest.approx([{"x": 4.2, "y": 3.3, "z": -3}[axis] for axis in axes], abs=0.07)
    assert best.variance_removed == pytest.approx(share_of_the_middle(2, 8) * share_of_the_middle(1.5, 4), abs=1e-3)
    assert best.borehole.x == pytest.approx(4.2, abs=0.09)
    assert best.borehole.y == (pytest.approx(3.3, abs=0.06) if "y" in axes else None)
    assert best.borehole.variance_removed == pytest.approx(share_of_the_middle(2, 8), abs=1e-3)
    plot = information_plot("w", "G", information, best, None)
    if "y" in axes:
        x, y = plot.numbers["x"], plot.numbers["y"]
        correlations = np.exp(-(((x - 2.2) / 8) ** 2)) + np.exp(-(((x - 6.2) / 8) ** 2))
        expected = (correlations * np.exp(-(((y - 3.3) / 7) ** 2))) ** 2 / (2 + 2 * np.exp(-1 / 4))
        assert plot.numbers["by_a_borehole"] == pytest.approx(expected, abs=3e-3)
    if axes != "xyz":
        assert render(plot)["png"]


def test_the_best_point_of_a_field_over_the_plan_is_the_borehole():
    best, information = where_to_drill("xy", CORNERS)
    assert (best.borehole.x, best.borehole.y) == pytest.approx((4.2, 3.3), abs=0.03)
    assert best.borehole.variance_removed == best.variance_removed == pytest.approx(share_of_the_middle(2, 8), abs=1e-3)
    assert information.boreholes is None
    assert describe_next_observation("w", "G", best).startswith("One more borehole that measures G at x = 4.2")


@pytest.mark.parametrize("axes", ["xyz", "xy"])
def test_no_borehole_is_proposed_beside_the_body(axes):
    best, information = where_to_drill(axes, [{"x": 1, "y": 6, "z": -3}], shear=1)
    assert 0 <= best.borehole.x - best.borehole.y + 1e-5 < 0.2
    assert np.isnan(information.shares).any()
