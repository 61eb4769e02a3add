"""The header of a GEF file: lines such as `#COLUMNINFO= 2, MPa, cone resistance, 2`, which run up to `#EOH=`."""

import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from stochfem.core.errors import InputError
from stochfem.readers.cells import parse_ungrouped_number

_HEADER_LINE = re.compile(r"\s*#\s*(\w+)\s*=(.*)")
_END_LINE = re.compile(r"\s*#\s*EOH\b", re.IGNORECASE)
_WITH_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+")


class Entry(NamedTuple):
    """A line of the header: its number in the file, and its text after the =."""

    line: int
    text: str

    def values(self, count: int = 0) -> list[str]:
        """Return the comma-separated values, with blanks added to make at least `count` of them.

        A comma between digits is a decimal one if the commas that have a space after them give `count` values.
        """
        values = [value.strip() for value in re.split(r",\s", self.text)]
        has_decimal_comma = any(_WITH_DECIMAL_COMMA.fullmatch(value) for value in values[1:count])
        if not (has_decimal_comma and len(values) >= count and "," not in values[0]):
            values = [value.strip() for value in self.text.split(",")]
        return values + [""] * (count - len(values))

    @property
    def number(self) -> int | None:
        """The whole number with which the line starts, or None if it starts with something else."""
        return whole_number(self.text.partition(",")[0])


def whole_number(text: str) -> int | None:
    """Return the whole number in a text, or None if it holds none."""
    value = parse_ungrouped_number(text.strip())
    return int(value) if value is not None and value.is_integer() else None


class Header:
    """The lines of a GEF header by their keys. `end_line` is the number of the line #EOH."""

    def __init__(self, path: Path, lines: list[str]) -> None:
        self._entries: dict[str, list[Entry]] = defaultdict(list)
        self.damaged_lines: list[int] = []
        """The numbers of the lines that are not blank, but have no key."""
        for line, text in enumerate(lines, 1):
            if _END_LINE.match(text):
                self.end_line = line
                return
            match = _HEADER_LINE.match(text)
            if match:
                self._entries[match[1].upper()].append(Entry(line, match[2].strip()))
            elif text.strip():
                self.damaged_lines.append(line)
        raise InputError(f"{path}: the header of this GEF file has no #EOH= to end it; fetch the file again")

    def entries(self, key: str) -> list[Entry]:
        """Return every line with this key."""
        return self._entries[key]

    def text(self, key: str) -> str:
        """Return the text of the first line with this key, or "" if there is none."""
        return self._entries[key][0].text if self._entries[key] else ""

    def numbered(self, key: str, number: int) -> Entry | None:
        """Return the first line with this key that starts with this number, or None if there is none."""
        return next((entry for entry in self._entries[key] if entry.number == number), None)

    def measurement_text(self, number: int) -> str:
        """Return the text of the #MEASUREMENTTEXT with this number, or "" if there is none."""
        entry = self.numbered("MEASUREMENTTEXT", number)
        return entry.values(2)[1] if entry else ""
