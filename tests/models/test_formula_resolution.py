"""Jumps and narrow features of formulas within cells: which draw a caution, and its figures against closed forms."""

import re

import numpy as np
import pytest
from helpers import solve, study_of, summary_of, uniform

from stochfem.core.errors import InputError
from stochfem.models.elasticity.model import ElasticModel
from stochfem.study.built import BuiltProblem

# A square of side 10 below y = 0, in cells of size 1.
SQUARE = {"x": {"breaks": [0, 10], "cells": 10}, "y": {"breaks": [-10, 0], "cells": 10}}
FIELD = {"distribution": "lognormal", "cov": 0.2, "kernel": "matern32", "length": 20, "terms": 3}


def oedometer(pressure=1, mesh=SQUARE, outputs=(), **material):
    return {
        "kind": "plane",
        "mesh": mesh,
        "materials": [{"E": 1, "nu": 0} | material],
        "supports": [{"at": "bottom", "fix": "y"}, {"at": "left", "fix": "x"}, {"at": "right", "fix": "x"}],
        "loads": [{"pressure": pressure, "at": "top"}],
        "outputs": dict(outputs) or {"w": {"displacement": "-y", "mean": "top"}},
    }


def permeameter(*materials, left=(), **changes):
    return {
        "kind": "flow",
        "mesh": SQUARE,
        "materials": list(materials) or [{"K": 1}],
        "boundaries": [(dict(left) or {"head": 1}) | {"at": "left"}, {"head": 0, "at": "right"}],
        "outputs": {"q": {"value": "discharge", "at": "right"}},
    } | changes


def beam(pressure=1, **changes):
    return {
        "kind": "beam",
        "length": 10,
        "E": 1000,
        "I": 1,
        "supports": [{"at": 0, "fix": "y"}, {"at": 10, "fix": "y"}],
        "loads": [{"pressure": pressure}],
        "outputs": {"w": {"displacement": "-y", "at": 5}, "M": {"force": "moment", "at": 5}},
    } | changes


def slope(*materials, **changes):
    return {
        "kind": "collapse",
        "mesh": {"ground": [[0, 4], [10, 4], [16, 0], [26, 0]], "base": -4, "cells": 200},
        "materials": [{"c": 15, "phi": 20, "weight": 19} | material for material in materials or [{}]],
        "outputs": {"fs": {"value": "safety"}},
    } | changes


def unresolved(model, fields=(), mean=3, std=0.3):
    """The cautions on the formulas of a model, which may use the normal input a."""
    inputs = {"a": {"distribution": "normal", "mean": mean, "std": std}}
    problem = BuiltProblem(study_of({"inputs": inputs, "fields": dict(fields), "model": model}))
    return [caution for caution in problem.cautions() if caution.code == "unresolved_formula"]


def stated_change(caution):
    return float(re.search(r"changes \w+ by ([^,]+),", caution.text)[1])


@pytest.mark.parametrize(
    "model",
    [
        *(
            oedometer(E=modulus)
            for modulus in (
                "-a*y",
                "(-y)**0.3",
                "exp(-y)",
                "2 + sin(3*x)*cos(2*y)",
                "1 + x*(10 - x)",
                "max(1, -0.77*y)",
                "a*where(y < -3, 5, 1) - y",
                "1 + floor(-y)",
            )
        ),
        *(oedometer(load) for load in ("where(x < 3, a, 0)", "exp(-x**2)", "sqrt(max(0, 9 - x**2))")),
    ],
)
def test_a_smooth_formula_or_a_jump_on_a_line_of_the_mesh_is_quiet_without_any_solve(model, monkeypatch):
    monkeypatch.setattr(ElasticModel, "solve", None)
    assert unresolved(model) == []


@pytest.mark.parametrize(
    "model",
    [
        oedometer(E="where(y < -3.0001, 1000, 1)"),
        oedometer(E="where(hypot(x - 5.1, y + 5.1) < 0.01, 0.5, 1)"),
        oedometer("where(x < a, a - x, 0)"),
        permeameter({"K": "where(y < -7.3, 1, 100)", "bottom": -5}, {"K": "1 + sqrt(-5 - y)"}),
        permeameter({"K": 0.01, "bottom": "where(abs(x - 5) < 1, -8, -1)"}, {"K": 1}),
        permeameter(left={"head": "1 + y/20"}),
        beam(I="where(x < 3.33, 1, 1.2)"),
    ],
    ids=["rounded", "speck", "random kink", "outside its layer", "trench on lines", "linear head", "small step"],
)
def test_a_feature_that_cannot_matter_is_quiet(model):
    assert unresolved(model) == []


@pytest.mark.parametrize(
    ("model", "place", "change"),
    [
        # A seam adds its thickness times the change in compliance to the settlement, also if it straddles a mesh line.
        (oedometer(E="where(abs(y + 3.33) < 0.005, 0.01, 1)"), "y = -3.3", 0.01 * 99),
        (oedometer(E="where(abs(y + 3) < 0.0005, 0.001, 1)"), "y = -", 0.001 * 999),
        (oedometer(E="1/(1 + 100*exp(-((y + 3.4)/0.01)**2))"), "y = -3.", np.sqrt(np.pi)),
        # The Gauss points give the cell with the jump the mean modulus 3.
        (oedometer(E="where(y < -3.3, 5, 1)"), "y = -3.", 0.3 + 0.7 / 5 - 1 / 3),
        (oedometer(E="3 - 2*tanh((y + 3.5)/0.001)"), "y = -3.", 0.5 + 0.5 / 5 - 1 / 3),
        # The mean settlement of the square is the resultant of the pressure, by Betti's theorem.
        (oedometer("1 + where(abs(x - 1.33) < 0.005, 100, 0)"), "x = 1.3", 1),
        (oedometer(weight="where(abs(y + 3.5) < 0.005, 100, 0)"), "y = -3.", 6.5),
        (permeameter({"K": "where(abs(x - 3.33) < 5e-5, 1e-5, 1)"}), "x = 3.33", 0.5),
        (permeameter({"K": "where(abs(y + 3.33) < 0.005, 1001, 1)"}), "y = -3.3", 1),
        (permeameter(left={"inflow": "1 + where(abs(y + 3.3) < 0.005, 100, 0)"}), "y = -3.", 1),
        # The unit-load integral over the notch.
        (beam(I="where(abs(x - 3.33) < 0.005, 0.01, 1)"), "x = 3.3", 0.99 * 3.33**2 * 6.67 / 4000),
    ],
)
def test_the_caution_gives_the_place_and_the_error_of_the_closed_form(model, place, change):
    (caution,) = unresolved(model)
    assert f"near {place}" in caution.text
    assert stated_change(caution) == pytest.approx(change, rel=0.07)


@pytest.mark.parametrize(
    "model",
    [
        oedometer(E="where(abs(y + 0.3*x + 2) < 0.005, 0.01, 1)"),
        oedometer(E="where(abs(hypot(x, y) - 4) < 0.005, 0.01, 1)", mesh=SQUARE | {"elements": "quadratic"}),
        oedometer(E="where(y % 1.1 < 0.01, 0.01, 1)"),
        oedometer(E="where(abs(y + 0.3) < 0.005, 1e-4, -y)"),
        oedometer(E="where(abs(y + 3.3) < 0.001, 0, 1)"),
        permeameter({"K": 1, "anisotropy": "where(abs(x - 3.3) < 0.005, 1e-4, 1)", "angle": 90}),
        permeameter(left={"head": "where(abs(y + 3.5) < 0.1, 10, 1)"}),
        permeameter({"K": 1e-4, "bottom": "where(abs(x - 5.4) < 0.01, -8, -1)"}, {"K": 1}),
        beam("where(x < 3.33, 1, 0)", cells=4),
    ],
    ids=["oblique", "ring", "laminae", "on a gradient", "crack", "anisotropy", "head", "trench", "partial load"],
)
def test_other_features_draw_the_caution_on_every_output(model):
    assert [caution.about for caution in unresolved(model)] == [None]


def test_features_in_too_many_cells_draw_the_caution_without_a_trial(monkeypatch):
    monkeypatch.setattr("stochfem.numerics.fem.subdivision._MOST_CELLS", 2)
    (caution,) = unresolved(beam(I="2 + sin(1000*x)"))
    assert "other cells are like it" in caution.text


def test_a_notch_changes_the_deflection_but_not_a_statically_determinate_moment():
    assert [caution.about for caution in unresolved(beam(I="where(abs(x - 3.33) < 0.005, 0.01, 1)"))] == ["w"]


def test_a_small_inclusion_changes_only_the_stress_that_is_taken_at_it():
    outputs = {
        "w": {"displacement": "-y", "mean": "top"},
        "peak": {"stress": "mises", "largest": "mesh"},
        "far": {"stress": "yy", "at": [8.5, -8.5]},
    }
    model = oedometer(E="where(hypot(x - 3.4, y + 5.4) < 0.005, 10, 1)", outputs=outputs)
    assert [caution.about for caution in unresolved(model)] == ["peak"]


def test_the_datum_of_a_head_hides_no_error():
    boundaries = [{"head": "297 + a", "at": "left"}, {"head": 290, "at": "right"}]
    outputs = {"h": {"value": "head", "at": [3, -5]}}
    model = permeameter({"K": "where(abs(x - 5.3) < 0.005, 0.01, 1)"}, boundaries=boundaries, outputs=outputs)
    (caution,) = unresolved(model)
    assert stated_change(caution) == pytest.approx(3 - 30 / 10.99, rel=0.05)


@pytest.mark.parametrize("pressure", ["where(x < a, 1, 0)", "clip(10000*(a - x), 0, 1)", "exp(-((x - a)/0.001)**2)"])
def test_a_jump_at_a_random_place_draws_the_caution_on_any_mesh_and_a_wide_ramp_does_not(pressure):
    (caution,) = unresolved(beam(pressure, cells=500))
    assert "Its place is random" in caution.text
    assert unresolved(beam("clip(0.5 + (a - x)/0.1, 0, 1)", cells=500)) == []


def test_a_contrast_that_is_nil_at_the_means_is_found():
    assert unresolved(oedometer(E="where(abs(y + 3.3) < 0.05, 10**(3 - a), 1)"), std=5)


def test_the_mean_of_a_field_is_checked_and_its_random_part_is_not():
    (caution,) = unresolved(oedometer(E="F"), {"F": FIELD | {"mean": "where(abs(y + 3.33) < 0.005, 0.01, 1)"}})
    assert stated_change(caution) == pytest.approx(0.99, rel=0.07)
    assert unresolved(oedometer(E="F"), {"F": FIELD | {"mean": "1 - y"}}) == []
    assert unresolved(oedometer(E="where(F > 1, 2, 1) - y"), {"F": FIELD | {"mean": 1}}) == []
    assert unresolved(oedometer(E="where(y < -F, 2, 1)"), {"F": FIELD | {"mean": 3}})


def test_breaks_make_a_stepped_beam_exact():
    results = solve(beam(I="where(x < 3.33, 1, 20)", breaks=[3.33], cells=4))
    # The unit-load integral of x^2 (10 - x) / 4 over the left part, which is 20 times as flexible as the rest.
    left = (10 * 3.33**3 / 3 - 3.33**4 / 4) / 4
    assert results["w"] == pytest.approx((5e4 / 384 + 19 * left) / 20_000)
    with pytest.raises(InputError, match="outside the beam"):
        solve(beam(breaks=[11]))


@pytest.mark.slow
def test_lines_of_the_mesh_at_the_edges_of_a_seam_end_the_caution():
    def footing(y):
        return {
            "kind": "collapse",
            "mesh": {"x": {"breaks": [-8, 8], "cells": 12}, "y": y},
            "materials": [{"c": "1 + 29*clip((abs(y + 1.05) - 0.05)*1000, 0, 1)"}],
            "footing": {"x": [-1, 1]},
            "outputs": {"q": {"value": "bearing"}},
        }

    assert unresolved(footing({"breaks": [-4, 0], "cells": 5}))
    assert unresolved(footing({"breaks": [-4, -1.1, -1, 0], "cells": [4, 1, 3]})) == []


@pytest.mark.slow
def test_a_weak_seam_in_a_slope_draws_the_caution_and_a_layer_of_its_own_does_not():
    ramp = "clip((abs(y + 1.05) - 0.05)*1000, 0, 1)"
    on_cohesion, on_friction = unresolved(slope({"c": f"5*a*{ramp}", "phi": f"10 + 10*{ramp}"}))
    assert "'c' of material 1" in on_cohesion.text
    assert "'phi' of material 1" in on_friction.text
    assert float(re.search(r"near y = (\S+)", on_cohesion.text)[1]) == pytest.approx(-1.05, abs=0.06)
    assert unresolved(slope({"c": "5*a - y", "bottom": -1}, {"c": 0, "phi": 10, "bottom": -1.1}, {})) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "count"),
    [
        (slope(loads=[{"pressure": "where(abs(x - 8.3) < 0.02, 2000, 0)", "at": "top"}]), 1),
        (slope(water="where(abs(x - 13.1) < 0.5, 2, -4)"), 1),
        (slope({"c": 1, "phi": 15, "bottom": "where(abs(x - 13.1) < 0.02, -2, 10)"}, {}), 1),
        (slope({"c": "10 + 3*max(0, 2.2 - y)"}, water="clip(2 - (x - 10)/3, 0, 2)"), 0),
    ],
    ids=["line load", "water", "trench", "kinks"],
)
def test_the_loads_the_water_and_the_layers_of_a_slope(model, count):
    assert len(unresolved(model)) == count


@pytest.mark.slow
@pytest.mark.parametrize("depth", [3.03, 3.29, 3.47, 3.61, 3.9])
def test_the_interval_covers_a_jump_that_is_too_small_for_a_caution(tmp_path, depth):
    """In an oedometer, the settlement is the pressure times the sum of each layer's thickness over its modulus.

    Without a caution, the jump can change it by 1 % either way at most.
    """
    model = oedometer("q", E=f"where(y > -{depth}, 1, 1.1)")
    summary = summary_of({"inputs": {"q": uniform(1, 3)}, "model": model, "design": {"size": 8}}, tmp_path)
    assert summary.cautions == []
    low, high = summary.outputs["w"].budget.mean.interval
    assert low < 2 * (depth + (10 - depth) / 1.1) < high < 1.02 * low


def solid_oedometer(pressure=1, **material):
    """The oedometer as a cube of side 10, in cells of size 2.5."""
    plan = {"breaks": [0, 10], "cells": 4}
    rollers = {"left": "x", "right": "x", "front": "y", "back": "y", "bottom": "z"}
    return oedometer(pressure, {"x": plan, "y": plan, "z": {"breaks": [-10, 0], "cells": 4}}, **material) | {
        "kind": "solid",
        "supports": [{"at": side, "fix": axis} for side, axis in rollers.items()],
        "outputs": {"w": {"displacement": "-z", "mean": "top"}},
    }


@pytest.mark.parametrize(
    ("keys", "missed"),
    [
        ({"E": "where(abs(z + 3.75) < 0.05, 0.01, 1)"}, 0.1 * 99),
        ({"pressure": "where((x - 3.1)**2 + (y - 3.1)**2 < 0.04, 1000, 1)"}, 999 * np.pi * 0.04 / 10),
        ({"weight": "where((x - 3.7)**2 + (y - 3.7)**2 + (z + 3.75)**2 < 0.09, 5000, 0)"}, 565.5 * 6.25 / 100),
    ],
)
def test_a_seam_a_patch_and_a_ball_that_the_points_of_a_solid_miss(keys, missed):
    """In an oedometer with E = 1, the settlement that each adds follows from statics."""
    [caution] = unresolved(solid_oedometer(**keys))
    assert stated_change(caution) == pytest.approx(missed, rel=0.35)


@pytest.mark.parametrize(
    "keys", [{"E": "where(z < -5, 3, 1)"}, {"E": "0.1 - a * z"}, {"pressure": "where(x < 5, 2, 0) * (1 + y)"}]
)
def test_a_solid_resolves_smooth_formulas_and_jumps_between_its_cells(keys):
    assert not unresolved(solid_oedometer(**keys))
