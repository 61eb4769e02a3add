"""Where a file lies, by which links a path leads there, and whether the file belongs to the machine or to the user."""

import os
import sys
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path

# These hold no files, but views of the machine's state.
_VIRTUAL = ("/dev", "/proc", "/sys")
_SYSTEM = ("/run", "/etc", "/usr", "/bin", "/sbin", "/lib", "/lib64", "/var", "/private/var", "/System", "/Library")
# Linux itself follows no more symbolic links than this in one path.
_MOST_LINKS = 40


def located(path: str | bytes | os.PathLike[str]) -> Path:
    """Return a file's full path, with the links to its folder resolved. A link to the file itself stays a link."""
    full = Path(os.fsdecode(path)).absolute()
    return full.resolve() if full.name == ".." else full.parent.resolve() / full.name


def links_on_the_way(path: Path, depth: int = 0) -> Iterator[Path]:
    """Yield every symbolic link through which a path leads, since each may be turned to another target."""
    for step in (*reversed(path.parents), path):
        if depth < _MOST_LINKS and step.is_symlink():
            link = located(step)
            yield link
            yield from links_on_the_way(link.parent / link.readlink(), depth + 1)


def is_virtual(path: Path) -> bool:
    """Return whether a path is a view of the machine's state, whose reading may never end."""
    return any(map(path.is_relative_to, _VIRTUAL)) and not path.is_relative_to("/dev/shm")


def is_of_the_machine(path: Path, model_folder: Path) -> bool:
    """Return whether a file lies where the system and libraries keep their own files and caches.

    A folder that also holds the model does not count as such, whatever its name.
    """
    shared = Path(os.path.commonpath([path, model_folder]))
    for top in map(Path, (*_SYSTEM, sys.prefix, sys.base_prefix)):
        if path.is_relative_to(top) and not shared.is_relative_to(top):
            return True
    parts = path.relative_to(shared).parts
    is_away = shared != model_folder
    return is_virtual(path) or "__pycache__" in parts or (is_away and any(part.startswith(".") for part in parts))


def matches(path: str, patterns: list[str]) -> bool:
    """Return whether a full path fits one of these glob patterns, or lies in a folder that does."""
    return any(path == glob or fnmatchcase(path, glob) or fnmatchcase(path, f"{glob}/*") for glob in patterns)
