"""The text of a file, however it was saved."""

import codecs
import errno
from pathlib import Path

from stochfem.core.errors import InputError
from stochfem.core.network_files import patiently

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_bytes(path: Path, limit: int) -> bytes:
    def read() -> bytes:
        with path.open("rb") as file:
            return file.read(limit + 1)

    try:
        data = patiently(read)
    except OSError as error:
        # The file system's fault is not the file's.
        if error.errno in (errno.ESTALE, errno.EIO):
            raise
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if len(data) > limit:
        raise InputError(
            f"{path}: the file is larger than the limit of {limit / 1e6:g} MB; check that it is the right one"
        )
    return data


def decode(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, or else Windows-1252; with plain line ends and plain spaces."""
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if not marked and max(even, odd) > len(data[:400]) / 4:
        marked = ["utf-16-le" if odd > even else "utf-16-be"]
    try:
        text = data.decode((marked or ["utf-8"])[0], errors="replace" if marked else "strict")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\x00")
    return plain_spaces(text)


def plain_spaces(text: str) -> str:
    """Without the invisible marks and the special spaces that word processors and spreadsheets put in."""
    for odd_one, plain in (("\ufeff", ""), ("\u200b", ""), ("\xa0", " "), ("\u202f", " "), ("\u2009", " ")):
        text = text.replace(odd_one, plain)
    return text
