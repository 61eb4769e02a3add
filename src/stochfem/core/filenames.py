"""Names of files and folders that stay distinct on a file system that ignores letter case, as macOS's does."""

import unicodedata
from collections.abc import Iterable
from pathlib import Path

# The folder inside the results that holds the solved runs and everything else that is cached.
STORE_FOLDER = ".store"


def case_folded(name: str) -> str:
    """Return a name as a case-insensitive file system compares it: in lower case, with its accents decomposed."""
    return unicodedata.normalize("NFD", name).casefold()


def ignores_case(folder: Path) -> bool:
    """Return whether the file system that holds a folder ignores letter case.

    The folder need not exist yet, and nothing is written to find out.
    """
    for path in (folder.absolute(), *folder.absolute().parents):
        if path.name.swapcase() != path.name and path.exists():
            other = path.with_name(path.name.swapcase())
            return other.exists() and other.samefile(path)
    return False


def unique_file_names(names: Iterable[str]) -> list[str]:
    """Return the names in order, with -2, -3 and so on added to any that equals an earlier one but for letter case."""
    unique_names: dict[str, str] = {}
    for name in names:
        candidate = name
        count = 1
        while case_folded(candidate) in unique_names:
            count += 1
            candidate = f"{name}-{count}"
        unique_names[case_folded(candidate)] = candidate
    return list(unique_names.values())
