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

from stochfem import processes
from stochfem.jobs.launch import ADDRESS, is_own
from stochfem.jobs.stage import run_stage

# In the order in which a study needs them. They are loaded while no job waits.
_MODULES = (
    *("stochfem.stages.problem", "stochfem.stages.design", "scipy.special", "scipy.linalg", "scipy.stats", "skfem"),
    *("stochfem.stages.answers", "stochfem.stages.reliability", "stochfem.stages.publish", "stochfem.stages.listing"),
    *("stochfem.stages.budget", "stochfem.stages.active", "scipy.optimize", "scipy.spatial"),
    *("matplotlib.figure", "matplotlib.backends.backend_agg", "matplotlib.backends.backend_pdf"),
)
_started: list["subprocess.Popen[bytes]"] = []


def start() -> None:
    """For the jobs that this process starts from now on. It lasts until this process ends, however that is."""
    if sys.platform == "linux":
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


def _next_job(listener: socket.socket) -> socket.socket | None:
    """It returns only in a fork, with its job's connection, or with None once the workflow has ended."""
    modules = list(_MODULES)
    while True:
        ready = select.select([sys.stdin, listener], [], [], 0 if modules else None)[0]
        if sys.stdin in ready:
            return None
        if not ready or len(modules) == len(_MODULES):
            importlib.import_module(modules.pop(0))
            continue
        connection = listener.accept()[0]
        # A fork that collected these objects would copy every page that holds one.
        gc.freeze()
        if is_own(connection) and os.fork() == 0:
            return connection
        connection.close()


def _end_with(connection: socket.socket) -> None:
    with contextlib.suppress(OSError):
        connection.recv(1)
    os.kill(os.getpid(), signal.SIGKILL)


def _run(connection: socket.socket) -> None:
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    given = socket.recv_fds(connection, 1, 2)[1]
    for number, descriptor in enumerate([os.open(os.devnull, os.O_RDONLY), *given]):
        os.dup2(descriptor, number)
        os.close(descriptor)
    arguments, folder, variables = marshal.load(connection.makefile("rb"))
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(variables)
    threading.Thread(target=_end_with, args=[connection], daemon=True).start()
    connection.sendall(bytes([run_stage(*arguments)]))
    gc.freeze()


if __name__ == "__main__":
    gc.set_threshold(100_000)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    with socket.socket(fileno=int(sys.argv[1])) as _listener:
        _job = _next_job(_listener)
    if _job:
        _run(_job)
