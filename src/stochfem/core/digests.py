"""Short names for values and for the content of files."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

from stochfem.core.network_files import patiently


def key_of(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def digest(value: Any) -> str:
    return key_of(json.dumps(value, sort_keys=True))


@cache
def _digest(path: Path, *stamp: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def file_digest(path: Path) -> str:
    status = patiently(path.stat)
    return patiently(lambda: _digest(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
