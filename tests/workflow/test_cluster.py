"""A study with a growing design on a real one-node Slurm, and our rules as a module of another workflow."""

import os
import shutil
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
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


RUN = [sys.executable, "-m", "stochfem", "run", "study.yaml", "--profile", "slurm", "--", "--slurm-no-account"]
RUN += ["--slurm-status-command", "squeue", "--seconds-between-status-checks", "1"]
RUN += ["--slurm-init-seconds-before-status-checks", "1"]
# Each attempt at a point gives another value, and the first waits for the file `go`.
SOLVER = """
touch "$1/began-$$"
cat /proc/$PPID/cmdline >> "$1/parents"
until [ -e "$1/go" ]; do sleep 0.1; done
echo "$$" >> attempts
echo "y=$$"
"""


def on_slurm(folder, *line):
    missing = [program for program in ("slurmctld", "munged", "unshare", "ip") if not shutil.which(program)]
    if os.geteuid():
        missing.append("root's rights")
    if not PLUGIN.exists() and not find_spec("snakemake_executor_plugin_slurm"):
        missing.append("the Slurm executor")
    if missing and not os.environ.get("CI"):
        pytest.skip(f"a one-node Slurm needs {', '.join(missing)}")
    # A socket's path must be short.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        os.chmod(scratch, 0o755)  # noqa: PTH101
        wrapped = ["unshare", "--net", "--mount", "bash", ROOT / "tests" / "one_node_slurm.sh", scratch]
        wrapped += ["timeout", "-k", "10", "500", *line]
        environment = os.environ | {"PYTHONPATH": str(PLUGIN)}
        done = subprocess.run(wrapped, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def test_slurm_gives_the_local_numbers(tmp_path):
    local = project_in(tmp_path / "local")
    sent = project_in(tmp_path / "sent", resources={"batches": 2, "solve": {"mem_mb": 777, "runtime": 7}})
    on_slurm(sent.folder, *RUN)
    local.run()
    assert sent.summary() == local.summary()
    assert sent.stored() == local.stored() == 40
    log = (sent.results / ".store" / "snakemake.log").read_text()
    assert log.count("submitted with SLURM jobid") == 8, "fields, review, and twice two solves and a fit"
    assert "mem_mb=777" in log


def test_signals_cancel_the_jobs_and_one_that_survives_mixes_up_nothing(tmp_path):
    model = {"kind": "command", "run": ["sh", "-c", SOLVER, "solver", str(tmp_path), "{{ a + b }}"]}
    model["outputs"] = {"y": {"pattern": r"y=(\d+)"}}
    project = Project(tmp_path, STUDY)
    project.write(model=model, design={"size": 8}, resources={"batches": 1})
    on_slurm(tmp_path, sys.executable, Path(__file__).with_name("signals_on_slurm.py"), *RUN)
    kept = [float(path.read_text()) for path in project.results.glob(".store/*/folders/*/attempts")]
    assert sorted(kept) == sorted(pd.read_csv(project.results / "study" / "runs.csv")["y"])
    assert len(kept) == 8
    assert "jobs.fork_server" not in (tmp_path / "parents").read_text()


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
