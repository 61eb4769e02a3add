"""The lock that lets only one `stochfem run` at a time work in a results folder.

The lock is the operating system's, so it ends with its owner however that ends, and nothing stale is ever left.
"""

import errno
import fcntl
import getpass
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stochfem.core.errors import InputError
from stochfem.store.layout import Store

# `stochfem run` holds the lock and names its file here, for the Snakemake that it starts.
INHERITED = "STOCHFEM_LOCK"
_open_locks: dict[Path, int] = {}


def environment_with_lock(store: Store) -> dict[str, str]:
    """Return the environment variable that lets a child process work under this process's lock."""
    return {INHERITED: str(store.lock.resolve())}


def hold(store: Store) -> None:
    """Lock the results folder until this process ends, or raise an InputError if another process has it."""
    path = store.lock.resolve()
    results = store.results
    if path in _open_locks or os.environ.get(INHERITED) == str(path):
        return
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        raise InputError(
            f"{results}: results cannot be written here ({error.strerror}); choose another folder"
        ) from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Some cluster file systems have no locks. Two runs there may repeat work, but they cannot damage the store.
        if error.errno in (errno.EAGAIN, errno.EACCES):
            os.close(descriptor)
            raise InputError(
                f"{results} is in use by {path.read_text().strip() or 'another run'}; wait for it, "
                "or use another folder"
            ) from None
    try:
        user = getpass.getuser()
    except (KeyError, OSError):
        user = str(os.getuid())
    os.ftruncate(descriptor, 0)
    os.write(descriptor, f"process {os.getpid()} of {user} on {socket.gethostname()}, since {time.ctime()}\n".encode())
    _open_locks[path] = descriptor


@contextmanager
def holding(store: Store) -> Iterator[None]:
    """Lock the results folder for this block only, as a process must that lives on, such as a notebook's."""
    hold(store)
    try:
        yield
    finally:
        descriptor = _open_locks.pop(store.lock.resolve(), None)
        if descriptor is not None:
            os.close(descriptor)
