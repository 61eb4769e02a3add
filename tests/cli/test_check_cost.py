"""The estimate of a study's time: which stages it holds, and how they grow with the study."""

from types import SimpleNamespace

from helpers import NORMAL, study_of

from stochfem.cli import check_cost
from stochfem.cli.check_cost import CaseCost, Measurements, cost_lines, estimate_cost
from stochfem.study.built import BuiltProblem

FORMULA = {"kind": "formula", "outputs": {"y": "a"}}
SLOPE = {
    "kind": "collapse",
    "mesh": {"ground": [[0, 4], [8, 4], [16, 0], [24, 0]], "base": -3, "cells": 200},
    "materials": [{"c": "20 + a", "weight": 20}],
    "outputs": {"y": {"value": "safety"}},
}


def seconds_of(model, **keys):
    """Return the seconds of each stage, if `check` has measured 40 s for the fields and 9 s for the mesh."""
    study = study_of({"inputs": {"a": NORMAL}, "model": model, "design": {"size": 10}, "error_budget": False} | keys)
    problem = BuiltProblem(study)
    measured = Measurements({"fields": 40, "preparation": 9, "review": 1}, run_seconds=0.5, output_sizes=[1])
    return estimate_cost(study, problem, problem.joint, problem.model, measured).seconds


def test_the_measured_stages_count_and_only_a_limit_analysis_has_bounds():
    seconds = seconds_of(SLOPE)
    assert (seconds["random fields"], seconds["adapting the mesh"], seconds["solves"]) == (40, 9, 5)
    assert seconds["strict bounds"] > 0
    assert seconds_of(FORMULA)["strict bounds"] == 0


def test_large_fits_and_samples_count():
    small = seconds_of(FORMULA)
    large = seconds_of(FORMULA, design={"size": 20_000}, reliability=[{"output": "y", "above": 5, "samples": 10**9}])
    assert large["fits"] > 10 * small["fits"]
    assert large["samples of the surrogates"] > 100 * small["samples of the surrogates"]
    assert seconds_of(FORMULA, surrogate={"method": "none"})["fits"] == 0


def test_only_the_solves_are_shared_among_the_cores(monkeypatch):
    monkeypatch.setattr(check_cost, "available_cores", lambda: 4)
    case = SimpleNamespace(name="dam", study=study_of({"inputs": {"a": NORMAL}, "model": FORMULA}))
    cost = CaseCost(10, 10, 0, {"fits": 20, "solves": 80, "solves for the error budget": 0})
    assert cost_lines(case, cost) == [
        "  dam: 10 runs; about 100 s of processor time, or 40 s with 4 solves at a time",
        "    solves 80 s, fits 20 s",
    ]
