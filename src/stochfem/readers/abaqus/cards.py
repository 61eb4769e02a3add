"""An input file as its keywords, each with its parameters and its rows of data. Included files are put in place."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from stochfem.core.errors import InputError
from stochfem.readers.raw_mesh import MAX_BYTES
from stochfem.readers.text import decode, read_bytes

_KEYWORD = re.compile(r"^[ \t]*\*(?!\*)(.*)", re.MULTILINE)
_FIELD = re.compile(r'(?:"[^"]*"|[^,])*')
# A keyword's line that ends in a comma goes on in the next, if that holds parameters and not data.
_CONTINUED = re.compile(r"\n([^*\n=]*=.*|\s*(?:gen|int|uns)[a-z]*\s*(?:,.*)?$)", re.IGNORECASE | re.MULTILINE)
# The keywords of the mesh that can take their rows from another file.
_WITH_INPUT = ("INCLUDE", "NODE", "ELEMENT")
_MOST_FILES = 1000


def _fields(line: str) -> list[str]:
    if '"' not in line:
        return [part.strip() for part in line.split(",")]
    parts, position = [], 0
    while position <= len(line) and (match := _FIELD.match(line, position)):
        parts.append(match[0].replace('"', "").strip())
        position = match.end() + 1
    return parts


@dataclass
class Card:
    """`keyword` and the names of the `parameters` are in capitals without spaces, which Abaqus ignores."""

    place: str
    written: str
    keyword: str
    parameters: dict[str, str]
    text: list[str] = field(default_factory=list)

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}: *{self.written} {problem}")

    def options(self, *known: str) -> dict[str, str]:
        """The parameters under their full names, since Abaqus takes their first letters too. Others are refused."""
        found = {}
        for given, value in self.parameters.items():
            full = [given] if given in known else [name for name in known if name.startswith(given)]
            if len(full) != 1:
                raise self.error(f"has the parameter {given}, which is not read; write the mesh without it")
            found[full[0]] = value
        return found

    def rows(self) -> Iterator[list[str]]:
        """A field that is left out is empty, and those at the end of a row are dropped."""
        for text in self.text:
            for line in text.split("\n"):
                if not line.lstrip().startswith("**"):
                    row = _fields(line)
                    while row and not row[-1]:
                        row.pop()
                    if row:
                        yield row

    def _unreadable(self, text: str, what: str) -> InputError:
        if text.startswith("<"):
            return self.error(f"uses {text} of *PARAMETER, which is not read; write its value in its place")
        return self.error(f"has '{text[:30]}' where {what} belongs; separate the values by commas")

    def reals(self, fields: Iterable[str], count: int) -> list[float]:
        """The first so many, with 0 for what is left out."""
        values = [0.0] * count
        for i, text in zip(range(count), fields, strict=False):
            try:
                values[i] = float(text.replace("D", "e").replace("d", "e") or 0)
            except ValueError:
                values[i] = math.nan
            if not math.isfinite(values[i]):
                raise self._unreadable(text, "a number")
        return values

    def whole(self, text: str, default: int | None = None) -> int:
        if not text and default is not None:
            return default
        if not re.fullmatch(r"[+-]?[0-9]{1,12}", text):
            raise self._unreadable(text, "a whole number")
        return int(text)


def _card(place: str, line: str) -> Card:
    written, *parts = _fields(line)
    pairs = (part.partition("=") for part in parts if part)
    parameters = {"".join(key.split()).upper(): value.strip() for key, _, value in pairs}
    return Card(place, " ".join(written.split()).upper(), "".join(written.split()).upper(), parameters)


class Deck:
    """`files` are all that were read, the main one first."""

    def __init__(self, path: Path) -> None:
        self.cards: list[Card] = []
        self.files: list[Path] = []
        self._read(path, [])

    def _located(self, card: Card, name: str, beside: Path) -> Path:
        """Abaqus looks in the job's folder. A deck from Windows may have backslashes, and other letter case."""
        for folder in (self.files[0].parent, beside.parent):
            path = folder / name.replace("\\", "/")
            try:
                alike = (
                    [path]
                    if path.is_file()
                    else [p for p in path.parent.iterdir() if p.name.lower() == path.name.lower()]
                )
            except (OSError, ValueError):
                continue
            if len(alike) == 1:
                return alike[0]
        raise card.error(f"names the file '{name}', which is not there; put it beside {self.files[0].name}")

    def _read(self, path: Path, within: list[Path]) -> None:
        self.files.append(path)
        text = decode(read_bytes(path, MAX_BYTES))
        line, counted, position = 1, 0, 0
        while start := _KEYWORD.search(text, position):
            if self.cards:
                self.cards[-1].text.append(text[position : start.start()])
            line, counted = line + text.count("\n", counted, start.start()), start.start()
            written, position = start[1], start.end()
            while written.rstrip().endswith(",") and (more := _CONTINUED.match(text, position)):
                written, position = written + more[1], more.end()
            card = _card(f"{path}:{line}", written)
            if card.keyword != "INCLUDE":
                self.cards.append(card)
            if card.keyword in _WITH_INPUT:
                self._include(card, [*within, path.resolve()])
        if self.cards:
            self.cards[-1].text.append(text[position:])

    def _include(self, card: Card, within: list[Path]) -> None:
        name = next((value for key, value in card.parameters.items() if key and "INPUT".startswith(key)), None)
        if name is None:
            if card.keyword == "INCLUDE":
                raise card.error("names no file; add INPUT=")
            return
        path = self._located(card, name, within[-1])
        if path.resolve() in within or len(within) > 30 or len(self.files) > _MOST_FILES:
            raise card.error(f"reads {path.name} again and again; remove the file from itself")
        self._read(path, within)


@cache
def _files(path: Path, *stamp: int) -> list[Path]:
    return Deck(path).files


def included_files(path: Path) -> list[Path]:
    """Every further file that a deck reads."""
    status = path.stat()
    found = _files(path, status.st_size, status.st_mtime_ns)
    # What an included file includes may have changed since.
    return Deck(path).files[1:] if found[1:] else []
