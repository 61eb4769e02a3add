"""Keeps parallel runs from reading each other's values through a scratch file of one name.

A function may write in.txt, start a solver and read out.txt. Two such runs at once would swap their results. So the
jobs of a workflow list their first runs' scratch files in one file, and compare the lists before they store a value.
If two jobs use the same name, the runs that overlapped are made again, and from then on one run is made at a time.

Each run holds a shared lock on one byte of that file, so that an exclusive lock there waits for all runs in flight.
Another byte is a gate that lets no run start meanwhile. On a file system without locks there is no protection.
"""

import contextlib
import fcntl
import json
import os
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
_GATE = 0
_RUNNING = 1
# The file starts with the number of runs that have begun. A line for each list follows.
_COUNTER_BYTES = 8


class _LockFile:
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    def lock(self, byte: int, how: int) -> None:
        fcntl.lockf(self._descriptor, how, 1, byte)

    @contextlib.contextmanager
    def gate(self) -> Iterator[None]:
        self.lock(_GATE, fcntl.LOCK_EX)
        try:
            yield
        finally:
            self.lock(_GATE, fcntl.LOCK_UN)

    def is_idle(self) -> bool:
        """Return whether no run is in flight. The caller holds the gate, and then holds the running byte too."""
        try:
            self.lock(_RUNNING, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            return False
        return True

    def begun(self) -> int:
        return int.from_bytes(os.pread(self._descriptor, _COUNTER_BYTES, 0))

    def count_run(self) -> int:
        number = self.begun() + 1
        os.pwrite(self._descriptor, number.to_bytes(_COUNTER_BYTES), 0)
        return number

    def lists(self) -> dict[str, set[str]]:
        """Return the scratch files that each job has listed."""
        lists = defaultdict(set)
        text = os.pread(self._descriptor, os.fstat(self._descriptor).st_size, _COUNTER_BYTES)
        for line in text.splitlines():
            with contextlib.suppress(ValueError):
                job, files = json.loads(line)
                lists[job].update(files)
        return lists

    def add_list(self, job: str, files: set[str]) -> None:
        # The byte after the others keeps two jobs from appending at once.
        self.lock(_RUNNING + 1, fcntl.LOCK_EX)
        line = json.dumps([job, sorted(files)]) + "\n"
        os.pwrite(self._descriptor, line.encode(), os.fstat(self._descriptor).st_size)
        self.lock(_RUNNING + 1, fcntl.LOCK_UN)


def _in_common(lists: dict[str, set[str]]) -> set[str]:
    return {file for job, files in lists.items() for other in lists if other != job for file in files & lists[other]}


class ScratchLock:
    """`scratch_files` gives those of the run that has just ended. `report` is told of any that runs have shared."""

    def __init__(self, path: Path, scratch_files: Callable[[], set[str]], report: Callable[[set[str]], None]) -> None:
        self._path = path
        self._scratch_files = scratch_files
        self._report = report
        self._job = uuid.uuid4().hex
        self._listed: set[str] = set()
        # Until its first run, a job must assume that it has scratch files.
        self._has_scratch = True

    def _begin(self, file: _LockFile) -> int | None:
        """Take the lock for a run. Returns the run's number if no other is in flight, and else None."""
        with file.gate():
            if self._has_scratch and _in_common(file.lists()):
                file.lock(_RUNNING, fcntl.LOCK_EX)
                return file.count_run()
            is_idle = file.is_idle()
            file.lock(_RUNNING, fcntl.LOCK_SH)
            number = file.count_run()
        return number if is_idle else None

    def _is_own_result(self, file: _LockFile, number: int | None) -> bool:
        """Return whether the run that has just ended is sure to have used only its own values."""
        scratch = self._scratch_files()
        self._has_scratch = bool(scratch)
        if not scratch:
            return True
        was_alone = number == file.begun()
        lists = file.lists()
        # Once two jobs have listed different names, each run is taken to have its own.
        is_settled = len(lists) > 1 and bool(self._listed)
        if not self._listed or not (is_settled or was_alone or scratch <= self._listed):
            file.add_list(self._job, scratch)
            self._listed |= scratch
        if was_alone:
            return True
        if not is_settled:
            file.lock(_RUNNING, fcntl.LOCK_UN)
            with file.gate():
                file.lock(_RUNNING, fcntl.LOCK_EX)
        shared = _in_common(file.lists())
        if shared:
            self._report(shared)
        return not shared

    def run(self, solve: Callable[[], T]) -> T:
        """Return the result of a run, which is made again if another may have used its scratch files."""
        while True:
            with contextlib.ExitStack() as cleanup:
                try:
                    self._path.parent.mkdir(parents=True, exist_ok=True)
                    descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
                    cleanup.callback(os.close, descriptor)
                    file = _LockFile(descriptor)
                    number = self._begin(file)
                except OSError:
                    return solve()
                result = solve()
                if self._is_own_result(file, number):
                    return result
