"""The files near a model. Where its reading cannot be followed, a change in one of these draws a caution."""

import os
import re
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from stochfem.core.filenames import STORE_FOLDER
from stochfem.models.external.tracing.paths import is_virtual
from stochfem.models.external.tracing.uses import FileUse

# These limits keep the search short where a model lies in a large tree, such as a home folder.
MOST_FILES = 1000
_MOST_FOLDERS = 10_000
# Files are compared by their content until this many bytes have been read, and after that by their size and date.
_MOST_BYTES = 200_000_000
# This much of a file's start is enough to tell a study file or a tool's log.
_BYTES_TO_RECOGNISE = 2_000_000
# Documents, pictures, the backups of editors, and the side files of SQLite and of job runners are no model's input.
_NOT_DATA = re.compile(
    r".*\.(md|rst|tex|pdf|docx?|odt|pptx?|html|ipynb|png|jpe?g|gif|svg|eps|bak|swp|pyc)|.*~|.*-(wal|shm|journal)"
    r"|\.git.*|\.DS_Store"
    r"|nohup\.out|slurm-.*\.(out|err)|(slurm|nohup|.*snakemake).*\.log|(README|LICENSE)(\..*)?",
    re.IGNORECASE,
)
# What stochfem, Snakemake and LaTeX print, by which their logs are known under any name.
_PRINTED_BY_TOOLS = re.compile(
    rb"stochfem|^Solved [\d,]+ new run|^Report: |^Building DAG|^This is \w*TeX", re.MULTILINE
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
    """Return whether a file's name allows it to be a model's input, unlike a document, a picture or a backup."""
    return not _NOT_DATA.fullmatch(path.name)


def _is_tool_folder(folder: Path) -> bool:
    """Return whether a folder is named like those of git, editors, Python and caches."""
    return folder.name in _TOOL_FOLDERS or folder.name.endswith("_cache")


def is_project_folder(folder: Path) -> bool:
    """Return whether a subfolder may hold the user's data, as opposed to a tool's files, results or an environment."""
    if _is_tool_folder(folder) or folder.name in _MARKS_OF_OTHER_FOLDERS:
        return False
    return not any(os.path.lexists(folder / mark) for mark in _MARKS_OF_OTHER_FOLDERS)


def is_log_of_a_tool(path: Path) -> bool:
    """Return whether a .log file takes the output of stochfem or another tool, and so is no model's input.

    An empty one counts as such, because a shell empties the file of `> run.log` before stochfem starts.
    """
    if path.suffix.lower() != ".log":
        return False
    try:
        with path.open("rb") as file:
            start = file.read(_BYTES_TO_RECOGNISE)
            is_our_output = os.path.sameopenfile(file.fileno(), 1) or os.path.sameopenfile(file.fileno(), 2)
    except OSError:
        return False
    return is_our_output or not start or bool(_PRINTED_BY_TOOLS.search(start))


def _is_study(path: Path) -> bool:
    """Return whether a file looks like a study file: YAML with a model, and with inputs or fields."""
    if path.suffix not in (".yaml", ".yml"):
        return False
    with path.open("rb") as file:
        text = file.read(_BYTES_TO_RECOGNISE)
    return bool(re.search(rb"\bmodel\W?:", text) and re.search(rb"\b(inputs|fields)\W?:", text))


def _files_below(places: list[Path]) -> Iterator[Path]:
    """Yield these files and those in these folders, the least deep first."""
    waiting = deque(places)
    visited: set[Path] = set()
    while waiting and len(visited) < _MOST_FOLDERS:
        place = waiting.popleft()
        if not os.access(place, os.R_OK) or place.resolve() in visited or is_virtual(place.resolve()):
            continue
        if place.is_file():
            yield place
        elif place.is_dir() and not _is_tool_folder(place):
            visited.add(place.resolve())
            if place in places or is_project_folder(place):
                waiting += [path for path in sorted(place.iterdir()) if path.name not in _MARKS_OF_OTHER_FOLDERS]


def nearby_uses(places: list[Path], source: str) -> list[FileUse]:
    """Return the state of the files in these places, and that of the listings in which a new file may matter.

    Those are the listings of a folder of data, and any that the model's `source` spells out, such as *.txt. Modules
    and study files are left out, since a model's modules are followed anyway.
    """
    uses: dict[Path, FileUse] = {}
    patterns = set()
    bytes_read = 0
    for path in _files_below(places):
        if len(uses) == MOST_FILES:
            break
        if path in uses or path.suffix == ".py" or not may_be_data(path) or _is_study(path) or is_log_of_a_tool(path):
            continue
        size = path.stat().st_size
        is_small = bytes_read + size <= _MOST_BYTES
        bytes_read += size if is_small else 0
        uses[path] = FileUse.of_file("nearby", path) if is_small else FileUse.of_large_file("nearby", path)
        # A folder of logs gains new ones all the time.
        is_in_data_folder = path.parent not in places and path.suffix != ".log"
        if path.suffix and (is_in_data_folder or f"*{path.suffix}" in source):
            patterns.add(path.with_name(f"*{path.suffix}"))
    return [*uses.values(), *(FileUse.of_pattern("nearby", pattern) for pattern in sorted(patterns))]
