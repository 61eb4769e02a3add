"""A job's command gives the same result in a process of its own as in a fork of the fork server."""

import json
import os
import select
import signal
import subprocess
import sys

import pytest

from stochfem.pipeline.jobs import launch

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a fork server")

# Python imports this at its start. It puts a stage of the test's own in the place of `fields`, whose module is slow to
# import. The stage describes its process, and then does what its argument says.
SITECUSTOMIZE = """
import json, os, sys, time, types

def fields(action):
    process = {"pid": os.getpid(), "parent": os.getppid(), "folder": os.getcwd(), "label": os.environ.get("LABEL")}
    print(json.dumps(process), flush=True)
    if action.name == "fail":
        raise MemoryError
    if action.name == "wait":
        time.sleep(60)

sys.modules["stochfem.pipeline.stages.problem"] = types.SimpleNamespace(fields=fields)
"""
# A stand-in for the workflow. It starts a fork server, prints the server's address, and lasts until its input closes.
WORKFLOW = """
import os, sys
from stochfem.pipeline.jobs import fork_server, launch
fork_server.start()
print(os.environ[launch.ADDRESS], flush=True)
sys.stdin.read()
"""


@pytest.fixture(scope="module")
def without_server(tmp_path_factory):
    """Return the environment of a job that has one thread, and no fork server."""
    folder = tmp_path_factory.mktemp("startup")
    (folder / "sitecustomize.py").write_text(SITECUSTOMIZE)
    environment = {name: value for name, value in os.environ.items() if name != launch.ADDRESS}
    search_path = [str(folder), *filter(None, [os.environ.get("PYTHONPATH")])]
    return environment | {"PYTHONPATH": os.pathsep.join(search_path), "OMP_NUM_THREADS": "1"}


@pytest.fixture(scope="module")
def with_server(without_server):
    """Yield the environment of a job whose workflow has started a fork server."""
    command = [sys.executable, "-c", WORKFLOW]
    environment = without_server | {"LABEL": "of the workflow"}
    with subprocess.Popen(
        command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as workflow:
        yield without_server | {launch.ADDRESS: workflow.stdout.readline().strip()}


def start_job(action, folder, environment):
    """Start a job's command, and return its process with the stage's description of the process that it runs in."""
    command = [sys.executable, "-IS", launch.__file__, "fields", action]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    job = subprocess.Popen(command, cwd=folder, env=environment, text=True, **pipes)
    return job, json.loads(job.stdout.readline())


def finish(job):
    """Wait for a job's command to end, and return its exit status and its messages for the user."""
    _, messages = job.communicate(timeout=30)
    return job.returncode, messages


def test_without_a_server_a_job_runs_in_its_commands_process(tmp_path, without_server):
    job, process = start_job("fail", tmp_path, without_server | {"LABEL": "alone"})
    status, messages = finish(job)
    assert (process["pid"], process["folder"], process["label"]) == (job.pid, str(tmp_path), "alone")
    assert status == 1
    assert "ran out of memory" in messages


def test_each_fork_has_the_folder_and_the_environment_of_its_own_command(tmp_path, with_server):
    servers = set()
    for label in ("first", None):
        folder = tmp_path / str(label)
        folder.mkdir()
        job, process = start_job("succeed", folder, with_server | ({"LABEL": label} if label else {}))
        assert finish(job) == (0, "")
        assert (process["folder"], process["label"]) == (str(folder), label)
        assert process["pid"] != job.pid
        servers.add(process["parent"])
    assert len(servers) == 1


def test_a_forks_error_reaches_its_command(tmp_path, with_server):
    job, _ = start_job("fail", tmp_path, with_server)
    status, messages = finish(job)
    assert status == 1
    assert "ran out of memory" in messages


def test_a_job_with_several_threads_is_not_forked(tmp_path, with_server):
    job, process = start_job("succeed", tmp_path, with_server | {"OMP_NUM_THREADS": "2"})
    assert finish(job) == (0, "")
    assert process["pid"] == job.pid


def test_a_killed_fork_is_reported(tmp_path, with_server):
    job, process = start_job("wait", tmp_path, with_server)
    os.kill(process["pid"], signal.SIGKILL)
    assert finish(job) == (1, "stochfem: the stage 'fields' was killed, perhaps for lack of memory\n")


def test_a_fork_ends_when_its_command_is_killed(tmp_path, with_server):
    job, _ = start_job("wait", tmp_path, with_server)
    job.kill()
    # The fork holds the same pipe, so the pipe closes only once the fork has ended too.
    has_closed, _, _ = select.select([job.stdout], [], [], 20)
    assert has_closed
    assert finish(job) == (-signal.SIGKILL, "")
