"""Limit analysis against Prandtl's, Martin's and Chen's values, and against its own invariants."""

import numpy as np
import pytest
import yaml
from helpers import NORMAL, codes, study_of, summary_of

from stochfem.core.errors import InputError, RunFailed
from stochfem.models.collapse import bounds
from stochfem.numerics.limit_analysis.ground import Ground
from stochfem.numerics.limit_analysis.triangles import refine_adaptively, triangle_areas
from stochfem.study.built import BuiltProblem

SLOPE = {"ground": [[0, 10], [12, 10], [32, 0], [40, 0]], "base": -3}
LEVEL = {"ground": [[-12, 0], [12, 0]], "base": -6}
FOOTING = {"footing": {"x": [-1, 1]}}


def problem_of(mesh, materials, cells=300, inputs=None, fields=None, adapt=True, **keys):
    """Return a collapse problem with one output, y. Without `adapt` it keeps its first, coarse mesh."""
    outputs = {"y": {"value": "bearing" if "footing" in keys else "safety"}}
    mesh = mesh | {"cells": cells} if "ground" in mesh else mesh
    model = {"kind": "collapse", "mesh": mesh, "materials": yaml.safe_load(f"[{materials}]"), "outputs": outputs} | keys
    problem = BuiltProblem(study_of({"inputs": inputs or {"u": NORMAL}, "fields": fields or {}, "model": model}))
    # No random runs, for speed.
    problem.model.draws = 0
    problem.prepared = problem.model.prepare(problem.at_means(), []) if adapt else {}
    return problem


def value_of(*arguments, **keys):
    problem = problem_of(*arguments, **keys)
    return problem.model.solve(problem.at_means())["y"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mesh", "materials", "keys", "exact"),
    [
        (LEVEL, "{c: 1, phi: 20}", FOOTING, 14.835),
        (LEVEL, "{phi: 20}", FOOTING | {"loads": [{"pressure": 1, "at": "top"}]}, 6.399),
        (LEVEL, "{phi: 30, weight: 1}", {"footing": {"x": [-1, 1], "rough": False}}, 7.65),
        (LEVEL, "{c: 1}", {"loads": [{"pressure": 1, "at": {"group": "top", "x": [-1, 1]}}]}, 2 + np.pi),
        ({"ground": [[0, 1], [2, 1], [2, 0]], "base": 0}, "{c: 1, weight: 1}", {}, 3.776),
        (SLOPE, "{phi: 35, weight: 20}", {}, 2 * np.tan(np.radians(35))),
    ],
)
def test_bounds_enclose_the_exact_value(mesh, materials, keys, exact, monkeypatch):
    monkeypatch.setattr(bounds, "_MOST_CELLS", 900)
    problem = problem_of(mesh, materials, 700, **keys)
    result = problem.model.strict_bounds(problem.at_means())["y"]
    assert 0.75 * exact < result.lower <= exact <= result.upper < 1.15 * exact
    assert result.value == pytest.approx(exact, rel=0.08)


def test_a_drowned_slope_is_a_buoyant_one_in_any_unit_and_place():
    dry = value_of(SLOPE, "{c: 10, phi: 20, weight: 10.19}")
    assert value_of(SLOPE, "{c: 10, phi: 20, weight: 20}", water=12) == pytest.approx(dry, rel=1e-4)
    moved = {"ground": (1000 * np.array(SLOPE["ground"]) + [5e8, 3e5]).tolist(), "base": 2.97e5}
    assert value_of(moved, "{c: 0.01, phi: 20, weight: 1.019e-5}") == pytest.approx(dry, rel=1e-4)


def test_a_rectangle_with_a_weak_region_is_like_a_layer():
    mesh = {"x": {"breaks": [-5, 5], "cells": [10]}, "y": {"breaks": [-3, 0], "cells": [4]}}
    layered = value_of(mesh, "{c: 2, bottom: -0.6}, {c: 1}", **FOOTING)
    assert 2 + np.pi < layered < 2 * (2 + np.pi)
    assert value_of(mesh, "{c: 2}, {c: 1, region: {y: [-3, -0.6]}}", **FOOTING) == pytest.approx(layered, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"footing": {"x": [8, 11]}}])
def test_gradients_against_differences(keys):
    means = {"c2": 14, "gamma": 19, "level": 3.3, "table": 5, "q": 12}
    field = {"distribution": "beta", "mean": 22, "std": 3, "lower": 10, "upper": 40, "kernel": "gaussian", "length": 9}
    problem = problem_of(
        SLOPE,
        "{c: 18, phi: phi, weight: gamma, bottom: level}, {c: c2, phi: 20, weight: 20}",
        adapt=False,
        inputs={name: NORMAL | {"mean": mean} for name, mean in means.items()},
        fields={"phi": field | {"terms": 3}},
        water={"level": [[0, "table"], [32, 0]]},
        loads=[{"pressure": "q", "at": {"group": "top", "x": [2, 12]}}],
        **keys,
    )
    x = problem.joint.means + 0.3
    gradient = problem.solve_with_gradients(problem.sample(x))[1]["y"]
    for i in range(len(means) + 1):
        ahead, behind = (problem.model.solve(problem.sample(x + h * np.eye(len(x))[i]))["y"] for h in (0.1, -0.1))
        assert gradient[i] == pytest.approx((ahead - behind) / 0.2, rel=0.05, abs=0.003 * np.abs(gradient).max())


def test_ground_that_cannot_stand_or_cannot_fail():
    assert value_of(SLOPE, "{c: 1, phi: 15, weight: 20}") < 0.8
    with pytest.raises(RunFailed, match="fails by itself"):
        value_of(SLOPE, "{c: 1, phi: 15, weight: 20}", footing={"x": [2, 4]}, adapt=False)
    with pytest.raises(RunFailed, match="no finite capacity"):
        value_of(LEVEL, "{c: 1, phi: 20}", footing={"x": [-12, 12]}, adapt=False)
    with pytest.raises(RunFailed, match="nothing makes this ground fail"):
        value_of(LEVEL, "{c: 1, phi: 20, weight: 20}", adapt=False)


@pytest.mark.parametrize(
    ("ground", "footing", "is_near"),
    [([[-2, 0], [2, 0]], [-1, 1], True), ([[-8, 0], [8, 0]], [-1, 1], False), ([[0, 0], [8, 0]], [0, 1], False)],
)
def test_a_mechanism_at_a_side(ground, footing, is_near):
    cautions = problem_of({"ground": ground, "base": -4}, "{c: 1}", footing={"x": footing}).cautions()
    assert ("mechanism_at_side" in [caution.code for caution in cautions]) == is_near


@pytest.mark.parametrize(
    ("mesh", "keys", "words"),
    [
        ({"ground": [[0, 5], [5, 5], [4, 0], [9, 0]], "base": -1}, {}, r"turns back at \(4, 0\)"),
        (SLOPE | {"base": 3}, {}, "lower the base"),
        (SLOPE, {"footing": {"x": [10, 14]}}, "not level"),
        (SLOPE, {"footing": {"x": [39, 41]}}, "spans x from 0 to 40"),
        (SLOPE, {"supports": [{"at": [0, -3], "fix": "x"}]}, "flows past a point"),
    ],
)
def test_refusals(mesh, keys, words):
    with pytest.raises(InputError, match=words):
        problem_of(mesh, "{c: 10, weight: 20}", **keys)


@pytest.mark.parametrize("seed", range(12))
def test_any_profile_is_filled_exactly(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 30)
    steps = rng.choice([0.05, 1, 8], count) * np.where(np.arange(count) % 3 == 1, rng.integers(2, size=count), 1)
    profile = np.column_stack([np.r_[0, np.cumsum(steps)], 1 + np.abs(np.cumsum(rng.normal(size=count + 1)))])
    mesh = Ground(profile, 0, np.sort(rng.uniform(0, profile[-1, 0], (1, 2))), 0.4).mesh(400)
    mesh = refine_adaptively(mesh, rng.random(len(mesh.cell_boxes)), 900)
    assert triangle_areas(mesh).min() > 0
    assert triangle_areas(mesh).sum() == pytest.approx(np.trapezoid(*profile.T[::-1]), rel=1e-6)
    outline = np.hypot(*np.diff(profile, axis=0).T).sum() + profile[-1].sum() + profile[0, 1]
    assert np.linalg.norm(np.diff(mesh.points[mesh.boundary], axis=1), axis=2).sum() == pytest.approx(outline, rel=1e-6)


def test_a_study_has_bounds_and_a_mesh_error_without_finer_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(bounds, "_MOST_CELLS", 900)
    monkeypatch.setattr("stochfem.models.collapse.model.MAX_REFINED_TRIANGLES", 0)
    model = {"kind": "collapse", "mesh": LEVEL | {"cells": 250}, "materials": [{"c": "c"}], **FOOTING}
    study = {
        "inputs": {"c": {"distribution": "lognormal", "mean": 10, "cov": 0.2}},
        "model": model | {"outputs": {"q": {"value": "bearing"}}},
        "design": {"size": 8},
    }
    output = summary_of(study, tmp_path).outputs["q"]
    exact = 10 * (2 + np.pi)
    assert output.bounds.lower < exact < output.bounds.upper
    assert output.budget.mean.mesh < 0 and output.budget.mean.interval[0] < exact < output.budget.mean.interval[1]


def test_bounds_do_not_excuse_a_mesh_that_is_coarse_for_a_field(tmp_path, monkeypatch):
    monkeypatch.setattr(bounds, "_MOST_CELLS", 400)
    field = {"distribution": "lognormal", "mean": 10, "cov": 0.2, "kernel": "gaussian", "length": 0.5, "terms": 20}
    mesh = {"x": {"breaks": [-4, 4], "cells": 8}, "y": {"breaks": [-3, 0], "cells": 3}}
    model = {"kind": "collapse", "mesh": mesh, "materials": [{"c": "c"}], **FOOTING}
    study = {"fields": {"c": field | {"axes": ["y"]}}, "model": model | {"outputs": {"q": {"value": "bearing"}}}}
    summary = summary_of(
        study | {"design": {"size": 3}, "surrogate": {"method": "none"}, "error_budget": False}, tmp_path
    )
    assert summary.outputs["q"].budget.mean.mesh < 0
    assert "mesh_coarse_for_field" in [caution.code for caution in summary.cautions]


def test_a_thin_seam_at_a_random_level_is_not_lost():
    seam = "{{c: 10, phi: 25, weight: 20, bottom: {0}}}, {{phi: 10, weight: 20, bottom: {0} - 0.05}}, {{c: 90}}"
    random = value_of(SLOPE, seam.format("z"), 500, inputs={"z": NORMAL | {"mean": 1}})
    assert random == pytest.approx(value_of(SLOPE, seam.format(1), 500), rel=0.02)


@pytest.mark.parametrize(("level", "is_dry"), [(-7, True), (-5, False), ([[-12, -8], [12, -2]], False)])
def test_water_below_the_base_draws_a_caution(level, is_dry):
    problem = problem_of(LEVEL, "{c: 1, weight: 20}", water={"level": level}, adapt=False, **FOOTING)
    assert ("dry_ground" in [caution.code for caution in problem.cautions()]) == is_dry


@pytest.mark.parametrize(
    ("soil", "draws_caution"),
    [
        ("{c: 30, weight: 19}", False),
        ("{c: 30e3, weight: 19e3}", False),
        ("{c: 0.1, phi: 35, weight: 19}", False),
        ("{c: 30e3, weight: 19}", True),
        ("{c: 30, weight: 19e3}", True),
        ("{c: 40, phi: 25, weight: 19e3}", True),
        ("{c: 5e3, weight: 20}", True),
        ("{c: 30, weight: 19, bottom: 0}, {c: 10e3, weight: 26}", False),
        ("{c: 30, weight: 19e3, bottom: 0}, {c: 50e3, weight: 19e3}", True),
    ],
)
def test_a_cohesion_in_another_unit_than_the_weight_draws_a_caution(soil, draws_caution):
    model = {"kind": "collapse", "mesh": SLOPE | {"cells": 200}, "materials": yaml.safe_load(f"[{soil}]")}
    assert ("cohesion_unit" in codes(model | {"outputs": {"y": {"value": "safety"}}})) == draws_caution


@pytest.mark.slow
def test_the_caution_on_a_footing_at_a_crest_gives_what_a_free_one_carries():
    """On weightless clay that is c (2 + pi - 2 beta), for a slope of beta radians."""
    crest = {"ground": [[-15, 10], [0, 10], [5.7735, 0], [20, 0]], "base": -5}
    (caution,) = problem_of(crest, "{c: 50 + 0*u}", 600, footing={"x": [-2, 0]}).cautions()
    free_pressure = float(caution.text.partition("would be ")[2].partition(",")[0])
    assert (caution.code, caution.about) == ("restrained_footing", "y")
    assert free_pressure == pytest.approx(50 * (2 + np.pi - 2 * np.pi / 3), rel=0.05)
