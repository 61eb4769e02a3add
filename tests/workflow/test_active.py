"""The rounds of active learning as jobs."""

import pandas as pd
import pytest
from helpers import NORMAL, Project
from scipy.special import ndtr

MODEL = """
def solve(a, b):
    return {"y": a + 0.1 * a**3 + 0 * b}
"""
STUDY = {
    "inputs": {"a": NORMAL, "b": NORMAL},
    "model": {"kind": "python", "function": "model.py:solve", "outputs": ["y"]},
    "design": {"size": 6},
    "surrogate": {"method": "none"},
}


def entry(max_runs):
    return [{"output": "y", "above": 10.4, "methods": ["active"], "max_runs": max_runs}]


@pytest.mark.slow
def test_a_larger_limit_goes_on_and_the_cores_change_no_point(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    project = Project(tmp_path, STUDY)
    assert project.run("--cores", "1", reliability=entry(9)) == 14
    assert not project.summary()["outputs"]["y"]["reliability"][0]["trusted"]

    added = project.run("--cores", "1", reliability=entry(60))
    (record,) = project.summary()["outputs"]["y"]["reliability"]
    assert record["trusted"]
    assert record["calls"] == 14 + added
    assert record["pf"] == pytest.approx(ndtr(-4), rel=0.1)
    assert (project.results / "study" / "figures" / "limit_state_y.png").exists()
    curve = pd.read_csv(project.results / "study" / "tables" / "learning_y.csv").tail(3)
    assert curve["pf"].iloc[-1] == pytest.approx(record["pf"])
    assert (curve["from"] < ndtr(-4)).all() and (curve["to"] > ndtr(-4)).all()

    (other := tmp_path / "other").mkdir()
    (other / "model.py").write_text(MODEL)
    at_once = Project(other, STUDY)
    assert at_once.run("--cores", "2", reliability=entry(60)) == record["calls"]
    assert at_once.summary()["outputs"]["y"]["reliability"] == [record]
