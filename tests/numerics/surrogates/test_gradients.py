"""Fits, searches and budgets that use gradients, against closed forms."""

import re
import sys

import numpy as np
import pytest
from helpers import NORMAL, summary_of, uniform

import stochfem
from stochfem.cli import main
from stochfem.core.errors import InputError, StudyStopped
from stochfem.numerics.surrogates.measures import relative_error

LOGNORMAL = {"distribution": "lognormal", "mean": 1, "cov": 0.2}
ON = {"design": {"size": 12, "gradients": True}, "error_budget": False}
# For a study of which only the runs are looked at, so that no gradients and no surrogate are needed.
OFF = {"design": {"size": 12}, "surrogate": {"method": "none"}, "error_budget": False}


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    monkeypatch.setattr("stochfem.analyses.statistics.outputs.SAMPLES", 50_000)


def test_twelve_runs_fit_a_quadratic_in_correlated_and_bounded_inputs():
    distributions = {"a": NORMAL | {"mean": 5, "std": 3}, "b": NORMAL, "c": uniform(0, 10)} | {
        f"d{i}": NORMAL for i in range(9)
    }
    inputs = stochfem.Inputs(distributions, {"kind": "copula", "pairs": [["a", "b", 0.5]]})
    x = inputs.sample(12)
    gradients = np.column_stack([x[:, 1], x[:, 0], 2 * x[:, 2], np.ones((12, 9))])
    pce = stochfem.fit(inputs, x, x[:, 0] * x[:, 1] + x[:, 2] ** 2 + x[:, 3:].sum(axis=1), gradients=gradients)
    assert (pce.details["gradients"], pce.mean) == ("used", pytest.approx(1.5 + 100 / 3, rel=1e-4))
    assert pce.error.cv < 1e-6


@pytest.mark.parametrize("fault", ["sign", "noise", "kink"])
def test_gradients_that_do_not_help_leave_the_fit_no_worse(fault):
    inputs = stochfem.Inputs(dict.fromkeys("abc", NORMAL))
    rng = np.random.default_rng(0)
    x = inputs.sample(30)
    points = inputs.sample(5000, "mc")
    weights = np.array([0.4, 0.3, 0.2])

    def function(x):
        return np.abs(x[:, 0]) + x @ weights if fault == "kink" else np.sin(x @ weights)

    gradients = np.cos(x @ weights)[:, None] * weights
    gradients = {
        "sign": -gradients,
        "noise": gradients + rng.normal(size=x.shape),
        "kink": weights + np.sign(x) * [1, 0, 0],
    }[fault]
    errors = [
        relative_error(stochfem.fit(inputs, x, function(x), gradients=g).predict(points), function(points))
        for g in (gradients, None)
    ]
    assert errors[0] <= 1.05 * errors[1]


def cantilever(terms, **keys):
    field = LOGNORMAL | {"kernel": "exponential", "length": 0.3, "terms": terms}
    model = {"kind": "beam", "length": 1, "cells": 100, "E": "E", "I": 1, "loads": [{"force": -1, "at": 1}]}
    model |= {"supports": [{"at": 0, "fix": ["y", "rotation"]}], "outputs": {"w": {"displacement": "-y", "at": 1}}}
    return {"fields": {"E": field}, "model": model} | ON | keys


def tip_moments():
    x = (np.arange(500) + 0.5) / 500
    weights = 1.04 * (1 - x) ** 2 / 500
    return weights.sum(), np.sqrt(weights @ (1.04 ** np.exp(-np.abs(x[:, None] - x) / 0.3) - 1) @ weights)


@pytest.mark.slow
def test_a_field_of_100_modes_takes_a_dozen_solves_for_its_moments_and_for_form(tmp_path):
    entry = {"output": "w", "above": 0.55, "methods": ["form"], "using": ["model"]}
    output = summary_of(cantilever(100, reliability=[entry]), tmp_path).outputs["w"]
    assert (output.mean, output.std) == pytest.approx(tip_moments(), rel=0.005)
    plain = summary_of(cantilever(100, reliability=[entry]) | OFF, tmp_path).outputs["w"]
    assert output.reliability[0].beta == pytest.approx(plain.reliability[0].beta, abs=3e-3)
    assert output.reliability[0].calls <= 15 < 500 < plain.reliability[0].calls


def test_the_budget_of_a_short_field_takes_its_lost_variance_from_the_gradient(tmp_path):
    output = summary_of(cantilever(1, error_budget=True), tmp_path).outputs["w"]
    assert output.std < 0.85 * tip_moments()[1]
    assert output.budget.std.best == pytest.approx(tip_moments()[1], rel=0.02)


FUNCTION = """
import numpy as np
def f(a, E):
    open("calls", "a").write(".")
    return {"y": a * E.sum(), "dy/da": SIGN * E.sum(), "dy/dE": np.full(2, a), "v": E}
"""
FUNCTION_STUDY = {
    "inputs": {"a": LOGNORMAL},
    "fields": {"E": LOGNORMAL | {"kernel": "gaussian", "length": 1, "domain": [0, 1], "terms": 3}},
    "model": {"kind": "python", "function": "m.py:f", "outputs": ["y", "v"], "points": {"E": [0.2, 0.9]}},
}


def test_a_functions_gradients_are_kept_unasked_and_tested_by_check(tmp_path, capsys):
    (tmp_path / "m.py").write_text(FUNCTION.replace("SIGN", "1"))
    summary_of(FUNCTION_STUDY | OFF, tmp_path)
    outputs = summary_of(FUNCTION_STUDY | ON, tmp_path).outputs
    assert [output.surrogate.gradients for output in outputs.values()] == ["used", "none given"]
    assert (tmp_path / "calls").stat().st_size == 12
    assert main(["check", str(tmp_path / "study.yaml")]) == 0
    assert "gradients agree" in capsys.readouterr().out
    (tmp_path / "m.py").write_text(FUNCTION.replace("SIGN", "-1"))
    main(["check", str(tmp_path / "study.yaml")])
    assert re.findall(r"Warning: .*?(dy/d\w+)", capsys.readouterr().out) == ["dy/da"]
    (tmp_path / "m.py").write_text(FUNCTION.replace('"dy/da": SIGN * E.sum(),', ""))
    with pytest.raises(StudyStopped, match="let it give each of dy/da, dy/dE"):
        summary_of(FUNCTION_STUDY | ON, tmp_path)


def test_a_command_and_a_table_give_theirs(tmp_path):
    inputs = {"a": uniform(1, 2), "b": uniform(0, 3)}
    line = f"open({str(tmp_path / 'calls')!r}, 'a').write('.'); a, b = {{{{ a }}}}, {{{{ b }}}}; "
    line += "print('y', a**2 * b**3, 'a', 2*a*b**3, 'b', 3*(a*b)**2)"
    model = {"kind": "command", "run": [sys.executable, "-IS", "-c", line], "outputs": {"y": {"pattern": r"y (\S+)"}}}
    with pytest.raises(InputError, match="reads no derivatives"):
        summary_of({"inputs": inputs, "model": model} | ON, tmp_path)
    summary_of({"inputs": inputs, "model": model} | OFF, tmp_path)
    model["gradients"] = {f"dy/d{name}": {"pattern": rf"{name} (\S+)"} for name in inputs}
    summaries = [summary_of({"inputs": inputs, "model": model} | ON, tmp_path)]
    assert (tmp_path / "calls").stat().st_size == 12
    rows = [f"{a},{b},{a**2 * b**3},{2 * a * b**3},{3 * (a * b) ** 2}\n" for a, b in stochfem.Inputs(inputs).sample(12)]
    (tmp_path / "t.csv").write_text("a,b,y,dy/da,dy/db\n" + "".join(rows))
    summaries.append(
        summary_of({"inputs": inputs, "model": {"kind": "table", "file": "t.csv", "outputs": "y"}} | ON, tmp_path)
    )
    for summary in summaries:
        assert (summary.outputs["y"].surrogate.gradients, summary.outputs["y"].mean) == (
            "used",
            pytest.approx(7 / 3 * 27 / 4, rel=1e-4),
        )


def test_runs_without_a_gradient_keep_their_values():
    inputs = stochfem.Inputs(dict.fromkeys("ab", uniform(0, 1)))
    x = inputs.sample(14)
    gradients = np.where(x[:, :1] > 0.4, np.column_stack([3 * np.cos(3 * x[:, 0]), 2 * x[:, 1]]), np.nan)
    pce = stochfem.fit(inputs, x, np.sin(3 * x[:, 0]) + x[:, 1] ** 2, gradients=gradients)
    assert pce.mean == pytest.approx((1 - np.cos(3)) / 3 + 1 / 3, rel=2e-3)
    assert pce.details["gradients_missing"] == np.sum(x[:, 0] <= 0.4)


def test_a_flat_branch_under_a_root_has_no_gradient(tmp_path):
    model = {"kind": "formula", "outputs": {"y": "sqrt(maximum(a - 50, 0)) + exp(b/3)"}}
    output = summary_of({"inputs": dict.fromkeys("ab", NORMAL), "model": model} | ON, tmp_path).outputs["y"]
    assert (output.mean, output.surrogate.gradients_missing) == (pytest.approx(np.exp(1 / 18), rel=1e-4), None)


@pytest.mark.parametrize("factors", [np.full(12, 1.05), np.r_[1.15, np.ones(11)]])
def test_intervals_allow_for_gradients_that_are_a_little_off(factors, tmp_path):
    distributions = {f"x{i}": uniform(1, 2) for i in range(12)}
    x = stochfem.Inputs(distributions).sample(24)
    rows = np.column_stack([x, (1 / x).sum(axis=1), -factors / x**2])
    heading = [*distributions, "y", *(f"dy/d{n}" for n in distributions)]
    np.savetxt(tmp_path / "t.csv", rows, delimiter=",", header=",".join(heading), comments="")
    model = {"kind": "table", "file": "t.csv", "outputs": "y"}
    output = summary_of({"inputs": distributions, "model": model, "design": {"gradients": True}}, tmp_path).outputs["y"]
    assert output.surrogate.gradients == "used"
    assert output.intervals.std[0] < np.sqrt(12 * (0.5 - np.log(2) ** 2)) < output.intervals.std[1]
    assert output.intervals.sobol.total["x0"][0] < 1 / 12 < output.intervals.sobol.total["x0"][1]


def test_a_repeated_run_does_not_vouch_for_itself():
    inputs = stochfem.Inputs(dict.fromkeys("abc", NORMAL))
    x = inputs.sample(9)
    once, thrice = (stochfem.fit(inputs, runs, np.sin(runs).prod(axis=1)) for runs in (x, np.tile(x, (3, 1))))
    assert thrice.error.cv == once.error.cv > 0.1
