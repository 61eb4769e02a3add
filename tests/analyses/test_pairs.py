"""Features that meet, on problems with closed forms."""

import numpy as np
import pytest
import yaml
from helpers import NORMAL, Project, codes, study_of, summary_of, uniform
from scipy.special import ndtr

from stochfem.analyses.error_budget.probability_correction import beta_correction, estimate_quantile_curve
from stochfem.analyses.error_budget.records import MeshChanges, OutputChanges
from stochfem.core.errors import InputError
from stochfem.pipeline.planning.changes import find_changes
from stochfem.pipeline.planning.needs import Requests
from stochfem.pipeline.planning.plan import Plan
from stochfem.pipeline.solver import Solver
from stochfem.store.problems import StoredProblem
from stochfem.study.built import BuiltProblem


def formula(**outputs):
    return {"kind": "formula", "outputs": outputs}


def test_dropped_runs_without_a_surrogate_are_no_trusted_failures(tmp_path):
    study = {"inputs": {"a": uniform(0, 1)}, "model": formula(y="sqrt(a - 0.125)"), "failed_runs": "drop"}
    study |= {"surrogate": {"method": "none"}, "design": {"size": 256}, "reliability": [{"output": "y", "above": 2}]}
    summary = summary_of(study, tmp_path)
    (record,), (quoted,) = summary.outputs["y"].reliability, summary.outputs["y"].probabilities
    assert not record.trusted and not quoted.trusted
    assert record.interval[0] < 1e-3 and record.interval[1] > 0.125
    assert summary.outputs["y"].verdict.grade == "care"


def test_a_system_finds_the_failures_of_a_rare_discrete_value(tmp_path):
    """The value gives no sign of itself that subset simulation could follow, and holds most of the probability."""
    inputs = {"a": NORMAL, "n": {"distribution": "discrete", "values": [0, 1], "probabilities": [1 - 1e-3, 1e-3]}}
    events = [{"output": "first", "above": 4.5}, {"output": "second", "above": 0.5}]
    entry = {"name": "wall", "any": events, "methods": "subset", "using": "model", "samples": 500}
    study = {"inputs": inputs, "model": formula(first="a", second="n"), "reliability": [entry], "design": {"size": 8}}
    (quoted,) = summary_of(study | {"surrogate": {"method": "none"}}, tmp_path).systems["wall"].probabilities
    assert quoted.trusted
    assert quoted.pf == pytest.approx(1e-3 + ndtr(-4.5), rel=0.1)


def test_active_keeps_the_side_and_the_threshold_of_a_systems_only_mode(tmp_path):
    entry = {"name": "wall", "any": [{"output": "y", "above": 3}], "methods": "active"}
    study = {"inputs": {"a": NORMAL}, "model": formula(y="a"), "reliability": [entry], "design": {"size": 6}}
    (mode,) = summary_of(study, tmp_path).systems["wall"].modes
    assert (mode.side, mode.threshold, mode.pf) == ("above", 3, pytest.approx(ndtr(-3), rel=0.1))


def test_the_gradient_of_a_formula_whose_output_takes_the_name_of_a_defined_value():
    model = formula(w="1000*w", t="s") | {"define": {"w": "2*a", "s": "w**2"}}
    problem = BuiltProblem(study_of({"inputs": {"a": NORMAL}, "model": model}))
    slopes = problem.solve_with_gradients(problem.sample(np.array([[3.0]])))[1]
    assert (slopes["w"][0], slopes["t"][0]) == pytest.approx((2000, 24))


def test_sampled_indices_of_a_model_with_noise_draw_a_caution(tmp_path):
    (tmp_path / "model.py").write_text("def f(a, b, seed): return a + b + seed % 7")
    model = {"kind": "python", "function": "model.py:f", "outputs": "y"}
    study = {"inputs": {"a": NORMAL, "b": NORMAL}, "model": model, "sensitivity": {"samples": 16}}
    summary = summary_of(study | {"surrogate": {"method": "none"}, "design": {"size": 20}}, tmp_path)
    assert "noisy_indices" in [caution.code for caution in summary.cautions]


def test_a_named_constant_draws_the_cautions_of_its_number():
    mesh = {"x": {"breaks": [0, 1], "cells": 2}, "y": {"breaks": [0, 1], "cells": 2}}
    model = {"kind": "plane", "mesh": mesh, "supports": [{"at": "bottom", "fix": ["x", "y"]}]}
    model["outputs"] = {"s": {"displacement": "y", "at": [0, 1]}}
    layers = [{"E": 1, "nu": 0.499, "weight": -1, "bottom": 0.7}, {"E": 2, "nu": 0.3}]
    named = [{"E": "E", "nu": "nu", "weight": "w", "bottom": "h"}, layers[1]]
    inputs = {"E": uniform(1, 2), "nu": 0.499, "w": -1, "h": 0.7}
    problem = BuiltProblem(study_of({"inputs": inputs, "model": model | {"materials": named}}))
    assert [caution.code for caution in problem.cautions()] == codes(model | {"materials": layers}) != []


def test_a_finer_model_may_not_change_a_field(tmp_path):
    field = {"distribution": "normal", "mean": "h", "std": 1, "kernel": "gaussian", "length": 1, "domain": [0, 1]}
    study = {"inputs": {"h": 1}, "fields": {"E": field}, "model": formula(y="h*E(0.5)")}
    with pytest.raises(InputError, match="a field uses this"):
        summary_of(study | {"error_budget": {"finer": [{"inputs": {"h": 0.5}}]}}, tmp_path)


def test_constants_do_not_swell_the_requests_of_a_grid():
    def memory_with(constants):
        inputs = {"a": NORMAL} | dict.fromkeys(constants, 1)
        study = study_of({"inputs": inputs, "model": formula(y="a"), "design": {"method": "quadrature", "level": 3}})
        return Requests([study], [], 2, {}).amount("solve", "mem_mb")

    assert memory_with("bcdefghijklmno") == memory_with("")


@pytest.mark.slow
def test_a_variant_with_gradients_shares_its_solves_and_has_its_own_map_of_where_to_measure(tmp_path):
    (tmp_path / "model.py").write_text(
        "import numpy as np\n"
        "def f(E):\n"
        "    with open('calls', 'a') as calls: calls.write('.')\n"
        "    return {'y': np.sin(2 * E).sum(), 'dy/dE': 2 * np.cos(2 * E)}"
    )
    field = NORMAL | {"std": 0.3, "kernel": "gaussian", "length": 0.5, "domain": [0, 1], "terms": 4}
    model = {"kind": "python", "function": "model.py:f", "outputs": ["y"], "points": {"E": [0.1, 0.4]}}
    variants = {"slopes": {"design": {"gradients": True}}, "few": {"design": {"size": 8}}}
    project = Project(tmp_path, {"fields": {"E": field}, "model": model, "design": {"size": 24}, "variants": variants})
    project.run()
    assert len((tmp_path / "calls").read_text()) == 24
    assert len({path.read_bytes() for path in project.results.glob("study/**/next_E_y.png")}) == 3


def test_a_gradient_that_failed_at_a_stored_point_is_retried(tmp_path, monkeypatch):
    (tmp_path / "model.py").write_text(
        "import os\n"
        "def f(a):\n"
        "    mode = os.environ['MODE']\n"
        "    assert mode != 'broken'\n"
        "    return {'y': a**2} | ({'dy/da': 2 * a} if mode == 'slopes' else {})"
    )
    study = {"inputs": {"a": NORMAL}, "model": {"kind": "python", "function": "model.py:f", "outputs": ["y"]}}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    found = []
    for mode, retry in (("values", False), ("broken", False), ("slopes", False), ("slopes", True)):
        monkeypatch.setenv("MODE", mode)
        plan = Plan([tmp_path / "study.yaml"], tmp_path / "results")
        find_changes(plan, retry).apply(plan.store)
        with Solver(StoredProblem(plan.store.problem(plan.cases["study"].problem)), "design") as solver:
            runs = solver.runs_at(np.full((1, 1), 3.0), np.full((1, 1), 3.0), gradients=mode != "values")
        found.append((runs.outputs["y"][0], solver.solved))
    assert found == [(9, 1), (9, 1), (9, 0), (9, 1)]
    assert solver.gradients.runs.outputs["y"].tolist() == [[6]]


def test_form_on_a_system_searches_with_gradients(tmp_path):
    inputs = {f"x{i}": NORMAL for i in range(36)}
    model = formula(total=" + ".join(inputs), one="x0 - x1")
    events = [{"output": "total", "above": 18}, {"output": "one", "above": 3 * 2**0.5}]
    entry = {"name": "s", "any": events, "methods": "form", "using": "model", "restarts": 0}
    study = {"inputs": inputs, "model": model, "reliability": [entry], "surrogate": {"method": "none"}}
    calls = {}
    for gradients in (False, True):
        (folder := tmp_path / str(gradients)).mkdir()
        summary = summary_of(study | {"design": {"size": 4, "gradients": gradients}}, folder)
        record = summary.systems["s"].reliability[0]
        assert record.pf == pytest.approx(1 - ndtr(3) ** 2, rel=0.01)
        calls[gradients] = record.calls
    assert calls[True] < calls[False] - 2 * len(inputs)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("beta", [3.2, -3.2])
def test_a_surrogate_that_levels_off_past_the_runs_does_not_swell_a_correction(sign, beta):
    y = np.exp(0.2 * np.random.default_rng(0).standard_normal(100_000))
    base = y[:12, None]
    mesh = MeshChanges(base=base, changes=0.03 * base[None], alternatives=[], order=[2], divergent=[0], locks=False)
    spread = estimate_quantile_curve(np.where(np.abs(np.log(y)) < 0.4, y, y**0.5 * np.exp(0.2 * np.sign(y - 1))))
    found = beta_correction(OutputChanges(mesh=mesh), spread, (0.7, 1.45), sign, np.exp(0.2 * sign * beta), beta)
    assert found.mesh == pytest.approx(-sign * np.log(1.03) / 0.2, rel=0.05)
