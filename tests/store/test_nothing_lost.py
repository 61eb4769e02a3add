"""Whatever stops a run, the same command ends with the same numbers, and repeats only the runs in flight."""

import os
import resource
import shutil
import signal
import socket
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest
from helpers import NORMAL, Project, command

from stochfem.cli import main
from stochfem.models.runs import Runs, point_ids
from stochfem.pipeline.jobs import launch
from stochfem.store.runs import RunStore

# The model counts its calls, and waits at the call that the link `pause` names until it is killed.
MODEL = """
import os, time
def f(a, b):
    with open("calls", "a") as calls:
        calls.write(".")
    while os.path.islink("pause") and os.path.getsize("calls") >= int(os.readlink("pause")):
        open(f"waiting-{os.getpid()}", "w").close()
        time.sleep(0.05)
    return a + 0.3 * b + 0.05 * a * b
"""
STUDY = {
    "inputs": {"a": NORMAL, "b": NORMAL},
    "model": {"kind": "python", "function": "model.py:f", "outputs": "y", "unwatched": "pause"},
    "design": {"size": 60},
    "surrogate": {"method": "ols", "degree": 2},
    "reliability": [{"output": "y", "above": 3, "methods": ["form"], "using": ["model"], "restarts": 0}],
    "resources": {"model_reliability": {"threads": 1}},
}
slow = pytest.mark.slow


def fresh(folder):
    project = Project(folder, STUDY)
    project.write()
    (folder / "model.py").write_text(MODEL)
    return project


def calls(project):
    return (project.folder / "calls").stat().st_size


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    project = fresh(tmp_path_factory.mktemp("whole"))
    project.run()
    return project


def start(project, *words):
    line = [sys.executable, "-m", "stochfem", "run", "study.yaml", *words]
    # Tests that a shell started in the background would pass on an ignored SIGINT.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    options = {"start_new_session": True, "preexec_fn": heed, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(line, cwd=project.folder, **options)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(pid):
    try:
        with open(f"/proc/{pid}/stat") as status:  # noqa: PTH123
            return status.read().split()[2] == "Z"
    except (FileNotFoundError, ProcessLookupError):
        return True


def stop_at(project, call, how, *words):
    """Returns how many runs were in flight."""
    (project.folder / "pause").symlink_to(str(call))
    process = start(project, *words)
    wait_for(lambda: any(project.folder.glob("waiting-*")))
    second = command("run", "study.yaml", cwd=project.folder)
    assert second.returncode == 2
    assert f"in use by process {process.pid}" in second.stderr
    os.killpg(process.pid, how)
    assert "Traceback" not in process.communicate(timeout=120)[1]
    waiting = list(project.folder.glob("waiting-*"))
    wait_for(lambda: all(has_ended(path.name.split("-")[1]) for path in waiting))
    for path in [project.folder / "pause", *project.folder.glob("waiting-*")]:
        path.unlink()
    return len(waiting)


@slow
def test_kills_and_an_interrupt_in_a_batch_and_in_a_form_search(tmp_path, whole):
    project = fresh(tmp_path)
    repeated = stop_at(project, 5, signal.SIGKILL, "--", "--until", "model_reliability")
    repeated += stop_at(project, 30, signal.SIGKILL)
    repeated += stop_at(project, 50, signal.SIGINT)
    project.run()
    assert project.summary() == whole.summary()
    assert calls(whole) + 3 <= calls(project) <= calls(whole) + repeated


@slow
def test_kills_at_every_stage(tmp_path, whole):
    project = fresh(tmp_path)
    for made in (
        "*/fields.log",
        "*/designs/*/points*.npz",
        "*/fits/*/*/fit.log",
        "*/answers/*/*.log",
        "../study/figures/*.png",
    ):
        process = start(project)
        wait_for(lambda made=made: any((project.results / ".store").glob(made)))
        os.killpg(process.pid, signal.SIGKILL)
        process.communicate()
    project.run()
    assert project.summary() == whole.summary()


@slow
@pytest.mark.parametrize("limit", [3500, 30_000])
def test_a_full_disk(tmp_path, whole, limit):
    project = fresh(tmp_path)

    def small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    done = command("run", "study.yaml", cwd=tmp_path, preexec_fn=small_files)
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    project.run()
    assert project.summary() == whole.summary()
    assert calls(project) <= calls(whole) + 2


@pytest.mark.slow
def test_a_copied_folder_with_truncated_files(tmp_path, whole, monkeypatch, capsys):
    project = Project(tmp_path / "else where", STUDY)
    shutil.copytree(whole.folder, project.folder, copy_function=shutil.copy)
    batch = next(project.results.glob(".store/*/runs/design*/*.npz"))
    patterns = (".store/*/designs/*/*.npz", ".store/*/fits/*/*/*.npz", ".store/*/problem.json", "study/summary.json")
    for path in [batch, *(path for pattern in patterns for path in project.results.glob(pattern))]:
        os.truncate(path, path.stat().st_size // 2)
    assert command("run", "study.yaml", cwd=project.folder).returncode == 0
    assert project.summary() == whole.summary()
    assert calls(project) == calls(whole) + 60 // len(list(whole.results.glob(".store/*/runs/design*/*.npz")))

    monkeypatch.chdir(project.folder)
    assert main(["clean"]) == 0
    assert "Every stored run is in use" in capsys.readouterr().out
    project.write(design={"size": 60, "seed": 1})
    assert main(["clean", "study.yaml"]) == 0
    assert "design-sobol-0: 60 runs of a python model (y)" in capsys.readouterr().out
    assert batch.exists()
    assert command("clean", "study.yaml", "--delete", cwd=project.folder).returncode == 0
    assert [path.name for path in batch.parents[1].iterdir()] == ["reliability"]


def test_a_journal_that_was_cut_off_keeps_its_whole_lines(tmp_path):
    u = np.random.default_rng(0).standard_normal((5, 2))
    store = RunStore(tmp_path)
    for row in u[:, None]:
        store.add_to_journal(Runs(point_ids(row), {"y": row[:, 0]}, {}), row)
    (journal,) = tmp_path.iterdir()
    os.truncate(journal, journal.stat().st_size - 9)
    again = RunStore(tmp_path)
    assert again.rows(point_ids(u * (1 + 1e-15))).tolist() == [0, 1, 2, 3, -1]
    assert np.array_equal(again.runs.outputs["y"], u[:4, 0])
    store.close()


def test_a_job_runs_without_the_warm_process_and_says_when_it_is_killed(tmp_path):
    line = [sys.executable, "-IS", launch.__file__, "index", tmp_path / "index.html"]
    address = f"stochfem-test-{os.getpid()}"
    variables = os.environ | {launch.ADDRESS: address, "OMP_NUM_THREADS": "1"}
    assert subprocess.run(line, env=variables, check=False).returncode == 0
    assert (tmp_path / "index.html").exists()
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(f"\0{address}")
        listener.listen()
        job = subprocess.Popen(line, env=variables, stderr=subprocess.PIPE, text=True)
        listener.accept()[0].close()
    assert "the stage 'index' was killed" in job.communicate()[1]
    assert job.returncode == 1
