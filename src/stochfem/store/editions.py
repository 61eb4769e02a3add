"""What the runs of each edition of a user's model have used. Each writer adds a file, and none is changed.

Problems with one key are editions of each other if their model lies elsewhere, or if its files differ.
"""

import time
from dataclasses import dataclass
from pathlib import Path

from stochfem.core.digests import digest
from stochfem.core.network_files import retry_file_access
from stochfem.core.records import Record
from stochfem.models.external.tracing.uses import Use
from stochfem.store.files import DAMAGE, RecordFile


class Location(Record):
    """Where a model lies, as full paths."""

    home: str
    """The folder of its study file."""
    origin: list[str]
    """The user's files from which a run starts."""
    results: str
    """The results folder, or nothing where an earlier release did not record it."""


class Used(Record):
    home: str
    """The folder of the study file."""
    time: float
    uses: list[Use]
    move: int = 0
    """How often the edition has been given a location. Each time, all that it has used is recorded anew."""
    location: Location | None = None
    """Given in the first record of each move."""


def _listed(folder: Path) -> list[Path]:
    try:
        return [path for path in retry_file_access(lambda: sorted(folder.iterdir())) if not path.name.startswith(".")]
    except FileNotFoundError:
        return []


def _read(path: Path) -> Used:
    """Read a record. A damaged one stands for a file that has gone, since nobody can tell what it held."""
    try:
        return RecordFile(path, Used).read()
    except DAMAGE:
        lost = Use(kind="data", name=f"what the damaged {path.name} lists", path=f"{path}.lost", state="unknown")
        return Used(home="", time=0, uses=[lost])


@dataclass(frozen=True)
class Edition:
    """The records of one edition, in the folder `path`."""

    path: Path
    records: list[Used]

    @classmethod
    def read(cls, path: Path) -> "Edition":
        return cls(path, [_read(file) for file in _listed(path)])

    @property
    def number(self) -> int:
        return int(self.path.name)

    @property
    def move(self) -> int:
        return max((used.move for used in self.records), default=0)

    @property
    def current(self) -> list[Used]:
        """The records since the last move, and any damaged ones."""
        move = self.move
        return [used for used in self.records if used.move == move or not used.home]

    @property
    def uses(self) -> list[Use]:
        return list(dict.fromkeys(use for used in self.current for use in used.uses))

    @property
    def location(self) -> Location | None:
        """None for an edition of an earlier release."""
        return next((used.location for used in self.current if used.location), None)

    def add(self, home: str, uses: list[Use], location: Location | None = None) -> tuple[RecordFile[Used], Used]:
        """Add a record in memory, and return it with the file that must take it. A `location` begins a move."""
        move = self.move + 1 if location else self.move
        used = Used(home=home, time=time.time(), uses=list(dict.fromkeys(uses)), move=move, location=location)
        self.records.append(used)
        name = digest([home, used.plain()["uses"], move])
        return RecordFile(self.path / f"{name}.json", Used), used


@dataclass(frozen=True)
class Family:
    """The editions of a problem. It outlasts their runs, so that a number is never given twice."""

    path: Path

    def numbers(self) -> list[int]:
        return sorted(int(path.name) for path in _listed(self.path) if path.name.isdecimal())

    def read(self, number: int) -> Edition:
        return Edition.read(self.path / str(number))
