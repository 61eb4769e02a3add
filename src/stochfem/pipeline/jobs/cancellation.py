"""Cancelling the jobs that a workflow has sent to a cluster when the workflow ends, by whatever signal."""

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
# Each script cancels when its input closes, so the pipes to them must be kept until this process ends.
_cancellers: list["subprocess.Popen[bytes]"] = []


class Interrupted(KeyboardInterrupt):
    """An interrupt that stands for another signal. `status` is the exit status that a shell gives for that signal."""

    def __init__(self, number: int) -> None:
        self.status = 128 + number


def _ignore_signal(number: int, frame: FrameType | None) -> None:
    """Do nothing when a signal arrives. Unlike `signal.SIG_IGN`, this handler is not inherited by a child process."""


def _raise_interrupt(number: int, frame: FrameType | None) -> None:
    """Handle a signal by raising `Interrupted`, and ignore any further hang-up or termination."""
    # A closed terminal sends two hang-ups, and the second must not cut the cancelling short.
    for other in (signal.SIGHUP, signal.SIGTERM):
        signal.signal(other, _ignore_signal)
    if number == signal.SIGHUP:
        # The terminal has gone, so writing to it would fail.
        for descriptor in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    raise Interrupted(number)


def interrupt_on_hang_up_or_termination() -> None:
    """Make SIGHUP and SIGTERM raise a KeyboardInterrupt in this process.

    Snakemake cancels its jobs only on an interrupt. Under `nohup` a hang-up stays ignored.
    """
    signal.signal(signal.SIGTERM, _raise_interrupt)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, _raise_interrupt)
    # A shell starts a background command with interrupts ignored, and its children must still receive ours.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, _ignore_signal)


def cancel_slurm_jobs_at_exit(name: str) -> None:
    """Cancel the Slurm jobs with this name, on every cluster, when this process ends, even by kill -9.

    This also reaches the jobs that Snakemake misses while it submits them or asks their status.
    """
    scancel = shutil.which("scancel")
    if scancel is None:
        return
    canceller = subprocess.Popen(
        ["/bin/sh", "-c", _CANCELLER, scancel, name],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    _cancellers.append(canceller)
