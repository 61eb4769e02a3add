"""Retries for network file systems, where a handle goes stale and one host sees another's files only after a delay."""

import contextlib
import errno
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
# The seconds for which NFS caches the content of a folder by default.
LATENCY = 60.0
# Pauses between attempts, in seconds. They double, so that a short delay costs little and a long one causes few reads.
_FIRST_PAUSE = 0.05
_LONGEST_PAUSE = 2
_in_job = False


def begin_job() -> None:
    """Mark this process as a job of the workflow, so that it waits for expected files that are missing.

    A job's input files were written before it started, so one that is missing is only late.
    """
    global _in_job
    _in_job = True


def attempts_within(seconds: float) -> Iterator[None]:
    """Yield once immediately, and again after growing pauses until `seconds` have passed. It drives a retry loop."""
    deadline = time.monotonic() + seconds
    pause = _FIRST_PAUSE
    yield
    while True:
        time_left = deadline - time.monotonic()
        if time_left <= 0:
            return
        time.sleep(min(pause, time_left))
        pause = min(2 * pause, _LONGEST_PAUSE)
        yield


def file_wait_seconds() -> float:
    """Return how long to wait for a file that should exist: `LATENCY` inside a job, and 0 elsewhere."""
    return LATENCY if _in_job else 0


def refresh_folder_cache(folder: Path) -> None:
    """List a folder, which makes NFS forget its cached answer that a file is not in it."""
    with contextlib.suppress(OSError):
        next(folder.iterdir(), None)


def retry_file_access(action: Callable[[], T], expected: bool = False) -> T:
    """Return the result of `action`, and retry it for up to `LATENCY` seconds while it meets a stale file handle.

    Inside a job, a missing file is also a reason to retry if the file is `expected` to exist.
    """
    for _ in attempts_within(LATENCY):
        try:
            return action()
        except OSError as error:
            is_late = error.errno == errno.ENOENT and expected and _in_job
            if not is_late and error.errno != errno.ESTALE:
                raise
            if isinstance(error.filename, str | Path):
                refresh_folder_cache(Path(error.filename).parent)
    return action()
