"""The end of a workflow, by whatever signal, is the end of the jobs that it sent to a cluster."""

import os
import shutil
import signal
import subprocess
from types import FrameType

# A shell script, given the path of scancel as $0 and the jobs' name as $1. It waits until its input closes.
# Only --clusters=all reaches a job on another cluster, but that call cancels nothing without an accounting database,
# so the plain call is needed too. Every call runs in the background, where one that hangs cannot delay the others.
# The second pair of calls catches a job that was being submitted when the workflow ended.
_CANCELLER = """
read _
"$0" --name "$1" &
"$0" --name "$1" --clusters=all &
sleep 2
"$0" --name "$1" &
"$0" --name "$1" --clusters=all &
"""
_started: list["subprocess.Popen[bytes]"] = []


class Interrupted(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        self.status = 128 + number


def _pass_over(number: int, frame: FrameType | None) -> None:
    """Unlike SIG_IGN, a child does not inherit this."""


def _interrupt(number: int, frame: FrameType | None) -> None:
    # A closed terminal sends two hang-ups, and the second must not cut the cancelling short.
    for other in (signal.SIGHUP, signal.SIGTERM):
        signal.signal(other, _pass_over)
    if number == signal.SIGHUP:
        for descriptor in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    raise Interrupted(number)


def interrupt_on_hang_up_or_termination() -> None:
    """Snakemake cancels its jobs on an interrupt alone. Under nohup a hang-up stays ignored."""
    signal.signal(signal.SIGTERM, _interrupt)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, _interrupt)
    # A shell starts a background command with interrupts ignored, and its children must still hear ours.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, _pass_over)


def cancel_slurm_jobs_at_exit(name: str) -> None:
    """Cancel the Slurm jobs with this name, on every cluster, when this process ends, even by kill -9.

    This also reaches the jobs that Snakemake misses while it submits them or asks their status.
    """
    if scancel := shutil.which("scancel"):
        _started.append(
            subprocess.Popen(
                ["/bin/sh", "-c", _CANCELLER, scancel, name],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        )
