"""The sections of a Gmsh file, each as a stream of numbers."""

import re
from collections.abc import Iterator

import numpy as np

from stochfem.core.arrays import Array
from stochfem.readers.text import decode

_START = re.compile(rb"\s*\$(\w+)[ \t\r]*\n")


class Malformed(Exception):
    """What is wrong with the file, without its name."""


class Numbers:
    """The numbers of a section in turn. In a binary file each is an int, a size or a double, whose types are given."""

    def __init__(self, body: bytes, types: dict[str, str] | None) -> None:
        self.body, self._types, self._position = body, types, 0
        self._values: Array | None = None

    def _text(self) -> Array:
        if self._values is None:
            try:
                self._values = np.array(self.body.split(), dtype=float)
            except ValueError:
                raise Malformed("holds something that is not a number") from None
        return self._values

    @property
    def binary(self) -> bool:
        return self._types is not None

    def table(self, rows: int, *columns: tuple[str, int]) -> list[Array]:
        """Rows that each hold so many numbers of one type, then so many of the next: an array for each type."""
        widths = [width for _, width in columns]
        if rows < 0 or min(widths) < 0:
            raise Malformed("has a negative count")
        source = self.body if self._types else self._text()
        sizes = [np.dtype(self._types[kind]).itemsize * width for kind, width in columns] if self._types else widths
        start, self._position = self._position, self._position + rows * sum(sizes)
        if self._position > len(source):
            raise Malformed("ends before all that it announces")
        whole = np.frombuffer(self.body, np.uint8) if self._types else self._text()
        parts = np.hsplit(whole[start : self._position].reshape(rows, sum(sizes)), np.cumsum(sizes)[:-1])
        found = []
        for (kind, _), part in zip(columns, parts, strict=True):
            values = np.ascontiguousarray(part).view(self._types[kind]) if self._types else part
            if kind != "double" and not ((np.abs(values) < 2**53).all() and (values % 1 == 0).all()):
                raise Malformed("has a count or a tag that is not a whole number")
            found.append(values.astype(float if kind == "double" else np.int64))
        return found

    def take(self, kind: str, count: int = 1) -> list[int]:
        return list(self.table(1, (kind, count))[0][0].tolist())

    def listed(self) -> list[int]:
        """Tags that follow their count."""
        return self.take("int", *self.take("size"))

    def count(self) -> int:
        """The count that starts a section of version 2, which is text in a binary file too."""
        if not self._types:
            return self.take("int")[0]
        line = self.body[: self.body.find(b"\n") + 1]
        if not line.strip().isdigit():
            raise Malformed("does not start with a count")
        self._position = len(line)
        return int(line)

    def rest(self) -> list[int]:
        """All that is left of a text section, as whole numbers."""
        return self.take("int", len(self._text()) - self._position)

    def finish(self) -> None:
        if self.body[self._position :].strip() if self._types else self._position < len(self._text()):
            raise Malformed("holds more than it announces")


def _bodies(data: bytes) -> Iterator[tuple[str, bytes]]:
    position = 0
    while (start := _START.match(data, position)) or (start := _START.search(data, position)):
        name = start[1].decode()
        end = re.compile(rb"\$(End|END)" + start[1] + rb"(?!\w)").search(data, start.end())
        if end is None:
            raise Malformed(f"${name} has no end, so the file is cut off")
        yield name, data[start.end() : end.start()]
        position = end.end()


def read_sections(data: bytes) -> tuple[str, list[tuple[str, Numbers]]]:
    """The version, as 2, 4.0 or 4.1, and the sections in their order."""
    if not re.search(rb"\$MeshFormat\s+\S+\s+1\s", data[:10_000]):
        data = (decode(data) + "\n").encode()
    bodies = list(_bodies(data))
    header = next((body for name, body in bodies if name == "MeshFormat"), None)
    if header is None:
        raise Malformed("it is of version 1" if "NOD" in dict(bodies) else "it has no $MeshFormat")
    match = re.match(rb"\s*(2(?:\.\d)?|4(?:\.[01])?)\s+([01])\s+([48])[ \t\r]*\n", header)
    if match is None:
        raise Malformed(f"its format is '{decode(header.strip()[:12]).splitlines()[0] if header.strip() else ''}'")
    version, types = {b"4": "4.0", b"4.0": "4.0", b"4.1": "4.1"}.get(match[1], "2"), None
    if match[2] == b"1":
        order = "<" if header[match.end() :].startswith(b"\1") else ">"
        types = {"int": f"{order}i4", "size": f"{order}u{match[3].decode()}", "double": f"{order}f8"}
    return version, [(name, Numbers(body, types)) for name, body in bodies]
