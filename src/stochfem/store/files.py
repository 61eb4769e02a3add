"""Stored files: JSON and npz with a format number, written atomically and never pickled."""

import io
import json
import math
import os
import uuid
import zipfile
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Generic, TypeVar

import numpy as np
from pydantic import ValidationError

from stochfem.core.arrays import Array
from stochfem.core.errors import InputError
from stochfem.core.network_files import retry_file_access
from stochfem.core.records import Record

FORMAT = 1
# What reading a truncated or overwritten file raises.
DAMAGE = (zipfile.BadZipFile, EOFError, KeyError, json.JSONDecodeError, UnicodeDecodeError, ValidationError)
_ZIP_END, _ZIP_END_BYTES = b"PK\5\6", 22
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


def _write(path: Path, fill: Callable[[IO[bytes]], object]) -> None:
    def write() -> None:
        with replacing(path) as file:
            fill(file)

    retry_file_access(write)


def write_text(path: Path, text: str) -> None:
    _write(path, lambda file: file.write(text.encode()))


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
    return _known_format(path, json.loads(retry_file_access(path.read_bytes, expected=True)))


def write_arrays(path: Path, content: dict[str, Any]) -> None:
    """Nested maps and lists with arrays in them, as an npz file whose member `json` holds the structure."""
    arrays: dict[str, Any] = {}
    structure = json.dumps({"format": FORMAT, **_strict(content, arrays)})
    _write(path, lambda file: np.savez(file, json=np.frombuffer(structure.encode(), dtype=np.uint8), **arrays))


def _unpacked(path: Path, file: IO[bytes], keys: Container[str] | None) -> dict[str, Any]:
    with np.lib.npyio.NpzFile(file) as archive:

        def restore(value: Any) -> Any:
            if isinstance(value, dict):
                return archive[value["$array"]] if "$array" in value else {k: restore(v) for k, v in value.items()}
            return [restore(item) for item in value] if isinstance(value, list) else value

        structure = _known_format(path, json.loads(archive["json"].tobytes()))
        return {key: restore(value) for key, value in structure.items() if keys is None or key in keys}


def read_arrays(path: Path, keys: Container[str] | None = None, expected: bool = True) -> dict[str, Any]:
    """What `write_arrays` wrote, or the given top-level keys of it. A job waits for a file that is `expected`."""

    def read() -> dict[str, Any]:
        try:
            with path.open("rb") as file:
                return _unpacked(path, file, keys)
        except zipfile.BadZipFile:
            # zipfile says the same of a read that failed, so only the bytes themselves can show damage.
            return _unpacked(path, io.BytesIO(path.read_bytes()), keys)

    return retry_file_access(read, expected)


def is_whole(path: Path) -> bool:
    """Whether a stored file still has its end. It is quick, since every run asks it of every file."""

    def tail() -> bytes:
        with path.open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _ZIP_END_BYTES))
            return file.read()

    if path.suffix == ".npz":
        return len(end := retry_file_access(tail)) == _ZIP_END_BYTES and end.startswith(_ZIP_END)
    return retry_file_access(tail).endswith(
        {".json": b"\n}\n", ".html": b"</html>\n", ".csv": b"\n"}.get(path.suffix, b"")
    )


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
