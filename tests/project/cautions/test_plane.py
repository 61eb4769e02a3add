"""The cautions on cut cells of a plane model: a model that draws each alone, and a nearby one that draws none."""

import numpy as np
import pytest
from helpers import codes, model_of, study_of
from scipy.optimize import brentq

from stochfem.models.sample import Sample
from stochfem.study.built import BuiltProblem


def slab_on_soil(*breaks):
    """A stiff slab, 0.2 thick, on a mesh with lines at these levels."""
    return {
        "kind": "plane",
        "mesh": {"x": {"breaks": [0, 4], "cells": 4}, "y": {"breaks": breaks, "cells": [1] * (len(breaks) - 1)}},
        "materials": [{"E": 3000, "nu": 0.2, "bottom": -0.2}, {"E": 1, "nu": 0.3}],
        "supports": [{"at": "bottom", "fix": ["x", "y"]}, {"at": "left", "fix": "x"}],
        "loads": [{"pressure": 1, "at": {"group": "top", "x": [0, 1]}}],
        "outputs": {"w": {"displacement": "-y", "at": [0, 0]}},
    }


def column(modulus=1, direction="-z"):
    side = {"breaks": [0, 1], "cells": 1}
    return {
        "kind": "solid",
        "mesh": dict.fromkeys("xyz", side),
        "materials": [{"E": modulus, "nu": 0.3}],
        "supports": [{"at": "bottom", "fix": ["x", "y", "z"]}],
        "loads": [{"pressure": 1, "at": "top"}],
        "outputs": {"w": {"displacement": direction, "mean": "top"}},
    }


IN_PLAN = {"pressure": 1, "at": {"x": [0.2, 0.8], "y": [0.2, 0.8]}}
PAIRS = {
    "mixed_cell": (slab_on_soil(-2, -1, 0), slab_on_soil(-2, -1, -0.2, 0)),
    "top_and_bottom": (
        column() | {"supports": [{"at": "left", "fix": ["x", "y", "z"]}], "loads": [IN_PLAN]},
        column() | {"loads": [IN_PLAN]},
    ),
    "y_as_vertical": (column("3 - y"), column("3 - z")),
}


def test_a_settlement_along_y_and_a_plane_models_field_are_questioned_in_a_solid():
    assert codes(column(direction="-y")) == ["y_as_vertical"]
    field = {"distribution": "lognormal", "mean": 1, "cov": 0.1, "kernel": "gaussian", "length": 5}
    plan = {"domain": [[0, 1], [0, 1]]}
    for keys, is_questioned in (({"mean": "3 - y"}, True), (plan, True), (plan | {"axes": ["x", "y"]}, False)):
        cautions = BuiltProblem(study_of({"fields": {"F": field | keys}, "model": column("F")})).cautions()
        assert [caution.code for caution in cautions] == ["y_as_vertical"] * is_questioned


@pytest.mark.parametrize("code", PAIRS)
def test_a_model_draws_the_caution_and_its_neighbour_does_not(code):
    raising, quiet = PAIRS[code]
    assert codes(raising) == [code]
    assert codes(quiet) == []


@pytest.mark.parametrize(("share_of_euler", "percents"), [(0.2, [25]), (0.02, [])])
def test_a_slender_wall_bends_further_under_compression(share_of_euler, percents):
    """The sway grows by about 1 / (1 - P / P_cr), with P_cr = pi^2 E I / (4 L^2)."""
    pressure = share_of_euler * np.pi**2 * 30e9 * 0.2**2 / 12 / (4 * 5**2)
    wall = {
        "kind": "plane",
        "mesh": {"x": {"breaks": [0, 0.2], "cells": 1}, "y": {"breaks": [0, 5], "cells": 10}, "elements": "quadratic"},
        "materials": [{"E": 30e9, "nu": 0}],
        "supports": [{"at": "bottom", "fix": ["x", "y"]}],
        "loads": [{"pressure": pressure, "at": "top"}, {"pressure": 800, "at": "left"}],
        "outputs": {"sway": {"displacement": "x", "at": [0.1, 5]}},
    }
    cautions = model_of(wall).cautions([Sample({})])
    assert [float(caution.text.split(" %")[0].split()[-1]) for caution in cautions] == pytest.approx(percents, abs=2)


def strip(pressure, supports, analysis="strain", cells=20):
    """A steel strip or plate, 1 long and 0.006 thick, with its deflection and its stresses."""
    place = 0 if analysis == "axisymmetric" else 0.5
    return {
        "kind": "plane",
        "analysis": analysis,
        "mesh": {
            "x": {"breaks": [0, 1], "cells": cells},
            "y": {"breaks": [0, 0.006], "cells": 2},
            "elements": "quadratic",
        },
        "materials": [{"E": 210e9, "nu": 0.3}],
        "supports": [{"at": at, "fix": fix} for at, fix in supports],
        "loads": [{"pressure": pressure, "at": "top"}],
        "outputs": {
            "w": {"displacement": "-y", "at": [place, 0.003]},
            "bottom": {"stress": "xx", "at": [place, 0]},
            "middle": {"stress": "xx", "at": [place, 0.003]},
        },
    }


def theory_check(model):
    return model_of(model).check_theory(Sample({}), Sample({}), "")


CLAMPED = [("left", ["x", "y"]), ("right", ["x", "y"])]


@pytest.mark.parametrize("pressure", [1e3, 10e3, 60e3])
def test_a_clamped_strip_is_stiffened_by_its_tension(pressure):
    """With a cosine as its shape, the deflection a t solves a + 0.75 a^3 = p L^4 / (384 D t)."""
    linear = pressure / (384 * 210e9 * 0.006**4 / 12 / (1 - 0.3**2))
    amplitude = brentq(lambda a: a + 0.75 * a**3 - linear, 0, linear)
    check = theory_check(strip(pressure, CLAMPED, cells=40))
    assert check.effects["w"].change == pytest.approx(0.006 * (amplitude - linear), rel=0.1)
    tension = 210e9 / (1 - 0.3**2) * (np.pi * amplitude * 0.006 / 2) ** 2
    assert check.effects["middle"].change == pytest.approx(tension, rel=0.1)
    assert ("w" in [caution.about for caution in check.cautions()]) == (pressure > 1e3)


def test_a_clamped_circular_plate_is_stiffened_by_its_tension():
    """Timoshenko and Woinowsky-Krieger, section 97, give a + 0.488 a^3 = p R^4 / (64 D t), from one assumed shape."""
    linear = 1000 / (64 * 210e9 * 0.006**4 / 12 / (1 - 0.3**2))
    amplitude = brentq(lambda a: a + 0.488 * a**3 - linear, 0, linear)
    check = theory_check(strip(1000, CLAMPED[1:], "axisymmetric", cells=40))
    assert check.effects["w"].change == pytest.approx(0.006 * (amplitude - linear), rel=0.15)


@pytest.mark.parametrize(
    ("pressure", "supports"),
    [
        (1e3, CLAMPED[:1]),
        (10e3, [([0, 0.003], ["x", "y"]), ([1, 0.003], "y")]),
        (10e3, [("left", ["x", "y"]), ("right", "y")]),
    ],
)
def test_a_strip_that_is_free_to_shorten_draws_no_caution(pressure, supports):
    """It sags by 2 to 5 times its thickness, but gains no tension."""
    assert theory_check(strip(pressure, supports)).cautions() == []


@pytest.mark.parametrize(("modulus", "is_sure"), [("-3*y", False), ("1 - 3*y", True)])
def test_a_settlement_need_not_converge_where_the_modulus_falls_to_zero(modulus, is_sure):
    """The strain under a pressure p is p / (m z) at the depth z, whose integral from the surface is infinite."""
    column = {
        "kind": "plane",
        "mesh": {"x": {"breaks": [0, 1], "cells": 1}, "y": {"breaks": [-4, 0], "cells": 4}},
        "materials": [{"E": modulus, "nu": 0}],
        "supports": [{"at": "bottom", "fix": ["x", "y"]}],
        "loads": [{"pressure": 1, "at": "top"}],
        "outputs": {"w": {"displacement": "-y", "mean": "top"}},
    }
    assert model_of(column).is_sure_to_converge("w", Sample({})) == is_sure
