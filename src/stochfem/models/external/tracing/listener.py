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


def _digest_of(path: str) -> str:
    """Return the SHA-256 digest of a file's content."""
    import hashlib

    digest = hashlib.sha256()
    with open(path, "rb") as file:
        for block in iter(lambda: file.read(2**20), b""):
            digest.update(block)
    return digest.hexdigest()


def reporting_variables(log: str) -> dict[str, str]:
    """Return the environment variables under which a new Python process reports to this log."""
    folders = [os.path.join(os.path.dirname(__file__), "startup"), os.environ.get("PYTHONPATH", "")]
    return {LOG_VARIABLE: log, "PYTHONPATH": os.pathsep.join(filter(None, folders))}


def _absolute(name: Any) -> str:
    """Return a full path that keeps its links and its `..`."""
    return os.path.join(os.getcwd(), os.fsdecode(name))


def _is_installed(file: str) -> bool:
    """Return whether a file belongs to Python itself or to an installed library."""
    return file.startswith(("<frozen", _STANDARD_LIBRARY)) or "site-packages" in file or "dist-packages" in file


def _is_standard(file: str) -> bool:
    """Return whether a file belongs to Python's standard library."""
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
    """Reports the audit events of its own process to a log, until the process ends. Forks inherit it."""

    def __init__(self, log: str) -> None:
        self._log = log
        self._reported: set[object] = set()
        self._modules: set[str] = set()
        self._read_files: set[str] = set()
        self._search_path: list[str] = []
        self._thread = threading.local()
        # Whether an event could not be written, as on a full disk.
        self.has_lost_events = False
        self._handlers: dict[str, Callable[..., None]] = {
            "open": self._report_open,
            "os.rename": lambda source, target, *_: self._report_write(_absolute(target), os.O_TRUNC),
            "sqlite3.connect": self._report_database,
            "exec": lambda code: self._report_module(code.co_filename, compiled=False),
            "import": lambda name, file, *_: self._report_module(file, compiled=True),
            "ctypes.dlopen": lambda name: self._report_module(name, compiled=True),
            "subprocess.Popen": lambda program, words, folder, _: self._report_program(words, folder),
            "os.system": lambda line: self._report_program(["sh", "-c", line], None),
            "os.exec": lambda program, words, _: self._report_program([program, *words[1:]], None),
            "os.posix_spawn": self._report_spawn,
            "os.chdir": lambda name: self._report_once("passed", _absolute(name)),
            "os.readlink": lambda name, *_: self._report_once("passed", _absolute(name)),
            "os.stat": self._report_lookup,
            "os.lstat": self._report_lookup,
            "os.access": self._report_lookup,
            "os.listdir": self._report_listing,
            "os.scandir": self._report_listing,
        }
        self._wrap_os_functions("stat", "lstat", "access", "readlink")
        self._append_to_log("began")
        sys.addaudithook(self._dispatch)

    def begin_run(self) -> None:
        """Forget what has been reported, so that each file is reported again for the next run."""
        self._reported.clear()

    def _wrap_os_functions(self, *names: str) -> None:
        """Replace these functions of `os`, which raise no audit event, by ones that report their calls."""

        def wrap(name: str) -> None:
            """Replace one function of `os` by a wrapper with the same abilities."""
            original = getattr(os, name)

            @functools.wraps(original)
            def wrapper(*arguments: Any, **keywords: Any) -> Any:
                """Report the call, and then make it."""
                if keywords.get("dir_fd") is None:
                    self._dispatch(f"os.{name}", arguments)
                return original(*arguments, **keywords)

            setattr(os, name, wrapper)
            for supporting in (
                os.supports_dir_fd,
                os.supports_fd,
                os.supports_follow_symlinks,
                os.supports_effective_ids,
            ):
                if original in supporting:
                    supporting.add(wrapper)

        for name in names:
            wrap(name)

    def _dispatch(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Pass an audit event to its handler, unless a handler's own work has raised it."""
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

    def _append_to_log(self, *event: object) -> None:
        """Append an event to the log as one line of JSON."""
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
        """Return whether this run has not met this event yet, and remember it."""
        key = repr(event)
        is_new = key not in self._reported
        self._reported.add(key)
        return is_new

    def _report_once(self, *event: object) -> None:
        """Append an event to the log, unless this run has reported it already."""
        if self._is_new(*event):
            self._append_to_log(*event)

    def _report_write(self, path: str, flags: int) -> None:
        """Report a file that is about to be written. If this process has read it, report its digest too."""
        exists = stamp_of(path) is not None
        self._report_once("wrote", path, exists, bool(flags & os.O_APPEND))
        is_first_write = ("wrote", path) not in self._reported
        self._reported.add(("wrote", path))
        if exists and is_first_write and path in self._read_files and not flags & os.O_APPEND and os.path.isfile(path):
            self._append_to_log("replaces", path, _digest_of(path))

    def _report_open_for_update(self, name: Any) -> None:
        """Report a file that may be both read and written while it is open, and whether it exists."""
        path = _absolute(name)
        self._report_once("opened", path, stamp_of(path) is not None)

    def _report_database(self, name: Any) -> None:
        """Report the file of a SQLite database, unless the database is held in memory."""
        path, _, options = os.fsdecode(name).replace("file:", "", 1).partition("?")
        if path not in ("", ":memory:") and "mode=memory" not in options:
            self._report_open_for_update(path)

    def _report_lookup(self, name: Any, *_: object) -> None:
        """Report a path that the model has asked about without opening it."""
        self._report_once("sought", _absolute(name))

    def _report_open(self, name: Any, mode: object, flags: int) -> None:
        """Report an opened file as a write, an update, a module or a read, according to its flags."""
        path = _absolute(name)
        if path.endswith(".pyc") or _is_standard(path):
            return
        if flags & _WRITING:
            self._report_write(path, flags)
        elif flags & os.O_RDWR:
            self._report_open_for_update(path)
        elif path.endswith(".py"):
            self._report_module(path, compiled=False)
        else:
            stamp = stamp_of(path)
            if ("wrote", path) not in self._reported:
                self._read_files.add(path)
            if self._is_new("read", path, stamp):
                self._append_to_log("read", path, stamp, _is_asked_for(path))

    def _report_listing(self, name: Any) -> None:
        """Report a folder whose entries are listed, unless Python's import system lists it."""
        if "importlib" not in _caller().f_code.co_filename:
            self._report_once("listed", _absolute(name or "."))

    def _report_module(self, file: Any, compiled: bool) -> None:
        """Report a module or a compiled library that is loaded, and the search path if that has changed."""
        if not file or _is_standard(os.fsdecode(file)):
            return
        path = _absolute(file)
        stamp = None if _is_installed(path) and path in self._modules else stamp_of(path)
        self._modules.add(path)
        if stamp is None and not (compiled and os.sep not in os.fsdecode(file)):
            return
        if sys.path != self._search_path:
            self._search_path = list(sys.path)
            self._append_to_log("searches", [_absolute(entry) for entry in sys.path])
        self._report_once("loaded", path, stamp, compiled, sys.prefix)

    def _report_program(self, command: Any, folder: Any) -> None:
        """Report the command line and the working folder of a program that is started."""
        words = [os.fsdecode(word) for word in (command if isinstance(command, (list, tuple)) else [command])]
        self._append_to_log("started", words, _absolute(folder or "."))

    def _report_spawn(self, program: Any, words: Any, variables: object) -> None:
        """Report a program that `os.posix_spawn` starts, unless `subprocess` has reported it already."""
        if not _caller().f_code.co_filename.endswith("subprocess.py"):
            self._report_program([program, *words[1:]], None)
