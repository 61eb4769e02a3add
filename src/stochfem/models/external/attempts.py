"""The folder of a program's run. Each attempt works in one of its own, and takes the run's name only once it has ended.

So a job that outlives its workflow never shares files with the next one's, and a run's folder is always whole.
"""

import errno
import json
import shutil
import uuid
from dataclasses import asdict, dataclass
from pathlib import Path

from stochfem.core.errors import RunLimits
from stochfem.core.network_files import retry_file_access
from stochfem.models.base import ATTEMPT, OUTCOME


@dataclass(frozen=True)
class Outcome:
    failure: str | None
    """Why the program failed, if it did."""
    limits: RunLimits | None = None
    """Those under which it ran."""


def outcome_in(folder: Path) -> Outcome | None:
    try:
        content = json.loads(retry_file_access((folder / OUTCOME).read_bytes))
    except (FileNotFoundError, json.JSONDecodeError):
        return None
    return Outcome(content["failure"], RunLimits(**content["limits"]) if content.get("limits") else None)


def _unused_name(folder: Path) -> Path:
    return folder.with_name(f"{folder.name}-{uuid.uuid4().hex[:8]}{ATTEMPT}")


def begin(folder: Path) -> Path:
    (attempt := _unused_name(folder)).mkdir(parents=True)
    return attempt


def discard(folder: Path) -> None:
    """It is renamed first, so that nobody can read half of it."""
    try:
        shutil.rmtree(folder.rename(_unused_name(folder)), ignore_errors=True)
    except FileNotFoundError:
        return


def finish(attempt: Path, outcome: Outcome, folder: Path) -> bool:
    """Whether the attempt became the run's folder. It does not if another is there."""
    retry_file_access(lambda: (attempt / OUTCOME).write_text(json.dumps({"format": 1, **asdict(outcome)})))
    try:
        retry_file_access(lambda: attempt.rename(folder))
    except OSError as error:
        if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):
            raise
        return False
    return True
