"""What the runs of a user's model rest on, beyond what the study names and the store's key covers."""

import shutil
import sys
from pathlib import Path
from typing import Literal

from stochfem.digests import file_digest
from stochfem.models.external.tracing.clues import listing_digest
from stochfem.models.external.tracing.libraries import Library
from stochfem.records import Record

Kind = Literal["code", "listed", "data", "sought", "written", "program", "library"]


class Use(Record):
    kind: Kind
    """Code is a module, a script or a deck. Data were read by a function, and are no input if they were written too.

    What it has sought, it only asked about. That may be a pattern such as loads/*.txt.
    """
    name: str
    path: str
    """A library's is the folder that it is installed in."""
    state: str | None
    """The digest of a file, or None if there was none. A library's version stands before its digest."""

    @property
    def is_software(self) -> bool:
        return self.kind in ("program", "library")

    @classmethod
    def of_file(cls, kind: Kind, path: Path) -> "Use":
        return cls(kind=kind, name=path.name, path=str(path), state=file_digest(path) if path.is_file() else None)

    @classmethod
    def of_library(cls, library: Library) -> "Use":
        return cls(kind="library", name=library.name, path=str(library.root), state=library.state())

    def now(self, in_this_python: bool) -> "Use":
        """The same thing as this machine has it today."""
        if self.kind == "library":
            roots = [*(sys.path if in_this_python else []), self.path]
            found = (Use.of_library(Library(Path(root).absolute(), self.name)) for root in roots)
            return next((use for use in found if use.state), self.replaced(state=None))
        if self.kind == "sought" and Path(self.path).name.startswith("*"):
            return self.replaced(state=listing_digest(Path(self.path)))
        on_path = shutil.which(self.name) if self.kind == "program" else None
        return Use.of_file(self.kind, Path(on_path or self.path))
