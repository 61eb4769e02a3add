"""Digests of a table's text, whatever its encoding and line ends.

A table enters the key of the stored runs by this digest, so saving it in another way causes no run to be solved again.
"""

import hashlib
from functools import cache
from itertools import product
from pathlib import Path
from typing import Annotated

from pydantic import PlainSerializer, SerializationInfo

from stochfem.core.digests import file_digest
from stochfem.core.network_files import retry_file_access
from stochfem.core.schema_blocks import File
from stochfem.readers.text import decode
from stochfem.readers.workbooks import ZIP_SIGNATURE

_BYTE_ORDER_MARK = "\ufeff"
# The usual encodings, each with what stands before the text.
_ENCODINGS = (
    ("", "utf-8"),
    (_BYTE_ORDER_MARK, "utf-8"),
    ("", "cp1252"),
    (_BYTE_ORDER_MARK, "utf-16-le"),
    (_BYTE_ORDER_MARK, "utf-16-be"),
    ("", "utf-16-le"),
)


def _table_text(path: Path) -> str | None:
    """Return a file's decoded text without the line ends at its end, or None for a workbook."""
    data = retry_file_access(path.read_bytes)
    return None if data.startswith(ZIP_SIGNATURE) else decode(data).rstrip("\n")


@cache
def _cached_text_digest(path: Path, byte_digest: str) -> str:
    """Return the digest of a file's text, or `byte_digest` for a workbook. The result is cached for those bytes."""
    text = _table_text(path)
    return byte_digest if text is None else hashlib.sha256(f"{text}\n".encode()).hexdigest()


def text_digest(path: Path) -> str:
    """Return a digest of a table's text that does not depend on its encoding or its line ends.

    It equals the digest of the bytes for a workbook, and for a file in UTF-8 whose every line ends in a line feed.
    """
    return _cached_text_digest(path, file_digest(path))


def digests_of_all_encodings(path: Path) -> list[str]:
    """Return the digest of a file's bytes, then those that its text would have in other encodings and line ends."""
    digests = [file_digest(path)]
    text = _table_text(path)
    if text is not None:
        for (prefix, encoding), line_end, ending in product(_ENCODINGS, ("\n", "\r\n", "\r"), ("\n", "")):
            data = f"{prefix}{text}{ending}".replace("\n", line_end).encode(encoding, errors="replace")
            digests.append(hashlib.sha256(data).hexdigest())
    return list(dict.fromkeys(digests))


def _dump_table_file(path: Path, info: SerializationInfo) -> str:
    """Return the digest of a table's text for `Section.identity`, and otherwise its path."""
    return text_digest(path) if info.context else str(path)


# The type of a key in the study file that names a table.
TableFile = Annotated[File, PlainSerializer(_dump_table_file)]
