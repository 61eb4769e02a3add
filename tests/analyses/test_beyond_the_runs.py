"""Studies in which something happens where a plain sample has no run: the answer is right, or a caution says so."""

import numpy as np
import pandas as pd
import pytest
from helpers import NORMAL, Project, summary_of, uniform

import stochfem


def switch(probability):
    return {"distribution": "discrete", "values": [0, 1], "probabilities": [1 - probability, probability]}


def formulas(inputs, size=32, **outputs):
    model = {"kind": "formula", "outputs": outputs}
    return {"inputs": inputs, "model": model, "design": {"size": size, "seed": 1}, "surrogate": {"method": "lar"}}


def table(folder, inputs, x, y, method="lar"):
    pd.DataFrame(dict(zip(inputs, x.T, strict=True)) | {"y": y}).to_csv(folder / "runs.csv", index=False)
    model = {"kind": "table", "file": "runs.csv", "outputs": ["y"]}
    return summary_of({"inputs": inputs, "model": model, "surrogate": {"method": method}}, folder)


def codes(summary):
    return [caution.code for caution in summary.cautions]


RARE = {"n": {"distribution": "discrete", "values": [1, 2, 3]}, "k": switch(0.002), "x": uniform(1, 2)}
TWO = {"a": NORMAL, "b": NORMAL}
STD_OF_Z = np.sqrt(1 / 12 + 2 / 3 + 900 * 0.002 * 0.998)


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    monkeypatch.setattr("stochfem.analyses.statistics.outputs.SAMPLES", 20_000)
    monkeypatch.setattr("stochfem.analyses.statistics.intervals._POINTS_RANGE", (2000, 2000))


def test_a_rare_value_is_run(tmp_path):
    study = formulas(RARE, 100, y="x**2/n", z="x + n + 30*k", w="30*k*x") | {"validation": {"size": 20}}
    summary = summary_of(study | {"reliability": [{"output": "z", "above": 20}]}, tmp_path)
    y, z, w = summary.outputs.values()
    assert y.std == pytest.approx(np.sqrt(31 / 5 * 49 / 108 - (7 / 3 * 11 / 18) ** 2))
    assert z.std == pytest.approx(STD_OF_Z)
    assert w.std == pytest.approx(30 * np.sqrt(0.002 * 7 / 3 - 0.003**2))
    assert z.probabilities[0].pf == pytest.approx(0.002, rel=0.1)
    assert summary.runs.design == 100
    assert summary.verdict.grade == "good"


@pytest.mark.slow
def test_a_rare_pair_of_values_is_run(tmp_path):
    study = formulas({"a": switch(0.03), "b": switch(0.03), "x": uniform(0, 1)}, y="x + 100*a*b")
    assert summary_of(study, tmp_path).outputs["y"].std == pytest.approx(np.sqrt(1 / 12 + 1e4 * 9e-4 * (1 - 9e-4)))


@pytest.mark.slow
def test_added_runs_do_not_hide_a_poor_fit_elsewhere(tmp_path):
    """The added runs have a thousand times the output's variance, nearly all of which the fit follows."""
    study = formulas({"k": switch(1e-6), "x": uniform(0, 1)}, y="sin(200*x) + 300*k")
    assert "poor_surrogate" in codes(summary_of(study, tmp_path))


def test_a_value_at_which_the_model_fails_is_named_and_does_not_stop_the_study(tmp_path):
    summary = summary_of(formulas(RARE, y="x + n + sqrt(0.5 - k)"), tmp_path)
    assert codes(summary) == ["dropped_runs", "value_not_run"]
    assert "k = 1, which has a probability of 0.002" in summary.cautions[1].text


def test_statistics_of_the_runs_get_no_added_runs_and_an_unused_input_no_caution(tmp_path):
    summary = summary_of(formulas(RARE, y="x + n") | {"surrogate": {"method": "none"}}, tmp_path)
    assert summary.runs.added is None
    assert "value_not_run" not in codes(summary)


def test_a_table_may_lack_a_rare_value(tmp_path):
    x = stochfem.Inputs(RARE).sample(32, seed=1)
    summary = table(tmp_path, RARE, x, x[:, 0] + x[:, 2])
    assert codes(summary) == ["value_not_run"]
    assert summary.outputs["y"].std == pytest.approx(np.sqrt(1 / 12 + 2 / 3))


@pytest.mark.slow
def test_a_larger_design_solves_only_its_new_points(tmp_path):
    project = Project(tmp_path, {})
    added = summary_of(formulas(RARE, 40, z="x + n + 30*k"), tmp_path).runs.added
    assert project.stored() == 40 + added
    assert summary_of(formulas(RARE, 48, z="x + n + 30*k"), tmp_path).outputs["z"].std == pytest.approx(STD_OF_Z)
    assert project.stored() == 48 + added


@pytest.mark.parametrize(("height", "expected"), [(50, ["error_in_tail"]), (0.5, [])])
def test_a_jump_in_a_formula_that_no_run_reaches(tmp_path, height, expected):
    """The jump has a probability of 7e-4, and so adds 1.9 or 0.002 to a variance of 2."""
    assert codes(summary_of(formulas(TWO, y=f"a + b + {height}*(a > 3.2)"), tmp_path)) == expected


@pytest.mark.parametrize(("end", "expected"), [(1.5, ["table_distribution"]), (9, [])])
def test_a_table_without_the_tails_of_an_input(tmp_path, end, expected):
    x = np.random.default_rng(1).standard_normal((120, 2))
    x = x[np.abs(x[:, 0]) < end]
    assert codes(table(tmp_path, TWO, x, x.sum(axis=1))) == expected


@pytest.mark.parametrize(("levels", "is_unchecked"), [(3, True), (5, False)])
def test_a_factorial_table_cannot_test_a_degree_that_its_levels_alias(tmp_path, levels, is_unchecked):
    """At -1, 0 and 1, a^3 equals a."""
    x = np.reshape(np.meshgrid(*[np.linspace(-1, 1, levels)] * 2), (2, -1)).T
    inputs = {"a": uniform(-1, 1), "b": uniform(-1, 1)}
    y = x[:, 0] ** (3 if is_unchecked else 2) + x[:, 1]
    assert ("unchecked_surrogate" in codes(table(tmp_path, inputs, x, y))) == is_unchecked


@pytest.mark.slow
def test_a_ridge_that_levels_off_under_a_growing_output(tmp_path):
    inputs = TWO | {"c": NORMAL}
    x = stochfem.Inputs(inputs).sample(100, seed=1)
    summary = table(tmp_path, inputs, x, np.maximum(x @ [0.8, 0.5, 0.33], 0) ** 2, "auto")
    # For a standard normal s, max(s, 0)^2 has the variance 3/2 - 1/4.
    assert summary.outputs["y"].std < 0.95 * np.sqrt(1.25)
    assert codes(summary) == ["error_in_tail"]
