"""Reading a user's file as bytes, and decoding its text whatever the encoding."""

import codecs
import errno
from pathlib import Path

from stochfem.core.errors import InputError
from stochfem.core.network_files import retry_file_access

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# UTF-16 without a byte order mark is recognised by the zeros among this many bytes at the start.
_SAMPLE_BYTES = 400
# The invisible marks and the special spaces that word processors and spreadsheets put in, and what replaces each.
_SPECIAL_SPACES = {"\ufeff": "", "\u200b": "", "\xa0": " ", "\u202f": " ", "\u2009": " "}


def read_bytes(path: Path, limit: int) -> bytes:
    """Return a file's bytes, or raise an InputError if it cannot be read or has more than `limit` bytes."""

    def read() -> bytes:
        with path.open("rb") as file:
            return file.read(limit + 1)

    try:
        data = retry_file_access(read)
    except OSError as error:
        # A fault of the file system is not a mistake in the user's input.
        if error.errno in (errno.ESTALE, errno.EIO):
            raise
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if len(data) > limit:
        raise InputError(
            f"{path}: the file is larger than the limit of {limit / 1e6:g} MB; check that it is the right one"
        )
    return data


def _wide_encoding(data: bytes) -> str | None:
    """Return the name of the UTF-16 or UTF-32 encoding that the bytes are in, or None if they are in neither."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16, every second byte of ASCII text is zero.
    sample = data[:_SAMPLE_BYTES]
    even_zeros = sample[0::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(sample) / 4:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None


def decode(data: bytes) -> str:
    """Return the text of bytes in UTF-8, UTF-16, UTF-32 or else Windows-1252, with plain line ends and spaces."""
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding, errors="replace") if encoding else data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Old programs end a file with Ctrl-Z or pad it with zeros.
    return normalise_spaces(text.rstrip("\x1a\x00"))


def normalise_spaces(text: str) -> str:
    """Return the text without zero-width characters, and with ordinary spaces for non-breaking and thin ones."""
    for special, replacement in _SPECIAL_SPACES.items():
        text = text.replace(special, replacement)
    return text
