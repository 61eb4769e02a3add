"""Reports what a Python process of a user's model opens, loads and starts, from Python's audit events.

Each event is a line of JSON, appended at once to a log that all the model's processes share, so that nothing is lost
when one is killed. This file runs in the user's own Python too, so it needs only the standard library of Python 3.8.
"""

from __future__ import annotations

import functools
import json
import os
import sys
import threading

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

LOG_VARIABLE = "STOCHFEM_EVENTS"
_WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND
_STANDARD_LIBRARY = os.path.dirname(os.__file__) + os.sep
_stat = os.stat


def stamp_of(path: str | os.PathLike[str]) -> list[int] | None:
    """Return numbers that change whenever the file does, the first of them its time; or None if it is not there."""
    try:
        status = _stat(path)
    except (OSError, ValueError):
        return None
    return [status.st_ctime_ns, status.st_mtime_ns, status.st_size, status.st_ino]


def reporting_variables(log: str) -> dict[str, str]:
    """Return the environment variables under which a new Python process reports to this log."""
    folders = [os.path.join(os.path.dirname(__file__), "startup"), os.environ.get("PYTHONPATH", "")]
    return {LOG_VARIABLE: log, "PYTHONPATH": os.pathsep.join(filter(None, folders))}


def _absolute(name: Any) -> str:
    """Return a full path that keeps its links and its `..`."""
    return os.path.join(os.getcwd(), os.fsdecode(name))


def _is_installed(file: str) -> bool:
    return file.startswith(("<frozen", _STANDARD_LIBRARY)) or "site-packages" in file or "dist-packages" in file


def _is_standard(file: str) -> bool:
    return file.startswith(("<", _STANDARD_LIBRARY)) and "-packages" not in file


def _caller() -> Any:
    """Return the frame of the code that raised the present event."""
    frame: Any = sys._getframe()
    while frame is not None and frame.f_code.co_filename == _caller.__code__.co_filename:
        frame = frame.f_back
    return frame


def _is_asked_for(path: str) -> bool:
    """Return whether the user's code opens this file or gave its name to a library, which may open its own too."""
    frame = _caller()
    entry = None
    while frame is not None and _is_installed(frame.f_code.co_filename):
        entry = frame
        frame = frame.f_back
    if entry is None:
        return True
    values = [value for value in entry.f_locals.values() if isinstance(value, (str, os.PathLike))]
    return any(os.path.basename(os.fsdecode(value)) == os.path.basename(path) for value in values)


class Listener:
    """Once made, it listens until its process ends. Forks inherit it."""

    def __init__(self, log: str) -> None:
        self._log = log
        self._reported: set[str] = set()
        self._modules: set[str] = set()
        self._search_path: list[str] = []
        self._thread = threading.local()
        # Whether an event could not be written, as on a full disk.
        self.has_lost_events = False
        self._handlers: dict[str, Callable[..., None]] = {
            "open": self._opened,
            "os.rename": lambda source, target, *_: self._wrote(_absolute(target), os.O_TRUNC),
            "sqlite3.connect": lambda name: self._named(str(name).replace("file:", "", 1).partition("?")[0]),
            "exec": lambda code: self._loaded(code.co_filename, compiled=False),
            "import": lambda name, file, *_: self._loaded(file, compiled=True),
            "ctypes.dlopen": lambda name: self._loaded(name, compiled=True),
            "subprocess.Popen": lambda program, words, folder, _: self._started(words, folder),
            "os.system": lambda line: self._started(["sh", "-c", line], None),
            "os.exec": lambda program, words, _: self._started([program, *words[1:]], None),
            "os.posix_spawn": self._spawned,
            "os.chdir": lambda name: self._report("passed", _absolute(name)),
            "os.readlink": lambda name, *_: self._report("passed", _absolute(name)),
            "os.stat": self._sought,
            "os.lstat": self._sought,
            "os.access": self._sought,
            "os.listdir": self._listed,
            "os.scandir": self._listed,
        }
        self._hear_calls("stat", "lstat", "access", "readlink")
        self._write("began")
        sys.addaudithook(self._hear)

    def begin_run(self) -> None:
        """Report each file again, though it was reported for the run before."""
        self._reported.clear()

    def _hear_calls(self, *names: str) -> None:
        """Wrap those functions of `os` that raise no audit event."""

        def wrap(name: str) -> None:
            original = getattr(os, name)

            @functools.wraps(original)
            def heard(*arguments: Any, **keywords: Any) -> Any:
                if keywords.get("dir_fd") is None:
                    self._hear(f"os.{name}", arguments)
                return original(*arguments, **keywords)

            setattr(os, name, heard)
            for able in (os.supports_dir_fd, os.supports_fd, os.supports_follow_symlinks, os.supports_effective_ids):
                if original in able:
                    able.add(heard)

        for name in names:
            wrap(name)

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event not in self._handlers or getattr(self._thread, "is_busy", False):
            return
        self._thread.is_busy = True
        try:
            self._handlers[event](*arguments)
        except Exception:
            # Such as a descriptor in place of a path. Nothing that goes wrong here may fail the user's run.
            pass
        finally:
            self._thread.is_busy = False

    def _write(self, *event: object) -> None:
        # The log is opened anew each time, since the user's code may close or reuse any descriptor.
        line = (json.dumps(event) + "\n").encode()
        try:
            log = os.open(self._log, os.O_WRONLY | os.O_APPEND)
            try:
                self.has_lost_events |= os.write(log, line) < len(line)
            finally:
                os.close(log)
        except OSError:
            self.has_lost_events = True

    def _is_new(self, *event: object) -> bool:
        key = repr(event)
        is_new = key not in self._reported
        self._reported.add(key)
        return is_new

    def _report(self, *event: object) -> None:
        if self._is_new(*event):
            self._write(*event)

    def _wrote(self, path: str, flags: int) -> None:
        self._report("wrote", path, stamp_of(path) is not None, bool(flags & os.O_APPEND))

    def _named(self, name: Any) -> None:
        self._report("named", _absolute(name))

    def _sought(self, name: Any, *_: object) -> None:
        self._report("sought", _absolute(name))

    def _opened(self, name: Any, mode: object, flags: int) -> None:
        path = _absolute(name)
        if path.endswith(".pyc") or _is_standard(path):
            return
        if flags & _WRITING:
            self._wrote(path, flags)
        elif flags & os.O_RDWR:
            self._named(path)
        elif path.endswith(".py"):
            self._loaded(path, compiled=False)
        else:
            stamp = stamp_of(path)
            if self._is_new("read", path, stamp):
                self._write("read", path, stamp, _is_asked_for(path))

    def _listed(self, name: Any) -> None:
        if "importlib" not in _caller().f_code.co_filename:
            self._report("listed", _absolute(name or "."))

    def _loaded(self, file: Any, compiled: bool) -> None:
        if not file or _is_standard(os.fsdecode(file)):
            return
        path = _absolute(file)
        stamp = None if _is_installed(path) and path in self._modules else stamp_of(path)
        self._modules.add(path)
        if stamp is None and not (compiled and os.sep not in os.fsdecode(file)):
            return
        if sys.path != self._search_path:
            self._search_path = list(sys.path)
            self._write("searches", [_absolute(entry) for entry in sys.path])
        self._report("loaded", path, stamp, compiled, sys.prefix)

    def _started(self, given: Any, folder: Any) -> None:
        words = [os.fsdecode(word) for word in (given if isinstance(given, (list, tuple)) else [given])]
        self._write("started", words, _absolute(folder or "."))

    def _spawned(self, program: Any, words: Any, variables: object) -> None:
        # `subprocess` has reported the same program already.
        if not _caller().f_code.co_filename.endswith("subprocess.py"):
            self._started([program, *words[1:]], None)
