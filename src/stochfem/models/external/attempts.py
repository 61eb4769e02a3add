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
    """How one attempt at a program's run ended."""

    failure: str | None
    """The reason for which the program failed, or None if it did not."""
    limits: RunLimits | None = None
    """The timeout and the retries under which it ran."""


def outcome_in(folder: Path) -> Outcome | None:
    """Return the outcome that is stored in a run's folder, or None if no run has ended there."""
    try:
        content = json.loads(retry_file_access((folder / OUTCOME).read_bytes))
    except (FileNotFoundError, json.JSONDecodeError):
        return None
    return Outcome(content["failure"], RunLimits(**content["limits"]) if content.get("limits") else None)


def _unused_name(folder: Path) -> Path:
    """Return a new path beside a run's folder, whose ending marks it as an attempt."""
    return folder.with_name(f"{folder.name}-{uuid.uuid4().hex[:8]}{ATTEMPT}")


def begin(folder: Path) -> Path:
    """Make an empty folder for a new attempt beside the run's folder, and return its path."""
    attempt = _unused_name(folder)
    attempt.mkdir(parents=True)
    return attempt


def discard(folder: Path) -> None:
    """Delete a folder if it exists. It is renamed first, so that nobody can read half of it."""
    try:
        shutil.rmtree(folder.rename(_unused_name(folder)), ignore_errors=True)
    except FileNotFoundError:
        return


def finish(attempt: Path, outcome: Outcome, folder: Path) -> bool:
    """Store an attempt's outcome and rename it to the run's folder. Return False if that folder exists already."""
    retry_file_access(lambda: (attempt / OUTCOME).write_text(json.dumps({"format": 1, **asdict(outcome)})))
    try:
        retry_file_access(lambda: attempt.rename(folder))
    except OSError as error:
        if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):
            raise
        return False
    return True
