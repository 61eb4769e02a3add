"""What the runs of each edition of a user's model have used. Each writer adds a file, and none is changed."""

import time
from dataclasses import dataclass
from pathlib import Path

from stochfem.digests import digest
from stochfem.models.external.tracing.uses import Use
from stochfem.patience import patiently
from stochfem.records import Record
from stochfem.store.files import DAMAGE, RecordFile


class Used(Record):
    home: str
    """The folder of the study file. When that has moved, the files near it are taken to have moved with it."""
    time: float
    uses: list[Use]

    @classmethod
    def now(cls, home: str, uses: list[Use]) -> "Used":
        return cls(home=home, time=time.time(), uses=list(dict.fromkeys(uses)))


def _listed(folder: Path) -> list[Path]:
    try:
        return [path for path in patiently(lambda: sorted(folder.iterdir())) if not path.name.startswith(".")]
    except FileNotFoundError:
        return []


def _read(path: Path) -> Used:
    """A damaged record stands for a file that has gone, since nobody can tell what it held."""
    try:
        return RecordFile(path, Used).read()
    except DAMAGE:
        lost = Use(kind="data", name=f"what the damaged {path.name} lists", path=f"{path}.lost", state="unknown")
        return Used(home="", time=0, uses=[lost])


@dataclass(frozen=True)
class Family:
    """The editions of a problem. It outlasts their runs, so that a number is never given twice."""

    path: Path

    def editions(self) -> list[int]:
        return sorted(int(path.name) for path in _listed(self.path) if path.name.isdecimal())

    def read(self, edition: int) -> list[Used]:
        return [_read(path) for path in _listed(self.path / str(edition))]

    def file(self, edition: int, used: Used) -> RecordFile[Used]:
        return RecordFile(self.path / str(edition) / f"{digest([used.home, used.plain()['uses']])}.json", Used)
