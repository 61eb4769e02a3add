"""The log to which a model's Python processes report, and what one run has written to it."""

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


@dataclass(frozen=True)
class Module:
    path: Path
    stamp: Stamp | None
    is_compiled: bool
    prefix: str
    """That of the Python which loaded it."""


@dataclass
class Events:
    """What the model's processes reported during one run. All paths but those in `as_given` are `located`."""

    reads: list[Read] = field(default_factory=list)
    modules: list[Module] = field(default_factory=list)
    written: dict[Path, bool] = field(default_factory=dict)
    """For each file that Python wrote, whether it was there before."""
    replaced: set[Path] = field(default_factory=set)
    """Those of them that were not only appended to."""
    named: set[Path] = field(default_factory=set)
    """Files that may have been read or written, such as a database."""
    sought: set[Path] = field(default_factory=set)
    listed: set[Path] = field(default_factory=set)
    as_given: set[Path] = field(default_factory=set)
    """The paths with their links, as the model wrote them."""
    started: list[tuple[list[str], Path]] = field(default_factory=list)
    """Each command line, with its working folder."""
    pythons: int = 0
    """How many new Python processes began to report."""
    search_path: set[Path] = field(default_factory=set)

    def _path(self, given: str) -> Path:
        self.as_given.add(Path(given))
        return located(given)

    def add(self, event: list[Any]) -> None:
        match event:
            case ["read", given, stamp, is_asked_for]:
                path = self._path(given)
                self.reads.append(Read(path, stamp, is_asked_for, path in self.replaced))
            case ["loaded", given, stamp, is_compiled, prefix]:
                # The many modules of a library are not worth a search for links.
                path = Path(given) if "-packages/" in given else self._path(given)
                self.modules.append(Module(path, stamp, is_compiled, prefix))
            case ["wrote", given, existed, appends]:
                self.written.setdefault(located(given), existed)
                if not appends:
                    self.replaced.add(located(given))
            case ["named", given]:
                self.named.add(self._path(given))
            case ["sought", given]:
                self.sought.add(located(given))
            case ["listed", given]:
                self.as_given.add(Path(given))
                self.listed.add(Path(given).resolve())
            case ["passed", given]:
                self.as_given.add(Path(given))
            case ["started", words, folder]:
                self.as_given.add(Path(folder))
                self.started.append((words, Path(folder).resolve()))
            case ["searches", folders]:
                self.search_path.update(Path(folder).resolve() for folder in folders)
            case ["began"]:
                self.pythons += 1


class EventLog:
    """A temporary file, which is removed with this object."""

    def __init__(self) -> None:
        descriptor, self.path = tempfile.mkstemp(prefix="stochfem-events-")
        self._file = os.fdopen(descriptor, "r+b", buffering=0)
        self._rest = b""
        self.close = weakref.finalize(self, _remove, self._file, self.path)

    def take(self) -> Events:
        """Return the events that were written since the last call."""
        *lines, self._rest = (self._rest + self._file.readall()).split(b"\n")
        if self._file.tell() > _MOST_BYTES:
            self._file.truncate(0)
            self._file.seek(0)
        events = Events()
        for line in lines:
            with contextlib.suppress(ValueError, OSError, RuntimeError):
                events.add(json.loads(line))
        return events


def _remove(file: Any, path: str) -> None:
    file.close()
    Path(path).unlink(missing_ok=True)
