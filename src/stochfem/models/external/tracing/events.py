"""The log to which a model's Python processes report, and what one run has written to it.

A stamp is a list of numbers that changes whenever a file does; see `stamp_of`.
"""

import contextlib
import json
import os
import tempfile
import weakref
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from stochfem.models.external.tracing.paths import located

Stamp = list[int]
# The log is emptied once this many of its bytes have been read.
_MOST_BYTES = 10_000_000


@dataclass(frozen=True)
class Read:
    """A file that Python opened for reading, with its stamp at that moment, or None if it was not there."""

    path: Path
    stamp: Stamp | None
    is_asked_for: bool
    """Whether the user's code named it, and not a library by itself."""
    follows_own_write: bool
    """Whether the same run had replaced its content before."""


@dataclass(frozen=True)
class Module:
    """A module or a compiled library that Python loaded, with its stamp at that moment."""

    path: Path
    stamp: Stamp | None
    is_compiled: bool
    prefix: str
    """The installation folder, `sys.prefix`, of the Python which loaded it."""


@dataclass
class Events:
    """What the model's processes reported during one run. All paths but those in `raw_paths` are `located`."""

    reads: list[Read] = field(default_factory=list)
    modules: list[Module] = field(default_factory=list)
    written: dict[Path, bool] = field(default_factory=dict)
    """For each file that Python wrote, whether it was there before."""
    replaced: set[Path] = field(default_factory=set)
    """The written files that were not only appended to."""
    digests_before_writing: dict[Path, str] = field(default_factory=dict)
    """For each file that Python read and then replaced, the digest of its old content."""
    opened_for_update: dict[Path, bool] = field(default_factory=dict)
    """For each file that Python may have both read and written, such as a database, whether it was there before."""
    named: set[Path] = field(default_factory=set)
    """The files that a program's arguments, scripts or decks name."""
    sought: set[Path] = field(default_factory=set)
    """The paths that the model only asked about, as with `os.path.exists`."""
    listed: set[Path] = field(default_factory=set)
    """The folders whose entries the model listed."""
    raw_paths: set[Path] = field(default_factory=set)
    """The paths with their links, as the model wrote them."""
    started: list[tuple[list[str], Path]] = field(default_factory=list)
    """The command line of each program that was started, with its working folder."""
    python_processes: int = 0
    """How many new Python processes began to report."""
    search_path: set[Path] = field(default_factory=set)
    """The folders from which those processes import modules."""

    def _note_path(self, raw_path: str) -> Path:
        """Remember a path as the model wrote it, and return it with the links to its folder resolved."""
        self.raw_paths.add(Path(raw_path))
        return located(raw_path)

    def add(self, event: list[Any]) -> None:
        """Add one line of the log, which is a list of the event's name and its arguments."""
        match event:
            case ["read", raw_path, stamp, is_asked_for]:
                path = self._note_path(raw_path)
                self.reads.append(Read(path, stamp, is_asked_for, path in self.replaced))
            case ["loaded", raw_path, stamp, is_compiled, prefix]:
                # The many modules of a library are not worth a search for links.
                path = Path(raw_path) if "-packages/" in raw_path else self._note_path(raw_path)
                self.modules.append(Module(path, stamp, is_compiled, prefix))
            case ["wrote", raw_path, existed, appends]:
                self.written.setdefault(located(raw_path), existed)
                if not appends:
                    self.replaced.add(located(raw_path))
            case ["replaces", raw_path, digest]:
                self.digests_before_writing.setdefault(located(raw_path), digest)
            case ["opened", raw_path, existed]:
                self.opened_for_update.setdefault(self._note_path(raw_path), existed)
            case ["sought", raw_path]:
                self.sought.add(located(raw_path))
            case ["listed", raw_path]:
                self.raw_paths.add(Path(raw_path))
                self.listed.add(Path(raw_path).resolve())
            case ["passed", raw_path]:
                self.raw_paths.add(Path(raw_path))
            case ["started", words, folder]:
                self.raw_paths.add(Path(folder))
                self.started.append((words, Path(folder).resolve()))
            case ["searches", folders]:
                self.search_path.update(Path(folder).resolve() for folder in folders)
            case ["began"]:
                self.python_processes += 1


class EventLog:
    """The temporary file to which a model's processes append their events. It is removed with this object."""

    def __init__(self) -> None:
        descriptor, self.path = tempfile.mkstemp(prefix="stochfem-events-")
        self._file = os.fdopen(descriptor, "r+b", buffering=0)
        self._unfinished_line = b""
        self.close = weakref.finalize(self, _close_and_remove, self._file, self.path)

    def take(self) -> Events:
        """Return the events that were written since the last call."""
        *lines, self._unfinished_line = (self._unfinished_line + self._file.readall()).split(b"\n")
        if self._file.tell() > _MOST_BYTES:
            self._file.truncate(0)
            self._file.seek(0)
        events = Events()
        for line in lines:
            with contextlib.suppress(ValueError, OSError, RuntimeError):
                events.add(json.loads(line))
        return events


def _close_and_remove(file: Any, path: str) -> None:
    file.close()
    Path(path).unlink(missing_ok=True)
