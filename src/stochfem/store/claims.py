"""A job claims a point before it solves it, so that two jobs of one workflow never solve the same point.

The claims of a problem are one file with a slot for each point. A job locks the slot while it solves, and writes the
point's name there when it has stored the run. The lock ends with its process. Each workflow starts with new files, so
it never waits for a job that has outlived an earlier one. On a file system without locks, a point may be solved twice.
"""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

# Points that share a slot only wait for each other.
_SLOTS = 2**18
_SLOT_BYTES = 8


class Claims:
    """The file through which the jobs of one workflow claim the points of a problem."""

    def __init__(self, path: Path) -> None:
        self._path = path

    @contextlib.contextmanager
    def holding(self, name: int) -> Iterator[bool]:
        """Claim the point with this number for the block, and yield whether a job has solved it already.

        This waits while another job holds the claim. If the block ends without an error, the point is marked as solved.
        """
        offset = name % _SLOTS * _SLOT_BYTES
        mark = (name | 1).to_bytes(_SLOT_BYTES, "little")
        was_solved = False
        descriptor = None
        try:
            with contextlib.suppress(OSError):
                self._path.parent.mkdir(parents=True, exist_ok=True)
                descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
                fcntl.lockf(descriptor, fcntl.LOCK_EX, _SLOT_BYTES, offset)
                was_solved = os.pread(descriptor, _SLOT_BYTES, offset) == mark
            yield was_solved
            if descriptor is not None:
                with contextlib.suppress(OSError):
                    os.pwrite(descriptor, mark, offset)
        finally:
            if descriptor is not None:
                os.close(descriptor)
