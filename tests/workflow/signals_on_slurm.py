"""Stops a study on a Slurm in each way in turn, and then ends it. test_cluster.py runs this in the study's folder."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path


def wait_for(condition, what):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, what
        time.sleep(0.2)


def queue():
    return subprocess.check_output(["squeue", "--noheader"], text=True)


def start_and_wait_for_a_run(**variables):
    before = len(list(Path().glob("began-*")))
    process = subprocess.Popen(sys.argv[1:], env=os.environ | variables)
    wait_for(lambda: len(list(Path().glob("began-*"))) > before, "no run began")
    return process


for number in (signal.SIGHUP, signal.SIGTERM, signal.SIGKILL):
    process = start_and_wait_for_a_run()
    process.send_signal(number)
    assert process.wait(60) == (-number if number == signal.SIGKILL else 128 + number)
    wait_for(lambda: not queue(), f"a job outlived {number.name}")

# As if the login node had lost its power: nothing is cancelled, and the next run meets a job that still works.
Path("broken").mkdir()
Path("broken/scancel").symlink_to("/bin/false")
process = start_and_wait_for_a_run(PATH=f"{Path('broken').absolute()}:{os.environ['PATH']}")
process.kill()
time.sleep(4)
assert queue()
process = start_and_wait_for_a_run()
Path("go").touch()
assert process.wait(200) == 0
wait_for(lambda: not queue(), "the late job did not end")
