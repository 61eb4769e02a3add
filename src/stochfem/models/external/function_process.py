"""The calling side of the process in which a user's function runs. worker.py is the other side."""

import socket
import sys
import tempfile
import time
import weakref
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from stochfem.core import processes
from stochfem.core.arrays import Array
from stochfem.core.errors import RunFailed, StudyStopped
from stochfem.models.external.field_function import Arguments, FieldRequest

# Seconds between two looks at whether the process is still there.
_POLL_SECONDS = 0.2

FieldSource = Callable[[FieldRequest], Array | None]


class FunctionProcess:
    """A process that has imported the function, and reports the files that it uses to `event_log`.

    Making it raises RunFailed if the import fails. The process ends when this object goes.
    """

    def __init__(self, file: Path, name: str, cores: int, event_log: str) -> None:
        our_end, worker_end = socket.socketpair()
        self._log = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        script = Path(__file__).with_name("worker.py")
        arguments = [sys.executable, "-BPu", str(script), str(worker_end.fileno()), str(file), name, event_log]
        with worker_end:
            self._process = processes.start(
                arguments,
                processes.thread_count_variables(cores),
                cwd=file.parent,
                stdout=self._log,
                stderr=self._log,
                pass_fds=[worker_end.fileno()],
            )
        self._channel = Connection(our_end.detach())
        weakref.finalize(self, self._channel.close)
        self._calls = 0
        self.is_alive = True
        self.has_timed_out = False
        try:
            # The function's arguments, or the functions that the file has in its place.
            self.description: dict[str, Any] = self._receive_answer(None)
        except RunFailed:
            self.close()
            raise

    def call(self, arguments: Arguments, timeout: float | None, field_values: FieldSource | None = None) -> Any:
        """Return what the function returns for these arguments, or raise RunFailed.

        `field_values` answers the function's requests meanwhile. Its time does not count towards the timeout.
        """
        self._log.seek(0)
        self._log.truncate()
        self._calls += 1
        self._send((self._calls, arguments if self._calls == 1 else arguments._replace(mesh=None)))
        began = time.monotonic()
        while isinstance(answer := self._receive_answer(timeout, began), FieldRequest):
            assert field_values is not None
            asked = time.monotonic()
            try:
                values = field_values(answer)
            except BaseException:
                self.close()
                raise
            began += time.monotonic() - asked
            self._send(values)
        return answer

    def _send(self, message: object) -> None:
        """Send a message to the process, or raise RunFailed if that has gone."""
        try:
            self._channel.send(message)
        except OSError:
            raise self._failure_after_broken_channel() from None

    def _require_time_left(self, timeout: float | None, began: float) -> None:
        """End the process and raise RunFailed if the timeout has passed since the call `began`."""
        if timeout and time.monotonic() - began >= timeout:
            self.has_timed_out = True
            self.close()
            raise RunFailed(f"the function did not return within the timeout of {timeout:g} s")

    def _wait_for_answer(self, timeout: float | None, began: float) -> None:
        """Wait for an answer. A child of the process may keep the channel open after the process itself has died."""
        while not self._channel.poll(min(_POLL_SECONDS, timeout or _POLL_SECONDS)):
            if self._process.poll() is not None and not self._channel.poll():
                raise EOFError
            self._require_time_left(timeout, began)

    def _receive_answer(self, timeout: float | None, began: float = 0) -> Any:
        """Return the last call's answer or next request, or raise RunFailed if the function failed, hung or crashed."""
        try:
            self._wait_for_answer(timeout, began)
            call, status, answer = self._channel.recv()
        except RunFailed:
            raise
        except Exception:
            raise self._failure_after_broken_channel() from None
        if call != self._calls:
            self.close()
            raise RunFailed("the function's process answered for another run")
        if status == "unwatched":
            raise StudyStopped(
                f"the list of the files that the model uses cannot be written in {tempfile.gettempdir()}; make room "
                "there, or set TMPDIR to another folder, and run the same command again"
            )
        if status == "failed":
            raise RunFailed(answer)
        if status == "asks":
            self._require_time_left(timeout, began)
        return answer

    def _failure_after_broken_channel(self) -> RunFailed:
        """End the process after its channel has broken, and return the failure of the run."""
        deadline = time.monotonic() + 1
        while self._process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.01)
        code = self._process.poll()
        self.close()
        if code is None:
            return RunFailed("the function closed or wrote to a descriptor that is not its own")
        return RunFailed(f"the function's process {processes.describe_exit(code)}")

    def printed(self) -> bytes:
        """Return what the last call has printed."""
        self._log.seek(0)
        return self._log.read()

    def close(self) -> None:
        """End the process and all that it has started, if it is still alive."""
        if self.is_alive:
            self.is_alive = False
            self._channel.close()
            processes.end(self._process)
