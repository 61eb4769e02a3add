"""In every stage that runs the model, no point is solved twice, and each failed run is listed."""

import pandas as pd
import pytest
from helpers import NORMAL, Project, summary_of, uniform

MODEL = """
import os
def f(a, b, h):
    with open("calls", "a") as calls:
        calls.write(f"{a!r} {b!r} {h!r}\\n")
    if os.environ.get("DOWN") and (a > 2.2 or h < 0.2):
        raise RuntimeError("licence server down")
    return {"g": 3 - a - 0.1 * b * b + h * h, "dg/da": -1.0, "dg/db": -0.2 * b}
"""
STUDY = {
    "inputs": {"a": NORMAL, "b": NORMAL, "h": 0.5},
    "model": {"kind": "python", "function": "model.py:f", "outputs": ["g"]},
    "design": {"size": 8, "gradients": True},
}
FINER = [{"inputs": {"h": 0.25}}, {"inputs": {"h": 0.125}}]
ACTIVE = {"output": "g", "below": 0, "methods": ["active"], "max_runs": 24}


@pytest.fixture
def calls(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    return lambda: (tmp_path / "calls").read_text().splitlines()


def test_the_runs_of_a_finer_model_serve_the_study_that_adopts_it(tmp_path, calls):
    summary_of(STUDY | {"error_budget": {"finer": FINER}}, tmp_path)
    before = calls()
    summary_of(STUDY | {"inputs": STUDY["inputs"] | {"h": 0.25}, "error_budget": {"finer": FINER[1:]}}, tmp_path)
    assert len(before) == 3 * 8
    assert calls() == before


def test_two_events_of_active_learning_share_their_points(tmp_path, calls):
    summary = summary_of(STUDY | {"reliability": [ACTIVE, ACTIVE | {"below": 0.5}]}, tmp_path)
    assert len(calls()) == len(set(calls())) >= summary.outputs["g"].reliability[0].calls


def test_methods_on_the_model_share_their_points(tmp_path, calls):
    entries = [{"output": "g", "below": level, "methods": ["form", "sorm"], "using": "model"} for level in (0, 1)]
    summary_of(STUDY | {"reliability": entries, "sensitivity": {"samples": 16}}, tmp_path)
    assert len(calls()) == len(set(calls())) > 8 + 4 * 16 - 8


def test_discrete_inputs_are_solved_once_for_each_combination(tmp_path, calls):
    choice = {"distribution": "discrete", "values": [0, 1]}
    study = STUDY | {"inputs": {"a": choice, "b": choice, "h": 0}, "design": {"size": 16}, "validation": {"size": 8}}
    assert summary_of(study, tmp_path).outputs["g"].mean == pytest.approx(3 - 0.5 - 0.05)
    assert len(calls()) == 4


@pytest.mark.slow
def test_the_failed_runs_of_every_stage_are_listed_and_can_be_retried(tmp_path, calls, monkeypatch):
    on_model = {"output": "g", "below": 0, "methods": ["form"], "using": "model"}
    asked = {"error_budget": {"finer": FINER}, "reliability": [ACTIVE, on_model], "sensitivity": {"samples": 64}}
    project = Project(tmp_path, STUDY | asked | {"failed_runs": "drop"})
    listing = project.results / "study" / "failed_runs.csv"
    monkeypatch.setenv("DOWN", "1")
    project.run()
    failed = pd.read_csv(listing)
    points = [tuple(map(float, line.split())) for line in calls()]
    assert len(points) == len(set(points))
    assert sorted(set(failed["a"].round(9))) == sorted({round(a, 9) for a, _, h in points if a > 2.2 or h < 0.2})
    assert failed["failed run"].str.replace(r" \d+$", "", regex=True).nunique() == 4
    assert all("licence server down" in (listing.parent / log).read_text() for log in failed["log file"])

    monkeypatch.delenv("DOWN")
    project.run("--retry-failed")
    assert not listing.exists()


@pytest.mark.slow
def test_a_variant_runs_under_its_own_timeout(tmp_path):
    (tmp_path / "model.py").write_text("import time\ndef f(a): return time.sleep(0.3) or a")
    study = {
        "inputs": {"a": uniform(1, 3)},
        "model": {"kind": "python", "function": "model.py:f", "outputs": "y", "timeout": 60},
        "design": {"size": 3},
        "surrogate": {"method": "none"},
        "variants": {"strict": {"model": {"timeout": 0.05}, "design": {"seed": 5}}},
    }
    project = Project(tmp_path, study)
    project.run(status=1)
    assert "study/strict: 3 of 3 runs failed" in project.done.stderr
    assert project.summary()["runs"]["failed"] == 0


@pytest.mark.parametrize("finer", ["[a] * int(2 / h)", "a if h == 0.5 else [a, a]", "[a, a] if h == 0.5 else a"])
def test_a_vector_of_another_length_on_the_finer_model_draws_a_caution(tmp_path, finer):
    (tmp_path / "model.py").write_text(f"def f(a, h): return {finer}")
    study = {
        "inputs": {"a": uniform(1, 3), "h": 0.5},
        "model": {"kind": "python", "function": "model.py:f", "outputs": "w"},
        "design": {"size": 6},
        "error_budget": {"runs": 4, "finer": FINER[:1]},
    }
    (caution,) = summary_of(study, tmp_path).cautions
    assert caution.code == "budget_incomplete"
    assert "on the finer model" in caution.text
