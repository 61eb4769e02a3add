"""The files and folders that a command model copies into each run's folder."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, SerializationInfo, ValidationInfo

from stochfem.core.digests import digest, file_digest
from stochfem.core.errors import InputError
from stochfem.core.schema_blocks import existing_file, study_folder

MOST_FILES = 10_000


def _below(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """The files in a folder, without what Python and git keep there."""
    if folder.resolve() in above:
        raise InputError(f"{folder} is a link to a folder that holds it; remove the link")
    for path in sorted(folder.iterdir()):
        if not path.exists():
            raise InputError(f"{path} is a link to nothing; mend or remove it")
        if path.is_file():
            yield path
        elif path.is_dir() and path.name not in ("__pycache__", ".git"):
            yield from _below(path, (*above, folder.resolve()))


def by_name(paths: list[Path]) -> dict[str, Path]:
    """Every file, by its path in the run's folder."""
    return {
        file.relative_to(path.parent).as_posix(): file
        for path in paths
        for file in (_below(path) if path.is_dir() else [path])
    }


def _file_or_folder(value: Any, info: ValidationInfo) -> Path:
    path = (study_folder(info) / Path(str(value)).expanduser()).absolute()
    if not path.is_dir():
        return existing_file(value, info)
    if path.name == ".." or study_folder(info).resolve().is_relative_to(path.resolve()):
        raise InputError(f"'{value}' holds the study itself; name the files and folders that the program needs")
    if not 0 < len(list(islice(_below(path), MOST_FILES + 1))) <= MOST_FILES:
        raise InputError(f"a folder to copy must hold 1 to {MOST_FILES:,} files; name only what the program needs")
    return path


def _dump(path: Path, info: SerializationInfo) -> str:
    if not info.context:
        return str(path)
    return (
        digest({name: file_digest(file) for name, file in by_name([path]).items()})
        if path.is_dir()
        else file_digest(path)
    )


Copied = Annotated[Path, PlainValidator(_file_or_folder, json_schema_input_type=str), PlainSerializer(_dump)]
