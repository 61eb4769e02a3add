"""A process that imports the stages once, and forks for each local job.

Most jobs compute for less time than Python takes to import what they need. A fork has the job's folder, environment
and log, and ends when the job's command does.
"""

import contextlib
import gc
import importlib
import marshal
import os
import select
import signal
import socket
import subprocess
import sys
import threading
import uuid
from collections.abc import Iterator
from typing import Any

from stochfem.core import processes
from stochfem.pipeline.jobs.launch import ADDRESS, NAME_BYTES, is_own
from stochfem.pipeline.jobs.stage import run_stage

# In the order in which a study needs them.
_FOR_SOLVES = (
    *(
        "stochfem.pipeline.stages.problem",
        "stochfem.pipeline.stages.design",
        "scipy.special",
        "scipy.linalg",
        "scipy.stats",
        "skfem",
    ),
)
_FOR_THE_REST = (
    *("stochfem.pipeline.stages.fit", "stochfem.pipeline.stages.publish", "stochfem.pipeline.stages.listing"),
    *("matplotlib.figure", "matplotlib.backends.backend_agg", "matplotlib.backends.backend_pdf"),
)
_started: list["subprocess.Popen[bytes]"] = []


def start() -> None:
    """For the jobs that this process starts from now on. It lasts until this process ends, however that is."""
    if sys.platform == "linux" and not _started:
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
            listener.bind(f"\0{(address := f'stochfem-{uuid.uuid4().hex}')}")
            listener.listen(1024)
            command = [sys.executable, "-P", "-m", __name__, str(listener.fileno())]
            variables, passed = os.environ | processes.threads(1), [listener.fileno()]
            _started.append(
                subprocess.Popen(
                    command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, env=variables, pass_fds=passed
                )
            )
            os.environ[ADDRESS] = address


def _for_solves() -> Iterator[object]:
    """A step at a time, since it is taken while no job waits."""
    yield from map(importlib.import_module, _FOR_SOLVES)
    tasks = importlib.import_module("stochfem.store.tasks")
    yield from (kind.model_rebuild() for kind in (tasks.ProblemTask, tasks.Problem, tasks.DesignTask))


def _for_the_rest() -> Iterator[object]:
    yield from map(importlib.import_module, _FOR_THE_REST)
    from stochfem.core.figures import warm_up_matplotlib
    from stochfem.core.records import Record, descendants
    from stochfem.models.kinds import KINDS
    from stochfem.study.schema import Study

    kinds: list[Any] = [Study, *(kind.spec for kind in KINDS.values()), *descendants(Record)]
    yield from (kind.model_rebuild() for kind in kinds)
    warm_up_matplotlib()


def _next_job(listener: socket.socket) -> tuple[socket.socket, list[int]] | None:
    """It returns only in a fork, with its job's connection and outputs, or with None once the workflow has ended."""
    steps, later, done = [_for_solves()], [_for_the_rest()], object()
    next(steps[0])
    while True:
        ready = select.select([sys.stdin, listener], [], [], 0 if steps else None)[0]
        if sys.stdin in ready:
            return None
        if not ready:
            if next(steps[0], done) is done:
                steps.pop(0)
            continue
        connection = listener.accept()[0]
        if is_own(connection):
            stage, outputs, _, _ = socket.recv_fds(connection, NAME_BYTES, 2)
            # The solves have all the cores until the first job that follows them.
            if stage.strip() not in (b"fields", b"review", b"draw", b"solve"):
                steps, later = steps + later, []
            # A fork that collected these objects would copy every page that holds one.
            gc.freeze()
            if outputs and os.fork() == 0:
                return connection, outputs
            for descriptor in outputs:
                os.close(descriptor)
        connection.close()


def _end_with(connection: socket.socket) -> None:
    with contextlib.suppress(OSError):
        connection.recv(1)
    os.kill(os.getpid(), signal.SIGKILL)


def _run(connection: socket.socket, outputs: list[int]) -> None:
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for number, descriptor in enumerate([os.open(os.devnull, os.O_RDONLY), *outputs]):
        os.dup2(descriptor, number)
        os.close(descriptor)
    arguments, folder, variables = marshal.load(connection.makefile("rb"))
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(variables)
    threading.Thread(target=_end_with, args=[connection], daemon=True).start()
    status = run_stage(*arguments)
    sys.stdout.flush()
    sys.stderr.flush()
    connection.sendall(bytes([status]))
    # Taking every module apart would last longer than most jobs.
    os._exit(0)


if __name__ == "__main__":
    gc.set_threshold(100_000)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    with socket.socket(fileno=int(sys.argv[1])) as _listener:
        _job = _next_job(_listener)
    if _job:
        _run(*_job)
