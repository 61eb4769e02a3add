"""A study with a growing design on a real one-node Slurm, and our rules as a module of another workflow."""

import os
import shutil
import subprocess
import sys
import tempfile
from importlib.util import find_spec

import pytest
from helpers import ROOT, Project, uniform

pytestmark = pytest.mark.slow
PLUGIN = ROOT / ".venv" / "slurm"
STUDY = {
    "inputs": {"a": uniform(0, 1), "b": uniform(0, 1)},
    "model": {"kind": "python", "function": "model.py:f", "outputs": "y"},
    "design": {"size": 15, "step": 25, "max_size": 90, "target_error": 1e-3},
    "surrogate": {"method": "lar", "q": 1},
}
MODEL = "from math import exp, sin\ndef f(a, b): return exp(a * b) * sin(3 * a)\n"


def project_in(folder, **changes):
    project = Project(folder, STUDY)
    project.write(**changes)
    (folder / "model.py").write_text(MODEL)
    return project


def test_slurm_gives_the_local_numbers(tmp_path):
    missing = [program for program in ("slurmctld", "munged", "unshare", "ip") if not shutil.which(program)]
    if os.geteuid():
        missing.append("root's rights")
    if not PLUGIN.exists() and not find_spec("snakemake_executor_plugin_slurm"):
        missing.append("the Slurm executor")
    if missing and not os.environ.get("CI"):
        pytest.skip(f"a one-node Slurm needs {', '.join(missing)}")
    local = project_in(tmp_path / "local")
    local.run()
    sent = project_in(tmp_path / "sent", resources={"batches": 2, "solve": {"mem_mb": 777, "runtime": 7}})
    quick = ["--slurm-status-command", "squeue", "--slurm-no-account", "--seconds-between-status-checks", "1"]
    quick += ["--slurm-init-seconds-before-status-checks", "1"]
    run = [
        "timeout",
        "-k",
        "10",
        "500",
        sys.executable,
        "-m",
        "stochfem",
        "run",
        "study.yaml",
        "--profile",
        "slurm",
        "--",
        *quick,
    ]
    # A socket's path must be short.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        os.chmod(scratch, 0o755)  # noqa: PTH101
        line = ["unshare", "--net", "--mount", "bash", ROOT / "tests" / "one_node_slurm.sh", scratch, *run]
        environment = os.environ | {"PYTHONPATH": str(PLUGIN)}
        done = subprocess.run(line, cwd=sent.folder, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert sent.summary() == local.summary()
    assert sent.stored() == local.stored() == 40
    log = (sent.results / ".store" / "snakemake.log").read_text()
    assert log.count("submitted with SLURM jobid") == 8, "fields, review, and twice two solves and a fit"
    assert "mem_mb=777" in log


def test_the_rules_work_as_a_module(tmp_path):
    project = project_in(tmp_path)
    manual = (ROOT / "docs" / "cluster.md").read_text()
    (tmp_path / "Snakefile").write_text(
        manual.split("```python\n")[1].split("```")[0].replace("path/to/stochfem", str(ROOT))
    )
    done = subprocess.run(
        [sys.executable, "-m", "snakemake", "--cores", "2"], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr[-3000:]
    assert project.summary()["runs"]["design"] == 40
    assert (tmp_path / "summary_copy.json").exists()
