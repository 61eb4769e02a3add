"""Turns the reports of a model's processes into the records of what its runs depend on.

A file is an input of a run if the run read content that it had not written itself. Reading can be followed in Python
alone. A run that starts another program or loads compiled code has an untraced part, which may read or write any file.
"""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from stochfem.models.external.tracing.databases import content_stamp
from stochfem.models.external.tracing.events import EventLog, Events, Module, Stamp
from stochfem.models.external.tracing.libraries import Library, is_standard, reads_through_python
from stochfem.models.external.tracing.listener import stamp_of
from stochfem.models.external.tracing.paths import is_of_the_machine, is_virtual, links_on_the_way, located, matches
from stochfem.models.external.tracing.programs import (
    SCRIPTS,
    inner_words,
    is_interpreter,
    is_python,
    only_describes_the_machine,
    solver_on_path,
)
from stochfem.models.external.tracing.references import CommandFiles
from stochfem.models.external.tracing.scratch import ScratchFiles, ScratchSearch, may_be_scratch
from stochfem.models.external.tracing.source_scanner import SourceScanner
from stochfem.models.external.tracing.uses import FileUse, Kind

# Nanoseconds by which the date of a file may lag behind the clock.
_CLOCK_LAG = 10_000_000
# A search through a tree asks about thousands of paths, of which only the first are recorded.
_MOST_SOUGHT = 200
# A model that makes a new database in each run would otherwise have more and more of them looked at.
_MOST_OPEN_FILES = 100


@dataclass(frozen=True)
class Change:
    """A file that was written or changed during a run."""

    path: str
    how: Literal["created", "rewrote", "resaved", "updated", "before_reading", "after_reading", "unread"]
    """The model itself `created` the file, or `rewrote` it without reading it first. Or it read the file, and then
    `resaved` the same content or `updated` it. Or nobody knows who changed it: `before_reading` or `after_reading` by
    Python, or while it stayed `unread`."""
    digest_before: str | None = None
    """The digest of the content that the model read, if it is known."""


@dataclass
class Observed:
    """The files and software that some runs have used, and the files that changed during them."""

    uses: list[FileUse] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)
    untraced_since: int | None = None
    """The time in nanoseconds at which the first run with an untraced part began, or None if none had one."""


class Watcher:
    """Follows the runs of one model, whose entry point is `file` and lies with its data.

    `unwatched` are the patterns of the files that the user has declared irrelevant.
    """

    def __init__(self, file: Path, unwatched: list[str]) -> None:
        self.log = EventLog()
        self._folder = located(file).parent
        self._unwatched = unwatched
        self._created = time.time_ns()
        self._began = self._created
        self._events = Events()
        self._observed = Observed()
        self._search_path: set[Path] = set()
        # The links above the model itself are part of its place, which the store knows.
        self._known_paths = {file.parent, *file.parent.parents}
        self._links_to_model = set(links_on_the_way(file.parent))
        self._seen: set[object] = set()
        self._sought: set[Path] = set()
        self._digests: dict[tuple[Path, tuple[int, ...]], FileUse] = {}
        self._has_compiled_code = False
        self._is_untraced = False
        # The working folder of a command's run, whose files are the run's own.
        self._run_folder: Path | None = None
        # The files through which the last run passed values to itself. No other run may use them at the same time.
        self.scratch_files = ScratchFiles(str(located(file)))
        # The files that were opened for update in earlier runs, and may still be open.
        self._open_files: set[Path] = set()
        # The files of which a run has read content that it had not written itself.
        self._inputs: set[Path] = set()
        self._scratch_search = ScratchSearch(self._folder, unwatched)

    def take(self) -> Observed:
        """Return what was observed since the last call."""
        observed = self._observed
        self._observed = Observed()
        return observed

    @contextmanager
    def run(self, command: list[str] | None = None, folder: Path | None = None) -> Iterator[None]:
        """Follow the one run that is made within this block.

        For a command model, `command` is the program that is started in `folder`, if it may read files elsewhere.
        """
        self._run_folder = folder.resolve() if folder else None
        if self._run_folder is None:
            self._scratch_search.begin_run(was_untraced=self._is_untraced)
        self._began = max(self._created, time.time_ns() - _CLOCK_LAG)
        try:
            yield
        finally:
            self._events = self.log.take()
            if command and self._run_folder:
                self._events.started.append((command, self._run_folder))
            self._classify_events()
            if self._run_folder is None and self._is_untraced:
                changed = self._scratch_search.changed_files(self._events, self._open_files, self._began)
                self.scratch_files.possible = changed - self.scratch_files.certain
                working_folders = {folder for _, folder in self._events.started} - {self._folder, *self._folder.parents}
                self.scratch_files.working_folders = set(map(str, working_folders))

    def _classify_events(self) -> None:
        """Turn the events of the run that has just ended into uses, changes and scratch files."""
        events = self._events
        self.scratch_files = ScratchFiles(self.scratch_files.model_file)
        self._search_path |= events.search_path
        self._is_untraced = self._has_compiled_code or self._starts_other_programs()
        for words, folder in events.started:
            self._note_command(inner_words(words), words, folder)
        for module in events.modules:
            self._note_module(module)
        for read in events.reads:
            if self._is_watched(read.path, read.is_asked_for):
                may_be_own = read.follows_own_write or (self._is_untraced and self._has_changed(read.stamp))
                if read.stamp and not may_be_own:
                    self._inputs.add(read.path)
                self._note_read("data", read.path, read.stamp)
                if read.follows_own_write:
                    self.scratch_files.certain.add(str(read.path))
        self._note_writes()
        self._note_open_files()
        self._note_unread_files()
        self._note_listings()
        self._note_links()
        if self._is_untraced and self._observed.untraced_since is None:
            self._observed.untraced_since = self._began

    def _add_use(self, use: FileUse) -> None:
        """Add a use to the observations, unless it is known already or the user has listed it as unwatched."""
        if use not in self._seen and (use.is_software or not matches(use.path, self._unwatched)):
            self._seen.add(use)
            self._observed.uses.append(use)

    def _is_first_time(self, *key: object) -> bool:
        """Return whether this watcher meets this key for the first time, and remember the key."""
        is_first = key not in self._seen
        self._seen.add(key)
        return is_first

    def _library_containing(self, path: Path) -> Library | None:
        """Return the installed library to which a file belongs, or None."""
        return Library.containing(path, self._search_path)

    def _is_watched(self, path: Path, is_asked_for: bool = False) -> bool:
        """Return whether a file may be the user's. One that the user's code asked for by name is, wherever it lies."""
        if is_virtual(path) or matches(str(path), self._unwatched):
            return False
        if self._run_folder and path.is_relative_to(self._run_folder.parent):
            return False
        return is_asked_for or not (
            is_of_the_machine(path, self._folder) or is_standard(path) or self._library_containing(path)
        )

    def _starts_other_programs(self) -> bool:
        """Return whether the run started a program that is not a Python which has reported."""
        lines = [inner_words(words) for words, _ in self._events.started]
        lines = [words for words in lines if words and not only_describes_the_machine(words)]
        in_shell = any(words != inner_words(words) for words, _ in self._events.started if inner_words(words) in lines)
        return in_shell or not all(is_python(words[0]) for words in lines) or len(lines) > self._events.python_processes

    def _note_command(self, words: list[str], line: list[str], folder: Path) -> None:
        """Note the programs of a command that the run started, the files that it names, and its redirections.

        `line` is the whole command, and `words` are those inside it if it is `sh -c`.
        """
        if not words or only_describes_the_machine(words):
            return
        # A command's own scripts and solver are found before it runs, and its decks name the same files in each run.
        if self._run_folder == folder and not self._is_first_time("command"):
            return
        if self._run_folder != folder:
            self._note_programs(words, folder)
        files = CommandFiles(line, folder)
        for path, appends in files.redirected.items():
            if self._has_changed(stamp_of(path)):
                self._events.written.setdefault(located(path), False)
                if not appends:
                    self._events.replaced.add(located(path))
        self._events.raw_paths.update(files.named)
        self._events.named.update(located(path) for path in files.named if path.suffix != ".py")

    def _note_programs(self, words: list[str], folder: Path) -> None:
        """Note the solver and the scripts among a command's words, and what those scripts refer to."""
        program = solver_on_path(words)
        if program:
            self._add_use(FileUse.of_file("program", program))
        for word in words:
            path = located(folder / word)
            is_program = word == words[0] and "/" in word and not is_interpreter(word)
            if not (is_program or path.suffix in SCRIPTS) or not os.path.isfile(path):  # noqa: PTH113
                continue
            if is_of_the_machine(path, self._folder):
                self._add_use(FileUse.of_file("program", path))
            elif self._is_untouched(path) and self._is_first_time("script", path, str(stamp_of(path))):
                scanner = SourceScanner(python=sys.executable)
                scanner.scan_file(path)
                for use in scanner.uses():
                    self._add_use(use)

    def _note_module(self, module: Module) -> None:
        """Note a loaded module as a library or as the user's code, and whether it makes the run untraced."""
        if is_standard(module.path):
            return
        library = self._library_containing(module.path)
        if module.is_compiled and not (library and reads_through_python(library, module.path)):
            self._has_compiled_code = True
            self._is_untraced = True
        if library:
            # Another Python's libraries would be taken for versions of this one's.
            if module.prefix == sys.prefix and self._is_first_time(library):
                self._add_use(FileUse.of_library(Library(library.root.resolve(), library.name)))
        elif module.stamp and self._is_watched(module.path, ".cache" not in module.path.parts):
            self._note_read("code", module.path, module.stamp)

    def _has_changed(self, stamp: Stamp | None) -> bool:
        """Return whether the time in a file's `stamp_of` is after the run began. A missing file gives False."""
        return stamp is not None and stamp[0] > self._began

    def _is_untouched(self, path: Path) -> bool:
        """Return whether a file was neither written by Python nor changed during the run."""
        return path not in self._events.written and not self._has_changed(content_stamp(path))

    def _note_read(self, kind: Kind, path: Path, stamp: Stamp | None) -> None:
        """Note a file that Python read, as an input or as a change. It had this stamp when it was opened."""
        if path in self._events.written:
            return
        if stamp is None:
            self._events.sought.add(path)
        elif path.is_dir():
            # Files that are opened from a folder's descriptor do not show their paths.
            self._is_untraced |= not self._has_changed(stamp_of(path))
        elif stamp[0] > self._created and not path.exists():
            # The runs made this file or folder and removed it again, so it is no input.
            if self._is_untraced and self._has_changed(stamp):
                self.scratch_files.certain.add(str(path))
        elif self._has_changed(stamp) and self._is_untraced:
            self._observed.changes.append(Change(str(path), "before_reading"))
            self.scratch_files.certain.add(str(path))
        else:
            use = self._use_with_stamp(kind, path, stamp)
            if use is None:
                self._observed.changes.append(Change(str(path), "after_reading"))
                if self._is_first_time("changed", path):
                    # Only after this pause can the next run tell this change from one of its own.
                    time.sleep(_CLOCK_LAG / 1e9)
            elif use.state:
                self._add_use(use)

    def _use_with_stamp(self, kind: Kind, path: Path, stamp: Stamp) -> FileUse | None:
        """Return a file's use as it was with this stamp, or None if it has changed before its content was known."""
        key = path, tuple(stamp)
        if key not in self._digests:
            use = FileUse.of_file("made" if stamp[0] > self._created else kind, path)
            if stamp_of(path) != stamp:
                return None
            self._digests[key] = use
            # The process of a function has loaded NumPy already, whether or not the model uses it.
            if path.suffix == ".py" and use.state and not self._run_folder and b"numpy" in path.read_bytes():
                self._add_use(FileUse.of_library(Library(Path(np.__file__).resolve().parents[1], "numpy")))
        return self._digests[key]

    def _note_writes(self) -> None:
        """Note each file that Python wrote, and whether it is a scratch file."""
        for path, existed in self._events.written.items():
            if path in self._inputs and existed and path.is_file():
                self._note_update(path)
            elif self._is_watched(path, is_asked_for=not is_of_the_machine(path, self._folder)):
                self._observed.changes.append(Change(str(path), "rewrote" if existed else "created"))
                if self._is_untraced and path in self._events.replaced and may_be_scratch(path):
                    self.scratch_files.certain.add(str(path))

    def _note_update(self, path: Path) -> None:
        """Note a file that the model has read and then written, and whether its content has stayed the same."""
        self.scratch_files.certain.add(str(path))
        before = self._events.digests_before_writing.get(path)
        is_same = before is not None and before == FileUse.of_file("data", path).state
        # A run that is repeated finds what its first attempt wrote, and so only seems to save the file unchanged.
        if any((change.path, change.how) == (str(path), "updated") for change in self._observed.changes):
            is_same = False
        self._observed.changes = [change for change in self._observed.changes if change.path != str(path)]
        self._observed.changes.append(Change(str(path), "resaved" if is_same else "updated", before))

    def _note_open_files(self) -> None:
        """Note the files that Python has opened for update, such as databases. One that changed is a scratch file."""
        opened = self._events.opened_for_update
        for path in sorted({*opened, *self._open_files}):
            if path in self._events.written or not self._is_watched(path, not is_of_the_machine(path, self._folder)):
                continue
            if not opened.get(path, True):
                self.scratch_files.certain.add(str(path))
                self._events.named.add(path)
            elif self._has_changed(content_stamp(path)):
                self.scratch_files.certain.add(str(path))
                self._observed.changes.append(Change(str(path), "after_reading"))
            elif path in opened:
                self._events.named.add(path)
            if not path.exists():
                self._open_files.discard(path)
            elif len(self._open_files) < _MOST_OPEN_FILES:
                self._open_files.add(path)

    def _note_unread_files(self) -> None:
        """Note the files that a program may have read, and those that the model only asked about."""
        read = {read.path for read in self._events.reads if read.stamp}
        sought = [path for path in sorted(self._events.sought) if self._admit_sought_path(path)]
        unread: list[tuple[Kind, Path]] = [("named", path) for path in self._events.named]
        for kind, path in [*unread, *(("sought", path) for path in sought)]:
            if path in read or path in self._events.written or path.is_dir() or not self._is_watched(path):
                continue
            if not self._is_untouched(path):
                self._observed.changes.append(Change(str(path), "unread"))
            elif path.parent.is_dir():
                self._add_use(FileUse.of_file("named" if kind == "named" and path.is_file() else "sought", path))

    def _admit_sought_path(self, path: Path) -> bool:
        """Return whether to record a path that the model asked about: one of the first that lie near the model."""
        if not path.is_relative_to(self._folder.parent) or path.suffix in (".py", ".pyc"):
            return False
        if len(self._sought) < _MOST_SOUGHT:
            self._sought.add(path)
        return path in self._sought

    def _note_listings(self) -> None:
        """Note the names in each folder that the run listed, so that a new file there draws a caution.

        Only the names with the ending of a file that the run read there count, or else all the names.
        """
        for folder in self._events.listed:
            if not folder.is_dir() or self._has_changed(stamp_of(folder)) or not self._is_watched(folder):
                continue
            read = {f"*{read.path.suffix}" for read in self._events.reads if read.path.parent == folder}
            written = {f"*{path.suffix}" for path in self._events.written if path.parent == folder}
            # The model's own folder gains files of all sorts.
            holds_only_data = not written and not self._folder.is_relative_to(folder)
            patterns = {"*"} if holds_only_data and not read else read
            for pattern in patterns - written:
                self._add_use(FileUse.of_pattern("sought", folder / pattern))

    def _note_links(self) -> None:
        """Note the symbolic links through which the run reached its files, since each may get another target."""
        for raw_path in self._events.raw_paths - self._known_paths:
            with suppress(OSError, ValueError):
                for link in set(links_on_the_way(raw_path)) - self._links_to_model:
                    is_untouched = link.lstat().st_ctime_ns <= self._began or not self._is_untraced
                    is_to_data = link.is_dir() or link not in {read.path for read in self._events.reads}
                    if is_untouched and is_to_data and self._is_watched(link) and self._is_watched(raw_path.resolve()):
                        self._add_use(FileUse.of_link(link))
