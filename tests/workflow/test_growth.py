"""Designs that grow inside the workflow."""

import pytest
from helpers import Project, uniform

STUDY = {
    "inputs": {"a": uniform(0, 1), "b": uniform(0, 1)},
    "model": {"kind": "formula", "outputs": {"y": "exp(a*b) * sin(3*a)"}},
    "surrogate": {"method": "lar", "q": 1},
}


def design(target, method="lhs"):
    return {"method": method, "size": 15, "step": 25, "max_size": 90, "target_error": target}


@pytest.mark.slow
def test_a_tighter_target_solves_only_the_new_points_and_a_looser_one_none(tmp_path):
    project = Project(tmp_path, STUDY)
    solved, coarse = project.run(design=design(1e-3)), project.summary()
    history = coarse["outputs"]["y"]["history"]
    assert solved == coarse["runs"]["design"] == history[-1]["runs"] == 40
    assert history[0]["loo"] > 1e-3 >= history[-1]["loo"]
    runs = (project.results / "study" / "runs.csv").read_text()

    assert project.run(design=design(1e-20)) == 50
    fine = project.summary()
    assert (project.results / "study" / "runs.csv").read_text().startswith(runs)
    assert fine["outputs"]["y"]["error"]["loo"] < history[-1]["loo"]
    assert not fine["runs"]["target_met"]
    assert "target error of 1e-20 was missed" in project.done.stdout
    assert (project.results / "study" / "figures" / "convergence_y.png").exists()

    assert project.run(design=design(2e-3)) == 0
    assert project.summary()["outputs"] == coarse["outputs"]
