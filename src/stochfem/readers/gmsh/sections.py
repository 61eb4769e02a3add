"""Splitting a Gmsh file into its sections, each of which is read as a stream of numbers."""

import re
from collections.abc import Iterator

import numpy as np

from stochfem.core.arrays import Array
from stochfem.readers.text import decode

_SECTION_START = re.compile(rb"\s*\$(\w+)[ \t\r]*\n")
# The first line of $MeshFormat: the version, 1 for binary or 0 for text, and the bytes of a size.
_FORMAT = re.compile(rb"\s*(2(?:\.\d)?|4(?:\.[01])?)\s+([01])\s+([48])[ \t\r]*\n")
_BINARY_FORMAT = re.compile(rb"\$MeshFormat\s+\S+\s+1\s")
# Text is parsed as floats, which hold whole numbers exactly only below this.
_MAX_EXACT_INTEGER = 2**53


class Malformed(Exception):
    """A fault in a Gmsh file. The message says what is wrong, without the file's name."""


class NumberStream:
    """A reader that takes the numbers of one section in turn.

    The kind of each number is "int", "size" or "double". For a binary file, `dtypes` gives the NumPy type of each kind.
    For a text file it is None.
    """

    def __init__(self, body: bytes, dtypes: dict[str, str] | None) -> None:
        self.body = body
        self._dtypes = dtypes
        # The position counts bytes in a binary file, and numbers in a text file.
        self._position = 0
        self._values: Array | None = None

    def _text_values(self) -> Array:
        """Return all the numbers of a text section as floats. They are parsed on the first call."""
        if self._values is None:
            try:
                self._values = np.array(self.body.split(), dtype=float)
            except ValueError:
                raise Malformed("holds something that is not a number") from None
        return self._values

    @property
    def is_binary(self) -> bool:
        return self._dtypes is not None

    def read_rows(self, row_count: int, *columns: tuple[str, int]) -> list[Array]:
        """Read rows of numbers, and return an array of shape (row_count, width) for each (kind, width) in `columns`.

        For example, `read_rows(n, ("int", 1), ("double", 3))` reads the labels and the coordinates of n nodes.
        """
        widths = [width for _, width in columns]
        if row_count < 0 or min(widths) < 0:
            raise Malformed("has a negative count")
        if self._dtypes:
            source = np.frombuffer(self.body, np.uint8)
            sizes = [np.dtype(self._dtypes[kind]).itemsize * width for kind, width in columns]
        else:
            source = self._text_values()
            sizes = widths
        start = self._position
        self._position += row_count * sum(sizes)
        if self._position > len(source):
            raise Malformed("ends before all that it announces")
        rows = source[start : self._position].reshape(row_count, sum(sizes))
        parts = np.hsplit(rows, np.cumsum(sizes)[:-1])
        return [self._convert(part, kind) for (kind, _), part in zip(columns, parts, strict=True)]

    def _convert(self, part: Array, kind: str) -> Array:
        """Return raw bytes or parsed text as floats for the kind "double", and otherwise as checked integers."""
        values = np.ascontiguousarray(part).view(self._dtypes[kind]) if self._dtypes else part
        if kind == "double":
            return values.astype(float)
        if not ((np.abs(values) < _MAX_EXACT_INTEGER).all() and (values % 1 == 0).all()):
            raise Malformed("has a count or a tag that is not a whole number")
        return values.astype(np.int64)

    def read_integers(self, kind: str, count: int = 1) -> list[int]:
        """Read and return the next `count` whole numbers of the kind "int" or "size"."""
        (rows,) = self.read_rows(1, (kind, count))
        return list(rows[0].tolist())

    def read_size(self) -> int:
        """Read and return the next number, which is of the kind "size"."""
        return self.read_integers("size")[0]

    def read_tag_list(self) -> list[int]:
        """Read a count and then that many tags, and return the tags."""
        return self.read_integers("int", self.read_size())

    def read_leading_count(self) -> int:
        """Read and return the count that starts a section of version 2, which is text in a binary file too."""
        if not self._dtypes:
            return self.read_integers("int")[0]
        line = self.body[: self.body.find(b"\n") + 1]
        if not line.strip().isdigit():
            raise Malformed("does not start with a count")
        self._position = len(line)
        return int(line)

    def read_remaining_integers(self) -> list[int]:
        """Read and return all that is left of a section, as whole numbers of the kind "int"."""
        if self._dtypes:
            return self.read_integers(
                "int", (len(self.body) - self._position) // np.dtype(self._dtypes["int"]).itemsize
            )
        return self.read_integers("int", len(self._text_values()) - self._position)

    def require_end(self) -> None:
        """Raise Malformed if any of the section's numbers have not been read."""
        if self._dtypes:
            has_more = bool(self.body[self._position :].strip())
        else:
            has_more = self._position < len(self._text_values())
        if has_more:
            raise Malformed("holds more than it announces")


def _section_bodies(data: bytes) -> Iterator[tuple[str, bytes]]:
    """Yield the name of each section, and the bytes between its `$Name` and its `$EndName`."""
    start = _SECTION_START.search(data)
    while start:
        name = start[1].decode()
        end = re.compile(rb"\$(End|END)" + start[1] + rb"(?!\w)").search(data, start.end())
        if end is None:
            raise Malformed(f"${name} has no end, so the file is cut off")
        yield name, data[start.end() : end.start()]
        start = _SECTION_START.search(data, end.end())


def _read_format(header: bytes) -> tuple[str, dict[str, str] | None]:
    """Return the version that $MeshFormat states, and the NumPy types of a binary file's numbers or None for text."""
    match = _FORMAT.match(header)
    if match is None:
        stated = decode(header.strip()[:12]).splitlines()[0] if header.strip() else ""
        raise Malformed(f"its format is '{stated}'")
    version = {b"4": "4.0", b"4.0": "4.0", b"4.1": "4.1"}.get(match[1], "2")
    if match[2] == b"0":
        return version, None
    # A binary file then has the integer 1, which shows the byte order.
    order = "<" if header[match.end() :].startswith(b"\1") else ">"
    return version, {"int": f"{order}i4", "size": f"{order}u{match[3].decode()}", "double": f"{order}f8"}


def read_sections(data: bytes) -> tuple[str, list[tuple[str, NumberStream]]]:
    """Return a Gmsh file's version, as "2", "4.0" or "4.1", and the name and the numbers of each section in order."""
    if not _BINARY_FORMAT.search(data[:10_000]):
        data = (decode(data) + "\n").encode()
    bodies = list(_section_bodies(data))
    header = next((body for name, body in bodies if name == "MeshFormat"), None)
    if header is None:
        raise Malformed("it is of version 1" if "NOD" in dict(bodies) else "it has no $MeshFormat")
    version, dtypes = _read_format(header)
    return version, [(name, NumberStream(body, dtypes)) for name, body in bodies]
