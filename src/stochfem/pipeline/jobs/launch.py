"""`python -IS launch.py STAGE PATH...`: a job's command, which uses the standard library alone.

It hands the stage to the workflow's warm process (see warm.py) and waits. Where there is none, as on a cluster's
node, or where the job has several threads, it becomes `python -m stochfem.pipeline.jobs`.
"""

import contextlib
import marshal
import os
import signal
import socket
import sys

ADDRESS = "STOCHFEM_WARM"
# The length to which a stage's name is padded.
NAME_BYTES = 32


def is_own(connection: socket.socket) -> bool:
    """Whether the other end is this user's. A socket without a file has no permissions to say so."""
    return memoryview(connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)).cast("I")[1] == os.geteuid()


def _connect() -> socket.socket | None:
    # The warm process's linear algebra was loaded for one thread.
    if ADDRESS in os.environ and os.environ.get("OMP_NUM_THREADS") == "1":
        with contextlib.suppress(OSError):
            connection = socket.socket(socket.AF_UNIX)
            connection.connect(f"\0{os.environ[ADDRESS]}")
            return connection if is_own(connection) else None
    return None


def main(arguments: list[str]) -> int:
    connection = _connect()
    if connection is None:
        os.execv(sys.executable, [sys.executable, "-P", "-m", "stochfem.pipeline.jobs", *arguments])
    # The job is in this process group, so it hears an interrupt itself.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    status = b""
    with contextlib.suppress(OSError):
        socket.send_fds(connection, [arguments[0].ljust(NAME_BYTES).encode()], [1, 2])
        connection.sendall(marshal.dumps((arguments, os.getcwd(), dict(os.environ))))  # noqa: PTH109
        status = connection.recv(1)
    if not status:
        print(f"stochfem: the stage '{arguments[0]}' was killed, perhaps for lack of memory", file=sys.stderr)
    return status[0] if status else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
