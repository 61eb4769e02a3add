"""The records of which files and software the runs of a user's model have used.

An edition is one state of a user's model: the place where it lies, and the content of the files that it reads. The key
of a problem cannot cover these, since only a run shows what is read. So the problems with one key form a family of
numbered editions, each with its own runs. An edit of a file makes a new edition, and undoing it finds the old one.

Each job adds its records to an edition as new files, so that parallel jobs never write to the same one.
"""

import contextlib
import fcntl
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from stochfem.core.digests import digest
from stochfem.core.network_files import retry_file_access
from stochfem.core.records import Record
from stochfem.models.external.tracing.uses import FileUse
from stochfem.store.files import DAMAGE, RecordFile


class Location(Record):
    """Where a model lies, as full paths."""

    home: str
    """The folder of the study file."""
    origin: list[str]
    """The user's files from which a run starts."""
    results: str
    """The results folder, or nothing where an earlier release did not record it."""


class UseList(Record):
    """One stored list of the files and software that some runs of an edition have used."""

    home: str
    """The folder of the study file."""
    time: float
    """The time at which the list was made, in seconds since 1970."""
    uses: list[FileUse]
    move: int = 0
    """The number of times that the edition has been given a location. Each time, all its uses are recorded anew."""
    location: Location | None = None
    """The model's new location, in the first record of each move."""


class UpdatedFile(Record):
    """A file that a model both reads and changes, such as a database in which it also logs its runs."""

    path: str
    left_by_user: str | None
    """The digest of the file after the last change that no run made."""
    left_by_model: str | None
    """The digest of the file after the last run."""


def _files_in(folder: Path) -> list[Path]:
    """Return the entries of a folder in order, without the hidden ones. A missing folder has none."""
    try:
        return [path for path in retry_file_access(lambda: sorted(folder.iterdir())) if not path.name.startswith(".")]
    except FileNotFoundError:
        return []


def _present_digest(path: str) -> str | None:
    """Return the digest of a file's content, or None if it is not there."""
    return FileUse.of_file("updated", Path(path)).state


@dataclass(frozen=True)
class UpdatedFiles:
    """The folder that tells a model's own changes of its input files from the user's edits.

    It is one for the whole store, since the runs of every variant and edition change the same files.
    """

    path: Path

    def _record_file(self, path: str) -> RecordFile[UpdatedFile]:
        return RecordFile(self.path / f"{digest(path)}.json", UpdatedFile)

    def read(self, path: str) -> UpdatedFile | None:
        """Return the record of a file, or None if no model is known to update it."""
        file = self._record_file(path)
        # Reading would wait for a missing file to appear on a shared disk.
        if file.path.exists():
            with contextlib.suppress(*DAMAGE):
                return file.read()
        return None

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        """Keep other jobs from changing a record meanwhile, if the file system has locks."""
        self.path.mkdir(parents=True, exist_ok=True)
        with (self.path / ".lock").open("a") as file:
            with contextlib.suppress(OSError):
                fcntl.lockf(file, fcntl.LOCK_EX)
            yield

    def note_run(self, path: str, digest_before: str | None) -> UpdatedFile:
        """Record that a run has left a file as it is now, and return the record."""
        with self._locked():
            earlier = self.read(path)
            present = _present_digest(path)
            left_by_user = earlier.left_by_user if earlier else digest_before or present
            record = UpdatedFile(path=path, left_by_user=left_by_user, left_by_model=present)
            self._record_file(path).write(record)
        return record

    def edits_since_last_run(self, also: list[str]) -> dict[Path, UpdatedFile]:
        """Return new records, by where they must be stored, for the files that are not as the last run left them.

        The files under `also` get a record if they have none, as after a project has moved.
        """
        last_digests: dict[str, str | None] = dict.fromkeys(also)
        for file in _files_in(self.path):
            with contextlib.suppress(*DAMAGE):
                record = RecordFile(file, UpdatedFile).read()
                last_digests[record.path] = record.left_by_model
        records = {}
        for path, last_digest in last_digests.items():
            present = _present_digest(path)
            if present not in (None, last_digest):
                record = UpdatedFile(path=path, left_by_user=present, left_by_model=present)
                records[self._record_file(path).path] = record
        return records

    def with_changes_by_model(self, use: FileUse) -> FileUse:
        """Return a stored use with the state that the model's own changes have given its file since."""
        record = self.read(use.path) if use.kind == "updated" else None
        if record is None or use.state != record.left_by_user or use.state == _present_digest(use.path):
            return use
        return use.replaced(state=record.left_by_model)

    def without_changes_by_model(self, use: FileUse) -> FileUse:
        """Return a use as it must be stored, with the state in which the user last left its file."""
        record = self.read(use.path) if use.kind == "updated" else None
        if record is None or use.state != record.left_by_model:
            return use
        return use.replaced(state=record.left_by_user)


def _read_record(path: Path) -> UseList:
    """Read a record. A damaged one stands for a file that has gone, since nobody can tell what it held."""
    try:
        return RecordFile(path, UseList).read()
    except DAMAGE:
        lost = FileUse(kind="data", name=f"what the damaged {path.name} lists", path=f"{path}.lost", state="unknown")
        return UseList(home="", time=0, uses=[lost])


@dataclass(frozen=True)
class Edition:
    """The records of one edition, in the folder `path`."""

    path: Path
    records: list[UseList]

    @classmethod
    def read(cls, path: Path) -> "Edition":
        """Return the edition in this folder, with its lists of the files and the software that its runs have used."""
        return cls(path, [_read_record(file) for file in _files_in(path)])

    @property
    def number(self) -> int:
        return int(self.path.name)

    @property
    def updated_files(self) -> UpdatedFiles:
        """The store's records of the files that models both read and change."""
        return UpdatedFiles(self.path.parents[1] / "updated")

    @property
    def last_move(self) -> int:
        """The number of times that this edition has been given a location."""
        return max((used.move for used in self.records), default=0)

    @property
    def current_records(self) -> list[UseList]:
        """The records since the last move, and any damaged ones."""
        move = self.last_move
        return [used for used in self.records if used.move == move or not used.home]

    @property
    def uses(self) -> list[FileUse]:
        """The files and software that the runs have used at the edition's present location, without repeats."""
        stored = dict.fromkeys(use for used in self.current_records for use in used.uses)
        return list(map(self.updated_files.with_changes_by_model, stored))

    @property
    def location(self) -> Location | None:
        """The place where the model lies, or None for an edition of an earlier release."""
        return next((used.location for used in self.current_records if used.location), None)

    def add(
        self, home: str, uses: list[FileUse], location: Location | None = None
    ) -> tuple[RecordFile[UseList], UseList]:
        """Add a record in memory, and return it with the file that must take it. A `location` begins a move."""
        move = self.last_move + 1 if location else self.last_move
        stored = dict.fromkeys(map(self.updated_files.without_changes_by_model, uses))
        used = UseList(home=home, time=time.time(), uses=list(stored), move=move, location=location)
        self.records.append(used)
        name = digest([home, used.plain()["uses"], move])
        return RecordFile(self.path / f"{name}.json", UseList), used


@dataclass(frozen=True)
class Family:
    """The folder with all the editions of a problem. It outlasts their runs, so that a number is never given twice."""

    path: Path

    def numbers(self) -> list[int]:
        """Return the numbers of the stored editions, in ascending order."""
        return sorted(int(path.name) for path in _files_in(self.path) if path.name.isdecimal())

    def read(self, number: int) -> Edition:
        """Read the records of the edition with this number."""
        return Edition.read(self.path / str(number))
