"""What a user's function loads, reads and starts, heard through Python's audit events in its own process."""

import contextlib
import hashlib
import inspect
import os
import sys
import threading
import time
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

from stochfem.models.external.tracing.clues import listing_digest, named_files, report_calls
from stochfem.models.external.tracing.libraries import Library, is_standard
from stochfem.models.external.tracing.programs import SCRIPTS, inner_words, is_interpreter, solver_on_path

# (kind, name, path, state), as in `Use`. The further kind "script" is code that another process runs.
Heard = tuple[str, str, str, str | None]
_SYSTEM = ("/dev", "/proc", "/sys", "/run", "/etc", "/usr", "/lib", "/var", "/private/var", "/System", "/Library")
_WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND
_MOST_SOUGHT = 200
# Nanoseconds by which a file's clock may lag.
_TICK = 10_000_000


@lru_cache(4096)
def _resolved(path: Path) -> Path:
    return path.resolve()


def located(path: str | bytes | os.PathLike[str]) -> Path:
    """Its full path. A link to a file stays a link, since it may be turned to another."""
    given = Path(os.fsdecode(path)).absolute()
    return _resolved(given.parent) / given.name


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Recorder:
    """A file that the model itself makes is none of its inputs, whether Python writes it or a solver does."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._began = folder.resolve(), time.time_ns() - _TICK
        self._modules, self._written = set(sys.modules), set[Path]()
        self._stamps: dict[Path, list[int]] = {}
        self._libraries: dict[Library, bool] = {}
        self._heard: dict[Heard, bool] = {}
        # Whether these are inputs shows after the call: they are if it has left them as they were.
        self._pending: dict[Path, str] = {}
        self._sought, self._listed = set[Path](), set[Path]()
        self._has_started, self._state = False, threading.local()
        self._listeners: dict[str, Callable[..., None]] = {
            "open": self._opened,
            "os.rename": lambda _, target, *__: self._wrote(located(target)),
            "exec": lambda code: self._loaded(code.co_filename),
            "ctypes.dlopen": lambda name: self._loaded(name or ""),
            "subprocess.Popen": lambda _, words, folder, __: self._started(words, folder),
            "os.system": lambda line: self._started(["sh", "-c", line], None),
            "sqlite3.connect": lambda name: self._suspect(located(str(name).removeprefix("file:").partition("?")[0])),
            "os.stat": self._seek,
            "os.readlink": self._seek,
            "os.listdir": self._list,
            "os.scandir": self._list,
        }
        report_calls("stat", self._hear)
        report_calls("readlink", self._hear)
        sys.addaudithook(self._hear)

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event in self._listeners and not getattr(self._state, "busy", False):
            self._state.busy = True
            # Nothing that goes wrong here may fail the user's run.
            with contextlib.suppress(Exception):
                self._listeners[event](*arguments)
            self._state.busy = False

    def _note(self, kind: str, name: str, path: Path, state: str | None) -> None:
        self._heard.setdefault((kind, name, str(path), state), True)

    def _library(self, path: Path) -> Library | None:
        return Library.holding(path, (_resolved(Path(str(entry)).absolute()) for entry in sys.path))

    def _is_housekeeping(self, path: Path) -> bool:
        """The system's own files, and caches and settings, away from where the model lies."""
        shared = Path(os.path.commonpath([path, self._folder]))
        folders = map(Path, (*_SYSTEM, sys.prefix, sys.base_prefix))
        return any(path.is_relative_to(top) and not shared.is_relative_to(top) for top in folders) or any(
            part.startswith(".") or part == "__pycache__" for part in path.relative_to(shared).parts
        )

    def _is_users(self, path: Path) -> bool:
        return not (self._is_housekeeping(path) or is_standard(path) or self._library(path))

    def _suspect(self, path: Path) -> None:
        if path.suffix != ".py" and self._is_users(path):
            self._pending[path] = "data"

    def _seek(self, name: str) -> None:
        """The function asks whether a file is there, how old it is, or where it leads."""
        if len(self._sought) < _MOST_SOUGHT and (path := located(name)) not in self._sought:
            is_near = path.is_relative_to(self._folder.parent) and path.suffix not in (".py", ".pyc")
            if is_near and self._is_users(path):
                self._sought.add(path)
                self._pending.setdefault(path, "sought")

    def _list(self, name: str | None) -> None:
        caller = inspect.currentframe()
        while caller and caller.f_code.co_filename == __file__ and caller.f_back:
            caller = caller.f_back
        if caller and "importlib" not in caller.f_code.co_filename:
            self._listed.add(Path(name or ".").resolve())

    def _settle(self, path: Path, kind: str) -> None:
        if path in self._written:
            return
        if not path.exists():
            if path.parent.is_dir():
                self._note("sought", path.name, path, None)
        elif path.stat().st_ctime_ns > self._began:
            self._wrote(path)
        elif kind == "data":
            self._read(kind, path)
        elif path.is_file() and path not in self._stamps:
            self._note(kind, path.name, path, _digest(path))

    def _settle_listings(self) -> None:
        """A folder counts by those of its files that are like one that the function has read there."""
        read, written = (
            {path.with_name(f"*{path.suffix}") for path in paths if path.parent in self._listed}
            for paths in (self._stamps, self._written)
        )
        for pattern in read - written:
            self._note("sought", f"{pattern.parent.name}/{pattern.name}", pattern, listing_digest(pattern))
        self._listed.clear()

    def _read(self, kind: str, path: Path) -> None:
        if path in self._written or not path.is_file():
            return
        stamp, stamps = path.stat().st_ctime_ns, self._stamps.get(path, [])
        is_made = not stamps and stamp > self._began and (kind != "code" or self._has_started)
        # Two versions are enough to show that a file does not keep still.
        if is_made or stamp in stamps or len(stamps) > 1:
            return
        self._stamps[path] = [*stamps, stamp]
        self._note(kind, path.name, path, _digest(path))
        # This process has loaded it already, whether or not the model uses it.
        if path.suffix == ".py" and b"numpy" in path.read_bytes():
            self._loaded(str(sys.modules["numpy"].__file__))

    def _wrote(self, path: Path) -> None:
        self._written.add(path)
        if path in self._stamps or path in self._sought:
            self._note("written", path.name, path, None)

    def _opened(self, name: Any, _: object, flags: int) -> None:
        if isinstance(name, str) and name.endswith(".pyc"):
            return
        path = located(name)
        if flags & _WRITING:
            self._wrote(path)
        elif flags & os.O_RDWR:
            self._suspect(path)
        elif path.suffix == ".py":
            self._loaded(path)
        elif not path.exists():
            self._seek(name)
        elif self._is_users(path):
            self._read("data", path)

    def _loaded(self, name: str | Path) -> None:
        path = located(name)
        if is_standard(path) or ".cache" in path.parts:
            return
        if library := self._library(path):
            self._libraries.setdefault(library, True)
        elif path.suffix != ".pyc":
            self._read("code", path)

    def _started(self, given: Any, folder: str | None) -> None:
        self._has_started = True
        words = inner_words([os.fsdecode(word) for word in (given if isinstance(given, list | tuple) else [given])])
        if program := solver_on_path(words):
            self._read("program", program)
        for word in words:
            path = located(Path(folder or ".") / word)
            if path.suffix in SCRIPTS or (word == words[0] and "/" in word and not is_interpreter(word)):
                self._read("program" if self._is_housekeeping(path) else "script", path)
        for path in named_files(words, Path(folder or ".").absolute()):
            self._suspect(located(path))

    def news(self) -> list[Heard]:
        """What was not reported before."""
        self._state.busy = True
        with contextlib.suppress(OSError):
            while self._pending:
                self._settle(*self._pending.popitem())
            if self._listed:
                self._settle_listings()
        if len(sys.modules) != len(self._modules):
            # A compiled module raises no event with its file.
            for name in set(sys.modules) - self._modules:
                with contextlib.suppress(Exception):
                    self._loaded(vars(sys.modules[name])["__file__"])
            self._modules = set(sys.modules)
        for library in [library for library, is_new in self._libraries.items() if is_new]:
            self._libraries[library] = False
            self._note("library", library.name, library.root, library.state())
        found = [heard for heard, is_new in self._heard.items() if is_new]
        self._heard.update(dict.fromkeys(found, False))
        self._state.busy = False
        return found
