"""The scratch files of a run: those through which it passes values to itself, such as a solver's in.txt or fort.10.

Parallel runs of a function share one working folder, and would swap their values through such a file. This module
finds the files that compiled code has changed there, and store/scratch_lock.py keeps the runs apart.
"""

import os
import time
from dataclasses import dataclass, field
from pathlib import Path

from stochfem.models.external.tracing.events import Events
from stochfem.models.external.tracing.listener import stamp_of
from stochfem.models.external.tracing.nearby import is_project_folder, may_be_data
from stochfem.models.external.tracing.paths import matches

# The working folder and its nearest subfolders are searched after each run, so their number must stay small.
_MOST_FOLDERS = 30
# The working folder is searched during the import and the first runs, and again after each change found there.
_FIRST_SEARCHES = 4
# Otherwise it is searched only if a run takes this many times as long as the search.
_RUN_TIME_PER_SEARCH = 10


@dataclass
class ScratchFiles:
    """The full paths of the scratch files of one run of the function in `model_file`."""

    model_file: str
    certain: set[str] = field(default_factory=set)
    """The files that this run is known to have used."""
    possible: set[str] = field(default_factory=set)
    """The files that changed during the run, perhaps by another run. A folder stands for files that came and went."""
    working_folders: set[str] = field(default_factory=set)
    """The folders other than the model's own in which the run started a program."""


def may_be_scratch(path: Path) -> bool:
    """Return whether a solver may read back a file of this name. Logs, pictures and the like are only written."""
    return may_be_data(path) and path.suffix.lower() != ".log"


def _list_folder(folder: str | Path) -> list[os.DirEntry[str]]:
    """Return the entries of a folder, or none if it cannot be read."""
    try:
        with os.scandir(folder) as entries:
            return list(entries)
    except OSError:
        return []


def _files_newer_than(since: int, folder: Path) -> list[Path]:
    """Return the files directly in a folder that were changed after the time `since`, in nanoseconds."""
    stamps = {Path(entry.path): stamp_of(entry.path) for entry in _list_folder(folder) if entry.is_file()}
    return [path for path, stamp in stamps.items() if stamp and stamp[0] > since]


class FolderSnapshot:
    """The stamps of the files in a working folder and its nearest subfolders at one moment."""

    def __init__(self, folder: Path) -> None:
        self.folder_stamp = stamp_of(folder)
        self.names = {entry.name for entry in _list_folder(folder)}
        self.file_stamps: dict[str, list[int] | None] = {}
        self.folders = [folder]
        # The list grows during the loop, so that the least deep folders come first.
        for searched in self.folders:
            for entry in _list_folder(searched):
                if not entry.is_dir():
                    self.file_stamps[entry.path] = stamp_of(entry.path)
                elif len(self.folders) < _MOST_FOLDERS and is_project_folder(Path(entry.path)):
                    self.folders.append(Path(entry.path))

    def files_changed_since(self, earlier: "FolderSnapshot") -> set[Path]:
        """Return the files that were made or modified between an earlier snapshot and this one."""
        return {Path(path) for path, stamp in self.file_stamps.items() if stamp != earlier.file_stamps.get(path)}

    def had_temporary_files_since(self, earlier: "FolderSnapshot") -> bool:
        """Return whether files came and went in the working folder: its date has changed, but it has no new name."""
        return self.folder_stamp != earlier.folder_stamp and self.names <= earlier.names


class ScratchSearch:
    """Finds the files that compiled code changes in a function's working folder, by a snapshot before and after."""

    def __init__(self, folder: Path, unwatched: list[str]) -> None:
        self._folder = folder
        self._unwatched = unwatched
        self._before: FolderSnapshot | None = None
        self._searches_left = _FIRST_SEARCHES
        self._search_seconds = 0.0
        self._run_seconds = 0.0
        self._run_start = 0.0

    def begin_run(self, was_untraced: bool) -> None:
        """Take a snapshot before a run, unless the earlier runs show that a search is not worth its time."""
        is_cheap = self._run_seconds > _RUN_TIME_PER_SEARCH * self._search_seconds
        self._before = None
        if self._searches_left > 0 or (was_untraced and is_cheap):
            self._searches_left -= 1
            start = time.thread_time()
            self._before = FolderSnapshot(self._folder)
            self._search_seconds = time.thread_time() - start
        self._run_start = time.monotonic()

    def changed_files(self, events: Events, open_files: set[Path], since: int) -> set[str]:
        """Return the files in the working folders that changed during a run, though its Python did not write them.

        The run began at the time `since`, in nanoseconds. `open_files` are those that Python has opened for update.
        The model's own folder is among the results if unknown files came and went in it.
        """
        self._run_seconds = time.monotonic() - self._run_start
        if self._before is None:
            return set()
        after = FolderSnapshot(self._folder)
        changed = after.files_changed_since(self._before)
        for folder in {folder for _, folder in events.started} - set(after.folders):
            changed.update(_files_newer_than(since, folder))
        changed = {path for path in changed if may_be_scratch(path) and path not in events.written}
        if after.had_temporary_files_since(self._before) and not self._python_had_temporary_files(events, open_files):
            changed.add(self._folder)
        watched = {str(path) for path in changed if not matches(str(path), self._unwatched)}
        if watched:
            self._searches_left = _FIRST_SEARCHES
        return watched

    def _python_had_temporary_files(self, events: Events, open_files: set[Path]) -> bool:
        """Return whether Python used a file in the working folder that has gone, or a database with its side files."""
        used = [*events.written, *(read.path for read in events.reads if read.stamp)]
        has_gone = any(path.is_relative_to(self._folder) and not path.exists() for path in used)
        return has_gone or any(path.parent == self._folder for path in open_files)
