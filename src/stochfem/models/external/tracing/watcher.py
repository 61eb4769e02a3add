"""Turns what a model's processes report into what its runs rest on.

A file is an input of a run if the run read it and left it as it was. Reading can be followed in Python alone. A run
that starts another program or loads compiled code has an untraced part, which may read or write any file.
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

from stochfem.models.external.tracing.events import EventLog, Events, Module, Stamp
from stochfem.models.external.tracing.libraries import Library, is_standard, reads_through_python
from stochfem.models.external.tracing.listener import stamp_of
from stochfem.models.external.tracing.nearby import may_be_data
from stochfem.models.external.tracing.paths import is_of_the_machine, is_virtual, links_on_the_way, located, matches
from stochfem.models.external.tracing.programs import (
    SCRIPTS,
    inner_words,
    is_interpreter,
    is_python,
    only_describes_the_machine,
    solver_on_path,
)
from stochfem.models.external.tracing.reach import Reach
from stochfem.models.external.tracing.references import CommandFiles
from stochfem.models.external.tracing.uses import Kind, Use

# Nanoseconds by which the date of a file may lag behind the clock.
_TICK = 10_000_000
_MOST_SOUGHT = 200


@dataclass(frozen=True)
class Change:
    """A file that changed during a run.

    The model itself `created` or `rewrote` it; or nobody knows who changed it, `before_reading` or `after_reading` by
    Python, or `unread`.
    """

    path: str
    how: Literal["created", "rewrote", "before_reading", "after_reading", "unread"]


@dataclass
class Observed:
    """What some runs have used and changed."""

    uses: list[Use] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)
    untraced_since: int | None = None
    """If they had an untraced part, when the first of them began, in nanoseconds."""


class Watcher:
    """Follows the runs of one model, whose entry point is `file` and lies with its data."""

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
        self._own_links = set(links_on_the_way(file.parent))
        self._seen: set[object] = set()
        self._sought: set[Path] = set()
        self._digests: dict[tuple[Path, tuple[int, ...]], Use] = {}
        self._has_compiled_code = False
        self._is_untraced = False
        # The working folder of a command's run, whose files are the run's own.
        self._run_folder: Path | None = None
        # The files through which the last run passed values to itself. No other run may use them at the same time.
        self.scratch_files: set[str] = set()

    def take(self) -> Observed:
        """Return what was observed since the last call."""
        observed = self._observed
        self._observed = Observed()
        return observed

    @contextmanager
    def run(self, command: list[str] | None = None, folder: Path | None = None) -> Iterator[None]:
        """Follow one run. `command` is a program that is started for it in `folder`, and may read files elsewhere."""
        self._began = max(self._created, time.time_ns() - _TICK)
        self._run_folder = folder.resolve() if folder else None
        try:
            yield
        finally:
            self._events = self.log.take()
            if command and self._run_folder:
                self._events.started.append((command, self._run_folder))
            self._judge()

    def _judge(self) -> None:
        events = self._events
        self.scratch_files = set()
        self._search_path |= events.search_path
        self._is_untraced = self._has_compiled_code or self._starts_other_programs()
        for words, folder in events.started:
            self._judge_command(inner_words(words), words, folder)
        for module in events.modules:
            self._judge_module(module)
        for read in events.reads:
            if self._is_watched(read.path, read.is_asked_for):
                self._judge_read("data", read.path, read.stamp)
                if read.follows_own_write:
                    self.scratch_files.add(str(read.path))
        self._judge_writes()
        self._judge_unread()
        self._judge_listings()
        self._judge_links()
        if self._is_untraced and self._observed.untraced_since is None:
            self._observed.untraced_since = self._began

    def _note(self, use: Use) -> None:
        if use not in self._seen and (use.is_software or not matches(use.path, self._unwatched)):
            self._seen.add(use)
            self._observed.uses.append(use)

    def _is_first(self, *key: object) -> bool:
        is_first = key not in self._seen
        self._seen.add(key)
        return is_first

    def _library(self, path: Path) -> Library | None:
        return Library.holding(path, self._search_path)

    def _is_watched(self, path: Path, is_asked_for: bool = False) -> bool:
        """Return whether a file may be the user's. One that the user's code asked for by name is, wherever it lies."""
        if is_virtual(path) or matches(str(path), self._unwatched):
            return False
        if self._run_folder and path.is_relative_to(self._run_folder.parent):
            return False
        return is_asked_for or not (is_of_the_machine(path, self._folder) or is_standard(path) or self._library(path))

    def _starts_other_programs(self) -> bool:
        """Return whether the run started a program that is not a Python which has reported."""
        lines = [inner_words(words) for words, _ in self._events.started]
        lines = [words for words in lines if words and not only_describes_the_machine(words)]
        in_shell = any(words != inner_words(words) for words, _ in self._events.started if inner_words(words) in lines)
        return in_shell or not all(is_python(words[0]) for words in lines) or len(lines) > self._events.pythons

    def _judge_command(self, words: list[str], line: list[str], folder: Path) -> None:
        if not words or only_describes_the_machine(words):
            return
        # A command's own scripts and solver are found before it runs, and its decks name the same files in each run.
        if self._run_folder == folder and not self._is_first("command"):
            return
        if self._run_folder != folder:
            self._judge_programs(words, folder)
        files = CommandFiles(line, folder)
        for path, appends in files.redirected.items():
            if self._has_changed(stamp_of(path)):
                self._events.written.setdefault(located(path), False)
                if not appends:
                    self._events.replaced.add(located(path))
        self._events.as_given.update(files.named)
        self._events.named.update(located(path) for path in files.named if path.suffix != ".py")

    def _judge_programs(self, words: list[str], folder: Path) -> None:
        program = solver_on_path(words)
        if program:
            self._note(Use.of_file("program", program))
        for word in words:
            path = located(folder / word)
            is_program = word == words[0] and "/" in word and not is_interpreter(word)
            if not (is_program or path.suffix in SCRIPTS) or not os.path.isfile(path):  # noqa: PTH113
                continue
            if is_of_the_machine(path, self._folder):
                self._note(Use.of_file("program", path))
            elif self._is_kept(path) and self._is_first("script", path, str(stamp_of(path))):
                reach = Reach(python=sys.executable)
                reach.file(path)
                for use in reach.uses():
                    self._note(use)

    def _judge_module(self, module: Module) -> None:
        if is_standard(module.path):
            return
        library = self._library(module.path)
        if module.is_compiled and not (library and reads_through_python(library, module.path)):
            self._has_compiled_code = True
            self._is_untraced = True
        if library:
            # Another Python's libraries would be taken for versions of this one's.
            if module.prefix == sys.prefix and self._is_first(library):
                self._note(Use.of_library(Library(library.root.resolve(), library.name)))
        elif module.stamp and self._is_watched(module.path, ".cache" not in module.path.parts):
            self._judge_read("code", module.path, module.stamp)

    def _has_changed(self, stamp: Stamp | None) -> bool:
        """Return whether a file with this stamp was changed during the run."""
        return stamp is not None and stamp[0] > self._began

    def _is_kept(self, path: Path) -> bool:
        return path not in self._events.written and not self._has_changed(stamp_of(path))

    def _judge_read(self, kind: Kind, path: Path, stamp: Stamp | None) -> None:
        """Judge a file that had this stamp when Python opened it."""
        if path in self._events.written:
            return
        if stamp is None:
            self._events.sought.add(path)
        elif path.is_dir():
            # Files that are opened from a folder's descriptor do not show their paths.
            self._is_untraced |= not self._has_changed(stamp_of(path))
        elif self._has_changed(stamp) and self._is_untraced:
            self._observed.changes.append(Change(str(path), "before_reading"))
            self.scratch_files.add(str(path))
        else:
            use = self._use_at(kind, path, stamp)
            if use is None:
                self._observed.changes.append(Change(str(path), "after_reading"))
                if self._is_first("changed", path):
                    # Only after this pause can the next run tell this change from one of its own.
                    time.sleep(_TICK / 1e9)
            elif use.state:
                self._note(use)

    def _use_at(self, kind: Kind, path: Path, stamp: Stamp) -> Use | None:
        """Return a file's use as it was with this stamp, or None if it has changed before its content was known."""
        key = path, tuple(stamp)
        if key not in self._digests:
            use = Use.of_file("made" if stamp[0] > self._created else kind, path)
            if stamp_of(path) != stamp:
                return None
            self._digests[key] = use
            # The process of a function has loaded NumPy already, whether or not the model uses it.
            if path.suffix == ".py" and use.state and not self._run_folder and b"numpy" in path.read_bytes():
                self._note(Use.of_library(Library(Path(np.__file__).resolve().parents[1], "numpy")))
        return self._digests[key]

    def _judge_writes(self) -> None:
        for path, existed in self._events.written.items():
            if self._is_watched(path, is_asked_for=not is_of_the_machine(path, self._folder)):
                self._observed.changes.append(Change(str(path), "rewrote" if existed else "created"))
                if self._is_untraced and path in self._events.replaced and may_be_data(path):
                    self.scratch_files.add(str(path))

    def _judge_unread(self) -> None:
        """Judge the files that a program may have read, and those that the model only asked about."""
        read = {read.path for read in self._events.reads if read.stamp}
        sought = [path for path in sorted(self._events.sought) if self._is_worth_seeking(path)]
        unread: list[tuple[Kind, Path]] = [("named", path) for path in self._events.named]
        for kind, path in [*unread, *(("sought", path) for path in sought)]:
            if path in read or path in self._events.written or path.is_dir() or not self._is_watched(path):
                continue
            if not self._is_kept(path):
                self._observed.changes.append(Change(str(path), "unread"))
            elif path.parent.is_dir():
                self._note(Use.of_file("named" if kind == "named" and path.is_file() else "sought", path))

    def _is_worth_seeking(self, path: Path) -> bool:
        if not path.is_relative_to(self._folder.parent) or path.suffix in (".py", ".pyc"):
            return False
        if len(self._sought) < _MOST_SOUGHT:
            self._sought.add(path)
        return path in self._sought

    def _judge_listings(self) -> None:
        """A listed folder counts by the names that are like one that the run read there, or else by all its names."""
        for folder in self._events.listed:
            if not folder.is_dir() or self._has_changed(stamp_of(folder)) or not self._is_watched(folder):
                continue
            read = {f"*{read.path.suffix}" for read in self._events.reads if read.path.parent == folder}
            written = {f"*{path.suffix}" for path in self._events.written if path.parent == folder}
            # The model's own folder gains files of all sorts.
            holds_only_data = not written and not self._folder.is_relative_to(folder)
            for pattern in (read or ({"*"} if holds_only_data else set())) - written:
                self._note(Use.of_pattern("sought", folder / pattern))

    def _judge_links(self) -> None:
        for given in self._events.as_given - self._known_paths:
            with suppress(OSError, ValueError):
                for link in set(links_on_the_way(given)) - self._own_links:
                    is_kept = link.lstat().st_ctime_ns <= self._began or not self._is_untraced
                    is_to_data = link.is_dir() or link not in {read.path for read in self._events.reads}
                    if is_kept and is_to_data and self._is_watched(link) and self._is_watched(given.resolve()):
                        self._note(Use.of_link(link))
