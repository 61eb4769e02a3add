"""What the user is told when the workflow ends. A short script stands in for Snakemake."""

import sys

import pytest
from helpers import NORMAL, Project

from stochfem.core import processes
from stochfem.pipeline.jobs.runner import Launch, run_workflow
from stochfem.pipeline.planning.plan import Plan
from stochfem.pipeline.planning.settings import Settings

STUDY = {"inputs": {"a": NORMAL}, "model": {"kind": "formula", "outputs": {"y": "a"}}}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Return a function that runs a workflow which prints some lines and exits, and gives its errors and its log."""
    project = Project(tmp_path, STUDY)
    project.write()
    plan = Plan([tmp_path / "study.yaml"], project.results)

    def run(lines, status):
        script = f"print(*{lines!r}, sep='\\n'); raise SystemExit({status})"

        def start(launch, config, folder, variables, **pipes):
            return processes.start([sys.executable, "-IS", "-c", script], variables, **pipes)

        monkeypatch.setattr(Launch, "start", start)
        outcome = run_workflow(plan, Launch(Settings(studies=["study.yaml"]), cores=1), ["study"])
        return outcome.errors, plan.store.log("snakemake")

    return run


def test_a_message_that_several_jobs_give_is_told_once(run):
    lines = ["rule solve:", "stochfem: no licence", "Error in rule solve:", "stochfem: no licence", "stochfem: no disk"]
    errors, log = run(lines, status=1)
    assert errors == ["no licence", "no disk"]
    assert log.read_text().splitlines() == lines


def test_a_failure_without_a_message_names_the_log_and_quotes_its_end(run):
    (error,), log = run(["the first line", *["noise"] * 50, "the last line"], status=1)
    assert str(log) in error
    assert "the last line" in error
    assert "the first line" not in error


def test_a_workflow_that_succeeds_after_a_retry_has_no_errors(run):
    errors, _ = run(["stochfem: the stage 'solve' was killed", "Trying to restart job 3."], status=0)
    assert errors == []
