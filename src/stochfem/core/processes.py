"""Starting and ending child processes so that none is left running, and the cores and memory that are available."""

import contextlib
import os
import resource
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

# Each child has its own process group, so a kill that is aimed at this process misses it. A small watcher process
# therefore keeps the set of those groups, and kills them when its input closes, which happens however this process
# dies. Writing a group's number to the watcher adds it to the set, and writing it again removes it.
_WATCHER = """
import os, sys
groups = set()
for line in sys.stdin:
    groups ^= {int(line)}
for group in groups:
    try:
        os.killpg(group, 9)
    except OSError:
        pass
"""
# The environment variables that set the number of threads in numerical libraries.
THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# The fraction of the memory that jobs may use. The rest is left for the operating system and other programs.
_USABLE_MEMORY = 0.85


@cache
def _watcher(owner: int) -> "subprocess.Popen[bytes]":
    """Return the watcher of the process with the id `owner`, and start it on the first call.

    `owner` is only the key of the cache, so that a forked process starts a watcher of its own.
    """
    return subprocess.Popen(
        [sys.executable, "-IS", "-c", _WATCHER],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        bufsize=0,
        start_new_session=True,
    )


def _toggle_watch(group: int) -> None:
    """Add a process group to those that the watcher kills when this process dies, or remove it if it is listed."""
    with contextlib.suppress(BrokenPipeError):
        _watcher(os.getpid()).stdin.write(b"%d\n" % group)  # type: ignore[union-attr]


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _cgroup_memory_limits() -> list[int]:
    """Return the memory limits, in bytes, of this process's Linux control group and of the groups above it."""
    group = Path(Path("/proc/self/cgroup").read_text().rpartition("::")[2].strip())
    files = [Path(f"/sys/fs/cgroup{folder}/memory.max") for folder in (group, *group.parents)]
    texts = [file.read_text().strip() for file in files if file.exists()]
    return [int(text) for text in texts if text.isdigit()]


def available_megabytes() -> int:
    """Return the megabytes that jobs may use: most of the machine's memory, or of a container's or cluster's limit."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with contextlib.suppress(OSError):
        limits += _cgroup_memory_limits()
    return int(_USABLE_MEMORY * min(limits) / 2**20)


def peak_megabytes(who: int = resource.RUSAGE_SELF) -> int:
    """Return the largest resident memory so far, in megabytes, of this process or of `who`, such as its children."""
    # macOS counts it in bytes, and Linux in kilobytes.
    return resource.getrusage(who).ru_maxrss // (2**20 if sys.platform == "darwin" else 2**10)


def thread_count_variables(count: int) -> dict[str, str]:
    """Return the environment variables that limit numerical libraries to `count` threads."""
    return dict.fromkeys(THREAD_COUNTS, str(count))


def start(arguments: Sequence[str], variables: Mapping[str, str], **options: Any) -> "subprocess.Popen[Any]":
    """Start and return a child process that will be killed if this process dies.

    No shell is involved. `variables` are added to the child's environment, and `options` go to `subprocess.Popen`.
    """
    _watcher(os.getpid())
    environment = {**os.environ, **variables}
    process = subprocess.Popen(arguments, stdin=subprocess.DEVNULL, env=environment, start_new_session=True, **options)
    _toggle_watch(process.pid)
    return process


def end(process: "subprocess.Popen[Any]") -> None:
    """Kill a child process and everything that it started, and wait until it has ended."""
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    _toggle_watch(process.pid)


def describe_exit(code: int) -> str:
    """Return how a process ended, such as `exited with code 2`, after a pause of a second if a signal cancelled it."""
    # A shell reports a signal as 128 plus its number.
    signal_number = -code if code < 0 else code - 128
    if signal_number in (signal.SIGTERM, signal.SIGKILL, signal.SIGINT, signal.SIGHUP):
        # A scheduler that cancels a job signals all its processes. The pause lets that signal reach this process too,
        # so that the run is not stored as failed.
        time.sleep(1)
    return f"exited with code {code}" if code >= 0 else f"was ended by signal {-code} ({signal.strsignal(-code)})"
