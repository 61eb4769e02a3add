"""Names of files and folders. They stay apart on a file system that ignores letter case, as macOS's does."""

import unicodedata
from collections.abc import Iterable
from pathlib import Path

# The folder inside the results that holds the solved runs and everything else that is cached.
STORE_FOLDER = ".store"


def folded(name: str) -> str:
    return unicodedata.normalize("NFD", name).casefold()


def ignores_case(folder: Path) -> bool:
    """For a folder that need not exist yet. Nothing is written to find out."""
    for path in (folder.absolute(), *folder.absolute().parents):
        if path.name.swapcase() != path.name and path.exists():
            other = path.with_name(path.name.swapcase())
            return other.exists() and other.samefile(path)
    return False


def kept_apart(names: Iterable[str]) -> list[str]:
    """A name that would share a file with an earlier one gains -2, -3 and so on."""
    found: dict[str, str] = {}
    for name in names:
        own, count = name, 1
        while folded(own) in found:
            own = f"{name}-{(count := count + 1)}"
        found[folded(own)] = own
    return list(found.values())
