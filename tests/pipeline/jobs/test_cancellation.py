"""A killed workflow cancels its Slurm jobs, on sites with and without an accounting database."""

import os
import signal
import subprocess
import sys
import time

import pytest

# A mock of scancel. A job is the file queues/CLUSTER/NAME, and the login node belongs to the cluster `home`.
# As in Slurm 22.05, --clusters=all needs the accounting database, and without it fails and cancels nothing.
SCANCEL = """#!/bin/sh
clusters=home
while [ $# -gt 0 ]; do
    case $1 in
        --name) name=$2; shift ;;
        --clusters=all) clusters=all ;;
        *) exit 1 ;;
    esac
    shift
done
if [ -e "hangs_$clusters" ]; then
    while [ -e "hangs_$clusters" ]; do sleep 0.1; done
    exit 1
elif [ $clusters = home ]; then
    rm -f queues/home/"$name"
elif [ -e database ]; then
    rm -f queues/*/"$name"
else
    exit 1
fi
"""
WORKFLOW = """
import os, signal
from stochfem.pipeline.jobs.cancellation import cancel_slurm_jobs_at_exit
cancel_slurm_jobs_at_exit("ours")
os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.fixture
def site(tmp_path):
    scancel = tmp_path / "scancel"
    scancel.write_text(SCANCEL)
    scancel.chmod(0o755)
    yield tmp_path
    # This ends the calls that hang.
    for path in tmp_path.glob("hangs_*"):
        path.unlink()


def submit(site, cluster, name):
    job = site / "queues" / cluster / name
    job.parent.mkdir(parents=True, exist_ok=True)
    job.touch()
    return job


def start_and_kill_a_workflow(site):
    environment = os.environ | {"PATH": f"{site}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run([sys.executable, "-c", WORKFLOW], cwd=site, env=environment, timeout=30, check=False)
    assert done.returncode == -signal.SIGKILL


def wait_until_cancelled(job):
    deadline = time.monotonic() + 10
    while job.exists():
        assert time.monotonic() < deadline, f"the job on the cluster '{job.parent.name}' was not cancelled"
        time.sleep(0.02)


def test_a_job_is_cancelled_without_a_database(site):
    job = submit(site, "home", "ours")
    start_and_kill_a_workflow(site)
    wait_until_cancelled(job)


def test_only_our_jobs_are_cancelled_on_every_cluster(site):
    (site / "database").touch()
    ours = [submit(site, cluster, "ours") for cluster in ("home", "other")]
    theirs = [submit(site, cluster, "theirs") for cluster in ("home", "other")]
    start_and_kill_a_workflow(site)
    for job in ours:
        wait_until_cancelled(job)
    assert all(job.exists() for job in theirs)


@pytest.mark.parametrize(("hanging", "cluster"), [("all", "home"), ("home", "other")])
def test_a_call_that_hangs_saves_neither_a_job_nor_one_submitted_late(site, hanging, cluster):
    (site / "database").touch()
    (site / f"hangs_{hanging}").touch()
    job = submit(site, cluster, "ours")
    start_and_kill_a_workflow(site)
    wait_until_cancelled(job)
    late_job = submit(site, cluster, "ours")
    wait_until_cancelled(late_job)
