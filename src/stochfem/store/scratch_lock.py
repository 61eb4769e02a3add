"""Keeps parallel runs from reading each other's values through a scratch file of one name.

A function may write in.txt, start a solver and read out.txt. Two such runs at once would swap their results. So the
jobs of a workflow list their first runs' scratch files in one file, and compare the lists before they store a value.
If two jobs use the same name, the runs that overlapped are made again, and from then on one run is made at a time.

A file that compiled code has changed, such as fort.10, may have been changed by any run in flight. So a run that
overlapped with others and saw such a change is made again alone, until two lone runs have shown which names they use.

Each run holds a shared lock on one byte of the list file, so that an exclusive lock there waits for all runs in flight.
Another byte is a gate that lets no run start meanwhile. On a file system without locks there is no protection.
"""

import contextlib
import fcntl
import json
import os
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from stochfem.models.external.tracing.scratch import ScratchFiles

T = TypeVar("T")
# The bytes that are locked: to start a run, while it is in flight, and to append a list.
_GATE = 0
_RUNNING = 1
_APPENDING = 2
# The file starts with the number of runs that have begun. A line for each list follows.
_COUNTER_BYTES = 8
# Two runs are enough to show whether the names of the scratch files are fixed.
_LONE_RUNS = 2


@dataclass
class _ScratchList:
    """The certain scratch files of one job's runs, or the possible ones of a run that was made alone."""

    files: set[str]
    lone_run_of: str
    """The model's file if this is the list of a lone run, and else empty."""
    working_folders: set[str] = field(default_factory=set)


class _LockFile:
    """The open file through which the jobs lock each other out, count their runs and exchange their lists."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    def lock(self, byte: int, operation: int) -> None:
        """Lock or unlock one byte, by an operation of `fcntl` such as LOCK_EX."""
        fcntl.lockf(self._descriptor, operation, 1, byte)

    @contextlib.contextmanager
    def gate(self) -> Iterator[None]:
        """Keep every other job from starting a run while the block is executed."""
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

    def wait_for_other_runs(self) -> None:
        """Wait until every run in flight has ended and has listed its scratch files."""
        self.lock(_RUNNING, fcntl.LOCK_UN)
        with self.gate():
            self.lock(_RUNNING, fcntl.LOCK_EX)

    def runs_begun(self) -> int:
        """Return how many runs all the jobs have begun."""
        return int.from_bytes(os.pread(self._descriptor, _COUNTER_BYTES, 0))

    def count_run(self) -> int:
        """Add one to the number of runs begun, and return the new number."""
        number = self.runs_begun() + 1
        os.pwrite(self._descriptor, number.to_bytes(_COUNTER_BYTES), 0)
        return number

    def read_lists(self) -> dict[str, _ScratchList]:
        """Return the scratch files that have been listed, by the name of the job or the lone run that used them."""
        lists: dict[str, _ScratchList] = {}
        text = os.pread(self._descriptor, os.fstat(self._descriptor).st_size, _COUNTER_BYTES)
        for line in text.splitlines():
            with contextlib.suppress(ValueError):
                owner, files, lone_run_of, folders = json.loads(line)
                listed = lists.setdefault(owner, _ScratchList(set(), lone_run_of))
                listed.files.update(files)
                listed.working_folders.update(folders)
        return lists

    def add_list(self, owner: str, files: set[str], lone_run_of: str = "", folders: Iterable[str] = ()) -> None:
        """Append a list of scratch files and working folders under the name of a job or a lone run."""
        self.lock(_APPENDING, fcntl.LOCK_EX)
        line = json.dumps([owner, sorted(files), lone_run_of, sorted(folders)]) + "\n"
        os.pwrite(self._descriptor, line.encode(), os.fstat(self._descriptor).st_size)
        self.lock(_APPENDING, fcntl.LOCK_UN)


def _shared_files(lists: dict[str, _ScratchList]) -> set[str]:
    """Return the files that stand in more than one list."""
    counts = Counter(file for listed in lists.values() for file in listed.files)
    return {file for file, count in counts.items() if count > 1}


def _has_enough_lone_runs(lists: dict[str, _ScratchList], model_file: str) -> bool:
    """Return whether enough runs of this model were made alone to show which files its compiled code uses."""
    return sum(listed.lone_run_of == model_file for listed in lists.values()) >= _LONE_RUNS


def _needs_lone_run(scratch: ScratchFiles, lists: dict[str, _ScratchList]) -> bool:
    """Return whether a run that overlapped with others saw a file change that they may all have used.

    A file is taken to belong to one run if it is named after a listed file, as job7.dat is after job7.inp, or if it
    lies in a folder in which only one job starts programs, or in which only other jobs have listed files.
    """
    if any(listed.lone_run_of and listed.files & scratch.possible for listed in lists.values()):
        return True
    if _has_enough_lone_runs(lists, scratch.model_file):
        return False
    listed_files = [Path(file) for listed in lists.values() if not listed.lone_run_of for file in listed.files]
    listed_stems = {path.parent / path.stem for path in listed_files}
    our_folders = {Path(file).parent for file in (scratch.model_file, *scratch.certain)}
    their_folders = {path.parent for path in listed_files} - our_folders
    jobs_by_folder = Counter(Path(folder) for listed in lists.values() for folder in listed.working_folders)
    for path in map(Path, scratch.possible):
        is_in_private_folder = path.parent in their_folders or any(jobs_by_folder[top] == 1 for top in path.parents)
        if path.parent / path.stem not in listed_stems and not is_in_private_folder:
            return True
    return False


class ScratchLock:
    """Makes the runs of one job, and repeats any whose scratch files a parallel run may have used.

    `scratch_files` returns those of the run that has just ended. `report` is told of any that runs have shared.
    """

    def __init__(
        self, path: Path, scratch_files: Callable[[], ScratchFiles], report: Callable[[set[str]], None]
    ) -> None:
        self._path = path
        self._scratch_files = scratch_files
        self._report = report
        self._job = uuid.uuid4().hex
        self._listed: set[str] = set()
        # Until its first run, a job must assume that it has scratch files.
        self._has_scratch = True

    def _begin(self, file: _LockFile, alone: bool) -> int | None:
        """Take the lock for a run, and return the run's number if no other is in flight, and else None."""
        with file.gate():
            if alone or (self._has_scratch and _shared_files(file.read_lists())):
                file.lock(_RUNNING, fcntl.LOCK_EX)
                return file.count_run()
            is_idle = file.is_idle()
            file.lock(_RUNNING, fcntl.LOCK_SH)
            number = file.count_run()
        return number if is_idle else None

    def _is_undisturbed(self, file: _LockFile, number: int | None, is_repeat: bool) -> bool:
        """List the scratch files of the run that has just ended, and return whether no other run can have used them."""
        scratch = self._scratch_files()
        self._has_scratch = bool(scratch.certain or scratch.possible)
        if not self._has_scratch and not is_repeat:
            return True
        was_alone = number == file.runs_begun()
        lists = file.read_lists()
        job_lists = [listed for listed in lists.values() if listed.files and not listed.lone_run_of]
        # Once two jobs have listed different names, each run is taken to have its own.
        is_settled = bool(self._listed) and len(job_lists) > 1
        must_list = not self._listed or not (is_settled or was_alone or scratch.certain <= self._listed)
        if scratch.certain and must_list:
            file.add_list(self._job, scratch.certain)
            self._listed |= scratch.certain
        if scratch.working_folders and not _has_enough_lone_runs(lists, scratch.model_file):
            file.add_list(self._job, set(), folders=scratch.working_folders)
        if was_alone:
            if is_repeat or (scratch.possible and not _has_enough_lone_runs(lists, scratch.model_file)):
                file.add_list(uuid.uuid4().hex, scratch.possible, lone_run_of=scratch.model_file)
            return True
        if (scratch.certain and not is_settled) or _needs_lone_run(scratch, lists):
            file.wait_for_other_runs()
        lists = file.read_lists()
        if _shared_files(lists) or _needs_lone_run(scratch, lists):
            return False
        if not _has_enough_lone_runs(lists, scratch.model_file):
            # Every file that changed belongs to one run, which says as much as a lone run would.
            file.add_list(uuid.uuid4().hex, set(), lone_run_of=scratch.model_file)
        return True

    def run(self, solve: Callable[[], T]) -> T:
        """Return the result of a run, which is made again alone if another may have used its scratch files."""
        is_repeat = False
        while True:
            with contextlib.ExitStack() as cleanup:
                try:
                    self._path.parent.mkdir(parents=True, exist_ok=True)
                    descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
                    cleanup.callback(os.close, descriptor)
                    file = _LockFile(descriptor)
                    number = self._begin(file, alone=is_repeat)
                except OSError:
                    return solve()
                result = solve()
                if self._is_undisturbed(file, number, is_repeat):
                    shared = _shared_files(file.read_lists()) if is_repeat else set()
                    if shared:
                        self._report(shared)
                    return result
            is_repeat = True
