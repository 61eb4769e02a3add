"""The files and folders that a command model copies into each run's folder."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, SerializationInfo, ValidationInfo

from stochfem.core.digests import digest, file_digest
from stochfem.core.errors import InputError
from stochfem.core.schema_blocks import existing_file, study_folder

# A larger folder is more likely a mistake than something to copy for every run.
MOST_FILES = 10_000


def _files_below(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """Yield the files in a folder and its subfolders, without what Python and git keep there.

    `above` are the folders that have led here, by which a circle of links is noticed.
    """
    if folder.resolve() in above:
        raise InputError(f"{folder} is a link to a folder that holds it; remove the link")
    for path in sorted(folder.iterdir()):
        if not path.exists():
            raise InputError(f"{path} is a link to nothing; correct or remove it")
        if path.is_file():
            yield path
        elif path.is_dir() and path.name not in ("__pycache__", ".git"):
            yield from _files_below(path, (*above, folder.resolve()))


def copied_files_by_name(paths: list[Path]) -> dict[str, Path]:
    """Return every file that these files and folders put into a run's folder, by its relative path there."""
    return {
        file.relative_to(path.parent).as_posix(): file
        for path in paths
        for file in (_files_below(path) if path.is_dir() else [path])
    }


def _validate_copied_path(value: Any, info: ValidationInfo) -> Path:
    """Return the full path of an entry under `copy`, or raise an InputError if it cannot be copied."""
    path = (study_folder(info) / Path(str(value)).expanduser()).absolute()
    if not path.is_dir():
        return existing_file(value, info)
    if path.name == ".." or study_folder(info).resolve().is_relative_to(path.resolve()):
        raise InputError(f"'{value}' holds the study itself; name the files and folders that the program needs")
    if not 0 < len(list(islice(_files_below(path), MOST_FILES + 1))) <= MOST_FILES:
        raise InputError(f"a folder to copy must hold 1 to {MOST_FILES:,} files; name only what the program needs")
    return path


def _path_or_digest(path: Path, info: SerializationInfo) -> str:
    """Return a copied path as text, or the digest of its content when the key of the runs is being made."""
    if not info.context:
        return str(path)
    if not path.is_dir():
        return file_digest(path)
    return digest({name: file_digest(file) for name, file in copied_files_by_name([path]).items()})


Copied = Annotated[
    Path, PlainValidator(_validate_copied_path, json_schema_input_type=str), PlainSerializer(_path_or_digest)
]
