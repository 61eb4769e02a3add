"""`python -IS launch.py STAGE PATH...` is the command of every job. It imports only the standard library.

It hands the stage to the workflow's fork server (see fork_server.py), and waits for the exit status. If there is no
such server, as on a cluster's node, or if the job has several threads, the process replaces itself with
`python -m stochfem.pipeline.jobs`.
"""

import contextlib
import marshal
import os
import signal
import socket
import sys

# The environment variable that holds the name of the fork server's socket.
ADDRESS = "STOCHFEM_FORK_SERVER"
# The length to which a stage's name is padded, so that the server can read it as a message of fixed size.
NAME_BYTES = 32
# Linux describes the process at a socket's other end by three 4-byte integers: its process, user and group ids.
_PEER_BYTES = 12


def is_same_user(connection: socket.socket) -> bool:
    """Return whether the process at the other end of a connection belongs to the same user as this one.

    The socket has no file, and so no file permissions that would keep other users out.
    """
    peer = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _PEER_BYTES)
    _, user_id, _ = memoryview(peer).cast("I")
    return user_id == os.geteuid()


def _connect_to_server() -> socket.socket | None:
    """Return a connection to the fork server, or None if there is no server or this job cannot use it."""
    # The server has loaded its linear algebra for one thread.
    if ADDRESS not in os.environ or os.environ.get("OMP_NUM_THREADS") != "1":
        return None
    try:
        connection = socket.socket(socket.AF_UNIX)
        connection.connect(f"\0{os.environ[ADDRESS]}")
        return connection if is_same_user(connection) else None
    except OSError:
        return None


def main(arguments: list[str]) -> int:
    """Run the stage named by the first argument with the paths that follow, and return its exit status."""
    connection = _connect_to_server()
    if connection is None:
        os.execv(sys.executable, [sys.executable, "-P", "-m", "stochfem.pipeline.jobs", *arguments])
    # The forked job is in this process group, so it receives an interrupt itself.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    stage = arguments[0]
    reply = b""
    with contextlib.suppress(OSError):
        # The job is given this process's standard output and error, its folder and its environment.
        socket.send_fds(connection, [stage.ljust(NAME_BYTES).encode()], [1, 2])
        connection.sendall(marshal.dumps((arguments, os.getcwd(), dict(os.environ))))  # noqa: PTH109
        reply = connection.recv(1)
    if not reply:
        print(f"stochfem: the stage '{stage}' was killed, perhaps for lack of memory", file=sys.stderr)
        return 1
    return reply[0]


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
