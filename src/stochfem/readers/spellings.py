"""A table counts in the key of the runs by its text, so that saving it another way solves nothing again."""

import hashlib
from functools import cache
from itertools import product
from pathlib import Path
from typing import Annotated

from pydantic import PlainSerializer, SerializationInfo

from stochfem.core.digests import file_digest
from stochfem.core.network_files import patiently
from stochfem.core.schema_blocks import File
from stochfem.readers.text import decode

_MARK = "\ufeff"
_ENCODINGS = (
    ("", "utf-8"),
    (_MARK, "utf-8"),
    ("", "cp1252"),
    (_MARK, "utf-16-le"),
    (_MARK, "utf-16-be"),
    ("", "utf-16-le"),
)


def _text(path: Path) -> str | None:
    """Without its last line ends. None for a workbook."""
    data = patiently(path.read_bytes)
    return None if data.startswith(b"PK\3\4") else decode(data).rstrip("\n")


@cache
def _text_digest(path: Path, as_saved: str) -> str:
    text = _text(path)
    return as_saved if text is None else hashlib.sha256(f"{text}\n".encode()).hexdigest()


def text_digest(path: Path) -> str:
    """That of the bytes, for a file in UTF-8 whose every line ends in a line feed."""
    return _text_digest(path, file_digest(path))


def digests_as_saved(path: Path) -> list[str]:
    """Those of the file's bytes, and of the bytes that its text has in the other usual ways of saving it."""
    found = [file_digest(path)]
    if (text := _text(path)) is not None:
        for (mark, encoding), end, last in product(_ENCODINGS, ("\n", "\r\n", "\r"), ("\n", "")):
            saved = f"{mark}{text}{last}".replace("\n", end).encode(encoding, errors="replace")
            found.append(hashlib.sha256(saved).hexdigest())
    return list(dict.fromkeys(found))


def _dump(path: Path, info: SerializationInfo) -> str:
    return text_digest(path) if info.context else str(path)


TableFile = Annotated[File, PlainSerializer(_dump)]
