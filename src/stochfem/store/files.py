"""Stored files: JSON and npz with a format number, written atomically and never pickled."""

import json
import math
import os
import uuid
import zipfile
from collections.abc import Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Generic, TypeVar

import numpy as np
from pydantic import ValidationError

from stochfem.arrays import Array
from stochfem.errors import InputError
from stochfem.records import Record

FORMAT = 1
# What reading a truncated or overwritten file raises.
DAMAGE = (zipfile.BadZipFile, EOFError, KeyError, json.JSONDecodeError, UnicodeDecodeError, ValidationError)
R = TypeVar("R", bound=Record)


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole and on the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def _strict(value: Any, arrays: dict[str, Array] | None = None) -> Any:
    """A value for strict JSON: what is not finite becomes null. Arrays become lists, or references into `arrays`."""
    if isinstance(value, np.ndarray) and arrays is not None:
        arrays[name := f"array{len(arrays)}"] = value
        return {"$array": name}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(item, arrays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item, arrays) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(content: dict[str, Any]) -> str:
    return json.dumps({"format": FORMAT, **_strict(content)}, indent=1, allow_nan=False) + "\n"


def _known_format(path: Path, content: dict[str, Any]) -> dict[str, Any]:
    if content["format"] > FORMAT:
        raise InputError(f"{path} has format {content['format']}, from a newer stochfem; upgrade to open it")
    return content


def read_json(path: Path) -> dict[str, Any]:
    return _known_format(path, json.loads(path.read_bytes()))


def write_arrays(path: Path, content: dict[str, Any]) -> None:
    """Nested maps and lists with arrays in them, as an npz file whose member `json` holds the structure."""
    arrays: dict[str, Any] = {}
    structure = json.dumps({"format": FORMAT, **_strict(content, arrays)})
    with replacing(path) as file:
        np.savez(file, json=np.frombuffer(structure.encode(), dtype=np.uint8), **arrays)


def read_arrays(path: Path, keys: Container[str] | None = None) -> dict[str, Any]:
    """What `write_arrays` wrote, or the given top-level keys of it."""
    with path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:

        def restore(value: Any) -> Any:
            if isinstance(value, dict):
                return archive[value["$array"]] if "$array" in value else {k: restore(v) for k, v in value.items()}
            return [restore(item) for item in value] if isinstance(value, list) else value

        structure = _known_format(path, json.loads(archive["json"].tobytes()))
        return {key: restore(value) for key, value in structure.items() if keys is None or key in keys}


def is_whole(path: Path) -> bool:
    """Whether a stored file still has its end. It is quick, since every run asks it of every file."""
    if path.suffix == ".npz":
        return zipfile.is_zipfile(path)
    ending = {".json": b"\n}\n", ".html": b"</html>\n", ".csv": b"\n"}.get(path.suffix, b"")
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - len(ending)))
        return file.read() == ending


@dataclass(frozen=True)
class RecordFile(Generic[R]):
    """A file that holds one record: as JSON, or as npz if its name ends so."""

    path: Path
    kind: type[R]

    def read(self) -> R:
        """Keys that the record does not have, such as the format number, are passed over."""
        keys = self.kind.model_fields
        content = read_arrays(self.path, keys) if self.path.suffix == ".npz" else read_json(self.path)
        try:
            return self.kind.model_validate({key: value for key, value in content.items() if key in keys})
        except ValidationError as error:
            # A record may hold a study, which names files that can have gone since.
            if isinstance(cause := error.errors()[0].get("ctx", {}).get("error"), InputError):
                raise cause from None
            raise

    def write(self, record: R) -> None:
        if self.path.suffix == ".npz":
            write_arrays(self.path, record.plain())
        else:
            write_text(self.path, json_text(record.plain()))
