"""Child processes that end with their run, whatever they start and however this process dies."""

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

# A process group of its own puts a child out of reach of a kill aimed at ours. So a watcher, which outlives us,
# holds the list of such groups and ends them when its input closes.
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
THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


@cache
def _watcher(owner: int) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-IS", "-c", _WATCHER],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        bufsize=0,
        start_new_session=True,
    )


def _toggle_watch(group: int) -> None:
    with contextlib.suppress(BrokenPipeError):
        _watcher(os.getpid()).stdin.write(b"%d\n" % group)  # type: ignore[union-attr]


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def available_megabytes() -> int:
    """Most of the machine's memory, or of a container's or an allocation's where that is less."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with contextlib.suppress(OSError):
        own = Path(Path("/proc/self/cgroup").read_text().rpartition("::")[2].strip())
        files = [Path(f"/sys/fs/cgroup{group}/memory.max") for group in (own, *own.parents)]
        limits += [int(text) for file in files if file.exists() and (text := file.read_text().strip()).isdigit()]
    return int(0.85 * min(limits) / 2**20)


def peak_megabytes(who: int = resource.RUSAGE_SELF) -> int:
    """macOS counts it in bytes, and Linux in kilobytes."""
    return resource.getrusage(who).ru_maxrss // (2**20 if sys.platform == "darwin" else 2**10)


def threads(count: int) -> dict[str, str]:
    return dict.fromkeys(THREAD_COUNTS, str(count))


def start(arguments: Sequence[str], variables: Mapping[str, str], **options: Any) -> "subprocess.Popen[Any]":
    """From a list of arguments, never through a shell, with further variables in its environment."""
    _watcher(os.getpid())
    environment = {**os.environ, **variables}
    process = subprocess.Popen(arguments, stdin=subprocess.DEVNULL, env=environment, start_new_session=True, **options)
    _toggle_watch(process.pid)
    return process


def end(process: "subprocess.Popen[Any]") -> None:
    """End a process and all that it started."""
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    _toggle_watch(process.pid)


def describe_exit(code: int) -> str:
    # A shell reports a signal as 128 and its number.
    if (-code if code < 0 else code - 128) in (signal.SIGTERM, signal.SIGKILL, signal.SIGINT, signal.SIGHUP):
        # A scheduler that cancels a job signals all its processes; the run must not then be stored as failed.
        time.sleep(1)
    return f"exited with code {code}" if code >= 0 else f"was ended by signal {-code} ({signal.strsignal(-code)})"
