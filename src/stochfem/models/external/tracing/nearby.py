"""The files near a model. Where its reading cannot be followed, a change in one of these draws a caution."""

import os
import re
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from stochfem.core.filenames import STORE_FOLDER
from stochfem.models.external.tracing.paths import is_virtual
from stochfem.models.external.tracing.uses import Use

MOST_FILES = 1000
# Files are compared by their content until this many bytes have been read, and after that by their size and date.
_MOST_BYTES = 200_000_000
# Documents, pictures, logs and the backups of editors are no model's input.
_NOT_DATA = re.compile(
    r".*\.(md|rst|tex|pdf|docx?|odt|pptx?|html|ipynb|png|jpe?g|gif|svg|eps|log|bak|swp|pyc)|.*~|\.git.*|\.DS_Store"
    r"|nohup\.out|slurm-.*\.out|(README|LICENSE)(\..*)?",
    re.IGNORECASE,
)
_TOOL_FOLDERS = (
    ".git",
    ".hg",
    ".svn",
    ".snakemake",
    ".idea",
    ".vscode",
    ".ipynb_checkpoints",
    "__pycache__",
    "site-packages",
)
# What a folder of results and an environment of Python hold.
_MARKS_OF_OTHER_FOLDERS = (STORE_FOLDER, "pyvenv.cfg", "conda-meta")


def may_be_data(path: Path) -> bool:
    return not _NOT_DATA.fullmatch(path.name)


def _is_study(path: Path) -> bool:
    if path.suffix not in (".yaml", ".yml"):
        return False
    with path.open("rb") as file:
        text = file.read(2_000_000)
    return bool(re.search(rb"\bmodel\W?:", text) and re.search(rb"\b(inputs|fields)\W?:", text))


def _files_below(places: list[Path]) -> Iterator[Path]:
    """Yield these files and those in these folders, the least deep first."""
    waiting = deque(places)
    visited: set[Path] = set()
    while waiting and len(visited) < 10 * MOST_FILES:
        place = waiting.popleft()
        if not os.access(place, os.R_OK) or place.resolve() in visited or is_virtual(place.resolve()):
            continue
        if place.is_file():
            yield place
        elif place.is_dir() and place.name not in _TOOL_FOLDERS and not place.name.endswith("_cache"):
            visited.add(place.resolve())
            inside = sorted(place.iterdir())
            if place in places or not any(path.name in _MARKS_OF_OTHER_FOLDERS for path in inside):
                waiting += [path for path in inside if path.name not in _MARKS_OF_OTHER_FOLDERS]


def nearby_uses(places: list[Path], source: str) -> list[Use]:
    """Return the state of the files in these places, and that of the listings in which a new file may matter.

    Those are the listings of a folder of data, and any that the model's `source` spells out, such as *.txt. Modules
    and study files are left out, since a model's modules are followed anyway.
    """
    uses: dict[Path, Use] = {}
    patterns = set()
    read = 0
    for path in _files_below(places):
        if len(uses) == MOST_FILES:
            break
        if path in uses or path.suffix == ".py" or not may_be_data(path) or _is_study(path):
            continue
        size = path.stat().st_size
        is_small = read + size <= _MOST_BYTES
        read += size if is_small else 0
        uses[path] = Use.of_file("nearby", path) if is_small else Use.of_large_file("nearby", path)
        if path.suffix and (path.parent not in places or f"*{path.suffix}" in source):
            patterns.add(path.with_name(f"*{path.suffix}"))
    return [*uses.values(), *(Use.of_pattern("nearby", pattern) for pattern in sorted(patterns))]
