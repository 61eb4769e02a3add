"""A process that imports the stages once, and then forks a copy of itself for each local job.

Most jobs compute for less time than Python takes to import what they need, and a fork has those imports already. It
takes the folder, the environment and the log of the job's command (launch.py), and ends when that command does.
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
from stochfem.pipeline.jobs.launch import ADDRESS, NAME_BYTES, is_same_user
from stochfem.pipeline.jobs.stage import run_stage

# The stages up to and including the solves of the design.
_EARLY_STAGES = (b"fields", b"review", b"draw", b"solve")
# The modules to import ahead of time, in the order in which a study needs them.
_EARLY_MODULES = (
    "stochfem.pipeline.stages.problem",
    "stochfem.pipeline.stages.design",
    "scipy.special",
    "scipy.linalg",
    "scipy.stats",
    "skfem",
)
_LATE_MODULES = (
    "stochfem.pipeline.stages.fit",
    "stochfem.pipeline.stages.publish",
    "stochfem.pipeline.stages.listing",
    "matplotlib.figure",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_pdf",
)
# How many jobs may wait to be accepted. It is far more than a machine runs at once.
_MAX_WAITING_JOBS = 1024
# The server, once it has started. It ends when its input closes, so the pipe to it must be kept.
_servers: list["subprocess.Popen[bytes]"] = []


def start() -> None:
    """Start a fork server for the jobs that this process starts from now on. It ends whenever this process does.

    Nothing happens if one has been started already, if the system is not Linux, or if no socket can be opened.
    """
    if sys.platform != "linux" or _servers:
        return
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
        address = f"stochfem-{uuid.uuid4().hex}"
        # A name that starts with a null byte makes a socket that has no file.
        listener.bind(f"\0{address}")
        listener.listen(_MAX_WAITING_JOBS)
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(listener.fileno())],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            env=os.environ | processes.thread_count_variables(1),
            pass_fds=[listener.fileno()],
        )
        _servers.append(server)
        os.environ[ADDRESS] = address


def _preload_early_stages() -> Iterator[bool]:
    """Load what the stages up to the solves need, and yield True after each step so that a job can be served."""
    for name in _EARLY_MODULES:
        importlib.import_module(name)
        yield True
    tasks = importlib.import_module("stochfem.store.tasks")
    for record_type in (tasks.ProblemTask, tasks.Problem, tasks.DesignTask):
        record_type.model_rebuild()
        yield True


def _preload_late_stages() -> Iterator[bool]:
    """Load what the fits, analyses and reports need, and yield True after each step so that a job can be served."""
    for name in _LATE_MODULES:
        importlib.import_module(name)
        yield True
    from stochfem.core.figures import warm_up_matplotlib
    from stochfem.core.records import Record, descendants
    from stochfem.models.kinds import KINDS
    from stochfem.study.schema import Study

    record_types: list[Any] = [Study, *(kind.spec for kind in KINDS.values()), *descendants(Record)]
    for record_type in record_types:
        record_type.model_rebuild()
        yield True
    warm_up_matplotlib()


def _serve(listener: socket.socket) -> tuple[socket.socket, list[int]] | None:
    """Fork for each job that connects, and preload modules while none is waiting.

    In a fork, this returns the job's connection and the file descriptors of its standard output and error. In the
    server itself it returns None, once the workflow has ended.
    """
    preloaders = [_preload_early_stages()]
    has_begun_late_stages = False
    next(preloaders[0])
    while True:
        timeout = 0 if preloaders else None
        ready, _, _ = select.select([sys.stdin, listener], [], [], timeout)
        if sys.stdin in ready:
            return None
        if not ready:
            if not next(preloaders[0], False):
                preloaders.pop(0)
            continue
        connection, _ = listener.accept()
        if is_same_user(connection):
            stage, descriptors, _, _ = socket.recv_fds(connection, NAME_BYTES, 2)
            # The late modules wait for the first job after the solves, so that the solves have all the cores.
            if not has_begun_late_stages and stage.strip() not in _EARLY_STAGES:
                preloaders.append(_preload_late_stages())
                has_begun_late_stages = True
            # A fork whose garbage collector visited these objects would copy every page of memory that holds one.
            gc.freeze()
            if descriptors and os.fork() == 0:
                return connection, descriptors
            for descriptor in descriptors:
                os.close(descriptor)
        connection.close()


def _die_when_closed(connection: socket.socket) -> None:
    """Wait until the job's command closes its connection, and then kill this process."""
    with contextlib.suppress(OSError):
        connection.recv(1)
    os.kill(os.getpid(), signal.SIGKILL)


def _run_forked_job(connection: socket.socket, descriptors: list[int]) -> None:
    """Run a job in this fork with its own output, folder and environment, send back its exit status, and exit."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # These become the standard input, output and error.
    for number, descriptor in enumerate([os.open(os.devnull, os.O_RDONLY), *descriptors]):
        os.dup2(descriptor, number)
        os.close(descriptor)
    arguments, folder, environment = marshal.load(connection.makefile("rb"))
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    threading.Thread(target=_die_when_closed, args=[connection], daemon=True).start()
    status = run_stage(*arguments)
    sys.stdout.flush()
    sys.stderr.flush()
    connection.sendall(bytes([status]))
    # Python's usual shutdown of every module would last longer than most jobs.
    os._exit(0)


if __name__ == "__main__":
    # Imports make many long-lived objects, so garbage is collected less often.
    gc.set_threshold(100_000)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # The system then removes each fork that has ended, with no need to wait for it.
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    with socket.socket(fileno=int(sys.argv[1])) as _listener:
        _job = _serve(_listener)
    if _job:
        _run_forked_job(*_job)
