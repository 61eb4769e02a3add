"""The error budget against closed forms."""

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import NORMAL, Project, command, summary_of, uniform
from scipy import stats

from stochfem.analyses.context import ModelVariant
from stochfem.analyses.error_budget.convergence import extrapolate
from stochfem.analyses.error_budget.schedule import LevelCost, Scheduler
from stochfem.core.errors import InputError
from stochfem.report.terminal import case_text

LOGNORMAL = {"distribution": "lognormal", "mean": 1, "cov": 0.2}
QUICK = {"design": {"size": 20}, "surrogate": {"method": "lar", "logarithm": True, "degree": 4}}
LOG_STD = np.sqrt(np.log(1.04))
# The distribution of 1 / E.
COMPLIANCE = stats.lognorm(LOG_STD, scale=np.exp(LOG_STD**2 / 2))


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    monkeypatch.setattr("stochfem.analyses.statistics.outputs.SAMPLES", 100_000)
    monkeypatch.setattr("stochfem.analyses.statistics.intervals._POINTS_RANGE", (4000, 4000))


def codes(summary):
    return [caution.code for caution in summary.cautions]


def holds(estimate, truth):
    """Return whether an estimate's interval holds the true value."""
    return estimate.interval[0] <= truth <= estimate.interval[1]


def plane(x, y, **keys):
    """Return the study of a rectangle with a lognormal E. Each of x and y is [start, end, cells]."""
    mesh = {"x": {"breaks": x[:2], "cells": x[2]}, "y": {"breaks": y[:2], "cells": y[2]}} | keys.pop("mesh", {})
    model = {"kind": "plane", "mesh": mesh, "materials": [{"E": "E", "nu": keys.pop("nu", 0.3)}]}
    return {"inputs": {"E": LOGNORMAL}, "model": model | keys} | QUICK


def bending(along, across, **mesh):
    """Return the study of a beam under a constant moment, whose axis moves by x^2 / (2 E)."""
    return plane(
        [0, 4, along],
        [-0.5, 0.5, across],
        mesh=mesh,
        analysis="stress",
        supports=[{"at": "left", "fix": "x"}, {"at": [0, 0], "fix": "y"}],
        loads=[{"traction": ["y", 0], "at": "right"}],
        outputs={"tip": {"displacement": "-y", "at": [4, 0]}, "axis": {"displacement": "-y", "along": {"y": 0}}},
    ) | {"reliability": [{"output": name, "above": float(8 * COMPLIANCE.isf(0.01))} for name in ("tip", "axis")]}


@pytest.mark.parametrize("order", [0.7, 1, 2, 4])
def test_a_power_of_the_step_is_extrapolated_exactly_from_few_fine_runs(order):
    exact, error = np.random.default_rng(0).uniform(1, 2, (2, 12, 1))
    mesh = extrapolate([(exact + error / 2 ** (order * k))[:runs] for k, runs in enumerate([12, 12, 2])], [])
    assert mesh.base + mesh.changes[0] == pytest.approx(exact)
    assert (mesh.order[0], mesh.divergent[0]) == (pytest.approx(order), 0)


@pytest.mark.parametrize("sizes", [[12, 12, 5, 2], [12, 12, 1], [12, 12, 12, 12]])
def test_a_quadratic_sequence_may_have_fewer_runs_on_its_finer_levels(sizes):
    exact = np.random.default_rng(0).uniform(1, 2, (12, 1))
    linear = [exact * (1 - 0.5 / 2**k) for k in range(3)]
    levels = [linear[0], *(exact * (1 - 0.02 / 4**k) for k in range(3))]
    mesh = extrapolate(linear, [level[:size] for level, size in zip(levels, sizes, strict=False)])
    assert mesh.base + mesh.changes[0] == pytest.approx(exact, rel=1e-9 if len(sizes) > 3 else 0.005)


def test_the_cost_stays_within_its_limit_and_a_level_that_is_too_expensive_is_left_out():
    for run, design_runs in np.random.default_rng(0).uniform([-4, 5], [1, 2000], (50, 2)):
        scheduler = Scheduler(
            lambda level, run=run: LevelCost(0.1, 10**run * 12**level.refinements, 0), int(design_runs), True
        )
        scheduler.add_pilot(12)
        scheduler.add_refinement_sequence(12, quadratic=False)
        scheduler.add_field_pairs(12, [ModelVariant(refinements=1)])
        assert scheduler.spent <= max(20, design_runs * 10**run) * (1 + 1e-12)
    scheduler = Scheduler(lambda level: LevelCost(0, 10 * 12**level.refinements, 0), 20, False)
    scheduler.add_pilot(12)
    assert list(scheduler.entries()) == []


def test_a_coarse_mesh_is_corrected_and_the_line_that_it_names_ends_the_caution(tmp_path):
    summary = summary_of(bending(8, 2), tmp_path)
    for output in summary.outputs.values():
        budget = output.budget
        (quoted,) = output.probabilities
        (record,) = output.reliability
        exact = 8 if budget.component is None else ((budget.component - 1) / 2) ** 2 / 2
        assert holds(budget.mean, exact * COMPLIANCE.mean())
        assert holds(budget.std, exact * COMPLIANCE.std())
        assert budget.std.best == pytest.approx(exact * COMPLIANCE.std(), rel=0.02)
        assert (budget.largest, budget.order) == ("mesh", pytest.approx(2, abs=0.2))
        assert record.pf < 0.005
        assert (quoted.pf, record.trusted) == (pytest.approx(0.01, rel=0.15), False)
        assert holds(quoted, 0.01)
    assert "Accurate" not in case_text("", summary)
    assert "mesh_error" in codes(summary)
    line = yaml.safe_load(summary.outputs["tip"].budget.change.split("'")[1])
    assert "mesh_error" not in codes(summary_of(bending(8, 2, **line), tmp_path))


def test_an_exact_mesh_is_accurate_and_draws_no_caution(tmp_path):
    study = bending(2, 2, elements="quadratic")
    del study["model"]["outputs"]["axis"], study["reliability"]
    summary = summary_of(study, tmp_path)
    assert (codes(summary), summary.outputs["tip"].budget.mean.mesh) == ([], pytest.approx(0, abs=1e-7))
    assert "Accurate" in case_text("", summary)
    off = summary_of(study | {"error_budget": False}, tmp_path)
    assert off.outputs["tip"].budget.mean.mesh is None
    assert "Accurate" not in case_text("", off)


def test_locked_cells_take_their_reference_from_quadratic_ones(tmp_path):
    """Lame's cylinder."""
    study = plane(
        [1, 3, 8],
        [0, 0.25, 1],
        nu=0.499,
        analysis="axisymmetric",
        supports=[{"at": "top", "fix": "y"}, {"at": "bottom", "fix": "y"}],
        loads=[{"pressure": 1, "at": "left"}],
        outputs={"u": {"displacement": "x", "at": [1, 0]}},
    )
    summary = summary_of(study, tmp_path)
    output = summary.outputs["u"]
    exact = 1.499 * 9.002 / 8 * COMPLIANCE.mean()
    assert output.mean < 0.7 * exact
    assert output.budget.mean.best == pytest.approx(exact, rel=0.01)
    assert (codes(summary), "elements: quadratic" in summary.warnings[0]) == (["mesh_error"], True)


def test_a_point_force_and_a_clamped_corner_have_no_limit_and_their_neighbours_have(tmp_path):
    study = plane(
        [0, 2, 4],
        [0, 2, 4],
        nu=0.4,
        supports=[{"at": "bottom", "fix": ["x", "y"]}],
        loads=[{"force": [0, -1], "at": [1, 2]}],
        outputs={
            "under": {"displacement": "-y", "at": [1, 2]},
            "corner": {"stress": "yy", "at": [0, 0], "scale": -1},
            "inside": {"displacement": "-y", "at": [1, 1]},
        },
    )
    study["inputs"]["p"] = LOGNORMAL
    study["model"]["loads"][0]["force"][1] = "-p"
    summary = summary_of(study | {"reliability": [{"output": "under", "above": 2}]}, tmp_path)
    assert [caution.about for caution in summary.cautions if caution.code == "no_limit"] == ["under", "corner"]
    assert [output.budget.mean.best is None for output in summary.outputs.values()] == [True, True, False]
    assert not summary.outputs["under"].probabilities[0].trusted


def test_the_dropped_terms_of_a_field_at_a_point(tmp_path):
    field = LOGNORMAL | {"kernel": "exponential", "length": 0.2, "terms": 3, "domain": [0, 1]}
    study = {"fields": {"E": field}, "model": {"kind": "formula", "outputs": {"y": "1/E(0.4)"}}} | QUICK
    summary = summary_of(study | {"reliability": [{"output": "y", "above": float(COMPLIANCE.isf(0.001))}]}, tmp_path)
    output = summary.outputs["y"]
    assert output.std < 0.85 * COMPLIANCE.std()
    assert holds(output.budget.mean, COMPLIANCE.mean())
    assert holds(output.budget.std, COMPLIANCE.std())
    assert holds(output.probabilities[0], 0.001)
    assert (codes(summary), output.budget.mean.mesh) == (["field_error"], 0)
    field |= yaml.safe_load(output.budget.change.split("'")[1])
    assert "field_error" not in codes(summary_of(study | {"design": {"size": 3 * field["terms"]}}, tmp_path))


USER_STUDY = {
    "inputs": {"a": uniform(1, 2), "h": 0.5},
    "model": {"kind": "python", "function": "m.py:f", "outputs": "y"},
    "design": {"size": 20},
    "surrogate": {"method": "lar"},
}
FINER = {"error_budget": {"finer": [{"inputs": {"h": 0.25}}, {"inputs": {"h": 0.125}}]}}


def with_finer_formula(formula):
    """Return the study with its finer models, and with a formula that needs no process of its own."""
    return USER_STUDY | FINER | {"model": {"kind": "formula", "outputs": {"y": formula}}}


def write_model(folder, body):
    (folder / "m.py").write_text(f"def f(a, h):\n    open('calls', 'a').write('.')\n    return {body}\n")


def test_a_users_solver_is_run_again_only_when_asked_and_its_finer_runs_are_used_again(tmp_path):
    write_model(tmp_path, "a * (1 + h**2)")
    summary = summary_of(USER_STUDY, tmp_path)
    assert (summary.outputs["y"].budget.mean.mesh, codes(summary)) == (None, [])
    assert (tmp_path / "calls").stat().st_size == 20
    budget = summary_of(USER_STUDY | FINER, tmp_path).outputs["y"].budget
    assert (budget.mean.best, budget.std.best, budget.order) == pytest.approx((1.5, 12**-0.5, 2))
    summary_of(USER_STUDY | {"inputs": USER_STUDY["inputs"] | {"h": 0.25}}, tmp_path)
    assert (tmp_path / "calls").stat().st_size == 20 + 24 + 8


@pytest.mark.parametrize(
    ("formula", "message"), [("a + 0*h", "change no output"), ("a * sqrt(h - 0.3)", "24 of 24 runs")]
)
def test_finer_models_that_measure_nothing_say_so(tmp_path, formula, message):
    summary = summary_of(with_finer_formula(formula), tmp_path)
    assert (summary.outputs["y"].budget.mean.mesh, codes(summary)) == (None, ["budget_incomplete"])
    assert message in summary.warnings[0]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ({"inputs": {"hh": 1}}, "did you mean 'h'"),
        ({"inputs": {"h": 0.5}}, "the same model"),
        ({"inputs": {"h": NORMAL}}, "change only constants"),
        ({"h": 0.1}, "under 'inputs' or 'model'"),
    ],
)
def test_an_override_that_is_no_finer_model_is_refused(tmp_path, override, message):
    write_model(tmp_path, "a")
    with pytest.raises(InputError, match=rf"study.yaml:\d+: error_budget.finer.*{message}"):
        summary_of(USER_STUDY | {"error_budget": {"finer": [override]}}, tmp_path)


@pytest.mark.slow
def test_the_workflow_shares_the_runs_between_variants_and_can_turn_them_off(tmp_path):
    project = Project(tmp_path, bending(8, 2) | {"variants": {"more": {"design": {"size": 30}}}})
    project.run("--", "--config", "error_budget=false")
    assert (project.summary()["outputs"]["tip"]["budget"]["mean"]["mesh"], project.stored("b*")) == (None, 0)
    assert "for the error budget" in command("check", "study.yaml", cwd=tmp_path).stdout
    assert project.run() == 0
    assert (
        project.stored("b*")
        == project.summary()["runs"]["error_budget"]
        == project.summary("more")["runs"]["error_budget"]
    )
    assert "Every stored run is in use" in command("clean", cwd=tmp_path).stdout
    table = pd.read_csv(project.results / "study" / "tables" / "component_budgets_axis.csv")
    assert table["mean, best"].tolist() == pytest.approx(np.linspace(0, 4, 9) ** 2 / 2 * 1.04, rel=0.01)
    assert (project.results / "study" / "figures" / "budget_tip.png").exists()


def test_what_is_zero_but_for_rounding_blames_no_mesh_and_an_offset_hides_nothing(tmp_path):
    study = bending(2, 2, elements="quadratic") | {"reliability": [], "surrogate": {"method": "lar"}}
    study["model"]["outputs"] = {
        "shear": {"stress": "xy", "at": [1.3, 0.2]},
        "axis": {"displacement": "x", "along": {"y": 0}},
    }
    assert codes(summary_of(study, tmp_path)) == ["constant_output"] * 2
    field = NORMAL | {"kernel": "exponential", "length": 0.2, "terms": 3, "domain": [0, 1]}
    study = {"fields": {"E": field}, "model": {"kind": "formula", "outputs": {"y": "1e6 + E(0.4)"}}} | QUICK
    assert codes(summary_of(study, tmp_path)) == ["field_error"]


def test_a_field_at_one_of_its_observations_has_that_value(tmp_path):
    (tmp_path / "o.csv").write_text("x,value\n0.5,8\n")
    field = NORMAL | {
        "mean": 9,
        "kernel": "exponential",
        "length": 1,
        "terms": 5,
        "domain": [0, 1],
        "observations": "o.csv",
    }
    study = {"fields": {"E": field}, "model": {"kind": "formula", "outputs": {"y": "E(0.5)"}}, "design": {"size": 30}}
    summary = summary_of(study, tmp_path)
    assert (summary.outputs["y"].budget.mean.best, summary.outputs["y"].budget.std.best) == pytest.approx(
        (8, 0), abs=1e-6
    )


def test_finer_runs_that_fail_at_large_values_leave_no_bias(tmp_path):
    # The square root fails where h < 0.2 and a > 1.5.
    summary = summary_of(with_finer_formula("a + a**3 * h**2 + 0*sqrt(max(h - 0.2, 1.5 - a))"), tmp_path)
    assert holds(summary.outputs["y"].budget.mean, 1.5)
    assert "budget_incomplete" in codes(summary)
