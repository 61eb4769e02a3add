"""SHA-256 hashes that identify values and the content of files."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

from stochfem.core.network_files import retry_file_access


def short_hash(text: str) -> str:
    """Return the first 16 hexadecimal digits of the SHA-256 hash of a text."""
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def digest(value: Any) -> str:
    """Return a 16-digit hash of a value that JSON can hold. The order of a map's keys does not count."""
    return short_hash(json.dumps(value, sort_keys=True))


@cache
def _cached_file_digest(path: Path, *stamp: int) -> str:
    """Return the SHA-256 hash of a file. `stamp`, its size and times, serves only as part of the cache's key."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def file_digest(path: Path) -> str:
    """Return the hexadecimal SHA-256 hash of a file's bytes. The file is read again only if it has changed."""
    status = retry_file_access(path.stat)
    return retry_file_access(lambda: _cached_file_digest(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
