"""The content of a file that may be a SQLite database, whose latest changes can lie in a second file.

In write-ahead mode SQLite commits a change to the file NAME-wal, and moves it into the database only later.
"""

import contextlib
import hashlib
from functools import lru_cache
from pathlib import Path

from stochfem.core.digests import file_digest
from stochfem.models.external.tracing.listener import stamp_of


def _write_ahead_log(path: Path) -> Path | None:
    """Return the -wal file of a database, or None if there is none or it holds no change."""
    log = Path(f"{path.resolve()}-wal")
    with contextlib.suppress(OSError):
        if log.stat().st_size:
            return log
    return None


def content_stamp(path: Path) -> list[int] | None:
    """Return the stamp of a file, or that of its write-ahead log if the log was changed later."""
    stamp = stamp_of(path)
    log = _write_ahead_log(path)
    if stamp is None or log is None:
        return stamp
    # A mere reader may set the log's owner, so only the time at which its content was modified counts.
    log_stamp = stamp_of(log) or stamp
    return max(stamp, [log_stamp[1], *log_stamp[1:]])


@lru_cache(maxsize=64)
def _database_digest(path: Path, log: Path, *stamp: int) -> str:
    """Return the digest that a database will have once its log is moved into it. The stamp only keys the cache."""
    import sqlite3

    try:
        with contextlib.closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            return hashlib.sha256(database.serialize()).hexdigest()
    except (sqlite3.Error, MemoryError):
        return file_digest(path) + file_digest(log)


def content_digest(path: Path) -> str:
    """Return the digest of a file's content, with the committed changes that are still in a write-ahead log."""
    log = _write_ahead_log(path)
    if log is None:
        return file_digest(path)
    return _database_digest(path, log, *(content_stamp(path) or ()))
