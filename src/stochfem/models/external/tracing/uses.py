"""The record of one file, link, program or library that the runs of a user's model depend on.

The key under which runs are stored covers the files that the study names. These records cover all the others.
"""

import hashlib
import os
import shutil
import sys
from pathlib import Path
from typing import Literal

from stochfem.core.records import Record
from stochfem.models.external.tracing.databases import content_digest
from stochfem.models.external.tracing.libraries import Library

Kind = Literal[
    # Inputs for certain: a module, a script or a deck; a file under `files`; one that Python read; a link on the way.
    "code",
    "listed",
    "data",
    "link",
    # A file that a run read and then saved again with the same content, which is an input for certain too.
    "resaved",
    # A file that a run read and then changed. Its stored state is that in which the user last left it.
    "updated",
    # A file that a program's arguments, scripts or decks name.
    "named",
    # Possible inputs: a file or a pattern that the model only asked about; one that it read, but may have made
    # itself; and one that lies near the model, which counts only if a part of the model is `untraced`.
    "sought",
    "made",
    "nearby",
    # Software.
    "program",
    "library",
    # No inputs, but facts about the runs. The model has `written` a file; a file `changed` during a run, by an
    # unknown hand; parallel runs `shared` a file; or a run had an `untraced` part, whose reading cannot be followed.
    "written",
    "changed",
    "shared",
    "untraced",
]
CERTAIN_INPUTS = frozenset({"code", "listed", "data", "link", "resaved"})
FACTS = frozenset({"written", "changed", "shared", "untraced"})
_BY_DATE = "size and date "


def listing_digest(pattern: Path) -> str:
    """Return a digest of the names that a pattern such as loads/*.txt matches."""
    names = sorted(os.fsencode(path.name) for path in pattern.parent.glob(pattern.name))
    return hashlib.sha256(b"/".join(names)).hexdigest()


class FileUse(Record):
    """One file, link, program or library that a model's runs have used, with the state in which they found it.

    The kinds under FACTS use the same record for something that happened, such as a write by the model.
    """

    kind: Kind
    name: str
    path: str
    """The full path of the file, or the folder in which a library is installed."""
    state: str | None
    """The digest of a file or the target of a link, or None if there was none. A library's has its version too."""

    @property
    def is_software(self) -> bool:
        """Whether this is an installed program or library, as opposed to a file of the user's."""
        return self.kind in ("program", "library")

    @property
    def is_pattern(self) -> bool:
        """Whether this stands for the list of names that a pattern such as loads/*.txt matches."""
        return self.kind in ("sought", "nearby") and Path(self.path).name.startswith("*")

    @classmethod
    def of_file(cls, kind: Kind, path: Path) -> "FileUse":
        """Return a use whose state is the digest of the file's content, or None if the file cannot be read."""
        try:
            state = content_digest(path) if path.is_file() else None
        except (FileNotFoundError, PermissionError):
            state = None
        return cls(kind=kind, name=path.name, path=str(path), state=state)

    @classmethod
    def of_large_file(cls, kind: Kind, path: Path) -> "FileUse":
        """Return a use whose state is the file's size and date, for a file that is not worth reading whole."""
        state = None
        if path.is_file():
            status = path.stat()
            state = f"{_BY_DATE}{status.st_size} {int(status.st_mtime)}"
        return cls(kind=kind, name=path.name, path=str(path), state=state)

    @classmethod
    def of_pattern(cls, kind: Kind, pattern: Path) -> "FileUse":
        """Return a use whose state is the digest of the names that a pattern such as loads/*.txt matches."""
        name = f"{pattern.parent.name}/{pattern.name}"
        return cls(kind=kind, name=name, path=str(pattern), state=listing_digest(pattern))

    @classmethod
    def of_link(cls, path: Path) -> "FileUse":
        """Return a use whose state is the target of a symbolic link, or None if the path is no link."""
        state = str(path.readlink()) if path.is_symlink() else None
        return cls(kind="link", name=path.name, path=str(path), state=state)

    @classmethod
    def of_library(cls, library: Library) -> "FileUse":
        """Return a use whose state is the version and the digest of an installed library."""
        return cls(kind="library", name=library.name, path=str(library.root), state=library.state())

    @classmethod
    def fact(cls, kind: Kind, path: str = "", state: str | None = None) -> "FileUse":
        """Return a record with exactly this kind, path and state, without looking at any file."""
        return cls(kind=kind, name=Path(path).name, path=path, state=state)

    def now(self, in_this_python: bool = False) -> "FileUse":
        """Return this use with the state that its file, link, program or library has at present.

        A library is looked for in the folder where it was, and with `in_this_python` first on this Python's search
        path.
        """
        path = Path(self.path)
        if self.kind == "library":
            roots = [*(sys.path if in_this_python else []), self.path]
            installed = (FileUse.of_library(Library(Path(root).absolute(), self.name)) for root in roots)
            return next((use for use in installed if use.state), self.replaced(state=None))
        if self.kind == "program":
            return FileUse.of_file(self.kind, Path(shutil.which(self.name) or path))
        if self.kind == "link":
            return FileUse.of_link(path)
        if self.is_pattern:
            return FileUse.of_pattern(self.kind, path)
        if self.state and self.state.startswith(_BY_DATE):
            return FileUse.of_large_file(self.kind, path)
        return FileUse.of_file(self.kind, path)
