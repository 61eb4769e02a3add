"""Asking Snakemake a question changes nothing, and its answer is what a real run then does."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from helpers import NORMAL, ROOT, Project, command

from stochfem import InputError
from stochfem.cli import main
from stochfem.pipeline.planning.settings import read_settings

MODEL = """
import os
def f(a, b):
    if a > 1.2 and os.path.exists("broken"):
        raise ValueError("no licence")
    return a + 0.3 * b + 0.2 * a * b * b
"""
HOLDER = """
import pathlib, sys
from stochfem.store import layout, lock
lock.hold(layout.Store(pathlib.Path(sys.argv[1])))
print(flush=True)
sys.stdin.read()
"""
STUDY = {
    "inputs": {"a": NORMAL, "b": NORMAL},
    "model": {"kind": "python", "function": "model.py:f", "outputs": "y"},
    "design": {"size": 30, "max_size": 60, "target_error": 1e-6},
    "surrogate": {"method": "lar"},
    "failed_runs": "drop",
}


def project_in(folder):
    project = Project(folder, STUDY)
    project.write()
    (folder / "model.py").write_text(MODEL)
    return project


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """Return a finished study in which some runs failed."""
    project = project_in(tmp_path_factory.mktemp("solved"))
    (project.folder / "broken").touch()
    project.run("--cores", 2)
    assert project.summary()["runs"]["failed"] > 0
    shutil.copytree(project.results, project.folder / "kept")
    return project


@pytest.fixture
def project(solved):
    """Return the finished study restored in its place, whatever an earlier test did to it."""
    shutil.rmtree(solved.results)
    shutil.copytree(solved.folder / "kept", solved.results)
    (solved.folder / "broken").unlink(missing_ok=True)
    return project_in(solved.folder)


def files(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and ".snakemake" not in path.parts)
    return {path: path.stat().st_mtime_ns for path in paths}


def jobs(text):
    """Return the number of jobs of each rule, from Snakemake's first table of jobs."""
    table = text.partition("Job stats:")[2].partition("total")[0]
    return {rule: int(count) for rule, count in re.findall(r"^(\w+) +(\d+)$", table, re.MULTILINE)}


def dry_run(project, *words, snakemake=("-np",)):
    before = files(project.folder)
    done = command("run", "study.yaml", *words, "--", *snakemake, cwd=project.folder)
    assert done.returncode == 0, done.stdout + done.stderr
    assert files(project.folder) == before
    return done.stdout + done.stderr


def snakemake(project, *words):
    line = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile", "--cores", "2", *words]
    return subprocess.run(line, cwd=project.folder, capture_output=True, text=True, check=False)


@pytest.mark.slow
def test_a_first_dry_run_shows_the_commands_and_makes_no_folder(tmp_path):
    project = project_in(tmp_path)
    shown = dry_run(project, "--cores", 2)
    assert jobs(shown)["solve"] == 2
    assert "launch.py solve .store/" in shown
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.py", "study.yaml"]


@pytest.mark.slow
def test_a_dry_run_with_a_cluster_profile_shows_the_clusters_batches(tmp_path):
    project = project_in(tmp_path)
    # An executor that sends jobs nowhere. Only its settings are read.
    plugin = tmp_path / "plugins" / "snakemake_executor_plugin_far"
    plugin.mkdir(parents=True)
    (plugin / "__init__.py").write_text(
        "from snakemake.executors.local import Executor\n"
        "from snakemake_interface_executor_plugins.settings import CommonSettings\n"
        "common_settings = CommonSettings(non_local_exec=True, implies_no_shared_fs=False, job_deploy_sources=False)\n"
    )
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "config.yaml").write_text("executor: far\njobs: 100\n")
    variables = os.environ | {"PYTHONPATH": os.pathsep.join([str(plugin.parent), *sys.path])}
    done = command("run", "study.yaml", "--profile", "site", "--", "-np", cwd=tmp_path, env=variables)
    assert jobs(done.stdout + done.stderr)["solve"] == 30
    assert not project.results.exists()


@pytest.mark.slow
def test_a_dry_run_of_an_edit_takes_no_lock_and_predicts_the_run(project, monkeypatch, capsys):
    project.write(title="Another", quantiles=[0.5])
    with subprocess.Popen(
        [sys.executable, "-c", HOLDER, project.results], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        holder.stdout.readline()
        predicted_jobs = jobs(dry_run(project, "--cores", 2))
    assert set(predicted_jobs) == {"answers", "report", "runs", "index", "variants"}
    project.run("--cores", 2)
    assert jobs((project.results / ".store" / "snakemake.log").read_text()) == predicted_jobs

    project.write(design={"size": 30, "seed": 5})
    dry_run(project, snakemake=["--dry-r", "--quiet"])
    monkeypatch.chdir(project.folder)
    assert main(["clean"]) == 0
    assert "Every stored run is in use" in capsys.readouterr().out


@pytest.mark.slow
def test_a_dry_retry_keeps_the_failed_runs_and_shows_their_jobs(project):
    assert jobs(dry_run(project, "--cores", 2, "--retry-failed"))["solve"] == 2


@pytest.mark.slow
def test_retry_failed_in_the_config_of_plain_snakemake(project):
    before = files(project.results)
    config = ["--config", "studies=study.yaml"]
    assert snakemake(project, "-n", *config, "retry_failed=true").returncode == 0
    assert files(project.results) == before
    assert snakemake(project, *config, "retry_failed=false").returncode == 0
    assert project.summary()["runs"]["failed"] > 0
    assert snakemake(project, *config, "retry_failed=true").returncode == 0
    assert project.summary()["runs"]["failed"] == 0


@pytest.mark.parametrize(
    ("value", "meant"), [("false", False), ("no", False), (0, False), (False, False), ("true", True), (1, True)]
)
def test_aliases_of_a_switch(value, meant):
    assert read_settings({"studies": "a.yaml", "retry_failed": value, "of_another_workflow": 1}).retry_failed is meant


def test_a_switch_that_is_neither_is_refused():
    with pytest.raises(InputError, match=r"config\.retry_failed: this must be true or false"):
        read_settings({"studies": "a.yaml", "retry_failed": "flase"})


def test_a_mistake_is_an_error_of_the_workflow_and_does_not_end_its_process(tmp_path):
    from snakemake.api import ConfigSettings, ResourceSettings, SnakemakeApi
    from snakemake.exceptions import WorkflowError

    (tmp_path / "bad.yaml").write_text("inputs: {a: 1}\n")
    settings = ConfigSettings(config={"studies": [str(tmp_path / "bad.yaml")], "results": str(tmp_path / "results")})
    with SnakemakeApi() as api, pytest.raises(WorkflowError, match=r"bad\.yaml:1: 'model' is missing"):
        api.workflow(ResourceSettings(cores=1), settings, snakefile=ROOT / "Snakefile", workdir=tmp_path).list_rules()
    assert not (tmp_path / "results").exists()


@pytest.mark.slow
def test_runs_that_are_gone_are_solved_by_their_batch_and_not_by_a_later_stage(project):
    lost = next(project.results.glob(".store/*/runs/*/*.npz"))
    lost.unlink()
    assert project.run("--cores", 2, title="Another") > 0
    logs = "".join(path.read_text() for path in project.results.glob(".store/*/designs/*/solved-*.log"))
    assert "15 solved, 0 reused" in logs
    assert jobs((project.results / ".store" / "snakemake.log").read_text())["solve"] == 1


@pytest.mark.slow
def test_the_catalogues_snakefile_has_the_same_jobs(tmp_path):
    project_in(tmp_path)

    def jobs(snakefile):
        line = [sys.executable, "-m", "snakemake", "-n", "-s", ROOT / snakefile, "--config", "studies=study.yaml"]
        output = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
        return set(re.findall(r"rule (\w+):", output))

    assert jobs("Snakefile") ^ jobs("workflow/Snakefile") == {"all", "base_cases"}
