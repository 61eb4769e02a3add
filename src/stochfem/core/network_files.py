"""Files on a network file system, where a handle goes stale and what one host wrote shows late on another."""

import contextlib
import errno
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
# NFS keeps what it knows of a folder for this long by default.
LATENCY = 60.0
_in_job = False


def begin_job() -> None:
    """A job's files were written before it started, so from now on one that is missing is only late."""
    global _in_job
    _in_job = True


def tries(seconds: float) -> Iterator[None]:
    """Once at once, and again after growing pauses until the time is up."""
    deadline, pause = time.monotonic() + seconds, 0.05
    yield
    while (left := deadline - time.monotonic()) > 0:
        time.sleep(min(pause, left))
        pause = min(2 * pause, 2)
        yield


def latency() -> float:
    """How long to wait for a file that should be there."""
    return LATENCY if _in_job else 0


def look_again(folder: Path) -> None:
    """Listing a folder makes NFS drop its memory that a name was not in it."""
    with contextlib.suppress(OSError):
        next(folder.iterdir(), None)


def patiently(action: Callable[[], T], expected: bool = False) -> T:
    """Repeat an action while it meets a stale handle or, if its files are `expected`, a missing one."""
    for _ in tries(LATENCY):
        try:
            return action()
        except OSError as error:
            is_late = error.errno == errno.ENOENT and expected and _in_job
            if not is_late and error.errno != errno.ESTALE:
                raise
            if isinstance(error.filename, str | Path):
                look_again(Path(error.filename).parent)
    return action()
