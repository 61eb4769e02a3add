"""The calling side of the process in which a user's function runs. worker.py is the other side."""

import socket
import sys
import tempfile
import time
import weakref
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from stochfem.core import processes
from stochfem.core.errors import RunFailed, StudyStopped

# Seconds between two looks at whether the process is still there.
_POLL_SECONDS = 0.2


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

    def call(self, keywords: dict[str, Any], timeout: float | None) -> Any:
        """Return what the function returns for these arguments, or raise RunFailed."""
        self._log.seek(0)
        self._log.truncate()
        self._calls += 1
        try:
            self._channel.send((self._calls, keywords))
        except OSError:
            raise self._failure_after_broken_channel() from None
        return self._receive_answer(timeout)

    def _wait_for_answer(self, timeout: float | None) -> None:
        """Wait for an answer. A child of the process may keep the channel open after the process itself has died."""
        began = time.monotonic()
        while not self._channel.poll(min(_POLL_SECONDS, timeout or _POLL_SECONDS)):
            if self._process.poll() is not None and not self._channel.poll():
                raise EOFError
            if timeout and time.monotonic() - began >= timeout:
                self.has_timed_out = True
                self.close()
                raise RunFailed(f"the function did not return within the timeout of {timeout:g} s")

    def _receive_answer(self, timeout: float | None) -> Any:
        """Return the answer to the last call, or raise RunFailed if the function failed, hung or crashed."""
        try:
            self._wait_for_answer(timeout)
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
