"""The rounds of updating as jobs, with a model that notes each of its calls."""

import os
import signal
import subprocess
import sys
import time

import pytest
from helpers import NORMAL, Project, summary_of

import stochfem
from stochfem.pipeline.planning.changes import find_changes
from stochfem.pipeline.planning.graph import Graph
from stochfem.pipeline.planning.plan import Plan
from stochfem.pipeline.stages.listing import list_all_failed_runs, list_posterior
from stochfem.store.findings import read_findings

MODEL = """
import os, time

def solve(a, P, t):
    if t == 2 and os.environ.get("REFUSES"):
        raise ValueError("no licence")
    if t == 2 and os.environ.get("HANGS") and sum(line.endswith(" 2.0\\n") for line in open(os.environ["CALLS"])) > 1:
        open(os.environ["HANGS"], "w").close()
        time.sleep(600)
    with open(os.environ["CALLS"], "a") as calls:
        calls.write(f"{a} {P} {float(t)}\\n")
    return {"y": t * a + P}
"""
STUDY = {
    "inputs": {"a": NORMAL, "P": NORMAL, "t": 1},
    "model": {"kind": "python", "function": "model.py:solve", "outputs": ["y"], "unwatched": ["calls", "hangs"]},
    "design": {"size": 8},
    "surrogate": {"method": "none"},
}


def updating(*values):
    return {"measurements": [{"output": "y", "values": list(values), "error": 1, "given": {"t": 2, "P": 3}}]}


@pytest.fixture
def project(tmp_path, monkeypatch):
    (tmp_path / "model.py").write_text(MODEL)
    monkeypatch.setenv("CALLS", str(tmp_path / "calls"))
    return Project(tmp_path, STUDY | {"updating": updating(4)})


def calls(project):
    lines = (project.folder / "calls").read_text().splitlines()
    assert len(set(lines)) == len(lines), "a point was solved twice"
    return len(lines)


def kill_in_a_round(project):
    project.write()
    marker = project.folder / "hangs"
    line = [sys.executable, "-m", "stochfem", "run", "study.yaml", "--cores", "1"]
    process = subprocess.Popen(
        line, cwd=project.folder, env=os.environ | {"HANGS": str(marker)}, start_new_session=True
    )
    while not marker.exists() and process.poll() is None:
        time.sleep(0.1)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()


@pytest.mark.slow
def test_a_kill_and_a_new_reading_solve_no_point_again(project):
    kill_in_a_round(project)
    project.run("--cores", "2")
    first = project.summary()["updated"]
    # The reading is 2 a + 3 with an error of 1.
    assert first["inputs"]["a"]["mean"] == pytest.approx(0.4, abs=0.04)
    assert first["trusted"] and first["calls"] == calls(project)
    assert "Updated by 1 reading" in project.done.stdout
    assert "Updated by 1 reading" in (project.results / "index.html").read_text()
    result = stochfem.load(project.results / "study")
    assert list(result.posterior) == list(result.runs)
    assert result.posterior["a"].std() == pytest.approx(0.2**0.5, rel=0.1)

    second = summary_of(STUDY | {"updating": updating(4, 5)}, project.folder).updated
    assert second.inputs["a"].mean == pytest.approx(6 / 9, abs=0.04)
    assert second.calls == calls(project)

    summary_of(STUDY, project.folder)
    plan = Plan([project.folder / "study.yaml"], project.results)
    list_posterior(plan.store, plan.cases["study"], read_findings(plan.store, plan.cases["study"]))
    assert not (project.results / "study" / "posterior.csv").exists()


@pytest.mark.slow
def test_failed_runs_are_listed_and_retried(project, monkeypatch):
    monkeypatch.setenv("REFUSES", "1")
    study = STUDY | {"updating": updating(4) | {"max_runs": 20}}
    assert not summary_of(study, project.folder).updated.trusted
    plan = Plan([project.folder / "study.yaml"], project.results)
    list_all_failed_runs(plan.store, plan.cases["study"], Graph(plan, 1).case_points("study"))
    assert "updating (P = 3, t = 2) 1" in (project.results / "study" / "failed_runs.csv").read_text()

    monkeypatch.delenv("REFUSES")
    find_changes(plan, retry_failed=True).apply(plan.store)
    assert summary_of(study, project.folder).updated.trusted and calls(project)
