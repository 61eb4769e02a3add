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

# The version of the stored files' format. A file with a higher one is refused.
FORMAT = 1
# What reading a truncated or overwritten file raises.
DAMAGE = (zipfile.BadZipFile, EOFError, KeyError, json.JSONDecodeError, UnicodeDecodeError, ValidationError)
# An npz file is a zip archive, whose last record has this signature and this length.
_ZIP_END = b"PK\5\6"
_ZIP_END_BYTES = 22
# The last bytes of a complete text file, by its suffix.
_TEXT_ENDS = {".json": b"\n}\n", ".html": b"</html>\n", ".csv": b"\n"}
R = TypeVar("R", bound=Record)


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Yield a temporary file to write to, which replaces `path` only once it is complete and on the disk."""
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


def _write_atomically(path: Path, fill: Callable[[IO[bytes]], object]) -> None:
    """Replace a file by what the function `fill` writes, and try again if a network disk's handle goes stale."""

    def write() -> None:
        """Make one attempt to write the file."""
        with replacing(path) as file:
            fill(file)

    retry_file_access(write)


def write_text(path: Path, text: str) -> None:
    """Write a text to a file as UTF-8, so that a reader sees either the old file or all of the new one."""
    _write_atomically(path, lambda file: file.write(text.encode()))


def _json_value(value: Any, arrays: dict[str, Array] | None = None) -> Any:
    """Return a value in a form that strict JSON can hold, with None for a number that is not finite.

    Arrays become lists. If `arrays` is given, they are added to that dict, and references to them take their place.
    """
    if isinstance(value, np.ndarray) and arrays is not None:
        name = f"array{len(arrays)}"
        arrays[name] = value
        return {"$array": name}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _json_value(item, arrays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_value(item, arrays) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(content: dict[str, Any]) -> str:
    """Return the text of a JSON file with this content, headed by the format number."""
    return json.dumps({"format": FORMAT, **_json_value(content)}, indent=1, allow_nan=False) + "\n"


def _require_known_format(path: Path, content: dict[str, Any]) -> dict[str, Any]:
    """Return a file's content unchanged, or raise an InputError if its format is from a newer stochfem."""
    if content["format"] > FORMAT:
        raise InputError(f"{path} has format {content['format']}, from a newer stochfem; upgrade to open it")
    return content


def read_json(path: Path) -> dict[str, Any]:
    """Return the content of a stored JSON file. Inside a job, wait for the file if it has not appeared yet."""
    return _require_known_format(path, json.loads(retry_file_access(path.read_bytes, expected=True)))


def write_arrays(path: Path, content: dict[str, Any]) -> None:
    """Write nested dicts and lists with arrays in them as an npz file, whose member `json` holds the structure."""
    arrays: dict[str, Any] = {}
    structure = json.dumps({"format": FORMAT, **_json_value(content, arrays)})
    _write_atomically(
        path, lambda file: np.savez(file, json=np.frombuffer(structure.encode(), dtype=np.uint8), **arrays)
    )


def _read_npz(path: Path, file: IO[bytes], keys: Container[str] | None) -> dict[str, Any]:
    """Return the nested content of an open npz file with its arrays in place, or only these top-level `keys`."""
    with np.lib.npyio.NpzFile(file) as archive:

        def restore(value: Any) -> Any:
            """Return a value with each reference to an array replaced by that array."""
            if isinstance(value, dict) and "$array" in value:
                return archive[value["$array"]]
            if isinstance(value, dict):
                return {key: restore(item) for key, item in value.items()}
            return [restore(item) for item in value] if isinstance(value, list) else value

        structure = _require_known_format(path, json.loads(archive["json"].tobytes()))
        return {key: restore(value) for key, value in structure.items() if keys is None or key in keys}


def read_arrays(path: Path, keys: Container[str] | None = None, expected: bool = True) -> dict[str, Any]:
    """Return the nested dicts, lists and arrays in a stored npz file, or only these top-level `keys`.

    Inside a job, a missing file is waited for if it is `expected`.
    """

    def read() -> dict[str, Any]:
        """Make one attempt to read the file."""
        try:
            with path.open("rb") as file:
                return _read_npz(path, file, keys)
        except zipfile.BadZipFile:
            # zipfile says the same of a read that failed, so only the bytes themselves can show damage.
            return _read_npz(path, io.BytesIO(path.read_bytes()), keys)

    return retry_file_access(read, expected)


def is_whole(path: Path) -> bool:
    """Return whether a stored file ends as a complete one does. Only its last bytes are read, so this is quick."""

    def read_end() -> bytes:
        """Return the last few bytes of the file."""
        with path.open("rb") as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(max(0, size - _ZIP_END_BYTES))
            return file.read()

    end = retry_file_access(read_end)
    if path.suffix == ".npz":
        return len(end) == _ZIP_END_BYTES and end.startswith(_ZIP_END)
    return end.endswith(_TEXT_ENDS.get(path.suffix, b""))


@dataclass(frozen=True)
class RecordFile(Generic[R]):
    """A file that holds one record: as JSON, or as npz if its name ends so."""

    path: Path
    kind: type[R]

    def read(self) -> R:
        """Return the record in the file. Keys that the record does not have, such as the format number, are ignored."""
        keys = self.kind.model_fields
        content = read_arrays(self.path, keys) if self.path.suffix == ".npz" else read_json(self.path)
        try:
            return self.kind.model_validate({key: value for key, value in content.items() if key in keys})
        except ValidationError as error:
            # A record may hold a study, which names files that can have gone since.
            cause = error.errors()[0].get("ctx", {}).get("error")
            if isinstance(cause, InputError):
                raise cause from None
            raise

    def write(self, record: R) -> None:
        """Replace the file atomically by one that holds this record."""
        if self.path.suffix == ".npz":
            write_arrays(self.path, record.plain())
        else:
            write_text(self.path, json_text(record.plain()))
